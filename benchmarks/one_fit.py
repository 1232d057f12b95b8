"""One timed fit of a saved table, for laplace.py. It uses only what release 4ce7ec8 has too.

The argument is JSON: the `folder` of data.csv and edges.csv, a `factory`, its `options`, and the
arguments of `fit`. The time runs from the factory call to the result, after a warm-up that loads
or compiles every kernel.
"""

import json
import resource
import sys
import time
import warnings
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd

import arealzoo as zoo

warnings.simplefilter("ignore")


def load(folder: Path) -> zoo.ArealData:
    table, edges = pd.read_csv(folder / "data.csv"), pd.read_csv(folder / "edges.csv")
    return zoo.load(table, area="area", time="time" if "time" in table else None, graph=edges)


def warm_up(method: dict[str, object]) -> None:
    data = zoo.simulate.lattice(110, 110).assign(y=lambda table: np.arange(len(table)) % 30)
    model = zoo.models.leroux(data, "y ~ x", exposure="expected")
    if method:
        zoo.fit(model, draws=5, seed=1, progress=False, **method)
    else:
        zoo.fit(model, draws=10, tune=10, chains=1, seed=1, progress=False)


if __name__ == "__main__":
    case = json.loads(sys.argv[1])
    data = load(Path(case["folder"]))
    warm_up(case["fit"])
    began = time.perf_counter()
    model = getattr(zoo.models, case["factory"])(data, "y ~ x", **case["options"])
    idata = zoo.fit(model, seed=1, progress=False, **case["fit"])
    seconds = time.perf_counter() - began
    scalars = {name: each.values for name, each in idata.posterior.items() if each.ndim == 2}
    figures = {
        "seconds": seconds,
        "GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6,
        "ess": min(float(az.ess(each)) for each in scalars.values()),
        "r_hat": max(float(az.rhat(each)) for each in scalars.values()),
        "thin": json.loads(idata.attrs["settings"]).get("thin", 1),
        "warnings": len(json.loads(idata.attrs["warnings"])),
        "moments": {name: [each.mean(), each.std()] for name, each in scalars.items()},
    }
    print(json.dumps(figures))

"""The Laplace route beside TMB and beside NUTS in release 4ce7ec8, on large simulated maps.

Arguments pick cases by name, and --only-laplace leaves out the others, which take over an hour.
Every fit runs alone, in a process of its own. TMB is Debian's r-cran-tmb with r-cran-rcppeigen.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from common import Figures
from release import released
from scale import TRENDS, TRUTH

import arealzoo as zoo
from arealzoo import _process
from arealzoo._inference import functions
from arealzoo._inference.laplace.approximation import approximate
from arealzoo._inference.laplace.hyperparameters import Hyperparameters, roles_in
from arealzoo._inference.run import Settings
from arealzoo.models._factory import plan_of

HERE = Path(__file__).parent
LAPLACE = {"method": "laplace"}


@dataclass(frozen=True)
class Case:
    """`beside` names what is run besides Laplace: "tmb", "release", or this checkout's "nuts"."""

    factory: str
    areas: int
    beside: tuple[str, ...] = ()
    periods: int | None = None
    trend: str = ""
    interaction: str = "I"

    @property
    def options(self) -> dict[str, str]:
        in_time = {"trend": self.trend, "interaction": self.interaction} if self.periods else {}
        return {"exposure": "expected", **in_time}

    def data(self) -> zoo.ArealData:
        areas = zoo.simulate.voronoi(self.areas, periods=self.periods)
        if not self.periods:
            return zoo.simulate.leroux(areas, "y ~ x", **self.options, **TRUTH, seed=2).data
        truth = TRUTH | TRENDS[self.trend]
        return zoo.simulate.st_leroux(areas, "y ~ x", **self.options, **truth, seed=2).data


CASES = {
    "leroux 10k": Case("leroux", 10_000, ("tmb", "release")),
    "lag 10k": Case("spatial_lag", 10_000, ("release",)),
    "bym2 10k": Case("bym2", 10_000, ("release", "nuts")),
    "leroux 100k": Case("leroux", 100_000, ("tmb",)),
    "lag 100k": Case("spatial_lag", 100_000),
    "bym2 100k": Case("bym2", 100_000),
    "8000 x 25 dynamic I": Case("st_leroux", 8000, (), 25, "dynamic"),
    "3000 x 20 linear": Case("st_leroux", 3000, ("release",), 20, "linear"),
    "3000 x 20 dynamic I": Case("st_leroux", 3000, ("release",), 20, "dynamic"),
    "3000 x 20 ar1": Case("st_leroux", 3000, ("release", "nuts"), 20, "ar1"),
    "3000 x 20 type IV": Case("st_leroux", 3000, ("release",), 20, "dynamic", "IV"),
}


def last_line(command: list[str], env: Mapping[str, str] = os.environ) -> Figures:
    return json.loads(subprocess.check_output(command, env=env).splitlines()[-1])


def write(data: zoo.ArealData, folder: Path) -> None:
    """Areas are numbered from 1, for R."""
    table, links = data.table, data.graph.sparse.tocoo()
    table = table.assign(area=data.areas.get_indexer(table["area"]) + 1)
    table[table.columns.intersection(["area", "time", "y", "x", "expected"])].to_csv(
        folder / "data.csv", index=False
    )
    edges = pd.DataFrame({"from": links.row + 1, "to": links.col + 1})
    edges.to_csv(folder / "edges.csv", index=False)


def means_and_sds(case: Case, data: zoo.ArealData) -> Figures:
    """From the factory call to those of every log risk, integrated over the hyperparameters."""
    began = time.perf_counter()
    model = getattr(zoo.models, case.factory)(data, "y ~ x", **case.options)
    with _process.fitting():
        hyperparameters = Hyperparameters(model, roles_in(model, plan_of(model)), functions.traced)
        settings = Settings(1, 1, 1, chains=1, cores=2, target_accept=0.8, progress=False)
        (part,) = approximate(hyperparameters, settings, np.random.default_rng(1)).parts
    means = np.array([hyperparameters.conditional(p.theta).predictor(p.mean) for p in part.points])
    variances = np.array([point.variance for point in part.points])
    sds = np.sqrt(part.weights @ (variances + (means - part.weights @ means) ** 2))
    return {"seconds": time.perf_counter() - began, "mean sd": sds.mean()}


def show(name: str, side: str, figures: Figures, ratio: str = "") -> None:
    plain = {key: value for key, value in figures.items() if key != "moments"}
    print(
        f"{name}, {side}:", ", ".join(f"{k} {v:.4g}" for k, v in plain.items()), ratio, flush=True
    )


def run(name: str, case: Case, folder: Path, release: Mapping[str, str]) -> None:
    data = case.data()
    write(data, folder)

    def fit(arguments: Mapping[str, str], env: Mapping[str, str] = os.environ) -> Figures:
        given = {"folder": str(folder), "factory": case.factory, "options": case.options}
        text = json.dumps(given | {"fit": arguments})
        return last_line([sys.executable, str(HERE / "one_fit.py"), text], env)

    laplace = fit(LAPLACE)
    show(name, "Laplace", laplace)
    if "tmb" in case.beside and not shutil.which("Rscript"):
        print(f"{name}: TMB is skipped, as R is not installed")
    elif "tmb" in case.beside:
        tmb = last_line(["Rscript", str(HERE / "tmb.R"), str(folder)])
        means_and_sds(case, Case("leroux", 10_000).data())  # loads the kernels
        ours = means_and_sds(case, data)
        show(name, "means and sds", ours)
        show(name, "TMB", tmb, f"ratio {tmb['seconds'] / ours['seconds']:.2f}")
    if "release" in case.beside:
        before = fit({}, release)
        gap = max(
            abs(laplace["moments"][key][0] - mean) / sd
            for key, (mean, sd) in before["moments"].items()
        )
        ratio = before["seconds"] / laplace["seconds"]
        show(name, "release", before, f"ratio {ratio:.2f}, largest gap to Laplace {gap:.2f} sd")
    if "nuts" in case.beside:
        nuts = fit({})
        show(name, "NUTS", nuts, f"ratio {before['seconds'] / nuts['seconds']:.2f}")


def comparison() -> None:
    """Of two fits of 40,000 cells, with the default 1,000 draws and with NUTS's 2,400."""
    data = Case("st_leroux", 2000, (), 20, "linear").data()
    for draws in (250, 600):
        fits = {
            trend: zoo.fit(
                zoo.models.st_leroux(data, "y ~ x", exposure="expected", trend=trend),
                **LAPLACE,
                draws=draws,
                seed=1,
                progress=False,
            )
            for trend in ("linear", "dynamic")
        }
        began = time.perf_counter()
        zoo.compare(fits)
        show("compare", f"{4 * draws} draws", {"seconds": time.perf_counter() - began})


if __name__ == "__main__":
    words = [word for word in sys.argv[1:] if word != "--only-laplace"] or [""]
    with tempfile.TemporaryDirectory() as scratch, released() as environment:
        shutil.copy(HERE / "leroux_tmb.cpp", scratch)
        for label, each in CASES.items():
            if any(word in label for word in words):
                case = replace(each, beside=()) if "--only-laplace" in sys.argv else each
                run(label, case, Path(scratch), environment)
    if any(word in "compare" for word in words):
        comparison()

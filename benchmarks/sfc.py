"""Whether the chains of `sfc` agree, with default settings, on real panels.

    python benchmarks/sfc.py [PANEL ...] [SEED ...]

A fit goes on until its own chains agree, so their gap is chosen to look good. The last line of
each panel is free of that: it compares whole fits from different seeds.
"""

import json
import sys
import time
import warnings

import numpy as np
from common import shared

import arealzoo as zoo

# None was used in tuning the sampler on its panel. Glasgow may spend the whole budget.
SEEDS = {"income": range(301, 306), "glasgow": [201]}


def log_ratio(folder: str, count: str) -> zoo.ArealData:
    """Of a count to its expectation, with a half added for the zeros."""
    data = shared(f"data/{folder}", time="year")
    return data.assign(y=np.log((data.table[count] + 0.5) / data.table["expected"]))


def income() -> zoo.ArealData:
    data = zoo.datasets.load("us_income").select(time=slice(1978, None))
    return data.assign(y=np.log(data.table["y"]))


PANELS = {
    "fertility": lambda: zoo.datasets.load("portugal_fertility_curves"),
    "income": income,
    "accidents": lambda: log_ratio("portugal_road_accidents", "accidents"),
    "glasgow": lambda: log_ratio("glasgow_respiratory", "observed"),
}


def study(name: str, seeds: list[int]) -> None:
    data, together = PANELS[name](), []
    for seed in seeds:
        began, cpu = time.perf_counter(), time.process_time()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fit = zoo.fit(zoo.models.sfc(data, "y"), seed=seed, progress=False)
        seconds, cpu = time.perf_counter() - began, time.process_time() - cpu
        settings, table = json.loads(fit.attrs["settings"]), zoo.summary(fit)
        print(
            f"{name}, seed {seed}: gap {zoo.clusters.disagreement(fit):.3f},",
            f"R-hat {table['r_hat'].max():.3f}, ESS {table['ess'].min():.0f},",
            f"{fit.posterior['n_clusters'].values.mean():.2f} clusters,",
            f"{settings['draws']} draws x thin {settings['thin']},",
            f"{seconds:.0f} s ({cpu:.0f} s of CPU)",
            *(f"\n    {warning.message}" for warning in caught),
            flush=True,
        )
        together.append(zoo.clusters.coclustering(fit).values)
    print(f"{name}: the {len(seeds)} fits differ by {np.ptp(together, axis=0).max():.3f}")


if __name__ == "__main__":
    names = [word for word in sys.argv[1:] if not word.isdigit()]
    seeds = [int(word) for word in sys.argv[1:] if word.isdigit()]
    for name in names or PANELS:
        study(name, seeds or list(SEEDS.get(name, range(201, 206))))

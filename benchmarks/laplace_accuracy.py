"""The Laplace route beside long NUTS runs, on real data. Arguments pick cases by name.

Each figure is the worst of five seeds of Laplace, with 4,000 draws. Errors are in posterior sds,
and include the Monte Carlo error of both sides, which alone is about 0.02. A case passes if it is
within the limits on every seed that gave no warning.
"""

import json
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
from common import SHARED, shared

import arealzoo as zoo
from arealzoo import _arviz
from arealzoo._results.fitted import Fitted

M = zoo.models
LIMITS = pd.Series({"risks": 0.05, "sds": 0.05, "hyperparameters": 0.25, "elpd": 2.0})
SEEDS = range(11, 16)
# Here many cells have a high Pareto k, so that elpd varies by 2 or 3 between runs of NUTS itself
# and falls with more draws. Laplace gets as many draws as NUTS, whose elpd is a mean of four runs.
NOISY_ELPD = ("Glasgow, ar1", "Glasgow, type IV")


def sids(factory: str, family: str = "poisson") -> pm.Model:
    exposure = "births" if family in ("binomial", "beta_binomial") else "expected"
    data = zoo.datasets.load("nc_sids")
    return getattr(M, factory)(data, "y ~ nonwhite", exposure=exposure, family=family)


def glasgow(factory: str, **options: str) -> pm.Model:
    data = shared("data/glasgow_respiratory", time="year")
    return getattr(M, factory)(data, "observed ~ pm10 + jsa", exposure="expected", **options)


def glasgow_logs(family: str) -> pm.Model:
    data = shared("data/glasgow_respiratory", time="year")
    data = data.assign(z=np.log(data.table.observed / data.table.expected))
    return M.additive(data, "z ~ pm10 + leroux(area) + rw1(year)", family=family)


def new_york() -> pm.Model:
    data = shared("data/nyc_injuries")
    data = data.assign(population=data.table.population.clip(lower=10))
    return M.bym2(data, "events ~ 1", exposure="population")


def portugal(factory: str, response: str, **options: str) -> pm.Model:
    data = shared("data/portugal_road_accidents", time="year")
    return getattr(M, factory)(data, f"{response} ~ share_65plus", exposure="population", **options)


def spain() -> pm.Model:
    data = shared("data/spain_suicides", time="year", group="age", strata=["sex"])
    terms = "C(sex) + s(rural) + bym2(area) + rw2(age, by=sex) + rw1(year) + icar(area):rw1(year)"
    return M.additive(data, f"deaths ~ {terms}", exposure="population")


# Each model, and the draws of each of NUTS's four chains.
CASES: dict[str, tuple[Callable[[], pm.Model], int]] = {
    "Spain, six terms": (spain, 2000),
    "Portugal, accidents, dynamic": (
        partial(portugal, "st_leroux", "accidents", trend="dynamic"),
        2500,
    ),
    "Portugal, deaths, lag": (partial(portugal, "st_lag", "deaths"), 2500),
    "New York, bym2": (new_york, 2500),
    "Glasgow, ar1": (partial(glasgow, "st_leroux", trend="ar1"), 2500),
    "Glasgow, type IV": (partial(glasgow, "st_leroux", trend="dynamic", interaction="IV"), 2500),
    **{
        f"Glasgow, {each}": (partial(glasgow_logs, each), 2500)
        for each in ("gaussian", "student_t")
    },
    **{
        f"NC SIDS, {each}": (partial(sids, each), 5000)
        for each in ("leroux", "bym2", "spatial_lag")
    },
    **{
        f"NC SIDS, {each}": (partial(sids, "leroux", each), 5000)
        for each in (
            "negative_binomial",
            "binomial",
            "beta_binomial",
            "zero_inflated_poisson",
            "zero_inflated_negative_binomial",
        )
    },
}


class Summary(NamedTuple):
    """Each array holds the means, and below them the sds."""

    risks: np.ndarray  # on the link scale
    hyperparameters: np.ndarray  # with the coefficients
    elpd: float
    warnings: list[str]


def summary(model: pm.Model, **options: object) -> Summary:
    fit = Fitted(zoo.fit(model, progress=False, cores=1, keep="all", **options))
    scalars = [
        each.reshape(len(each), -1)
        for n, each in fit.draws.items()
        if each.ndim == 1 or n == "beta"
    ]
    risks, parameters = fit.plan.predictor(fit.draws), np.hstack(scalars)
    return Summary(
        np.array([risks.mean(0), risks.std(0)]),
        np.array([parameters.mean(0), parameters.std(0)]),
        float(_arviz.pointwise(_arviz.loo(fit.log_likelihood)).sum()),
        json.loads(fit.attrs["warnings"]),
    )


def errors(ours: Summary, nuts: Summary) -> dict[str, float]:
    gaps = (ours.hyperparameters[0] - nuts.hyperparameters[0]) / nuts.hyperparameters[1]
    ratios = ours.risks[1] / nuts.risks[1]
    return {
        "risks": np.sqrt(np.mean(((ours.risks[0] - nuts.risks[0]) / nuts.risks[1]) ** 2)),
        "sds": np.sqrt(np.mean((ratios - 1) ** 2)),
        "worst sd": np.abs(ratios - 1).max(),
        "hyperparameters": np.abs(gaps).max(),
        "elpd": abs(ours.elpd - nuts.elpd),
        "warned": len(ours.warnings),
    }


def passes(name: str) -> bool:
    build, draws = CASES[name]
    model = build()
    nuts = summary(model, seed=10, draws=draws)
    if name in NOISY_ELPD:
        more = [summary(model, seed=seed, draws=draws).elpd for seed in (7, 8, 9)]
        nuts = nuts._replace(elpd=float(np.mean([nuts.elpd, *more])))
    else:
        draws = 1000
    fits = [summary(model, method="laplace", seed=seed, draws=draws) for seed in SEEDS]
    table = pd.DataFrame([errors(each, nuts) for each in fits])
    is_fine = bool(((table[LIMITS.index] <= LIMITS).all(axis=1) | (table["warned"] > 0)).all())
    worst = ", ".join(
        f"{key} {value:.3f}" for key, value in table.drop(columns="warned").max().items()
    )
    print(f"{name}: {worst}, warned {table['warned'].sum()} of 5", "" if is_fine else "FAILS")
    print(f"    elpd: NUTS {nuts.elpd:.2f}, Laplace", np.round([each.elpd for each in fits], 2))
    for side, found in (("NUTS", nuts), ("Laplace", max(fits, key=lambda each: each.warnings))):
        for message in found.warnings:
            print(f"    {side}: {message}")
    sys.stdout.flush()
    return is_fine


if __name__ == "__main__":
    if not SHARED.exists():
        raise SystemExit("The data in ../shared are absent.")
    chosen = [name for name in CASES if any(word in name for word in sys.argv[1:] or [""])]
    with ProcessPoolExecutor(2) as pool:
        raise SystemExit(not all(list(pool.map(passes, chosen))))

"""The figures on docs/models/lee-carter.md. Arguments pick parts, such as `rio-years england`.

Errors and 90% intervals are those of the observed log death rate, in held-out cells that have
deaths. Every model sees the same cells.
"""

import sys
import time
from collections.abc import Callable
from functools import partial

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
from common import SHARED, shared

import arealzoo as zoo
from arealzoo._arviz import Result, pointwise

M, COLUMNS = zoo.models, {"deaths": "deaths", "exposure": "population"}
Factory = Callable[[zoo.ArealData], pm.Model]
DEVIATIONS = partial(M.spatial_lee_carter, **COLUMNS, deviations=True)
MODELS: dict[str, Factory] = {
    "deviations": DEVIATIONS,
    "no neighbours": partial(DEVIATIONS, priors={"rho": 0, "lam": 0}),
    "paper": partial(M.spatial_lee_carter, **COLUMNS),
    "separate": partial(M.lee_carter, **COLUMNS),
    "pooled": partial(M.lee_carter, **COLUMNS, pooled=True),
}


def with_log_rates(data: zoo.ArealData) -> zoo.ArealData:
    table = data.table
    return data.assign(observed=np.log(table.deaths.where(table.deaths > 0) / table.population))


def rio() -> zoo.ArealData:
    return with_log_rates(shared("data/rio_mortality", time="year", group="age"))


def japan() -> zoo.ArealData:
    """The source has rates alone, to six decimals, so every cell gets a nominal million people."""
    data = shared("data/japan_mortality", time="year", group="age")
    return with_log_rates(data.assign(population=1e6, deaths=(1e6 * data.table.rate).round()))


def fit(model: pm.Model, draws: int = 500) -> Result:
    tune = min(draws, 200)
    return zoo.fit(model, seed=1, draws=draws, tune=tune, chains=2, cores=1, progress=False)


def show(label: str, *scores: pd.Series) -> None:
    """The scores of one or more folds together."""
    table = pd.DataFrame(scores)
    mean = table.mul(table.cells, axis=0).sum() / table.cells.sum()
    by_fold = f" by fold {np.sqrt(table.MSE).round(3).tolist()}" * (len(scores) > 1)
    print(
        f"{label}: RMSE {np.sqrt(mean.MSE):.4f}, coverage {mean.coverage:.3f}, width "
        f"{mean.width:.3f}, {table.cells.sum():.0f} cells{by_fold}",
        flush=True,
    )


def mixing(label: str, idata: Result) -> None:
    table = zoo.summary(idata)
    curves = zoo.summary(idata, variables=["alpha", "beta", "kappa"])
    both = pd.concat([table, curves])
    print(
        f"{label}: R-hat {both.r_hat.max():.3f}, ESS {both.ess.min():.0f} ({both.ess.idxmin()}), "
        f"{int(idata.sample_stats['diverging'].sum())} divergences",
        flush=True,
    )


def score_hidden(idata: Result, data: zoo.ArealData, hidden: np.ndarray) -> pd.Series:
    truth = data.assign(observed=data.table.observed.where(hidden))
    return zoo.accuracy(zoo.predict(idata), truth, "observed")


def hide(data: zoo.ArealData, hidden: np.ndarray) -> zoo.ArealData:
    return data.assign(deaths=data.table.deaths.mask(hidden))


def cells(data: zoo.ArealData) -> None:
    """A fifth of the cells, at random."""
    hidden = np.random.default_rng(1).random(len(data.table)) < 0.2
    for name in ("deviations", "separate", "paper"):
        idata = fit(MODELS[name](hide(data, hidden)))
        show(f"cells, {name}", score_hidden(idata, data, hidden))
        if name == "deviations":
            mixing(f"cells, {name}", idata)


def years(data: zoo.ArealData) -> None:
    """2015-19 from 1980-2014. Noise that follows the expected deaths needs those years'
    populations, and without them takes the last."""
    populations = data.table.query("2015 <= year <= 2019")[["area", "year", "age", "population"]]
    for name in ("deviations", "separate", "paper"):
        idata = fit(MODELS[name](data.select(time=slice(None, 2014))))
        show(
            f"2015-19, {name}",
            zoo.accuracy(zoo.forecast(idata, populations)["y"], data, "observed"),
        )
        if name == "deviations":
            future = zoo.forecast(idata, 5)
            show("  with the populations of 2014", zoo.accuracy(future["y"], data, "observed"))
            mixing(f"2015-19, {name}", idata)


def areas(data: zoo.ArealData) -> None:
    """Every third area in turn. Separate fits cannot predict these."""
    folds = [data.areas.get_indexer(data.table.area) % 3 == fold for fold in range(3)]
    for name in ("deviations", "no neighbours", "pooled"):
        fits = (fit(MODELS[name](hide(data, hidden)), draws=150) for hidden in folds)
        scores = [score_hidden(f, data, hidden) for f, hidden in zip(fits, folds, strict=True)]
        show(f"areas, {name}", *scores)


def seeds() -> None:
    """Default fits of all of Rio."""
    for seed in range(1, 6):
        mixing(f"seed {seed}", zoo.fit(DEVIATIONS(rio()), seed=seed, cores=1, progress=False))


def england() -> None:
    """Men aged 55-89. The binomial's trials are the central exposure plus half the deaths."""
    table = pd.read_csv(SHARED / "data/england_wales_mortality/data.csv").query("55 <= age <= 89")
    data = zoo.load(table.rename(columns={"exposure": "population"}), time="year", group="age")
    data = data.assign(trials=(data.table.population + data.table.deaths / 2).round())
    past = data.select(time=slice(None, 2001))
    for family, exposure in {"poisson": "population", "binomial": "trials"}.items():
        truth = np.log(data.table.deaths / data.table[exposure])
        for terms in (None, "rw1(cohort)"):
            build = partial(M.lee_carter, deaths="deaths", exposure=exposure, family=family)
            build, label = partial(build, pooled=True, terms=terms), f"{family}, {terms}"
            for seed in range(5 if terms and family == "poisson" else 1, 0, -1):
                idata = zoo.fit(build(data), seed=seed, cores=1, progress=False)
                mixing(f"{label}, seed {seed}", idata)
            kappa = idata.posterior["kappa"].isel(time=[0, -1])
            mean, sd = kappa.mean(("chain", "draw")).values, kappa.std(("chain", "draw")).values
            loo = az.loo(idata, pointwise=True)
            print(
                f"{label}: kappa {mean.round(3)} (sd {sd.round(3)}), drift "
                f"{float(idata.posterior['drift'].mean()):.4f}, elpd {pointwise(loo).sum():.0f}"
                f" (se {loo.se:.0f}), {int((loo.pareto_k > 0.7).sum())} k above 0.7"
            )
            future = zoo.forecast(fit(build(past)), data.select(time=slice(2002, None)))
            rates = np.log(future["y"] / future.attrs["exposure"].reshape(future["y"].shape[2:]))
            show(f"{label}, 2002-11", zoo.accuracy(rates, data.assign(observed=truth), "observed"))


PARTS: dict[str, Callable[[], None]] = {
    "rio-cells": lambda: cells(rio()),
    "rio-years": lambda: years(rio()),
    "rio-areas": lambda: areas(rio()),
    "rio-seeds": seeds,
    "japan-cells": lambda: cells(japan()),
    "japan-years": lambda: years(japan()),
    "japan-areas": lambda: areas(japan()),
    "england": england,
}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        began = time.process_time()
        PARTS[part]()
        print(f"{part} took {time.process_time() - began:.0f} CPU seconds", flush=True)

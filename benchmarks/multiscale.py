"""The figures of docs/models/multiscale-dlm.md. Arguments pick cases by a part of the name."""

import json
import warnings
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
from common import Figures, cpu_seconds, main, peak_gb, scalars, shared
from scipy import sparse

import arealzoo as zoo
from arealzoo._inference.diagnostics import diagnose
from arealzoo.models._factory import plan_of
from arealzoo.models._multiscale.hierarchy import Level
from arealzoo.models._multiscale.misfit import find_trend

DLM = zoo.models.multiscale_dlm
SHORT = {"draws": 250, "chains": 2, "cores": 1, "progress": False}
HORIZON = 4
# These origins were fixed before any result. The priors were chosen on the first set alone, and no
# year is forecast from both.
TUNING, HELD_OUT = range(1945, 2002, 8), range(1949, 2006, 8)
STEADIER = dict.fromkeys(["xi_slope", "psi_slope"], partial(pm.InverseGamma, alpha=1, beta=0.01))


def log_incomes(first: int, last: int) -> zoo.ArealData:
    data = zoo.datasets.load("us_income").select(time=slice(first, last))
    return data.assign(y=np.log(data.table["y"]))


def by_area(data: zoo.ArealData) -> np.ndarray:
    return data.table["y"].to_numpy().reshape(len(data.areas), -1)


def covered(draws: np.ndarray, truth: np.ndarray) -> float:
    lower, upper = np.quantile(draws, [0.05, 0.95], axis=(0, 1))
    return float(((lower <= truth) & (truth <= upper)).mean())


def forecast_from(origin: int, years: int, **options: object) -> dict[str, float]:
    """Mean squared errors, and the coverage of 90% intervals, over the states and four years."""
    data = log_incomes(max(origin - years + 1, 1929), origin)
    past, truth = by_area(data), by_area(log_incomes(origin + 1, origin + HORIZON))
    fit = zoo.fit(DLM(data, "y", levels="division", **options), seed=origin, **SHORT)
    draws = zoo.forecast(fit, HORIZON)["y"].values
    straight = past[:, -1:] + np.diff(past).mean(1, keepdims=True) * np.arange(1, HORIZON + 1)
    return {
        "model": ((draws.mean((0, 1)) - truth) ** 2).mean(),
        "straight": ((straight - truth) ** 2).mean(),
        "coverage": covered(draws, truth),
    }


def forecasts(origins: Iterable[int], years: int = 16, **options: object) -> Figures:
    options = {"drift": True} | options
    table = pd.DataFrame({each: forecast_from(each, years, **options) for each in origins}).T
    return {
        "RMSE": table["model"].mean() ** 0.5,
        "straight drift": table["straight"].mean() ** 0.5,
        "coverage": table["coverage"].mean(),
        "origins won": f"{(table['model'] <= table['straight']).sum()} of {len(table)}",
        "by origin": " ".join(
            f"{origin}:{model**0.5:.3f}/{straight**0.5:.3f}/{coverage:.2f}"
            for origin, model, straight, coverage in table.itertuples()
        ),
    }


def walks(rng: np.random.Generator, kind: str, periods: int) -> np.ndarray:
    """36 simulated series. Only the last kind has a drift."""
    shape = 36, periods
    steps, noise = rng.normal(size=(2, *shape))
    if kind == "shared shocks":
        steps += 3 * rng.normal(size=periods)
    elif kind == "heavy tails":
        steps = rng.standard_t(3, shape)
    elif kind == "drift of half a step":
        steps += 0.5
    y = steps.cumsum(1) + (kind == "noisy") * noise
    if kind == "gaps":
        y[rng.random(shape) < 0.2] = np.nan
    return y.round() if kind == "whole numbers" else y


def trend_warnings(kind: str) -> Figures:
    """The percentage of 2,000 data sets, by the number of periods."""
    rng, areas = np.random.default_rng(2000), pd.RangeIndex(36)
    levels = {"region": Level(list(range(6)), sparse.csr_array(np.eye(6).repeat(6, axis=1)))}
    return {
        str(periods): np.mean(
            [100 * bool(find_trend(walks(rng, kind, periods), areas, levels)) for _ in range(2000)]
        )
        for periods in (6, 12, 40)
    }


def short_series_once(seed: int, variances: str, drift: bool) -> dict[str, float]:
    """Fit 12 of 16 periods that were simulated from the model."""
    grid = zoo.simulate.lattice(6, 6, periods=12 + HORIZON, seed=seed)
    rng, area = np.random.default_rng(seed), grid.table["area"]
    grid = grid.assign(region=area // 6, y=rng.normal(0, rng.lognormal(0, 0.5, 36)[area]))
    options = {"levels": "region", "drift": drift}
    true_variances = plan_of(DLM(grid, "y", **options)).noise_variance
    ratios = dict.fromkeys(["xi", "psi", *["xi_slope", "psi_slope"] * drift], 0.1)
    simulated = zoo.simulate.multiscale_dlm(grid, "y", seed=seed, **options, **ratios)
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always", zoo.DataNote)
        model = DLM(
            simulated.data.select(time=grid.times[:12]), "y", variances=variances, **options
        )
    fit = zoo.fit(model, seed=seed, **SHORT | {"chains": 4})
    used = plan_of(model).noise_variance
    if variances == "learn":
        used = fit.posterior["sigma2"].values.mean((0, 1))
    future = zoo.forecast(fit, HORIZON)["y"].values
    return {
        "variance over truth": (used / true_variances).mean(),
        "check fails": zoo.check(fit, seed=seed).tests["problem"].any(),
        "warned": bool(notes),
        "means covered": covered(
            fit.posterior["mean"].values, simulated.truth["mean"].values[:, :12]
        ),
        "forecasts covered": covered(future, by_area(simulated.data)[:, 12:]),
    }


def short_series(variances: str, drift: bool = False) -> Figures:
    rows = [short_series_once(seed, variances, drift) for seed in range(1000, 1024)]
    return pd.DataFrame(rows).mean().to_dict()


def tree(drift: bool) -> pm.Model:
    """The simulated tree of scale.py. With drift, each leaf also gets a slope that wanders."""
    data, rng = zoo.simulate.lattice(10, 557, periods=30), np.random.default_rng(1)
    area = data.table["area"]
    y = rng.normal(rng.normal(0, 0.5, (5570, 30)).cumsum(1))
    if drift:
        y += (rng.normal(1, 1, (5570, 1)) + rng.normal(0, 0.1, y.shape).cumsum(1)).cumsum(1)
    nesting = {"state": area // 210, "meso": area // 42, "micro": area // 42 * 5 + area % 42 // 10}
    return DLM(data.assign(y=y.ravel(), **nesting), "y", levels=list(nesting), drift=drift)


def incomes(first: int, **options: object) -> pm.Model:
    return DLM(log_incomes(first, 2005), "y", levels="division", drift=True, **options)


def crops() -> pm.Model:
    data = shared("data/espirito_santo_crops", time="year")
    return DLM(data, "value_1000brl", levels=["mesoregion", "microregion"], drift=True)


def converges(
    build: Callable[[], pm.Model], seeds: Iterable[int], cores: int = 1, keep: str | None = None
) -> Figures:
    """The worst of default fits. R-hat and ESS are over every ratio, however many there are."""
    rows = []
    for seed in seeds:
        began = cpu_seconds()
        fit = zoo.fit(build(), seed=seed, cores=cores, keep=keep, progress=False)
        row = {"cpu": cpu_seconds() - began, "GB": peak_gb()}
        ratios = [x for name, x in scalars(fit).items() if not name.startswith("slope")]
        ratios = np.concatenate(ratios, axis=-1)
        hundreds = {str(i): ratios[..., i : i + 100] for i in range(0, ratios.shape[-1], 100)}
        found = diagnose(hundreds, 0)
        row |= {"r_hat": found.r_hat, "ess": found.ess}
        row["thin"] = json.loads(fit.attrs["settings"])["thin"]
        rows.append(row | {"warnings": len(json.loads(fit.attrs["warnings"]))})
        del fit
    table = pd.DataFrame(rows)
    return table.max().to_dict() | {
        "ess": table["ess"].min(),
        "reruns": int((table["thin"] > 1).sum()),
    }


KINDS = "plain, noisy, shared shocks, heavy tails, gaps, whole numbers, drift of half a step"
CASES = {
    "forecasts, tuning origins": partial(forecasts, TUNING),
    "forecasts, held-out origins": partial(forecasts, HELD_OUT),
    "forecasts, every origin": partial(forecasts, range(1944, 2006)),
    "forecasts, held out, 32 years": partial(forecasts, HELD_OUT, 32),
    "forecasts, held out, all years": partial(forecasts, HELD_OUT, 81),
    "forecasts, held out, steadier": partial(forecasts, HELD_OUT, priors=STEADIER),
    "forecasts, held out, no drift": partial(forecasts, HELD_OUT, drift=False),
    **{f"trend warnings, {kind}": partial(trend_warnings, kind) for kind in KINDS.split(", ")},
    **{f"12 periods, {v}": partial(short_series, v) for v in ("empirical", "pooled", "learn")},
    "12 periods, drift": partial(short_series, "empirical", drift=True),
    "converges, incomes from 1990": partial(converges, partial(incomes, 1990), range(11, 16)),
    "converges, incomes from 1929": partial(converges, partial(incomes, 1929), range(11, 16)),
    "converges, incomes by NUTS": partial(
        converges, partial(incomes, 1990, method="nuts"), range(11, 16)
    ),
    "converges, crops": partial(converges, crops, range(11, 16)),
    **{
        f"5570 leaves, {name}, seed {seed}": partial(
            converges, partial(tree, drift), [seed], 2, keep
        )
        for name, drift in (("walk", False), ("trend", True))
        # What is kept changes no draw, so one seed is enough to measure memory.
        for seed, keep in enumerate([None, *["xi"] * 4], 1)
    },
}

if __name__ == "__main__":
    main(__file__, CASES)

"""`st_lag` with a linear trend on `stl_homicides`: its mixing, and its posterior.

    python benchmarks/st_lag.py          five default fits of each model, beside the exact posterior
    python benchmarks/st_lag.py long     one long fit, to weigh the two peaks of rho closely

The exact posterior uses none of the library's algebra. The three hyperparameters lie on a grid, and
at each point the coefficients and effects are drawn from a dense Gaussian and given importance
weights.
"""

import json
import sys
from collections.abc import Callable
from functools import partial
from itertools import product

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from common import cpu_seconds, scalars
from scipy.linalg import block_diag, cho_solve, cholesky, solve_triangular
from scipy.special import expit, logit

import arealzoo as zoo
from arealzoo._arviz import Result
from arealzoo._inference.diagnostics import diagnose

SEEDS = range(101, 106)  # none was used in development
COVARIATES = ([], ["deprivation"], ["deprivation", "police"])
VALLEY = 0.9  # of rho, between the two peaks
_DRAWS, _REPLICATES = 20_000, 10


def exact(data: zoo.ArealData, covariates: list[str], structural: bool) -> pd.DataFrame:
    """The mean and sd of each quantity, with their standard errors."""
    table, n, rng = data.table, len(data.areas), np.random.default_rng(0)
    y, expected, raw = (table[c].to_numpy(float) for c in ("y", "expected", covariates))
    links = data.graph.sparse.toarray()
    w = links / links.sum(axis=1, keepdims=True)
    lowest = 1 / np.linalg.eigvals(w).real.min()
    x = np.c_[np.ones(len(y)), (raw - raw.mean(0)) / raw.std(0)]
    k, t, areas = x.shape[1], np.tile([0, 0.5, 1], n), np.repeat(np.eye(n), 3, axis=0)

    # The grid's cells meet at the valley, so that the mass on each side is a plain sum.
    logits = logit((VALLEY - lowest) / (1 - lowest)) + 0.4 * np.arange(-12.5, 16)
    points, eta = [], np.log((y + 0.5) / expected)
    for h in logits:
        rho = lowest + (1 - lowest) * expit(h)
        lag = np.eye(n) - rho * w
        lagged = np.linalg.solve(lag, x.reshape(n, -1)).reshape(x.shape)
        design = np.c_[lagged, t / (1 - rho if structural else 1), areas, areas * t[:, None]]
        sar, sar_logdet = lag.T @ lag, 2 * np.linalg.slogdet(lag)[1]
        for logs in product(np.arange(-2.7, -0.2, 0.33), np.arange(-6.9, -0.9, 0.65)):
            variances = np.exp(logs)
            slopes = (sar if structural else np.eye(n)) / variances[1]
            prior = block_diag(np.eye(k + 1) / 1000, sar / variances[0], slopes)
            constant = (1 + structural) * sar_logdet / 2 - n * sum(logs) / 2
            constant += np.log(expit(h) * expit(-h)) - sum(logs) - (0.01 / variances).sum()
            change = np.inf
            while change > 0.05:  # Newton's method. The weights make up for a rough mode.
                mean = expected * np.exp(eta)
                root = cholesky(prior + design.T @ (design * mean[:, None]))
                mode = cho_solve((root, False), design.T @ (mean * eta + y - mean))
                change, eta = np.abs(design @ mode - eta).max(), design @ mode
            constant -= np.log(root.diagonal()).sum()
            height = constant + y @ eta - expected @ np.exp(eta) - mode @ prior @ mode / 2
            if not points or height > max(point[0] for point in points) - 14:
                points.append((height, constant, rho, logs, design, prior, mode, root))

    heights = np.array([point[0] for point in points])
    shares = np.exp(heights - heights.max())
    counts = _REPLICATES * np.ceil(_DRAWS * shares / shares.sum()).astype(int)
    blocks = []
    for (_, constant, rho, logs, design, prior, mode, root), m in zip(points, counts, strict=True):
        z = rng.standard_normal((len(mode), m))
        u = mode[:, None] + solve_triangular(root, z)
        etas = design @ u
        log_weight = y @ etas - expected @ np.exp(etas) + (z * z - u * (prior @ u)).sum(0) / 2
        beta = u[1:k] / raw.std(0)[:, None]
        block = dict(zip(covariates, beta, strict=True)) | {
            "Intercept": u[0] - raw.mean(0) @ beta,
            "slope": u[k] + (0 if structural else u[-n:].mean(0)),
            "rho": rho,
            "log(1 - rho)": np.log(1 - rho),  # for tests/models/regression
            "log sigma2": logs[0],
            "log sigma2_slope": logs[1],
            "lower peak": float(rho < VALLEY),
            "log_weight": log_weight + constant - np.log(m),
            "replicate": np.arange(m) % _REPLICATES,
        }
        blocks.append(pd.DataFrame(block))
    draws = pd.concat(blocks, ignore_index=True)
    log_weights, replicate = draws.pop("log_weight"), draws.pop("replicate")
    weights = np.exp(log_weights - log_weights.max())

    def moments(rows: pd.Series) -> np.ndarray:
        mean = np.average(draws[rows], axis=0, weights=weights[rows])
        return np.c_[mean, np.average((draws[rows] - mean) ** 2, 0, weights[rows]) ** 0.5]

    errors = np.std([moments(replicate == r) for r in range(_REPLICATES)], axis=0, ddof=1)
    figures = np.c_[moments(replicate >= 0), errors / np.sqrt(_REPLICATES)]
    return pd.DataFrame(figures, draws.columns, ["mean", "sd", "mean_error", "sd_error"])


def beside(fits: list[Result], reference: pd.DataFrame) -> pd.DataFrame:
    """The moments of all chains together, and their gaps in Monte Carlo standard errors."""
    posterior = xr.concat([xr.Dataset(dict(f.posterior.data_vars)) for f in fits], "chain")
    draws = posterior["beta"].to_dataset("coef").assign(posterior[["slope", "rho"]])
    draws["lower peak"] = (posterior["rho"] < VALLEY) * 1.0
    for name in ("sigma2", "sigma2_slope"):
        draws[f"log {name}"] = np.log(posterior[name])
    draws = draws.assign_coords(chain=np.arange(draws.sizes["chain"]))
    mean, sd = draws.mean(), draws.std()
    errors = az.mcse(draws, method="mean"), az.mcse((draws - mean) ** 2, method="mean") / (2 * sd)
    reference = reference.loc[list(draws)]
    table = reference[["mean", "sd"]].add_prefix("exact ")
    for name, values, error in zip(("mean", "sd"), (mean, sd), errors, strict=True):
        table[name] = values.to_pandas()
        together = np.hypot(error.to_pandas()[table.index], reference[f"{name}_error"])
        table[f"z of {name}"] = (table[name] - reference[name]) / together
    return table


def measured(build: Callable[[], pm.Model], seed: int) -> tuple[Result, dict[str, float]]:
    began = cpu_seconds()
    fit = zoo.fit(build(), seed=seed, cores=1, progress=False)
    cpu, stats = cpu_seconds() - began, fit.sample_stats
    found = diagnose(scalars(fit), int(stats["diverging"].sum()))
    settings = json.loads(fit.attrs["settings"])
    return fit, {
        "divergences": found.divergences,
        "r_hat": found.r_hat,
        "ess": found.ess,
        "warnings": len(json.loads(fit.attrs["warnings"])),
        "thin": settings["thin"],
        "target_accept": settings["target_accept"],
        "steps": float(stats["n_steps"].mean()),
        "cpu": cpu,
    }


def linear_trend() -> None:
    data = zoo.datasets.load("stl_homicides")
    for covariates, structural in product(COVARIATES, (False, True)):
        formula = f"y ~ {' + '.join(covariates) or 1}"
        build = partial(
            zoo.models.st_lag, data, formula, exposure="expected", structural=structural
        )
        fits, rows = zip(*(measured(build, seed) for seed in SEEDS), strict=True)
        print(f"\n{formula}, structural={structural}")
        print(pd.DataFrame(rows, SEEDS).round(3).to_string())
        table = beside(list(fits), exact(data, covariates, structural))
        print(table.round(4).to_string(), flush=True)


def long() -> None:
    data = zoo.datasets.load("stl_homicides")
    model = zoo.models.st_lag(data, "y ~ deprivation", exposure="expected", structural=True)
    fit = zoo.fit(model, seed=SEEDS[0], draws=2500, thin=12, cores=1, progress=False)
    print(int(fit.sample_stats["diverging"].sum()), "divergences in 120,000 iterations")
    print(beside([fit], exact(data, ["deprivation"], structural=True)).round(4).to_string())


if __name__ == "__main__":
    {"": linear_trend, "long": long}["".join(sys.argv[1:])]()

"""`zoo.compare` and `zoo.criteria`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp

from arealzoo import _arviz
from arealzoo._fitted import Fitted
from arealzoo.data_loaders._errors import ConvergenceWarning, InputError, listing, warn


def _scored(name: str, fit: Fitted) -> tuple[xr.DataArray, pd.DataFrame]:
    """The pointwise log-likelihood, and the observations it scores, by cell label."""
    if fit.attrs.get("incomparable"):
        raise InputError(f"{name!r} cannot be ranked: {fit.attrs['incomparable']}")
    if "y" not in fit.groups.get("log_likelihood", ()):
        raise InputError(
            f"{name!r} has no log_likelihood of 'y'. Refit it with zoo.fit, keeping that."
        )
    scores, observed = fit.groups["log_likelihood"]["y"], fit.groups["observed_data"]
    labels = scores[scores.dims[-1]].values
    if scores.dims[-1] == "y_cell":  # a hand-built model numbers its cells
        labels = np.array([f"#{i}" for i in labels])
    sides = [observed.get(side, observed["y"]).values for side in ("y_min", "y_max")]
    return scores, pd.DataFrame(np.transpose(sides), pd.Index(labels).map(str))


def _aligned(fits: Mapping[str, Fitted]) -> dict[str, xr.DataArray]:
    found = {name: _scored(name, fit) for name, fit in fits.items()}
    first = next((name for name in fits if "scale" in fits[name].attrs), next(iter(fits)))
    reference, scale = found[first][1], fits[first].attrs.get("scale")
    aligned = {}
    for name, (scores, cells) in found.items():
        both = f"{first!r} and {name!r}"
        if (other := fits[name].attrs.get("scale", scale)) != scale:
            raise InputError(
                f"{both} score the data on different scales ({scale} and {other}), so their "
                "likelihoods cannot be ranked. Compare fits of one response."
            )
        if cells.index[0].startswith("#") and len(cells) == len(reference):
            cells = cells.set_axis(reference.index)
        if len(odd := reference.index.symmetric_difference(cells.index)):
            raise InputError(
                f"{both} score different cells: only one has {listing(odd, 3)}. Fit both to the "
                "same rows, with the same responses missing."
            )
        order = cells.index.get_indexer(reference.index)
        differs = ~np.isclose(cells.values[order], reference.values, rtol=1e-9, atol=0).all(1)
        if differs.any():
            raise InputError(
                f"{both} have different responses, as at {listing(reference.index[differs], 3)}. "
                "Likelihoods can be ranked only for the same values on the same scale."
            )
        values = (
            scores.values if (order == np.arange(len(order))).all() else scores.values[..., order]
        )
        aligned[name] = xr.DataArray(
            values, {"cell": reference.index.to_numpy()}, ("chain", "draw", "cell")
        )
    return aligned


def _conditional(fit: Fitted) -> dict[str, float]:
    plan, draws = fit.plan, fit.draws
    pointwise = plan.conditional(draws)
    mean, at_mean = plan.deviance(draws)
    penalty = pointwise.var(0, ddof=1).sum()
    density = (logsumexp(pointwise, 0) - np.log(len(pointwise))).sum()
    fitted = plan.response.size * plan.family.inverse(plan.predictor(draws)).mean(0)
    with np.errstate(divide="ignore", invalid="ignore"):
        rrmse = np.sqrt(np.nanmean((plan.response.y / fitted - 1) ** 2))
    return {
        "DIC": 2 * mean - at_mean,
        "pD": mean - at_mean,
        "WAIC": -2 * (density - penalty),
        "pWAIC": penalty,
        "RRMSE": rrmse,
    }


def criteria(idata: _arviz.Result) -> pd.Series:
    """The conditional DIC, pD, WAIC, pWAIC and RRMSE, and any figure of the model's own paper:
    DIC4, MSE and RAD for `stm`, and the weighted WAIC for geographically weighted models."""
    fit = Fitted(idata)
    common = {} if fit.plan.incomparable else _conditional(fit)
    return pd.Series(common | fit.plan.criteria(fit.draws), dtype=float)


def compare(fits: Mapping[str, Any], *, conditional: bool = True) -> pd.DataFrame:
    """Rank fits by leave-one-out prediction, after checking that they scored the same data.

    `elpd` is higher for the better model, and `elpd_diff` is its gap to the best. `bad_k` counts
    the cells whose Pareto k is above 0.7. With `conditional`, the papers' DIC, WAIC and RRMSE
    stand beside them; they hold each cell's own effect fixed, which flatters flexible models.
    """
    if not isinstance(fits, Mapping) or len(fits) < 2:
        raise InputError("zoo.compare takes two or more fits by name: {'a': fit_a, 'b': fit_b}.")
    fitted = {name: Fitted(idata) for name, idata in fits.items()}
    results = {name: _arviz.loo(scores) for name, scores in _aligned(fitted).items()}
    table = _arviz.ranking(results)
    table["bad_k"] = pd.Series({name: int((r.pareto_k > 0.7).sum()) for name, r in results.items()})
    if unsound := [name for name, fit in fitted.items() if fit.attrs.get("warnings", "[]") != "[]"]:
        warn(
            f"The fits {listing(unsound)} came with warnings; see their attributes.",
            ConvergenceWarning,
        )
    if not conditional:
        return table
    extra = {name: _conditional(fit) for name, fit in fitted.items() if "model" in fit.attrs}
    return table.join(pd.DataFrame(extra).T)

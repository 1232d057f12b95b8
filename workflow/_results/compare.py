"""`zoo.compare` and `zoo.criteria`."""

import json
import warnings
from collections.abc import Hashable, Mapping

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr

from arealzoo import _arviz
from arealzoo._results.alignment import aligned_log_likelihoods
from arealzoo._results.conditional import conditional_criteria
from arealzoo._results.fitted import Fitted
from arealzoo._results.likelihood import INTEGRATED, stored_likelihood
from arealzoo.data_loaders._arguments import checked
from arealzoo.data_loaders._errors import ConvergenceWarning, InputError, listing, warn

_MAX_PARETO_K = 0.7  # above this, importance sampling for a cell is unreliable
_MAX_R_HAT = 1.01
_MOST_ELEMENTS = 20  # of a parameter. Among many effects, some pass that R-hat by chance.


def _mixed_likelihoods(
    fits: Mapping[Hashable, Fitted], optimistic: list[Hashable], integrated: list[Hashable]
) -> InputError:
    message = (
        f"The log_likelihood of {listing(optimistic)} is conditional on each cell's own effect "
        f"and that of {listing(integrated)} is integrated, which would favour the first by far. "
    )
    # A factory's model with nothing added was fitted with the integrated likelihood.
    if replaced := [name for name in optimistic if fits[name].attrs.get("extensions") == "[]"]:
        message += f"It was replaced in {listing(replaced)}: reopen or refit. "
    advice = "Compare like with like, or by refits; allow_mixed=True ranks them all the same."
    return InputError(message + advice)


def _sampling_faults(fit: Fitted) -> list[str]:
    """The warnings of `zoo.fit`. Draws from elsewhere have none, and are diagnosed here."""
    if "warnings" in fit.attrs:
        return json.loads(fit.attrs["warnings"])
    faults = []
    stats = fit.groups.get("sample_stats", xr.Dataset())
    if "diverging" in stats and (count := int(stats["diverging"].sum())):
        faults.append(f"{count} draw(s) ended in a divergence.")
    if fit.shape[0] > 1:
        for name, draws in fit.posterior.data_vars.items():
            if draws.dtype.kind == "f" and draws.size <= _MOST_ELEMENTS * fit.n_draws:
                with np.errstate(all="ignore"):  # a constant has no R-hat
                    r_hat = az.rhat(draws.to_dataset())[name].fillna(1).max().item()
                if r_hat > _MAX_R_HAT:
                    faults.append(f"The chains disagree about {name} (R-hat {r_hat:.3f}).")
    return faults


def _leave_one_out(name: Hashable, log_likelihood: xr.DataArray) -> _arviz.ELPDData:
    """With ArviZ's warning of high Pareto k replaced by one that names the fit."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Estimated shape parameter of Pareto")
        result = _arviz.loo(log_likelihood)
    if count := int((result.pareto_k > result.good_k).sum()):
        warn(
            f"The elpd of {listing([name])} may be too high: {count} of {result.pareto_k.size} "
            f"cells have a Pareto k above {result.good_k:.2g}. zoo.kfold scores by real refits.",
            UserWarning,
        )
    return result


@checked
def criteria(idata: _arviz.Result) -> pd.Series:
    """A fit's conditional DIC, WAIC and RRMSE, and any figure of the model's own paper.

    Lower is better for each. With D the deviance, -2 log p(y | parameters and effects), and means
    and variances taken over the posterior::

        pD    = mean(D) - D(mean of the linear predictor),   DIC = mean(D) + pD
        pWAIC = sum_i var(log p_i),                          WAIC = -2 (sum_i log mean(p_i) - pWAIC)
        RRMSE = sqrt(average over cells of (y_i / fitted_i - 1)^2)

    These hold each cell's own effect fixed, which favours flexible models. Use them to set a fit
    beside published figures, and `zoo.compare` to choose a model.

    Parameters
    ----------
    idata : DataTree or InferenceData
        A fit of a model from `zoo.models`, with its effects kept.

    Returns
    -------
    Series
        `DIC`, `pD`, `WAIC`, `pWAIC` and `RRMSE`. For `stm`, also `Dbar4`, `pD4`, `DIC4`, `MSE` and
        `RAD`. A geographically weighted likelihood has only `weighted WAIC` and `weighted pWAIC`.

    References
    ----------
    - Spiegelhalter, Best, Carlin and van der Linde (2002). Bayesian measures of model complexity
      and fit. Journal of the Royal Statistical Society B 64.
    - Watanabe (2010). Asymptotic equivalence of Bayes cross validation and widely applicable
      information criterion in singular learning theory. Journal of Machine Learning Research 11.
    - Celeux, Forbes, Robert and Titterington (2006). Deviance information criteria for missing data
      models. Bayesian Analysis 1.

    Examples
    --------
    >>> import arealzoo as zoo
    >>> data = zoo.datasets.load("nc_sids")
    >>> fit = zoo.fit(zoo.models.glm(data, "y ~ nonwhite", exposure="expected"), seed=1)
    >>> list(zoo.criteria(fit).index)
    ['DIC', 'pD', 'WAIC', 'pWAIC', 'RRMSE']
    """
    fit = Fitted(idata)
    common = {} if fit.plan.incomparable else conditional_criteria(fit)
    return pd.Series(common | fit.plan.criteria(fit.draws), dtype=float)


@checked
def compare(
    fits: Mapping[Hashable, _arviz.Result], *, conditional: bool = True, allow_mixed: bool = False
) -> pd.DataFrame:
    """Rank fits by leave-one-out prediction, after checking that they scored the same data.

    The score is the expected log predictive density, by Pareto-smoothed importance sampling::

        elpd = sum_i log p(y_i | all other responses)

    Cells are matched by their labels. Fits of other cells, other values or another scale (counts
    against log rates) are refused.

    Parameters
    ----------
    fits : dict
        Two or more results of `zoo.fit` by name, or a `Study`. Each needs its `log_likelihood`.
    conditional : bool, default True
        Add the DIC, WAIC and RRMSE of `zoo.criteria`, which need the effects to have been kept.
        They hold each cell's own effect fixed, which favours flexible models.
    allow_mixed : bool, default False
        Rank a fit whose likelihood is conditional on an effect per cell beside one in which such
        effects are integrated out. That favours the first by far, so it is otherwise refused.

    Returns
    -------
    DataFrame
        A row for each fit, the best first, with the columns:

        - `rank`: 0 for the best.
        - `elpd`, `se`: the score, which is higher for the better model, and its standard error.
        - `p`: the effective number of parameters.
        - `elpd_diff`, `dse`: the gap to the best, 0 or less, and its standard error.
        - `weight`: the fit's weight when their predictions are stacked.
        - `bad_k`: how many cells have a Pareto k above 0.7. If many do, use `zoo.kfold`.
        - `likelihood`, only where kinds were mixed: "integrated" or "conditional".
        - `DIC`, `pD`, `WAIC`, `pWAIC`, `RRMSE`, with `conditional`: blank for a hand-built model.

    Warns
    -----
    ConvergenceWarning
        For each fit that diverged, did not converge or came with any other warning, by its name.
    UserWarning
        For each fit in which some cells have a high Pareto k, by its name.

    References
    ----------
    Vehtari, Gelman and Gabry (2017). Practical Bayesian model evaluation using leave-one-out
    cross-validation and WAIC. Statistics and Computing 27.

    Examples
    --------
    >>> import arealzoo as zoo
    >>> data = zoo.datasets.load("nc_sids")
    >>> fits = {
    ...     formula: zoo.fit(zoo.models.glm(data, formula, exposure="expected"), seed=1)
    ...     for formula in ["y ~ 1", "y ~ nonwhite"]
    ... }
    >>> table = zoo.compare(fits, conditional=False)
    >>> list(table.index)
    ['y ~ nonwhite', 'y ~ 1']
    >>> list(table.columns)
    ['rank', 'elpd', 'se', 'p', 'elpd_diff', 'dse', 'weight', 'bad_k']
    """
    if len(fits) < 2:
        raise InputError("zoo.compare takes two or more fits by name: {'a': fit_a, 'b': fit_b}.")
    fitted = {name: Fitted(idata) for name, idata in fits.items()}
    aligned = aligned_log_likelihoods(fitted)
    likelihoods = {name: stored_likelihood(fit) for name, fit in fitted.items()}
    optimistic = [name for name, each in likelihoods.items() if each.is_optimistic]
    integrated = [name for name, each in likelihoods.items() if each.kind == INTEGRATED]
    mixed = bool(optimistic and integrated)
    if mixed and not allow_mixed:
        raise _mixed_likelihoods(fitted, optimistic, integrated)

    loo = {name: _leave_one_out(name, pointwise) for name, pointwise in aligned.items()}
    table = _arviz.ranking(loo)
    table["bad_k"] = pd.Series(
        {name: int((result.pareto_k > _MAX_PARETO_K).sum()) for name, result in loo.items()}
    )
    if mixed:
        table["likelihood"] = pd.Series({name: each.kind for name, each in likelihoods.items()})
    for name, fit in fitted.items():
        if faults := _sampling_faults(fit):
            warn(
                f"Do not rely on the rank of {listing([name])}. {' '.join(faults)}",
                ConvergenceWarning,
            )
    if not conditional:
        return table
    figures = {name: conditional_criteria(fit) for name, fit in fitted.items() if fit.has_plan}
    return table.join(pd.DataFrame(figures).T)

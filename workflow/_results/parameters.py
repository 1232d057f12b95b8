"""`zoo.summary`: which parameters a reader wants, in what order, and their table."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from arealzoo import _arviz
from arealzoo._results.fitted import Fitted
from arealzoo._results.summaries import interval
from arealzoo.data_loaders._arguments import checked
from arealzoo.data_loaders._errors import InputError, check_probability, listing
from arealzoo.models._plan import Plan

_MOST_LISTED = 40  # elements of a parameter by area or node; more are averaged
_MOST_OF_USERS = 20  # a longer variable of the user's own is taken for an effect
_AXES = {"area", "time", "group", "cell"}
_NEVER_AVERAGED = ("coef", "covariate", "group", "time")


def _looks_like_a_working_copy(name: str) -> bool:
    """For a hand-built model, by the convention that our components share with PyMC's users."""
    return name.endswith(("_raw", "_scaled"))


def in_reading_order(
    posterior: Mapping[str, xr.DataArray], plan: Plan | None
) -> dict[str, xr.DataArray]:
    """Coefficients, parameters, effects, and last the working copies, since ArviZ's tables and
    plots follow this order. The copies must stay: `pm.sample_posterior_predictive` would draw any
    free variable that it missed from its prior, without a word.
    """
    if plan is None:
        return dict(sorted(posterior.items(), key=lambda each: _looks_like_a_working_copy(each[0])))
    working, summarised = plan.working_copies(), plan.summarised()

    def place(name: str) -> tuple[bool, ...]:
        array = posterior[name]
        is_coefficient = name in plan.coefficient_names
        is_parameter = array.ndim == 2 or name in summarised
        is_by_area = "area" in array.dims
        is_last = name in working, name in plan.label_variables, is_by_area
        return *is_last, not is_coefficient, not is_parameter, name == plan.fitted_name

    return {name: posterior[name] for name in sorted(posterior, key=place)}


class Row(NamedTuple):
    name: str
    draws: np.ndarray  # (chains, draws)
    is_coefficient: bool


def _is_users_parameter(fit: Fitted, name: str) -> bool:
    array = fit.posterior[name]
    dims, size = set(array.dims[2:]), array[0, 0].size
    if _looks_like_a_working_copy(name) or name == fit.attrs.get("main") and size > 1:
        return False
    return dims == {"coef"} or (size <= _MOST_OF_USERS and _AXES.isdisjoint(dims))


def _coefficients(fit: Fitted) -> list[str]:
    if "model" in fit.attrs:
        return [name for name in fit.plan.coefficient_names if name in fit.posterior]
    by_coef = [str(name) for name, array in fit.posterior.items() if array.dims[2:] == ("coef",)]
    return [name for name in by_coef if not _looks_like_a_working_copy(name)]


def _default_variables(fit: Fitted) -> list[str]:
    names = list(map(str, fit.posterior.data_vars))
    if "model" in fit.attrs:
        added, plan = fit.added_names, fit.plan
        own = [name for name in names if name not in (*added, *plan.working_copies())]
        wanted = [n for n in own if fit.posterior[n].ndim == 2 or n in plan.summarised()]
    else:
        added, wanted = names, []
    wanted += [name for name in names if name in added and _is_users_parameter(fit, name)]
    return list(dict.fromkeys([*_coefficients(fit), *wanted]))


def label_text(value: object) -> str:
    if isinstance(value, pd.Timestamp):
        return str(value).removesuffix(" 00:00:00")
    return f"{value:g}" if isinstance(value, float) else str(value)


def _rows_of(fit: Fitted, name: str, is_coefficient: bool, *, in_full: bool) -> list[Row]:
    """A coefficient is named after its covariate, and any other element as "name[label]"."""
    array, suffix = fit.posterior[name].transpose("chain", "draw", ...), ""
    array = array.squeeze([d for d in ("area", "group") if array.sizes.get(d) == 1], drop=True)
    for dim in () if in_full else array.dims[2:]:
        is_local = is_coefficient and dim == "area"
        if dim not in _NEVER_AVERAGED and (is_local or array.sizes[dim] > _MOST_LISTED):
            array, suffix = array.mean(dim), f" (average over {dim})"
    dims = array.dims[2:]
    rows = []
    for position in np.ndindex(array.shape[2:]):
        labels = [
            label_text(array.get_index(dim)[i]) for dim, i in zip(dims, position, strict=True)
        ]
        title = f"{name}[{', '.join(labels)}]" if labels else name
        # A covariate that is called like a parameter keeps the long form.
        is_plain = name in ("beta", "coefficient") and dims == ("coef",)
        if is_plain and labels[0] not in fit.posterior.data_vars:
            title = labels[0]
        rows.append(
            Row(title + suffix, array.values[:, :, *position].astype(float), is_coefficient)
        )
    return rows


def parameter_rows(
    fit: Fitted, variables: Sequence[str] | None = None, ratios: Sequence[str] = ()
) -> list[Row]:
    """The draws behind each row of `zoo.summary`."""
    for name in (*(variables or ()), *ratios):
        fit.variable(name)  # refuses an unknown one
    names = dict.fromkeys([*(_default_variables(fit) if variables is None else variables), *ratios])
    coefficients = {*_coefficients(fit), *ratios}
    asked_for = {*(variables or ()), *ratios}
    return [
        row
        for name in names
        for row in _rows_of(fit, name, name in coefficients, in_full=name in asked_for)
    ]


def summary_table(fit: Fitted, rows: list[Row], level: float, *, has_ratios: bool) -> pd.DataFrame:
    by_chain = np.stack([row.draws for row in rows], axis=-1)
    draws = by_chain.reshape(fit.n_draws, -1)
    mean, lower, upper = interval(draws, level)
    r_hat, ess = _arviz.r_hat_and_ess(by_chain)
    sd = (draws - draws[0]).std(0, ddof=int(len(draws) > 1))  # exactly 0 for a fixed parameter
    table = pd.DataFrame(
        {"mean": mean, "sd": sd, "lower": lower, "upper": upper, "r_hat": r_hat, "ess": ess},
        pd.Index([row.name for row in rows], name="parameter"),
    )
    if has_ratios:
        is_coefficient = [row.is_coefficient for row in rows]
        logs = {"ratio": mean, "ratio_lower": lower, "ratio_upper": upper}
        with np.errstate(over="ignore"):
            for column, values in logs.items():
                table[column] = np.exp(np.where(is_coefficient, values, np.nan))
    return table


def is_multiplicative(fit: Fitted) -> bool:
    """Whether the link is the log or the logit, under which a coefficient is the log of a ratio."""
    if not fit.has_plan:
        return False
    is_of_log_rates = fit.plan.response.scale == "log rates" and bool(fit.plan.coefficient_names)
    return fit.plan.family.is_count or is_of_log_rates


@checked
def summary(
    idata: _arviz.Result,
    level: float = 0.95,
    *,
    variables: str | Sequence[str] | None = None,
    ratios: str | Sequence[str] = (),
) -> pd.DataFrame:
    """The coefficients and hyperparameters of a fit, with rate or odds ratios.

    Effects by area or period are left out, and so are the sampler's working copies. A parameter
    with a value in each of over 40 areas, and a GWR's local coefficient, is averaged over the areas
    in each draw, and its row says so.

    Parameters
    ----------
    idata : DataTree or InferenceData
        The result of `zoo.fit`.
    level : float, default 0.95
        The probability of the equal-tailed intervals.
    variables : str or list of str, optional
        Posterior variables to show in place of the usual ones, with a row for every element. For a
        model built by hand the usual ones are the scalars, those along a dim `coef`, and others of
        up to 20 elements that are not by area, period or group.
    ratios : str or list of str, default ()
        Further variables that are logs of ratios, such as a hand-built model's coefficients.

    Returns
    -------
    DataFrame
        Indexed by plain name, such as `smoking`, `sigma2` or `mu[20-24]`, with the columns:

        - `mean`, `sd`, `lower`, `upper`: of the posterior.
        - `r_hat`, `ess`: the rank-normalised R-hat and the bulk effective sample size. They are
          blank for a fixed parameter, and say nothing of a Laplace approximation's error.
        - `ratio`, `ratio_lower`, `ratio_upper`: under a log or logit link, the exponentials of a
          coefficient's `mean`, `lower` and `upper`. They are rate or odds ratios for one unit of
          the covariate, and the intercept's is the baseline rate or odds.

    Notes
    -----
    In a spatial lag model a covariate also acts through the neighbours, so its coefficient and
    ratio are not its effect. `zoo.impacts` gives that.

    Examples
    --------
    >>> import arealzoo as zoo
    >>> data = zoo.datasets.load("nc_sids")
    >>> fit = zoo.fit(zoo.models.leroux(data, "y ~ nonwhite", exposure="expected"), seed=1)
    >>> table = zoo.summary(fit)
    >>> list(table.index)
    ['Intercept', 'nonwhite', 'rho', 'sigma2']
    >>> list(table.columns)
    ['mean', 'sd', 'lower', 'upper', 'r_hat', 'ess', 'ratio', 'ratio_lower', 'ratio_upper']
    """
    check_probability("level", level)
    fit = Fitted(idata)
    chosen = [variables] if isinstance(variables, str) else variables
    logs = [ratios] if isinstance(ratios, str) else list(ratios)
    rows = parameter_rows(fit, None if chosen is None else list(chosen), logs)
    if not rows:
        raise InputError(
            "This fit has no coefficient or small parameter to show. Name some of "
            f"{listing(fit.posterior.data_vars, 12)} with variables=."
        )
    return summary_table(fit, rows, level, has_ratios=bool(logs) or is_multiplicative(fit))

"""Space-time regressions: a Leroux or a lag model in space, and one of three forms in time."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from arealzoo.data_loaders._arguments import Column
from arealzoo.data_loaders._data import ArealData
from arealzoo.data_loaders._errors import InputError, check_choice, note
from arealzoo.data_loaders._requirements import require_axes
from arealzoo.models._factory import factory
from arealzoo.models._plan import Plan
from arealzoo.models._priors import Prior
from arealzoo.models._regression import paper_terms
from arealzoo.models._regression.fixed import CommonSlope, Covariates
from arealzoo.models._regression.inputs import read_inputs
from arealzoo.models._regression.multiplier import Multiplier
from arealzoo.models._regression.paper_terms import RHO, Space
from arealzoo.models._regression.plan import Regression
from arealzoo.models._regression.spatial_lag import autoregressive_space
from arealzoo.models._terms.numbers import ScaledTime
from arealzoo.models._terms.selection import Selection
from arealzoo.models._terms.structures import Intrinsic, Leroux, neighbours
from arealzoo.models._terms.term import Term

TRENDS = ("linear", "dynamic", "ar1")


class Interaction(NamedTuple):
    """Where a space-time interaction is structured."""

    in_time: bool
    in_space: bool


# The four types of Knorr-Held (2000, Statistics in Medicine).
INTERACTIONS = {
    "I": Interaction(in_time=False, in_space=False),
    "II": Interaction(in_time=True, in_space=False),
    "III": Interaction(in_time=False, in_space=True),
    "IV": Interaction(in_time=True, in_space=True),
}


def _check_trend(trend: str, interaction: str) -> None:
    check_choice("trend", trend, TRENDS)
    check_choice("interaction", interaction, INTERACTIONS)
    if interaction != "I" and trend != "dynamic":
        raise InputError(f"interaction={interaction!r} belongs to trend='dynamic', not {trend!r}.")


def _terms(
    covariates: Covariates, space: Space, trend: str, interaction: str, structural: bool = False
) -> tuple[list[Term], list[CommonSlope]]:
    """The latent terms of a trend, and its common slope if it has one."""
    inputs, multiplier = covariates.inputs, covariates.multiplier
    gives_mean = multiplier is None
    if trend == "ar1":
        return [paper_terms.autoregressive_fields(inputs, space, gives_mean=gives_mean)], []
    level = paper_terms.area_effect(inputs, space, gives_mean=gives_mean)
    # Inside the multiplier, independent effects become spatial, and common ones differ by area.
    unstructured = space if structural else paper_terms.independent_areas(inputs)
    scale = multiplier.on_common_terms if multiplier and structural else None
    if trend == "linear":
        slope = CommonSlope(ScaledTime(inputs.data), inputs.response.unit, scale)
        return [level, paper_terms.area_slopes(inputs, unstructured)], [slope]
    in_time, in_space = INTERACTIONS[interaction]
    if in_space:
        links = neighbours(inputs.data, f"Interaction type {interaction}")
        unstructured = Space("icar", Intrinsic(links))
    by_cell = paper_terms.interaction(inputs, unstructured, walks=in_time)
    return [level, paper_terms.time_effect(inputs, scale), by_cell], []


@factory
def st_leroux(
    data: ArealData,
    formula: str,
    *,
    exposure: Column | None = None,
    family: str = "poisson",
    variance: Column | None = None,
    trend: str = "linear",
    interaction: str = "I",
    priors: Mapping[str, Prior] | None = None,
    select: Selection = False,
    parameterisation: str = "auto",
) -> Plan:
    """A space-time regression with Leroux effects in space and a choice of trend in time.

    For area i in period t::

        link(E[y_it] / exposure_it) = x_it' beta + u_it

        "linear"    u_it = effect_i + (slope + area_slope_i) t,   t from 0 to 1
        "dynamic"   u_it = effect_i + time_effect_t + interaction_it
        "ar1"       u_t = phi u_(t-1) + a new Leroux field,   stationary

    `effect` and the innovations of the AR(1) are the fields of `leroux`, with parameters sigma2 and
    rho. The area slopes are independent, and their mean is reported in `slope`. `time_effect` is a
    random walk that sums to zero.

    Parameters
    ----------
    data : ArealData
        Rows by area and period, and a neighbour graph with symmetric weights. There must be two
        periods or more, which are taken as evenly spaced. Rows may be absent.
        Age groups and strata share the effects.
    formula : str
        The response, the covariates and any terms of `additive`, such as `"y ~ x + s(z)"`. A blank
        response is predicted. A formula is code: never take one from an untrusted source.
    exposure : str, optional
        The column of expected counts or person-years, 1 if left out. The binomial families need it,
        as the number of trials, and the continuous ones take none.
    family : str, default "poisson"
        The distribution of the response: "poisson", "negative_binomial", "binomial", "gaussian", or
        another of those in `additive`, which also gives their parameters and priors.
    variance : str, optional
        The column of known sampling variances of a Gaussian response, in place of its noise.
    trend : {"linear", "dynamic", "ar1"}, default "linear"
        The form of the effects in time, as above.
    interaction : {"I", "II", "III", "IV"}, default "I"
        For the dynamic trend, Knorr-Held's type of interaction: "I" is independent, "II" a random
        walk in each area, "III" an ICAR field in each period, and "IV" both. It sums to zero along
        each direction in which it is structured.
    priors : dict, optional
        Replacements by name, such as `{"beta": partial(pm.Normal, sigma=2)}`. A number fixes the
        parameter. The defaults, for a Gaussian response in units of its standard deviation, are:

        - `beta`: N(0, 1000) on standardised covariates. Yours is on the covariates' own scale.
        - `sigma2`: InverseGamma(1, 0.01).
        - `rho`: Uniform(0, 1).
        - `slope`, for the linear trend: N(0, 1000).
        - `sigma2_slope`, for the linear trend: InverseGamma(1, 0.01).
        - `sigma2_time` and `sigma2_interaction`, for the dynamic trend: InverseGamma(1, 0.01).
        - `phi`, for the AR(1): Uniform(-1, 1).
        - `dispersion`, for the negative binomial: LogNormal(3, 2).
        - `sigma2_noise`, for the Gaussian: InverseGamma(1, 0.01).

    select : bool, SpikeSlab or dict, default False
        Covariate selection, which adds `inclusion` to the fit. True uses the defaults of
        `zoo.components.SpikeSlab`, and a dict holds its arguments. It excludes a prior for `beta`.
    parameterisation : {"auto", "centred", "noncentred"}, default "auto"
        The coordinates in which effects are sampled; "auto" suits them to each area's data. It
        changes the speed, not the posterior.

    Returns
    -------
    pymc.Model
        For `zoo.fit`. The posterior holds `beta` by `coef`; `sigma2` and `rho`; `relative_risk`
        (binomial: `probability`; Gaussian: `mean`) by `area` and `time`; and for each trend:

        - "linear": `slope` and `sigma2_slope`; `effect` and `area_slope` by `area`.
        - "dynamic": `sigma2_time` and `sigma2_interaction`; `effect` by `area`, `time_effect` by
          `time`, and `interaction` by both.
        - "ar1": `phi`; `spatial` by `area` and `time`.

    References
    ----------
    - Bernardinelli, Clayton, Pascutto, Montomoli, Ghislandi and Songini (1995), Bayesian analysis
      of space-time variation in disease risk, Statistics in Medicine 14.
    - Knorr-Held (2000), Bayesian modelling of inseparable space-time variation in disease risk,
      Statistics in Medicine 19.
    - Simões, Econometric models for spatio-temporal count data, doctoral thesis, NOVA Lisbon,
      chapter 4.

    Examples
    --------
    >>> import arealzoo as zoo
    >>> data = zoo.datasets.load("stl_homicides")
    >>> model = zoo.models.st_leroux(data, "y ~ deprivation", exposure="expected", trend="dynamic")
    >>> tuple(model.named_vars_to_dims["interaction"])
    ('area', 'time')
    """
    require_axes(data, "st_leroux", needs="time", allows="group strata")
    _check_trend(trend, interaction)
    covariates = Covariates(read_inputs(data, formula, exposure, family, variance), select=select)
    space = Space("leroux", Leroux(neighbours(data, "st_leroux")), ("rho",))
    terms, slope = _terms(covariates, space, trend, interaction)
    return Regression(
        covariates,
        terms,
        priors,
        other_fixed=slope,
        dependence=[RHO],
        parameterisation=parameterisation,
    )


@factory
def st_lag(
    data: ArealData,
    formula: str,
    *,
    exposure: Column | None = None,
    family: str = "poisson",
    variance: Column | None = None,
    trend: str = "linear",
    interaction: str = "I",
    structural: bool = False,
    durbin: bool | str | Sequence[str] = False,
    priors: Mapping[str, Prior] | None = None,
    parameterisation: str = "auto",
) -> Plan:
    """A space-time regression with a spatial lag in each period and a choice of trend in time.

    W holds the map's weights, row-standardised. For the areas in period t::

        link(E[y_t] / exposure_t) = (I - rho W)^-1 (X_t beta + eps) + v_t,   eps_i ~ N(0, sigma2)

        "linear"    v_it = (slope + area_slope_i) t,   t from 0 to 1
        "dynamic"   v_it = time_effect_t + interaction_it
        "ar1"       v = 0, and eps_t = phi eps_(t-1) + innovations of variance sigma2

    The time terms v are those of `st_leroux`. The fit reports (I - rho W)^-1 eps as `effect`, or
    under the AR(1) as `spatial`.

    Parameters
    ----------
    data : ArealData
        Rows by area and period, and a neighbour graph, which may be asymmetric unless the
        interaction is of type III or IV. There must be two periods or more, which are taken as
        evenly spaced. Rows may be absent.
        Age groups and strata share the effects.
    formula : str
        The response, the covariates and any terms of `additive`, such as `"y ~ x + s(z)"`. A blank
        response is predicted. A formula is code: never take one from an untrusted source.
    exposure : str, optional
        The column of expected counts or person-years, 1 if left out. The binomial families need it,
        as the number of trials, and the continuous ones take none.
    family : str, default "poisson"
        The distribution of the response: "poisson", "negative_binomial", "binomial", "gaussian", or
        another of those in `additive`, which also gives their parameters and priors.
    variance : str, optional
        The column of known sampling variances of a Gaussian response, in place of its noise.
    trend : {"linear", "dynamic", "ar1"}, default "linear"
        The form of the effects in time, as above.
    interaction : {"I", "II", "III", "IV"}, default "I"
        For the dynamic trend, Knorr-Held's type of interaction: "I" is independent, "II" a random
        walk in each area, "III" an ICAR field in each period, and "IV" both. It sums to zero along
        each direction in which it is structured.
    structural : bool, default False
        True puts v inside the multiplier, beside eps. `area_slope` and `interaction` are then
        reported after the multiplier, and the interaction must be of type I or II.
    durbin : bool, str or list of str, default False
        The covariates whose spatial lags join X, with coefficients named as `W_x`. True lags all
        but the intercept. A name is that of a covariate or of a coefficient.
    priors : dict, optional
        Replacements by name, such as `{"beta": partial(pm.Normal, sigma=2)}`. A number fixes the
        parameter. The defaults, for a Gaussian response in units of its standard deviation, are:

        - `beta`: N(0, 1000) on standardised covariates. Yours is on the covariates' own scale.
        - `sigma2`: InverseGamma(1, 0.01).
        - `rho`: uniform from the reciprocal of W's least real eigenvalue to 1.
        - `slope`, for the linear trend: N(0, 1000).
        - `sigma2_slope`, for the linear trend: InverseGamma(1, 0.01).
        - `sigma2_time` and `sigma2_interaction`, for the dynamic trend: InverseGamma(1, 0.01).
        - `phi`, for the AR(1): Uniform(-1, 1).
        - `dispersion`, for the negative binomial: LogNormal(3, 2).
        - `sigma2_noise`, for the Gaussian: InverseGamma(1, 0.01).

    parameterisation : {"auto", "centred", "noncentred"}, default "auto"
        The coordinates in which effects are sampled; "auto" suits them to each area's data. It
        changes the speed, not the posterior.

    Returns
    -------
    pymc.Model
        For `zoo.fit`. A coefficient is not a covariate's whole effect: use `zoo.impacts`. The
        posterior holds `beta` by `coef`; `sigma2` and `rho`; `relative_risk` (binomial:
        `probability`; Gaussian: `mean`) by `area` and `time`; and for each trend:

        - "linear": `slope` and `sigma2_slope`; `effect` and `area_slope` by `area`.
        - "dynamic": `sigma2_time` and `sigma2_interaction`; `effect` by `area`, `time_effect` by
          `time`, and `interaction` by both.
        - "ar1": `phi`; `spatial` by `area` and `time`.

    References
    ----------
    - Simões, Econometric models for spatio-temporal count data, doctoral thesis, NOVA Lisbon,
      chapter 4.
    - Knorr-Held (2000), Bayesian modelling of inseparable space-time variation in disease risk,
      Statistics in Medicine 19.

    Examples
    --------
    >>> import arealzoo as zoo
    >>> data = zoo.datasets.load("stl_homicides")
    >>> model = zoo.models.st_lag(data, "y ~ deprivation", exposure="expected", trend="ar1")
    >>> [variable.name for variable in model.free_RVs]
    ['rho', 'sigma2', 'phi', 'beta_scaled', 'spatial']
    """
    require_axes(data, "st_lag", needs="time", allows="group strata")
    _check_trend(trend, interaction)
    if structural and INTERACTIONS[interaction].in_space:
        raise InputError(
            f"With structural=True the multiplier already smooths the interaction in space. "
            f"Use type 'I' or 'II', not {interaction!r}."
        )
    if structural and trend == "ar1":
        note("The AR(1) always stands inside the multiplier, so structural=True changes nothing.")
    inputs = read_inputs(data, formula, exposure, family, variance)
    # A linear trend can put rho very near 1. Elsewhere the correction costs more than it gains.
    sar, dependence = autoregressive_space(
        data, "st_lag", ("rho",), cancels_level=trend == "linear"
    )
    covariates = Covariates(inputs, Multiplier(sar, inputs.design, durbin))
    terms, slope = _terms(covariates, Space("sar", sar, ("rho",)), trend, interaction, structural)
    return Regression(
        covariates,
        terms,
        priors,
        other_fixed=slope,
        dependence=dependence,
        parameterisation=parameterisation,
    )

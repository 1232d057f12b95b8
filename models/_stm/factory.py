"""The spatio-temporal mixed-effects model (STM): the public function."""

from collections.abc import Mapping

from arealzoo.data_loaders._arguments import Column
from arealzoo.data_loaders._data import ArealData
from arealzoo.data_loaders._errors import InputError, check_choice
from arealzoo.data_loaders._requirements import require_axes
from arealzoo.models._factory import factory
from arealzoo.models._plan import Plan
from arealzoo.models._priors import Prior
from arealzoo.models._response import read_response
from arealzoo.models._stm.plan import MixedEffectsPlan
from arealzoo.models._stm.structures import STRUCTURES


@factory
def stm(
    data: ArealData,
    response: Column,
    *,
    structure: str = "separable",
    period_effect: bool = False,
    pooled: bool = False,
    priors: Mapping[str, Prior] | None = None,
) -> Plan:
    """The spatio-temporal mixed-effects model: a trend by group, plus a field that groups share.

    For area i, period t = 1..T and group j::

        y_itj ~ N(alpha_it + mu_j + beta_j t, delta2)
        cov(alpha_it, alpha_ks) = tau2 phi^|t - s| D(gamma)_ik
        inverse of D(gamma) = diag(max(1, row sums of W)) - gamma W

    So `alpha` is an AR(1) in time and a proper conditional autoregression (CAR) in space. W holds
    the weights of the graph, which must be symmetric but need not be 0 or 1. The sampler runs
    with `alpha` integrated out, and `zoo.fit` draws it afterwards.

    Parameters
    ----------
    data : ArealData
        A panel, with or without a group axis. Each group needs data in at least two periods.
        Periods count as equally spaced. A structure with `gamma` needs a graph.
    response : str
        The column of the continuous response, such as a rate after `zoo.freeman_tukey`. It may
        have gaps.
    structure : str, default "separable"
        The form of `alpha`.

        - `"separable"`: as above.
        - `"spatial"`: independent periods, so no `phi`.
        - `"temporal"`: independent areas, so D is the identity and there is no `gamma`.
        - `"none"`: no `alpha`.
        - `"additive"`: a CAR effect by area (`tau2`, `gamma`) plus an AR(1) effect by period
          (`phi`, and the marginal variance `tau2_time`).
        - `"general"`: `alpha_t = phi alpha_(t-1) + N(0, tau2_t D(gamma_t))` from `alpha_0 = 0`,
          with `phi` by area. Here `tau2` scales the innovations.
    period_effect : bool, default False
        Whether `alpha` also holds `alpha_time`, an effect by period that all areas share. It is a
        stationary AR(1), with the marginal variance `tau2_time` and the correlation `phi_time`.
        Without it, a shock to all areas drives `gamma` towards 1. "additive" has one already.
    pooled : bool, default False
        For "general": whether to pool `phi` across areas, and `tau2` and `gamma` across periods.
        The logs of `tau2`, and the logits of the others on their ranges, are then Gaussian, around
        `tau2_median`, `gamma_median` and `phi_median`, with the standard deviations `sd_tau2`,
        `sd_gamma` and `sd_phi`. The first period sets the areas' levels, so it keeps its own
        `tau2_first` and `gamma_first`.
    priors : dict, optional
        Priors by name, such as `{"delta2": partial(pm.HalfNormal, sigma=1)}`, for parameters that
        the structure has. The defaults are:

        - `"mu"`, `"beta"`: flat. Prior predictive draws need proper ones.
        - `"delta2"`, `"tau2"`, `"tau2_time"`: inverse gamma with alpha 2 and beta 0.01.
        - `"phi"`, `"phi_time"`: uniform from -1 to 1.
        - `"gamma"`: uniform on the range, up to 1, in which D is positive definite.
        - With `pooled`, the medians and the first period's values have those priors, in place of
          `"tau2"`, `"gamma"` and `"phi"`, and each `sd_` is half-normal with sigma 0.5. But the
          prior of `"gamma_first"` ends at 0.95, as does that of `"gamma_median"` beside an effect
          by period: nearer to 1 they would compete with `mu` and `alpha_time`.

    Returns
    -------
    pymc.Model
        Its variables are `mu` and `beta` (group), `delta2`, the structure's parameters and the
        observed `y`. Those parameters are scalars, except that "general" has `tau2` and `gamma`
        (time) and `phi` (area). A fit also holds `alpha` (area, time), with any effect by period
        `alpha_time`, and for "additive" `alpha_area`. Data without groups get the one group "all".

    Notes
    -----
    `zoo.criteria` adds the paper's DIC4, mean squared error (MSE) and relative average deviation
    (RAD). DIC4's plug-in estimates use the default priors. `zoo.forecast` gives `mean`, `y` and
    `rate`, which undoes the Freeman-Tukey transform and means nothing for another response.

    The cost grows as the cube of the number of areas, so beyond a few hundred use
    `zoo.models.st_leroux`.

    Unless it is pooled, "general" can have several modes, so its own step method jumps between
    them. That takes other numbers in the default priors, and normal priors for `mu` and `beta`.
    Under any other prior or an added term NUTS runs, and the fit warns that it may miss a mode.
    Forecasts keep the last period's `tau2` and `gamma`, or if those are pooled draw new ones.

    References
    ----------
    Bhattacharjee, De Castro, Maiti and Zhang (2014). Spatio-temporal modeling and spatial
    clustering of curves: a Bayesian approach applied to Portuguese regional fertility rates. Joint
    Statistical Meetings, Boston. Sections 4.1 and 6.

    Examples
    --------
    >>> import arealzoo as zoo
    >>> data = zoo.datasets.load("us_income").select(time=slice(2002, None))
    >>> model = zoo.models.stm(data, "y")
    >>> [variable.name for variable in model.free_RVs]
    ['mu', 'beta', 'delta2', 'tau2', 'gamma', 'phi']
    >>> general = zoo.models.stm(data, "y", structure="general")
    >>> tuple(general.named_vars_to_dims["phi"])
    ('area',)
    >>> pooled = zoo.models.stm(data, "y", structure="general", period_effect=True, pooled=True)
    >>> tuple(pooled.named_vars_to_dims["phi"]), pooled["phi_median"].ndim
    (('area',), 0)
    """
    require_axes(data, "stm", needs="time", allows="group")
    check_choice("structure", structure, STRUCTURES)
    if period_effect and structure == "additive":
        raise InputError(
            "structure='additive' has an effect by period already, alpha_time. Leave out "
            "period_effect=True."
        )
    if pooled and structure != "general":
        raise InputError(
            f"pooled=True needs structure='general': {structure!r} has no parameters by area or "
            "period to pool."
        )
    for name in STRUCTURES[structure]:
        if pooled and name in (priors or {}):
            raise InputError(
                f"With pooled=True, {name!r} takes no prior of its own. Give one for "
                f"'{name}_median' or 'sd_{name}'."
            )
    return MixedEffectsPlan(
        read_response(data, response), priors, structure, period_effect=period_effect, pooled=pooled
    )

"""Lee-Carter models: log rate = alpha_x + beta_x kappa_t (+ gamma_x theta_s)."""

from collections.abc import Mapping, Sequence

from arealzoo.data_loaders._data import ArealData
from arealzoo.data_loaders._errors import InputError, check_choice, listing, note
from arealzoo.data_loaders._requirements import is_one_population, require_axes
from arealzoo.models._factory import factory
from arealzoo.models._lee_carter.added_terms import AddedTerms
from arealzoo.models._lee_carter.car import centred_intrinsic_car, centred_proper_car, links_of
from arealzoo.models._lee_carter.deaths import read_deaths
from arealzoo.models._lee_carter.deviations import Deviations
from arealzoo.models._lee_carter.plan import LeeCarter
from arealzoo.models._lee_carter.shocks import shock_periods
from arealzoo.models._plan import Plan
from arealzoo.models._priors import Prior


def _check_arguments(model_name: str, data: ArealData, family: str, method: str | None) -> None:
    require_axes(data, model_name, needs="time group")
    check_choice("family", family, ("gaussian", "poisson", "negative_binomial", "binomial"))
    check_choice("method", method, (None, "ffbs", "nuts"))
    if method == "ffbs" and family != "gaussian":
        raise InputError(f"FFBS needs the Gaussian family. For {family!r} use method='nuts'.")


def _uses_gibbs(family: str, method: str | None, **options: bool) -> bool:
    """`options` says which of those that the Gibbs step lacks were chosen."""
    chosen = [name for name, is_chosen in options.items() if is_chosen]
    if chosen and method == "ffbs":
        raise InputError(f"FFBS cannot take {listing(chosen)}. Use method='nuts'.")
    return family == "gaussian" and method != "nuts" and not chosen


@factory
def spatial_lee_carter(
    data: ArealData,
    *,
    deaths: str,
    exposure: str,
    family: str = "gaussian",
    car: str = "proper",
    deviations: bool = False,
    terms: str | None = None,
    shocks: float | str | Sequence[float | str] | None = None,
    method: str | None = None,
    priors: Mapping[str, Prior] | None = None,
) -> Plan:
    """A Lee-Carter model of mortality, with a spatial field whose effect varies by age.

    For age x, period t and area s::

        log_rate[s, t, x] = alpha[x] + beta[x] kappa[t] + gamma[x] theta[s]

        kappa[t] = kappa[t-1] + drift + Normal(0, sigma2_kappa)
        theta ~ Normal(0, sigma2_theta inverse(D - lam W)), less its mean

    `W` holds the graph's weights and `D` their row sums. `beta` and `gamma` sum to 1, and `kappa`
    and `theta` to 0. Under those constraints, `beta` and `gamma` are normal with mean 1 / ages and
    sd 0.5. Cells, periods and areas with no data are predicted.

    Parameters
    ----------
    data : ArealData
        Data with a symmetric graph, at least two periods, and at least two ages as the group axis.
        One population needs no graph, and has no `theta` or `gamma`.
    deaths : str
        The column of death counts.
    exposure : str
        The column of person-years at risk, such as the mid-year population. For the binomial
        family, the whole number of people alive at the start of the period.
    family : {"gaussian", "poisson", "negative_binomial", "binomial"}, default "gaussian"
        "gaussian" puts noise on log(deaths / exposure). Zero and suppressed counts then count as
        missing, which biases low rates upward. The next two model the deaths, with mean exposure
        times rate. Under "binomial" the predictor is the logit of the `probability` of dying, and
        `log_rate` is that of the constant rate which gives it.
    car : {"proper", "intrinsic"}, default "proper"
        The prior of `theta`. "proper" learns its spatial dependence `lam`; "intrinsic" fixes that
        at 1.
    deviations : bool, default False
        Add smooth effects `area_age`, `area_year` and `area_age_year`, which borrow from
        neighbouring areas, and `age_year`, which all areas share. Gaussian noise then has the
        variance `sigma2 * exp(area_noise[s])` over the cell's expected deaths. This predicts better
        than the paper's model, which is the default.
    terms : str, optional
        Covariates and latent terms to add, as on the right of a formula of `zoo.models.additive`:
        `"rw1(cohort) + income"`. Unless the table has a column `cohort`, that is the year less the
        middle age of the group. The covariates are centred, and their effects are `coefficient`.
    shocks : label or list of labels, optional
        Periods, such as `[2020, 2021]`, that get a free effect `shock` at each age. They are
        fitted, but set neither the drift nor the level from which a forecast starts.
    method : {"ffbs", "nuts"}, optional
        "ffbs" is Gibbs sampling by `zoo.steps.LeeCarterFFBS`. It takes the Gaussian family with
        nothing added to the predictor, and is the default there. All else uses "nuts".
    priors : mapping of str to prior, optional
        Replacements for these defaults, such as `partial(pm.InverseGamma, alpha=2, beta=1)`.

        - `"alpha"`, `"drift"`: flat.
        - `"sigma2_kappa"`, `"sigma2_theta"`: flat in the standard deviation.
        - `"lam"`, if `car="proper"`: uniform where `D - lam W` is positive definite.
        - `"sigma2"`, in the Gaussian family: flat in its logarithm. With latent terms it is
          LogNormal(-5, 3).
        - `"dispersion"`, in the negative binomial family: LogNormal(3, 2).
        - `"coefficient"`: Normal(0, 1) for one standard deviation of each covariate. Yours is on
          the covariates' own scale. A latent term's parameters are as in `zoo.models.additive`.

        With `deviations`:

        - `"sigma2_area_age"` and so on, and with `shocks` `"sigma2_area_shock"`: the sd is
          exponential, and above 1 with probability 0.01. For `"sigma2_area_noise"`, above 3.
        - `"rho"`, the dependence between neighbouring areas, and `"rho_age"`, that between ages in
          `age_year`: Uniform(0, 1).
        - `"sigma2"`: LogNormal(0, 2). It is near 1 if the deaths vary as Poisson counts do.

        FFBS takes only a Normal (`mu`, `sigma`) for `alpha` and `drift`, an InverseGamma (`alpha`,
        `beta`) for a variance, and a Uniform (`lower`, `upper`) for `lam`.

    Returns
    -------
    pymc.Model
        The model, for `zoo.fit`. Its posterior holds `log_rate` (area, time, group); `alpha`,
        `beta` and `gamma` (group); `kappa` (time); `theta` (area); and the other parameters named
        under `priors`, with any effects that the options add.

    Notes
    -----
    The flat priors need deaths at every age, in at least 5 periods and in at least 4 areas. With
    fewer, or for prior predictive draws, give proper ones. `theta` is held as one dense block,
    which suits up to some hundreds of areas. `zoo.life_expectancy` takes the fit or its forecast.

    References
    ----------
    - Figueiredo. Spatial LC (draft).
    - Lee and Carter (1992). Modeling and forecasting U.S. mortality. Journal of the American
      Statistical Association 87.

    Examples
    --------
    >>> import arealzoo as zoo
    >>> data = zoo.simulate.lattice(2, 3, periods=6, groups=["0-39", "40-79", "80+"])
    >>> data = data.assign(population=10_000, deaths=(100 + 10 * data.table["x"]).round())
    >>> model = zoo.models.spatial_lee_carter(data, deaths="deaths", exposure="population")
    >>> fit = zoo.fit(model, seed=1)
    >>> fit.posterior["log_rate"].dims
    ('chain', 'draw', 'area', 'time', 'group')
    >>> zoo.forecast(fit, 2)["log_rate"].shape[2:]
    (6, 2, 3)
    >>> options = {"deviations": True, "terms": "rw1(cohort)", "shocks": [6], "family": "binomial"}
    >>> columns = {"deaths": "deaths", "exposure": "population"}
    >>> model = zoo.models.spatial_lee_carter(data, **columns, **options)
    >>> model.named_vars_to_dims["area_year"], model.named_vars_to_dims["rw1_cohort"]
    (('area', 'time'), ('cohort',))
    """
    check_choice("car", car, ("proper", "intrinsic"))
    _check_arguments("spatial_lee_carter", data, family, method)
    observed = read_deaths(data, deaths, exposure, family)
    is_shock = shock_periods(data, shocks)
    theta_prior = smooth = None
    if not is_one_population(data):
        links = links_of(data)
        theta_prior = centred_proper_car(links) if car == "proper" else centred_intrinsic_car(links)
        if deviations:
            smooth = Deviations(links, len(is_shock), len(data.coords["group"]))
    elif deviations:
        raise InputError(
            "deviations=True needs areas on a map, and the data are one population. For a smooth "
            "effect by age and period, use terms='rw1(time):rw1(group)'."
        )
    else:
        note("The data are one population, so the model has no theta or gamma.")
    return LeeCarter(
        observed,
        priors,
        uses_gibbs=_uses_gibbs(
            family,
            method,
            deviations=deviations,
            terms=terms is not None,
            shocks=bool(is_shock.any()),
        ),
        separate=False,
        car=theta_prior,
        deviations=smooth,
        added=None if terms is None else AddedTerms(observed.response, terms),
        is_shock=is_shock,
    )


@factory
def lee_carter(
    data: ArealData,
    *,
    deaths: str,
    exposure: str,
    family: str = "gaussian",
    pooled: bool = False,
    terms: str | None = None,
    shocks: float | str | Sequence[float | str] | None = None,
    method: str | None = None,
    priors: Mapping[str, Prior] | None = None,
) -> Plan:
    """The Lee-Carter model of mortality, for each area on its own or for all alike.

    For age x and period t::

        log_rate[t, x] = alpha[x] + beta[x] kappa[t]

        kappa[t] = kappa[t-1] + drift + Normal(0, sigma2_kappa)

    `beta` sums to 1 and `kappa` to 0. Under that constraint, `beta` is normal with mean 1 / ages
    and sd 0.5.

    Parameters
    ----------
    data : ArealData
        Data with at least two periods, and at least two ages as the group axis. It needs no graph.
    deaths : str
        The column of death counts.
    exposure : str
        The column of person-years at risk, such as the mid-year population. For the binomial
        family, the whole number of people alive at the start of the period.
    family : {"gaussian", "poisson", "negative_binomial", "binomial"}, default "gaussian"
        "gaussian" puts noise on log(deaths / exposure). Zero and suppressed counts then count as
        missing, which biases low rates upward. The next two model the deaths, with mean exposure
        times rate. Under "binomial" the predictor is the logit of the `probability` of dying, and
        `log_rate` is that of the constant rate which gives it.
    pooled : bool, default False
        If True, all areas share one set of parameters, and so have the same rates. If False, each
        has its own, and they share only a negative binomial `dispersion` and any `terms`.
    terms : str, optional
        Covariates and latent terms to add, as on the right of a formula of `zoo.models.additive`:
        `"rw1(cohort) + income"`. Unless the table has a column `cohort`, that is the year less the
        middle age of the group. The covariates are centred, and their effects are `coefficient`.
    shocks : label or list of labels, optional
        Periods, such as `[2020, 2021]`, that get a free effect `shock` at each age. They are
        fitted, but set neither the drift nor the level from which a forecast starts.
    method : {"ffbs", "nuts"}, optional
        "ffbs" is Gibbs sampling by `zoo.steps.LeeCarterFFBS`. It takes the Gaussian family with
        nothing added to the predictor, and is the default there. All else uses "nuts".
    priors : mapping of str to prior, optional
        Replacements for these defaults, such as `partial(pm.InverseGamma, alpha=2, beta=1)`.

        - `"alpha"`, `"drift"`: flat.
        - `"sigma2_kappa"`: flat in the standard deviation.
        - `"sigma2"`, in the Gaussian family: flat in its logarithm. With latent terms it is
          LogNormal(-5, 3).
        - `"dispersion"`, in the negative binomial family: LogNormal(3, 2).
        - `"coefficient"`: Normal(0, 1) for one standard deviation of each covariate. Yours is on
          the covariates' own scale. A latent term's parameters are as in `zoo.models.additive`.

        FFBS takes only a Normal (`mu`, `sigma`) for `alpha` and `drift`, and an InverseGamma
        (`alpha`, `beta`) for a variance.

    Returns
    -------
    pymc.Model
        The model, for `zoo.fit`. Its posterior holds `log_rate` (area, time, group); `alpha` and
        `beta` (group); `kappa` (time); and the other parameters named under `priors`. Unless
        `pooled`, every parameter but `dispersion` and those of `terms` has area as a first dim.

    Notes
    -----
    The flat priors need deaths at every age and in at least 5 periods, and unless `pooled` they
    need that in every area. With fewer, or for prior predictive draws, give proper ones. Separate
    fits of small areas mix slowly; `spatial_lee_carter` lets such areas borrow from each other.

    References
    ----------
    - Lee and Carter (1992). Modeling and forecasting U.S. mortality. Journal of the American
      Statistical Association 87.
    - Pedroza (2006). A Bayesian forecasting model: predicting U.S. male mortality. Biostatistics 7.

    Examples
    --------
    >>> import arealzoo as zoo
    >>> data = zoo.simulate.lattice(2, 3, periods=6, groups=["0-39", "40-79", "80+"])
    >>> data = data.assign(population=10_000, deaths=(100 + 10 * data.table["x"]).round())
    >>> separate = zoo.models.lee_carter(data, deaths="deaths", exposure="population")
    >>> separate.named_vars_to_dims["kappa"]
    ('area', 'time')
    >>> pooled = zoo.models.lee_carter(data, deaths="deaths", exposure="population", pooled=True)
    >>> pooled.named_vars_to_dims["kappa"]
    ('time',)
    """
    _check_arguments("lee_carter", data, family, method)
    observed = read_deaths(data, deaths, exposure, family)
    is_shock = shock_periods(data, shocks)
    return LeeCarter(
        observed,
        priors,
        uses_gibbs=_uses_gibbs(
            family, method, terms=terms is not None, shocks=bool(is_shock.any())
        ),
        separate=not pooled,
        car=None,
        deviations=None,
        added=None if terms is None else AddedTerms(observed.response, terms),
        is_shock=is_shock,
    )

"""Spatial econometric models: lag, error, SAC and Durbin, with W row-standardised.

    link(E[y] / exposure) = (I - rho W)^-1 (X beta + (I - lam W)^-1 eps),   eps ~ N(0, sigma2)

In the Gaussian family the left-hand side is the response itself.
"""

from collections.abc import Mapping, Sequence

from arealzoo.data_loaders._arguments import Column
from arealzoo.data_loaders._data import ArealData
from arealzoo.models._factory import factory
from arealzoo.models._families import FAMILIES
from arealzoo.models._plan import Plan
from arealzoo.models._priors import Prior, uniform
from arealzoo.models._regression import paper_terms
from arealzoo.models._regression.fixed import Covariates
from arealzoo.models._regression.gaussian_lag import GaussianLag
from arealzoo.models._regression.inputs import Inputs, read_inputs, require_one_period
from arealzoo.models._regression.multiplier import Multiplier
from arealzoo.models._regression.paper_terms import Space
from arealzoo.models._regression.plan import Regression
from arealzoo.models._terms.formula import split_formula
from arealzoo.models._terms.structures import Sar, neighbours
from arealzoo.models._terms.syntax import read_right_side
from arealzoo.models._terms.term import Hyperparameter


def autoregressive_space(
    data: ArealData, caller: str, names: tuple[str, ...], *, cancels_level: bool = False
) -> tuple[Sar, list[Hyperparameter]]:
    """The structure with a filter for each of rho and lam that is named, and those parameters."""
    links = neighbours(data, caller, symmetric=False)
    space = Sar(links, factors=len(names), cancels_level=cancels_level)
    return space, [Hyperparameter(name, uniform(float(space.lowest_rho), 1.0)) for name in names]


def _read(
    caller: str,
    data: ArealData,
    formula: str,
    exposure: str | None,
    family: str | None,
    variance: str | None,
) -> Inputs:
    require_one_period(data, formula, caller)
    if not family:
        is_count = exposure is not None or read_right_side(split_formula(formula)[1]).offsets
        family = "poisson" if is_count else "gaussian"
    return read_inputs(data, formula, exposure, family, variance)


def _autoregression(
    caller: str,
    names: tuple[str, ...],
    inputs: Inputs,
    priors: Mapping[str, Prior] | None,
    *,
    durbin: bool | str | Sequence[str] = False,
    parameterisation: str = "auto",
) -> Plan:
    """The model with eps: in a Gaussian response itself, or else as a latent effect."""
    space, dependence = autoregressive_space(inputs.data, caller, names)
    multiplier = Multiplier(space, inputs.design, durbin) if "rho" in names else None
    covariates, response = Covariates(inputs, multiplier), inputs.response
    if response.family is FAMILIES["gaussian"] and response.size_column is None:
        return GaussianLag(covariates, space, dependence, priors, parameterisation)
    # The multiplier can make the intercept differ by area, and it then cannot take the mean.
    effect = paper_terms.area_effect(inputs, Space("sar", space, names), gives_mean=not multiplier)
    return Regression(
        covariates, [effect], priors, dependence=dependence, parameterisation=parameterisation
    )


@factory
def spatial_lag(
    data: ArealData,
    formula: str,
    *,
    exposure: Column | None = None,
    family: str = "poisson",
    variance: Column | None = None,
    noise: bool = True,
    durbin: bool | str | Sequence[str] = False,
    priors: Mapping[str, Prior] | None = None,
    parameterisation: str = "auto",
) -> Plan:
    """The spatial lag model, in which a change in one area spills over to its neighbours.

    W holds the map's weights, row-standardised::

        link(E[y] / exposure) = (I - rho W)^-1 (X beta + eps),   eps_i ~ N(0, sigma2)

    In the Gaussian family the left-hand side is the response itself::

        y = rho W y + X beta + eps

    Parameters
    ----------
    data : ArealData
        Rows by area, and a neighbour graph, which may be asymmetric. Each age group, stratum or
        period is a map of its own; periods need a term in time. Terms stand outside the multiplier.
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
    noise : bool, default True
        False leaves eps out, as Lambert, Brown and Florax do, and with it `effect`. Counts then
        have no `sigma2`. A Gaussian response has independent errors of variance `sigma2` about its
        `mean`, (I - rho W)^-1 X beta.
    durbin : bool, str or list of str, default False
        The covariates whose spatial lags join X, with coefficients named as `W_x`. True lags all
        but the intercept. A name is that of a covariate or of a coefficient.
    priors : dict, optional
        Replacements by name, such as `{"beta": partial(pm.Normal, sigma=2)}`. A number fixes the
        parameter. The defaults, for a Gaussian response in units of its standard deviation, are:

        - `beta`: N(0, 1000) on standardised covariates. Yours is on the covariates' own scale.
        - `sigma2`: InverseGamma(1, 0.01).
        - `rho`: uniform from the reciprocal of W's least real eigenvalue to 1.
        - `dispersion`, for the negative binomial: LogNormal(3, 2).

    parameterisation : {"auto", "centred", "noncentred"}, default "auto"
        The coordinates in which effects are sampled; "auto" suits them to each area's data. It
        changes the speed, not the posterior. A Gaussian model has no effects to sample.

    Returns
    -------
    pymc.Model
        For `zoo.fit`. The posterior holds `beta` by `coef`, and `rho` and `sigma2`. For counts it
        has `effect` and `relative_risk` (binomial: `probability`) by `area`. For a Gaussian
        response with blanks it has `y_missing` by `missing_area`. A coefficient is not a
        covariate's whole effect: use `zoo.impacts`.

    References
    ----------
    - LeSage and Pace (2009), Introduction to Spatial Econometrics, CRC Press.
    - Lambert, Brown and Florax (2010), A two-step estimator for a spatial lag model of counts,
      Regional Science and Urban Economics 40.
    - Simões, Econometric models for spatio-temporal count data, doctoral thesis, NOVA Lisbon,
      chapter 3.

    Examples
    --------
    >>> import arealzoo as zoo
    >>> data = zoo.datasets.load("nc_sids")
    >>> model = zoo.models.spatial_lag(data, "y ~ nonwhite", exposure="expected", durbin=True)
    >>> model.coords["coef"]
    ('Intercept', 'nonwhite', 'W_nonwhite')
    """
    inputs = _read("spatial_lag", data, formula, exposure, family, variance)
    if noise:
        return _autoregression(
            "spatial_lag",
            ("rho",),
            inputs,
            priors,
            durbin=durbin,
            parameterisation=parameterisation,
        )
    space, dependence = autoregressive_space(data, "spatial_lag", ("rho",))
    covariates = Covariates(inputs, Multiplier(space, inputs.design, durbin))
    return Regression(
        covariates,
        [],
        priors,
        dependence=dependence,
        noise_name="sigma2",
        parameterisation=parameterisation,
    )


@factory
def spatial_durbin(
    data: ArealData,
    formula: str,
    *,
    exposure: Column | None = None,
    family: str | None = None,
    variance: Column | None = None,
    priors: Mapping[str, Prior] | None = None,
) -> Plan:
    """The spatial Durbin model: a spatial lag of the response and of every covariate.

    W holds the map's weights, row-standardised::

        y = rho W y + X beta + W X theta + eps,   eps_i ~ N(0, sigma2)

    For counts, link(E[y] / exposure) takes the place of y. The entries of theta are reported in
    `beta`, under names such as `W_x`.

    Parameters
    ----------
    data : ArealData
        Rows by area, and a neighbour graph, which may be asymmetric. Each age group, stratum or
        period is a map of its own; periods need a term in time. Terms stand outside the multiplier.
    formula : str
        The response, the covariates and any terms of `additive`, such as `"y ~ x + s(z)"`. A blank
        response is predicted. A formula is code: never take one from an untrusted source.
    exposure : str, optional
        The column of expected counts or person-years, 1 if left out. The binomial families need it,
        as the number of trials, and the continuous ones take none.
    family : str, optional
        The distribution of the response: "poisson", "negative_binomial", "binomial", "gaussian", or
        another of those in `additive`, which also gives their parameters and priors.
        The default is "poisson" with an exposure or an offset, and otherwise "gaussian".
    variance : str, optional
        The column of known sampling variances of a Gaussian response, in place of its noise.
    priors : dict, optional
        Replacements by name, such as `{"beta": partial(pm.Normal, sigma=2)}`. A number fixes the
        parameter. The defaults, for a Gaussian response in units of its standard deviation, are:

        - `beta`: N(0, 1000) on standardised covariates. Yours is on the covariates' own scale.
        - `sigma2`: InverseGamma(1, 0.01).
        - `rho`: uniform from the reciprocal of W's least real eigenvalue to 1.
        - `dispersion`, for the negative binomial: LogNormal(3, 2).

    Returns
    -------
    pymc.Model
        For `zoo.fit`. The posterior holds `beta` by `coef`, and `rho` and `sigma2`. For counts it
        has `effect` and `relative_risk` (binomial: `probability`) by `area`. For a Gaussian
        response with blanks it has `y_missing` by `missing_area`. A coefficient is not a
        covariate's whole effect: use `zoo.impacts`.

    References
    ----------
    LeSage and Pace (2009), Introduction to Spatial Econometrics, CRC Press.

    Examples
    --------
    >>> import arealzoo as zoo
    >>> data = zoo.datasets.load("columbus")
    >>> model = zoo.models.spatial_durbin(data, "y ~ INC + HOVAL")
    >>> model.coords["coef"]
    ('Intercept', 'INC', 'HOVAL', 'W_INC', 'W_HOVAL')
    """
    inputs = _read("spatial_durbin", data, formula, exposure, family, variance)
    return _autoregression("spatial_durbin", ("rho",), inputs, priors, durbin=True)


@factory
def spatial_error(
    data: ArealData,
    formula: str,
    *,
    exposure: Column | None = None,
    family: str | None = None,
    variance: Column | None = None,
    priors: Mapping[str, Prior] | None = None,
) -> Plan:
    """The spatial error model: a regression whose errors are autoregressive on the map.

    Covariates do not spill over, so the coefficients are read as in any regression. W holds the
    map's weights, row-standardised::

        y = X beta + u
        u = lam W u + eps,   eps_i ~ N(0, sigma2)

    For counts, link(E[y] / exposure) takes the place of y.

    Parameters
    ----------
    data : ArealData
        Rows by area, and a neighbour graph, which may be asymmetric. Each age group, stratum or
        period is a map of its own; periods need a term in time. Terms stand outside the multiplier.
    formula : str
        The response, the covariates and any terms of `additive`, such as `"y ~ x + s(z)"`. A blank
        response is predicted. A formula is code: never take one from an untrusted source.
    exposure : str, optional
        The column of expected counts or person-years, 1 if left out. The binomial families need it,
        as the number of trials, and the continuous ones take none.
    family : str, optional
        The distribution of the response: "poisson", "negative_binomial", "binomial", "gaussian", or
        another of those in `additive`, which also gives their parameters and priors.
        The default is "poisson" with an exposure or an offset, and otherwise "gaussian".
    variance : str, optional
        The column of known sampling variances of a Gaussian response, in place of its noise.
    priors : dict, optional
        Replacements by name, such as `{"beta": partial(pm.Normal, sigma=2)}`. A number fixes the
        parameter. The defaults, for a Gaussian response in units of its standard deviation, are:

        - `beta`: N(0, 1000) on standardised covariates. Yours is on the covariates' own scale.
        - `sigma2`: InverseGamma(1, 0.01).
        - `lam`: uniform from the reciprocal of W's least real eigenvalue to 1.
        - `dispersion`, for the negative binomial: LogNormal(3, 2).

    Returns
    -------
    pymc.Model
        For `zoo.fit`. The posterior holds `beta` by `coef`, and `lam` and `sigma2`. For counts it
        has `effect` and `relative_risk` (binomial: `probability`) by `area`. For a Gaussian
        response with blanks it has `y_missing` by `missing_area`.

    References
    ----------
    Ord (1975), Estimation methods for models of spatial interaction, Journal of the American
    Statistical Association 70.

    Examples
    --------
    >>> import arealzoo as zoo
    >>> data = zoo.datasets.load("columbus")
    >>> model = zoo.models.spatial_error(data, "y ~ INC + HOVAL")
    >>> [variable.name for variable in model.free_RVs]
    ['lam', 'sigma2', 'beta_scaled']
    """
    inputs = _read("spatial_error", data, formula, exposure, family, variance)
    return _autoregression("spatial_error", ("lam",), inputs, priors)


@factory
def spatial_sac(
    data: ArealData,
    formula: str,
    *,
    exposure: Column | None = None,
    family: str | None = None,
    variance: Column | None = None,
    priors: Mapping[str, Prior] | None = None,
) -> Plan:
    """The SAC model: a spatial lag of the response, with autoregressive errors too.

    W holds the map's weights, row-standardised::

        y = rho W y + X beta + u
        u = lam W u + eps,   eps_i ~ N(0, sigma2)

    For counts, link(E[y] / exposure) takes the place of y. Only the covariates tell rho from lam.

    Parameters
    ----------
    data : ArealData
        Rows by area, and a neighbour graph, which may be asymmetric. Each age group, stratum or
        period is a map of its own; periods need a term in time. Terms stand outside the multiplier.
    formula : str
        The response, the covariates and any terms of `additive`, such as `"y ~ x + s(z)"`. A blank
        response is predicted. A formula is code: never take one from an untrusted source.
    exposure : str, optional
        The column of expected counts or person-years, 1 if left out. The binomial families need it,
        as the number of trials, and the continuous ones take none.
    family : str, optional
        The distribution of the response: "poisson", "negative_binomial", "binomial", "gaussian", or
        another of those in `additive`, which also gives their parameters and priors.
        The default is "poisson" with an exposure or an offset, and otherwise "gaussian".
    variance : str, optional
        The column of known sampling variances of a Gaussian response, in place of its noise.
    priors : dict, optional
        Replacements by name, such as `{"beta": partial(pm.Normal, sigma=2)}`. A number fixes the
        parameter. The defaults, for a Gaussian response in units of its standard deviation, are:

        - `beta`: N(0, 1000) on standardised covariates. Yours is on the covariates' own scale.
        - `sigma2`: InverseGamma(1, 0.01).
        - `rho` and `lam`: uniform from the reciprocal of W's least real eigenvalue to 1.
        - `dispersion`, for the negative binomial: LogNormal(3, 2).

    Returns
    -------
    pymc.Model
        For `zoo.fit`. The posterior holds `beta` by `coef`, and `rho`, `lam` and `sigma2`. For
        counts it has `effect` and `relative_risk` (binomial: `probability`) by `area`. For a
        Gaussian response with blanks it has `y_missing` by `missing_area`. A coefficient is not a
        covariate's whole effect: use `zoo.impacts`.

    References
    ----------
    - Anselin (1988), Spatial Econometrics: Methods and Models, Kluwer.
    - LeSage and Pace (2009), Introduction to Spatial Econometrics, CRC Press.

    Examples
    --------
    >>> import arealzoo as zoo
    >>> data = zoo.datasets.load("columbus")
    >>> model = zoo.models.spatial_sac(data, "y ~ INC + HOVAL")
    >>> [variable.name for variable in model.free_RVs]
    ['rho', 'lam', 'sigma2', 'beta_scaled']
    """
    inputs = _read("spatial_sac", data, formula, exposure, family, variance)
    return _autoregression("spatial_sac", ("rho", "lam"), inputs, priors)

"""The public functions that build the two geographically weighted regressions."""

from collections.abc import Mapping

from arealzoo.data_loaders._data import ArealData
from arealzoo.data_loaders._errors import InputError, check_choice, check_count
from arealzoo.data_loaders._requirements import require_axes
from arealzoo.models._factory import factory
from arealzoo.models._gwr.authors_plan import AuthorsPlan
from arealzoo.models._gwr.bayesian_plan import BayesianPlan
from arealzoo.models._gwr.counts import require_gaussian
from arealzoo.models._gwr.dirichlet_plan import DirichletPlan
from arealzoo.models._gwr.presets import PRESETS, with_presets
from arealzoo.models._gwr.step import LocalRegression, StickBreaking
from arealzoo.models._gwr.weighted import DISTANCES, WeightOptions
from arealzoo.models._plan import Plan
from arealzoo.models._priors import Prior


@factory
def bayesian_gwr(
    data: ArealData,
    formula: str,
    *,
    distance: str = "auto",
    bandwidth: float | None = None,
    family: str = "gaussian",
    exposure: str | None = None,
    priors: Mapping[str, Prior] | None = None,
) -> Plan:
    """Bayesian geographically weighted regression.

    Each area s has its own regression on all the observations j, in which distant ones count for
    less::

        y_j ~ N(x_j' beta(s), sigma2(s) / w_j(s))
        w_j(s) = exp(-distance(s, j) / bandwidth)

    Parameters
    ----------
    data : ArealData
        One row per area, from `zoo.load`, with no time or group axis. Areas with no response are
        predicted.
    formula : str
        A continuous response and its covariates, as in `"y ~ x1 + x2"`. Every coefficient varies
        by area, the intercept included.
    distance : {"auto", "great_circle", "projected", "graph"}, default "auto"
        How far apart two areas are. `"great_circle"` and `"projected"` measure between centroids,
        in km, or in the map's own units if it is planar. `"graph"` counts the borders crossed,
        except that next-door areas are at distance 0; areas with no path between them do not see
        each other. `"auto"` follows the map's CRS, and uses the graph if there are no outlines. A
        projection that distorts distances by over 2% gives way to great circles, with a note.
    bandwidth : float, optional
        The distance over which a weight falls by a factor of e, in the units of `distance`. The
        default learns it.
    family : {"gaussian"}, default "gaussian"
        Any other family is refused, with a formula for `zoo.models.additive` in which the same
        coefficients vary over the map. That model takes counts.
    exposure : str, optional
        Refused likewise, with the formula of a Poisson model.
    priors : dict, optional
        Priors by name. The step method needs each in the family shown, with numbers for the
        parameters named, as in `functools.partial(pm.InverseGamma, alpha=2, beta=1)`. They are on
        the scale of the data.

        - `"beta"`: `pm.Normal` with `mu` and `sigma`, for every coefficient alike, or `pm.Flat`.
          The default is N(0, variance 1000) on standardised covariates and response.
        - `"sigma2"`: `pm.InverseGamma` with `alpha` and `beta`. The default is IG(1, 0.01) on the
          standardised response.
        - `"bandwidth"`, unless it is fixed: `pm.Uniform` with `lower` and `upper`. The default is
          from 0 to 10 times the longest distance.

    Returns
    -------
    pymc.Model
        The model, for `zoo.fit`. Its posterior holds `beta` (area, coef), `sigma2` (area), the
        fitted `mean` (area) and `bandwidth`.

    Notes
    -----
    The likelihood counts every observation once per area, so it has n^2 terms and its intervals
    are too narrow. It ranks beside no other model's: compare by held-out areas with `zoo.kfold`.
    The WAIC that `zoo.criteria` gives ranks weighted fits only. A learned bandwidth tends to be
    wide; fix it to keep the regressions local.

    References
    ----------
    - Brunsdon, Fotheringham and Charlton (1996). Geographically weighted regression: a method for
      exploring spatial nonstationarity. *Geographical Analysis* 28.
    - Areed, Price, Thompson, Malseed and Mengersen. Spatial non-parametric Bayesian clustered
      coefficients. arXiv 2311.12349.

    Examples
    --------
    >>> import arealzoo as zoo
    >>> georgia = zoo.datasets.load("georgia")
    >>> model = zoo.models.bayesian_gwr(georgia, "y ~ PctRural", bandwidth=100)
    >>> fit = zoo.fit(model, seed=1)
    >>> fit.posterior["beta"].dims
    ('chain', 'draw', 'area', 'coef')
    >>> fit.posterior["beta"].mean(("chain", "draw")).shape
    (159, 2)
    """
    require_axes(data, "bayesian_gwr")
    require_gaussian(data, formula, family, exposure, "bayesian_gwr")
    check_choice("distance", distance, DISTANCES)
    plan = BayesianPlan(data, formula, priors, WeightOptions(distance, bandwidth))
    LocalRegression.assign_variables(plan.model)
    return plan


@with_presets
@factory
def dp_gwr(
    data: ArealData,
    formula: str,
    *,
    preset: str | None = None,
    weighted: bool = False,
    coefficients: str = "area",
    kernel: str = "squared_exponential",
    width: str = "random",
    knots: int = 9,
    distance: str = "auto",
    bandwidth: float | None = None,
    effort: float = 1.0,
    family: str = "gaussian",
    exposure: str | None = None,
    priors: Mapping[str, Prior] | None = None,
) -> Plan:
    """Regression whose coefficients cluster in space, by kernel stick-breaking.

    Each area s has a label z(s), and nearby areas tend to share one. By default::

        y(s) ~ N(x(s)' beta(s), sigma2)
        beta(s) ~ N(mu_k, Sigma_k),  where k = z(s)
        P(z(s) = k) = V_k l_k(s) prod_(j<k) (1 - V_j l_j(s))

    The kernel l_k is 1 at a random knot and falls away from it, on the map scaled to the unit
    square. The last cluster takes the probability that is left. Summarise the fit with
    `zoo.clusters`.

    Parameters
    ----------
    data : ArealData
        One row per area, from `zoo.load`, with outlines and with no time or group axis. Areas with
        no response are predicted.
    formula : str
        A continuous response and its covariates, as in `"y ~ x1 + x2"`. All the coefficients
        cluster together, the intercept included.
    preset : {"authors"}, optional
        `"authors"` is the authors' published program, with its priors: see the Notes. It sets
        `weighted`, `coefficients`, `kernel`, `width`, `knots`, `distance` and `bandwidth`, and
        refuses any other value of them.
    weighted : bool, default False
        False counts each observation once, with one variance, and has a valid leave-one-out
        comparison. True uses the likelihood of `bayesian_gwr`, with a variance for each area.
    coefficients : {"area", "cluster"}, default "area"
        `"area"` draws each area's coefficients around its cluster's mean. `"cluster"` gives every
        area that mean itself.
    kernel : {"squared_exponential", "uniform"}, default "squared_exponential"
        The shape of l_k, at an offset d from the knot on each axis: `exp(-d^2 / width)`, or a box
        of that width. Chains with the uniform kernel mix slowly.
    width : {"random", "fixed"}, default "random"
        `"random"` gives each knot its own width on each axis: IG(1.5, range^2 / 2) for the squared
        exponential kernel, and exponential with mean `range` for the uniform. `"fixed"` makes
        every width range^2 / 2, or `range`. The range is learned in both cases.
    knots : int, default 9
        The most clusters there can be, at least 2. `zoo.fit` warns if all are in use in over 5% of
        draws.
    distance : {"auto", "great_circle", "projected", "graph"}, default "auto"
        The distance in the weights, as in `bayesian_gwr`. It needs `weighted=True`.
    bandwidth : float, optional
        A fixed bandwidth for the weights, in the units of `distance`. It needs `weighted=True`.
        The default learns it.
    effort : float, default 1.0
        A positive factor on the sampler's work between draws: the number of sweeps, and of stages
        in the annealed label swap. It changes the mixing and the time, but not the posterior.
    family : {"gaussian"}, default "gaussian"
        Any other family is refused, with a formula for `zoo.models.additive` in which the same
        coefficients vary over the map. That model takes counts.
    exposure : str, optional
        Refused likewise, with the formula of a Poisson model.
    priors : dict, optional
        Priors by name. The step method needs each in the family shown, with numbers for the
        parameters named, as in `functools.partial(pm.Beta, alpha=1, beta=1)`.

        - `"stick"`, for each V: `pm.Beta` with `alpha` and `beta`. The default is Beta(1, 0.5).
        - `"range"`, on the unit square: `pm.Uniform` with `lower` and `upper`. The default is
          U(0.8, 3) for the squared exponential kernel with random widths, and else U(0, 3). The
          default misses parts of small clusters, such as towns. For those use U(0.1, 0.5):
          lowering only the floor seldom helps.
        - `"sigma2"`, on the scale of the data: `pm.InverseGamma` with `alpha` and `beta`. The
          default is IG(1, 0.01) on the standardised response.
        - `"bandwidth"`, where it is learned: `pm.Uniform` with `lower` and `upper`. The default is
          from 0 to 10 times the longest distance.

    Returns
    -------
    pymc.Model
        The model, for `zoo.fit`. Its posterior holds `beta` (area, coef), the fitted `mean`
        (area), the labels `cluster` (area), `n_clusters`, `range` and `sigma2`. If it is weighted,
        `sigma2` is by area and there is a `bandwidth`. A label's number means nothing from one
        draw to the next.

    Notes
    -----
    On standardised data, Sigma_k is inverse Wishart with mean 0.2^2 I, and mu_k is
    N(0, 25 Sigma_k). These two priors cannot be replaced.

    The paper's equations are `weighted=True, width="fixed"`. Under the priors above they leave one
    cluster on the paper's design. Its program, `preset="authors"`, finds several. It has 10
    clusters and p coefficients, on unstandardised data::

        y_j ~ N(x_j' beta_k, sd 1 / (psi_s w_j(s))),  for all areas s and j, where k = z(s)
        w_j(s) = exp(-distance(s, j) / bandwidth),  with the longest distance scaled to 10
        beta_k ~ N(mu_k, Sigma_k),  mu_k ~ N(centre, Sigma_k),  centre ~ N(0, I)
        Sigma_k ~ InverseWishart(p + 1, I)
        l_k(s) = exp(-|point_s - knot_k|^2 / (range^2 / 2)^2),  with points in radians

    Its `priors` are `"psi"`, a `pm.Gamma` with `alpha` and `beta` of 100; `"bandwidth"`, U(0, 50);
    `"stick"`, Beta(1, 1); and `"range"`, U(0, 5). Knots are U(0, 10) on each axis. The posterior
    also holds `psi`, and `sigma2` is 1 / psi^2. The prior of psi holds the noise near 1, so the
    clusters depend on the units of the response.

    `n_clusters` counts small stray clusters too, so it overstates the number of real ones.

    References
    ----------
    - Areed, Price, Thompson, Malseed and Mengersen. Spatial non-parametric Bayesian clustered
      coefficients. arXiv 2311.12349.
    - Reich and Fuentes (2007). A multivariate semiparametric Bayesian spatial modeling framework
      for hurricane surface wind fields. *Annals of Applied Statistics* 1.

    Examples
    --------
    >>> import arealzoo as zoo
    >>> georgia = zoo.datasets.load("georgia")
    >>> model = zoo.models.dp_gwr(georgia, "y ~ PctRural", knots=5)
    >>> [variable.name for variable in model.deterministics]
    ['n_clusters', 'sigma2', 'beta', 'mean']
    >>> model.named_vars_to_dims["beta"]
    ('area', 'coef')
    >>> program = zoo.models.dp_gwr(georgia, "y ~ PctRural", preset="authors")
    >>> program.named_vars_to_dims["psi"]
    ('area',)
    """
    require_axes(data, "dp_gwr")
    require_gaussian(data, formula, family, exposure, "dp_gwr")
    check_choice("coefficients", coefficients, ("cluster", "area"))
    check_choice("kernel", kernel, ("uniform", "squared_exponential"))
    check_choice("width", width, ("fixed", "random"))
    check_choice("distance", distance, DISTANCES)
    check_count("knots", knots, least=2)
    if not weighted and (bandwidth is not None or distance != "auto"):
        raise InputError(
            "distance and bandwidth shape the weighted likelihood. Pass weighted=True."
        )
    if not effort > 0:
        raise InputError(f"effort must be positive, not {effort!r}.")
    if preset is not None:
        check_choice("preset", preset, PRESETS)
        program = AuthorsPlan(data, formula, priors, n_clusters=knots, effort=effort)
        StickBreaking.assign_variables(program.model)
        return program
    plan = DirichletPlan(
        data,
        formula,
        priors,
        WeightOptions(distance, bandwidth) if weighted else None,
        n_clusters=knots,
        uniform_kernel=kernel == "uniform",
        random_width=width == "random",
        by_area=coefficients == "area",
        effort=effort,
    )
    StickBreaking.assign_variables(plan.model)
    return plan

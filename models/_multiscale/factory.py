"""The multiscale dynamic linear model of Ferreira, Bertolde and Holan."""

from collections.abc import Mapping, Sequence

from arealzoo.data_loaders._arguments import Column
from arealzoo.data_loaders._data import ArealData
from arealzoo.data_loaders._errors import InputError, check_choice
from arealzoo.data_loaders._requirements import require_axes
from arealzoo.models._factory import factory
from arealzoo.models._multiscale.marginal import Marginal
from arealzoo.models._multiscale.sampled_states import SampledStates
from arealzoo.models._plan import Plan
from arealzoo.models._priors import Prior
from arealzoo.models._response import read_response


@factory
def multiscale_dlm(
    data: ArealData,
    response: Column,
    *,
    levels: str | Sequence[str],
    drift: bool = False,
    method: str | None = None,
    variances: str = "empirical",
    priors: Mapping[str, Prior] | None = None,
) -> Plan:
    """A dynamic linear model for series that add up a hierarchy of areas.

    Means and variances add up from the areas to every level above them. Each top node's total is a
    random walk. So is the way in which each node's total splits among its children::

        y[i, t] ~ Normal(mean[i, t], sigma2[i])            for area i and period t

        mean[k, t] = mean[k, t-1] + Normal(0, xi[k] sigma2[k])       for a top node k

        mean[children of k, t] = nu[k] mean[k, t] + theta[k, t]      for any node k
        theta[k, t] = theta[k, t-1] + Normal(0, psi[k] Omega[k])

        nu[k] = v / sigma2[k],    Omega[k] = diag(v) - v v' / sigma2[k]

    Here `v` holds the variances of the children of `k`, and `xi` and `psi` are signal-to-noise
    ratios. An area's first mean is Normal(its first observation, 100 sigma2). Children sum to their
    parent in every draw and forecast.

    With `drift=True` each step also has a slope, which is itself a random walk::

        mean[k, t] = mean[k, t-1] + slope[k, t-1] + Normal(0, xi[k] sigma2[k])
        slope[k, t] = slope[k, t-1] + Normal(0, xi_slope[k] xi[k] sigma2[k])

    and likewise for `theta`, with `psi_slope`. An area's first and last means are then
    Normal(the straight line through its first and last observations, 10,000 sigma2).

    Parameters
    ----------
    data : ArealData
        A panel with at least two periods and no group axis. It needs no graph.
    response : str
        The column to model: a quantity that adds over areas, such as output. Missing values are
        imputed.
    levels : str or sequence of str
        The columns that nest the areas, from coarse to fine. Each label must have one parent. Every
        area needs a label in the first column; a blank in a later one skips that level.
    drift : bool, default False
        Whether every node is a local linear trend, whose forecasts continue its latest slope. It
        needs at least four periods. The paper's random walks, the default, have flat forecasts.
    method : {"ffbs", "nuts"}, optional
        "ffbs" is Gibbs sampling by `zoo.steps.MultiscaleFFBS`. "nuts" integrates the means out and
        draws them afterwards, and is an independent route to the same posterior. The default is
        "ffbs", or "nuts" if `variances="learn"`.
    variances : {"empirical", "pooled", "learn"}, default "empirical"
        "empirical" fixes each area's `sigma2` from a local-level fit to its own series, as in the
        paper. That is too small in short series. "pooled" avoids this by fitting the series
        together, and with `drift=True` both mean a pooled fit after detrending. "learn" samples
        the variances around the empirical values, and needs NUTS.
    priors : mapping of str to prior, optional
        Replacements for these defaults, such as `partial(pm.InverseGamma, alpha=2, beta=1)`. FFBS
        takes only inverse-gamma priors, given by `alpha` and `beta`.

        - `"xi"`: InverseGamma(1, 0.1).
        - `"psi"`: InverseGamma(1, 0.1).
        - `"xi_slope"` and `"psi_slope"`, if `drift=True`: InverseGamma(1, 0.1).
        - `"sigma2"`, if `variances="learn"`: LogNormal(log of the empirical value, 1.5).

    Returns
    -------
    pymc.Model
        The model, for `zoo.fit`. Its posterior holds:

        - `mean` (area, time), and `mean_<level>` (`<level>`, time) for each level;
        - `xi` (`top_<level>`), by label of the first level;
        - `psi` (node), for each node with two or more children;
        - with `drift=True`, `xi_slope` and `psi_slope` likewise, and `slope` and `slope_<level>`:
          the expected step from each period to the next;
        - `sigma2` (leaf), if `variances="learn"`, for each area whose series varies;
        - `gap_scaled` (missing_area), under NUTS, the sampler's coordinates of any missing values.

    Warns
    -----
    DataNote
        Without `drift`, if the series have a trend, or if the empirical variances are too small.

    Notes
    -----
    A constant series is taken as known, and is not scored; with drift, so is an exact straight
    line. An area with fewer than three values, or four with drift, takes its variance from its
    siblings. Means are Gaussian, so they can be negative.

    References
    ----------
    - Ferreira, Bertolde and Holan. Analysis of economic data with multiscale spatio-temporal models
      (slides).
    - Ferreira, Holan and Bertolde (2011). Dynamic multiscale spatiotemporal models for Gaussian
      areal data. Journal of the Royal Statistical Society B 73.

    Examples
    --------
    >>> import arealzoo as zoo
    >>> data = zoo.datasets.load("us_income").select(time=slice(2000, None))
    >>> model = zoo.models.multiscale_dlm(data, "y", levels=["division"], drift=True)
    >>> fit = zoo.fit(model, seed=1)
    >>> fit.posterior["mean_division"].dims
    ('chain', 'draw', 'division', 'time')
    >>> zoo.forecast(fit, 3)["mean_division"].shape[2:]
    (9, 3)
    """
    require_axes(data, "multiscale_dlm", needs="time")
    check_choice("method", method, (None, "ffbs", "nuts"))
    check_choice("variances", variances, ("empirical", "pooled", "learn"))
    learn_variances = variances == "learn"
    if learn_variances and method == "ffbs":
        raise InputError(
            "The FFBS step needs fixed leaf variances. Use method='nuts' to learn them."
        )
    observed = read_response(data, response)
    route = Marginal if method == "nuts" or learn_variances else SampledStates
    return route(observed, levels, priors, drift=drift, variances=variances)

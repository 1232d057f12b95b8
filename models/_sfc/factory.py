"""Spatial functional clustering (SFC): the public function."""

from collections.abc import Mapping, Sequence

import numpy as np

from arealzoo.data_loaders._arguments import Column
from arealzoo.data_loaders._data import ArealData
from arealzoo.data_loaders._errors import InputError, check_choice, check_count
from arealzoo.data_loaders._requirements import require_axes
from arealzoo.models._factory import factory
from arealzoo.models._plan import Plan
from arealzoo.models._priors import Prior
from arealzoo.models._response import read_response
from arealzoo.models._sfc.inputs import cluster_map
from arealzoo.models._sfc.plan import FunctionalClusteringPlan


@factory
def sfc(
    data: ArealData,
    response: Column,
    *,
    covariates: str | Sequence[str] = (),
    distance: str = "graph",
    min_size: int = 1,
    max_clusters: int | None = None,
    start: int | Sequence[int] | None = None,
    effort: float = 1.0,
    priors: Mapping[str, Prior] | None = None,
) -> Plan:
    """Spatial functional clustering: find groups of nearby areas that share a curve over time.

    Each area joins the nearest of d ordered centres, and a tie goes to the earlier one. For area
    i in cluster r, period t, and covariates x of which the first is 1::

        y_it ~ N(sum_k x_ikt beta_rk(t), sigma2)
        beta_rk(t) = sum_j w_rkj haar_j(t)
        w_rkj ~ N(0, sigma2 lam) with probability p, and else 0
        P(d | penalty) proportional to (1 - penalty)^(d - 1),  penalty ~ Uniform(0, 1)

    `lam` and `p` vary by cluster, covariate and level of the Haar basis. Given d, the centres are
    uniform over the areas. `zoo.fit` samples the model with `zoo.steps.ReversibleJump`.

    Parameters
    ----------
    data : ArealData
        A panel with at least two periods and no group axis. Periods count as equally spaced.
    response : str
        The column of the continuous response. It may have gaps.
    covariates : str or sequence of str, default ()
        Columns that each get a coefficient curve in every cluster, beside the intercept's.
    distance : {"graph", "euclidean"}, default "graph"
        How near a centre is: the number of borders crossed, or the distance between centroids,
        which needs outlines. With "graph", each component of the map has clusters of its own.
    min_size : int, default 1
        The fewest areas that a cluster may have.
    max_clusters : int, optional
        The most clusters that there may be; the default is 50. It is lowered to the most that the
        number of areas and `min_size` allow.
    start : int or sequence of int, optional
        The number of clusters from which each chain starts; a short list is repeated. The default
        spreads the chains evenly from 1 to 80% of `max_clusters`.
    effort : float, default 1.0
        A positive factor on the number of moves that the tempered chains make between draws,
        and on the time for which `zoo.fit` goes on while its chains disagree. Raise it if they
        still do.
    priors : dict, optional
        Priors by name. Each must be of the family below, with plain numbers for `alpha` and
        `beta`, such as `partial(pm.Beta, alpha=1, beta=1)`.

        - `"sigma2"`: inverse gamma, by default with alpha 2 and beta 0.01.
        - `"lam"`: inverse gamma. The default is fitted, for each covariate and level, to a pilot
          run with one cluster, in which the prior has alpha 2 and beta 5.
        - `"p"`: beta. The default is fitted to the same run, in which the prior is Beta(1, 1).

    Returns
    -------
    pymc.Model
        Its variables are `n_clusters`, `penalty`, `sigma2`, `cluster` (area), `curve`
        (area, time), the observed `y` and, with covariates, `beta` (area, coef, time). With one
        slot for each possible cluster, it also has `centres` (slot; -1 where unused), `lam`
        (slot, coef, level), and `included` and `wavelet` (slot, coef, term), whose product is w.
        `p` is integrated out.

    Notes
    -----
    The labels of clusters mean nothing across draws: summarise a fit with `zoo.clusters`.

    Lists of centres that break `min_size`, or leave a component of the map without a centre, have
    prior probability 0, which tilts the prior of d. Any number of periods works, through an
    unbalanced Haar basis. Gaps and covariates make sampling slower. The model has no forecasts.

    References
    ----------
    Bhattacharjee, De Castro, Maiti and Zhang (2014). Spatio-temporal modeling and spatial
    clustering of curves: a Bayesian approach applied to Portuguese regional fertility rates. Joint
    Statistical Meetings, Boston. Section 4.2 and the appendices.

    Examples
    --------
    >>> import arealzoo as zoo
    >>> data = zoo.datasets.load("us_income").select(time=slice(2002, None))
    >>> model = zoo.models.sfc(data, "y", min_size=2, max_clusters=10)
    >>> [variable.name for variable in model.deterministics]
    ['n_clusters', 'cluster', 'curve']
    >>> len(model.coords["slot"]), len(model.coords["level"])
    (10, 4)
    """
    require_axes(data, "sfc", needs="time")
    check_choice("distance", distance, ("graph", "euclidean"))
    check_count("min_size", min_size)
    possible = len(data.areas) // min_size
    if max_clusters is None:
        max_clusters = min(possible, 50)
    check_count("max_clusters", max_clusters)
    max_clusters = min(max_clusters, possible)
    start_counts = [] if start is None else np.atleast_1d(start).tolist()
    if not effort > 0 or not all(1 <= count <= max_clusters for count in start_counts):
        raise InputError(
            f"effort must be positive and start from 1 to {max_clusters}; got {effort} and {start}."
        )
    return FunctionalClusteringPlan(
        read_response(data, response),
        priors,
        covariates=[covariates] if isinstance(covariates, str) else covariates,
        areas=cluster_map(data, distance, min_size, max_clusters),
        start_counts=start_counts,
        effort=effort,
    )

"""Summaries of a clustering model (`sfc`, `dp_gwr`). None depends on how draws label clusters.

Where a function takes `partition`, it is a Series of labels by area; the default is Dahl's.
"""

from collections.abc import Callable, Hashable, Iterator

import numpy as np
import pandas as pd
import xarray as xr
from libpysal.graph import Graph

from arealzoo import _arviz
from arealzoo._results.cluster_labels import UNMATCHED, LabelDraws, Partition, central_partition
from arealzoo._results.fitted import Fitted
from arealzoo._results.rand_index import adjusted_rand, rand
from arealzoo._results.summaries import interval
from arealzoo.data_loaders._arguments import checked
from arealzoo.data_loaders._errors import check_choice, check_probability, note
from arealzoo.data_loaders._maps.graph import from_matrix
from arealzoo.models.kernels import partitions

__all__ = [
    "adjusted_rand",
    "coclustering",
    "coefficients",
    "count",
    "curves",
    "disagreement",
    "membership",
    "partition",
    "rand",
    "variation_rates",
    "weights",
]

_ESTIMATORS = {
    "dahl": LabelDraws.dahl,
    "agglomerative": LabelDraws.agglomerative,
    "mode": LabelDraws.modal,
}


@checked
def count(idata: _arviz.Result) -> pd.Series:
    """The posterior probability of each number of clusters.

    Parameters
    ----------
    idata : DataTree or InferenceData
        A fit of a clustering model: `sfc` or `dp_gwr`.

    Returns
    -------
    Series
        `probability`, by `n_clusters` in rising order. Only clusters that hold an area count.

    Examples
    --------
    >>> import arealzoo as zoo
    >>> data = zoo.simulate.lattice(2, 3, periods=4)
    >>> data = data.assign(y=lambda t: 10 + 3 * t.time * (t.area < 3) + 0.3 * t.x)
    >>> fit = zoo.fit(zoo.models.sfc(data, "y"), seed=1)
    >>> round(float(zoo.clusters.count(fit).sum()), 6)
    1.0
    """
    return LabelDraws(idata).count_probabilities().rename("probability").rename_axis("n_clusters")


@checked
def coclustering(idata: _arviz.Result) -> pd.DataFrame:
    """The probability that each pair of areas shares a cluster.

    Parameters
    ----------
    idata : DataTree or InferenceData
        A fit of a clustering model: `sfc` or `dp_gwr`.

    Returns
    -------
    DataFrame
        Areas by areas, symmetric and with 1 on the diagonal: the posterior similarity matrix.

    Examples
    --------
    >>> import arealzoo as zoo
    >>> data = zoo.simulate.lattice(2, 3, periods=4)
    >>> data = data.assign(y=lambda t: 10 + 3 * t.time * (t.area < 3) + 0.3 * t.x)
    >>> fit = zoo.fit(zoo.models.sfc(data, "y"), seed=1)
    >>> zoo.clusters.coclustering(fit).shape
    (6, 6)
    """
    draws = LabelDraws(idata)
    return pd.DataFrame(draws.coclustering(), draws.areas, draws.areas)


@checked
def disagreement(idata: _arviz.Result) -> float:
    """The widest gap between two chains in a co-clustering probability.

    Labels have no R-hat, so this stands in for it. It is a maximum over all pairs of areas, and on
    a large map chance alone can take it past 0.1. So `zoo.fit` warns if it is both over 0.1 and
    more than Monte Carlo error explains, or if a probability's Monte Carlo standard error is itself
    over 0.035.

    Parameters
    ----------
    idata : DataTree or InferenceData
        A fit of a clustering model: `sfc` or `dp_gwr`.

    Returns
    -------
    float
        From 0, where the chains agree or there is only one, to 1.

    Examples
    --------
    >>> import arealzoo as zoo
    >>> data = zoo.simulate.lattice(2, 3, periods=4)
    >>> data = data.assign(y=lambda t: 10 + 3 * t.time * (t.area < 3) + 0.3 * t.x)
    >>> fit = zoo.fit(zoo.models.sfc(data, "y"), seed=1)
    >>> 0 <= zoo.clusters.disagreement(fit) <= 1
    True
    """
    return partitions.disagreement(LabelDraws(idata).by_chain)


@checked
def weights(idata: _arviz.Result) -> Graph:
    """The co-clustering probabilities as an estimated weights matrix W.

    Another model can take it as its map: `zoo.models.stm(data.with_graph(weights(fit)), "y")`.

    Parameters
    ----------
    idata : DataTree or InferenceData
        A fit of a clustering model: `sfc` or `dp_gwr`.

    Returns
    -------
    libpysal.graph.Graph
        The weight between two different areas is the probability that they share a cluster.

    Examples
    --------
    >>> import arealzoo as zoo
    >>> data = zoo.simulate.lattice(2, 3, periods=4)
    >>> data = data.assign(y=lambda t: 10 + 3 * t.time * (t.area < 3) + 0.3 * t.x)
    >>> fit = zoo.fit(zoo.models.sfc(data, "y"), seed=1)
    >>> zoo.clusters.weights(fit).n
    6
    """
    together = coclustering(idata)
    return from_matrix(together.to_numpy() - np.eye(len(together)), together.index).to_graph()


@checked
def partition(idata: _arviz.Result, method: str = "dahl") -> pd.Series:
    """One central partition, to stand for the posterior.

    Parameters
    ----------
    idata : DataTree or InferenceData
        A fit of a clustering model: `sfc` or `dp_gwr`.
    method : {"dahl", "agglomerative", "mode"}, default "dahl"
        "dahl" is the draw nearest the co-clustering matrix in squared error. "agglomerative" cuts
        an average-linkage tree of that matrix at the most probable count. "mode" gives each area
        its most frequent cluster, once every draw has been matched to Dahl's.

    Returns
    -------
    Series
        Each area's `cluster`, numbered from 1 in the order of the areas.

    References
    ----------
    Dahl (2006). Model-based clustering for expression data via a Dirichlet process mixture model.
    In Bayesian Inference for Gene Expression and Proteomics. Cambridge University Press.

    Examples
    --------
    >>> import arealzoo as zoo
    >>> data = zoo.simulate.lattice(2, 3, periods=4)
    >>> data = data.assign(y=lambda t: 10 + 3 * t.time * (t.area < 3) + 0.3 * t.x)
    >>> fit = zoo.fit(zoo.models.sfc(data, "y"), seed=1)
    >>> labels = zoo.clusters.partition(fit)
    >>> len(labels), int(labels.iloc[0])
    (6, 1)
    """
    check_choice("method", method, _ESTIMATORS)
    draws = LabelDraws(idata)
    return draws.numbered(_ESTIMATORS[method](draws))


@checked
def membership(idata: _arviz.Result, partition: Partition | None = None) -> pd.DataFrame:
    """Each area's probability of each central cluster, and of some "other" one.

    Each draw's clusters are paired one to one with the central ones, so that they overlap most.

    Parameters
    ----------
    idata : DataTree or InferenceData
        A fit of a clustering model: `sfc` or `dp_gwr`.
    partition : Series, DataArray or list, optional
        A cluster label for each area, matched by id or, for a list, by position. The default is
        Dahl's, from `zoo.clusters.partition`.

    Returns
    -------
    DataFrame
        A row for each area, which sums to 1. There is a column for each central cluster, and
        "other" for clusters that found no partner.

    Examples
    --------
    >>> import arealzoo as zoo
    >>> data = zoo.simulate.lattice(2, 3, periods=4)
    >>> data = data.assign(y=lambda t: 10 + 3 * t.time * (t.area < 3) + 0.3 * t.x)
    >>> fit = zoo.fit(zoo.models.sfc(data, "y"), seed=1)
    >>> list(zoo.clusters.membership(fit, [1, 1, 1, 2, 2, 2]).columns)
    [1, 2, 'other']
    """
    central = central_partition(idata, partition)
    codes, names = pd.factorize(central, sort=True)
    matched = LabelDraws(idata).matched_to(codes)
    columns = [*enumerate(names), (UNMATCHED, "other")]
    return pd.DataFrame({name: (matched == code).mean(0) for code, name in columns}, central.index)


def _draws_by_cluster(
    idata: _arviz.Result, variable: str, given: Partition | None
) -> Iterator[tuple[Hashable, xr.DataArray]]:
    """Each central cluster's label, with a variable's draws in its areas: (sample, area, ...)."""
    values = Fitted(idata).variable(variable)
    central = central_partition(idata, given)
    for name, members in central.groupby(central):
        draws = values.sel(area=members.index).stack(sample=("chain", "draw"))
        yield name, draws.transpose("sample", ...)


@checked
def curves(
    idata: _arviz.Result,
    partition: Partition | None = None,
    *,
    transform: Callable[[np.ndarray], np.ndarray] | None = None,
    prob: float = 0.95,
) -> pd.DataFrame:
    """Each central cluster's curve, with a band over the draws of all its areas.

    Parameters
    ----------
    idata : DataTree or InferenceData
        A fit of `sfc`.
    partition : Series, DataArray or list, optional
        A cluster label for each area, matched by id or, for a list, by position. The default is
        Dahl's, from `zoo.clusters.partition`.
    transform : callable, optional
        Applied to the array of draws first, as `zoo.inverse_freeman_tukey` is to get rates.
    prob : float, default 0.95
        The probability of the equal-tailed band in each period.

    Returns
    -------
    DataFrame
        A row for each `cluster` and `time`, with `mean`, `lower` and `upper`.

    Examples
    --------
    >>> import arealzoo as zoo
    >>> data = zoo.simulate.lattice(2, 3, periods=4)
    >>> data = data.assign(y=lambda t: 10 + 3 * t.time * (t.area < 3) + 0.3 * t.x)
    >>> fit = zoo.fit(zoo.models.sfc(data, "y"), seed=1)
    >>> table = zoo.clusters.curves(fit, [1, 1, 1, 2, 2, 2])
    >>> list(table.columns), len(table)
    (['cluster', 'time', 'mean', 'lower', 'upper'], 8)
    """
    tables = []
    for name, draws in _draws_by_cluster(idata, "curve", partition):
        pooled = draws.values.reshape(-1, draws.sizes["time"])  # (draws x areas, periods)
        mean, lower, upper = interval(transform(pooled) if transform else pooled, prob)
        keys = {"cluster": name, "time": draws.time}
        tables.append(pd.DataFrame({**keys, "mean": mean, "lower": lower, "upper": upper}))
    return pd.concat(tables, ignore_index=True)


@checked
def variation_rates(
    idata: _arviz.Result,
    partition: Partition | None = None,
    *,
    transform: Callable[[np.ndarray], np.ndarray] | None = None,
    prob: float = 0.95,
) -> pd.DataFrame:
    """The percentage change of each central cluster's curve from the first period to the last.

    In each draw, with the curve averaged over the cluster's areas::

        variation rate = 100 (curve in the last period / curve in the first period - 1)

    Parameters
    ----------
    idata : DataTree or InferenceData
        A fit of `sfc`.
    partition : Series, DataArray or list, optional
        A cluster label for each area, matched by id or, for a list, by position. The default is
        Dahl's, from `zoo.clusters.partition`.
    transform : callable, optional
        Applied to the array of draws first, as `zoo.inverse_freeman_tukey` is to get rates.
    prob : float, default 0.95
        The probability of the equal-tailed interval.

    Returns
    -------
    DataFrame
        A row for each `cluster`, with `mean`, `lower` and `upper`, in percent. They are NaN, with a
        note, for a cluster that starts at 0 in any draw.

    Examples
    --------
    >>> import arealzoo as zoo
    >>> data = zoo.simulate.lattice(2, 3, periods=4)
    >>> data = data.assign(y=lambda t: 10 + 3 * t.time * (t.area < 3) + 0.3 * t.x)
    >>> fit = zoo.fit(zoo.models.sfc(data, "y"), seed=1)
    >>> rates = zoo.clusters.variation_rates(fit, [1, 1, 1, 2, 2, 2])
    >>> rates.index.tolist(), list(rates.columns)
    ([1, 2], ['mean', 'lower', 'upper'])
    """
    rates = {}
    for name, draws in _draws_by_cluster(idata, "curve", partition):
        values = transform(draws.values) if transform else draws.values  # (draws, areas, periods)
        first, last = values.mean(1).T[[0, -1]]
        if (first == 0).any():
            note(f"Cluster {name!r} starts at 0 in some draws, so it has no variation rate.")
            first = np.full_like(first, np.nan)
        rates[name] = list(interval(100 * (last / first - 1), prob))
    return pd.DataFrame(rates, ["mean", "lower", "upper"]).T.rename_axis("cluster")


@checked
def coefficients(
    idata: _arviz.Result, partition: Partition | None = None, *, prob: float = 0.95
) -> pd.DataFrame:
    """The average coefficients of each central cluster's areas, with highest density intervals.

    Parameters
    ----------
    idata : DataTree or InferenceData
        A fit of `dp_gwr`, or of `sfc` with covariates.
    partition : Series, DataArray or list, optional
        A cluster label for each area, matched by id or, for a list, by position. The default is
        Dahl's, from `zoo.clusters.partition`.
    prob : float, default 0.95
        The probability of the interval.

    Returns
    -------
    DataFrame
        Indexed by `cluster` and `coef`, and for `sfc` by `time` too. It has the `mean`, `lower` and
        `upper` of the average of `beta` over the cluster's areas, and their number, `size`.

    Examples
    --------
    >>> import arealzoo as zoo
    >>> data = zoo.simulate.lattice(4, 4)
    >>> data = data.assign(y=lambda t: 5 + 2 * t.x * (t.area < 8) + 0.02 * t.expected)
    >>> fit = zoo.fit(zoo.models.dp_gwr(data, "y ~ x", knots=4, effort=0.3), seed=1)
    >>> table = zoo.clusters.coefficients(fit)
    >>> list(table.index.names), list(table.columns)
    (['cluster', 'coef'], ['mean', 'lower', 'upper', 'size'])
    """
    check_probability("prob", prob)
    tables = []
    for name, draws in _draws_by_cluster(idata, "beta", partition):
        average = draws.mean("area")  # (sample, coef, ...)
        lower, upper = _arviz.hdi(average.values, prob)
        table = average.mean("sample").to_dataframe("mean").reset_index()
        table = table.assign(lower=lower.ravel(), upper=upper.ravel())
        tables.append(table.assign(cluster=name, size=draws.sizes["area"]))
    return pd.concat(tables).set_index(["cluster", *average.dims[1:]])

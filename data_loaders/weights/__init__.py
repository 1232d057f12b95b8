"""Neighbour graphs and distances, from polygons, points, matrices and files.

Every builder returns a libpysal `Graph` labelled by area id, which `zoo.load` takes as `graph=`
and `ArealData.with_graph` puts in place of the data's own.

>>> import arealzoo as zoo
>>> data = zoo.datasets.load("columbus")
>>> nearest = data.with_graph(zoo.weights.knn(data, k=4))
"""

from arealzoo.data_loaders.weights._contiguity import bishop, join_islands, linear, queen, rook
from arealzoo.data_loaders.weights._distance import (
    distance_band,
    distances,
    great_circle_distance,
    kernel,
    knn,
)
from arealzoo.data_loaders.weights._graph import (
    Summary,
    graph_distance,
    higher_order,
    row_standardise,
    summary,
    symmetrise,
)
from arealzoo.data_loaders.weights._sources import from_matrix, read

__all__ = [
    "Summary",
    "bishop",
    "distance_band",
    "distances",
    "from_matrix",
    "graph_distance",
    "great_circle_distance",
    "higher_order",
    "join_islands",
    "kernel",
    "knn",
    "linear",
    "queen",
    "read",
    "rook",
    "row_standardise",
    "summary",
    "symmetrise",
]

"""Partitions of a map by nearest centre.

Centres are ordered, and a tie goes to the earlier one. Given their number, every ordered list of
distinct areas is equally likely (Knorr-Held and Raßer, 2000, Biometrics 56).
"""

from typing import NamedTuple

import numpy as np

from arealzoo.models.kernels.compiling import compiled, compiler

# For the hot loops. Such code cannot allocate arrays.
without_refcounts = compiler(_nrt=False)
inlined = compiler(_nrt=False, forceinline=True, no_cpython_wrapper=True)


class Map(NamedTuple):
    """The areas, and the prior of their partition."""

    distance: np.ndarray  # (areas, areas); infinite between components
    neighbour_starts: np.ndarray  # (areas + 1,): where each area's run of `neighbours` starts
    neighbours: np.ndarray  # the areas to which a centre may shift
    hash_keys: np.ndarray  # (areas,): random 63-bit integers
    log_count_prior: np.ndarray  # (max_clusters + 1,): of 0, 1, 2, ... clusters
    min_size: int


class Partition(NamedTuple):
    """Buffers for one partition. Of the arrays by cluster, only the first `count` entries hold."""

    centres: np.ndarray  # by cluster
    labels: np.ndarray  # by area: its cluster
    nearest: np.ndarray  # by area: the distance to its centre
    hashes: np.ndarray  # by cluster: the XOR of its members' keys, which identifies the set
    sizes: np.ndarray  # by cluster


@compiled
def empty_partition(areas: Map) -> Partition:
    n_areas = len(areas.hash_keys)
    by_cluster = np.zeros(len(areas.log_count_prior), np.int64)
    return Partition(
        centres=by_cluster,
        labels=np.zeros(n_areas, np.int32),
        nearest=np.zeros(n_areas, np.float32),
        hashes=by_cluster.copy(),
        sizes=by_cluster.copy(),
    )


@without_refcounts
def assign(areas: Map, partition: Partition, count: int) -> bool:
    """Fill in the partition from its first `count` centres. False where the prior forbids it."""
    distance, labels, nearest = areas.distance, partition.labels, partition.nearest
    for area in range(len(labels)):
        nearest[area] = np.inf
        labels[area] = -1
    for cluster in range(count):
        partition.hashes[cluster] = 0
        partition.sizes[cluster] = 0
        from_centre = distance[partition.centres[cluster]]
        for area in range(len(labels)):  # without a branch, so that it is vectorised
            closer = from_centre[area] < nearest[area]
            labels[area] = np.int32(cluster) if closer else labels[area]
            nearest[area] = from_centre[area] if closer else nearest[area]
    for area in range(len(labels)):
        if labels[area] < 0:  # its component of the map has no centre
            return False
        partition.hashes[labels[area]] ^= areas.hash_keys[area]
        partition.sizes[labels[area]] += 1
    for cluster in range(count):
        if partition.sizes[cluster] < areas.min_size:
            return False
    return True

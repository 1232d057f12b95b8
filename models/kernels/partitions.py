"""Summaries of sampled partitions that no relabelling changes."""

import numpy as np

from arealzoo.models.kernels.compiling import compiled

DISAGREEMENT = 0.1


@compiled
def _together(labels: np.ndarray) -> np.ndarray:
    counts = np.zeros((labels.shape[1], labels.shape[1]), np.int32)
    for row in labels:
        for i in range(len(row)):
            for j in range(len(row)):
                counts[i, j] += row[i] == row[j]
    return counts


def coclustering(labels: np.ndarray) -> np.ndarray:
    """The share of draws in which each pair of areas has one label."""
    rows = np.ascontiguousarray(labels.reshape(-1, labels.shape[-1]), dtype=np.int32)
    return _together(rows) / len(rows)


def disagreement(labels: np.ndarray) -> float:
    """The widest gap between two chains in any co-clustering probability."""
    return float(np.ptp([coclustering(chain) for chain in labels], axis=0).max())


def cautions(labels: np.ndarray | None) -> list[str]:
    if labels is None or (gap := disagreement(labels)) <= DISAGREEMENT:
        return []
    return [
        f"The chains disagree about the clusters: a co-clustering probability differs by {gap:.2f} "
        f"between them (above {DISAGREEMENT}). Run them longer, with thin=, before using it."
    ]


@compiled
def dahl_losses(labels: np.ndarray, together: np.ndarray) -> np.ndarray:
    """Each draw's squared distance from the co-clustering matrix, up to a constant."""
    losses = np.zeros(len(labels))
    for draw, row in enumerate(labels):
        for i in range(len(row)):
            for j in range(i):
                losses[draw] += (row[i] == row[j]) * (1 - 2 * together[i, j])
    return losses


def in_order_of_appearance(labels: np.ndarray) -> np.ndarray:
    """One spelling for each partition."""
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse]

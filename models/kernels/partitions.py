"""Summaries of sampled partitions that no relabelling of the clusters changes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from arealzoo.models.kernels.compiling import compiled

DISAGREEMENT = 0.1  # chains may always differ by this much in a co-clustering probability
# 400 effective draws leave a standard error of 0.025 in a probability of a half. The largest of
# many estimates of that error comes out near this.
MAX_ERROR = 0.035

_BATCHES = 10  # of consecutive draws, in each chain
_SHUFFLES, _LEVEL = 500, 0.99
_TESTED_PAIRS = 20_000  # about the most; that is every pair of up to 141 areas
_BLOCK = 16  # areas whose pairs are counted together, which keeps the counts in the CPU's cache


@compiled
def _count_joined(labels: np.ndarray, edges: np.ndarray, first: int, counts: np.ndarray) -> None:
    """Add to counts[b, i, j] the draws from edges[b] up to edges[b + 1] that join areas first + i
    and j. `labels` is (draws, areas)."""
    for batch in range(len(edges) - 1):
        for i in range(counts.shape[1]):
            row = counts[batch, i]
            for draw in range(edges[batch], edges[batch + 1]):
                partition = labels[draw]
                own = partition[first + i]
                for j in range(len(row)):
                    row[j] += partition[j] == own


def _counts_by_area(labels: np.ndarray, edges: np.ndarray) -> Iterator[np.ndarray]:
    """For each area in turn, how many draws of each batch join it to each area up to itself:
    (batches, area + 1). `labels` is (..., areas), and `edges` cut its draws into batches."""
    n_areas = labels.shape[-1]
    flat = np.ascontiguousarray(labels.reshape(-1, n_areas), dtype=np.int16)
    for first in range(0, n_areas, _BLOCK):
        end = min(first + _BLOCK, n_areas)
        counts = np.zeros((len(edges) - 1, end - first, end), np.int32)
        _count_joined(flat, edges, first, counts)
        for area in range(first, end):
            yield counts[:, area - first, : area + 1]


def coclustering(labels: np.ndarray) -> np.ndarray:
    """From labels (..., areas), the share of draws that join each pair: (areas, areas)."""
    n_areas = labels.shape[-1]
    n_draws = labels.size // n_areas
    together = np.empty((n_areas, n_areas))
    for area, (counts,) in enumerate(_counts_by_area(labels, np.array([0, n_draws]))):
        together[area, : area + 1] = together[: area + 1, area] = counts / n_draws
    return together


def disagreement(labels: np.ndarray) -> float:
    """From labels (chains, draws, areas), the widest gap between two chains in any co-clustering
    probability. `agreement` judges it."""
    n_chains, n_draws = labels.shape[:2]
    by_area = _counts_by_area(labels, n_draws * np.arange(n_chains + 1))
    return float(max(np.ptp(counts, axis=0).max() for counts in by_area) / n_draws)


class Agreement(NamedTuple):
    """How far chains agree on the co-clustering probabilities. It stands in for R-hat and the
    effective sample size, which mean nothing for labels."""

    gap: float  # the widest between two chains, as from `disagreement`
    beyond_chance: bool  # whether a gap is over DISAGREEMENT, and more than Monte Carlo error
    error: float  # the largest Monte Carlo standard error of a probability, with the chains pooled

    @property
    def mixed(self) -> bool:
        return not self.beyond_chance and self.error <= MAX_ERROR


def _widest_gap(by_batch: np.ndarray, n_chains: int) -> float:
    """From probabilities (batches, pairs), where the batches of each chain come together."""
    by_chain = by_batch.reshape(n_chains, -1, by_batch.shape[1]).mean(axis=1)
    return float(np.ptp(by_chain, axis=0).max())


def _is_beyond_chance(by_batch: np.ndarray, n_chains: int) -> bool:
    """Whether the widest gap is over DISAGREEMENT, and wider than when the batches are dealt to the
    chains at random. `by_batch` is as in `_widest_gap`."""
    gap = _widest_gap(by_batch, n_chains)
    if gap <= DISAGREEMENT:
        return False
    rng = np.random.default_rng(0)  # so that the same draws always get the same verdict
    shuffled = [_widest_gap(rng.permutation(by_batch), n_chains) for _ in range(_SHUFFLES)]
    return bool(gap > np.quantile(shuffled, _LEVEL) + 1e-6)  # rounding must not break a tie


def agreement(labels: np.ndarray) -> Agreement:
    """Judge labels (chains, draws, areas) against their Monte Carlo error.

    Each chain is cut into batches of consecutive draws. If the chains have mixed, the batches are
    nearly independent and alike, so it does not matter which chain a batch came from. That gives a
    permutation test of the widest gap. Whole batches move, which allows for autocorrelation, and
    all pairs move together, which allows for taking the maximum over them (Westfall and Young,
    1993, Resampling-Based Multiple Testing).

    Slow chains could pass that test by having a large error, so the error is bounded too. It is
    estimated by batch means.

    On a large map the test takes each area's pairs that vary most between batches. That choice
    ignores which chain a batch came from, so the test keeps its level.
    """
    n_chains, n_draws, n_areas = labels.shape
    per_chain = min(_BATCHES, n_draws)
    edges = np.arange(n_chains * per_chain + 1) * n_draws // per_chain
    lengths = np.diff(edges).astype(np.float32)[:, None]
    n_partners = max(1, _TESTED_PAIRS // n_areas)
    gap, largest_variance, tested = 0.0, 0.0, []
    for counts in _counts_by_area(labels, edges):
        by_chain = counts.reshape(n_chains, per_chain, -1).sum(axis=1, dtype=np.int32)
        gap = max(gap, float(np.ptp(by_chain, axis=0).max() / n_draws))
        by_batch = counts.astype(np.float32) / lengths
        variances = by_batch.var(axis=0)
        largest_variance = max(largest_variance, float(variances.max()))
        tested.append(by_batch[:, np.argsort(variances)[-n_partners:]])
    return Agreement(
        gap=gap,
        beyond_chance=gap > DISAGREEMENT
        and _is_beyond_chance(np.ascontiguousarray(np.hstack(tested)), n_chains),
        error=(largest_variance / max(len(lengths) - 1, 1)) ** 0.5,
    )


def cautions(labels: np.ndarray | None) -> list[str]:
    """A warning if the chains have not mixed. `labels` is None where a fit did not keep them."""
    if labels is None or (found := agreement(labels)).mixed:
        return []
    disagree = (
        "The chains disagree about the clusters: a co-clustering probability differs by "
        f"{found.gap:.2f} between them"
    )
    error = f"a Monte Carlo standard error of {found.error:.3f} (above {MAX_ERROR})"
    if found.beyond_chance:
        finding = f"{disagree}, which is more than Monte Carlo error explains."
    elif found.gap > DISAGREEMENT:
        finding = f"{disagree}. They are too slow or too short to settle it, with {error}."
    else:
        finding = (
            f"The draws of the clusters are few or slow: a co-clustering probability has {error}."
        )
    return [f"{finding} Run the chains longer, with draws= or thin=, before using the clusters."]


@compiled
def dahl_losses(labels: np.ndarray, together: np.ndarray) -> np.ndarray:
    """Each draw's squared distance from the co-clustering matrix, up to a constant: (draws,).

    `labels` is (draws, areas), and `together` is their `coclustering`. For an indicator d that a
    pair is joined, (d - p)^2 = d (1 - 2 p) + p^2, and the last term is the same in every draw. The
    draw with the least loss is the least-squares clustering of Dahl (2006, in Bayesian Inference
    for Gene Expression and Proteomics).
    """
    losses = np.zeros(len(labels))
    for draw, partition in enumerate(labels):
        for i in range(len(partition)):
            for j in range(i):
                losses[draw] += (partition[i] == partition[j]) * (1 - 2 * together[i, j])
    return losses


def in_order_of_appearance(labels: np.ndarray) -> np.ndarray:
    """Renumber labels (areas,) from 0 as they first appear, so equal partitions look equal."""
    _, first_area, cluster_of_area = np.unique(labels, return_index=True, return_inverse=True)
    rank = np.argsort(np.argsort(first_area))
    return rank[cluster_of_area]

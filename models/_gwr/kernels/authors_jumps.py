"""Metropolis-Hastings moves between the modes of the authors' program.

Each location sees every observation, so the likelihood is sharp, and Gibbs draws almost never open
or close a cluster. These moves propose a partition, with an order, sticks and coefficients that
suit it. Each part comes with an importance weight, its density over that of its proposal, so a
move's ratio is that of the new weights to the old.
"""

import math
from itertools import permutations
from typing import NamedTuple

import numpy as np

from arealzoo.models._gwr.kernels.authors_coefficients import Regressions, weigh_coefficients
from arealzoo.models._gwr.kernels.authors_sticks import Sticks, weigh_order, weigh_sticks
from arealzoo.models._gwr.kernels.priors import StickPrior

# How many clusters a regrouping pools, and how many it makes of them. Each has its reverse.
_REGROUPINGS = [(1, 2), (2, 1), (2, 2), (2, 3), (3, 2), (3, 3), (3, 4), (4, 3), (4, 5), (5, 4)]
_PERMUTATIONS = {n: np.array(list(permutations(range(n)))) for n in range(1, 6)}
_EM_STEPS = 12


class Clusters(NamedTuple):
    """The clusters that hold areas."""

    members: np.ndarray  # (areas,): each area's cluster, numbered from 0 with no gaps
    places: np.ndarray  # (clusters,): each one's label, its place in the stick-breaking order
    beta: np.ndarray  # (clusters, coefs)
    sticks: Sticks
    log_weight: float  # of the places and the sticks


def _place(
    rng: np.random.Generator,
    prior: StickPrior,
    old: Clusters,
    members: np.ndarray,
    beta: np.ndarray,
    kernel_range: float,
) -> Clusters:
    """Propose an order and sticks for a partition."""
    n_places = len(old.sticks.peaks) + 1
    places, of_order = weigh_order(rng, np.bincount(members), n_places)
    sticks, of_sticks = weigh_sticks(rng, prior, places[members], n_places, kernel_range)
    return Clusters(members, places, beta, sticks, of_order + of_sticks)


def clusters_at(
    rng: np.random.Generator,
    prior: StickPrior,
    labels: np.ndarray,
    beta: np.ndarray,
    sticks: Sticks,
) -> Clusters:
    """The chain's state with its weight. `beta` has a row for every place, empty or not."""
    places, members, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    _, of_order = weigh_order(rng, sizes, len(beta), places)
    _, of_sticks = weigh_sticks(rng, prior, labels, len(beta), sticks.kernel_range, sticks)
    return Clusters(members, places, beta[places], sticks, of_order + of_sticks)


def reorder(rng: np.random.Generator, prior: StickPrior, old: Clusters) -> Clusters:
    """Try another range, order and sticks for the same partition. Returns `old` if refused."""
    span = prior.longest_range - prior.shortest_range
    # A step that wraps around the ends of the uniform prior is still symmetric.
    moved = old.sticks.kernel_range + span / 8 * rng.normal()
    kernel_range = prior.shortest_range + (moved - prior.shortest_range) % span
    new = _place(rng, prior, old, old.members, old.beta, kernel_range)
    return new if new.log_weight - old.log_weight > -rng.standard_exponential() else old


def _log_allocation(rng: np.random.Generator, pool: Regressions, n_groups: int) -> np.ndarray:
    """Each pooled area's log probability of each group, (groups, areas), from a few EM steps that
    start at random areas. It does not depend on how the areas are grouped at present."""
    n_areas = len(pool.score)
    if n_groups == 1:
        return np.zeros((1, n_areas))
    shares = np.zeros((n_groups, n_areas))
    shares[np.arange(n_groups), rng.permutation(n_areas)[:n_groups]] = 1
    for _ in range(_EM_STEPS):
        logs = pool.log_likelihoods(pool.under_vague_prior(shares)[1])
        logs += np.log1p(shares.sum(axis=1, keepdims=True))
        logs -= logs.max(axis=0)
        shares = np.exp(logs)
        total = shares.sum(axis=0)
        shares /= total
    return logs - np.log(total)


def _log_probability(log_allocation: np.ndarray, groups: np.ndarray) -> float:
    """Of drawing this partition of the pooled areas, however its groups are numbered."""
    numbers = np.arange(len(log_allocation))
    by_pair = log_allocation @ (groups[:, None] == numbers)
    return np.logaddexp.reduce(by_pair[_PERMUTATIONS[len(numbers)], numbers].sum(axis=1))


def regroup(
    rng: np.random.Generator,
    prior: StickPrior,
    regressions: Regressions,
    centre: np.ndarray,
    old: Clusters,
) -> Clusters | None:
    """Pool some clusters, and try to divide them afresh into one more, as many, or one fewer.

    This is the split-merge move of Jain and Neal (2004, Journal of Computational and Graphical
    Statistics), with EM to find the launch state. Returns `old` if it is refused, and None if the
    kind of move that was drawn is impossible.
    """
    before, after = _REGROUPINGS[rng.integers(len(_REGROUPINGS))]
    n_old = len(old.beta)
    n_new = n_old - before + after
    if before > n_old or n_new > len(old.sticks.peaks) + 1:
        return None
    shuffled = rng.permutation(n_old)  # the last `before` of these are pooled
    n_kept = n_old - before
    members, beta = np.argsort(shuffled)[old.members], old.beta[shuffled]
    pooled = np.flatnonzero(members >= n_kept)
    if len(pooled) < after:
        return None
    pool, old_groups = regressions.of(pooled), members[pooled] - n_kept

    forward = _log_allocation(rng, pool, after)
    groups = (forward + rng.gumbel(size=forward.shape)).argmax(axis=0)
    if not np.bincount(groups, minlength=after).all():
        return old
    new_beta, new_weight = weigh_coefficients(rng, pool, groups, centre)
    _, old_weight = weigh_coefficients(rng, pool, old_groups, centre, beta[n_kept:])
    members[pooled] = n_kept + groups
    new = _place(rng, prior, old, members, np.r_[beta[:n_kept], new_beta], old.sticks.kernel_range)

    log_ratio = new.log_weight - old.log_weight + new_weight - old_weight
    log_ratio += math.log(math.comb(n_old, before) / math.comb(n_new, after))
    log_ratio -= _log_probability(forward, groups)
    threshold = -rng.standard_exponential()
    if not log_ratio > threshold:  # the reverse move's probability can only lower the ratio
        return old
    log_ratio += _log_probability(_log_allocation(rng, pool, before), old_groups)
    return new if log_ratio > threshold else old

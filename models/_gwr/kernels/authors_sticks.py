"""The labels' prior in the authors' program, and proposals of its sticks to suit given labels.

Cluster k takes the fraction V_k l_k(s) of what earlier clusters leave to area s, where

    l_k(s) = exp(-|point_s - knot_k|^2 / (range^2 / 2)^2).

The points are in radians and the knots lie anywhere in a square of side 10, so l_k hardly changes
across the map. The proposals take it as constant. Their importance weights correct for that.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, betaincinv, betaln, xlog1py, xlogy

from arealzoo.models._gwr.kernels.priors import StickPrior

KNOT_LIMIT = 10.0  # knots are uniform from 0 to this, on each axis

_CANDIDATES = 32  # knots, of which a proposal keeps one for each stick
_LEAST_KERNEL = 1e-12  # in a proposal, which must not underflow
# How often a proposed order uses the last place, and just the first ones. Else it uses any.
_ENDS_LAST, _LEADING = 0.85, 0.1


class Sticks(NamedTuple):
    """The last cluster has no stick, and takes all that is left."""

    kernel_range: float
    peaks: np.ndarray  # (clusters - 1,): V
    knots: np.ndarray  # (clusters - 1, 2)


def _log_kernel(point: np.ndarray, knots: np.ndarray, kernel_range: float) -> np.ndarray:
    """`point` is (2, ...), and broadcasts against each coordinate of `knots`, (..., 2)."""
    squares = (point[0] - knots[..., 0]) ** 2 + (point[1] - knots[..., 1]) ** 2
    return squares / -((kernel_range**2 / 2) ** 2)


def _log_fractions(prior: StickPrior, sticks: Sticks) -> tuple[np.ndarray, np.ndarray]:
    """The logs of the fractions that each stick takes and leaves: (areas, clusters - 1) each."""
    taken = _log_kernel(prior.points[..., None], sticks.knots, sticks.kernel_range)
    taken += np.log(sticks.peaks)
    return taken, np.log1p(-np.exp(taken))


def log_label_probabilities(prior: StickPrior, sticks: Sticks) -> np.ndarray:
    """(areas, clusters)."""
    taken, left = _log_fractions(prior, sticks)
    logs = np.zeros((len(taken), len(sticks.peaks) + 1))
    logs[:, :-1] = taken
    logs[:, 1:] += left.cumsum(axis=1)
    return logs


def _log_factors(prior: StickPrior, sticks: Sticks, labels: np.ndarray) -> np.ndarray:
    """Each stick's factor in the joint density of the labels and the V: (clusters - 1,)."""
    taken, left = _log_fractions(prior, sticks)
    place = labels[:, None] - np.arange(len(sticks.peaks))
    log_prior = xlogy(prior.alpha - 1, sticks.peaks) + xlog1py(prior.beta - 1, -sticks.peaks)
    return log_prior + (taken * (place == 0) + left * (place > 0)).sum(axis=0)


def walk_sticks(
    rng: np.random.Generator, prior: StickPrior, sticks: Sticks, labels: np.ndarray
) -> Sticks:
    """A random-walk Metropolis step of each V and knot, which are independent given the labels.
    It serves where `weigh_sticks` proposes badly, as on a map of half the globe."""
    size = np.exp(-3 * rng.random(len(sticks.peaks)))
    peaks = sticks.peaks + 0.4 * size * rng.normal(size=size.shape)
    knots = sticks.knots + 2 * size[:, None] * rng.normal(size=sticks.knots.shape)
    inside = (peaks > 0) & (peaks < 1) & ((knots > 0) & (knots < KNOT_LIMIT)).all(axis=1)
    trial = Sticks(sticks.kernel_range, np.where(inside, peaks, sticks.peaks), knots)
    log_ratio = _log_factors(prior, trial, labels) - _log_factors(prior, sticks, labels)
    moves = inside & (log_ratio > -rng.standard_exponential(len(size)))
    return Sticks(
        sticks.kernel_range,
        np.where(moves, peaks, sticks.peaks),
        np.where(moves[:, None], knots, sticks.knots),
    )


def _central_kernel(prior: StickPrior, knots: np.ndarray, kernel_range: float) -> np.ndarray:
    kernel = np.exp(_log_kernel(prior.points.mean(axis=1), knots, kernel_range))
    return np.maximum(kernel, _LEAST_KERNEL)


def _candidate_knots(
    rng: np.random.Generator,
    prior: StickPrior,
    n_sticks: int,
    kernel_range: float,
    current: Sticks | None,
) -> tuple[np.ndarray, np.ndarray]:
    """Knots (candidates, sticks, 2), and the prior's density over the proposal's at each. Half are
    drawn from the prior, and half from a box within the kernel's reach of the map."""
    nearest = prior.points.mean(axis=1).clip(0, KNOT_LIMIT)
    reach = max(0.8 * kernel_range**2 / 2, 0.01)
    low, high = np.maximum(nearest - reach, 0), np.minimum(nearest + reach, KNOT_LIMIT)
    uniform = rng.random((_CANDIDATES, n_sticks, 3))
    is_near, position = uniform[..., :1] < 0.5, uniform[..., 1:]
    knots = np.where(is_near, low + (high - low) * position, KNOT_LIMIT * position)
    if current is not None:
        knots[0] = current.knots
    in_box = ((knots >= low) & (knots <= high)).all(axis=-1)
    return knots, 2 / (1 + in_box * KNOT_LIMIT**2 / (high - low).prod())


def weigh_sticks(
    rng: np.random.Generator,
    prior: StickPrior,
    labels: np.ndarray,
    n_clusters: int,
    kernel_range: float,
    current: Sticks | None = None,
) -> tuple[Sticks, float]:
    """Sticks that suit the labels, or else the `current` ones, with their log importance weight.

    Let a areas have label k, and b a later one. Under a constant kernel l and a uniform V, V l has
    a Beta(a + 1, b + 1) distribution cut off at l, and the labels have the probability
    B(a + 1, b + 1) I_l(a + 1, b + 1) / l. One of several candidate knots is chosen in
    proportion to that. The weight is an unbiased estimate of the labels' probability, up to a
    constant, so it can stand for that in a Metropolis-Hastings ratio (Andrieu, Doucet and
    Holenstein, 2010, Journal of the Royal Statistical Society B).
    """
    sizes = np.bincount(labels, minlength=n_clusters)
    a, b = sizes[:-1], len(labels) - sizes.cumsum()[:-1]
    knots, density_ratio = _candidate_knots(rng, prior, len(a), kernel_range, current)
    kernels = _central_kernel(prior, knots, kernel_range)  # (candidates, sticks)
    below = np.maximum(betainc(a + 1, b + 1, kernels), 1e-280)
    cumulative = (density_ratio * below / kernels).cumsum(axis=0)
    if current is None:
        index = (cumulative < cumulative[-1] * rng.random(len(a))).sum(axis=0)
        chosen = index, np.arange(len(a))
        kernel = kernels[chosen]
        peaks = betaincinv(a + 1, b + 1, below[chosen] * rng.random(len(a))) / kernel
        if not ((peaks > 0) & (peaks < 1)).all():  # only where the labels are all but impossible
            return Sticks(kernel_range, peaks, knots[chosen]), -np.inf
        sticks = Sticks(kernel_range, peaks, knots[chosen])
    else:
        sticks, kernel = current, kernels[0]
    fractions = sticks.peaks * kernel
    correction = _log_factors(prior, sticks, labels) - xlogy(a, fractions) - xlog1py(b, -fractions)
    return sticks, (betaln(a + 1, b + 1) + np.log(cumulative[-1]) + correction).sum()


def weigh_order(
    rng: np.random.Generator, sizes: np.ndarray, n_clusters: int, current: np.ndarray | None = None
) -> tuple[np.ndarray, float]:
    """Places in the stick-breaking order for clusters of these `sizes`, or else the `current`
    ones, with minus the log probability of proposing them.

    A distant knot takes few areas, so the order tends to end with a large cluster in the last
    place, which needs no knot. Under a long range the clusters may fill the first places instead.
    """
    n_used = len(sizes)
    chance_last = sizes**2 / (sizes**2).sum()
    if current is None:
        kind = rng.random()
        if kind < _ENDS_LAST:
            used = np.append(rng.permutation(n_clusters - 1)[: n_used - 1], n_clusters - 1)
        else:
            used = rng.permutation(n_used if kind < _ENDS_LAST + _LEADING else n_clusters)[:n_used]
        # `used` is in random order, so this leaves the places of the others in random order.
        last = (np.log(chance_last) + rng.gumbel(size=n_used)).argmax()
        others = used[used != used.max()]
        places = np.concatenate([others[:last], [used.max()], others[last:]])
    else:
        places = current
    of_places = (1 - _ENDS_LAST - _LEADING) / math.comb(n_clusters, n_used)
    of_places += (
        _ENDS_LAST * (places.max() == n_clusters - 1) / math.comb(n_clusters - 1, n_used - 1)
    )
    of_places += _LEADING * (places.max() == n_used - 1)
    return places, math.lgamma(n_used) - math.log(of_places * chance_last[places.argmax()])

"""Non-reversible parallel tempering.

Each replica targets prior x likelihood^power, with powers that fall from 1 along a ladder. Even
and odd pairs of neighbouring rungs take turns to swap replicas, by a Metropolis step that leaves
the product of the targets invariant. Taking turns, not choosing at random, lets a replica keep its
direction along the ladder.

Syed, Bouchard-Côté, Deligiannidis and Doucet (2022), Journal of the Royal Statistical Society B.
"""

import numpy as np
from scipy.special import erfinv

from arealzoo.models.kernels.compiling import compiled

_BARRIER_PER_RUNG = 0.6  # about half of the swaps are then accepted
_MOST_RUNGS = 40


@compiled
def swap_round(
    rng: np.random.Generator,
    turn: int,
    powers: np.ndarray,
    log_likelihoods: np.ndarray,
    order: np.ndarray,
    rejections: np.ndarray,
) -> None:
    """Offer swaps to the even pairs on an even turn, and else to the odd ones.

    `powers` are by rung and `log_likelihoods` by replica. `order`, the replicas from cold to hot,
    changes in place. Every pair adds its probability of rejection to `rejections`, (rungs - 1,).
    """
    for rung in range(len(powers) - 1):
        colder, hotter = order[rung], order[rung + 1]
        difference = log_likelihoods[hotter] - log_likelihoods[colder]
        log_ratio = (powers[rung] - powers[rung + 1]) * difference
        acceptance = np.exp(min(log_ratio, 0.0))
        rejections[rung] += 1 - acceptance
        if rung % 2 == turn % 2 and rng.random() < acceptance:
            order[rung], order[rung + 1] = hotter, colder


def respaced(powers: np.ndarray, rejection_rates: np.ndarray, hottest: float) -> np.ndarray:
    """Powers from 1 to `hottest`, as many as it takes for neighbours to swap about equally often,
    and often enough."""
    # The communication barrier of each gap, were the log likelihood Gaussian. The rate itself
    # understates that of a wide gap. It is kept positive, so that the sum can be inverted.
    barriers = 2 / np.sqrt(np.pi) * erfinv(rejection_rates.clip(0.02, 0.99))
    heat = -np.log(powers)
    cumulative = np.r_[0, np.cumsum(barriers)]
    if hottest < powers[-1]:  # go on at the last gap's slope
        slope = barriers[-1] / (heat[-1] - heat[-2])
        cumulative = np.r_[cumulative, cumulative[-1] + slope * (-np.log(hottest) - heat[-1])]
        heat = np.r_[heat, -np.log(hottest)]
    total = np.interp(-np.log(hottest), heat, cumulative)
    rungs = min(1 + int(np.ceil(total / _BARRIER_PER_RUNG)), _MOST_RUNGS)
    return np.exp(-np.interp(np.linspace(0, total, rungs), cumulative, heat))

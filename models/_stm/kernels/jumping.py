"""Hamiltonian Monte Carlo within a mode, and independence proposals between modes.

During warm-up several scouts run from dispersed starts, and each settles in a mode. The draws of
each are then approximated by a Gaussian copula. From there on nothing adapts: every iteration makes
one Hamiltonian move (Neal 2011, Handbook of Markov Chain Monte Carlo) and some proposals from the
mixture of those copulas (Tierney 1994, Annals of Statistics 22). Both are accepted by the
Metropolis-Hastings rule, so a poor approximation costs time and leaves the posterior as it is. In
particular the modes get their right weights, however many scouts found each.
"""

from typing import NamedTuple

import numpy as np

from arealzoo.models._stm.kernels.marginal import MarginalPosterior, State
from arealzoo.models._stm.kernels.mixture import CopulaMixture

_PATH_LENGTH = 1.8  # on average, in posterior standard deviations
_MOST_STEPS = 24
_DIVERGENCE = 1000.0  # an error in the energy, as in Stan


class Move(NamedTuple):
    state: State
    acceptance: float  # the probability that it had
    diverged: bool


def hamiltonian_move(
    posterior: MarginalPosterior,
    state: State,
    root: np.ndarray,
    step_size: float,
    rng: np.random.Generator,
) -> Move:
    """From a `state` that has its gradient. root @ root' is the inverse of the mass matrix."""
    step_size *= rng.uniform(0.7, 1.2)
    n_steps = min(int(np.ceil(rng.uniform(0.5, 1.3) * _PATH_LENGTH / step_size)), _MOST_STEPS)
    momentum = rng.normal(size=len(root))
    energy = momentum @ momentum / 2 - state.log_density
    end, error = state, 0.0
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(n_steps):
            momentum = momentum + step_size / 2 * (end.gradient @ root)
            end = posterior.state(end.position + step_size * (root @ momentum), with_gradient=True)
            momentum = momentum + step_size / 2 * (end.gradient @ root)
            error = momentum @ momentum / 2 - end.log_density - energy
            if not error < _DIVERGENCE:
                return Move(state, 0.0, True)
    acceptance = float(np.exp(min(0.0, -error)))
    return Move(end if rng.uniform() < acceptance else state, acceptance, False)


def jump(
    posterior: MarginalPosterior,
    state: State,
    mixture: CopulaMixture | None,
    count: int,
    rng: np.random.Generator,
) -> tuple[State, int]:
    """The state after `count` independence proposals, and how many were accepted."""
    if mixture is None:
        return state, 0
    positions = mixture.draw(rng, count)
    current, *log_proposals = mixture.log_density(np.vstack([state.position, positions]))
    log_weight, accepted = state.log_density - current, 0
    for position, log_proposal in zip(positions, log_proposals, strict=True):
        proposed = posterior.state(position, with_gradient=False)
        if proposed.log_density - log_proposal - log_weight > -rng.exponential():
            state, log_weight = proposed, proposed.log_density - log_proposal
            accepted += 1
    return state, accepted

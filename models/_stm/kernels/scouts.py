"""The warm-up of `jumping.py`: short chains that find the modes, and tune the Hamiltonian moves."""

from typing import NamedTuple

import numpy as np

from arealzoo.models._stm.kernels.jumping import Move, hamiltonian_move
from arealzoo.models._stm.kernels.marginal import MarginalPosterior, State
from arealzoo.models._stm.kernels.mixture import CopulaMixture, correlation

_FREE_SCOUTS = 5
_BASELINES = 1.75  # the starts' levels lie within so many standard deviations of the average
_TETHER = 0.2  # in the same units
_ACCEPTANCE = 0.85
_FEWEST_DRAWS = 10  # from which anything is estimated


class Tuned(NamedTuple):
    root: np.ndarray  # of the inverse mass matrix
    step_size: float
    mixture: CopulaMixture | None  # None after too short a warm-up


class Scouts:
    """The first starts at `position`, and the others at baselines spread over the data's range.

    The two at the ends of that range are tethered there. The modes beyond are light, so a free
    scout soon leaves them, but a chain that found one unforeseen would linger in it.
    """

    def __init__(
        self, posterior: MarginalPosterior, position: np.ndarray, rng: np.random.Generator
    ) -> None:
        self.posterior = posterior
        shares = (np.arange(_FREE_SCOUTS) + rng.uniform(size=_FREE_SCOUTS)) / _FREE_SCOUTS
        ends = [-_BASELINES, _BASELINES]
        baselines = [*_BASELINES * (2 * shares - 1), *ends]
        starts = [position, *(posterior.start(baseline, rng) for baseline in baselines)]
        self.targets = [posterior] * (1 + _FREE_SCOUTS)
        self.targets += [posterior.tethered(baseline, _TETHER) for baseline in ends]
        self.states = [
            target.state(start, with_gradient=True)
            for target, start in zip(self.targets, starts, strict=True)
        ]
        scales = np.where(posterior.priors.is_variance, 0.5, 1.0)
        scales[0] = 2 / np.sqrt(posterior.n_observed)
        self.root = np.diag(scales)
        self.log_steps = np.full(len(self.states), np.log(0.25))
        # By iteration, and then by scout:
        self.positions: list[list[np.ndarray]] = []
        self.log_densities: list[list[float]] = []

    def advance(self, rng: np.random.Generator) -> Move:
        """Move each scout once, and return the move of the first."""
        moves = [
            hamiltonian_move(target, state, self.root, np.exp(log_step), rng)
            for target, state, log_step in zip(
                self.targets, self.states, self.log_steps, strict=True
            )
        ]
        self.states = [move.state for move in moves]
        gain = 2 / (len(self.positions) + 4) ** 0.6
        self.log_steps += [gain * (move.acceptance - _ACCEPTANCE) for move in moves]
        self.positions.append([state.position for state in self.states])
        self.log_densities.append([state.log_density for state in self.states])
        if len(self.positions) in (20, 50, 120) and (samples := self._samples()):
            centred = np.vstack([draws - draws.mean(0) for draws in samples.values()])
            self.root = centred.std(0)[:, None] * np.linalg.cholesky(correlation(centred))
        return moves[0]

    def _samples(self) -> dict[int, np.ndarray]:
        """The later draws of each scout that is moving, and is not far below the best."""
        first = len(self.positions) // 4
        if len(self.positions) - first < _FEWEST_DRAWS:
            return {}
        positions = np.array(self.positions[first:]).swapaxes(0, 1)
        log_densities = np.array(self.log_densities[first:]).T
        is_moving = np.diff(positions, axis=1).any(2).mean(1) > 0.25
        # Within a mode, the log density has a standard deviation of about sqrt(size / 2).
        heights = np.median(log_densities, axis=1)
        is_high = heights > heights.max() - 5 * np.sqrt(positions.shape[-1] / 2)
        return {int(k): positions[k] for k in np.flatnonzero(is_moving & is_high)}

    def finish(self, rng: np.random.Generator) -> tuple[Tuned, State]:
        """The chain goes on from a scout taken at random, and not from the best. If no jump is ever
        accepted, chains then stay in different modes, and R-hat shows it."""
        samples = self._samples()
        kept = list(samples) or [int(np.argmax([state.log_density for state in self.states]))]
        mixture = CopulaMixture(list(samples.values()), self.posterior.blocks) if samples else None
        step_size = float(np.exp(np.quantile(self.log_steps[kept], 0.25)))
        free = [k for k in kept if self.targets[k] is self.posterior]
        state = self.posterior.state(
            self.states[rng.choice(free or kept)].position, with_gradient=False
        )
        return Tuned(self.root, step_size, mixture), state

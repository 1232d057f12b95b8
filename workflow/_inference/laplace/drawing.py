"""Independent joint draws of theta and the effects.

Each draw picks a point by its weight, and takes its effects from that point's Gaussian. So that
theta is continuous, it is then moved at random by a kernel that keeps its mean and covariance (Liu
and West, 2001, in Sequential Monte Carlo Methods in Practice). The effects follow it along their
regression on theta, which keeps their means, their covariances, and those between the two.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from arealzoo._inference.laplace.gaussian import Gaussian
from arealzoo._inference.laplace.integration import Integration
from arealzoo._inference.laplace.problem import Corrected, Problem
from arealzoo._inference.outputs import Block, Source

_NUMBERS_AT_ONCE = 2e6  # in a block of draws
_FEWEST_AT_ONCE = 16  # draws; a solve is slow for fewer
_MOST_ADDED_VARIANCE = 0.01  # as a share
_MOST_ADDED_DEVIANCE = 0.5
_TRIAL_BUDGET = 1e7  # nanoseconds


class Group(NamedTuple):
    """The draws that share one point."""

    point: Corrected
    positions: np.ndarray  # among all draws
    thetas: np.ndarray  # (draws, hyperparameters)
    moves: np.ndarray  # from the point, in u
    slopes: np.ndarray  # of the effects' mean in u: (latent size, hyperparameters)


class _Kernel:
    """The moves of theta about one mode's points, and the slopes along which the effects follow."""

    def __init__(self, problem: Problem, part: Integration, rng: np.random.Generator) -> None:
        self.problem, self.part = problem, part
        covariance = part.covariance + 1e-6 * np.eye(problem.size)
        self._root, self._deviations = np.linalg.cholesky(covariance), part.u - part.mean
        self._regression = np.linalg.solve(covariance, part.weights * self._deviations.T).T
        self.slopes = self._regressed([point.mean for point in part.points])
        self.bandwidth = min(0.6, 0.8 * part.effective_size**-0.2)
        self.bandwidth /= max(np.sqrt(self._excess(rng)), 1)

    def _regressed(self, by_point: Sequence[np.ndarray]) -> np.ndarray:
        slopes = np.zeros((self.problem.size, len(by_point[0])))
        for values, coefficients in zip(by_point, self._regression, strict=True):
            slopes += np.outer(coefficients, values)
        return slopes.T

    def moves(self, chosen: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """One from each of the `chosen` points: in u, and the theta that it leads to."""
        noise = rng.standard_normal((len(chosen), self.problem.size)) @ self._root.T
        shrinkage = 1 - np.sqrt(1 - self.bandwidth**2)
        moves = self.bandwidth * noise - shrinkage * self._deviations[chosen]
        start, theta_of = self.part.u[chosen], self.part.coordinates.theta
        moves[~self.problem.hyperparameters.is_in_range(theta_of(start + moves))] = 0
        return moves, theta_of(start + moves)

    def _excess(self, rng: np.random.Generator) -> float:
        """What the moves add to the predictors' variance or to the deviance, as a multiple of the
        most allowed, from a few trial draws.

        It is zero unless theta enters the predictor, as a lag's rho does. The effects then offset
        a move only to first order, and with large counts the rest matters.
        """
        part, conditional = self.part, self.problem.hyperparameters.conditional
        first, last = (conditional(part.points[index].theta) for index in (0, -1))
        trial = rng.standard_normal(first.size)
        if np.allclose(first.predictor(trial), last.predictor(trial), rtol=1e-12, atol=0):
            return 0.0
        slopes = self._regressed([point.sites.predictor for point in part.points])
        added = own = deviance = 0.0
        count = int(np.clip(_TRIAL_BUDGET / self.problem.system.cost, 2, 24))
        for index in rng.choice(len(part.points), count, p=part.weights):
            point, gaussian = part.points[index], _gaussian_at(self.problem, part.points[index])
            moves, thetas = self.moves(np.full(2, index), rng)
            for noise, move, theta in zip(gaussian.draws(rng, 2).T, moves, thetas, strict=True):
                intended = gaussian.given.predictor(point.mean + noise) + slopes @ move
                actual = conditional(theta).predictor(point.mean + noise + self.slopes @ move)
                added += np.sum((actual - intended) ** 2)
                own += np.sum((intended - point.sites.predictor) ** 2)
                deviance += point.sites.information @ (actual - intended) ** 2 / (2 * count)
        return max(added / own / _MOST_ADDED_VARIANCE, deviance / _MOST_ADDED_DEVIANCE)


def _gaussian_at(problem: Problem, point: Corrected) -> Gaussian:
    given = problem.hyperparameters.conditional(point.theta)
    return Gaussian(problem.system, given, point.sites.information)


def _groups_around(
    kernel: _Kernel, counts: np.ndarray, positions: np.ndarray, rng: np.random.Generator
) -> list[Group]:
    """`counts` draws for each of the kernel's points, at `positions`."""
    moves, thetas = kernel.moves(np.repeat(np.arange(len(counts)), counts), rng)
    by_point = np.split(np.arange(len(moves)), np.cumsum(counts)[:-1])
    return [
        Group(point, positions[own], thetas[own], moves[own], kernel.slopes)
        for point, own in zip(kernel.part.points, by_point, strict=True)
        if len(own)
    ]


def allocate(
    problem: Problem, parts: Sequence[Integration], n_draws: int, rng: np.random.Generator
) -> list[Group]:
    """By systematic resampling, in random order."""
    shares = softmax([part.log_mass for part in parts])
    weights = np.concatenate([s * part.weights for s, part in zip(shares, parts, strict=True)])
    ends = np.minimum(np.cumsum(weights) * n_draws + rng.random(), n_draws).astype(int)
    ends[-1] = n_draws
    counts, positions, groups = np.diff(ends, prepend=0), rng.permutation(n_draws), []
    for part in parts:
        own, counts = np.split(counts, [len(part.points)])
        own_positions, positions = np.split(positions, [own.sum()])
        if own.any():
            groups += _groups_around(_Kernel(problem, part, rng), own, own_positions, rng)
    return groups


def as_rows(problem: Problem, thetas: np.ndarray, latent: np.ndarray) -> np.ndarray:
    """From (draws, hyperparameters) and (latent size, draws), to (draws, size) in the order of the
    hyperparameters, the coefficients and the effects."""
    hyperparameters = problem.hyperparameters
    effects, coefficients = np.split(latent, [len(latent) - hyperparameters.n_coefficients])
    by_name = hyperparameters.latent.effects(effects)
    blocks = [coefficients, *(by_name[name] for name in hyperparameters.latent.effect_names)]
    rows = np.empty((len(thetas), problem.size + sum(map(len, blocks))))
    return np.concatenate([thetas, *(block.T for block in blocks)], axis=1, out=rows)


def blocks_of(problem: Problem, group: Group, rng: np.random.Generator) -> Iterator[Block]:
    point, gaussian = group.point, _gaussian_at(problem, group.point)
    at_once = max(_NUMBERS_AT_ONCE / len(point.mean), _FEWEST_AT_ONCE)
    draws = np.arange(len(group.positions))
    for some in np.array_split(draws, np.ceil(len(draws) / at_once)):
        latent = gaussian.draws(rng, len(some))
        latent += np.c_[point.mean, group.slopes] @ np.c_[np.ones(len(some)), group.moves[some]].T
        yield Block(group.positions[some], as_rows(problem, group.thetas[some], latent))


def sources(problem: Problem, groups: Sequence[Group]) -> list[Source]:
    """A small model's groups are joined, since each block of outputs has a fixed cost."""
    n_draws = sum(len(group.positions) for group in groups)
    numbers = n_draws * len(groups[0].point.mean)
    if numbers > len(groups) * _NUMBERS_AT_ONCE / 8:
        return [partial(blocks_of, problem, group) for group in groups]

    def joined(some: np.ndarray, rng: np.random.Generator) -> Iterator[Block]:
        blocks = [block for index in some for block in blocks_of(problem, groups[index], rng)]
        yield Block(*map(np.concatenate, zip(*blocks, strict=True)))

    count = min(len(groups), max(4, int(numbers / _NUMBERS_AT_ONCE)))
    return [partial(joined, some) for some in np.array_split(np.arange(len(groups)), count)]

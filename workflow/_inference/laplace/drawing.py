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


class Group(NamedTuple):
    """The draws that share one point."""

    point: Corrected
    positions: np.ndarray  # among all draws
    thetas: np.ndarray  # (draws, hyperparameters)
    moves: np.ndarray  # from the point, in u
    slopes: np.ndarray  # of the effects' mean in u: (latent size, hyperparameters)


def _groups_around(
    problem: Problem,
    part: Integration,
    counts: np.ndarray,
    positions: np.ndarray,
    rng: np.random.Generator,
) -> list[Group]:
    """`counts` draws for each of the part's points, at `positions`."""
    chosen = np.repeat(np.arange(len(counts)), counts)
    bandwidth = min(0.6, 0.8 * part.effective_size**-0.2)
    covariance = part.covariance + 1e-6 * np.eye(problem.size)
    deviations = part.u - part.mean
    noise = rng.standard_normal((len(chosen), problem.size)) @ np.linalg.cholesky(covariance).T
    moves = (np.sqrt(1 - bandwidth**2) - 1) * deviations[chosen] + bandwidth * noise
    moves[~problem.hyperparameters.is_in_range(part.coordinates.theta(part.u[chosen] + moves))] = 0
    thetas = part.coordinates.theta(part.u[chosen] + moves)

    regression = np.linalg.solve(covariance, part.weights * deviations.T)
    slopes = np.zeros((len(part.points[0].mean), problem.size))
    for point, coefficients in zip(part.points, regression.T, strict=True):
        slopes += np.outer(point.mean, coefficients)
    by_point = (np.split(each, np.cumsum(counts)[:-1]) for each in (positions, thetas, moves))
    groups = [Group(*each, slopes) for each in zip(part.points, *by_point, strict=True)]
    return [group for group in groups if len(group.positions)]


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
            groups += _groups_around(problem, part, own, own_positions, rng)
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
    point = group.point
    given = problem.hyperparameters.conditional(point.theta)
    gaussian = Gaussian(problem.system, given, point.sites.information)
    at_once = max(_NUMBERS_AT_ONCE / given.size, _FEWEST_AT_ONCE)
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

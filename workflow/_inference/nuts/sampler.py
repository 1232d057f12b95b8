"""NUTS in two stages: a short pilot finds good linear coordinates, and the chains run in them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from arealzoo._inference.layout import Layout
from arealzoo._inference.nuts.chains import run_chains
from arealzoo._inference.nuts.preconditioner import fit_preconditioner, scalar_rotation
from arealzoo._inference.nuts.target import Density, Target
from arealzoo._inference.run import Run, Schedule, Settings
from arealzoo.models._limits import LARGE_MODEL
from arealzoo.models._plan import Plan

_PILOT_ACCEPTANCE = 0.8  # nutpie's default
_LOWEST_ACCEPTANCE = 0.6
_PATH_LENGTH = 2.2  # of a shortened path; a whole one is about pi
TYPICAL_STEPS = 31  # in a path
_PILOT_GRADIENTS = 17_000  # roughly, in both chains
_TRIAL = Schedule(draws=10, tune=30)

# Given how many draws are wanted and the nanoseconds that they may take: (draws, size), or None.
RoughDraws = Callable[[Settings, int, float, np.random.Generator], np.ndarray | None]


class _Start(NamedTuple):
    point: np.ndarray
    seed: int


class _Paths(NamedTuple):
    """The acceptance rate to tune to, and how often a path may double."""

    acceptance: float
    depth: int = 10  # nutpie's default


def gradient_cost(layout: Layout, plan: Plan) -> float:
    """Roughly the nanoseconds of one step of NUTS."""
    return 35.0 * (layout.size + len(plan.response.low))


def _dispersed_point(
    target: Target, centre: np.ndarray, spread: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Uniform within `spread` of the centre, then moved closer until the density there is not
    absurdly low."""
    at_centre = target.value_and_gradient(centre)[0]
    offset = rng.uniform(-1, 1, len(centre)) * spread
    for shrinkage in 0.5 ** np.arange(30):
        point = centre + shrinkage * offset
        value, gradient = target.value_and_gradient(point)
        too_low = value < at_centre - 100 - 20 * len(centre)
        if np.isfinite(value + gradient.sum()) and not too_low:
            return point
    raise target.start_failure(at_centre)


def _chain_seeds(n_chains: int, rng: np.random.Generator) -> list[int]:
    return rng.integers(2**62, size=n_chains).tolist()


def _dispersed_starts(
    target: Target, centre: np.ndarray, spread: np.ndarray, n_chains: int, rng: np.random.Generator
) -> list[_Start]:
    seeds = _chain_seeds(n_chains, rng)
    return [_Start(_dispersed_point(target, centre, spread, rng), seed) for seed in seeds]


def shorter_paths(acceptance: float, step_size: float, steps: float) -> _Paths:
    """Paths of about half the usual length, given a trial's step size and mean number of steps.

    In many dimensions a path turns after a length of about pi, having gone from z to -z. That suits
    the effects, but a variance depends on their squares, which it leaves as they were. The
    variances mix the slowest, and half the length serves them as well. A path that took far longer
    than pi to turn has a slow direction to cover, and is left alone.

    With a step size h the acceptance rate is about 2 Phi(-c h^2) (Beskos, Pillai, Roberts,
    Sanz-Serna and Stuart 2013, Bernoulli). The trial gives c, and so the rate at which 2^depth - 1
    steps have the length that is wanted.
    """
    if steps * step_size > 2.2 * np.pi:
        return _Paths(acceptance)
    c = -ndtri(_PILOT_ACCEPTANCE / 2) / step_size**2
    for depth in range(3, 10):
        rate = float(2 * ndtr(-c * (_PATH_LENGTH / (2**depth - 1)) ** 2))
        if rate > _LOWEST_ACCEPTANCE:
            return _Paths(min(round(rate, 2), acceptance), depth)
    return _Paths(acceptance)


def _sample(target: Target, starts: Sequence[_Start], settings: Settings, paths: _Paths) -> Run:
    """One chain from each start, with its draws in the target's coordinates."""
    chains = [target.chain(start.point, start.seed, settings.schedule) for start in starts]
    label = settings.progress_label("Sampling")
    complete = run_chains(
        chains, settings.cores, label, target_accept=paths.acceptance, maxdepth=paths.depth
    )
    with_draws = [chain for chain in chains if chain.stats]
    return Run.from_chains(
        [chain.draws for chain in with_draws],
        [chain.stats for chain in with_draws],
        complete=complete,
        work=target.work(with_draws),
        target_accept=paths.acceptance,
        divergence_points=[point for chain in with_draws for point in chain.divergence_points],
    )


def _paths_by_trial(
    target: Target, start: np.ndarray, settings: Settings, rng: np.random.Generator
) -> _Paths:
    chains = [target.chain(start, seed, _TRIAL) for seed in _chain_seeds(2, rng)]
    if not run_chains(chains, settings.cores, settings.progress_label("Pilot"), maxdepth=7):
        raise KeyboardInterrupt
    step_size, steps = (
        float(np.mean([chain.stats[name] for chain in chains])) for name in ("step_size", "n_steps")
    )
    return shorter_paths(settings.target_accept, step_size, steps)


class PlainNuts:
    """For a model built by hand, with no pilot. Its posterior may have several modes, and chains
    that started from one pilot would hide that from R-hat."""

    def __init__(self, layout: Layout, density: Density) -> None:
        self.layout = layout
        self.density = density  # its chains must jitter their own starts
        self.name = density.name

    def __call__(self, settings: Settings, rng: np.random.Generator) -> Run:
        centre = self.layout.join(self.layout.point)
        starts = [_Start(centre, seed) for seed in _chain_seeds(settings.chains, rng)]
        return _sample(self.density.plain, starts, settings, _Paths(settings.target_accept))


class PreconditionedNuts:
    """For a factory's model, whose coordinates count on the preconditioner.

    The first call needs a pilot: any `rough_draws`, or else a short run. A later one takes the
    draws of the call before as its pilot.
    """

    def __init__(
        self,
        layout: Layout,
        plan: Plan,
        density: Density,
        leading: np.ndarray,
        *,
        may_shorten_paths: bool,
        rough_draws: RoughDraws | None = None,
    ) -> None:
        self.layout = layout
        self.plan = plan
        self.density = density
        self.name = density.name
        self.leading = leading
        self.may_shorten_paths = may_shorten_paths and layout.size >= LARGE_MODEL
        self.rough_draws = rough_draws
        self._earlier_draws: np.ndarray | None = None

    def __call__(self, settings: Settings, rng: np.random.Generator) -> Run:
        is_first = self._earlier_draws is None
        pilot_draws = (
            self._pilot(settings, rng) if self._earlier_draws is None else self._earlier_draws
        )
        preconditioner = fit_preconditioner(self._gradient, pilot_draws, self.leading)
        # The starts are spread more widely than the posterior, as R-hat assumes.
        spread = 1.5 * pilot_draws.std(0)
        spread[self.leading] = 2.0  # these are whitened
        if self.layout.size >= LARGE_MODEL and self.density.takes_rotation:
            rotation = scalar_rotation(self.layout, self.leading, pilot_draws.std(0), rng)
            preconditioner = replace(preconditioner, rotation=rotation)
            if rotation is not None:
                spread[rotation.positions] = 1.5
        target = self.density.preconditioned(preconditioner)

        origin = np.zeros(self.layout.size)
        starts = _dispersed_starts(target, origin, spread, settings.chains, rng)
        paths = _Paths(settings.target_accept)
        if is_first and self.may_shorten_paths:
            paths = _paths_by_trial(
                target, preconditioner.to_sampler(pilot_draws[-1]), settings, rng
            )
        run = _sample(target, starts, settings, paths)
        for points in (*run.draws, run.divergence_points):
            preconditioner.to_model_in_place(points)

        every = max(1, len(run.draws[0]) // 100)
        self._earlier_draws = np.concatenate([draws[::every] for draws in run.draws])
        return run

    def _gradient(self, x: np.ndarray) -> np.ndarray:
        return self.density.plain.value_and_gradient(x)[1]

    def _pilot(self, settings: Settings, rng: np.random.Generator) -> np.ndarray:
        """Approximate posterior draws, `(draws, size)`, in the model's own coordinates."""
        count = 60 + len(self.leading)
        if self.rough_draws is not None:
            budget = _PILOT_GRADIENTS * gradient_cost(self.layout, self.plan)
            if (draws := self.rough_draws(settings, 2 * count, budget, rng)) is not None:
                return draws
        target = self.density.plain
        centre = self.layout.join(self.layout.point | self.plan.starts([rng])[0])
        starts = _dispersed_starts(target, centre, np.full(len(centre), 0.5), 2, rng)
        schedule = Schedule(draws=count, tune=150)
        chains = [target.chain(start.point, start.seed, schedule) for start in starts]
        if not run_chains(chains, settings.cores, settings.progress_label("Pilot"), maxdepth=8):
            raise KeyboardInterrupt
        # A chain whose log density is still far below the other's has not found the posterior yet.
        log_densities = [chain.stats["lp"] for chain in chains]
        best = log_densities[np.argmax([values.mean() for values in log_densities])]
        floor = best.mean() - 5 * best.std()
        return np.concatenate([each.draws for each in chains if each.stats["lp"].mean() >= floor])

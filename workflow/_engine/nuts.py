"""NUTS in two stages: a short pilot finds good linear coordinates, and the chains run in them."""

import numpy as np
from scipy.special import ndtr, ndtri

from arealzoo._engine import chains
from arealzoo._engine.density import Density, Layout, Shear
from arealzoo._engine.precondition import fit_shear
from arealzoo._engine.run import Run, Settings
from arealzoo._engine.tape import Program
from arealzoo.data_loaders._errors import InputError
from arealzoo.models._plan import Plan

_MOST_LEADING = 150


def _dispersed(
    logp: Program, centre: np.ndarray, spread: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """A random start, drawn in closer until the density there is not absurdly low."""
    base, direction = logp.value_and_gradient(centre)[0], rng.uniform(-1, 1, len(centre)) * spread
    for shrink in 0.5 ** np.arange(30):
        value, gradient = logp.value_and_gradient(start := centre + shrink * direction)
        if np.isfinite(value + gradient.sum()) and not value < base - 100 - 20 * len(centre):
            return start
    raise InputError(
        f"The model's log density is {base} where sampling starts. Check that each custom prior "
        "suits its parameter; model.debug() shows which term is at fault."
    )


def _thrifty(accept: float, step: float) -> float:
    """A lower acceptance rate, where that halves the paths. `step` is the pilot's, at 0.8.

    In many dimensions a path turns after a length of about pi, and holds 2^k - 1 steps. The energy
    error, which sets the acceptance rate, grows with the square of the step.
    """
    error, length = -ndtri(0.8 / 2) / step**2, 3.45
    depth = np.ceil(np.log2(1 + length / np.sqrt(-ndtri(accept / 2) / error)))
    lower = 2 * ndtr(-error * (length / max(2 ** (depth - 1) - 1, 1)) ** 2)
    return round(float(lower), 2) if lower > 0.6 else accept


class Nuts:
    def __init__(self, layout: Layout, plan: Plan | None, thrifty: bool = False) -> None:
        self.thrifty = thrifty  # free to lower the acceptance rate
        self.layout, self.plan, self.density = layout, plan, Density(layout)
        self.name = "nutpie" if self.density.on_tape else "nutpie (compiled by PyTensor)"
        model, parts = layout.model, layout.split(np.arange(layout.size))
        leading: list[int] = []
        for rv, places in sorted(zip(model.free_RVs, parts, strict=True), key=lambda p: p[1].size):
            by_area = "area" in model.named_vars_to_dims.get(rv.name, ()) and places.size > 30
            if len(leading) + places.size <= _MOST_LEADING and not (by_area and leading):
                leading += places.ravel().tolist()
        self.lead = np.sort(np.array(leading, dtype=int))
        self.rough: np.ndarray | None = None  # the best draws so far

    def _pilot(self, settings: Settings, rng: np.random.Generator) -> np.ndarray:
        logp = self.density.plain
        centre = self.layout.join(
            self.layout.point | (self.plan.starts([rng])[0] if self.plan else {})
        )
        draws = 60 + len(self.lead)
        pilots = [
            chains.Chain(
                logp, _dispersed(logp, centre, np.full(len(centre), 0.5), rng), seed, draws, 150, 1
            )
            for seed in rng.integers(2**62, size=2).tolist()
        ]
        if not chains.run(pilots, settings.cores, settings.label("Pilot"), maxdepth=8):
            raise KeyboardInterrupt
        self.step = float(np.mean([p.stats["step_size"].mean() for p in pilots]))
        # A pilot that is still far below the other has not found the posterior yet.
        levels = np.array([[p.stats["lp"].mean(), p.stats["lp"].std()] for p in pilots])
        best, spread = levels[levels[:, 0].argmax()]
        return np.concatenate(
            [p.draws for p, (m, _) in zip(pilots, levels, strict=True) if m >= best - 5 * spread]
        )

    def __call__(self, settings: Settings, rng: np.random.Generator) -> Run:
        rough, accept = self.rough, settings.target_accept
        if rough is None:
            rough = self._pilot(settings, rng)
            if self.thrifty and self.layout.size >= 5000:
                accept = _thrifty(accept, self.step)
        shear = Shear(rough.mean(0), self.lead, np.zeros((0, self.layout.size)))
        if len(self.lead):
            shear = fit_shear(self.density.plain, rough, self.lead)
        logp, spread = self.density.program(shear), 1.5 * rough.std(0)
        spread[self.lead] = 2.0
        origin = np.zeros(self.layout.size)
        started = [
            chains.Chain(
                logp,
                _dispersed(logp, origin, spread, rng),
                seed,
                settings.draws,
                settings.tune,
                settings.thin,
            )
            for seed in rng.integers(2**62, size=settings.chains).tolist()
        ]
        label = settings.label("Sampling")
        whole = chains.run(started, settings.cores, label, target_accept=accept)
        sampled = [chain for chain in started if chain.stats]
        for chain in sampled:
            shear.apply(chain.draws)
        run = Run.of([c.draws for c in sampled], [c.stats for c in sampled], whole)
        self.rough = np.concatenate([draws[:: max(1, len(draws) // 100)] for draws in run.draws])
        run.target_accept = accept
        run.work = float(run.stats["n_steps"].sum()) * logp.cost
        return run

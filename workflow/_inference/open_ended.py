"""Chains of a model's own step that go on from where they stopped, until they agree.

`pm.sample` forgets a step's tuning when it returns, so these chains call the step themselves. Each
stretch adds draws, and when there are enough, every second one is let go first. What is kept is
just what one run with those `draws` and `thin` would have given.
"""

import math
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
from tqdm import tqdm

from arealzoo._inference.layout import Layout
from arealzoo._inference.run import Run, Settings
from arealzoo.models._plan import Draws, Plan
from arealzoo.models._sweep import step_for


def most_draws(plan: Plan) -> int:
    """Of a chain. On a large map, chance alone nearly makes 1,000 independent draws disagree."""
    return 2 * plan.draws


def can_go_on(layout: Layout, plan: Plan) -> bool:
    """Whether the plan has a budget for it, and its step updates every variable."""
    step = step_for(layout.model) if plan.budget else None
    return step is not None and len(step.vars) == len(layout.variables)


class _Chain:
    def __init__(self, layout: Layout, start: Draws, rng: np.random.Generator) -> None:
        step = step_for(layout.model)
        assert step is not None
        step.set_rng(rng)
        self.step = step
        self.layout = layout
        self.point = layout.point | start
        self.iterations = 0
        self.thin = 1
        self.draws: list[np.ndarray] = []
        self.stats: list[dict[str, object]] = []

    def advance(self, settings: Settings, stop: threading.Event, bar: tqdm) -> None:
        """To the length that `settings` give, or until `stop` is set."""
        factor, self.thin = settings.thin // self.thin, settings.thin
        self.draws, self.stats = self.draws[factor - 1 :: factor], self.stats[factor - 1 :: factor]
        while self.iterations < settings.schedule.iterations and not stop.is_set():
            self.step.tune = self.iterations < settings.tune
            self.point, (stats,) = self.step.step(self.point)
            self.iterations += 1
            bar.update()
            after_tuning = self.iterations - settings.tune
            if after_tuning > 0 and after_tuning % self.thin == 0:
                self.draws.append(self.layout.join(self.point))
                self.stats.append(dict(stats))

    def stats_by_name(self) -> dict[str, np.ndarray]:
        names = self.step.stats_dtypes_shapes
        return {name: np.array([stats[name] for stats in self.stats]) for name in names}


class OpenEnded:
    """A `Sampler`. Called again, with settings from `longer`, it goes on with the same chains."""

    name = "pymc"

    def __init__(self, layout: Layout, plan: Plan) -> None:
        self.layout = layout
        self.plan = plan
        self.chains: list[_Chain] = []

    def __call__(self, settings: Settings, rng: np.random.Generator) -> Run:
        is_first_stretch = not self.chains
        if is_first_stretch:
            starts = self.plan.starts(rng.spawn(settings.chains))
            streams = rng.spawn(settings.chains)
            self.chains = [_Chain(self.layout, *pair) for pair in zip(starts, streams, strict=True)]
        chains, stop = self.chains, threading.Event()
        bar = tqdm(
            total=len(chains) * (settings.schedule.iterations - chains[0].iterations),
            desc="Sampling" if is_first_stretch else "Sampling on, as the chains do not yet agree",
            disable=not settings.progress,
            leave=False,
        )
        # Threads suffice, since the sweeps are compiled and release the GIL.
        with bar, ThreadPoolExecutor(settings.cores) as pool:
            try:
                for _ in pool.map(lambda chain: chain.advance(settings, stop, bar), chains):
                    pass
            except KeyboardInterrupt:
                if not is_first_stretch:  # the last whole stretch is worth more
                    raise
            finally:
                stop.set()
        return Run.from_chains(
            [np.array(chain.draws).reshape(-1, self.layout.size) for chain in chains],
            [chain.stats_by_name() for chain in chains],
            complete=all(len(chain.draws) == settings.draws for chain in chains),
            work=sum(chain.iterations * chain.step.cost for chain in chains),
            target_accept=None,
        )

    def longer(self, settings: Settings) -> Settings | None:
        """Chains up to half as long again, if the plan's budget allows."""
        draws, thin = settings.draws, settings.thin
        if draws >= most_draws(self.plan):
            draws, thin = draws // 2, 2 * thin
        draws = min(draws + math.ceil(self.plan.draws / 2), most_draws(self.plan))
        cost = np.mean([chain.step.cost for chain in self.chains])
        is_affordable = cost * draws * thin <= self.plan.budget
        return replace(settings, draws=draws, thin=thin) if is_affordable else None

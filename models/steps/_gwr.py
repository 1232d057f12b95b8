"""The step methods of the geographically weighted regressions. They work on standardised data."""

import numpy as np

from arealzoo.models._plan import Draws
from arealzoo.models.kernels import dp_gwr
from arealzoo.models.kernels.lee_carter import gaussian
from arealzoo.models.kernels.sticks import Space
from arealzoo.models.kernels.tempering import respaced
from arealzoo.models.kernels.weighting import BandwidthStep
from arealzoo.models.steps._sweep import SweepStep

_ANNEALING = 100
EXP = {"rep": 6, "hot": 0.1}


class LocalRegression(SweepStep):
    """Conjugate draws of every local regression, and a Metropolis step for the bandwidth."""

    name = "local_regression"


class StickBreaking(SweepStep):
    """Stick, rebirth and swap moves with the labels summed out, then Gibbs draws."""

    name = "stick_breaking"
    stats_dtypes_shapes = {f"accept_{move}": (float, []) for move in (*dp_gwr.MOVES, "ladder")}


class LocalSweeper:
    def __init__(
        self, step: BandwidthStep, fixed: float, precision: np.ndarray, mean: np.ndarray
    ) -> None:
        self.step, self.fixed, self.precision, self.pull = step, fixed, precision, precision @ mean
        self.cost = 40.0 * step.weighting.distance.size + 3e5

    def reset(self) -> None:
        self.step.reset()

    def __call__(self, rng: np.random.Generator, point: Draws, tuning: bool) -> tuple[Draws, dict]:
        bandwidth, noise = (
            float(point.get("bandwidth", self.fixed)),
            point["sigma2_scaled"][:, None],
        )
        gram, score, _ = self.step.weighting.statistics(bandwidth)
        beta = gaussian(rng, self.precision + gram / noise[..., None], self.pull + score / noise)
        new = dict(
            zip(
                ("bandwidth", "sigma2_scaled"), self.step(rng, beta, bandwidth, tuning), strict=True
            )
        )
        return {name: np.asarray({**new, "beta_scaled": beta}[name]) for name in point}, {}


class StickSweeper:
    def __init__(
        self,
        space: Space,
        data: dp_gwr.Data,
        step: BandwidthStep | None,
        fixed: float,
        effort: float,
    ) -> None:
        self.space, self.data, self.step, self.fixed = space, data, step, fixed
        # Replicas would each need their own bandwidth, and n^2 terms put their rungs out of reach.
        self.replicas = 1 if data.weighted else 3
        self.rounds = 2 * max(1, round(effort * (1 if data.weighted else 3)))
        self.cost = self.replicas * self.rounds * len(data.y) * (2e4 if data.weighted else 1500.0)
        self.reset()

    def reset(self) -> None:
        self.state: dp_gwr.State | None = None
        self.order, self.rejections = np.arange(self.replicas), np.zeros(self.replicas - 1)
        self.powers, self.iteration = np.geomspace(1, EXP["hot"], self.replicas), 0
        if self.step is not None:
            self.step.reset()

    def _load(self, point: Draws) -> tuple[np.ndarray, ...]:
        reach, n = float(point["range"]), len(self.data.y)
        fixed = np.full(point["knot"].shape, reach if self.space.uniform else reach**2 / 2)
        sticks = np.c_[point["stick"], point["knot"], point.get("width", fixed)]
        beta = point.get("beta_scaled", point["mu"][point["cluster"]])
        precision = np.linalg.inv(point["Sigma"])
        return (
            np.array(reach),
            sticks,
            point["mu"],
            precision,
            point["cluster"],
            beta,
            point["sigma2_scaled"] + np.zeros(n),
        )

    def __call__(self, rng: np.random.Generator, point: Draws, tuning: bool) -> tuple[Draws, dict]:
        values, data, powers = self._load(point), self.data, self.powers
        if self.state is None:
            self.state = dp_gwr.State(*(np.array([v] * self.replicas) for v in values))
        for array, value in zip(self.state, values, strict=True):
            array[self.order[0]] = value
        bandwidth = float(point.get("bandwidth", self.fixed))
        if self.step is not None:
            gram, score, square = self.step.weighting.statistics(bandwidth)
            data = data._replace(gram=gram, score=score, square=square)
        if tuning and self.iteration < _ANNEALING:
            share, hot = self.iteration / _ANNEALING, 0.2 / data.count.max()
            powers = powers**share * hot ** (1 - share)
        before = self.rejections.sum()
        tally = dp_gwr.sweep(
            rng, self.space, data, self.state, powers, self.order, self.rejections, self.rounds
        )
        with np.errstate(invalid="ignore"):
            stats = {
                f"accept_{move}": x
                for move, x in zip(dp_gwr.MOVES, tally[1] / tally[0], strict=True)
            }
            stats["accept_ladder"] = 1 - (self.rejections.sum() - before) / (
                self.rounds * (self.replicas - 1)
            )
        self.iteration += 1
        if tuning and self.iteration % 25 == 0:
            if self.iteration > _ANNEALING:
                self.powers = np.sqrt(self.powers * respaced(self.powers, self.rejections))
            self.rejections[:] = 0
        reach, sticks, mu, precision, labels, beta, sigma2 = (
            np.array(a[self.order[0]]) for a in self.state
        )
        if self.step is not None:
            bandwidth, sigma2 = self.step(rng, beta, bandwidth, tuning)
        new = {
            "range": reach, "stick": sticks[:, 0], "knot": sticks[:, 1:3], "width": sticks[:, 3:], "mu": mu,
            "Sigma": np.linalg.inv(precision), "cluster": labels, "beta_scaled": beta,
            "sigma2_scaled": sigma2 if data.weighted else sigma2[0], "bandwidth": np.array(bandwidth),
        }  # fmt: skip
        return {name: new[name] for name in point}, stats

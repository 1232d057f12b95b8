"""What both routes to the multiscale DLM share: the tree, leave-one-out and forecasts."""

import operator
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate
from typing import NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from arealzoo.data_loaders._cells import Cells
from arealzoo.data_loaders._errors import note
from arealzoo.models._description import Equations
from arealzoo.models._methods import FFBS_IN_PROSE, Prose, citing
from arealzoo.models._multiscale.dynamics import LocalLinearTrend, RandomWalk
from arealzoo.models._multiscale.hierarchy import Hierarchy
from arealzoo.models._multiscale.kernels.prior import RATIO_SCALE, RATIO_SHAPE
from arealzoo.models._multiscale.kernels.tree import sum_rows
from arealzoo.models._multiscale.kernels.trend_prior import draw_slopes
from arealzoo.models._multiscale.misfit import trend_note, variance_note
from arealzoo.models._ops import SparseProduct
from arealzoo.models._plan import Draws, Labelled, Plan
from arealzoo.models._priors import Prior
from arealzoo.models._response import Response

RATIO_PRIOR = partial(pm.InverseGamma, alpha=RATIO_SHAPE, beta=RATIO_SCALE)
# Cells times draws in a chain, so that a fit stays near 4 GB. With drift there are twice as many
# ratios, and it takes more draws for none of their R-hats to be high by chance.
_CHAIN_SIZE, _CHAIN_SIZE_WITH_DRIFT = 4.5e7, 5.1e7


class Factorisation(NamedTuple):
    """Values on the leaves, in the terms that a Gaussian density of them needs."""

    coefficients: TensorVariable  # (nodes, periods), each over its node's noise sd
    log_constant: TensorVariable  # the density's constant, with the Jacobian of that change


class Multiscale(Plan):
    """The plan without its PyMC variables, which each route adds.

    The leaves are the areas whose series vary. Draws are (draws, areas, periods); the kernels take
    (leaves, draws, periods), measured from `origin`.

    varies : (areas,), whether the area is a leaf.
    origin : the prior mean: (areas, 1), or with drift a straight line of (areas, periods).
    y : (leaves, periods), the response less `origin`, with NaN for gaps.
    y_filled : the same with the last value carried over each gap, as a starting guess.
    noise_variance : (leaves,), the empirical Bayes estimate of sigma2.
    ratio_dims : the dim of each ratio. There is no psi unless some node has two children.
    ratio_names : for each kind of ratio, the names that together cover the blocks of the tree.
    """

    step_advice = "Use method='nuts'."

    def __init__(
        self,
        response: Response,
        levels: str | Sequence[str],
        priors: Mapping[str, Prior] | None,
        *,
        drift: bool,
        variances: str,
    ) -> None:
        y = response.y.reshape(Cells(response.data).shape)
        self.drift = drift
        self.pooled = drift or variances == "pooled"
        hierarchy = Hierarchy(response.data, levels, y, drift=drift, pooled=self.pooled)
        scored = np.where(hierarchy.varies[:, None], y, np.nan).ravel()
        super().__init__(replace(response, low=scored, high=scored), priors)
        self.measured = response

        self.tree = hierarchy.tree
        self.levels = hierarchy.levels
        self.varies = hierarchy.varies
        self.periods = y.shape[1]
        self.dynamics = LocalLinearTrend(self.periods) if drift else RandomWalk(self.periods)
        self.origin = hierarchy.origin
        self.y = (y - self.origin)[self.varies]
        self.y_filled = pd.DataFrame(self.y).ffill(axis=1).fillna(0).to_numpy()
        self.noise_variance = hierarchy.variance[self.varies]

        dims = self._add_ratio_dims(hierarchy)
        self.ratio_names = [names[: len(dims)] for names in self.dynamics.ratio_names]
        self.ratio_dims = {
            name: dim for names in self.ratio_names for name, dim in zip(names, dims, strict=True)
        }
        self.model.add_coords({dim: level.labels for dim, level in self.levels.items()})
        self.fitted_name = "mean"
        self.derived = {f"mean_{dim}": (dim, "time") for dim in self.levels}
        if drift:
            by_level = {f"slope_{dim}": (dim, "time") for dim in self.levels}
            self.derived = {**self.derived, "slope": self.dims, **by_level}
        # Draws are close to independent, so a very large tree keeps fewer of them.
        chain_size = _CHAIN_SIZE_WITH_DRIFT if drift else _CHAIN_SIZE
        self.draws = int(np.clip(chain_size // y.size, 150, 1000))
        self.reruns = 2 if self.draws == 1000 else 1

        column = response.column
        self.trend_note = "" if drift else trend_note(column, y, self.data.areas, hierarchy)
        # A trend spoils the variances too, and drift=True mends both.
        misfit = self.trend_note or (
            "" if variances == "learn" else variance_note(column, hierarchy)
        )
        self.notes = (misfit,) if misfit else ()
        if misfit:
            note(misfit)

    def _add_ratio_dims(self, hierarchy: Hierarchy) -> list[str]:
        """Label xi by top node, and psi by the parent of each block of siblings."""
        tree = hierarchy.tree
        coarsest = next(iter(hierarchy.levels))
        dims = [f"top_{coarsest}"]
        self.model.add_coord(dims[0], [label for _, label in hierarchy.labels[: tree.n_top]])
        parents = [hierarchy.labels[tree.parent[start]] for start, _ in tree.blocks[tree.n_top :]]
        if parents:
            dims.append("node")
            self.model.add_coord("node", [f"{column}: {label}" for column, label in parents])
        return dims

    def _node_ratios(self, draws: Draws) -> np.ndarray:
        """(nodes, draws, kinds): each node's step variances, over that of its noise."""
        by_block = [np.hstack([draws[name] for name in names]).T for names in self.ratio_names]
        return np.stack(by_block, axis=-1).cumprod(-1)[self.tree.block_of]

    def _block_ratios(self, given: Mapping[str, TensorVariable]) -> list[TensorVariable]:
        """The same as a tensor of (blocks,) for each kind."""
        by_block = (pt.concatenate([given[name] for name in names]) for names in self.ratio_names)
        return list(accumulate(by_block, operator.mul))

    def _leaf_variances(self, draws: Draws) -> np.ndarray:
        """(leaves, draws, 1) where sigma2 was sampled, and (leaves, 1, 1) where it is fixed."""
        if "sigma2" in draws:
            return draws["sigma2"].T[..., None]
        return self.noise_variance[:, None, None]

    def _cell_variances(self, leaf_variances: np.ndarray) -> np.ndarray:
        """(draws or 1, cells), from the result of `_leaf_variances`."""
        by_area = self._by_area(leaf_variances, base=0.0)
        return np.repeat(by_area, self.periods, axis=2).reshape(len(by_area), -1)

    def _draw_prior_means(self, rng: np.random.Generator, draws: Draws) -> np.ndarray:
        """(leaves, draws, periods), given each draw's ratios and variances."""
        return self.dynamics.draw_means(
            rng, self.tree, self._leaf_variances(draws), self._node_ratios(draws), self.periods
        )

    def _leaf_means(self, mean: np.ndarray) -> np.ndarray:
        """(leaves, draws, periods), measured from `origin`, from (draws, areas, periods)."""
        return (mean - self.origin)[:, self.varies].transpose(1, 0, 2)

    def _draw_slopes(self, rng: np.random.Generator, draws: Draws) -> np.ndarray:
        """(draws, areas, periods), given each draw's means, ratios and variances."""
        means = self._leaf_means(draws["mean"])
        given = self._leaf_variances(draws), self._node_ratios(draws)
        slopes = draw_slopes(rng, self.tree, means, *given)
        return self._by_area(slopes, base=np.diff(self.origin[:, :2]))

    def _last_slopes(self, rng: np.random.Generator, draws: Draws) -> np.ndarray:
        """(draws, areas, 1). A large fit does not keep its slopes, so they are drawn again."""
        if "slope" in draws:
            return draws["slope"][..., -1:]
        last = np.empty((*draws["mean"].shape[:2], 1))
        size = max(8, 120_000 // self.y.size)  # a few draws at a time, to save memory
        for start in range(0, len(last), size):
            some = {name: values[start : start + size] for name, values in draws.items()}
            last[start : start + size] = self._draw_slopes(rng, some)[..., -1:]
        return last

    def _by_area(self, by_leaf: np.ndarray, base: np.ndarray | float) -> np.ndarray:
        """(draws, areas, periods): `base`, plus (leaves, draws, periods) in the areas that vary."""
        _, n_draws, periods = by_leaf.shape
        by_area = np.zeros((n_draws, len(self.varies), periods)) + base
        by_area[:, self.varies] += by_leaf.transpose(1, 0, 2)
        return by_area

    def _level_sums(self, name: str, by_area: np.ndarray) -> Labelled:
        """`<name>_<level>` for each level: (draws, labels, periods), from the same by area."""
        areas_first = by_area.transpose(1, 0, 2)
        sums: Labelled = {}
        for dim, level in self.levels.items():
            totals = sum_rows(level.membership, areas_first)
            sums[f"{name}_{dim}"] = (dim, "time"), totals.transpose(1, 0, 2)
        return sums

    def _factorise(
        self, by_leaf: TensorVariable, noise_variance: TensorVariable | np.ndarray
    ) -> Factorisation:
        """`Tree.coefficients` for tensors of (leaves, periods) and (leaves,)."""
        add_up = SparseProduct(self.tree.summing)
        totals = add_up(by_leaf)
        variance = add_up(noise_variance)[:, None]
        has_parent = self.tree.parent >= 0
        parent = np.maximum(self.tree.parent, 0)
        shares = variance / variance[parent] * has_parent[:, None]
        return Factorisation(
            coefficients=(totals - shares * totals[parent]) / pt.sqrt(variance),
            log_constant=-self.periods * pt.log(2 * np.pi * noise_variance).sum() / 2,
        )

    def equations(self) -> Equations:
        learned = "its logarithm ~ Normal(log of the area's empirical estimate, sd 1.5)"
        fixed = "fixed at each area's empirical estimate"
        noise = learned if "sigma2" in self.priors.used else fixed
        if self.pooled:
            noise += ", pooled after detrending" if self.drift else ", pooled"
        return Equations(
            [
                f"{self.response.column}[i, t] ~ Normal(mean[i, t], variance sigma2[i])",
                *self.dynamics.equations,
                "for area i, period t and node k, whose children have the variances v",
                f"means and variances add up to {', '.join(list(self.levels)[::-1])}",
            ],
            priors={} if "sigma2" in self.priors.given else {"sigma2": noise},
        )

    def in_prose(self) -> list[Prose]:
        motion = "local linear trend" if self.drift else "random walk"
        text = (
            "Its means followed a multiscale dynamic linear model, in which they add up to "
            f"{' and '.join(list(self.levels)[::-1])} and each node moves as a {motion}"
        )
        if not self.drift:
            return [citing(text, "Ferreira et al. 2011")]
        return [citing(f"{text}, in place of the published random walk", "Ferreira et al. 2011")]

    def sampler_in_prose(self) -> Prose:
        return FFBS_IN_PROSE

    def derive(self, draws: Draws, rng: np.random.Generator) -> Draws:
        derived = self._level_sums("mean", draws["mean"])
        if self.drift:
            slope = self._draw_slopes(rng, draws)
            derived |= {"slope": (self.dims, slope)} | self._level_sums("slope", slope)
        return {name: values for name, (_, values) in derived.items()}

    def parameter(self, draws: Draws) -> np.ndarray | float:
        return self._cell_variances(self._leaf_variances(draws))

    def leave_out(self, draws: Draws) -> tuple[np.ndarray, np.ndarray | float]:
        """Each cell's mean given all the other means, as (draws, cells)."""
        means = self._leaf_means(draws["mean"])
        mean, variance = self.dynamics.full_conditionals(
            self.tree, means, self._leaf_variances(draws), self._node_ratios(draws)
        )
        n_draws = len(draws["mean"])
        return (
            self._by_area(mean, base=self.origin).reshape(n_draws, -1),
            self._by_area(variance, base=0.0).reshape(n_draws, -1),
        )

    def forecast(
        self, draws: Draws, ahead: int, given: pd.DataFrame, rng: np.random.Generator
    ) -> Labelled:
        """Continue from the last fitted means, and add the areas up at every level."""
        leaf_variances = self._leaf_variances(draws)
        mean = draws["mean"]
        if ahead:
            if self.trend_note:
                note(self.trend_note)
            expected = mean[..., -1:]
            if self.drift:
                expected = expected + self._last_slopes(rng, draws) * np.arange(1, ahead + 1)
            departures = self.dynamics.draw_departures(
                rng, self.tree, leaf_variances, self._node_ratios(draws), ahead
            )
            mean = np.concatenate([mean, self._by_area(departures, base=expected)], axis=2)
        y = rng.normal(mean, np.sqrt(self._by_area(leaf_variances, base=0.0)))
        by_area: Labelled = {"mean": (self.dims, mean), "y": (self.dims, y)}
        return by_area | self._level_sums("mean", mean) | self._level_sums("y", y)

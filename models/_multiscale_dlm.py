"""The multiscale dynamic linear model of Ferreira, Bertolde and Holan."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from arealzoo.data_loaders._data import ArealData, require_axes
from arealzoo.data_loaders._errors import InputError, check_choice
from arealzoo.models._hierarchy import Hierarchy
from arealzoo.models._plan import Draws, Labelled, Plan, factory
from arealzoo.models.components._custom import joint
from arealzoo.models.components._ops import SparseProduct
from arealzoo.models.components._response import Response, read_response
from arealzoo.models.kernels.multiscale import FIRST
from arealzoo.models.steps._multiscale import MultiscaleFFBS, MultiscaleSweeper
from arealzoo.models.steps._sweep import conjugate

_RATIO_PRIOR = partial(pm.InverseGamma, alpha=1.0, beta=0.1)


class _Multiscale(Plan):
    """Inside, arrays run leaves (or nodes) x draws x periods, over the leaves that vary."""

    instead = "Use method='nuts'."

    def __init__(self, response: Response, levels: Sequence[str], priors: Any) -> None:
        y = response.y.reshape(response.data._shape)
        self.hierarchy = hierarchy = Hierarchy(response.data, levels, y)
        self.tree, self.varies = hierarchy.tree, hierarchy.varies
        scored = np.where(self.varies[:, None], y, np.nan).ravel()
        super().__init__(replace(response, low=scored, high=scored), priors)
        self.origin, self.periods = hierarchy.origin[:, None], y.shape[1]
        self.y, self.main = (y - self.origin)[self.varies], "mean"
        self.noise = hierarchy.variance[self.varies]
        top, spans = self.tree.n_top, self.tree.families
        self.ratio_dims = {"xi": f"top_{next(iter(hierarchy.dims.values()))}"}
        self.model.add_coord(self.ratio_dims["xi"], [label for _, label in hierarchy.labels[:top]])
        if len(spans) > top:
            nodes = [hierarchy.labels[self.tree.parent[start]] for start, _ in spans[top:]]
            self.model.add_coord("node", [f"{level}: {label}" for level, label in nodes])
            self.ratio_dims["psi"] = "node"
        self.sums = {dim: hierarchy.members(column) for column, dim in hierarchy.dims.items()}
        self.model.add_coords({dim: labels for dim, (labels, _) in self.sums.items()})
        self.derived = {f"mean_{dim}": (dim, "time") for dim in self.sums}
        # Draws are close to independent, so a very large tree keeps fewer of them.
        self.draws = int(np.clip(3.5e7 // y.size, 150, 1000))
        self.reruns = 2 if self.draws == 1000 else 0

    def _ratios(self, draws: Mapping[str, Any]) -> np.ndarray:
        """Each node's signal-to-noise ratio."""
        return np.hstack([draws[name] for name in self.ratio_dims]).T[self.tree.family_of][
            ..., None
        ]

    def _noise(self, draws: Mapping[str, Any]) -> np.ndarray:
        return draws["sigma2"].T[..., None] if "sigma2" in draws else self.noise[:, None, None]

    def _walk(self, rng: np.random.Generator, draws: Mapping[str, Any], steps: int) -> np.ndarray:
        noise, ratios = self._noise(draws), self._ratios(draws)
        shocks = np.sqrt(noise) * rng.normal(size=(len(noise), ratios.shape[1], steps))
        shares = self.tree.shares(noise)
        return self.tree.rebuild(
            np.sqrt(ratios) * self.tree.coefficients(shocks, shares), shares
        ).cumsum(2)

    def _prior_means(self, rng: np.random.Generator, draws: Mapping[str, Any]) -> np.ndarray:
        walk = np.pad(self._walk(rng, draws, self.periods - 1), ((0, 0), (0, 0), (1, 0)))
        return walk + np.sqrt(FIRST * self._noise(draws)) * rng.normal(size=(*walk.shape[:2], 1))

    def _outward(self, x: np.ndarray, base: Any = None) -> np.ndarray:
        """As draws x all areas x periods."""
        out = np.zeros((x.shape[1], len(self.varies), x.shape[2])) + (
            self.origin if base is None else base
        )
        out[:, self.varies] += x.transpose(1, 0, 2)
        return out

    def _factorised(self, x: Any, noise: Any, ratios: Sequence[Any]) -> tuple[Any, Any, Any]:
        """As tensors: standardised coefficients, ratios by family, and the log-Jacobian."""
        tree, add_up = self.tree, SparseProduct(self.tree.summing)
        totals, variance = add_up(x), add_up(noise)[:, None]
        above = np.maximum(tree.parent, 0)
        shares = variance / variance[above] * (tree.parent >= 0)[:, None]
        scaled = (totals - shares * totals[above]) / pt.sqrt(variance)
        return scaled, pt.concatenate(ratios), -self.periods * pt.log(2 * np.pi * noise).sum() / 2

    def derive(self, draws: Draws, rng: np.random.Generator) -> Draws:
        mean = draws["mean"].transpose(1, 0, 2)
        return {
            f"mean_{dim}": (members @ mean.reshape(len(mean), -1))
            .reshape(-1, *mean.shape[1:])
            .transpose(1, 0, 2)
            for dim, (_, members) in self.sums.items()
        }

    def parameter(self, draws: Draws) -> Any:
        noise = self._outward(self._noise(draws), 0.0)
        return np.repeat(noise, self.periods, axis=2).reshape(len(noise), -1)

    def leave_out(self, draws: Draws) -> tuple[np.ndarray, Any]:
        tree, noise, ratios = self.tree, self._noise(draws), self._ratios(draws)
        x = (draws["mean"] - self.origin)[:, self.varies].transpose(1, 0, 2)
        # A step's log prior is a weighted sum of the squared changes in every node's total.
        weights = 1 / ratios
        below = np.flatnonzero(tree.parent >= 0)
        weights[tree.parent[below]] -= 1 / ratios[below]
        weights = weights / tree.totals(noise)

        def to_leaves(values: np.ndarray) -> np.ndarray:
            return (tree.summing.T @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])

        tension = np.pad(to_leaves(weights * np.diff(tree.totals(x))), ((0, 0), (0, 0), (1, 1)))
        slope, first = np.diff(tension), np.arange(self.periods) == 0
        curvature = to_leaves(weights) * np.r_[1, np.full(self.periods - 2, 2), 1] + first / (
            FIRST * noise
        )
        slope -= first * x / (FIRST * noise)
        mean, spread = self._outward(x + slope / curvature), self._outward(1 / curvature, 0.0)
        return mean.reshape(len(mean), -1), spread.reshape(len(mean), -1)

    def forecast(
        self, draws: Draws, ahead: int, given: pd.DataFrame, rng: np.random.Generator
    ) -> Labelled:
        future = (
            self._outward(self._walk(rng, draws, ahead), draws["mean"][..., -1:])
            if ahead
            else draws["mean"][..., :0]
        )
        mean = np.concatenate([draws["mean"], future], axis=2)
        y = rng.normal(mean, np.sqrt(self._outward(self._noise(draws), 0.0)))
        found: Labelled = {"mean": (self.dims, mean), "y": (self.dims, y)}
        for prefix, values in (("mean", mean), ("y", y)):
            for name, sums in _Multiscale.derive(self, {"mean": values}, rng).items():
                found[prefix + name.removeprefix("mean")] = self.derived[name], sums
        return found


class _Stepped(_Multiscale):
    tune = 100

    def build(self) -> None:
        self.shapes = {}
        for name, dim in self.ratio_dims.items():
            self.shapes[name] = conjugate(self.priors, name, _RATIO_PRIOR, self.instead)
            pm.InverseGamma(name, **self.shapes[name], dims=dim, default_transform=None)
        tree, varies = self.tree, np.flatnonzero(self.varies)

        def logp(mean: Any, *ratios: Any) -> Any:
            scaled, ratio, constant = self._factorised(
                (mean - self.origin)[varies], self.noise, ratios
            )
            steps = ((scaled[:, 1:] - scaled[:, :-1]) ** 2).sum(axis=1) / ratio[tree.family_of]
            logdet = (tree.ranks * ((self.periods - 1) * pt.log(ratio) + np.log(FIRST))).sum()
            return constant - (logdet + steps.sum() + (scaled[:, 0] ** 2).sum() / FIRST) / 2

        def draw(rng: np.random.Generator, *ratios: np.ndarray) -> np.ndarray:
            named = {name: r[None] for name, r in zip(self.ratio_dims, ratios, strict=True)}
            return self._outward(self._prior_means(rng, named))[0]

        guess = pd.DataFrame(self.y).ffill(axis=1).fillna(0).to_numpy()
        parents = [self.model[name] for name in self.ratio_dims]
        mean = joint(
            "mean",
            parents,
            logp=logp,
            draw=draw,
            start=self._outward(guess[:, None])[0],
            dims=self.dims,
        )
        self.response.variable(mean, self.parameter({})[0])
        MultiscaleFFBS.claim(self.model)

    def starts(self, rngs: list[np.random.Generator]) -> list[Draws]:
        sizes = {name: len(self.model.coords[dim]) for name, dim in self.ratio_dims.items()}
        return [{name: rng.lognormal(-1, 2, size) for name, size in sizes.items()} for rng in rngs]

    def sweeper(self) -> MultiscaleSweeper:
        return MultiscaleSweeper(
            self.tree, self.y, self.noise, self.origin, self.varies, self.shapes
        )


class _Marginal(_Multiscale):
    """The states are integrated out in the eigenbasis of a random walk, with no filter."""

    def build(self, learn: bool) -> None:
        names = list(self.ratio_dims)
        for name in names:
            self.priors(name, _RATIO_PRIOR, self.ratio_dims[name])
        if learn:
            self.model.add_coord("leaf", self.data.areas[self.varies])
            self.priors("sigma2", partial(pm.LogNormal, mu=np.log(self.noise), sigma=1.5), "leaf")
            names.append("sigma2")
        self.derived = {"mean": self.dims, **self.derived}
        self.walk, self.basis = np.linalg.eigh(np.minimum.outer(*[np.arange(self.periods)] * 2))
        seen, gaps = (np.flatnonzero(np.isnan(self.y) == missing) for missing in (False, True))
        rows = seen // self.periods
        self.gaps, self.guess = gaps, pd.DataFrame(self.y).ffill(axis=1).fillna(0).to_numpy()
        self.unit = np.sqrt(self.noise)[gaps // self.periods]
        if len(gaps):
            # Missing values are sampled. This wide density only starts them off, and is cancelled.
            self.model.add_coord("missing_area", gaps)
            pm.Normal("gap_scaled", 0, 10, dims="missing_area")
            names.append("gap_scaled")
        origin, tree, ones = self.origin[self.varies, 0][rows], self.tree, self.basis.sum(0)

        def logp(value: Any, *values: Any) -> Any:
            named, x, extra = dict(zip(names, values, strict=True)), value - origin, 0.0
            if len(gaps):
                filled = self.guess.ravel()[gaps] + self.unit * named["gap_scaled"]
                x = pt.concatenate([x, filled])[np.argsort(np.r_[seen, gaps])]
                extra = (
                    np.log(self.unit).sum()
                    - pm.logp(pm.Normal.dist(0, 10), named["gap_scaled"]).sum()
                )
            x, ratios = (
                x.reshape(self.y.shape) @ self.basis,
                [named[name] for name in self.ratio_dims],
            )
            scaled, ratio, constant = self._factorised(x, named.get("sigma2", self.noise), ratios)
            # The first state's prior adds a rank-one term to a diagonal covariance.
            inverse = 1 / (1 + ratio[:, None] * self.walk)
            lift = 1 / FIRST + inverse @ ones**2
            weighted = scaled * inverse[tree.family_of]
            squares = (weighted * scaled).sum() - (
                (weighted @ ones) ** 2 / lift[tree.family_of]
            ).sum()
            logdet = (tree.ranks * (pt.log(FIRST * lift) - pt.log(inverse).sum(axis=1))).sum()
            return constant + extra - (logdet + squares) / 2

        def draw(rng: np.random.Generator, *values: np.ndarray) -> np.ndarray:
            named = {name: v[None] for name, v in zip(names, values, strict=True)}
            y = rng.normal(self._prior_means(rng, named), np.sqrt(self._noise(named)))
            return y.ravel()[seen] + origin

        self.model.add_coord("y_cell", self.response.scored)
        y = self.response.y[self.response.scored]
        joint(
            "y",
            [self.model[n] for n in names],
            logp=logp,
            draw=draw,
            start=y,
            observed=y,
            dims="y_cell",
        )

    def derive(self, draws: Draws, rng: np.random.Generator) -> Draws:
        """Draw from the prior, then correct by the smoother applied to the data's surprise."""
        noise, prior = self._noise(draws), self._prior_means(rng, draws)
        y = np.tile(self.guess.ravel(), (prior.shape[1], 1))
        if len(self.gaps):
            y[:, self.gaps] += self.unit * draws["gap_scaled"]
        surprise = y.reshape(-1, *self.y.shape).transpose(1, 0, 2) - rng.normal(
            prior, np.sqrt(noise)
        )
        shares, ones = self.tree.shares(noise), self.basis.sum(0)
        inverse = 1 / (1 + self._ratios(draws) * self.walk)
        solved = self.tree.coefficients(surprise @ self.basis, shares) * inverse
        solved -= inverse * ones * ((solved @ ones) / (1 / FIRST + inverse @ ones**2))[..., None]
        mean = self._outward(prior + surprise - self.tree.rebuild(solved, shares) @ self.basis.T)
        return {"mean": mean} | super().derive({"mean": mean}, rng)


@factory
def multiscale_dlm(
    data: ArealData,
    response: str,
    *,
    levels: Sequence[str],
    method: str | None = None,
    variances: str = "empirical",
    priors: Mapping[str, Any] | None = None,
) -> Plan:
    """y_it ~ N(mean_it, sigma2_i), with means that add up a hierarchy and walk at every scale.

    Each top-level total is a random walk with signal-to-noise ratio xi. Each node's split among
    its children, less their shares of its variance, is a random walk with ratio psi. Both ratios
    are IG(1, 0.1). The posterior holds `mean` by area and `mean_<level>` for each level.

    Parameters
    ----------
    levels : the columns that nest the areas, from coarse to fine. A blank skips that level.
    method : "ffbs" (the default) or "nuts", an independent route to the same posterior.
    variances : "empirical" fixes each sigma2 from a local-level fit; "learn" samples them, by NUTS.

    >>> model = zoo.models.multiscale_dlm(zoo.datasets.load("us_income"), "y", levels=["division"])
    """
    require_axes(data, "multiscale_dlm", needs="time")
    check_choice("method", method, (None, "ffbs", "nuts"))
    check_choice("variances", variances, ("empirical", "learn"))
    if variances == "learn" and method == "ffbs":
        raise InputError(
            "The FFBS step needs fixed leaf variances. Use method='nuts' to learn them."
        )
    kind = _Marginal if method == "nuts" or variances == "learn" else _Stepped
    plan = kind(read_response(data, response), levels, priors)
    with plan.model:
        plan.build(*([variances == "learn"] if kind is _Marginal else []))
    return plan

"""Smooth departures from the Lee-Carter surface, and their future.

Those by area are products of a Leroux field over the map and first-order random walks along
periods and ages (the interactions of type IV in Knorr-Held, 2000, Statistics in Medicine). The one
that the areas share walks along periods too. It is measured closely enough to show how alike
neighbouring ages are, so it is a Leroux field over the ages. Each sums to zero along each of its
axes, which leaves alpha, kappa and theta their meaning.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import helmert
from scipy.sparse.csgraph import laplacian

from arealzoo.models._lee_carter.evidence import CrudeFit
from arealzoo.models._lee_carter.separable import CONSTANT, DIMS, Separable
from arealzoo.models._plan import Draws
from arealzoo.models._priors import Priors, uniform
from arealzoo.models._terms.grid import OnGrid
from arealzoo.models._terms.kinds import penalised_variance
from arealzoo.models._terms.walks import RandomWalk

LARGE_SD = 1.0  # of an effect on the log or logit scale


class MapBasis(NamedTuple):
    """The eigenvectors and eigenvalues of D - W among the vectors that sum to zero."""

    vectors: np.ndarray  # (areas, areas - 1)
    roughness: np.ndarray

    @classmethod
    def of(cls, links: sparse.csr_array) -> "MapBasis":
        contrasts = helmert(links.shape[0]).T
        values, vectors = np.linalg.eigh(contrasts.T @ (laplacian(links) @ contrasts))
        return cls(contrasts @ vectors, np.maximum(values, 0))


def _walk(levels: int) -> RandomWalk:
    return RandomWalk(np.arange(levels), scaled=True)


def walk_basis(levels: int) -> np.ndarray:
    """(levels, levels - 1): cosines of rising frequency, whose sum with standard normal
    coefficients is a centred random walk with a typical variance of 1."""
    walk = _walk(levels)
    return walk.basis.T / np.sqrt(walk.eigenvalues) * np.sign(walk.basis[:, 0])


def rho_of(effect: Separable) -> str:
    """The name of its dependence."""
    return "rho" if effect.axis == 0 else "rho_age"


class Deviations:
    """The four effects, from the coarsest to the finest."""

    def __init__(self, links: sparse.csr_array, periods: int, ages: int) -> None:
        self.on_map = on_map = MapBasis.of(links)
        by_period, by_age = walk_basis(periods), walk_basis(ages)
        # The fast cosines of the three-way effect are many, and far smaller than the noise.
        slow_by_period = by_period[:, : max(12, math.ceil(periods / 3))]
        slow_by_age = by_age[:, : max(6, math.ceil(ages / 8))]
        on_ages = MapBasis.of(sparse.diags_array([np.ones(ages - 1)] * 2, offsets=[-1, 1]).tocsr())
        self.effects = [
            Separable(
                "age_year", (CONSTANT, by_period, on_ages.vectors), on_ages.roughness, axis=2
            ),
            Separable("area_age", (on_map.vectors, CONSTANT, by_age), on_map.roughness),
            Separable("area_year", (on_map.vectors, by_period, CONSTANT), on_map.roughness),
            Separable(
                "area_age_year", (on_map.vectors, slow_by_period, slow_by_age), on_map.roughness
            ),
        ]
        self.step_sd = _walk(periods).scale ** -0.5

    def add(self, priors: Priors, crude: CrudeFit, earlier: Sequence[OnGrid]) -> list[OnGrid]:
        """Add the effects and their parameters to the current model."""
        evidence = crude.separable()
        rhos = {name: priors(name, uniform()) for name in dict.fromkeys(map(rho_of, self.effects))}
        added: list[OnGrid] = []
        for effect in self.effects:
            sigma2 = priors(f"sigma2_{effect.name}", penalised_variance(LARGE_SD))
            dims = tuple(dim for dim, n in zip(DIMS, effect.shape, strict=True) if n > 1)
            added.append(
                effect.add(sigma2, rhos[rho_of(effect)], evidence, [*earlier, *added], dims)
            )
        return added

    def change(self, draws: Draws, ahead: int, rng: np.random.Generator) -> np.ndarray:
        """How far the effects move from the last period: (draws, areas, ahead, ages)."""
        change = np.zeros(())
        for effect in self.effects:
            by_area, by_period, by_age = effect.bases
            if by_period is CONSTANT:
                continue
            sigma2, rho = draws[f"sigma2_{effect.name}"], draws[rho_of(effect)]
            sd = self.step_sd * effect.precision(sigma2[:, None], rho[:, None]) ** -0.5
            steps = rng.normal(size=(len(sd), by_area.shape[1], ahead, by_age.shape[1]))
            steps *= np.moveaxis(sd[..., None, None], 1, 1 + effect.axis)
            walks = steps.cumsum(axis=2) @ by_age.T
            change = change + np.einsum("si,ditx->dstx", by_area, walks, optimize=True)
        return change

"""A model as the Laplace route sees it: Gaussian effects, given a few hyperparameters.

The latent vector holds the cell effects e, then the other effects u, then the coefficients b. Each
row, which is a cell with a response, has the predictor

    eta = offset + weight * e[of_row] + loading @ u + design @ b - on_means @ (means' u)

The last term takes off the means that a constraint removes. Its matrix would be dense, so the
factors are kept apart.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable
from scipy import sparse

from arealzoo.models._cell_likelihood import CellLikelihood


class CellEffects(NamedTuple):
    """Independent effects that no two rows share. They can be eliminated one at a time."""

    size: int
    of_row: np.ndarray | slice  # picks each row's own
    weight: np.ndarray  # (rows,)
    precision: float


class CoefficientPrior(NamedTuple):
    """Independent normals, each (coefficients,). A precision of 0 is a flat prior."""

    mean: np.ndarray
    precision: np.ndarray


@dataclass(frozen=True, eq=False)
class Conditional:
    """The model at one value of the hyperparameters. The sparse patterns are alike at all values.

    Methods that take or give vectors do so as columns: (size, k) or (rows, k).
    """

    likelihood: CellLikelihood  # each of its parameters is one number
    offset: np.ndarray  # (rows,)
    cell_effects: CellEffects | None
    loading: sparse.csr_array  # (rows, effects)
    precision: sparse.csr_array  # (effects, effects), positive definite
    groups: np.ndarray  # (effects,): those of one area in one field share a number
    means: sparse.csr_array  # (effects, means)
    on_means: np.ndarray  # (rows, means)
    design: np.ndarray  # (rows, coefficients)
    coefficient_prior: CoefficientPrior
    log_constant: float  # half the log-determinant of the prior precision, and any Jacobian

    @cached_property
    def _ends(self) -> tuple[int, int]:
        by_cell = 0 if self.cell_effects is None else self.cell_effects.size
        return by_cell, by_cell + self.loading.shape[1]

    @property
    def size(self) -> int:
        return self._ends[1] + self.design.shape[1]

    def split(self, latent: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Views of e, u and b."""
        first, second = self._ends
        return latent[:first], latent[first:second], latent[second:]

    @cached_property
    def loading_transposed(self) -> sparse.csc_array:
        return self.loading.T

    @cached_property
    def _means_transposed(self) -> sparse.csc_array:
        return self.means.T

    def to_rows(self, latent: np.ndarray) -> np.ndarray:
        """The predictor, less the offset."""
        by_cell, effects, coefficients = self.split(latent)
        rows = self.loading @ effects + self.design @ coefficients
        if self.on_means.shape[1]:
            rows -= self.on_means @ (self._means_transposed @ effects)
        if (cells := self.cell_effects) is not None:
            rows += cells.weight[:, None] * by_cell[cells.of_row]
        return rows

    def from_rows(self, rows: np.ndarray) -> np.ndarray:
        """The transpose of `to_rows`, which carries a gradient back to the latent vector."""
        latent = np.zeros((self.size, rows.shape[1]))
        by_cell, effects, coefficients = self.split(latent)
        effects += self.loading_transposed @ rows
        coefficients += self.design.T @ rows
        if self.on_means.shape[1]:
            effects -= self.means @ (self.on_means.T @ rows)
        if (cells := self.cell_effects) is not None:
            by_cell[cells.of_row] = cells.weight[:, None] * rows
        return latent

    def predictor(self, latent: np.ndarray) -> np.ndarray:
        """From (size,) to (rows,)."""
        return self.offset + self.to_rows(latent[:, None])[:, 0]

    def from_prior_mean(self, latent: np.ndarray) -> np.ndarray:
        """A vector, (size,), less the prior mean."""
        deviation = latent.copy()
        deviation[self._ends[1] :] -= self.coefficient_prior.mean
        return deviation

    def times_prior_precision(self, latent: np.ndarray) -> np.ndarray:
        """For one vector, (size,)."""
        by_cell, effects, coefficients = self.split(latent)
        cell_precision = 0.0 if self.cell_effects is None else self.cell_effects.precision
        products = [
            cell_precision * by_cell,
            self.precision @ effects,
            self.coefficient_prior.precision * coefficients,
        ]
        return np.concatenate(products)

    def log_prior(self, latent: np.ndarray) -> float:
        """Without the power of 2 pi, which the Gaussian integral over `latent` would cancel."""
        deviation = self.from_prior_mean(latent)
        return self.log_constant - float(deviation @ self.times_prior_precision(deviation)) / 2

    def gradient(self, latent: np.ndarray, score: np.ndarray) -> np.ndarray:
        """Of the log posterior, (size,), given the rows' `score` there."""
        of_prior = self.times_prior_precision(self.from_prior_mean(latent))
        return self.from_rows(score[:, None])[:, 0] - of_prior


class Variance(NamedTuple):
    """A variance in the model, and a rough guess at it from the data."""

    tensor: TensorVariable
    guess: float


class LatentGaussian(Protocol):
    """What a plan offers the Laplace route. `model` may be a copy of the plan's own."""

    effect_names: list[str]  # of the free variables that e and u make up
    coefficient_names: tuple[str, ...]  # of those behind the coefficients, if they exist

    def coefficients(self, model: pm.Model) -> TensorVariable:
        """The fixed effects' coefficients, end to end. Effects of zero add nothing to them."""

    def parameters(self, model: pm.Model) -> dict[str, TensorVariable]:
        """What `given` needs to know, as functions of the hyperparameters."""

    def variances(self, model: pm.Model) -> list[Variance]: ...

    def given(
        self, values: Mapping[str, np.ndarray], affine: np.ndarray, prior: CoefficientPrior
    ) -> Conditional:
        """At these values of `parameters`. The coefficients are affine[0] + b @ affine[1:]."""

    def effects(self, latent: np.ndarray) -> dict[str, np.ndarray]:
        """From e and u, (size, draws), to each of `effect_names`, flat: (its size, draws)."""

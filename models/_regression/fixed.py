"""The fixed effects of a regression: the covariates' coefficients, and a common slope in time."""

from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from arealzoo.data_loaders._cells import Cells
from arealzoo.models._plan import Draws
from arealzoo.models._priors import Priors
from arealzoo.models._regression.inputs import Inputs
from arealzoo.models._regression.multiplier import Multiplier
from arealzoo.models._terms.aliases import Quantity
from arealzoo.models._terms.coefficients import VAGUE_SD, coefficients
from arealzoo.models._terms.design import Design
from arealzoo.models._terms.grid import OnGrid, distinct_cells
from arealzoo.models._terms.new_rows import design_at
from arealzoo.models._terms.numbers import ScaledTime
from arealzoo.models._terms.rows import Rows
from arealzoo.models._terms.selection import Selection
from arealzoo.models._terms.term import Named, Scale
from arealzoo.models._terms.term_sum import Explained


class FixedEffect(Protocol):
    @property
    def name(self) -> str:
        """That of its coefficients in the posterior."""

    @property
    def dims(self) -> str | None: ...

    def add(self, priors: Priors, intercept_scale: Quantity) -> TensorVariable:
        """Add its variables to the current model, and return its coefficients."""

    def explained(self, values: TensorVariable, named: Named) -> Explained:
        """Its part of the predictor, for these values of its coefficients."""

    def matrix(self, draw: Draws) -> np.ndarray:
        """What its coefficients multiply, at one draw of any rho: (cells, coefficients)."""

    def change(self, draws: Draws, rows: Rows) -> np.ndarray:
        """Its part in a forecast's rows, less that in the cells they start from: (draws, rows)."""


@dataclass(frozen=True)
class Covariates:
    """X beta, which may pass through a spatial `multiplier`."""

    inputs: Inputs
    multiplier: Multiplier | None = None
    select: Selection = False
    weakly_informative: bool = False
    name = "beta"
    dims = "coef"

    @property
    def design(self) -> Design:
        """With any spatial lags of the covariates."""
        return self.inputs.design if self.multiplier is None else self.multiplier.design

    def add(self, priors: Priors, intercept_scale: Quantity) -> TensorVariable:
        return coefficients(
            self.design,
            self.inputs.response,
            priors,
            level=self.inputs.level,
            select=self.select,
            weakly_informative=self.weakly_informative,
            rho=0.0 if self.multiplier is None else pm.modelcontext(None)["rho"],
            intercept_scale=intercept_scale,
        )

    def explained(self, values: TensorVariable, named: Named) -> Explained:
        grid, matrix = Cells(self.inputs.data).shape, self.design.matrix
        if self.multiplier is not None:
            by_cell = self.multiplier.times_design(named["rho"], values)
            return Explained(OnGrid(by_cell.reshape(grid), grid))
        cells = distinct_cells(grid, matrix)
        by_cell = (matrix[cells.ravel()] @ values).reshape(cells.shape)
        return Explained(OnGrid(by_cell, cells.shape), matrix, values)

    def matrix(self, draw: Draws) -> np.ndarray:
        if self.multiplier is None:
            return self.design.matrix
        return self.multiplier.times_design(draw["rho"][:, None], np.eye(len(self.design.names))).T

    def at_draws(self, draws: Draws, matrix: np.ndarray) -> np.ndarray:
        """For any design `matrix` of whole maps: (draws, rows)."""
        if self.multiplier is None:
            return draws["beta"] @ matrix.T
        return self.multiplier.times(matrix)(draws["rho"][:, None], draws["beta"])

    def matrix_at(self, rows: Rows) -> np.ndarray:
        covariates = rows.covariates(self.design.covariates)
        matrix = design_at(self.design, covariates, rows.source_cells)
        return matrix if self.multiplier is None else self.multiplier.with_lags(matrix)

    def change(self, draws: Draws, rows: Rows) -> np.ndarray:
        before = self.at_draws(draws, self.design.matrix)[:, rows.source_cells]
        return self.at_draws(draws, self.matrix_at(rows)) - before


@dataclass(frozen=True)
class CommonSlope:
    """One slope for all areas, on time that runs from 0 to 1."""

    time: ScaledTime
    unit: float
    scale: Scale | None = None
    name = "slope"
    dims = None

    def add(self, priors: Priors, intercept_scale: Quantity) -> TensorVariable:
        vague = partial(pm.Normal, mu=0.0, sigma=float(VAGUE_SD * self.unit))
        return priors("slope", vague, name="slope_raw")

    def explained(self, values: TensorVariable, named: Named) -> Explained:
        grid, time = Cells(self.time.data).shape, self.time.values
        if self.scale is not None:
            return Explained(OnGrid((values * self.scale(named) * time).reshape(grid), grid))
        cells = distinct_cells(grid, time)
        return Explained(OnGrid(values * time[cells], cells.shape), time[:, None], values[None])

    def matrix(self, draw: Draws) -> np.ndarray:
        return (self.time.values * (1.0 if self.scale is None else self.scale(draw)[0]))[:, None]

    def change(self, draws: Draws, rows: Rows) -> np.ndarray:
        scale = 1.0 if self.scale is None else self.scale(draws)
        slopes = draws["slope"][:, None] * scale * np.ones(len(self.time.values))
        elapsed = self.time.at(rows) - self.time.values[rows.source_cells]
        return slopes[:, rows.source_cells] * elapsed

"""A checked response over all cells, and its likelihood as PyMC variables and as numbers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from arealzoo.data_loaders._cells import Cells
from arealzoo.data_loaders._data import ArealData
from arealzoo.data_loaders._errors import InputError, check_choice, note
from arealzoo.data_loaders._ids import require_column
from arealzoo.models._cell_likelihood import CellLikelihood
from arealzoo.models._densities import LogDensity
from arealzoo.models._families import FAMILIES, KNOWN_VARIANCE, NOISE, Family, Parameter
from arealzoo.models._response_columns import (
    check_counts,
    read_bounds,
    read_exposure,
    read_variance,
    with_offset,
)

_POISSON_LIMIT = 1e6  # a dispersion at which the negative binomial is as good as Poisson
Quantity: TypeAlias = TensorVariable | np.ndarray | float


def cell_labels(data: ArealData, cells: np.ndarray) -> dict[str, pd.Index]:
    """The area, period and group of each of `cells`, by dim."""
    positions = np.unravel_index(cells, Cells(data).shape)
    axes = data.coords.items()
    return {dim: axis[position] for (dim, axis), position in zip(axes, positions, strict=True)}


def cell_names(data: ArealData, cells: np.ndarray) -> np.ndarray:
    """One label for each cell: its area's id, or in a panel text such as "37001, 1974"."""
    axes = list(cell_labels(data, cells).values())
    if len(axes) == 1:
        return np.asarray(axes[0])
    parts = [axis.astype(str).tolist() for axis in axes]
    return np.array([", ".join(row) for row in zip(*parts, strict=True)], dtype=object)


def _interval_logp(logp: LogDensity, width: np.ndarray) -> LogDensity:
    """The log probability that a count lies between `low` and `low + width`, (cells,)."""
    steps = np.arange(width.max() + 1)[:, None]

    def interval(
        low: TensorVariable, eta: TensorVariable, size: TensorVariable, *parameters: TensorVariable
    ) -> TensorVariable:
        # (steps, cells). A narrower interval repeats its last count, and the sum masks the repeats.
        terms = logp(low + np.minimum(steps, width), eta, size, *parameters)
        largest = terms.max(axis=0)
        return largest + pt.log((pt.exp(terms - largest) * (steps <= width)).sum(axis=0))

    return interval


@dataclass(frozen=True, eq=False)
class Response:
    """What is known of the response in every cell: its value, an interval, or nothing.

    In the methods, `eta` is the linear predictor, without the exposure, and `parameter` is the
    family's, such as the Gaussian's variance, or a tuple if it has two.

    Attributes
    ----------
    data, column, family
        The data, the name of the response in their table, and its family.
    low, high
        The least and the greatest that the response can be: (cells,). They are equal where it is
        known, differ where a count is suppressed, and are NaN where there is nothing to fit.
    size
        The exposure times any offset, the number of trials, or the known variance: (cells,). It is
        1 in a model that has none.
    scale
        "counts", "continuous" or "log rates". Fits can be compared only on one scale.
    size_column
        The column that `size` was read from, if there is one.
    """

    data: ArealData
    column: str
    family: Family
    low: np.ndarray
    high: np.ndarray
    size: np.ndarray
    scale: str
    size_column: str | None = None

    @cached_property
    def scored(self) -> np.ndarray:
        """The positions of the cells that enter the likelihood, suppressed ones included."""
        return np.flatnonzero(~np.isnan(self.low))

    @property
    def y(self) -> np.ndarray:
        """The response: (cells,). NaN where it is missing or suppressed."""
        return np.where(self.low == self.high, self.low, np.nan)

    @property
    def exposure(self) -> np.ndarray:
        """What the response is divided by to give a rate: (cells,). It is 1 unless for counts."""
        return self.size if self.family.is_count else np.ones(len(self.size))

    @cached_property
    def unit(self) -> float:
        """The size of a typical effect on the link scale, to which default priors are scaled."""
        if self.family.is_count:
            return 1.0
        return float(np.nanstd(self.low)) or 1.0

    @cached_property
    def level(self) -> float:
        """The overall mean on the link scale."""
        midpoints = ((self.low + self.high) / 2)[self.scored]
        if not self.family.is_count:
            return float(midpoints.mean())
        # Half an event keeps the link finite where there are none, or nothing else.
        rate = (midpoints.sum() + 0.5) / (self.size[self.scored].sum() + 1)
        return float(self.family.link(rate))

    # The likelihood as numbers

    def log_predictive(
        self, eta: np.ndarray, parameter: Parameter, variance: np.ndarray | float = 0.0
    ) -> np.ndarray:
        """The log of the likelihood, averaged over a predictor that is N(eta, variance).

        `eta` is (draws, cells), and the others broadcast to it. Returns (draws, scored cells).
        """
        variances = self._of_scored(np.broadcast_to(variance, eta.shape))
        return self._likelihood(eta, parameter).log_predictive(self._of_scored(eta), variances)

    def _of_scored(self, by_cell: np.ndarray) -> np.ndarray:
        """From (draws, cells) to (draws, scored cells), laid out as the kernels need."""
        if len(self.scored) < len(self.low):
            return by_cell.take(self.scored, 1)
        return np.require(by_cell, requirements=["C", "W"])

    def derivatives(self, eta: np.ndarray, parameter: Parameter) -> np.ndarray:
        """The score and the information in `eta`: (2, draws, cells). Both are zero in unscored
        cells, and the information also where the log-likelihood is convex."""
        found = self._likelihood(eta, parameter).derivatives(self._of_scored(eta))
        if len(self.scored) == len(self.low):
            return np.array(found)
        out = np.zeros((2, *eta.shape))
        out[..., self.scored] = found
        return out

    def working_derivatives(self, eta: np.ndarray) -> np.ndarray:
        """`derivatives` of counts with no overdispersion, for a crude first fit.

        Under zero inflation, as in the EM algorithm, a zero is weighted by the chance that it is
        not an excess one. The share of zeros in the data stands in for their probability.
        """
        family = self.family
        if "zero_probability" not in family.parameters:
            plain = FAMILIES["binomial"] if family.has_trials else family
            return replace(self, family=plain).derivatives(eta, _POISSON_LIMIT)
        out = replace(self, family=FAMILIES["poisson"]).derivatives(eta, 1.0)
        zeros = float(np.clip(np.mean(self.low[self.scored] == 0), 0.01, 0.5))
        mixture = replace(self, family=FAMILIES["zero_inflated_poisson"])._likelihood(eta, zeros)
        out[..., self.scored] *= mixture.plain_share(eta.take(self.scored, 1))
        return out

    def effective_information(self, information: np.ndarray, *parameters: Quantity) -> Quantity:
        """Roughly each cell's information about `eta`, allowing for the family's noise: (cells,).

        `information` is that of `working_derivatives`, or for a continuous response 1 where it is
        observed and 0 elsewhere.
        """
        given = dict(zip(self.family.parameters, parameters, strict=True))
        size = np.where(self.size > 0, self.size, 1.0)  # any other is in an unscored cell
        if "nu" in given:  # the t's Fisher information
            return information * ((given["nu"] + 1) / ((given["nu"] + 3) * given[NOISE]))
        if not self.family.is_count:
            return information / given.get(NOISE, size)
        if "dispersion" in given:  # the gamma noise is like an effect of variance 1 / dispersion
            return information / (1 + information * (1 / given["dispersion"]))
        if "concentration" in given:
            return information / (1 + (size - 1) / (1 + given["concentration"]))
        return information

    def likelihood_at(self, *parameters: np.ndarray) -> CellLikelihood:
        """That of the scored cells, at one value of each of the family's parameters."""
        by_name = dict(zip(self.family.parameters, parameters, strict=True))
        return CellLikelihood(self.family, *self._scored_data, by_name)

    @cached_property
    def _scored_data(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.low[self.scored], self.high[self.scored], self.size[self.scored]

    def _likelihood(self, eta: np.ndarray, parameter: Parameter) -> CellLikelihood:
        """That of the scored cells, with each parameter broadcast against `eta`."""
        parameters = {
            name: self._of_scored(np.broadcast_to(np.asarray(values, dtype=float), eta.shape))
            for name, values in self.family.by_name(parameter).items()
        }
        return CellLikelihood(self.family, *self._scored_data, parameters)

    # The likelihood as PyMC variables

    @property
    def dim(self) -> str:
        """The dim of `y` in the model and in `observed_data`. PyMC gives a dim one length, so it
        can be `area` only where every area has one exact response."""
        return "area" if len(self.data.coords) == 1 and not np.isnan(self.y).any() else "cell"

    def add_dim(self, cells: np.ndarray) -> str:
        """Label the `cells` of `y` in the current model, so that predictive draws align with the
        data. Returns the dim that `y` must have."""
        model = pm.modelcontext(None)
        model.add_coord("y_cell", cells)
        if self.dim == "cell":
            if "cell" in model.coords:  # a level of a hierarchy has the name
                return "y_cell"
            model.add_coord("cell", cell_names(self.data, cells))
        return self.dim

    def variable(
        self,
        eta: TensorVariable,
        *parameters: Quantity,
        numbered: bool = False,
    ) -> TensorVariable | None:
        """Add the observed `y` to the current model, and `y_suppressed` where counts are intervals.

        `eta` and the family's `parameters` are each a scalar, or hold a value for every cell.
        `numbered` labels `y` by the cells' positions: it is for a user's own model, whose dims are
        not ours to name. Returns `y`, or None if no response is known exactly.
        """
        assert len(parameters) == len(self.family.parameters)
        model = pm.modelcontext(None)
        suppressed = np.flatnonzero(self.high > self.low)
        if len(suppressed):
            dim = "y_suppressed_cell"
            model.add_coord(dim, suppressed)
            logp = _interval_logp(self.family.logp, (self.high - self.low)[suppressed])
            self._observe("y_suppressed", suppressed, dim, logp, eta, parameters)
        exact = np.flatnonzero(self.high == self.low)
        if not len(exact):
            return None
        if numbered:
            dim = "y_cell"
            model.add_coord(dim, exact)
        else:
            dim = self.add_dim(exact)
        return self._observe("y", exact, dim, self.family.logp, eta, parameters)

    def _observe(
        self,
        name: str,
        cells: np.ndarray,
        dim: str,
        logp: LogDensity,
        eta: TensorVariable,
        parameters: Sequence[Quantity],
    ) -> TensorVariable:
        """One observed variable over `cells`, whose data are their lower bounds."""
        family = self.family  # `random` is pickled with the model, so it must not hold the data

        def random(
            eta: np.ndarray,
            exposure: np.ndarray,
            *values: np.ndarray,
            rng: np.random.Generator,
            size: Sequence[int] | None,
        ) -> np.ndarray:
            return family.draw(rng, np.broadcast_to(eta, size or eta.shape), exposure, values)

        dtype = "int64" if family.is_count else "float64"
        return pm.CustomDist(
            name,
            self._select(eta, cells),
            self.size[cells],
            *(self._select(parameter, cells) for parameter in parameters or (1.0,)),
            logp=logp,
            random=random,
            observed=self.low[cells].astype(dtype),
            dtype=dtype,
            dims=dim,
        )

    def _select(self, values: Quantity, cells: np.ndarray) -> TensorVariable:
        """The entries for `cells`, as a vector. A scalar stays one."""
        tensor = pt.as_tensor(values).astype("float64")
        if tensor.ndim == 0:
            return tensor
        return tensor.ravel() if len(cells) == len(self.low) else tensor.ravel()[cells]


def read_response(
    data: ArealData,
    column: str,
    exposure: str | None = None,
    family: str = "gaussian",
    *,
    variance: str | None = None,
    log_offset: np.ndarray | None = None,
) -> Response:
    """The response in `column`, with the column of exposures or trials, checked for `family`.

    `variance` is a column of known sampling variances, for the Gaussian family. `log_offset`,
    (cells,), is for a log link: its exponential multiplies the exposure.
    """
    check_choice("family", family, FAMILIES)
    column = require_column(data.table.columns, column)
    cells = Cells(data)
    y = cells.numbers(column)
    size = read_exposure(cells, exposure, family)
    low, high = read_bounds(cells, column, y, family)
    chosen, size_column = FAMILIES[family], exposure
    if variance is not None:
        size = read_variance(cells, variance, y, family)
        chosen, size_column = KNOWN_VARIANCE, variance
    if log_offset is not None:
        assert chosen.link_name == "log"
        size = with_offset(cells, size, log_offset, column, low)
    if chosen.is_count:
        check_counts(cells, low, size, column=column, exposure=exposure, family=family)
        if chosen.has_trials:
            high = np.minimum(high, size)
        empty = (size == 0) & (low == 0)
        if empty.any():
            note(f"{empty.sum()} cell(s) with no exposure and no events add nothing to the fit.")
            low[empty] = high[empty] = np.nan
    if np.isnan(low).all():
        raise InputError(f"{column!r} has no values to fit.")
    scale = "counts" if chosen.is_count else "continuous"
    return Response(data, column, chosen, low, high, size, scale, size_column)

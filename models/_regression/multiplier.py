"""The spatial multiplier S = (I - rho W)^-1: lagged covariates, S X beta, and impacts.

Impacts are as in LeSage and Pace (2009), Introduction to Spatial Econometrics, chapter 2.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain

import numpy as np
from scipy.interpolate import BarycentricInterpolator
from scipy.special import expit, logit

from arealzoo.data_loaders._errors import InputError, check_choice
from arealzoo.models._terms.aliases import Array
from arealzoo.models._terms.design import Design, check_rank
from arealzoo.models._terms.structures import Sar
from arealzoo.models._terms.term import Named
from arealzoo.models.kernels.resolvent import Resolvent, resolvent, spillover_diagonal


def _columns_to_lag(
    design: Design, covariate_columns: list[int], durbin: bool | str | Sequence[str]
) -> list[int]:
    """All, none, or those named, by coefficient or by covariate."""
    if not isinstance(durbin, Collection):
        return covariate_columns if durbin else []
    wanted = [durbin] if isinstance(durbin, str) else list(durbin)
    names_of = {
        column: [design.names[column], *sorted(design.covariates_by_column[column])]
        for column in covariate_columns
    }
    for name in wanted:
        check_choice("covariate in durbin", name, dict.fromkeys(chain(*names_of.values())))
    return [column for column in covariate_columns if set(names_of[column]) & set(wanted)]


class Multiplier:
    """Its `design` is the given one, followed by the spatial lags that `durbin` asks for."""

    def __init__(self, structure: Sar, design: Design, durbin: bool | str | Sequence[str]) -> None:
        self.structure = structure
        self.covariate_columns = [i for i in range(len(design.names)) if i != design.intercept]
        self.covariate_names = [design.names[i] for i in self.covariate_columns]
        self.lagged_columns = _columns_to_lag(design, self.covariate_columns, durbin)
        lag_names = [f"W_{design.names[i]}" for i in self.lagged_columns]
        self.design = replace(
            design, matrix=self.with_lags(design.matrix), names=design.names + lag_names
        )
        check_rank(self.design.matrix, self.design.names)

    def with_lags(self, matrix: np.ndarray) -> np.ndarray:
        """[X, WX] from X, (cells, columns). Each period is lagged on its own."""
        if not self.lagged_columns:
            return matrix
        chosen = matrix[:, self.lagged_columns]
        lags = self.structure.W @ chosen.reshape(self.structure.n, -1)
        return np.hstack([matrix, lags.reshape(chosen.shape)])

    def times(self, matrix: np.ndarray) -> Resolvent:
        """S @ matrix @ beta, as a function of rho and beta."""
        space = self.structure
        return resolvent(space.W, space.lowest_rho, matrix, space.degree)

    @cached_property
    def times_design(self) -> Resolvent:
        return self.times(self.design.matrix)

    @cached_property
    def _times_ones(self) -> Resolvent:
        return self.times(np.ones((self.structure.n, 1)))

    def on_common_terms(self, named: Named) -> Array:
        """What a term that all areas share is multiplied by in each cell: S 1, (..., cells)."""
        rho = named["rho"][:, None] if isinstance(named["rho"], np.ndarray) else named["rho"]
        cells = len(self.design.matrix)
        area_of_cell = np.arange(cells) // (cells // self.structure.n)
        return self._times_ones(rho, np.ones(1))[..., area_of_cell]

    def _feedback(self, rho: np.ndarray) -> np.ndarray:
        """The diagonal of S W at each draw of rho, (draws, areas).

        It is exact at Chebyshev points that span the draws on the logit scale of rho's range,
        and interpolated between them.
        """
        lowest = self.structure.lowest_rho
        position = logit((rho - lowest) / (1 - lowest))
        middle = (position.max() + position.min()) / 2
        half_width = np.ptp(position) / 2 + 1e-3
        nodes = middle + half_width * np.cos(np.linspace(0, np.pi, 10 + int(5 * half_width)))
        rho_at_nodes = lowest + (1 - lowest) * expit(nodes)
        # Times 1 - rho, the values stay bounded.
        exact = spillover_diagonal(self.structure.W, rho_at_nodes) * (1 - rho_at_nodes)[:, None]
        return BarycentricInterpolator(nodes, exact, rng=0)(position) / (1 - rho)[:, None]

    def impacts(
        self, rho: np.ndarray, beta: np.ndarray, response_weights: np.ndarray
    ) -> tuple[list[str], np.ndarray]:
        """Covariate names, and impacts as (draws, [link, response], [direct, total], covariates).

        A covariate with coefficient b, and theta on its lag, moves the predictors by the matrix
        S (b I + theta W) = b I + S W (rho b + theta). The direct impact averages its diagonal,
        and the total impact its row sums. On the scale of the response, the average is weighted
        by `response_weights`, (draws, areas): the derivative of each area's mean response.
        """
        if not self.covariate_names:
            raise InputError("Impacts need covariates, and the formula has none.")
        slopes = beta[:, self.covariate_columns]
        theta = np.zeros_like(slopes)
        is_lagged = np.isin(self.covariate_columns, self.lagged_columns)
        theta[:, is_lagged] = beta[:, self.design.n_formula_columns :]
        spillover = rho[:, None] * slopes + theta

        def average(weights: np.ndarray, of_sw: np.ndarray) -> np.ndarray:
            through_neighbours = (weights * of_sw).sum(1, keepdims=True) * spillover
            return weights.sum(1, keepdims=True) * slopes + through_neighbours

        row_sums = self.times(self.structure.W.sum(axis=1)[:, None])(rho[:, None], np.ones(1))
        diagonal = self._feedback(rho)
        link_weights = np.full_like(response_weights, 1 / self.structure.n)
        impacts = [
            [average(weights, diagonal), average(weights, row_sums)]
            for weights in (link_weights, response_weights)
        ]
        return self.covariate_names, np.moveaxis(np.array(impacts), 2, 0)

"""A Gaussian approximation of the likelihood, from a crude fit.

It chooses the sampler's coordinates, and has no bearing on the posterior.
"""

from typing import NamedTuple

import numpy as np

from arealzoo.models._lee_carter.deaths import Deaths
from arealzoo.models._terms.loading import Loading
from arealzoo.models._terms.pseudo_data import working_data

_MEDIAN_SQUARE = 0.455  # of a standard normal


class SeparableEvidence(NamedTuple):
    """The information in a cell is about the product of its three `weights`."""

    weights: tuple[np.ndarray, ...]  # by area, by period and by age
    response: np.ndarray  # (areas, periods, ages)


class CrudeFit(NamedTuple):
    """Both are (areas, periods, ages)."""

    information: np.ndarray  # about the predictor; 0 in a cell that is not fitted
    response: np.ndarray  # the working response, and in such a cell the crude fit's own value

    def of(self, periods: np.ndarray) -> "CrudeFit":
        """With information only in the periods that are marked."""
        return self._replace(information=self.information * periods[:, None])

    def separable(self) -> SeparableEvidence:
        """With the information replaced by the product of its margins."""
        information = self.information
        by_area, by_period, by_age = (information.sum(axes) for axes in ((1, 2), (0, 2), (0, 1)))
        total = by_area.sum() or 1.0
        return SeparableEvidence((by_area, by_period / total, by_age / total), self.response)


def _from_other_areas(
    log_rates: np.ndarray, information: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each log rate less the weighted mean of the other areas', and the information in that."""
    others = information.sum(0) - information
    weighted = information * log_rates
    mean = (weighted.sum(0) - weighted) / np.maximum(others, 1e-9)
    return log_rates - mean, information * others / np.maximum(information + others, 1e-9)


def _dispersion(log_rates: np.ndarray, information: np.ndarray) -> np.ndarray:
    """The factor in each area's variances, from second differences over periods,
    in which the noise far outweighs any trend."""
    variances = 1 / np.ma.masked_less_equal(information, 0)
    expected = variances[:, 2:] + 4 * variances[:, 1:-1] + variances[:, :-2]
    if not expected.count():
        return np.ones(len(log_rates))
    squares = (np.diff(log_rates, 2, axis=1) ** 2 / expected).reshape(len(log_rates), -1)
    overall = max(float(np.ma.median(squares)), 1e-9)
    by_area = np.ma.median(squares, axis=1).filled(overall).clip(overall / 100)
    share = squares.count(axis=1) / (squares.count(axis=1) + 30)  # few cells say little
    return by_area**share * overall ** (1 - share) / _MEDIAN_SQUARE


def crude_fit(deaths: Deaths, *, follows_deaths: bool) -> CrudeFit:
    """With effects by period and age, and by area and age. `follows_deaths` says whether the
    variance of Gaussian noise is inverse to the expected deaths, or the same in every cell."""
    shape = areas, periods, ages = deaths.informative.shape
    area, period, age = np.indices(shape).reshape(3, -1)
    loadings = [
        Loading(ages, age),
        Loading(periods, period),
        Loading(areas, area),
        Loading(periods * ages, period * ages + age),
        Loading(areas * ages, area * ages + age),
    ]
    working = working_data(deaths.counts, np.ones((len(age), 1)), np.zeros(len(age)), loadings)
    is_fitted = ~np.isnan(deaths.response.low).reshape(shape)
    information = working.information.reshape(shape) * is_fitted
    response = working.response.reshape(shape)
    if deaths.response.family.is_count:
        return CrudeFit(information, response)
    response = np.where(is_fitted, deaths.response.low.reshape(shape), response)
    if follows_deaths:  # what the areas share is then no noise
        dispersion = _dispersion(*_from_other_areas(response, information))
    else:
        information = is_fitted * 1.0
        dispersion = _dispersion(response, information)
    return CrudeFit(information / dispersion[:, None, None], response)

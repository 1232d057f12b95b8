"""The response of a Lee-Carter model, from columns of deaths and exposures."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from arealzoo.data_loaders._cells import Cells
from arealzoo.data_loaders._data import ArealData
from arealzoo.data_loaders._errors import note
from arealzoo.data_loaders._ids import require_column
from arealzoo.models._families import FAMILIES
from arealzoo.models._response import Response, read_response


class Deaths(NamedTuple):
    response: Response  # the counts, or for the Gaussian family their log rates
    counts: Response
    exposure_column: str
    crude_log_rates: np.ndarray  # (areas, periods, ages): or logits, with half a death added
    informative: np.ndarray  # (areas, periods, ages): whether a cell is fitted and may have deaths


def read_deaths(data: ArealData, deaths: str, exposure: str, family: str) -> Deaths:
    if family == "gaussian":
        counts = _read_counts(data, deaths, exposure)
        response = _as_log_rates(counts)
    else:
        response = counts = read_response(data, deaths, exposure, family)
    midpoint = (counts.low + counts.high) / 2  # a suppressed count is an interval
    with np.errstate(divide="ignore", invalid="ignore"):
        survivors = counts.size - midpoint + 0.5
        base = survivors if counts.family.has_trials else counts.size
        crude_log_rates = np.log((midpoint + 0.5) / base)
    informative = (counts.high > 0) & ~np.isnan(response.low)
    shape = Cells(data).shape
    return Deaths(
        response, counts, exposure, crude_log_rates.reshape(shape), informative.reshape(shape)
    )


def _read_counts(data: ArealData, deaths: str, exposure: str) -> Response:
    """Checked as counts, except that they may be fractions, as adjusted deaths are."""
    cells, column = Cells(data), require_column(data.table.columns, deaths)
    given = cells.numbers(column)
    is_fraction = (given > 0) & (given % 1 > 0)
    rounded = np.where(is_fraction, np.ceil(given), given)[cells.of_rows]
    counts = read_response(data.assign(**{column: rounded}), column, exposure, "poisson")
    low, high = (np.where(is_fraction, given, each) for each in (counts.low, counts.high))
    return replace(counts, data=data, low=low, high=high)


def _as_log_rates(counts: Response) -> Response:
    with np.errstate(divide="ignore"):
        y = np.log(counts.y / counts.size)
    if lost := int((~np.isfinite(y) & ~np.isnan(counts.low)).sum()):
        note(
            f"{lost} cell(s) with zero or suppressed deaths have no log rate and count as missing, "
            "which biases low rates upward. family='poisson' uses them."
        )
    y[~np.isfinite(y)] = np.nan
    return replace(
        counts, family=FAMILIES["gaussian"], low=y, high=y, size=np.ones(len(y)), scale="log rates"
    )

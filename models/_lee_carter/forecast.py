"""The future of the period index kappa, and of the exposures."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from arealzoo.data_loaders._errors import InputError, note
from arealzoo.data_loaders._ids import find_column
from arealzoo.models._plan import Draws


class Projection(NamedTuple):
    kappa: np.ndarray  # (draws, periods + ahead), or with areas before periods for separate fits
    change: np.ndarray  # (draws, areas or 1, ahead, ages): of the predictor, from the last period


def project(rng: np.random.Generator, draws: Draws, ahead: int) -> Projection:
    """Continue kappa's walk for `ahead` periods. The predictor moves by beta times its change."""
    kappa = draws["kappa"]
    step_sd = np.sqrt(draws["sigma2_kappa"])
    steps = rng.normal(draws["drift"][..., None], step_sd[..., None], (*kappa.shape[:-1], ahead))
    kappa_change = steps.cumsum(-1)
    change = kappa_change[..., None] * draws["beta"][..., None, :]
    return Projection(
        kappa=np.concatenate([kappa, kappa[..., -1:] + kappa_change], axis=-1),
        change=change if change.ndim == 4 else change[:, None],
    )


def future_exposure(
    fitted: np.ndarray, ahead: int, given: pd.DataFrame, name: str, *, whole: bool
) -> np.ndarray:
    """(cells,): the exposures of the fitted periods and `ahead` more.

    `given` has a row for each of those cells, and the user's values in the column `name`. Where it
    has none, the (areas, periods, ages) `fitted` exposures stand, and their last period goes on.
    `whole` is for numbers of trials.
    """
    carried = np.pad(fitted, ((0, 0), (0, ahead), (0, 0)), "edge")
    column = find_column(given.columns, name)
    if column is None:
        exposure = pd.Series(np.nan, range(carried.size))
    else:
        exposure = pd.to_numeric(given[column])
    if len(bad := exposure[(exposure < 0) | (whole & (exposure % 1 > 0))]):
        wanted = "whole numbers of trials, " * whole
        raise InputError(f"Exposure {name!r} is {bad.iloc[0]:g}. Give {wanted}0 or more.")
    if ahead and np.isnan(exposure.to_numpy().reshape(carried.shape)[:, -ahead:]).any():
        note(f"Future values of {name!r} were not given, so they stay at the last.")
    return exposure.fillna(pd.Series(carried.ravel())).to_numpy()

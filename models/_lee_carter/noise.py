"""Gaussian noise that follows the expected deaths.

The log of a Poisson count with mean m has a variance of about 1 / m. Here that is multiplied by
sigma2, and by exp(area_noise) in each area. The second serves where an area's counts are erratic,
and where the exposures are only nominal, as when a source publishes rates alone.
"""

from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from arealzoo.models._lee_carter.evidence import CrudeFit
from arealzoo.models._plan import Draws
from arealzoo.models._priors import Priors
from arealzoo.models._terms.field import Field
from arealzoo.models._terms.kinds import penalised_variance
from arealzoo.models._terms.pseudo_data import PseudoData
from arealzoo.models._terms.structures import Structure
from arealzoo.models._terms.variable import field_variable

_LARGE_LOG_RATIO = 3.0  # an sd of area_noise that is exceeded with probability 0.01


def add_noise_variance(
    priors: Priors, log_rate: TensorVariable, exposure: np.ndarray, crude: CrudeFit
) -> TensorVariable:
    """The variance in each cell. `log_rate` and `exposure` are (areas, periods, ages)."""
    # The deviations can pass through every cell of a small table, so a flat prior would not do.
    sigma2 = priors("sigma2", partial(pm.LogNormal, mu=0.0, sigma=2.0))
    spread = priors("sigma2_area_noise", penalised_variance(_LARGE_LOG_RATIO))
    information = (crude.information > 0).sum((1, 2)) / 2  # about the log of a variance
    by_area = field_variable(
        "area_noise",
        Field(Structure(len(exposure))),
        [spread],
        dims="area",
        pseudo_data=PseudoData(information),
    )
    known = np.where(exposure > 0, exposure, 1.0)  # any other cell is not fitted
    return pt.exp((pt.log(sigma2) + by_area)[:, None, None] - log_rate) * (1 / known)


def noise_variance(draws: Draws, log_rate: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """(draws, cells), from log rates (draws, areas, periods, ages) and exposures (cells,). It is
    NaN where there is no exposure."""
    by_area = draws["sigma2"][:, None] * np.exp(draws["area_noise"])
    per_person = (by_area[..., None, None] * np.exp(-log_rate)).reshape(len(log_rate), -1)
    return per_person / np.where(exposure > 0, exposure, np.nan)

"""From the options of `stm` to its field."""

import numpy as np

from arealzoo.data_loaders._data import ArealData
from arealzoo.data_loaders._errors import check_memory
from arealzoo.models._stm.field import Field
from arealzoo.models._stm.fields import AdditiveField, GeneralField, SeparableField
from arealzoo.models._stm.kernels.additive import Additive
from arealzoo.models._stm.kernels.kronecker import Kronecker
from arealzoo.models._stm.kernels.tridiagonal import BlockTridiagonal
from arealzoo.models._stm.periods import WithPeriodEffect
from arealzoo.models._stm.pooled import PooledField
from arealzoo.models._terms.structures import ProperCar, Structure, neighbours

STRUCTURES = {  # with the parameters of each one's field
    "none": (),
    "spatial": ("tau2", "gamma"),
    "temporal": ("tau2", "phi"),
    "separable": ("tau2", "gamma", "phi"),
    "additive": ("tau2", "gamma", "tau2_time", "phi"),
    "general": ("tau2", "gamma", "phi"),
}


def make_field(
    data: ArealData, structure: str, counts: np.ndarray, *, period_effect: bool, pooled: bool
) -> Field | None:
    """None if there are no random effects. `counts` is the number of observations, (areas,
    periods)."""
    if structure == "none":
        return WithPeriodEffect(None, counts) if period_effect else None
    names = STRUCTURES[structure]
    n_areas, periods = counts.shape
    space = ProperCar(neighbours(data, "stm"), floor=1) if "gamma" in names else Structure(n_areas)
    balanced = structure != "general" and not period_effect and np.ptp(counts) == 0
    dense_matrices = 6 if balanced else 4 * periods
    check_memory(dense_matrices * n_areas**2, "The STM", "Use st_leroux.")
    if structure == "additive":
        return AdditiveField(names, space, counts, Additive)
    field: GeneralField
    if pooled:
        field = PooledField(names, space, counts, period_effect=period_effect)
    elif structure == "general":
        field = GeneralField(names, space, counts, BlockTridiagonal)
    else:
        field = SeparableField(names, space, counts, Kronecker if balanced else BlockTridiagonal)
    return WithPeriodEffect(field, counts) if period_effect else field

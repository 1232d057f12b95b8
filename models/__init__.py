"""The model factories. Each takes an `ArealData` and returns a plain `pm.Model`."""

from arealzoo.models._bayesian_gwr import bayesian_gwr
from arealzoo.models._dp_gwr import dp_gwr
from arealzoo.models._hierarchical import bym, bym2, glm, icar, iid, leroux, proper_car
from arealzoo.models._lee_carter import lee_carter, spatial_lee_carter
from arealzoo.models._multiscale_dlm import multiscale_dlm
from arealzoo.models._sfc import sfc
from arealzoo.models._space_time import st_lag, st_leroux
from arealzoo.models._spatial_lag import spatial_durbin, spatial_error, spatial_lag, spatial_sac
from arealzoo.models._stm import stm

__all__ = [
    "bayesian_gwr", "bym", "bym2", "dp_gwr", "glm", "icar", "iid", "lee_carter", "leroux",
    "multiscale_dlm", "proper_car", "sfc", "spatial_durbin", "spatial_error", "spatial_lag",
    "spatial_lee_carter", "spatial_sac", "st_lag", "st_leroux", "stm",
]  # fmt: skip

"""PyMC step methods. `FFBS` is for your own models; `pm.sample` assigns the others by itself."""

from arealzoo.models.steps._ffbs import FFBS
from arealzoo.models.steps._gwr import LocalRegression, StickBreaking
from arealzoo.models.steps._lee_carter import LeeCarterFFBS
from arealzoo.models.steps._multiscale import MultiscaleFFBS
from arealzoo.models.steps._sfc import ReversibleJump

__all__ = [
    "FFBS",
    "LeeCarterFFBS",
    "LocalRegression",
    "MultiscaleFFBS",
    "ReversibleJump",
    "StickBreaking",
]

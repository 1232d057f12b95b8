"""`pooled=True`: the general field, with its parameters drawn from common distributions."""

from types import ModuleType

import numpy as np
from scipy.linalg import eigh

from arealzoo.models._plan import Draws
from arealzoo.models._stm.fields import GeneralField
from arealzoo.models._stm.kernels.tridiagonal import BlockTridiagonal
from arealzoo.models._stm.panel import Array, Parameters
from arealzoo.models._stm.parameters import Dependence, Deviation, Parameter, Spread
from arealzoo.models._terms.structures import Structure

LATER_TIME = "later_time"  # the coordinate of t = 2..T
_HIGHEST_GAMMA = 0.95


class PooledField(GeneralField):
    """The general field, whose parameters are each Gaussian on their unbounded scale, around a
    median. The first period's are not pooled: they describe the areas' levels, and not changes."""

    def __init__(
        self, names: tuple[str, ...], space: Structure, counts: np.ndarray, *, period_effect: bool
    ) -> None:
        super().__init__(names, space, counts, BlockTridiagonal)
        self.period_effect = period_effect

    @property
    def sampled(self) -> dict[str, Parameter]:
        sampled: dict[str, Parameter] = {}
        for name, kind in self.kinds.items():
            sampled |= {f"{name}_median": Parameter(kind), f"sd_{name}": Parameter(Spread())}
            if self.parameter_dims[name] == "time":
                sampled[f"{name}_first"] = Parameter(kind)
            sampled[f"{name}_raw"] = Parameter(Deviation(), "area" if name == "phi" else LATER_TIME)
        # A gamma near 1 shifts all areas at once. Where mu or the effect by period does that
        # already, it would only add a second mode.
        lowest = float(self.space.lowest_rho)
        capped = Parameter(Dependence(lowest, _HIGHEST_GAMMA), within=(lowest, 1.0))
        sampled["gamma_first"] = capped
        if self.period_effect:
            sampled["gamma_median"] = capped
        return sampled

    def _member(self, name: str, sampled: Parameters, deviations: Array, xp: ModuleType) -> Array:
        kind = self.kinds[name]
        centre = kind.unbounded(sampled[f"{name}_median"], xp)
        return kind.bounded(centre[..., None] + sampled[f"sd_{name}"][..., None] * deviations, xp)

    def follow(self, sampled: Parameters, xp: ModuleType) -> dict[str, Array]:
        found = {
            name: self._member(name, sampled, sampled[f"{name}_raw"], xp) for name in self.kinds
        }
        for name in ("tau2", "gamma"):
            first = sampled[f"{name}_first"][..., None]
            found[name] = xp.concatenate([first, found[name]], axis=-1)
        return found

    def _later_innovations(self, rng: np.random.Generator, draws: Draws, ahead: int) -> np.ndarray:
        """Each new period draws its own tau2 and gamma."""
        shape = len(draws["tau2"]), ahead
        tau2 = self._member("tau2", draws, rng.normal(size=shape), np)
        gamma = self._member("gamma", draws, rng.normal(size=shape), np)
        # These eigenvectors make M - gamma W diagonal for every gamma.
        eigenvalues, vectors = eigh(self.weights, np.diag(self.degree))
        spectra = np.maximum(1 - gamma[:, None] * eigenvalues[:, None], np.finfo(float).eps)
        return vectors @ rng.normal(0, np.sqrt(tau2[:, None] / spectra))

"""Periods such as 2020-21 that have effects of their own, and so say nothing of the trend.

kappa and the deviations walk on beneath a shock as they do through a period with no data. The
shock is what the period's deaths add to that, and a forecast does not inherit it.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pymc as pm

from arealzoo.data_loaders._data import ArealData
from arealzoo.data_loaders._errors import InputError, listing
from arealzoo.data_loaders._ids import match
from arealzoo.data_loaders._periods import parse_periods
from arealzoo.data_loaders._weeks import system_of
from arealzoo.models._lee_carter.deviations import LARGE_SD, MapBasis, walk_basis
from arealzoo.models._lee_carter.evidence import CrudeFit
from arealzoo.models._lee_carter.separable import CONSTANT, DIMS, Separable
from arealzoo.models._plan import Draws
from arealzoo.models._priors import Priors
from arealzoo.models._terms.grid import OnGrid
from arealzoo.models._terms.kinds import penalised_variance

SHOCK_SD = 1.0  # of a shock's level, and of each age about it: far beyond a step of any trend


def _named_by(label: float | str, times: pd.Index) -> np.ndarray:
    """Marks the period with this label. Among dates, a year names all of its own."""
    if not isinstance(times, pd.DatetimeIndex):
        return times.isin(list(match([label], times.tolist()).values()))
    period = parse_periods(pd.Series([label], name="shocks"), weeks=system_of(times)).iloc[0]
    return times == period if isinstance(period, pd.Timestamp) else times.year == period


def shock_periods(
    data: ArealData, shocks: float | str | Sequence[float | str] | None
) -> np.ndarray:
    """Marks the periods that `shocks` names: (periods,)."""
    labels = [] if shocks is None else np.atleast_1d(np.array(shocks, dtype=object)).tolist()
    times = data.coords["time"]
    named = np.array([_named_by(label, times) for label in labels], bool).reshape(-1, len(times))
    if absent := [label for label, marks in zip(labels, named, strict=True) if not marks.any()]:
        raise InputError(
            f"shocks names {listing(absent)}, and the periods run from {listing(times[:1])} to "
            f"{listing(times[-1:])}. List each period of a shock, as in shocks=[2020, 2021]."
        )
    is_shock = named.any(axis=0)
    if (~is_shock).sum() < 2:
        raise InputError("shocks leaves fewer than two periods for the trend. Name fewer.")
    return is_shock


class Shocks:
    """`shock` is by period and age, and with `separate` by area too. Given the basis of a map,
    `area_shock` lets areas differ from it. Both are zero in all other periods."""

    def __init__(
        self, is_shock: np.ndarray, areas: int, ages: int, on_map: MapBasis | None, separate: bool
    ) -> None:
        by_period = np.eye(len(is_shock))[:, is_shock]
        level = np.ones((ages, 1))
        by_age = SHOCK_SD * np.linalg.cholesky(level @ level.T + np.eye(ages))
        by_area = np.eye(areas) if separate else CONSTANT
        self.shared = Separable("shock", (by_area, by_period, by_age), np.ones(len(by_area)))
        self.dims = DIMS if separate else DIMS[1:]
        self.local = None
        if on_map is not None:
            bases = on_map.vectors, by_period, np.hstack([level, walk_basis(ages)])
            self.local = Separable("area_shock", bases, on_map.roughness)

    @property
    def effects(self) -> list[Separable]:
        return [self.shared] if self.local is None else [self.shared, self.local]

    def add(self, priors: Priors, crude: CrudeFit, earlier: Sequence[OnGrid]) -> list[OnGrid]:
        """Add the effects and their parameters to the current model."""
        evidence = crude.separable()
        added = [self.shared.add(1.0, 0.0, evidence, earlier, self.dims)]
        if self.local is not None:
            sigma2 = priors("sigma2_area_shock", penalised_variance(LARGE_SD))
            rho = pm.modelcontext(None)["rho"]
            added.append(self.local.add(sigma2, rho, evidence, [*earlier, *added], DIMS))
        return added

    def in_last_period(self, draws: Draws) -> np.ndarray:
        """It broadcasts to (draws, areas, 1, ages)."""
        last = np.zeros(())
        for effect in self.effects:
            if effect.bases[1][-1].any():
                last = last + draws[effect.name].reshape(-1, *effect.shape)[:, :, -1:]
        return last

"""`zoo.life_expectancy`."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.special import exprel

from arealzoo._fitted import Fitted
from arealzoo.data_loaders._ages import age_limits
from arealzoo.data_loaders._errors import InputError, listing, note


def _widths(labels: list[Any]) -> np.ndarray:
    """The years in each age group but the last."""
    found = [age_limits(label) for label in labels]
    if odd := [label for label, limits in zip(labels, found, strict=True) if limits is None]:
        raise InputError(
            f"The groups {listing(odd)} are not ages. Label them like '20-24' and '80+'."
        )
    first, last = np.array(found, dtype=float).T
    if (first == last)[:-1].all():  # groups named by their first age
        last = np.r_[first[1:] - 1, np.inf]
    if len(gaps := np.flatnonzero(first[1:] != last[:-1] + 1)):
        raise InputError(
            f"A life table needs ages that follow on; {listing(labels[gaps[0] :][:2])} do not."
        )
    if np.isfinite(last[-1]):
        note(f"The rate of the last group, {labels[-1]!r}, is taken to hold at all higher ages.")
    return np.diff(first)


def life_expectancy(result: Any, *, table: bool = False) -> xr.DataArray | xr.Dataset:
    """Draws of the years of life left at the first age in the data, by area and year.

    `result` is a Lee-Carter fit or its forecast. The death rate is constant within each age group,
    and the last group is open. `table=True` gives, for every age, the `rate`, the `probability`
    of dying in it, the share of `survivors` to its start, and the `expectancy` there.
    """
    draws = result if isinstance(result, xr.Dataset) else Fitted(result).posterior
    if "log_rate" not in draws:
        raise InputError(
            "zoo.life_expectancy needs log_rate, from a Lee-Carter fit or its forecast."
        )
    rate = np.exp(draws["log_rate"].transpose(..., "group"))
    widths = _widths(list(rate["group"].values))
    hazard = rate.values[..., :-1] * widths
    left = 1 / rate.values
    for age in reversed(range(len(widths))):
        here = hazard[..., age]
        left[..., age] = widths[age] * exprel(-here) + np.exp(-here) * left[..., age + 1]
    expectancy = rate.copy(data=left).rename("life_expectancy")
    if not table:
        return expectancy.isel(group=0, drop=True).copy()
    edge = np.ones_like(left[..., :1])
    return xr.Dataset(
        {
            "rate": rate,
            "probability": rate.copy(data=np.concatenate([-np.expm1(-hazard), edge], -1)),
            "survivors": rate.copy(data=np.concatenate([edge, np.exp(-hazard.cumsum(-1))], -1)),
            "expectancy": expectancy,
        }
    )

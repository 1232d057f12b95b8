"""Refusing data that are too few for the flat priors, which would leave the posterior improper.

`informative` is (areas, periods, ages), and marks the fitted cells that may have deaths.
"""

import numpy as np

from arealzoo.data_loaders._data import ArealData
from arealzoo.data_loaders._errors import InputError, listing
from arealzoo.models._lee_carter.kernels.car import CentredCar


def _by_population(informative: np.ndarray, separate: bool) -> np.ndarray:
    """(populations, periods, ages): one population per area, or one for all."""
    return informative if separate else informative.any(0, keepdims=True)


def check_flat_alpha(data: ArealData, informative: np.ndarray, *, separate: bool) -> None:
    """Each age needs a death, or the likelihood keeps rising as its alpha falls."""
    has_deaths = _by_population(informative, separate).any(1)
    if has_deaths.all():
        return
    area, age = np.argwhere(~has_deaths)[0]
    where = f" in area {listing(data.areas[[area]])}" if separate else ""
    raise InputError(
        f"Age {listing(data.coords['group'][[age]])} has no deaths{where}, so its level "
        "cannot be estimated. Merge ages, use spatial_lee_carter, or set priors['alpha']."
    )


def check_survivors(data: ArealData, survived: np.ndarray, *, separate: bool) -> None:
    """In the binomial family each age needs a survivor too."""
    has_survivors = _by_population(survived, separate).any(1)
    if not has_survivors.all():
        area, age = np.argwhere(~has_survivors)[0]
        where = f" in area {listing(data.areas[[area]])}" if separate else ""
        raise InputError(
            f"Nobody survives age {listing(data.coords['group'][[age]])}{where}, so its logit is "
            "infinite. Leave that age out with data.select(group=...), or set priors['alpha']."
        )


def check_flat_sigma2_kappa(informative: np.ndarray, *, separate: bool) -> None:
    periods_with_data = _by_population(informative, separate).any(2).sum(1)
    if periods_with_data.min() < 5:
        raise _too_few("sigma2_kappa")


def check_flat_sigma2_theta(informative: np.ndarray, car: CentredCar) -> None:
    areas_with_data = informative.any((1, 2)).sum()
    rank = car.basis.shape[1]
    if min(areas_with_data - 1, rank) < 3:
        raise _too_few("sigma2_theta")


def _too_few(name: str) -> InputError:
    return InputError(
        f"The flat prior of {name} needs data for at least 5 periods and 4 areas, shocks "
        "apart. Give a "
        f"proper one: priors={{{name!r}: partial(pm.InverseGamma, alpha=2, beta=1)}}."
    )

"""What area slopes inside a spatial multiplier are expected to explain.

Their mean has a standard deviation that grows as 1 / (1 - rho), and it takes up whatever trend the
coefficients leave. The areas' levels are sampled first, and must not mistake that trend for a level
of their own. This chooses the sampler's coordinates, and has no bearing on the posterior.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from arealzoo.models._terms.grid import OnGrid, total
from arealzoo.models._terms.loading import times
from arealzoo.models._terms.pseudo_data import WorkingData
from arealzoo.models._terms.structures import Sar
from arealzoo.models._terms.term import Term
from arealzoo.models._terms.term_sum import Explained


def is_lagged_slope(term: Term) -> bool:
    return bool(term.weights) and isinstance(term.parts[0].field.space, Sar)


def common_trend(
    slopes: Term, working: WorkingData, fixed: Sequence[Explained], grid: tuple[int, ...]
) -> Explained:
    """Time, times the least squares slope of what the `fixed` effects leave of the working
    response. Each area has its own level, and each component of the map one slope."""
    area, time, weights = slopes.loading.index, slopes.loading.weight, working.information
    assert time is not None
    mean_time = np.bincount(area, weights * time) / (np.bincount(area, weights) + 1e-12)
    centred = time - mean_time[area]
    component = connected_components(slopes.parts[0].field.structure.links)[1][area]
    # The 1 shrinks a slope that the data hardly determine, as for an island seen once.
    squares = np.bincount(component, weights * centred**2) + 1

    def by_component(by_cell: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array((by_cell, (component, np.arange(len(area)))))

    residual = working.response - total([each.on_grid for each in fixed], grid).ravel()
    slope = times(by_component(weights * centred / squares[component]), residual)
    trend = times(sparse.csr_array(by_component(time).T), slope)
    return Explained(OnGrid(trend.reshape(grid), grid))

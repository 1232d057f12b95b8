"""Each family's log-likelihood in one cell, and its integral against a Gaussian.

A cell's response lies between `low` and `high`, which are equal unless it is suppressed.
`parameter` is the negative binomial's dispersion, or the Gaussian's variance.
"""

import math

import numpy as np

from arealzoo.models.kernels.compiling import compiled, compiler, vectorised
from arealzoo.models.kernels.vector_math import exp, log

POISSON, NEGATIVE_BINOMIAL, BINOMIAL, GAUSSIAN = range(4)
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(11)
_LOG_WEIGHTS = np.log(_WEIGHTS) + _NODES**2 / 2
_inline = compiler(forceinline=True)


@_inline
def _constant(family: int, y: float, size: float, parameter: float) -> float:
    if family == POISSON:
        return y * math.log(size) - math.lgamma(y + 1)
    if family == NEGATIVE_BINOMIAL:
        ways = math.lgamma(y + parameter) - math.lgamma(parameter) - math.lgamma(y + 1)
        return ways + y * math.log(size / parameter)
    if family == BINOMIAL:
        return math.lgamma(size + 1) - math.lgamma(y + 1) - math.lgamma(size - y + 1)
    return -0.5 * math.log(2 * math.pi * parameter)


@_inline
def _kernel(family: int, y: float, size: float, parameter: float, eta: float) -> tuple:
    """The part that depends on eta, its slope, and minus its second derivative."""
    if family == POISSON:
        mean = size * math.exp(eta)
        return y * eta - mean, y - mean, mean
    if family == GAUSSIAN:
        return -0.5 * (y - eta) ** 2 / parameter, (y - eta) / parameter, 1 / parameter
    trials, logit = size, eta
    if family == NEGATIVE_BINOMIAL:
        trials, logit = y + parameter, eta + math.log(size / parameter)
    small = math.exp(-abs(logit))
    share = (1 if logit > 0 else small) / (1 + small)
    value = y * eta - trials * (max(logit, 0.0) + math.log1p(small))
    return value, y - trials * share, trials * small / (1 + small) ** 2


@compiled
def _interval(
    family: int, low: float, high: float, size: float, parameter: float, eta: float
) -> tuple:
    top, mass, slope, second = -np.inf, 0.0, 0.0, 0.0
    for y in range(int(low), int(high) + 1):
        value, score, information = _kernel(family, y, size, parameter, eta)
        value += _constant(family, y, size, parameter)
        if value > top:
            shrink, top = math.exp(top - value), value
            mass, slope, second = mass * shrink, slope * shrink, second * shrink
        weight = math.exp(value - top)
        mass, slope = mass + weight, slope + weight * score
        second += weight * (information - score**2)
    return top + math.log(mass), slope / mass, max(second / mass + (slope / mass) ** 2, 0.0)


@_inline
def _cell(family: int, low: float, high: float, size: float, parameter: float, eta: float) -> tuple:
    if high > low:
        return _interval(family, low, high, size, parameter, eta)
    return _kernel(family, low, size, parameter, eta)


@_inline
def _peak(family: int, cell: tuple, centre: float, variance: float) -> tuple:
    """The mode of likelihood times N(centre, variance), and the curvature there."""
    mode, curvature = centre, 1 / variance
    for _ in range(100):
        _, score, information = _cell(family, *cell, mode)
        curvature = information + 1 / variance
        step = (score - (mode - centre) / variance) / curvature
        mode += step if family == GAUSSIAN else max(-1.0, min(1.0, step))
        if step**2 * curvature < 1e-4:
            break
    return mode, curvature


@vectorised
def _poisson_row(
    y: np.ndarray, size: np.ndarray, centre: np.ndarray, spread: np.ndarray
) -> np.ndarray:
    """The same quadrature for the commonest case, arranged so that it runs across cells."""
    mode, mean, total = centre.copy(), np.empty(len(y)), np.zeros(len(y))
    for _ in range(100):
        unsettled = 0
        for i in range(len(y)):
            rate = size[i] * exp(mode[i])
            curvature = rate + 1 / spread[i]
            step = (y[i] - rate - (mode[i] - centre[i]) / spread[i]) / curvature
            mode[i] += max(-1.0, min(1.0, step))
            unsettled += step**2 * curvature > 1e-4
        if not unsettled:
            break
    for i in range(len(y)):
        mean[i] = size[i] * exp(mode[i])
    width, pull = 1 / np.sqrt(mean + 1 / spread), y - (mode - centre) / spread
    for k in range(len(_NODES)):
        node, weight = _NODES[k], _LOG_WEIGHTS[k]
        for i in range(len(y)):
            x = width[i] * node
            total[i] += exp(weight + x * (pull[i] - 0.5 * x / spread[i]) - mean[i] * (exp(x) - 1))
    for i in range(len(y)):
        top = y[i] * mode[i] - mean[i] - 0.5 * (mode[i] - centre[i]) ** 2 / spread[i]
        total[i] = top + log(total[i] * width[i] / math.sqrt(2 * math.pi * spread[i]))
    return total


@compiled
def log_predictive(
    family: int, low: np.ndarray, high: np.ndarray, size: np.ndarray, parameter: np.ndarray,
    eta: np.ndarray, variance: np.ndarray,
) -> np.ndarray:  # fmt: skip
    """log of the likelihood averaged over N(eta, variance), by Gauss-Hermite around the mode."""
    out = np.empty(eta.shape)
    constant = np.zeros(len(low))
    if family == POISSON and (low == high).all() and (variance > 0).all():
        for i in range(len(low)):
            constant[i] = _constant(family, low[i], size[i], 1.0)
        for draw in range(len(eta)):
            out[draw] = constant + _poisson_row(low, size, eta[draw], variance[draw])
        return out
    for draw in range(len(eta)):
        for i in range(len(low)):
            cell = low[i], high[i], size[i], parameter[draw, i]
            centre, spread = eta[draw, i], variance[draw, i]
            if family == GAUSSIAN:
                cell, spread = (low[i], high[i], size[i], cell[3] + spread), 0.0
            if high[i] == low[i] and (
                draw == 0 or family == GAUSSIAN or family == NEGATIVE_BINOMIAL
            ):
                constant[i] = _constant(family, low[i], size[i], cell[3])
            if spread == 0:
                out[draw, i] = constant[i] + _cell(family, *cell, centre)[0]
                continue
            mode, curvature = _peak(family, cell, centre, spread)
            width, total = 1 / math.sqrt(curvature), 0.0
            top = _cell(family, *cell, mode)[0] - 0.5 * (mode - centre) ** 2 / spread
            for k in range(len(_NODES)):
                x = mode + width * _NODES[k]
                value = _cell(family, *cell, x)[0] - 0.5 * (x - centre) ** 2 / spread
                total += math.exp(_LOG_WEIGHTS[k] + value - top)
            out[draw, i] = (
                constant[i] + top + math.log(total * width / math.sqrt(2 * math.pi * spread))
            )
    return out


@compiled
def derivatives(
    family: int, low: np.ndarray, high: np.ndarray, size: np.ndarray, parameter: np.ndarray,
    eta: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:  # fmt: skip
    """The score and the information in eta."""
    score, information = np.empty(eta.shape), np.empty(eta.shape)
    for draw in range(len(eta)):
        for i in range(len(low)):
            terms = _cell(family, low[i], high[i], size[i], parameter[draw, i], eta[draw, i])
            score[draw, i], information[draw, i] = terms[1:]
    return score, information

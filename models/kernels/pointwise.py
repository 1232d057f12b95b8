"""Each family's log-likelihood in one cell, and its integral against a Gaussian.

`family` is one of the four codes below, and `eta` is the linear predictor. A cell's response lies
between `low` and `high`, which are equal unless it is suppressed. `size` is its exposure or number
of trials. `parameter` is the negative binomial's dispersion, or the Gaussian's variance. The score
is the derivative of the log-likelihood in eta, and the information is minus the second derivative.

The integrals are by adaptive Gauss-Hermite quadrature: the nodes are centred on the integrand's
mode and scaled by its curvature there, so that few are needed even where the likelihood is much
narrower than the Gaussian (Liu and Pierce, 1994, Biometrika).
"""

import math
from typing import NamedTuple

import numpy as np

from arealzoo.models.kernels.compiling import compiled, compiler, vectorised
from arealzoo.models.kernels.vector_math import exp, log

POISSON, NEGATIVE_BINOMIAL, BINOMIAL, GAUSSIAN = range(4)
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(11)
# The rule integrates against exp(-x^2 / 2). Dividing by that makes it a rule for a plain integral.
_LOG_WEIGHTS = np.log(_WEIGHTS) + _NODES**2 / 2
_NEWTON_STEPS = 100  # at most
_NEWTON_TOLERANCE = 1e-4  # for the square of a step, in standard deviations of the integrand
_inline = compiler(forceinline=True)


class _Cell(NamedTuple):
    """What one cell's likelihood depends on, beside eta."""

    low: float
    high: float
    size: float
    parameter: float


@_inline
def _log_constant(family: int, y: float, size: float, parameter: float) -> float:
    """The part of the log-likelihood that does not depend on eta."""
    if family == POISSON:
        return y * math.log(size) - math.lgamma(y + 1)
    if family == NEGATIVE_BINOMIAL:
        log_coefficient = math.lgamma(y + parameter) - math.lgamma(parameter) - math.lgamma(y + 1)
        return log_coefficient + y * math.log(size / parameter)
    if family == BINOMIAL:
        return math.lgamma(size + 1) - math.lgamma(y + 1) - math.lgamma(size - y + 1)
    return -0.5 * math.log(2 * math.pi * parameter)


@_inline
def _exact_terms(
    family: int, y: float, size: float, parameter: float, eta: float
) -> tuple[float, float, float]:
    """The log-likelihood of `y` without `_log_constant`, the score and the information."""
    if family == POISSON:
        mean = size * math.exp(eta)
        return y * eta - mean, y - mean, mean
    if family == GAUSSIAN:
        return -0.5 * (y - eta) ** 2 / parameter, (y - eta) / parameter, 1 / parameter
    trials = size
    logit = eta
    if family == NEGATIVE_BINOMIAL:  # as a function of eta, it has the binomial's form
        trials = y + parameter
        logit = eta + math.log(size / parameter)
    odds = math.exp(-abs(logit))  # of the rarer outcome, so that nothing overflows
    probability = (1 if logit > 0 else odds) / (1 + odds)
    value = y * eta - trials * (max(logit, 0.0) + math.log1p(odds))
    return value, y - trials * probability, trials * odds / (1 + odds) ** 2


@compiled
def _interval_terms(family: int, cell: _Cell, eta: float) -> tuple[float, float, float]:
    """The whole log-likelihood of a suppressed count, the score and the information.

    The likelihood sums over the possible counts. Weighting those by their probabilities, the score
    is the mean of their scores, and the information is the mean of theirs less the variance of the
    scores (Louis, 1982, Journal of the Royal Statistical Society B).
    """
    largest = -np.inf  # the sums are relative to the largest term so far, lest they underflow
    mass, score_sum, second_sum = 0.0, 0.0, 0.0
    for y in range(int(cell.low), int(cell.high) + 1):
        value, score, information = _exact_terms(family, y, cell.size, cell.parameter, eta)
        value += _log_constant(family, y, cell.size, cell.parameter)
        if value > largest:
            rescale = math.exp(largest - value)
            largest = value
            mass *= rescale
            score_sum *= rescale
            second_sum *= rescale
        weight = math.exp(value - largest)
        mass += weight
        score_sum += weight * score
        second_sum += weight * (information - score**2)
    mean_score = score_sum / mass
    return largest + math.log(mass), mean_score, max(second_sum / mass + mean_score**2, 0.0)


@_inline
def _terms(family: int, cell: _Cell, eta: float) -> tuple[float, float, float]:
    """Log-likelihood, score and information. Only a suppressed cell's includes the constant."""
    if cell.high > cell.low:
        return _interval_terms(family, cell, eta)
    return _exact_terms(family, cell.low, cell.size, cell.parameter, eta)


@_inline
def _log_integrand(family: int, cell: _Cell, eta: float, mean: float, variance: float) -> float:
    """The log of the likelihood times N(eta; mean, variance), up to a constant."""
    value, _, _ = _terms(family, cell, eta)
    return value - 0.5 * (eta - mean) ** 2 / variance


@_inline
def _find_mode(family: int, cell: _Cell, mean: float, variance: float) -> tuple[float, float]:
    """The mode of the integrand and the curvature of its log there, by Newton's method."""
    mode = mean
    curvature = 1 / variance
    for _ in range(_NEWTON_STEPS):
        _, score, information = _terms(family, cell, mode)
        curvature = information + 1 / variance
        step = (score - (mode - mean) / variance) / curvature
        # Under a log or logit link, a full step can overshoot by far.
        mode += step if family == GAUSSIAN else max(-1.0, min(1.0, step))
        if step**2 * curvature < _NEWTON_TOLERANCE:
            break
    return mode, curvature


@_inline
def _log_integral(family: int, cell: _Cell, constant: float, mean: float, variance: float) -> float:
    """The log of one cell's likelihood averaged over eta ~ N(mean, variance). `constant` is what
    `_terms` leaves out."""
    if variance == 0:
        value, _, _ = _terms(family, cell, mean)
        return constant + value
    mode, curvature = _find_mode(family, cell, mean, variance)
    sd = 1 / math.sqrt(curvature)
    at_mode = _log_integrand(family, cell, mode, mean, variance)
    total = 0.0
    for k in range(len(_NODES)):
        at_node = _log_integrand(family, cell, mode + sd * _NODES[k], mean, variance)
        total += math.exp(_LOG_WEIGHTS[k] + at_node - at_mode)
    return constant + at_mode + math.log(total * sd / math.sqrt(2 * math.pi * variance))


@vectorised
def _poisson_log_integrals(
    y: np.ndarray, size: np.ndarray, mean: np.ndarray, variance: np.ndarray
) -> np.ndarray:
    """`_log_integral` without the constant, for exact Poisson counts. All arrays are (cells,).

    This is the commonest case, so the loops over cells are innermost, where they vectorise.
    """
    mode = mean.copy()
    fitted = np.empty(len(y))  # the expected count at the mode
    middle = len(_NODES) // 2
    total = np.full(len(y), math.exp(_LOG_WEIGHTS[middle]))
    precision = 1 / variance
    for _ in range(_NEWTON_STEPS):
        unconverged = 0
        for i in range(len(y)):
            rate = size[i] * exp(mode[i])
            curvature = rate + precision[i]
            step = (y[i] - rate - (mode[i] - mean[i]) * precision[i]) / curvature
            mode[i] += max(-1.0, min(1.0, step))
            unconverged += step**2 * curvature > _NEWTON_TOLERANCE
        if not unconverged:
            break
    for i in range(len(y)):
        fitted[i] = size[i] * exp(mode[i])
    sd = 1 / np.sqrt(fitted + precision)
    linear = y - (mode - mean) * precision  # the log integrand's coefficient of x = eta - mode
    for k in range(middle):  # a node and its mirror image share one exponential
        node, log_weight = _NODES[k], _LOG_WEIGHTS[k]
        for i in range(len(y)):
            x = sd[i] * node
            even, odd = log_weight - 0.5 * x * x * precision[i], x * linear[i]
            ratio = exp(x)
            total[i] += exp(even + odd - fitted[i] * (ratio - 1))
            total[i] += exp(even - odd - fitted[i] * (1 / ratio - 1))
    for i in range(len(y)):
        at_mode = y[i] * mode[i] - fitted[i] - 0.5 * (mode[i] - mean[i]) ** 2 * precision[i]
        total[i] = at_mode + log(total[i] * sd[i] * math.sqrt(precision[i] / (2 * math.pi)))
    return total


@vectorised
def _poisson_derivatives(
    y: np.ndarray, size: np.ndarray, eta: np.ndarray, score: np.ndarray, information: np.ndarray
) -> None:
    for i in range(len(y)):
        information[i] = size[i] * exp(eta[i])
        score[i] = y[i] - information[i]


@compiled
def log_predictive(
    family: int,
    low: np.ndarray,
    high: np.ndarray,
    size: np.ndarray,
    parameter: np.ndarray,
    eta: np.ndarray,
    variance: np.ndarray,
) -> np.ndarray:
    """The log of each cell's likelihood, averaged over a predictor that is N(eta, variance).

    `low`, `high` and `size` are (cells,). The other arrays and the result are (draws, cells).
    """
    out = np.empty(eta.shape)
    constant = np.zeros(len(low))
    if family == POISSON and (low == high).all() and (variance > 0).all():
        for i in range(len(low)):
            constant[i] = _log_constant(family, low[i], size[i], 1.0)
        for draw in range(len(eta)):
            out[draw] = constant + _poisson_log_integrals(low, size, eta[draw], variance[draw])
        return out
    constant_varies = family == GAUSSIAN or family == NEGATIVE_BINOMIAL  # from draw to draw
    for draw in range(len(eta)):
        for i in range(len(low)):
            cell_parameter = parameter[draw, i]
            eta_variance = variance[draw, i]
            if family == GAUSSIAN:  # the integral is exact: the two variances add
                cell_parameter += eta_variance
                eta_variance = 0.0
            if high[i] == low[i] and (draw == 0 or constant_varies):
                constant[i] = _log_constant(family, low[i], size[i], cell_parameter)
            cell = _Cell(low[i], high[i], size[i], cell_parameter)
            out[draw, i] = _log_integral(family, cell, constant[i], eta[draw, i], eta_variance)
    return out


@compiled
def derivatives(
    family: int,
    low: np.ndarray,
    high: np.ndarray,
    size: np.ndarray,
    parameter: np.ndarray,
    eta: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The score and the information, each (draws, cells). Arguments are as in `log_predictive`."""
    score, information = np.empty(eta.shape), np.empty(eta.shape)
    is_plain_poisson = family == POISSON and (low == high).all()
    for draw in range(len(eta)):
        if is_plain_poisson:
            _poisson_derivatives(low, size, eta[draw], score[draw], information[draw])
            continue
        for i in range(len(low)):
            cell = _Cell(low[i], high[i], size[i], parameter[draw, i])
            _, score[draw, i], information[draw, i] = _terms(family, cell, eta[draw, i])
    return score, information

"""How far the approximation may be from the posterior, and what to warn of.

The limits were set on simulated data, so that a fit within them is within the accuracy that
docs/laplace.md states.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from arealzoo._inference.laplace.hyperparameters import Hyperparameters
from arealzoo._inference.laplace.integration import Integration


@dataclass(frozen=True)
class Measure:
    """One measure of error. `finding` says what a `value` above the `limit` means."""

    name: str
    value: float
    limit: float
    finding: str

    @property
    def fails(self) -> bool:
        return not self.value <= self.limit


def _largest(values: np.ndarray, names: Sequence[str]) -> tuple[float, str]:
    if not len(values):
        return 0.0, ""
    return float(np.abs(values).max()), names[int(np.abs(values).argmax())]


def measures(
    hyperparameters: Hyperparameters, parts: Sequence[Integration], is_count: bool
) -> list[Measure]:
    shares = softmax([part.log_mass for part in parts])
    main, names = parts[int(shares.argmax())], hyperparameters.names
    weights, points = main.weights, main.points
    thetas = np.array([point.theta for point in points])
    mean = weights @ thetas
    sd = np.sqrt(weights @ (thetas - mean) ** 2) + 1e-300

    skewness = float(weights @ [point.skewness.of_predictors for point in points])
    # By the Cornish-Fisher expansion a 95% limit moves by 0.47 skewness sd. Under a log or logit
    # link, that is its relative error.
    shifts = [0.47 * each.skewness.of_predictors * np.sqrt(each.variance.mean()) for each in points]
    interval_error = float(weights @ np.nan_to_num(shifts)) * is_count
    by_coefficient = weights @ np.array([point.skewness.of_coefficients for point in points])
    coefficient_skewness = float(np.abs(by_coefficient).max(initial=0))
    without_pairs = softmax(main.log_weights - [point.skewness.pair_term for point in points])
    last_term, last_term_of = _largest((without_pairs @ thetas - mean) / sd, names)
    variation = float(np.sqrt(weights @ (main.variance_shares - 1) ** 2))
    # Such a point is left uncorrected, so its weight may be far too low.
    is_unsettled = np.array([not point.has_converged for point in points])
    unsettled = float(
        max(weights @ is_unsettled, is_unsettled.mean() / 2, not main.peak.has_converged)
    )
    second_mode = float(1 - shares.max())
    other = parts[int(np.argsort(shares)[-min(2, len(parts))])]
    _, second_mode_of = _largest((other.peak.theta - main.peak.theta) / sd, names)
    misfit = float(shares @ [part.misfit for part in parts])
    error = float(shares @ [part.error for part in parts])
    return [
        Measure("skewness", skewness, 0.4, f"the cells' predictors are skewed ({skewness:.2f})"),
        Measure(
            "interval_error",
            interval_error,
            0.08,
            f"the cells' 95% limits may be off by {interval_error:.0%}, as with mostly zeros",
        ),
        Measure(
            "coefficient_skewness",
            coefficient_skewness,
            0.5,
            f"a coefficient is skewed (skewness {coefficient_skewness:.2f}), as when a category "
            "has few events or none",
        ),
        Measure(
            "heavy_tails",
            variation,
            1.2,
            "the data say so little of the variances, as with binary data, that rare large values "
            f"govern the cells' uncertainty (coefficient of variation {variation:.1f})",
        ),
        Measure(
            "last_term",
            last_term,
            0.15,
            f"the last term of the correction still moves {last_term_of} by {last_term:.2f} sd",
        ),
        Measure(
            "unsettled",
            unsettled,
            0.05,
            f"its iterations did not settle for {unsettled:.0%} of the posterior, as when a "
            "category has few events or none",
        ),
        Measure(
            "second_mode",
            second_mode,
            0.02,
            f"{second_mode_of} has two modes or more, and {second_mode:.0%} of the posterior lies "
            "outside the main one",
        ),
        Measure(
            "ridge",
            misfit,
            0.9,
            "the hyperparameters lie along a curved ridge, part of which may have been missed",
        ),
        Measure(
            "integration_error",
            error,
            0.1,
            f"the integral over the hyperparameters may be off by {error:.2f} sd",
        ),
    ]


def warnings_from(found: Sequence[Measure]) -> list[str]:
    findings = [measure.finding for measure in found if measure.fails]
    if not findings:
        return []
    return [
        f"The Laplace approximation may be poor here: {'; '.join(findings)}. Fit the model by NUTS "
        "(method='nuts', the default) before using the results."
    ]

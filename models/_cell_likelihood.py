"""Any family's log-likelihood as numbers, by way of the kernel that suits it.

Zero inflation needs no kernel of its own. Its likelihood is a constant plus a multiple of the plain
family's, and so is its integral over the predictor.
"""

from dataclasses import dataclass, replace

import numpy as np

from arealzoo.models._families import NOISE, Family
from arealzoo.models.kernels import heavy_tails, pointwise

# Beyond it the kernel's log gammas lose more to rounding than the dispersion changes.
_LARGEST_DISPERSION = 1e9


@dataclass(frozen=True)
class CellLikelihood:
    """The likelihood of some cells, at draws of the family's parameters.

    `low`, `high` and `size` are (cells,), as in `Response`. Each of `parameters`, and each argument
    and result of the methods, is (draws, cells).
    """

    family: Family
    low: np.ndarray
    high: np.ndarray
    size: np.ndarray
    parameters: dict[str, np.ndarray]

    @property
    def is_gaussian(self) -> bool:
        return self.family.name == "gaussian"

    def repeated(self, draws: int) -> "CellLikelihood":
        """From parameters that are single numbers to the shape that the other methods need."""
        shape = draws, len(self.low)
        return replace(self, parameters={k: np.full(shape, v) for k, v in self.parameters.items()})

    def log_predictive(self, eta: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """The log of the likelihood, averaged over a predictor that is N(eta, variance)."""
        given = self.parameters
        if "nu" in given:
            return heavy_tails.t_log_predictive(self.low - eta, given[NOISE], given["nu"], variance)
        if "concentration" in given:
            return heavy_tails.beta_binomial_log_predictive(
                self.low, self.high, self.size, given["concentration"], eta, variance
            )
        plain = pointwise.log_predictive(*self._plain_arguments(eta), variance)
        return self._inflated(plain)[0] if "zero_probability" in given else plain

    def derivatives(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The score and the information, which is zero where it would be negative."""
        given = self.parameters
        if "nu" in given:
            return heavy_tails.t_derivatives(self.low - eta, given[NOISE], given["nu"])
        if "concentration" in given:
            return heavy_tails.beta_binomial_derivatives(
                self.low, self.high, self.size, given["concentration"], eta
            )
        score, information = pointwise.derivatives(*self._plain_arguments(eta))
        if "zero_probability" not in given:
            return score, information
        share = self.plain_share(eta)
        return share * score, np.maximum(share * (information - (1 - share) * score**2), 0)

    def plain_share(self, eta: np.ndarray) -> np.ndarray:
        """Under zero inflation, the probability that the response is not an excess zero."""
        plain = pointwise.log_predictive(*self._plain_arguments(eta), np.zeros(eta.shape))
        whole, of_counts = self._inflated(plain)
        return np.exp(of_counts - whole)

    def _inflated(self, plain: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mixture's log-likelihood, and the term of it that the plain family gives."""
        zero = self.parameters["zero_probability"]
        with np.errstate(divide="ignore"):
            of_counts = np.log1p(-zero) + plain
            return np.logaddexp(np.log(zero * (self.low == 0)), of_counts), of_counts

    def _plain_arguments(
        self, eta: np.ndarray
    ) -> tuple[int, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """What both of the kernels in `pointwise` take first."""
        given = self.parameters
        if not self.family.is_count:
            code = pointwise.GAUSSIAN
            parameter = given[NOISE] if NOISE in given else self.size + np.zeros(eta.shape)
        elif "dispersion" in given:
            code, parameter = pointwise.NEGATIVE_BINOMIAL, given["dispersion"]
            if "zero_probability" in given:
                parameter = np.minimum(parameter, _LARGEST_DISPERSION)
        else:
            code = pointwise.BINOMIAL if self.family.has_trials else pointwise.POISSON
            parameter = eta  # unused, so any array of that shape serves
        return code, self.low, self.high, self.size, parameter, eta

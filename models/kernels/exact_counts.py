"""The Poisson and negative binomial log-likelihoods of exact counts, for many draws at once.

They equal those of `pointwise` with no variance, and are several times faster, because a log gamma
is taken once for each distinct count and not for each cell.
"""

import numpy as np
from scipy.special import gammaln


class ExactCounts:
    """Counts `y` with exposures `size`, each (cells,).

    The methods take the linear predictor `eta` and the `mean`, size * exp(eta), and return the
    log-likelihood. All three are (draws, cells).
    """

    def __init__(self, y: np.ndarray, size: np.ndarray) -> None:
        self._y = y
        self._distinct, self._which = np.unique(y, return_inverse=True)
        self._constant = y * np.log(size) - gammaln(y + 1)

    def _shared(self, eta: np.ndarray) -> np.ndarray:
        """log(mean^y / y!)"""
        out = self._y * eta
        out += self._constant
        return out

    def poisson(self, eta: np.ndarray, mean: np.ndarray) -> np.ndarray:
        out = self._shared(eta)
        out -= mean
        return out

    def negative_binomial(
        self, eta: np.ndarray, mean: np.ndarray, dispersion: np.ndarray
    ) -> np.ndarray:
        """`dispersion` is (draws, 1)."""
        y = self._distinct
        by_count = gammaln(y + dispersion) - gammaln(dispersion) - y * np.log(dispersion)
        out = self._shared(eta)
        out += by_count.take(self._which, 1)
        out -= (self._y + dispersion) * np.log1p(mean / dispersion)
        return out

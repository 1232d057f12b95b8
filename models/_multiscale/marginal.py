"""The multiscale DLM for NUTS, with the means integrated out and no Kalman filter.

In units of its noise variance, a series of coefficients has the covariance of its path plus I. In
the basis of a `Spectrum`, that is a diagonal matrix plus a term of rank one for each anchor. The
Sherman-Morrison formula gives its inverse, and the matrix determinant lemma its determinant. The
anchors are orthogonal, so each makes its own correction.
"""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from arealzoo.models._distribution import joint
from arealzoo.models._multiscale.dynamics import weighted_by_ratios
from arealzoo.models._multiscale.plan import RATIO_PRIOR, Multiscale
from arealzoo.models._plan import Draws
from arealzoo.models._priors import Prior
from arealzoo.models._response import Response

_GAP_SD = 10  # of the stand-in prior of `gap_scaled`


class Marginal(Multiscale):
    """NUTS samples the ratios, any missing responses and, if they are learned, the variances.

    A missing response is `y_filled` plus `gap_scaled` times the estimated noise sd.

    observed, gaps : positions in the flattened `y`.
    parent_names : the variables on which the density of y depends, in the order it takes them.
    """

    def __init__(
        self,
        response: Response,
        levels: str | Sequence[str],
        priors: Mapping[str, Prior] | None,
        *,
        drift: bool,
        variances: str,
    ) -> None:
        super().__init__(response, levels, priors, drift=drift, variances=variances)
        self.derived = {"mean": self.dims, **self.derived}
        self.spectrum = self.dynamics.spectrum()
        self.observed = np.flatnonzero(~np.isnan(self.y))
        origin = np.broadcast_to(self.origin[self.varies], self.y.shape)
        self.observed_origin = origin.ravel()[self.observed]
        self.gaps = np.flatnonzero(np.isnan(self.y))
        self.gap_noise_sd = np.sqrt(self.noise_variance)[self.gaps // self.periods]

        with self.model:
            self.parent_names = list(self.ratio_dims)
            for name, dim in self.ratio_dims.items():
                self.priors(name, RATIO_PRIOR, dim)
            if variances == "learn":
                self.model.add_coord("leaf", self.data.areas[self.varies])
                default = partial(pm.LogNormal, mu=np.log(self.noise_variance), sigma=1.5)
                self.priors("sigma2", default, "leaf")
                self.parent_names.append("sigma2")
            if len(self.gaps):
                # This wide density only starts the gaps off. `_log_likelihood` cancels it.
                self.model.add_coord("missing_area", self.gaps)
                pm.Normal("gap_scaled", 0, _GAP_SD, dims="missing_area")
                self.parent_names.append("gap_scaled")
            y = self.response.y[self.response.scored]
            joint(
                "y",
                [self.model[name] for name in self.parent_names],
                logp=self._log_likelihood,
                draw=self._draw_y,
                start=y,
                observed=y,
                dims=self.response.add_dim(self.response.scored),
            )

    def _log_likelihood(self, y: TensorVariable, *parents: TensorVariable) -> TensorVariable:
        """The joint density of the observed responses `y` and the sampled missing ones."""
        tree, spectrum = self.tree, self.spectrum
        given = dict(zip(self.parent_names, parents, strict=True))
        complete = y - self.observed_origin
        gap_correction = 0.0
        if len(self.gaps):
            imputed = self.y_filled.ravel()[self.gaps] + self.gap_noise_sd * given["gap_scaled"]
            cell_order = np.argsort(np.r_[self.observed, self.gaps])
            complete = pt.concatenate([complete, imputed])[cell_order]
            log_jacobian = np.log(self.gap_noise_sd).sum()
            stand_in = pm.logp(pm.Normal.dist(0, _GAP_SD), given["gap_scaled"]).sum()
            gap_correction = log_jacobian - stand_in

        rotated = complete.reshape(self.y.shape) @ spectrum.eigenvectors
        noise_variance = given.get("sigma2", self.noise_variance)
        coefficients, log_constant = self._factorise(rotated, noise_variance)
        path_variance = weighted_by_ratios(self._block_ratios(given), spectrum.eigenvalues)
        precision = 1 / (1 + path_variance)  # (blocks, periods)
        weighted = coefficients * precision[tree.block_of]
        squares = (weighted * coefficients).sum()
        series_logdet = -pt.log(precision).sum(axis=1)
        for anchor in spectrum.anchors:
            anchor_precision = 1 / spectrum.anchor_variance + precision @ anchor**2  # given y
            squares -= ((weighted @ anchor) ** 2 / anchor_precision[tree.block_of]).sum()
            series_logdet += pt.log(spectrum.anchor_variance * anchor_precision)
        logdet = (tree.ranks * series_logdet).sum()
        return log_constant + gap_correction - (logdet + squares) / 2

    def _draw_y(self, rng: np.random.Generator, *parents: np.ndarray) -> np.ndarray:
        """One draw of the observed cells, with means from their prior."""
        one_draw = {name: x[None] for name, x in zip(self.parent_names, parents, strict=True)}
        means = self._draw_prior_means(rng, one_draw)
        y = rng.normal(means, np.sqrt(self._leaf_variances(one_draw)))
        return y.ravel()[self.observed] + self.observed_origin

    def derive(self, draws: Draws, rng: np.random.Generator) -> Draws:
        """Draw the means by the simulation smoother of Durbin and Koopman (2002, Biometrika 89).

        Means and responses are simulated from the prior. Smoothing the real responses less the
        simulated ones, and adding that to the simulated means, gives a draw from the posterior.
        """
        prior_means = self._draw_prior_means(rng, draws)
        simulated = rng.normal(prior_means, np.sqrt(self._leaf_variances(draws)))
        difference = self._complete_y(draws) - simulated
        means = prior_means + difference - self._expected_noise(difference, draws)
        mean = self._by_area(means, base=self.origin)
        return {"mean": mean} | super().derive({**draws, "mean": mean}, rng)

    def _complete_y(self, draws: Draws) -> np.ndarray:
        """(leaves, draws, periods): the responses, with each draw's values in the gaps."""
        y = np.tile(self.y_filled.ravel(), (len(draws["xi"]), 1))
        if len(self.gaps):
            y[:, self.gaps] += self.gap_noise_sd * draws["gap_scaled"]
        return y.reshape(-1, *self.y.shape).transpose(1, 0, 2)

    def _expected_noise(self, y: np.ndarray, draws: Draws) -> np.ndarray:
        """The mean of the noise given responses `y`, both (leaves, draws, periods)."""
        spectrum = self.spectrum
        shares = self.tree.shares(self._leaf_variances(draws))
        precision = 1 / (1 + self._node_ratios(draws) @ spectrum.eigenvalues)
        noise = self.tree.coefficients(y @ spectrum.eigenvectors, shares) * precision
        for anchor in spectrum.anchors:
            state = (noise @ anchor) / (1 / spectrum.anchor_variance + precision @ anchor**2)
            noise -= precision * anchor * state[..., None]
        return self.tree.rebuild(noise, shares) @ spectrum.eigenvectors.T

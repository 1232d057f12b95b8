"""The multiscale DLM for its FFBS step."""

from collections.abc import Mapping, Sequence

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from arealzoo.models._distribution import joint
from arealzoo.models._multiscale.plan import RATIO_PRIOR, Multiscale
from arealzoo.models._multiscale.step import MultiscaleFFBS, MultiscaleSweeper, TrendSweeper
from arealzoo.models._plan import Draws
from arealzoo.models._priors import Prior, conjugate_parameters
from arealzoo.models._response import Response


class SampledStates(Multiscale):
    """The means are a variable of the model, which the step draws along with the ratios."""

    tune = 100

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
        self.ratio_priors = {
            name: conjugate_parameters(self.priors, name, RATIO_PRIOR, self.step_advice)
            for name in self.ratio_dims
        }
        with self.model:
            ratios = [
                pm.InverseGamma(name, **self.ratio_priors[name], dims=dim, default_transform=None)
                for name, dim in self.ratio_dims.items()
            ]
            mean = joint(
                "mean",
                ratios,
                logp=self._log_prior,
                draw=self._draw_mean,
                start=self._by_area(self.y_filled[:, None], base=self.origin)[0],
                dims=self.dims,
            )
            variances = self._cell_variances(self.noise_variance[:, None, None])[0]
            self.response.variable(mean, variances)
        MultiscaleFFBS.assign_variables(self.model)

    def _log_prior(self, mean: TensorVariable, *ratios: TensorVariable) -> TensorVariable:
        """Of the (areas, periods) means, given the ratios."""
        by_leaf = (mean - self.origin)[np.flatnonzero(self.varies)]
        coefficients, log_constant = self._factorise(by_leaf, self.noise_variance)
        by_block = self._block_ratios(dict(zip(self.ratio_dims, ratios, strict=True)))
        return log_constant - self.dynamics.deviance(self.tree, coefficients, by_block) / 2

    def _draw_mean(self, rng: np.random.Generator, *ratios: np.ndarray) -> np.ndarray:
        """(areas, periods): one draw from the prior, given the ratios."""
        one_draw = {name: ratio[None] for name, ratio in zip(self.ratio_dims, ratios, strict=True)}
        return self._by_area(self._draw_prior_means(rng, one_draw), base=self.origin)[0]

    def starts(self, rngs: list[np.random.Generator]) -> list[Draws]:
        """Widely dispersed ratios, so that R-hat can show chains that fail to meet."""
        sizes = {name: len(self.model.coords[dim]) for name, dim in self.ratio_dims.items()}
        return [{name: rng.lognormal(-1, 2, size) for name, size in sizes.items()} for rng in rngs]

    def sweeper(self) -> MultiscaleSweeper:
        # One slice update leaves a ratio's distance from its centre correlated. A large tree keeps
        # so few draws that they must be independent, and two ratios must adjust to each other.
        rounds = 4 if self.draws < 1000 else 2 if self.drift else 1
        return (TrendSweeper if self.drift else MultiscaleSweeper)(
            self.tree,
            self.y,
            self.noise_variance,
            self.origin,
            self.varies,
            self.ratio_priors,
            rounds,
        )

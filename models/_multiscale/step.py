"""The multiscale DLM's step method."""

from collections.abc import Mapping

import numpy as np

from arealzoo.models._multiscale.kernels.sweep import sweep
from arealzoo.models._multiscale.kernels.tree import Tree
from arealzoo.models._multiscale.kernels.trend_prior import draw_slopes
from arealzoo.models._multiscale.kernels.trend_sweep import impute_trends, trend_sweep
from arealzoo.models._plan import Draws
from arealzoo.models._sweep import SweepStep


class MultiscaleFFBS(SweepStep):
    """The Gibbs step of `zoo.models.multiscale_dlm`.

    It first draws any missing responses. Then, for each top node and each set of siblings, it
    draws the signal-to-noise ratio (`xi` or `psi`) by slice sampling with the states integrated
    out, and the states by forward filtering and backward sampling (FFBS). With `drift=True` the
    states are levels and slopes, each with its own ratio. Time and memory are linear in areas times
    periods.

    `zoo.fit` and `pm.sample` choose this step by themselves. Make one only to pass it to
    `pm.sample` as `step=`.

    Parameters
    ----------
    vars : sequence of TensorVariable, optional
        The variables to update. They can only be updated together, so this must be all of the
        ratios and `mean`, which is the default.
    model : pymc.Model, optional
        A model from `multiscale_dlm` with `method="ffbs"`. The default is the model of the
        enclosing `with` block. Variables may be added to it, but no density or potential that
        involves those of the step.
    rng : int, sequence of int or numpy.random.Generator, optional
        The seed of the step's random numbers. `pm.sample` replaces it in each chain.

    References
    ----------
    - Ferreira, Holan and Bertolde (2011). Dynamic multiscale spatiotemporal models for Gaussian
      areal data. Journal of the Royal Statistical Society B 73.
    - Carter and Kohn (1994). On Gibbs sampling for state space models. Biometrika 81.
    - Neal (2003). Slice sampling. Annals of Statistics 31.

    Examples
    --------
    >>> import arealzoo as zoo
    >>> data = zoo.datasets.load("us_income").select(time=slice(2000, None))
    >>> model = zoo.models.multiscale_dlm(data, "y", levels=["division"], drift=True)
    >>> step = zoo.steps.MultiscaleFFBS(model=model)
    >>> [variable.name for variable in step.vars]
    ['xi', 'psi', 'xi_slope', 'psi_slope', 'mean']
    """

    name = "multiscale_ffbs"


class MultiscaleSweeper:
    """Runs the compiled sweep on a point of the model.

    The arrays are those of the plan `Multiscale`. `ratio_priors` holds the inverse-gamma `alpha`
    and `beta` of each ratio, with xi before psi and levels before slopes. Each ratio is updated
    `rounds` times in a sweep.
    """

    def __init__(
        self,
        tree: Tree,
        y: np.ndarray,
        noise_variance: np.ndarray,
        origin: np.ndarray,
        varies: np.ndarray,
        ratio_priors: Mapping[str, Mapping[str, float]],
        rounds: int,
    ) -> None:
        self.y = np.ascontiguousarray(y)
        self.origin = origin
        self.varies = varies
        self.tree = tree
        self.noise_variance = noise_variance
        self.tree_arrays = tree.totals(noise_variance), tree.parent, tree.leaves, tree.blocks
        self.has_data = tree.totals(~np.isnan(y)) > 0
        self.has_gaps = bool(np.isnan(y).any())
        self.rounds = rounds
        # The ratios lie end to end in one array, and so do the parameters of their priors.
        self.ratio_names = list(ratio_priors)
        n_below = len(tree.blocks) - tree.n_top
        sizes = [tree.n_top if name.startswith("xi") else n_below for name in ratio_priors]
        self.ratio_starts = np.cumsum(sizes)[:-1]
        self.prior_shapes = np.repeat([prior["alpha"] for prior in ratio_priors.values()], sizes)
        self.prior_scales = np.repeat([prior["beta"] for prior in ratio_priors.values()], sizes)
        # Imputed values tie one sweep to the next.
        self.sweeps = 4 if self.has_gaps and y.size < 50_000 else 1
        updates = rounds * sum(sizes) // len(tree.blocks)
        self.cost = (45.0 + 15.0 * updates) * y.size * self.sweeps

    def reset(self) -> None:
        """Nothing is kept from one call to the next."""

    def __call__(
        self, rng: np.random.Generator, point: Draws, tuning: bool
    ) -> tuple[Draws, dict[str, float]]:
        ratios = np.concatenate([point[name] for name in self.ratio_names])
        means = self._new_means(rng, (point["mean"] - self.origin)[self.varies], ratios)
        point["mean"][self.varies] = means + self.origin[self.varies]
        point.update(zip(self.ratio_names, np.split(ratios, self.ratio_starts), strict=True))
        return point, {}

    def _new_means(
        self, rng: np.random.Generator, means: np.ndarray, ratios: np.ndarray
    ) -> np.ndarray:
        """(leaves, periods), after the sweeps, which update `ratios` in place."""
        priors = self.prior_shapes, self.prior_scales
        for _ in range(self.sweeps):
            means = sweep(rng, self.y, means, ratios, *priors, *self.tree_arrays, self.rounds)
        return means


class TrendSweeper(MultiscaleSweeper):
    """The same for a model with drift."""

    def _new_means(
        self, rng: np.random.Generator, means: np.ndarray, ratios: np.ndarray
    ) -> np.ndarray:
        # The model gives a slope's ratio as a multiple of its level's.
        of_model = ratios.reshape(2, -1)
        ratios = of_model.cumprod(0)
        priors = self.prior_shapes.reshape(2, -1), self.prior_scales.reshape(2, -1)
        filled = self.y
        if self.has_gaps:
            # Imputation needs the slopes, which the model has integrated out.
            given = self.noise_variance[:, None, None], ratios.T[self.tree.block_of, None]
            slopes = np.ascontiguousarray(draw_slopes(rng, self.tree, means[:, None], *given)[:, 0])
        for _ in range(self.sweeps):
            if self.has_gaps:
                filled = impute_trends(rng, self.y, means, slopes, ratios, *self.tree_arrays)
            means, slopes = trend_sweep(
                rng, filled, self.has_data, ratios, *priors, *self.tree_arrays, self.rounds
            )
        of_model[:] = ratios[0], ratios[1] / ratios[0]
        return means

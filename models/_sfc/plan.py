"""What the workflow asks of `sfc`: starts, the sweep, leave-one-out moments and warnings."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from arealzoo.data_loaders._cells import Cells
from arealzoo.models._description import Equations
from arealzoo.models._distribution import leave_one_out_moments
from arealzoo.models._methods import Prose, citing
from arealzoo.models._plan import Draws, Plan
from arealzoo.models._priors import Prior, conjugate_parameters, prior_dominates, variance
from arealzoo.models._response import Response
from arealzoo.models._sfc.inputs import curve_statistics, noise_terms, slab_prior
from arealzoo.models._sfc.kernels.target import Target
from arealzoo.models._sfc.kernels.voronoi import Map
from arealzoo.models._sfc.kernels.wavelet_cluster import curve_moments
from arealzoo.models._sfc.model import add_variables
from arealzoo.models._sfc.priors import max_clusters_of, starting_centres
from arealzoo.models._sfc.step import ReversibleJump
from arealzoo.models._sfc.sweeper import ReversibleJumpSweeper
from arealzoo.models._terms.design import make_design
from arealzoo.models.kernels import partitions

_BUDGET = 2e11  # of one chain, in nanoseconds: 24,000 sweeps, or 12,000 on a large map


class FunctionalClusteringPlan(Plan):
    parameter_names = ("sigma2",)
    tune = 800
    label_variables = ("centres", "cluster", "lam", "included", "wavelet")

    def __init__(
        self,
        response: Response,
        priors: Mapping[str, Prior] | None,
        *,
        covariates: Sequence[str],
        areas: Map,
        start_counts: Sequence[int],
        effort: float,
    ) -> None:
        super().__init__(response, priors)
        self.fitted_name = "curve"
        self.start_counts = start_counts
        self.effort = effort
        self.budget = effort * _BUDGET
        self.max_clusters = max_clusters_of(areas)
        self.y = response.y.reshape(Cells(self.data).shape)  # (areas, periods)

        terms = " + ".join(["1", *(f"`{name}`" for name in covariates)])
        design = make_design(self.data, terms, ~np.isnan(response.y))
        self.design = np.ascontiguousarray(design.matrix).reshape(*self.y.shape, -1)

        sigma2_prior = conjugate_parameters(self.priors, "sigma2", variance(shape=2.0), "")
        noise = noise_terms(self.y, sigma2_prior["alpha"], sigma2_prior["beta"])
        curves = curve_statistics(self.y, self.design)
        self.target = Target(areas, curves, slab_prior(self.priors, curves, noise), noise)

        self.model.add_coord("coef", design.names)
        with self.model:
            add_variables(response, self.design, self.target, sigma2_prior)
        ReversibleJump.assign_variables(self.model)

    def equations(self) -> Equations:
        return Equations(
            [
                f"{self.response.column}[i, t] ~ Normal(curve[i, t], variance sigma2)",
                "curve[i, t] = X[i, t] beta[cluster[i], t]",
                "beta[r, t] = sum over j of wavelet[r, j] haar[j, t]",
                "wavelet ~ Normal(0, variance sigma2 lam) with probability p, and else 0",
                "cluster[i] is the nearest of n_clusters centres, which are uniform over the areas",
                "for area i, period t and cluster r",
                f"X holds {', '.join(self.model.coords['coef'])}",
            ],
            priors={
                "n_clusters": f"1 to {self.max_clusters}, as (1 - penalty)^(n_clusters - 1)",
                "penalty": "Uniform(0, 1)",
            },
        )

    def in_prose(self) -> list[Prose]:
        text = (
            "The areas were partitioned into an unknown number of connected clusters, each with "
            "its own curve in a Haar wavelet basis under a spike-and-slab prior"
        )
        return [citing(text, "Bhattacharjee et al. 2014")]

    def sampler_in_prose(self) -> Prose:
        return citing("reversible jump Markov chain Monte Carlo", "Green 1995")

    def starts(self, rngs: list[np.random.Generator]) -> list[Draws]:
        spread_out = np.linspace(1, 0.8 * self.max_clusters, len(rngs)).round().astype(int)
        counts = self.start_counts or spread_out.tolist()
        return [
            {"centres": starting_centres(rng, self.target.areas, counts[chain % len(counts)])}
            for chain, rng in enumerate(rngs)
        ]

    def sweeper(self) -> ReversibleJumpSweeper:
        return ReversibleJumpSweeper(self.target, self.effort)

    def chains_agree(self, draws_of: Callable[[str], np.ndarray]) -> bool:
        agreement = partitions.agreement(draws_of("cluster"))
        return agreement.mixed and agreement.gap <= partitions.DISAGREEMENT

    def leave_out(self, draws: Draws) -> tuple[np.ndarray, np.ndarray | float]:
        """Given the partition, the indicators and lam, with the coefficients integrated out."""
        by_slot = (len(draws["lam"]), self.max_clusters, -1)
        block_sizes = np.diff(self.target.prior.block_starts)
        lam = draws["lam"].reshape(by_slot).repeat(block_sizes, axis=-1)
        slabs = draws["included"].reshape(by_slot) * lam
        moments = [
            curve_moments(self.target.curves, self.design, labels, slab.copy())
            for labels, slab in zip(draws["cluster"].astype(np.int32), slabs, strict=True)
        ]
        mean, relative_variance = map(np.array, zip(*moments, strict=True))
        sigma2 = draws["sigma2"][:, None, None]
        mean, curve_variance = leave_one_out_moments(
            mean, relative_variance * sigma2, self.y, sigma2
        )
        return mean.reshape(len(mean), -1), curve_variance.reshape(len(mean), -1)

    def cautions(self, draws: Draws) -> list[str]:
        found = partitions.cautions(draws.get("cluster"))
        could_be_raised = self.max_clusters < len(self.y) // self.target.areas.min_size
        if could_be_raised and (draws["n_clusters"] == self.max_clusters).mean() > 0.01:
            found.append(
                f"The number of clusters reaches its limit of {self.max_clusters}. "
                "Raise max_clusters=."
            )
        observations = len(self.response.scored)
        return found + prior_dominates(self.priors, "sigma2", draws["sigma2"], observations)

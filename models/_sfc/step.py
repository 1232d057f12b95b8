"""The step method of spatial functional clustering."""

from arealzoo.models._sfc.kernels.sweep import ALL_MOVES
from arealzoo.models._sweep import SweepStep


class ReversibleJump(SweepStep):
    """The step method of `zoo.models.sfc`: reversible jump with parallel tempering.

    It updates the centres by eight moves (growth, merge, shift, switch, jump, double shift, split
    and join), with the wavelet coefficients and `sigma2` integrated out, and then draws every other
    variable from its conditional distribution. To pass between modes, it exchanges partitions with
    the coldest of 2 to 40 tempered chains, which run on a fast approximation of the likelihood. The
    exchange is a Metropolis-Hastings step, so the draws are from the exact posterior.

    `zoo.fit` and `pm.sample` choose this step by themselves.

    Parameters
    ----------
    vars : sequence of TensorVariable, optional
        The variables to update. If given, they must be all of the free variables that
        `zoo.models.sfc` made, which is also the default.
    model : pymc.Model, optional
        A model from `zoo.models.sfc`, with no added term that involves those variables. The
        default is the model of the enclosing `with` block.
    rng : int, sequence of int, Generator, SeedSequence or BitGenerator, optional
        The seed or generator of the step. `pm.sample` replaces it with one for each chain.

    Notes
    -----
    `sample_stats` gets the share of proposals accepted in each iteration: `accept_growth`,
    `accept_merge`, `accept_shift`, `accept_switch`, `accept_jump`, `accept_double_shift`,
    `accept_split` and `accept_join` (NaN where the move was not tried), and `accept_exchange`.
    `accept_ladder` is the mean acceptance probability of swaps between tempered chains.

    The tempered chains cool during the first 60 iterations of tuning. Their number and their
    temperatures then adapt to the data, up to iteration 350.

    References
    ----------
    - Green (1995). Reversible jump Markov chain Monte Carlo computation and Bayesian model
      determination. Biometrika 82, 711-732.
    - Knorr-Held and Raßer (2000). Bayesian detection of clusters and discontinuities in disease
      maps. Biometrics 56, 13-21.
    - Syed, Bouchard-Côté, Deligiannidis and Doucet (2022). Non-reversible parallel tempering: a
      scalable highly parallel MCMC scheme. Journal of the Royal Statistical Society B 84.

    Examples
    --------
    >>> import arealzoo as zoo
    >>> data = zoo.datasets.load("us_income").select(time=slice(2002, None))
    >>> step = zoo.steps.ReversibleJump(model=zoo.models.sfc(data, "y"))
    >>> step.var_names
    ['centres', 'penalty', 'sigma2', 'lam', 'included', 'wavelet']
    """

    name = "reversible_jump"
    stats_dtypes_shapes: dict[str, tuple[type, list[int]]] = {
        f"accept_{move}": (float, []) for move in (*ALL_MOVES, "ladder")
    }

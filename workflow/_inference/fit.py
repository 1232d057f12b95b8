"""`zoo.fit`."""

import json
import time
from collections.abc import Iterable

import numpy as np
import pymc as pm
from loky import cpu_count

from arealzoo import _arviz, _process
from arealzoo._inference.job import Job
from arealzoo._inference.laplace_job import MOST_THREADS, LaplaceJob, default_draws
from arealzoo._inference.run import Settings
from arealzoo.data_loaders._arguments import checked
from arealzoo.data_loaders._errors import (
    ConvergenceWarning,
    InputError,
    check_choice,
    check_count,
    check_probability,
    listing,
    warn,
)
from arealzoo.models._factory import plan_of
from arealzoo.models._plan import Plan

METHODS = ("nuts", "laplace")


@checked
def fit(
    model: pm.Model,
    *,
    method: str = "nuts",
    seed: int | None = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int = 4,
    cores: int | None = None,
    thin: int | None = None,
    target_accept: float | None = None,
    keep: Iterable[str] | str | None = None,
    progress: bool = True,
) -> _arviz.Result:
    """Draw from a model's posterior, by Markov chain Monte Carlo or a Laplace approximation.

    By default the sampler is chosen to suit the model. A factory's model starts at once, under the
    No-U-Turn sampler (NUTS) of nutpie or the model's own step method. A model that you built or
    extended is first compiled by PyTensor, which takes 5 to 60 seconds. One with a discrete
    variable or without a gradient is run by PyMC's step methods.

    Parameters
    ----------
    model : pymc.Model
        A model from `zoo.models`, or any PyMC model that has free variables.
    method : {"nuts", "laplace"}, default "nuts"
        "nuts" is exact sampling, as above. "laplace" is the nested Laplace approximation, for the
        regressions: it gives independent draws, and on a large map is many times faster. It
        measures its own error, and warns where that is large.
    seed : int, optional
        A whole number from 0. On one machine and one set of versions it gives the same draws,
        whatever `cores` is. By default one is drawn at random, and kept in the attribute `seed`.
    draws : int, optional
        The number of draws kept from each chain. The default is 1,000, and fewer for some models
        of very large maps. Under "laplace" it is 250 from 5,000 cells on.
    tune : int, optional
        The number of warm-up iterations of each chain, which are discarded. The default is 400,
        and fewer for very large maps and for most models with their own step method.
    chains : int, default 4
        The number of chains. R-hat needs at least two. Under "laplace" they only split the draws.
    cores : int, optional
        How many chains run at once. The default is `chains`, up to the number of processors.
        Under "laplace" it is the number of threads, by default up to 4.
    thin : int, optional
        The number of iterations for each draw that is kept, 1 by default. A higher value makes the
        chains longer, and leaves the number of draws as it is.
    target_accept : float, optional
        The acceptance rate, between 0 and 1, to which NUTS tunes its step size. A higher rate means
        smaller steps and fewer divergences. The default is 0.85. For a factory's model of 5,000 or
        more unknowns it drops, to no less than 0.6, and paths are cut to half their usual length.
    keep : str or iterable of str, optional
        Which of the large arrays to store, such as `["relative_risk", "log_likelihood"]`, or
        `"all"`. An array is large if it is by area or has over 2,000 elements, and the others are
        always stored. The default is all of them; but if a factory's model would need more than
        4 GB (2.4 under "laplace"), the largest are dropped with a note, except the fitted values,
        the log-likelihood and the predictions. `pm.sample_posterior_predictive` needs them all.
    progress : bool, default True
        Whether to show progress bars.

    Returns
    -------
    xarray.DataTree or arviz.InferenceData
        A `DataTree` with ArviZ 1.x, and `InferenceData` with 0.x. Its groups are:

        - `posterior`: the free and deterministic variables, with dims `(chain, draw, ...)`.
        - `sample_stats`: the sampler's statistics, such as `diverging` under NUTS. Under
          "laplace", `integration_point` numbers the Gaussian that each draw came from.
        - `observed_data`: the response.
        - `log_likelihood`: the pointwise log-likelihood. For a factory's model it is the one
          variable `y`, with each cell's own effects integrated out. It is absent if the model has
          no likelihood that can be ranked beside others. A model that you built has a variable for
          each observed one, integrated where the predictor of `observe` is linear in its effects.
        - `predictions`: draws of the responses that are missing, if any.
        - `constant_data`: the table and the map. These two groups and the fitted quantity need a
          factory's model, or one that calls `zoo.components.observe`.
        - `observation_model`: for the latter, what `zoo.predict` and `zoo.check` need of each draw.
        - `prior_density`: the log density of each prior, if you gave or added any, for `zoo.check`.

        Its attributes include `seed`, `sampler`, `likelihood` (`"integrated"`, `"conditional"` or
        `"none"`), `partial`, `sampling_time` and `total_time` in seconds, and as JSON text
        `settings`, `versions`, `warnings` and `notes`. A factory's model adds `model`, and as JSON
        text `options` and `priors`. "laplace" adds `approximation`, its measures of error as JSON
        text, and `log_marginal_likelihood` unless there is a flat prior or a potential.

    Raises
    ------
    InputError
        If an argument is out of range, the draws would not fit in memory, or the model has no
        density where sampling starts. Also if "laplace" cannot take the model, with the reason.

    Warns
    -----
    ConvergenceWarning
        At an R-hat above 1.01, a bulk or tail effective sample size under 400, or any divergence.
        For the elements of large arrays the limits are 1.05 and 50. Under "laplace", where the
        approximation may be poor.

    Notes
    -----
    If `draws`, `thin` and `target_accept` are all left out, a run that fails the diagnostics is
    repeated, at most twice, with longer chains or smaller steps, unless that would take more than
    about five minutes of one core. The attribute `settings` describes the run that is returned.
    The chains of `sfc` go on instead, to 2,000 draws and then by doubling `thin`, until they also
    agree about the clusters or each has had about two minutes of one core.

    Ctrl-C returns the draws so far, with the attribute `partial` set to 1.

    "laplace" has no use for `tune`, `thin` or `target_accept`, and no draws to return at Ctrl-C.

    For a model that PyTensor compiles, rounding can differ between a first and a cached
    compilation, and whether a long run is repeated depends on the clock. So the same seed may then
    give other draws.

    References
    ----------
    - Hoffman and Gelman (2014). The No-U-Turn sampler: adaptively setting path lengths in
      Hamiltonian Monte Carlo. Journal of Machine Learning Research 15, 1593-1623.
    - Rue, Martino and Chopin (2009). Approximate Bayesian inference for latent Gaussian models by
      using integrated nested Laplace approximations. Journal of the Royal Statistical Society B 71.
    - Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021). Rank-normalization, folding, and
      localization: an improved R-hat for assessing convergence of MCMC. Bayesian Analysis 16,
      667-718.

    Examples
    --------
    >>> import arealzoo as zoo
    >>> data = zoo.datasets.load("nc_sids")
    >>> model = zoo.models.leroux(data, "y ~ nonwhite", exposure="expected")
    >>> idata = zoo.fit(model, seed=1, progress=False)
    >>> idata.posterior["relative_risk"].dims
    ('chain', 'draw', 'area')
    >>> idata.attrs["sampler"], idata.attrs["likelihood"]
    ('nutpie', 'integrated')
    >>> zoo.fit(model, method="laplace", seed=1, progress=False).attrs["sampler"]
    'laplace'
    """
    if not model.free_RVs:
        if (plan := plan_of(model)) is not None and plan.priors.fixed:
            raise InputError(
                f"Every parameter of this model is fixed ({listing(plan.priors.fixed)}), so there "
                "is nothing to sample. Take one out of priors=, or give it a distribution."
            )
        raise InputError("zoo.fit takes a PyMC model with parameters, and this one has none.")
    check_choice("method", method, METHODS)
    counts = {"draws": draws, "chains": chains, "cores": cores, "thin": thin, "tune": tune}
    for name, value in counts.items():
        if value is not None:
            check_count(name, value, least=1)
    if seed is not None:
        check_count("seed", seed, least=0)
    if target_accept is not None:
        check_probability("target_accept", target_accept)
    _remove_repeated_observations(model)

    began = time.perf_counter()
    plan = plan_of(model)
    defaults = plan or Plan
    is_laplace = method == "laplace"
    settings = Settings(
        draws=int(draws or (default_draws(plan) if is_laplace else defaults.draws)),
        tune=int(tune or defaults.tune),
        thin=int(thin or 1),
        chains=int(chains),
        cores=int(cores or min(MOST_THREADS if is_laplace else chains, cpu_count())),
        target_accept=float(target_accept or defaults.target_accept),
        progress=bool(progress),
    )
    may_rerun = draws is None and thin is None and target_accept is None
    if isinstance(keep, str):
        keep = [keep]
    with _process.fitting():
        job = (LaplaceJob if is_laplace else Job)(
            model,
            plan,
            settings,
            seed=int(np.random.default_rng().integers(2**31) if seed is None else seed),
            keep=None if keep is None else list(keep),
            reruns=defaults.reruns if may_rerun else 0,
            target_accept_given=target_accept is not None,
        )
        of_chains = {"tune": tune, "thin": thin, "target_accept": target_accept}
        if is_laplace and (unused := [name for name in of_chains if of_chains[name] is not None]):
            job.tell(
                f"method='laplace' runs no Markov chain, so it does not use {listing(unused)}."
            )
        idata = job.result(began)
    for message in json.loads(idata.attrs["warnings"]):
        warn(message, ConvergenceWarning)
    return idata


def _remove_repeated_observations(model: pm.Model) -> None:
    """PyMC 5's `sample_posterior_predictive` lists `y` a second time, after which `logp` fails."""
    for observed in set(model.observed_RVs):
        for _ in range(model.observed_RVs.count(observed) - 1):
            model.observed_RVs.remove(observed)

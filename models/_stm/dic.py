"""The plug-in estimates of DIC4.

DIC4 uses the complete likelihood, of the response and the field together. For each draw of the
field it plugs in the mean of the parameters given that draw and the data (Celeux, Forbes, Robert
and Titterington, 2006, Bayesian Analysis 1). These means are under the default priors.
"""

from collections.abc import Collection

import numpy as np

from arealzoo.models._plan import Draws
from arealzoo.models._stm.field import Field
from arealzoo.models._stm.panel import Panel, trend
from arealzoo.models._stm.parameters import VARIANCE_PRIOR

_TARGET_ACCEPTANCE = 0.44  # the usual aim of a random walk in one dimension


def regression_means(panel: Panel, alpha: np.ndarray) -> Draws:
    """Of mu, beta and delta2, given each draw of `alpha`, (draws, areas, periods). What the field
    leaves is a linear regression with a flat prior, so they are exact."""
    remainder = panel.y - alpha[..., None]
    intercept, slope = panel.least_squares(remainder)
    means = {"mu": intercept, "beta": slope}
    squares = np.nansum((remainder - trend(means, panel.periods)) ** 2, axis=(1, 2, 3))
    prior = VARIANCE_PRIOR.keywords
    shape = prior["alpha"] + panel.observed.sum() / 2 - panel.n_groups
    return means | {"delta2": (prior["beta"] + squares / 2) / (shape - 1)}


def field_parameter_means(field: Field, draws: Draws, fixed: Collection[str]) -> Draws:
    """Given each draw of the field, by random-walk Metropolis steps on one number at a time.

    There is a chain for each draw, and they run side by side. Each starts at its posterior draw
    of the parameters, so it needs no burn-in. The steps are on the unbounded scales, since a gamma
    may lie anywhere in one draw and within 0.001 of 1 in the next.
    """
    rng = np.random.default_rng(0)
    free = {name: each.kind for name, each in field.sampled.items() if name not in fixed}
    state = {name: values.copy() for name, values in draws.items()}
    n_draws = len(draws["mu"])

    def log_density() -> np.ndarray:
        state.update(field.follow(state, np))
        return field.log_density(state)

    # Views into `state`, each (draws,).
    columns = [
        (kind, each) for name, kind in free.items() for each in state[name].reshape(n_draws, -1).T
    ]
    sweeps = 60 if len(columns) > 4 else 200  # a sweep is long if parameters are vectors
    means = {name: np.zeros_like(state[name]) for name in field.parameter_names}
    # A draw outside the default prior's range has no density, and stays where it is.
    with np.errstate(all="ignore"):
        step_sizes = [np.nan_to_num(kind.unbounded(each, np)).std() for kind, each in columns]
        current = log_density()
        for _ in range(sweeps):
            for i, (kind, column) in enumerate(columns):
                old = column.copy()
                x = kind.unbounded(old, np)
                moved = x + step_sizes[i] * rng.normal(size=n_draws)
                column[:] = kind.bounded(moved, np)
                proposed = log_density()
                log_ratio = proposed - current + kind.log_prior(moved) - kind.log_prior(x)
                accepted = np.log(rng.uniform(size=n_draws)) < log_ratio
                column[~accepted] = old[~accepted]
                current = np.where(accepted, proposed, current)
                step_sizes[i] *= np.exp(accepted.mean() - _TARGET_ACCEPTANCE)
            state.update(field.follow(state, np))
            for name in field.parameter_names:
                means[name] += state[name] / sweeps
    return means

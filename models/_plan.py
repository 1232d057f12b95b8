"""What a factory hands to the workflow, beside the PyMC model itself.

A cell is one area in one period and group. The linear predictor, `eta`, is on the link scale. The
family's parameter is one value, such as the Gaussian's variance, or a tuple if the family has two.
"""

from collections.abc import Callable, Mapping
from typing import Protocol

import numpy as np
import pandas as pd
import pymc as pm

from arealzoo.data_loaders._errors import InputError
from arealzoo.models._description import DescribedModel, Description, Entry, Equations
from arealzoo.models._families import Parameter
from arealzoo.models._latent import LatentGaussian
from arealzoo.models._methods import Prose
from arealzoo.models._priors import Prior, Priors
from arealzoo.models._response import Response
from arealzoo.models._snapshot import Part, holds, snapshot
from arealzoo.models._wording import addition_in_words, data_in_words, prior_in_words

# Arrays by variable name. The first axis runs over the draws of all chains, except in a chain's
# current point, which has no such axis.
Draws = dict[str, np.ndarray]
# The same, each with the dims of its other axes.
Labelled = dict[str, tuple[tuple[str, ...], np.ndarray]]

_WORKING_COPIES = (
    "beta_scaled",
    "intercept_scaled",
    "sigma2_scaled",
    "gap_scaled",
    "beta_raw",
    "slope_raw",
)


class Sweeper(Protocol):
    """A model's own MCMC update. It holds arrays only, so it can be sent to another process."""

    cost: float  # roughly the nanoseconds of one call

    def reset(self) -> None:
        """Forget whatever an earlier chain left behind."""

    def __call__(
        self, rng: np.random.Generator, point: Draws, tuning: bool, /
    ) -> tuple[Draws, Mapping[str, object]]:
        """New values for the variables in `point`, and the sampler's statistics by name.

        `point` is a copy, and may be overwritten. The update may adapt only while `tuning`.
        """


class Plan:
    """Everything that the workflow asks of a model. Each model subclasses it.

    The defaults suit any model whose cells are independent given a linear predictor. A plan is
    rebuilt from the factory's name, options and data, so results store nothing else.

    Attributes
    ----------
    response, data, family
        The response by cell, the data that it came from, and its family.
    measured
        The response as the user gave it, where the model fits a transform or a part of it.
    priors
        Makes each parameter from the user's prior, or else from the model's default.
    model
        The PyMC model. It starts with only the data's coords, and the subclass fills it.
    dims
        The axes of the grid of cells: area, then time and group where the data have them.
    fitted_name
        The name of the variable that holds each cell's fitted value.
    name, options, built
        Recorded by `@factory`: the factory's name, its arguments as JSON values (without the data
        and the priors), and the model's variables as the factory left them.
    draws, tune, target_accept
        The defaults of `zoo.fit` for this model.
    reruns
        How often a run that fails the diagnostics may be repeated.
    budget
        If not 0, such a run goes on instead, until it passes and `chains_agree`. This is roughly
        the most nanoseconds that one chain may then take. The model's step must release the GIL.
    derived
        The dims of each variable that `derive` adds.
    label_variables
        Variables that mean nothing across draws, such as cluster labels. They get no R-hat.
    also_diagnosed
        Parameters by area that the diagnostics must cover too, large as they are.
    latent
        The random effects that `leave_out` integrates over. If a user adds a term that involves
        one, the fit stores `conditional_log_likelihood`.
    integrates
        Whether `log_likelihood` differs from the one that PyMC would compute.
    incomparable
        Why the model has no likelihood that ranks beside others; empty if it has one.
    step_advice
        Advice for a user whose added terms the model's step method cannot honour.
    parameter_names
        The names of the variables that hold the family's parameters, in the family's order.
    coefficient_names
        The variables that hold regression coefficients, which lead a table of results.
    takes_terms
        Whether the user can add terms to a formula, and choose any family.
    ridge_along
        A hyperparameter with which the coefficients move along a curve, for NUTS to straighten.
    notes
        Those of the factory's notes that a fit should record, and so show in its report.
    """

    name: str
    options: dict[str, object]
    built: dict[str, Part]

    draws: int = 1000
    tune: int = 400
    target_accept: float = 0.85
    reruns: int = 2
    budget: float = 0.0
    derived: Mapping[str, tuple[str, ...]] = {}
    label_variables: tuple[str, ...] = ()
    also_diagnosed: tuple[str, ...] = ()
    latent: tuple[str, ...] = ()
    integrates: bool = True
    incomparable: str = ""
    step_advice: str = "Remove them."
    parameter_names: tuple[str, ...] = ()
    coefficient_names: tuple[str, ...] = ()
    takes_terms: bool = False
    ridge_along: str = ""
    notes: tuple[str, ...] = ()

    def __init__(self, response: Response, priors: Mapping[str, Prior] | None) -> None:
        self.response = self.measured = response
        self.data = response.data
        self.family = response.family
        self.priors = Priors(priors)
        model = pm.Model(coords=self.data.coords, model=None)  # never nested in a user's
        self.model: pm.Model = DescribedModel.of(model, self.describe)
        self.dims = tuple(self.data.coords)
        self.fitted_name = self.family.output

    # Sampling

    def check_priors(self) -> None:
        """Refuse priors that leave the posterior improper. A rebuilt plan is not asked."""

    def starts(self, rngs: list[np.random.Generator]) -> list[Draws]:
        """Initial values for each chain, from that chain's generator. A variable that is left out
        starts at the model's initial point."""
        return [{} for _ in rngs]

    def sweeper(self) -> Sweeper:
        """The MCMC update, for a model with its own step method."""
        raise NotImplementedError

    def chains_agree(self, draws_of: Callable[[str], np.ndarray]) -> bool:
        """About labels, which R-hat cannot judge. `draws_of` a variable is (chains, draws, ...)."""
        return True

    def latent_gaussian(self) -> LatentGaussian:
        """The model as the Laplace route needs it, or else an error that says why it cannot be."""
        raise InputError(
            f"method='laplace' takes the regressions, whose predictor is a sum of Gaussian terms, "
            f"and {self.name} is not one. Use method='nuts', the default."
        )

    def derive(self, draws: Draws, rng: np.random.Generator) -> Draws:
        """The variables in `derived`, which the sampler does not hold: one for each of `draws`.
        Those that were integrated out are drawn from their conditional distribution."""
        return {}

    # The likelihood

    def predictor(self, draws: Draws) -> np.ndarray:
        """The linear predictor, without the exposure: (draws, cells)."""
        fitted = draws[self.fitted_name]
        with np.errstate(divide="ignore"):
            eta = self.family.link(fitted).reshape(len(fitted), -1)
        # A probability that was rounded to 0 or 1 has no finite logit.
        return eta.clip(-745, 37, out=eta) if self.family.has_trials else eta

    def parameter(self, draws: Draws) -> Parameter:
        """The family's parameter, or a tuple of its two; 1 if it has none. Each broadcasts to
        (draws, cells)."""
        values = tuple(draws[name][:, None] for name in self.parameter_names)
        return values if len(values) > 1 else values[0] if values else 1.0

    def expected(self, draws: Draws) -> np.ndarray:
        """The mean of each response, with its exposure and any excess zeros: (draws, cells)."""
        return self.family.mean(self.predictor(draws), self.response.size, self.parameter(draws))

    def expected_derivative(self, draws: Draws) -> np.ndarray:
        """The derivative of `expected` in the cell's own linear predictor: (draws, cells)."""
        factor = self.family.mean_factor(self.response.size, self.parameter(draws))
        return factor * self.family.inverse_link_derivative(self.predictor(draws))

    def leave_out(self, draws: Draws) -> tuple[np.ndarray, np.ndarray | float]:
        """The mean and variance of each cell's predictor, given all but its own response and its
        own random effect. The mean is (draws, cells), and the variance broadcasts to that.

        The default suits a model with no such effect: the predictor itself, and no variance.
        """
        return self.predictor(draws), 0.0

    def log_likelihood(self, draws: Draws, response: Response) -> np.ndarray:
        """The pointwise log-likelihood, averaged over `leave_out`: (draws, scored cells).

        A cell's own effect follows its response so closely that importance sampling cannot take
        that response out again. Integrating the effect out makes leave-one-out reliable (Li, Qiu,
        Zhang and Feng, 2016, Statistics and Computing). The fit need not have seen `response`.
        """
        mean, variance = self.leave_out(draws)
        return response.log_predictive(mean, self.parameter(draws), variance)

    def conditional_log_likelihood(self, draws: Draws) -> np.ndarray:
        """The pointwise log-likelihood with every effect held fixed: (draws, scored cells)."""
        return self.response.log_predictive(self.predictor(draws), self.parameter(draws))

    def deviance(self, draws: Draws) -> tuple[float, float]:
        """The two parts of DIC: the mean deviance, and the deviance at the posterior means of the
        linear predictor and the family's parameter.

        `zoo.criteria` gathers the same over blocks of draws. It calls an override on each block for
        the first part, and on the means of the variables, as one draw, for the second.
        """
        eta = self.predictor(draws)
        parameter = tuple(
            np.broadcast_to(values, eta.shape).mean(0, keepdims=True)
            for values in self.family.by_name(self.parameter(draws)).values()
        )
        at_mean = self.response.log_predictive(eta.mean(0, keepdims=True), parameter)
        return -2 * self.conditional_log_likelihood(draws).sum(1).mean(), -2 * at_mean.sum()

    def residuals(self, draws: Draws) -> np.ndarray:
        """Pearson residuals, averaged over draws: (cells,). NaN where `y` is not known exactly."""
        eta = self.predictor(draws)
        sd = np.sqrt(self.family.variance(eta, self.response.size, self.parameter(draws)))
        with np.errstate(invalid="ignore", divide="ignore"):
            return ((self.response.y - self.expected(draws)) / sd).mean(0)

    # Prediction

    def replicate(self, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        """Posterior predictive responses: (draws, cells). NaN where the exposure is unknown."""
        return self.draw_response(
            self.predictor(draws), self.response.size, self.parameter(draws), rng
        )

    def replicate_left_out(self, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        """Responses from the density that `log_likelihood` gives: (draws, scored cells)."""
        mean, variance = self.leave_out(draws)
        eta = rng.normal(mean, np.sqrt(variance))
        y = self.draw_response(eta, self.response.size, self.parameter(draws), rng)
        return y[:, self.response.scored]

    def draw_response(
        self,
        eta: np.ndarray,
        size: np.ndarray,
        parameter: Parameter,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """A response for each entry of `eta`, (draws, cells). It is NaN where `size`, the exposure,
        number of trials or known variance, (cells,), is NaN."""
        y = self.family.draw(rng, eta, np.nan_to_num(size), parameter)
        return np.where(np.isnan(size), np.nan, y)

    def forecast(
        self, draws: Draws, ahead: int, given: pd.DataFrame, rng: np.random.Generator
    ) -> Labelled:
        """Draws for every cell of the fitted periods and `ahead` more, by variable name. `given`
        holds a row for each of those cells, with the covariates and exposures that the user set."""
        raise self._lacks("forecasts")

    def exposure_ahead(self, ahead: int, given: pd.DataFrame) -> np.ndarray:
        """`measured.exposure` in each of the cells of `forecast`."""
        return np.ones(len(given))

    # Reporting

    def fitted_values(self, draws: Draws) -> np.ndarray:
        """Each cell's risk, rate, probability or mean, on the scale of `measured` over its
        exposure: (draws, cells)."""
        fitted = draws[self.fitted_name]
        return fitted.reshape(len(fitted), -1)

    def summarised(self) -> list[str]:
        """The parameters that a table of results shows beside the coefficients and the scalars."""
        return [name for name in self.priors.used if name not in self.label_variables]

    def working_copies(self) -> list[str]:
        """The variables that only restate others in the sampler's own coordinates."""
        return [name for name in _WORKING_COPIES if name in self.built]

    def impacts(self, draws: Draws) -> tuple[list[str], np.ndarray]:
        """The covariates' names, and their impacts: (draws, 2, 2, covariates). The second axis is
        the scale, link then response, and the third is direct then total."""
        raise self._lacks("impacts: its coefficients are its effects. Use a spatial lag model")

    def criteria(self, draws: Draws) -> dict[str, float]:
        """The figures by which the model's own paper compares fits, by name."""
        return {}

    def cautions(self, draws: Draws) -> list[str]:
        """Warnings about a finished fit. Here each array is (chains, draws, ...)."""
        return []

    # Printing

    def equations(self) -> Equations:
        """The likelihood and what lies under it, with the user's names for the columns."""
        return Equations([f"{self.response.column} ~ {self.family.name}"])

    def in_prose(self) -> list[Prose]:
        """What lies under the likelihood, as sentences for a paper, without their full stops."""
        return []

    def sampler_in_prose(self) -> Prose:
        """The model's own step method."""
        return Prose("Markov chain Monte Carlo")

    def describe(self, model: pm.Model) -> Description | None:
        """What `model` prints. None unless it holds the factory's variables as they were built."""
        if not hasattr(self, "built") or not holds(model, self.built):
            return None
        added = {
            name: addition_in_words(model, name, part.role)
            for name, part in snapshot(model).items()
            if name not in self.built
        }
        return self.description(self.priors.used, added)

    def description(self, used: Mapping[str, str], added: Mapping[str, str]) -> Description:
        """With the priors in `used`, which for a rebuilt plan are those that its fit recorded."""
        equations = self.equations()
        replaced = [key for key in used if used[key] != self.priors.used.get(key)]
        priors = {key: prior_in_words(key, recorded) for key, recorded in used.items()}
        priors |= {key: words for key, words in equations.priors.items() if key not in replaced}
        sections = {
            "Terms": equations.terms,
            "Priors": [Entry(key, [words]) for key, words in priors.items()],
            "Added to the model": [Entry(name, [words]) for name, words in added.items()],
        }
        return Description(
            f"{self.name}: {data_in_words(self.response)}", equations.lines, sections
        )

    def _lacks(self, what: str) -> InputError:
        return InputError(f"The {self.name} model has no {what}.")

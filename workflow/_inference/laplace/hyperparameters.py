"""Which of a model's variables are hyperparameters, and the model at one value of them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.continuous import FlatRV, HalfFlatRV
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.basic import NormalRV

from arealzoo._inference.layout import UntransformedLayout, starting_point, terms_in_factory_order
from arealzoo._inference.outputs import FunctionMaker
from arealzoo.data_loaders._errors import InputError, listing
from arealzoo.models._factory import added_terms
from arealzoo.models._latent import CoefficientPrior, Conditional, LatentGaussian
from arealzoo.models._plan import Plan

MOST_HYPERPARAMETERS = 20
_USE_NUTS = "Use method='nuts', the default."


class Roles(NamedTuple):
    """A model's variables, by the part that they play."""

    latent: LatentGaussian
    hyperparameters: list[TensorVariable]
    coefficients: list[TensorVariable]  # those whose prior is normal or flat
    effects: list[TensorVariable]
    prior_terms: list[TensorVariable]  # whose densities make up the prior of the hyperparameters


def roles_in(model: pm.Model, plan: Plan | None) -> Roles:
    """Refuses a model that the Laplace route cannot take, with the reason."""
    if plan is None:
        raise InputError(
            "method='laplace' needs a regression as its factory built it, since it must know the "
            f"terms. This model was built or changed by hand. {_USE_NUTS} Or write it as a "
            "formula for zoo.models.additive."
        )
    latent = plan.latent_gaussian()
    effects = [model[name] for name in latent.effect_names]
    responses = [rv for rv in model.observed_RVs if rv.name in plan.built]
    if added := added_terms(model, plan, [each.name for each in (*effects, *responses)]):
        raise InputError(
            f"method='laplace' needs Gaussian effects, and the added {listing(added)} involve(s) "
            f"them. {_USE_NUTS}"
        )
    if discrete := [rv.name for rv in model.free_RVs if not rv.dtype.startswith("float")]:
        raise InputError(
            f"method='laplace' cannot integrate over the discrete {listing(discrete)}. {_USE_NUTS}"
        )
    others = [term for term in terms_in_factory_order(model) if term not in {*effects, *responses}]
    inputs = [each for term in others for each in term.owner.inputs]
    parents = set(ancestors(inputs, blockers=model.basic_RVs))
    if involved := [each.name for each in effects if each in parents]:
        raise InputError(f"method='laplace' cannot take priors on {listing(involved)}. {_USE_NUTS}")
    coefficients = [
        rv
        for rv in others
        if rv.name in latent.coefficient_names
        and isinstance(rv.owner.op, NormalRV | FlatRV)
        and model.rvs_to_transforms[rv] is None
        and rv not in parents
    ]
    prior_terms = [term for term in others if term not in coefficients]
    hyperparameters = [term for term in prior_terms if term in model.free_RVs]
    return Roles(latent, hyperparameters, coefficients, effects, prior_terms)


def _normal_parameters(rv: TensorVariable, shape: tuple[int, ...]) -> TensorVariable:
    """The mean and the precision of each element: (2, elements)."""
    if isinstance(rv.owner.op, FlatRV):
        return pt.zeros((2, int(np.prod(shape))))
    mean, sd = rv.owner.op.dist_params(rv.owner)
    return pt.stack([(each + np.zeros(shape)).ravel() for each in (mean, 1 / (sd * sd))])


class Hyperparameters:
    """Theta is the value variables of `roles.hyperparameters`, end to end.

    Attributes
    ----------
    size, names
        Its length, and for each element the name of its variable.
    initial, has_transform
        PyMC's initial point, and which elements are logarithms or logits, so that 1 is a large
        step.
    """

    def __init__(self, model: pm.Model, roles: Roles, make_function: FunctionMaker) -> None:
        self.model, self.roles, self.latent = model, roles, roles.latent
        self.rvs = [*roles.hyperparameters, *roles.coefficients]
        self.point = starting_point(model, [rv for rv in model.free_RVs if rv in self.rvs])
        self.layout = layout = UntransformedLayout(model, self.rvs, self.point)
        count = len(roles.hyperparameters)
        sizes = layout.sizes[:count]
        self.size, self.n_coefficients = sum(sizes), sum(layout.sizes[count:])
        self.names = [rv.name for rv, n in zip(self.rvs, sizes, strict=False) for _ in range(n)]
        if self.size > MOST_HYPERPARAMETERS:
            raise InputError(
                f"method='laplace' integrates over at most {MOST_HYPERPARAMETERS} hyperparameters, "
                f"and this model has {self.size}: {listing(dict.fromkeys(self.names))}. "
                f"Coefficients count unless their prior is Normal or Flat. {_USE_NUTS}"
            )
        self.initial = layout.join(self.point)[: self.size]
        transforms = [model.rvs_to_transforms[model[name]] for name in self.names]
        self.has_transform = np.array([each is not None for each in transforms], dtype=bool)

        parameters, variances = self.latent.parameters(model), self.latent.variances(model)
        self._parameter_names = list(parameters)
        self.guessed_variances = np.array([each.guess for each in variances])
        normals = map(_normal_parameters, roles.coefficients, layout.shapes[count:])
        graphs = [
            pt.concatenate([pt.zeros(0), *(each.tensor[None] for each in variances)]),
            self.latent.coefficients(model),
            pt.concatenate([pt.zeros((2, 0)), *normals], axis=1),
            *parameters.values(),
        ]
        log_prior = model.logp(roles.prior_terms) if roles.prior_terms else pt.zeros(())
        self.function = make_function(layout, [log_prior, *layout.of_values(graphs)])
        self._refuse_nonlinear_coefficients()

    def _refuse_nonlinear_coefficients(self) -> None:
        """A user's prior may return any function of the normal variable that it makes."""
        rows = self.rows(np.tile(self.initial, (4, 1)))
        trial = np.random.default_rng(0).normal(size=self.n_coefficients)
        rows[1:, self.size :] = [trial, -trial, 2.5 * trial]
        at_zero, *moved = self.function(rows, [2])[0]
        slopes = (moved - at_zero) / np.array([[1], [-1], [2.5]])
        if not np.allclose(
            slopes, slopes[0], rtol=1e-6, atol=1e-9 * np.abs(at_zero).max(initial=1)
        ):
            raise InputError(
                "method='laplace' needs coefficients that are linear in their normal variable, and "
                f"this prior transforms it. Give them their distribution directly. {_USE_NUTS}"
            )

    def rows(self, thetas: np.ndarray) -> np.ndarray:
        """From (points, size) to what `function` takes, with coefficients of zero."""
        return np.hstack([thetas, np.zeros((len(thetas), self.n_coefficients))])

    def log_prior(self, thetas: np.ndarray) -> np.ndarray:
        """At (points, size), with the Jacobians. It is minus infinity wherever it is not finite."""
        (values,) = self.function(self.rows(thetas), [0])
        return np.where(np.isfinite(values), values, -np.inf)

    def variances(self, thetas: np.ndarray) -> np.ndarray:
        """Those that `guessed_variances` guesses: (points, variances)."""
        return self.function(self.rows(thetas), [1])[0]

    def is_in_range(self, thetas: np.ndarray) -> np.ndarray:
        """Whether the model has a density at each of (points, size)."""
        wanted = [0, *range(4, 4 + len(self._parameter_names))]
        outputs = self.function(self.rows(thetas), wanted)
        return np.all([np.isfinite(each.reshape(len(thetas), -1)).all(1) for each in outputs], 0)

    def conditional(self, theta: np.ndarray) -> Conditional:
        # The coefficients are linear in their free variables, so unit vectors reveal the map.
        rows = self.rows(np.tile(theta, (1 + self.n_coefficients, 1)))
        rows[1:, self.size :] = np.eye(self.n_coefficients)
        wanted: Sequence[int] = range(2, 4 + len(self._parameter_names))
        affine, normals, *parameters = self.function(rows, wanted)
        affine[1:] -= affine[0]
        values = {
            name: each[0] for name, each in zip(self._parameter_names, parameters, strict=True)
        }
        return self.latent.given(values, affine, CoefficientPrior(*normals[0]))

    @property
    def has_proper_prior(self) -> bool:
        """A potential's normalising constant is unknown, so it counts as improper."""
        is_flat = any(isinstance(rv.owner.op, FlatRV | HalfFlatRV) for rv in self.rvs)
        return not is_flat and not self.model.potentials

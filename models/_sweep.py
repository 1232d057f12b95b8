"""The shared shape of the library's step methods: a thin PyMC step over a model's `Sweeper`.

A factory tags its variables with the class of the step that updates them. PyMC asks every step
class how well it suits each variable, and the tagged class alone answers that it is ideal.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Self

import numpy as np
import pymc as pm
from pymc.step_methods import STEP_METHODS
from pymc.step_methods.compound import BlockedStep, Competence, StepMethodState
from pytensor.graph.basic import Variable

from arealzoo.data_loaders._arguments import Seed, checked
from arealzoo.data_loaders._errors import InputError, listing
from arealzoo.models._factory import added_terms, plan_of
from arealzoo.models._plan import Draws, Sweeper

_STEP_OVERHEAD = 1e5  # roughly the nanoseconds that a step takes beside its sweep


def _value_variables(model: pm.Model, variables: Sequence[Variable]) -> list[Variable]:
    """What stands for each variable in the log density. A user may have passed either."""
    return [model.rvs_to_values.get(variable, variable) for variable in variables]


class ChainStep(BlockedStep):
    """A step with its own generator per chain, on both PyMC 5 and PyMC 6."""

    _state_class = StepMethodState  # PyMC asks this of every step

    def __init__(self, vars: Sequence[Variable], model: pm.Model, rng: Seed | None) -> None:
        self.vars = _value_variables(model, vars)
        self.var_names = [variable.name for variable in self.vars]
        self.rng = np.random.default_rng(rng)
        self.tune = True

    def set_rng(self, rng: Seed | None) -> None:
        """PyMC 5 calls this before each chain."""
        self.rng = np.random.default_rng(rng)
        self.begin_chain()

    def setup_chain(self, rng: Seed | None, tune: int, draws: int) -> None:
        """PyMC 6 calls this before each chain."""
        self.set_rng(rng)

    def begin_chain(self) -> None:
        """Forget whatever an earlier chain left behind."""
        self.tune = True

    def __reduce__(self) -> tuple[Callable[..., object], tuple[type[Self]], dict[str, object]]:
        # PyMC would send the whole model along, to call the constructor again.
        return object.__new__, (type(self),), self.__dict__


class SweepStep(ChainStep):
    """Updates the variables that a factory gave to it. `pm.sample` picks it unasked.

    Parameters
    ----------
    vars : sequence of PyMC variables, optional
        The variables to update, which must be all of those that the factory gave to this step.
        By default they are found in the model.
    model : pymc.Model, optional
        The factory's model. By default, that of the enclosing `with` block.
    rng : int, sequence of int, Generator, SeedSequence or BitGenerator, optional
        Seeds the step. `pm.sample` seeds it again for each chain.
    """

    def __new__(cls, vars: Sequence[Variable] | None = None, **kwargs: object) -> Self:
        # Given no variables, PyMC would take all that the model has.
        variables = vars or _assigned_to(cls, pm.modelcontext(kwargs.get("model")))
        return super().__new__(cls, variables, **kwargs)

    @checked
    def __init__(
        self,
        vars: Sequence[Variable] | None = None,
        *,
        model: pm.Model | None = None,
        rng: Seed | None = None,
        **_: object,
    ) -> None:
        model = pm.modelcontext(model)
        assigned = _assigned_to(type(self), model)
        plan = plan_of(model)
        super().__init__(assigned, model, rng)
        if plan is None or set(_value_variables(model, vars or assigned)) != set(self.vars):
            raise InputError(
                f"{type(self).__name__} updates {listing(self.var_names)} together, in a model "
                "just as its factory returned it."
            )
        # The sweep knows only the factory's density, and would silently ignore any other term.
        if terms := added_terms(model, plan, self.var_names):
            raise InputError(
                f"{type(self).__name__} cannot honour the added terms {listing(terms)}, which "
                f"involve the variables it updates. {plan.step_advice}"
            )
        self.sweeper: Sweeper = plan.sweeper()

    @property
    def cost(self) -> float:
        """Roughly the nanoseconds of one step. Tuning may change it."""
        return self.sweeper.cost + _STEP_OVERHEAD

    def begin_chain(self) -> None:
        super().begin_chain()
        self.sweeper.reset()

    def step(self, point: Draws) -> tuple[Draws, list[Mapping[str, object]]]:
        """The chain's next point, and the sampler's statistics."""
        current = {name: point[name].copy() for name in self.var_names}
        updated, stats = self.sweeper(self.rng, current, self.tune)
        typed = {name: np.asarray(x, dtype=point[name].dtype) for name, x in updated.items()}
        return point | typed, [stats]

    @classmethod
    def competence(cls, var: Variable, has_grad: bool) -> Competence:
        """How well this step suits a variable, for PyMC's choice among steps."""
        return Competence.IDEAL if _step_class(var) is cls else Competence.INCOMPATIBLE

    @classmethod
    def stands_aside(cls, model: pm.Model) -> bool:
        """Whether NUTS is to sample this step's variables, since the user changed their density."""
        return False

    @classmethod
    def assign_variables(cls, model: pm.Model) -> None:
        """Assign this step every free variable that the model has so far.

        None may have a transform, because a sweep works on the variables' own scales.
        """
        if cls not in STEP_METHODS:
            STEP_METHODS.insert(0, cls)  # first, so that it wins a tie
        for rv in model.free_RVs:
            assert model.rvs_to_transforms[rv] is None
            rv.tag.arealzoo_step = cls


def _step_class(variable: Variable) -> type[SweepStep] | None:
    return getattr(variable.tag, "arealzoo_step", None)


def _assigned_to(step: type[SweepStep], model: pm.Model) -> list[Variable]:
    assigned = [rv for rv in model.free_RVs if _step_class(rv) is step]
    if not assigned:
        raise InputError(f"This model has no variables for {step.__name__}.")
    return assigned


def _own_step(model: pm.Model) -> type[SweepStep] | None:
    step = next(filter(None, map(_step_class, model.free_RVs)), None)
    return None if step is None or step.stands_aside(model) else step


def has_own_step(model: pm.Model) -> bool:
    """Whether a factory assigned any of the model's variables to a step of its own."""
    return _own_step(model) is not None


def step_for(model: pm.Model) -> SweepStep | None:
    """A new instance of the model's own step, if it has one."""
    step = _own_step(model)
    return None if step is None else step(model=model)

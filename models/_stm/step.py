"""The step method of the structure "general", whose posterior can have several modes."""

from collections.abc import Mapping, Sequence

import numpy as np
import pymc as pm
from pymc.step_methods.compound import BlockedStep
from pytensor.graph.basic import Variable

from arealzoo.data_loaders._arguments import Seed
from arealzoo.data_loaders._errors import InputError, listing
from arealzoo.models._factory import added_terms, plan_of
from arealzoo.models._plan import Draws
from arealzoo.models._stm.kernels.jumping import hamiltonian_move, jump
from arealzoo.models._stm.kernels.marginal import MarginalPosterior
from arealzoo.models._stm.kernels.scouts import Scouts, Tuned
from arealzoo.models._sweep import ChainStep, SweepStep

_JUMPS = 6  # proposals in an iteration
_FIRST_JUMPS = 100  # after the warm-up, to leave a scout whose mode has little weight


def _own_variables(model: pm.Model) -> list[Variable]:
    return [rv for rv in model.free_RVs if getattr(rv.tag, "arealzoo_step", None) is ModeJumping]


class ModeJumping(SweepStep):
    """Hamiltonian moves and jumps between modes; see `kernels/jumping.py`.

    Unlike the library's other steps it leaves the variables their transforms, so NUTS can sample
    the same model, and does where the user has changed the density.
    """

    name = "mode_jumping"
    stats_dtypes_shapes: dict[str, tuple[type, list[int]]] = {
        "diverging": (bool, []),
        "accept_hamiltonian": (float, []),
        "accept_jump": (float, []),
    }

    def __new__(  # type: ignore[misc]
        cls, vars: Sequence[Variable] | None = None, **kwargs: object
    ) -> BlockedStep:
        if cls.stands_aside(pm.modelcontext(kwargs.get("model"))):
            return pm.NUTS(vars, **kwargs)
        return super().__new__(cls, vars, **kwargs)

    def __init__(
        self,
        vars: Sequence[Variable] | None = None,
        *,
        model: pm.Model | None = None,
        rng: Seed | None = None,
        **_: object,
    ) -> None:
        model = pm.modelcontext(model)
        plan, own = plan_of(model), _own_variables(model)
        assert plan is not None
        ChainStep.__init__(self, own, model, rng)
        if vars and len(vars) < len(own):
            raise InputError(
                f"This model's step updates {listing(rv.name for rv in own)} together. To use "
                "another step for some of them, give the rest to pm.NUTS."
            )
        self.sweeper = plan.sweeper()

    @classmethod
    def stands_aside(cls, model: pm.Model) -> bool:
        """The sweep knows only the factory's own density."""
        plan = plan_of(model)
        names = [rv.name for rv in _own_variables(model)]
        return plan is None or bool(added_terms(model, plan, names))

    @classmethod
    def assign_variables(cls, model: pm.Model) -> None:
        """For `zoo.fit` alone. Callers of `pm.sample` may pass options that only NUTS takes."""
        for rv in model.free_RVs:
            rv.tag.arealzoo_step = cls


class JumpingSweeper:
    """`in_position` names the value variables that make up a position, in its order."""

    def __init__(self, posterior: MarginalPosterior, in_position: Sequence[str]) -> None:
        self.posterior = posterior
        self.in_position = in_position
        n_areas, periods = posterior.n_areas, posterior.periods
        self.cost = (8 + _JUMPS) * (1e5 + periods * n_areas**2 * (14 + n_areas / 8))
        self.reset()

    def reset(self) -> None:
        self.scouts: Scouts | None = None
        self.tuned: Tuned | None = None

    def _position(self, point: Draws) -> np.ndarray:
        return np.concatenate([point[name].ravel() for name in self.in_position])

    def __call__(
        self, rng: np.random.Generator, point: Draws, tuning: bool
    ) -> tuple[Draws, Mapping[str, object]]:
        if self.scouts is None:
            self.scouts = Scouts(self.posterior, self._position(point), rng)
        accepted = 0
        if tuning:
            move = self.scouts.advance(rng)
            state = move.state
        else:
            if self.tuned is None:
                self.tuned, state = self.scouts.finish(rng)
                state, _ = jump(self.posterior, state, self.tuned.mixture, _FIRST_JUMPS, rng)
                position = state.position
            else:
                position = self._position(point)
            root, step_size, mixture = self.tuned
            state = self.posterior.state(position, with_gradient=True)
            move = hamiltonian_move(self.posterior, state, root, step_size, rng)
            state, accepted = jump(self.posterior, move.state, mixture, _JUMPS, rng)

        # Any effects by period come last, and are left to be drawn with the field.
        coefficients = state.mean + rng.normal(size=len(state.mean)) @ state.root
        values = np.concatenate([state.position, coefficients])
        for name in (*self.in_position, "mu", "beta"):
            own, values = np.split(values, [point[name].size])
            point[name] = own.reshape(point[name].shape)
        return point, {
            "diverging": move.diverged,
            "accept_hamiltonian": move.acceptance,
            "accept_jump": accepted / _JUMPS,
        }

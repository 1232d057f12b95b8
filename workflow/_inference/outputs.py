"""From a sampler's flat draws to the arrays that a fit stores, a few draws at a time."""

import mmap
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from pytensor.tensor import TensorVariable

from arealzoo._inference.functions import Function
from arealzoo._inference.keeping import (
    DEFAULT_BUDGET,
    STREAMED_BUDGET,
    check_draws_fit,
    names_to_keep,
)
from arealzoo._inference.labelling import LOG_LIKELIHOOD, PREDICTIONS, Labeller, predicted_cells
from arealzoo._inference.layout import Layout
from arealzoo._inference.likelihood import choose_likelihood
from arealzoo._inference.observed import ObservedCells
from arealzoo._results.likelihood import CONDITIONAL
from arealzoo.data_loaders._errors import InputError, listing
from arealzoo.models._plan import Draws, Plan
from arealzoo.models.components._observation import GROUP, SHIFT, VARIANCE, observation_of

FunctionMaker = Callable[[Layout, Sequence[TensorVariable]], Function]


class Block(NamedTuple):
    """Some raw draws, `(draws, size)`, and their positions among those of all chains."""

    positions: np.ndarray
    rows: np.ndarray


Source = Callable[[np.random.Generator], Iterator[Block]]

_DIMS_BY_AREA = {"area", "missing_area", "slot"}
_MAX_SMALL = 2000  # an array with more elements in a draw is large, whatever its dims


class Outputs:
    """The model's free and deterministic variables, its pointwise log-likelihood, and what a
    factory's plan adds: variables that were integrated out, and predictions.

    A hand-built model that calls `observe` gains the same through `observed`.

    It is built before sampling, and refuses outputs that could not be named, held or labelled.
    `keep` is the argument of `zoo.fit`, and `n_draws` counts all chains. Draws that are `streamed`
    are made a few at a time, and never held all at once.
    """

    def __init__(
        self,
        layout: Layout,
        plan: Plan | None,
        make_function: FunctionMaker,
        keep: list[str] | None,
        n_draws: int,
        *,
        streamed: bool = False,
    ) -> None:
        self.layout = layout
        self.plan = plan
        self.failures: set[str] = set()  # warnings about outputs that could not be computed
        self._n_draws = n_draws
        self._reserved: Future[Draws] | None = None
        model = layout.model

        # What the model's own graph gives.
        self._variables = {each.name: each for each in layout.rvs + model.deterministics}
        observation = observation_of(model) if plan is None else None
        self.observed = None if observation is None else ObservedCells(layout, observation)
        graphs = self._graphs()
        self._graph_names = list(graphs)
        self.function = make_function(layout, list(graphs.values()))
        one_draw = self._evaluate(layout.join(layout.point)[None], self._graph_names)
        self._shapes = {name: values.shape[1:] for name, values in one_draw.items()}
        self._dims = {
            name: tuple(model.named_vars_to_dims.get(name, ())) for name in self._variables
        }
        self.parameter_names = self._parameter_names()
        terms = [name for name in graphs if name.startswith(f"{LOG_LIKELIHOOD}/")]
        self._n_observations = sum(one_draw[name].size for name in terms)
        self.likelihood = choose_likelihood(layout, plan, self.observed, self._n_observations)

        if plan is not None:
            self._check_names(plan)
            self._dims |= plan.derived
            self._shapes |= self._plan_shapes(plan)
        elif self.observed is not None:
            self._add_observed_shapes(self.observed)

        self._kept = self._choose(keep, n_draws, streamed)
        self.labeller = Labeller(model, plan, self._dims, self.likelihood.kind, self.observed)
        self.labeller.check({name: self._shapes[name] for name in self._kept})

    def _graphs(self) -> dict[str, TensorVariable]:
        """Each variable as a graph of the value variables. Without a plan, which would compute
        the log-likelihood, so too the pointwise log density of each observed variable."""
        model = self.layout.model
        wanted = self._variables | (self.observed.graphs() if self.observed else {})
        graphs = dict(zip(wanted, self.layout.of_values(list(wanted.values())), strict=True))
        if self.plan is None and model.observed_RVs:
            terms = model.logp(model.observed_RVs, sum=False)
            for rv, term in zip(model.observed_RVs, terms, strict=True):
                graphs[f"{LOG_LIKELIHOOD}/{rv.name}"] = term
        return graphs

    def _is_large(self, name: str) -> bool:
        if name not in self._dims:  # a log-likelihood, or the predictions
            return True
        by_area = not _DIMS_BY_AREA.isdisjoint(self._dims[name])
        return by_area or bool(np.prod(self._shapes[name]) > _MAX_SMALL)

    def _parameter_names(self) -> list[str]:
        """The variables by which a run is judged: the small ones, as the plan amends them."""
        small = [name for name in self._variables if not self._is_large(name)]
        if self.plan is None:
            return small
        return [name for name in small if name not in self.plan.label_variables] + list(
            self.plan.also_diagnosed
        )

    def _check_names(self, plan: Plan) -> None:
        taken = self._variables.keys() & {LOG_LIKELIHOOD, PREDICTIONS, *plan.derived}
        if taken:
            raise InputError(f"The fit has its own {listing(taken)}. Rename your variable.")

    def _plan_shapes(self, plan: Plan) -> dict[str, tuple[int, ...]]:
        """The shape of one draw of each output that the plan computes."""
        coords = self.layout.model.coords
        shapes = {
            name: tuple(len(coords[dim]) for dim in dims) for name, dims in plan.derived.items()
        }
        if not plan.incomparable:
            shapes[LOG_LIKELIHOOD] = plan.response.scored.shape
        predicted = predicted_cells(plan.response)
        if len(predicted):
            shapes[PREDICTIONS] = predicted.shape
        return shapes

    def _add_observed_shapes(self, observed: ObservedCells) -> None:
        response = observed.response
        for name in observed.working_graphs:
            del self._shapes[name]
        self._dims[observed.fitted_name] = tuple(observed.coords)
        if observed.integration is not None:
            self._shapes |= dict.fromkeys((SHIFT, VARIANCE), response.low.shape)
        if len(predicted := predicted_cells(response)) and PREDICTIONS not in self._variables:
            self._shapes[PREDICTIONS] = predicted.shape

    def _choose(self, keep: list[str] | None, n_draws: int, streamed: bool) -> list[str]:
        """The names of the arrays to store, which are sure to fit in memory."""
        sizes = {name: n_draws * float(np.prod(shape)) for name, shape in self._shapes.items()}
        by_name = {name: size for name, size in sizes.items() if not name.startswith(f"{GROUP}/")}
        large = [name for name in by_name if self._is_large(name)]
        budget = STREAMED_BUDGET if streamed else DEFAULT_BUDGET
        kept = names_to_keep(by_name, large, keep, self.plan, budget)
        if self.observed is not None and self.observed.fitted_name in kept:
            # As with a factory's effects, `zoo.check` has what it needs only if all is kept.
            unwanted = () if len(kept) == len(by_name) else (SHIFT, VARIANCE)
            kept += [name for name in sizes if name not in by_name and name not in unwanted]
        stored = sum(sizes[name] for name in kept)
        raw = 0.0 if streamed else float(n_draws) * self.layout.size
        check_draws_fit(stored, raw, n_draws, large)
        return kept

    def _evaluate(self, rows: np.ndarray, names: Sequence[str]) -> Draws:
        values = self.function(rows, [self._graph_names.index(name) for name in names])
        return dict(zip(names, values, strict=True))

    def parameters(self, chains: Sequence[np.ndarray]) -> Draws:
        """The variables in `parameter_names`, each `(chains, draws, ...)`."""
        return self.by_chain(chains, self.parameter_names)

    def by_chain(self, chains: Sequence[np.ndarray], names: Sequence[str]) -> Draws:
        """Variables of the model, each `(chains, draws, ...)`."""
        if not names:
            return {}
        by_chain = [self._evaluate(rows, names) for rows in chains]
        return {name: np.stack([draws[name] for draws in by_chain]) for name in names}

    def confirm_likelihood(self, chains: Sequence[np.ndarray]) -> None:
        """Fall back to the conditional likelihood if the posterior lies where a hand-built
        predictor is not what it seemed to be before sampling."""
        observed = self.observed
        if observed is None or observed.integration is None or observed.confirm(chains):
            return
        self.likelihood = choose_likelihood(self.layout, None, observed, self._n_observations)
        self.labeller = replace(self.labeller, likelihood_kind=self.likelihood.kind)
        self._kept = [name for name in self._kept if name not in (SHIFT, VARIANCE)]

    def _empty_arrays(self, n_draws: int, *, touched: bool = False) -> Draws:
        """Room for all that is kept, each `(draws of all chains, ...)`."""
        arrays = {}
        for name in self._kept:
            dtype = self._variables[name].dtype if name in self._variables else "float64"
            arrays[name] = np.empty((n_draws, *self._shapes[name]), dtype)
            if touched:
                arrays[name].reshape(-1)[:: mmap.PAGESIZE // 8] = 0
        return arrays

    def reserve(self) -> None:
        """Claim the memory on a spare thread. A virtual machine can take seconds a gigabyte."""
        pool = ThreadPoolExecutor(1)
        self._reserved = pool.submit(self._empty_arrays, self._n_draws, touched=True)
        pool.shutdown(wait=False)

    def compute(self, chains: list[np.ndarray], cores: int, rng: np.random.Generator) -> Draws:
        """Every array that is kept, each `(chains, draws, ...)`.

        To save memory, the raw draws are taken out of `chains` as they are used.
        """
        n_chains, n_draws = len(chains), len(chains[0])

        def of_chain(chain: int, _: np.random.Generator) -> Iterator[Block]:
            rows = chains[chain]
            chains[chain] = np.empty((0, self.layout.size))
            yield Block(chain * n_draws + np.arange(n_draws), rows)

        sources = [partial(of_chain, chain) for chain in range(n_chains)]
        return self.compute_from(sources, (n_chains, n_draws), cores, rng)

    def compute_from(
        self,
        sources: Sequence[Source],
        shape: tuple[int, int],
        cores: int,
        rng: np.random.Generator,
    ) -> Draws:
        """The same, from sources that between them give every draw of `(chains, draws)`."""
        arrays = (
            self._reserved.result() if self._reserved else self._empty_arrays(shape[0] * shape[1])
        )
        largest = max(np.prod(each) for each in self._shapes.values())
        # A batch should fit the processor's cache, but NumPy is slow along an axis of under 8.
        batch_size = int(np.clip(1.2e5 // largest, 8 if largest < 5e5 else 1, 250))

        def fill(source: Source, rng: np.random.Generator) -> None:
            for positions, rows in source(rng):
                for start in range(0, len(rows), batch_size):
                    batch = self._batch(rows[start : start + batch_size], rng)
                    for name, array in arrays.items():
                        array[positions[start : start + batch_size]] = batch[name]

        with ThreadPoolExecutor(cores) as pool:
            list(pool.map(fill, sources, rng.spawn(len(sources))))
        return {name: each.reshape(*shape, *each.shape[1:]) for name, each in arrays.items()}

    def _batch(self, rows: np.ndarray, rng: np.random.Generator) -> Draws:
        """Every output, `(draws, ...)`, for a few raw draws."""
        draws = self._evaluate(rows, self._graph_names)
        for name, variable in self._variables.items():
            draws[name] = draws[name].astype(variable.dtype, copy=False)
        try:
            if self.plan is not None:
                self._add_plan_outputs(self.plan, draws, rng)
            elif self.observed is not None:
                self._add_observed_outputs(self.observed, draws, rng)
        except Exception as error:  # no reason to lose the posterior
            lost = [name for name in self._kept if name not in draws]
            self.failures.add(
                f"Some draws of {listing(lost)} could not be computed ({type(error).__name__}: "
                f"{error}) and are NaN. The other variables are whole."
            )
            draws |= dict.fromkeys(lost, np.array(np.nan))
        return draws

    def _add_plan_outputs(self, plan: Plan, draws: Draws, rng: np.random.Generator) -> None:
        """In place, so that what was computed before a failure is kept."""
        draws |= plan.derive(draws, rng)
        if LOG_LIKELIHOOD in self._kept:
            if self.likelihood.kind == CONDITIONAL:
                draws[LOG_LIKELIHOOD] = plan.conditional_log_likelihood(draws)
            else:
                draws[LOG_LIKELIHOOD] = plan.log_likelihood(draws, plan.response)
        if PREDICTIONS in self._kept:
            draws[PREDICTIONS] = plan.replicate(draws, rng.spawn(1)[0])[
                :, predicted_cells(plan.response)
            ]

    def _add_observed_outputs(
        self, observed: ObservedCells, draws: Draws, rng: np.random.Generator
    ) -> None:
        keys = {name: f"{LOG_LIKELIHOOD}/{name}" for name in observed.cells}
        if observed.integration is not None and not {SHIFT, *keys.values()}.isdisjoint(self._kept):
            for key in keys.values():  # if the integral fails, these must not stand in for it
                del draws[key]
            draws[SHIFT], draws[VARIANCE] = observed.leave_out(draws)
            draws |= {keys[name]: each for name, each in observed.log_likelihoods(draws).items()}
        if PREDICTIONS in self._kept and PREDICTIONS not in self._variables:
            cells = predicted_cells(observed.response)
            draws[PREDICTIONS] = observed.replicate(draws, rng.spawn(1)[0])[:, cells]

"""A regression as a latent Gaussian model, for the Laplace route."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy import sparse

from arealzoo.data_loaders._errors import check_memory
from arealzoo.models._latent import CellEffects, CoefficientPrior, Conditional, Variance
from arealzoo.models._regression.fixed import FixedEffect
from arealzoo.models._regression.inputs import Inputs
from arealzoo.models._terms.sparse_field import SparseField
from arealzoo.models._terms.term import Part, Scale, Term
from arealzoo.models.kernels.sparse_sums import WeightedSum, pattern_of, with_values

Values = Mapping[str, np.ndarray]
_LOGDET = "/logdet"  # no variable's name has a slash


class Member(NamedTuple):
    term: Term
    part: Part


def _is_by_cell(term: Term, part: Part, rows: np.ndarray) -> bool:
    """Whether the part's effects are independent, and no two of the rows share one."""
    field, loading = part.field, term.loading
    if field.structure.links is not None or field.removed_means or term.scale is not None:
        return False
    is_plain = loading.mixing is None and all(margin.is_independent for margin in field.margins)
    return is_plain and np.bincount(loading.index[rows]).max() == 1


def side_by_side(blocks: Sequence[sparse.sparray], rows: int) -> sparse.csr_array:
    return sparse.csr_array(sparse.hstack([sparse.csr_array((rows, 0)), *blocks], "csr"))


def block_diagonal(blocks: Sequence[sparse.sparray]) -> sparse.csr_array:
    return sparse.csr_array(sparse.block_diag([sparse.csr_array((0, 0)), *blocks], "csr"))


@dataclass(eq=False)
class LatentRegression:
    """A `LatentGaussian` whose rows are the cells with a response.

    `parameter_names` are the family's, and `dependence_names` those that several parts share.
    """

    inputs: Inputs
    terms: Sequence[Term]
    fixed: Sequence[FixedEffect]
    parameter_names: Sequence[str]
    dependence_names: Sequence[str]
    noise_name: str

    def __post_init__(self) -> None:
        self.rows = self.inputs.response.scored
        self.members = [Member(term, part) for term in self.terms for part in term.parts]
        self.coefficient_names: tuple[str, ...] = ("beta_scaled", "beta_raw", "slope_raw")
        self.effect_names = [part.name for _, part in self.members]

    @cached_property
    def by_cell(self) -> Member | None:
        return next((each for each in self.members if _is_by_cell(*each, self.rows)), None)

    @cached_property
    def fields(self) -> dict[Member, SparseField]:
        others = [member for member in self.members if member is not self.by_cell]
        return {member: SparseField(member.part.field) for member in others}

    # What depends on the hyperparameters

    def coefficients(self, model: pm.Model) -> TensorVariable:
        return pt.concatenate([pt.zeros(0), *(model[each.name].ravel() for each in self.fixed)])

    def parameters(self, model: pm.Model) -> dict[str, TensorVariable]:
        names = [*self.parameter_names, *self.dependence_names]
        names += [p for _, part in self.members for p in part.parameters if isinstance(p, str)]
        logdets = [
            self.fields.get(each, each.part.field).log_determinant(
                *each.part.tensors(model.named_vars)
            )
            for each in self.members
        ]
        return {name: model[name] for name in names} | {_LOGDET: sum(logdets, pt.zeros(()))}

    def variances(self, model: pm.Model) -> list[Variance]:
        """Each is guessed to be an equal share of the response's spread on the link scale."""
        response = self.inputs.response
        spread = response.unit**2
        if response.family.is_count:  # by the method of moments, about one level for all cells
            level = self.inputs.offset_values[None] + self.inputs.level
            score, information = response.working_derivatives(level)[:, 0]
            spread = np.clip((score**2 - information).sum() / (information**2).sum(), 0.02, 1)
        found = []
        for term, part in self.members:
            weight = 1.0 if term.loading.weight is None else np.mean(term.loading.weight**2)
            found.append((part.variance(model.named_vars), spread / weight))
        if self.noise_name in self.parameter_names:
            found.append((model[self.noise_name], spread))
        return [Variance(tensor, float(whole / len(found))) for tensor, whole in found]

    # What does not

    @cached_property
    def _scales(self) -> list[Scale | None]:
        return list(dict.fromkeys([None, *(term.scale for term, _ in self.fields)]))

    def placed(self, scale: Scale | None) -> tuple[sparse.csr_array, np.ndarray]:
        """The rows' loading and their `on_means`, through the terms with this `scale`."""
        rows, loadings, on_means = self.rows, [], []
        for (term, _), field in self.fields.items():
            matrix = term.loading.matrix[rows]
            if term.scale != scale:
                matrix = sparse.csr_array(matrix.shape)
            loadings.append(matrix @ field.seen)
            on_means.append(matrix @ field.on_means)
        dense = side_by_side(on_means, len(rows))
        check_memory(
            12.0 * max(len(rows), sum(each.size for each in self.fields.values())) * dense.shape[1],
            f"The Laplace route's {dense.shape[1]:,} constraints over the map",
            "Use an interaction with fewer levels, or sample with NUTS.",
        )
        return side_by_side(loadings, len(rows)), dense.toarray()

    @cached_property
    def _placed(self) -> tuple[WeightedSum, Sequence[np.ndarray]]:
        loadings, on_means = zip(*map(self.placed, self._scales), strict=True)
        return WeightedSum(loadings), on_means

    @cached_property
    def _unscaled(self) -> tuple[sparse.csr_array, np.ndarray]:
        loadings, (on_means,) = self._placed
        return loadings([1.0]), on_means

    @cached_property
    def means(self) -> sparse.csr_array:
        return block_diagonal([field.means for field in self.fields.values()])

    @cached_property
    def groups(self) -> np.ndarray:
        sizes = [
            [each.field.n_columns] * (each.size // each.field.n_columns)
            for each in self.fields.values()
        ]
        return np.repeat(np.arange(sum(map(len, sizes))), [size for each in sizes for size in each])

    @cached_property
    def _precision_pattern(self) -> sparse.csr_array:
        return pattern_of(block_diagonal([field.pattern for field in self.fields.values()]))

    # The model at one value of the hyperparameters

    def _loading(self, values: Values) -> tuple[sparse.csr_array, np.ndarray]:
        if len(self._scales) == 1:
            return self._unscaled
        loadings, on_means = self._placed
        draw = {name: values[name][None] for name in self.dependence_names}
        ones = np.ones(len(self.rows))
        scales = [ones if scale is None else scale(draw)[0, self.rows] for scale in self._scales]
        scaled = [scale[:, None] * each for scale, each in zip(scales, on_means, strict=True)]
        return loadings(scales), np.sum(scaled, axis=0)

    def precision(self, values: Values) -> sparse.csr_array:
        by_field = [
            field.precision_values(*part.parameter_values(values))
            for (_, part), field in self.fields.items()
        ]
        return with_values(self._precision_pattern, np.concatenate([np.zeros(0), *by_field]))

    def log_constant(self, values: Values, prior: CoefficientPrior) -> float:
        # A flat prior has the density 1, which a normal of this precision has at its mode.
        precision = np.where(prior.precision > 0, prior.precision, 2 * np.pi)
        return float(values[_LOGDET] + np.log(precision).sum()) / 2

    @cached_property
    def _cell_loading(self) -> CellEffects | None:
        if self.by_cell is None:
            return None
        loading = self.by_cell.term.loading.of_rows(self.rows)
        weight = np.ones(len(self.rows)) if loading.weight is None else loading.weight
        is_in_order = np.array_equal(loading.index, np.arange(loading.size))  # a slice is faster
        return CellEffects(
            loading.size, slice(None) if is_in_order else loading.index, weight, np.nan
        )

    def _cell_effects(self, values: Values) -> CellEffects | None:
        if self.by_cell is None or self._cell_loading is None:
            return None
        (variance,) = self.by_cell.part.parameter_values(values)
        return self._cell_loading._replace(precision=1 / float(variance))

    def given(self, values: Values, affine: np.ndarray, prior: CoefficientPrior) -> Conditional:
        draw = {name: values[name][None] for name in self.dependence_names}
        offset = self.inputs.offset_values
        matrix = np.hstack(
            [np.zeros((len(offset), 0)), *(each.matrix(draw) for each in self.fixed)]
        )
        if len(self.rows) < len(offset):
            matrix, offset = matrix[self.rows], offset[self.rows]
        loading, on_means = self._loading(values)
        return Conditional(
            likelihood=self.inputs.response.likelihood_at(
                *(values[name] for name in self.parameter_names)
            ),
            offset=offset + matrix @ affine[0],
            cell_effects=self._cell_effects(values),
            loading=loading,
            precision=self.precision(values),
            groups=self.groups,
            means=self.means,
            on_means=on_means,
            design=matrix @ affine[1:].T,
            coefficient_prior=prior,
            log_constant=self.log_constant(values, prior),
        )

    def effects(self, latent: np.ndarray) -> dict[str, np.ndarray]:
        effects, start = {}, 0
        if self.by_cell is not None:
            start = self.by_cell.term.loading.size
            effects[self.by_cell.part.name] = latent[:start]
        for (_, part), field in self.fields.items():
            effects[part.name] = field.values(latent[start : start + field.size])
            start += field.size
        return effects

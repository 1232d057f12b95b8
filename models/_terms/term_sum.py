"""A sum of terms as PyMC variables, in coordinates that suit the data.

The fields are added from the coarsest to the finest. Each is whitened against pseudo-data from
which the earlier fields are taken off, and to which the later ones add noise. This is a block
Cholesky factorisation of the Gaussian approximation to the posterior, done roughly: being rough
costs speed, and never changes the posterior.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
from pytensor.tensor import TensorVariable
from scipy import sparse

from arealzoo.data_loaders._errors import InputError
from arealzoo.models._priors import Priors
from arealzoo.models._terms.aliases import Array, Quantity
from arealzoo.models._terms.grid import OnGrid, total
from arealzoo.models._terms.loading import times
from arealzoo.models._terms.pseudo_data import PseudoData
from arealzoo.models._terms.term import Part, Term
from arealzoo.models._terms.variable import field_variable, to_bases

_NEGLIGIBLE_NOISE = 1e-6  # a share of a later field's variance
_TYPICAL_DEPENDENCE = 0.5


class _Member(NamedTuple):
    term: Term
    part: Part


class Explained(NamedTuple):
    """A part of the predictor. Where it is `matrix` @ `values` for a constant matrix, coarse terms
    can be told of it without a pass over the cells."""

    on_grid: OnGrid
    matrix: sparse.csr_array | np.ndarray | None = None
    values: TensorVariable | None = None


@dataclass(frozen=True)
class Evidence:
    """What the data say of the predictor in each cell of the `grid`. Every array is (cells,)."""

    grid: tuple[int, ...]
    information: Array
    precision: Quantity  # multiplies the information in every cell
    weights: np.ndarray  # roughly in proportion to the information, as plain numbers
    working_response: np.ndarray
    fixed: Sequence[Explained]
    # How many fields, from the coarsest, are sampled without regard to the working response.
    # Following it costs a triangular solve and some sparse products in every gradient.
    fields_without_residual: int
    # What a term is expected to explain. Coarser fields leave that to it.
    anticipated: Sequence[tuple[Term, Explained]] = ()


def add_hyperparameters(terms: Sequence[Term], priors: Priors) -> None:
    """Add the dims and the parameters of the terms to the current model."""
    model = pm.modelcontext(None)
    for term in terms:
        for dim, labels in [*((f.dim, f.labels) for f in term.factors), *term.coords]:
            if dim not in model.coords:
                model.add_coord(dim, labels)
            elif not pd.Index(model.coords[dim]).equals(pd.Index(labels)):
                raise InputError(
                    f"The term {term.text} lies along {dim!r}, which the model has already with "
                    "other labels. Give it a column of another name, made with data.assign(...)."
                )
        for hyperparameter in term.hyperparameters:
            hyperparameter.add(priors)


def _pooled_information(term: Term, evidence: Evidence) -> Array:
    """That about each of the term's effects, taken alone."""
    loading, information = term.loading, evidence.information
    if loading.weight is not None:
        information = information * loading.weight**2
    if term.scale is not None:
        information = information * term.scale(pm.modelcontext(None).named_vars) ** 2
    return loading.totals(information) * evidence.precision


def _pooled_residual(term: Term, evidence: Evidence, explained: Sequence[Explained]) -> Array:
    """The weighted least squares estimate of each of the term's effects, taken alone."""
    loading = term.loading
    weight = 1.0 if loading.weight is None else loading.weight
    squares = loading.totals(evidence.weights * weight**2) + 1e-12
    by_cell = evidence.weights * weight
    is_coarse = 2 * loading.size <= len(by_cell)
    in_cells = [each.on_grid for each in explained if each.matrix is None or not is_coarse]
    residual: Array = evidence.working_response
    if in_cells:
        residual = residual - total(in_cells, evidence.grid).reshape(residual.shape)
    if term.scale is not None:
        residual = residual / term.scale(pm.modelcontext(None).named_vars)
    if not is_coarse and loading.mixing is None:
        return loading.totals(residual * (by_cell / squares[loading.index]))
    estimate = loading.totals(residual * by_cell) / squares
    if is_coarse:
        pooling = sparse.diags_array(1 / squares) @ loading.summing @ sparse.diags_array(by_cell)
        for each in (each for each in explained if each.matrix is not None):
            estimate = estimate - times(pooling @ each.matrix, each.values)
    return estimate


def _typical_draws(part: Part, cells: int) -> np.ndarray:
    """A few draws of a part at a variance of 1 and middling dependence: (draws, size)."""
    field = part.field
    count = int(np.clip(min(1e5 // np.prod(field.shape), 2e6 // cells), 2, 100))
    parameters = [np.ones(count)]
    parameters += [np.full(count, _TYPICAL_DEPENDENCE)] * (len(part.parameters) - 1)
    if (copies := field.copies) is not None:
        parameters[-2:] = np.ones((count, copies.length)), np.zeros((count, len(copies.pairs[0])))
    values = field.draws(np.random.default_rng(0), *parameters)
    return field.without_means(values).reshape(count, -1)


def _noise_share(target: _Member, in_cells: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The variance that draws of another field, (draws, cells), add to the target's pooled effects,
    in each column of its bases. What they add alike all along its sparse axis is left out."""
    loading, field = target.term.loading, target.part.field
    weight = 1.0 if loading.weight is None else loading.weight
    squares = loading.totals(weights * weight**2) + 1e-300
    by_level = squares.reshape(field.structure.n, -1).sum(axis=1)
    pooled = [loading.totals(weights * weight * draw) / squares for draw in in_cells]
    noise = np.array([to_bases(each, field) for each in pooled])
    if field.space is not None:
        noise = noise - np.average(noise, axis=1, weights=by_level, keepdims=True)
    return np.average(noise**2, axis=1, weights=by_level).mean(axis=0)


def _noise_variances(members: Sequence[_Member], information: np.ndarray) -> list[list[Quantity]]:
    """For each member, the variances that later ones add to its pseudo-data."""
    variances: list[list[Quantity]] = [[] for _ in members]
    for position, (term, part) in enumerate(members[1:], start=1):
        in_cells = term.loading(_typical_draws(part, len(information)))
        for earlier, found in zip(members[:position], variances, strict=False):
            share = _noise_share(earlier, in_cells, information)
            if share.max() > _NEGLIGIBLE_NOISE:
                found.append(share * part.variance(pm.modelcontext(None).named_vars))
    return variances


def _explained(term: Term, values: TensorVariable, grid: tuple[int, ...]) -> Explained:
    on_grid = term.on_grid(values, pm.modelcontext(None).named_vars, grid)
    if term.scale is not None:
        return Explained(on_grid)
    return Explained(on_grid, term.loading.matrix, values.reshape((term.loading.size,)))


def add_fields(terms: Sequence[Term], evidence: Evidence, parameterisation: str) -> None:
    """Add every part of every term to the current model, which has their hyperparameters."""
    named = pm.modelcontext(None).named_vars
    members = [_Member(term, part) for term in terms for part in term.parts]
    members.sort(key=lambda member: member.part.field.rank)
    noise = _noise_variances(members, evidence.weights)
    sums: dict[Term, TensorVariable] = {}  # of each term's parts so far
    for position, (term, part) in enumerate(members):
        pseudo_data = PseudoData(_pooled_information(term, evidence))
        if position >= evidence.fields_without_residual:
            earlier = [_explained(each, values, evidence.grid) for each, values in sums.items()]
            later = [each for by, each in evidence.anticipated if by not in (term, *sums)]
            residual = _pooled_residual(term, evidence, [*evidence.fixed, *earlier, *later])
            pseudo_data = pseudo_data._replace(score=pseudo_data.information * residual)
        values = field_variable(
            part.name,
            part.field,
            part.tensors(named),
            dims=term.dims,
            pseudo_data=pseudo_data,
            added_variance=sum(noise[position]) if noise[position] else None,
            parameterisation=parameterisation,
        )
        values = part.field.without_means(values)
        sums[term] = sums[term] + values if term in sums else values


class Reported(NamedTuple):
    """A term's effects, and what it hands to the coefficients of its `shared_mean`."""

    effects: TensorVariable
    shift: TensorVariable | None


def report(term: Term) -> Reported:
    """Sum the term's parts, and name that sum in the current model unless it is one variable."""
    named = pm.modelcontext(None).named_vars
    first, *others = (part.reported(named[part.name]) for part in term.parts)
    effects, shift = sum(others, first), None
    if (shared := term.shared_mean) is not None:
        means = [-named[part.name].mean(shared.axes) for part in term.parts if part.reports_mean]
        if term.is_centred:
            means.append(effects.mean(shared.axes))
            effects = effects - effects.mean(shared.axes, keepdims=True)
        if means:
            shift = sum(means).reshape((len(shared.equivalent),)) @ shared.equivalent
    if term.name not in named:
        effects = pm.Deterministic(term.name, effects, dims=term.dims)
    return Reported(effects, shift)

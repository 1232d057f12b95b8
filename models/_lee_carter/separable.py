"""A Gaussian effect over areas, periods and ages whose covariance is a Kronecker product.

Along each axis the effect is a combination of a few basis vectors. Their coefficients are
independent and normal, and are the model's free variable. An effect that is the same all along an
axis is held with a length of 1 there.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorVariable

from arealzoo.models._distribution import joint
from arealzoo.models._lee_carter.evidence import SeparableEvidence
from arealzoo.models._ops import TriangularSolve
from arealzoo.models._terms.aliases import Array, Quantity
from arealzoo.models._terms.grid import OnGrid

DIMS = ("area", "time", "group")
CONSTANT = np.ones((1, 1))  # the basis of an axis along which an effect does not vary
_MIDDLE_RHO = 0.5  # where the sampler's coordinates are exact


def along_axes(matrices: Sequence[np.ndarray], values: Array) -> Array:
    """Multiply a three-way array by one matrix along each axis, the most shrinking one first."""
    shape = [matrix.shape[1] for matrix in matrices]
    for axis in np.argsort([len(matrix) / matrix.shape[1] for matrix in matrices]).tolist():
        matrix = matrices[axis]
        if matrix is CONSTANT:
            continue
        moved = [shape[axis], *shape[:axis], *shape[axis + 1 :]]
        order = [axis, *range(axis), *range(axis + 1, 3)]
        columns = values.transpose(order).reshape((shape[axis], moved[1] * moved[2]))
        shape[axis] = moved[0] = len(matrix)
        values = (matrix @ columns).reshape(moved).transpose(np.argsort(order).tolist())
    return values


@dataclass(frozen=True, eq=False)
class Separable:
    """effect = (area basis x period basis x age basis) @ coefficients.

    Each basis is (levels, rank). The coefficients of the i-th vector along `axis` have the variance
    sigma2 / (1 - rho + rho * roughness[i]). With the eigenvectors and eigenvalues of a graph's
    D - W, that is the prior of Leroux, Lei and Breslow (2000). That axis leads the coefficients.
    """

    name: str
    bases: tuple[np.ndarray, np.ndarray, np.ndarray]
    roughness: np.ndarray
    axis: int = 0

    @property
    def order(self) -> list[int]:
        """The axis of the grid that each axis of the coefficients stands for."""
        return [self.axis, *(axis for axis in range(3) if axis != self.axis)]

    @property
    def ranks(self) -> tuple[int, ...]:
        """The shape of the coefficients."""
        return tuple(self.bases[axis].shape[1] for axis in self.order)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(basis) for basis in self.bases)

    @property
    def raw_name(self) -> str:
        return f"{self.name}_raw"

    def precision(self, sigma2: Quantity, rho: Quantity) -> Array:
        """That of the coefficients of each vector on `axis`, along a last axis."""
        return (1 + rho * (self.roughness - 1)) / sigma2

    def add(
        self,
        sigma2: Quantity,
        rho: Quantity,
        evidence: SeparableEvidence,
        earlier: Sequence[OnGrid],
        dims: tuple[str, ...],
    ) -> OnGrid:
        """Add it to the current model, whose predictor so far is the sum of `earlier`."""
        size, columns = int(np.prod(self.ranks)), self.ranks[1] * self.ranks[2]
        transform = _GivenEarlier(self, evidence.weights)

        def logp(
            raw: TensorVariable, sigma2: TensorVariable, rho: TensorVariable, _: TensorVariable
        ) -> TensorVariable:
            precision = self.precision(sigma2, rho)
            squares = (raw.reshape((self.ranks[0], columns)) ** 2).sum(axis=1)
            density = (columns * pt.log(precision / (2 * np.pi)) - precision * squares).sum() / 2
            return pt.switch((sigma2 > 0) & (rho >= 0) & (rho < 1), density, -np.inf)

        def draw(rng: np.random.Generator, sigma2: float, rho: float, _: np.ndarray) -> np.ndarray:
            with np.errstate(divide="ignore"):  # a simulation may have a variance of 0
                sd = self.precision(np.asarray(sigma2), rho) ** -0.5
            return rng.normal(size=size) * np.repeat(sd, columns)

        def support_point(_: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
            return transform.backward(pt.zeros(size), *inputs)

        # A transform sees only its variable's inputs, so the score is one. The density ignores it.
        parents = sigma2, rho, transform.score(evidence.response, earlier)
        pm.modelcontext(None).add_coord(f"{self.name}_basis", np.arange(size))
        raw = joint(
            self.raw_name,
            [pt.as_tensor(each).astype("float64") for each in parents],
            logp=logp,
            draw=draw,
            start=np.zeros(size),
            support_point=support_point,
            dims=f"{self.name}_basis",
            default_transform=transform,
        )
        values = along_axes(
            self.bases, raw.reshape(self.ranks).transpose(np.argsort(self.order).tolist())
        )
        lengths = [n for dim, n in zip(DIMS, self.shape, strict=True) if dim in dims]
        named = pm.Deterministic(self.name, values.reshape(lengths), dims=dims)
        return OnGrid(named.reshape(self.shape), self.shape)


class _Conditional(NamedTuple):
    """x = sd * z + offset + gain * (lower @ x). Each is (the first rank, the other two)."""

    sd: TensorVariable
    offset: TensorVariable
    gain: TensorVariable


class _GivenEarlier(Transform):
    """Coordinates z that are about standard normal, given the variances and the earlier effects.

    If the information in a cell is a product of `weights` by area, period and age, one rotation
    along each axis makes both the prior and the likelihood diagonal. Each rotated coefficient x is
    then measured from its conditional mean, in conditional standard deviations. So it gives way
    when an earlier effect moves, as far as the data demand, and the two do not hold each other up.

    Away from `_MIDDLE_RHO` the prior has entries off the diagonal, which get one Gauss-Seidel step
    as in `_terms/whitening.py`. The Jacobian is exact, so poor weights cost only speed.
    """

    name = "whitened"
    ndim_supp = 1

    def __init__(self, effect: Separable, weights: Sequence[np.ndarray]) -> None:
        self.ranks, self.order = effect.ranks, effect.order
        self.shape = effect.ranks[0], effect.ranks[1] * effect.ranks[2]
        sds = [effect.precision(1.0, _MIDDLE_RHO) ** -0.5, *map(np.ones, effect.ranks[1:])]
        self.rotations, self.projections, informations = [], [], []
        for axis, sd in zip(self.order, sds, strict=True):
            basis, weight = effect.bases[axis], weights[axis]
            standard = np.broadcast_to(basis * sd, (len(weight), len(sd)))
            information, vectors = np.linalg.eigh(standard.T * weight @ standard)
            self.rotations.append(sd[:, None] * vectors)
            self.projections.append((standard @ vectors).T * weight)
            informations.append(np.maximum(information, 0))
        self.information = reduce(np.kron, informations).reshape(self.shape)
        # The derivative in rho of the rotated prior precision.
        slope = self.rotations[0].T * (effect.roughness - 1) @ self.rotations[0]
        self.slope, self.lower = np.diag(slope), np.tril(slope, -1)

    def score(self, response: np.ndarray, earlier: Sequence[OnGrid]) -> TensorVariable:
        """The gradient of the approximate log-likelihood in x, where x is zero."""
        by_shape: dict[tuple[int, ...], TensorVariable] = {}
        for values, shape in earlier:
            by_shape[shape] = by_shape[shape] + values if shape in by_shape else values
        score = pt.as_tensor(along_axes(self.projections, response.transpose(self.order)))
        for shape, values in by_shape.items():
            projections = [
                matrix.sum(axis=1, keepdims=True) if shape[axis] == 1 else matrix
                for matrix, axis in zip(self.projections, self.order, strict=True)
            ]
            score = score - along_axes(projections, values.transpose(self.order))
        return score.reshape(self.shape)

    def _conditional(self, inputs: Sequence[Variable]) -> _Conditional:
        sigma2, rho, score, _start = inputs[-4:]
        away = rho - _MIDDLE_RHO
        variance = 1 / (((1 + away * self.slope) / sigma2)[:, None] + self.information)
        offset, gain = variance * score, variance * (-away / sigma2)
        if self.lower.any():
            offset = TriangularSolve(self.lower.T, upper=True)(offset, gain)
        return _Conditional(pt.sqrt(variance), offset, gain)

    def backward(self, value: TensorVariable, *inputs: Variable) -> TensorVariable:
        sd, offset, gain = self._conditional(inputs)
        x = sd * value.reshape(self.shape) + offset
        if self.lower.any():
            x = TriangularSolve(self.lower, upper=False)(x, gain)
        return along_axes(self.rotations, x.reshape(self.ranks)).reshape((np.prod(self.shape),))

    def forward(self, value: TensorVariable, *inputs: Variable) -> TensorVariable:
        sd, offset, gain = self._conditional(inputs)
        inverses = [np.linalg.inv(rotation) for rotation in self.rotations]
        x = along_axes(inverses, value.reshape(self.ranks)).reshape(self.shape)
        return ((x - gain * (self.lower @ x) - offset) / sd).reshape((np.prod(self.shape),))

    def log_jac_det(self, value: TensorVariable, *inputs: Variable) -> TensorVariable:
        of_rotation = self.shape[1] * np.linalg.slogdet(self.rotations[0])[1]
        return pt.log(self._conditional(inputs).sd).sum() + of_rotation

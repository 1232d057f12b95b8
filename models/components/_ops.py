"""Three PyTensor operations: a sparse product, a triangular solve, and a scalar NumPy function."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numba import njit
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import numba_funcify
from scipy import sparse

from arealzoo.models.kernels.triangular import substitute


class _Differentiable(Op):
    """PyTensor 3 asks for `pullback`, PyTensor 2 for `L_op`."""

    if not hasattr(Op, "pullback"):

        def L_op(self, inputs: Any, outputs: Any, gradients: Any) -> Any:
            return self.pullback(inputs, outputs, gradients)


def _double(x: Any) -> Any:
    return pt.as_tensor(x).astype("float64")


class SparseProduct(_Differentiable):
    """matrix @ x, along the first axis of a vector or a matrix."""

    def __init__(self, matrix: Any) -> None:
        self.matrix = sparse.csr_array(matrix, dtype=float)

    def make_node(self, x: Any) -> Apply:
        x = _double(x)
        return Apply(self, [x], [pt.tensor(shape=(self.matrix.shape[0], *x.type.shape[1:]))])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = self.matrix @ inputs[0]

    def pullback(self, inputs: Any, outputs: Any, gradients: Any) -> list[Any]:
        return [SparseProduct(self.matrix.T)(gradients[0])]


class TriangularSolve(_Differentiable):
    """The x with x = base + gain * (matrix @ x), for a strictly triangular matrix."""

    def __init__(self, matrix: Any, upper: bool) -> None:
        self.matrix, self.upper = sparse.csr_array(matrix, dtype=float), upper

    def make_node(self, base: Any, gain: Any) -> Apply:
        base = _double(base)
        return Apply(self, [base, _double(gain) + pt.zeros_like(base)], [base.type()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        base, gain = (np.array(x, order="C").reshape(len(x), -1) for x in inputs)
        m = self.matrix
        solved = substitute(m.indptr, m.indices, m.data, self.upper, base, gain)
        outputs[0][0] = solved.reshape(inputs[0].shape)

    def pullback(self, inputs: Any, outputs: Any, gradients: Any) -> list[Any]:
        gain, back = inputs[1], TriangularSolve(self.matrix.T, not self.upper)
        total = gradients[0] + SparseProduct(self.matrix.T)(back(gain * gradients[0], gain))
        return [total, total * SparseProduct(self.matrix)(outputs[0])]


class ScalarFunction(_Differentiable):
    """A function of a vector that returns its own value and gradient."""

    default_output = 0

    def __init__(self, function: Callable[[np.ndarray], tuple[float, np.ndarray]]) -> None:
        self.function = function

    def make_node(self, x: Any) -> Apply:
        x = _double(x)
        return Apply(self, [x], [pt.dscalar(), x.type()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        value, outputs[1][0] = self.function(inputs[0])
        outputs[0][0] = np.asarray(value, dtype=float)

    def pullback(self, inputs: Any, outputs: Any, gradients: Any) -> list[Any]:
        if not isinstance(gradients[1].type, DisconnectedType):
            return [grad_not_implemented(self, 0, inputs[0], "It has no second derivative.")]
        return [gradients[0] * outputs[1]]


@numba_funcify.register(SparseProduct)
def _compile_product(op: SparseProduct, node: Any, **_: Any) -> Any:
    starts, columns, weights = op.matrix.indptr, op.matrix.indices, op.matrix.data

    def product(x: np.ndarray) -> np.ndarray:
        out = np.zeros((len(starts) - 1,) + x.shape[1:])
        for row in range(len(out)):
            for at in range(starts[row], starts[row + 1]):
                out[row] += weights[at] * x[columns[at]]
        return out

    return njit(product)


@numba_funcify.register(TriangularSolve)
def _compile_solve(op: TriangularSolve, node: Any, **_: Any) -> Any:
    starts, columns, weights, upper = op.matrix.indptr, op.matrix.indices, op.matrix.data, op.upper

    def solve(base: np.ndarray, gain: np.ndarray) -> np.ndarray:
        flat, gains = base.copy().reshape(len(base), -1), gain.copy().reshape(len(base), -1)
        return substitute(starts, columns, weights, upper, flat, gains).reshape(base.shape)

    return njit(solve)

"""SciPy's BLAS and LAPACK, for kernels that work in place on parts of one array.

Numba's own linear algebra copies its arguments, and has no triangular routines. Here a matrix is a
flat array that holds it by rows, with no gaps. Fortran reads that as the transpose, so each wrapper
asks for the transposed operation.
"""

from collections.abc import Callable, Sequence

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import get_cython_function_address, intrinsic

from arealzoo.models.kernels.compiling import vectorised

uint = np.uint64  # an index of this type spares Numba's check for a negative one
_PLAIN, _TRANSPOSED, _UPPER, _LEFT, _RIGHT, _NOT_UNIT = np.frombuffer(b"NTULRN", np.uint8)


def _routine(library: str, name: str) -> Callable[[tuple[object, ...]], None]:
    """A function for kernels, which passes a tuple's members by reference as Fortran expects."""
    symbol = f"arealzoo_{name}"  # cached machine code finds the routine again by this name
    binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, given: Sequence[ir.Value]
    ) -> None:
        pointers = []
        for kind, value in zip(
            signature.args[0], cgutils.unpack_tuple(builder, given[0]), strict=True
        ):
            if isinstance(kind, types.Array):
                pointer = context.make_array(kind)(context, builder, value).data
            else:
                if isinstance(kind, types.Integer) and kind.bitwidth == 64:
                    value = builder.trunc(value, ir.IntType(32))
                pointer = cgutils.alloca_once_value(builder, value)
            pointers.append(builder.bitcast(pointer, cgutils.voidptr_t))
        prototype = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
        builder.call(cgutils.get_or_insert_function(builder.module, prototype, symbol), pointers)

    def call(_: object, arguments: types.Type) -> tuple[Signature, Callable[..., None]]:
        return types.void(arguments), generate

    return intrinsic(call)


_dgemm = _routine("blas", "dgemm")
_dtrsm = _routine("blas", "dtrsm")
_dpotrf = _routine("lapack", "dpotrf")

# Which operands of a product are transposed, and which system a triangle solves.
A_B, A_BT, AT_B = np.arange(3)
L_X, LT_X, X_L, X_LT = np.arange(4)


# Below so many multiplications a plain loop wins, since every call of BLAS takes a lock.
_SMALL = 600


@vectorised
def multiply(
    form: int,
    shape: tuple[int, int, int],
    factor: float,
    a: np.ndarray,
    b: np.ndarray,
    kept: float,
    c: np.ndarray,
) -> None:
    """C = factor * product + kept * C, where `kept` is 0 or 1. `shape` is the product's rows and
    columns, and the length of its sums."""
    rows, columns, inner = shape
    a_down, a_across = (1, rows) if form == AT_B else (inner, 1)
    b_down, b_across = (1, inner) if form == A_BT else (columns, 1)
    if rows * columns * inner > _SMALL:
        a_form, a_width = (_TRANSPOSED, rows) if form == AT_B else (_PLAIN, inner)
        b_form, b_width = (_TRANSPOSED, inner) if form == A_BT else (_PLAIN, columns)
        _dgemm(
            (b_form, a_form, columns, rows, inner, factor, b, b_width, a, a_width, kept, c, columns)
        )
        return
    for i in range(rows):
        for j in range(columns):
            total = 0.0
            for k in range(inner):
                total += a[uint(i * a_down + k * a_across)] * b[uint(k * b_down + j * b_across)]
            place = uint(i * columns + j)
            c[place] = factor * total + (c[place] if kept else 0.0)


@vectorised
def solve(form: int, lower: np.ndarray, x: np.ndarray, rows: int, columns: int) -> None:
    """Replace `x` by the solution of the triangular system whose right-hand side it is."""
    is_left = form == L_X or form == LT_X
    size, count, along, across = (
        (rows, columns, columns, 1) if is_left else (columns, rows, 1, columns)
    )
    if size * size * count > 4 * _SMALL:
        side = _RIGHT if is_left else _LEFT
        lower_form = _TRANSPOSED if form == LT_X or form == X_LT else _PLAIN
        _dtrsm((side, _UPPER, lower_form, _NOT_UNIT, columns, rows, 1.0, lower, size, x, columns))
        return
    is_forward = form == L_X or form == X_LT
    for step in range(size):
        i = step if is_forward else size - 1 - step
        for k in range(0 if is_forward else i + 1, i if is_forward else size):
            entry = lower[uint(max(i, k) * size + min(i, k))]
            for j in range(count):
                x[uint(i * along + j * across)] -= entry * x[uint(k * along + j * across)]
        inverse = 1 / lower[uint(i * size + i)]
        for j in range(count):
            x[uint(i * along + j * across)] *= inverse


@vectorised
def factorise(matrix: np.ndarray, size: int, status: np.ndarray) -> None:
    """Replace a lower triangle by its Cholesky factor. If it has none, either the diagonal is not
    positive, or `status`, which is one int32, is not 0."""
    if size**3 > 4 * _SMALL:
        _dpotrf((_UPPER, size, matrix, size, status))
        return
    for i in range(size):
        for j in range(i + 1):
            rest = matrix[i * size + j]
            for k in range(j):
                rest -= matrix[i * size + k] * matrix[j * size + k]
            matrix[i * size + j] = np.sqrt(rest) if i == j else rest / matrix[j * size + j]

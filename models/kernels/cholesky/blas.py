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

from arealzoo.models.kernels.compiling import compiled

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
_dpotri = _routine("lapack", "dpotri")

# Which operands of a product are transposed, and which system a triangle solves.
A_B, A_BT, AT_B = np.arange(3)
L_X, LT_X, X_L, X_LT = np.arange(4)


@compiled
def multiply(
    form: int,
    shape: tuple[int, int, int],
    factor: float,
    a: np.ndarray,
    b: np.ndarray,
    kept: float,
    c: np.ndarray,
) -> None:
    """C = factor * product + kept * C. `shape` is the product's rows and columns, and the length
    of its sums."""
    rows, columns, inner = shape
    a_form, a_width = (_TRANSPOSED, rows) if form == AT_B else (_PLAIN, inner)
    b_form, b_width = (_TRANSPOSED, inner) if form == A_BT else (_PLAIN, columns)
    _dgemm((b_form, a_form, columns, rows, inner, factor, b, b_width, a, a_width, kept, c, columns))


@compiled
def solve(form: int, lower: np.ndarray, x: np.ndarray, rows: int, columns: int) -> None:
    """Replace `x` by the solution of the triangular system whose right-hand side it is."""
    side, size = (_RIGHT, rows) if form == L_X or form == LT_X else (_LEFT, columns)
    lower_form = _TRANSPOSED if form == LT_X or form == X_LT else _PLAIN
    _dtrsm((side, _UPPER, lower_form, _NOT_UNIT, columns, rows, 1.0, lower, size, x, columns))


@compiled
def factorise(matrix: np.ndarray, size: int, status: np.ndarray) -> None:
    """Replace a lower triangle by its Cholesky factor. `status`, one int32, is 0 on success."""
    _dpotrf((_UPPER, size, matrix, size, status))


@compiled
def invert(lower: np.ndarray, size: int, status: np.ndarray) -> None:
    """Replace L by the lower triangle of (L L')^-1."""
    _dpotri((_UPPER, size, lower, size, status))

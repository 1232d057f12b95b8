"""An exp and a log that the compiler can vectorise, which libm's cannot be. Good to 1e-14.

Each splits off a power of two, which a double holds in its exponent bits, and sums a short series
for the rest (Cody and Waite, 1980, Software Manual for the Elementary Functions). Special cases are
chosen at the end and not by early returns, because a loop with branches does not vectorise.
"""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from numba import types
from numba.extending import intrinsic

from arealzoo.models.kernels.compiling import compiler

if TYPE_CHECKING:
    from llvmlite.ir import IRBuilder, Value
    from numba.core.base import BaseContext
    from numba.core.typing import Context, Signature


def _bit_cast(source: types.Type, target: types.Type) -> "Callable[[Value], Value]":
    """A function for compiled code that reads the bits of a `source` as a `target`."""

    def generate(
        context: "BaseContext",
        builder: "IRBuilder",
        signature: "Signature",
        args: "Sequence[Value]",
    ) -> "Value":
        return builder.bitcast(args[0], context.get_value_type(target))

    @intrinsic
    def cast(context: "Context", value: types.Type) -> "tuple[Signature, Callable[..., Value]]":
        return target(source), generate

    return cast


bits_of = _bit_cast(types.float64, types.int64)
_from_bits = _bit_cast(types.int64, types.float64)
_in_order = compiler(fastmath={"contract"}, forceinline=True)  # reordering would undo the rounding

# A double is a sign, 11 bits that hold the exponent plus a bias, and 52 bits of fraction.
_FRACTION_BITS = 52
_FRACTION_MASK = 0x000FFFFFFFFFFFFF
_EXPONENT_MASK = 0x7FF
_EXPONENT_BIAS = 1023
_BITS_OF_ONE = 0x3FF0000000000000
_BITS_OF_ROOT_HALF = 0x3FE6A09E00000000
_BITS_OF_TWO_TO_52 = 0x4330000000000000
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_SMALLEST = 2.3e-308  # just above the least double that has full precision

_ONE_OVER_LN2 = 1.4426950408889634
# log(2) in two parts. The first ends in zero bits, so its product with an exponent is exact.
_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
# Highest power first, for Horner's rule.
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(12, -1, -1))
_ATANH_SERIES = tuple(2 / k for k in range(19, 0, -2))


@_in_order
def exp(x: float) -> float:
    """2^k exp(r), where k is the integer nearest to x / log(2), and r = x - k log(2)."""
    shifted = x * _ONE_OVER_LN2 + _ROUNDER
    exponent = shifted - _ROUNDER
    remainder = x - exponent * _LN2_HIGH - exponent * _LN2_LOW
    series = 0.0
    for term in _EXP_SERIES:
        series = series * remainder + term
    value = series * _from_bits((bits_of(shifted) + _EXPONENT_BIAS) << _FRACTION_BITS)
    value = 0.0 if x < -708 else value
    return math.inf if x > 709 else value


@_in_order
def log(x: float) -> float:
    """k log(2) + 2 atanh((m - 1) / (m + 1)), where x = 2^k m and 1/sqrt(2) <= m < sqrt(2)."""
    # The addition carries into the exponent just when the significand is at least sqrt(2).
    shifted = bits_of(x) + (_BITS_OF_ONE - _BITS_OF_ROOT_HALF)
    biased = (shifted >> _FRACTION_BITS) & _EXPONENT_MASK
    # Placed in the low bits of 2^52, an integer becomes a double with no conversion.
    exponent = _from_bits(biased | _BITS_OF_TWO_TO_52) - (2.0**52 + _EXPONENT_BIAS)
    near_one = _from_bits((shifted & _FRACTION_MASK) + _BITS_OF_ROOT_HALF)
    ratio = (near_one - 1) / (near_one + 1)
    series = 0.0
    for term in _ATANH_SERIES:
        series = series * (ratio * ratio) + term
    value = exponent * _LN2_HIGH + (series * ratio + exponent * _LN2_LOW)
    value = value if x < math.inf else x
    out_of_range = -math.inf if x >= 0 else math.nan
    return value if x > _SMALLEST else out_of_range

"""An exp and a log that the compiler can vectorise, which libm's cannot be. Good to 1e-14."""

import math
from typing import Any

from numba import types
from numba.extending import intrinsic

from arealzoo.models.kernels.compiling import compiler


def _reinterpret(source: Any, target: Any) -> Any:
    @intrinsic
    def cast(context: Any, value: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.bitcast(args[0], context.get_value_type(target))

        return target(source), build

    return cast


_bits = _reinterpret(types.float64, types.int64)
_from_bits = _reinterpret(types.int64, types.float64)
_in_order = compiler(fastmath={"contract"}, forceinline=True)
_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(12, -1, -1))
_ATANH_SERIES = tuple(2 / k for k in range(19, 0, -2))


@_in_order
def exp(x: float) -> float:
    shifted = x * 1.4426950408889634 + _ROUNDER
    twos = shifted - _ROUNDER
    rest = x - twos * _LN2_HIGH - twos * _LN2_LOW
    series = 0.0
    for term in _EXP_SERIES:
        series = series * rest + term
    value = series * _from_bits((_bits(shifted) + 1023) << 52)
    return math.inf if x > 709 else 0.0 if x < -708 else value


@_in_order
def log(x: float) -> float:
    # Split x into 2^twos times a number between 1/sqrt(2) and sqrt(2).
    moved = _bits(x) + 0x00095F6200000000
    twos = _from_bits(((moved >> 52) & 0x7FF) | 0x4330000000000000) - (2.0**52 + 1023)
    near_one = _from_bits((moved & 0x000FFFFFFFFFFFFF) + 0x3FE6A09E00000000)
    ratio = (near_one - 1) / (near_one + 1)
    series = 0.0
    for term in _ATANH_SERIES:
        series = series * (ratio * ratio) + term
    value = twos * _LN2_HIGH + (series * ratio + twos * _LN2_LOW)
    value = value if x < math.inf else x
    return value if x > 2.3e-308 else -math.inf if x >= 0 else math.nan

"""Numba compilation, cached on disk."""

import hashlib
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from numba import njit


@cache
def _digest(module: str) -> str:
    """Of a module's source, and of that of every module of ours that it takes code from."""
    names = vars(sys.modules[module])
    homes = {
        v.__name__ if isinstance(v, ModuleType) else getattr(v, "__module__", "")
        for v in names.values()
    }
    others = sorted(
        h for h in homes if isinstance(h, str) and h.startswith("arealzoo.") and h != module
    )
    source = Path(names["__file__"]).read_bytes() + "".join(map(_digest, others)).encode()
    return hashlib.sha256(source).hexdigest()[:10]


def stamped(function: Any) -> Any:
    """Numba's cache watches only the function's own file, so after an update it could pair new
    code with an old copy of what that code calls. The digest in the name prevents that."""
    function.__qualname__ += f"_{_digest(function.__module__)}"
    return function


def compiler(**options: Any) -> Callable[[Any], Any]:
    jit = njit(cache=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)
    return lambda function: jit(stamped(function))


compiled = compiler()
vectorised = compiler(fastmath={"reassoc", "contract"})  # sums may be reordered


@compiler(forceinline=True)
def put(target: np.ndarray, values: np.ndarray) -> None:
    """target[...] = values, for contiguous arrays. Numba's own form takes seconds to compile."""
    flat, source = target.reshape(-1), values.reshape(-1)
    for i in range(len(flat)):
        flat[i] = source[i]

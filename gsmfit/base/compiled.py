"""Compilation of the inner loops."""

import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

Decorated = TypeVar("Decorated", bound=Callable[..., Any])

INTERPRETED = bool(getattr(numba.config, "DISABLE_JIT", False))
uint64: Any = int if INTERPRETED else numba.uint64

# Sums may be reordered and fused, but NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc"},
}


class _ForgivingCache(FunctionCache):
    """A damaged file or a full disk costs only a compilation."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            # numba would first import all that it can compile, which takes ten times as long.
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:  # unpickling answers damage with many kinds
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            super().save_overload(*arguments)


def _signed(value: Any) -> Any:
    """NumPy 1 makes a float of an unsigned index plus a signed one. Kernels only read these."""
    is_unsigned = isinstance(value, np.ndarray) and value.dtype in (np.uint32, np.uint64)
    return value.astype(np.int64) if is_unsigned else value


def compiled(function: Decorated) -> Decorated:
    """Compile on first use, releasing the GIL, and cache wherever a folder is writable."""
    if INTERPRETED:
        return cast(Decorated, wraps(function)(lambda *given: function(*map(_signed, given))))
    kernel: Any = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):  # numba found no place for its cache
        kernel._cache = _ForgivingCache(function)
    return cast(Decorated, kernel)

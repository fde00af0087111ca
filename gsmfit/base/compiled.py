"""Compilation of the inner loops."""

import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

Decorated = TypeVar("Decorated", bound=Callable[..., Any])

# Sums may be reordered and fused, but NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc"},
}


class _ForgivingCache(FunctionCache):
    """A damaged file or a full disk costs only a compilation."""

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:  # unpickling answers damage with many kinds
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            super().save_overload(*arguments)


def compiled(function: Decorated) -> Decorated:
    """Compile on first use, releasing the GIL, and cache wherever a folder is writable."""
    kernel: Any = numba.njit(**_OPTIONS)(function)
    if kernel is not function:  # as it is under NUMBA_DISABLE_JIT
        with suppress(RuntimeError):  # numba found no place for its cache
            kernel._cache = _ForgivingCache(function)
    return cast(Decorated, kernel)

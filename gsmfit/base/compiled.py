"""Compilation of the inner loops."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Decorated = TypeVar("Decorated", bound=Callable[..., Any])

# Sums may be reordered and fused, but NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc"},
}


def compiled(function: Decorated) -> Decorated:
    """Compile on first use, releasing the GIL, and cache wherever a folder is writable."""
    try:
        return cast(Decorated, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # numba found no place for its cache
        return cast(Decorated, numba.njit(**_OPTIONS)(function))

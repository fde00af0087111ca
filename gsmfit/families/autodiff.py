"""Gradients from JAX, in 64 bits and without touching its global settings."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from gsmfit.families.base import BaseFamily


def _jax() -> Any:
    try:
        import jax
    except ImportError:
        raise ImportError(
            'autodiff = "jax" needs JAX. Install gsmfit with the extra "jax".'
        ) from None
    return jax


def precision(family: BaseFamily) -> AbstractContextManager[Any]:
    """Return the context in which a family's methods run. JAX keeps it per thread."""
    if family.autodiff is None:
        return nullcontext()
    if family.autodiff != "jax":
        raise ValueError(f'{family._name}.autodiff must be "jax" or None, not {family.autodiff!r}.')
    jax = _jax()
    if hasattr(jax, "enable_x64"):
        return jax.enable_x64(True)
    from jax import experimental

    return experimental.enable_x64()  # type: ignore[attr-defined, unused-ignore]


def value_and_gradient(
    function: Callable[[Mapping[str, Any]], Any], values: Mapping[str, Any], cache: dict[str, Any]
) -> tuple[Any, dict[str, Any]]:
    """Return a function's value, and the gradient of its sum. `cache` keeps the compiled form."""
    jax = _jax()

    def total(arguments: Mapping[str, Any]) -> tuple[Any, Any]:
        value = function(arguments)
        return jax.numpy.sum(value), value

    eager = jax.grad(total, has_aux=True)
    arguments = {name: np.asarray(value) for name, value in values.items()}
    try:
        gradient, value = cache.setdefault("jax", jax.jit(eager))(arguments)
    except jax.errors.TracerArrayConversionError as error:
        raise TypeError(
            'With autodiff = "jax", apply jax.numpy to the parameters, not NumPy.'
        ) from error
    except (jax.errors.ConcretizationTypeError, jax.errors.NonConcreteBooleanIndexError):
        cache["jax"] = eager  # the function branches on values, so it cannot be compiled
        gradient, value = eager(arguments)
    return np.asarray(value), gradient

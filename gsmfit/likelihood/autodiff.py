"""Gradients from JAX, in 64 bits and without touching its global settings."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from types import ModuleType
from typing import Any

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.families.base import BaseFamily, hooks
from gsmfit.families.observations import Values

Density = Callable[[Values], Any]


def _jax() -> ModuleType:
    try:
        import jax
    except ImportError:
        raise ImportError(
            'autodiff = "jax" needs JAX. Install gsmfit with the extra "jax".'
        ) from None
    return jax


def precision(family: BaseFamily) -> AbstractContextManager[object]:
    """Return the context in which a family's methods run. JAX keeps it per thread."""
    if family.autodiff is None:
        return nullcontext()
    if family.autodiff != "jax":
        raise ValueError(
            f'{hooks(family).name}.autodiff must be "jax" or None, not {family.autodiff!r}.'
        )
    jax = _jax()
    if hasattr(jax, "enable_x64"):
        return jax.enable_x64(True)
    from jax import experimental

    return experimental.enable_x64()  # type: ignore[attr-defined, unused-ignore]


def _run(function: Density, values: Values, cache: dict[str, Density], key: str) -> Any:
    """Call a function in its compiled form, which `cache` keeps."""
    jax = _jax()
    arguments = {name: np.asarray(value) for name, value in values.items()}
    if key not in cache:
        cache[key] = jax.jit(function)
    try:
        return cache[key](arguments)
    except jax.errors.TracerArrayConversionError as error:
        raise TypeError(
            'With autodiff = "jax", apply jax.numpy to the parameters, not NumPy or SciPy.'
        ) from error
    except (jax.errors.ConcretizationTypeError, jax.errors.NonConcreteBooleanIndexError):
        cache[key] = function  # it branches on values, so it cannot be compiled
        return function(arguments)


def value(function: Density, values: Values, cache: dict[str, Density]) -> Floats:
    return _run(function, values, cache, "jax value")


def value_and_gradient(
    function: Density, values: Values, cache: dict[str, Density]
) -> tuple[Floats, Values]:
    """Return a function's value, and the gradient of its sum."""
    jax = _jax()

    def total(arguments: Values) -> tuple[Floats, Floats]:
        found = function(arguments)
        return jax.numpy.sum(found), found

    gradient, found = _run(jax.grad(total, has_aux=True), values, cache, "jax gradient")
    return found, gradient

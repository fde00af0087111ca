"""Calling a family's methods with the arguments that each asks for, and checking the results."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.base.errors import suggestion
from gsmfit.families.base import BaseFamily


@dataclass(frozen=True)
class Observations:
    """What a family sees of some rows, besides its parameters."""

    y: Floats
    weights: Floats | None = None
    columns: Mapping[str, Any] = field(default_factory=dict)
    cache: dict[str, Any] = field(default_factory=dict)  # work that depends on these rows alone

    def __len__(self) -> int:
        return len(self.y)

    def take(self, rows: Any) -> Observations:
        weights = None if self.weights is None else self.weights[rows]
        return Observations(self.y[rows], weights, {k: v[rows] for k, v in self.columns.items()})

    def __reduce__(self) -> tuple[Any, ...]:
        return Observations, (self.y, self.weights, self.columns)


def repeated(value: Any, size: int) -> Floats:
    """Return one number as a read-only array of rows, at a fifth of `broadcast_to`'s cost."""
    return np.ndarray((size,), float, np.asarray(value, float).tobytes(), 0, (0,))


@lru_cache(maxsize=512)
def _signature(function: Callable[..., Any]) -> tuple[tuple[inspect.Parameter, ...], bool]:
    parameters = inspect.signature(function).parameters.values()
    named = tuple(p for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL))
    return named, any(p.kind == p.VAR_KEYWORD for p in parameters)


def _arguments_of(method: Any) -> tuple[tuple[inspect.Parameter, ...], bool]:
    named, open_ended = _signature(getattr(method, "__func__", method))
    return named[inspect.ismethod(method) :], open_ended


def takes(family: BaseFamily, name: str, argument: str) -> bool:
    return any(p.name == argument for p in _arguments_of(getattr(family, name))[0])


def has(family: BaseFamily, name: str) -> bool:
    return callable(getattr(family, name, None))


def require(family: BaseFamily, name: str, purpose: str) -> None:
    """Name the optional method that a feature lacks."""
    if not has(family, name):
        first = {"cdf": "y, ", "sample": "rng, "}.get(name, "")
        raise NotImplementedError(
            f"{purpose} need the family's `{name}` method, which {family._name} does not have. "
            f"Define {name}(self, {first}{', '.join(family.parameters)})."
        )


def call(
    family: BaseFamily, name: str, data: Observations, values: Mapping[str, Any], rng: Any = None
) -> Any:
    """Call a method. An argument that names nothing known gets `rng` if there is one, else `y`."""
    method = getattr(family, name)
    named, open_ended = _arguments_of(method)
    known = {**data.columns, **values}
    positional, keywords = [], dict(known) if open_ended else {}
    for i, parameter in enumerate(named):
        key = parameter.name
        if key in known and parameter.kind != parameter.POSITIONAL_ONLY:
            keywords[key] = known[key]
        elif key == "weights":
            keywords[key] = repeated(1.0, len(data)) if data.weights is None else data.weights
        elif key == "_cache":
            keywords[key] = data.cache
        elif i == 0 and (key == "y" or name not in ("mean", "variance")):
            positional.append(data.y if rng is None or key == "y" else rng)
        elif key == "rng" and rng is not None:
            keywords[key] = rng
        elif parameter.default is parameter.empty:
            raise TypeError(
                f"{family._name}.{name} takes {key!r}, which is none of its parameters, constants "
                f"or columns ({', '.join(known)}). Rename it, or declare it on the class."
            )
    return method(*positional, **keywords)


def in_double(family: BaseFamily, name: str, value: Any) -> Floats:
    """Return what a method gave as an array. Single precision would make differences noise."""
    array = np.asarray(value)
    if value is None:
        raise ValueError(f"{family._name}.{name} gave None. It needs a return statement.")
    if array.dtype == np.float32:
        raise ValueError(
            f"{family._name}.{name} gave float32, which is too coarse to fit with. Compute in "
            'float64; if it uses JAX, set autodiff = "jax" on the class.'
        )
    return array.astype(float, copy=False)


def per_row(family: BaseFamily, name: str, value: Any, size: int) -> Floats:
    array = in_double(family, name, value)
    if array.shape != (size,):
        advice = " A likelihood that is one number belongs in a JointFamily." * (array.size == 1)
        raise ValueError(
            f"{family._name}.{name} must give one value per row, shape ({size},), but gave shape "
            f"{array.shape}.{advice}"
        )
    return array


def _pieces(family: BaseFamily, gradient: Any, size: int) -> Sequence[Any]:
    """Split a gradient that came without names into one piece for each parameter."""
    counts = len(family.parameters), len(family.parameters) + len(family.constants)
    if isinstance(gradient, tuple | list) and len(gradient) in counts:
        return gradient
    if not isinstance(gradient, tuple | list) or len(gradient) == size:
        array = in_double(family, "gradient", gradient)
        array = array.reshape(1, -1) if array.ndim < 2 else array
        gradient = array.T if len(array) == size and size not in counts else array
        if len(gradient) in counts:
            return gradient
    raise ValueError(
        f"{family._name}.gradient must give one array of shape ({size},) for each of "
        f"{', '.join([*family.parameters, *family.constants])}, in that order, but gave "
        f"{len(gradient)}."
    )


def by_name(family: BaseFamily, gradient: Any, size: int) -> dict[str, Floats]:
    """Return a gradient as a dict, from a dict, a sequence in the declared order or an array."""
    names = [*family.parameters, *family.constants]
    if isinstance(gradient, Mapping) or hasattr(gradient, "columns"):
        pairs = gradient.items()
    else:
        pairs = zip(names, _pieces(family, gradient, size), strict=False)  # type: ignore[assignment]
    found = {}
    for name, piece in pairs:
        if name not in names:
            raise ValueError(
                f"{family._name}.gradient gave {name!r}, which is none of its parameters. "
                + suggestion(name, names)
            )
        if piece is None:
            continue
        value, length = np.asarray(piece, float), family.constants.get(name)
        if length == 1 and value.ndim < 2:
            value = value.reshape(-1, 1) if value.shape == (size,) else value.reshape(-1)
        shapes = [(size,), ()] if length is None else [(length,), (size, length)]
        if value.shape not in shapes:
            raise ValueError(
                f"{family._name}.gradient gave shape {value.shape} for {name!r}, and must give "
                f"shape {shapes[0]}."
            )
        found[name] = value
    return found


def second_derivatives(family: BaseFamily, hessian: Any, size: int) -> list[list[Floats]]:
    """Return the lower triangle of a row-wise `hessian`. An entry has one value, or one per row."""
    most = len(family.parameters)
    if not isinstance(hessian, tuple | list | Mapping):
        hessian = in_double(family, "hessian", hessian)
        if hessian.ndim < 2:
            hessian = [[hessian]]
        elif hessian.ndim == 3 and hessian.shape[0] != hessian.shape[1]:
            hessian = hessian.transpose(1, 2, 0)
    elif most == 1 and isinstance(hessian, tuple | list) and np.shape(hessian) == (1, size):
        hessian = [hessian]
    try:
        if len(hessian) <= most and all(len(row) <= len(hessian) for row in hessian):
            lower = [
                [np.asarray(hessian[k][j], float) for j in range(k + 1)]
                for k in range(len(hessian))
            ]
            if all(own.shape in ((size,), (1,), ()) for row in lower for own in row):
                return lower
    except (TypeError, LookupError):
        pass
    raise ValueError(
        f"{family._name}.hessian must give a nested list with a row and a column for each of "
        f"{', '.join(family.parameters)}, or for the first few, whose entries have shape ({size},)."
    )


def arguments_used(family: BaseFamily, name: str, offered: Sequence[str]) -> list[str]:
    """Return those of the offered arguments that a method takes."""
    named, open_ended = _arguments_of(getattr(family, name))
    return [key for key in offered if open_ended or any(p.name == key for p in named)]

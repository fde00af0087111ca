"""Calling a family's methods with the arguments that each asks for, and checking what comes back."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from gsmfit.base.arrays import Floats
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
            keywords[key] = (
                np.broadcast_to(1.0, len(data)) if data.weights is None else data.weights
            )
        elif key == "_cache":
            keywords[key] = data.cache
        elif i == 0:
            positional.append(data.y if rng is None or key == "y" else rng)
        elif key == "rng" and rng is not None:
            keywords[key] = rng
        elif parameter.default is parameter.empty:
            raise TypeError(
                f"{family._name}.{name} takes {key!r}, which is none of its parameters, constants "
                f"or columns ({', '.join(known)}). Rename it, or declare it on the class."
            )
    return method(*positional, **keywords)


def per_row(family: BaseFamily, name: str, value: Any, size: int) -> Floats:
    array = np.asarray(value, float)
    if array.shape != (size,):
        raise ValueError(
            f"{family._name}.{name} must give one value per row, shape ({size},), but gave shape "
            f"{array.shape}. A likelihood that is one number belongs in a JointFamily."
        )
    return array


def by_name(family: BaseFamily, gradient: Any, size: int) -> dict[str, Floats]:
    """Return a gradient as a dict, from a dict, a sequence in the declared order or one array."""
    names = [*family.parameters, *family.constants]
    if not isinstance(gradient, Mapping):
        lone = not isinstance(gradient, Sequence) and np.ndim(gradient) < 2
        pieces = [gradient] if lone else list(gradient)
        if len(pieces) not in (len(family.parameters), len(names)):
            raise ValueError(
                f"{family._name}.gradient must give one array for each of {', '.join(names)}, in that "
                f"order, but gave {len(pieces)}, of shape {np.shape(pieces[0]) if pieces else ()}."
            )
        gradient = dict(zip(names, pieces, strict=False))
    found = {
        name: np.asarray(value, float) for name, value in gradient.items() if value is not None
    }
    for name, value in found.items():
        length = family.constants.get(name)
        shapes = [(size,), ()] if length is None else [(length,), (size, length)]
        if name not in names or value.shape not in shapes:
            raise ValueError(
                f"{family._name}.gradient gave shape {value.shape} for {name!r}. "
                f"It must give shape {shapes[0]}, for each of {', '.join(names)}."
            )
    return found


def arguments_used(family: BaseFamily, name: str, offered: Sequence[str]) -> list[str]:
    """Return those of the offered arguments that a method takes."""
    named, open_ended = _arguments_of(getattr(family, name))
    return [key for key in offered if open_ended or any(p.name == key for p in named)]

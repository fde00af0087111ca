"""How a family's methods ask for their arguments: by name, from all that is known of some rows."""

import inspect
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from gsmfit.families.base import BaseFamily, hooks
from gsmfit.families.hooks.dependence import GROUPS
from gsmfit.families.observations import Observations, Values


@lru_cache(maxsize=512)
def _signature(function: Callable[..., object]) -> tuple[tuple[inspect.Parameter, ...], bool]:
    parameters = inspect.signature(function).parameters.values()
    named = tuple(p for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL))
    return named, any(p.kind == p.VAR_KEYWORD for p in parameters)


def _arguments_of(method: Callable[..., object]) -> tuple[tuple[inspect.Parameter, ...], bool]:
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
            f"{purpose} need the family's `{name}` method, which {hooks(family).name} does not "
            f"have. Define {name}(self, {first}{', '.join(family.parameters)})."
        )


def call(
    family: BaseFamily,
    name: str,
    data: Observations,
    values: Values,
    rng: np.random.Generator | None = None,
) -> Any:
    """Call a method. An argument that names nothing known gets `rng` if there is one, else `y`."""
    method = getattr(family, name)
    named, open_ended = _arguments_of(method)
    known = {**data.columns, **values}
    positional: list[object] = []
    keywords: dict[str, object] = dict(known) if open_ended else {}
    for i, parameter in enumerate(named):
        key = parameter.name
        if key in known and parameter.kind != parameter.POSITIONAL_ONLY:
            keywords[key] = known[key]
        elif key == "weights":
            keywords[key] = data.weights_or_ones
        elif key == GROUPS and (groups := hooks(family).groups(data)) is not None:
            keywords[key] = groups
        elif key == "_cache":
            keywords[key] = data.cache
        elif i == 0 and (key == "y" or name not in ("mean", "variance")):
            positional.append(data.y if rng is None or key == "y" else rng)
        elif key == "rng" and rng is not None:
            keywords[key] = rng
        elif parameter.default is parameter.empty:
            raise TypeError(
                f"{hooks(family).name}.{name} takes {key!r}, which is none of its parameters, "
                f"constants or columns ({', '.join(known)}). Rename it, or declare it on the class."
            )
    return method(*positional, **keywords)


def arguments_used(family: BaseFamily, name: str, offered: Sequence[str]) -> list[str]:
    """Return those of the offered arguments that a method takes."""
    named, open_ended = _arguments_of(getattr(family, name))
    return [key for key in offered if open_ended or any(p.name == key for p in named)]

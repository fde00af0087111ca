"""How a family's methods ask for their arguments: by name, from all that is known of some rows."""

import inspect
from collections.abc import Callable, Sequence
from functools import lru_cache
from types import MethodType
from typing import Any, NamedTuple

import numpy as np

from gsmfit.families.base import BaseFamily, hooks
from gsmfit.families.hooks.dependence import GROUPS
from gsmfit.families.observations import Observations, Values


@lru_cache(maxsize=512)
def _signature(function: Callable[..., object]) -> tuple[tuple[inspect.Parameter, ...], bool]:
    parameters = inspect.signature(function).parameters.values()
    named = tuple(p for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL))
    return named, any(p.kind == p.VAR_KEYWORD for p in parameters)


@lru_cache(maxsize=512)
def _names(function: Callable[..., object], is_bound: bool) -> frozenset[str]:
    return frozenset(p.name for p in _signature(function)[0][is_bound:])


def _arguments_of(method: Callable[..., object]) -> tuple[tuple[inspect.Parameter, ...], bool]:
    named, open_ended = _signature(getattr(method, "__func__", method))
    return named[inspect.ismethod(method) :], open_ended


def takes(family: BaseFamily, name: str, argument: str) -> bool:
    method = getattr(family, name)
    return argument in _names(getattr(method, "__func__", method), type(method) is MethodType)


def has(family: BaseFamily, name: str) -> bool:
    return callable(getattr(family, name, None))


def require(family: BaseFamily, name: str, purpose: str) -> None:
    """Name the optional method that a feature lacks."""
    if not has(family, name) and hooks(family).time_to_event and hooks(family).is_built_in:
        raise NotImplementedError(
            f"{purpose} need a whole distribution, which {hooks(family).name} does not give beyond "
            "the follow-up. Use survival(), or a family such as Censored(Weibull())."
        )
    if not has(family, name):
        first = {"cdf": "y, ", "sample": "rng, "}.get(name, "")
        raise NotImplementedError(
            f"{purpose} need the family's `{name}` method, which {hooks(family).name} does not "
            f"have. Define {name}(self, {first}{', '.join(family.parameters)})."
        )


class _Binding(NamedTuple):
    """The arguments of one method: those that are known by name, and all the others."""

    known: tuple[str, ...]
    others: tuple[tuple[int, str, bool], ...]  # the place, the name, and whether it has a default


@lru_cache(maxsize=1024)
def _binding(function: Callable[..., object], is_bound: bool, offered: tuple[str, ...]) -> _Binding:
    named, open_ended = _signature(function)
    named = named[is_bound:]
    known = tuple(p.name for p in named if p.name in offered and p.kind != p.POSITIONAL_ONLY)
    others = ((i, p.name, p.default is not p.empty) for i, p in enumerate(named))
    return _Binding(
        offered if open_ended else known, tuple(own for own in others if own[1] not in known)
    )


def call(
    family: BaseFamily,
    name: str,
    data: Observations,
    values: Values,
    rng: np.random.Generator | None = None,
) -> Any:
    """Call a method. An argument that names nothing known gets `rng` if there is one, else `y`."""
    method, known = getattr(family, name), {**data.columns, **values}
    function = getattr(method, "__func__", method)
    binding = _binding(function, type(method) is MethodType, tuple(known))
    positional: list[object] = []
    keywords: dict[str, object] = {key: known[key] for key in binding.known}
    for i, key, has_default in binding.others:
        if key == "weights":
            keywords[key] = data.weights_or_ones
        elif key == GROUPS and (groups := hooks(family).groups(data)) is not None:
            keywords[key] = groups
        elif key == "_cache":
            keywords[key] = data.cache
        elif i == 0 and (key == "y" or name not in ("mean", "variance")):
            positional.append(data.y if rng is None or key == "y" else rng)
        elif key == "rng" and rng is not None:
            keywords[key] = rng
        elif not has_default:
            raise TypeError(
                f"{hooks(family).name}.{name} takes {key!r}, which is none of its parameters, "
                f"constants or columns ({', '.join(known)}). Rename it, or declare it on the class."
            )
    return method(*positional, **keywords)


def arguments_used(family: BaseFamily, name: str, offered: Sequence[str]) -> list[str]:
    """Return those of the offered arguments that a method takes."""
    named, open_ended = _arguments_of(getattr(family, name))
    return [key for key in offered if open_ended or any(p.name == key for p in named)]

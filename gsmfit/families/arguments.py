"""What a family was made from, and the same family with other arguments."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from typing import Any

from gsmfit.base.errors import suggestion
from gsmfit.families.base import BaseFamily, hooks


def arguments_of(family: BaseFamily) -> dict[str, Any]:
    """Return those of its constructor. A built-in family keeps each under its own name."""
    found: dict[str, Any] = {}
    for name, argument in inspect.signature(type(family)).parameters.items():
        if argument.kind == argument.VAR_KEYWORD:
            found |= hooks(family).keywords
        else:
            first = next(iter(family.parameters.values()), None)
            found[name] = first if name == "link" else getattr(family, name)
    return found


def _own_settings(family: BaseFamily) -> dict[str, Any]:
    """Return its arguments, and None for each parameter that it could fix but estimates."""
    try:
        given = arguments_of(family)
    except AttributeError:  # of a user's family that keeps them under other names
        return {}
    kinds = (own.kind for own in inspect.signature(type(family)).parameters.values())
    inner = [own for own in given.values() if isinstance(own, BaseFamily)]
    if inspect.Parameter.VAR_KEYWORD not in kinds or len(inner) > 1:
        return given
    return (
        dict.fromkeys(k for k in family.parameters if not inner or k not in inner[0].parameters)
        | given
    )


def settings_of(family: BaseFamily) -> dict[str, Any]:
    """Return all that can be set. That of a family within it has a name like `family__theta`."""
    found = _own_settings(family)
    inner = {name: own for name, own in found.items() if isinstance(own, BaseFamily)}
    return found | {
        f"{name}__{k}": v for name in inner for k, v in settings_of(inner[name]).items()
    }


def with_settings(family: BaseFamily, changes: Mapping[str, Any]) -> BaseFamily:
    """Return a new family, and leave this one as it is."""
    known = settings_of(family)
    for name in changes.keys() - known:
        raise ValueError(f"{hooks(family).name} has no setting {name!r}. {suggestion(name, known)}")
    given = arguments_of(family) | {k: v for k, v in changes.items() if "__" not in k}
    for name in {key.partition("__")[0] for key in changes if "__" in key}:
        given[name] = with_settings(given[name], nested(changes, name))
    return type(family)(**given)


def nested(settings: Mapping[str, Any], name: str) -> dict[str, Any]:
    """Return those whose names begin with `name__`, without that."""
    prefix = f"{name}__"
    return {k.removeprefix(prefix): v for k, v in settings.items() if k.startswith(prefix)}

"""A family as plain data. The user's own is only described, and must be passed in again."""

import numbers
from collections.abc import Mapping, Sequence

import numpy as np

from gsmfit.families.arguments import arguments_of
from gsmfit.families.base import BUILT_IN_FAMILIES, BaseFamily, hooks
from gsmfit.families.links import StandardLink, get_link
from gsmfit.families.observations import Response
from gsmfit.storage.archive import Tree
from gsmfit.storage.records import ANYTHING, NUMBER, TEXT, Keyed, Many, Record, Saved, expect

DESCRIPTION = Record(dict, name=TEXT, shown=TEXT, outline=Keyed(Many(NUMBER, 1)), recipe=ANYTHING)


class _NotOurs(Exception):
    """A family, or a part of one, holds the user's code."""


def _scipy_distribution(name: object) -> object:
    from scipy import stats

    return vars(stats).get(str(name))


def _recipe(value: object) -> Tree:
    """Return a built-in family, or one of its arguments, as a tree."""
    if isinstance(value, BaseFamily) and type(value) in BUILT_IN_FAMILIES.values():
        [name] = (name for name, kind in BUILT_IN_FAMILIES.items() if kind is type(value))
        return {"family": name, "arguments": _recipe(arguments_of(value))}
    if isinstance(value, Mapping):
        return {"named": [(name, _recipe(own)) for name, own in value.items()]}
    if isinstance(value, StandardLink):
        return value.name
    if value is None or isinstance(value, str | numbers.Real | tuple):
        return value
    name = getattr(value, "name", getattr(value, "__name__", ""))
    known = _scipy_distribution(name)  # of which the value may be a copy
    if known is value or (type(known) is type(value) and not isinstance(value, type)):
        return {"scipy": name}
    raise _NotOurs


def build(tree: Tree) -> Saved:
    if not isinstance(tree, dict):
        return tree
    if "named" in tree:
        return {name: build(own) for name, own in tree["named"]}
    if "scipy" in tree:
        return _scipy_distribution(tree["scipy"])
    return BUILT_IN_FAMILIES[tree["family"]](**build(tree["arguments"]))


def _outline(family: BaseFamily) -> Mapping[str, Sequence[float]]:
    """Return what can be known of any family without running its likelihood."""
    probes = np.array([0.3, 1.1])
    links = {
        name: get_link(link).inverse(probes).tolist() for name, link in family.parameters.items()
    }
    sizes = {name: [size] for name, size in family.constants.items()}
    if group := hooks(family).group:
        sizes[f"groups of {group}"] = [1]
    return links | sizes | {f"fixed {name}": [value] for name, value in family.fixed.items()}


def _settings(value: object) -> list[str]:
    """Return the plain arguments of the built-in families around one of the user's."""
    if isinstance(value, BaseFamily) and type(value) in BUILT_IN_FAMILIES.values():
        return [own for argument in arguments_of(value).values() for own in _settings(argument)]
    return [repr(value)] if value is None or type(value) in (str, bool, int, float, tuple) else []


def describe(family: BaseFamily) -> Tree:
    try:
        recipe = _recipe(family)
    except _NotOurs:
        recipe = None
    return {
        "name": hooks(family).name,
        "shown": repr(family),
        "outline": list(_outline(family).items()),
        "recipe": recipe,
        "settings": None if recipe else _settings(family),
    }


class WrongArgument(ValueError):
    """`load` lacks the user's family or functions, or was given others."""


def restore(saved: Tree, given: object, response: Response) -> BaseFamily:
    """Return the saved family, or the one that the user passed if it matches."""
    if given is None and saved["recipe"] is None:
        raise WrongArgument(
            f"The model uses {saved['shown']}, which holds code of your own. "
            "Pass it as load(path, family=...)."
        )
    family = (
        build(saved["recipe"]) if given is None else given() if isinstance(given, type) else given
    )
    if isinstance(family, BaseFamily) and hooks(family).name == saved["name"]:
        family = hooks(family).bind(response)
        outline, wanted = _outline(family), dict(saved["outline"])
        is_set_alike = list(saved.get("settings") or _settings(family)) == _settings(family)
        if (
            is_set_alike
            and list(outline) == list(wanted)
            and all(len(outline[k]) == len(wanted[k]) for k in wanted)
            and all(np.allclose(outline[k], wanted[k]) for k in wanted)
        ):
            return (
                family if saved["recipe"] is None else hooks(build(saved["recipe"])).bind(response)
            )
    expect(given is not None, "of the family that it describes")
    raise WrongArgument(
        f"The model was fitted with {saved['shown']}, and {family!r} differs from it in its class, "
        "arguments, links or fixed values. Pass the same family."
    )

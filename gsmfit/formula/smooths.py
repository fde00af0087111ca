"""The arguments of `s`, `te` and `ti`, checked and brought to one form."""

from typing import Any

import numpy as np

from gsmfit.base.errors import suggestion
from gsmfit.base.labels import as_level, level_text
from gsmfit.formula.expressions import constant
from gsmfit.formula.specs import SmoothSpec
from gsmfit.formula.syntax import Node

MOST_K = 2_000
MOST_COVARIATES = 6

_COMMON = ("k", "bs", "m", "by", "id", "fx", "sp")
_ARGUMENTS = {
    "s": (*_COMMON, "xt"),
    "te": (*_COMMON, "d", "np"),
    "ti": (*_COMMON, "d", "np"),
    "penalized": ("sp", "id"),
}


def _listed(node: Node) -> list[Any]:
    if node.is_call("list"):
        return [constant(child) for child in (*node.children, *dict(node.keywords).values())]
    value = constant(node)
    return value if isinstance(value, list) else [value]


def _is_number(value: object) -> bool:
    return isinstance(value, float | np.floating | np.ndarray) and np.ndim(value) == 0


def _whole(node: Node, value: float, name: str, low: int, high: int) -> int:
    if not (_is_number(value) and low <= value <= high and value == int(value)):
        raise node.place.error(f"{name} must be a whole number from {low} to {high:,}.")
    return int(value)


class _Arguments:
    def __init__(self, call: Node) -> None:
        self.call = call
        self.given = {
            key: node
            for key, node in call.keywords
            if not (node.kind == "constant" and node.value is None)
        }
        for key, node in self.given.items():
            if key not in _ARGUMENTS[call.value]:
                advice = suggestion(key, _ARGUMENTS[call.value])
                if key == "knots":
                    advice = "Pass them as gsm(..., knots={name: values})."
                raise node.place.error(f"{call.value}() has no argument {key!r}. {advice}")
        self.dimensions = self._dimensions()

    def _dimensions(self) -> tuple[int, ...]:
        count = len(self.call.children)
        if "d" not in self.given:
            return (count,) if self.call.value == "s" else (1,) * count
        node = self.given["d"]
        dimensions = tuple(_whole(node, value, "d", 1, count) for value in _listed(node))
        if sum(dimensions) != count:
            raise node.place.error(f"d must add up to the number of covariates, {count}.")
        return dimensions

    def per_margin(self, name: str, default: Any) -> list[Any]:
        values = _listed(self.given[name]) if name in self.given else [default]
        count = len(self.dimensions)
        if len(values) not in (1, count):
            wanted = (
                "one value" if count == 1 else f"one value, or one for each of the {count} margins"
            )
            raise self.given[name].place.error(f"{name} takes {wanted}.")
        return values * (count // len(values))

    def k(self) -> tuple[int | None, ...]:
        return tuple(
            None
            if value is None or (_is_number(value) and value == -1)
            else _whole(self.given["k"], value, "k", 3, MOST_K)
            for value in self.per_margin("k", None)
        )

    def bs(self) -> tuple[str, ...]:
        names = self.per_margin("bs", None)
        if not all(name is None or isinstance(name, str) for name in names):
            raise self.given["bs"].place.error('bs names a basis in quotes, such as "cr".')
        defaults = ["ps" if dimension == 1 else "tp" for dimension in self.dimensions]
        return tuple(d if name is None else name for name, d in zip(names, defaults, strict=True))

    def m(self) -> tuple[tuple[int, ...] | None, ...]:
        if "m" not in self.given:
            return (None,) * len(self.dimensions)
        node = self.given["m"]
        margins = [_listed(node)] if self.call.value == "s" else self.per_margin("m", None)
        margins = [own if isinstance(own, list) else [own] for own in margins]
        if not all(len(own) in (1, 2) for own in margins):
            raise node.place.error("m is an order, or c(order of the basis, order of the penalty).")
        return tuple(
            tuple(_whole(node, value, "m", 0, 50 if "ad" in self.bs() else 6) for value in own)
            for own in margins
        )

    def fx(self) -> tuple[bool, ...]:
        values = self.per_margin("fx", False)
        if not all(isinstance(value, bool) for value in values):
            raise self.given["fx"].place.error("fx is TRUE or FALSE.")
        return tuple(values)

    def sp(self) -> tuple[float, ...] | None:
        if "sp" not in self.given:
            return None
        values = _listed(self.given["sp"])
        if not all(_is_number(value) and not np.isinf(value) for value in values):
            raise self.given["sp"].place.error("sp takes finite numbers; -1 leaves one free.")
        return tuple(float(value) if value >= 0 else np.nan for value in values)

    def id(self) -> str | None:
        return level_text(as_level(constant(self.given["id"]))) if "id" in self.given else None

    def objects(self) -> tuple[tuple[str, str], ...]:
        """Return what the `xt` of a Markov random field names."""
        if "mrf" not in self.bs():
            return ()
        node = self.given.get("xt", self.call)
        named = [(key, own.value) for key, own in node.keywords if own.kind == "name"]
        if not node.is_call("list") or len(named) != 1 or named[0][0] not in ("nb", "penalty"):
            raise node.place.error(
                'bs="mrf" takes xt=list(nb=nb) or xt=list(penalty=P), with the value in objects=.'
            )
        return tuple(named)

    def curve_basis(self) -> str:
        if "xt" not in self.given or "mrf" in self.bs():
            return "ps"
        values = _listed(self.given["xt"])
        if self.bs() != ("fs",) or len(values) != 1:
            raise self.given["xt"].place.error(
                'xt only names the basis of a random smooth, as in xt="cc", or the map of bs="mrf".'
            )
        return str(values[0])


def smooth_spec(call: Node) -> SmoothSpec:
    """Read a call of `s`, `te` or `ti`."""
    variables = tuple(child.source for child in call.children)
    if not 1 <= len(variables) <= MOST_COVARIATES:
        raise call.place.error(f"{call.value}() takes from 1 to {MOST_COVARIATES} covariates.")
    for i, child in enumerate(call.children):
        if child.kind == "constant":
            raise child.place.error("Name the argument, as in k=10, and leave a column unquoted.")
        if child.source in variables[:i]:
            raise child.place.error("A covariate appears twice in this term. Remove one.")
    arguments = _Arguments(call)
    if "np" in arguments.given and constant(arguments.given["np"]) is not False:
        raise arguments.given["np"].place.error("Tensor products are always as with np=FALSE.")
    by = arguments.given.get("by")
    if by is not None and by.kind == "constant":
        raise by.place.error("by takes a column, without quotes.")
    spec = SmoothSpec(
        call.value,
        variables,
        call.place,
        arguments.k(),
        arguments.bs(),
        arguments.m(),
        arguments.dimensions,
        by.source if by else None,
        arguments.id(),
        arguments.fx(),
        arguments.sp(),
        arguments.curve_basis(),
        objects=arguments.objects(),
    )
    if call.value != "s" and {"re", "fs"} & set(spec.bs):
        raise call.place.error('Random terms are written with s(), as in s(x, g, bs="fs").')
    if (lone := {"mrf", "ad"} & set(spec.bs)) and (call.value != "s" or len(variables) > 1):
        raise call.place.error(f'This basis takes one covariate, as in s(x, bs="{lone.pop()}").')
    return spec


def penalized_spec(call: Node) -> tuple[list[SmoothSpec], list[Node]]:
    """Read `penalized(X, S1, S2, sp=...)`, and return it with what reads the data."""
    names = [child.value for child in call.children[1:] if child.kind == "name"]
    if not names or len(names) != len(call.children) - 1:
        raise call.place.error(
            "Write penalized(X, S1, S2), with the columns first, and then the names of square "
            "matrices in objects=."
        )
    arguments, objects = _Arguments(call), tuple(("penalty", name) for name in names)
    columns = call.children[0]
    spec = SmoothSpec(
        "penalized",
        (columns.source,),
        call.place,
        bs=("",),
        id=arguments.id(),
        sp=arguments.sp(),
        objects=objects,
    )
    return [spec], [columns]

"""The arguments of `s` and of the tensor products, checked and brought to one form."""

from typing import Any

import numpy as np

from gsmfit.base.errors import suggestion
from gsmfit.base.labels import as_level, level_text
from gsmfit.formula.expressions import constant
from gsmfit.formula.specs import SmoothSpec
from gsmfit.formula.syntax import Node

MOST_K = 2_000
MOST_COVARIATES = 6

_COMMON = ("k", "bs", "m", "by", "id", "fx", "sp", "xt", "pc")
_ARGUMENTS = {
    "s": (*_COMMON, "shape"),
    "te": (*_COMMON, "d", "np"),
    "ti": (*_COMMON, "d", "np", "mc"),
    "t2": (*_COMMON, "d", "full"),
    "penalized": ("sp", "id"),
}
_MAPS = ["nb"], ["polys"], ["penalty"], ["nb", "polys"], ["penalty", "polys"]


_SLOPES, _BENDS = ("increasing", "decreasing"), ("convex", "concave")
_SCAM = {
    "mpi": ("increasing",), "mpd": ("decreasing",), "cx": ("convex",), "cv": ("concave",),
    "micx": ("increasing", "convex"), "micv": ("increasing", "concave"),
    "mdcx": ("decreasing", "convex"), "mdcv": ("decreasing", "concave"),
}  # fmt: skip
_ANY_NUMBERS = ("gp", "ds", "sos")  # the bases whose m holds more than orders, and which check it
_NOT_OFFERED = {
    **dict.fromkeys(
        ["so", "sf", "sw"],
        'a soap film, which is not offered. The nearest are s(x, z, bs="ds", m=c(1, 0.5)), which '
        'knows no boundary, and bs="mrf" on cells whose neighbours respect it.',
    ),
    **dict.fromkeys(
        [
            "tedmi",
            "tedmd",
            "tesmi1",
            "tesmi2",
            "tesmd1",
            "tesmd2",
            "temicx",
            "temicv",
            "tedecx",
            "tedecv",
            "tecxcx",
            "tecvcv",
            "tecxcv",
            "tescx",
            "tescv",
        ],
        "a surface with a shape, which is not offered. Use te(x, z), or s(x, by=z, shape=...).",
    ),
    "po": "a positive smooth, which is not offered. Use a log link.",
    "miso": 'not offered. Use shape="increasing", which leaves the level to the intercept.',
    "mifo": 'not offered. Use shape="increasing", which leaves the level to the intercept.',
}
_MOST_ORDERS = {"gp": 3, "bs": 5}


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
    def __init__(self, call: Node, as_mgcv: bool = False) -> None:
        self.call, self.as_mgcv = call, as_mgcv
        self.given = {
            key: node
            for key, node in call.keywords
            if not (node.kind == "constant" and node.value is None)
        }
        for key, node in self.given.items():
            if key not in _ARGUMENTS[call.value]:
                advice = suggestion(key, _ARGUMENTS[call.value])
                if key == "knots":
                    advice = "Pass them as knots={name: values}."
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
            if value is None or (_is_number(value) and (value == -1 or np.isnan(value)))
            else _whole(self.given["k"], value, "k", 3, MOST_K)
            for value in self.per_margin("k", None)
        )

    def _names(self) -> list[str | None]:
        names = self.per_margin("bs", None)
        if not all(name is None or isinstance(name, str) for name in names):
            raise self.given["bs"].place.error('bs names a basis in quotes, such as "cr".')
        return names

    def bs(self) -> tuple[str, ...]:
        if self.shape():
            return ("qp" if self._names() == ["qp"] else "ps",)
        plain = "ps"
        if self.call.value != "s":
            plain = "cr" if self.as_mgcv else plain
        elif self.as_mgcv or ("m" in self.given and _listed(self.given["m"])[1:] == [0]):
            plain = "tp"  # m=c(2, 0) is how mgcv's default is rid of its straight line
        pairs = zip(self._names(), self.dimensions, strict=True)
        # As in mgcv, a basis of one covariate gives way in a margin of several.
        return tuple(
            "tp"
            if d > 1 and (name is None or (name in ("cr", "cs", "ps", "cp") and "d" in self.given))
            else name or plain
            for name, d in pairs
        )

    def shape(self) -> tuple[str, ...]:
        name = self._names()[0]
        if "shape" not in self.given and name not in _SCAM:
            return ()
        node = self.given.get("shape") or self.given["bs"]
        if len(self.call.children) > 1 or self.call.value != "s":
            raise node.place.error("A shape belongs to a smooth s(x) of one covariate.")
        if "shape" not in self.given:
            return _SCAM[str(name)]
        if name not in (None, "ps", "qp"):
            raise self.given["bs"].place.error("A smooth with a shape is a P-spline. Remove bs.")
        words = _listed(node)
        counts = [sum(word in pair for word in words) for pair in (_SLOPES, _BENDS)]
        if max(counts) != 1 or sum(counts) != len(words):
            raise node.place.error(
                'shape is "increasing" or "decreasing", or "convex" or "concave", or one of each '
                "pair in c(...)."
            )
        return tuple(words)

    def flags(self, name: str, default: bool) -> tuple[bool, ...]:
        values = self.per_margin(name, default)
        if not all(value in (True, False) for value in values):
            raise self.given[name].place.error(f"{name} is TRUE or FALSE.")
        return tuple(map(bool, values))

    def point(self) -> tuple[float, ...] | None:
        if "pc" not in self.given:
            return None
        node, names = self.given["pc"], [child.source for child in self.call.children]
        values, named = _listed(node), dict(node.keywords)
        if set(named) == set(names):
            values = [constant(named[name]) for name in names]
        if len(values) != len(names) or not all(_is_number(x) and np.isfinite(x) for x in values):
            raise node.place.error("pc takes one number for each covariate.")
        return tuple(map(float, values))

    def m(self) -> tuple[tuple[float, ...] | None, ...]:
        if "m" not in self.given:
            return (None,) * len(self.dimensions)
        margins = (
            [_listed(self.given["m"])] if self.call.value == "s" else self.per_margin("m", None)
        )
        names = [self.curve_basis() if own in ("fs", "sz") else own for own in self.bs()]
        return tuple(map(self._orders, margins, names))

    def _orders(self, given: Any, basis: str) -> tuple[float, ...] | None:
        node, values = self.given["m"], given if isinstance(given, list) else [given]
        while values and _is_number(values[-1]) and np.isnan(values[-1]):  # NA asks for the default
            values = values[:-1]
        if len(values) > _MOST_ORDERS.get(basis, 2):
            raise node.place.error("m is an order, or c(order of the basis, order of the penalty).")
        if basis in _ANY_NUMBERS and all(map(_is_number, values)):
            return tuple(map(float, values)) or None
        return (
            tuple(_whole(node, own, "m", 0, 50 if basis == "ad" else 6) for own in values) or None
        )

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
        named.sort(key=lambda pair: pair[0] == "polys")  # which then only draws the map
        roles = [role for role, _ in named]
        is_whole = node.is_call("list") and len(named) == len(node.keywords)
        if not is_whole or roles not in _MAPS:
            raise node.place.error(
                'bs="mrf" takes xt=list(nb=nb), xt=list(polys=shapes) or xt=list(penalty=P), with '
                "the value in objects=."
            )
        return tuple(named)

    def _extras(self) -> dict[str, Any]:
        """Return what `xt` holds. A seed is not needed, since no knots are chosen by chance."""
        if "xt" not in self.given or "mrf" in self._names():
            return {}
        node = self.given["xt"]
        found = {key: constant(own) for key, own in node.keywords} or {"bs": _listed(node)[0]}
        known = {"max.knots", "seed", *["bs"] * (self._names()[0] in ("fs", "sz"))}
        if not set(found) <= known or len(node.children) > 1:
            raise node.place.error(
                'xt names the basis of bs="fs" or "sz", as in xt="cc"; or the map of bs="mrf"; or '
                "is list(max.knots=...)."
            )
        return found

    def curve_basis(self) -> str:
        return str(self._extras().get("bs", "tp" if self.as_mgcv else "ps"))

    def most_knots(self) -> int | None:
        count = self._extras().get("max.knots")
        return None if count is None else _whole(self.given["xt"], count, "max.knots", 3, 10_000)


def smooth_spec(call: Node, as_mgcv: bool) -> SmoothSpec:
    """Read a call of `s` or of a tensor product."""
    variables = tuple(child.source for child in call.children)
    if not 1 <= len(variables) <= MOST_COVARIATES:
        raise call.place.error(f"{call.value}() takes from 1 to {MOST_COVARIATES} covariates.")
    for i, child in enumerate(call.children):
        if child.kind == "constant":
            raise child.place.error("Name the argument, as in k=10, and leave a column unquoted.")
        if child.source in variables[:i]:
            raise child.place.error("A covariate appears twice in this term. Remove one.")
    arguments = _Arguments(call, as_mgcv)
    for name in arguments.bs():
        if name in _NOT_OFFERED:
            raise arguments.given["bs"].place.error(f'bs="{name}" is {_NOT_OFFERED[name]}')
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
        arguments.flags("fx", False),
        arguments.sp(),
        arguments.curve_basis(),
        objects=arguments.objects(),
        most_knots=arguments.most_knots(),
        point=arguments.point(),
        by_values=arguments.flags("np", as_mgcv and call.value in ("te", "ti"))[0],
        centred_margins=arguments.flags("mc", True),
        full=arguments.flags("full", False)[0],
        shape=arguments.shape(),
        as_mgcv=as_mgcv,
        may_grow=call.value == "s"
        and len(variables) == 1
        and not as_mgcv
        and set(arguments.given) <= {"by", "shape"},
    )
    if call.value != "s" and {"sz", "fs"} & set(spec.bs):
        raise call.place.error(
            'A curve for each level is written with s(), as in s(x, g, bs="fs").'
        )
    if spec.point and (call.value == "ti" or {"re", "fs", "sz", "mrf"} & set(spec.bs)):
        raise arguments.given["pc"].place.error(
            "This term is not centred as a whole, so it takes no pc."
        )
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

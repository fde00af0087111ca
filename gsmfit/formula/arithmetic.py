"""The functions and operators on numbers, and the names that stand for values."""

import operator
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from gsmfit.base.arrays import Floats

Function: TypeAlias = Callable[..., Any]  # of columns and plain values
Functions: TypeAlias = Mapping[str, Function]


class NotNumeric(Exception):
    """Arithmetic met a column of labels, which is carried as the only argument."""


def number(value: object) -> Floats:
    if isinstance(value, str) or value is None:
        raise TypeError(f"{value!r} is not a number")
    if hasattr(value, "levels"):
        raise NotNumeric(value)
    return np.asarray(value, float)


def _numeric(function: Function, count: int = 1) -> Function:
    def checked(*arguments: object) -> Floats:
        if len(arguments) != count:
            raise TypeError(f"it takes {count} argument{'s' * (count > 1)}")
        return function(*map(number, arguments))

    return checked


def _sequence(first: float, last: float) -> list[float]:
    if abs(last - first) > 10_000:
        raise ValueError("the sequence is too long")
    return list(np.arange(first, last + 0.5) if last >= first else np.arange(first, last - 0.5, -1))


_UNARY: Functions = {
    **{name: getattr(np, name) for name in (
        "exp", "expm1", "log1p", "log2", "log10", "sqrt", "abs", "sign", "floor", "ceil", "trunc",
        "sin", "cos", "tan", "sinh", "cosh", "tanh", "arcsin", "arccos", "arctan", "arcsinh",
    )},
    "ceiling": np.ceil, "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan,
    "asinh": np.arcsinh, "atanh": np.arctanh, "plogis": special.expit, "qlogis": special.logit,
    "logit": special.logit, "pnorm": special.ndtr, "qnorm": special.ndtri,
    "as.numeric": np.positive, "as.integer": np.trunc,
}  # fmt: skip

ARITHMETIC: dict[str, Function] = {
    **{name: _numeric(function) for name, function in _UNARY.items()},
    **dict.fromkeys(["pmin", "minimum"], _numeric(np.minimum, 2)),
    **dict.fromkeys(["pmax", "maximum"], _numeric(np.maximum, 2)),
    **dict.fromkeys(["ifelse", "where"], _numeric(np.where, 3)),
    "atan2": _numeric(np.arctan2, 2),
}
ARITHMETIC["log"] = lambda x, base=np.e: np.log(number(x)) / np.log(number(base))
ARITHMETIC["round"] = lambda x, digits=0: np.round(number(x), int(digits))
ARITHMETIC["I"] = lambda x: x
ARITHMETIC["c"] = lambda *values: list(values)

_BINARY: Functions = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv,
    "^": operator.pow, "%%": operator.mod, "%/%": operator.floordiv, "<": operator.lt,
    ">": operator.gt, "<=": operator.le, ">=": operator.ge, "&": np.logical_and,
    "|": np.logical_or, "||": np.logical_or, "==": operator.eq, "!=": operator.ne, "%in%": np.isin,
}  # fmt: skip

OPERATORS = {symbol: _numeric(own, 2) for symbol, own in _BINARY.items()} | {":": _sequence}

PREFIXES: Functions = {
    "-": _numeric(np.negative),
    "+": _numeric(np.positive),
    "!": _numeric(np.logical_not),
}

CONTRASTS = {
    "contr.treatment": "treatment", "Treatment": "treatment", "treatment": "treatment",
    "contr.sum": "sum", "Sum": "sum", "sum": "sum",
    "contr.helmert": "helmert", "Helmert": "helmert", "helmert": "helmert",
    "contr.poly": "poly", "Poly": "poly", "poly": "poly",
}  # fmt: skip

# A column of the same name takes their place.
NAMED_VALUES: dict[str, object] = {
    "pi": np.pi, "np.pi": np.pi, "Inf": np.inf, "np.inf": np.inf, "T": True, "F": False,
    "NA": np.nan, **CONTRASTS,
}  # fmt: skip

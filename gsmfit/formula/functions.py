"""The allow-list: every function and operator that an expression may use."""

from __future__ import annotations

import operator
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import special

from gsmfit.base.arrays import Floats
from gsmfit.formula.columns import Factor, as_level, level_text, sort_levels


class NotNumeric(Exception):
    """Arithmetic met a factor, which is carried as the only argument."""


def number(value: Any) -> Any:
    if isinstance(value, Factor):
        raise NotNumeric(value)
    if isinstance(value, str) or value is None:
        raise TypeError(f"{value!r} is not a number")
    return np.asarray(value, float)


def _numeric(function: Callable[..., Any], count: int = 1) -> Callable[..., Any]:
    def checked(*arguments: Any) -> Any:
        if len(arguments) != count:
            raise TypeError(f"it takes {count} argument{'s' * (count > 1)}")
        return function(*map(number, arguments))

    return checked


def _member(values: Any, choices: Any) -> Any:
    choices = choices if isinstance(choices, list) else [choices]
    if isinstance(values, Factor):
        return values.recode({level_text(as_level(choice)): 0 for choice in choices}) == 0
    return np.isin(number(values), [number(choice) for choice in choices])


def _equal(left: Any, right: Any) -> Any:
    if isinstance(left, Factor) and isinstance(right, Factor):
        return left.to_array() == right.to_array()
    if isinstance(right, Factor):
        left, right = right, left
    if isinstance(left, Factor) and np.ndim(right) == 0:
        return _member(left, right)
    return number(left) == number(right)


def _factor(x: Any, levels: Any = None, ordered: bool | None = None) -> Factor:
    factor = x if isinstance(x, Factor) else Factor.of(np.atleast_1d(x))
    factor = replace(
        factor, from_text=False, ordered=factor.ordered if ordered is None else ordered
    )
    if levels is None:
        return factor
    chosen = tuple(map(as_level, levels))
    codes = factor.recode({level_text(level): i for i, level in enumerate(chosen)})
    if (codes < 0).any():
        raise ValueError(f"the value {factor.to_array()[codes < 0][0]!r} is not among the levels")
    return Factor(codes, chosen, True, factor.ordered)


def _cut(x: Any, breaks: Any, right: bool = True) -> Factor:
    edges = number(breaks)
    if edges.size < 2 or (np.diff(edges) <= 0).any():
        raise ValueError("breaks must list two or more increasing cut points")
    codes = np.searchsorted(edges, number(x), "left" if right else "right") - 1
    if ((codes < 0) | (codes >= len(edges) - 1)).any():
        raise ValueError("some values lie outside the breaks")
    shape = "({:g},{:g}]" if right else "[{:g},{:g})"
    return Factor(codes, tuple(shape.format(*pair) for pair in pairwise(edges)), True)


def _ifelse(test: Any, yes: Any, no: Any) -> Any:
    if not any(isinstance(branch, str | Factor) for branch in (yes, no)):
        return np.where(number(test) != 0, number(yes), number(no))
    yes, no = (b.to_array() if isinstance(b, Factor) else np.asarray(b, object) for b in (yes, no))
    return Factor.of(np.where(number(test) != 0, yes, no))


def _interaction(*factors: Any) -> Factor:
    """Return the combinations that occur. As in R, the first factor varies fastest."""
    parts = [_sorted(_factor(factor)) for factor in reversed(factors)]
    cells, codes = np.unique(np.column_stack([p.codes for p in parts]), axis=0, return_inverse=True)
    words = [
        [level_text(p.levels[code]) for p, code in zip(parts, cell, strict=True)] for cell in cells
    ]
    return Factor(codes.ravel(), tuple(".".join(reversed(own)) for own in words), True)


def _sorted(factor: Factor) -> Factor:
    return factor if factor.declared else _factor(factor, sort_levels(factor.levels))


def _log(x: Any, base: Any = np.e) -> Any:
    return np.log(number(x)) / np.log(number(base))


def _sequence(first: Any, last: Any) -> list[float]:
    if abs(last - first) > 10_000:
        raise ValueError("the sequence is too long")
    return list(np.arange(first, last + 0.5) if last >= first else np.arange(first, last - 0.5, -1))


def _statistic(x: Any, *, state: tuple[float, ...]) -> float:
    return state[0]


def scale(x: Any, *_: Any, state: tuple[float, ...], **__: Any) -> Any:
    return (number(x) - state[0]) / state[1]


def orthogonal_polynomials(x: Floats, shifts: Any, norms: Any) -> list[Floats]:
    """Return the monic polynomials of degree 0, 1, ... by their three-term recurrence."""
    basis = [np.zeros_like(x), np.ones_like(x)]
    for degree, shift in enumerate(shifts):
        ratio = norms[degree] / norms[degree - 1] if degree else 0.0
        basis.append((x - shift) * basis[-1] - ratio * basis[-2])
    return basis[1:]


def poly(x: Any, degree: float = 1, raw: bool = False, *, state: tuple[float, ...]) -> Floats:
    count = int(degree)
    if raw:
        return number(x)[:, None] ** np.arange(1, count + 1)
    shifts, norms = state[:count], state[count:]
    basis = orthogonal_polynomials(number(x), shifts, norms)
    return np.column_stack(basis[1:]) / np.sqrt(norms[1:])


_UNARY: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in (
        "exp", "expm1", "log1p", "log2", "log10", "sqrt", "abs", "sign", "floor", "ceil", "trunc",
        "sin", "cos", "tan", "sinh", "cosh", "tanh", "arcsin", "arccos", "arctan", "arcsinh",
    )},
    "ceiling": np.ceil, "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan,
    "asinh": np.arcsinh, "atanh": np.arctanh, "plogis": special.expit, "qlogis": special.logit,
    "logit": special.logit, "pnorm": special.ndtr, "qnorm": special.ndtri,
    "as.numeric": np.positive, "as.integer": np.trunc,
}  # fmt: skip

FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: _numeric(function) for name, function in _UNARY.items()},
    **dict.fromkeys(["pmin", "minimum"], _numeric(np.minimum, 2)),
    **dict.fromkeys(["pmax", "maximum"], _numeric(np.maximum, 2)),
    **dict.fromkeys(["factor", "as.factor"], _factor),
    **dict.fromkeys(["ordered", "as.ordered"], lambda x, levels=None: _factor(x, levels, True)),
    **dict.fromkeys(["ifelse", "where"], _ifelse),
    "atan2": _numeric(np.arctan2, 2),
    "log": _log,
    "round": lambda x, digits=0: np.round(number(x), int(digits)),
    "I": lambda x: x,
    "c": lambda *values: list(values),
    "C": lambda x, contr=None: _factor(x),  # `contr` and `ref` act on the levels, not on the rows
    "relevel": lambda x, ref: _factor(x),
    "cut": _cut,
    "interaction": _interaction,
}

# These learn their `state` from the training rows, so that a row does not depend on its batch.
STATEFUL: dict[str, Callable[..., Any]] = {
    "mean": _statistic,
    "sd": _statistic,
    "min": _statistic,
    "max": _statistic,
    "scale": scale,
    "center": scale,
    "poly": poly,
}

_BINARY: dict[str, Callable[..., Any]] = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv,
    "^": operator.pow, "%%": operator.mod, "%/%": operator.floordiv, "<": operator.lt,
    ">": operator.gt, "<=": operator.le, ">=": operator.ge, "&": np.logical_and,
    "|": np.logical_or, "||": np.logical_or,
}  # fmt: skip

OPERATORS: dict[str, Callable[..., Any]] = {
    **{symbol: _numeric(function, 2) for symbol, function in _BINARY.items()},
    "==": _equal,
    "!=": lambda left, right: ~_equal(left, right),
    "%in%": _member,
    ":": _sequence,
}

PREFIXES: dict[str, Callable[..., Any]] = {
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
NAMED_VALUES: dict[str, Any] = {
    "pi": np.pi, "np.pi": np.pi, "Inf": np.inf, "np.inf": np.inf, "T": True, "F": False,
    "NA": np.nan, **CONTRASTS,
}  # fmt: skip

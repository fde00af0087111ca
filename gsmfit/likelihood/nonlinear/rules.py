"""The first and second derivatives of the operators and functions that formulas may use.

Each rule takes the result f, and then the arguments.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gsmfit.base.arrays import Floats

Partial: TypeAlias = Callable[..., Any]


class Rule(NamedTuple):
    """A slope for each argument, and the bends that are not zero. None is a slope of zero.

    A slope that is true or false chooses its argument, so the other may be NaN.
    """

    slopes: Sequence[Partial | None]
    bends: Mapping[tuple[int, int], Partial] = {}


def _unary(slope: Partial, bend: Partial) -> Rule:
    return Rule([slope], {(0, 0): bend})


def _zero_at_zero(base: Floats, derivative: Floats) -> Floats:
    """A power of a dose of zero is zero, whatever the parameters."""
    if np.all(base):
        return derivative
    return np.where((base == 0) & ~np.isfinite(derivative), 0.0, derivative)


def _normal_density(x: Floats) -> Floats:
    return np.exp(-x * x / 2) / np.sqrt(2 * np.pi)


def _logarithm(base: float) -> Rule:
    unit = np.log(base)
    return _unary(lambda f, x: 1 / (unit * x), lambda f, x: -1 / (unit * x * x))


def _one(*_: Floats) -> float:
    return 1.0


def _minus_one(*_: Floats) -> float:
    return -1.0


_POWER = Rule(
    [
        lambda f, a, b: _zero_at_zero(a, b * a ** (b - 1)),
        lambda f, a, b: _zero_at_zero(a, f * np.log(a)),
    ],
    {
        (0, 0): lambda f, a, b: _zero_at_zero(a, b * (b - 1) * a ** (b - 2)),
        (0, 1): lambda f, a, b: _zero_at_zero(a, a ** (b - 1) * (1 + b * np.log(a))),
        (1, 1): lambda f, a, b: _zero_at_zero(a, f * np.log(a) ** 2),
    },
)
_STEPS = "<", ">", "<=", ">=", "==", "!=", "&", "|", "||", "%/%"
_BY_NAMES: list[tuple[Sequence[str], Rule]] = [
    (["+"], Rule([_one, _one])),
    (["-"], Rule([_one, _minus_one])),
    (["*"], Rule([lambda f, a, b: b, lambda f, a, b: a], {(0, 1): _one})),
    (
        ["/"],
        Rule(
            [lambda f, a, b: 1 / b, lambda f, a, b: -f / b],
            {(0, 1): lambda f, a, b: -1 / (b * b), (1, 1): lambda f, a, b: 2 * f / (b * b)},
        ),
    ),
    (["^"], _POWER),
    (["%%"], Rule([_one, lambda f, a, b: -(a // b)])),
    (_STEPS, Rule([None, None])),
    (["+", "I", "as.numeric"], Rule([_one])),
    (["-"], Rule([_minus_one])),
    (["!", "sign", "floor", "ceil", "ceiling", "trunc", "round", "as.integer"], Rule([None])),
    (["abs"], Rule([lambda f, x: np.sign(x)])),
    (["pmin", "minimum"], Rule([lambda f, a, b: a <= b, lambda f, a, b: a > b])),
    (["pmax", "maximum"], Rule([lambda f, a, b: a >= b, lambda f, a, b: a < b])),
    (["ifelse", "where"], Rule([None, lambda f, c, a, b: c != 0, lambda f, c, a, b: c == 0])),
    (["exp"], _unary(lambda f, x: f, lambda f, x: f)),
    (["expm1"], _unary(lambda f, x: np.exp(x), lambda f, x: np.exp(x))),
    (["log"], _logarithm(np.e)),
    (["log2"], _logarithm(2)),
    (["log10"], _logarithm(10)),
    (["log1p"], _unary(lambda f, x: 1 / (1 + x), lambda f, x: -1 / (1 + x) ** 2)),
    (
        ["sqrt"],
        _unary(
            lambda f, x: _zero_at_zero(x, 0.5 / f), lambda f, x: _zero_at_zero(x, -0.25 / (f * x))
        ),
    ),
    (["sin"], _unary(lambda f, x: np.cos(x), lambda f, x: -f)),
    (["cos"], _unary(lambda f, x: -np.sin(x), lambda f, x: -f)),
    (["tanh"], _unary(lambda f, x: 1 - f * f, lambda f, x: -2 * f * (1 - f * f))),
    (
        ["atan", "arctan"],
        _unary(lambda f, x: 1 / (1 + x * x), lambda f, x: -2 * x / (1 + x * x) ** 2),
    ),
    (["plogis"], _unary(lambda f, x: f * (1 - f), lambda f, x: f * (1 - f) * (1 - 2 * f))),
    (
        ["qlogis", "logit"],
        _unary(lambda f, x: 1 / (x * (1 - x)), lambda f, x: (2 * x - 1) / (x * (1 - x)) ** 2),
    ),
    (
        ["qnorm"],
        _unary(lambda f, x: 1 / _normal_density(f), lambda f, x: f / _normal_density(f) ** 2),
    ),
    (["pnorm"], _unary(lambda f, x: _normal_density(x), lambda f, x: -x * _normal_density(x))),
]
# By the name and the number of arguments. Any other function is differenced.
RULES = {(name, len(rule.slopes)): rule for names, rule in _BY_NAMES for name in names}

"""A curve's value with its derivatives in the parameters, carried up its tree by the chain rule."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.formula.arithmetic import ARITHMETIC, OPERATORS, PREFIXES, Function, Functions
from gsmfit.formula.curves import Curve, covariate_source, operands
from gsmfit.formula.expressions import builtin_name, computing, constant
from gsmfit.formula.syntax import Node
from gsmfit.likelihood.nonlinear.rules import RULES

Pair: TypeAlias = tuple[int, int]
Key = TypeVar("Key")

# The step of a difference: of what a natural unit moves the argument, or at least of its size.
_OF_UNIT, _OF_SIZE = 2e-4, 1e-6


class Jet(NamedTuple):
    """A value, and those of its derivatives that are not zero, with pairs in rising order."""

    value: Any
    first: Mapping[int, Floats] = {}
    second: Mapping[Pair, Floats] = {}


class Inputs(NamedTuple):
    """The parameters as (parameter, row) with their natural `units`, and the highest `order`."""

    eta: Floats
    covariates: Mapping[str, Floats]
    units: Floats
    order: int


Step: TypeAlias = Callable[[Inputs], Jet]
Partials: TypeAlias = tuple[dict[int, Floats], dict[Pair, Floats]]


def _add(total: dict[Key, Floats], key: Key, slope: Any, derivative: Any) -> None:
    if isinstance(slope, float) and slope == 1:
        term = derivative
    elif getattr(slope, "dtype", None) == np.bool_:
        term = np.where(slope, derivative, 0.0)
    else:
        term = slope if isinstance(derivative, float) and derivative == 1 else slope * derivative
    total[key] = total[key] + term if key in total else term


def _chained(value: Floats, arguments: Sequence[Jet], partials: Partials) -> Jet:
    (slopes, bends), first, second = partials, dict[int, Floats](), dict[Pair, Floats]()
    for i, slope in slopes.items():
        for k, derivative in arguments[i].first.items():
            _add(first, k, slope, derivative)
        for pair, derivative in arguments[i].second.items():
            _add(second, pair, slope, derivative)
    for (i, j), bend in bends.items():
        for k, left in arguments[i].first.items():
            for m, right in arguments[j].first.items():
                if i != j or k <= m:
                    both = left * right * 2 if i != j and k == m else left * right
                    _add(second, (min(k, m), max(k, m)), bend, both)
    return Jet(value, first, second)


def _differenced(
    function: Function, value: Floats, arguments: Sequence[Jet], at: Inputs
) -> Partials:
    """Return a row-wise function's derivatives in its arguments, by central differences."""
    steps: dict[int, Floats] = {}
    for i, (x, first, _) in enumerate(arguments):
        if first:
            reach = sum(np.abs(derivative) * at.units[k] for k, derivative in first.items())
            steps[i] = (x + np.maximum(_OF_UNIT * reach, _OF_SIZE * np.abs(x)) + 1e-100) - x

    def moved(sign: int, *which: int) -> Floats:
        return function(
            *(x + sign * steps[i] if i in which else x for i, (x, *_) in enumerate(arguments))
        )

    ends = {i: (moved(1, i), moved(-1, i)) for i in steps}
    slopes = {i: (ahead - behind) / (2 * steps[i]) for i, (ahead, behind) in ends.items()}
    bends: dict[Pair, Floats] = {}
    for i, j in combinations_with_replacement(steps if at.order > 1 else (), 2):
        change = sum(ends[i]) - 2 * value
        if i != j:
            change = (moved(1, i, j) + moved(-1, i, j) - sum(ends[j]) - change) / 2
        bends[i, j] = change / (steps[i] * steps[j])
    return slopes, bends


def _applying(function: Function, name: str | None, inner: Sequence[Step]) -> Step:
    """`name` finds the rule of a function that has one."""
    rule = RULES.get((name or "", len(inner)))

    def step(at: Inputs) -> Jet:
        arguments = [argument(at) for argument in inner]
        values = [argument.value for argument in arguments]
        value = np.asarray(function(*values), float)
        if not at.order:
            return Jet(value)
        if rule is None:
            return _chained(value, arguments, _differenced(function, value, arguments, at))
        slopes = {
            i: slope(value, *values)
            for i, slope in enumerate(rule.slopes)
            if slope and arguments[i].first
        }
        wanted = rule.bends.items() if at.order > 1 else ()
        bends = {(i, j): bend(value, *values) for (i, j), bend in wanted if {i, j} <= slopes.keys()}
        return _chained(value, arguments, (slopes, bends))

    return step


def _positional(function: Function, node: Node, is_users: bool) -> Function:
    """Return the function of a call's operands in a row, which blames the call for any fault."""
    count, keys = len(node.children), [key for key, _ in node.keywords]

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return value.copy()  # the function may write to it
        return int(value) if isinstance(value, float) and value.is_integer() else value

    def called(*values: Any) -> Floats:
        values = tuple(map(plain, values)) if is_users else values
        with computing(node):
            found = function(*values[:count], **dict(zip(keys, values[count:], strict=True)))
            shape = max((value.shape for value in values if isinstance(value, np.ndarray)), key=len)
            if np.shape(found) != shape:
                raise ValueError("it must give one number for each row")
            return np.asarray(found, float)

    return called


@dataclass(frozen=True, eq=False)
class CurveFunction:
    """A curve that can be evaluated, with the user's `functions`."""

    curve: Curve
    functions: Functions = field(default_factory=dict)

    def __reduce__(self) -> tuple[object, ...]:
        return CurveFunction, (self.curve, self.functions)

    def part(self, node: Node) -> CurveFunction:
        """Return a part of the curve that holds a parameter, as a function of the same inputs."""
        return CurveFunction(Curve(node, self.curve.names), self.functions)

    @cached_property
    def _root(self) -> Step:
        return self._step(self.curve.tree)

    def _leaf(self, node: Node) -> Step:
        if node in self.curve.covariates:
            source = covariate_source(node)
            return lambda at: Jet(at.covariates[source])
        value = constant(node)
        known = Jet(np.float64(value) if isinstance(value, float | np.ndarray) else value)
        return lambda at: known

    def _step(self, node: Node) -> Step:
        if not self.curve.has_parameters(node):
            return self._leaf(node)
        if node.kind == "name":
            k = self.curve.names.index(node.value)
            unit: Mapping[int, Any] = {k: 1.0}
            return lambda at: Jet(at.eta[k], unit if at.order else {})
        first, *rest = inner = [self._step(child) for child in operands(node)]
        if node.kind == "prefix":
            return _applying(PREFIXES[node.value], node.value, inner)
        if node.kind == "call":
            is_users, name = node.value in self.functions, builtin_name(node)
            function = self.functions[node.value] if is_users else ARITHMETIC[name]
            has_rule = (name, len(inner)) in RULES and not (is_users or node.keywords)
            if has_rule:
                return _applying(function, name, inner)
            return _applying(_positional(function, node, is_users), None, inner)
        for symbol, right in zip(node.value or (), rest, strict=True):
            first = _applying(OPERATORS[symbol], symbol, [first, right])
        return first

    def __call__(self, at: Inputs) -> Jet:
        with np.errstate(all="ignore"):
            return self._root(at)

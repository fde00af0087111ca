"""The functions and operators that an expression may use on columns, beyond arithmetic."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise, product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gsmfit.base.arrays import Bools, Floats
from gsmfit.base.labels import as_level, level_text
from gsmfit.data.columns import Factor, sort_levels
from gsmfit.data.splines import bs, ns
from gsmfit.formula.arithmetic import ARITHMETIC, OPERATORS, Functions, number
from gsmfit.formula.gaps import IS_NA


def _flat(values: Any) -> list[Any]:
    """Return the items of `c(...)`, which may hold others, as in `c(1:3, 5)`."""
    return [x for own in values for x in _flat(own)] if isinstance(values, list) else [values]


def _member(values: object, choices: object) -> Bools:
    choices = _flat(choices)
    if isinstance(values, Factor):
        return values.recode({level_text(as_level(choice)): 0 for choice in choices}) == 0
    return np.isin(number(values), [number(choice) for choice in choices])


def _equal(left: ArrayLike | Factor, right: Any) -> Bools:
    if isinstance(left, Factor) and isinstance(right, Factor):
        return left.to_array() == right.to_array()
    if isinstance(right, Factor):
        left, right = right, left
    if isinstance(left, Factor) and np.ndim(right) == 0:
        return _member(left, right)
    return number(left) == number(right)


def _factor(
    x: ArrayLike | Factor, levels: Iterable[object] | None = None, ordered: bool | None = None
) -> Factor:
    factor = x if isinstance(x, Factor) else Factor.of(np.atleast_1d(x))
    factor = replace(
        factor, from_text=False, ordered=factor.ordered if ordered is None else ordered
    )
    if levels is None:
        return factor
    chosen = tuple(map(as_level, _flat(list(levels))))
    codes = factor.recode({level_text(level): i for i, level in enumerate(chosen)})
    if (codes < 0).any():
        raise ValueError(f"the value {factor.to_array()[codes < 0][0]!r} is not among the levels")
    return Factor(codes, chosen, True, factor.ordered)


def _cut(x: object, breaks: object, right: bool = True, state: tuple[float, ...] = ()) -> Factor:
    edges = number(state or (_flat(breaks) if isinstance(breaks, list) else breaks))
    if edges.size < 2 or (np.diff(edges) <= 0).any():
        raise ValueError("breaks must list two or more increasing cut points")
    codes = np.searchsorted(edges, number(x), "left" if right else "right") - 1
    if ((codes < 0) | (codes >= len(edges) - 1)).any():
        raise ValueError("some values lie outside the breaks")
    for digits in range(3 if state else 6, 18):
        if len(set(texts := [f"{edge:.{digits}g}" for edge in edges])) == len(edges):
            break
    shape = "({},{}]" if right else "[{},{})"
    return Factor(codes, tuple(shape.format(*pair) for pair in pairwise(texts)), True)


def _ifelse(test: object, yes: object, no: object) -> Floats | Factor:
    if not any(isinstance(branch, str | Factor) for branch in (yes, no)):
        return np.where(number(test) != 0, number(yes), number(no))
    yes, no = (b.to_array() if isinstance(b, Factor) else np.asarray(b, object) for b in (yes, no))
    if ((found := Factor.of(np.where(number(test) != 0, yes, no))).codes < 0).any():
        raise ValueError("it gives NA. Make it a column, whose gaps are dropped")
    return found


def _interaction(*factors: ArrayLike | Factor) -> Factor:
    """Return the combinations that occur. As in R, the first factor varies fastest."""
    parts = [_sorted(_factor(factor)) for factor in reversed(factors)]
    cells, codes = np.unique(np.column_stack([p.codes for p in parts]), axis=0, return_inverse=True)
    words = [
        [level_text(p.levels[code]) for p, code in zip(parts, cell, strict=True)] for cell in cells
    ]
    return Factor(codes.ravel(), tuple(".".join(reversed(own)) for own in words), True)


def _sorted(factor: Factor) -> Factor:
    return factor if factor.declared else _factor(factor, sort_levels(factor.levels))


def scale(x: object, *_: object, state: tuple[float, ...], **__: object) -> Floats:
    return (number(x) - state[0]) / state[1]


def orthogonal_polynomials(
    x: Floats, shifts: Sequence[float], norms: Sequence[float]
) -> list[Floats]:
    """Return the monic polynomials of degree 0, 1, ... by their three-term recurrence."""
    basis = [np.zeros_like(x), np.ones_like(x)]
    for degree, shift in enumerate(shifts):
        ratio = norms[degree] / norms[degree - 1] if degree else 0.0
        basis.append((x - shift) * basis[-1] - ratio * basis[-2])
    return basis[1:]


def exponents(count: int, degree: int) -> list[tuple[int, ...]]:
    """Return each column's degree in each covariate. As in R, the first varies fastest."""
    every = (own[::-1] for own in product(range(degree + 1), repeat=count))
    return [own for own in every if 0 < sum(own) <= degree]


def _polynomials(x: Floats, degree: int, state: Floats) -> Floats:
    if not len(state):
        return x[:, None] ** np.arange(degree + 1)
    shifts, norms = state[:degree].tolist(), state[degree:].tolist()
    return np.column_stack(orthogonal_polynomials(x, shifts, norms)) / np.sqrt([1, *norms[1:]])


def poly(*given: Any, degree: float = 1, raw: bool = False, state: tuple[float, ...]) -> Floats:
    covariates = [
        number(given[0]),
        *(number(own) for own in given[1:] if np.ndim(own) or isinstance(own, Factor)),
    ]
    order = int((*given[len(covariates) :], degree)[0])
    states = np.split(np.array(state), len(covariates))
    powers = np.array(exponents(len(covariates), order)).T
    parts = (
        _polynomials(x, order, own)[:, p]
        for x, own, p in zip(covariates, states, powers, strict=True)
    )
    return np.prod(list(parts), axis=0)


FUNCTIONS: Functions = {
    **ARITHMETIC,
    **dict.fromkeys(["factor", "as.factor"], _factor),
    **dict.fromkeys(["ordered", "as.ordered"], lambda x, levels=None: _factor(x, levels, True)),
    **dict.fromkeys(["ifelse", "where"], _ifelse),
    "C": lambda x, contr=None: _factor(x),  # `contr` and `ref` act on the levels, not on the rows
    "relevel": lambda x, ref: _factor(x),
    "cut": _cut,
    "cbind": lambda *columns: np.column_stack(list(map(number, columns))),
    "interaction": _interaction,
}

# These learn their `state` from the training rows, so that a row does not depend on its batch.
STATISTICS = "mean", "sd", "median", "min", "max"  # whose state is their value
STATEFUL: Functions = {
    "cut": _cut,  # if it is given a number of intervals
    "scale": scale,
    "center": scale,
    "poly": poly,
    "ns": ns,
    "bs": bs,
}


COLUMN_OPERATORS = OPERATORS | {"==": _equal, "!=": lambda a, b: ~_equal(a, b), "%in%": _member}


LEARNING = *STATISTICS, *STATEFUL
BUILT_IN = tuple(dict.fromkeys([*FUNCTIONS, *LEARNING, IS_NA]))

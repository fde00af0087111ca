"""Regression splines with no penalty, whose columns are those of R's `ns` and `bs`.

A call's state is its degree and whether it has an intercept, and then its knots with the two ends.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.formula.arithmetic import number

OPTIONS = {"df": None, "knots": None, "degree": 3, "intercept": False, "Boundary.knots": None}


def spline_options(name: str, x: object, *given: object, **named: object) -> tuple[object, ...]:
    """Return the arguments after x in the order of `OPTIONS`."""
    order = [key for key in OPTIONS if name == "bs" or key != "degree"]
    if len(given) > len(order) or not set(named) <= set(order[len(given) :]):
        raise TypeError
    return tuple((OPTIONS | dict(zip(order, given, strict=False)) | named).values())


def spline_state(
    natural: bool,
    quantiles: Callable[[Floats, tuple[float, float]], Floats],
    limits: tuple[float, float],
    settings: Sequence[Any],
) -> tuple[float, ...]:
    df, knots, degree, intercept, ends = settings
    if degree not in range(1, 7):
        raise ValueError("the degree must be a whole number from 1 to 6")
    least = (1 if natural else int(degree)) + bool(intercept)
    low, high = limits if ends is None else np.sort(ends)
    if knots is None:
        if (df := least if df is None else df) not in range(least, 501):
            raise ValueError(f"df must be a whole number from {least} to 500")
        levels = np.linspace(0, 1, int(df) - least + 2)[1:-1]
        knots = quantiles(levels, (low, high)) if df > least else []
        if np.isnan(knots).any():
            raise ValueError("no value lies between its Boundary.knots. Widen them, or give knots")
    inner = np.sort(np.ravel(knots))
    if not low < high or np.any((inner <= low) | (inner >= high)):
        raise ValueError(
            "its knots must lie strictly between the ends. With many tied values, lower df or "
            "give knots"
        )
    return float(degree), float(intercept), float(low), *inner.tolist(), float(high)


def _splines(state: tuple[float, ...]) -> Any:
    from scipy import interpolate

    degree = int(state[0])
    knots = np.pad(state[2:], degree, "edge")
    return interpolate.BSpline(
        knots, np.eye(len(knots) - degree - 1)[:, 1 - int(state[1]) :], degree
    )


def bs(x: object, *_: object, state: tuple[float, ...], **__: object) -> Floats:
    return _splines(state)(number(x))


def ns(x: object, *_: object, state: tuple[float, ...], **__: object) -> Floats:
    """Return the cubic splines that are straight at the two ends and beyond them."""
    splines, ends = _splines(state), [state[2], state[-1]]
    inside = np.clip(number(x), ends[0], ends[1])
    columns = splines(inside) + (number(x) - inside)[:, None] * splines(inside, 1)
    return columns @ np.linalg.qr(splines(ends, 2).T, mode="complete")[0][:, 2:]

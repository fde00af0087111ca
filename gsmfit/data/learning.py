"""What an expression must remember of the training rows: origins of time, means and the like."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from gsmfit.base.errors import DataError, listing
from gsmfit.data.columns import Factor
from gsmfit.data.evaluate import Clock, Learnt, columns_in
from gsmfit.data.frame import Frame
from gsmfit.data.functions import LEARNING, STATISTICS, orthogonal_polynomials
from gsmfit.data.reductions import Reductions, observed
from gsmfit.data.splines import spline_options, spline_state
from gsmfit.data.variable import Variable, evaluate_rows
from gsmfit.formula.expressions import builtin_name, computing, constant
from gsmfit.formula.syntax import Node

MOST_DEGREE = 20
_OPTIONS: dict[str, Callable[..., tuple[object, ...]]] = {
    "cut": lambda x, breaks, right=True: (breaks,),
    "poly": lambda x, degree=1, raw=False: (degree, raw),
    "scale": lambda x, center=True, scale=True: (center, scale),
    "ns": partial(spline_options, "ns"),
    "bs": partial(spline_options, "bs"),
}
_USAGE = {
    "ns": "ns(x, df=4) or ns(x, knots=c(1, 2))",
    "bs": "bs(x, df=6, degree=3) or bs(x, knots=c(1, 2))",
    "poly": "poly(x, degree) or poly(x, z, degree=2)",
    "cut": "cut(x, breaks, right=TRUE)",
    "scale": "scale(x, center=TRUE, scale=TRUE)",
    "min": "min(x), or pmin(x, z) for the smaller in each row",
    "max": "max(x), or pmax(x, z) for the larger in each row",
}


def learn(tree: Node, sample: Reductions, numeric: Callable[[str, str], Variable]) -> Learnt:
    """Return the clocks of an expression's columns, and the state of each of its calls."""
    names = columns_in(tree, sample.columns)
    clocks = {name: sample.clocks[name] for name in names if name in sample.clocks}
    learnt = Learnt(clocks=on_one_origin(clocks))
    for node in (node for node in tree.walk() if node.kind == "call"):
        if node.value in sample.function_names:
            sample.frames.reduce(partial(_check_row_wise, node, learnt), lambda _: None)
        elif builtin_name(node) in LEARNING:
            covariates = covariates_of(node)
            settings = _settings(replace(node, children=node.children[len(covariates) - 1 :]))
            if builtin_name(node) == "cut" and np.ndim(settings[0]):
                continue
            own = [numeric(child.source, node.source) for child in covariates]
            learnt.states[node.source] = sum((_state(node, x, sample, settings) for x in own), ())
            if not all(x.learnt.clocks.items() <= learnt.clocks.items() for x in own):
                raise node.place.error(
                    f"{node.value}() of a date cannot be combined with other dates. Compute the "
                    "column beforehand."
                )
    return learnt


def covariates_of(call: Node) -> list[Node]:
    """Return the leading arguments that read the data. Only `poly` can have several."""
    others = (
        call.children[1:]
        if builtin_name(call) == "poly" and "degree" in dict(call.keywords)
        else ()
    )
    if len(others) > 5:
        raise call.place.error("poly() takes up to 6 covariates.")
    return [*(call.children[:1] or [call]), *others]


def on_one_origin(clocks: Mapping[str, Clock]) -> dict[str, Clock]:
    """Count all dates from the earliest, so that they can be subtracted and compared."""
    dated = {name: clock for name, clock in clocks.items() if clock.origin is not None}
    if len({clock.zone is None for clock in dated.values()}) > 1:
        raise DataError(
            f"Only some of {listing(list(dated))} have a time zone, so they cannot be compared. "
            "Use .dt.tz_localize() on the others."
        )
    first = min((clock.origin or 0 for clock in dated.values()), default=0)
    return {**clocks, **{name: Clock(first, clock.zone) for name, clock in dated.items()}}


def _check_row_wise(node: Node, learnt: Learnt, frame: Frame) -> None:
    """Refuse a user's function whose value in one row depends on the others."""
    if not len(frame := frame.without(frame.lacking(node))):
        return
    some = slice(len(frame) // 2, len(frame) // 2 + 3)
    values = (
        evaluate_rows(node.source, frame, learnt)[some],
        evaluate_rows(node.source, frame.take(some), learnt),
    )
    first, second = (v.to_array() if isinstance(v, Factor) else v for v in values)
    if first.dtype == object:
        same = np.array_equal(first, second)
    else:
        same = first.shape == second.shape and np.allclose(first, second, atol=0, equal_nan=True)
    if not same:
        raise node.place.error(
            f"{node.value}() gives a row a value that depends on the other rows, so predictions "
            "would be wrong. Compute the column beforehand, or use scale(), mean() or sd()."
        )


def _settings(node: Node) -> list[Any]:
    """Return the values of a call's arguments after the first."""
    name = builtin_name(node)
    # A statistic always leaves out the gaps.
    keywords = {key: own for key, own in node.keywords if key != "na.rm" or name not in STATISTICS}
    with suppress(TypeError):
        options = _OPTIONS.get(name, lambda x: ())(*node.children, **keywords)
        if node.children:
            return [constant(own) if isinstance(own, Node) else own for own in options]
    raise node.place.error(f"Write {_USAGE.get(name, name + '(x)')}.")


def _state(node: Node, x: Variable, sample: Reductions, settings: list[Any]) -> tuple[float, ...]:
    name = builtin_name(node)
    if name == "poly":
        return _polynomial_state(node, x, sample, *settings)
    if name == "scale":
        return _scale_state(node, x, sample.count_observed(x), *settings)
    if name in ("ns", "bs"):
        with computing(node):
            return spline_state(
                name == "ns", partial(sample.quantiles, x), (x.low, x.high), settings
            )
    if name == "median":
        return (float(sample.quantiles(x, np.array([0.5]))[0]),)
    if name == "cut":
        return _even_breaks(node, x, *settings)
    if name == "center":
        return x.mean, 1.0
    return ({"mean": x.mean, "sd": x.sd, "min": x.low, "max": x.high}[name],)


def _even_breaks(node: Node, x: Variable, count: object) -> tuple[float, ...]:
    """As in R, the outer breaks lie a thousandth of the range beyond the data."""
    if count not in range(2, 1001) or x.low == x.high:
        raise node.place.error("Give cut() a covariate that varies, and from 2 to 1,000 intervals.")
    edges = np.linspace(x.low, x.high, int(cast(float, count)) + 1)
    edges[[0, -1]] += np.array([-1e-3, 1e-3]) * (x.high - x.low)
    return tuple(edges.tolist())


def _polynomial_state(
    node: Node, x: Variable, sample: Reductions, degree: object, raw: object
) -> tuple[float, ...]:
    if not isinstance(degree, float | int) or degree not in range(1, MOST_DEGREE + 1):
        raise node.place.error(f"The degree must be a whole number from 1 to {MOST_DEGREE}.")
    if raw:
        return ()
    if sample.count_distinct([x], int(degree) + 1) <= degree:
        raise DataError(f"{node.source} needs more distinct values than its degree. Lower it.")
    shifts: list[float] = []
    norms: list[float] = []

    def moments(frame: Frame) -> tuple[float, float]:
        values = observed([x], frame)[:, 0]
        squares = orthogonal_polynomials(values, shifts, norms)[-1] ** 2
        return squares.sum(), squares @ (values - x.mean)

    for _ in range(int(degree) + 1):
        norm, moment = sample.frames.total(moments).tolist()
        if not 0 < norm < np.inf:
            raise DataError(f"{node.source} is beyond floating point. Rescale {x.name!r}.")
        norms.append(norm)
        shifts.append(x.mean + moment / norm)
    return (*shifts[:-1], *norms)


def _scale_state(
    node: Node, x: Variable, size: int, center: float, scale: float
) -> tuple[float, float]:
    if not all(isinstance(option, bool | float | np.floating) for option in (center, scale)):
        raise node.place.error("center and scale must each be TRUE, FALSE or a number.")
    shift = x.mean * center if isinstance(center, bool) else float(center)
    if not isinstance(scale, bool):
        return shift, float(scale)
    spread = float(np.hypot(x.sd, (x.mean - shift) * np.sqrt(size / max(size - 1, 1))))
    return shift, spread if scale and spread else 1.0  # a constant column is dropped later

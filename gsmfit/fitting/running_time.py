"""How the terms of a hazard depend on time, and so where its first nodes should lie."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from gsmfit.base.arrays import Floats
from gsmfit.base.errors import DataError, FormulaError
from gsmfit.data.columns import Factor
from gsmfit.data.frame import Frame
from gsmfit.data.sample import Sample
from gsmfit.data.variable import Variable, evaluate_rows
from gsmfit.families.base import BaseFamily
from gsmfit.families.surv import INTERVAL
from gsmfit.formula.arithmetic import Functions
from gsmfit.formula.syntax import Node, parse
from gsmfit.likelihood.compose import Composition
from gsmfit.likelihood.follow_up.rule import TimeRule
from gsmfit.likelihood.follow_up.running import (
    FollowUp,
    at_exits,
    at_times,
    running_columns,
    spans_of,
)
from gsmfit.likelihood.observe import Observer
from gsmfit.terms.random import RandomTerm
from gsmfit.terms.smooth import Smooth

_SCANNED, _MOST_JUMPS, _HALVINGS = 2001, 60, 45


def with_finite_times(observer: Observer, family: BaseFamily, sample: Sample) -> Sample:
    """Return the rows from which terms learn, in which an interval stands at its last end."""
    if observer.form != INTERVAL:
        return sample

    def at_exit(frame: Frame) -> Frame:
        return at_exits(frame, observer.times, observer.observe(frame, family).y)

    return sample.subset(at_exit)


def _check_times(composition: Composition) -> None:
    observer, running = composition.observer, running_columns(composition.observer.times)
    read = {name for variable in composition.variables for name in variable.columns}
    for time in observer.times:
        for name in read & set(time.columns) - set(running):
            raise FormulaError(
                f"The time {time.name} is computed from {name!r}, so that column cannot stand for "
                "running time. Make the time a column of its own, and use that on both sides."
            )
    for c in composition.structure.components:
        points = c.term.grouping.points if isinstance(c.term, RandomTerm) else ()
        if any(set(variable.columns) & set(running) for variable in points):
            raise FormulaError(f"The levels of {c.label} change with time. Use a smooth of time.")


def _ends(observer: Observer, family: BaseFamily, frame: Frame) -> Floats:
    """Return what to minimize for: the first entry, the first exit, the last, and any interval."""
    entry, lower, exit_, _ = spans_of(observer.observe(frame, family).y)
    earliest = exit_.min(where=exit_ > entry, initial=np.inf)
    return np.array([entry.min(), earliest, -exit_.max(), -1.0 * np.any(lower < exit_)])


def _of_time_alone(variable: Variable, names: set[str]) -> Iterator[Node]:
    for node in parse(variable.source).walk():
        read = {part.value for part in node.walk() if part.kind == "name"} & set(variable.columns)
        if node.kind != "name" and read and read <= names:
            yield node


def _values(
    source: str, variable: Variable, observer: Observer, functions: Functions, times: Floats
) -> Floats:
    """Return an expression in time alone as numbers, with NaN where it is undefined."""
    blank = Frame({}, pd.RangeIndex(len(times)), np.arange(len(times)), functions)
    try:
        found = evaluate_rows(source, at_times(blank, observer.times, times), variable.learnt)
    except (DataError, FormulaError):
        return np.full(len(times), np.nan)
    if isinstance(found, Factor):
        return pd.util.hash_array(found.to_array().astype(str).astype(object)).astype(float)
    return np.asarray(found, float).reshape(len(times), -1).sum(axis=1)


def _jumps(values: partial[Floats], origin: float, end: float) -> Floats:
    """Return where a step function changes, or nothing for any other function."""
    times = np.linspace(origin + 1e-9 * (end - origin), end, _SCANNED)
    steps = np.flatnonzero(np.diff(heights := values(times)))
    if not 0 < len(steps) <= _MOST_JUMPS:
        return np.empty(0)
    low, high = times[steps], times[steps + 1]
    for _ in range(_HALVINGS):
        is_before = values(middle := (low + high) / 2) == heights[steps]
        low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
    return low


def _knots(composition: Composition, sample: Sample) -> tuple[Variable, Floats] | None:
    """Return the knots of the finest spline in time alone, with its variable."""
    running, found = set(running_columns(composition.observer.times)), []
    terms = (placed.term for placed in composition.structure.placed)
    for term in terms:
        for margin in term.margins if isinstance(term, Smooth) else [getattr(term, "curve", None)]:
            if (
                margin
                and len(margin.covariates) == 1
                and set((x := margin.covariates[0]).columns) <= running
            ):
                knots = getattr(margin.basis, "knots", np.empty((0, 0)))
                if knots.ndim > 1 and not x.is_factor:  # a kernel, which bends where the data are
                    size = margin.basis.rows(np.array([[x.mean]])).n_columns
                    knots = sample.quantiles(x, np.linspace(0, 1, size - 2))
                found.append((x, knots[(knots > x.low) & (knots < x.high)].ravel()))
    return max(found, key=lambda pair: len(pair[1]), default=None)


def _times_at(values: partial[Floats], knots: Floats, earliest: float, end: float) -> Floats:
    """Return the times at which a variable passes some values."""
    times = np.linspace(earliest, end, _SCANNED)
    times = np.union1d(times, np.geomspace(earliest, end, _SCANNED) if earliest > 0 else times)
    heights = values(times)
    steps, passed = np.nonzero(np.diff(heights[:, None] < knots, axis=0))
    shares = (knots[passed] - heights[steps]) / np.diff(heights)[steps]
    return times[steps] + shares * np.diff(times)[steps]


def follow_up_of(composition: Composition, sample: Sample, functions: Functions) -> FollowUp:
    _check_times(composition)
    observer, family = composition.observer, composition.linked.family
    found = sample.frames.reduce(partial(_ends, observer, family), partial(np.min, axis=0))
    origin, earliest, end, has_intervals = found * [1, 1, -1, -1]
    if not composition.time_variables:
        return FollowUp(TimeRule(np.array([origin, end]), 1), bool(has_intervals))
    parts = [
        partial(_values, node.source, variable, observer, functions)
        for variable in composition.time_variables
        for node in _of_time_alone(variable, set(running_columns(observer.times)))
    ]
    has_pole = origin >= 0 and any(np.isinf(part(np.array([0.0, end]))[0]) for part in parts)
    rule = TimeRule.first(origin, earliest, end, has_pole)
    if spline := _knots(composition, sample):
        values = partial(_values, spline[0].source, spline[0], observer, functions)
        rule = rule.through(_times_at(values, spline[1], earliest, end))
    for part in parts:
        rule = rule.with_breaks(_jumps(part, origin, end))
    return FollowUp(rule, bool(has_intervals))

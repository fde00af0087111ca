"""Evaluating an expression on a frame."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gsmfit.base.arrays import Bools, Floats
from gsmfit.base.errors import DataError, listing, suggestion
from gsmfit.data.arrays import masked_as_missing, masked_as_nan
from gsmfit.data.columns import Column, Factor, Times, read_column
from gsmfit.data.frame import Frame
from gsmfit.data.functions import COLUMN_OPERATORS, FUNCTIONS, STATEFUL, STATISTICS
from gsmfit.data.text import not_numeric
from gsmfit.formula.arithmetic import NAMED_VALUES, Function, NotNumeric
from gsmfit.formula.expressions import builtin_name, computing, operate, variable_advice
from gsmfit.formula.gaps import IS_NA
from gsmfit.formula.syntax import Node, display

DAY = np.timedelta64(86_400, "s")


@dataclass(frozen=True)
class Clock:
    """How a column of times becomes days: since `origin`, or as they are for durations."""

    origin: int | None  # microseconds since 1970
    zone: str | None

    def days(self, name: str, times: Column) -> Floats:
        kind = "durations" if self.origin is None else "datetimes"
        if not isinstance(times, Times) or (times.values.dtype.kind == "m") != (
            self.origin is None
        ):
            raise DataError(f"Column {name!r} held {kind} in the fit. Convert it to {kind}.")
        if (times.zone is None) != (self.zone is None):
            fitted = f"the time zone {self.zone}" if self.zone else "no time zone"
            raise DataError(f"Column {name!r} had {fitted} in the fit. Use .dt.tz_localize().")
        if self.origin is None:
            return times.values / DAY
        return (times.values - np.datetime64(self.origin, "us")) / DAY

    def times(self, days: ArrayLike) -> pd.Index:
        """Return the times that some numbers of days stand for."""
        elapsed = np.round(np.asarray(days) * 86_400e6).astype("timedelta64[us]")
        if self.origin is None:
            return pd.TimedeltaIndex(elapsed)
        index = pd.DatetimeIndex(np.datetime64(self.origin, "us") + elapsed)
        if self.zone is None:
            return index
        # dateutil prints a zone as the path of its file.
        name = re.sub(r"^tzfile\('(?:.*zoneinfo[\\/]+)?(.*)'\)$", r"\1", self.zone)
        try:
            return index.tz_localize("UTC").tz_convert(name)
        except (LookupError, ValueError, OSError):  # the instants are right in any zone
            return index.tz_localize("UTC")


@dataclass(frozen=True)
class Learnt:
    """What an expression remembers of the training rows."""

    states: dict[str, tuple[float, ...]] = field(default_factory=dict)  # by the call's source
    clocks: dict[str, Clock] = field(default_factory=dict)  # by column


def _column_advice(name: str, available: list[str]) -> str:
    if name == ".":
        return "It stands for all the other columns only as a term of its own."
    if len(available) == 1 and re.search("[;\t,|]", available[0]):
        return f"The only column is {available[0]!r}. Check the file's separator."
    if sum(own.startswith("Unnamed: ") for own in available) > len(available) // 2:
        return f"They are {listing(available)}. Check which line of the file is the header."
    return suggestion(name, available)


def columns_in(tree: Node, available: Collection[str]) -> list[str]:
    """Return the columns that an expression reads, or point at one that does not exist."""
    names = [node for node in tree.walk() if node.kind == "name"]
    for node in names:
        if node.value not in available and (node.value not in NAMED_VALUES or node is tree):
            advice = _column_advice(node.value, list(available))
            advice += "" if node is tree else f" {variable_advice(node.value)}"
            raise node.place.error(f"The data have no column {node.value!r}. {advice}")
    return list(dict.fromkeys(node.value for node in names if node.value in available))


def _around_gaps(node: Node, frame: Frame, learnt: Learnt, gaps: Bools) -> Any:
    """Evaluate the rows that have a value. The others, which nothing uses, repeat one of those."""
    if gaps.all():
        return np.zeros(len(frame))
    value = evaluate(node, frame.only(columns_in(node, frame.columns)).take(~gaps), learnt)
    is_by_row = isinstance(value, Factor) or (isinstance(value, np.ndarray) and value.ndim)
    return value[np.maximum(np.cumsum(~gaps) - 1, 0)] if is_by_row else value


def _is_na(node: Node, frame: Frame, learnt: Learnt) -> Bools:
    if len(node.children) != 1 or node.keywords:
        raise node.place.error("Write is.na(x), with one column or expression.")
    [argument], found = node.children, np.zeros(len(frame), bool)
    if argument.kind != "name":  # which may also be undefined
        value = evaluate(argument, frame, learnt)
        if isinstance(value, np.ndarray) and value.shape == found.shape:
            found = np.isnan(value)
    return found if (gaps := frame.lacking(argument)) is None else found | gaps


def evaluate(node: Node, frame: Frame, learnt: Learnt) -> Any:
    """Return an array, a `Factor`, or for an expression without columns a plain value."""
    if node.kind == "constant":
        return node.value
    if node.is_call(IS_NA) and IS_NA not in frame.functions:
        return _is_na(node, frame, learnt)
    if node.source in learnt.states and builtin_name(node) in STATISTICS:
        return learnt.states[node.source][0]
    if (gaps := frame.lacking(node)) is not None:
        return _around_gaps(node, frame, learnt, gaps)
    if node.kind == "name":
        if node.value in learnt.clocks:
            return learnt.clocks[node.value].days(node.value, frame.columns[node.value])
        column = (
            frame.columns[node.value] if node.value in frame.columns else NAMED_VALUES[node.value]
        )
        if isinstance(column, Times):
            raise DataError(f"Column {node.value!r} holds times, but did not in the fit.")
        return column
    arguments = [evaluate(child, frame, learnt) for child in node.children]
    keywords = {key: evaluate(child, frame, learnt) for key, child in node.keywords}
    try:
        with computing(node):
            result = _apply(node, arguments, keywords, frame, learnt)
    except NotNumeric as error:
        pairs = zip(node.children, arguments, strict=True)
        culprit = next((child for child, value in pairs if value is error.args[0]), node)
        raise not_numeric(
            display(culprit.source), error.args[0].used(), display(node.source)
        ) from None
    _refuse_hidden(node, arguments, result, frame)
    return result


def _refuse_hidden(node: Node, arguments: list[object], result: object, frame: Frame) -> None:
    """Refuse values that would vanish unseen, as in `1/x` of infinity or `log(x) > 0` of -1."""
    decides = isinstance(result, Factor) or getattr(result, "dtype", None) == np.dtype(bool)
    branches = node.kind == "call" and builtin_name(node) in ("ifelse", "where")
    for i, (child, value) in enumerate(zip(node.children, arguments, strict=True)):
        if not (isinstance(value, np.ndarray) and value.ndim == 1 and value.dtype.kind == "f"):
            continue
        if child.kind == "name" or (i == 0 if branches else decides):
            bad = np.isinf(value) if child.kind == "name" else np.isnan(value)
            if len(bad) == len(frame) and bad.any():
                raise DataError(
                    f"{display(child.source)!r} is infinite or undefined at index "
                    f"{listing(frame.index[bad][:6].tolist())}. Remove those rows, or set them to "
                    "missing."
                )


def _apply(
    node: Node, arguments: list[object], keywords: dict[str, object], frame: Frame, learnt: Learnt
) -> object:
    if node.kind != "call":
        return operate(node, arguments, COLUMN_OPERATORS)
    if node.value in frame.functions:
        return _call_own(frame.functions[node.value], arguments, keywords)
    if node.source in learnt.states:
        return STATEFUL[builtin_name(node)](
            *arguments, **keywords, state=learnt.states[node.source]
        )
    return FUNCTIONS[builtin_name(node)](*arguments, **keywords)


def _call_own(
    function: Function, arguments: list[object], keywords: Mapping[str, object]
) -> Column:
    def plain(value: object) -> object:
        if isinstance(value, float) and value.is_integer():
            return int(value)
        if isinstance(value, np.ndarray):
            return value.copy()  # the function may write to it
        return value.to_array() if isinstance(value, Factor) else value

    result = function(*map(plain, arguments), **{key: plain(v) for key, v in keywords.items()})
    if np.ndim(result) != 1:
        return np.asarray(masked_as_nan(result), float)
    column, missing = read_column(pd.Series(masked_as_missing(result)))
    if isinstance(column, Times) or (missing.any() and isinstance(column, Factor)):
        raise ValueError("the function must return numbers, or labels with none missing")
    if isinstance(column, Factor) or not missing.any():
        return column
    return np.where(missing, np.nan, column)

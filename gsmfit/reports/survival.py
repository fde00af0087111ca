"""The tables behind the figures of times to an event."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gsmfit.base.errors import DataError
from gsmfit.data.frame import Frame, groups_in
from gsmfit.families.surv import kaplan_meier
from gsmfit.fitting.record import Fit
from gsmfit.likelihood.follow_up.running import running_columns
from gsmfit.plotting import panels
from gsmfit.plotting.marks import MOST_IN_LEGEND, brief
from gsmfit.plotting.survival import OverKaplanMeier, Ratios, Stacked
from gsmfit.prediction.contrasts import Comparison
from gsmfit.prediction.grid import covariate, grid, profile
from gsmfit.prediction.rows import with_column
from gsmfit.prediction.survival.tables import AVERAGE, Question

_SURVIVAL = "survival probability"


def _groups(
    question: Question, new: object, by: str | None, source: object
) -> Iterator[tuple[Any, list[Frame]]]:
    frames = question.counted(new, [by] if by and new is not None else [])
    if by is None:
        yield AVERAGE, frames
        return
    frames = with_column(question.fit, frames, by, source)
    codes, levels = groups_in(frames, by)
    if len(levels) > MOST_IN_LEGEND:
        raise DataError(f"{by!r} has {len(levels):,} values, too many to draw. Cut it into groups.")
    pieces = np.split(codes, np.cumsum([len(frame) for frame in frames])[:-1])
    for i, level in enumerate(levels):
        yield level, [frame.take(own == i) for frame, own in zip(frames, pieces, strict=True)]


def _observed(question: Question, label: object, frames: Sequence[Frame]) -> pd.DataFrame:
    fit, observer = question.fit, question.fit.composition.observer
    y = np.concatenate([observer.raw_response(frame) for frame in frames if len(frame)])
    weights = np.concatenate([observer.context(f, fit.family).weights_or_ones for f in frames])
    y[:, -1], last = y[:, -1] > 0, min(y[:, -2].max(), question.times.max())
    times, survival = kaplan_meier(y, weights) if y[:, -1].any() else ([-np.inf], [1.0])
    first = max(y[:, 0].min() if y.shape[1] == 3 else -np.inf, question.follow_up[0])
    times, survival = np.maximum(times, first), np.asarray(survival)
    if first > question.follow_up[0]:  # before which the data say nothing, so it joins the curve
        at_first = replace(question, given=question.time.shown(np.array([first])))
        survival = survival * at_first.averaged(frames)["fit"].item()
    times, survival = np.append(times[times <= last], last), survival[times <= last]
    columns = {"time": question.time.shown(times), "fit": np.append(survival, survival[-1])}
    return pd.DataFrame(columns, pd.Index([label] * len(times)))


def survival_panel(
    question: Question, new: object, by: str | None, average: bool, source: object
) -> panels.Panel:
    if not (average or by):
        return panels.Lines("", _SURVIVAL, question.by_row(new), steps=question.has_steps)
    groups = list(_groups(question, new, by, source))
    table = pd.concat([question.averaged(frames, label) for label, frames in groups])
    table = table.rename(columns={"time": question.time.name})
    is_seen = new is None and question.fit.composition.observer.form == "Surv"
    observed = pd.concat([_observed(question, *group) for group in groups]) if is_seen else None
    return OverKaplanMeier("", _SURVIVAL, table.rename_axis(by), question.has_steps, None, observed)


def incidence_panels(
    question: Question, new: object, by: str | None, average: bool, source: object
) -> list[panels.Panel]:
    if average or by or new is None:
        groups = _groups(question, new, by, source)
        tables = {f"{by} = {brief(k)}" if by else "": question.averaged(own) for k, own in groups}
        titled = list(tables.items())
    else:
        whole = question.by_row(new)
        size = len(question.times) * len(whole["cause"].cat.categories)
        if len(whole) > MOST_IN_LEGEND * size:
            raise DataError("Each row gets a panel, and these are too many. Pass average=True.")
        titled = [
            (f"row {whole.index[i]}", whole.iloc[i : i + size]) for i in range(0, len(whole), size)
        ]

    def by_cause(table: pd.DataFrame) -> pd.DataFrame:
        shares = {k: own["fit"].to_numpy() for k, own in table.groupby("cause", observed=True)}
        times = table["time"].iloc[: len(question.times)].reset_index(drop=True)
        times = times.rename(question.time.name)
        return pd.concat([times, pd.DataFrame(shares)], axis=1)

    return [Stacked(title, "cumulative incidence", by_cause(table)) for title, table in titled]


def _compared(fit: Fit, name: str, values: Sequence[object] | None, others: pd.Index) -> str:
    if others.name == "slope":
        return f"per unit of {name}"
    first = covariate(fit, name).variable.labels[0] if values is None else values[0]
    other = f" {brief(others[0])}" if others.nunique() == 1 else ""
    return f"{name}{other} against {brief(first)}"


def hazard_ratio_panels(
    fit: Fit, name: str, values: Any, at: Mapping[str, Any], level: float
) -> list[panels.Panel]:
    observer = fit.composition.observer
    running = [
        k for k in running_columns(observer.times) if observer.follow_up and k in profile(fit)
    ]
    if not running:
        raise ValueError(
            "A hazard ratio changes in time only in a Hazard with time in its formula, as in "
            "s(time, by=arm). contrast() gives a constant one."
        )
    values = list(values) if pd.api.types.is_list_like(values) else values
    rows, out = grid(fit, running[:1], 200, at), list[panels.Panel]()
    rows = rows.assign(**dict.fromkeys(running, rows[running[0]]))
    for cause in fit.linked.predicted:
        comparison = Comparison(fit, name, "ratio", level, "zero", cause)
        table = comparison.table(values, rows, running[0], None, "auto").reset_index(0)
        title = _compared(fit, name, values, table.index)
        causes = [cause] * (len(fit.linked.predicted) > 1)
        out.append(Ratios(": ".join(filter(None, [*causes, title])), "hazard ratio", table))
    return out

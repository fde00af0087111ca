"""Warnings that the response may not be used as the user meant it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import partial

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.base.errors import listing, warn
from gsmfit.data.columns import sort_levels
from gsmfit.data.frame import WEIGHTS, Frame
from gsmfit.data.sample import Sample
from gsmfit.data.selection import Omitted
from gsmfit.data.variable import Variable
from gsmfit.families.surv import LEFT
from gsmfit.fitting.tied_times import doubts_of_ties
from gsmfit.likelihood.compose import Composition
from gsmfit.likelihood.observe import Observer

FRACTIONAL_WEIGHTS = (
    "The weights are not whole numbers, yet the errors take them as counts of subjects. For "
    'sampling or inverse-probability weights, use summary(cluster="rows"), as R\'s coxph does.'
)
_BEYOND_CHANCE = 12  # steps in one direction
_CENSORING = re.compile(r"cens|alive|living|^no|free|^0", re.IGNORECASE)


def _alphabetical(composition: Composition) -> list[str]:
    response = composition.observer.variables[0]
    levels = list(response.levels or ())
    if not composition.linked.hooks.classes_are_ordered or response.ordered or len(levels) < 2:
        return []
    if not all(isinstance(level, str) for level in levels) or levels != sort_levels(levels):
        return []
    return [
        f"The classes of {response.name!r} are taken in alphabetical order: "
        f"{' < '.join(response.labels)}. State their order with pd.Categorical(values, categories, "
        "ordered=True)."
    ]


def _partly_missing(composition: Composition, omitted: Omitted) -> list[str]:
    hooks = composition.linked.hooks
    if hooks.columns_make_one_response or hooks.partial_response or not omitted.partial:
        return []
    counts = " and ".join(f"{name!r} in {count:,} rows" for name, count in omitted.partial)
    return [
        f"Part of the response is missing: {counts}. What was observed of it in those rows is not "
        "used either, which biases the fit if the gaps depend on it. Impute the gaps, or fit each "
        "response alone."
    ]


def _incomplete_groups(composition: Composition, omitted: Omitted) -> list[str]:
    """A missing response is a missed visit, but another gap takes away what was observed."""
    group, responses = composition.linked.hooks.group, composition.observer.response_columns
    gaps = [f"{name!r} in {count:,}" for name, count in omitted.by_column if name not in responses]
    if not (group and gaps):
        return []
    return [
        f"Rows with missing values were dropped: {' and '.join(gaps)}. The rest of their groups of "
        f"{group!r} are fitted as if whole. If the likelihood needs every row, as a capture "
        "history does, fill the gaps in or drop those groups."
    ]


def _steps(variables: Sequence[Variable], observer: Observer, frame: Frame) -> Floats:
    """Count each covariate's moves in order of time: up, down, and between rows of one time."""
    time = observer.raw_response(frame)[:, -2]
    order = np.argsort(time)
    # The first column stands for a matrix.
    columns = [variable.values(frame).reshape(len(frame), -1)[order, 0] for variable in variables]
    steps, is_tied = np.diff(columns), np.diff(time[order]) == 0
    return np.sum([steps > 0, steps < 0, (steps != 0) & is_tied], axis=2, dtype=float)


def _copies_of_time(variables: Sequence[Variable], observer: Observer, sample: Sample) -> list[str]:
    """Name the covariates that rise, or fall, with the time in every row."""
    variables = [v for v in variables if not v.is_factor]
    if observer.form not in ("Surv", LEFT) or not variables:
        return []
    up, down, in_ties = sample.frames.total(partial(_steps, variables, observer))
    is_copy = (up + down >= _BEYOND_CHANCE) & (np.minimum(up, down) == 0) & (in_ties == 0)
    return [variables[i].name for i in np.flatnonzero(is_copy)]


def _time_as_covariate(composition: Composition, sample: Sample) -> list[str]:
    observer, runs = composition.observer, composition.linked.hooks.runs_in_time
    starts = set(observer.variables[0].columns if len(observer.variables) == 3 else ())
    times = {name for time in observer.times for name in time.columns} - starts
    others = [v for v in composition.variables if not (times | starts) & set(v.columns)]
    if copies := _copies_of_time(others, observer, sample):
        found = f"{listing(copies)} restates the time of the response"
        remedy = f"write it in terms of {listing(sorted(times))}, and fit Hazard()"
    elif not runs and (read := times & {name for v in composition.variables for name in v.columns}):
        found = f"{listing(sorted(read))} is the time of the response"
        remedy = "fit the same formula with Hazard()"
    else:
        return []
    return [
        f"{found}, and is also a covariate. Each row then tells its own outcome, so the estimates "
        "and tests are wrong, unless the rows are split at every event. For an effect that changes "
        f"with time, {remedy}."
    ]


def _doubtful_censoring(composition: Composition) -> list[str]:
    status = composition.observer.variables[-1]
    if not (composition.linked.hooks.runs_in_time and status.levels):
        return []
    first = status.levels[0]
    is_sorted = list(status.levels) == sort_levels(status.levels)
    if not (is_sorted and isinstance(first, str)) or _CENSORING.search(first):
        return []
    return [
        f"The levels of {status.name!r} are in alphabetical order, which makes {first!r} the one "
        f'for censoring. If it is not, write relevel({status.name}, "level").'
    ]


def notes_on_survival(composition: Composition, sample: Sample) -> tuple[str, ...]:
    observer, hooks = composition.observer, composition.linked.hooks
    if not hooks.reads_surv:
        return ()
    notes = _time_as_covariate(composition, sample) + _doubtful_censoring(composition)
    notes += doubts_of_ties(composition, sample)
    for message in notes:
        warn(message)
    if hooks.runs_in_time and (labels := observer.variables[-1].labels):
        notes.append(f"{labels[0]!r} is censoring, and the causes are {listing(labels[1:])}.")
    if hooks.runs_in_time and not composition.time_variables:
        time = observer.times[0].name
        notes.append(f"The hazard is constant in time. Add s({time}) to let it change.")
    if observer.weights and hooks.time_to_event and sample.frames.total(_fractional):
        notes.append(FRACTIONAL_WEIGHTS)
    return tuple(notes)


def _fractional(frame: Frame) -> int:
    return int(np.count_nonzero(np.asarray(frame.columns[WEIGHTS]) % 1))


def response_warnings(composition: Composition, omitted: Omitted) -> tuple[str, ...]:
    doubts = _alphabetical(composition) + _partly_missing(composition, omitted)
    doubts += _incomplete_groups(composition, omitted)
    for message in doubts:
        warn(message)
    return tuple(doubts)

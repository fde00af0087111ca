"""Warnings that the response may not be used as the user meant it."""

from __future__ import annotations

import re

import numpy as np

from gsmfit.base.errors import listing, warn
from gsmfit.data.columns import sort_levels
from gsmfit.data.frame import WEIGHTS, Frame
from gsmfit.data.sample import Sample
from gsmfit.data.selection import Omitted
from gsmfit.likelihood.compose import Composition

FRACTIONAL_WEIGHTS = (
    "The weights are not whole numbers, yet the errors take them as counts of subjects. For "
    'sampling or inverse-probability weights, use summary(cluster="rows"), as R\'s coxph does.'
)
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


def _time_as_covariate(composition: Composition) -> list[str]:
    observer, hooks = composition.observer, composition.linked.hooks
    if not hooks.reads_surv or hooks.runs_in_time:
        return []
    times = {name for time in observer.times for name in time.columns}
    times -= set(observer.variables[0].columns if len(observer.variables) == 3 else ())
    if not (read := sorted(times & {name for v in composition.variables for name in v.columns})):
        return []
    return [
        f"{listing(read)} is the time of the response, and also a covariate. Each row then tells "
        "its own outcome, so the estimates and tests are wrong, unless the rows are split at every "
        "event. For an effect that changes with time, fit the same formula with Hazard()."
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
    notes = _time_as_covariate(composition) + _doubtful_censoring(composition)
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

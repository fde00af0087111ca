"""Warnings that the response may not be used as the user meant it."""

from __future__ import annotations

from gsmfit.base.errors import warn
from gsmfit.data.columns import sort_levels
from gsmfit.data.selection import Omitted
from gsmfit.likelihood.compose import Composition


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


def response_warnings(composition: Composition, omitted: Omitted) -> tuple[str, ...]:
    doubts = _alphabetical(composition) + _partly_missing(composition, omitted)
    doubts += _incomplete_groups(composition, omitted)
    for message in doubts:
        warn(message)
    return tuple(doubts)

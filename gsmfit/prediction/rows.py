"""The rows that a result describes: new ones, or those of the fit."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from gsmfit.base.errors import DataError, describe_rows, listing, suggestion, warn
from gsmfit.data.columns import as_values, read_column
from gsmfit.data.frame import WEIGHTS, AlignedRows, Frame
from gsmfit.data.selection import Selection
from gsmfit.data.table import as_pandas, column_names, series_of
from gsmfit.data.variable import Variable
from gsmfit.families.convention import has, takes
from gsmfit.fitting.record import Fit
from gsmfit.likelihood.follow_up.running import running_columns
from gsmfit.prediction.far_rows import warn_of_far_rows
from gsmfit.terms.random import RandomTerm
from gsmfit.terms.structure import averaged_terms

Table = TypeVar("Table", bound=Any)  # a pandas object with a row for each row of some data


def columns_of(variables: Iterable[Variable]) -> list[str]:
    return [name for variable in variables for name in variable.columns]


def _tell_of_assumed_weights(fit: Fit, given: bool, response: bool, purpose: str) -> None:
    observer, family = fit.composition.observer, fit.family
    matter = (
        response
        or not fit.linked.independent
        or any(has(family, name) and takes(family, name, "weights") for name in ("cdf", "sample"))
    )
    if observer.weights and matter and not given:
        remedy = (
            "To give others, fit with the name of a column as weights."
            if observer.weights == WEIGHTS
            else f"Add the column {observer.weights!r} to give others."
        )
        warn(
            f"The fit had weights and the new rows have none, so {purpose} gives each a weight of "
            f"1. {remedy}"
        )
    elif observer.form == "cbind" and fit.hooks.has_trials and not (response or given):
        warn(
            f"The new rows have no number of trials, so {purpose} takes each as one trial. To give "
            f"more, add the columns {listing(observer.response_columns)}, whose sum they are."
        )


def _complete_counts(fit: Fit, new: object) -> list[str]:
    """Return the columns of `cbind(yes, no)`, if they give every new row its trials."""
    observer = fit.composition.observer
    if not observer.gives_trials(fit.family, column_names(new)):
        return []
    names = list(dict.fromkeys(observer.response_columns))
    return [] if as_pandas(new, names)[names].isna().any(axis=None) else names


def _no_column(fit: Fit, name: str, available: Sequence[str]) -> DataError:
    terms = (component.term for component in averaged_terms(fit.structure.components))
    factors = (x for term in terms if isinstance(term, RandomTerm) for x in term.grouping.factors)
    new_level = " Any new label there stands for a new level." * (name in columns_of(factors))
    return DataError(
        f"The new data have no column {name!r}. {suggestion(name, available)}{new_level} In "
        "predict(), a term that is excluded needs no column."
    )


def target(
    fit: Fit,
    new: object,
    names: Collection[str],
    purpose: str,
    response: bool = False,
    weights: bool = False,
    whole: bool = False,
    counted: bool = False,
) -> AlignedRows:
    """Return the training rows, or else the named columns of new data, with more if asked.

    They are in one piece if they must stay `whole`. For a sum over `counted` rows, new ones are
    repeated by any frequencies that they have, as the training rows are.
    """
    if new is None:
        frames = fit.local_rows(purpose)
        index = frames[0].index
        index = index.append([frame.index for frame in frames[1:]]) if frames[1:] else index
        return AlignedRows(frames, index, np.arange(len(index)))
    observer, available = fit.composition.observer, column_names(new)
    responses = observer.response_columns if response else []
    counts = _complete_counts(fit, new) if weights and not response else []
    policy = fit.hooks.missing if response else "drop"
    advice = f"The rows of {fit.hooks.name} depend on each other, so fill it in."
    selection = Selection(
        tuple(dict.fromkeys([*names, *responses, *counts])),
        observer.weights if weights and observer.weights in available else None,
        fit.functions,
        None if policy == "drop" else advice,
        tuple(responses) if policy == "response" else (),
        keep_weightless=True,
        separate=tuple(responses) if fit.hooks.partial_response else (),
        steps_within=fit.hooks.steps_within if fit.hooks.series in (None, *names) else None,
        group=fit.hooks.group if response else None,
        frequencies=fit.frequencies if counted and fit.frequencies in available else None,
        may_lack=tuple(name for name, _ in fit.omitted.kept if name in names),
        needs=fit.omitted.needs,
    )
    for name in selection.names:
        if name not in available:
            raise _no_column(fit, name, available)
    if weights:
        _tell_of_assumed_weights(
            fit, selection.weights is not None, response or bool(counts), purpose
        )
    table = as_pandas(new, selection.columns)
    frame, _ = selection.read(table)
    warn_of_far_rows(fit, frame)
    frames = frame.pieces() if fit.hooks.rows_stand_alone and not whole else [frame]
    return AlignedRows(frames, table.index, frame.positions)


def one_to_a_row(fit: Fit, new: object, result: Table) -> Table:
    """Leave out the copies that frequencies made of the training rows, unless they are a series."""
    is_series = fit.hooks.missing != "drop" or fit.hooks.counts_steps
    if new is not None or not fit.frequencies or is_series or len(result) != fit.posterior.nobs:
        return result
    return result.iloc[fit.copies("")[0]]


def all_columns(fit: Fit) -> list[str]:
    """Return the columns that the predictors and the family read, besides the response."""
    strata = fit.composition.observer.strata
    variables = *fit.composition.variables, *(strata.factors if strata else ())
    return [*columns_of(variables), *fit.direct_columns]


def fixed_columns(fit: Fit) -> list[str]:
    """Return the same without a hazard's running time."""
    running = running_columns(fit.composition.observer.times) if fit.hooks.runs_in_time else {}
    return [name for name in all_columns(fit) if name not in running]


def with_column(fit: Fit, frames: Sequence[Frame], name: str, source: object) -> list[Frame]:
    """Add to the training rows a column that the model did not read, from the user's table."""
    if all(name in frame.columns for frame in frames):
        return list(frames)
    if source is None:
        raise DataError(
            f"The model keeps only the columns that it reads, and {name!r} is none of them. Fit it "
            "again to the whole table, with update(data=...)."
        )
    responses = fit.composition.observer.response_columns
    table, out = as_pandas(source, [name, *responses]), []
    for frame in frames:
        own, kept = table.iloc[frame.positions[frame.positions < len(table)]], frame.as_written()
        pairs = ((read_column(series_of(own, key))[0], kept.columns[key]) for key in responses)
        if not (
            own.index.equals(frame.index)
            and all(pd.Series(as_values(a)).equals(pd.Series(as_values(b))) for a, b in pairs)
        ):
            raise DataError(
                f"The table has changed since the fit, so {name!r} cannot be matched to its rows. "
                "Fit again."
            )
        column, missing = read_column(series_of(own, name))
        if missing.any():
            raise DataError(
                f"Column {name!r} is missing in {describe_rows(own.index[missing])}. Fill it in."
            )
        out.append(replace(frame, columns=frame.columns | {name: column}))
    return out

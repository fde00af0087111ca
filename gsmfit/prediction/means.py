"""Marginal means (Searle, Speed and Milliken 1980), and their differences."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations, product
from typing import Any

import numpy as np
import pandas as pd

from gsmfit.base.arrays import Bools, Floats
from gsmfit.base.bands import band, critical_values
from gsmfit.base.errors import DataError, check_choice, listing, warn
from gsmfit.base.labels import as_level, level_text
from gsmfit.base.memory import check_memory
from gsmfit.families.convention import arguments_used, has
from gsmfit.families.links import LINKS, Link, band_through, slope_of, unwrapped
from gsmfit.fitting.record import Fit
from gsmfit.inference import multiplicity
from gsmfit.inference.multiplicity import Adjustment
from gsmfit.prediction.degrees import Degrees
from gsmfit.prediction.estimable import TOLERANCE
from gsmfit.prediction.estimates import Estimates
from gsmfit.prediction.predictors import Choice
from gsmfit.prediction.reference_grid import ReferenceGrid
from gsmfit.prediction.request import Prediction, Scale
from gsmfit.prediction.rows import all_columns
from gsmfit.terms.structure import averaged_terms


def request_for(
    fit: Fit, names: Sequence[str], type: Scale, parameter: str | None, level: float
) -> Prediction:
    check_choice("type", type, ("response", "link"))
    if level != 0.95 and "level" in all_columns(fit):
        warn('level= is that of the intervals. To hold the column, write at={"level": ...}.')
    request = Prediction.checked(fit, type, parameter, (), "confidence", level)
    if parameter is None:
        _warn_of_other_predictors(request, names)
    return replace(request, excluded=averaged_terms(fit.structure.components))


def _warn_of_other_predictors(request: Prediction, names: Sequence[str]) -> None:
    """By default the link scale is the first predictor's, which need not be the whole story."""
    fit = request.fit
    if len(fit.hooks.causes) > 1:
        warn(f"This is of the cause {request.parameter!r} alone. Name one with parameter=.")
    if request.type != "link" or len(fit.linked.plain.predicted) < 2 or not has(fit.family, "mean"):
        return
    of_the_mean = arguments_used(fit.family, "mean", list(fit.linked.predicted))
    others = [
        other
        for k, other in enumerate(fit.linked.predicted)
        if fit.linked.owners[k]
        and other in of_the_mean
        and set(names) & set(Choice.of(fit, [k]).columns(fit))
    ]
    if others:
        warn(
            f"This is of the predictor of {request.parameter!r} alone, although the mean also "
            f'changes through {listing(others)}. Name a parameter, or use type="response".'
        )


def _estimates(request: Prediction, grid: ReferenceGrid) -> Estimates:
    """Return each output of each mean."""
    centre, slopes = request.linearized(request.function(grid.frame), grid.eta)
    by_predictor, by_theta = np.split(slopes, [len(grid.eta)])
    gradients = np.concatenate([np.einsum("kem,kmo->emo", grid.maps, by_predictor), by_theta])
    return Estimates(Degrees(request.fit), centre.ravel(), gradients.reshape(len(gradients), -1))


def _index(levels: Sequence[pd.Index], request: Prediction) -> pd.Index:
    parts = [*levels, *([] if request.outputs is None else [pd.Index(request.outputs)])]
    if len(parts) > 1:
        return pd.MultiIndex.from_product(parts)
    return parts[0] if parts else pd.Index(["overall"])


def _table(
    columns: Mapping[str, Floats], index: pd.Index, is_unseen: Bools, what: str
) -> pd.DataFrame:
    table = pd.DataFrame(columns, index)
    if is_unseen.any():
        labels = [
            ", ".join(map(str, key)) if isinstance(key, tuple) else str(key)
            for key in index[is_unseen]
        ]
        warn(
            f"The {what} for {listing(labels)} cannot be estimated, and are NaN. They need a cell "
            "that has no rows, or factors that the design does not tell apart. Drop the "
            "interaction, or give values that leave that cell out."
        )
    table.iloc[is_unseen] = np.nan
    return table


def _link_for_intervals(request: Prediction, grid: ReferenceGrid) -> Link | None:
    """Return the scale on which a mean is about normal, as `predict` chooses it, if any."""
    fit, linked = request.fit, request.fit.linked
    if request.type == "link" or request.is_angle.any():
        return LINKS["identity"]
    if linked.family.categorical and not request.parameter:
        return LINKS["logit"]
    values = linked.values(grid.eta, fit.posterior.theta)
    mean = request.function(grid.frame)
    return request.natural_link(grid.frame, values, mean, mean)


def _by_steepest_path(
    request: Prediction, grid: ReferenceGrid, found: Estimates, multipliers: Floats
) -> Floats:
    """Move β and θ in the likeliest way that changes each mean, and read its ends."""
    posterior, width = request.fit.posterior, len(found.centre) // len(grid)
    steps = np.nan_to_num(posterior.covariance_times(found.gradients) * multipliers / found.se)
    function, ends = request.function(grid.frame), np.empty((2, len(found.centre)))
    for (j, step), (side, sign) in product(enumerate(steps.T), enumerate((-1, 1))):
        by_coef, by_theta = np.split(sign * step, [posterior.size])
        eta = grid.eta + (grid.maps[:, :, j // width] @ by_coef)[:, None]
        ends[side, j] = request.at(function, eta, posterior.theta + by_theta).ravel()[j]
    return np.array([ends.min(axis=0), ends.max(axis=0)])


def _ends(request: Prediction, grid: ReferenceGrid, found: Estimates) -> Floats:
    multipliers = critical_values(request.level, found.df)
    with np.errstate(all="ignore"):
        if (link := _link_for_intervals(request, grid)) is None:
            ends = _by_steepest_path(request, grid, found, multipliers)
        else:
            eta = link.link(found.centre)
            on_link = found.through(eta, np.nan_to_num(1 / slope_of(link, eta, found.centre)))
            ends = np.array(band_through(link, on_link.statistics(multipliers))[2:])
    ends = np.where(np.isnan(ends), band(found.centre, found.se, multipliers)[2:], ends)
    return np.asarray(np.clip(ends, *(request.ends or (-np.inf, np.inf))))


def means(request: Prediction, names: Sequence[str], values: Mapping[str, Any]) -> pd.DataFrame:
    grid = ReferenceGrid.checked(request.fit, request.choice, names, values)
    found = _estimates(request, grid)
    lower, upper = _ends(request, grid, found)
    columns = {"fit": found.centre, "se": found.se, "df": found.df, "lower": lower, "upper": upper}
    is_unseen = (np.linalg.norm(grid.unseen, axis=1) > TOLERANCE).repeat(len(lower) // len(grid))
    return _table(columns, _index(grid.levels, request), is_unseen, "means")


def _adjusted(
    differences: Estimates, families: Floats, count: int, level: float, adjust: Adjustment
) -> dict[str, Floats]:
    """Adjust within each of the `families`, of which NaN marks what belongs to none."""
    multipliers, p_values = np.ones((2, len(families)))
    for family in np.unique(families[~np.isnan(families)]):
        some = families == family
        t, df = differences.t[some], differences.df[some]
        multipliers[some] = multiplicity.multipliers(level, df, count, adjust)
        p_values[some] = multiplicity.p_values(t, df, count, adjust)
    centre, se, lower, upper = differences.statistics(multipliers)
    return {
        "fit": centre,
        "se": se,
        "df": differences.df,
        "lower": lower,
        "upper": upper,
        "p_value": p_values,
    }


def _differences(request: Prediction, grid: ReferenceGrid, count: int) -> tuple[Estimates, Bools]:
    """Return those among each `count` successive means, and mark what cannot be estimated.

    They are in the order of group, pair and output.
    """
    found, (first, second) = _estimates(request, grid), np.triu_indices(count, 1)
    width = len(found.centre) // len(grid)

    def differenced(rows: Floats) -> Floats:
        split = rows.reshape(len(rows), len(grid) // count, count, width)
        return (split[:, :, first] - split[:, :, second]).reshape(len(rows), -1)

    is_angle = request.is_angle & (request.type == "response")
    centre = unwrapped(differenced(found.centre[None]).reshape(-1, width), np.zeros(()), is_angle)
    unseen = np.vstack([np.zeros(len(grid)), grid.unseen.T]).repeat(width, axis=1)
    return (
        replace(found, centre=centre.ravel(), gradients=differenced(found.gradients)),
        np.linalg.norm(differenced(unseen), axis=0) > TOLERANCE,
    )


def pairs(
    request: Prediction, name: str, by: Sequence[str], adjust: Adjustment, values: Mapping[str, Any]
) -> pd.DataFrame:
    fit, level = request.fit, request.level
    if adjust not in ("tukey", "holm", "bonferroni", None):
        raise ValueError(f'adjust must be "tukey", "holm", "bonferroni" or None, not {adjust!r}.')
    if request.type == "response" and not fit.family.intercept:
        raise ValueError(
            f"{fit.hooks.name} has no intercept, so only ratios of its means have a meaning. Use "
            'type="link" for their logarithms.'
        )
    grid = ReferenceGrid.checked(fit, request.choice, [*by, name], values)
    grid = replace(grid, shown=[*(other for other in grid.shown if other != name), name])
    *groups, compared = grid.levels
    if (count := len(compared)) < 2:
        raise DataError(
            f"{name!r} has one value here. Give some to compare, as in pairs({name!r}, "
            f"{name}=[a, b])."
        )
    labels = [
        " - ".join(map(level_text, pair)) for pair in combinations(map(as_level, compared), 2)
    ]
    check_memory(
        40.0 * len(labels) * len(grid) // count * fit.posterior.size,
        f"The differences among {count:,} levels",
        f"Give a few of them, as in {name}=[a, b, c].",
    )
    differences, is_unseen = _differences(request, grid, count)
    if not differences.gradients.any():
        warn(
            f"No coefficient tells the values of {name!r} apart in this prediction, so their "
            "differences are zero by construction."
        )
    # Each output within each group is one family of tests.
    families = np.arange(len(is_unseen) / len(labels)).reshape(len(grid) // count, 1, -1)
    families = np.where(is_unseen, np.nan, families.repeat(len(labels), axis=1).ravel())
    index = _index([*groups, pd.Index(labels, name=name)], request)
    return _table(
        _adjusted(differences, families, count, level, adjust), index, is_unseen, "differences"
    )

"""Marginal means (Searle, Speed and Milliken 1980), and their differences."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any, get_args

import numpy as np
import pandas as pd

from gsmfit.base.arrays import Bools, Floats
from gsmfit.base.bands import critical_values
from gsmfit.base.errors import DataError, check_choice, listing, warn
from gsmfit.base.labels import as_level, level_text
from gsmfit.families.links import LINKS, Link, band_through, slope_of, unwrapped
from gsmfit.fitting.record import Fit
from gsmfit.inference import multiplicity
from gsmfit.inference.multiplicity import Adjustment
from gsmfit.prediction.degrees import Degrees
from gsmfit.prediction.estimable import TOLERANCE
from gsmfit.prediction.estimates import Estimates
from gsmfit.prediction.reference_grid import ReferenceGrid
from gsmfit.prediction.request import Prediction, Scale
from gsmfit.terms.structure import averaged_terms


def _request(fit: Fit, type: Scale, level: float) -> Prediction:
    check_choice("type", type, ("response", "link"))
    request = Prediction.checked(fit, type, None, (), "confidence", level)
    return replace(request, excluded=averaged_terms(fit.structure.components))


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


def _link_for_intervals(request: Prediction, grid: ReferenceGrid, centre: Floats) -> Link:
    """Return the scale on which a mean of the response is about normal."""
    linked, first = request.fit.linked, request.parameter or next(iter(request.fit.linked.links))
    if request.type == "link" or request.is_angle.any():
        return LINKS["identity"]
    if linked.family.categorical and not request.parameter:
        return LINKS["logit"]
    values = linked.values(grid.eta, request.fit.posterior.theta)[first]
    if linked.hooks.mean_has_first_link or np.array_equal(values, centre):
        return linked.links[first]
    by_range = {(0.0, 1.0): "logit", (0.0, np.inf): "log"}
    return LINKS[by_range.get(request.ends or (-np.inf, np.inf), "identity")]


def means(
    fit: Fit, names: Sequence[str], type: Scale, level: float, values: Mapping[str, Any]
) -> pd.DataFrame:
    request = _request(fit, type, level)
    grid = ReferenceGrid.checked(fit, request.choice, names, values)
    found = _estimates(request, grid)
    link = _link_for_intervals(request, grid, found.centre)
    with np.errstate(all="ignore"):
        eta = link.link(found.centre)
        on_link = found.through(eta, np.nan_to_num(1 / slope_of(link, eta, found.centre)))
        ends = band_through(link, on_link.statistics(critical_values(level, found.df)))[2:]
    lower, upper = np.clip(ends, *(request.ends or (-np.inf, np.inf)))
    columns = {"fit": found.centre, "se": found.se, "df": found.df, "lower": lower, "upper": upper}
    is_unseen = np.linalg.norm(grid.unseen, axis=1) > TOLERANCE
    return _table(
        columns, _index(grid.levels, request), is_unseen.repeat(len(eta) // len(grid)), "means"
    )


def _adjusted(
    differences: Estimates, families: Floats, count: int, level: float, adjust: Adjustment
) -> dict[str, Floats]:
    """Adjust within each of the `families`, of which NaN marks what belongs to none."""
    multipliers, p_values = np.ones((2, len(families)))
    for family in np.unique(families[~np.isnan(families)]):
        t, df = differences.t[some := families == family], differences.df[families == family]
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


def pairs(
    fit: Fit,
    name: str,
    by: Sequence[str],
    adjust: Adjustment,
    type: Scale,
    level: float,
    values: Mapping[str, Any],
) -> pd.DataFrame:
    check_choice("adjust", adjust, (*get_args(get_args(Adjustment)[0]), None))
    request = _request(fit, type, level)
    grid = ReferenceGrid.checked(fit, request.choice, [*by, name], values)
    grid = replace(grid, shown=[*(other for other in grid.shown if other != name), name])
    *groups, compared = grid.levels
    if (count := len(compared)) < 2:
        raise DataError(
            f"{name!r} has one value here. Give some to compare, as in pairs({name!r}, **{{{name!r}: [a, b]}})."
        )
    first, second = np.transpose(list(combinations(range(count), 2)))
    found, n_groups = _estimates(request, grid), len(grid) // count

    def differenced(array: Floats) -> Floats:
        """From (..., group × level × output) to (..., group × pair × output)."""
        split = array.reshape(*array.shape[:-1], n_groups, count, len(found.centre) // len(grid))
        return (split[..., first, :] - split[..., second, :]).reshape(*array.shape[:-1], -1)

    width = len(found.centre) // len(grid)
    centre = unwrapped(
        differenced(found.centre).reshape(-1, width),
        np.zeros(()),
        request.is_angle & (type == "response"),
    )
    differences = replace(found, centre=centre.ravel(), gradients=differenced(found.gradients))
    unseen = np.vstack([np.zeros(len(grid)), grid.unseen.T]).repeat(width, axis=1)
    is_unseen = np.linalg.norm(differenced(unseen), axis=0) > TOLERANCE
    families = (
        np.arange(n_groups * width, dtype=float)
        .reshape(n_groups, 1, width)
        .repeat(len(first), 1)
        .ravel()
    )
    if not differences.gradients.any():
        warn(
            f"No coefficient tells the values of {name!r} apart in this prediction, so their differences are zero by construction."
        )
    labels = [level_text(as_level(value)) for value in compared]
    names = pd.Index(
        [f"{labels[a]} - {labels[b]}" for a, b in zip(first, second, strict=True)], name=name
    )
    columns = _adjusted(differences, np.where(is_unseen, np.nan, families), count, level, adjust)
    return _table(columns, _index([*groups, names], request), is_unseen, "differences")

"""The average change in a prediction when a covariate is set to other values."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gsmfit.base.arrays import Floats, Sparse
from gsmfit.base.bands import STATISTICS, band, critical_value
from gsmfit.base.errors import DataError, listing, warnings_held
from gsmfit.base.labels import as_level, level_text
from gsmfit.data.columns import as_values, read_column
from gsmfit.data.frame import WEIGHTS, Frame
from gsmfit.data.variable import Variable
from gsmfit.inference.tests import wald_tail
from gsmfit.prediction.grid import covariate, readable
from gsmfit.prediction.predictors import Predictors
from gsmfit.prediction.request import Prediction
from gsmfit.prediction.rows import target, with_column

_STEP, _SLOPE_STEP = 1e-4, 1e-5  # in natural units, and as a share of a covariate's range


@dataclass(frozen=True)
class _Averages:
    """A prediction's weighted mean in each group of some rows."""

    request: Prediction
    frame: Frame
    shares: Sparse  # (group, row)

    def with_column(self, name: str, values: Any) -> Floats:
        """Return the means and then their gradients in β and θ, as (1 + entry, group, output)."""
        request, fit = self.request, self.request.fit
        column = read_column(pd.Series(readable(fit, name, values)))[0]
        frame = replace(self.frame, columns=self.frame.columns | {name: column}, known={})
        rows, function, theta = (
            Predictors(fit, frame, request.choice),
            request.function(frame),
            fit.posterior.theta,
        )
        count, steps = len(rows.eta), np.diag(_STEP * fit.scales)

        def at(step: Floats) -> Floats:
            return request.at(
                function, rows.eta + step[:count, None], theta + step[count:]
            ).reshape(len(frame), -1)

        slopes = [(at(step) - at(-step)) / (2 * step.sum()) for step in steps]
        by_coef = sum(
            np.stack(
                [(self.shares.multiply(own) @ rows.matrix(k)).toarray().T for own in slopes[k].T],
                axis=2,
            )
            for k in range(count)
        )
        centre, *by_theta = (
            (self.shares @ own)[None] for own in (at(0 * steps[0]), *slopes[count:])
        )
        return np.concatenate([centre, by_coef, *by_theta])


def _codes(name: str, variable: Variable, values: Any) -> Floats:
    if values is None:
        return np.arange(len(variable.labels))
    if not pd.api.types.is_list_like(values) or len(values := list(values)) < 2:
        raise ValueError("values lists two or more, of which the first is the one to compare with.")
    if not variable.is_factor:
        return variable.numbers_from(values)
    labels = [level_text(as_level(own)) for own in values]
    if unseen := [own for own in labels if own not in variable.labels]:
        raise DataError(
            f"{name!r} has levels that the fit did not see: {listing(unseen)}. Use one of "
            f"{listing(variable.labels, 10)}."
        )
    return np.array([variable.labels.index(own) for own in labels])


def _changes(averages: _Averages, name: str, variable: Variable, codes: Floats | None) -> Floats:
    size = len(averages.frame)
    if codes is not None:
        first, *others = (
            averages.with_column(name, variable.shown(np.full(size, own))) for own in codes
        )
        return np.stack(others, axis=2) - first[:, :, None]
    x = variable.values(averages.frame)
    step = np.full(size, _SLOPE_STEP * (variable.high - variable.low or 1.0))
    down = step
    if variable.low >= 0 and x.min() >= 0:  # the formula may take its logarithm or its root
        step = np.clip(1e-3 * x, 1e-4 * step, step)
        down = np.where(x > step, step, 0.0)
    widths = (x + step) - (x - down)
    slopes = replace(averages, shares=sparse.csc_array(averages.shares.multiply(1 / widths)))
    ahead, behind = (slopes.with_column(name, variable.shown(own)) for own in (x + step, x - down))
    return (ahead - behind)[:, :, None]


def _groups(frames: Sequence[Frame], by: str | None) -> tuple[Sparse, pd.Index | None]:
    size = sum(map(len, frames))
    weights = np.concatenate(
        [np.asarray(own.columns.get(WEIGHTS, np.ones(len(own)))) for own in frames]
    )
    codes, labels = np.zeros(size, int), None
    if by is not None:
        codes, found = pd.factorize(
            pd.concat([pd.Series(as_values(own.columns[by])) for own in frames]), sort=True
        )
        labels = pd.Index(found, name=by)
    return sparse.csc_array(
        (weights / np.bincount(codes, weights)[codes], (codes, np.arange(size)))
    ), labels


def contrast(
    request: Prediction, name: str, values: Any, new: object, by: str | None, source: object
) -> pd.DataFrame:
    fit, variable = request.fit, covariate(request.fit, name).variable
    codes = _codes(name, variable, values) if variable.is_factor or values is not None else None
    if variable.width > 1 or (codes is not None and len(codes) < 2):
        raise DataError(
            f"{name!r} is a matrix or has one level, so it has no contrast. Use derived()."
        )
    needed = [own for own in request.columns_read if own != name] + [name] * (codes is None)
    with warnings_held():  # since rows without weights count alike here
        frames = target(fit, new, [*needed, *filter(None, [by])], "contrast()", weights=True).frames
    if not sum(map(len, frames)):
        raise DataError("contrast() needs at least one complete row.")
    frames = with_column(fit, frames, by, source) if by else frames
    (shares, groups), firsts = _groups(frames, by), np.cumsum([0, *map(len, frames)])
    found = sum(
        _changes(
            _Averages(request, frame, shares[:, first : first + len(frame)]), name, variable, codes
        )
        for frame, first in zip(frames, firsts, strict=False)
    )
    compared = pd.Index(
        [name] if codes is None else variable.shown(codes[1:]),
        name="slope" if codes is None else name,
    )
    parts = [own for own in (groups, compared, request.outputs) if own is not None]
    return _table(
        request, np.asarray(found), pd.MultiIndex.from_product(parts) if parts[1:] else compared
    )


def _table(request: Prediction, found: Floats, index: pd.Index) -> pd.DataFrame:
    posterior, found = request.fit.posterior, found.reshape(len(found), -1)
    df, projection = posterior.residual_df, request.fit.projection
    se = np.sqrt(np.maximum(posterior.joint_covariance(found[1:]).diagonal(), 0))
    limits = band(found[0], se, multiplier := critical_value(request.level, df))
    if projection:
        limits = projection.band(
            found[0], se, found[1 : 1 + posterior.size].T @ projection.lift, multiplier
        )
    columns = dict(zip(STATISTICS, limits, strict=True))
    p_values = [wald_tail(own, 1, df) for own in np.nan_to_num(found[0] / se) ** 2]
    return pd.DataFrame(columns | {"p_value": p_values}, index)

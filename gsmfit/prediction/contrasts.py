"""The average change in a prediction when a covariate is set to other values."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from gsmfit.base.arrays import Bools, Floats, Sparse
from gsmfit.base.bands import STATISTICS, band
from gsmfit.base.errors import DataError, listing, warn, warnings_held
from gsmfit.base.labels import as_level, level_text
from gsmfit.data.columns import Column, as_values, read_column
from gsmfit.data.frame import Frame
from gsmfit.data.variable import Variable
from gsmfit.families.links import unwrapped
from gsmfit.fitting.record import Fit
from gsmfit.inference.tests import wald_tail
from gsmfit.prediction.grid import covariate, readable
from gsmfit.prediction.predictors import Predictors
from gsmfit.prediction.request import Prediction
from gsmfit.prediction.rows import target, with_column
from gsmfit.prediction.slopes import smooth_stretch

_STEP = 1e-4  # in natural units


class _Changes(NamedTuple):
    """The changes in a prediction, for each value that is compared with the first."""

    by_row: Floats  # (row, value, output)
    gradients: Floats  # of their weighted means, in β and θ, as (entry, group, value, output)


@dataclass(frozen=True)
class _Scenarios:
    """Some rows with the column `name` set to other values."""

    request: Prediction
    frame: Frame
    shares: Sparse  # (group, row)
    name: str
    variable: Variable

    def _rows(self, numbers: Floats) -> Predictors:
        fit, variable = self.request.fit, self.variable
        if variable.width > 1:  # every column of a matrix takes the value
            column: Column = np.ones((1, variable.width)) * numbers.reshape(len(numbers), -1)
        else:
            column = read_column(pd.Series(readable(fit, self.name, variable.shown(numbers))))[0]
        frame = replace(self.frame, columns=self.frame.columns | {self.name: column}, known={})
        return Predictors(fit, frame, self.request.choice)

    def _predicted(self, rows: Predictors, step: Floats) -> Floats:
        request, count = self.request, len(rows.eta)
        eta, theta = rows.eta + step[:count, None], request.fit.posterior.theta + step[count:]
        return request.at(request.function(rows.frame), eta, theta).reshape(len(self.frame), -1)

    def _linearized(self, rows: Predictors, shares: Sparse) -> tuple[Floats, Floats]:
        """Return each row's prediction, and its means' gradients as (entry, group, output)."""
        count, steps = len(rows.eta), np.diag(_STEP * self.request.fit.scales)
        slopes = [
            unwrapped(
                self._predicted(rows, step) - self._predicted(rows, -step),
                np.zeros(()),
                self.request.is_angle,
            )
            / (2 * step.sum())
            for step in steps
        ]
        by_coef = sum(
            np.stack([(shares.multiply(by_row) @ matrix).toarray().T for by_row in slope.T], axis=2)
            for matrix, slope in zip(map(rows.matrix, range(count)), slopes, strict=False)
        )
        by_theta = ((shares @ slope)[None] for slope in slopes[count:])
        return self._predicted(rows, 0 * steps[0]), np.concatenate([by_coef, *by_theta])

    def between(self, codes: Floats) -> _Changes:
        scenarios = (self._rows(np.full(len(self.frame), code)) for code in codes)
        found, gradients = zip(
            *(self._linearized(rows, self.shares) for rows in scenarios), strict=True
        )
        return _Changes(
            np.stack(found[1:], axis=1) - found[0][:, None],
            np.stack(gradients[1:], axis=2) - gradients[0][:, :, None],
        )

    def _dependents(self, rows: Predictors) -> Floats:
        """Return the prediction, and each variable of the formulas that reads the column."""
        fit, size = self.request.fit, len(self.frame)
        variables = fit.structure.variables(self.request.choice.components)
        found = [
            v.values(rows.frame).reshape(size, -1) for v in variables if self.name in v.columns
        ]
        return np.hstack([self._predicted(rows, 0 * fit.scales), *found])

    def slopes(self) -> _Changes:
        x = self.variable.values(self.frame)
        moves = smooth_stretch(
            x, self.variable, lambda move: self._dependents(self._rows((x.T + move).T))
        )
        ends = [self._rows((x.T + move).T) for move in moves]
        # The column itself tells how far it has moved, since it may have been rounded.
        behind, ahead = (self.variable.values(rows.frame).reshape(len(x), -1) for rows in ends)
        widths = (ahead - behind).mean(axis=1)
        shares = sparse.csc_array(self.shares.multiply(1 / widths))
        (low, by_low), (high, by_high) = (self._linearized(rows, shares) for rows in ends)
        change = unwrapped(high, low, self.request.is_angle) - low
        return _Changes((change / widths[:, None])[:, None], (by_high - by_low)[:, :, None])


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


def _groups(fit: Fit, frames: Sequence[Frame], by: str | None) -> tuple[Sparse, pd.Index | None]:
    rows = (fit.composition.observer.context(frame, fit.family) for frame in frames)
    weights = np.nan_to_num(np.concatenate([data.weights_or_ones for data in rows]))
    codes, labels = np.zeros(len(weights), int), None
    if by is not None:
        columns = [pd.Series(as_values(frame.columns[by])) for frame in frames]
        codes, found = pd.factorize(pd.concat(columns), sort=True)
        labels = pd.Index(found, name=by)
    shares = weights / np.bincount(codes, weights)[codes]
    return sparse.csc_array((shares, (codes, np.arange(len(codes))))), labels


def _frames(
    request: Prediction, name: str, is_slope: bool, new: object, by: str | None, source: object
) -> list[Frame]:
    fit = request.fit
    needed = [own for own in request.columns_read if own != name or is_slope] + [name] * is_slope
    with warnings_held():  # since rows without weights count alike here
        frames = target(fit, new, [*needed, *filter(None, [by])], "contrast()", weights=True).frames
    if not sum(map(len, frames)):
        raise DataError("contrast() needs at least one complete row.")
    frames = with_column(fit, frames, by, source) if by else frames
    if by and getattr(frames[0].columns[by], "ndim", 1) > 1:
        raise DataError(f"{by!r} is a matrix, so it has no groups. Give `by` a single column.")
    return frames


def _mean_turns(shares: Sparse, turns: Floats, is_angle: Bools) -> Floats:
    """Average changes, of which those of an angle go the short way round the circle."""
    flat = turns.reshape(len(turns), -1)
    is_angle = np.broadcast_to(is_angle, turns.shape[1:]).ravel()
    if is_angle.any():
        directions = np.angle(shares @ np.exp(1j * flat))
        flat = unwrapped(flat, sparse.csc_array(shares).sign().T @ directions, is_angle)
    return np.ravel(shares @ flat)


def contrast(
    request: Prediction, name: str, values: Any, new: object, by: str | None, source: object
) -> pd.DataFrame:
    fit, variable = request.fit, covariate(request.fit, name).variable
    codes = _codes(name, variable, values) if variable.is_factor or values is not None else None
    if codes is not None and len(codes) < 2:
        raise DataError(f"{name!r} has one level, so it has no contrast. Use derived().")
    frames = _frames(request, name, codes is None, new, by, source)
    (shares, groups), firsts = _groups(fit, frames, by), np.cumsum([0, *map(len, frames)])
    scenarios = (
        _Scenarios(request, frame, shares[:, first : first + len(frame)], name, variable)
        for frame, first in zip(frames, firsts, strict=False)
    )
    by_row: list[Floats] = []
    gradients = np.zeros(())
    for piece in scenarios:
        changes = piece.slopes() if codes is None else piece.between(codes)
        by_row, gradients = [*by_row, changes.by_row], gradients + changes.gradients
    if codes is None and not gradients.any():
        warn(
            f"The prediction has no slope in {name!r}, and changes with it by jumps, if at all. "
            f"Give values to compare, as in contrast({name!r}, [a, b])."
        )
    elif not gradients.any():
        warn(
            f"No coefficient tells these values of {name!r} apart, so the contrast is zero by "
            "construction and says nothing of the data. That is so for strata, for dropped "
            "columns, and for a covariate of another parameter."
        )
    centre = _mean_turns(shares, np.concatenate(by_row), request.is_angle & (codes is not None))
    compared = pd.Index(
        [name] if codes is None else variable.shown(codes[1:]),
        name="slope" if codes is None else name,
    )
    parts = [own for own in (groups, compared, request.outputs) if own is not None]
    index = pd.MultiIndex.from_product(parts) if parts[1:] else compared
    return _table(request, centre, gradients.reshape(len(gradients), -1), index)


def _table(request: Prediction, centre: Floats, gradients: Floats, index: pd.Index) -> pd.DataFrame:
    posterior, projection = request.fit.posterior, request.fit.projection
    se = np.sqrt(np.maximum(posterior.joint_covariance(gradients).diagonal(), 0))
    limits = band(centre, se, multiplier := posterior.multiplier(request.level))
    if projection:
        limits = projection.band(
            centre, se, gradients[: posterior.size].T @ projection.lift, multiplier
        )
    columns = dict(zip(STATISTICS, limits, strict=True))
    p_values = [wald_tail(z**2, 1, posterior.residual_df) for z in np.nan_to_num(centre / se)]
    return pd.DataFrame(columns | {"p_value": p_values}, index)

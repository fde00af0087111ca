"""The average change in a prediction when a covariate is set to other values."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Literal, NamedTuple, TypeAlias, get_args

import numpy as np
import pandas as pd
from scipy import sparse

from gsmfit.base.arrays import Bools, Floats, Sparse
from gsmfit.base.bands import STATISTICS, critical_values
from gsmfit.base.errors import DataError, check_choice, listing, warn, warnings_held
from gsmfit.base.labels import as_level, level_text
from gsmfit.data.columns import Column, read_column
from gsmfit.data.frame import Frame, groups_in
from gsmfit.data.variable import Variable
from gsmfit.families.links import LINKS, band_through, unwrapped
from gsmfit.families.observations import OfValues
from gsmfit.fitting.record import Fit
from gsmfit.inference.tests import wald_tail
from gsmfit.prediction.degrees import Degrees, Df
from gsmfit.prediction.estimable import TOLERANCE, has_unseen_parts, ordinary_terms, unseen_parts
from gsmfit.prediction.estimates import Estimates, log_sp_directions
from gsmfit.prediction.far_rows import warn_of_far_points, warn_of_far_rows
from gsmfit.prediction.grid import covariate, readable
from gsmfit.prediction.population import Population
from gsmfit.prediction.predictors import Choice, Predictors
from gsmfit.prediction.ratios import Relative
from gsmfit.prediction.request import Prediction
from gsmfit.prediction.rows import target, with_column
from gsmfit.prediction.slopes import smooth_stretch
from gsmfit.terms.structure import Component, averaged_terms

Random: TypeAlias = Literal["auto", "observed", "average", "zero"]
Type: TypeAlias = Literal["response", "link", "ratio"]


class _Changes(NamedTuple):
    """The changes in a prediction from its `base`, for each value that is compared with the first.

    The gradients are those of weighted means, with the entries of `Estimates`.
    """

    by_row: Floats  # (row, value, output)
    gradients: Floats  # (entry, group, value, output)
    base: Floats  # (group, 1, output)
    base_gradients: Floats  # (entry, group, 1, output)
    n_unseen: Floats  # for each value, the rows whose change the training rows say nothing of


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
        gaps = np.zeros(len(numbers), bool)
        if variable.width > 1:  # every column of a matrix takes the value
            column: Column = np.ones((1, variable.width)) * numbers.reshape(len(numbers), -1)
        else:
            column = read_column(pd.Series(readable(fit, self.name, variable.shown(numbers))))[0]
            gaps = numbers == len(variable.observed_labels) if variable.has_missing_level else gaps
        frame = self.frame.with_column(self.name, column, gaps)
        return Predictors(fit, frame, self.request.choice)

    def _function(self, rows: Predictors) -> OfValues:
        return self.request.population(rows.frame).averaged(self.request.function(rows.frame))

    def _linearized(self, rows: Predictors, shares: Sparse) -> tuple[Floats, Floats]:
        """Return each row's prediction, and its means' gradients as (entry, group, output)."""
        request, count = self.request, len(rows.eta)
        centre, slopes = request.linearized(self._function(rows), rows.eta)
        by_coef = sum(
            np.stack([(shares.multiply(by_row) @ matrix).toarray().T for by_row in slope.T], axis=2)
            for matrix, slope in zip(map(rows.matrix, range(count)), slopes, strict=False)
        )
        others = list(slopes[count:])
        if (population := request.population(rows.frame)).components:
            population.check(plain := request.function(rows.frame), rows.values)
            others += list(population.changes(plain, rows.values, log_sp_directions(request.fit)))
        return centre, np.concatenate([by_coef, *((shares @ slope)[None] for slope in others)])

    def _n_unseen(self, before: Frame, after: Frame) -> int:
        count = 0
        for block, term in ordinary_terms(self.request.fit, self.request.choice.offsets):
            if has_unseen_parts(self.request.fit, block, term):
                labels = [piece.label for piece in term.pieces]
                first, second = (term.columns(term.rows(rows, labels)) for rows in (before, after))
                unseen = unseen_parts(self.request.fit, block, term, second - first)
                count += int(np.sum(np.linalg.norm(unseen, axis=1) > TOLERANCE))
        return count

    def _by_chain_rule(self, low: Predictors, high: Predictors) -> Floats:
        """Return a small change in the prediction. Far from zero its two ends would cancel."""
        coef = self.request.fit.posterior.coef
        moves = np.array([(high.matrix(k) - low.matrix(k)) @ coef for k in range(len(low.eta))])
        moves += high.design.offset - low.design.offset
        slopes = self.request.linearized(self._function(low), low.eta + moves / 2)[1]
        return np.asarray(np.einsum("kio,ki->io", slopes[: len(moves)], moves))

    def between(self, codes: Floats) -> _Changes:
        scenarios = (self._rows(np.full(len(self.frame), code)) for code in codes)
        frames, found, gradients = zip(
            *((rows.frame, *self._linearized(rows, self.shares)) for rows in scenarios), strict=True
        )
        return _Changes(
            np.stack(found[1:], axis=1) - found[0][:, None],
            np.stack(gradients[1:], axis=2) - gradients[0][:, :, None],
            (self.shares @ found[0])[:, None],
            gradients[0][:, :, None],
            np.array([self._n_unseen(frames[0], frame) for frame in frames[1:]]),
        )

    def _dependents(self, rows: Predictors) -> Floats:
        """Return the prediction, and each variable of the formulas that reads the column."""
        fit, size = self.request.fit, len(self.frame)
        predicted = self.request.at(self._function(rows), rows.eta, fit.posterior.theta)
        averaged = self.request.population(rows.frame).components
        variables = fit.structure.variables([*self.request.choice.components, *averaged])
        variables += fit.composition.observer.covariates
        found = [
            v.values(rows.frame).reshape(size, -1) for v in variables if self.name in v.columns
        ]
        return np.hstack([predicted.reshape(size, -1), *found])

    def slopes(self, is_relative: bool) -> _Changes:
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
        request, population = self.request, self.request.population(self.frame).components
        if self.name in (*request.fit.direct_columns, *Population.columns(population)):
            change = unwrapped(high, low, request.is_angle) - low
        else:  # where it acts through the predictors alone
            change = self._by_chain_rule(*ends)
        # Only a change that is relative to the mean needs that mean.
        base, by_base = (
            self._linearized(self._rows(x), self.shares) if is_relative else (low, by_low)
        )
        return _Changes(
            (change / widths[:, None])[:, None],
            (by_high - by_low)[:, :, None],
            (self.shares @ base)[:, None],
            by_base[:, :, None],
            np.array([self._n_unseen(*(rows.frame for rows in ends))]),
        )


def _codes(name: str, variable: Variable, values: Any) -> Floats:
    if values is None:
        return np.arange(len(variable.labels))
    if not pd.api.types.is_list_like(values) or len(values := list(values)) < 2:
        raise ValueError("values lists two or more, of which the first is the one to compare with.")
    if any(np.ndim(value) == 0 and pd.isna(value) for value in values):
        raise DataError(
            f"A value of {name!r} is missing. For that case compare rows with predict()."
        )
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
        codes, labels = groups_in(frames, by)
    shares = weights / np.bincount(codes, weights)[codes]
    return sparse.csc_array((shares, (codes, np.arange(len(codes))))), labels


def _frames(
    request: Prediction, name: str, is_slope: bool, new: object, by: str | None, source: object
) -> list[Frame]:
    fit = request.fit
    needed = [own for own in request.columns_read if own != name or is_slope] + [name] * is_slope
    with warnings_held():  # since rows without weights count alike here
        frames = target(
            fit, new, [*needed, *filter(None, [by])], "contrast()", weights=True, counted=True
        ).frames
    for frame in frames if new is not None else ():
        warn_of_far_rows(fit, frame)
    if is_slope:  # which a row without the value does not have
        frames = [rows for frame in frames if len(rows := frame.complete_in([name]))]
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


def _involving(fit: Fit, name: str) -> list[Component]:
    """Return the random terms that read a column, unless it only names their levels."""
    random = averaged_terms(fit.structure.components)
    fixed = Choice.of(fit, range(len(fit.structure.predictors)), random)
    if name not in {
        *fixed.columns(fit),
        *fit.composition.observer.curve_columns,
        *Population.columns(random),
    }:
        return []
    return [c for c in random if name in Choice([c]).columns(fit)]


def _request(
    fit: Fit, name: str, type: Type, level: float, random: Random, parameter: str | None
) -> Prediction:
    check_choice("type", type, get_args(Type))
    check_choice("random", random, get_args(Random))
    request = Prediction.checked(
        fit, "link" if type == "link" else "response", parameter, (), None, level
    )
    everything = averaged_terms(fit.structure.components)
    replaced = {"auto": _involving(fit, name), "observed": []}.get(random, everything)
    is_averaged = random != "zero" and type != "link"
    return replace(request, excluded=replaced, averaged=replaced if is_averaged else ())


def _warn_of_no_change(name: str, is_slope: bool, request: Prediction) -> None:
    kept, left_out = (c.columns(request.fit) for c in (request.choice, Choice(request.excluded)))
    if name in left_out and name not in kept:
        warn(
            f"{name!r} is only in random terms, so the population does not change with it. For "
            'the fitted levels pass random="observed".'
        )
    elif is_slope:
        warn(
            f"The prediction has no slope in {name!r}, and changes with it by jumps, if at all. "
            f"Give values to compare, as in contrast({name!r}, [a, b])."
        )
    else:
        warn(
            f"No coefficient tells these values of {name!r} apart, so the contrast is zero by "
            "construction and says nothing of the data. That is so for strata, for dropped "
            "columns, and for a covariate of another parameter."
        )


def _warn_of_unseen(name: str, values: Sequence[object]) -> None:
    which = f" to {listing(list(map(str, values)))}" if len(values) else ""
    warn(
        f"The data do not determine the change in {name!r}{which}, since some rows then fall in an "
        "empty cell, or a dropped column changes. That answer depends on the coding. Drop the "
        "interaction, or pass `new` without those rows."
    )


def _summed(pieces: Iterable[_Changes]) -> _Changes:
    def joined(a: _Changes, b: _Changes) -> _Changes:
        sums = (first + second for first, second in zip(a[1:], b[1:], strict=True))
        return _Changes(np.concatenate([a.by_row, b.by_row]), *sums)

    return reduce(joined, pieces)


def _bases(differences: Estimates, changes: _Changes) -> Estimates:
    """Return the mean from which each difference is taken."""
    shape = changes.gradients.shape
    return replace(
        differences,
        centre=np.broadcast_to(changes.base, shape[1:]).ravel(),
        gradients=np.broadcast_to(changes.base_gradients, shape).reshape(shape[0], -1),
    )


def _contrast(
    request: Prediction,
    name: str,
    values: Any,
    new: object,
    by: str | None,
    source: object,
    as_ratio: bool,
    df: Df,
) -> pd.DataFrame:
    fit, variable = request.fit, covariate(request.fit, name).variable
    degrees = Degrees(fit, df)
    codes = _codes(name, variable, values) if variable.is_factor or values is not None else None
    if codes is not None and len(codes) < 2:
        raise DataError(f"{name!r} has one level, so it has no contrast. Use derived().")
    if as_ratio and request.is_angle.any():
        raise ValueError('Angles have no ratio. Use type="response".')
    frames = _frames(request, name, codes is None, new, by, source)
    if codes is not None:
        warn_of_far_points(fit, {variable: codes})
    is_averaged = bool(request.population(frames[0]).components)
    (shares, groups), firsts = _groups(fit, frames, by), np.cumsum([0, *map(len, frames)])
    scenarios = (
        _Scenarios(request, frame, shares[:, first : first + len(frame)], name, variable)
        for frame, first in zip(frames, firsts, strict=False)
    )
    changes = _summed(
        piece.slopes(as_ratio or is_averaged) if codes is None else piece.between(codes)
        for piece in scenarios
    )
    if not changes.gradients.any():
        _warn_of_no_change(name, codes is None, request)
    elif changes.n_unseen.any():
        _warn_of_unseen(
            name, [] if codes is None else variable.shown(codes[1:][changes.n_unseen > 0])
        )
    centre = _mean_turns(shares, changes.by_row, request.is_angle & (codes is not None))
    found = Estimates(degrees, centre, changes.gradients.reshape(len(changes.gradients), -1))
    compared = pd.Index(
        [name] if codes is None else variable.shown(codes[1:]),
        name="slope" if codes is None else name,
    )
    parts = [index for index in (groups, compared, request.outputs) if index is not None]
    index = pd.MultiIndex.from_product(parts) if parts[1:] else compared
    relative = Relative(found, _bases(found, changes), codes is None)
    if as_ratio:
        return _table(relative.ratios(request.level), relative.logs, index)
    if is_averaged and relative.suits_the_log_scale:
        return _table(relative.differences_by_ratios(request.level), relative.logs, index)
    return _table(found.statistics(critical_values(request.level, found.df)), found, index)


def _table(statistics: list[Floats], tested: Estimates, index: pd.Index) -> pd.DataFrame:
    p_values = [wald_tail(t**2, 1, df) for t, df in zip(tested.t, tested.df, strict=True)]
    columns = dict(zip(STATISTICS, statistics, strict=True))
    return pd.DataFrame(columns | {"p_value": p_values}, index)


@dataclass(frozen=True)
class Comparison:
    """The arguments of `contrast` that say what is compared."""

    fit: Fit
    name: str
    type: Type
    level: float
    random: Random
    parameter: str | None

    def table(
        self, values: Any, new: object, by: str | None, source: object, df: Df
    ) -> pd.DataFrame:
        """A mean that is known only up to a factor is compared by its ratio."""
        if self.parameter is None and len(causes := self.fit.hooks.causes) > 1:
            given = list(values) if pd.api.types.is_list_like(values) else values
            each = (replace(self, parameter=cause) for cause in causes)
            tables = [own.table(given, new, by, source, df) for own in each]
            return pd.concat(tables, keys=causes, names=["cause"])
        is_relative = bool(self.fit.hooks.relative_mean) and self.type in ("response", "ratio")
        type = "link" if is_relative else self.type
        request = _request(self.fit, self.name, type, self.level, self.random, self.parameter)
        table = _contrast(request, self.name, values, new, by, source, type == "ratio", df)
        if not is_relative:
            return table
        ratios = band_through(LINKS["log"], [table[column].to_numpy() for column in STATISTICS])
        return table.assign(**dict(zip(STATISTICS, ratios, strict=True)))

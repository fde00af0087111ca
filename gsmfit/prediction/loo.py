"""Leave-one-out predictive densities, without refitting."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from gsmfit.base.arrays import Floats, Ints
from gsmfit.base.errors import warn
from gsmfit.base.partitions import PIECE_ROWS
from gsmfit.base.threads import split
from gsmfit.fitting.record import Fit
from gsmfit.likelihood.cavity import left_out
from gsmfit.likelihood.levels.leave_out import left_out_of_levels
from gsmfit.likelihood.units import Units
from gsmfit.prediction.rows import target
from gsmfit.prediction.units import FittedUnits, by_group

# A level is integrated again without each unit, up to this many units or units times nodes. In a
# larger one a unit is a small share, and its site serves.
_FEW_UNITS, _MOST_VALUES = 12, 1200


def _less_the_constants(fit: Fit, density: Floats, by_constant: Floats, along: Floats) -> Floats:
    """Without the unit the constants would differ too, by its score times their covariance."""
    return density - np.square(fit.posterior.theta_root.T @ by_constant + along).sum(axis=0)


def _by_sites(fitted: FittedUnits, units: Units, chosen: Ints) -> Iterator[tuple[Ints, Floats]]:
    fit, averaging = fitted.fit, fitted.fit.posterior.averaging
    sites = averaging.sites if averaging else None
    if sites and not fitted.linked.independent:  # a subject has too many nodes for a grid
        sites = "variational"
    for some in split(len(chosen), -(-len(chosen) // PIECE_ROWS)) if len(chosen) else ():
        piece = Units(units.batch.take(chosen[some]), units.rows[chosen[some]])
        design = piece.batch.design
        density, slopes, by_constant = left_out(
            fitted.local(piece), fit.row_covariance(design), sites
        )
        along = [(design.multiply(move) * slopes).sum(axis=0) for move in fitted.moves]
        yield (
            piece.rows[:, 0],
            _less_the_constants(fit, density, by_constant, np.reshape(along, by_constant.shape)),
        )


def _by_quadrature(fitted: FittedUnits, units: Units) -> Iterator[tuple[Ints, Floats]]:
    fit, sweep, levels = fitted.fit, fitted.level_pass, fitted.levels(units)
    sizes = np.diff(levels.bounds)
    is_small = sizes <= max(_FEW_UNITS, _MOST_VALUES / sweep.rule.size)
    yield from _by_sites(fitted, units, np.flatnonzero(levels.by_row(~is_small)))
    if not len(chosen := np.flatnonzero(levels.by_row(is_small))):
        return
    small, done = levels.some(is_small), 0
    for chunk in small.chunks(sweep.rule.size * int(np.sum(sizes[is_small] ** 2) / len(chosen))):
        density, slopes = left_out_of_levels(sweep, chunk, fit.row_covariance, fitted.moves)
        yield (
            units.rows[chosen[done : done + len(density)], 0],
            _less_the_constants(fit, density, *np.split(slopes, 2)),
        )
        done += len(density)


def _densities(fitted: FittedUnits) -> Floats:
    """Return them in the order of the units' first rows."""
    out = np.empty(fitted.size)
    for units in fitted.units:
        every = np.arange(len(units.rows))
        pieces = (
            _by_quadrature(fitted, units) if fitted.quadrature else _by_sites(fitted, units, every)
        )
        for rows, densities in pieces:
            out[rows] = densities
    return out[np.sort(fitted.firsts)]


def loo(fit: Fit) -> pd.Series:
    if not fit.hooks.has_units:
        raise ValueError(
            f"The rows of {fit.hooks.name} depend on each other, so none can be left out alone. "
            "Use caic()."
        )
    rows = target(fit, None, (), "loo()")
    with np.errstate(all="ignore"):
        densities = _densities(FittedUnits.of(fit, rows.frames, True))
    if fit.hooks.group:
        found, unit = by_group(fit, rows.frames[0], "loo", lambda: densities), "group"
    else:
        found, unit = pd.Series(densities, rows.index, name="loo"), "row"
    if lost := int(found.isna().sum()):
        warn(
            f"loo() is NaN for {lost:,} {unit}s, each of which alone decides a coefficient, as the "
            f"only {unit} of a level does. Merge such levels, or make their term random."
        )
    return found

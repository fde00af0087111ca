"""The baseline hazard and survival curves of a Cox model."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from gsmfit.base.arrays import Floats, Ints
from gsmfit.base.errors import DataError
from gsmfit.base.memory import check_memory
from gsmfit.families.cox import Cox
from gsmfit.formula.table import Frame
from gsmfit.inference.intervals import critical_value
from gsmfit.results.newdata import all_columns, target
from gsmfit.results.predict import STATISTICS
from gsmfit.results.predictors import Choice, Predictors
from gsmfit.results.record import Fit

_MOST_STORED = 5_000_000  # entries of the hazard's derivative in the coefficients


def hazard(fit: Fit) -> dict[str, Floats]:
    """Return, by slot of the risk sets, the cumulative hazard, its own variance and its gradient.

    The gradient leaves out the groups' coefficients where it would be too large. Each of those
    has little effect on the baseline.
    """
    if not isinstance(fit.family, Cox):
        raise ValueError(f"Survival curves belong to Cox models, not to {fit.family._name}.")
    if "hazard" not in fit.digest:
        fit.digest["hazard"] = _estimate(fit, fit.family)
    return fit.digest["hazard"]


def _estimate(fit: Fit, family: Cox) -> dict[str, Floats]:
    design, data = fit.composition.batch(fit.local_rows("survival()")[0])
    weights = np.ones(len(data)) if data.weights is None else data.weights
    sets = family._risk_sets(data.y, weights, data.columns.get("strata"), None)
    risk = weights * np.exp(fit.eta(design)[0])
    totals = sets.denominators(risk)
    jumps = sets.death_weights / totals
    transform, size = fit.structure.transform, fit.posterior.size
    count = size if size * len(sets.times) <= _MOST_STORED else transform.layout.widths[0]
    gradient = np.empty((count, len(sets.times)))
    for j in range(count):
        column = design.multiply(transform.expand(np.eye(1, size, j)[0]))[0]
        gradient[j] = sets.cumulative(-jumps * sets.denominators(risk * column) / totals)
    return {
        "times": sets.times,
        "ends": sets.ends,
        "value": sets.cumulative(jumps),
        "variance": sets.cumulative(jumps / totals),
        "gradient": gradient,
    }


def baseline_hazard(fit: Fit) -> pd.DataFrame:
    found, observer = hazard(fit), fit.composition.observer
    events = np.isfinite(found["times"])
    table = pd.DataFrame(
        {"time": found["times"][events], "cumulative_hazard": found["value"][events]}
    )
    table["time"] = observer.variables[-2].shown(table["time"].to_numpy())
    if observer.strata is not None:
        table.insert(0, "strata", np.repeat(observer.strata.labels, np.diff(found["ends"]) - 1))
    return table.assign(survival=np.exp(-table["cumulative_hazard"]))


def _strata(fit: Fit, frame: Frame) -> Ints:
    strata = fit.composition.observer.strata
    if strata is None:
        return np.zeros(len(frame), int)
    codes = strata.levels(frame)
    if (codes < 0).any():
        raise DataError(
            f"Row {frame.index[np.argmin(codes)]!r} is in a stratum that the fit did not see. "
            f"Use one of {strata.labels[:10]}."
        )
    return codes


def _curves(
    fit: Fit, frame: Frame, stratum: int, times: Floats, columns: Floats, multiplier: float
) -> Floats:
    """Return (row, time, statistic) in one stratum. `columns` are those of V for the gradient."""
    found, structure = hazard(fit), fit.structure
    first, stop = found["ends"][stratum : stratum + 2]
    slots = first + np.searchsorted(found["times"][first:stop], times, "right") - 1
    base, gradient = found["value"][slots], found["gradient"][:, slots]
    rows = Predictors(fit, frame, Choice.of(fit, [0]))
    shared = rows.design.to_sparse(0) @ structure.transform.expand(columns) @ gradient
    own = found["variance"][slots] + np.sum(gradient * (columns[: len(gradient)] @ gradient), 0)
    variance = own + base**2 * rows.covariance[0, 0][:, None] + 2 * base * shared
    with np.errstate(all="ignore"):
        total = base * np.exp(rows.eta[0])[:, None]
        relative = np.nan_to_num(np.sqrt(np.maximum(variance, 0)) / base)
        ends = [np.exp(-total * np.exp(sign * multiplier * relative)) for sign in (1, -1)]
    return np.stack([np.exp(-total), np.exp(-total) * total * relative, *ends], axis=2)


def survival(fit: Fit, new: Any, times: Any, level: float) -> pd.DataFrame:
    found, time = hazard(fit), fit.composition.observer.variables[-2]
    if times is None:
        events = found["times"][np.isfinite(found["times"])]
        points = np.unique(np.append(events, min(0.0, time.low)))
    else:
        points = time.numbers_from(np.atleast_1d(times))
    if np.isnan(points).any():
        raise DataError("times holds a missing value. Remove it.")
    rows, multiplier = target(fit, new, all_columns(fit), "survival()"), critical_value(level)
    check_memory(
        100.0 * len(rows.index) * len(points),
        f"{len(rows.index):,} curves at {len(points):,} times",
        "Pass fewer rows or times.",
    )
    columns = fit.posterior.columns(np.arange(len(found["gradient"])))

    def compute(frame: Frame) -> Floats:
        strata, out = _strata(fit, frame), np.empty((len(frame), len(points), len(STATISTICS)))
        for stratum in np.unique(strata):
            own = strata == stratum
            out[own] = _curves(fit, frame.take(own), stratum, points, columns, multiplier)
        return out

    curves = rows.compute(compute, len(STATISTICS) * len(points)).reshape(-1, len(STATISTICS))
    table = pd.DataFrame(curves, rows.index.repeat(len(points)), STATISTICS)
    table.insert(0, "time", time.shown(np.tile(points, len(rows.index))))
    return table

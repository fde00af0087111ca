"""The baseline hazard and survival curves of a Cox model."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gsmfit.base.arrays import Floats, Ints
from gsmfit.base.bands import STATISTICS, critical_value
from gsmfit.base.errors import DataError
from gsmfit.base.memory import check_memory
from gsmfit.data.frame import Frame
from gsmfit.families.cox.family import Cox
from gsmfit.families.cox.hazard import Hazard, estimate_hazard
from gsmfit.families.cox.risk_sets import ROUNDING
from gsmfit.families.views import FitView


def _hazard(fit: FitView) -> Hazard:
    if not isinstance(fit.family, Cox):
        raise ValueError(
            "Survival curves belong to Cox models and Censored families, and a baseline hazard to "
            f"the former, not to {fit.family_name}."
        )
    return estimate_hazard(fit, fit.family.ties)


def baseline_hazard(fit: FitView) -> pd.DataFrame:
    found = _hazard(fit)
    events = np.isfinite(found.times)
    table = pd.DataFrame({"time": found.times[events], "cumulative_hazard": found.value[events]})
    table["time"] = fit.response[-2].shown(table["time"].to_numpy())
    if fit.strata is not None:
        table.insert(0, "strata", np.repeat(fit.strata, np.diff(found.ends) - 1))
    return table.assign(survival=np.exp(-table["cumulative_hazard"]))


def _strata(fit: FitView, frame: Frame) -> Ints:
    if fit.strata is None:
        return np.zeros(len(frame), int)
    codes = fit.observe(frame, response=False).columns["strata"]
    if (codes < 0).any():
        raise DataError(
            f"Row {frame.index[int(np.argmin(codes))]!r} is in a stratum that the fit did not see. "
            f"Use one of {fit.strata[:10]}."
        )
    return codes


def _curves(
    fit: FitView, frame: Frame, stratum: int, times: Floats, columns: Floats, multiplier: float
) -> Floats:
    """Return (row, time, statistic) in one stratum. `columns` are those of V for the gradient."""
    found = _hazard(fit)
    first, stop = found.ends[stratum : stratum + 2]
    slack = ROUNDING * np.minimum(np.abs(times), np.ptp(found.times[np.isfinite(found.times)]))
    slots = first + np.searchsorted(found.times[first:stop], times + slack, "right") - 1
    base, gradient = found.value[slots], found.gradient[:, slots]
    rows = fit.at(frame)
    shared = rows.design.to_sparse(0) @ fit.transform.expand(columns) @ gradient
    own = found.variance[slots] + np.sum(gradient * (columns[: len(gradient)] @ gradient), 0)
    variance = own + base**2 * rows.covariance[0, 0][:, None] + 2 * base * shared
    with np.errstate(all="ignore"):
        total = base * np.exp(rows.eta[0])[:, None]
        total = np.where(base > 0, total, 0.0)  # even at a risk that has overflowed
        relative = np.nan_to_num(np.sqrt(np.maximum(variance, 0)) / base)
        ends = [np.exp(-total * np.exp(sign * multiplier * relative)) for sign in (1, -1)]
    return np.stack([np.exp(-total), np.exp(-total) * total * relative, *ends], axis=2)


def survival(fit: FitView, new: object, times: ArrayLike | None, level: float) -> pd.DataFrame:
    found, time = _hazard(fit), fit.response[-2]
    if times is None:
        events = found.times[np.isfinite(found.times)]
        points = np.unique(np.append(events, min(0.0, time.low)))
    else:
        points = time.numbers_from(np.atleast_1d(times))
    if np.isnan(points).any():
        raise DataError("times holds a missing value. Remove it.")
    rows, multiplier = fit.rows(new, "survival()"), critical_value(level)
    check_memory(
        100.0 * len(rows.index) * len(points),
        f"{len(rows.index):,} curves at {len(points):,} times",
        "Pass fewer rows or times.",
    )
    columns = fit.covariance_columns(len(found.gradient))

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

"""Survival curves of a censored family with a distribution."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gsmfit.base.arrays import Floats
from gsmfit.base.bands import STATISTICS, critical_value
from gsmfit.base.errors import DataError
from gsmfit.base.memory import check_memory
from gsmfit.data.frame import Frame
from gsmfit.families.observations import Values
from gsmfit.fitting.record import Fit
from gsmfit.prediction.predictors import Choice, Predictors
from gsmfit.prediction.rows import all_columns, target

_TIMES = 100


def survival_curves(fit: Fit, new: object, times: ArrayLike | None, level: float) -> pd.DataFrame:
    """Return P(Y > t) for each row and time, with a band on the log of the cumulative hazard."""
    observer, linked, multiplier = fit.composition.observer, fit.linked, critical_value(level)
    ends = observer.variables[-2:-1] if observer.form == "Surv" else observer.variables
    if times is None:
        known = [x for own in ends for x in (own.low, own.high) if np.isfinite(x)]
        if not known:
            raise DataError("The ends of the response are open, and suggest no times. Pass times.")
        times = ends[0].shown(np.linspace(min(0.0, *known), max(known), _TIMES))
    points = ends[0].numbers_from(np.atleast_1d(times))
    if np.isnan(points).any():
        raise DataError("times holds a missing value. Remove it.")
    choice = Choice.of(fit, range(len(linked.predicted)))

    def compute(frame: Frame) -> Floats:
        rows, data = Predictors(fit, frame, choice), observer.context(frame, fit.family)

        def log_hazard(values: Values) -> Floats:
            logs = [
                linked.call("logsf", replace(data, y=np.full(len(data), t)), values) for t in points
            ]
            return np.log(np.clip(-np.transpose(logs), 1e-300, 1e300))

        centre, se = log_hazard(rows.values), rows.delta_error(log_hazard)
        curve, lower, upper = (np.exp(-np.exp(centre + k * multiplier * se)) for k in (0, 1, -1))
        return np.stack([curve, curve * np.exp(centre) * se, lower, upper], axis=2)

    rows = target(fit, new, all_columns(fit), "survival()")
    check_memory(
        100.0 * len(rows.index) * len(points),
        f"{len(rows.index):,} curves at {len(points):,} times",
        "Pass fewer rows or times.",
    )
    curves = rows.compute(compute, len(STATISTICS) * len(points)).reshape(-1, len(STATISTICS))
    table = pd.DataFrame(curves, rows.index.repeat(len(points)), STATISTICS)
    table.insert(0, "time", ends[0].shown(np.tile(points, len(rows.index))))
    return table

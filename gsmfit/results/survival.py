"""The baseline hazard and survival curves of a Cox model."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from gsmfit.base.arrays import Floats
from gsmfit.base.errors import DataError
from gsmfit.families.cox import Cox
from gsmfit.formula.table import Frame
from gsmfit.inference.intervals import critical_value
from gsmfit.results.newdata import all_columns, target
from gsmfit.results.predict import STATISTICS
from gsmfit.results.record import Fit
from gsmfit.terms.random import RandomTerm

_MOST_STORED = 5_000_000  # entries of the hazard's derivative in the coefficients


def hazard(fit: Fit) -> dict[str, Floats]:
    """Return, by slot of the risk sets, the cumulative hazard, its own variance and its gradient.

    The gradient leaves out the groups' coefficients where it would be too large. Each of those
    has little effect on the baseline.
    """
    family = fit.family
    if not isinstance(family, Cox):
        raise ValueError(f"Survival curves belong to Cox models, not to {family._name}.")
    if "hazard" not in fit.digest:
        design, data = fit.composition.batch(fit.local_rows("survival()")[0])
        weights = np.ones(len(data)) if data.weights is None else data.weights
        sets, transform = (
            family._risk_sets(data.y, weights, data.columns.get("strata"), None),
            fit.structure.transform,
        )
        risk = weights * np.exp(fit.eta(design)[0])
        totals = sets.denominators(risk)
        jumps = sets.death_weights / totals
        count = (
            fit.posterior.size
            if fit.posterior.size * len(sets.times) <= _MOST_STORED
            else transform.layout.widths[0]
        )
        images = (
            design.multiply(transform.expand(np.eye(1, fit.posterior.size, j)[0]))[0]
            for j in range(count)
        )
        gradient = [
            sets.cumulative(-jumps * sets.denominators(risk * image) / totals) for image in images
        ]
        fit.digest["hazard"] = {
            "times": sets.times,
            "ends": sets.ends,
            "value": sets.cumulative(jumps),
            "variance": sets.cumulative(jumps / totals),
            "gradient": np.reshape(gradient, (count, len(sets.times))),
        }
    return fit.digest["hazard"]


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


def _curve(fit: Fit, row: Frame, times: Floats, multiplier: float) -> Floats:
    found, posterior, strata = hazard(fit), fit.posterior, fit.composition.observer.strata
    stratum = 0 if strata is None else int(strata.levels(row)[0])
    if stratum < 0:
        raise DataError(
            f"Row {row.index[0]!r} is in a stratum that the fit did not see. Use one of {strata.labels[:10]}."
        )  # type: ignore[union-attr]
    first, stop = found["ends"][stratum : stratum + 2]
    slots = first + np.searchsorted(found["times"][first:stop], times, "right") - 1
    design, base = fit.structure.design(row), found["value"][slots]
    x = fit.structure.transform.reduce(design.to_sparse(0).toarray()[0])
    gradient, known = found["gradient"][:, slots], np.arange(len(found["gradient"]))
    solved, random = (
        posterior.factor.solve(x),
        [c for c in fit.structure.components if isinstance(c.term, RandomTerm)],
    )
    own = x @ solved + fit.structure.unseen_variance(row, random, posterior.shift)[0, 0]
    if "covariance" not in found:
        found["covariance"] = posterior.columns(known)[known]
    variance = (
        found["variance"][slots]
        + base**2 * own
        + 2 * base * (solved[known] @ gradient)
        + np.sum(gradient * (found["covariance"] @ gradient), axis=0)
    )
    with np.errstate(all="ignore"):
        total, relative = (
            base * np.exp(fit.eta(design)[0, 0]),
            np.nan_to_num(np.sqrt(np.maximum(variance, 0)) / base),
        )
        ends = [np.exp(-total * np.exp(sign * multiplier * relative)) for sign in (1, -1)]
    return np.column_stack([np.exp(-total), np.exp(-total) * total * relative, *ends])


def survival(fit: Fit, new: Any, times: Any, level: float) -> pd.DataFrame:
    found, time = hazard(fit), fit.composition.observer.variables[-2]
    if times is None:
        points = np.unique(
            np.append(found["times"][np.isfinite(found["times"])], min(0.0, time.low))
        )
    else:
        points = time.numbers_from(np.atleast_1d(times))
    if np.isnan(points).any():
        raise DataError("times holds a missing value. Remove it.")
    rows, multiplier = target(fit, new, all_columns(fit), "survival()"), critical_value(level)
    curves = rows.compute(
        lambda frame: np.array(
            [_curve(fit, frame.take([i]), points, multiplier) for i in range(len(frame))]
        ),
        4 * len(points),
    )
    table = pd.DataFrame(curves.reshape(-1, 4), rows.index.repeat(len(points)), STATISTICS)
    table.insert(0, "time", time.shown(np.tile(points, len(rows.index))))
    return table

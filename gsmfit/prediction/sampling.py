"""Posterior draws of predictions, and of anything that the user derives from the parameters."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from gsmfit.base.arrays import Floats, Sparse
from gsmfit.base.bands import STATISTICS
from gsmfit.base.errors import check_count, warn
from gsmfit.base.memory import check_memory
from gsmfit.base.threads import split
from gsmfit.data.frame import AlignedRows
from gsmfit.families.links import unwrapped
from gsmfit.fitting.record import Fit
from gsmfit.prediction.observations import NewLevels
from gsmfit.prediction.predictors import Choice, Predictors
from gsmfit.prediction.request import Prediction, parameter_columns, parameters, vector_constants
from gsmfit.prediction.rows import target

_HELD = 2_000_000  # coefficients of draws at a time


def _scenarios(
    fit: Fit, rows: AlignedRows, choice: Choice, count: int, seed: int
) -> Iterator[tuple[list[Floats], Floats]]:
    """Yield draws of each frame's predictors, and of the constants."""
    check_count("n", count, 1)
    pieces = [Predictors(fit, frame, choice) for frame in rows.frames]
    matrices = [[own.matrix(k) for k in range(len(fit.structure.predictors))] for own in pieces]
    levels = NewLevels(fit, rows.frames, choice.components)
    rng, for_levels = np.random.default_rng(seed), np.random.default_rng([seed, 1])
    for some in split(count, min(count, 1 + count * fit.posterior.size // _HELD)):
        coef, theta = fit.draw(some.stop - some.start, rng)
        for j, etas in _images(matrices, coef):
            effects = zip(etas, pieces, levels.draw(for_levels), strict=True)
            yield [eta + own.design.offset + new for eta, own, new in effects], theta[:, j]


def _images(matrices: list[list[Sparse]], coef: Floats) -> Iterator[tuple[int, list[Floats]]]:
    size, count = sum(own.shape[0] for row in matrices for own in row), coef.shape[1]
    for some in split(count, min(count, 1 + count * size // _HELD)):
        found = [np.array([own @ coef[:, some] for own in row]) for row in matrices]
        yield from (
            (j, [own[:, :, j - some.start] for own in found]) for j in range(some.start, some.stop)
        )


def draws(request: Prediction, new: object, count: int, seed: int) -> pd.DataFrame:
    rows = target(request.fit, new, request.columns_read, "draws()")
    width = len(request.outputs or "1")
    check_memory(
        16.0 * len(rows.index) * width * check_count("n", count, 1),
        f"{count:,} draws",
        "Ask for fewer.",
    )
    out = np.full((len(rows.index), width, count), np.nan)
    if len(rows.positions):
        functions = [request.function(frame) for frame in rows.frames]
        for j, (etas, theta) in enumerate(
            _scenarios(request.fit, rows, request.choice, count, seed)
        ):
            found = [request.at(own, eta, theta) for own, eta in zip(functions, etas, strict=True)]
            out[rows.positions, :, j] = np.concatenate(found).reshape(-1, width)
    if request.type == "response" and request.is_angle.any():
        centres = np.reshape(np.asarray(request(new)), (len(out), width, 1))
        out = unwrapped(out, centres, request.is_angle[..., None])
    columns: pd.Index = pd.RangeIndex(count, name="draw")
    if request.outputs:
        columns = pd.MultiIndex.from_product([list(request.outputs), columns])
    return pd.DataFrame(out.reshape(len(out), width * count), rows.index, columns, copy=False)


def _as_series(value: Any) -> pd.Series:
    try:
        if np.ndim(value) <= 1 and value is not None:
            return pd.Series(value if np.ndim(value) else [value], dtype=float)
    except (TypeError, ValueError):
        pass
    shape = f" of shape {value.shape}" if hasattr(value, "shape") else ""
    raise ValueError(
        "function must return a number or a Series of numbers, and gave a "
        f"{type(value).__name__}{shape}. For a table, return its stack()."
    )


def derived(
    fit: Fit,
    function: Callable[[pd.DataFrame], Any],
    new: object,
    level: float,
    count: int,
    seed: int,
) -> pd.DataFrame:
    # Normal draws give Student's interval at this share in each tail.
    tail = special.ndtr(-fit.posterior.multiplier(level))
    linked, estimates = fit.linked, parameters(fit, new)
    choice, centre = (
        Choice.of(fit, range(len(linked.predicted))),
        _as_series(function(estimates.copy())),
    )
    check_memory(
        (200.0 + 32 * len(centre)) * check_count("n", count, 2),
        f"{count:,} draws",
        "Ask for fewer.",
    )
    columns = [*choice.columns(fit), *fit.composition.observer.curve_columns]
    rows, found = target(fit, new, columns, "derived()"), []
    angles = [name for name, link in linked.all_links.items() if link.name == "circular"]
    is_angle, centres = estimates.columns.isin(angles), estimates.to_numpy()
    for etas, theta in _scenarios(fit, rows, choice, count, seed):
        table, pieces = np.full(estimates.shape, np.nan), zip(rows.frames, etas, strict=True)
        table[rows.positions, : len(linked.all_links)] = np.vstack(
            [parameter_columns(fit, frame, linked.values(eta, theta)) for frame, eta in pieces]
        )
        if linked.vectors:
            table[:, len(linked.all_links) :] = vector_constants(fit, theta)
        table = unwrapped(table, centres, is_angle)
        own = _as_series(function(pd.DataFrame(table, estimates.index, estimates.columns)))
        if not own.index.equals(centre.index):
            raise ValueError(
                "function gave results of different shapes or labels. Return the same for any "
                "parameters."
            )
        found.append(own.to_numpy())
    lost = np.isnan(found)[:, centre.notna()].any(axis=1).mean()
    if lost:
        warn(
            f"function gave NaN for {lost:.1%} of the draws, which are left out. The interval may "
            "be too narrow."
        )
    drawn = pd.DataFrame(np.array(found), columns=centre.index)
    ends = drawn.quantile([tail, 1 - tail]).to_numpy()
    return pd.DataFrame(np.column_stack([centre, drawn.std(), *ends]), centre.index, STATISTICS)

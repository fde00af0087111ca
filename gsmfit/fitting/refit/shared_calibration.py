"""One calibration for fits that are compared, since their losses must be in the same units."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from gsmfit.base.errors import warn
from gsmfit.base.partitions import LocalPartitions, Partitions
from gsmfit.data.frame import Frame
from gsmfit.fitting.record import Fit
from gsmfit.fitting.refit.resolve import refitted


def _each_once(frames: Sequence[Frame]) -> Iterator[Frame]:
    """Leave out the copies that frequencies make."""
    last = -1
    for frame in frames:
        yield frame.take(np.diff(frame.positions, prepend=last) > 0)
        last = frame.positions[-1]


def _frames_for_both(fit: Fit, reference: Fit, same_positions: bool) -> Partitions[Frame] | None:
    """Return a fit's rows, with the columns that the spread of the other needs."""
    if fit.frames is None or reference.composition.observer.spread is None:
        return fit.frames
    if reference.frames is None or not (fit.frames.is_local and reference.frames.is_local):
        return None
    wanted, others = fit.local_rows(""), reference.local_rows("")
    others, joined = list(_each_once(others)), []
    for other in others:
        for frame in wanted:
            keys = (
                pd.Index(rows.positions) if same_positions else rows.index
                for rows in (frame, other)
            )
            here, there = keys
            if not there.is_unique:
                return None
            places = there.get_indexer(here)
            shared = frame.take(places >= 0)
            joined.append(
                replace(shared, columns=other.take(places[places >= 0]).columns | shared.columns)
            )
    return LocalPartitions([frame for frame in joined if len(frame)])


def _is_calibrated_as(fit: Fit, reference: Fit) -> bool:
    spreads = fit.composition.observer.spread, reference.composition.observer.spread
    return fit.hooks.calibration == reference.hooks.calibration and spreads[0] is spreads[1]


def _calibrated_as(fit: Fit, reference: Fit, name: str, same_positions: bool) -> Fit:
    if _is_calibrated_as(fit, reference):
        return fit
    observer = replace(fit.composition.observer, spread=reference.composition.observer.spread)
    linked = fit.linked.with_family(fit.hooks.changed(**reference.hooks.calibration))
    composition = replace(fit.composition, linked=linked, observer=observer)
    frames = _frames_for_both(fit, reference, same_positions)
    again = frames and refitted(replace(fit, composition=composition, frames=frames))
    if not again:
        warn(
            f"{name.capitalize()} could not be fitted again with the calibration of the largest "
            "model, so their losses are in different units. That needs the training rows in "
            f"memory, and no shape. Or give all the same {' and '.join(fit.hooks.calibration)}."
        )
    return again or fit


def with_one_calibration(
    fits: Sequence[Fit], names: Sequence[str], same_positions: bool
) -> list[Fit]:
    """Fit each model again with the calibration of the largest, whose residuals are the purest."""
    largest = fits[int(np.argmax([fit.edf for fit in fits]))]
    return [
        _calibrated_as(fit, largest, name, same_positions)
        for fit, name in zip(fits, names, strict=True)
    ]

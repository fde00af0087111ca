"""Events at one time, as after rounding, at which a smooth hazard would rise to a spike."""

from __future__ import annotations

from functools import partial

import pandas as pd

from gsmfit.base.errors import listing
from gsmfit.data.frame import Frame
from gsmfit.data.sample import Sample
from gsmfit.likelihood.compose import Composition
from gsmfit.likelihood.follow_up.running import spans_of
from gsmfit.terms.smooth import Smooth
from gsmfit.terms.structure import Component

# The shares of all events at one time that a grown basis can follow, and that the default one can.
_FOLLOWED_IF_GROWN, _FOLLOWED = 0.01, 0.05
_FEWEST, _KEPT = 10, 200  # events in a tie that counts; the largest ties of each piece


def _ties(composition: Composition, frame: Frame) -> tuple[pd.Series, int]:
    y = composition.observer.observe(frame, composition.linked.family).y
    _, lower, exit_, cause = spans_of(y)
    counts = pd.Series(exit_[(cause > 0) & (lower == exit_)]).value_counts()
    return counts.head(_KEPT), int((cause > 0).sum())


def _largest_share(composition: Composition, sample: Sample) -> float:
    ties, events = zip(*sample.frames.collect(partial(_ties, composition)), strict=True)
    most: float = pd.concat(ties).groupby(level=0).sum().max()
    return float(most / sum(events)) if most >= _FEWEST else 0.0


def _smooths_of_time(composition: Composition) -> list[Component]:
    return [
        c
        for c in composition.structure.components
        if isinstance(c.term, Smooth) and composition.reading_time(c.term.covariates)
    ]


def must_not_grow(composition: Composition, sample: Sample) -> list[Component]:
    smooths = _smooths_of_time(composition)
    return smooths if smooths and _largest_share(composition, sample) > _FOLLOWED_IF_GROWN else []


def doubts_of_ties(composition: Composition, sample: Sample) -> list[str]:
    smooths = _smooths_of_time(composition)
    if not smooths or (share := _largest_share(composition, sample)) <= _FOLLOWED:
        return []
    return [
        f"{share:.0%} of the events are at one time, as if times were rounded. They are taken as "
        f"exact, so {listing([c.label for c in smooths])} may follow the rounding, and bias the "
        'curves. Give intervals, as in Surv(lower, upper, type="interval2"), or spread the times '
        "at random within their unit."
    ]

"""A latent stationary process in time, for each level of any grouping: `ar1(t | g)`."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gsmfit.base.arrays import Floats, Ints
from gsmfit.base.decay import Decay, autoregressed
from gsmfit.base.errors import DataError, listing, warn
from gsmfit.base.labels import Level, level_text
from gsmfit.data.columns import Factor
from gsmfit.data.frame import Frame
from gsmfit.data.sample import Sample
from gsmfit.data.variable import Variable, evaluate_rows
from gsmfit.design.couplings import Autoregressive
from gsmfit.formula.specs import SmoothSpec
from gsmfit.terms.random import Grouping, RandomTerm
from gsmfit.terms.term import Setting, smoothing_of


@dataclass(frozen=True, eq=False)
class Timeline(Grouping):
    """The distinct `times` of each of the `cells`, in order. `series` holds each one's cell."""

    time: Variable
    series: Ints
    times: Floats

    @classmethod
    def of(cls, time: Variable, factors: list[Variable], sample: Sample) -> Timeline:
        points = sample.distinct([*factors, time])
        opens = np.append(True, np.diff(points[:, :-1], axis=0).any(axis=1))
        cells = points[opens, :-1].astype(np.int64)
        return cls(tuple(factors), cells, time, np.cumsum(opens) - 1, points[:, -1].astype(float))

    def __len__(self) -> int:
        return len(self.times)

    @property
    def key(self) -> tuple[str, ...]:
        return *super().key, "~", self.time.source

    @property
    def points(self) -> dict[Variable, Floats]:
        times = self.times.astype(int) if self.time.is_factor else self.times
        return {self.time: times} | {v: codes[self.series] for v, codes in super().points.items()}

    @property
    def gaps(self) -> Floats:
        """The time since the level before, which is infinite where a series begins."""
        return np.where(np.diff(self.series, prepend=-1), np.inf, np.diff(self.times, prepend=0.0))

    @cached_property
    def _sorted(self) -> tuple[Floats, Ints]:
        distinct, ranks = np.unique(self.times, return_inverse=True)
        return distinct, self.series * (len(distinct) + 1) + ranks + 1

    def neighbours(self, frame: Frame) -> tuple[Ints, Floats]:
        """Return the levels at or before and after each row, and the gaps to them, as (2, row)."""
        (distinct, keys), count = self._sorted, len(self)
        series = (
            super().levels(frame).astype(np.int64)
            if self.factors
            else np.zeros(len(frame), np.int64)
        )
        time = self.time.codes(frame) if self.time.is_factor else self.time.values(frame)
        wanted = series * (len(distinct) + 1) + np.searchsorted(distinct, time, "right")
        levels = np.searchsorted(keys, wanted, "right") - np.array([[1], [0]])
        inside, levels = (levels >= 0) & (levels < count), np.clip(levels, 0, count - 1)
        gaps = np.abs(self.times[levels] - time)
        return levels, np.where(inside & (self.series[levels] == series), gaps, np.inf)

    def levels(self, frame: Frame) -> Ints:
        levels, gaps = self.neighbours(frame)
        return np.where(gaps[0] == 0, levels[0], -1)


def _bridge(carried: Floats) -> tuple[Floats, Floats]:
    """From the correlations with a value on either side, return their weights and what is left."""
    rest = (1 - carried**2) / (1 - carried.prod(axis=0) ** 2)
    return carried * rest[::-1], rest[0] * (1 - carried[1] ** 2)


@dataclass(frozen=True, eq=False)
class ProcessTerm(RandomTerm):
    """Its λ is one over the variance, and its second number sets the correlation."""

    grouping: Timeline
    decay: Decay

    def variables(self, labels: Collection[str]) -> list[Variable]:
        return [self.grouping.time, *self.grouping.factors]

    def spreads(self, sp: Floats) -> dict[str, float]:
        return {self.label: sp[0] ** -0.5}

    def level_root(self, sp: Floats) -> Floats:
        return self.transform / np.sqrt(sp[0])

    def _given_neighbours(self, frame: Frame, sp: Floats) -> tuple[Ints, Floats, Floats]:
        levels, gaps = self.grouping.neighbours(frame)
        return levels, *_bridge(self.decay.over(gaps, np.log(sp[1])))

    def borrowed(self, frame: Frame, sp: Floats) -> tuple[Ints, Floats]:
        return self._given_neighbours(frame, sp)[:2]

    def unseen_variance(self, frame: Frame, sp: Floats) -> Floats:
        return self._given_neighbours(frame, sp)[2] / sp[0]

    def draw_unseen(self, sample: Sample, sp: Floats, rng: np.random.Generator) -> list[Floats]:
        """Draw the departures from the prediction, each given the last and the next known value."""
        known, theta = self.grouping, np.log(sp[1])
        new = Timeline.of(known.time, [sample.factor(own.source) for own in known.factors], sample)
        gaps, levels = np.empty((2, len(new))), sample.frames.collect(new.levels)
        for own, (_, around) in zip(levels, sample.frames.collect(known.neighbours), strict=True):
            gaps[:, own] = around
        follows = new.gaps < gaps[0]
        gaps[0] = np.minimum(gaps[0], new.gaps)
        weights, left = _bridge(self.decay.over(gaps, theta))
        draws = autoregressed(
            weights[0] * follows, rng.standard_normal(len(new)) * np.sqrt(left / sp[0])
        )
        return [draws[own] for own in levels]


def _is_out_of_step(levels: Sequence[Level]) -> bool:
    """Say whether the numbers in some labels, as in "week 10", do not rise evenly."""
    found = [re.findall(r"-?\d+(?:\.\d+)?", level_text(level)) for level in levels]
    if any(len(numbers) != 1 for numbers in found):
        return False
    steps = np.diff(np.array(found, float).ravel())
    return not np.allclose(steps, steps[:1], 1e-6, 0)


def _declared_levels(time: Variable, sample: Sample) -> list[Level]:
    def declared(frame: Frame) -> list[Level]:
        column = evaluate_rows(time.source, frame, time.learnt)
        return list(column.levels) if isinstance(column, Factor) and column.declared else []

    found, used = (
        sample.frames.reduce(declared, lambda lists: max(lists, key=len)),
        set(time.levels or ()),
    )
    is_in_order = tuple(level for level in found if level in used) == time.levels
    return found if is_in_order else list(time.levels or ())


def _as_steps(time: Variable, label: str, sample: Sample) -> Variable:
    """Return a factor whose levels are one step apart, with the declared ones that no row has."""
    declared = _declared_levels(time, sample)
    time = replace(time, levels=tuple(declared[declared.index((time.levels or ())[0]) :]))
    if _is_out_of_step(time.levels or ()):
        warn(
            f"{label} takes the levels of {time.name!r} as one step apart, in the order "
            f"{listing(time.levels or (), 8)}. To use their true spacing, give the time as numbers."
        )
    return time


def build_process(spec: SmoothSpec, label: str, setting: Setting) -> ProcessTerm:
    sample = setting.sample
    time = sample.covariate(spec.variables[0], label)
    time = _as_steps(time, label, sample) if time.is_factor else sample.numeric(time.source, label)
    timeline = Timeline.of(time, [sample.factor(source) for source in spec.groups], sample)
    gaps = timeline.gaps
    if not np.isfinite(gaps).any():
        raise DataError(f"{label}: no series has two values of {time.name!r}. Check the grouping.")
    if gaps.min() < 1e-9 * gaps[np.isfinite(gaps)].mean():
        raise DataError(
            f"{label}: some values of {time.name!r} differ only by rounding. Round them."
        )
    decay = Decay.suited_to(gaps)
    smoothing = smoothing_of(spec, np.ones((1, 2)), Autoregressive(gaps, decay))
    return ProcessTerm(label, timeline, (), None, np.ones((1, 1)), smoothing, np.ones(1), decay)

"""The training data of a fit as independent units, at the estimates."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from gsmfit.base.arrays import Floats, Ints
from gsmfit.data.columns import as_values
from gsmfit.data.frame import Frame
from gsmfit.design.matrix import Part
from gsmfit.families.surv import FIRST
from gsmfit.fitting.record import Fit
from gsmfit.inference.posterior import Quadrature
from gsmfit.likelihood.differences import Local
from gsmfit.likelihood.follow_up.running import NODES
from gsmfit.likelihood.interface import Batch
from gsmfit.likelihood.levels.arrangement import as_levels
from gsmfit.likelihood.levels.integrand import Levels
from gsmfit.likelihood.levels.likelihood import LevelPass
from gsmfit.likelihood.levels.prior import LevelPrior
from gsmfit.likelihood.levels.rules import LevelRule
from gsmfit.likelihood.linked import Linked
from gsmfit.likelihood.rowwise import Pass
from gsmfit.likelihood.units import Units, units_of


def by_group(fit: Fit, frame: Frame, name: str, values: Callable[[], Floats]) -> pd.Series:
    """Label one value for each group, which come in the order of the groups' first rows."""
    group = fit.hooks.group
    assert group is not None
    labels = pd.Series(as_values(frame.columns[group]), name=group).drop_duplicates()
    found = pd.Series(values() if len(frame) else [], pd.Index(labels), float, name)
    return found.iloc[np.argsort(pd.factorize(labels, sort=True)[0])]


@dataclass(frozen=True)
class FittedUnits:
    """`frames` are expanded to any nodes, which the family `linked` joins into units."""

    fit: Fit
    frames: list[Frame]
    linked: Linked

    @classmethod
    def of(cls, fit: Fit, frames: list[Frame], by_subject: bool) -> FittedUnits:
        composition = fit.composition
        expanded = [own for frame in frames for own in composition.expanded(frame)]
        return cls(fit, expanded, composition.of_units if by_subject else composition.of_batches)

    @property
    def size(self) -> int:
        return sum(map(len, self.frames))

    @property
    def owners(self) -> Ints:
        """The row of the data that each of these belongs to."""
        if self.fit.composition.observer.follow_up is None:
            return np.arange(self.size)
        firsts = [np.asarray(frame.columns[NODES])[:, FIRST] > 0 for frame in self.frames]
        return np.cumsum(np.concatenate(firsts)) - 1

    @property
    def quadrature(self) -> Quadrature | None:
        averaging = self.fit.posterior.averaging
        return averaging.levels if averaging else None

    @cached_property
    def units(self) -> list[Units]:
        """Integrated levels stay together."""
        batch = Batch.stacked([self.fit.composition.batch(frame) for frame in self.frames])
        part = self.quadrature.part if self.quadrature else None
        return list(units_of(self.linked, batch, part))

    @cached_property
    def moves(self) -> Floats:
        """How the raw coefficients follow each standard error of the constants."""
        posterior = self.fit.posterior
        spread = posterior.spread[:, : len(posterior.theta)]
        return np.ascontiguousarray(self.fit.structure.transform.expand(spread).T)

    @cached_property
    def _pass(self) -> Pass:
        fit, transform = self.fit, self.fit.structure.transform
        raw = transform.expand(fit.posterior.coef)
        return Pass(self.linked, transform.raw, raw, fit.posterior.theta, fit.scales)

    def local(self, units: Units) -> Local:
        return self._pass.local(units.batch)

    @cached_property
    def level_pass(self) -> LevelPass:
        assert self.quadrature is not None
        posterior, part = self.fit.posterior, self.quadrature.part
        layout = self.fit.structure.transform.layout
        prior = LevelPrior.of(posterior.penalty, layout.spans[part].start, layout.widths[part])
        rule = LevelRule(self.quadrature.nodes, prior.n_effects)
        return LevelPass(self._pass, prior.root(prior.constants(posterior.sp)), rule)

    def levels(self, units: Units) -> Levels:
        """Return them with nothing in their own part of the layout."""
        assert self.quadrature is not None
        part = self.quadrature.part
        levels = as_levels(self.fit.structure.transform, part, units.batch)
        parts = list(levels.design.parts)
        parts[part] = Part.join([], parts[part].level)
        return replace(levels, design=replace(levels.design, parts=tuple(parts)))

    def _scores(self, units: Units) -> Iterator[tuple[Floats, Floats]]:
        if self.quadrature is None:
            yield self.local(units).gradient_by_row()[1:]
            return
        for chunk in self.levels(units).chunks(self.level_pass.rule.size):
            moments = self.level_pass.moments(chunk)
            yield moments.mean_scores, moments.mean(moments.theta_scores)

    def scores(self) -> tuple[Floats, Floats]:
        """Return each row's slopes in the predictors and the constants, averaged over any nodes.

        A group's slopes in the constants go to its first row.
        """
        posterior = self.fit.posterior
        by_predictor = np.zeros((len(self.fit.linked.predicted), self.size))
        by_constant = np.zeros((len(posterior.theta), self.size))
        for units in self.units:
            slopes, by_constant[:, units.rows[:, 0]] = map(
                np.hstack, zip(*self._scores(units), strict=True)
            )
            units.scatter(slopes, by_predictor)
        return by_predictor, by_constant

    @property
    def firsts(self) -> Ints:
        """The first row of each unit, in their order."""
        return np.concatenate([units.rows[:, 0] for units in self.units])

"""Composing a family with a structure on some rows."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from gsmfit.base.partitions import Partitions, RemadePartitions
from gsmfit.data.frame import Frame
from gsmfit.data.variable import Variable
from gsmfit.families.base import BaseFamily
from gsmfit.families.observations import Observations
from gsmfit.likelihood.follow_up.running import NODES, running_columns
from gsmfit.likelihood.grouped import GroupLikelihood
from gsmfit.likelihood.interface import Batch, Ingredients, Likelihood
from gsmfit.likelihood.joint import JointLikelihood
from gsmfit.likelihood.linked import Linked
from gsmfit.likelihood.observe import Observer
from gsmfit.likelihood.quadratic import QuadraticLikelihood
from gsmfit.likelihood.rowwise import RowLikelihood
from gsmfit.likelihood.serial import SerialLikelihood
from gsmfit.likelihood.series import SeriesLikelihood
from gsmfit.terms.structure import Structure

_MOST_KEPT = 600_000  # nodes in time, whose rows take about 150 MB


@dataclass(frozen=True, eq=False)
class Composition:
    """What turns rows into a likelihood, and later new rows into predictions."""

    structure: Structure
    linked: Linked
    observer: Observer

    @property
    def variables(self) -> list[Variable]:
        """Those that the predictors read."""
        offsets = (offset for p in self.structure.predictors for offset in p.offsets)
        return [*self.structure.variables(), *offsets]

    def reading_time(self, variables: Iterable[Variable]) -> list[Variable]:
        """Return those among some variables that change as a hazard's time runs."""
        running = running_columns(self.observer.times) if self.linked.hooks.runs_in_time else {}
        return [variable for variable in variables if set(variable.columns) & set(running)]

    @property
    def time_variables(self) -> list[Variable]:
        return self.reading_time(self.variables)

    def at_nodes(self, by_subject: bool) -> Linked:
        if not self.linked.hooks.runs_in_time:
            return self.linked
        family = cast(BaseFamily, self.linked.hooks.at_nodes(by_subject))
        return Linked(family, self.linked.predicted)

    @property
    def of_batches(self) -> Linked:
        """The family that a batch is given to."""
        follow_up = self.observer.follow_up
        return self.at_nodes(bool(follow_up and follow_up.has_intervals))

    @property
    def of_units(self) -> Linked:
        """The same, with one value for each row of the data, or each of its groups."""
        return self.at_nodes(True)

    def expanded(self, frame: Frame) -> Iterable[Frame]:
        """Return the rows at which the likelihood reads its predictors: a hazard's are nodes."""
        if (follow_up := self.observer.follow_up) is None:
            return [frame]
        y = self.observer.observe(frame, self.linked.family).y
        return follow_up.expanded(frame, self.observer.times, y)

    def observed(self, expanded: Frame) -> Observations:
        if self.observer.follow_up is None:
            return self.observer.observe(expanded, self.linked.family)
        y = np.asfortranarray(np.asarray(expanded.columns[NODES])[:, :-1])
        return Observations(y, self.observer.beside_response(expanded, self.linked.family).weights)

    def batch(self, expanded: Frame) -> Batch:
        return Batch(self.structure.design(expanded), self.observed(expanded))

    def all_expanded(self, frames: Partitions[Frame]) -> Partitions[Frame]:
        if (follow_up := self.observer.follow_up) is None:
            return frames
        by_row = follow_up.rule.count * len(follow_up.rule.breaks) / 2 + follow_up.rule.at_pole
        if frames.is_local and by_row * frames.total(len) > _MOST_KEPT:
            return RemadePartitions(frames, self.expanded)
        return frames.expand(self.expanded)

    def with_follow_up(self, **changes: Any) -> Composition:
        assert self.observer.follow_up is not None
        follow_up = replace(self.observer.follow_up, **changes)
        return replace(self, observer=replace(self.observer, follow_up=follow_up))

    def batches(self, frames: Partitions[Frame]) -> Partitions[Batch]:
        return self.all_expanded(frames).map(self.batch)


def make_likelihood(given: Ingredients) -> Likelihood:
    """Return the back end that suits the family."""
    if given.linked.hooks.group:
        return GroupLikelihood(given)
    if given.linked.independent:
        if given.linked.hooks.given_previous:
            return SerialLikelihood(given)
        return (QuadraticLikelihood if QuadraticLikelihood.suits(given.linked) else RowLikelihood)(
            given
        )
    return JointLikelihood(given) if given.batches.is_local else SeriesLikelihood(given)

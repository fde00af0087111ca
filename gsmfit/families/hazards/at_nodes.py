"""The likelihood of a log hazard, ℓ = δ·η(t) − ∫ exp η(u) du, on the nodes of that integral.

Each row is a node, whose response has the columns that `surv` names. Nodes are independent rows,
unless an event is known only to lie in an interval. A subject's nodes are then a group.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.families.base import BaseFamily
from gsmfit.families.groups import Groups
from gsmfit.families.hooks import Hooks
from gsmfit.families.hooks.dependence import GROUPS
from gsmfit.families.links import LOG_ODDS
from gsmfit.families.observations import Observations, Values
from gsmfit.families.surv import CAUSE, EXPOSURE, FIRST, INSIDE


class _AtNodes(BaseFamily):
    """Its parameters are the logarithms of the causes' hazards."""

    def __init__(self, causes: Iterable[str]) -> None:
        self.parameters = dict.fromkeys(causes, LOG_ODDS)

    def _expected(self, y: Floats, logs: Values) -> Floats:
        return np.exp([logs[name] for name in self.parameters]) * y[:, EXPOSURE]

    def _happened(self, y: Floats) -> Floats:
        return np.arange(1.0, len(self.parameters) + 1)[:, None] == y[:, CAUSE]

    def _of_events(self, happened: Floats, logs: Values) -> Floats:
        return np.sum(happened * [logs[name] for name in self.parameters], axis=0)

    def value_and_gradient(self, y: Floats, /, *args: Any, **logs: Any) -> tuple[Floats, Floats]:
        raise NotImplementedError


class _RowHooks(Hooks["Nodes"]):
    name = "Hazard"


class Nodes(_AtNodes):
    """Each node alone, as a Poisson count would be."""

    _hooks, _saved_as = _RowHooks, "Hazard"

    def logpdf(self, y: Floats, /, **logs: Floats) -> Floats:
        return self.value_and_gradient(y, **logs)[0]

    def value_and_gradient(self, y: Floats, /, **logs: Floats) -> tuple[Floats, Floats]:
        happened, expected = self._happened(y), self._expected(y, logs)
        return self._of_events(happened, logs) - expected.sum(axis=0), happened - expected

    def hessian(self, y: Floats, /, **logs: Floats) -> list[list[Floats | float]]:
        return [[*[0.0] * k, -own] for k, own in enumerate(self._expected(y, logs))]

    def start(self, y: Floats, /, weights: Floats) -> dict[str, float]:
        events = self._happened(y) @ weights + weights.mean() / 2
        return dict(zip(self.parameters, np.log(events / (weights @ y[:, EXPOSURE])), strict=True))


class _SubjectHooks(Hooks["Subjects"]):
    name, independent, group = "Hazard", False, "(subject)"

    def groups(self, data: Observations) -> Groups:
        if GROUPS not in data.cache:
            data.cache[GROUPS] = Groups(np.cumsum(data.y[:, FIRST] > 0) - 1)
        return data.cache[GROUPS]

    def score_variances(self, data: Observations, slopes: Floats) -> Floats:
        return np.abs(slopes) * (data.y[:, CAUSE] == 0)


class Subjects(_AtNodes):
    """All of a subject's nodes together."""

    _hooks, _saved_as = _SubjectHooks, "Hazard"

    def logpdf(self, y: Floats, /, groups: Groups, **logs: Floats) -> Floats:
        return self.value_and_gradient(y, groups, **logs)[0]

    def value_and_gradient(
        self, y: Floats, /, groups: Groups, **logs: Floats
    ) -> tuple[Floats, Floats]:
        happened, expected, inside = self._happened(y), self._expected(y, logs), y[:, INSIDE] > 0
        total = expected.sum(axis=0)
        within = np.where(groups.sum(1.0 * inside) > 0, groups.sum(total * inside), np.inf)
        value = groups.sum(self._of_events(happened, logs) - total * ~inside)
        factors = np.where(inside, groups.spread(1 / np.expm1(within)), -1.0)
        return value + np.log(-np.expm1(-within)), happened + factors * expected

"""Unordered classes."""

from __future__ import annotations

from typing import Any

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.families.base import Response
from gsmfit.families.classes import ClassFamily, class_shares
from gsmfit.formula.columns import level_text


class Multinomial(ClassFamily):
    """Multinomial logit, with one predictor for each class after the first.

    Each parameter bears its class's name, and is the log odds of that class against the first.
    A single formula serves them all.
    """

    def bind(self, response: Response) -> Multinomial:
        names = map(level_text, self._classes(response)[1:])
        return self._changed(parameters=dict.fromkeys(names, "log odds"))

    def _served_by(self, name: str | None, alone: bool) -> list[str]:
        return list(self.parameters) if alone else super()._served_by(name, alone)

    def _log_chances(self, odds: dict[str, Floats]) -> Floats:
        eta = np.array([odds[name] for name in self.parameters])
        eta = np.vstack([np.zeros_like(eta[0]), eta])
        eta -= eta.max(axis=0)
        return eta - np.log(np.exp(eta).sum(axis=0))

    def logpdf(self, y: Floats, /, **odds: Floats) -> Floats:
        return self.value_and_gradient(y, **odds)[0]

    def value_and_gradient(self, y: Floats, /, **odds: Floats) -> tuple[Floats, Floats]:
        log_chances = self._log_chances(odds)
        chosen = np.arange(1, len(log_chances))[:, None] == y
        return log_chances[y.astype(int), np.arange(len(y))], chosen - np.exp(log_chances[1:])

    def hessian(self, y: Floats, /, **odds: Floats) -> Floats:
        chances = np.exp(self._log_chances(odds)[1:])
        return chances[:, None] * (chances - np.eye(len(chances))[:, :, None])

    def start(self, y: Floats, /) -> dict[str, Any]:
        shares = class_shares(y, len(self.parameters) + 1)
        return dict(zip(self.parameters, np.log(shares[1:] / shares[0]), strict=True))

    def mean(self, /, **odds: Floats) -> Floats:
        return np.exp(self._log_chances(odds)).T

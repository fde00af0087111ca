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

    def _bind(self, response: Response) -> Multinomial:
        names = map(level_text, self._classes(response)[1:])
        return self._changed(parameters=dict.fromkeys(names, "log odds"))

    def _served_by(self, name: str | None, alone: bool) -> list[str]:
        return list(self.parameters) if alone else super()._served_by(name, alone)

    def _chances(self, odds: dict[str, Floats]) -> tuple[Floats, Floats, Floats]:
        """Return the probabilities by class, and two terms whose difference is their logarithm."""
        given = [odds[name] for name in self.parameters]
        eta = np.array([np.zeros(len(given[0])), *given])
        eta -= eta.max(axis=0)
        chances = np.exp(eta)
        total = chances.sum(axis=0)
        chances /= total
        return chances, eta, np.log(total)

    def logpdf(self, y: Floats, /, **odds: Floats) -> Floats:
        return self.value_and_gradient(y, **odds)[0]

    def value_and_gradient(self, y: Floats, /, **odds: Floats) -> tuple[Floats, Floats]:
        chances, eta, log_total = self._chances(odds)
        own = eta.take(y.astype(np.intp) * len(y) + np.arange(len(y)))
        return own - log_total, (np.arange(1.0, len(eta))[:, None] == y) - chances[1:]

    def hessian(self, y: Floats, /, **odds: Floats) -> list[list[Floats]]:
        chances = self._chances(odds)[0][1:]
        return [[*(p * chances[:k]), p * (p - 1)] for k, p in enumerate(chances)]

    def start(self, y: Floats, /) -> dict[str, Any]:
        shares = class_shares(y, len(self.parameters) + 1)
        return dict(zip(self.parameters, np.log(shares[1:] / shares[0]), strict=True))

    def mean(self, /, **odds: Floats) -> Floats:
        return self._chances(odds)[0].T

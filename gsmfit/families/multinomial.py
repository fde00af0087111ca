"""Unordered classes."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from gsmfit.base.arrays import Floats
from gsmfit.base.labels import level_text
from gsmfit.families.classes import ClassFamily, ClassHooks, class_shares
from gsmfit.families.links import LOG_ODDS
from gsmfit.families.observations import Response


class _Hooks(ClassHooks["Multinomial"]):
    def bind(self, response: Response) -> Multinomial:
        names = map(level_text, self.classes(response)[1:])
        return self.changed(parameters=dict.fromkeys(names, LOG_ODDS))

    def served_by(self, name: str | None, alone: bool) -> list[str]:
        return self.free_parameters if alone else super().served_by(name, alone)


class Multinomial(ClassFamily, saved_as="Multinomial"):
    """Multinomial logit, with one predictor for each class after the first.

    Each parameter bears its class's name, and is the log odds of that class against the first.
    A single formula serves them all.

    Examples
    --------
    >>> from gsmfit import datasets, gsm
    >>> rows = datasets.load_melanoma()
    >>> res = gsm("outcome ~ age", rows, Multinomial()).fit()
    >>> list(res.predict())
    ['alive', 'melanoma', 'other']
    """

    _hooks = _Hooks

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

    def start(self, y: Floats, /) -> dict[str, ArrayLike]:
        shares = class_shares(y, len(self.parameters) + 1)
        return dict(zip(self.parameters, np.log(shares[1:] / shares[0]), strict=True))

    def mean(self, /, **odds: Floats) -> Floats:
        return self._chances(odds)[0].T

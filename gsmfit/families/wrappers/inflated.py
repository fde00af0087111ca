"""Any family with extra zeros."""

from __future__ import annotations

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.families.observations import Values
from gsmfit.families.wrappers.zeros import Score, WithZeros


class ZeroInflated(WithZeros, saved_as="ZeroInflated"):
    """An extra zero with probability `pi` (logit), and otherwise a draw from another family.

    Parameters
    ----------
    pi : float, optional
        Fixes that probability.
    family : Family
        The distribution of a row that is no extra zero.

    Examples
    --------
    >>> from gsmfit import Poisson, datasets, gsm
    >>> rows = datasets.load_salamanders()
    >>> res = gsm("count ~ mined", rows, ZeroInflated(Poisson())).fit()
    >>> list(res.parameters())
    ['mu', 'pi']
    """

    _zeros_mix = True

    def _combine(
        self, y: Floats, weights: Floats, values: Values, score: Score
    ) -> tuple[Floats, dict[str, Floats]]:
        pi, zero = values["pi"], y == 0
        inner, slopes = self._scored(y, weights, values, score, ~zero | self._can_be_zero)
        drawn = np.log1p(-pi) + inner
        value = np.where(zero, np.logaddexp(np.log(pi), drawn), drawn)
        share = np.exp(drawn - value)
        by_pi = np.where(zero, -np.expm1(inner) * np.exp(-value), -1 / (1 - pi))
        return value, {k: (v.T * share).T for k, v in slopes.items()} | {"pi": by_pi}

    def _share(self, weights: Floats, values: Values) -> Floats:
        return 1 - values["pi"]

    def sample(self, rng: np.random.Generator, /, weights: Floats, **values: Floats) -> Floats:
        drawn = self._inner(0 * values["pi"], weights, values).call("sample", rng)
        return drawn * (rng.random(len(drawn)) >= values["pi"])

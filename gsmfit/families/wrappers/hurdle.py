"""Any family behind a hurdle at zero."""

from __future__ import annotations

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.families.convention import require
from gsmfit.families.observations import Values
from gsmfit.families.special import log1mexp
from gsmfit.families.tails import quantile_between
from gsmfit.families.wrappers.zeros import Score, WithZeros


class Hurdle(WithZeros, saved_as="Hurdle"):
    """A zero with probability `pi` (logit), and otherwise another family given that it is not zero.

    Parameters
    ----------
    pi : float, optional
        Fixes that probability.
    family : Family
        The distribution from which the other values come.

    Examples
    --------
    >>> from gsmfit import Gamma, datasets, gsm
    >>> rows = datasets.load_weather()
    >>> res = gsm(["precipitation ~ s(wind)", "pi ~ s(wind)"], rows, Hurdle(Gamma())).fit()
    >>> list(res.parameters())
    ['mu', 'phi', 'pi']
    """

    def _combine(
        self, y: Floats, weights: Floats, values: Values, score: Score
    ) -> tuple[Floats, dict[str, Floats]]:
        pi, zero = values["pi"], y == 0
        inner, slopes = self._scored(y, weights, values, score, ~zero)
        if self._can_be_zero:
            none, by_none = self._scored(0 * y, weights, values, score, ~zero)
            inner, odds = inner - log1mexp(none), 1 / np.expm1(-none)
            slopes = {k: v + (by_none[k].T * odds).T for k, v in slopes.items()}
        value = np.where(zero, np.log(pi), np.log1p(-pi) + inner)
        return value, slopes | {"pi": 1 / (pi - ~zero)}

    def _share(self, weights: Floats, values: Values) -> Floats:
        if not self._can_be_zero:
            return 1 - values["pi"]
        return (values["pi"] - 1) / np.expm1(
            self._inner(0 * values["pi"], weights, values).logpdf()
        )

    def sample(self, rng: np.random.Generator, /, weights: Floats, **values: Floats) -> Floats:
        inner = self._inner(0 * values["pi"], weights, values)
        if self._can_be_zero:
            require(self.family, "cdf", "Simulations")
            drawn = quantile_between(inner, 0.0, np.inf, rng.random(len(inner.data)))
        else:
            drawn = inner.call("sample", rng)
        return drawn * (rng.random(len(drawn)) >= values["pi"])

"""What `ZeroInflated` and `Hurdle` share: a zero with probability π, or else another family."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from gsmfit.base.arrays import Bools, Floats
from gsmfit.families.base import Family, hooks
from gsmfit.families.convention import call, has
from gsmfit.families.member import Member
from gsmfit.families.moments import has_moments, mean_of, variance_of
from gsmfit.families.observations import Observations, Values, scattered
from gsmfit.families.tails import log_above
from gsmfit.families.wrappers.base import Wrapper, WrapperHooks

Score = Callable[[Member], tuple[Floats, dict[str, Floats]]]


class _Hooks(WrapperHooks["WithZeros"]):
    zero_can_be_certain, first_parameter_is_typical = True, False

    @property
    def ends(self) -> tuple[float, float]:
        return min(self.inner.ends[0], 0.0), self.inner.ends[1]

    def just_below(self, data: Observations) -> Floats:
        below = self.inner.just_below(data)
        return np.where((data.y == 0) & (below == 0), -1e-300, below)


class WithZeros(Wrapper, saved_as="WithZeros"):
    _hooks = _Hooks
    _zeros_mix: ClassVar[bool] = False  # whether the inner family gives zeros too

    def __init__(self, family: Family, **fixed: float | None) -> None:
        super().__init__(family, "", {"pi": "logit"}, fixed)
        family = self.family
        zero = Observations(np.zeros(1))
        self._can_be_zero = bool(hooks(family).just_below(zero)[0] < 0) and bool(
            family.columns or np.all(call(family, "in_support", zero, {}))
        )
        self.support = (
            self.support
            if self._can_be_zero
            else f"zeros, and {self.support.partition('. With')[0]}"
        )
        self._without(*(name for name in ("cdf", "sample") if not has(family, name)))
        if not has(family, "cdf"):
            self._without("logsf")
        if not has_moments(family):
            self._without("mean", "variance")
        if not has_moments(family, "variance"):
            self._without("variance")
        if not (has(family, "gradient") or has(family, "value_and_gradient")):
            self._without("value_and_gradient")

    def _combine(
        self, y: Floats, weights: Floats, values: Values, score: Score
    ) -> tuple[Floats, dict[str, Floats]]:
        """Return the log-density and its gradient, given a way to score the inner family."""
        raise NotImplementedError

    def _share(self, weights: Floats, values: Values) -> Floats:
        """Return the factor by which the inner family's probabilities away from zero change."""
        raise NotImplementedError

    def _scored(
        self, y: Floats, weights: Floats, values: Values, score: Score, rows: Bools
    ) -> tuple[Floats, dict[str, Floats]]:
        """Return the inner log-density and gradient of some rows, with −∞ and 0 in the rest."""
        value, slopes = score(self._inner(y, weights, values, slice(None) if rows.all() else rows))
        return scattered(value, rows, -np.inf), {
            k: scattered(v, rows, 0.0) for k, v in slopes.items()
        }

    def in_support(self, y: Floats, /, weights: Floats, **columns: Floats) -> Bools:
        inside = call(self.family, "in_support", Observations(y, weights, columns), {})
        return inside | (y == 0) if y.ndim == 1 else inside

    def logpdf(self, y: Floats, /, weights: Floats, **values: Floats) -> Floats:
        return self._weighted(
            self._combine(y, weights, values, lambda own: (own.logpdf(), {}))[0], weights
        )

    def value_and_gradient(
        self, y: Floats, /, weights: Floats, **values: Floats
    ) -> tuple[Floats, dict[str, Floats]]:
        value, slopes = self._combine(y, weights, values, lambda own: own.score())
        return self._weighted(value, weights), {
            k: self._weighted(v, weights) for k, v in slopes.items()
        }

    def start(self, y: Floats, /, weights: Floats, **columns: Floats) -> dict[str, Any]:
        share = np.mean(y == 0) / (1 + (self._can_be_zero and self._zeros_mix))
        return self._start_on(y, weights, columns, y != 0) | {"pi": np.clip(share, 0.02, 0.98)}

    def mean(self, /, weights: Floats, **values: Floats) -> Floats:
        return self._share(weights, values) * mean_of(self._inner(0 * weights, weights, values))

    def variance(self, /, weights: Floats, **values: Floats) -> Floats:
        share, inner = self._share(weights, values), self._inner(0 * weights, weights, values)
        return share * (variance_of(inner) + (1 - share) * mean_of(inner) ** 2)

    def logsf(self, y: Floats, /, weights: Floats, **values: Floats) -> Floats:
        share, inner = self._share(weights, values), self._inner(y, weights, values)
        return np.where(
            y < 0, np.log1p(-share * inner.call("cdf")), np.log(share) + log_above(inner)
        )

    def cdf(self, y: Floats, /, weights: Floats, **values: Floats) -> Floats:
        share, below = self._share(weights, values), self._inner(y, weights, values).call("cdf")
        return np.where(y < 0, share * below, -np.expm1(self.logsf(y, weights, **values)))

"""Any family, whose response may be known only to lie in an interval."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from gsmfit.base.arrays import Bools, Floats
from gsmfit.base.errors import FormulaError
from gsmfit.families.base import Family, hooks
from gsmfit.families.convention import call, has
from gsmfit.families.observations import Observations, Response, Values
from gsmfit.families.surv import INTERVAL
from gsmfit.families.tails import log_above, log_between
from gsmfit.families.wrappers.base import Wrapper, WrapperHooks
from gsmfit.families.wrappers.intervals import as_intervals, open_sides


class _Hooks(WrapperHooks["Censored"]):
    is_censored = reads_surv = columns_make_one_response = judges_infinite_ends = True

    @property
    def partial_response(self) -> bool:  # type: ignore[override]
        return self.family._form in ("cbind", INTERVAL)

    def for_form(self, form: str) -> Censored:
        return self.changed(_form=form)

    def bind(self, response: Response) -> Censored:
        counts = {"Surv": (2, 3), "plain": ()}.get(response.form, (2,))
        if len(response.names) not in counts or self.has_trials:
            raise FormulaError(
                "Censored takes Surv(time, status), Surv(start, stop, status) or cbind(lower, "
                "upper) as its response, and a family without trials."
            )
        return self.for_form(response.form)

    def prepare(self, y: Floats, weights: Floats | None) -> tuple[Floats, Floats | None]:
        return as_intervals(y, self.family._form, self.inner), weights

    def lacks(self, y: Floats) -> set[str]:
        return open_sides(y)

    def just_below(self, data: Observations) -> Floats:
        if data.y.ndim == 1:
            return self.inner.just_below(data)
        lower, upper, entry = data.y.T
        below = np.where(lower == upper, self.inner.just_below(replace(data, y=lower)), lower)
        return np.column_stack([below, below, entry])

    def log_tail(self, data: Observations, values: Values, at: Floats, sign: int) -> Floats | None:
        if at.ndim == 1:
            return None
        _, upper, entry = at.T
        inner = self.family._inner(upper, data.weights_or_ones, {**data.columns, **values})
        tail = log_above(inner) if sign > 0 else log_between(inner, entry, upper)
        return np.minimum(tail - log_above(inner.at(entry)), 0)

    def residuals(self, type: str, data: Observations, values: Values) -> Floats | None:
        if type in ("response", "pearson", "scaled.pearson"):
            raise ValueError(f'A censored row has no {type} residual. Use type="quantile".')
        return super().residuals(type, data, values)


class Censored(Wrapper, saved_as="Censored"):
    """Another family, whose response in some rows is known only to lie in an interval.

    The response is `Surv(time, status)`, with status 1 for an event; `Surv(start, stop, status)`
    for late entry; or `cbind(lower, upper)`, where equal ends are an exact value and an infinite
    or missing end is open. `Surv` also takes R's `type="left"` and `type="interval2"`.
    Predictions and draws are of the complete response.

    Parameters
    ----------
    family : Family
        It needs a `cdf`.

    Examples
    --------
    >>> from gsmfit import Weibull, datasets, gsm
    >>> rows = datasets.load_melanoma()
    >>> res = gsm('Surv(years, outcome != "alive") ~ ulcer', rows, Censored(Weibull())).fit()
    >>> list(res.parameters())
    ['scale', 'shape']
    """

    _hooks = _Hooks
    _form = "cbind"

    def __init__(self, family: Family) -> None:
        super().__init__(family, "cdf", {}, {})
        self._without(*(own for own in ("mean", "variance", "sample") if not has(self.family, own)))
        self.categorical = False
        self.support = (
            "a status of 0 or 1, and ends in the order lower, upper or start, stop, between which "
            f"lie {self.support}"
        )

    def in_support(self, y: Floats, /, weights: Floats, **columns: Floats) -> Bools:
        (lower, upper, entry), (low, high) = hooks(self).prepare(y, None)[0].T, hooks(self).ends
        inside = call(self.family, "in_support", Observations(lower, weights, columns), {})
        whole = np.asarray(np.all(np.isnan(y) | (y == np.rint(y)), axis=1)) | (not self.discrete)
        possible = np.where(
            lower == upper, inside & np.isfinite(lower), (lower < high) & (upper >= low) & whole
        )
        sound = lower <= upper
        if not hooks(self).partial_response:
            sound = np.isin(y[:, -1], (0, 1)) & (entry < y[:, -2])
        return possible & sound

    def logpdf(self, y: Floats, /, weights: Floats, **values: Floats) -> Floats:
        (lower, upper, entry), out = y.T, np.empty(len(y))
        inner, exact = self._inner(lower, weights, values), lower == upper
        out[exact] = inner.take(exact).logpdf()
        if not exact.all():
            out[~exact] = log_between(inner.take(~exact), lower[~exact], upper[~exact])
        return self._weighted(out - log_above(inner.at(entry)), weights)

    def start(self, y: Floats, /, weights: Floats, **columns: Floats) -> dict[str, Any]:
        ends = np.where(np.isfinite(y[:, :2]), y[:, :2], y[:, 1::-1])
        middle = np.ceil(ends.mean(axis=1)) if self.discrete else ends.mean(axis=1)
        inside = call(self.family, "in_support", Observations(middle, weights, columns), {})
        return self._start_on(middle, weights, columns, inside & np.isfinite(middle))

    def cdf(self, y: Floats, /, weights: Floats, **values: Floats) -> Floats:
        at, entry = (y, np.array(-np.inf)) if y.ndim == 1 else y.T[1:]
        inner = self._inner(at, weights, values)
        return np.exp(log_between(inner, entry, at) - log_above(inner.at(entry)))

    def logsf(self, y: Floats, /, weights: Floats, **values: Floats) -> Floats:
        return log_above(self._inner(y, weights, values))

    def mean(self, /, weights: Floats, **values: Floats) -> Floats:
        return self._inner(0 * weights, weights, values).call("mean")

    def variance(self, /, weights: Floats, **values: Floats) -> Floats:
        return self._inner(0 * weights, weights, values).call("variance")

    def sample(self, rng: np.random.Generator, /, weights: Floats, **values: Floats) -> Floats:
        return self._inner(0 * weights, weights, values).call("sample", rng)

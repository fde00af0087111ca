"""Several responses that are independent, each with a family of its own."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gsmfit.base.arrays import Bools, Floats
from gsmfit.families.base import BaseFamily, Family, hooks
from gsmfit.families.convention import call, has
from gsmfit.families.hooks import Hooks
from gsmfit.families.member import Member
from gsmfit.families.moments import has_moments, mean_of
from gsmfit.families.observations import Observations, Response, Values, scattered
from gsmfit.families.tails import log_tail
from gsmfit.families.wrappers.inner import check_inner
from gsmfit.families.wrappers.streams import check_columns, members, observed


class _Hooks(Hooks["Independent"]):
    partial_response = several_responses = bare_formulas_are_predictors = True
    first_parameter_is_typical = False

    @property
    def _streams(self) -> list[Hooks[BaseFamily]]:
        return [hooks(own) for own in self.family.streams.values()]

    @property
    def is_built_in(self) -> bool:
        return super().is_built_in and all(own.is_built_in for own in self._streams)

    @property
    def keywords(self) -> Mapping[str, object]:
        return self.family.streams

    def bind(self, response: Response) -> Independent:
        check_columns(list(self.family.streams), response)
        return self.family

    def prepare(self, y: Floats, weights: Floats | None) -> tuple[Floats, Floats | None]:
        pairs = zip(self._streams, y.T, strict=True)
        return np.column_stack([own.prepare(x, None)[0] for own, x in pairs]), weights

    def just_below(self, data: Observations) -> Floats:
        pairs = zip(self._streams, data.y.T, strict=True)
        return np.column_stack([own.just_below(Observations(x)) for own, x in pairs])

    def log_tail(self, data: Observations, values: Values, at: Floats, sign: int) -> Floats:
        found = members(self.family.streams, at, {**data.columns, **values})
        return np.column_stack([scattered(log_tail(m, sign), on, np.nan) for _, on, m in found])

    @property
    def is_angle(self) -> Bools:
        return np.array([own.is_angle for own in self._streams])


class Independent(Family, saved_as="Independent"):
    """Several responses in `cbind(...)`, each with its own family, as for steps and angles.

    A stream's parameters take its name first, as in `step_mu`. Where a stream is missing it adds
    no term. Weights multiply the log-density.

    Parameters
    ----------
    **streams : Family
        In the order of the columns.

    Examples
    --------
    >>> from gsmfit import Gamma, Gaussian, datasets, gsm
    >>> rows = datasets.load_weather()
    >>> family = Independent(a=Gamma(), b=Gaussian())
    >>> res = gsm("cbind(wind, temp_max) ~ s(day)", rows, family).fit()
    >>> list(res.parameters())
    ['a_mu', 'a_phi', 'b_mu', 'b_sigma']
    """

    _hooks = _Hooks

    def __init__(self, **streams: Family) -> None:
        if len(streams) < 2:
            raise TypeError(
                "Name two or more streams, as in Independent(step=Gamma(), angle=VonMises())."
            )
        self.streams = {name: check_inner("Independent", own) for name, own in streams.items()}
        for kind in ("parameters", "fixed", "constants"):
            pairs = [(s, getattr(own, kind)) for s, own in self.streams.items()]
            setattr(self, kind, {f"{s}_{k}": v for s, own in pairs for k, v in own.items()})
        families = self.streams.values()
        self.columns = tuple(dict.fromkeys(name for own in families for name in own.columns))
        self.support = "; ".join(f"as {name}, {own.support}" for name, own in self.streams.items())
        if not all(map(has_moments, families)):
            vars(self)["mean"] = None
        for method in ("variance", "cdf", "sample"):
            if not all(has(own, method) for own in families):
                setattr(self, method, None)

    def __repr__(self) -> str:
        return f"Independent({', '.join(f'{name}={own!r}' for name, own in self.streams.items())})"

    def _by_stream(
        self, function: Callable[[Member], Floats], y: Floats | None, values: Values
    ) -> Floats:
        if y is None:
            y = np.zeros((len(values[next(iter(self.parameters))]), len(self.streams)))
        found = members(self.streams, y, values)
        return np.column_stack([scattered(function(m), on, np.nan) for _, on, m in found])

    def in_support(self, y: Floats, /, **columns: Floats) -> Bools:
        found = [
            scattered(call(own, "in_support", data, {}), rows, True)
            for _, own, rows, data in observed(self.streams, y, columns)
        ]
        return np.all(found, axis=0)

    def logpdf(self, y: Floats, /, **values: Floats) -> Floats:
        found = members(self.streams, y, values)
        return np.sum([scattered(own.logpdf(), rows, 0.0) for _, rows, own in found], axis=0)

    def value_and_gradient(
        self, y: Floats, /, **values: Floats
    ) -> tuple[Floats, dict[str, Floats]]:
        total = np.zeros(len(y))
        gradient: dict[str, Floats] = {}
        for name, rows, member in members(self.streams, y, values):
            value, slopes = member.score()
            total[rows] += value
            gradient |= {f"{name}_{k}": scattered(own, rows, 0.0) for k, own in slopes.items()}
        return total, gradient

    def start(self, y: Floats, /, **columns: Floats) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for name, family, _, data in observed(self.streams, y, columns):
            own = call(family, "start", data, {}) if has(family, "start") and len(data) else {}
            found |= {f"{name}_{k}": own[k] for k in own} if isinstance(own, Mapping) else {}
        return {k: v for k, v in found.items() if k in self.parameters}

    def mean(self, /, **values: Floats) -> Floats:
        return self._by_stream(mean_of, None, values)

    def variance(self, /, **values: Floats) -> Floats:
        return self._by_stream(lambda stream: stream.call("variance"), None, values)

    def cdf(self, y: Floats, /, **values: Floats) -> Floats:
        return self._by_stream(lambda stream: stream.call("cdf"), y, values)

    def sample(self, rng: np.random.Generator, /, **values: Floats) -> Floats:
        return self._by_stream(lambda stream: stream.call("sample", rng), None, values)

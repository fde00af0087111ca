"""A family whose first predictor is a curve in other, named predictors."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gsmfit.base.arrays import Floats, Ints
from gsmfit.data.frame import COVARIATE
from gsmfit.families.base import BaseFamily
from gsmfit.families.links import LINKS, Link
from gsmfit.families.observations import Observations, Values
from gsmfit.formula.arithmetic import Functions
from gsmfit.formula.curves import Curve
from gsmfit.likelihood.linked import Linked
from gsmfit.likelihood.nonlinear.jets import CurveFunction, Inputs, Jet

_WITHOUT = "without the curve's covariates"


@dataclass(frozen=True, eq=False)
class CurvedLinked(Linked):
    """Its predictors are the curve's, and then all but the first of those of `inner`.

    Where a row stands for a pair, there is a curve for each of the `prefixes`, by which its
    covariates go in the rows' columns.
    """

    inner: Linked
    function: CurveFunction
    prefixes: tuple[str, ...]

    @classmethod
    def around(
        cls, inner: Linked, function: CurveFunction, prefixes: tuple[str, ...] = (COVARIATE,)
    ) -> CurvedLinked:
        predicted = function.curve.names * len(prefixes) + inner.predicted[len(prefixes) :]
        return cls(inner.family, predicted, inner, function, prefixes)

    def __reduce__(self) -> tuple[object, ...]:
        return CurvedLinked.around, (self.inner, self.function, self.prefixes)

    def with_family(self, family: BaseFamily) -> CurvedLinked:
        return self.around(self.inner.with_family(family), self.function)

    @property
    def plain(self) -> Linked:
        return self.inner

    @property
    def curve(self) -> Curve:
        return self.function.curve

    @cached_property
    def owners(self) -> Ints:
        count = len(self.prefixes)
        curves = np.arange(count).repeat(len(self.curve.names))
        return np.append(curves, np.arange(count, len(self.inner.predicted)))

    @cached_property
    def links(self) -> dict[str, Link]:
        curves = self.inner.predicted[: len(self.prefixes)]
        others = {name: link for name, link in self.inner.links.items() if name not in curves}
        return dict.fromkeys(self.curve.names, LINKS["identity"]) | others

    @cached_property
    def all_links(self) -> dict[str, Link]:
        return {self.first: self.inner.links[self.first]} | self.links

    @property
    def first(self) -> str:
        return self.inner.predicted[0]

    @cached_property
    def dispersion(self) -> tuple[int, float] | None:
        return self.inner.dispersion

    @property
    def has_scale(self) -> bool:
        return self.inner.has_scale

    # No shortcut for a linear predictor holds.
    absorbs_intercept = has_normal_errors = straight = False
    cumulants = None

    def inputs(self, names: Collection[str]) -> list[str]:
        return [*names, *self.curve.names * (self.first in names)]

    def jet(self, data: Observations, eta: Floats, units: Floats, order: int, copy: int = 0) -> Jet:
        """Evaluate the curve at `eta`, which begins with its own predictors."""
        prefix, count = self.prefixes[copy], len(self.curve.names)
        covariates = {
            name.removeprefix(prefix): column
            for name, column in data.columns.items()
            if name.startswith(prefix)
        }
        return self.function(Inputs(eta[copy * count :], covariates, units, order))

    def first_predictor(self, data: Observations, values: Values) -> Floats:
        eta: Any = [values[name] for name in self.curve.names]
        return self.jet(data, eta, np.empty(0), 0).value

    def completed(self, data: Observations, values: Values) -> dict[str, Floats]:
        first = self.inner.links[self.first].inverse(self.first_predictor(data, values))
        return {self.first: first, **values}

    def for_family(self, data: Observations) -> Observations:
        """Return the rows without the curve's covariates, which no method expects."""
        if _WITHOUT not in data.cache:
            columns = {k: v for k, v in data.columns.items() if not k.startswith(self.prefixes)}
            data.cache[_WITHOUT] = Observations(data.y, data.weights, columns)
        # A copy with other responses may share the cache.
        known = data.cache[_WITHOUT]
        return known if known.y is data.y else replace(known, y=data.y, weights=data.weights)

    def _inner_values(self, data: Observations, values: Mapping[str, Floats]) -> dict[str, Floats]:
        values = self.completed(data, values) if values else {}
        return {name: value for name, value in values.items() if name not in self.curve.names}

    def call(
        self, name: str, data: Observations, values: Values, rng: np.random.Generator | None = None
    ) -> Any:
        return self.inner.call(name, self.for_family(data), self._inner_values(data, values), rng)

    def natural_value(self, data: Observations, values: dict[str, Floats]) -> Floats:
        return self.inner.natural_value(self.for_family(data), self._inner_values(data, values))


def linked_for(
    family: BaseFamily, predicted: tuple[str, ...], curve: Curve | None, functions: Functions
) -> Linked:
    """`predicted` names every predictor, beginning with any curve's."""
    if curve is None:
        return Linked(family, predicted)
    [first, *_] = Linked(family, ()).hooks.served_by(None, False)
    inner = Linked(family, (first, *predicted[len(curve.names) :]))
    return CurvedLinked.around(inner, CurveFunction(curve, functions))

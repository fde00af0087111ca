"""Several responses that are independent, each with a family of its own."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from gsmfit.base.arrays import Bools, Floats
from gsmfit.base.errors import FormulaError
from gsmfit.families.base import Family, hooks
from gsmfit.families.convention import call, has
from gsmfit.families.hooks import Hooks
from gsmfit.families.member import Member
from gsmfit.families.observations import Observations, Response, Values, scattered
from gsmfit.families.wrappers.base import check_inner


class _Hooks(Hooks["Independent"]):
    partial_response = several_responses = bare_formulas_are_predictors = True

    @property
    def is_built_in(self) -> bool:
        return all(hooks(own).is_built_in for own in self.family.streams.values())

    @property
    def keywords(self) -> Mapping[str, object]:
        return self.family.streams

    def bind(self, response: Response) -> Independent:
        names = list(self.family.streams)
        if response.form != "cbind" or len(response.names) != len(names):
            raise FormulaError(
                f"This Independent takes a column for each stream: cbind({', '.join(names)})."
            )
        if sorted(response.names) == sorted(names) and list(response.names) != names:
            raise FormulaError(
                f"The columns must be in the order of the streams: cbind({', '.join(names)})."
            )
        return self.family

    def prepare(self, y: Floats, weights: Floats | None) -> tuple[Floats, Floats | None]:
        pairs = zip(self.family.streams.values(), y.T, strict=True)
        return np.column_stack([hooks(own).prepare(x, None)[0] for own, x in pairs]), weights

    def just_below(self, data: Observations) -> Floats:
        pairs = zip(self.family.streams.values(), data.y.T, strict=True)
        return np.column_stack([hooks(own).just_below(Observations(x)) for own, x in pairs])


class Independent(Family):
    """Several responses in `cbind(...)`, each with its own family, as for steps and angles.

    A stream's parameters take its name first, as in `step_mu`. Where a stream is missing it adds
    no term. Weights multiply the log-density.

    Parameters
    ----------
    **streams : Family
        In the order of the columns.
    """

    _hooks = _Hooks

    def __init__(self, **streams: Family) -> None:
        if len(streams) < 2:
            raise TypeError(
                "Name two or more streams, as in Independent(step=Gamma(), angle=VonMises())."
            )
        self.streams = {name: check_inner("Independent", own) for name, own in streams.items()}
        for kind in ("parameters", "fixed", "constants"):
            setattr(
                self,
                kind,
                {
                    f"{s}_{k}": v
                    for s, own in self.streams.items()
                    for k, v in getattr(own, kind).items()
                },
            )
        families = self.streams.values()
        self.columns = tuple(dict.fromkeys(name for own in families for name in own.columns))
        self.support = "; ".join(f"as {name}, {own.support}" for name, own in self.streams.items())
        lacking = [
            m for m in ("mean", "variance", "cdf", "sample") if not all(has(f, m) for f in families)
        ]
        vars(self).update(dict.fromkeys(lacking))

    def __repr__(self) -> str:
        return f"Independent({', '.join(f'{name}={own!r}' for name, own in self.streams.items())})"

    def _seen(
        self, y: Floats, columns: Values
    ) -> Iterator[tuple[str, Family, Bools, Observations]]:
        for (name, family), x in zip(self.streams.items(), y.T, strict=True):
            rows = ~np.isnan(x)
            yield (
                name,
                family,
                rows,
                Observations(x[rows], None, {k: columns[k][rows] for k in family.columns}),
            )

    def _members(self, y: Floats, values: Values) -> Iterator[tuple[str, Bools, Member]]:
        for name, family, rows, data in self._seen(y, values):
            own = {k: values[f"{name}_{k}"] for k in (*family.parameters, *family.constants)}
            yield name, rows, Member.on(family, data, own, rows)

    def _by_stream(
        self, method: str, y: Floats | None, values: Values, rng: np.random.Generator | None = None
    ) -> Floats:
        y = (
            np.zeros((len(values[next(iter(self.parameters))]), len(self.streams)))
            if y is None
            else y
        )
        return np.column_stack(
            [
                scattered(own.call(method, rng), rows, np.nan)
                for _, rows, own in self._members(y, values)
            ]
        )

    def in_support(self, y: Floats, /, **columns: Floats) -> Bools:
        found = [
            scattered(call(own, "in_support", data, {}), rows, True)
            for _, own, rows, data in self._seen(y, columns)
        ]
        return np.all(found, axis=0)

    def logpdf(self, y: Floats, /, **values: Floats) -> Floats:
        return np.sum(
            [scattered(own.logpdf(), rows, 0.0) for _, rows, own in self._members(y, values)],
            axis=0,
        )

    def value_and_gradient(
        self, y: Floats, /, **values: Floats
    ) -> tuple[Floats, dict[str, Floats]]:
        total = np.zeros(len(y))
        gradient: dict[str, Floats] = {}
        for name, rows, member in self._members(y, values):
            value, slopes = member.score()
            total[rows] += value
            gradient |= {f"{name}_{k}": scattered(own, rows, 0.0) for k, own in slopes.items()}
        return total, gradient

    def start(self, y: Floats, /, **columns: Floats) -> dict[str, Any]:
        found = {
            name: call(own, "start", data, {})
            for name, own, _, data in self._seen(y, columns)
            if has(own, "start") and len(data)
        }
        return {
            f"{s}_{k}": v
            for s, own in found.items()
            if isinstance(own, Mapping)
            for k, v in own.items()
            if f"{s}_{k}" in self.parameters
        }

    def mean(self, /, **values: Floats) -> Floats:
        return self._by_stream("mean", None, values)

    def variance(self, /, **values: Floats) -> Floats:
        return self._by_stream("variance", None, values)

    def cdf(self, y: Floats, /, **values: Floats) -> Floats:
        return self._by_stream("cdf", y, values)

    def sample(self, rng: np.random.Generator, /, **values: Floats) -> Floats:
        return self._by_stream("sample", None, values, rng)

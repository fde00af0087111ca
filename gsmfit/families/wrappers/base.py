"""What the families share that change the distribution of one other."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar, TypeVar

from gsmfit.base.arrays import Floats, Which
from gsmfit.families.base import BaseFamily, Family, hooks
from gsmfit.families.binomial import refuse_weighted_trials
from gsmfit.families.convention import call, has
from gsmfit.families.hooks import Hooks
from gsmfit.families.member import Member
from gsmfit.families.observations import Observations, Response, Values
from gsmfit.families.wrappers.inner import check_inner

W = TypeVar("W", bound="Wrapper")


class WrapperHooks(Hooks[W]):
    bare_formulas_are_predictors = True

    @property
    def inner(self) -> Hooks[BaseFamily]:
        return hooks(self.family.family)

    @property
    def is_built_in(self) -> bool:
        return super().is_built_in and self.inner.is_built_in

    @property
    def applies_weights(self) -> bool:
        return self.inner.applies_weights

    @property
    def has_trials(self) -> bool:  # type: ignore[override]
        return self.inner.has_trials

    @property
    def columns_make_one_response(self) -> bool:  # type: ignore[override]
        return self.has_trials

    @property
    def nuisance_can_collapse(self) -> bool:  # type: ignore[override]
        return self.inner.nuisance_can_collapse

    @property
    def ends(self) -> tuple[float, float]:
        return self.inner.ends

    def ends_of(self, parameter: str) -> tuple[float, float] | None:
        return self.inner.ends_of(parameter)

    @property
    def keywords(self) -> Mapping[str, object]:
        return {k: v for k, v in self.family.fixed.items() if k not in self.family.family.fixed}

    def bind(self, response: Response) -> W:
        self.inner.bind(response)
        return self.family

    def prepare(self, y: Floats, weights: Floats | None) -> tuple[Floats, Floats | None]:
        if self.has_trials:
            refuse_weighted_trials(self.name, y, weights)
        return self.inner.prepare(y, weights)

    def just_below(self, data: Observations) -> Floats:
        return self.inner.just_below(data)


class Wrapper(Family, saved_as="Wrapper"):
    """Its methods take `weights`, and hand them on only if they are part of the distribution."""

    _hooks: ClassVar[type[Hooks[Any]]] = WrapperHooks

    def __init__(
        self, family: Family, needs: str, own: Mapping[str, str], fixed: Mapping[str, float | None]
    ) -> None:
        self.family = family = check_inner(type(self).__name__, family, needs)
        for name in set(own) & set(family.parameters):
            raise TypeError(
                f"{type(self).__name__} cannot take {family!r}: it has a {name} already."
            )
        self.parameters = {**family.parameters, **own}
        for name in ("constants", "columns", "discrete", "categorical", "support"):
            setattr(self, name, getattr(family, name))
        super().__init__(**fixed)  # type: ignore[arg-type]
        self.fixed = {**family.fixed, **self.fixed}

    def _without(self, *names: str) -> None:
        """Withdraw methods that the inner family cannot support."""
        vars(self).update(dict.fromkeys(names))

    def _settings(self) -> dict[str, object]:
        return dict(hooks(self).keywords)

    def __repr__(self) -> str:
        settings = "".join(f", {name}={value!r}" for name, value in self._settings().items())
        return f"{type(self).__name__}({self.family!r}{settings})"

    def _data(self, y: Floats, weights: Floats, values: Values) -> Observations:
        own = weights if hooks(self).applies_weights else None
        return Observations(y, own, {name: values[name] for name in self.family.columns})

    def _inner(
        self, y: Floats, weights: Floats, values: Values, rows: Which = slice(None)
    ) -> Member:
        return Member.on(self.family, self._data(y, weights, values).take(rows), values, rows)

    def _weighted(self, value: Floats, weights: Floats) -> Floats:
        return value if hooks(self).applies_weights else (value.T * weights).T

    def _start_on(self, y: Floats, weights: Floats, columns: Values, rows: Which) -> dict[str, Any]:
        data = self._data(y, weights, columns).take(rows)
        if not (has(self.family, "start") and len(data)):
            return {}
        found, names = call(self.family, "start", data, {}), (*self.parameters, *self.constants)
        return {k: found[k] for k in found if k in names} if isinstance(found, Mapping) else {}

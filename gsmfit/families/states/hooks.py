"""How a state model differs from other families, as the other rooms see it."""

from typing import cast

import numpy as np

from gsmfit.base.arrays import Bools, Floats
from gsmfit.families.base import BaseFamily, Family, JointHooks, hooks
from gsmfit.families.hooks import Guide, Hooks
from gsmfit.families.observations import Observations, Response, Values
from gsmfit.families.states.guide import StateGuide
from gsmfit.families.states.likelihood import StateModel
from gsmfit.families.views import ModelView


class StateHooks(JointHooks[StateModel]):
    partition_obstacle = None
    first_parameter_is_typical = False

    @property
    def mean_has_first_link(self) -> bool:  # type: ignore[override]
        return self._emission.peaks_at_the_response

    @property
    def _emission(self) -> Hooks[BaseFamily]:
        return hooks(self.family.emission)

    @property
    def response_per_formula(self) -> bool:  # type: ignore[override]
        return self._emission.response_per_formula

    @property
    def classes_are_ordered(self) -> bool:  # type: ignore[override]
        return self._emission.classes_are_ordered

    @property
    def columns_make_one_response(self) -> bool:  # type: ignore[override]
        return self._emission.columns_make_one_response

    @property
    def several_responses(self) -> bool:
        return self._emission.several_responses

    @property
    def partial_response(self) -> bool:  # type: ignore[override]
        return self._emission.partial_response

    @property
    def has_trials(self) -> bool:  # type: ignore[override]
        return self._emission.has_trials

    @property
    def ends(self) -> tuple[float, float]:
        return self._emission.ends

    def ends_of(self, parameter: str) -> tuple[float, float] | None:
        return self._emission.ends_of(parameter)

    @property
    def is_angle(self) -> Bools:
        return self._emission.is_angle

    @property
    def is_built_in(self) -> bool:
        """An emission's gradient is checked by itself, and a duration's only with the whole."""
        return super().is_built_in and all(
            hooks(own).is_built_in for own in self.family._durations()
        )

    @property
    def series(self) -> str | None:
        return self.family.series

    def bind(self, response: Response) -> StateModel:
        bound = self.changed()
        bound._adopt(cast(Family, self._emission.bind(response)))
        return bound

    def prepare(self, y: Floats, weights: Floats | None) -> tuple[Floats, Floats | None]:
        with np.errstate(invalid="ignore"):
            return self._emission.prepare(y, weights)

    def just_below(self, data: Observations) -> Floats:
        return self._emission.just_below(data)

    def served_by(self, name: str | None, alone: bool) -> list[str]:
        if name in self.family.parameters:
            return [str(name)]
        wanted = self._emission.served_by(None, alone) if name is None else [name]
        return [own for own in self.family.parameters if own.rpartition("[")[0] in wanted]

    def formula_order(self) -> list[str]:
        return list(dict.fromkeys(own.rpartition("[")[0] for own in self.family.parameters))

    def guide(self, model: ModelView, pinned: bool) -> Guide:
        return StateGuide(self.family, model, pinned)

    def derived(self, vectors: Values) -> dict[str, float]:
        found: dict[str, float] = {}
        for j in range(self.family.n_states):
            own = {name: vectors[f"{name}[{j}]"] for name in self.family.emission.constants}
            found |= {f"{name}[{j}]": x for name, x in self._emission.derived(own).items()}
        return found

    def log_tail(self, data: Observations, values: Values, at: Floats, sign: int) -> Floats:
        return self.family._forecast_tail(at, self.family._rows_of(data), values, sign)

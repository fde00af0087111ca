"""A hazard that changes in time, for one cause or for several that compete."""

from __future__ import annotations

from typing import Any

import numpy as np

from gsmfit.base.arrays import Bools, Floats
from gsmfit.base.errors import FormulaError
from gsmfit.base.labels import level_text
from gsmfit.families.base import BaseFamily
from gsmfit.families.hazards.at_nodes import Nodes, Subjects
from gsmfit.families.hooks import Declared, Hooks
from gsmfit.families.observations import Response
from gsmfit.families.surv import INTERVAL, surv_intervals


class _Hooks(Hooks["Hazard"]):
    time_to_event = runs_in_time = reads_surv = columns_make_one_response = True
    bare_formulas_are_predictors = True
    default_residuals = "quantile"

    @property
    def partial_response(self) -> bool:  # type: ignore[override]
        return self.family._form == INTERVAL

    @property
    def judges_infinite_ends(self) -> bool:
        return self.partial_response

    @property
    def causes(self) -> list[str]:
        return list(self.family.parameters)

    def for_form(self, form: str) -> Hazard:
        return self.changed(_form=form)

    def bind(self, response: Response) -> Hazard:
        if not response.form.startswith("Surv") or len(response.names) > 3:
            raise FormulaError(
                "Hazard takes Surv(time, status), Surv(start, stop, status) or Surv(lower, upper, "
                'type="interval2") as its response.'
            )
        causes = map(level_text, response.levels[1:]) if response.levels else ["hazard"]
        return self.changed(_form=response.form, parameters=dict.fromkeys(causes, "log"))

    def prepare(self, y: Floats, weights: Floats | None) -> tuple[Floats, Floats | None]:
        """Return the lower end, the upper end and the entry, and then any cause."""
        intervals = surv_intervals(y, self.family._form)
        has_causes = len(self.family.parameters) > 1
        return np.column_stack([intervals, y[:, -1]]) if has_causes else intervals, weights

    def faults(self, y: Floats) -> dict[str, Bools]:
        lower, upper, entry = surv_intervals(y, self.family._form).T
        status = np.zeros(len(y)) if self.family._form == INTERVAL else y[:, -1]
        is_late = y.shape[1] == 3
        return {
            "has a status other than 0 and 1 in {}. For competing risks write factor(status), "
            "whose first level is censoring.": ~np.isin(
                status, np.arange(len(self.family.parameters) + 1)
            ),
            "has an entry at or after the exit in {}. Check the order of start and stop, or remove "
            "those rows.": (entry >= lower) & is_late,
            "has a lower end above its upper end in {}. Check their order.": lower > upper,
            "has a negative time in {}. Count time from the start of the follow-up, or give that "
            "as in Surv(start, stop, status).": (not is_late)
            & ((upper < 0) | ((lower < 0) & np.isfinite(lower))),
            "has an event at time zero in {}, before any time at risk. Give those rows a short "
            "time, such as half the unit of recording, or remove them.": (not is_late)
            & (upper == 0),
        }

    def lacks(self, y: Floats) -> set[str]:
        causes = np.isfinite(y[:, 1]) * (y[:, 3] if y.shape[1] > 3 else 1)
        names = list(self.family.parameters)
        if names == ["hazard"]:
            missed = ["No row has an event, and a hazard needs some. Check the status."]
            return set() if causes.any() else set(missed)
        return {
            f"The cause {name!r} has no events, so its hazard cannot be estimated. Remove that "
            "level, as with .cat.remove_unused_categories(), or merge it with another."
            for k, name in enumerate(names, 1)
            if k not in causes
        }

    def served_by(self, name: str | None, alone: bool) -> list[str]:
        return self.free_parameters if name is None else super().served_by(name, alone)

    def at_nodes(self, by_subject: bool) -> Declared:
        return (Subjects if by_subject else Nodes)(self.family.parameters)

    def accept_strata(self) -> None:
        raise FormulaError(
            "strata() belongs to Cox models. For a baseline hazard of each level's own, write "
            "g + s(time, by=g)."
        )


class Hazard(BaseFamily, saved_as="Hazard"):
    """The full likelihood of a `hazard` (log), which may change with time in any way.

    The response is `Surv(time, status)`; `Surv(start, stop, status)` for late entry; or
    `Surv(lower, upper, type="interval2")` for an event within an interval. On the right side of
    the formula, the column of the time stands for running time. So `s(time)` is the log baseline
    hazard, and `ti(time, age)` an effect that changes. `log(time)` alone gives Weibull's model.

    A factor as the status gives competing risks, and its first level is censoring. Each cause
    then has a predictor named after it. The first formula serves all that have none of their own.

    Examples
    --------
    >>> from gsmfit import datasets, gsm
    >>> rows = datasets.load_melanoma()
    >>> res = gsm("Surv(years, outcome) ~ s(years) + ulcer + age", rows, Hazard()).fit()
    >>> res.incidence(rows[:1], [5])["cause"].tolist()
    ['melanoma', 'other']
    """

    parameters = {"hazard": "log"}
    support = "times after the start of the follow-up"

    _hooks = _Hooks
    _form = "Surv"

    def __init__(self) -> None:
        super().__init__()

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"

    def in_support(self, y: Floats, /, **columns: Any) -> Bools:
        return ~np.logical_or.reduce(list(_Hooks(self).faults(y).values()))

"""The arguments for fitting a model again with some changes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gsmfit.base.errors import DataError, FormulaError
from gsmfit.data.frame import ABSENT, STEP, WEIGHTS, Frame
from gsmfit.data.table import column_names
from gsmfit.fitting.record import Fit
from gsmfit.fitting.refit.formulas import updated_formulas
from gsmfit.formula.algebra import read_formulas
from gsmfit.formula.objects import as_source, with_objects
from gsmfit.formula.syntax import display, parse
from gsmfit.likelihood.assign import assign, shared_formulas
from gsmfit.terms.knots import squeeze


def _training_table(fit: Fit) -> pd.DataFrame:
    def table(frame: Frame) -> pd.DataFrame:
        written, marks = frame.as_written(), frame.marks
        names = (name for name in written.columns if name not in marks)
        rows = pd.DataFrame({name: written.series(name) for name in names}).set_axis(frame.index)
        for name in fit.composition.observer.response_columns:
            for key in {ABSENT, ABSENT + name} & set(rows):
                rows[name] = rows[name].mask(rows[key])
        if (weights := fit.composition.observer.weights) != WEIGHTS and WEIGHTS in rows:
            rows[weights] = rows.pop(WEIGHTS)
        has_dropped = fit.omitted.missing or fit.omitted.weightless
        if STEP in rows and has_dropped and np.any(np.diff(frame.positions) > 1):
            raise DataError(
                "The saved rows lack those that were dropped, which AR1 counts as gaps. Pass "
                "`data`."
            )
        return rows.drop(columns=[name for name in rows if str(name).startswith((ABSENT, STEP))])

    return pd.concat(map(table, fit.local_rows("update() without data")))


def _with_counts(repeated: pd.DataFrame, fit: Fit) -> pd.DataFrame:
    """Return the training rows as they were given: each once, with its frequency."""
    firsts, counts = fit.copies("update()")
    return repeated.iloc[firsts].assign(**{str(fit.frequencies): counts})


def _check_objects(fit: Fit, formulas: Sequence[str], objects: Mapping[str, object]) -> None:
    """A fit's formulas have the values of plain objects written into them."""
    assert fit.options is not None
    old, names = (
        fit.options.model["objects"],
        {node.source for text in formulas for node in parse(text).walk()},
    )
    for name in (old.keys() & objects.keys()) - names:
        if as_source(old[name]) != as_source(objects[name]):
            raise ValueError(
                f"The old value of {name!r} is written into the formula, which is now "
                f"{'; '.join(formulas)}. Give the formula again with the new objects."
            )


def _stems(fit: Fit, formulas: Sequence[str]) -> dict[str, set[str]]:
    """Return how the label of each penalized term begins, by its predictor."""
    specs = read_formulas(formulas, nonlinear=fit.linked.curve.names if fit.linked.curve else ())
    shared = {"+".join(names): spec for names, spec in shared_formulas(specs, fit.family)}
    assigned = assign(specs, fit.family) | shared
    return {
        name: {squeeze(s.label + (f":{display(s.by)}" if s.by else "")) for s in spec.smooths}
        for name, spec in assigned.items()
    }


def _still_there(fit: Fit, sp: Mapping[str, float], formulas: Sequence[str]) -> dict[str, float]:
    """Leave out the fixed smoothing parameters of the terms that have been removed."""
    assert fit.options is not None
    naming, objects = fit.naming, fit.options.model["objects"]
    owners = {
        naming.sp_name(*user): user[0] for users in naming.smoothing.values() for user in users
    }
    try:
        after = _stems(fit, [with_objects(text, objects) for text in formulas])
    except FormulaError:  # which `gsm` will report, unless the family changes too
        return dict(sp)
    before = _stems(fit, fit.formulas)

    def is_removed(name: str) -> bool:
        component = naming.look_up(name, owners, "smoothing parameter")
        predictor, label = component.block.name, component.own_label
        stems = [stem for stem in before[predictor] if squeeze(label).startswith(stem)]
        return bool(stems) and max(stems, key=len) not in after.get(predictor, ())

    return {name: value for name, value in sp.items() if not is_removed(name)}


def arguments_for(
    fit: Fit,
    formula: str | Sequence[str] | None,
    data: object,
    source: object,
    changes: Mapping[str, Any],
) -> dict[str, Any]:
    """Return the arguments of `gsm` and of `fit` together."""
    if fit.options is None:
        raise ValueError(
            "The release that saved this model did not keep its settings. Fit it anew with gsm()."
        )
    given = {**fit.options.model, **fit.options.fitting, "family": fit.options.family or fit.family}
    given |= {"functions": fit.functions, "data": source if data is None else data}
    weights: Any = fit.composition.observer.weights
    given |= {"frequencies": fit.frequencies, "nonlinear": given.get("nonlinear")}
    given.setdefault("extrapolate", "linear")
    if given["data"] is None:
        table = _training_table(fit)
        given["data"] = _with_counts(table, fit) if fit.frequencies else table
    elif weights == WEIGHTS and "weights" not in changes:
        if data is not None:
            raise ValueError(
                "The fit had an array of weights, which new data cannot share. Pass weights too."
            )
        weights = WEIGHTS if fit.options.weights is None else fit.options.weights
    given["formula"] = updated_formulas(
        fit,
        formula,
        column_names(given["data"]),
        changes.get("nonlinear", given["nonlinear"]) or (),
    )
    given["sp"] = given["sp"] and _still_there(fit, given["sp"], given["formula"])
    _check_objects(fit, given["formula"], changes.get("objects") or {})
    return given | {"weights": weights} | dict(changes)

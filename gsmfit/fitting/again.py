"""The arguments for fitting a model again with some changes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gsmfit.data.columns import as_values
from gsmfit.data.frame import ABSENT, STEP, WEIGHTS, Frame
from gsmfit.data.table import as_pandas
from gsmfit.fitting.record import Fit
from gsmfit.formula.algebra import read_formula, sides
from gsmfit.formula.syntax import display
from gsmfit.formula.update import updated, updated_all
from gsmfit.likelihood.assign import assign


def _formulas(fit: Fit, formula: str | Sequence[str] | None) -> list[str]:
    if formula is None:
        return list(fit.formulas)
    left = sides(formula)[0] if isinstance(formula, str) else None
    name = "" if left is None else display(left.source)
    if (
        name not in (*fit.linked.links, *fit.hooks.formula_order())
        or name in fit.composition.observer.response.names[:1]
    ):
        return updated_all(fit.formulas, formula)
    specs, texts = [read_formula(own) for own in fit.formulas], list(fit.formulas)
    old = assign(specs, fit.family).get(fit.hooks.served_by(name, False)[0])
    if old is None or old is specs[0]:
        return [*texts, updated(f"{name} ~ 1", str(formula))]
    texts[[own is old for own in specs].index(True)] = updated(old.text, str(formula))
    return texts


def _training_table(fit: Fit) -> pd.DataFrame:
    def table(frame: Frame) -> pd.DataFrame:
        own = pd.DataFrame({k: as_values(v) for k, v in frame.columns.items()}, frame.index)
        for name in fit.composition.observer.response_columns:
            for key in {ABSENT, ABSENT + name} & set(own):
                own[name] = own[name].mask(own[key])
        own = own.rename(columns={WEIGHTS: fit.composition.observer.weights})
        return own.drop(columns=[name for name in own if str(name).startswith((ABSENT, STEP))])

    return pd.concat(map(table, fit.local_rows("update() without data")))


def again(
    fit: Fit,
    formula: str | Sequence[str] | None,
    data: object,
    source: object,
    changes: Mapping[str, Any],
) -> dict[str, Any]:
    """Return those of `gsm` and of `fit` together."""
    if fit.options is None:
        raise ValueError(
            "The release that saved this model did not keep its settings. Fit it anew with gsm()."
        )
    given = {**fit.options.model, **fit.options.fitting, "family": fit.options.family or fit.family}
    given |= {
        "functions": fit.functions,
        "formula": _formulas(fit, formula),
        "data": source if data is None else data,
    }
    weights: Any = fit.composition.observer.weights
    if given["data"] is None:
        given["data"] = _training_table(fit)
    elif weights == WEIGHTS and "weights" not in changes:
        if data is not None:
            raise ValueError(
                "The fit had an array of weights, which new data cannot share. Pass weights too."
            )
        weights = np.zeros(len(as_pandas(source, fit.composition.observer.response_columns)))
        for frame in fit.local_rows("update()"):
            weights[frame.positions] = frame.columns[WEIGHTS]
    return given | {"weights": weights} | dict(changes)

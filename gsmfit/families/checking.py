"""Comparing a hand-written gradient with differences of the log-likelihood."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gsmfit.base.errors import suggestion
from gsmfit.families.base import BaseFamily, Response
from gsmfit.families.calling import Observations
from gsmfit.families.differences import Local
from gsmfit.families.linked import Linked

_STEPS = 1e-3, 1e-4, 1e-5, 1e-6  # a right gradient agrees with the differences at one of them


def gradient_errors(here: Local, rng: np.random.Generator) -> pd.DataFrame:
    """Return the slope along a random direction in each parameter, as given and as differenced."""
    linked, given = here.linked, here.gradient()
    count, table = len(here.eta), {}
    for variable, name in enumerate([*linked.predicted, *linked.constant_names]):
        if variable < count:
            direction = here.scales[variable] * rng.standard_normal(len(here.data))
            terms = given.predictors[variable] * direction
            if not linked.independent:  # lean toward the gradient, so that its errors add up
                direction = (
                    np.abs(direction) * np.where(terms * direction < 0, -1, 1) + direction / 2
                )
                terms = given.predictors[variable] * direction
        else:
            direction = np.asarray(here.scales[variable])
            terms = given.constants[variable - count] * direction
        trials = []
        for step in _STEPS:
            ahead, behind = (
                here.moved((variable, sign * step * direction)).value for sign in (1, -1)
            )
            slopes = (ahead - behind) / (2 * step)
            own = terms
            if slopes.shape != np.shape(terms):
                own, slopes = np.sum(terms), slopes.sum()
            known = np.isfinite(slopes)
            size = np.abs(slopes[known]).sum() + 1e-3 * np.sqrt(len(here.data))
            trials.append(
                (np.abs(own - slopes)[known].sum() / size, np.sum(own), np.nansum(slopes))
            )
        table[name] = min(trials, key=lambda trial: np.nan_to_num(trial[0], nan=np.inf))
    return pd.DataFrame.from_dict(table, "index", columns=["error", "gradient", "numerical"])


def refuse_wrong_gradient(family: BaseFamily, table: pd.DataFrame, tolerance: float) -> None:
    for name, row in table[~(table["error"] <= tolerance)].iterrows():
        raise ValueError(
            f"{family._name}.gradient is wrong for {name!r}: it differs from differences of the "
            f"log-likelihood by {row['error']:.1%}. It must be the derivative in the parameter "
            "itself, not in its predictor. Correct it, or remove it to have it found numerically."
        )


def verify_gradient(start: Local) -> None:
    """Check a user's gradient before a fit, at a point where no symmetry can hide a slip."""
    family = start.linked.family
    if not start.linked.has_gradient or family.autodiff or family._is_built_in:
        return
    rng = np.random.default_rng(0)
    units = start.scales[: len(start.eta), None], start.scales[len(start.eta) :]
    for size in (0.2, 0.02, 0.0):
        eta = start.eta + size * units[0] * rng.uniform(-0.5, 1.5, start.eta.shape)
        here = replace(
            start,
            eta=eta,
            theta=start.theta + size * units[1] * rng.uniform(0.5, 1, len(start.theta)),
        )
        if np.isfinite(here.value).all():
            break
    refuse_wrong_gradient(family, gradient_errors(here, rng), 2e-3)


def point_to_check(
    family: BaseFamily, y: Any, weights: Any, values: Mapping[str, Any]
) -> tuple[Linked, Observations]:
    """Return a family with a predictor for every free parameter, and the rows to check it on."""
    y = np.asarray(y, float)
    names = tuple(f"y{j}" for j in range(y.shape[1])) if y.ndim == 2 else ("y",)
    levels = tuple(range(int(y.max()) + 1)) if family.categorical else None
    form = "plain" if y.ndim == 1 else "Surv" if family._takes_strata else "cbind"
    family = family.bind(Response(form, names, levels))
    known = [*family.parameters, *family.constants, *family.columns]
    for name in values:
        if name not in known:
            raise TypeError(
                f"{family._name} has no parameter or column {name!r}. {suggestion(name, known)}"
            )
    for name in set(family.columns) - set(values):
        raise TypeError(f"{family._name} reads the column {name!r}. Pass it as {name}=values.")
    columns = {name: np.asarray(values[name]) for name in family.columns}
    data = Observations(
        *family._prepare(y, None if weights is None else np.asarray(weights, float)), columns
    )
    return Linked(
        family, tuple(name for name in family.parameters if name not in family.fixed)
    ), data

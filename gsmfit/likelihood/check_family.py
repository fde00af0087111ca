"""`check_family`."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gsmfit.base.arrays import Floats
from gsmfit.base.errors import DataError, suggestion
from gsmfit.families.base import BaseFamily, hooks
from gsmfit.families.convention import call, has
from gsmfit.families.observations import Observations, Response
from gsmfit.likelihood import checking
from gsmfit.likelihood.differences import Local
from gsmfit.likelihood.linked import Linked
from gsmfit.likelihood.start import starting_values

_MADE_UP_ROWS = 60


def _named_response(text: str, data: Any) -> Any:
    """Return the columns that a name, or the left side of a formula, stands for."""
    left = text.partition("~")[0].strip()
    inside = re.fullmatch(r"(?:cbind|Surv)\((.*)\)", left)
    names = [name.strip() for name in inside[1].split(",")] if inside else [left]
    for name in names:
        if data is None or name not in data:
            raise DataError(
                f"There is no column {name!r}. Pass data that has it, or y as an array."
            )
    return np.column_stack([data[name] for name in names]) if inside else data[left]


def _sorted_out(y: Any, parameters: Any, data: Any) -> tuple[Any, Any, Any]:
    """Return the responses, the parameters and the data, whichever way they were passed."""
    if isinstance(y, list) and y and isinstance(y[0], str) and "~" in y[0]:
        y = y[0]
    if isinstance(y, pd.DataFrame | Mapping) and "y" in y:
        y, data = "y", y
    if y is None and data is not None and "y" in data:
        y = "y"
    if isinstance(y, str):
        data, parameters = (parameters, None) if data is None else (data, parameters)
        y = _named_response(y, data)
    return None if y is None else np.atleast_1d(y), parameters, data


def _made_up_responses(
    family: BaseFamily, rest: Observations, rng: np.random.Generator
) -> Iterator[Floats]:
    """Yield responses of several kinds, the likeliest to suit the family first."""
    size = len(rest)
    if has(family, "sample") and family.parameters and not family.categorical:
        linked = Linked(family, ())
        values = linked.values(np.empty((0, size)), np.full(len(linked.constant_names), 0.3))
        yield linked.call("sample", rest, values, rng)
    shares, counts = rng.uniform(0.05, 0.95, size), rng.integers(0, 4, size)
    yield from (counts, shares) if family.discrete else (shares, counts)
    yield from (counts % 2, counts + 1, np.column_stack([shares, counts % 2]))


def _start(family: BaseFamily, y: Any, rest: Observations) -> Local:
    """Return the family at its starting values, with all its parameters constant."""
    y, levels = np.asarray(y), None
    if family.categorical or y.dtype.kind in "OUS":
        classes, y = np.unique(y, return_inverse=True)
        levels = tuple(classes.tolist())
    y = y.astype(float)
    names = tuple(f"y{j}" for j in range(y.shape[1])) if y.ndim == 2 else ("y",)
    form = "plain" if y.ndim == 1 else "Surv" if hooks(family).time_to_event else "cbind"
    family = hooks(family).bind(Response(form, names, levels))
    absent = np.isnan(y.reshape(len(y), -1)).any(axis=1)
    if not np.all(call(family, "in_support", replace(rest, y=y), {}) | absent):
        raise DataError(
            f"y is outside the support of {hooks(family).name}. It takes {family.support}."
        )
    data = Observations(*hooks(family).prepare(y, rest.weights), rest.columns)
    return starting_values(Linked(family, ()), data, np.empty((0, len(y))))[1]


def _any_start(family: BaseFamily, rest: Observations, rng: np.random.Generator) -> Local:
    failures = []
    for y in _made_up_responses(family, rest, rng):
        try:
            return _start(family, y, rest)
        except (ValueError, IndexError) as failure:
            failures.append(failure)
    raise ValueError(f"No made-up response suits {hooks(family).name}, so pass y. {failures[0]}")


def _with_predictors(start: Local) -> Local:
    """Give a predictor to each parameter whose gradient comes by row."""
    constant, size = start.linked, len(start.data)
    natural = start.score.natural if constant.has_gradient else {}
    is_differenced = bool(constant.hooks.group) and not constant.has_gradient
    predicted = [
        name for name in constant.scalars if is_differenced or np.ndim(natural.get(name, 0)) == 1
    ]
    places = [constant.scalars.index(name) for name in predicted]
    eta = np.repeat(start.theta[places, None], size, axis=1)
    linked = Linked(constant.family, tuple(predicted))
    here = Local(linked, start.data, eta, np.delete(start.theta, places), start.scales)
    return replace(here, scales=here.calibrated())


def _at(here: Local, values: Mapping[str, ArrayLike]) -> Local:
    """Move to the parameters that the user gave."""
    linked, eta, theta = here.linked, here.eta.copy(), here.theta.copy()
    known = [*linked.predicted, *linked.scalars, *linked.vectors]
    for name, given in values.items():
        if name not in known:
            raise TypeError(
                f"{linked.hooks.name} has no free parameter or column {name!r}. "
                + suggestion(name, [*known, *linked.family.columns])
            )
        value = np.asarray(given, float)
        if name in linked.predicted:
            eta[linked.predicted.index(name)] = linked.links[name].link(value)
        elif name in linked.scalars:
            theta[linked.scalars.index(name)] = linked.links[name].link(value).mean()
        else:
            theta[linked.vectors[name]] = value
    moved = replace(here, eta=eta, theta=theta)
    if not np.isfinite(moved.value).all():
        raise ValueError(
            f"The log-likelihood of {linked.hooks.name} is not finite there. Give other "
            "parameters, or other responses."
        )
    return replace(moved, scales=moved.calibrated()) if values else moved


def _columns(family: BaseFamily, values: dict[str, Any], data: Any) -> dict[str, Any]:
    """Take the family's columns out of `values`, or else read them from the data."""
    found = {}
    for name in family.columns:
        if name not in values and (data is None or name not in data):
            if name == hooks(family).group:
                continue
            raise TypeError(
                f"{hooks(family).name} reads the column {name!r}. Pass it as {name}=values."
            )
        found[name] = np.asarray(values.pop(name) if name in values else data[name])
    return found


def check_family(
    family: BaseFamily,
    y: Any = None,
    parameters: Any = None,
    *,
    data: Any = None,
    weights: ArrayLike | None = None,
    tolerance: float = 1e-5,
    seed: int = 0,
    **values: Any,
) -> pd.DataFrame:
    """Compare a family's gradient, and any `hessian`, with differences of its log-likelihood.

    Parameters
    ----------
    family : Family, GroupFamily or JointFamily
        The family whose derivatives are checked.
    y : array_like or str, optional
        Responses, with one column for each argument of `cbind` or `Surv`; or their name in `data`,
        alone or as a formula's left side. By default they are drawn with the family's `sample`, or
        else made up.
    parameters : dict, optional
        Where to check, on the natural scale; also spelt `params`. Parameters left out vary about
        their starting values.
    data : DataFrame or dict, optional
        Holds the family's columns, and the response under the name that `y` gives, or else "y".
        It may come in the place of the first of `y` and `parameters` that is left out.
    weights : array_like, optional
        One for each row, as in `gsm`.
    tolerance : float
        The largest relative error that passes.
    seed : int
        For the responses and the points that are drawn.
    **values
        More parameters, and the columns that the family declares. Groups are made up if need be.

    Returns
    -------
    pandas.DataFrame
        For each parameter, the relative `error`, and the slope in a random direction by the
        `gradient` and by `numerical` differences. With no gradient to check it has no rows.

    Raises
    ------
    ValueError
        If a derivative is wrong or has the wrong shape. The message names the parameter.

    Examples
    --------
    >>> from gsmfit import ScaledT
    >>> list(check_family(ScaledT(), [0.3, -1.2, 2.5], sigma=2.0).index)
    ['mu', 'sigma', 'nu']
    """
    rng = np.random.default_rng(seed)
    family = family() if isinstance(family, type) else family
    y, parameters, data = _sorted_out(y, values.pop("params", parameters), data)
    values = {**({} if parameters is None else parameters), **values}
    columns = _columns(family, values, data)
    weights = None if weights is None else np.asarray(weights, float)
    by_row: list[Any] = [
        y,
        weights,
        *columns.values(),
        *(values.get(name) for name in family.parameters),
    ]
    size = next((len(own) for own in by_row if np.ndim(own)), _MADE_UP_ROWS)
    if group := hooks(family).group:
        columns.setdefault(group, np.arange(size) * 2 // 7)  # of three and four rows
    rest = Observations(np.zeros(size), weights, columns)
    with np.errstate(all="ignore"):
        start = _any_start(family, rest, rng) if y is None else _start(family, y, rest)
        checking.refuse_unused_parameters(start.linked)
        here = _at(checking.nearby(_with_predictors(start), rng), values)
        checking.refuse_dependent_rows(here)
        if not here.linked.has_gradient:
            return pd.DataFrame(columns=["error", "gradient", "numerical"], dtype=float)
        table = checking.gradient_errors(here, rng)
        checking.refuse_wrong_gradient(here.linked, table, tolerance)
        checking.refuse_wrong_hessian(here, rng)
    return table

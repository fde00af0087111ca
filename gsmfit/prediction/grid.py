"""New rows that run through some covariates, with the rest at typical values."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np
import pandas as pd

from gsmfit.base.arrays import Floats
from gsmfit.base.errors import DataError, check_count, listing, suggestion, warn, warnings_held
from gsmfit.base.memory import check_memory
from gsmfit.data.sample import Sample
from gsmfit.data.variable import Variable
from gsmfit.fitting.record import Fit, Typical
from gsmfit.formula.syntax import parse, quote
from gsmfit.prediction.population import Population, averaged_terms
from gsmfit.prediction.predictors import Choice
from gsmfit.prediction.rows import all_columns, columns_of
from gsmfit.terms.random import POPULATION, RandomTerm

_FOR_A_MEDIAN = 5_000  # rows of a Dask frame
_AS_FACTOR = "factor", "as.factor", "C", "ordered", "as.ordered", "relevel"


def _is_column(variable: Variable) -> bool:
    tree = parse(variable.source)
    inner = tree.children[0] if tree.is_call(*_AS_FACTOR) and tree.children else tree
    return inner.kind == "name"


def _typical(variable: Variable, sample: Sample) -> Floats:
    """Return the commonest level, the median, or the mean of each column of a matrix."""
    if variable.is_factor:
        counts = sample.frames.total(
            lambda own: np.bincount(variable.values(own), None, len(variable.labels))
        )
        return np.array(counts.argmax())
    if variable.width > 1:
        return sample.frames.total(lambda own: variable.values(own).sum(axis=0)) / sample.size
    if sample.frames.is_local:
        return np.array(sample.quantiles(variable, np.array([0.5]))[0])
    stride = 1 + sample.size // _FOR_A_MEDIAN  # an exact one would take several passes
    on_one_worker = sample.frames.regroup(
        lambda own: [variable.values(own)[own.positions % stride == 0]], 1, np.concatenate
    )
    return np.array(on_one_worker.collect(np.median)[0])


def profile(fit: Fit) -> dict[str, Typical]:
    """Return each column that the model reads, besides the response."""
    if fit.profile:
        return fit.profile
    strata = fit.composition.observer.strata
    used = [*fit.structure.variables(), *(strata.factors if strata else ())]
    plain = {v.columns[0]: v for v in sorted(used, key=lambda v: v.is_factor) if _is_column(v)}
    names = list(dict.fromkeys(all_columns(fit)))
    if fit.frames is None and set(names) <= set(plain):  # as in a file of the first release
        return {k: Typical(v, np.array(0 if v.is_factor else v.mean)) for k, v in plain.items()}
    sample = Sample(fit.rows("grid()"), names, fit.posterior.nobs)
    sample.open_ended.update(map(quote, fit.family.columns))
    with warnings_held():  # which the fit has given
        for name in names:
            variable = plain.get(name) or sample.variable(quote(name))
            fit.profile[name] = Typical(variable, _typical(variable, sample))
    return fit.profile


def covariate(fit: Fit, name: object) -> Typical:
    known = profile(fit)
    if not isinstance(name, str) or name not in known:
        raise DataError(f"The model reads no column {name!r}. {suggestion(name, known)}")
    return known[name]


def readable(fit: Fit, name: str, values: Any) -> Any:
    """Return the levels of `factor(k)` as plain numbers, if another term needs `k` as such."""
    as_number = any(name in v.columns and not v.is_factor for v in fit.structure.variables())
    is_numeric = isinstance(values, pd.Categorical) and values.categories.dtype.kind in "iuf"
    return np.asarray(values) if as_number and is_numeric else values


def _only_groups(fit: Fit) -> set[str]:
    """Return the columns that serve only to group random terms."""
    random = averaged_terms(fit.structure.components)
    terms = [cast(RandomTerm, c.term) for c in random]
    rest = Choice.of(fit, range(len(fit.structure.predictors)), random).columns(fit)
    groups = columns_of(factor for term in terms for factor in term.grouping.factors)
    return set(groups) - {*rest, *Population.columns(random)}


def _run_through(name: str, variable: Variable, count: int) -> Any:
    if variable.width > 1:
        raise DataError(f"{name!r} is a matrix, and has no range. Give it values of its own.")
    if variable.is_factor:
        return variable.shown(np.arange(len(variable.labels)))
    return variable.shown(np.linspace(variable.low, variable.high, count))


def _warn_of_held_terms(fit: Fit, settled: set[str]) -> None:
    """Name the random terms that no value of a column can leave at the population."""
    held = [
        c.label
        for c in averaged_terms(fit.structure.components)
        if not settled & set(columns_of(cast(RandomTerm, c.term).grouping.points))
    ]
    if held:
        warn(
            f"These rows hold {listing(held)} at one level or time, and not at the population. "
            f"To leave that out, predict with exclude={held!r}."
        )


def grid(fit: Fit, names: Sequence[str], count: int, values: Mapping[str, Any]) -> pd.DataFrame:
    check_count("n", count, 1)
    axes = {name: _run_through(name, covariate(fit, name).variable, count) for name in names}
    for name, given in values.items():
        axes[name] = given if pd.api.types.is_list_like(given) else [given]
        if (
            name != fit.composition.observer.weights
            and (variable := covariate(fit, name).variable).clock
        ):
            axes[name] = variable.shown(variable.numbers_from(axes[name]))
    size = math.prod(len(own) for own in axes.values())
    check_memory(
        50.0 * size * (len(profile(fit)) + 1), f"{size:,} rows", "Lower n, or name fewer columns."
    )
    places = np.indices([len(own) for own in axes.values()]).reshape(len(axes), size)
    columns: dict[str, Any] = {
        k: pd.Series(v).array[at] for (k, v), at in zip(axes.items(), places, strict=True)
    }
    groups = _only_groups(fit)
    _warn_of_held_terms(fit, groups | set(axes))
    for name, (variable, typical) in profile(fit).items():
        held = [typical] * size if typical.ndim else variable.shown(np.full(size, typical))
        columns.setdefault(name, [POPULATION] * size if name in groups else held)
    return pd.DataFrame({k: readable(fit, k, v) for k, v in columns.items()}, pd.RangeIndex(size))

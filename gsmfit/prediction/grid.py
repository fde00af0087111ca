"""New rows that run through some covariates, with the rest at typical values."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence, Sized
from typing import Any, cast

import numpy as np
import pandas as pd

from gsmfit.base.arrays import Floats
from gsmfit.base.errors import DataError, check_count, listing, suggestion, warn, warnings_held
from gsmfit.base.memory import check_memory
from gsmfit.data.frame import MISSING
from gsmfit.data.reductions import observed
from gsmfit.data.sample import Sample
from gsmfit.data.variable import Variable
from gsmfit.fitting.record import Fit, Typical
from gsmfit.formula.syntax import parse, quote
from gsmfit.prediction.population import Population
from gsmfit.prediction.predictors import Choice
from gsmfit.prediction.rows import all_columns, columns_of
from gsmfit.terms.random import POPULATION, RandomTerm
from gsmfit.terms.smooth import Smooth
from gsmfit.terms.structure import averaged_terms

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
            lambda own: np.bincount(variable.values(own) + 1, None, len(variable.labels) + 1)
        )
        return np.array(counts[1 : 1 + len(variable.observed_labels)].argmax())
    if variable.width > 1:
        return sample.frames.total(lambda own: variable.values(own).sum(axis=0)) / sample.size
    if sample.frames.is_local:
        return np.array(sample.quantiles(variable, np.array([0.5]))[0])
    stride = 1 + sample.size // _FOR_A_MEDIAN  # an exact one would take several passes
    on_one_worker = sample.frames.regroup(
        lambda own: [observed([variable], own.take(own.positions % stride == 0))], 1, np.concatenate
    )
    [median] = on_one_worker.collect(lambda own: np.median(own) if len(own) else variable.mean)
    return np.array(median)


def _summed_terms(fit: Fit) -> list[Smooth]:
    terms = (c.term for c in fit.structure.components)
    return [term for term in terms if isinstance(term, Smooth) and term.lags > 1]


def _has_lost_matrices(fit: Fit) -> bool:
    """The second release kept one number for a whole matrix of lags."""
    matrices = {name for name, typical in fit.profile.items() if typical.variable.width > 1}
    return any(
        all(map(_is_column, variables)) and not matrices & set(columns_of(variables))
        for variables in (term.variables(()) for term in _summed_terms(fit))
    )


def _plain_columns(fit: Fit) -> dict[str, Variable]:
    """Return what the fit has learnt of whole columns: as a factor if any term reads one so."""
    strata = fit.composition.observer.strata
    used = [
        *fit.structure.variables(),
        *fit.composition.observer.covariates,
        *(strata.factors if strata else ()),
    ]
    # A process in time also has the levels that no row took.
    used.sort(key=lambda v: (v.is_factor, -len(v.labels)))
    plain = {v.columns[0]: v for v in used if _is_column(v)}
    # A term that sums over matrices has seen them one column at a time.
    summed = {name for term in _summed_terms(fit) for name in columns_of(term.variables(()))}
    return {name: v for name, v in plain.items() if v.is_factor or name not in summed}


def profile(fit: Fit) -> dict[str, Typical]:
    """Return each column that the model reads, besides the response."""
    if fit.profile and not _has_lost_matrices(fit):
        return fit.profile
    plain, names = _plain_columns(fit), list(dict.fromkeys(all_columns(fit)))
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
    used = *fit.structure.variables(), *fit.composition.observer.covariates
    as_number = any(name in v.columns and not v.is_factor for v in used)
    if as_number and isinstance(values, pd.Categorical) and MISSING in values.categories:
        values = values.remove_categories(MISSING)
        values = values.rename_categories(values.categories.tolist())
    is_numeric = isinstance(values, pd.Categorical) and values.categories.dtype.kind in "iuf"
    return np.asarray(values) if as_number and is_numeric else values


def _only_groups(fit: Fit) -> set[str]:
    """Return the columns that serve only to group random terms."""
    random = averaged_terms(fit.structure.components)
    terms = [cast(RandomTerm, c.term) for c in random]
    rest = Choice.of(fit, range(len(fit.structure.predictors)), random).columns(fit)
    groups = columns_of(factor for term in terms for factor in term.grouping.factors)
    return set(groups) - {
        *rest,
        *fit.composition.observer.curve_columns,
        *Population.columns(random),
    }


def _run_through(name: str, variable: Variable, count: int) -> Any:
    if variable.width > 1:
        raise DataError(
            f"{name!r} is a matrix, and has no range. Give it values of its own, as in "
            f"grid({name}=[0, 1]), or draw its term with plot()."
        )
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


def given_values(fit: Fit, name: str, given: Any) -> Any:
    values = given if pd.api.types.is_list_like(given) else [given]
    if name == fit.composition.observer.weights:
        return values
    variable = covariate(fit, name).variable
    if variable.width == 1:
        return variable.shown(variable.numbers_from(values)) if variable.clock else values
    rows = np.asarray(values, float).reshape(len(values), -1)
    if rows.shape[1] not in (1, variable.width):
        raise DataError(
            f"{name!r} has {variable.width} columns, and the rows given have {rows.shape[1]}. Give "
            "whole rows, or one number for each."
        )
    return list(rows * np.ones(variable.width))


def _check_size(fit: Fit, names: Sequence[str], count: int, values: Mapping[str, Any]) -> None:
    lengths = {name: len(covariate(fit, name).variable.labels) or count for name in names}
    lengths |= {
        name: len(given)
        for name, given in values.items()
        if isinstance(given, Sized) and pd.api.types.is_list_like(given)
    }
    size, width = math.prod(lengths.values()), sum(v.width for v, _ in profile(fit).values())
    check_memory(50.0 * size * (width + 1), f"{size:,} rows", "Lower n, or name fewer columns.")


def grid(fit: Fit, names: Sequence[str], count: int, values: Mapping[str, Any]) -> pd.DataFrame:
    varied = [name for name in names if name not in values]
    _check_size(fit, varied, check_count("n", count, 1), values)
    axes = dict.fromkeys(names, ())
    axes |= {name: _run_through(name, covariate(fit, name).variable, count) for name in varied}
    axes |= {name: given_values(fit, name, given) for name, given in values.items()}
    size = math.prod(len(axis) for axis in axes.values())
    places = np.indices([len(axis) for axis in axes.values()]).reshape(len(axes), size)
    columns: dict[str, Any] = {
        k: pd.Series(v).array[at] for (k, v), at in zip(axes.items(), places, strict=True)
    }
    groups = _only_groups(fit)
    _warn_of_held_terms(fit, groups | set(axes))
    for name, (variable, typical) in profile(fit).items():
        held = [typical] * size if typical.ndim else variable.shown(np.full(size, typical))
        columns.setdefault(name, [POPULATION] * size if name in groups else held)
    return pd.DataFrame({k: readable(fit, k, v) for k, v in columns.items()}, pd.RangeIndex(size))

"""The rows behind marginal means: every level of each factor, and each number at its mean."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gsmfit.base.arrays import Floats, Sparse
from gsmfit.base.errors import DataError
from gsmfit.base.memory import check_memory
from gsmfit.data.frame import Frame
from gsmfit.data.variable import Variable
from gsmfit.fitting.record import Fit, Typical
from gsmfit.prediction.estimable import ordinary_terms, unseen_parts
from gsmfit.prediction.grid import covariate, given_values, readable
from gsmfit.prediction.predictors import Choice, Predictors
from gsmfit.prediction.rows import target
from gsmfit.terms.structure import averaged_terms


def _has_two_values(variable: Variable, nobs: int) -> bool:
    """Only then does the variance reach its bound, given the mean and the ends."""
    bound = (variable.high - variable.mean) * (variable.mean - variable.low)
    squares = variable.sd**2 * np.array([1, (nobs - 1) / nobs])
    return bound > 0 and bool(np.isclose(squares, bound, 1e-9, 0).any())


def _usual_values(typical: Typical, nobs: int) -> Any:
    """As in emmeans, a number with two values counts as a factor."""
    variable = typical.variable
    if variable.width > 1:
        return [typical.value]
    if variable.is_factor:
        return variable.shown(np.arange(len(variable.labels)))
    is_dummy = _has_two_values(variable, nobs)
    return variable.shown(np.array([variable.low, variable.high] if is_dummy else [variable.mean]))


@dataclass(frozen=True, eq=False)
class ReferenceGrid:
    """One mean for each combination of the columns `shown`, averaged evenly over the others.

    The average is taken on the link scale, one term at a time, so the whole grid is never formed.
    """

    fit: Fit
    choice: Choice
    shown: Sequence[str]
    given: Mapping[str, Any]

    @classmethod
    def checked(
        cls, fit: Fit, choice: Choice, names: Sequence[str], values: Mapping[str, Any]
    ) -> ReferenceGrid:
        listed = [name for name, given in values.items() if pd.api.types.is_list_like(given)]
        random = averaged_terms(fit.structure.components)
        fixed = Choice.of(fit, range(len(fit.structure.predictors)), random).columns(fit)
        for name in [*names, *values]:
            if not isinstance(name, str):
                raise TypeError(
                    f'Name each column by itself, as in means("a", "b"), not as {name!r}.'
                )
            covariate(fit, name)
            if name not in fixed and name not in fit.direct_columns:
                raise DataError(
                    f"{name!r} is in no fixed term or smooth, so all its means would be the same. "
                    "For the levels of a random term use predict() or random_effects()."
                )
        if len(set(names)) < len(names):
            raise ValueError(f"Name each column once, not as {list(names)!r}.")
        given = {name: given_values(fit, name, value) for name, value in values.items()}
        for name in (
            name
            for name, found in given.items()
            if not len(found) or pd.isna(np.ravel(found)).any()
        ):
            raise DataError(
                f"The values of {name!r} are empty or missing. Give at least one, and no gaps."
            )
        grid = cls(fit, choice, list(dict.fromkeys([*names, *listed])), given)
        check_memory(
            40.0 * len(grid) * fit.posterior.size, f"{len(grid):,} means", "Name fewer columns."
        )
        return grid

    def values(self, name: str) -> pd.Series:
        if name in self.given:
            return pd.Series(self.given[name])
        count = self.fit.posterior.nobs - dict(self.fit.omitted.kept).get(name, 0)
        found = pd.Series(_usual_values(typical := covariate(self.fit, name), count))
        # The level of gaps has a mean of its own, but is no part of the others'.
        return (
            found[:-1] if typical.variable.has_missing_level and name not in self.shown else found
        )

    def __len__(self) -> int:
        return math.prod(len(self.values(name)) for name in self.shown)

    @property
    def levels(self) -> list[pd.Index]:
        """Those of each shown column. A matrix has the positions of its rows."""
        return [
            pd.RangeIndex(len(self.values(name)), name=name)
            if covariate(self.fit, name).variable.width > 1
            else pd.Index(self.values(name).tolist(), name=name)
            for name in self.shown
        ]

    def _crossed(self, columns: Collection[str]) -> tuple[Frame, Sparse]:
        """Return the rows that some columns need, and the matrix that averages them."""
        axes = {name: self.values(name) for name in dict.fromkeys([*self.shown, *columns])}
        size = math.prod(map(len, axes.values()))
        check_memory(
            200.0 * size * (len(axes) + 1), f"A grid of {size:,} rows", "Name fewer columns."
        )
        places = np.indices([len(axis) for axis in axes.values()]).reshape(len(axes), size)
        table = pd.DataFrame(
            {
                name: readable(self.fit, name, axis.array[at])
                for (name, axis), at in zip(axes.items(), places, strict=True)
            },
            pd.RangeIndex(size),
        )
        frames = target(self.fit, table, columns, "means()", whole=True).frames
        each = size // len(self)
        shares = np.full(size, 1 / each), (np.arange(size) // each, np.arange(size))
        return frames[0], sparse.csr_array(shares)

    @cached_property
    def frame(self) -> Frame:
        """A row for each mean, with the columns that the family itself reads."""
        for name in set(self.fit.composition.observer.curve_columns) - set(self.shown):
            if len(self.values(name)) > 1:
                raise DataError(
                    f"The curve reads {name!r}, which cannot be averaged over. Name it too, or "
                    "give it one value."
                )
        frame, shares = self._crossed(self.fit.direct_columns)
        return frame.take(shares.indices[shares.indptr[:-1]])

    @cached_property
    def maps(self) -> Floats:
        """What takes the coefficients to each mean's predictors, as (predictor, entry, mean)."""
        out = np.zeros((len(self.fit.structure.predictors), self.fit.posterior.size, len(self)))
        for component in self.choice.components:
            frame, shares = self._crossed((alone := Choice([component])).columns(self.fit))
            matrix = Predictors(self.fit, frame, alone).matrix(component.predictor)
            out[list(component.predictors)] += (shares @ matrix).toarray().T
        return out

    @cached_property
    def eta(self) -> Floats:
        """An offset is at its mean over the training rows, unless a column of it has values."""
        out = self.fit.posterior.coef @ self.maps
        for k in self.choice.offsets:
            for offset in self.fit.structure.predictors[k].offsets:
                if set(offset.columns) & {*self.given, *self.shown}:
                    frame, shares = self._crossed(offset.columns)
                    out[k] += shares @ offset.values(frame)
                else:
                    out[k] += offset.mean
        return out

    @cached_property
    def unseen(self) -> Floats:
        """A row for each mean, which is zero if the data determine that mean."""
        found = [np.zeros((len(self), 0))]
        for block, term in ordinary_terms(self.fit, self.choice.offsets):
            rows = np.zeros((len(self), len(term.names)))
            for label, _ in term.pieces:
                columns = [name for v in term.variables([label]) for name in v.columns]
                frame, shares = self._crossed(columns)
                rows += shares @ term.columns(term.rows(frame, [label]))
            found.append(unseen_parts(self.fit, block, term, rows))
        return np.hstack(found)

"""A fit, as a family's extra outputs see it."""

from collections.abc import Collection, Sequence

import numpy as np

from gsmfit.base.arrays import Floats, Sparse
from gsmfit.data.frame import AlignedRows, Frame
from gsmfit.data.variable import Variable
from gsmfit.families.observations import Observations
from gsmfit.families.views import TermView
from gsmfit.fitting.record import Fit
from gsmfit.prediction.predictors import Choice, Predictors
from gsmfit.prediction.rows import all_columns, target


class FittedView:
    """The `FitView` of a fit."""

    def __init__(self, fit: Fit) -> None:
        self._fit, self._observer = fit, fit.composition.observer
        self.family: object = fit.family
        self.family_name, self.digest = fit.hooks.name, fit.digest
        self.transform = fit.structure.transform
        self.response: Sequence[Variable] = self._observer.variables
        self.covariates: Sequence[Variable] = fit.structure.variables()
        strata = self._observer.strata
        self.strata: Sequence[str] | None = None if strata is None else strata.labels

    def _choice(self, parameters: Collection[str] | None, random: bool) -> Choice:
        fit, names = self._fit, self._fit.linked.predicted
        wanted = [k for k, name in enumerate(names) if parameters is None or name in parameters]
        left_out = [c for c in fit.structure.components if c.kind == "random" and not random]
        return Choice.of(fit, wanted, left_out)

    def columns(self, parameters: Collection[str] | None = None, random: bool = True) -> list[str]:
        return self._choice(parameters, random).columns(self._fit)

    def rows(
        self,
        new: object,
        purpose: str,
        columns: Sequence[str] | None = None,
        response: bool = False,
    ) -> AlignedRows:
        names = all_columns(self._fit) if columns is None else columns
        return target(self._fit, new, names, purpose, response, weights=response)

    def observe(self, frame: Frame, response: bool = True) -> Observations:
        read = self._observer.observe if response else self._observer.context
        return read(frame, self._fit.family)

    def at(
        self, frame: Frame, parameters: Collection[str] | None = None, random: bool = True
    ) -> Predictors:
        return Predictors(self._fit, frame, self._choice(parameters, random))

    def covariance_columns(self, count: int) -> Floats:
        return self._fit.posterior.covariance_columns(np.arange(count))

    def variances(self, maps: Floats) -> Floats:
        posterior = self._fit.posterior
        maps = np.pad(maps, [(0, len(posterior.theta)), (0, 0)])
        return np.maximum(np.sum(maps * posterior.covariance_times(maps), axis=0), 0)

    def solve(self, maps: Floats) -> Floats:
        return self._fit.posterior.factor.solve(maps)

    def fixed_terms(self) -> list[TermView]:
        naming = self._fit.naming
        coef = naming.mixing @ self._fit.posterior.coef
        return [
            TermView(
                c.label, c.kind == "parametric", c.indices, naming.names_of(c), coef[c.indices]
            )
            for c in self._fit.structure.components
            if c.kind != "random" and not c.is_gap_effect and len(c.indices)
        ]

    def as_written(self, matrix: Sparse) -> Sparse:
        naming = self._fit.naming
        return naming.columns_for_user(matrix)[:, np.argsort(naming.order)]

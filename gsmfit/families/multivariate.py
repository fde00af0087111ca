"""The multivariate normal distribution."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from gsmfit.base.arrays import Floats
from gsmfit.base.errors import DataError, FormulaError
from gsmfit.families.base import Family, Response

_ROOT = "(precision root)"  # no response can bear this name without backticks


class MultivariateNormal(Family):
    """Multivariate normal, with one formula for each response and an estimated covariance.

    Each parameter bears its response's name, and is that response's mean. With
    `cbind(y0, y1) ~ ...`, one formula serves them all.
    """

    _response_per_formula = True

    def __init__(self) -> None:
        super().__init__()

    def bind(self, response: Response) -> MultivariateNormal:
        count = len(response.names)
        if response.form == "Surv" or count < 2 or len(set(response.names)) < count:
            raise FormulaError(
                'MultivariateNormal takes a formula for each of two or more different responses, as in ["y0 ~ s(x)", "y1 ~ s(z)"].'
            )
        parameters = dict.fromkeys(response.names, "identity")
        return self._changed(parameters=parameters, constants={_ROOT: count * (count + 1) // 2})

    def _served_by(self, name: str | None, alone: bool) -> list[str]:
        return list(self.parameters) if alone else super()._served_by(name, alone)

    def _root(self, packed: Floats) -> Floats:
        """Return the triangular R with precision RᵀR, from its log diagonal and regression slopes."""
        count = len(self.parameters)
        unit = np.eye(count)
        unit[np.tril_indices(count, -1)] = packed[count:]
        return np.exp(packed[:count])[:, None] * unit

    def logpdf(self, y: Floats, /, **values: Floats) -> Floats:
        return self.value_and_gradient(y, np.ones(len(y)), **values)[0]

    def value_and_gradient(
        self, y: Floats, /, weights: Floats, **values: Floats
    ) -> tuple[Floats, list[Floats]]:
        count, packed = len(self.parameters), values[_ROOT]
        root, residuals = self._root(packed), y.T - self.mean(**values).T
        z = root @ residuals
        value = packed[:count].sum() - 0.5 * (
            np.einsum("ki,ki->i", z, z) + count * np.log(2 * np.pi)
        )
        weighted = z * weights
        by_diagonal = weights.sum() - np.einsum("ki,ki->k", weighted, z)
        by_slope = -(root.diagonal()[:, None] * (weighted @ residuals.T))[
            np.tril_indices(count, -1)
        ]
        return weights * value, [*(root.T @ weighted), np.append(by_diagonal, by_slope)]

    def hessian(self, y: Floats, /, **values: Floats) -> Floats:
        root = self._root(values[_ROOT])
        return -(root.T @ root)[:, :, None]

    def start(self, y: Floats, /) -> dict[str, Any]:
        try:
            lower = np.linalg.cholesky(np.cov(y.T))
        except np.linalg.LinAlgError:
            lower = np.zeros((y.shape[1],) * 2)
        if not np.all(lower.diagonal() > 1e-7 * y.std(axis=0)):
            raise DataError(
                f"The responses {', '.join(self.parameters)} are linearly dependent. Leave one out."
            )
        root = np.linalg.inv(lower)
        slopes = (root / root.diagonal()[:, None])[np.tril_indices(len(root), -1)]
        means = dict(zip(self.parameters, y.mean(axis=0), strict=True))
        return means | {_ROOT: np.append(np.log(root.diagonal()), slopes)}

    def mean(self, /, **values: Floats) -> Floats:
        return np.array([values[name] for name in self.parameters]).T

    def _covariance(self, values: dict[str, Floats]) -> Floats:
        inverse = np.linalg.inv(self._root(values[_ROOT]))
        return inverse @ inverse.T

    def variance(self, /, **values: Floats) -> Floats:
        return np.broadcast_to(self._covariance(values).diagonal(), self.mean(**values).shape)

    def sample(self, rng: np.random.Generator, /, **values: Floats) -> Floats:
        mean = self.mean(**values)
        return mean + rng.standard_normal(mean.shape) @ np.linalg.inv(self._root(values[_ROOT])).T

    def _derived(self, /, **values: Floats) -> pd.Series:
        names, covariance = list(self.parameters), self._covariance(values)
        sd = np.sqrt(covariance.diagonal())
        found = {f"sd({name})": own for name, own in zip(names, sd, strict=True)}
        for i, j in zip(*np.triu_indices(len(names), 1), strict=True):
            found[f"cor({names[i]},{names[j]})"] = covariance[i, j] / (sd[i] * sd[j])
        return pd.Series(found)

"""The multivariate normal distribution."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from gsmfit.base.arrays import Floats, Ints
from gsmfit.base.errors import DataError, FormulaError
from gsmfit.families.base import Family
from gsmfit.families.hooks import Hooks
from gsmfit.families.observations import Observations, Response, Values

_ROOT = "(precision root)"  # no response can bear this name without backticks


@cache
def _below(count: int) -> tuple[Ints, Ints]:
    return np.tril_indices(count, -1)


def _log_density(root: Floats, z: Floats) -> Floats:
    height = np.log(root.diagonal() / np.sqrt(2 * np.pi)).sum()
    return height - 0.5 * np.einsum("ki,ki->i", z, z)


class _Hooks(Hooks["MultivariateNormal"]):
    response_per_formula = True

    def bind(self, response: Response) -> MultivariateNormal:
        count = len(response.names)
        if response.form == "Surv" or count < 2 or len(set(response.names)) < count:
            raise FormulaError(
                "MultivariateNormal takes a formula for each of two or more different responses, "
                'as in ["y0 ~ s(x)", "y1 ~ s(z)"].'
            )
        if "weights" in response.names:
            raise FormulaError(
                "A response of MultivariateNormal cannot be named 'weights'. Rename it."
            )
        parameters = dict.fromkeys(response.names, "identity")
        return self.changed(parameters=parameters, constants={_ROOT: count * (count + 1) // 2})

    def served_by(self, name: str | None, alone: bool) -> list[str]:
        return self.free_parameters if alone else super().served_by(name, alone)

    def has_normal_errors(self, predicted: Sequence[str]) -> bool:
        return True

    def constant_curvature(self, data: Observations, values: Values) -> tuple[Floats, Floats]:
        family = self.family
        root, residuals = family._root(values[_ROOT]), family._residuals(data.y, values)
        count, (slopes, rows) = len(root), family._root_slopes(root)
        weighted = residuals * data.weights_or_ones
        half = root.T @ slopes
        by_row = -(half + half.transpose(0, 2, 1)).reshape(-1, count) @ weighted
        spread = slopes @ (weighted @ residuals.T)
        corner = np.tensordot(spread, slopes, ((1, 2), (1, 2)))
        # R is linear in the slopes, so its second derivatives all involve a log diagonal.
        bends = np.zeros_like(corner)
        bends[rows, np.arange(len(rows))] = np.tensordot(spread, root)
        corner += bends + np.triu(bends, 1).T
        return by_row.reshape(len(slopes), count, -1), corner

    def derived(self, vectors: Values) -> dict[str, float]:
        names, covariance = list(self.family.parameters), self.family._covariance(vectors)
        sd = np.sqrt(covariance.diagonal())
        found = {f"sd({name})": own for name, own in zip(names, sd, strict=True)}
        for i, j in zip(*np.triu_indices(len(names), 1), strict=True):
            found[f"cor({names[i]},{names[j]})"] = covariance[i, j] / (sd[i] * sd[j])
        return found


class MultivariateNormal(Family, saved_as="MultivariateNormal"):
    """Multivariate normal, with one formula for each response and an estimated covariance.

    Each parameter bears its response's name, and is that response's mean. With
    `cbind(y0, y1) ~ ...`, one formula serves them all.

    Examples
    --------
    >>> from gsmfit import datasets, gsm
    >>> rows = datasets.load_weather()
    >>> res = gsm(["temp_max ~ s(day)", "temp_min ~ s(day)"], rows, MultivariateNormal()).fit()
    >>> list(res.predict())
    ['temp_max', 'temp_min']
    """

    _hooks = _Hooks

    def __init__(self) -> None:
        super().__init__()

    def _root(self, packed: Floats) -> Floats:
        """Return the triangular R with precision RᵀR, from its log diagonal and its slopes."""
        count = len(self.parameters)
        unit = np.eye(count)
        unit[_below(count)] = packed[count:]
        return np.exp(packed[:count])[:, None] * unit

    def _root_slopes(self, root: Floats) -> tuple[Floats, Ints]:
        """Return the derivative of R in each constant, and the one row of R that it changes."""
        count, (rows, columns) = len(root), _below(len(root))
        slopes = np.zeros((count + len(rows), count, count))
        slopes[np.arange(count), np.arange(count)] = root
        slopes[count + np.arange(len(rows)), rows, columns] = root[rows, rows]
        return slopes, np.append(np.arange(count), rows)

    def _residuals(self, y: Floats, values: Values) -> Floats:
        residuals = np.empty(y.shape[::-1])
        for k, name in enumerate(self.parameters):
            np.subtract(y[:, k], values[name], out=residuals[k])
        return residuals

    def logpdf(self, y: Floats, /, **values: Floats) -> Floats:
        root = self._root(values[_ROOT])
        return _log_density(root, root @ self._residuals(y, values))

    def value_and_gradient(
        self, y: Floats, /, weights: Floats, **values: Floats
    ) -> tuple[Floats, list[Floats]]:
        root, residuals = self._root(values[_ROOT]), self._residuals(y, values)
        z = root @ residuals
        weighted = z * weights
        by_root = -np.tensordot(self._root_slopes(root)[0], weighted @ residuals.T)
        by_root[: len(root)] += weights.sum()
        return weights * _log_density(root, z), [*(root.T @ weighted), by_root]

    def hessian(self, y: Floats, /, **values: Floats) -> Floats:
        root = self._root(values[_ROOT])
        return -(root.T @ root)[:, :, None]

    def start(self, y: Floats, /) -> dict[str, ArrayLike]:
        try:
            lower = np.linalg.cholesky(np.cov(y.T))
        except np.linalg.LinAlgError:
            lower = np.zeros((y.shape[1],) * 2)
        if not np.all(lower.diagonal() > 1e-7 * y.std(axis=0)):
            raise DataError(
                f"The responses {', '.join(self.parameters)} are linearly dependent. Leave one out."
            )
        root = np.linalg.inv(lower)
        slopes = (root / root.diagonal()[:, None])[_below(len(root))]
        means = dict(zip(self.parameters, y.mean(axis=0), strict=True))
        return means | {_ROOT: np.append(np.log(root.diagonal()), slopes)}

    def mean(self, /, **values: Floats) -> Floats:
        return np.array([values[name] for name in self.parameters]).T

    def _covariance(self, values: Values) -> Floats:
        inverse = np.linalg.inv(self._root(values[_ROOT]))
        return inverse @ inverse.T

    def variance(self, /, **values: Floats) -> Floats:
        return np.broadcast_to(self._covariance(values).diagonal(), self.mean(**values).shape)

    def sample(self, rng: np.random.Generator, /, **values: Floats) -> Floats:
        mean = self.mean(**values)
        return mean + rng.standard_normal(mean.shape) @ np.linalg.inv(self._root(values[_ROOT])).T

"""SciPy's distribution classes, such as `stats.Normal`, behind the classic interface."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from gsmfit.base.arrays import Floats


class Shape(NamedTuple):
    name: str
    domain: tuple[float, float]
    integrality: bool


def is_distribution_class(value: object) -> bool:
    return (
        isinstance(value, type) and hasattr(value, "_parameterizations") and hasattr(value, "iccdf")
    )


class AsClassic:
    """Every parameter is a shape, since these classes have no `loc` or `scale` of their own."""

    def __init__(self, kind: Any) -> None:
        self.kind, self.name = kind, kind.__name__
        self.discrete = any(own.__name__ == "DiscreteDistribution" for own in kind.__mro__)

    def _shape_info(self) -> list[Shape]:
        shapes = []
        for name, parameter in self.kind._parameterizations[0].parameters.items():
            # An end may be another parameter, which the density then checks itself.
            ends = zip(parameter.domain.endpoints, (-np.inf, np.inf), strict=True)
            low, high = (
                infinite if isinstance(end, str) or callable(end) else float(end)
                for end, infinite in ends
            )
            shapes.append(Shape(name, (low, high), "Integer" in type(parameter.domain).__name__))
        return shapes

    def logpdf(self, y: Floats, **values: Floats) -> Floats:
        return self.kind(**values).logpdf(y)

    def logpmf(self, y: Floats, **values: Floats) -> Floats:
        return self.kind(**values).logpmf(y)

    def cdf(self, y: Floats, **values: Floats) -> Floats:
        return self.kind(**values).cdf(y)

    def mean(self, **values: Floats) -> Floats:
        return self.kind(**values).mean()

    def var(self, **values: Floats) -> Floats:
        return self.kind(**values).variance()

    def rvs(self, random_state: np.random.Generator, **values: Floats) -> Floats:
        return self.kind(**values).sample(rng=random_state)

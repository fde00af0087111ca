"""A family with independent rows that another holds, such as a state's emission."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from gsmfit.base.arrays import Floats, Which
from gsmfit.families.base import Family, hooks
from gsmfit.families.observations import Observations, Values, is_constant, repeated


@dataclass(frozen=True)
class Member(ABC):
    """A family on some rows. `values` holds its free parameters and its constant vectors.

    Differentiating is the job of `likelihood/`, whose subclass becomes the `implementation`.
    """

    family: Family
    data: Observations
    values: Values

    implementation: ClassVar[type[Member]]

    def __init_subclass__(cls) -> None:
        Member.implementation = cls

    @classmethod
    def on(cls, family: Family, data: Observations, values: Values, rows: Which) -> Member:
        """Take those `rows` of the parameters which `data` describes."""
        own = {name: values[name] for name in family.constants}
        for name in hooks(family).free_parameters:
            value = values[name]
            is_one = is_constant(value) and len(value)
            own[name] = repeated(value[0], len(data)) if is_one else value[rows]
        return cls.implementation(family, data, own)

    def at(self, y: Floats | float) -> Member:
        """Return the same distributions with other responses."""
        data = Observations(
            np.broadcast_to(y, len(self.data)), self.data.weights, self.data.columns
        )
        return replace(self, data=data)

    def take(self, rows: Which) -> Member:
        return Member.on(self.family, self.data.take(rows), self.values, rows)

    @abstractmethod
    def call(self, method: str, rng: np.random.Generator | None = None) -> Floats: ...

    @abstractmethod
    def logpdf(self) -> Floats: ...

    @abstractmethod
    def score(self) -> tuple[Floats, dict[str, Floats]]:
        """Return each row's log-density and gradient, by differences where the family has none."""

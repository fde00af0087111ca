"""The levels of a factor as a margin, with the ridge penalty of a random effect."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.design.rows import Rows
from gsmfit.terms.bases.base import Basis, BasisRequest, BasisSpec


@dataclass(frozen=True, eq=False)
class Levels(Basis, bs=("re",), saved_as="levels"):
    count: int

    saved = ("count",)
    is_partition_of_unity = holds_values = True
    takes_constraint = False

    @classmethod
    def build(cls, request: BasisRequest) -> Levels:
        return cls(len(request.only_covariate().labels))

    def rows(self, x: Floats) -> Rows:
        return Rows.indicators(x[:, 0].astype(np.int32), self.count)

    def spec(self) -> BasisSpec:
        identity = np.eye(self.count)
        return BasisSpec(identity, identity, identity[:, :0], constant=np.ones(self.count))

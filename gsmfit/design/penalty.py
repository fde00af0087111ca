"""The algebra of S_λ.

Every term is parameterized so that its penalties are diagonal. The rank is then structural,
and log|S_λ|₊ and tr(S⁻Sʳ) are exact at any ratio of smoothing parameters.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gsmfit.base.arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class Penalty:
    """The diagonals of the matrices Sʳ, as `diagonals[coefficient, r]`.

    `fixed[r]` is the value of a smoothing parameter that is not estimated, and NaN otherwise.
    """

    diagonals: Floats
    fixed: Floats

    @cached_property
    def free(self) -> Bools:
        return np.isnan(self.fixed)

    @cached_property
    def penalized(self) -> Bools:
        return np.asarray((self.diagonals[:, self.fixed != 0] > 0).any(axis=1))

    @cached_property
    def n_unpenalized(self) -> int:
        return int((~self.penalized).sum())

    def total(self, sp: Floats) -> Floats:
        """Return the diagonal of S_λ."""
        return self.diagonals @ sp

    def logdet(self, total: Floats) -> float:
        """Return log|S_λ|₊."""
        return float(np.log(total[self.penalized]).sum())

    def pseudo_inverse(self, total: Floats) -> Floats:
        """Return the diagonal of S_λ⁻."""
        return self.penalized / (total + ~self.penalized)

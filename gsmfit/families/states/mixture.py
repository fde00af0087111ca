"""The distribution of a response whose state is not known."""

from dataclasses import dataclass

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.families.base import hooks
from gsmfit.families.member import Member
from gsmfit.families.moments import mean_of


@dataclass(frozen=True)
class Mixture:
    """The states' emissions, mixed in `shares[state, row]`."""

    shares: Floats
    members: list[Member]

    def _average(self, by_state: list[Floats]) -> Floats:
        return np.einsum("jt,jt...->t...", self.shares, by_state)

    def mean(self) -> Floats:
        means, is_angle = (
            [mean_of(member) for member in self.members],
            hooks(self.members[0].family).is_angle,
        )
        plain = self._average(means)
        if not is_angle.any():
            return plain
        return np.where(
            is_angle, np.angle(self._average([np.exp(1j * own) for own in means])), plain
        )

    def variance(self) -> Floats:
        mean = self.mean()
        return self._average(
            [own.call("variance") + (mean_of(own) - mean) ** 2 for own in self.members]
        )

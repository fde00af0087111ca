"""What every group of hooks knows of its family."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from gsmfit.families.links import Link


class Declared(Protocol):
    parameters: Mapping[str, str | Link]
    fixed: Mapping[str, float]
    discrete: bool


F = TypeVar("F", bound=Declared)


@dataclass(frozen=True)
class FamilyHooks(Generic[F]):
    family: F

    @property
    def name(self) -> str:
        return type(self.family).__name__

    @property
    def is_built_in(self) -> bool:
        """Whether its class declares `saved_as`, which vouches for its derivatives and hooks.

        A subclass may have changed any method, so it does not inherit that.
        """
        return "_saved_as" in vars(type(self.family))

    @property
    def free_parameters(self) -> list[str]:
        return [name for name in self.family.parameters if name not in self.family.fixed]

    @property
    def keywords(self) -> Mapping[str, object]:
        """What the family's constructor was given as further keywords."""
        return self.family.fixed

    def changed(self, **attributes: object) -> F:
        twin = copy.copy(self.family)
        vars(twin).update(attributes)
        return twin

"""What the likelihood asks of a family: how its rows depend on each other, and its derivatives."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import ClassVar, Protocol

from gsmfit.base.arrays import Floats, Ints
from gsmfit.families.cumulants import Cumulants
from gsmfit.families.groups import Groups
from gsmfit.families.hooks.family import Declared, F, FamilyHooks
from gsmfit.families.observations import Observations, Values

ON_LINK_SCALE = "(link) "  # before the name of a constant in `also_on_link_scale`
GROUPS = "groups"  # the argument by which a method gets them, and their key in the rows' cache


class OnLinkScale(Protocol):
    """A joint log-likelihood, its gradient as (predictor, row), and products with its W.

    Those take and give several columns, as (predictor, row, column).
    """

    value: float
    slopes: Floats

    def product(self, change: Floats) -> Floats: ...


class DependenceHooks(FamilyHooks[F]):
    """The order of the rows, and the shortcuts that a pass over them may take."""

    independent = True  # whether each row has a likelihood of its own
    runs_in_time = False  # whether that integrates its predictors over the row's follow-up
    also_on_link_scale: ClassVar[tuple[str, ...]] = ()  # constants that methods get in both forms
    cumulants: ClassVar[Mapping[str, type[Cumulants]]] = {}  # by the name of a canonical link

    @property
    def missing(self) -> str:
        """What becomes of a row with a missing value, as in `JointFamily.missing`."""
        return "drop"

    @property
    def given_previous(self) -> Declared | None:
        """Where each row depends on just the one before, the family of those pairs.

        Its first two parameters are the row's and the previous row's predictor.
        """
        return None

    def paired(self, data: Observations) -> tuple[Ints, Observations]:
        """Return each row's previous one, and what `given_previous` sees."""
        raise NotImplementedError

    def at_nodes(self, by_subject: bool) -> Declared:
        """Return the family of that integral's nodes, each alone or those of a row as a group."""
        raise NotImplementedError

    @property
    def rows_stand_alone(self) -> bool:
        return self.independent and self.given_previous is None

    @property
    def group(self) -> str | None:
        """The column whose groups each have a likelihood, wherever their rows lie."""
        return None

    def groups(self, data: Observations) -> Groups | None:
        return None

    @property
    def has_units(self) -> bool:
        """Whether the likelihood is a product over rows or over groups."""
        return self.rows_stand_alone or self.group is not None

    @property
    def counts_steps(self) -> bool:
        """Whether the family needs each row's place in its series, before any row is dropped."""
        return False

    @property
    def series(self) -> str | None:
        """The column whose groups of dependent rows are independent of each other."""
        return None

    @property
    def steps_within(self) -> tuple[str, ...] | None:
        return tuple(filter(None, [self.series])) if self.counts_steps else None

    @property
    def partition_obstacle(self) -> str | None:
        """Why the rows cannot lie in several partitions, and the remedy."""
        return None

    def on_link_scale(self, data: Observations, eta: Floats) -> OnLinkScale | None:
        """Take over where the parameters themselves would be beyond floating point."""
        return None

    def score_variances(self, data: Observations, slopes: Floats) -> Floats | None:
        """Return about the variance of each row's slope, if a joint likelihood knows it."""
        return None

    def constant_curvature(
        self, data: Observations, values: Values
    ) -> tuple[Floats, Floats] | None:
        """Return the negative second derivatives that involve a constant, to spare differences."""
        return None

    def has_normal_errors(self, predicted: Sequence[str]) -> bool:
        """Say whether a new response is normal about its predictor, with a constant variance."""
        return False

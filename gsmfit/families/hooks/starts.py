"""What the fit asks of a family: where to start, what can go wrong, and any calibration."""

from __future__ import annotations

from gsmfit.base.arrays import Floats
from gsmfit.families.hooks.family import Declared, F, FamilyHooks
from gsmfit.families.views import ModelView, ResidualsView


class Guide:
    """A family's help with the search for the best mode. By default it has none to give."""

    degenerate = ""  # what has gone wrong at a degenerate start, and the remedy

    def starts(self) -> list[Floats]:
        """Return starts to use in place of the plain one, the likeliest first."""
        return []

    def is_degenerate(self, x: Floats) -> bool:
        return False

    def canonical(self, x: Floats, sp: Floats) -> tuple[Floats, Floats]:
        """Choose among the points that differ only in how things are named."""
        return x, sp

    def findings(self, x: Floats) -> tuple[list[str], list[str]]:
        """Return warnings of what has gone wrong at the estimates, and notes for the summary."""
        return [], []


class StartHooks(FamilyHooks[F]):
    """The search for the mode, and the pilot fits before it."""

    nuisance_can_collapse = False  # whether together they can make a spike at some of the rows
    has_many_modes = False  # whether a flexible start often ends at a lesser one
    pearson_dispersion = False  # whether that is reported, as the log-density is no real one

    @property
    def starts_well(self) -> bool:
        """Whether a fit that went smoothly needs no second one from simpler models."""
        return self.is_built_in

    def guide(self, model: ModelView, pinned: bool) -> Guide:
        """`pinned` says that the user gave the start."""
        return Guide()

    def pilot(self) -> Declared | None:
        """Return a family to fit first, if this one must be `calibrated` on its residuals."""
        return None

    def robust_pilot(self) -> Declared | None:
        """Return one to go on with where that is misled. It is itself calibrated."""
        return None

    def calibrated(self, residuals: ResidualsView, of_pilot: bool) -> F:
        """Return the family to fit next."""
        return self.family

    def refuted_followers(self, residuals: ResidualsView) -> set[str]:
        """Return the settings that have misled a fit by following the rows' spread."""
        return set()

    @property
    def calibration(self) -> dict[str, float | None]:
        """Its settings in the response's units. Those still None may follow each row's spread."""
        return {}

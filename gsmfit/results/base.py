"""What all the methods of `Results` start from: the record of the fit."""

from __future__ import annotations

from gsmfit.arguments import by_ml
from gsmfit.base.errors import check_flag
from gsmfit.fitting.record import Fit
from gsmfit.prediction.clusters import clustered


class FitHolder:
    """The fit, and the user's table for columns that the fit left out."""

    def __init__(self, fit: Fit, source: object = None) -> None:
        self._fit, self._source = fit, source

    def _for_errors(self, unconditional: bool | None = None, cluster: str | None = None) -> Fit:
        """Return the fit with the errors that are asked for, by default those that it chose."""
        if unconditional is None:
            unconditional = self._fit.wants_unconditional
        is_wide = check_flag("unconditional", unconditional)
        return clustered(self._fit.unconditional if is_wide else self._fit, cluster, self._source)

    def _for_curves(self, unconditional: bool | None = None, cluster: str | None = None) -> Fit:
        """A hazard's curves add up the bias of every smooth over time, and so allow for λ."""
        is_default = unconditional is None and self._fit.hooks.runs_in_time
        return self._for_errors(True if is_default else unconditional, cluster)

    def _by_ml(self) -> Fit:
        return by_ml(self._fit, self._source)

"""Changes in a mean, relative to that mean."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.base.bands import critical_values
from gsmfit.base.errors import DataError
from gsmfit.families.links import LINKS, band_through
from gsmfit.prediction.estimates import Estimates

_ANGLES = np.linspace(0, 2 * np.pi, 720, endpoint=False)[:, None]


@dataclass(frozen=True, eq=False)
class Relative:
    """Some `differences` from their `bases`. They are per unit of a covariate if `is_slope`."""

    differences: Estimates
    bases: Estimates
    is_slope: bool

    @property
    def _is_positive(self) -> bool:
        others = self.bases.centre + self.differences.centre * (not self.is_slope)
        return bool(np.all(self.bases.centre > 0) and np.all(others > 0))

    @property
    def suits_the_log_scale(self) -> bool:
        fit = self.bases.degrees.fit
        is_log = next(iter(fit.linked.all_links.values())).name == "log"
        return is_log and self._is_positive and fit.projection is None

    @cached_property
    def logs(self) -> Estimates:
        """The logarithm of each ratio of means. For a slope it is that per unit."""
        if not self._is_positive:
            raise DataError(
                'A ratio needs means above zero, and some are not. Use type="response".'
            )
        relative = self.differences.centre / self.bases.centre
        gradients = (
            self.differences.gradients - relative * self.bases.gradients
        ) / self.bases.centre
        shares = replace(self.differences, centre=relative, gradients=gradients)
        return shares if self.is_slope else shares.through(np.log1p(relative), 1 / (1 + relative))

    def ratios(self, level: float) -> list[Floats]:
        """Return their `STATISTICS`."""
        return band_through(
            LINKS["log"], self.logs.statistics(critical_values(level, self.logs.df))
        )

    def differences_by_ratios(self, level: float) -> list[Floats]:
        """Return the `STATISTICS` of the differences, with their ends from the ratio and the base.

        A population's mean can be uncertain by a good factor. A symmetric interval then widens
        with the difference itself, and hardly ever leaves out zero. These ends are the extremes
        over the confidence ellipse of the two logarithms.
        """
        ratio, base = (
            self.logs,
            self.bases.through(np.log(self.bases.centre), 1 / self.bases.centre),
        )
        both = replace(ratio, gradients=ratio.gradients + base.gradients)
        with np.errstate(all="ignore"):
            correlation = (both.se**2 - ratio.se**2 - base.se**2) / (2 * ratio.se * base.se)
        turn = np.arccos(np.clip(np.nan_to_num(correlation), -1, 1))
        reach = critical_values(level, ratio.df)
        logs = ratio.centre + reach * ratio.se * np.cos(_ANGLES)
        bases = np.exp(base.centre + reach * base.se * np.cos(_ANGLES - turn))
        around = bases * (logs if self.is_slope else np.expm1(logs))
        return [
            self.differences.centre,
            self.differences.se,
            around.min(axis=0),
            around.max(axis=0),
        ]

"""A few smooth functions of the coefficients and constants, with their errors to first order."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.base.bands import band
from gsmfit.fitting.record import Fit
from gsmfit.prediction.degrees import Degrees


def log_sp_directions(fit: Fit) -> Floats:
    """Return the steps in every log λ whose squares add up to their covariance, as columns."""
    steps = fit.posterior.log_sp_steps
    return fit.hyper.curvature.log_sp_root if steps is None else steps


@dataclass(frozen=True, eq=False)
class Estimates:
    """Each column of `gradients` is in β and θ, and perhaps then along `log_sp_directions`."""

    degrees: Degrees
    centre: Floats
    gradients: Floats

    @cached_property
    def _parts(self) -> list[Floats]:
        posterior = self.degrees.fit.posterior
        return np.split(self.gradients, [posterior.size + len(posterior.theta)])

    @cached_property
    def se(self) -> Floats:
        posterior, (maps, by_sp) = self.degrees.fit.posterior, self._parts
        variances = np.sum(maps * posterior.covariance_times(maps), axis=0)
        variances += np.square(by_sp).sum(axis=0)
        if len(by_sp) and posterior.log_sp_steps is not None:  # along which β and θ move too
            moves = np.vstack([posterior.spread, posterior.theta_steps]).T @ maps
            variances += 2 * np.sum(moves * by_sp, axis=0)
        return np.sqrt(np.maximum(variances, 0))

    @cached_property
    def df(self) -> Floats:
        return self.degrees.each(self._parts[0])

    @property
    def t(self) -> Floats:
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.nan_to_num(self.centre / self.se) + 0 * self.centre

    def through(self, values: Floats, slopes: Floats) -> Estimates:
        """Return a function of each, which has these values and slopes."""
        return replace(self, centre=values, gradients=self.gradients * slopes)

    def statistics(self, multipliers: Floats) -> list[Floats]:
        """Return the `STATISTICS`, with any shape kept."""
        fit = self.degrees.fit
        if fit.projection is None or not len(self.centre):
            return band(self.centre, self.se, multipliers)
        lifted = self.gradients[: fit.posterior.size].T @ fit.projection.lift
        found = [
            fit.projection.band(self.centre[[i]], self.se[[i]], lifted[[i]], multiplier)
            for i, multiplier in enumerate(multipliers)
        ]
        return list(np.concatenate(found, axis=1))

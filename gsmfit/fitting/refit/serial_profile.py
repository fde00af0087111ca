"""The interval of the residuals' correlation in time, where other terms compete with it.

A smooth of time or a random intercept can explain the same dependence. The curvature at fixed λ
does not see that, so the interval is checked against the profile, and if need be taken from it.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.base.bands import critical_value
from gsmfit.fitting.record import Fit
from gsmfit.inference.hyperparameters.profile import Profile, interval_end, root_of_ratio
from gsmfit.inference.hyperparameters.quadratic import Deviance
from gsmfit.likelihood.interface import Likelihood
from gsmfit.solver.state import pins_for

KEY = "serial interval"
_NEGLIGIBLE = 0.01  # of the rows' worth of information, that the penalized terms take
_NEAR = 0.1  # of the root of the likelihood ratio, within which Wald's ends stand
_LIMIT = 7.6  # of the free number, where the correlation over a step is 0.999


class _Held:
    """The criterion with the j-th constant held. Each value takes one pass, and is exact."""

    def __init__(self, fit: Fit, likelihood: Likelihood, j: int) -> None:
        self._fit, self._likelihood, self._j = fit, likelihood, j
        self._profile = Profile(fit.posterior.sp, fit.hyper.factors(fit.posterior.penalty.free))

    def __call__(self, value: float) -> float:
        fit, model, size = self._fit, self._fit.hyper.model, self._fit.posterior.size
        x = np.append(model.coef, fit.posterior.theta)
        x[size + self._j] = value
        point = self._likelihood.evaluate(x)
        assert point.hessian is not None
        half, pins = 0.0, pins_for(fit.criterion, model.penalty, point.hessian)
        model = replace(model, hessian=point.hessian, slope=point.gradient[:size], pins=pins)
        if model.deviance and (dispersion := fit.linked.dispersion):
            half = point.gradient[size + dispersion[0]] / dispersion[1] + fit.posterior.nobs / 2
            model = replace(model, deviance=Deviance(half, model.deviance.half_df))
        pinned = 0.0 if pins is None else np.log(pins[pins > 0]).sum() / 2
        return point.value + half + pinned + self._profile.highest(model)


def _ends(fit: Fit, j: int) -> Floats:
    """Return the profile's ends for the free number, or NaN where Wald's will do."""
    wanted, estimate = critical_value(0.95), float(fit.posterior.theta[j])
    reach, likelihood = wanted * np.sqrt(fit.posterior.theta_covariance[j, j]), fit.likelihood("")
    peak = _Held(fit, likelihood, j)(estimate)
    sides = [(sign, _Held(fit, likelihood, j)) for sign in (-1, 1)]
    roots = [root_of_ratio(peak, held(estimate + sign * reach)) for sign, held in sides]
    if np.allclose(roots, wanted, _NEAR):
        return np.full(2, np.nan)

    def end(sign: int, held: _Held) -> float:
        limit = sign * max(_LIMIT, abs(estimate))
        return interval_end(
            lambda x: root_of_ratio(peak, held(x)), estimate, sign * reach, limit, wanted
        )

    return np.array([end(*side) for side in sides])


def serial_interval(fit: Fit) -> Floats | None:
    """Return the 95% ends for the free number behind ρ, unless Wald's stand."""
    serial, posterior = fit.hooks.serial_correlation(), fit.posterior
    if not serial or serial[0] not in fit.linked.scalars or not posterior.penalty.free.any():
        return None
    j = fit.linked.scalars.index(serial[0])
    rho = max(float(serial[2].per_step(posterior.theta[j])), 0.0)
    taken = posterior.edf[posterior.penalty.penalized].sum() + posterior.penalty.free.sum()
    competes = (
        taken * (1 + rho) > _NEGLIGIBLE * posterior.nobs * (1 - rho) and not posterior.flat[j]
    )
    if KEY not in fit.digest and competes and fit.frames is not None:
        fit.digest[KEY] = _ends(fit, j)
    ends = fit.digest.get(KEY)
    return None if ends is None or np.isnan(ends).any() else ends

"""R² and the ICC of a mixed model, on the link scale (Nakagawa, Johnson and Schielzeth 2017)."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.data.frame import Frame
from gsmfit.families.convention import has
from gsmfit.families.links import slope_of
from gsmfit.fitting.record import Fit
from gsmfit.prediction.explained import explained
from gsmfit.terms.level_priors import prior_covariance
from gsmfit.terms.parametric import INTERCEPT
from gsmfit.terms.structure import averaged_terms

_KEY = "variance shares"


class Shares(NamedTuple):
    marginal_r_squared: float
    conditional_r_squared: float
    icc: float


def _sums(fit: Fit, origin: float, frame: Frame) -> Floats:
    """Return the sums of the fixed part and its square, the random variance, and the response."""
    random = averaged_terms(fit.structure.components)
    coef = fit.posterior.coef.copy()
    for component in random:
        coef[component.indices] = 0.0
    fixed = fit.design(frame).multiply(fit.structure.transform.expand(coef))[0] - origin
    variances = prior_covariance(1, frame, random, fit.sp_of)
    data = fit.composition.observer.observe(frame, fit.family)
    y = data.y * fit.hooks.exposure(data)
    return np.array([fixed.sum(), fixed @ fixed, variances.sum(), y.sum()])


def _summed_noise(fit: Fit, mean: float, frame: Frame) -> float:
    """Return the sum of the rows' own variances on the link scale, at the mean of the response."""
    linked, name = fit.linked, fit.linked.predicted[0]
    link, data = linked.links[name], fit.composition.observer.context(frame, fit.family)
    eta = link.link(np.full(len(frame), mean) / fit.hooks.exposure(data))
    values = linked.values(eta[None], fit.posterior.theta)
    by_slope = linked.call("variance", data, values) / slope_of(link, eta, values[name]) ** 2
    return float(np.sum(np.log1p(by_slope) if link.name == "log" else by_slope))


def _measure(fit: Fit) -> Floats:
    linked, count = fit.linked, fit.posterior.nobs
    noise = fit.hooks.latent_variance(linked.values(np.zeros((1, 1)), fit.posterior.theta))
    # Only a model of the mean explains a share of the deviance.
    has_noise = has(fit.family, "variance") and np.isfinite(explained(fit).adjusted_r_squared)
    if noise is None and not has_noise:
        return np.full(3, np.nan)
    frames, bare = fit.rows("summary()"), replace(fit, frames=None, uncorrected=None)
    components = fit.structure.components
    origin = sum(
        fit.posterior.coef[c.indices].sum() for c in components if c.own_label == INTERCEPT
    )
    fixed, squares, random, mean = frames.total(partial(_sums, bare, origin)) / count
    if noise is None:
        noise = frames.total(partial(_summed_noise, bare, mean)) / count
    fixed = max(squares - fixed**2, 0) * count / (count - 1)
    whole = fixed + random + noise
    return np.array([fixed / whole, (fixed + random) / whole, random / (random + noise)])


def variance_shares(fit: Fit) -> Shares:
    """Return NaN unless the model is mixed, with independent rows and one predictor."""
    has_shares = fit.is_mixed and fit.linked.independent and len(fit.linked.predicted) == 1
    if has_shares and not fit.linked.curve and _KEY not in fit.digest and fit.frames is not None:
        fit.digest[_KEY] = _measure(fit)
    return Shares(*map(float, fit.digest.get(_KEY, [np.nan] * 3)))

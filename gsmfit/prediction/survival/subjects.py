"""What a log hazard says of each subject: its likelihood, its residuals and its quantiles."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from gsmfit.base.arrays import Floats
from gsmfit.data.frame import Frame
from gsmfit.families.observations import Observations
from gsmfit.families.surv import CAUSE, EXPOSURE, FIRST, INSIDE
from gsmfit.fitting.record import Fit
from gsmfit.prediction.survival.hazard import HazardCurves

_TIMES = 200  # between which a quantile is interpolated


class _Totals(NamedTuple):
    """By cause and subject: any seen event, and the hazard outside and in an interval."""

    events: Floats
    before: Floats
    inside: Floats


def _by_node(fit: Fit, frame: Frame) -> Iterator[tuple[Floats, Observations]]:
    for nodes in fit.composition.expanded(frame):
        yield fit.eta(fit.design(nodes)), fit.composition.observed(nodes)


def log_likelihoods(fit: Fit, frame: Frame) -> Floats:
    linked, theta = fit.composition.of_units, fit.posterior.theta
    found = [linked.value(data, eta, theta) for eta, data in _by_node(fit, frame)]
    return np.concatenate(found)


def _totals(fit: Fit, frame: Frame) -> _Totals:
    found = []
    for eta, data in _by_node(fit, frame):
        y, causes = data.y, np.arange(1, len(eta) + 1)[:, None]
        expected = np.exp(eta) * y[:, EXPOSURE]
        parts = y[:, CAUSE] == causes, expected * (1 - y[:, INSIDE]), expected * y[:, INSIDE]
        found.append(np.add.reduceat(np.array(parts), np.flatnonzero(y[:, FIRST]), axis=2))
    return _Totals(*np.concatenate(found, axis=2))


def residuals(fit: Fit, type: str, frame: Frame, rng: np.random.Generator) -> Floats:
    """Martingale and deviance residuals have a column for each cause."""
    events, before, inside = _totals(fit, frame)
    if type == "quantile":
        lower, upper = before.sum(axis=0), (before + inside).sum(axis=0)
        upper[~(events + inside).any(axis=0)] = np.inf
        return -special.ndtri_exp(
            np.log1p(rng.random(len(frame)) * np.expm1(lower - upper)) - lower
        )
    martingale = events - before + np.where(inside > 0, 1 / special.exprel(inside), 0.0)
    if type in ("martingale", "response"):
        return martingale.T
    if type != "deviance" or inside.any():
        also = "" if inside.any() else ', "deviance"'
        raise ValueError(
            f'This Hazard has no {type} residuals. Use "martingale"{also} or "quantile".'
        )
    squares = -2 * (martingale + special.xlogy(events, before))
    return (np.sign(martingale) * np.sqrt(np.maximum(squares, 0))).T


def quantiles(fit: Fit, levels: Floats, frame: Frame) -> Floats:
    """Return those of the time to any event, and NaN beyond the follow-up."""
    assert fit.composition.observer.follow_up is not None
    rule = fit.composition.observer.follow_up.rule
    times = rule.origin + (rule.end - rule.origin) * np.linspace(0, 1, _TIMES) ** 2
    hazards = -np.log(HazardCurves(fit, "survival", times).of_rows(frame)[0] + 1e-300)
    return np.array([np.interp(-np.log1p(-levels), own, times, right=np.nan) for own in hazards])

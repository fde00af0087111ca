"""The interval of a mean that is not simply one of the family's parameters."""

from __future__ import annotations

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.base.bands import band
from gsmfit.families.links import Link, slope_of, through_link
from gsmfit.families.observations import OfValues, Values
from gsmfit.fitting.record import Fit
from gsmfit.inference.intervals import even_nodes
from gsmfit.prediction.predictors import Linearized, Predictors

_STEP = 1e-4  # in standard errors
_NODES = 4000


def on_link_scale(link: Link, centre: Floats, se: Floats, multiplier: float) -> list[Floats]:
    """Form the interval on the scale of a link, wherever the mean lies in that link's range."""
    eta = link.link(centre)
    carried = through_link(link, eta, se / np.abs(slope_of(link, eta, centre)), multiplier)
    plain = band(centre, se, multiplier)
    return [centre, se, *np.where(np.isfinite(eta), carried[2:], plain[2:])]


def follows_link(fit: Fit, values: Values, mean: OfValues, centre: Floats, name: str) -> bool:
    """Say whether the mean moves one for one with a parameter, on the scale of its link.

    So does (1 − π)μ with log μ, and it is then about normal on that scale.
    """
    linked = fit.linked
    link = linked.links[name]
    unit = fit.scales[linked.predicted.index(name)] if name in linked.predicted else 1.0
    moved = {**values, name: link.inverse(link.link(values[name]) + 0.1 * unit)}
    change = link.link(mean(moved)) - link.link(centre)
    return bool(np.allclose(change, 0.1 * unit, 1e-6, 0))


def _along_path(rows: Predictors, mean: OfValues, by_eta: Floats, by_theta: Floats) -> Floats:
    """Return the mean after each row has taken a step of its own. Constant vectors stay."""
    linked, theta = rows.fit.linked, rows.fit.posterior.theta
    values = linked.values(rows.eta + by_eta, theta)
    for j, name in enumerate(linked.scalars):
        values[name] = linked.links[name].inverse(theta[j] + by_theta[j])
    return mean(values).reshape(len(rows.frame), -1)


def by_steepest_path(
    rows: Predictors,
    mean: OfValues,
    centre: Floats,
    linear: Linearized,
    se: Floats,
    multiplier: float,
) -> list[Floats]:
    """Move each row's parameters in the likeliest way that changes its mean, and read the ends.

    That is exact for a monotone function of one linear combination, and it keeps to the mean's
    range. The share of `se` that the path does not explain is added as it is.
    """
    ends = np.empty((2, *linear.se.shape))
    for c, whole in enumerate(se.reshape(linear.se.shape).T):
        by_eta, by_theta = (
            np.nan_to_num(covariance[..., c] / whole)
            for covariance in (linear.with_eta, linear.with_theta)
        )
        lower, behind, ahead, upper = (
            _along_path(rows, mean, length * by_eta, length * by_theta)[:, c]
            for length in (-multiplier, -_STEP, _STEP, multiplier)
        )
        rest = multiplier * np.maximum(whole - (ahead - behind) / (2 * _STEP), 0)
        ends[:, :, c] = lower - rest, upper + rest
    ends = np.where(np.isnan(ends), np.reshape(band(centre, se, multiplier)[2:], ends.shape), ends)
    lower, upper = ends.reshape(2, *centre.shape)
    # A mean that turns within the interval has its extreme inside.
    return [
        centre,
        se,
        np.minimum.reduce([lower, upper, centre]),
        np.maximum.reduce([lower, upper, centre]),
    ]


def by_nodes(rows: Predictors, mean: OfValues, level: float) -> Floats:
    """Return the error and the ends from the mean at nodes that stand for the posterior."""
    nodes = even_nodes(_NODES, len(rows.eta) + rows.fit.posterior.spread.shape[1])
    found = np.array([mean(rows.fit.linked.values(*rows.displaced(node))) for node in nodes])
    found[np.isinf(found)] = np.nan  # where a curve leaves its domain
    ends = np.nanquantile(found, [(1 - level) / 2, (1 + level) / 2], axis=0)
    return np.array([np.nanstd(found, axis=0), *ends])

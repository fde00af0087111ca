"""The logarithms of any family's tail probabilities, and its quantiles between two ends."""

from __future__ import annotations

import numpy as np
from scipy import special

from gsmfit.base.arrays import Floats
from gsmfit.base.inversion import invert_cdf
from gsmfit.families.base import BaseFamily, hooks
from gsmfit.families.convention import call, has
from gsmfit.families.member import Member
from gsmfit.families.observations import Observations
from gsmfit.families.special import log1mexp

_LEAST, _LEAST_BY_DIFFERENCE = -690.0, -14.0  # of a log probability that still has its digits
_STEPS = np.arange(-3.6, 3.61, 0.08)  # of a double exponential rule
_TERMS = 300  # of a sum of probabilities, whose rest is then geometric


def _by_density(member: Member, sign: int) -> Floats:
    """Add up the density from each y outward, relative to its size there."""
    y = member.data.y

    def density(at: Floats) -> Floats:
        inside = np.asarray(call(member.family, "in_support", member.at(at).data, {}), bool)
        return np.where(
            inside, np.nan_to_num(member.at(at).logpdf(), nan=-np.inf, neginf=-np.inf), -np.inf
        )

    if member.family.discrete:
        gap = y - hooks(member.family).just_below(member.data)
        first = gap * (np.floor(y / gap + 1e-7) + (sign > 0))
        terms = np.array([density(first + sign * k * gap) for k in range(_TERMS)])
        terms[-1] -= np.nan_to_num(log1mexp(terms[-1] - terms[-2]), neginf=0.0)
        return special.logsumexp(terms, axis=0)
    step = 1e-6 * (np.abs(y) + 1e-6)
    reach = step / np.abs(density(y) - density(y + sign * step))
    distances = np.exp(np.pi / 2 * np.sinh(_STEPS))
    weights = distances * np.cosh(_STEPS) * np.pi / 2 * (_STEPS[1] - _STEPS[0])
    terms = np.array([density(y + sign * reach * own) for own in distances])
    return np.nan_to_num(
        np.log(reach) + special.logsumexp(terms, 0, weights[:, None]), nan=-np.inf, neginf=-np.inf
    )


def log_tail(member: Member, sign: int) -> Floats:
    """Return log P(Y > y), or for a negative sign log P(Y ≤ y)."""
    y, name, least = member.data.y, "logsf" if sign > 0 else "logcdf", _LEAST
    if (given := hooks(member.family).log_tail(member.data, member.values, y, sign)) is not None:
        return given
    finite = np.isfinite(y)
    if not finite.all():
        out = np.where(sign * y > 0, -np.inf, 0.0)
        out[finite] = log_tail(member.take(finite), sign) if finite.any() else ()
        return out
    if has(member.family, name):
        out = np.array(member.call(name))
    elif sign < 0:
        out = np.log(member.call("cdf"))
    else:
        out, least = np.log1p(-np.minimum(member.call("cdf"), 1)), _LEAST_BY_DIFFERENCE
    low, high = hooks(member.family).ends
    lost = np.isneginf(out) if has(member.family, name) else out < least
    if (
        lost := lost & (y < high if sign > 0 else y >= low if member.family.discrete else y > low)
    ).any():
        out[lost] = _by_density(member.take(lost), sign)
    return out


def log_above(member: Member) -> Floats:
    """Return log P(Y > y)."""
    return log_tail(member, 1)


def log_between(member: Member, lower: Floats | float, upper: Floats | float) -> Floats:
    """Return log P(lower < Y ≤ upper), from whichever tail it lies in."""
    lower, upper = (np.broadcast_to(own, len(member.data)) for own in (lower, upper))
    out = log_above(member.at(lower))
    closed = np.isfinite(upper)
    if (own := closed & (out < -0.7)).any():
        out[own] += log1mexp(log_above(member.take(own).at(upper[own])) - out[own])
        closed = closed & ~own
    if closed.any():
        first, last = (log_tail(member.take(closed).at(end[closed]), -1) for end in (lower, upper))
        out[closed] = last + log1mexp(first - last)
    return np.where((lower >= upper) | np.isnan(out), -np.inf, out)


def quantile_between(
    member: Member, lower: Floats | float, upper: Floats | float, p: Floats | float
) -> Floats:
    """Return quantiles of the distribution given that lower < Y ≤ upper."""
    whole, ones = log_between(member, lower, upper), np.ones(len(member.data))

    def cdf(y: Floats) -> Floats:
        return np.exp(log_between(member, lower, np.clip(y, lower, upper)) - whole)

    guess = (
        np.nan_to_num(member.call("mean"), posinf=0.0) if has(member.family, "mean") else 0 * ones
    )
    guess = np.clip(guess, lower, upper)
    grid = spacing(member.family, member.data)
    return invert_cdf(
        cdf, np.clip(p, 1e-15, 1 - 1e-13), guess, np.where(guess == 0, 1.0, np.abs(guess)), grid, 45
    )


def spacing(family: BaseFamily, data: Observations) -> Floats | None:
    """Return the gap between the possible values of each row, if they are discrete."""
    ones = np.ones(len(data))
    return (
        ones - hooks(family).just_below(Observations(ones, data.weights))
        if family.discrete
        else None
    )

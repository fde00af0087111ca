"""Weighted points that stand for a distribution between two bounds, and so give its moments."""

from typing import cast

import numpy as np
from scipy import special

from gsmfit.base.arrays import Floats
from gsmfit.families.member import Member
from gsmfit.families.tails import quantile_between, spacing

# The probabilities that cut the distribution into pieces, each with its own Gaussian rule.
_CUTS = special.expit(np.array([-25.0, -16, -10, -6, -3, -1, 1, 3, 6, 10, 16, 25]))
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)


def _counts(member: Member, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    first, last = (quantile_between(member, lower, upper, p) for p in _CUTS[[0, -1]])
    gap = cast(Floats, spacing(member.family, member.data))
    points = first + gap * np.arange(np.max((last - first) / gap) + 1.5)[:, None]
    logs = np.where(points <= last + gap / 2, [member.at(own).logpdf() for own in points], -np.inf)
    return points, special.softmax(logs, axis=0)


def atoms_between(member: Member, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Return the points and their shares, as (point, row)."""
    if member.family.discrete:
        return _counts(member, lower, upper)
    cuts = np.array([quantile_between(member, lower, upper, p) for p in _CUTS])
    points = cuts[:-1, None] + np.diff(cuts, axis=0)[:, None] * (1 + _NODES[:, None]) / 2
    logs = np.array([[member.at(own).logpdf() for own in piece] for piece in points])
    within = special.softmax(logs + np.log(_WEIGHTS)[:, None], axis=1)
    shares, size = within * np.diff(_CUTS)[:, None, None], cuts.shape[1]
    return points.reshape(-1, size), shares.reshape(-1, size)

"""The start of a nonlinear model: its curve with constant parameters, fitted to a few rows.

Many guesses climb side by side, as copies of those rows, by Levenberg and Marquardt's method. As
the worse guesses are dropped, the others get more rows.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from gsmfit.base.arrays import Bools, Floats, Ints
from gsmfit.base.errors import DataError, listing
from gsmfit.data.frame import COVARIATE
from gsmfit.families.observations import Observations
from gsmfit.formula.syntax import display
from gsmfit.likelihood.differences import Local
from gsmfit.likelihood.nonlinear.linked import CurvedLinked
from gsmfit.likelihood.nonlinear.local import CurvedLocal
from gsmfit.likelihood.start import starting_values

_FEWEST_ROWS, _MOST_ROWS = 250, 2000  # for all the guesses of a search, and for the last few
_NEAR, _ANYWHERE = 7, 256  # further guesses: about the user's values, or where some are not given
_FEWEST, _HALVED_EVERY, _MOST_STEPS = 8, 4, 80
_SETTLED = 1e-4  # a squared distance from the peak, in standard errors
_CLEARLY = 2.0  # in the log-likelihood, by which another guess must beat the user's
_TOLD_APART = 1e-8  # the least eigenvalue of the information, scaled to a unit diagonal
_FIRST_DAMPING = 1e-2
_TIE_BREAK = 1e-3  # in the log-likelihood
_HIGH_LEVERAGE, _TIMES_ITS_SHARE = 0.5, 10  # of a row on which a parameter rests alone


class _Points(NamedTuple):
    """Some guesses, each with its log-likelihood, gradient and information."""

    levels: Floats
    value: Floats
    gradient: Floats
    information: Floats
    luck: Floats  # how much of the value a step or a pole may owe to its choice of a row

    def some(self, which: Ints) -> _Points:
        return _Points(*(part[which] for part in self))

    def steps(self, damping: Floats, sizes: Floats) -> Floats:
        """`sizes` are the largest roots of the diagonal so far, which keep a step off plateaus."""
        scaled = self.information / sizes[:, None] / sizes[..., None]
        scaled = scaled + damping[:, None, None] * np.eye(sizes.shape[1])
        return np.linalg.solve(scaled, (self.gradient / sizes)[..., None])[..., 0] / sizes

    @property
    def sizes(self) -> Floats:
        return np.sqrt(np.einsum("gkk->gk", self.information)) + 1e-150

    @property
    def merit(self) -> Floats:
        """Of twin peaks, such as those of a phase, the one nearest to zero has the most."""
        return self.value - self.luck - _TIE_BREAK * np.log1p(np.abs(self.levels)).sum(axis=1)

    @property
    def are_told_apart(self) -> Bools:
        scaled = self.information / self.sizes[:, None] / self.sizes[..., None]
        return np.linalg.eigvalsh(scaled)[:, 0] > _TOLD_APART


def _rests_on_a_row(loadings: Floats) -> Bools:
    """Say for each guess whether a row has a high leverage among the curve's derivatives."""
    rows, count = loadings.shape[1:]
    if (limit := max(_HIGH_LEVERAGE, _TIMES_ITS_SHARE * count / rows)) >= 1:
        return np.zeros(len(loadings), bool)
    sizes = np.sqrt(np.einsum("grk,grk->gk", loadings, loadings))[:, None]
    scaled = np.nan_to_num(loadings / sizes, posinf=0.0, neginf=0.0)
    inverse = np.linalg.inv(scaled.transpose(0, 2, 1) @ scaled + 1e-9 * np.eye(count))
    return np.einsum("grk,grk->gr", scaled @ inverse, scaled).max(axis=1) > limit


class _Pooled:
    """The likelihood of a level for each of the curve's predictors, with all else as in `at`."""

    def __init__(self, at: CurvedLocal, is_free: Bools) -> None:
        self.at, self._is_free = at, is_free
        self._copies: dict[int, Observations] = {}

    def on(self, count: int) -> _Pooled:
        """Return the same for so many random rows, which hold those of any smaller count."""
        at = self.at
        if count >= len(at.data):
            return self
        rows = np.sort(np.random.default_rng(0).permutation(len(at.data))[:count])
        return _Pooled(replace(at, data=at.data.take(rows), eta=at.eta[:, rows]), self._is_free)

    def local(self, levels: Floats) -> CurvedLocal:
        at, count = self.at, len(levels)
        if count not in self._copies:
            self._copies[count] = at.data.repeated(count)
        eta = np.repeat(at.eta[..., None], count, axis=2)
        eta[: levels.shape[1]] += levels.T[:, None]
        units = np.abs(levels).mean(axis=0) + 1e-3  # for the differences of a user's function
        scales = np.append(units, at.scales[len(units) :])
        return CurvedLocal(
            at.linked, self._copies[count], eta.reshape(len(eta), -1), at.theta, scales
        )

    def __call__(self, levels: Floats) -> _Points:
        local, shape = self.local(levels), (len(self.at.data), len(levels))
        loadings = local.loadings[: levels.shape[1]].reshape(-1, *shape).T * self._is_free
        plain = replace(local.plain, scales=np.append(self.at.scales[0], local.plain.scales[1:]))
        value, slopes, _ = plain.gradient()
        weights = np.abs(plain.curvature()[0, 0]).reshape(shape).T[..., None]
        gradient = (slopes[0].reshape(shape).T[:, None] @ loadings)[:, 0]
        information = (loadings * weights).transpose(0, 2, 1) @ loadings + np.diag(~self._is_free)
        value = value.reshape(shape).sum(axis=0)
        is_lost = ~np.isfinite(value + gradient.sum(axis=1) + information.sum(axis=(1, 2)))
        value[is_lost], gradient[is_lost], information[is_lost] = -np.inf, 0.0, 0.0
        # Such a curve has a peak between any two rows, and the best of n gains about log(n).
        luck = np.log(shape[0]) * _rests_on_a_row(loadings)
        return _Points(levels, value, gradient, information, luck)


def _better_half(points: _Points, has_favourite: bool) -> Ints:
    """Keep any favourite, which is the first, and other peaks before the copies of one."""
    order = np.argsort(-points.merit, kind="stable")
    is_copy = np.append(False, np.diff(points.merit[order]) > -_SETTLED)
    order = order[np.lexsort([is_copy, has_favourite & (order != 0)])]
    return np.sort(order[: max(len(order) // 2, _FEWEST)])


def _climbed(whole: _Pooled, guesses: Floats, has_favourite: bool) -> _Points:
    """Drop the lower half now and then, and give the rest twice the rows."""
    rows = int(np.clip(_FEWEST_ROWS * _ANYWHERE // len(guesses), _FEWEST_ROWS, _MOST_ROWS))
    points = (pooled := whole.on(rows))(guesses)
    damping, sizes = np.full(len(points.value), _FIRST_DAMPING), points.sizes
    for step in range(1, _MOST_STEPS):
        left = np.sum(points.gradient * points.steps(np.full(len(sizes), 1e-9), points.sizes), 1)
        is_done = (left < _SETTLED) | (damping > 1e8)
        leads = points.value[0] > points.value.max() - _SETTLED
        if is_done.all() or (has_favourite and is_done[0] and leads and points.are_told_apart[0]):
            break
        ahead = pooled(points.levels + points.steps(damping, sizes))
        rose = ahead.value > points.value
        points = _Points(*(np.where(rose, a.T, b.T).T for a, b in zip(ahead, points, strict=True)))
        damping = np.where(rose, np.maximum(damping / 8, 1e-10), 5 * damping)
        sizes = np.maximum(sizes / 2, points.sizes)
        if step % _HALVED_EVERY == 0 and len(sizes) > _FEWEST:
            kept = _better_half(points, has_favourite)
            points, damping, sizes = points.some(kept), damping[kept], sizes[kept]
            if rows < min(len(whole.at.data), _MOST_ROWS):
                points = (pooled := whole.on(rows := 2 * rows))(points.levels)
                damping, sizes = np.minimum(damping, _FIRST_DAMPING), points.sizes
    return points


def _plausible(data: Observations, level: float, unit: float) -> Floats:
    """Return what a parameter may be: a height, a place, a width, a rate, or a log of those."""
    heights = [level, level + 2 * unit, level - unit, unit]
    found = [*heights, *heights, 0.3, 1.0, 1.0, 2.0]
    for x in (column for name, column in data.columns.items() if name.startswith(COVARIATE)):
        x = x[np.isfinite(x)] if np.isfinite(x).any() else np.zeros(1)
        sd = float(x.std()) or 1.0
        sizes = np.array([sd, sd / 4, 1 / sd, 4 / sd, unit / sd])
        found += [*np.quantile(x, [0.25, 0.5, 0.75]), *sizes, *np.log(sizes[:3])]
    return np.array(found)


def _guesses(given: Floats, plausible: Floats) -> Floats:
    """Return the user's values, and others about them. NaN stands for one that is not given."""
    rng = np.random.default_rng(0)
    shape = (_ANYWHERE if np.isnan(given).any() else 1 + _NEAR), len(given)
    factors = np.exp(rng.normal(0, 0.5, shape))
    factors[:: 2 if np.isnan(given).any() else len(factors)] = 1.0  # a place may be far from zero
    anywhere = rng.choice(plausible, shape) * np.where(rng.random(shape) < 0.15, -1, 1)
    return np.where(np.isnan(given), anywhere, given) * factors


def _refuse(pooled: _Pooled, given: Floats) -> DataError:
    linked = pooled.at.linked
    curve, names = display(linked.curve.tree.source), linked.curve.names
    if np.isnan(given).any():
        return DataError(
            f"No starting values were found at which the curve {curve} and its likelihood are "
            f"finite. Give values for {listing(np.array(names)[np.isnan(given)].tolist())} in "
            "nonlinear."
        )
    local = pooled.local(given[None])
    values = ", ".join(f"{name}={value:g}" for name, value in zip(names, given, strict=True))
    faults = {
        f"The curve {curve} is not finite": local.plain.eta[0],
        f"The curve {curve} gives {linked.first} a value at which the likelihood of "
        f"{linked.hooks.name} is not finite": local.value,
        f"The slope of the curve {curve} is not finite": local.loadings.sum(axis=0),
    }
    fault = next((k for k, v in faults.items() if not np.isfinite(v).all()), list(faults)[-1])
    row = int(np.argmin(np.isfinite(faults[fault])))
    place = ", ".join(
        f"{display(name.removeprefix(COVARIATE))}={column[row]:g}"
        for name, column in local.data.columns.items()
        if name.startswith(COVARIATE)
    )
    return DataError(
        f"{fault} at its start, {values}{f', where {place}' * bool(place)}. Give other values in "
        "nonlinear, or None for a search."
    )


def _about_the_curve(at: CurvedLocal, wanted: Mapping[str, float]) -> CurvedLocal:
    """Start the family's other parameters from what the curve leaves, and find the units."""
    plain, count = at.plain, len(at.linked.curve.names)
    offset = np.vstack([plain.eta[:1], plain.eta[1:] - plain.eta[1:].mean(axis=1, keepdims=True)])
    found = starting_values(plain.linked, plain.data, offset, wanted)[1]
    found = replace(found, eta=np.vstack([plain.eta[:1], found.eta[1:]]))
    found = found if found.value.sum() > plain.value.sum() else plain
    scales = replace(found, scales=np.ones(len(found.scales))).calibrated()
    sizes = np.sqrt(np.mean(at.loadings[:count] ** 2, axis=1))
    units = np.where(sizes > 0, scales[0] / sizes, np.abs(at.eta[:count]).mean(axis=1) + 1)
    eta = np.vstack([at.eta[:count], found.eta[1:]])
    return CurvedLocal(at.linked, at.data, eta, found.theta, np.append(units, scales[1:]))


def _best(
    whole: _Pooled, levels: Floats, given: _Points | None, wanted: Mapping[str, float]
) -> CurvedLocal | None:
    """Prefer what the user's values led to, since curves often have twin peaks.

    Constant parameters may run off where the model's own would not. The `given` ones then stand.
    """
    ends = whole(levels)
    heights = np.where(ends.are_told_apart, ends.merit, -np.inf)
    if np.isfinite(heights.max()):
        is_as_high = given is not None and heights[0] > heights.max() - _TIE_BREAK
        best = _about_the_curve(whole.local(levels[[heights.argmax() * (not is_as_high)]]), wanted)
        if given is None or is_as_high or heights[0] == -np.inf:
            return best
        first = _about_the_curve(whole.local(levels[:1]), wanted)
        return best if best.value.sum() > first.value.sum() + _CLEARLY else first
    if given is not None:
        stands = given.are_told_apart[0] or ends.value[0] == -np.inf
        return _about_the_curve(whole.local(given.levels if stands else levels[:1]), wanted)
    if np.isfinite(ends.value.max()):
        return _about_the_curve(whole.local(levels[[ends.value.argmax()]]), wanted)
    return None


def _keeping(at: Local, given: Floats) -> Local:
    """Go back to each of the user's values that the data do not object to.

    With constant parameters the noise may be vast, and carry a good value to a twin peak.
    """
    least = at.value.sum() - _CLEARLY
    for k, level in enumerate(given):
        eta = at.eta.copy()
        eta[k] += level - eta[k].mean()
        at = back if (back := at.at(eta)).value.sum() > least else at
    return at


def _check_row_wise(at: Local) -> None:
    if not cast(CurvedLinked, at.linked).function.functions:
        return
    for rows in np.array_split(np.arange(len(at.data)), min(4, len(at.data))):
        alone, whole = at.at(at.eta[:, rows], at.data.take(rows)).plain.eta[0], at.plain.eta[0]
        if np.abs(alone - whole[rows]).max() > 1e-4 * np.ptp(whole) + 1e-9 * np.abs(whole).max():
            raise DataError(
                "A function of your own in the curve gives a row another value when other rows "
                "are left out, as one with max() or cumsum() does. Make it work row by row."
            )


def curve_start(
    linked: CurvedLinked,
    data: Observations,
    offset: Floats,
    wanted: Mapping[str, float],
    shares: Floats,
) -> tuple[Floats, Local]:
    """Do as `starting_values`. Each predictor's terms can make so many `shares` of a constant."""
    count, centres = len(linked.curve.names), offset.mean(axis=1)
    flat = np.vstack([np.zeros(len(data)), offset[count:]])
    constant = starting_values(linked.inner, linked.for_family(data), flat, wanted)[1]
    eta = np.vstack([(offset - centres[:, None])[:count], constant.eta[1:]])
    scales = np.append(np.full(count, constant.scales[0]), constant.scales[1:])
    is_free = shares[:count] > 0.99
    whole = _Pooled(CurvedLocal(linked, data, eta, constant.theta, scales), is_free)
    given = np.array([wanted.get(name, np.nan) for name in linked.curve.names])
    is_given = not np.isnan(given).any()
    given = np.where(is_free, given, np.nan_to_num(given) * shares[:count] + centres[:count])
    with np.errstate(all="ignore"):
        if is_given and not np.isfinite((first := whole(given[None])).value[0]):
            raise _refuse(whole, given)
        plausible = _plausible(
            whole.on(_FEWEST_ROWS).at.data, constant.eta[0, 0], constant.scales[0]
        )
        guesses = _guesses(given, plausible)
        if is_blind := is_given and not first.are_told_apart[0]:  # as on a curve's plateau
            guesses = np.vstack([guesses, _guesses(given * np.nan, plausible)])
        ends = _climbed(whole, np.where(is_free, guesses, given), is_given)
        best = _best(whole, ends.levels, first if is_given else None, wanted)
        if best is None:
            raise _refuse(whole, given)
        local = _keeping(best, given) if is_given and not is_blind else best
        _check_row_wise(local)
    return local.eta.mean(axis=1) - centres, local

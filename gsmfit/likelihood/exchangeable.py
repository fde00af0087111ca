"""Starts for parameters that the likelihood treats alike, such as the means of a mixture.

While such parameters are equal, their gradients are in a fixed proportion, and no step parts them.
So they are fitted as one, and then spread out about that value.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.likelihood.start import LevelSearch

_STEP = 1e-3  # natural units, for differences
_PROPORTIONAL = 0.05  # the share by which a ratio of gradients may vary
# A small component can lie far out on either side.
_SHIFTS = {"evenly": 0.0, "upward": 0.8, "downward": -0.8}
_GRID = np.linspace(-4, 4, 65)  # in units of the rows' own spread
_SWEEPS = 8

Group = list[int]  # places among the levels: the predictors, and then the constants


class _Levels:
    """The log-likelihood as a function of one level for each predictor and constant."""

    def __init__(self, search: LevelSearch, units: Floats) -> None:
        self.search, self.units = search, units

    def value(self, levels: Floats) -> float:
        return self.search.quality(levels)[1] if self.search.is_possible(levels) else -np.inf

    def direction(self, group: Group) -> Floats:
        out = np.zeros(len(self.units))
        out[group] = self.units[group].min()
        return out

    def tied(self, levels: Floats, groups: list[Group]) -> Floats:
        """Give each group the values of the likeliest component, and even shares to all."""

        def as_component(k: int) -> Floats:
            out = levels.copy()
            for group in groups:
                out[group] = levels[group[k % len(group)]]
            return out

        best = max(map(as_component, range(max(map(len, groups)))), key=self.value)
        best[self.shares(best)] = 0.0
        return best

    def shares(self, tied: Floats) -> Group:
        """Return the parameters that have no effect while the components are equal."""
        height, places = self.value(tied), np.flatnonzero(self.search.linked.unitless).tolist()
        moved = (self.value(tied + self.direction([i])) for i in places)
        return [
            i
            for i, value in zip(places, moved, strict=True)
            if abs(value - height) <= 1e-11 * abs(height)
        ]

    def exchangeable(self, levels: Floats, group: Group) -> Iterator[Group]:
        """Yield the sets, among equal levels, whose gradients keep their proportion."""
        steps = _STEP * np.diag(self.direction(group))[group]
        centres = [levels + sign * self.direction(group) / 2 for sign in (1, -1)]
        above, below = (
            np.array([self.value(centre + step) - self.value(centre - step) for step in steps])
            for centre in centres
        )
        left = dict(zip(group, above / below, strict=True))
        while left:
            ratio = next(iter(left.values()))
            alike = [i for i, other in left.items() if abs(other / ratio - 1) < _PROPORTIONAL]
            left = {i: other for i, other in list(left.items())[1:] if i not in alike}
            if len(alike) > 1:
                yield alike

    def fitted(self, levels: Floats, groups: list[Group], held: Group) -> Floats:
        """Maximize over the levels that are not held, with those of each group kept equal."""
        from scipy import optimize  # which is slow to import

        single = sorted(set(range(len(levels))).difference(*groups, held))
        basis = np.array([self.direction(group) for group in [*groups, *([i] for i in single)]])
        if not len(basis):
            return levels
        size = len(self.search.data)
        found = optimize.minimize(
            lambda z: min(-self.value(levels + z @ basis) / size, 1e100),
            np.zeros(len(basis)),
            method="BFGS",
            options={"maxiter": 30, "gtol": 1e-3, "eps": 1e-6},
        )
        return max(levels + found.x @ basis, levels, key=self.value)

    def unit_along(self, levels: Floats, group: Group) -> float:
        """Return the step of a whole group that costs each row about ½."""
        step = 0.05 * self.direction(group)
        bend = 2 * self.value(levels) - self.value(levels + step) - self.value(levels - step)
        unit = step.max() * np.sqrt(len(self.search.data) / bend)
        return float(min(unit, 2.0) if self.search.linked.unitless[group[0]] else unit)

    def offsets(self, levels: Floats, group: Group) -> Iterator[tuple[str, Floats]]:
        """Yield rising moves of the members of a group, which part them."""
        unit, even = self.unit_along(levels, group), np.linspace(-1, 1, len(group))
        if not np.isfinite(unit):
            return
        if self.search.linked.independent:
            along = np.isin(np.arange(len(levels)), group)
            by_row = [self.search.local(levels + move * along).value for move in unit * _GRID]
            yield (
                "by clusters",
                unit
                * _GRID[_centres(np.nan_to_num(by_row, nan=-1e100, neginf=-1e100), len(group))],
            )
        for where, shift in _SHIFTS.items():
            yield where, unit * (1 + abs(shift) / 2) * (even + shift)


def _centres(by_row: Floats, count: int) -> list[int]:
    """Choose the values, among those of `by_row[value, row]`, at which the rows do best.

    Each row takes its likeliest value. For the mean of a normal that is k-means.
    """
    chosen: list[int] = []
    for _ in range(_SWEEPS * count):
        chosen = chosen[1:] if len(chosen) == count else chosen
        so_far = by_row[chosen].max(axis=0, initial=-np.inf)
        chosen.append(int(np.maximum(by_row, so_far).sum(axis=1).argmax()))
    return sorted(chosen)


def _with_one_link(search: LevelSearch) -> list[Group]:
    """Group the parameters by their links, but for any that the user gave."""
    links = search.linked.links
    names = [name for name in links if name in search.names]
    by_link = groupby(
        sorted(names, key=lambda name: links[name].name), lambda name: links[name].name
    )
    groups = [[name for name in group if name not in search.wanted] for _, group in by_link]
    return [[search.names.index(name) for name in group] for group in groups if len(group) > 1]


def _spreads(
    landscape: _Levels, start: Floats, groups: list[Group], both_ways: bool
) -> Iterator[tuple[str, Floats]]:
    centre = landscape.tied(start, groups)
    shares = landscape.shares(centre)
    centre = landscape.fitted(centre, groups, shares)
    for group in groups:
        others = [other for other in groups if other is not group]
        for i, (where, offsets) in enumerate(landscape.offsets(centre, group)):
            for order in [group, group[::-1]][: 1 + (both_ways and not i)]:
                levels, names = centre.copy(), " < ".join(landscape.search.names[k] for k in order)
                levels[order] += offsets
                # The components must narrow as they part, or they would only draw together again.
                yield f"{names}, spread {where}", landscape.fitted(levels, others, group + shares)


def spread_out(
    search: LevelSearch, start: Floats, units: Floats, both_ways: bool
) -> list[tuple[str, Floats]]:
    """Return, with a description, levels at which one set of exchangeable parameters lies apart."""
    if not (candidates := _with_one_link(search)):
        return []
    landscape = _Levels(search, units)
    with np.errstate(all="ignore"):
        tied = landscape.tied(start, candidates)
        groups = [found for group in candidates for found in landscape.exchangeable(tied, group)]
        return list(_spreads(landscape, start, groups, both_ways)) if groups else []

"""Starting values: one constant for each parameter, from the family or else by a search."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.base.errors import DataError, suggestion
from gsmfit.families.base import hooks
from gsmfit.families.convention import has
from gsmfit.families.observations import Observations
from gsmfit.likelihood.differences import Local
from gsmfit.likelihood.linked import Linked

_SWEEPS = 3
_DRAWS = 500  # combinations of candidates to try where none alone makes every row possible
_WORTHWHILE = 0.02  # a gain in log-likelihood for each row
_WILD = 5.0  # on a log scale

_PLAIN = 1.0, 0.1, 0.3, 0.5, 0.8, 2.0, 3.0, 5.0, 10.0, 30.0
_SIGNED = 0.1, -0.1, 0.5, -0.5, 1.0, -1.0, 2.0, -2.0


class LevelSearch:
    """The variables are one level for each predictor, and then the constants."""

    def __init__(
        self, linked: Linked, data: Observations, offset: Floats, wanted: Mapping[str, float] = {}
    ) -> None:
        self.linked, self.data, self.wanted = linked, data, wanted
        self.centres = offset.mean(axis=1)
        self.offset = offset - self.centres[:, None]
        self.names = [*linked.predicted, *linked.scalars]

    def local(self, levels: Floats) -> Local:
        count = len(self.offset)
        return Local(
            self.linked,
            self.data,
            levels[:count, None] + self.offset,
            levels[count:],
            np.ones(len(levels)),
        )

    def quality(self, levels: Floats) -> tuple[int, float]:
        """Rank a start by its number of possible rows first."""
        try:
            value = np.atleast_1d(self.local(levels).value)
        except ValueError:  # at a wild candidate; a fault of the family's shows again at the end
            return -1, 0.0
        possible = np.isfinite(value)
        return int(possible.sum()), float(value[possible].sum())

    def is_possible(self, levels: Floats) -> bool:
        groups = self.linked.hooks.groups(self.data)
        count = len(self.data) if self.linked.independent else len(groups) if groups else 1
        return self.quality(levels)[0] == count

    def given(self, data: Observations) -> Floats:
        """Return the user's starting values or else the family's, with NaN for the rest."""
        linked, found = self.linked, _own_start(self.linked, data)
        levels = np.full(len(linked.unitless), np.nan)
        for i, name in enumerate(self.names):
            if name in found:
                levels[i] = linked.links[name].link(np.asarray(np.mean(found[name]), float))
        for name, span in linked.vectors.items():
            levels[len(self.offset) :][span] = found.get(name, np.nan)
        names = [*linked.predicted, *linked.constant_names]
        wanted = np.array(list(map(self.wanted.get, names, levels)), float)
        if linked.dispersion is not None:
            # It needs no start, and a wild one would pass for the scale of the response.
            i = len(self.offset) + linked.dispersion[0]
            wanted[i] = np.fmin(np.fmax(wanted[i], levels[i] - _WILD), levels[i] + _WILD)
        return np.where(np.isfinite(wanted), wanted, np.nan)

    def candidates(self) -> list[list[float]]:
        """Return plausible values for each variable, the likeliest first."""
        places, sizes = _landmarks(self.data.y)
        out = []
        for name in self.names:
            link, position = self.linked.links[name], list(self.linked.links).index(name)
            if link.name != "identity":
                natural = [*sizes, *_PLAIN] if position <= 1 else [*_PLAIN, *sizes]
            elif position == 0:
                natural = [*places, *_SIGNED, np.log(abs(places[0]) or 1)]
            else:
                natural = [*_SIGNED, *places, sizes[0], np.log(sizes[0])]
            levels = link.link(np.array(natural, float))
            out.append([*levels[np.isfinite(levels)].tolist(), 0.0])
        for size in self.linked.family.constants.values():
            # Spread out, since cut points and the like may not coincide.
            for at in np.arange(size) - (size - 1) / 2:
                out.append(
                    [at, 0.0, at + 1, at - 1, 2 * at, at / 10, 1.0, places[0] + at * sizes[0]]
                )
        return out

    def improve(self, levels: Floats, candidates: dict[int, list[float]]) -> Floats:
        """Give each variable in turn the best of its candidates."""
        best, settled = self.quality(levels), 0
        for i in list(candidates) * _SWEEPS:
            settled += 1
            for candidate in candidates[i]:
                trial = _with(levels, i, candidate)
                if candidate != levels[i] and (quality := self.quality(trial)) > best:
                    levels, best, settled = trial, quality, 1
            if settled == len(candidates):
                break
        return levels

    def drawn(self, levels: Floats, candidates: dict[int, list[float]]) -> Floats:
        """Change all the variables at once, for a support that no single change can reach."""
        rng = np.random.default_rng(0)
        for _ in range(_DRAWS):
            trial = levels.copy()
            trial[list(candidates)] = [rng.choice(own) for own in candidates.values()]
            if self.is_possible(trial):
                return self.improve(trial, candidates)
        return levels

    def stride(self, levels: Floats, variables: list[int]) -> Floats:
        """Walk along log and logit scales, where the best value may be far from every candidate.

        Only large gains count. The last small ones may lead to the edge of the support.
        """
        best = self.quality(levels)
        for size, i, sign in product((2.0, 0.7, 0.25), variables, (1, -1)):
            for _ in range(40):
                trial = _with(levels, i, levels[i] + sign * size)
                quality = self.quality(trial)
                if quality <= (best[0], best[1] + _WORTHWHILE * len(self.data)):
                    break
                levels, best = trial, quality
        return levels

    def _views(self) -> list[Observations]:
        """Return the rows, and if an offset may be in the response's units, those without it."""
        data, linked = self.data, self.linked
        if data.y.ndim > 1 or not self.offset[:1].any():
            return [data]
        levelled = replace(data, y=data.y - self.offset[0], cache={})
        is_shift = (
            linked.links[linked.predicted[0]].name == "identity" and not linked.family.discrete
        )
        return (
            [data, levelled]
            if is_shift and linked.call("in_support", levelled, {}).all()
            else [data]
        )

    def run(self) -> Floats:
        given = max(
            map(self.given, self._views()), key=lambda levels: self.quality(np.nan_to_num(levels))
        )
        if not np.isnan(given).any() and self.is_possible(given):
            return given
        every = dict(enumerate(self.candidates()))
        candidates = {i: own for i, own in every.items() if np.isnan(given[i])} or every
        guesses = np.array([own[0] for own in every.values()]), np.zeros(len(given))
        levels = max(
            (self.improve(np.where(np.isnan(given), own, given), candidates) for own in guesses),
            key=self.quality,
        )
        if not self.is_possible(levels):
            levels = self.drawn(levels, every)
        return self.stride(levels, [i for i in candidates if self.linked.unitless[i]])


def _with(levels: Floats, i: int, level: float) -> Floats:
    return np.where(np.arange(len(levels)) == i, level, levels)


def _landmarks(y: Floats) -> tuple[list[float], list[float]]:
    """Return values that a location may plausibly take, and values that a scale or a rate may."""
    y = y.reshape(len(y), -1)[:, 0]
    y = y[np.isfinite(y)]
    sd, mean = float(y.std()) or 1.0, float(y.mean())
    beyond = sd * np.array([0.3, 1, 3])
    places = [float(np.median(y)), mean, *(y.min() - beyond), *(y.max() + beyond)]
    size = abs(mean) or 1.0
    return places, [sd, sd / 3, 3 * sd, sd**2, size, 1 / sd, 1 / sd**2, 1 / size, 2 * abs(y).max()]


def _own_start(linked: Linked, data: Observations) -> Mapping[str, Any]:
    """Return what the family's `start` gives, by name."""
    family, names = linked.family, [*linked.links, *linked.vectors]
    found = linked.call("start", data, {}) if has(family, "start") else {}
    if not isinstance(found, Mapping):
        listed = isinstance(found, tuple | list) or (np.ndim(found) and len(found) != len(data))
        found = dict(zip(names, found if listed else [found], strict=False))
    for name in found:
        if name not in names and not hooks(family).is_built_in:
            raise ValueError(
                f"{hooks(family).name}.start gave {name!r}, which is none of its parameters. "
                + suggestion(name, names)
            )
    return {name: value for name, value in found.items() if value is not None}


def starting_values(
    linked: Linked, data: Observations, offset: Floats, wanted: Mapping[str, float] = {}
) -> tuple[Floats, Local]:
    """Return a level for each predictor, net of its offset, and the family at that start.

    `wanted` holds the user's values for some predictors and constants, on their link scales.
    """
    search = LevelSearch(linked, data, offset, wanted)
    with np.errstate(all="ignore"):
        levels = search.run()
        local = search.local(levels)
        impossible = np.atleast_1d(~np.isfinite(local.value))
        if not impossible.any():
            scales = local.calibrated()
            if wanted:  # at which a parameter may have little effect, and so a vast unit
                with suppress(DataError):
                    scales = np.minimum(scales, starting_values(linked, data, offset)[1].scales)
            return levels[: len(offset)] - search.centres, replace(local, scales=scales)
    # If the family raised an error that passed for NaN, the user must see it.
    linked.call(linked.density, data, linked.values(local.eta, local.theta))
    rows = f" for responses such as {data.y[impossible][0]}" if linked.independent else ""
    raise DataError(
        f"The log-likelihood of {linked.hooks.name} is not finite{rows} at any starting value "
        "that was tried. Check that the response lies in its support, or give it a `start` method."
    )

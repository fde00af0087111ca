"""Starting values: one constant for each parameter, from the family or else by a search."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.base.errors import DataError
from gsmfit.base.partitions import Partitions
from gsmfit.families.calling import Observations, has
from gsmfit.families.differences import Local
from gsmfit.families.linked import Linked
from gsmfit.likelihood.interface import Batch

_GLIMPSE_ROWS = 5_000
_SWEEPS = 3


def glimpse(batches: Partitions[Batch], nobs: int, whole: bool) -> tuple[Observations, Floats]:
    """Return the responses and offsets of a few thousand rows, the extremes among them."""
    stride = 1 if whole else -(-nobs // _GLIMPSE_ROWS)

    def some(batch: Batch) -> tuple[Observations, Floats]:
        if stride == 1:
            return batch.data, batch.design.offset
        y = batch.data.y.reshape(len(batch.data), -1)
        rows = np.unique(
            np.concatenate([np.arange(0, len(y), stride), y.argmin(axis=0), y.argmax(axis=0)])
        )
        return batch.data.take(rows), batch.design.offset[:, rows]

    pieces, offsets = zip(*batches.collect(some), strict=True)
    if len(pieces) == 1:
        return pieces[0], offsets[0]
    weights = (
        None if pieces[0].weights is None else np.concatenate([piece.weights for piece in pieces])
    )
    columns = {
        name: np.concatenate([piece.columns[name] for piece in pieces])
        for name in pieces[0].columns
    }
    return Observations(np.concatenate([piece.y for piece in pieces]), weights, columns), np.hstack(
        offsets
    )


class _Search:
    """The variables are one level for each predictor, and then the constants."""

    def __init__(self, linked: Linked, data: Observations, offset: Floats) -> None:
        self.linked, self.data = linked, data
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
        value = np.atleast_1d(self.local(levels).value)
        possible = np.isfinite(value)
        return int(possible.sum()), float(value[possible].sum())

    def given(self) -> Floats:
        """Return the family's own starting values, with NaN for those it leaves out."""
        linked = self.linked
        levels = np.full(len(linked.unitless), np.nan)
        found: Any = linked.call("start", self.data, {}) if has(linked.family, "start") else {}
        if not isinstance(found, Mapping):
            found = dict(
                zip(
                    [*linked.links, *linked.vectors],
                    found if np.ndim(found) or isinstance(found, tuple) else [found],
                    strict=False,
                )
            )
        for i, name in enumerate(self.names):
            if name in found:
                levels[i] = linked.links[name].link(np.asarray(np.mean(found[name]), float))
        for name, span in linked.vectors.items():
            levels[len(self.offset) :][span] = found.get(name, np.nan)
        return np.where(np.isfinite(levels), levels, np.nan)

    def candidates(self) -> list[list[float]]:
        """Return plausible values for each variable, the likeliest first."""
        y = self.data.y.reshape(len(self.data), -1)[:, 0]
        y = y[np.isfinite(y)]
        sd, middle = float(y.std()) or 1.0, float(np.median(y))
        places = [
            middle,
            y.mean(),
            *(y.min() - sd * np.array([0.1, 1, 3])),
            *(y.max() + sd * np.array([0.1, 1, 3])),
        ]
        sizes = [
            sd,
            sd / 3,
            3 * sd,
            sd**2,
            abs(y.mean()),
            1 / sd,
            1 / (abs(y.mean()) or 1),
            2 * np.abs(y).max(),
        ]
        plain = [1.0, 0.1, 0.3, 0.5, 0.8, 2.0, 3.0, 5.0, 10.0, 30.0]
        signed = [0.1, -0.1, 0.5, -0.5, 1.0, -1.0, 2.0, -2.0]
        out = []
        for i, name in enumerate(self.names):
            link = self.linked.links[name]
            if link.name == "identity":
                natural = (
                    [*places, *signed, np.log(abs(middle) or 1)]
                    if i == 0
                    else [*signed, *places[:2], *sizes[:1]]
                )
            else:
                natural = [*sizes, *plain] if i <= 1 else [*plain, *sizes]
            levels = link.link(np.array(natural, float))
            out.append([*levels[np.isfinite(levels)].tolist(), 0.0])
        for size in self.linked.family.constants.values():
            # Spread out, since cut points and the like may not coincide.
            out += [
                [at, 0.0, at + 1, at - 1, 2 * at, 1.0] for at in np.arange(size) - (size - 1) / 2
            ]
        return out

    def improve(
        self, levels: Floats, open_ones: list[int], candidates: list[list[float]]
    ) -> Floats:
        best = self.quality(levels)
        for _ in range(_SWEEPS):
            before = best
            for i in open_ones:
                for candidate in candidates[i]:
                    trial = levels.copy()
                    trial[i] = candidate
                    if (quality := self.quality(trial)) > best:
                        levels, best = trial, quality
            if best == before:
                break
        return levels

    def run(self) -> Floats:
        levels = self.given()
        open_ones = np.flatnonzero(np.isnan(levels)).tolist()
        if not open_ones and np.isfinite(self.local(levels).value).all():
            return levels
        candidates = self.candidates()
        open_ones = open_ones or list(range(len(levels)))
        guesses = np.array([own[0] for own in candidates]), np.zeros(len(levels))
        found = [
            self.improve(np.where(np.isnan(levels), guess, levels), open_ones, candidates)
            for guess in guesses
        ]
        return max(found, key=self.quality)


def starting_values(linked: Linked, data: Observations, offset: Floats) -> tuple[Floats, Local]:
    """Return a level for each predictor, net of its offset, and the family at that start."""
    search = _Search(linked, data, offset)
    levels = search.run()
    local = search.local(levels)
    impossible = np.atleast_1d(~np.isfinite(local.value))
    if impossible.any():
        rows = f" for responses such as {data.y[impossible][0]}" if linked.independent else ""
        raise DataError(
            f"The log-likelihood of {linked.family._name} is not finite{rows} at any starting value "
            "that was tried. Check that the response lies in its support, or give it a `start` method."
        )
    calibrated = Local(linked, data, local.eta, local.theta, local.calibrated())
    return levels[: len(offset)] - search.centres, calibrated

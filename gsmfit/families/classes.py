"""What the families for a response in classes share."""

from typing import cast

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.base.errors import DataError, listing
from gsmfit.base.labels import Level
from gsmfit.families.base import Family
from gsmfit.families.hooks import F
from gsmfit.families.observations import Observations, Response, Values
from gsmfit.families.univariate import UnivariateHooks

MOST_CLASSES = 100


class ClassHooks(UnivariateHooks[F]):
    def log_tail(self, data: Observations, values: Values, at: Floats, sign: int) -> Floats:
        chances = cast(ClassFamily, self.family).mean(**values)
        is_above = np.arange(chances.shape[1]) > at[:, None]
        return np.log(np.sum(chances * (is_above == (sign > 0)), axis=1))

    def classes(self, response: Response) -> tuple[Level, ...]:
        super().bind(response)
        levels = response.levels or ()
        if not 2 <= len(levels) <= MOST_CLASSES:
            raise DataError(
                f"{self.name} needs from 2 to {MOST_CLASSES} classes, and {response.names[0]!r} "
                f"has {len(levels):,}: {listing(levels)}. Merge some, or choose another family."
            )
        return levels


class ClassFamily(Family, saved_as="ClassFamily"):
    """A family whose `mean` is each class's probability, and whose `y` counts classes from 0."""

    categorical = True
    discrete = True

    def __init__(self) -> None:
        super().__init__()

    def mean(self, **parameters: Floats) -> Floats:
        raise NotImplementedError

    def cdf(self, y: Floats, /, **parameters: Floats) -> Floats:
        chances = self.mean(**parameters)
        return np.sum(chances * (np.arange(chances.shape[1]) <= y[:, None]), axis=1)

    def sample(self, rng: np.random.Generator, /, **parameters: Floats) -> Floats:
        below = np.cumsum(self.mean(**parameters), axis=1)[:, :-1]
        return np.sum(rng.random((len(below), 1)) > below, axis=1)


def class_shares(y: Floats, count: int) -> Floats:
    """Return the share of each class, kept above zero."""
    sizes = np.bincount(y.astype(int), minlength=count) + 0.5
    return sizes / sizes.sum()

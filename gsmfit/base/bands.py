"""An estimate with its standard error and the ends of its interval."""

import numpy as np
from scipy import special

from gsmfit.base.arrays import Floats
from gsmfit.base.errors import warn

STATISTICS = ["fit", "se", "lower", "upper"]


def critical_value(level: float, df: float | None = None) -> float:
    """Return the multiplier of a two-sided interval: normal, or Student's with `df`."""
    if not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
    if level < 0.5:
        warn(
            f"level={level:g} asks for an interval that covers {100 * level:g}%. For the usual one "
            "write level=0.95."
        )
    return float(
        special.ndtri((1 + level) / 2) if df is None else special.stdtrit(df, (1 + level) / 2)
    )


def critical_values(level: float, df: Floats) -> Floats:
    """Return Student's multipliers. Infinitely many degrees of freedom give the normal one."""
    finite = np.where(np.isinf(df), 1.0, df)
    return np.where(np.isinf(df), critical_value(level), special.stdtrit(finite, (1 + level) / 2))


def band(centre: Floats, se: Floats, multiplier: Floats | float) -> list[Floats]:
    return [centre, se, centre - multiplier * se, centre + multiplier * se]

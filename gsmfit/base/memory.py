"""How much memory there is."""

import math
import os

from gsmfit.base.errors import DataError


def machine_memory() -> float:
    """Return this machine's bytes of memory, or infinity where that is unknown."""
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):  # Windows
        return math.inf


def check_memory(needed: float, what: str, advice: str) -> None:
    """Refuse work that would take more bytes than the machine has."""
    if needed > (available := machine_memory()):
        raise DataError(
            f"{what} would take about {needed / 1e9:,.1f} GB, and this machine has "
            f"{available / 1e9:,.1f} GB. {advice}"
        )

"""A finished fit, as the steps around it see it."""

from typing import NamedTuple

from gsmfit.base.errors import Held
from gsmfit.fitting.prepare import Prepared
from gsmfit.fitting.record import Fit


class Finished(NamedTuple):
    """A fit, its rows and likelihood, and the warnings to give if it is kept."""

    fit: Fit
    prepared: Prepared
    warnings: Held

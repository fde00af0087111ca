"""How a user describes correlated residuals."""

from __future__ import annotations

import numbers
from dataclasses import dataclass


@dataclass(frozen=True)
class AR1:
    """Residuals of a Gaussian mean whose correlation over a gap Δt is ρ^|Δt|.

    Parameters
    ----------
    time : str, optional
        A column of numbers, or of dates, which count in days. Without it each row is one step, in
        the order of the frame, and a row that is dropped leaves a gap.
    series : str, optional
        A column whose groups are independent series.
    rho : float, optional
        The correlation over one unit of `time`, which by default is estimated. Where the rows are
        whole steps apart it can be negative, and the sign is then that over one step.

    Examples
    --------
    >>> from gsmfit import datasets, gsm
    >>> rows = datasets.load_weather()
    >>> res = gsm("temp_max ~ s(day)", rows, correlation=AR1("date")).fit()
    >>> round(float(res.summary().constants.loc["rho", "estimate"]), 1)
    0.7
    """

    time: str | None = None
    series: str | None = None
    rho: float | None = None

    def __post_init__(self) -> None:
        if not all(isinstance(own, str | None) for own in (self.time, self.series)):
            raise TypeError("time and series name columns, as in AR1('day', 'site', rho=0.5).")
        if not (self.rho is None or (isinstance(self.rho, numbers.Real) and -1 < self.rho < 1)):
            raise ValueError(f"rho must lie between -1 and 1, not {self.rho!r}.")

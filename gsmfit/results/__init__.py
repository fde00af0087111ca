"""`Results`, the fitted model that users hold, and `load`. Each topic has its methods in a file."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import IO, TYPE_CHECKING, Any

import pandas as pd

from gsmfit.arguments import updated
from gsmfit.base.threads import numerical
from gsmfit.families.base import BaseFamily
from gsmfit.fitting.record import Fit
from gsmfit.fitting.refit.resolve import refine
from gsmfit.formula.arithmetic import Functions
from gsmfit.prediction.digest import released
from gsmfit.results.checks import Checks
from gsmfit.results.draws import Draws
from gsmfit.results.estimates import Estimates
from gsmfit.results.figures import Figures
from gsmfit.results.predictions import Predictions
from gsmfit.results.states import States
from gsmfit.results.survival import TimesToAnEvent
from gsmfit.solver.hessian.options import QEFS, Exact
from gsmfit.storage import model as storage

# What people type from memory of statsmodels.
_INSTEAD = {
    "params": "coef",
    "bse": 'summary().parametric["se"], vcov() or conf_int()',
    "pvalues": 'summary().parametric["p_value"]',
    "tvalues": 'summary().parametric["statistic"]',
    "cov_params": "vcov()",
    "aic": "caic()",
    "llf": "loglik",
    "fittedvalues": "predict()",
    "get_prediction": 'predict(interval="confidence")',
    "resid": "residuals()",
}


class Results(Estimates, Predictions, Draws, Checks, Figures, TimesToAnEvent, States):
    """A fitted model, as `Model.fit` and `load` return it.

    Wherever a method takes `new`, it is a data frame with the columns that the answer needs, and
    None stands for the training rows. Row-wise results carry the index of those rows. For a Dask
    frame they are lazy, and a fit to one never gathers its training rows.

    Examples
    --------
    >>> from gsmfit import datasets, gsm
    >>> res = gsm("temp_max ~ s(temp_min) + wind", datasets.load_weather()).fit()
    >>> res.nobs, res.converged
    (1461, True)
    """

    def __getstate__(self) -> dict[str, object]:
        return {"_fit": self._fit, "_source": None}

    def __repr__(self) -> str:
        state = "" if self.converged else ", NOT CONVERGED"
        formulas = "; ".join(self._fit.formulas)
        return f"<Results: {formulas}, {self.family!r}, {self.nobs:,} rows{state}>"

    if not TYPE_CHECKING:  # where it would make every misspelling valid

        def __getattr__(self, name: str) -> None:
            advice = f" Use {_INSTEAD[name]}." if name in _INSTEAD else ""
            raise AttributeError(f"'Results' object has no attribute {name!r}.{advice}")

    @numerical
    def update(
        self, formula: str | Sequence[str] | None = None, data: object = None, **changes: Any
    ) -> Results:
        """Fit again with some changes, starting from these estimates.

        Parameters
        ----------
        formula : str or list of str, optional
            `.` stands for what was there, as in `". ~ . - s(x) + z"`. One formula changes the
            first, or that of the parameter on its left. A list takes the place of all the
            formulas, and each that names its parameter takes its `.` from that parameter. The
            formula of the response stays if the list has none.
        data : data frame, optional
            Other rows to fit. By default the same ones.
        **changes
            Any arguments of `gsm` or of `fit`.

        Returns
        -------
        Results
            A new fit. This one stays as it is.

        Examples
        --------
        >>> from gsmfit import datasets, gsm
        >>> res = gsm("temp_max ~ s(temp_min) + wind", datasets.load_weather()).fit()
        >>> "wind" in res.update(". ~ . - wind").coef
        False
        """
        if isinstance(changes.get("init"), Results):
            changes["init"] = changes["init"]._fit
        return results_of(*updated(self._fit, formula, data, self._source, changes))

    @numerical
    def refine(self, exact: Exact = "all", memory: int | float = 30) -> Results:
        """Return the same estimates with a better final Hessian.

        Parameters
        ----------
        exact : str, int, float or list
            As in `QEFS`.
        memory : int or float
            As in `QEFS`.

        Returns
        -------
        Results
            A new result, whose errors, tests and cAIC rest on that Hessian.

        Examples
        --------
        >>> from gsmfit import QEFS, datasets, gsm
        >>> model = gsm("temp_max ~ s(temp_min) + s(wind)", datasets.load_weather())
        >>> rough = model.fit(method=QEFS(exact="none", memory=5, initial="identity"))
        >>> rough.curvature.is_exact, rough.refine().curvature.is_exact
        (False, True)
        """
        return Results(refine(self._fit, QEFS(exact, memory, self.curvature.initial)), self._source)

    @numerical
    def save(self, path: str | os.PathLike[str] | IO[bytes], *, data: bool = False) -> None:
        """Write the model to one file for `load`.

        Parameters
        ----------
        path : str, path or binary file
            An open file stays open.
        data : bool
            Adds the training rows.

        Examples
        --------
        >>> from gsmfit import datasets, gsm
        >>> res = gsm("temp_max ~ s(temp_min) + wind", datasets.load_weather()).fit()
        >>> res.save("weather.gsm")
        """
        storage.save(self._fit, path, data)


def results_of(fit: Fit, data: object) -> Results:
    """Wrap a new fit, with the table whose other columns its methods may be asked for."""
    source = data.copy(deep=False) if isinstance(data, pd.DataFrame) else data
    return Results(released(fit), source)


@numerical
def load(
    path: str | os.PathLike[str] | IO[bytes],
    *,
    family: BaseFamily | None = None,
    functions: Functions | None = None,
) -> Results:
    """Read a model that `Results.save` wrote. No code in the file is run.

    Parameters
    ----------
    path : str, path or binary file
        An open file is read from its position to its end, and stays open.
    family : Family or JointFamily, optional
        Needed if the model used a family or a link of your own.
    functions : dict, optional
        Needed if its formulas call functions of your own.

    Returns
    -------
    Results
        The model, with its training rows if they were saved.

    Raises
    ------
    DataError
        If the file is damaged, or was written by a newer release.

    Examples
    --------
    >>> from gsmfit import datasets, gsm, load
    >>> gsm("temp_max ~ s(wind)", datasets.load_weather()).fit().save("weather.gsm")
    >>> load("weather.gsm").predict({"wind": [3]}).round().item()
    19.0
    """
    return Results(storage.load(path, family, functions or {}))

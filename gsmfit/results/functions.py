"""`load` and `compare`, the public functions beside `Results`."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from gsmfit.base.threads import numerical
from gsmfit.families.base import BaseFamily
from gsmfit.results import compare as comparing
from gsmfit.results import storage
from gsmfit.results.results import Results


@numerical
def load(
    path: str | os.PathLike[str],
    *,
    family: BaseFamily | None = None,
    functions: Mapping[str, Callable[..., Any]] | None = None,
) -> Results:
    """Read a model that `Results.save` wrote. No code in the file is run.

    Parameters
    ----------
    path : str or path
    family : Family or JointFamily, optional
        Needed if the model used a family or a link of your own.
    functions : dict, optional
        Needed if its formulas call functions of your own.

    Raises
    ------
    DataError
        If the file is damaged, or was written by a newer release.
    """
    return Results(storage.load(path, family, functions or {}))


@numerical
def compare(*models: Results, corrected: bool = True, **named: Results) -> pd.DataFrame:
    """Compare models of the same rows by their cAIC, the best first.

    An approximate Hessian is first rebuilt with exact columns for the terms that the models do not
    share, and with pairs for three quarters of the rest. A warning says if that is not possible.

    Parameters
    ----------
    *models, **named : Results
        The table is indexed by position, or by these names.
    corrected : bool
        As in `Results.caic`.

    Returns
    -------
    pandas.DataFrame
        `caic`, its excess `delta` over the best, the Akaike `weight`, `edf`, `loglik`, and
        whether the `hessian` is exact, refined or approximate.
    """
    everything: dict[Any, Results] = {**dict(enumerate(models)), **named}
    if len(everything) < 2 or not all(isinstance(model, Results) for model in everything.values()):
        raise TypeError("compare() takes two or more fitted models, as in compare(a, b).")
    fits = [model._fit for model in everything.values()]
    return comparing.compare(
        fits, [f"model {key}" for key in everything], list(everything), corrected
    )

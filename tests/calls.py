"""One call of each method of `Results`, and what comes of it."""

import inspect

import numpy as np
import pandas as pd

from benchmarks.catalogue import METHODS, required

ARGUMENTS = {
    "label": "s(x):fa",
    "a": "s(x):fa",
    "b": "s(x):fb",
    "covariate": "x",
    "group": "g",
    "x": "x",
    "name": "f",
    "horizon": 6.0,
    "q": [0.2, 0.8],
    "function": lambda table: table.iloc[:3, 0],
}
_SHORT = {
    "mcmc": {"draws": 2, "warmup": 2, "chains": 1},
    "plot_survival": {"average": True},
    "sample": {"n": 5},
    "draws": {"n": 3},
    "derived": {"n": 3},
    "update": {"max_iter": 1},
}
_RESIDUALS = (
    "response",
    "pearson",
    "scaled.pearson",
    "deviance",
    "working",
    "quantile",
    "martingale",
    "schoenfeld",
)
CALLS = [
    *((name, _SHORT.get(name, {})) for name in METHODS),
    ("vcov", {"cluster": "g", "constants": True}),
    ("predict", {"random": "average"}),
    ("predict", {"interval": "confidence"}),
    ("predict", {"interval": "prediction"}),
    ("predict", {"type": "terms", "interval": "confidence"}),
    *(("residuals", {"type": kind}) for kind in _RESIDUALS),
]


def outcome(res, name, options, given):
    """Return a refusal's text, or an answer's numbers if it is a table, or else None."""
    try:
        found, known = getattr(res, name), ARGUMENTS | given
        if inspect.ismethod(found):
            found = found(**{key: known[key] for key in required(found)} | options)
    except (ValueError, NotImplementedError) as error:
        assert not isinstance(error, np.linalg.LinAlgError) and len(str(error).split()) > 5, name
        assert str(error).endswith((".", "?")), (name, str(error))  # ours, and not a library's
        return str(error)
    if isinstance(found, pd.Series | pd.DataFrame):
        table = pd.DataFrame(found)
        numbers = table.select_dtypes("number")
        return (
            numbers if numbers.size or table.empty else table.apply(lambda x: x.factorize()[0])
        ).to_numpy(float)
    return found if isinstance(found, float) else None

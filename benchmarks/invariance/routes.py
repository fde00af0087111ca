"""Two routes to one quantity, within one fit."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import gsmfit as g

_COLUMNS = ["fit", "se", "lower", "upper"]
_DRAWS = 400
_EXACT, _SIMULATED = (
    1e-4,
    0.6,
)  # in standard errors; the second is four Monte Carlo errors of an end


def _apart(name: str, a: object, b: object, se: object, allowed: float) -> Iterator[str]:
    gaps = np.abs(np.asarray(a, float) - np.asarray(b, float)) / np.reshape(se, (-1, 1))
    if not (worst := np.max(gaps)) <= allowed:
        yield f"{name} differ by {worst:.2g} standard errors"


def disagreements(res: g.Results, new: pd.DataFrame, is_additive: bool) -> Iterator[str]:
    """`is_additive` says that the factor f enters only by its main effect."""
    new = new[:3]
    prefix = "a:" * ("a:fb" in res.coef)  # the catalogue's curves add their terms, as `a`
    linear = {"parameter": "a"} if prefix else {}
    link = res.predict(new, type="link", interval="confidence", **linear)
    parameter, se = res.predict(new, type="link").name, link["se"]
    matrix, names = res.model_matrix(new, **linear), res.coef.index
    yield from _apart(
        "the matrix and predict", (matrix @ res.coef).to_frame(), link[["fit"]], se, _EXACT
    )
    # As in mgcv, the predictor of ordered classes takes the cut points as known.
    if not isinstance(res.family, g.OrderedLogit):
        errors = np.sqrt(np.diag(matrix @ res.vcov().loc[names, names] @ matrix.T))
        yield from _apart("vcov and predict", errors[:, None], link[["se"]], se, _EXACT)
    has_shape = "shape" in repr(res)  # under which only a coefficient's interval is symmetric
    if is_additive:
        contrast = res.contrast("f", ["a", "b"], type="link")[_COLUMNS]
        row = res.summary().parametric.loc[f"{prefix}fb"]
        coefficient = np.array([[row["estimate"], row["se"], *res.conf_int().loc[f"{prefix}fb"]]])
        count = 2 if has_shape else 4
        yield from _apart(
            "a coefficient and its contrast",
            coefficient[:, :count],
            contrast.iloc[:, :count],
            row["se"],
            _EXACT,
        )
    wanted = res.predict(new, parameter=parameter, interval="confidence")
    if not isinstance(res.family, g.OrderedLogit):
        derived = res.derived(lambda table: table[parameter], new, n=_DRAWS)
        widths = (wanted["upper"] - wanted["lower"]) / 4
        ends = ["fit", "lower", "upper"]
        yield from _apart(
            "derived and predict",
            derived[ends],
            wanted[ends],
            np.maximum(widths, (wanted["upper"] - wanted["fit"])),
            _SIMULATED,
        )
    mean = res.predict(new, interval="confidence")
    draws = res.draws(new, 2 * _DRAWS).to_numpy().reshape(-1, 2 * _DRAWS)
    ends = np.column_stack([np.ravel(mean[own]) for own in ("lower", "upper")])
    reach = np.abs(ends - np.ravel(mean["fit"])[:, None]).max(axis=1) / 2
    yield from _apart(
        "draws and predict",
        np.quantile(draws, [0.025, 0.975], axis=1).T,
        ends,
        reach,
        _SIMULATED + 0.15,
    )

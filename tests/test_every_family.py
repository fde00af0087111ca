"""Every method of `Results` on every registered family, fresh and loaded.

Each pair answers, or refuses with a reason. A new family joins by being registered: it gets the
first of the responses below that it accepts.
"""

import inspect
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gsmfit as g
from gsmfit.families.base import BUILT_IN_FAMILIES

rng = np.random.default_rng(0)
X, STATE = rng.random(120), np.arange(120) // 10 % 2
ROWS = pd.DataFrame({
    "x": X,
    "f": rng.choice(["a", "b"], 120),
    "g": np.arange(120) % 8,
    "real": rng.normal(np.sin(5 * X) + 4 * STATE - 2, 0.5),
    "other": rng.normal(X),
    "count": rng.negative_binomial(3, 3 / (3 + np.exp(1 + X))) * (rng.random(120) > 0.2),
    "positive": rng.gamma(3, np.exp(X)),
    "share": rng.beta(2 + X, 2),
    "event": rng.random(120) < 0.4 + 0.4 * X,
    "grade": rng.integers(3, size=120),
})  # fmt: skip
RESPONSES = [
    "real",
    "count",
    "positive",
    "share",
    "event",
    "Surv(positive, event)",
    "cbind(real, other)",
    "cbind(count, grade + 1)",
    "Surv(count, event)",
]
TERMS = "s(x, k=5, by=f) + f + (1 | g)"
SETTINGS = {
    "n_states": 2,
    "emission": g.Gaussian(),
    "max_duration": 15,
    "duration": g.Poisson(),
    "distribution": stats.gumbel_r,
    "links": None,
    "settings": {},
    "q": 0.8,
    "family": g.NegativeBinomial(),
}
FURTHER = {"Independent": {"a": g.Gaussian(), "b": g.ScaledT(nu=5)}, "Truncated": {"upper": 40}}
ARGUMENTS = {
    "label": "s(x):fa",
    "a": "s(x):fa",
    "b": "s(x):fb",
    "new": ROWS[:20],
    "covariate": "x",
    "group": "g",
    "x": "x",
    "name": "f",
    "q": [0.2, 0.8],
    "function": lambda own: own.iloc[:3, 0],
}
SHORT = {
    "mcmc": {"draws": 2, "warmup": 2, "chains": 1},
    "sample": {"n": 5},
    "draws": {"n": 3},
    "derived": {"n": 3},
    "update": {"max_iter": 1},
    "plot": {"terms": "s(x):fa", "residuals": True},
}
EXTRA = [
    ("vcov", {"cluster": "g", "constants": True}),
    ("predict", {"random": "average"}),
    ("predict", {"interval": "confidence"}),
    ("predict", {"interval": "prediction"}),
    ("predict", {"type": "terms", "interval": "confidence"}),
    *(
        ("residuals", {"type": own})
        for own in (
            "response",
            "pearson",
            "scaled.pearson",
            "deviance",
            "working",
            "quantile",
            "martingale",
        )
    ),
]
CALLS = [
    (name, SHORT.get(name, {})) for name in dir(g.Results) if name[0] != "_" and name != "save"
] + EXTRA
FAMILIES = [
    name for name, kind in BUILT_IN_FAMILIES.items() if name in g.__all__ or name == "from_scipy"
]
FAMILIES = [name for name in FAMILIES if name not in ("Family", "JointFamily", "AR1")]


def required(function):
    parameters = inspect.signature(function).parameters.values()
    return [
        own.name
        for own in parameters
        if own.default is own.empty and own.kind not in (own.VAR_KEYWORD, own.VAR_POSITIONAL)
    ]


@cache
def fitted(name):
    kind = BUILT_IN_FAMILIES[name]
    wanted = {*required(kind), *({"max_duration"} & set(inspect.signature(kind).parameters))}
    family = kind(**{own: SETTINGS[own] for own in wanted} | FURTHER.get(name, {}))
    for response in ["grade"] if family.categorical else RESPONSES:
        try:
            return g.gsm(f"{response} ~ {TERMS}", ROWS, family).fit(starts=0, tol=1e-2)
        except (g.DataError, g.FormulaError):
            continue
    raise AssertionError(f"{name} takes none of the responses.")


def outcome(res, name, options):
    try:
        found = getattr(res, name)
        if inspect.ismethod(found):
            found = found(**{own: ARGUMENTS[own] for own in required(found)} | options)
    except (ValueError, NotImplementedError, ImportError) as error:
        assert not isinstance(error, np.linalg.LinAlgError) and len(str(error).split()) > 5, name
        assert str(error).endswith((".", "?")), (name, str(error))  # ours, and not a library's
        return str(error)
    if isinstance(found, pd.Series | pd.DataFrame):
        table = pd.DataFrame(found)
        numbers = table.select_dtypes("number")
        return (numbers if numbers.size else table.apply(lambda own: own.factorize()[0])).to_numpy(
            float
        )
    return found if isinstance(found, float) else None


@pytest.mark.parametrize("name", FAMILIES)
def test_each_method_answers_or_says_why_not(name, tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", g.GsmWarning)
        warnings.simplefilter("ignore", FutureWarning)
        res = fitted(name)
        res.save(tmp_path / "whole", data=True)
        res.save(tmp_path / "bare")
        whole, bare = g.load(tmp_path / "whole"), g.load(tmp_path / "bare")
        for call in CALLS:
            fresh = outcome(res, *call)
            if call[0].startswith(("plot", "mcmc")):  # which are slow, and give no table
                assert isinstance(outcome(bare, *call), str | None)
                continue
            loaded, rowless = outcome(whole, *call), outcome(bare, *call)
            if isinstance(fresh, str | None):
                assert loaded == fresh, call
                continue
            assert not np.isnan(fresh).all(), call
            np.testing.assert_allclose(loaded, fresh, 1e-9, 1e-12, err_msg=str(call))
            if not isinstance(rowless, str):
                np.testing.assert_allclose(rowless, fresh, 1e-9, 1e-12, err_msg=str(call))

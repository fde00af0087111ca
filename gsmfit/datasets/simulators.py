"""Data from the test functions of Gu and Wahba (1991) and Wood, Scheipl and Faraway (2013)."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import special

from gsmfit.base.arrays import Floats
from gsmfit.base.errors import suggestion

Generator = np.random.Generator


def _censored(rng: Generator, eta: Floats) -> dict[str, Floats]:
    event = rng.exponential(np.exp(-eta))
    censoring = rng.exponential(np.exp(-eta.mean()) * 2, len(eta))
    return {"time": np.minimum(event, censoring), "status": (event <= censoring).astype(int)}


def _tweedie(rng: Generator, eta: Floats) -> dict[str, Floats]:
    """With p = 1.5 and φ = 1, y is a Poisson number of exponential amounts."""
    root = np.exp(eta / 2)
    return {"y": rng.gamma(rng.poisson(2 * root), root / 2)}


# Each family's predictor is slope × signal + shift.
_RESPONSES: dict[str, tuple[float, float, Callable[[Generator, Floats], dict[str, Floats]]]] = {
    "gaussian": (1.0, 0.0, lambda rng, eta: {"y": rng.normal(eta, 2.0)}),
    "scaled_t": (1.0, 0.0, lambda rng, eta: {"y": eta + 2.0 * rng.standard_t(4, len(eta))}),
    "binomial": (0.4, -3.0, lambda rng, eta: {"y": rng.binomial(1, special.expit(eta))}),
    "poisson": (0.2, 0.0, lambda rng, eta: {"y": rng.poisson(np.exp(eta))}),
    "gamma": (0.2, 0.0, lambda rng, eta: {"y": rng.gamma(2.0, np.exp(eta) / 2)}),
    "tweedie": (0.2, -1.0, _tweedie),
    "cox": (0.2, 0.0, _censored),
}


def _covariates(n: int, correlation: float, rng: Generator) -> pd.DataFrame:
    if not 0 <= correlation < 1:
        raise ValueError(f"correlation must be at least 0 and below 1, not {correlation!r}.")
    own, common = rng.standard_normal((n, 4)), rng.standard_normal((n, 1))
    normal = np.sqrt(1 - correlation) * own + np.sqrt(correlation) * common
    table = pd.DataFrame(special.ndtr(normal), columns=["x0", "x1", "x2", "x3"])
    x = table["x2"]
    bumps = 2e5 * x**11 * (1 - x) ** 6 + 1e4 * x**3 * (1 - x) ** 10
    return table.assign(
        f0=2 * np.sin(np.pi * table["x0"]), f1=np.exp(2 * table["x1"]), f2=bumps, f3=0.0
    )


def _with_response(table: pd.DataFrame, family: str, rng: Generator) -> pd.DataFrame:
    if family not in _RESPONSES:
        raise ValueError(f"There is no simulator for {family!r}. {suggestion(family, _RESPONSES)}")
    slope, shift, draw = _RESPONSES[family]
    effects = [name for name in table.columns if name.startswith("f")]
    table[effects] *= slope
    eta = table[effects].sum(axis=1).to_numpy() + shift
    return table.assign(eta=eta, **draw(rng, eta))


def simulate_additive(
    n: int = 500, family: str = "gaussian", *, correlation: float = 0.0, seed: int = 0
) -> pd.DataFrame:
    """Simulate η = f0(x0) + f1(x1) + f2(x2) + f3(x3), where f3 is zero.

    Parameters
    ----------
    n : int
        The number of rows.
    family : str
        `"gaussian"` (σ = 2), `"scaled_t"` (σ = 2, ν = 4), `"binomial"`, `"poisson"`, `"gamma"`
        (φ = 0.5), `"tweedie"` (p = 1.5, φ = 1) or `"cox"`.
    correlation : float
        Between the normal variables from which the uniform covariates are made.
    seed : int
        The same seed gives the same rows.

    Returns
    -------
    pandas.DataFrame
        The covariates `x0` to `x3`, the true effects `f0` to `f3`, `eta`, and `y`, or `time` and
        `status`. Effects are scaled, and `eta` is shifted, to suit the family's link.

    Examples
    --------
    >>> simulate_additive(100, "poisson").shape
    (100, 10)
    """
    rng = np.random.default_rng(seed)
    return _with_response(_covariates(n, correlation, rng), family, rng)


def simulate_tensor(
    n: int = 500, family: str = "gaussian", *, correlation: float = 0.0, seed: int = 0
) -> pd.DataFrame:
    """Simulate η = f0(x0) + f12(x1, x2) + f3(x3).

    Parameters
    ----------
    n : int
        The number of rows.
    family : str
        As in `simulate_additive`.
    correlation : float
        As in `simulate_additive`.
    seed : int
        The same seed gives the same rows.

    Returns
    -------
    pandas.DataFrame
        The covariates, the true effects `f0`, `f12` and `f3`, `eta`, and the response.

    Examples
    --------
    >>> "f12" in simulate_tensor(100)
    True
    """
    rng = np.random.default_rng(seed)
    table = _covariates(n, correlation, rng).drop(columns=["f1", "f2"])
    peaks = (1.2, 0.2, 0.3), (0.8, 0.7, 0.8)
    surface = sum(
        h * np.exp(-(((table["x1"] - a) / 0.3) ** 2) - ((table["x2"] - b) / 0.4) ** 2)
        for h, a, b in peaks
    )
    return _with_response(table.assign(f12=surface / (0.12 * np.pi)), family, rng)


def simulate_multilevel(
    n: int = 5000,
    family: str = "gaussian",
    *,
    levels: int = 25,
    imbalance: float = 0.0,
    correlation: float = 0.0,
    seed: int = 0,
) -> pd.DataFrame:
    """Simulate the additive model plus a random curve `f_id` in x0 for each level of `id`.

    Parameters
    ----------
    n, family, correlation, seed
        As in `simulate_additive`.
    levels : int
        Each gets at least one row.
    imbalance : float
        The standard deviation of the logarithms of the levels' shares of the rows.

    Returns
    -------
    pandas.DataFrame
        The columns of `simulate_additive`, with `id` and `f_id`.

    Examples
    --------
    >>> simulate_multilevel(100, levels=5)["id"].nunique()
    5
    """
    if not 1 <= levels <= n:
        raise ValueError(f"levels must be from 1 to n, not {levels!r}.")
    rng = np.random.default_rng(seed)
    table = _covariates(n, correlation, rng)
    shares = special.softmax(imbalance * rng.standard_normal(levels))
    level = rng.permutation(np.append(np.arange(levels), rng.choice(levels, n - levels, p=shares)))
    waves = (
        rng.normal(0, 1.5 / (1 + k) ** 1.5, levels)[level] * np.cos(k * np.pi * table["x0"])
        for k in range(6)
    )
    labels = np.array([f"s{j}" for j in range(levels)], object)
    return _with_response(table.assign(id=labels[level], f_id=sum(waves)), family, rng)

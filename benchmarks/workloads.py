"""The benchmark models, their data, and the peer for each."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import gsmfit
from gsmfit import datasets

FOUR = "s(x0) + s(x1) + s(x2) + s(x3)"
CURVES = f"y ~ {FOUR} + s(x0, id, bs='fs')"


@dataclass(frozen=True)
class Workload:
    """The peer fits `peer_workload` if one is named. `is_large` has the memory measured too."""

    data: Callable[[], pd.DataFrame]
    formula: str | list[str]
    family: Any
    peer: str
    is_large: bool = False
    method: gsmfit.QEFS = field(default_factory=gsmfit.QEFS)
    peer_workload: str | None = None
    as_in_paper: bool = False

    def fit(self, data: pd.DataFrame) -> gsmfit.Results:
        model = gsmfit.gsm(self.formula, data, self.family, grow=not self.as_in_paper)
        posterior = "mode" if self.as_in_paper else "auto"
        return model.fit(method=self.method, progress=False, posterior=posterior)


def _separate_effects(n: int) -> tuple[pd.DataFrame, np.random.Generator]:
    return datasets.simulate_additive(n).drop(columns=["eta", "y"]), np.random.default_rng(1)


def classes(n: int = 5000) -> pd.DataFrame:
    data, rng = _separate_effects(n)
    eta = data[["f0", "f1", "f2", "f3"]].to_numpy() * [1, 0.4, 0.3, 0] - [1, 1, 1, 0]
    data[["eta0", "eta1", "eta2", "eta3"]] = eta
    return data.assign(y=np.argmax(np.insert(eta, 0, 0, axis=1) + rng.gumbel(size=(n, 5)), axis=1))


def three_responses(n: int = 5000) -> pd.DataFrame:
    data, rng = _separate_effects(n)
    eta = np.column_stack([data["f0"], data["f1"] + data["f2"], data["f3"]])
    root = np.array([[1.4, 0.7, 0.35], [0, 1.6, -0.8], [0, 0, 1.1]])
    data[["eta0", "eta1", "eta2"]] = eta
    data[["y0", "y1", "y2"]] = eta + rng.standard_normal((n, 3)) @ root
    return data


def crossed(n: int = 200_000) -> pd.DataFrame:
    rng, many, few = np.random.default_rng(0), n // 50, n // 200
    a, b, x = rng.integers(many, size=n), rng.integers(few, size=n), rng.normal(size=n)
    eta = 0.3 * x + rng.normal(0, 0.4, many)[a] + rng.normal(0, 0.6, few)[b]
    return pd.DataFrame({"a": a, "b": b, "x": x, "eta": eta, "y": rng.normal(eta)})


def _additive(family: str, n: int = 5000) -> Callable[[], pd.DataFrame]:
    return partial(datasets.simulate_additive, n, family)


def _curves(n: int, levels: int, imbalance: float = 0.0) -> Callable[[], pd.DataFrame]:
    return partial(datasets.simulate_multilevel, n, levels=levels, imbalance=imbalance)


_MACKEREL = [
    "count ~ offset(log(vol)) + te(lo, la, k=12) + s(T.20) + s(Sal20) + s(sqrt(b.depth))"
    " + s(ship, bs='re')",
    "p ~ s(sqrt(b.depth))",
    "phi ~ s(sqrt(b.depth))",
]
_SPELLS = gsmfit.HSMM(2, gsmfit.Gaussian(), gsmfit.Gamma(), 100, initial=[1, 0], censored=False)
_POISSON = Workload(_additive("poisson"), f"y ~ {FOUR}", gsmfit.Poisson(), "bam")
_SCALED_T = Workload(_additive("scaled_t"), f"y ~ {FOUR}", gsmfit.ScaledT(), "bam")
_EGGS = Workload(datasets.load_mackerel, _MACKEREL, gsmfit.Tweedie(), "efs")
_MASSIVE = Workload(_curves(1_000_000, 5000), CURVES, gsmfit.Gaussian(), "mssm", True)
_ENERGY = Workload(
    datasets.load_energy, ["Price ~ s(EurDol)", "sigma ~ s(EurDol)"], _SPELLS, "release"
)

WORKLOADS = {
    "poisson": _POISSON,
    "poisson_gamrs": replace(_POISSON, peer="gamrs", peer_workload="poisson"),
    "gamma_tensor": Workload(
        partial(datasets.simulate_tensor, 5000, "gamma"),
        "y ~ s(x0) + s(x3) + te(x1, x2, k=7)",
        gsmfit.Gamma(),
        "bam",
    ),
    "scaled_t": _SCALED_T,
    "scaled_t_gamrs": replace(_SCALED_T, peer="gamrs", peer_workload="scaled_t"),
    "cox": Workload(_additive("cox"), f"Surv(time, status) ~ {FOUR}", gsmfit.Cox(), "gam"),
    "mvn": Workload(
        three_responses,
        ["y0 ~ s(x0)", "y1 ~ s(x1) + s(x2)", "y2 ~ s(x3)"],
        gsmfit.MultivariateNormal(),
        "gam",
    ),
    "multinomial": Workload(
        classes, ["y ~ s(x0)", "~ s(x1)", "~ s(x2)", "~ s(x3)"], gsmfit.Multinomial(), "mssm"
    ),
    "mackerel": replace(_EGGS, as_in_paper=True),
    "mackerel_defaults": replace(_EGGS, peer_workload="mackerel"),
    "multilevel": Workload(_curves(5000, 25), CURVES, gsmfit.Gaussian(), "mssm"),
    "unbalanced": Workload(_curves(20_000, 200, 1.5), CURVES, gsmfit.Gaussian(), "mssm", True),
    "crossed": Workload(crossed, "y ~ x + (1 | a) + (1 | b)", gsmfit.Gaussian(), "lmer"),
    "long": replace(_POISSON, data=_additive("poisson", 1_000_000), is_large=True),
    "energy": replace(_ENERGY, as_in_paper=True),
    "energy_defaults": replace(_ENERGY, peer_workload="energy"),
    "cox_multilevel": Workload(
        partial(datasets.simulate_multilevel, 200_000, "cox", levels=2000),
        CURVES.replace("y ~", "Surv(time, status) ~"),
        gsmfit.Cox(),
        "release",
        True,
    ),
    "massive_release": replace(_MASSIVE, peer="release"),
    "massive": _MASSIVE,
}


def without_effects(data: pd.DataFrame) -> pd.DataFrame:
    """Leave out the true effects that a simulator adds, but not the true predictors."""
    return data.drop(
        columns=[name for name in ("f0", "f1", "f2", "f3", "f12", "f_id") if name in data]
    )


def squared_error(result: gsmfit.Results, data: pd.DataFrame) -> float:
    """Return the mean squared error against the true predictors, or NaN for real data."""
    truth = data.filter(regex=r"^eta\d?$").to_numpy()
    if not truth.size:
        return np.nan
    names = list(result.family.parameters)[: truth.shape[1]]
    error = np.column_stack([result.predict(type="link", parameter=name) for name in names]) - truth
    return float(error.var() if isinstance(result.family, gsmfit.Cox) else np.mean(error**2))

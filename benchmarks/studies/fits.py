"""The methods under comparison, and what is recorded of one fit."""

import subprocess
import tempfile
import time
import warnings
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.studies.scenarios import FAMILIES, JOINT, Scenario
from gsmfit import QEFS, GsmWarning, Results, gsm

SHARES = (0, 0.25, 0.5, 0.75)  # of the fixed coefficients, with exact columns
SELECTORS = ("EFS", "paper's B", "identity 0")
MEASURES = "gradients", "seconds", "mse", "coverage", "corrected", "uncorrected", "failure"

Record = dict[str, Any]


def methods(scenario: Scenario) -> list[str]:
    """Return the names of gsmfit's methods that a scenario compares."""
    if scenario.study > 3:
        return list(SELECTORS)
    joint = scenario.family in JOINT
    starts = ("identity", "design") if joint else ("identity",)
    # Elsewhere the default is EFS.
    default = ["default"] if joint and scenario.study == 3 else []
    return ["EFS", *(f"{start} {share}" for start in starts for share in SHARES), *default]


def _settings(scenario: Scenario, method: str, smaller: bool = False) -> QEFS:
    if method in ("EFS", "default"):
        return QEFS("all" if method == "EFS" else "auto")
    if method == "paper's B":
        shared = "s(x3).1" if scenario.family == "Cox" else "(Intercept)"
        tested = [] if smaller else ["s(x0)" if scenario.study == 4 else "s(id)"]
        return QEFS([shared, *tested], 0.75, "identity")
    initial, share = method.split()
    return QEFS(float(share) or "none", 0.25 if scenario.study <= 3 else 0.75, initial)


def _fit(
    scenario: Scenario, rows: pd.DataFrame, method: str, smaller: bool = False
) -> tuple[Results, Record]:
    model = gsm(scenario.formulas(smaller), rows, FAMILIES[scenario.family].family(), grow=False)
    settings, began = _settings(scenario, method, smaller), time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GsmWarning)  # the record says what did not converge
        result = model.fit(
            method=settings, starts=0, seed=scenario.stream, progress=False, posterior="mode"
        )
    return result, {
        "fits": 1,
        "converged": int(result.converged),
        "gradients": result.curvature.n_gradients,
        "seconds": time.process_time() - began,
    }


def _accuracy(link: pd.DataFrame, truth: np.ndarray) -> Record:
    miss, se = link.fit.to_numpy() - truth.ravel(), link.se.to_numpy()
    if not np.isfinite(miss + se).all():
        raise FloatingPointError("a predictor or its standard error is not finite")
    return {"mse": np.mean(miss**2), "coverage": np.mean(np.abs(miss) < 1.959964 * se)}


def _estimate(scenario: Scenario, method: str) -> Record:
    rows, truth = scenario.simulate()
    result, cost = _fit(scenario, rows, method)
    link = pd.concat(
        result.predict(type="link", parameter=name, interval="confidence")
        for name in result.parameters().columns[: len(truth)]
    )
    return cost | _accuracy(link, truth)


def _select(scenario: Scenario, method: str) -> Record:
    """Fit both models, and record by how much each cAIC prefers the larger."""
    rows, _ = scenario.simulate()
    (larger, cost), (smaller, more) = (_fit(scenario, rows, method, own) for own in (False, True))
    gains = {
        name: smaller.caic(corrected) - larger.caic(corrected)
        for name, corrected in (("corrected", True), ("uncorrected", False))
    }
    if not np.isfinite(sum(gains.values())):
        raise FloatingPointError("a cAIC is not finite")
    return {name: cost[name] + more[name] for name in cost} | gains


@cache
def _r_process() -> "subprocess.Popen[str]":
    """Start R once for this worker. It ends when the worker closes its input."""
    script = Path(__file__).with_name("mgcv.R")
    return subprocess.Popen(
        ["Rscript", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    )


def _estimate_in_r(scenario: Scenario) -> Record:
    (rows, truth), r = scenario.simulate(), _r_process()
    with tempfile.TemporaryDirectory() as folder:
        rows.to_csv(Path(folder, "rows.csv"), index=False)
        print(folder, scenario.family, *scenario.formulas(), sep="\t", file=r.stdin, flush=True)
        seconds, outcome = r.stdout.readline().strip().split(" ", 1)
        if seconds == "failed":
            raise RuntimeError(outcome)
        link = pd.read_csv(Path(folder, "fit.csv"))
    cost = {"fits": 1, "converged": int(outcome == "TRUE"), "seconds": float(seconds)}
    return cost | _accuracy(link, truth)


def measure(scenario: Scenario, method: str) -> Record:
    """Apply a method to a data set. A failure is a result too."""
    try:
        if method == "mgcv":
            return _estimate_in_r(scenario)
        return _estimate(scenario, method) if scenario.study <= 3 else _select(scenario, method)
    except Exception as error:
        return {"fits": 1, "converged": 0, "failure": f"{type(error).__name__}: {error}"}

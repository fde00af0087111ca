"""Paired comparisons of the methods, with their Monte Carlo errors."""

from typing import NamedTuple

import numpy as np
import pandas as pd

SETTING = ["study", "family", "correlation"]


class Estimate(NamedTuple):
    value: float
    error: float

    def show(self, digits: int = 3, sign: str = "") -> str:
        return f"{self.value:{sign}.{digits}f} ({self.error:.{digits}f})".replace("-", "−")


def mean(values: pd.Series) -> Estimate:
    return Estimate(values.mean(), values.sem())


def ratio(top: pd.Series, bottom: pd.Series) -> Estimate:
    """Return the ratio of two means over the replicates that both have, by the delta method."""
    top, bottom = top.dropna().align(bottom.dropna(), join="inner")
    value = top.mean() / bottom.mean()
    return Estimate(value, (top - value * bottom).sem() / bottom.mean())


def average(values: pd.Series, errors: pd.Series) -> Estimate:
    """Return the mean over settings, whose data sets are independent."""
    return Estimate(values.mean(), np.sqrt(errors.pow(2).sum()) / len(values))


def by_setting(results: pd.DataFrame) -> dict[tuple, pd.DataFrame]:
    """Split studies 1 to 3 into tables of replicates, with a column per measure and method."""
    measures = ["mse", "coverage", "gradients", "seconds"]
    return {
        setting: own.pivot(index="replicate", columns="method", values=measures)
        for setting, own in results[results.study <= 3].groupby(SETTING, sort=False)
    }


def against_efs(results: pd.DataFrame) -> pd.DataFrame:
    """Return one row for each setting and method of studies 1 to 3."""
    rows = []
    for setting, table in by_setting(results).items():
        for method in table.mse:
            row = dict(zip(SETTING, setting, strict=True), method=method)
            row["replicates"] = table.mse[method].count()
            estimates = {
                "mse": mean(table.mse[method]),
                "coverage": mean(table.coverage[method]),
                "ratio": ratio(table.mse[method], table.mse.EFS),
                "gap": mean(table.coverage[method] - table.coverage.EFS),
                "time": ratio(table.seconds[method], table.seconds.EFS),
                "gradients": mean(table.gradients[method]),
            }
            for name, estimate in estimates.items():
                row[name], row[f"{name}_error"] = estimate
            rows.append(row)
    return pd.DataFrame(rows)


def selection_rates(results: pd.DataFrame) -> pd.DataFrame:
    """Return how often each cAIC picks the larger model in studies 4 and 5."""
    rows = []
    keys = ["study", "family", "method", "effect"]
    for key, own in results[results.study > 3].groupby(keys, sort=False):
        row = dict(zip(keys, key, strict=True))
        corrected, uncorrected = (own[name].gt(0) * 1.0 for name in ("corrected", "uncorrected"))
        picks = {"corrected": corrected, "uncorrected": uncorrected, "gap": corrected - uncorrected}
        for name, picked in picks.items():
            row[name], row[f"{name}_error"] = mean(picked)
        rows.append(row)
    return pd.DataFrame(rows)

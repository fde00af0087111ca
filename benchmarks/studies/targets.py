"""What the studies must show. A target is missed only by more than three standard errors."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.studies.fits import SHARES
from benchmarks.studies.statistics import Estimate, by_setting, mean, ratio, selection_rates


class Finding(NamedTuple):
    """An estimate that should not exceed `limit`."""

    target: str
    limit: float
    where: tuple
    estimate: Estimate

    @property
    def is_miss(self) -> bool:
        return not self.estimate.value - 3 * self.estimate.error <= self.limit


def _size(estimate: Estimate, centre: float = 0.0) -> Estimate:
    return Estimate(abs(estimate.value - centre), estimate.error)


def _growth(before: pd.Series, after: pd.Series) -> Estimate:
    """Return by how much the mean of `after` lies further from zero than that of `before`."""
    return mean(np.sign(after.mean()) * after - np.sign(before.mean()) * before)


def _of_setting(where: tuple, table: pd.DataFrame) -> Iterator[Finding]:
    mse, coverage = table.mse, table.coverage
    if "mgcv" in mse:
        yield Finding("EFS's error over mgcv's", 1.05, where, ratio(mse.EFS, mse.mgcv))
        yield Finding(
            "mgcv's coverage less EFS's", 0.015, where, mean(coverage.mgcv - coverage.EFS)
        )
    if "design 0" in mse:
        errors, gap = ratio(mse["design 0"], mse.EFS), mean(coverage["design 0"] - coverage.EFS)
        yield Finding(
            "Design start: relative distance from EFS's error", 0.03, where, _size(errors, 1)
        )
        yield Finding("Design start: distance from EFS's coverage", 0.01, where, _size(gap))
    gaps = {
        "error": mse.sub(mse.EFS, axis=0) / mse.EFS.mean(),
        "coverage": coverage.sub(coverage.EFS, axis=0),
    }
    for name, gap in gaps.items():
        for fewer, more in pairwise(SHARES):
            growth = _growth(gap[f"identity {fewer}"], gap[f"identity {more}"])
            target = f"Identity: growth of the distance from EFS's {name} at a step in N_B"
            yield Finding(target, 0.0, (*where, more), growth)


def findings(results: pd.DataFrame) -> dict[str, list[Finding]]:
    found = [own for item in by_setting(results).items() for own in _of_setting(*item)]
    for row in selection_rates(results).itertuples():
        if row.effect == 0 and row.method != "identity 0":
            where = row.study, row.family, row.method
            rate, gap = (
                Estimate(row.corrected, row.corrected_error),
                Estimate(row.gap, row.gap_error),
            )
            found.append(Finding("The corrected cAIC's rate at e = 0", 0.22, where, rate))
            found.append(Finding("That rate less the uncorrected one", 0.0, where, gap))
    grouped = defaultdict(list)
    for finding in found:
        grouped[finding.target].append(finding)
    return grouped


def is_reliable(results: pd.DataFrame) -> bool:
    """Say whether 99.5% of gsmfit's fits converged, and none failed."""
    ours = results[results.method != "mgcv"]
    return bool(ours.converged.sum() >= 0.995 * ours.fits.sum() and ours.failure.isna().all())

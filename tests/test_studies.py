"""The arithmetic behind the verdicts of the simulation studies."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.studies import running
from benchmarks.studies.fits import MEASURES, SHARES
from benchmarks.studies.scenarios import Scenario
from benchmarks.studies.statistics import ratio
from benchmarks.studies.targets import findings, is_reliable


def test_the_error_of_a_paired_ratio_matches_the_bootstrap():
    rng = np.random.default_rng(0)
    bottom = rng.gamma(3, size=400)
    top = bottom * rng.lognormal(0.1, 0.2, 400)
    draws = rng.integers(400, size=(4000, 400))
    found = ratio(pd.Series(top), pd.Series(bottom))
    assert found.error == pytest.approx(np.std(top[draws].sum(1) / bottom[draws].sum(1)), rel=0.05)


def results(**factors):
    """Return one setting, in which each method's error is about some multiple of a common one."""
    rng = np.random.default_rng(1)
    common = pd.DataFrame({"replicate": range(50), "mse": rng.gamma(3, size=50), "coverage": 0.9})
    common = common.assign(study=1, family="Cox", correlation=0.0, effect=1.0, fits=1, converged=1)
    common = dict.fromkeys(MEASURES, np.nan) | dict(common)
    usual = {"EFS": 1, "mgcv": 1, "design 0": 1} | {f"identity {s}": 2 - s for s in SHARES}
    return pd.concat(
        pd.DataFrame(common).assign(method=name, mse=common["mse"] * rng.normal(factor, 0.02, 50))
        for name, factor in (usual | factors).items()
    )


@pytest.mark.parametrize(
    ("factors", "missed"),
    [
        ({}, []),
        ({"mgcv": 0.9}, ["EFS's error"]),
        ({"design 0": 0.9}, ["Design start"]),
        ({"identity 0.75": 1.6}, ["Identity"]),
    ],
)
def test_a_target_is_missed_only_when_it_should_be(factors, missed):
    found = [f.target for own in findings(results(**factors)).values() for f in own if f.is_miss]
    assert len(found) == len(missed)
    assert all(map(str.startswith, found, missed))


def test_one_failure_is_too_many():
    table = results().reset_index(drop=True).astype({"failure": object})
    assert is_reliable(table)
    table.loc[0, ["failure", "converged"]] = "LinAlgError", 0
    assert not is_reliable(table)


def test_a_run_resumes_from_a_log_that_was_cut_short(tmp_path, monkeypatch):
    monkeypatch.setattr(running.os, "environ", dict(running.os.environ))
    job, log = (Scenario(1, "Poisson", 0.0, 1.0, 0), "EFS"), tmp_path / "log.jsonl"
    log.write_text(f'["{running._key(job)}", {{"mse": 7.0}}]\n["half a')
    assert running.run([job], log, 1).mse.tolist() == [7.0]

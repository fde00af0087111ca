"""Habits from R and statsmodels, and the ways of the libraries that we stand on."""

import copy
import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest
from dateutil import tz
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import stats

import gsmfit as g
from gsmfit.linalg import engines

rng = np.random.default_rng(0)
ROWS = pd.DataFrame(
    {"x": np.arange(1.0, 61) ** 1.5, "z": rng.normal(size=60), "y": rng.normal(size=60)}
)
posix = pytest.mark.skipif(os.name != "posix", reason="needs fork, modes and links")


def fit(formula, rows=ROWS, **options):
    return g.gsm(formula, rows, **options).fit()


@pytest.mark.parametrize(
    ("short", "long"),
    [
        ("y ~ .", "y ~ x + z"),
        ("y ~ . - x", "y ~ z"),
        ("log(x) ~ .^2", "log(x) ~ z * y"),
        (["y ~ 1", "~ ."], ["y ~ 1", "~ x + z"]),
    ],
)
def test_a_dot_is_the_other_columns(short, long):
    assert fit(short).coef.equals(fit(long).coef)


@pytest.mark.parametrize("partitions", [0, 3])
def test_median(partitions):
    rows = (
        pytest.importorskip("dask.dataframe").from_pandas(ROWS, npartitions=3)
        if partitions
        else ROWS
    )
    res = fit("y ~ I(z - median(z))", rows)
    assert res.predict({"z": [ROWS["z"].median()]}).item() == pytest.approx(
        res.coef.iloc[0], abs=1e-13
    )


def test_cut_and_poly_have_the_names_and_columns_of_r():
    res = fit("y ~ cut(x, 3)")
    assert list(res.coef.index[1:]) == ["cut(x, 3)(156,310]", "cut(x, 3)(310,465]"]
    assert_allclose(res.predict(ROWS[:5]), ROWS["y"][ROWS["x"] <= 155.6].mean())
    both, apart = (
        fit("y ~ poly(x, z, degree=2)"),
        fit("y ~ poly(x, 2) + poly(z, 2) + poly(x, 1):poly(z, 1)"),
    )
    assert [name[-3:] for name in both.coef.index[1:]] == ["1.0", "2.0", "0.1", "1.1", "0.2"]
    assert_allclose(both.coef, apart.coef.iloc[[0, 1, 2, 3, 5, 4]])


def test_a_variable_of_the_program():
    for formula in ("y ~ s(x, k=K)", "y ~ I(x - K)"):
        with pytest.raises(g.FormulaError, match=r"objects=.*f-string"):
            fit(formula)
    res = fit("y ~ te(x, z, k=K, bs=B)", objects={"K": np.array([4, 5]), "B": "cr"})
    assert res.coef.equals(fit("y ~ te(x, z, k=c(4, 5), bs='cr')").coef)


def test_habits_from_statsmodels():
    res = fit("y ~ s(x)")
    for call in (
        res.conf_int,
        lambda level: res.effect("s(x)", level=level),
        res.variance_components,
    ):
        with pytest.warns(g.GsmWarning, match=r"level=0\.95"):
            call(0.05)
    with pytest.raises(AttributeError, match="Use coef"):
        _ = res.params


@pytest.mark.parametrize(
    "zone",
    [tz.gettz("Asia/Kolkata"), tz.tzoffset("IST", 19_800), tz.tzutc()],
    ids=["named", "offset", "utc"],
)
def test_zones_from_dateutil(zone):
    try:
        times = pd.date_range("2021-03-01", periods=60, tz=zone)
    except AttributeError:
        pytest.skip("this pandas cannot make times in that zone")
    first = fit("y ~ s(t)", ROWS.assign(t=times)).effect("s(t)")["t"].iloc[0]
    assert first == times[0] and first.utcoffset() == times[0].utcoffset()


@posix
@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_saving_keeps_the_mode_and_links(tmp_path, link):
    (old := tmp_path / "old").touch(0o600)
    link(old, tmp_path / "link")
    fit("y ~ x", family=copy.deepcopy(g.Family.from_scipy(stats.logistic))).save(tmp_path / "link")
    assert old.stat().st_mode & 0o777 == 0o600 and old.samefile(tmp_path / "link")
    assert g.load(old).nobs == 60


@pytest.mark.filterwarnings("ignore::FutureWarning:arviz")
@pytest.mark.parametrize("calls", [20, 400])
def test_an_interrupt_ends_the_sampler(calls):
    pytest.importorskip("mici"), pytest.importorskip("arviz")

    class Impatient(g.Family):
        parameters, left = {"mu": "identity"}, [np.inf]

        def logpdf(self, y, mu):
            self.left[0] -= 1
            if self.left[0] == 0:
                raise KeyboardInterrupt
            return -((y - mu) ** 2) / 2

    res = fit("y ~ z", family=Impatient())
    Impatient.left[0] = calls
    with pytest.raises(KeyboardInterrupt):
        res.mcmc(500, warmup=10)


@pytest.mark.slow
def test_a_damaged_cache_and_no_compiler(tmp_path):
    code = "import numpy as n; from gsmfit.families.cox.risk_sets import _running_sums as f\n"
    code += "x = n.ones((3, 1)); f(x, n.array([0, 3]), False); assert x[2] == 3"
    for settings in ({}, {}, {"NUMBA_DISABLE_JIT": "1"}):
        subprocess.run(
            [sys.executable, "-c", code],
            env=os.environ | settings | {"NUMBA_CACHE_DIR": str(tmp_path)},
            check=True,
        )
        for file in tmp_path.rglob("*.nb?"):
            file.write_bytes(file.read_bytes()[:40])


@pytest.mark.slow
def test_a_fit_needs_no_compiler():
    code = "import gsmfit as g; d = g.datasets.simulate_additive(80)\n"
    code += "print(g.gsm('y ~ s(x0) + s(x2)', d).fit().reml)"
    found = [
        float(subprocess.check_output([sys.executable, "-c", code], env=os.environ | settings))
        for settings in ({}, {"NUMBA_DISABLE_JIT": "1"})
    ]
    assert found[0] == pytest.approx(found[1], abs=1e-6)


def _engine():
    return type(engines.sparse_engine()).__name__


@posix
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_child_leaves_cholmod_alone(monkeypatch):
    monkeypatch.setattr(engines.Cholmod, "last_used_in", os.getpid())
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        assert pool.submit(_engine).result() == "SuperLU"


def test_a_scikit_sparse_that_is_not_used_gets_a_note(monkeypatch):
    monkeypatch.setattr(engines.metadata, "version", lambda _: "0.5.0")
    monkeypatch.setattr(engines, "has_cholmod", engines.has_cholmod.__wrapped__)
    assert "0.5.0 is installed but not used" in engines.unused_cholmod()


def test_a_series_over_parquet_files_is_whole_or_refused(tmp_path):
    frames = pytest.importorskip("dask.dataframe")
    rows = ROWS.assign(who=np.repeat(["a", "b"], 30), y=ROWS["y"] + 4 * (ROWS.index // 6 % 2))
    res = g.gsm("y ~ z", rows, g.HMM(2, g.Gaussian(), series="who")).fit(starts=0)
    frames.from_pandas(rows, npartitions=4).to_parquet(tmp_path)
    files = frames.read_parquet(tmp_path)
    try:
        assert_allclose(res.residuals(new=files[files["x"] > 0]).compute(), res.residuals())
    except g.DataError as error:
        assert "must lie in one partition" in str(error)


def test_pictures_and_the_summary_show_what_lies_behind_them():
    rows = ROWS.assign(x=np.minimum(ROWS.index, 20), id=ROWS.index % 10)
    res = g.gsm("y ~ s(x) + te(x, z, k=4) + s(z, id, bs='fs', k=4)", rows, select=True).fit(
        sp={"te(x,z)1": 1e9, "te(x,z)2": 1e9, "te(x,z)3": 1e9}
    )
    own = pyplot.subplots(1, 3)[1]
    res.plot(ax=own)
    heights = [segment[1, 1] for segment in own[0].collections[-1].get_segments()]
    assert heights[-1] == pytest.approx(40 * heights[0])
    assert own[1].collections[0].get_clim()[1] > 0.1 and "hatched" in own[1].get_title("right")
    assert {text.get_text().strip() for text in own[2].texts} == set("0123456789")
    assert "s(x): P-spline with k=10" in str(res.summary()) and "select=True" in str(res.summary())

"""Threads, forked workers, and an installation that can write nowhere."""

import json
import multiprocessing
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_info

import gsmfit
from gsmfit import Poisson, gsm
from gsmfit.base.partitions import PIECE_ROWS
from tests.data.frames import tidy

MODEL = gsm("count ~ s(x) + g + (1 | id:h)", family=Poisson())


def test_threads_share_a_model_and_a_result():
    tables = [tidy(seed=seed) for seed in range(6)]
    expected = [MODEL.fit(df).coef for df in tables]
    shared, pools = MODEL.fit(tables[0]), threadpool_info()
    with ThreadPoolExecutor(6) as pool:
        fits = list(pool.map(MODEL.fit, tables))
        bands = list(pool.map(lambda df: shared.predict(df, interval="confidence"), tables))
    for df, coef, res, band in zip(tables, expected, fits, bands, strict=True):
        assert_allclose(res.coef, coef, atol=1e-12)
        assert_allclose(band, shared.predict(df, interval="confidence"), atol=1e-12)
    assert all(pool in threadpool_info() for pool in pools)


@pytest.mark.skipif(not sys.platform.startswith("linux"), reason="fork is safe only on Linux")
# Python, and JAX if another test has loaded it, warn of forking beside the test runner's threads.
@pytest.mark.filterwarnings("ignore:.*fork")
def test_forked_workers_fit_after_the_parent_has_used_threads(monkeypatch):
    monkeypatch.setenv("GSMFIT_NUM_THREADS", "2")
    df = tidy(PIECE_ROWS + 100)
    expected = MODEL.fit(df)
    with multiprocessing.get_context("fork").Pool(2) as pool:
        fits = pool.map_async(MODEL.fit, [df, df]).get(timeout=120)
    for res in fits:
        assert_allclose(res.predict(df[:9]), expected.predict(df[:9]), rtol=1e-10)


SCRIPT = """
import io, json, numpy, gsmfit
x = numpy.linspace(0, 1, 50)
res = gsmfit.gsm("y ~ s(x)", {"x": x, "y": numpy.sin(6 * x) + numpy.cos(900 * x) / 4}).fit()
res.plot().savefig(picture := io.BytesIO(), format="png")
print(json.dumps([gsmfit.__file__, res.coef.tolist(), picture.getvalue()[1:4].decode()]))
"""


@pytest.mark.skipif(os.name != "posix", reason="it relies on HOME")
@pytest.mark.slow
def test_no_writable_cache_and_no_display(tmp_path):
    # A file where a folder is wanted stops even root, whom permissions do not.
    package, home = tmp_path / "gsmfit", tmp_path / "home"
    source = Path(gsmfit.__file__).parent
    shutil.copytree(source, package, ignore=shutil.ignore_patterns("__pycache__"))
    for blocker in (home, *(own.with_name("__pycache__") for own in package.rglob("__init__.py"))):
        blocker.touch()
    before = set(tmp_path.rglob("*"))
    unset = ("DISPLAY", "WAYLAND_DISPLAY", "MPL", "NUMBA", "XDG")
    environment = {name: value for name, value in os.environ.items() if not name.startswith(unset)}
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT],
        cwd=tmp_path,
        env=environment | {"HOME": str(home)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    where, coef, kind = json.loads(done.stdout)
    assert Path(where).parent.samefile(package)
    assert kind == "PNG"
    assert set(tmp_path.rglob("*")) == before
    x = np.linspace(0, 1, 50)
    expected = gsm("y ~ s(x)", {"x": x, "y": np.sin(6 * x) + np.cos(900 * x) / 4}).fit()
    assert_allclose(coef, expected.coef, atol=1e-8)


@pytest.mark.slow
def test_a_second_process_loads_the_kernels_that_the_first_compiled(tmp_path):
    report = "from gsmfit.inference import mixtures as m; print(m.upper_tail(3, numpy.ones(1)))"
    count = "print(sum(m._trapezoids.stats.cache_hits.values()))"
    command = [sys.executable, "-c", f"import numpy; {report}; {count}"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (subprocess.check_output(command, env=environment).split() for _ in range(2))
    assert first[0] == second[0] and (first[1], second[1]) == (b"0", b"1")

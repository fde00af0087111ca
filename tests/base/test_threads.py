from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_info

import gsmfit
from gsmfit.base.threads import parallel_map, serial_blas, thread_count
from gsmfit.linalg.blocks import BlockMatrix, Layout
from gsmfit.linalg.factor import factorize


def test_a_fit_does_not_depend_on_the_number_of_threads(monkeypatch):
    data = gsmfit.datasets.simulate_multilevel(100_000, "poisson", levels=60)
    model, found = gsmfit.gsm("y ~ s(x2) + s(x0, id, bs='fs', k=5)", data, gsmfit.Poisson()), []
    for count in ("1", "3"):
        monkeypatch.setenv("GSMFIT_NUM_THREADS", count)
        found.append(model.fit())
    assert_allclose(found[0].coef, found[1].coef, atol=1e-9)
    assert_allclose(found[0].sp, found[1].sp, rtol=1e-8)


def test_batched_blocks_on_threads(monkeypatch):
    monkeypatch.setenv("GSMFIT_NUM_THREADS", "3")
    roots = np.random.default_rng(0).normal(size=(5000, 12, 12))
    matrix = BlockMatrix.zeros(Layout((1, 5000), (0, 12), {}))
    matrix.blocks[1, 1][:] = roots @ roots.transpose(0, 2, 1)
    factor, blocks = factorize(matrix, np.ones(matrix.size)), matrix.blocks[1, 1] + np.eye(12)
    assert_allclose(factor.selected_inverse().blocks[1, 1], np.linalg.inv(blocks), atol=1e-12)
    assert factor.logdet == pytest.approx(np.linalg.slogdet(blocks)[1].sum(), rel=1e-12)


def test_the_blas_limit_nests_and_is_undone():
    def counts():
        return [own["num_threads"] for own in threadpool_info() if own["user_api"] == "blas"]

    before = counts()
    with serial_blas():
        with serial_blas():
            pass
        assert set(counts()) <= {1}
    assert counts() == before


def test_workers_follow_the_callers_floating_point_settings(monkeypatch):
    monkeypatch.setenv("GSMFIT_NUM_THREADS", "2")
    with np.errstate(divide="ignore"):
        assert parallel_map(np.log, [0.0, 1.0]) == [-np.inf, 0.0]


def test_a_bad_thread_count_is_refused(monkeypatch):
    monkeypatch.setenv("GSMFIT_NUM_THREADS", "many")
    with pytest.raises(ValueError, match="GSMFIT_NUM_THREADS"):
        thread_count()


def test_another_thread_may_be_the_last_to_leave():
    before, block = threadpool_info(), serial_blas()
    block.__enter__()
    with ThreadPoolExecutor(1) as pool:
        pool.submit(block.__exit__, None, None, None).result()
    assert threadpool_info() == before

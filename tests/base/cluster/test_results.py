"""After a fit to a Dask frame: what needs no rows, what is lazy, and what is refused."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gsmfit
from gsmfit import HMM, DataError, Gaussian, Poisson, gsm
from tests.base.cluster.frames import dask, dd, fit_both, partitioned, rows, series

DF = rows(600)


def no_scheduler():
    def refuse(*_, **__):
        raise AssertionError("Something was computed.")

    return dask.config.set(scheduler=refuse)


def assert_same_table(lazy, expected):
    found = lazy.compute()
    assert type(found) is type(expected)
    pd.testing.assert_frame_equal(pd.DataFrame(found), pd.DataFrame(expected), atol=1e-8)


@pytest.fixture(scope="module")
def fits():
    return fit_both("count ~ g + s(x) + te(gappy, u, k=4)", DF, Poisson(), weights="w")


def test_summaries_plots_and_files_need_no_rows(fits, tmp_path):
    found, expected = fits
    with no_scheduler():
        found.save(tmp_path / "model")
        for own in found, gsmfit.load(tmp_path / "model"), pickle.loads(pickle.dumps(found)):
            assert str(own.summary()) == str(expected.summary())
            assert own.caic() == pytest.approx(expected.caic(), abs=1e-6)
            assert gsmfit.compare(own, expected)["delta"].max() < 1e-6
            drawn = [result.plot().axes[0].lines for result in (own, expected)]
            assert len(drawn[0]) == len(drawn[1]) > 0
            for first, second in zip(*drawn, strict=True):
                assert_allclose(first.get_xydata(), second.get_xydata(), atol=1e-6)


def test_sums_over_the_rows_read_them_again(fits):
    found, expected = fits
    assert_allclose(found.concurvity(), expected.concurvity(), atol=1e-6)
    assert found.refine().edf == pytest.approx(expected.edf, abs=1e-6)


@pytest.mark.parametrize(
    "ask",
    [
        lambda result, new: result.predict(new),
        lambda result, new: result.predict(new, interval="prediction"),
        lambda result, new: result.predict(new, type="terms", interval="confidence"),
        lambda result, new: result.predict(new.drop(columns="x"), exclude="s(x)"),
        lambda result, new: result.parameters(new),
        lambda result, new: result.residuals(new=new),
    ],
)
def test_row_wise_results_are_lazy(fits, ask):
    with no_scheduler():
        lazy = ask(fits[0], partitioned(DF))
    assert_same_table(lazy, ask(fits[0], DF))


def test_predictions_join_their_frame_on_workers(fits, client):
    data = dd.from_pandas(DF, 3)
    joined = data.assign(fit=fits[0].predict(data)).compute()
    assert_allclose(joined["fit"], fits[1].predict(DF), rtol=1e-6)
    with pytest.raises(DataError, match="no column 'x'"):
        fits[0].predict(data.drop(columns="x"))


def test_partitions_draw_their_own_random_numbers(fits):
    twice = partitioned(pd.concat([DF, DF]), [0.5, 1])
    first, second = np.split(fits[0].residuals("quantile", new=twice).compute().to_numpy(), 2)
    assert np.nanmax(np.abs(first - second)) > 0.1


@pytest.mark.parametrize(
    "ask",
    [
        lambda result, _: result.predict(),
        lambda result, _: result.residuals(),
        lambda result, _: result.check(),
        lambda result, _: result.plot(residuals=True),
        lambda result, _: result.save("unwritten", data=True),
        lambda result, data: result.simulate(data),
        lambda result, data: result.check(new=data),
        lambda result, data: result.plot_diagnostics(new=data),
        lambda result, data: result.effect("s(x)", data),
        lambda result, data: result.predict({name: data[name] for name in data.columns}),
    ],
)
def test_nothing_is_gathered_in_silence(fits, ask):
    with no_scheduler(), pytest.raises(DataError, match=r"Dask.*\.compute\(\)"):
        ask(fits[0], partitioned(DF))


def test_states_are_lazy_if_each_series_is_in_one_partition():
    table, cuts = series()
    result = gsm("y ~ x", table, HMM(2, Gaussian(), "who")).fit(starts=0)
    for ask in result.states, result.state_probabilities, result.transitions, result.predict:
        assert_same_table(ask(partitioned(table, cuts)), ask(table))
    assert_same_table(result.residuals(new=partitioned(table, cuts)), result.residuals(new=table))
    with pytest.raises(DataError, match="one partition"):
        result.states(partitioned(table))

import numpy as np
import pytest
from scipy import stats

from gsmfit.inference.mixtures import share_tail, upper_tail

TAILS = [0.999, 0.5, 0.05, 1e-6, 1e-40]


@pytest.mark.parametrize("df", [0.6, 1, 7, 400, 50_000])
@pytest.mark.parametrize("tail", TAILS)
def test_one_weight_gives_chi_squared(df, tail):
    statistic = stats.chi2.isf(tail, df)
    found = upper_tail(3 * statistic, np.array([3.0]), np.array([df]))
    assert found == pytest.approx(tail, rel=1e-5, abs=0)


@pytest.mark.parametrize(("df", "residual_df"), [(1, 3), (5, 40), (60, 1e6), (5_000, 20_000)])
@pytest.mark.parametrize("tail", TAILS[:-1])
def test_an_estimated_scale_gives_f(df, residual_df, tail):
    statistic = df * stats.f.isf(tail, df, residual_df)
    found = upper_tail(statistic, np.ones(1), np.array([df]), residual_df)
    assert found == pytest.approx(tail, rel=1e-5, abs=0)


@pytest.mark.parametrize("statistic", [0.1, 5, 300])
def test_unequal_weights_give_a_sum_of_exponentials(statistic):
    exact = (2 * np.exp(-statistic / 4) - 0.5 * np.exp(-statistic)) / 1.5
    found = upper_tail(statistic, np.array([2, 2, 0.5, 0.5, 0]))
    assert found == pytest.approx(exact, rel=1e-7, abs=0)


@pytest.mark.parametrize(("count", "df", "share"), [(3, 20, 0.3), (40, 50, 0.93), (5, 900, 0.1)])
def test_a_share_of_equal_weights_is_a_beta(count, df, share):
    found = share_tail(0.7 * share, np.full(count, 0.7), np.ones(count), df)
    assert found == pytest.approx(stats.beta.sf(share, count / 2, (df - count) / 2), rel=1e-5)

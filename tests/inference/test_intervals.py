import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from gsmfit.base.bands import critical_value
from gsmfit.base.inversion import invert_cdf
from gsmfit.inference.intervals import normal_nodes, simultaneous_value


def test_simultaneous_value_of_independent_points_is_sidaks():
    found = simultaneous_value(np.diag(np.arange(1.0, 11)), 0.95, 0)
    assert found == pytest.approx(critical_value(0.95**0.1), rel=0.01)


def test_simultaneous_value_of_one_direction_is_pointwise():
    x = np.array([1.0, -2, 0, 5])
    assert simultaneous_value(np.outer(x, x), 0.9, 0) == pytest.approx(1.645, rel=0.02)


@pytest.mark.parametrize("level", [0, 1, 95, np.nan])
def test_a_level_must_be_a_probability(level):
    with pytest.raises(ValueError, match="between 0 and 1"):
        critical_value(level)


def test_nodes_have_standard_moments():
    nodes = normal_nodes(16, 3)
    assert_allclose(nodes.mean(axis=0), 0, atol=1e-14)
    assert_allclose(nodes.T @ nodes / len(nodes), np.eye(3), atol=1e-12)


@pytest.mark.parametrize("probability", [0.025, 0.975])
def test_inversion_gives_scipys_quantiles(probability):
    means, ones = np.array([0.01, 3, 1e5]), np.ones(3)
    counts, amounts = stats.poisson(means), stats.gamma(2, scale=means)
    found = invert_cdf(counts.cdf, probability, means, ones, ones)
    assert_array_equal(found, counts.ppf(probability))
    found = invert_cdf(amounts.cdf, probability, means, means, None)
    assert_allclose(found, amounts.ppf(probability), rtol=1e-7)

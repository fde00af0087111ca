"""Short runs of benchmarks/calibration.py, with ranges to suit their Monte Carlo error."""

import pytest
from scipy import stats

from benchmarks.calibration import coverage, null_p_values


@pytest.mark.parametrize("family", ["Gaussian", "Poisson", "Cox"])
def test_null_terms_are_rejected_at_the_nominal_rate(family):
    p_values = null_p_values(family, 30).to_numpy()
    for level in (0.05, 0.3):
        least, most = stats.binom.interval(0.995, p_values.size, level)
        assert least <= (p_values < level).sum() <= most


@pytest.mark.parametrize(("family", "most"), [("Gaussian", 0.98), ("Poisson", 0.995)])
def test_bands_and_prediction_intervals_cover(family, most):
    found = coverage(family, 20)
    assert found["simultaneous band"] >= 0.85
    assert 0.92 < found["prediction interval"] < most

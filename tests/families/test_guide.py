"""The three models of "Your own likelihood" recover the truth that the page simulates."""

import re
from pathlib import Path

import numpy as np
import pytest

PAGE = Path(__file__).parents[2] / "docs" / "own-likelihood.md"


@pytest.fixture(scope="module")
def page():
    names = {"__name__": "guide"}
    for block in re.findall(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL):
        exec(block, names)
    return names


@pytest.mark.parametrize(
    ("fit", "parameter", "truth", "error"),
    [
        ("flood_fit", "loc", "true_level", 0.015),
        ("life_fit", "scale", "true_scale", 0.06),
        ("epidemic_fit", "contact", "true_contact", 0.02),
    ],
)
def test_the_curve_is_recovered(page, fit, parameter, truth, error):
    found = page[fit].predict(parameter=parameter, interval="confidence")
    assert page[fit].converged
    assert np.sqrt(np.mean((found["fit"] / page[truth] - 1) ** 2)) < error
    assert np.mean((found["lower"] < page[truth]) & (page[truth] < found["upper"])) > 0.75


def test_the_other_parameters_are_recovered(page):
    assert page["flood_fit"].coef["scale:paved"] == pytest.approx(1, abs=0.2)
    assert page["life_fit"].parameters()["shape"].iloc[0] == pytest.approx(1.8, abs=0.15)

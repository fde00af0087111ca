"""The two promises to users: a released program gives its numbers, and its files open whole.

`a1aa021/` holds what that commit answered and saved, and never changes. Libraries and processors
round differently, so only a record made on the same machine can hold a fit to 1e-8. `.ci/run` makes
one, and names it in `GSMFIT_RELEASE_RECORD`.
"""

import os
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.promises import answers
from tests.promises.models import CASES

LOCAL = os.environ.get("GSMFIT_RELEASE_RECORD")
FOLDER = Path(LOCAL or Path(__file__).with_name("a1aa021"))
SAME_MACHINE = 1e-8
ELSEWHERE = 1e-6
# Measured by running the release itself on the oldest and the newest libraries.
NOISY_FITS = {"beta": 1e-5, "hsmm": 1e-3}
# The release reached this fit through a safeguard that is gone, so the two agree only to `tol`.
# Its ν has a standard error of 3 in the logarithm, which magnifies that in the ends of an interval.
BY_ANOTHER_PATH = {"scaled_t": 5e-3}
# A thin plate spline's average concurvity depends on the signs that LAPACK gives eigenvectors.
UNPORTABLE = {("location_scale", "concurvity"), ("surface", "concurvity")}

recorded = cache(answers.recorded)
pytestmark = pytest.mark.filterwarnings(
    "ignore::FutureWarning:arviz", "ignore:The new rows have no"
)


@pytest.fixture(autouse=True)
def _times_as_released(monkeypatch):
    """The pinned times differ by rounding, and the release wrongly took them as untied."""
    monkeypatch.setattr("gsmfit.families.cox.risk_sets._with_ties", lambda times: times)
    monkeypatch.setattr("gsmfit.families.cox.survival.ROUNDING", 0.0)


def assert_answers(name, result, tolerance):
    for question, wanted in recorded(FOLDER)[name].items():
        if question == "mcmc" and not (find_spec("mici") and find_spec("arviz")):
            continue
        if (name, question) in UNPORTABLE and not LOCAL:
            continue
        found = answers.in_brief(answers.QUESTIONS[question](result))
        assert (found["shape"], found["labels"]) == (wanted["shape"], wanted["labels"]), question
        sizes = [abs(own) for own in wanted["numbers"] if own and np.isfinite(own)]
        typical = np.median(sizes or [1.0])
        if question == "concurvity":  # a share that is zero comes out as rounding, near 1e-30
            typical = max(typical, 1e-12)
        assert_allclose(
            found["numbers"], wanted["numbers"], tolerance, tolerance * typical, err_msg=question
        )


@pytest.mark.parametrize("name", CASES)
def test_a_released_program_gives_its_numbers(name):
    tolerance = SAME_MACHINE if LOCAL else NOISY_FITS.get(name, ELSEWHERE)
    assert_answers(name, CASES[name].fit(), BY_ANOTHER_PATH.get(name, tolerance))


@pytest.mark.parametrize("name", CASES)
def test_a_released_file_opens_and_survives_saving_anew(name, tmp_path):
    CASES[name].load(FOLDER / f"{name}.gsm").save(tmp_path / "again", data=True)
    assert_answers(name, CASES[name].load(tmp_path / "again"), SAME_MACHINE if LOCAL else ELSEWHERE)

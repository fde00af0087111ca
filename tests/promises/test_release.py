"""The two promises to users: a released file opens whole, and a released program gives its answers.

Each release's folder holds what that commit saved and answered, and never changes. A loaded file
must give those answers to rounding. A refit is then compared with the loaded file. It may take
another path, on another processor, so it must agree in standard errors.
"""

import re
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.promises import answers
from tests.promises.corrections import CORRECTIONS, FIT, corrections_of
from tests.promises.models import RELEASES

ROUNDING = 1e-6  # which the differences behind some errors magnify
ESTIMATES, ERRORS, LIKELIHOODS = 0.02, 0.01, 0.05  # in errors, as a share, and as they are
CASES = {
    f"{release}/{name}": own for release in RELEASES for name, own in RELEASES[release].items()
}
# A thin plate spline's average concurvity depends on the signs that LAPACK gives eigenvectors.
UNPORTABLE = {("location_scale", "concurvity"), ("surface", "concurvity")}
# The draws of a seed follow the order of the sparse factor, which CHOLMOD chooses if it is there.
UNPORTABLE |= {
    (case, question)
    for case in ("process", "process_uneven")
    for question in ("sample", "sample constants", "draws", "derived")
}
WITH_ERRORS = (
    *("summary parametric", "summary constants", "summary clustered", "predict confidence"),
    *("effect", "difference", "contrast slope", "contrast levels", "random_effects"),
    *("predict average", "predict unconditional", "survival", "transitions"),
)

recorded = cache(answers.recorded)
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning:arviz", "ignore::gsmfit.GsmWarning")


@pytest.fixture(autouse=True)
def _times_as_first_released(request, monkeypatch):
    """The pinned times differ by rounding, and the first release wrongly took them as untied."""
    if "a1aa021/" in request.node.name:
        monkeypatch.setattr("gsmfit.families.cox.risk_sets.with_ties", lambda times: times)
        monkeypatch.setattr("gsmfit.families.cox.curves.ROUNDING", 0.0)


def loaded(case):
    return CASES[case].load(Path(__file__).parent / f"{case}.gsm")


def questions_of(case):
    release, name = case.split("/")
    has_mcmc = find_spec("mici") and find_spec("arviz")
    return {
        question: wanted
        for question, wanted in recorded(release)[name].items()
        if (has_mcmc or question != "mcmc") and (name, question) not in UNPORTABLE
    }


def _rounded(labels):
    """A label that is a computed number, as a bin's centre is, ends in its processor's digits."""
    return [f"{float(own):.12g}" if re.fullmatch(r"-?\d+\.\d{13,}", own) else own for own in labels]


def differing(answer, wanted):
    """Mark the recorded numbers that an answer does not give."""
    found = answers.in_brief(answer)
    if found["shape"] != wanted["shape"] or _rounded(found["labels"]) != _rounded(wanted["labels"]):
        return np.ones(len(wanted["numbers"]), bool)
    sizes = [abs(own) for own in wanted["numbers"] if own and np.isfinite(own)]
    typical = max(np.median(sizes or [1.0]), 1e-12)  # a share that is zero comes out near 1e-30
    return ~np.isclose(found["numbers"], wanted["numbers"], ROUNDING, ROUNDING * typical, True)


def corrected(answer, wanted, correction):
    """Mark the recorded numbers that a correction covers."""
    if correction.columns is None:
        return np.ones(len(wanted["numbers"]), bool)
    table = answer.select_dtypes(["number", "bool"])
    marks = table.columns.get_level_values(0).isin(correction.columns)
    return np.array(answers.in_brief(np.broadcast_to(marks, table.shape))["numbers"], bool)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow
def test_a_released_file_gives_its_answers_also_when_saved_anew(case, tmp_path):
    loaded(case).save(tmp_path / "again", data=True)
    result, wrong = CASES[case].load(tmp_path / "again"), []
    for question, wanted in questions_of(case).items():
        answer = answers.QUESTIONS[question](result)
        changed = differing(answer, wanted)
        for correction in corrections_of(case, question):
            changed &= ~corrected(answer, wanted, correction)
        wrong += [question] * bool(changed.any())
    assert not wrong


def assert_within_errors(found, wanted, what):
    estimate = "estimate" if "estimate" in wanted else "fit"
    pd.testing.assert_index_equal(found.index, wanted.index)
    se = wanted["se"].to_numpy()
    # A constant that has run to a limit has no error, and a fixed one has none but rounding.
    known, rounding = ~np.isnan(se), 1e-9 * np.abs(wanted[estimate].to_numpy())
    moves = np.abs(found[estimate] - wanted[estimate]).to_numpy()
    assert np.all((moves <= ESTIMATES * se + rounding)[known]), (what, np.nanmax(moves / se))
    assert_allclose(found["se"], se, ERRORS, 1e-12, err_msg=what)


def assert_same_model(refit, released, questions):
    assert refit.converged and refit.posterior == released.posterior
    assert list(refit.coef.index) == list(released.coef.index)
    assert_allclose(
        [refit.loglik, refit.reml, refit.caic()],
        [released.loglik, released.reml, released.caic()],
        0,
        LIKELIHOODS,
    )
    for name in released.family.parameters:
        both = (
            own.predict(type="link", parameter=name, interval="confidence")
            for own in (refit, released)
            if name not in released.summary().constants.index
        )
        if tables := list(both):
            assert_within_errors(*tables, name)
    for question in set(WITH_ERRORS) & set(questions):
        assert_within_errors(*map(answers.QUESTIONS[question], (refit, released)), question)


@pytest.mark.parametrize("case", [own for own in CASES if not corrections_of(own, FIT)])
def test_a_released_program_gives_its_answers(case):
    asked = [
        question
        for question in questions_of(case)
        if not any(own.needs_refit for own in corrections_of(case, question))
    ]
    assert_same_model(CASES[case].fit(), loaded(case), asked)


@pytest.mark.parametrize("correction", CORRECTIONS, ids=lambda own: own.title)
def test_a_correction_is_explained_and_hides_no_answer_that_stayed(correction):
    manual = (Path(__file__).parents[2] / "docs" / "upgrading.md").read_text("utf-8")
    assert f"\n| {correction.title} |" in manual
    for case in correction.cases:
        result, wanted = loaded(case), questions_of(case)
        if FIT in correction.questions:
            with pytest.raises(AssertionError):
                assert_same_model(CASES[case].fit(), result, wanted)
        else:
            asked = (own for own in correction.questions if own in wanted)
            assert any(
                differing(answers.QUESTIONS[own](result), wanted[own]).any() for own in asked
            )

"""A seeded sample of `benchmarks.invariance`, in which every change occurs."""

import re
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.catalogue import FAMILIES, TERMS, Term, model_of, takes
from benchmarks.invariance import changes
from benchmarks.invariance.cases import NAMES, outcomes


def means_something(change, family, term):
    return takes(family, term.text) and (
        change not in changes.CHANGES or changes.CHANGES[change](model_of(family, term.text), term)
    )


@pytest.mark.filterwarnings("ignore::gsmfit.GsmWarning")
@pytest.mark.parametrize("change", NAMES)
def test_a_change_does_not_matter(change):
    rng = np.random.default_rng([0, NAMES.index(change)])
    for _ in range(2_000):
        family, term = FAMILIES[rng.integers(len(FAMILIES))], TERMS[rng.integers(len(TERMS))]
        if means_something(change, family, term):
            [outcome] = outcomes(family, term, [change])
            assert outcome.state != "fails", (family, term.text, outcome.details)
            return
    pytest.skip(f"needs {change}")


@pytest.mark.parametrize("term", [term for term in TERMS if re.search("[:;] ", term.text)], ids=str)
@pytest.mark.slow
def test_curves_and_sharing_under_several_changes(term):
    for outcome in outcomes("Gamma", term, ["rows permuted", "updated", "loaded", "two routes"]):
        assert outcome.state == "holds", outcome


def test_a_change_that_matters_is_caught(monkeypatch):
    def one_value_moved(model, term):
        data = model.data.assign(real=model.data["real"] + 0.3 * (model.data.index == 0))
        return changes.Pair(replace(model, data=data))

    monkeypatch.setitem(changes.CHANGES, "moved", one_value_moved)
    [outcome] = outcomes("Gaussian", Term("s(x, k=6)"), ["moved"])
    assert outcome.state == "fails" and len(outcome.details) > 10

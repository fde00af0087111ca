"""Objects that are vast, unused, or of a type that cannot serve."""

import io
import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from gsmfit import FormulaError, gsm, load

ROWS = {"y": np.arange(12.0) ** 2, "x": np.arange(12.0), "g": ['2"', "b", "c"] * 4}


def test_unused_objects_are_not_read_and_only_the_small_ones_are_saved():
    endless = itertools.count()
    objects = {
        "steps": range(10**30),
        "nested": {"a": [range(10**12)]},
        "endless": endless,
        "zeros": np.broadcast_to(0.0, 10**12),
        "diagonal": sparse.eye_array(10**6),
        "module": np,
        "degree": 2,
    }
    result = gsm("y ~ x", ROWS, objects=objects).fit().update(objects=objects)
    result.save(buffer := io.BytesIO(), data=True)
    assert len(buffer.getvalue()) < 20_000 and next(endless) == 0
    again = load(io.BytesIO(buffer.getvalue())).update("sqrt(y + 1) ~ poly(x, degree)")
    wanted = np.polyval(np.polyfit(ROWS["x"], np.sqrt(ROWS["y"] + 1), 2), ROWS["x"])
    assert_allclose(again.predict(), wanted)


def test_a_vast_list_in_a_formula_is_refused():
    with pytest.raises(FormulaError, match=r"'some' is too long.*20,000"):
        gsm("y ~ I(x %in% some)", ROWS, objects={"some": range(10**12)})


def test_text_may_hold_a_double_quote():
    result = gsm("y ~ I(g == size)", ROWS, objects={"size": '2"'}).fit()
    assert result.coef.sum() == pytest.approx(ROWS["y"][::3].mean())


@pytest.mark.parametrize("formula", ["y ~ I(x > A)", "y ~ s(x, k=A)", "y ~ poly(x, A)", "y ~ A"])
@pytest.mark.parametrize(
    ("value", "reason"),
    [
        (pd.Timestamp(0), "Timestamp"),
        ({1}, r"sorted\(A\)"),
        ("'\"", "quote"),
        (np.eye(2), "ndarray"),
    ],
)
def test_an_object_that_cannot_serve_is_explained(formula, value, reason):
    with pytest.raises(FormulaError, match=f"The object 'A'.*{reason}") as caught:
        gsm(formula, ROWS, objects={"A": value}).fit()
    assert "objects=" not in str(caught.value)


@pytest.mark.parametrize(
    "term",
    [
        "s(r, bs='mrf', k=10, xt=list(nb=nb))",
        "s(r, bs='mrf', xt=list(penalty=S))",
        "s(r, bs='mrf', k=10, xt=list(penalty=S))",
        "penalized(factor(r), S)",
    ],
)
def test_a_penalty_too_large_to_hold_in_full_is_refused_with_its_size(term):
    size = 10_002
    objects = {"nb": {i: [i ^ 1] for i in range(size)}, "S": sparse.eye_array(size)}
    rows = {"r": np.arange(size), "y": np.sin(np.arange(size))}
    with pytest.raises(FormulaError, match="10,002"):
        gsm(f"y ~ {term}", rows, objects=objects).fit()

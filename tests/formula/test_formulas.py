"""Formulas as people type them, and the errors for those that cannot be read."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gsmfit import DataError, FormulaError, gsm
from gsmfit.formula.algebra import read_formula
from tests.data.frames import assert_same_fit, fit, tidy

DF = tidy()


@pytest.mark.parametrize("power", ["^", "**"])
def test_a_caret_is_a_power_even_of_integers(power):
    res = fit(f"y ~ I(id{power}2) + s(x{power}2 + 1)", DF)
    assert_same_fit(res, fit("y ~ a + s(b)", DF.assign(a=DF.id**2, b=DF.x**2 + 1)))


@pytest.mark.parametrize(
    "name",
    [
        "b.depth", "T.20", "`sea depth`", "`prof. (m) é`", "é", "C", "s", "I", "lambda", "T",
        "pi", "np", "`1`", "`a+b`", "`TRUE`", "`and`", "`a#b`",
    ],
)  # fmt: skip
def test_any_column_name_serves_inside_calls(name):
    plain = name.strip("`")
    res = fit(f"y ~ log({name}) + s({name}, k=5)", DF.rename(columns={"z": plain}))
    assert list(res.coef.index[1:3]) == [f"log({plain})", f"s({plain}).1"]
    assert_same_fit(res, fit("y ~ log(z) + s(z, k=5)", DF))


@pytest.mark.parametrize(
    "spelling",
    [
        "y~te(x,z,k=c(5L,6L),bs='cr',fx=F)",
        'y ~ te(x, z, k=[5, 6], bs=("cr", "cr"), fx=False, by=None)',
        "y ~\n  te(x, z,  # both margins\n\tk = 5:6, bs = c(\"cr\", 'cr'), by = NULL)\r\n",
    ],
)
def test_r_and_python_spellings_agree(spelling):
    (spec,) = read_formula(spelling).smooths
    assert (spec.k, spec.bs, spec.fx, spec.by) == ((5, 6), ("cr", "cr"), (False, False), None)


@pytest.mark.parametrize(
    ("text", "name"), [("mu[1] ~ x", "mu[1]"), (" transition[ 0, 12 ]~x", "transition[0,12]")]
)
def test_the_left_side_may_index_a_parameter(text, name):
    left = read_formula(text).left
    assert (left.kind, left.value) == ("name", name)


@pytest.mark.parametrize("term", ["scale(x)", "poly(x, 3)", "I(x - mean(x))", "I(x / max(x))"])
def test_transforms_learn_from_the_complete_rows(term):
    gaps = DF.assign(x=DF.x.mask(DF.index == 3), y=DF.y.mask(DF.index == 7))
    res = fit(f"y ~ {term}", gaps)
    assert_allclose(res.coef, fit(f"y ~ {term}", DF.drop([3, 7])).coef, rtol=1e-10)


@pytest.mark.parametrize(
    ("formula", "marked", "advice"),
    [
        ("y ~ s(x) + cuont", "cuont", "Did you mean 'count'"),
        ("Y ~ s(x)", "Y", "Did you mean 'y'"),
        ("y ~ s(x, by=G)", "G", "Did you mean 'g'"),
        ("y ~ s(x, bss='cr')", "'cr'", "Did you mean 'bs'"),
        ("y ~ s(x, bs='crr')", "s(x, bs='crr')", "They are 'ad', 'bs'"),
        ("y ~ s(x, bs=cr)", "cr", "in quotes"),
        ("y ~ s(x, 5)", "5", "k=10"),
        ("y ~ s(x, k=4.5)", "4.5", "whole number"),
        ("y ~ lgo(x) + sqr(z)", "lgo", "no function 'lgo'"),
        ("y ~ rcs(x, 4)", "rcs", "Write s(x)"),
        ("y ~ s(x + z", "(", "never closed"),
        ("y ~ s(x)) + z", ")", "closes nothing"),
        ("y ~ s(x, bs='cr)", "'", "never closed"),
        ("y ~ s(x):g", "s(x)", "s(x, by=g)"),
        ("y ~ g * (1 | id)", "1 | id", "interaction"),
        ("y ~ x + 1 | id", "x + 1 | id", "in brackets"),
        ("y ~ x^2", "x^2", "I(x^2)"),
        ("y ~ sea depth", "depth", "backticks"),
        ("y ~ 'x'", "'x'", "without quotes"),
        ("y ~ x[1]", "[", "Unexpected"),
        ("y ~ x + s(y)", "y", "its own covariate"),
        ("y ~ log(.)", ".", "only as a term of its own"),
        ("s(x) + z", "s(x) + z", "one '~'"),
    ],
)
def test_an_error_marks_the_place_and_advises(formula, marked, advice):
    with pytest.raises(FormulaError, match=re.escape(advice)) as caught:
        fit(formula, DF)
    *_, shown, marks = str(caught.value).splitlines()
    assert shown[marks.index("^") : len(marks)] == marked


@pytest.mark.parametrize(
    "term",
    [
        '__import__("os")',
        'I(eval("1"))',
        "I(x.__class__)",
        "x.mean()",
        "np.load(x)",
        "I((x).real)",
        "I(lambda: 1)",
        "I([v for v in x])",
        "s(x, k=print(3))",
        "{x}",
    ],
)
def test_only_the_allow_list_is_evaluated(term):
    with pytest.raises(FormulaError):
        fit(f"y ~ {term}", DF)


def test_a_matrix_of_one_column_is_a_column():
    assert_same_fit(fit("y ~ s(poly(x, 1))", DF), fit("y ~ s(x)", DF), 1e-5)


def test_a_tower_of_powers_overflows_at_once():
    with pytest.raises(DataError, match="infinite"):
        fit("y ~ I(x * 9^9^9)", DF)


def test_own_functions_are_called_on_new_rows_too():
    res = fit("y ~ hinge(x, at=0.5)", DF, functions={"hinge": lambda x, at: np.maximum(x - at, 0)})
    assert_allclose(res.predict(DF[:5]), fit("y ~ pmax(x - 0.5, 0)", DF).predict()[:5])


def test_an_own_function_may_not_look_across_rows():
    with pytest.raises(FormulaError, match="depends on the other rows"):
        fit("y ~ centred(x)", DF, functions={"centred": lambda x: x - x.mean()})


@pytest.mark.parametrize(
    ("formula", "size"),
    [
        ("y ~ x" + " " * 20_000, "20,005 characters"),
        ("y ~ " + "(" * 500 + "x" + ")" * 500, "40 deep"),
        ("y ~ I(" + "-" * 500 + "x)", "40 deep"),
        ("y ~ " + "*".join(f"x{i}" for i in range(40)), "2,000 terms"),
        ("y ~ (" + "+".join(f"x{i}" for i in range(40)) + ")^20", "2,000 terms"),
        ("y ~ s(x, k=1e9)", "3 to 2,000"),
        ("y ~ s(a, b, c, d, e, f, g)", "1 to 6 covariates"),
    ],
    ids=lambda text: text[:20],
)
def test_limits_on_the_text_need_no_data(formula, size):
    with pytest.raises(FormulaError, match=size):
        gsm(formula)


@pytest.mark.parametrize(
    ("formula", "size"),
    [
        ("y ~ te(x, z, w, k=100)", "999,999 fixed coefficients"),
        ("y ~ te(x, z, w, k=20)", "8,000 coefficients"),
        ("y ~ s(x, by=factor(z), k=100)", "14,850 fixed coefficients"),
        ("y ~ factor(x):factor(z)", "22,500 columns"),
        ("y ~ poly(x, 1000)", "1 to 20"),
    ],
)
def test_limits_on_the_model_give_its_size(formula, size):
    with pytest.raises((FormulaError, DataError), match=size):
        fit(formula, DF)


@pytest.mark.parametrize(
    ("term", "size"),
    [("s(x, by=factor(z), k=50)", "7,350"), ('s(x, factor(z), bs="fs", k=150)', "22,501")],
)
def test_a_model_beyond_the_memory_is_refused(term, size, monkeypatch):
    sizes = {"SC_PAGE_SIZE": 4096, "SC_PHYS_PAGES": 25_000}
    monkeypatch.setattr("os.sysconf", sizes.get, raising=False)
    with pytest.raises(DataError, match=rf"{size} coefficients would take about .* has 0.1 GB"):
        fit(f"y ~ {term}", DF)

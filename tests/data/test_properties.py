"""What must hold for every formula and every relabelling of the data."""

import contextlib
import warnings

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from gsmfit import DataError, FormulaError, Gaussian, GsmWarning, Model, Poisson, gsm
from gsmfit.fitting.prepare import prepare
from gsmfit.fitting.specification import read_rows
from gsmfit.formula.syntax import parse
from tests.data.frames import fit, tidy

DF = tidy(80)
SEEDED = settings(
    derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)

ATOMS = st.sampled_from(
    [
        "x", "x", "z", "z", "g", "h", "id", "hit", "0", "1", "2", "5", "0.5", "1e300", "TRUE",
        "NULL", "NA", "Inf", "'a'", "'cr'", "'re'", "'fs'", "'tp'", "contr.sum", "c()", "`a b`",
    ]
)  # fmt: skip
OPERATORS = st.sampled_from(
    ["+", "-", "*", "/", ":", "^", "|", "||", "&", "==", "!=", "<", "%in%", "%%"]
)
FUNCTIONS = st.sampled_from(
    [
        "s", "s", "te", "ti", "I", "I", "c", "C", "log", "poly", "scale", "mean", "factor",
        "ordered", "relevel", "cut", "ifelse", "round", "pmin", "interaction", "offset",
        "strata", "list", "",
    ]
)  # fmt: skip
KEYWORDS = st.sampled_from(
    [""] * 12
    + [
        "k=",
        "bs=",
        "m=",
        "by=",
        "id=",
        "fx=",
        "sp=",
        "d=",
        "xt=",
        "levels=",
        "ordered=",
        "raw=",
        "state=",
    ]
)


def extend(parts):
    arguments = st.lists(st.tuples(KEYWORDS, parts).map("".join), max_size=3).map(", ".join)
    return st.one_of(
        st.builds("{}({})".format, FUNCTIONS, arguments),
        st.builds("{}({}, {})".format, FUNCTIONS, st.sampled_from("xzg"), arguments),
        st.builds("{} {} {}".format, parts, OPERATORS, parts),
        st.builds("{}{}".format, st.sampled_from("-+!"), parts),
    )


EXPRESSIONS = st.recursive(ATOMS, extend, max_leaves=6)
NOISE = st.text() | st.text("xys()[]~+-*^:|,=.01 '\"`#%\n")


@settings(SEEDED, max_examples=300)
@given(NOISE | NOISE.map("y ~ {}".format) | st.builds("{} ~ {}".format, EXPRESSIONS, EXPRESSIONS))
def test_any_text_gives_a_model_or_a_formula_error(text):
    with contextlib.suppress(FormulaError):
        assert isinstance(gsm(text), Model)


@settings(SEEDED, max_examples=300)
@given(EXPRESSIONS | EXPRESSIONS.map("I({})".format))
def test_any_formula_meets_data_with_a_finite_start_or_a_clear_error(side):
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", GsmWarning)
        with contextlib.suppress(FormulaError, DataError):
            model = gsm(f"y ~ {side}")._specification
            assert np.isfinite(prepare(model, *read_rows(model, DF), None, {}, 0).start).all()


@settings(SEEDED, max_examples=100)
@given(EXPRESSIONS)
def test_an_expression_prints_as_text_that_parses_back_to_it(text):
    with contextlib.suppress(FormulaError):
        tree = parse(text)
        assert parse(tree.source) == tree


MODELS = [
    ("y ~ s(x) + z * g + (1 | id)", Gaussian()),
    ('y ~ g + s(x, by=g, bs="cr", k=6) + (0 + z | id)', Gaussian()),
    ('y ~ z + s(x, id, bs="fs", k=5)', Gaussian()),
    ("count ~ te(x, z, k=4) + g", Poisson()),
]
LABELS = st.text("abcXYZ é<$'`", min_size=1, max_size=4).filter(str.strip)
POWERS = st.integers(-9, 9).map(lambda power: 10.0**power)


def names(count):
    return st.lists(
        LABELS, min_size=count, max_size=count, unique_by=lambda s: s.strip().casefold()
    )


@pytest.mark.parametrize(("formula", "family"), MODELS, ids=[formula for formula, _ in MODELS])
@settings(SEEDED, max_examples=10)
@given(st.permutations(range(80)), POWERS, POWERS, POWERS, st.floats(-1e3, 1e3), names(3), names(8))
def test_order_units_and_names_do_not_change_a_fit(
    formula, family, order, x_unit, z_unit, y_unit, shift, groups, subjects
):
    changed = DF.assign(
        x=(DF.x + shift) * x_unit,
        z=DF.z * z_unit,
        y=DF.y * y_unit,
        g=DF.g.map(dict(zip("abc", groups, strict=True))),
        id=np.array(subjects, object)[DF.id],
    ).iloc[list(order)]
    expected, res = fit(formula, DF, family), fit(formula, changed, family)
    unit = y_unit if isinstance(family, Gaussian) else 1.0
    found = res.predict(interval="confidence").sort_index() / unit
    assert_allclose(found, expected.predict(interval="confidence"), rtol=1e-3, atol=1e-3)
    assert res.edf == pytest.approx(expected.edf, abs=1e-2)

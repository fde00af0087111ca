"""Each further basis with `by`, `select`, derivatives, plots, saving and Dask."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gsmfit as g

rng = np.random.default_rng(0)
ROWS = pd.DataFrame(rng.random((300, 3)), columns=["x", "z", "w"]).assign(
    f=rng.choice(["a", "b"], 300), g=rng.choice(list("pqr"), 300)
)
ROWS["y"] = rng.normal(np.exp(2 * ROWS.x) / 3 + ROWS.z**2 + (ROWS.g == "p") * ROWS.x, 0.3)
TERMS = [
    *(f"s(x, bs='{bs}', k=6" for bs in ("ts", "cs", "bs", "gp", "ds", "qp", "mpi")),
    "s(x, k=3",
    "s(x, m=c(2, 0)",
    "s(x, pc=0.5",
    "s(x, z, bs='sos', k=12",
    "s(x, g, bs='sz', k=5, id=1",
    "t2(x, z, k=4",
    "te(x, g, bs=c('cr', 're'), k=4",
    "te(x, z, np=TRUE, k=4",
    "s(cbind(x, w), k=5",
]


@pytest.mark.parametrize("term", TERMS)
def test_it_works_with_the_rest(term, tmp_path):
    model = g.gsm(f"y ~ f + {term}, by=f)", select=True)
    res = model.fit(ROWS)
    label = res.summary().smooth.index[0]
    table = res.effect(label, derivative=1)[3::17]
    axes, name = table.iloc[:, :-4], table.columns[0]
    ahead, behind = (
        res.effect(label, axes.assign(**{name: axes[name] + h})) for h in (1e-5, -1e-5)
    )
    assert res.converged and res.plot(label).axes and np.isfinite(res.caic())
    assert_allclose(table["fit"], (ahead["fit"] - behind["fit"]) / 2e-5, 1e-3, 1e-4)
    res.save(tmp_path / "model")
    assert_allclose(
        *(own.predict(ROWS[:9], interval="confidence") for own in (res, g.load(tmp_path / "model")))
    )
    parts = pytest.importorskip("dask.dataframe").from_pandas(ROWS, npartitions=2)
    assert_allclose(model.fit(parts).predict(ROWS), res.predict(), atol=1e-3)


def test_a_sum_over_lags_is_the_sum_of_its_effects():
    res = g.gsm("y ~ s(cbind(x, w), by=cbind(z, x))", ROWS).fit()
    label = res.summary().smooth.index[0]
    first, second = (res.effect(label, ROWS[own].to_numpy())["fit"] for own in "xw")
    assert_allclose(res.predict(), res.coef.iloc[0] + first * ROWS.z + second * ROWS.x)


def test_constraints_hold():
    res = g.gsm("y ~ s(z, pc=0.25) + s(g, x, bs='sz')", ROWS).fit()
    assert_allclose(res.effect("s(z)", [0.25])[["fit", "se"]], 0, atol=1e-7)
    assert_allclose(res.effect("s(g,x)").groupby("x")["fit"].sum(), 0, atol=1e-10)


@pytest.mark.filterwarnings("ignore:.* lies far beyond the data")
def test_a_natural_spline_goes_on_straight():
    values = g.gsm("y ~ ns(x, 4)", ROWS).fit().predict({"x": [1.0, 2, 3, -1, -2, -3]})
    assert_allclose(np.diff(values.to_numpy().reshape(2, 3), 2), 0, atol=1e-10)


@pytest.mark.parametrize(
    ("term", "cause"),
    [
        ("s(x, z, bs='so')", "soap film.*The nearest are"),
        ("s(x, z, bs='tedmi')", "surface with a shape"),
        ("s(x, bs='cx2')", "There is no basis 'cx2'. They are"),
        ("s(I(200 * x), z, bs='sos')", "latitude first"),
        ("s(x, bs='gp', m=7)", "kind from 1 to 5"),
        ("s(x, z, bs='ds', m=c(1, 0))", "m \\+ s above"),
        ("s(x, bs='bs', m=c(2, 3))", "up to that degree"),
        ("s(cbind(x, z), by=cbind(x, z, w))", "differ in their columns"),
        ("te(x, z, pc=1)", "one number for each"),
        ("ns(round(x), df=6)", "tied values"),
        ("s(x, shape=c('convex', 'concave'))", "one of each pair"),
        ("s(x, bs='cr', shape='convex')", "Remove bs"),
        ("s(x, shape='convex') + s(x, shape='increasing')", "straight line"),
    ],
)
def test_what_cannot_be_done_is_named(term, cause):
    with pytest.raises((g.FormulaError, g.DataError), match=cause):
        g.gsm(f"y ~ {term}", ROWS).fit()

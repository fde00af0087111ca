"""A fit to a Dask frame is the fit to the same rows in memory."""

import numpy as np
import pandas as pd
import pytest

import gsmfit
from gsmfit import HMM, HSMM, QEFS, Gamma, Gaussian, Poisson
from gsmfit.data import distinct
from tests.base.cluster.frames import assert_same, dd, fit_both, partitioned, rows, series

DF = rows()

ON_WORKERS = {
    "levels, by and dates": ("y ~ g + s(x, by=g) + s(day) + poly(z, 2) + u", Gaussian(), None),
    "gaps, weights, offsets": (
        "count ~ s(gappy) + s(x, bs='cr') + offset(log(1 + u))",
        Poisson(),
        "w",
    ),
    "surfaces": ("size ~ te(x, z) + s(u, day, k=12)", Gamma(), None),
    "curves": ("y ~ s(x) + s(z, id, bs='fs', k=4) + (1 | g/h)", Gaussian(), None),
    "crossed, with a constant": (
        "count ~ x + (1 | id) + (1 | site)",
        gsmfit.NegativeBinomial(),
        None,
    ),
    "several predictors": (["y ~ s(x) + (1 | id)", "sigma ~ s(z)"], Gaussian(), None),
}


@pytest.mark.parametrize("case", ON_WORKERS)
@pytest.mark.slow
def test_on_two_workers(client, case):
    formula, family, weights = ON_WORKERS[case]
    found, expected = fit_both(formula, DF, family, weights=weights)
    assert found.summary().notes == expected.summary().notes
    assert found._fit.omitted == expected._fit.omitted


@pytest.mark.slow
def test_unknown_categories_and_mixed_dtypes(client):
    def by_itself(part):
        return part.astype({"g": "category", "id": float if len(part) % 2 else int})

    data = partitioned(DF, change=by_itself)
    data["g"] = data["g"].cat.as_unknown()
    fit_both("y ~ g + s(x) + (1 | id)", DF, data=data)


@pytest.mark.slow
def test_own_family_and_function_defined_locally(client):
    class Gumbel(gsmfit.Family):
        parameters = {"loc": "identity", "scale": "log"}
        columns = ("u",)

        def logpdf(self, y, loc, scale, u):
            z = (y - loc - u) / scale
            return -np.log(scale) - z - np.exp(-z)

        def gradient(self, y, loc, scale, u):
            z = (y - loc - u) / scale
            return -np.expm1(-z) / scale, (-z * np.expm1(-z) - 1) / scale

    fit_both("y ~ s(x) + bent(z)", DF, Gumbel(), functions={"bent": lambda z: np.cos(5 * z)})


@pytest.mark.slow
def test_state_model_on_two_workers(client):
    table, cuts = series()
    family, data = HMM(2, Gaussian(), "who"), partitioned(table, cuts)
    fit_both("y ~ x", table, family, data, {"starts": 0})


ON_THREADS = {
    "Beta": "share ~ s(x) + relevel(g, 'c') + scale(z)",
    "Binomial": "yes ~ s(x, bs='cc') + interaction(g, h)",
    "InverseGaussian": "size ~ s(x, bs='cp') + cut(z, c(0, 0.5, 1))",
    "Multinomial": "grade ~ s(x)",
    "MultivariateNormal": ["y ~ s(x)", "y2 ~ s(z)"],
    "OrderedLogit": "grade ~ s(x) + (0 + z | g)",
    "ScaledT": "wild ~ s(x) + s(z) + ti(z, u)",
    "Tweedie": "rain ~ s(x, bs='tp') + s(z, by=u)",
    "ZeroInflatedPoisson": "count ~ s(x) + g:z",
}


@pytest.mark.parametrize("name", ON_THREADS)
def test_every_family_on_local_threads(name):
    fit_both(ON_THREADS[name], DF, getattr(gsmfit, name)())


def test_secant_pairs():
    fit_both("count ~ s(x) + s(z)", DF, Poisson(), options={"method": QEFS("none", 10, "identity")})


def test_more_rows_than_a_piece_or_the_glimpse_holds():
    fit_both("size ~ s(x) + s(gappy) + g", rows(70_000), Gamma())


def test_knots_from_ranges_on_the_workers(monkeypatch):
    monkeypatch.setattr(distinct, "_RANGE_POINTS", 1000)
    table = rows(2600).assign(z=lambda own: own.z.round(3))
    fit_both("y ~ s(x, bs='cr', id=1) + s(z, bs='cr', id=1) + s(w, u, k=10)", table)


def test_declared_order_of_levels_through_parquet(tmp_path):
    table = DF.assign(g=pd.Categorical(DF.g, ["d", "none", "b", "a", "c"], ordered=True))
    dd.from_pandas(table, 3).to_parquet(tmp_path)
    fit_both("y ~ g + s(x)", table, data=dd.read_parquet(tmp_path))


@pytest.mark.parametrize("share", [0.0, 0.4, 0.8])
def test_with_room_for_only_some_partitions(monkeypatch, share):
    monkeypatch.setattr("gsmfit.base.cluster.partitions.room", lambda: share * 250_000)
    fit_both("count ~ s(x) + s(z)", DF, Poisson(), partitioned(DF, np.linspace(0, 1, 9)))


@pytest.mark.parametrize(
    ("formula", "family", "starts"),
    [
        ("y ~ x", HMM(2, Gaussian(), "who", "estimated"), 2),
        ("y ~ x", HSMM(2, Gaussian(), Poisson(), 12, "who"), 0),
    ],
    ids=["basin hopping", "semi-Markov"],
)
def test_state_models(formula, family, starts):
    table, cuts = series()
    found, expected = fit_both(formula, table, family, partitioned(table, cuts), {"starts": starts})
    assert found.summary().notes == expected.summary().notes


@pytest.mark.slow
def test_state_model_with_secant_pairs():
    table, cuts = series()
    model = gsmfit.gsm("y ~ s(x, k=5) + (1 | g)", family=HMM(2, Gaussian(), "who"))
    found, expected = (model.fit(own, starts=0) for own in (partitioned(table, cuts), table))
    assert found.curvature.n_pairs > 0
    assert_same(found, expected)


def test_long_series_start_from_a_glimpse():
    table, cuts = series((2000, 1, 1500, 1500, 900, 300))
    family, options = HMM(2, Gaussian(), "who"), {"starts": 0, "tol": 1e-6}
    fit_both("y ~ x", table, family, partitioned(table, cuts), options)

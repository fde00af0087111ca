"""Every kind of figure with names as long as real ones, and with levels of unequal reach."""

import io
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gsmfit as g
from benchmarks.catalogue import METHODS
from tests.plotting.drawn import collisions

X, Z = "median_household_income_usd", "distance_to_nearest_hospital_km"
F, G, Y = "primary_insurance_provider", "metropolitan_statistical_area", "emergency_visits_per_year"
T, DAY = "days_until_first_readmission", "date_of_first_admission"
PLANS = ["Medicare Advantage (HMO)", "Employer-sponsored private plan", "Uninsured or self-pay $0"]
SQUARES = {i: np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) + divmod(i, 5) for i in range(25)}


def make_rows(n=900):
    rng = np.random.default_rng(0)
    plan, area, u, z = np.arange(n) % 3, np.arange(n) % 100, *rng.random((2, n))
    u = (u + plan / 2) / 2
    eta = np.sin(6 * u) * (1 + plan) / 3 + z + rng.normal(0, 0.5, 100)[area] * (1 + u)
    columns = {
        X: 2e4 + 9e5 * u,
        Z: 30 * z,
        F: np.array(PLANS)[plan],
        G: [f"Minneapolis-St. Paul-Bloomington, district {i}" for i in area],
        "hospital": [f"St. Mary's Regional Medical Center {i}" for i in area % 30],
        "ward": [f"Cardiology and vascular surgery {i}" for i in area % 12],
        "block": [f"Intensive care unit, north wing, bed {i}" for i in np.arange(n) // 150],
        "county": area % 25,
        DAY: pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(n) // 12, "W"),
        Y: rng.normal(eta, 0.3),
        "regime": rng.normal(eta / 3 + 4 * (np.arange(n) // 15 % 2), 0.3),
        T: 400 * rng.weibull(1.5, n),
        "outcome": np.array(["censored", "readmitted within the network", "died"])[
            rng.integers(3, size=n)
        ],
    }
    return pd.DataFrame(columns)


ROWS = make_rows()
MODELS = {
    "smooths": (f"{Y} ~ {F} + s({X}, by={F}) + s({DAY}) + {Z}:{F}", None),
    "surfaces": (
        [f"{Y} ~ te({X}, {Z}, k=4)", f"sigma ~ te({X}, {Z}, ward, bs=c('ps', 'ps', 're'), k=4)"],
        None,
    ),
    "curves": (
        " + ".join([f"{Y} ~ 1", *(f"s({X}, {k}, bs='fs', k=4)" for k in (F, "hospital", G))]),
        None,
    ),
    "levels": (f"{Y} ~ {X}:ward + hospital + ({Z} | ward) + (1 | {G}) + ar1({DAY} | ward)", None),
    "map": (f"{Y} ~ s({X}) + s(county, bs='mrf', xt=list(polys=shapes))", None),
    "cox": (f"Surv({T}, outcome != 'censored') ~ {F} + {X}", g.Cox()),
    "hazard": (f"Surv({T}, outcome) ~ ward + log({T})", g.Hazard()),
    "states": (f"regime ~ {X}", g.HMM(2, g.Gaussian(), series="block")),
}
LEVELS = [f"s({X}):{F}{plan}" for plan in PLANS]
FIGURES = [
    *((name, "plot", (), {"parametric": True}) for name in list(MODELS)[:5]),
    ("smooths", "plot", (), {"scale": "response", "residuals": True}),
    ("smooths", "plot_predictions", (X,), {"by": F}),
    ("smooths", "plot_predictions", (F,), {"by": Z}),
    ("smooths", "plot_predictions", (X, Z), {"by": F}),
    ("levels", "plot_predictions", (X,), {"by": "ward"}),
    ("levels", "plot_predictions", ("hospital",), {"by": "ward"}),
    ("smooths", "plot_difference", LEVELS[:2], {}),
    ("smooths", "plot_quantiles", (X,), {"by": F}),
    ("smooths", "plot_diagnostics", (), {"views": g.reports.figures.VIEWS}),
    ("levels", "plot_random_effects", ("ward",), {}),
    ("cox", "plot_survival", (None,), {"by": F}),
    ("cox", "plot_proportional_hazards", (), {}),
    ("hazard", "plot_survival", (None,), {"by": "ward"}),
    ("hazard", "plot_incidence", (), {"by": F}),
    ("hazard", "plot_hazard_ratio", ("ward",), {}),
    ("states", "plot_states", (), {}),
    ("states", "plot_stationary", (X,), {}),
    ("states", "plot_by_state", (X,), {}),
]

pytestmark = pytest.mark.filterwarnings("ignore::gsmfit.GsmWarning")


@cache
def fitted(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", g.GsmWarning)
        model = g.gsm(
            MODELS[name][0], ROWS, MODELS[name][1], grow=False, objects={"shapes": SQUARES}
        )
        return model.fit(posterior="mode", starts=0, tol=0.1, max_iter=15)


def test_every_method_that_draws_is_tried():
    assert {own[1] for own in FIGURES} == {name for name in METHODS if name.startswith("plot")}


@pytest.mark.slow
@pytest.mark.parametrize(("model", "method", "names", "options"), FIGURES)
def test_no_text_overlaps_or_is_cut_off(model, method, names, options):
    assert collisions(getattr(fitted(model), method)(*names, **options)) == []


def test_the_test_sees_titles_that_run_together():
    figure = fitted("smooths").plot(LEVELS)
    figure.set_layout_engine("none")
    for ax, label in zip(figure.axes, LEVELS, strict=True):
        ax.set_title(label, loc="left")
    assert (LEVELS[0], LEVELS[1]) in collisions(figure)


def test_lines_by_level_stop_where_their_data_do():
    ranges = ROWS.groupby(F)[X].agg(["min", "max"])
    (res := fitted("smooths")).save(file := io.BytesIO())
    for own in (res, g.load(io.BytesIO(file.getvalue()))):
        panels = own.plot(f"s({X}):{F}").axes
        assert_allclose([ax.get_xlim() for ax in panels], [panels[0].get_xlim()] * 3)
        for lines in (
            [ax.lines[0] for ax in panels],
            own.plot_predictions(X, by=F, data=False).axes[0].lines,
            [ax.lines[0] for ax in own.plot_quantiles(X, by=F, data=False).axes],
            fitted("curves").plot(f"s({X},{F})").axes[0].lines,
        ):
            assert_allclose([line.get_xdata()[[0, -1]] for line in lines], ranges)
    given = res.plot_predictions(X, by=F, at={X: [3e4, 9e5]}, data=False).axes[0].lines
    assert_allclose([line.get_xdata() for line in given], [[3e4, 9e5]] * 3)


def test_what_is_left_out_is_stated():
    surface = fitted("surfaces").plot(f"sigma:te({X},{Z},ward)").axes[0]
    assert "the first 3 of 12 levels" in surface.get_title("right")
    assert "the first 7 of 12 series" in fitted("levels").plot().axes[-1].get_title("right")

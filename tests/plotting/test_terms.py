"""The pictures of terms show the numbers of their tables."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import dates
from numpy.testing import assert_allclose
from scipy import stats
from scipy.spatial.distance import cdist

from gsmfit import Poisson, gsm
from gsmfit.datasets.simulators import simulate_multilevel
from gsmfit.plotting import figure
from tests.plotting.drawn import band, line_with, svg, title


@pytest.fixture(scope="module")
def data():
    table = simulate_multilevel(800, "poisson", levels=12, seed=3)
    return table.assign(g=np.resize(["a", "b"], 800), h=np.resize(["u", "v", "w"], 800))


@pytest.fixture(scope="module")
def res(data):
    return gsm("y ~ h + s(x1) + s(x2) + (1 | id)", data, Poisson()).fit()


@pytest.fixture
def panels(monkeypatch):
    """The panels of the last figure, since contours do not keep the grid they were made from."""
    seen, draw = [], figure.draw

    def spy(own, *options):
        seen[:] = own
        return draw(own, *options)

    monkeypatch.setattr(figure, "draw", spy)
    return seen


@pytest.mark.parametrize("options", [{}, {"level": 0.8, "simultaneous": True}])
def test_curve(res, options):
    (ax,), table = res.plot("s(x2)", **options).axes, res.effect("s(x2)", **options)
    assert_allclose(ax.lines[0].get_xydata(), table[["x2", "fit"]])
    assert_allclose(band(ax), table[["lower", "upper"]])
    assert title(ax) == f"s(x2), edf {res.summary().smooth.loc['s(x2)', 'edf']:.1f}"
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x2", "effect on log(mu)")


def test_rug_marks_the_rows_of_its_own_level(data):
    data = data[(data["g"] == "a") | (data["x2"] > 0.6)]
    rug = line_with(gsm("y ~ s(x2, by=g)").fit(data).plot("s(x2):gb").axes[0], "|").get_xdata()
    gaps = np.abs(rug[:, None] - data.loc[data["g"] == "b", "x2"].to_numpy())
    assert max(gaps.min(axis=0).max(), gaps.min(axis=1).max()) <= 1 / 800


def test_partial_residuals(data, res):
    mu = res.predict()
    expected = res.predict(type="terms")["s(x1)"] + (data["y"] - mu) / mu
    assert_allclose(res.partial_residuals("s(x1)")["partial_residual"], expected, atol=1e-7)
    drawn = line_with(res.plot("s(x1)", residuals=True).axes[0], ".").get_xydata()
    assert_allclose(drawn, np.column_stack([data["x1"], expected]), atol=1e-7)


def test_partial_residuals_of_a_varying_coefficient(data):
    data = data.assign(z=2 * data["x3"] - 1)
    res = gsm("y ~ s(x2, by=z)").fit(data)
    found = res.partial_residuals("s(x2):z")["partial_residual"]
    assert_allclose(found, ((data["y"] - res.coef.iloc[0]) / data["z"])[found.index], atol=1e-7)
    assert data["z"].drop(found.index).abs().max() < 0.16 and found.abs().max() < 200


def test_a_slice_is_blank_where_its_slab_has_no_data(data, panels):
    data = data[(data["x2"] < 0.5) | (data["x0"] < 0.5)]
    gsm("y ~ te(x0, x1, x2, k=4)").fit(data).plot()
    low, _, high = (own.table.query("x0 > 0.65")["fit"].isna().mean() for own in panels)
    assert low < 0.05 and high == 1


def test_response_scale_is_the_prediction(data):
    res = gsm("y ~ g + s(x2, by=g)", data, Poisson()).fit()
    (ax,) = res.plot("s(x2):gb", scale="response", residuals=True).axes
    x, y = ax.lines[0].get_data()
    expected = res.predict(pd.DataFrame({"x2": x, "g": "b"}), interval="confidence")
    assert_allclose(y, expected["fit"])
    assert_allclose(band(ax), expected[["lower", "upper"]])
    assert_allclose(line_with(ax, ".").get_ydata(), data.loc[data["g"] == "b", "y"], atol=1e-5)


def test_shared_scale_is_by_predictor(data):
    res = gsm(["y ~ s(x1) + s(x2)", "sigma ~ s(x2)"]).fit(data)
    apart, shared = ([ax.get_ylim() for ax in res.plot(share_y=s).axes] for s in (False, True))
    assert shared[0] == shared[1] == (np.min(apart[:2]), np.max(apart[:2]))
    assert shared[2] == apart[2]


def test_surface_is_blank_far_from_the_data(data, panels):
    data = data[data["x1"] + data["x2"] < 1].assign(x2=lambda table: 50 * table["x2"])
    res, names = gsm("y ~ te(x1, x2)").fit(data), ["x1", "x2"]
    ax = res.plot(too_far=0.08).axes[0]
    table, spans = panels[0].table, np.ptp(data[names].to_numpy(), axis=0)
    distance = cdist(table[names] / spans, data[names] / spans).min(axis=1)
    assert table["fit"][distance > 0.088].isna().all() and (distance > 0.088).mean() > 0.3
    near = table[distance < 0.072]
    assert_allclose(near["fit"], res.effect("te(x1,x2)", near[names])["fit"])
    # Each contour line runs where the effect has its level, which also fixes the axes' order.
    contours = ax.collections[1]
    for level, path in zip(contours.levels, contours.get_paths(), strict=True):
        if len(path.vertices):
            assert_allclose(res.effect("te(x1,x2)", path.vertices)["fit"], level, atol=0.01)
    res.plot(too_far=0)
    assert panels[0].table["fit"].notna().all()


def test_slices_share_their_colours(data, panels):
    res = gsm("y ~ te(x0, x1, x2, k=4)").fit(data)
    axes = res.plot().axes[:3]
    held = [panel.table["x2"].iloc[0] for panel in panels]
    assert_allclose(held, [1 / 6, 1 / 2, 5 / 6], atol=0.06)
    for ax, panel, value in zip(axes, panels, held, strict=True):
        some = panel.table.dropna(subset="fit")[::97]
        assert title(ax).endswith(f"x2 = {value:.3g}")
        assert_allclose(some["fit"] + res.coef.iloc[0], res.predict(some))
        assert_allclose(ax.collections[0].levels, axes[0].collections[0].levels)


@pytest.mark.parametrize("scale", ["link", "response"])
def test_random_intercepts_against_normal_quantiles(res, scale):
    drawn = line_with(res.plot("s(id)", scale=scale).axes[0], "o")
    assert_allclose(drawn.get_ydata(), np.sort(res.coef.filter(like="s(id)")))
    assert_allclose(drawn.get_xdata(), stats.norm.ppf((np.arange(12) + 0.5) / 12))


def test_few_random_curves_are_all_drawn(data):
    res = gsm('y ~ s(x0, id, bs="fs", k=5)').fit(data)
    ranges = data.groupby("id", observed=True)["x0"].agg(["min", "max"])
    for line, (level, ends) in zip(
        sorted(res.plot().axes[0].lines, key=lambda own: own.get_xdata()[0]),
        ranges.sort_values("min").iterrows(),
        strict=True,
    ):
        x, y = line.get_data()
        assert_allclose(x[[0, -1]], ends)
        assert_allclose(y, res.effect("s(x0,id)", {"x0": x, "id": level})["fit"])


def test_a_handful_of_random_curves_are_named(data):
    res = gsm('y ~ s(x2, h, bs="fs", k=5)').fit(data)
    lines = {line.get_label().strip(): line.get_data() for line in res.plot().axes[0].lines}
    for level in "uvw":
        x, y = lines[level]
        assert_allclose(y, res.effect("s(x2,h)", {"x2": x, "h": level})["fit"])


def test_many_random_curves_are_summarized():
    res = gsm('y ~ s(x0, id, bs="fs", k=4)').fit(simulate_multilevel(3_000, levels=200))
    (ax,), curves = res.plot().axes, res.effect("s(x0,id)").groupby("x0")["fit"]
    assert len(ax.lines) == 20 and "20 of 200 levels" in ax.get_legend_handles_labels()[1]
    assert_allclose(band(ax, 0), curves.quantile([0.025, 0.975]).unstack())
    assert_allclose(band(ax, 1), curves.quantile([0.25, 0.75]).unstack())


def test_factor(res):
    assert len(res.plot().axes) == 3
    ax = res.plot(parametric=True).axes[0]
    assert [label.get_text() for label in ax.get_xticklabels()] == ["u", "v", "w"]
    assert_allclose(line_with(ax, "o").get_ydata(), [0, *res.coef[["hv", "hw"]]])
    ends = np.array(ax.collections[0].get_segments())[1:, :, 1]
    assert_allclose(ends, res.conf_int(df="residual").loc[["hv", "hw"]])


def test_interaction_has_a_line_for_each_level(data):
    res = gsm("y ~ g:x1").fit(data.assign(g=data["g"].map({"a": "_a", "b": "b"})))
    (ax,) = res.plot().axes
    assert [text.get_text().strip() for text in ax.get_legend().get_texts()] == ["_a", "b"]
    for line, slope in zip(ax.lines, res.coef.iloc[1:], strict=False):
        assert_allclose(line.get_ydata(), slope * line.get_xdata())


def test_dates_on_the_axis(data):
    when = pd.Timestamp("2015-01-01", tz="UTC") + pd.to_timedelta(data["x2"] * 1500, "D")
    picture = gsm("y ~ s(when)").fit(data.assign(when=when)).plot(residuals=True)
    ends = picture.axes[0].lines[0].get_xydata()[[0, -1], 0]
    assert_allclose(ends, dates.date2num([when.min(), when.max()]), rtol=0, atol=1e-6)
    assert ">2017</text>" in svg(picture)


def test_names_are_not_mathematics(data):
    name = r"$\nosuch$ <script>"
    odd = data.assign(**{name: data["x2"]}, g=data["g"].map({"a": "$a^$", "b": "$"}))
    res = gsm(f"y ~ g + g:x0 + s(`{name}`, by=g) + te(x1, `{name}`, k=4)").fit(odd)
    text = svg(res.plot(parametric=True))
    assert r">$\nosuch$ &lt;script&gt;</text>" in text and ">$a^$</text>" in text


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"terms": "s(x9)"}, ValueError, "Did you mean"),
        ({"terms": "(Intercept)"}, ValueError, "no term to draw"),
        ({"scale": "respons"}, ValueError, "Did you mean 'response'"),
        ({"too_far": -1}, ValueError, "too_far"),
        ({"ncols": 0}, ValueError, "ncols"),
        ({"ax": "left"}, TypeError, "Axes"),
    ],
)
def test_bad_requests(res, options, error, words):
    with pytest.raises(error, match=words):
        res.plot(**options)

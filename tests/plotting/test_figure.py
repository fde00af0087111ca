"""Whole figures: given axes, showing, diagnostics and survival curves."""

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from gsmfit import Cox, MultivariateNormal, gsm
from gsmfit.datasets.simulators import simulate_additive
from gsmfit.plotting import display
from tests.plotting.drawn import line_with


@pytest.fixture(scope="module")
def res():
    return gsm("y ~ s(x1) + s(x2)").fit(simulate_additive(200))


def test_given_axes_are_used_and_nothing_else_changes(res):
    figure = Figure()
    axes = figure.subfigures(2)[0].subplots(1, 3)
    pyplot.get_backend()
    before = pyplot.get_fignums(), dict(matplotlib.rcParams)
    assert res.plot(ax=axes) is figure
    assert [ax.get_xlabel() for ax in axes] == ["x1", "x2", ""]
    assert (pyplot.get_fignums(), dict(matplotlib.rcParams)) == before
    with pytest.raises(ValueError, match="2 panels to draw and 1 axes"):
        res.plot(ax=axes[2])


def test_a_script_can_save_and_show(res, tmp_path, monkeypatch):
    figure, shown = res.plot(ncols=1), []
    assert figure.axes[0].get_gridspec().get_geometry() == (2, 1)
    figure.savefig(tmp_path / "terms.pdf")
    assert (tmp_path / "terms.pdf").read_bytes().startswith(b"%PDF")
    monkeypatch.setattr(pyplot, "show", lambda: shown.extend(pyplot.get_fignums()))
    figure.show()
    assert figure.number in shown


def test_a_figure_that_a_notebook_has_shown_is_no_longer_pending(res, monkeypatch):
    monkeypatch.setattr(display, "get_backend", lambda: "module://matplotlib_inline.backend_inline")
    figure = res.plot()
    number = figure.number
    assert pyplot.fignum_exists(number)
    assert figure._repr_mimebundle_(include=None, exclude=None) is None
    assert not pyplot.fignum_exists(number)


def test_diagnostics(res):
    quantiles, scatter, histogram, lags = res.plot_diagnostics().axes
    values = res.residuals("quantile").to_numpy()
    assert_allclose(line_with(quantiles, "o").get_ydata(), np.sort(values))
    assert_allclose(*line_with(quantiles, "None").get_data())
    assert_allclose(line_with(scatter, ".").get_data(), [res.predict(), values])
    assert sum(bar.get_height() for bar in histogram.patches) == 200
    centred = values - values.mean()
    expected = np.correlate(centred, centred, "full")[200:230] / (centred @ centred)
    assert_allclose(np.array(lags.collections[0].get_segments())[:, 1, 1], expected)


def test_other_residuals_get_the_line_through_their_quartiles(res):
    x, y = line_with(res.plot_diagnostics("response").axes[0], "None").get_data()
    quartiles = res.residuals("response").quantile([0.25, 0.75])
    assert_allclose(np.interp([-0.67449, 0.67449], x, y), quartiles, atol=1e-4)


def test_each_response_has_its_diagnostics():
    res = gsm(["y ~ x1", "x3 ~ x0"], simulate_additive(100), MultivariateNormal()).fit()
    axes = res.plot_diagnostics("response").axes
    assert len(axes) == 8 and axes[5].get_ylabel() == "response residual of x3"
    expected = [res.predict()["x3"], res.residuals("response")["x3"]]
    assert_allclose(line_with(axes[5], ".").get_data(), expected)


def test_survival_curves():
    data = simulate_additive(200, "cox")
    res, new = gsm("Surv(time, status) ~ s(x2)", data, Cox()).fit(), data.iloc[[7, 3]]
    (ax,), table = res.plot_survival(new).axes, res.survival(new)
    assert [line.get_label() for line in ax.lines] == ["row 7", "row 3"]
    for line, label in zip(ax.lines, new.index, strict=True):
        assert line.get_drawstyle() == "steps-post"
        assert_allclose(line.get_xydata(), table.loc[label, ["time", "fit"]])

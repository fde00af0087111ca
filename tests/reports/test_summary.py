"""What the summary says, as tables, as text and as HTML."""

from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from gsmfit import QEFS, Binomial, ConvergenceWarning, GsmWarning, Poisson, gsm
from gsmfit.datasets.simulators import simulate_additive
from gsmfit.reports.layout import Report


@pytest.fixture(scope="module")
def data():
    table = simulate_additive(300, seed=2)
    return table.assign(g=np.resize(["a", "b", "c"], 300), count=np.round(table["y"].abs()))


@pytest.fixture(scope="module")
def res(data):
    return gsm("y ~ g + s(x0) + s(x2)").fit(data)


class Page(HTMLParser):
    """The tags of some HTML, and the text of each table row's cells."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.rows = set(), []
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        if tag in ("tr", "p"):
            self.rows.append([])
        if tag in ("td", "th", "p"):
            self.rows[-1].append("")

    def handle_data(self, data):
        self.rows[-1][-1] += data


def flat(summary):
    return " ".join(str(summary).split())


def test_linear_model_is_least_squares(data):
    summary = gsm("y ~ x1").fit(data).summary()
    line, row = stats.linregress(data["x1"], data["y"]), summary.parametric.loc["x1"]
    assert_allclose(row, [line.slope, line.stderr, line.slope / line.stderr, line.pvalue], 1e-4)
    assert summary.smooth.empty and "Smooth" not in str(summary)


def test_whole_factor_is_analysis_of_variance(data):
    expected = stats.f_oneway(*(own["y"] for _, own in data.groupby("g")))
    assert_allclose(gsm("y ~ g").fit(data).summary().terms.loc["g"], [2, *expected], 1e-5)


def test_text_and_html_show_the_tables(res):
    summary = res.summary()
    lines = [line.split() for line in str(summary).splitlines()]
    for rows in (lines, Page(summary._repr_html_()).rows):
        shown = {row[0]: row[1:] for row in rows if row}
        for table in (summary.parametric, summary.smooth, summary.constants):
            for label, values in table.iterrows():
                numbers = [float(cell.lstrip("<")) for cell in shown[label]]
                assert_allclose(numbers, values, rtol=1e-3, atol=0.0051)
    scores = f"log-likelihood {res.loglik:.2f}, REML {res.reml:.2f}, edf {res.edf:.2f}"
    assert f"{scores}, cAIC {res.caic():.2f}" in flat(summary)


def test_columns_line_up(res):
    for block in str(res.summary()).split("\n\n")[1:]:
        assert len({len(line) for line in block.splitlines()[1:]}) == 1


def test_wide_characters_line_up():
    table = pd.DataFrame({"se": [1.0, 2.0]}, ["東京", "Oslo"])
    assert Report([("A", "b")], [("T", table)], []).text().endswith("東京  1.000\nOslo  2.000")


def test_long_table_says_what_it_leaves_out():
    table = pd.DataFrame({"se": np.ones(75)})
    assert Report([("A", "b")], [("T", table)], []).text().endswith("... 15 more")


def test_names_stay_plain_text_in_html(data):
    name = "<script>$x$"
    odd = data.assign(**{name: data["x2"]}, g=data["g"].map({"a": "&lt;", "b": "<b>", "c": "c"}))
    html = gsm(f"y ~ s(`{name}`, by=g)").fit(odd).summary().to_html()
    page = Page(html)
    assert page.tags == {"div", "table", "tr", "th", "td", "span", "p"}
    assert {f"s({name}):g<b>", f"s({name}):g&lt;"} <= {row[0] for row in page.rows}
    assert "$" not in html


def test_dropped_rows_are_counted(data):
    gappy = data.assign(x0=data["x0"].mask(data.index < 4), w=1.0 * (data.index < 297))
    text = flat(gsm("y ~ x0", weights="w").fit(gappy).summary())
    assert "293 (4 dropped for missing values, 3 dropped for zero weight)" in text


@pytest.mark.parametrize(
    ("labels", "success"), [(["no", "yes"], "'yes'"), ([False, True], "'TRUE'"), ([0, 1], "1")]
)
def test_success_is_named(data, labels, success):
    binary = data.assign(y=np.where(data["y"] > 8, labels[1], labels[0]))
    assert f"Success is {success}," in flat(gsm("y ~ x1", binary, Binomial()).fit().summary())


@pytest.mark.parametrize(("main", "count"), [("", 1), ("+ g", 0), ("+ (1 | g)", 0)])
def test_unmodelled_level_means_are_noted_once(data, main, count):
    notes = gsm(f"y ~ s(x0, by=g) + s(x2, by=g) {main}").fit(data).summary().notes
    assert sum("level means of g" in note for note in notes) == count


def test_advice_for_numbered_levels_makes_a_factor(data):
    with pytest.warns(GsmWarning, match="whole numbers"):
        res = gsm("y ~ s(x2, by=id)").fit(data.assign(id=data.index % 3))
    assert "Add factor(id)" in flat(res.summary())


@pytest.mark.parametrize(("levels", "noted"), [(2, False), (3, True)])
def test_a_slope_in_the_numbers_of_the_levels_is_not_their_means(data, levels, noted):
    res = gsm("y ~ id + s(x2, by=factor(id))").fit(data.assign(id=1 + data.index % levels))
    assert ("Add factor(id)" in flat(res.summary())) == noted


def test_method_and_tests_are_named(data, res):
    assert "EFS, which is qEFS with all 21 columns exact; converged" in flat(res.summary())
    assert "(t tests)" in flat(res.summary())
    method = QEFS(exact=4, memory=6, initial="identity")
    text = flat(gsm("count ~ s(x2)", data, Poisson()).fit(method=method).summary())
    assert "qEFS with 4 of 10 columns exact and 6 secant pairs" in text
    assert "identity start" in text and "(z tests)" in text


def test_failure_to_converge_stands_out(data):
    with pytest.warns(ConvergenceWarning):
        res = gsm("count ~ s(x2)", data, Poisson()).fit(max_iter=1, tol=1e-12)
    assert "DID NOT CONVERGE" in flat(res.summary()) and "NOT CONVERGED" in repr(res)

"""A summary as Markdown and LaTeX, and the importance of terms."""

import html
import io
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from markdown_it import MarkdownIt
from numpy.testing import assert_allclose

import gsmfit as g

NAMES = ["a_b_c", "p|q", "$x$", "5%", "back\\slash\\", "<b>bold</b>", "[1]*", "&amp;#{~^}", "µ--λ"]
rng = np.random.default_rng(0)
ROWS = pd.DataFrame(
    {"f": np.resize(["#", *NAMES], 300), "x": rng.random(300), "z": rng.random(300)}
)
ROWS["*cost_$*"] = ROWS.x + rng.random(300) + 2000
ROWS["y"] = rng.normal(np.sin(6 * ROWS.x) + ROWS.z, 0.3)


@pytest.fixture(scope="module")
def summary():
    return g.gsm("y ~ f + `*cost_$*` + s(x)", ROWS).fit().summary()


def test_markdown_renders_as_the_printed_tables(summary):
    page = MarkdownIt("commonmark").enable(["table", "strikethrough"]).render(summary.to_markdown())
    rows = [
        [html.unescape(cell) for cell in re.findall(r"<td[^>]*>(.*?)</td>", row)]
        for row in page.split("<tr>")
    ]
    printed = [line.split() for line in str(summary).splitlines()]
    assert all(row in printed for row in rows if row)
    assert {*summary.parametric.index, "f", "s(x)", "sigma"} == {row[0] for row in rows if row}
    assert "y ~ f + `*cost_$*` + s(x)" in page
    assert not re.search("<(b|em|code|a|s)[ >]", page)
    assert not re.search(r"(?<!\\)\$", summary.to_markdown())


def test_latex_has_no_sign_unescaped(summary):
    rows = [line for line in summary.to_latex().splitlines() if line.startswith("f")]
    assert len(rows) == len(NAMES) + 1 and all(row.count(" & ") in (3, 4) for row in rows)
    assert not re.search(r"(?<!\\)[_$%#]|[|<>~^]", summary.to_latex())


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_latex_compiles(summary, tmp_path):
    document = rf"\documentclass{{article}}\begin{{document}}{summary.to_latex()}\end{{document}}"
    (tmp_path / "summary.tex").write_text(document, "utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "summary.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True)
    assert done.returncode == 0 and b"Missing character" not in done.stdout, done.stdout[-800:]


def test_importance_is_the_spread_of_each_term():
    res = g.gsm(["y ~ f + z + `*cost_$*` + s(x)", "sigma ~ z"], ROWS).fit()
    terms = [res.predict(type="terms", parameter=name) for name in ("mu", "sigma")]
    wanted = pd.concat(terms, axis=1).std().sort_values(ascending=False)
    res.save(file := io.BytesIO())
    for found in (res.importance(), g.load(io.BytesIO(file.getvalue())).importance()):
        assert list(found.index) == list(wanted.index)
        assert_allclose(found, wanted)
    assert found["z"] == pytest.approx(abs(res.coef["z"]) * ROWS.z.std())

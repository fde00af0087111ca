"""The examples run, the large one at a small size."""

import os
import re
import runpy
import sys
from pathlib import Path

import pytest
from matplotlib import pyplot

ROOT = Path(__file__).parents[1]
NEEDS_DATA = pytest.mark.skipif(
    not os.environ.get("GSMFIT_DATA"), reason="needs the data in GSMFIT_DATA"
)


@pytest.fixture
def run(tmp_path, monkeypatch):
    def run_example(name, *arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")

    return run_example


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("weather", ()),
        ("multilevel", ("multilevel.png", "70")),
        pytest.param("mackerel", (), marks=NEEDS_DATA),
        pytest.param("energy", (), marks=NEEDS_DATA),
    ],
)
@pytest.mark.slow
def test_example_prints_a_summary_and_writes_a_picture(run, capsys, name, arguments):
    run(name, *arguments)
    assert "; converged in" in " ".join(capsys.readouterr().out.split())
    assert pyplot.imread(f"{name}.png").std() > 0.05


@pytest.mark.slow
def test_gallery_writes_the_pictures_that_the_manual_holds(run):
    run("gallery", ".", "--page-only")
    pages = "".join(page.read_text("utf-8") for page in ROOT.glob("docs/*.md"))
    shown = set(re.findall(r"figures/(\w+\.png)", pages))
    assert shown <= {path.name for path in (ROOT / "docs/figures").iterdir()}
    gallery = set(re.findall(r"figures/(\w+\.png)", (ROOT / "docs/gallery.md").read_text("utf-8")))
    papers = {"energy.png", "mackerel.png", "multilevel.png"}
    assert gallery - {path.name for path in Path().iterdir()} == papers

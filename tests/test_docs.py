"""Every Python block of the manual runs, and so does every example in a docstring.

The blocks of a page run in order, in one namespace and an empty folder. Code that is not meant
to run is fenced as `py` or `text`.
"""

import doctest
import importlib
import re
import sys
import textwrap
import types
from pathlib import Path

import pytest
from matplotlib import pyplot

import gsmfit

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXTRAS = {
    "arviz",
    "dask",
    "distributed",
    "jax",
    "mici",
    "polars",
    "pyarrow",
    "shapely",
    "sklearn",
    "sksparse",
}
FENCE = re.compile(r"^( *)```python\n(.*?)^\1```", re.MULTILINE | re.DOTALL)


def blocks(page):
    """Yield each block, padded so that a traceback gives the line in the page."""
    text = page.read_text(encoding="utf-8")
    for match in FENCE.finditer(text):
        yield "\n" * text.count("\n", 0, match.start(2)) + textwrap.dedent(match[2])


def skip_if_optional(error):
    """Skip if an extra or an exported data set is what the code lacked."""
    if isinstance(error, FileNotFoundError) and "GSMFIT_DATA" in str(error):
        pytest.skip("needs the data sets in GSMFIT_DATA")
    while error is not None:
        if isinstance(error, ModuleNotFoundError) and str(error.name).split(".")[0] in EXTRAS:
            pytest.skip(f"needs {error.name}")
        error = error.__cause__ or error.__context__


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(pyplot, "show", lambda: None)


@pytest.mark.parametrize("page", [p for p in PAGES if any(blocks(p))], ids=lambda page: page.name)
def test_page_runs(page, monkeypatch):
    # A real module, since dataclasses and pickle look a class up by its module's name.
    module = types.ModuleType("manual_page")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    try:
        for block in blocks(page):
            exec(compile(block, str(page), "exec"), vars(module))
    except (ImportError, FileNotFoundError) as error:
        skip_if_optional(error)
        raise


def modules_with_examples():
    for path in sorted((ROOT / "gsmfit").rglob("*.py")):
        if ">>> " in path.read_text(encoding="utf-8"):
            yield ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


@pytest.mark.parametrize("name", list(modules_with_examples()))
def test_docstring_examples(name):
    try:
        module = importlib.import_module(name)
    except ImportError as error:
        skip_if_optional(error)
        raise
    outcome = doctest.testmod(module, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert outcome.attempted and not outcome.failed


def test_reference_lists_every_public_name():
    listed = re.findall(r"::: gsmfit\.(\S+)", (ROOT / "docs/reference.md").read_text("utf-8"))
    loaders = {f"datasets.{name}" for name in gsmfit.datasets.__all__}
    assert (set(gsmfit.__all__) - {"datasets"}) | loaders <= set(listed)

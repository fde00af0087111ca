"""Every Python block of the manual runs, and so does every example in a docstring.

The blocks of a page run in order, in one namespace and an empty folder. A `text` block just
below one is what it prints. Code that is not meant
to run is fenced as `py` or `text`.
"""

import doctest
import importlib
import inspect
import re
import sys
import textwrap
import types
from decimal import Decimal
from pathlib import Path

import pytest
from matplotlib import pyplot

import gsmfit
from gsmfit.families.base import BaseFamily
from gsmfit.fitting.record import CurvatureReport
from gsmfit.reports.checks import Check
from gsmfit.reports.summary import Summary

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
FENCE = re.compile(
    r"^( *)```python\n(.*?)^\1```(?:\s*```text\n(.*?)```)?", re.MULTILINE | re.DOTALL
)
NUMBER = re.compile(r"-?\d+\.\d+(?:e[-+]\d+)?")


def blocks_with_output(page):
    """Yield each block, padded so that a traceback gives the line in the page."""
    text = page.read_text(encoding="utf-8")
    for match in FENCE.finditer(text):
        yield "\n" * text.count("\n", 0, match.start(2)) + textwrap.dedent(match[2]), match[3]


def blocks(page):
    return (block for block, _ in blocks_with_output(page))


def assert_prints_as_shown(printed, shown):
    """The words must agree, and the numbers to 1% or to their last digit, on any processor."""
    printed, shown = (re.sub(r"in \d+ steps", "", text) for text in (printed, shown))
    assert NUMBER.sub("#", printed).split() == NUMBER.sub("#", shown).split()
    for found, wanted in zip(NUMBER.findall(printed), NUMBER.findall(shown), strict=True):
        last_digit = 10.0 ** Decimal(wanted).as_tuple().exponent
        assert float(found) == pytest.approx(float(wanted), rel=0.01, abs=1.01 * last_digit)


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
def test_page_runs_and_prints_what_it_shows(page, monkeypatch, capsys):
    # A real module, since dataclasses and pickle look a class up by its module's name.
    module = types.ModuleType("manual_page")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    try:
        for block, shown in blocks_with_output(page):
            exec(compile(block, str(page), "exec"), vars(module))
            printed = capsys.readouterr().out
            if shown is not None:
                assert_prints_as_shown(printed, shown)
    except (ImportError, FileNotFoundError) as error:
        skip_if_optional(error)
        raise


def modules_with_examples():
    for path in sorted((ROOT / "gsmfit").rglob("*.py")):
        if ">>> " in path.read_text(encoding="utf-8"):
            name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
            yield name.removesuffix(".base.errors")  # whose classes bear the package's own name


@pytest.mark.parametrize("name", list(modules_with_examples()))
@pytest.mark.filterwarnings("ignore::FutureWarning:arviz")
def test_docstring_examples(name):
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    try:
        module = importlib.import_module(name)
        assert doctest.testmod(module, optionflags=flags, raise_on_error=True).attempted
    except doctest.DocTestFailure as failure:
        pytest.fail(f"{failure.test.name}: {failure.example.source} gave {failure.got}")
    except (ImportError, doctest.UnexpectedException) as error:
        cause = error if isinstance(error, ImportError) else error.exc_info[1]
        skip_if_optional(cause)
        raise cause from None


def test_reference_lists_every_public_name():
    listed = re.findall(r"::: gsmfit\.(\S+)", (ROOT / "docs/reference.md").read_text("utf-8"))
    loaders = {f"datasets.{name}" for name in gsmfit.datasets.__all__}
    assert (set(gsmfit.__all__) - {"datasets"}) | loaders <= set(listed)


def public_callables():
    """Yield each name with what it documents. Built-in families' methods are not public."""
    modules = gsmfit, gsmfit.datasets, pytest.importorskip("gsmfit.sklearn")
    found = {name: getattr(module, name) for module in modules for name in module.__all__}
    found |= {kind.__name__: kind for kind in (Summary, Check, CurvatureReport)}
    for name, value in found.items():
        if not callable(value):
            continue
        yield name, value
        is_built_in = inspect.isclass(value) and issubclass(value, BaseFamily)
        if inspect.isclass(value) and (not is_built_in or name.endswith("Family")):
            for key, method in inspect.getmembers(value, inspect.isfunction):
                if not key.startswith("_") and method.__module__.startswith("gsmfit"):
                    yield f"{name}.{key}", method


def test_every_public_name_has_its_parameters_its_result_and_an_example():
    only_returned, lacking = {"Model", "Results", "Summary", "Check", "CurvatureReport"}, []
    for name, value in public_callables():
        parts = re.split(r"\n\n(\w+)\n-+\n", inspect.cleandoc(value.__doc__))
        sections, wanted = dict(zip(parts[1::2], parts[2::2], strict=True)), {"Examples"}
        if not (inspect.isclass(value) or name == "Results.save"):
            wanted.add("Returns")
        lacking += [(name, section) for section in wanted - set(sections)]
        if name in {*only_returned, "GSMClassifier"} or name.endswith(("Error", "Warning")):
            continue
        heads = re.findall(r"^(\S[^:\n]*).*\n {4}\S", sections.get("Parameters", ""), re.MULTILINE)
        described = {"self", "fixed", *re.findall(r"\w+", " ".join(heads))}
        lacking += [(name, own) for own in set(inspect.signature(value).parameters) - described]
    assert not lacking

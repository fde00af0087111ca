"""The public names and signatures, which every later release must keep.

`public_api.txt` lists them. After adding to the interface, rewrite it with
`python -m tests.promises.test_public_api`. A line that has been released must never change or go.
"""

import dataclasses
import importlib
import inspect
import re
from pathlib import Path

import pytest

import gsmfit
from tests.promises.models import RELEASES

ROOT = Path(__file__).parents[2]
PINNED = ROOT / "tests" / "public_api.txt"
MODULES = "gsmfit", "gsmfit.datasets", "gsmfit.sklearn"
BASES = gsmfit.Family, gsmfit.GroupFamily, gsmfit.JointFamily


def signature(function):
    """Return the arguments with their kinds and defaults, without the annotations."""
    arguments = inspect.signature(function).parameters.values()
    bare = [own.replace(annotation=own.empty) for own in arguments if own.name != "self"]
    return str(inspect.Signature(bare))


def members(kind):
    """Yield the public members that this package gives a class."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("gsmfit")]
    names = {name for base in ours for name in vars(base)}
    fields = (
        {own.name for own in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else ()
    )
    for name in sorted(names.union(fields)):
        # scikit-learn adds the methods that route metadata.
        if name.startswith("_") or re.fullmatch(r"set_\w+_request", name):
            continue
        value = getattr(kind, name, None)
        if name in fields or isinstance(value, property):
            yield name
        else:
            yield name + (signature(value) if callable(value) else f" = {value!r}")


def describe(name, value):
    if inspect.ismodule(value):
        yield name
    elif not inspect.isclass(value):
        yield name + signature(value)
    elif issubclass(value, Exception):
        yield f"{name} < {', '.join(base.__name__ for base in value.__bases__)}"
    elif issubclass(value, BASES) and value not in BASES:
        # The methods of a built-in family are there for the fit, and may change.
        (base,) = (own for own in BASES if issubclass(value, own))
        yield f"{name}{signature(value)} < {base.__name__}"
        yield from [f"{name}.parameters = {value.parameters}"] * bool(value.parameters)
    else:
        yield name if value in (gsmfit.Model, gsmfit.Results) else name + signature(value)
        yield from (f"{name}.{member}" for member in members(value))


def surface(module):
    found = importlib.import_module(module)
    names = sorted(found.__all__)
    return [line for name in names for line in describe(f"{module}:{name}", getattr(found, name))]


def returned():
    """Describe the objects and tables that only come back from a fit."""
    rows = gsmfit.datasets.simulate_multilevel(200, levels=5)
    res = gsmfit.gsm("y ~ x1 + s(x0) + (1 | id)", rows).fit()
    summary, check = res.summary(), res.check()
    objects = {"summary()": summary, "check()": check, "curvature": res.curvature}
    tables = {
        "summary().parametric": summary.parametric,
        "summary().terms": summary.terms,
        "summary().smooth": summary.smooth,
        "summary().constants": summary.constants,
        "check().basis": check.basis,
        "compare()": gsmfit.compare(res, res),
        'compare(by="aic")': gsmfit.compare(res, res, by="aic"),
        "anova(res)": gsmfit.anova(res),
        "means()": res.means(),
        "pairs()": res.pairs("x1", x1=[0, 1]),
        "contrast()": res.contrast("x1"),
        "concurvity()": res.concurvity(),
        "conf_int()": res.conf_int(),
        "effect()": res.effect("s(x0)"),
        "history": res.history,
        "partial_residuals()": res.partial_residuals("s(x0)"),
        "predict(interval=...)": res.predict(interval="confidence"),
        "variance_components()": res.variance_components(),
    }
    lines = [f"returned:{name}.{own}" for name in objects for own in members(type(objects[name]))]
    return lines + [f"returned:{name} has {', '.join(own)}" for name, own in tables.items()]


def pinned(section):
    return [
        line for line in PINNED.read_text("utf-8").splitlines() if line.startswith(f"{section}:")
    ]


@pytest.mark.parametrize("module", MODULES)
def test_names_and_signatures_are_as_pinned(module):
    if module == "gsmfit.sklearn":
        pytest.importorskip("sklearn", minversion="1.6")
    assert surface(module) == pinned(module)


@pytest.mark.parametrize("release", RELEASES)
def test_all_that_was_released_is_still_there(release):
    """A signature may gain keywords, and nothing else may change."""
    now = {line.partition("(")[0]: line for line in PINNED.read_text("utf-8").splitlines()}
    whole = set(PINNED.read_text("utf-8").splitlines())
    for line in (
        (Path(__file__).parent / release / "public_api.txt").read_text("utf-8").splitlines()
    ):
        if " has " in line:  # a table, which may gain columns at its end
            assert any(f"{table}, ".startswith(f"{line}, ") for table in whole), line
        elif line not in whole:
            both = line, now[line.partition("(")[0]]
            # None stands for the choice of the fit, which by default is the released False.
            both = [re.sub("(unconditional|smoothing)=None", r"\1=False", text) for text in both]
            old, new = (re.findall(r"[^,() ]+", own.partition("(")[2]) for own in both)
            added = [own for own in new if own not in old]
            assert [own for own in new if own in old] == old, line
            assert all("=" in own or own == "*" for own in added), line
            assert not any(
                "=" in own
                and "*" not in "".join(new[: new.index(own)])
                and new.index(own) < len(old)
                for own in added
            ), line


def test_returned_objects_and_tables_are_as_pinned():
    assert returned() == pinned("returned")


@pytest.mark.parametrize("module", [gsmfit, gsmfit.datasets])
def test_completion_offers_only_the_public_names(module):
    assert {name for name in dir(module) if not name.startswith("_")} == set(module.__all__)


def test_the_manual_and_examples_import_only_the_public_modules():
    paths = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("examples/*.py")]
    text = "\n".join(path.read_text("utf-8") for path in paths)
    assert set(re.findall(r"^ *(?:from|import) (gsmfit[\w.]*)", text, re.MULTILINE)) == set(MODULES)


if __name__ == "__main__":
    everything = [line for module in MODULES for line in surface(module)] + returned()
    PINNED.write_text("\n".join(everything) + "\n", "utf-8")

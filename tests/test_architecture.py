"""What import-linter cannot see of the rooms, and what adding to a catalogue takes."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import gsmfit

PACKAGE = Path(gsmfit.__file__).parent
FRONT_DOORS = {"__init__.py", "arguments.py", "model.py", "results", "sklearn.py", "datasets"}

FAMILY = """
import numpy as np

from gsmfit.families.univariate import MeanFamily


class Logistic(MeanFamily, saved_as="Logistic"):
    parameters = {"mu": "identity", "scale": "log"}

    def logpdf(self, y, mu, scale):
        z = (y - mu) / scale
        return -np.log(scale) - z - 2 * np.logaddexp(0, -z)
"""
BASIS = """
from dataclasses import dataclass

import numpy as np

from gsmfit.design.rows import Rows
from gsmfit.terms.bases.base import Basis, BasisSpec


@dataclass(frozen=True, eq=False)
class Cosines(Basis, bs=("cos",), saved_as="cosines"):
    ends: tuple
    count: int

    saved = "ends", "k"

    @classmethod
    def build(cls, request):
        return cls(request.limits(), request.size(10, 3))

    def rows(self, x):
        return Rows.dense(np.cos(np.interp(x, self.ends, (0, np.pi)) * np.arange(self.count)))

    def spec(self):
        eye = np.eye(self.count)
        return BasisSpec(eye, eye * np.arange(self.count) ** 4, eye[:, :1])
"""
PROGRAM = """
import numpy as np
from gsmfit import *

rng = np.random.default_rng(0)
x = np.linspace(0, 1, 400)
rows = {"x": x, "y": rng.logistic(np.cos(2 * np.pi * x), 0.1)}
res = gsm("y ~ s(x, bs='cos')", rows, Logistic(scale=0.1)).fit()
assert np.abs(res.predict() - np.cos(2 * np.pi * x)).max() < 0.15
res.save("model")
back = load("model")
assert repr(back.family) == "Logistic(scale=0.1)" and back.predict(rows).equals(res.predict(rows))
"""


def other_rooms():
    for path in PACKAGE.rglob("*.py"):
        if path.relative_to(PACKAGE).parts[0] not in {*FRONT_DOORS, "families"}:
            yield path, path.read_text("utf-8")


@pytest.mark.parametrize(
    "pattern",
    [
        r"\bCox\b|\bHS?MM\b|[Ss]tate[ _]?[Mm]odel|hidden state",
        r"family\._[a-z]",
        r"isinstance\([\w.]*family, (?!type|BaseFamily)",
    ],
    ids=["names a kind", "reads a private member", "asks for the kind"],
)
def test_no_other_room_knows_the_kinds_of_family(pattern):
    assert [path.name for path, text in other_rooms() if re.search(pattern, text)] == []


@pytest.mark.slow
def test_a_family_and_a_basis_each_take_one_file_and_one_line(tmp_path):
    copy = tmp_path / "gsmfit"
    shutil.copytree(PACKAGE, copy)
    for file, text, catalogue, line in (
        ("families/logistic", FAMILY, "", "from gsmfit.families.logistic import Logistic"),
        ("terms/bases/cosines", BASIS, "terms/bases", "from gsmfit.terms.bases import cosines"),
    ):
        (copy / f"{file}.py").write_text(text)
        index = copy / catalogue / "__init__.py"
        index.write_text(
            index.read_text("utf-8").replace("\nfrom ", f"\n{line}\nfrom ", 1), "utf-8"
        )
    subprocess.run([sys.executable, "-c", PROGRAM], cwd=tmp_path, check=True)

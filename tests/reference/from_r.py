"""R's own data sets, which stay in R. A test that needs one is skipped where R lacks it."""

import io
import json
import shutil
import subprocess
from functools import cache
from pathlib import Path

import pandas as pd
import pytest

RESULTS = Path(__file__).parent / "results"
# Text is marked, so that a factor whose labels are numbers stays one, in its own order.
EXPORT = """
d <- as.data.frame(d)
for (name in names(d)) if (is.factor(d[[name]])) {
  d[[name]] <- droplevels(d[[name]])
  cat("#", name, is.ordered(d[[name]]), levels(d[[name]]), sep = "\\t"); cat("\\n")
}
write.csv(d, row.names = FALSE)
"""


def run(code):
    return subprocess.run(["Rscript", "-"], input=code, text=True, capture_output=True, check=False)


@cache
def table(expression):
    """Return the data frame that an R expression gives."""
    done = run(f"d <- {expression}\n{EXPORT}") if shutil.which("Rscript") else None
    if done is None or "no package called" in done.stderr:
        pytest.skip(f"needs R with {expression}")
    assert not done.returncode, done.stderr
    lines = done.stdout.splitlines()
    factors = [line.split("\t")[1:] for line in lines if line.startswith("#\t")]
    types = {name: pd.CategoricalDtype(levels, kind == "TRUE") for name, kind, *levels in factors}
    rows = pd.read_csv(
        io.StringIO("\n".join(lines[len(factors) :])), dtype=dict.fromkeys(types, str)
    )
    return rows.astype(types)


def record(name, programs):
    """Run R programs that each end in a named list of numbers, and keep those in a file."""
    show = "for (key in names(x)) cat('#', i, key, signif(as.numeric(x[[key]]), 7), '\\n')"
    done = run(
        "\n".join(
            f"x <- local({{ {code} }}); i <- {i}; {show}"
            for i, code in enumerate(programs.values())
        )
    )
    assert not done.returncode, done.stderr
    found = [{} for _ in programs]
    for _, i, label, *numbers in (
        own.split() for own in done.stdout.splitlines() if own[:2] == "# "
    ):
        found[int(i)][label] = list(map(float, numbers))
    lines = (
        f"{json.dumps(key)}: {json.dumps(own)}" for key, own in zip(programs, found, strict=True)
    )
    (RESULTS / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


@cache
def recorded(name):
    return json.loads((RESULTS / f"{name}.json").read_text())

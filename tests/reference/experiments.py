"""Designed experiments, and their answers in R.

`python -m tests.reference.experiments` records those, with lmerTest and emmeans.
"""

import json
import subprocess
import tempfile
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from tests.reference import from_r

HERE = Path(__file__).parent
FILE = HERE / "results/experiments.json"


class Case(NamedTuple):
    """`without` is the term that the smaller model lacks. `source` is R's name for real data."""

    formula: str
    without: str
    factor: str | None = None
    by: str | None = None
    source: str | None = None

    def rows(self):
        return from_r.table(self.source) if self.source else simulated()


@cache
def simulated():
    """A split plot in six blocks that has lost a third of its rows, and a crossed rater."""
    rng = np.random.default_rng(30)
    rows = pd.MultiIndex.from_product(
        [range(6), list("pqr"), list("abcd"), range(3)], names=["block", "whole", "sub", "copy"]
    ).to_frame(index=False)
    rows = rows[rng.random(len(rows)) < np.where(rows["whole"] == "p", 0.45, 0.8)]
    n, plot = len(rows), 3 * rows["block"] + pd.factorize(rows["whole"])[0]
    rows = rows.assign(plot=plot, rater=rng.integers(7, size=n), x=rng.uniform(1, 4, n))
    rows = rows.assign(dummy=rng.integers(2, size=n), w=rng.uniform(0.5, 2, n))
    mean = 0.5 * (rows["whole"] == "q") + 0.3 * pd.factorize(rows["sub"], sort=True)[0]
    mean += rng.normal(size=6)[rows["block"]] + rng.normal(0, 0.8, 18)[plot]
    mean += rng.normal(0, 0.5, 7)[rows["rater"]] + (0.3 + rng.normal(0, 0.5, 18))[plot] * rows["x"]
    return rows.assign(y=rng.normal(mean, 0.8), noise=rng.normal(size=n)).reset_index(drop=True)


CASES = {
    "unbalanced": Case("y ~ whole * sub + (1 | block/whole)", "whole:sub", "whole", "sub"),
    "slopes": Case("y ~ whole * x + sub + (x | plot)", "sub", "whole"),
    "crossed": Case("y ~ sub * dummy + log(x) + (1 | plot) + (1 | rater)", "log(x)", "sub"),
    "nested terms": Case("y ~ whole / sub + (1 | plot)", "whole:sub", "sub", "whole"),
    "no variance": Case("noise ~ whole + sub + (1 | plot)", "sub", "whole"),
    "oats": Case("Y ~ V * N + (1 | B/V)", "V:N", "V", "N", "MASS::oats"),
    "cake": Case(
        "angle ~ recipe * temperature + (1 | recipe:replicate)",
        "recipe:temperature",
        "temperature",
        source="lme4::cake",
    ),
    "sleep": Case("Reaction ~ Days + (Days | Subject)", "Days", source="lme4::sleepstudy"),
    "machines": Case(
        "score ~ Machine + (0 + Machine | Worker)",
        "Machine",
        "Machine",
        source="as.data.frame(nlme::Machines)[-c(2, 3, 6, 8, 9, 12, 19, 20, 27, 33), ]",
    ),
    "chicks": Case(
        "weight ~ Diet * Time + (Time | Chick)", "Diet:Time", "Diet", source="ChickWeight"
    ),
    "ham": Case(
        "Informed.liking ~ Product * Gender + Information + (1 | Consumer/Product)",
        "Information",
        "Product",
        "Gender",
        "lmerTest::ham",
    ),
}


def in_r(case, folder):
    simulated().to_csv(f"{folder}/rows.csv", index=False)
    source = case.source or f"read.csv('{folder}/rows.csv', stringsAsFactors = TRUE)"
    arguments = source, case.formula, case.without, case.factor or "", case.by or ""
    return json.loads(subprocess.check_output(["Rscript", HERE / "experiments.R", *arguments]))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        FILE.write_text(
            json.dumps({name: in_r(case, folder) for name, case in CASES.items()}) + "\n"
        )

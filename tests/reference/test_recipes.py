"""The manual's recipes against R. `python -m tests.reference.test_recipes` records its answers."""

import json
import subprocess
import tempfile
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
from numpy.testing import assert_allclose

from tests.test_docs import ROOT, blocks

HERE = Path(__file__).parent
FILE = HERE / "results/recipes.json"


@cache
def page():
    names = {}
    for block in blocks(ROOT / "docs/recipes.md"):
        exec(block, names)
    return SimpleNamespace(**names)


def in_r(key):
    return json.loads(FILE.read_text())[key]


def test_meta_analysis_is_that_of_metafor():
    table = page().meta.summary(df="residual").parametric
    assert_allclose(table[["estimate", "se", "p_value"]], in_r("meta"), rtol=2e-3)
    assert_allclose(page().meta.variance_components()["sd"], in_r("tau"), rtol=1e-3)


def test_repeated_measures_are_those_of_gls():
    table = page().repeated.summary().parametric
    assert_allclose(table[["estimate", "se"]], in_r("repeated"), atol=2e-4)
    assert_allclose(page().covariance, in_r("covariance"), rtol=1e-3)


def test_the_animal_model_is_that_of_mgcv():
    assert_allclose([page().genetic, page().residual], in_r("variances"), rtol=1e-3)
    values = page().breeding_values.set_index("animal").loc[page().names, "fit"]
    assert_allclose(values, in_r("breeding_values"), atol=1e-3)


def test_the_cumulative_effect_is_that_of_mgcv():
    assert_allclose(page().cumulative[["fit", "se"]].iloc[0], in_r("cumulative"), rtol=1e-3)
    assert_allclose(page().by_lag["fit"].sum(), page().cumulative["fit"])


if __name__ == "__main__":
    tables = {name: getattr(page(), name) for name in ("studies", "trial", "herd", "inverse")}
    with tempfile.TemporaryDirectory() as folder:
        for name, table in (tables | page().days).items():
            pd.DataFrame(table).to_csv(f"{folder}/{name}.csv", index=False)
        FILE.write_bytes(subprocess.check_output(["Rscript", HERE / "recipes.R", folder]))

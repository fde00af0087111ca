"""Write the reference results. Run `python -m tests.reference.make`.

It needs R with mgcv, lme4, survival and jsonlite. The tests do not.
"""

import json
import subprocess
import tempfile
from pathlib import Path

from tests.reference.cases import COXPH, FOLDER, LME4, MGCV, rows_of
from tests.reference.data import TABLES


def _for_r(case):
    return case.options | {
        "formula": case.r_formula or case.formula,
        "family": case.r_family,
        "data": case.data,
        "weights": case.r_weights or case.options.get("weights"),
        "rows": (rows_of(case.table) + 1).tolist(),
    }


def _write(name, results):
    """One line to a model, so that a change shows where it is."""
    lines = (
        f"{json.dumps(key)}: {json.dumps(value, separators=(',', ':'))}"
        for key, value in results.items()
    )
    (FOLDER / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


def main():
    groups = {"mgcv": MGCV, "lme4": LME4, "coxph": COXPH}
    cases = {name: {key: _for_r(own[key]) for key in own} for name, own in groups.items()}
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        for name, table in TABLES.items():
            table().to_csv(folder / f"{name}.csv", index=False)
        (folder / "cases.json").write_text(json.dumps(cases))
        subprocess.run(["Rscript", Path(__file__).with_suffix(".R")], cwd=folder, check=True)
        FOLDER.mkdir(exist_ok=True)
        for path in folder.glob("results_*.json"):
            _write(path.stem.removeprefix("results_"), json.loads(path.read_text()))


if __name__ == "__main__":
    main()

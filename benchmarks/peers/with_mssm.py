"""Usage: python with_mssm.py CSV WORKLOAD. It answers each line of input as `r.R` does."""

import sys
import time
import warnings

import numpy as np
import pandas as pd

warnings.simplefilter("ignore")  # mssm warns on import too
from mssm import models  # noqa: E402

COVARIATES = ["x0", "x1", "x2", "x3"]


def fit(rows: pd.DataFrame, workload: str) -> object:
    def predictor(*terms: object) -> object:
        return models.Formula(models.lhs("y"), [models.i(), *terms], data=rows)

    smooths = [models.f([name]) for name in COVARIATES]
    if workload == "multinomial":
        model = models.GAMMLSS([predictor(smooth) for smooth in smooths], models.MULNOMLSS(4))
    else:
        model = models.GAMM(predictor(*smooths, models.fs(["x0"], rf="id")), models.Gaussian())
    model.fit(method="Chol", n_cores=1, progress_bar=False)
    return model


def main() -> None:
    rows = pd.read_csv(sys.argv[1], dtype={"id": object})
    truth = rows.filter(like="eta").to_numpy()
    for _ in sys.stdin:
        began = time.perf_counter()
        model = fit(rows, sys.argv[2])
        seconds = time.perf_counter() - began
        estimate = np.hstack(model.preds[: truth.shape[1]])
        print(seconds, np.mean((estimate - truth) ** 2), flush=True)


if __name__ == "__main__":
    main()

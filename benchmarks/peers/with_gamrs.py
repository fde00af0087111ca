"""Usage: python with_gamrs.py CSV WORKLOAD. It answers each line of input as `r.R` does."""

import sys
import time
import warnings

import numpy as np
import pandas as pd
from gamrs import Gam

FAMILIES = {"poisson": "poisson", "scaled_t": "t-dist"}


def main() -> None:
    warnings.simplefilter("ignore")  # it says that a scaled t is fitted by plain REML
    rows = pd.read_csv(sys.argv[1])
    covariates = rows[["x0", "x1", "x2", "x3"]]
    for _ in sys.stdin:
        began = time.perf_counter()
        model = Gam(family=FAMILIES[sys.argv[2]], method="fREML").fit(covariates, rows["y"])
        seconds = time.perf_counter() - began
        error = model.predict(covariates, scale="link") - rows["eta"]
        print(seconds, np.mean(error**2), flush=True)


if __name__ == "__main__":
    main()

"""Usage: python -m benchmarks.peers.with_release CSV WORKLOAD FOLDER. It answers as `r.R` does.

FOLDER holds the package `gsmfit` of an earlier release.
"""

import sys

import pandas as pd


def main() -> None:
    sys.path.insert(0, sys.argv[3])
    import gsmfit
    from benchmarks.measure import timed
    from benchmarks.workloads import WORKLOADS, squared_error

    rows, own = pd.read_csv(sys.argv[1]), WORKLOADS[sys.argv[2]]
    for _ in sys.stdin:
        seconds, result = timed(
            lambda: gsmfit.gsm(own.formula, rows, own.family).fit(progress=False)
        )
        print(seconds, squared_error(result, rows), flush=True)


if __name__ == "__main__":
    main()

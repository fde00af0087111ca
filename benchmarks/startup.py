"""Time a new process that fits `poisson`, beside one that only imports the dependencies.

Run `python -m benchmarks.startup`.
"""

import os
import statistics
import subprocess
import sys
import tempfile

from benchmarks.measure import timed
from benchmarks.workloads import FOUR

IMPORTS = "import numpy, scipy, pandas, numba"
FIT = (
    "import gsmfit; rows = gsmfit.datasets.simulate_additive(5000, 'poisson');"
    f"gsmfit.gsm('y ~ {FOUR}', rows, gsmfit.Poisson()).fit()"
)


def main() -> None:
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}

        def seconds(code: str) -> float:
            return timed(
                lambda: subprocess.run([sys.executable, "-c", code], env=environment, check=True)
            )[0]

        first = seconds(FIT)
        pairs = [(seconds(FIT), seconds(IMPORTS)) for _ in range(7)]
    warm, imports = map(statistics.median, zip(*pairs, strict=True))
    print(f"warm: {warm:.2f} s, {warm / imports:.2f} times the imports' {imports:.2f} s")
    print(f"the first run compiles for {first - warm:.1f} s more")


if __name__ == "__main__":
    main()

"""Time a new process to its first summary, beside one that only imports the usual libraries.

Run `python -m benchmarks.startup`.
"""

import os
import statistics
import subprocess
import sys
import tempfile

from benchmarks.measure import timed
from benchmarks.workloads import FOUR

IMPORTS = "import numpy, pandas, scipy.linalg"
FIT = (
    "import gsmfit; rows = gsmfit.datasets.simulate_additive(5000, 'poisson');"
    f"gsmfit.gsm('y ~ {FOUR}', rows, gsmfit.Poisson()).fit().summary()"
)


def main() -> None:
    with tempfile.TemporaryDirectory() as cache:
        # Both sides get their bytecode cached, as after an ordinary installation.
        caches = {"NUMBA_CACHE_DIR": cache, "PYTHONPYCACHEPREFIX": cache}
        environment = os.environ | caches | {"PYTHONDONTWRITEBYTECODE": ""}

        def seconds(code: str) -> float:
            return timed(
                lambda: subprocess.run([sys.executable, "-c", code], env=environment, check=True)
            )[0]

        seconds("import gsmfit")
        first = seconds(FIT)
        pairs = [(seconds(FIT), seconds(IMPORTS)) for _ in range(7)]
    warm, imports = map(statistics.median, zip(*pairs, strict=True))
    print(f"warm: {warm:.2f} s, {warm / imports:.2f} times the imports' {imports:.2f} s")
    print(f"the first run compiles for {first - warm:.1f} s more")


if __name__ == "__main__":
    main()

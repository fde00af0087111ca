"""A small table with a column of each kind."""

import numpy as np
import pandas as pd

rng = np.random.default_rng(0)
ROWS = pd.DataFrame({"x": rng.random(300), "z": rng.normal(size=300), "id": np.arange(300) % 20})
ROWS["f"], ROWS["w"] = rng.choice(list("abc"), 300), rng.integers(1, 5, 300) * 1.0
ROWS["y"] = rng.normal(np.sin(3 * ROWS.x) + 0.3 * ROWS.z + (ROWS.f == "b"), 0.3)
ROWS["k"] = rng.binomial(10, rng.beta(2, 4, 300))
ROWS["m"], ROWS["flag"] = 10 - ROWS.k, ROWS.z > 0.5

"""Simulated series for the tests of state models."""

import numpy as np
import pandas as pd
from scipy import special


def switching(size=600, seed=0, slope=0.0):
    """Return two states whose means bend with x, and whose exit from state 0 may depend on z."""
    rng = np.random.default_rng(seed)
    x, z, state = rng.random(size), rng.uniform(-1, 1, size), np.zeros(size, int)
    for t in range(1, size):
        leaving = special.expit(-2 + slope * z[t] * (state[t - 1] == 0))
        state[t] = state[t - 1] ^ (rng.random() < leaving)
    mean = np.where(state, 4 + x, np.sin(2 * np.pi * x))
    return pd.DataFrame({"x": x, "z": z, "state": state, "y": rng.normal(mean, 0.6 + 0.3 * state)})

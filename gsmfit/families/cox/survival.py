"""The baseline hazard of a Cox model."""

import numpy as np
import pandas as pd

from gsmfit.families.cox.family import Cox
from gsmfit.families.cox.hazard import estimate_hazard
from gsmfit.families.views import FitView


def cox_of(fit: FitView, purpose: str) -> Cox:
    if not isinstance(fit.family, Cox):
        raise ValueError(f"{purpose} belong to Cox models, not to {fit.family_name}.")
    return fit.family


def baseline_hazard(fit: FitView) -> pd.DataFrame:
    found = estimate_hazard(fit, cox_of(fit, "Baseline hazards").ties)
    events = np.isfinite(found.times)
    table = pd.DataFrame({"time": found.times[events], "cumulative_hazard": found.value[events]})
    table["time"] = fit.response[-2].shown(table["time"].to_numpy())
    if fit.strata is not None:
        table.insert(0, "strata", np.repeat(fit.strata, np.diff(found.ends) - 1))
    return table.assign(survival=np.exp(-table["cumulative_hazard"]))

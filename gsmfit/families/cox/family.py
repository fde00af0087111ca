"""Cox's proportional hazards model."""

from __future__ import annotations

from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from scipy import special

from gsmfit.base.arrays import Bools, Floats, Ints, Sparse
from gsmfit.base.errors import DataError, FormulaError
from gsmfit.families.base import JointFamily, JointHooks
from gsmfit.families.convention import call
from gsmfit.families.cox.curves import CoxCurves
from gsmfit.families.cox.deaths import Deaths
from gsmfit.families.cox.hazard import estimate_hazard
from gsmfit.families.cox.risk_sets import RiskSets
from gsmfit.families.cox.shares import Shares, Tree, is_extreme
from gsmfit.families.hooks import Declared
from gsmfit.families.observations import Observations, Response, Values
from gsmfit.families.views import FitView

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

Strata: TypeAlias = Ints | None
Cache: TypeAlias = dict[str, RiskSets] | None


class _Hooks(JointHooks["Cox"]):
    time_to_event = reads_surv = columns_make_one_response = True
    relative_mean = "relative risk"
    partition_obstacle = "its risk sets span the partitions. Pass data.compute(), or fit Hazard()."

    def bind(self, response: Response) -> Cox:
        if response.form != "Surv" or len(response.names) not in (2, 3):
            raise FormulaError(
                "Cox takes Surv(time, status) or Surv(start, stop, status) as its response."
            )
        return self.family

    def accept_strata(self) -> None:
        pass

    def on_link_scale(self, data: Observations, eta: Floats) -> Shares | None:
        family, cache = self.family, data.cache
        if not (self.is_built_in and len(eta) and np.isfinite(eta).all()):
            return None
        sets = family._risk_sets(data.y, data.weights_or_ones, data.columns.get("strata"), cache)
        if not is_extreme(sets, eta[0]):
            return None
        if "tree" not in cache:
            cache["tree"] = Tree(sets)
        return Shares(sets, cache["tree"], eta[0])

    def score_variances(self, data: Observations, slopes: Floats) -> Floats:
        """That of a martingale residual is the expected number of events."""
        return np.maximum(data.weights_or_ones * data.y[:, -1] - slopes, 0.0)

    def residuals(self, type: str, data: Observations, values: Values) -> Floats | None:
        if type not in ("martingale", "response", "deviance"):
            return super().residuals(type, data, values)
        if shares := self.on_link_scale(data, np.log(np.clip(values["risk"], 1e-308, 1e308))[None]):
            slopes = shares.slopes[0]
        else:
            slopes = values["risk"] * call(self.family, "value_and_gradient", data, values)[1]
        left, status = slopes / data.weights_or_ones, data.y[:, -1]
        if type != "deviance":
            return left
        squares = -2 * (left + special.xlogy(status, status - left))
        return np.sign(left) * np.sqrt(np.maximum(squares, 0))

    def baseline_curves(self, fit: FitView) -> CoxCurves:
        return CoxCurves(fit, estimate_hazard(fit, self.family.ties))

    def cluster_scores(self, fit: FitView, members: Sparse) -> Floats:
        return Deaths(fit, self.family.ties, "cluster=").scores(members)

    def incomparable(self, other: Declared) -> str | None:
        if not isinstance(other, Cox):
            return (
                "only one is a Cox model, whose partial likelihood is not a full one. Compare "
                "their predictions on held-out rows."
            )
        differ = "they differ in their handling of ties. Give both the same."
        return None if other.ties == self.family.ties else differ

    def complete_digest(self, fit: FitView) -> None:
        estimate_hazard(fit, self.family.ties)


class Cox(JointFamily, saved_as="Cox"):
    """Cox's partial likelihood, with the relative `risk` (log) as its one parameter.

    The response is `Surv(time, status)` or `Surv(start, stop, status)`, with status 1 or True
    for an event, or as in R 2 where the others are 1. `strata(g)` in the formula gives each level
    its own baseline hazard. The predictor has no intercept.

    Parameters
    ----------
    ties : {"efron", "breslow"}
        How tied event times share their risk set.

    Examples
    --------
    >>> from gsmfit import datasets, gsm
    >>> rows = datasets.load_melanoma()
    >>> res = gsm('Surv(years, outcome != "alive") ~ ulcer + s(age)', rows, Cox()).fit()
    >>> res.contrast("ulcer")["fit"].round().item()
    3.0
    """

    parameters = {"risk": "log"}
    intercept = False
    missing = "drop"
    support = (
        "a status of 0 (censored) or 1 (event), and a start before the stop. Of several kinds of "
        "event choose one, as in status == 2, or fit Hazard() to factor(status)"
    )

    _hooks = _Hooks

    def __init__(self, ties: str = "efron") -> None:
        if ties not in ("efron", "breslow"):
            raise ValueError(f'ties must be "efron" or "breslow", not {ties!r}.')
        self.ties = ties

    def __repr__(self) -> str:
        return f"Cox(ties={self.ties!r})"

    def in_support(self, y: Floats) -> Bools:
        return np.isin(y[:, -1], (0, 1)) & ((y[:, 0] < y[:, 1]) | (y.shape[1] == 2))

    def _risk_sets(self, y: Floats, weights: Floats, strata: Strata, cache: Cache) -> RiskSets:
        cache = {} if cache is None else cache
        if "risk sets" not in cache:
            if not y[:, -1].any():
                raise DataError(
                    "No row has status 1, and a Cox model needs events. Check the coding."
                )
            cache["risk sets"] = RiskSets(y, weights, strata, self.ties == "efron")
        return cache["risk sets"]

    def loglik(
        self, y: Floats, risk: Floats, weights: Floats, strata: Strata = None, _cache: Cache = None
    ) -> float:
        return self.value_and_gradient(y, risk, weights, strata, _cache)[0]

    def value_and_gradient(
        self, y: Floats, risk: Floats, weights: Floats, strata: Strata = None, _cache: Cache = None
    ) -> tuple[float, Floats]:
        sets = self._risk_sets(y, weights, strata, _cache)
        totals = sets.denominators(np.array(risk)[:, None])
        dying, own_risk = sets.weights[sets.deaths], risk[sets.deaths]
        gradient = np.zeros(len(y))
        gradient[sets.deaths] = dying / own_risk
        sets.add_exposure(gradient[:, None], -sets.death_weights, 1 / totals)
        return float(dying @ np.log(own_risk) - sets.death_weights @ np.log(totals[:, 0])), gradient

    def hessian(
        self, y: Floats, risk: Floats, weights: Floats, strata: Strata = None, _cache: Cache = None
    ) -> LinearOperator:
        sets = self._risk_sets(y, weights, strata, _cache)
        spread = sets.death_weights / sets.denominators(np.array(risk)[:, None])[:, 0] ** 2
        own = (-sets.weights * y[:, -1] / risk / risk)[:, None]

        def times(change: Floats) -> Floats:
            columns = np.ascontiguousarray(change.reshape(len(y), -1), float)
            out = own * columns
            sets.add_exposure(out, spread, sets.denominators(columns))
            return out

        from scipy.sparse.linalg import LinearOperator

        return LinearOperator((len(y), len(y)), times, matmat=times, dtype=float)

    def start(self) -> dict[str, float]:
        return {"risk": 1.0}

    def mean(self, risk: Floats) -> Floats:
        return risk

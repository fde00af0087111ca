"""The models that are compared with R, and the way to their stored results."""

import json
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numpy as np
from scipy import stats

import gsmfit as g
from tests.reference.data import TABLES

FOLDER = Path(__file__).parent / "results"
N_ROWS = 31  # evenly spaced, at which row-wise results are stored


@dataclass(frozen=True)
class Case:
    """`make.R` gives smooths gsmfit's default basis, so that most formulas serve both packages."""

    formula: str | list
    family: object = field(default_factory=g.Gaussian)
    r_family: str = "gaussian()"
    data: str = "simulated"
    options: dict = field(default_factory=dict)
    r_formula: str | list | None = None
    r_weights: str | None = None

    @property
    def table(self):
        return TABLES[self.data]()

    def fit(self, family=None, **settings):
        return g.gsm(
            self.formula, self.table, family or self.family, grow=False, **self.options
        ).fit(**settings)


def _poisson(formula, **rest):
    return Case(formula, g.Poisson(), "poisson()", **rest)


def _binomial(formula, **rest):
    return Case(formula, g.Binomial(), "binomial()", **rest)


def _gamma(formula, **rest):
    return Case(formula, g.Gamma(), "Gamma(log)", **rest)


_THREE = "s(x0) + s(x1) + s(x2)"
_YEAR = {"knots": {"day": [0.5, 366.5]}}

TERMS = {
    "gaussian": Case(f"normal ~ f + z + {_THREE} + s(x4)"),
    "weights": Case("weighted ~ s(x0, k=15, m=c(2, 1)) + s(x1, m=3)", options={"weights": "w"}),
    "tensor": Case("normal ~ te(x0, x1, k=c(6, 5)) + s(x2)"),
    "by_factor": Case("normal ~ f + s(x0) + s(x1, by=f)"),
    "by_ordered": Case("normal ~ o + s(x0) + s(x1) + s(x1, by=o)"),
    "by_numeric": Case("normal ~ s(x0) + s(x2, by=z)"),
    "id": Case("normal ~ f + s(x0, id=1) + s(x2, id=1) + s(x1, by=f, id=2)"),
    "fx": Case("normal ~ s(x0) + s(x1, k=6, fx=TRUE)"),
    "random": Case("normal ~ s(x0) + s(g, bs='re') + s(z, g, bs='re') + s(f, bs='re')"),
    "poisson": _poisson(f"count ~ {_THREE} + s(g, bs='re')"),
    "offset": _poisson("exposed ~ offset(log(w)) + te(x0, x1) + s(x2)"),
    "sp": _poisson("count ~ s(x0) + s(x1, sp=40) + s(x2)"),
    "binary": _binomial(f"binary ~ {_THREE}"),
    "cbind": _binomial("cbind(yes, no) ~ f + s(x0) + s(x1, by=f) + s(g, bs='re')"),
    "trials": _binomial(f"share ~ {_THREE}", options={"weights": "trials"}),
    "gamma": _gamma("positive ~ te(x0, x1) + s(x2) + s(g, bs='re')"),
    "gamma_weights": _gamma(f"positive ~ {_THREE}", options={"weights": "w"}),
    "tweedie": Case(f"amount ~ {_THREE}", g.Tweedie(), "tw()"),
    "tweedie_fixed": Case(f"amount ~ {_THREE}", g.Tweedie(p=1.5), "Tweedie(1.5, log)"),
    "gaussian_scale": Case(["uneven ~ s(x0) + s(x1)", "~ s(x2)"], r_family="gaulss(b=0)"),
    "gamma_scale": Case(
        ["skewed ~ s(x0) + s(x1)", "~ s(x2)"], g.Gamma(), "gammals(list('identity', 'identity'))"
    ),
    "temperature": Case("temp_max ~ s(day, k=20) + s(wind) + s(precipitation)", data="weather"),
    "wet": _binomial("wet ~ s(day) + te(temp_min, wind)", data="weather"),
    "rain": Case("precipitation ~ s(day) + s(wind)", g.Tweedie(), "tw()", "weather"),
}

BASES = {
    "cr": Case("normal ~ s(x0, bs='cr') + s(x1, bs='cr', k=7) + s(x4, bs='cr')"),
    "cc": _poisson("count ~ s(x0, bs='cc') + s(x1)"),
    "cp": _poisson("count ~ s(x0, bs='cp') + s(x2, bs='cp', m=c(2, 1))"),
    "tp": Case("normal ~ s(x0, bs='tp') + s(x1, bs='tp', m=3) + s(x2, bs='tp', m=1)"),
    "isotropic": Case("normal ~ s(x0, x1) + s(x2)"),
    "id_cr": Case("normal ~ s(x0, bs='cr', id=1) + s(z, bs='cr', id=1)"),
    "id_tp": Case("normal ~ s(x0, bs='tp', id=1) + s(x4, bs='tp', id=1)"),
    "three_way": Case("normal ~ te(x0, x1, x2, k=4) + s(z, x3, x4, k=20)"),
    "ti": Case("normal ~ s(x0) + s(x1) + ti(x0, x1)"),
    "margins": _poisson("count ~ te(x0, x1, bs=c('cc', 'cr'), k=c(6, 5))"),
    "knots": Case(
        "normal ~ s(x0, bs='cr', k=6) + s(x1) + s(x2, bs='cp')",
        options={"knots": {"x0": [0, 0.1, 0.3, 0.5, 0.8, 1], "x1": [-0.05, 1.1], "x2": [0, 1]}},
    ),
    "select": Case(f"normal ~ {_THREE} + s(x3)", options={"select": True}),
    "select_tensor": _poisson("count ~ te(x0, x1) + s(x2, bs='cr')", options={"select": True}),
    "cyclic_weather": Case(
        "temp_max ~ s(day, bs='cc', k=15) + s(wind, bs='cr') + s(precipitation, bs='tp')",
        data="weather",
        options=_YEAR,
    ),
    "surface_weather": _binomial(
        "wet ~ s(day, bs='cp') + s(temp_min, wind)", data="weather", options=_YEAR
    ),
    "isotropic_weather": Case("temp_max ~ s(day, wind)", data="weather"),
    "ti_weather": Case(
        "temp_min ~ s(day, bs='cc') + s(wind) + ti(day, wind, bs=c('cc', 'ps'))",
        data="weather",
        options=_YEAR,
    ),
}

FAMILIES = {
    "probit": Case(f"binary ~ {_THREE}", g.Binomial(link="probit"), "binomial(probit)"),
    "cloglog": Case(f"binary ~ {_THREE}", g.Binomial(link="cloglog"), "binomial(cloglog)"),
    "inverse_gaussian": Case(f"wald ~ {_THREE}", g.InverseGaussian(), "inverse.gaussian(log)"),
    "negative_binomial": Case(f"overdispersed ~ {_THREE}", g.NegativeBinomial(), "nb()"),
    "scaled_t": Case(f"heavy ~ {_THREE}", g.ScaledT(), "scat(min.df=2)"),
    "beta": Case(f"fraction ~ {_THREE}", g.Beta(), "betar()"),
    "ordered": Case(
        f"grade ~ {_THREE}", g.OrderedLogit(), "ocat(R=4)", r_formula=f"I(grade + 1) ~ {_THREE}"
    ),
    "multinomial": Case(["choice ~ s(x0) + s(x1)", "~ s(x1)"], g.Multinomial(), "multinom(K=2)"),
    "multivariate": Case(
        ["normal ~ s(x0) + s(x2)", "second ~ s(x1)"], g.MultivariateNormal(), "mvn(d=2)"
    ),
    "cox": Case(
        f"Surv(time, status) ~ {_THREE} + s(g, bs='re')",
        g.Cox("breslow"),
        "cox.ph()",
        r_formula=f"time ~ {_THREE} + s(g, bs='re')",
        r_weights="status",
    ),
    "gumbel": Case(
        ["extreme ~ s(x0) + s(x1)", "~ s(x2)"],
        g.Family.from_scipy(stats.gumbel_r),
        "gumbls(list('identity', 'identity'))",
    ),
}

MGCV = TERMS | BASES | FAMILIES

LME4 = {
    name: Case(f"{name} ~ x + {terms}", data="grouped")
    for name, terms in {
        "nested": "(1 | school/room)",
        "crossed": "(1 | subject) + (1 | item)",
        "sloped": "(x || subject)",
    }.items()
}

COXPH = {
    f"{name}_{ties}": Case(formula, g.Cox(ties), ties, options=options)
    for name, (formula, options) in {
        "plain": ("Surv(time, status) ~ x0 + z + f", {}),
        "ties": ("Surv(week, status) ~ x0 + z + f", {}),
        "strata": ("Surv(week, status) ~ x0 + z + strata(f)", {}),
        "start_stop": ("Surv(entry, week, status) ~ x0 + z + strata(f)", {}),
        "weights": ("Surv(week, status) ~ x0 + z + f", {"weights": "trials"}),
    }.items()
    for ties in ("efron", "breslow")
}


def rows_of(table):
    return np.linspace(0, len(table) - 1, N_ROWS).astype(int)


@cache
def stored(name):
    return json.loads((FOLDER / f"{name}.json").read_text())

"""Every method of `Results` on every registered family, fresh and loaded.

Each pair answers, unless the tables below say that it refuses.
"""

import io
import warnings
from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import pytest

import gsmfit as g
from benchmarks.catalogue import FAMILIES, model_of
from tests.calls import CALLS, outcome

STATES, QUASI, BOX_COX = (
    {"HMM", "HSMM"},
    {"QuasiPoisson", "QuasiBinomial"},
    {"BoxCoxNormal", "BoxCoxT"},
)
CLASSES, SEVERAL = {"Multinomial", "OrderedLogit"}, {"MultivariateNormal", "Independent"}
DEPENDENT = {"Cox", "AR1", *STATES}
NO_DISTRIBUTION = {"Cox", "Hazard", "Quantile", *QUASI}
NOT_ONE_NUMBER = NO_DISTRIBUTION | CLASSES | SEVERAL | STATES
NO_VARIANCE = {"Cox", "Hazard", "Quantile", "VonMises", "Censored", "own", *BOX_COX}


def all_but(*names):
    return set(FAMILIES) - set(names)


# A call, as its method and any option, and the families that refuse it.
REFUSALS = {
    **dict.fromkeys(
        ["states", "state_probabilities", "durations", "transitions"], all_but(*STATES)
    ),
    **dict.fromkeys(
        ["stationary", "plot_stationary", "plot_states", "plot_by_state"], all_but(*STATES)
    ),
    **dict.fromkeys(
        ["survival", "plot_survival", "restricted_mean"], all_but("Cox", "Censored", "Hazard")
    ),
    **dict.fromkeys(["incidence", "plot_incidence", "plot_hazard_ratio"], all_but("Hazard")),
    **dict.fromkeys(["baseline_hazard", "residuals schoenfeld"], all_but("Cox")),
    **dict.fromkeys(["proportional_hazards", "plot_proportional_hazards"], all_but("Cox")),
    **dict.fromkeys(["logpdf", "loo"], DEPENDENT),
    **dict.fromkeys(["quantiles", "plot_quantiles"], NOT_ONE_NUMBER - {"Hazard"}),
    **dict.fromkeys(["worm", "residuals quantile"], NO_DISTRIBUTION - {"Hazard"}),
    "residuals working": {"Hazard"},
    "partial_residuals": {"Hazard"},
    "vcov g": DEPENDENT - {"Cox"},
    "residuals martingale": all_but("Cox", "Hazard"),
    **dict.fromkeys(["residuals pearson", "residuals scaled.pearson"], NO_VARIANCE),
    "cdf": NO_DISTRIBUTION | {"MultivariateNormal"},
    "simulate": NO_DISTRIBUTION | {"own"},
    "rootogram": NOT_ONE_NUMBER | {"Censored"},
    "predict prediction": NOT_ONE_NUMBER - {"MultivariateNormal"},
    "residuals response": BOX_COX | {"Censored"},
    "residuals deviance": SEVERAL | STATES,
}
# The methods that a model saved without its rows refuses, unless it is given new ones.
NEED_ROWS = {
    *("cdf", "check", "concurvity", "contrast", "derived", "draws", "logpdf", "loo", "mcmc"),
    *("model_matrix", "parameters", "partial_residuals", "plot_diagnostics", "predict", "worm"),
    *("quantiles", "refine", "residuals", "rootogram", "simulate", "update", "vcov g", "states"),
    *("plot_by_state", "plot_states", "plot_stationary", "state_probabilities", "stationary"),
    *("transitions", "marginal_loglik", "proportional_hazards", "plot_proportional_hazards"),
    "plot_incidence",
}


def name_of(method, options):
    return " ".join([method, *(value for value in options.values() if isinstance(value, str))])


def reloaded(res, family, data):
    res.save(file := io.BytesIO(), data=data)
    is_built_in = type(family).__module__.startswith("gsmfit")
    return g.load(io.BytesIO(file.getvalue()), family=None if is_built_in else family)


def test_the_tables_name_real_calls_and_families():
    names = {name_of(*call) for call in CALLS}
    assert set(REFUSALS) | NEED_ROWS <= names and set().union(*REFUSALS.values()) <= set(FAMILIES)


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_each_method_answers_or_is_known_to_refuse(family):
    model = model_of(family, "s(x, k=5, by=f) + (1 | g)")
    model = replace(model, data=model.data[:120], fitting={"tol": 1e-2, "posterior": "mode"})
    given = {"new": model.data[:20]}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", g.GsmWarning)
        warnings.simplefilter("ignore", FutureWarning)
        res = model.fit()
        whole, bare = (reloaded(res, model.family, data) for data in (True, False))
        for call in CALLS:
            name, is_figure = name_of(*call), call[0].startswith(("plot", "mcmc"))
            if name == "mcmc" and not (find_spec("mici") and find_spec("arviz")):
                continue
            refuses, needs_rows = family in REFUSALS.get(name, ()), {name, call[0]} & NEED_ROWS
            rowless = outcome(bare, *call, given)
            assert isinstance(rowless, str) == bool(refuses or needs_rows), (name, rowless)
            if is_figure and not needs_rows:  # which is slow, and has just been drawn
                continue
            fresh = outcome(res, *call, given)
            assert isinstance(fresh, str) == refuses, (name, fresh)
            if is_figure:
                continue
            for again in (outcome(whole, *call, given), *[rowless] * (not needs_rows)):
                if isinstance(fresh, str | None):
                    assert again == fresh, name
                else:
                    assert not np.isnan(fresh).all(), name
                    np.testing.assert_allclose(again, fresh, 1e-9, 1e-12, err_msg=name)

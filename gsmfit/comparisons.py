"""`compare` and `anova`, which take whole fitted models."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

import pandas as pd

from gsmfit.base.errors import check_choice, warn
from gsmfit.base.threads import numerical
from gsmfit.prediction.degrees import Degrees
from gsmfit.reports import compare as comparing
from gsmfit.reports import marginal
from gsmfit.reports.anova import conditional_tests
from gsmfit.reports.type_three import type_three
from gsmfit.results import Results


@numerical
def compare(
    *models: Results,
    corrected: bool = True,
    by: Literal["caic", "loo", "aic"] | Results = "caic",
    **named: Results,
) -> pd.DataFrame:
    """Compare models of the same rows, the best first.

    For the cAIC, an approximate Hessian is first rebuilt with exact columns for the terms that the
    models do not share, and with pairs for three quarters of the rest. A warning says if that is
    not possible. If some fits are averaged, the others are averaged too, with a warning.

    Parameters
    ----------
    *models, **named : Results
        The table is indexed by position, or by these names.
    corrected : bool
        As in `Results.caic`.
    by : {"caic", "loo", "aic"}
        `Results.caic` and `Results.loo` judge predictions for the levels that were fitted. `"aic"`
        is lme4's, from `Results.marginal_loglik`, and judges predictions for new levels.

    Returns
    -------
    pandas.DataFrame
        `caic`, its excess `delta` over the best, the Akaike `weight`, `edf`, `loglik`, and
        whether the `hessian` is exact, refined or approximate. With `by="loo"`, the sum `loo`,
        its shortfall `delta` from the best, the standard error `se` of that, `edf` and `loglik`.
        If any fit is averaged, `posterior` says how each entered. With `by="aic"`, `aic`, `delta`,
        `weight`, the number `df` of parameters and variances, and `marginal_loglik`.

    Examples
    --------
    >>> from gsmfit import datasets, gsm
    >>> rows = datasets.simulate_multilevel(400, levels=20)
    >>> line, curve = (gsm(f"y ~ {x} + (1 | id)", rows).fit() for x in ("x2", "s(x2)"))
    >>> compare(line=line, curve=curve, by="aic").index[0]
    'curve'
    """
    if isinstance(by, Results):  # a model of that name
        named, by = {"by": by} | named, "caic"
    check_choice("by", by, ("caic", "loo", "aic"))
    everything: dict[int | str, Results] = dict([*enumerate(models), *named.items()])
    if len(everything) < 2 or not all(isinstance(model, Results) for model in everything.values()):
        raise TypeError("compare() takes two or more fitted models, as in compare(a, b).")
    fits, names = (
        [model._fit for model in everything.values()],
        [f"model {key}" for key in everything],
    )
    if by == "aic":
        comparing.check_comparable(fits, names)
        columns = marginal.by_aic(fits, [model._by_ml for model in everything.values()], names)
    else:
        columns = comparing.compare(fits, names, corrected, by)
    table = pd.DataFrame(columns, pd.Index(list(everything), name="model"))
    return table.sort_values("delta", kind="stable")


def _is_marginal(models: Sequence[Results]) -> bool:
    if not any(model._fit.is_mixed for model in models):
        return False
    if all(marginal.can_maximize(model._fit) for model in models):
        return True
    warn(
        "A model lacks the rows or the settings for a fit by maximum likelihood, so this test is "
        "conditional on the levels. Those absorb fixed terms, and the p-value can be far too "
        "large. Fit the models anew, or use anova(model) for one of them."
    )
    return False


@numerical
def anova(
    *models: Results, likelihood: Literal["auto", "marginal", "conditional"] = "auto"
) -> pd.DataFrame:
    """Test the ordinary terms of one model, or each of some nested models against the one before.

    One model gets Type III tests, as in lmerTest. Each term is averaged evenly over the factors
    that it interacts with, whatever their coding, and is taken where any number that it interacts
    with is zero.

    Parameters
    ----------
    *models : Results
        One, or several that were fitted to the same rows.
    likelihood : {"auto", "marginal", "conditional"}
        What compares several models. `"auto"` is `"marginal"` if any has a random term.
        `"marginal"` is the ratio of `Results.marginal_loglik`, in which a variance that is tested
        at zero gets its mixture of χ². `"conditional"` is the ratio of `Results.loglik`, or with
        an estimated dispersion an F test. With smooths either is approximate.

    Returns
    -------
    pandas.DataFrame
        For one model, `num_df`, `den_df`, the F `statistic` and its `p_value`, by term. For
        several, `edf`, `loglik`, for F also `resid_df` and `deviance`; and from the second row the
        change `df`, the `statistic` and its `p_value`. In a marginal test, `edf` counts the
        parameters and variances, and `loglik` is the marginal one.

    Examples
    --------
    >>> from gsmfit import datasets, gsm
    >>> res = gsm("y ~ x1 + x3 + (1 | id)", datasets.simulate_multilevel(400, levels=20)).fit()
    >>> list(anova(res).index)
    ['x1', 'x3']
    >>> float(anova(res.update(". ~ . - x1"), res).loc[1, "df"])
    1.0
    """
    if not models or not all(isinstance(model, Results) for model in models):
        raise TypeError("anova() takes fitted models, as in anova(res) or anova(smaller, res).")
    check_choice("likelihood", likelihood, ("auto", "marginal", "conditional"))
    if len(models) == 1:
        return type_three(Degrees(models[0]._for_errors()))
    fits, names = [model._fit for model in models], [f"model {i}" for i in range(len(models))]
    if likelihood == "conditional" or (likelihood == "auto" and not _is_marginal(models)):
        return conditional_tests(fits, names)
    comparing.check_comparable(fits, names)
    return marginal.likelihood_ratios(fits, [model._by_ml for model in models], names)

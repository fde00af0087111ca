"""Likelihoods by group, against direct maximization and the `Family` that says the same."""

import io
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import gsmfit as g
from benchmarks import brute_force, catalogue
from gsmfit.families.groups import Groups
from tests.calls import CALLS, outcome
from tests.likelihood.own import ConditionalLogit, Occupancy
from tests.reference import from_r

FORMULAS = ["y ~ height", "p ~ date"]


@cache
def visits(sd=0.0):
    """Sites have up to twelve visits, which lie anywhere in the table."""
    rng = np.random.default_rng(0)
    site = rng.permutation(np.repeat(np.arange(150), rng.choice([1, 3, 4, 12 - 7 * (sd > 0)], 150)))
    height, date = rng.normal(size=150), rng.normal(size=len(site))
    present = rng.logistic(0.5 + height) > 0
    y = present[site] & (rng.logistic(date + rng.normal(0, sd, 150)[site]) > 0)
    columns = {"y": 1.0 * y, "height": height[site], "date": date, "region": site % 25}
    return pd.DataFrame(columns | {"site": [f"s{i:03}" for i in site], "weight": 1 + site % 3})


def by_site(p, table, shift=0.0):
    """Return each site's log-likelihood in the order of the labels, as (site, shift)."""
    eta = (p[2] + p[3] * table["date"].to_numpy())[:, None] + shift
    seen = pd.DataFrame(brute_force.bernoulli(table["y"].to_numpy()[:, None], eta))
    sites = table.groupby("site")[["height", "y"]].max().to_numpy()
    psi = special.expit(p[0] + p[1] * sites[:, :1])
    seen = np.exp(seen.groupby(table["site"].to_numpy()).sum().to_numpy())
    return np.log(psi * seen + (1 - psi) * (sites[:, 1:] == 0))


@cache
def occupancy():
    return g.gsm(FORMULAS, visits(), Occupancy(group="site")).fit()


def assert_same(res, other, tolerance=1e-5):
    assert_allclose(res.coef, other.coef, atol=tolerance)
    assert_allclose(res.vcov(), other.vcov(), 100 * tolerance, tolerance)
    assert_allclose(res.loglik, other.loglik, atol=100 * tolerance)


def test_the_operations_of_groups():
    groups, x = Groups(np.array([1, 0, 1, 2, 1])), np.array([1.0, 2.0, 900.0, -np.inf, 4.0])
    assert (len(groups), groups.sizes.tolist()) == (3, [1, 3, 1])
    assert groups.sum(x).tolist() == [2, 905, -np.inf]
    assert groups.sum(x > 1).tolist() == [1, 2, 0] and groups.sum(1).tolist() == [1, 3, 1]
    assert groups.first(x).tolist() == [2, 1, -np.inf]
    assert groups.max(x).tolist() == [2, 900, -np.inf]
    assert groups.spread([5, 6, 7]).tolist() == [6, 5, 6, 7, 6]
    with np.errstate(divide="ignore"):
        assert groups.logsumexp(np.column_stack([x, 0 * groups.codes])).tolist() == [
            [2, 0],
            [900, pytest.approx(np.log(3))],
            [-np.inf, 0],
        ]
    with pytest.raises(ValueError, match=r"spread takes one value for each group, 3"):
        groups.spread(x)


def test_estimates_errors_and_densities_are_those_of_direct_maximization():
    def loglik(p):
        return by_site(p, visits()).sum()

    res, (best, value) = occupancy(), brute_force.maximum(loglik, np.zeros(4))
    assert_allclose([*res.coef, res.loglik], [*best, value], atol=1e-4)
    assert_allclose(res.vcov(), np.linalg.inv(-brute_force.hessian(loglik, best)), 1e-3, 1e-6)
    assert_allclose(res.logpdf(), by_site(best, visits())[:, 0], atol=1e-4)
    assert res.logpdf().index.tolist() == sorted(set(visits()["site"]))
    held_out = visits().query("region == 0").assign(site=lambda d: "new " + d["site"])
    assert_allclose(res.logpdf(held_out), res.logpdf()[::25])


@pytest.mark.parametrize("cluster", ["site", "rows", "region"])
def test_clustered_errors(cluster):
    res, p = occupancy(), occupancy().coef.to_numpy()
    scores = np.hstack(
        [by_site(p + h, visits()) - by_site(p - h, visits()) for h in 1e-5 * np.eye(4)]
    )
    count = 25 if cluster == "region" else 150
    moves = (
        pd.DataFrame(scores / 2e-5).groupby(np.arange(150) % count).sum().to_numpy()
        @ res.vcov().to_numpy()
    )
    assert_allclose(res.vcov(cluster=cluster), moves.T @ moves * count / (count - 1), 1e-4, 1e-8)


class Rows(g.GroupFamily):
    """Independent rows that are only declared in groups."""

    parameters = {"mu": "identity", "sigma": "log"}

    def logpdf(self, y, mu, sigma, groups):
        return groups.sum(stats.norm.logpdf(y, mu, sigma))


def test_loo_leaves_out_whole_groups():
    table = visits()
    res = g.gsm("date ~ height + y", table, Rows("site", sigma=1.0)).fit()
    design, wanted = np.column_stack([np.ones(len(table)), table[["height", "y"]]]), {}
    for site, rows in table.groupby("site").indices.items():
        inside, rest, y = design[rows], np.delete(design, rows, axis=0), table["date"].to_numpy()
        gain = inside @ np.linalg.inv(rest.T @ rest)
        mean, covariance = gain @ rest.T @ np.delete(y, rows), np.eye(len(rows)) + gain @ inside.T
        wanted[site] = stats.multivariate_normal.logpdf(y[rows], mean, covariance)
    pd.testing.assert_series_equal(
        res.loo(), pd.Series(wanted), check_names=False, check_index_type=False
    )


def rows_gradient(y, mu, sigma):
    return (y - mu) / sigma**2, ((y - mu) ** 2 / sigma**2 - 1) / sigma


@pytest.mark.parametrize(
    "methods", [{}, {"gradient": rows_gradient}], ids=["differences", "gradient"]
)
@pytest.mark.parametrize("term", ["s(height, k=5)", "(1 | region)"])
def test_smooths_random_terms_and_constants_are_as_for_rows(methods, term):
    table = visits(1.0).assign(y=lambda d: np.sin(2 * d["height"]) + d["date"] + d["region"] % 3)
    family = type("Rows", (Rows,), {name: staticmethod(f) for name, f in methods.items()})("site")
    res, plain = (
        g.gsm(f"y ~ {term}", table, f).fit(posterior="mode") for f in (family, g.Gaussian())
    )
    assert_allclose(res.predict(), plain.predict(), atol=1e-3)
    assert_allclose([res.reml, res.edf], [plain.reml, plain.edf], atol=2e-3)
    assert_allclose(res.residuals("working").corr(plain.residuals("working")), 1, 1e-6)


def test_a_random_effect_of_whole_groups_is_integrated_exactly():
    res = g.gsm(["y ~ height", "p ~ date + (1 | site)"], visits(1.5), Occupancy("site")).fit(
        criterion="ml"
    )
    z, log_weights = brute_force.grid(1, 61)

    def loglik(p):
        return special.logsumexp(by_site(p, visits(1.5), p[4] * z) + log_weights, axis=1).sum()

    found = [*res.coef[:4], res.variance_components()["sd"].iloc[0]]
    best, value = brute_force.maximum(loglik, found)
    assert_allclose([*found, res.reml], [*best, value], atol=5e-3)
    # Each level is one group, so without it only the prior is left.
    assert 2 < value - res.loo().sum() < 7


def test_weights_count_a_group_several_times():
    table = visits()
    copies = [
        table[table["weight"] > i].assign(site=lambda d, i=i: d["site"] + str(i)) for i in range(3)
    ]
    res = g.gsm(FORMULAS, table, Occupancy("site"), weights="weight").fit()
    assert_same(res, g.gsm(FORMULAS, pd.concat(copies), Occupancy("site")).fit())


def test_missed_visits_are_dropped():
    missed = visits().assign(y=lambda d: d["y"].mask(d.index % 5 == 0))
    assert_same(
        *(g.gsm(FORMULAS, table, Occupancy("site")).fit() for table in (missed, missed.dropna()))
    )


def test_a_conditional_logit_is_that_of_survival():
    table = from_r.table("infert")
    res = g.gsm("case ~ spontaneous + induced", table, ConditionalLogit("stratum")).fit()
    # From clogit(case ~ spontaneous + induced + strata(stratum), infert)
    assert_allclose(res.coef, [1.985876, 1.409012], 1e-6)
    assert_allclose(np.sqrt(np.diag(res.vcov())), [0.3524435, 0.3607124], 1e-5)


@cache
def choices():
    rng, choice = np.random.default_rng(0), np.arange(600) // 4
    x, z = rng.normal(size=600), rng.normal(size=150)[choice]
    utility = pd.Series(x + rng.gumbel(size=600))
    return pd.DataFrame(
        {"y": utility == utility.groupby(choice).transform("max"), "x": x, "z": z, "set": choice}
    )


def test_what_is_constant_within_groups_is_dropped_and_a_mean_may_join_rows():
    with pytest.warns(g.GsmWarning, match="Dropped.*z"):
        res = g.gsm("y ~ x + z", choices(), ConditionalLogit("set")).fit()
    odds = np.exp(res.coef["x"] * choices()["x"])
    assert_allclose(res.predict(choices()), odds / odds.groupby(choices()["set"]).transform("sum"))
    for question in (lambda: res.predict(interval="confidence"), lambda: res.contrast("x")):
        with pytest.raises(ValueError, match="other rows of a group"):
            question()


def test_jax_gives_the_gradient():
    pytest.importorskip("jax")
    table = choices().assign(weight=1 + choices()["set"] % 2)
    families = (
        type("Choice", (ConditionalLogit,), {"autodiff": "jax"})("set"),
        ConditionalLogit("set"),
    )
    assert_same(*(g.gsm("y ~ x", table, family, weights="weight").fit() for family in families))


def test_groups_may_lie_in_several_partitions(monkeypatch):
    dd = pytest.importorskip("dask.dataframe")
    monkeypatch.setattr("gsmfit.data.partitioned._LEAST_ROWS", 250)
    table = visits().assign(height=lambda d: d["height"] + d["date"])  # so that the order counts
    fits = (
        g.gsm(FORMULAS, d, Occupancy("site")).fit()
        for d in (table, dd.from_pandas(table, npartitions=5))
    )
    assert_same(*fits)


def test_a_saved_model_needs_the_same_groups():
    occupancy().save(file := io.BytesIO(), data=True)
    assert_allclose(
        g.load(io.BytesIO(file.getvalue()), family=Occupancy("site")).loo(), occupancy().loo()
    )
    with pytest.raises(ValueError, match="group='site'"):
        g.load(io.BytesIO(file.getvalue()), family=Occupancy("region"))


def test_check_family_finds_a_wrong_gradient():
    def with_gradient(factor):
        def gradient(self, y, utility, groups):
            return y - factor * groups.spread(groups.sum(y)) * self.mean(utility, groups)

        return type("Choice", (ConditionalLogit,), {"gradient": gradient})("set")

    assert g.check_family(with_gradient(1)).index.tolist() == ["utility"]
    assert g.check_family(with_gradient(1), "y", data=choices())["error"].max() < 1e-6
    with pytest.raises(ValueError, match="gradient is wrong for 'utility'"):
        g.check_family(with_gradient(1.01))


@pytest.mark.parametrize(
    ("logpdf", "message"),
    [
        (
            lambda y, utility: -((y - utility) ** 2),
            r"each group of 'set', shape \(150,\).*groups.sum",
        ),
        (lambda y, utility: -np.sum((y - utility) ** 2), "Do not sum over the groups"),
        (
            lambda y, utility, groups: -groups.sum(groups.first(utility)),
            "sum takes one value for each row",
        ),
        (
            lambda y, utility, groups: -groups.sum((y - utility + utility.mean()) ** 2),
            "one group change",
        ),
    ],
)
def test_a_wrong_logpdf_is_explained(logpdf, message):
    family = type("Wrong", (ConditionalLogit,), {"logpdf": staticmethod(logpdf)})("set")
    with pytest.raises(ValueError, match=message):
        g.gsm("y ~ x", choices(), family).fit()
    with pytest.raises(ValueError, match=message):
        g.check_family(family, "y", data=choices())


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: d.assign(set=d["set"].mask(d.index == 7)), {}, "group 'set' is missing in"),
        (lambda d: d.assign(set=d["set"].clip(upper=9)), {}, "group '9' of 'set' has 564"),
        (lambda d: d.assign(w=np.exp(d["x"])), {"weights": "w"}, "weights differ within"),
        (lambda d: d.drop(columns="set"), {}, "no column 'set'"),
    ],
)
def test_bad_groups_are_explained(change, options, message):
    with pytest.raises(g.DataError, match=message):
        g.gsm("y ~ x", change(choices()), ConditionalLogit("set"), **options).fit()


def test_other_misuse_is_explained():
    with pytest.raises(TypeError, match='group="site"'):
        Occupancy()
    with pytest.raises(g.DataError, match="several clusters of 'date'"):
        occupancy().vcov(cluster="date")
    with pytest.raises(TypeError, match="rows depend"):
        g.ZeroInflated(Occupancy("site"))


@pytest.mark.parametrize("size", [30, 3000])
def test_what_varies_between_sets_does_not_spoil_a_conditional_logit(size):
    tables = choices(), choices().assign(x=lambda d: d["x"] + size * d["z"])
    assert_same(*(g.gsm("y ~ x", table, ConditionalLogit("set")).fit() for table in tables))


def test_separation_is_named_behind_an_identity_link():
    with pytest.warns(g.GsmWarning, match="do not bound 'sure'"):
        g.gsm(
            "y ~ x + sure",
            choices().assign(sure=lambda d: d["y"] * (d["set"] < 20)),
            ConditionalLogit("set"),
        ).fit()


def test_a_gap_in_a_covariate_is_told_of():
    table = choices().assign(x=lambda d: d["x"].mask(d["y"] & (d["set"] < 10)))
    with pytest.warns(g.GsmWarning, match="'x' in 10.*groups of 'set'"):
        res = g.gsm("y ~ x", table, ConditionalLogit("set")).fit()
    assert_same(res, g.gsm("y ~ x", choices().query("set >= 10"), ConditionalLogit("set")).fit())


def test_large_groups_without_a_gradient_are_told_to_be_slow():
    table = choices().assign(set=lambda d: d.index // 300)
    with pytest.raises(g.GsmWarning, match="will be slow"), warnings.catch_warnings():
        warnings.simplefilter("error")
        g.gsm("y ~ x", table, ConditionalLogit("set")).fit()


def test_checks_and_comparisons_know_that_rows_belong_together():
    family = type(
        "Occupancy", (Occupancy,), {"mean": lambda self, psi, p: psi * p, "discrete": True}
    )
    res = g.gsm(
        ["y ~ s(height, k=4)", "p ~ date"], visits().sort_values("site"), family("site")
    ).fit()
    assert not res.check().notes and res.check().basis["p_value"].isna().all()
    plain = g.gsm("y ~ date", visits().sort_values("site"), g.Binomial()).fit()
    with pytest.raises(g.DataError, match="groups of 'site' and single rows"):
        g.compare(res, plain, by="loo")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::gsmfit.GsmWarning", "ignore::FutureWarning")
def test_each_method_answers_or_refuses_in_words():
    table = catalogue.rows()[:120].assign(pair=np.arange(120) // 2)
    family = type("Rows", (Rows,), {"mean": lambda self, mu: mu})("pair")
    new = {"new": table[:20]}
    res = g.gsm("real ~ f + s(x, k=5, by=f) + (1 | g)", table, family).fit(
        posterior="averaged", tol=1e-2
    )
    answered = {
        method
        for method, options in CALLS
        if method != "mcmc" and not isinstance(outcome(res, method, options, new), str)
    }
    assert {
        "summary",
        "plot",
        "predict",
        "contrast",
        "draws",
        "loo",
        "logpdf",
        "vcov",
        "update",
        "check",
    } <= answered

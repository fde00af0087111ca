"""The posterior of the variances, against dense algebra on the marginal covariance of y."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize, special, stats

import gsmfit as g
from gsmfit.design.by_level import ByLevel
from gsmfit.inference import multiplicity

pytestmark = pytest.mark.filterwarnings("ignore::gsmfit.GsmWarning")


def clusters(count, size, sd, seed=0, slope_sd=0.0):
    rng, level = np.random.default_rng(seed), np.arange(count).repeat(size)
    x = rng.normal(size=len(level))
    mean = rng.normal(0, sd, count)[level] + rng.normal(0, slope_sd, count)[level] * x
    return pd.DataFrame({"g": level, "arm": level % 2 == 1, "x": x, "y": rng.normal(mean)})


def dense_reml(rows, fixed, covariance):
    lower = np.linalg.cholesky(covariance)
    x, y = (linalg.solve_triangular(lower, own, lower=True) for own in (fixed, rows["y"]))
    left = y - x @ np.linalg.lstsq(x, y)[0]
    return -np.log(lower.diagonal()).sum() - (np.linalg.slogdet(x.T @ x)[1] + left @ left) / 2


def same_level(rows):
    return 1.0 * (rows["g"].to_numpy() == rows[["g"]].to_numpy())


def highest(function, *starts):
    return max(-optimize.minimize(lambda x: -function(x), start).fun for start in starts)


@pytest.mark.parametrize(("count", "sd", "seed"), [(12, 0.0, 1), (12, 0.15, 3), (3, 2.0, 0)])
def test_the_interval_of_a_vague_variance_is_where_the_profile_falls_by_1_92(count, sd, seed):
    rows = clusters(count, 6, sd, seed)
    estimate, lower, upper = g.gsm("y ~ (1 | g)", rows).fit().variance_components().iloc[0]

    def profile(sd):
        def at(x):
            covariance = sd**2 * same_level(rows) + np.exp(x[0]) * np.eye(len(rows))
            return dense_reml(rows, np.ones((len(rows), 1)), covariance)

        return highest(at, [0.0])

    drops = [profile(estimate) - profile(end) for end in (lower, upper)]
    assert drops[1] == pytest.approx(1.92, abs=0.02)
    assert (lower == 0 and drops[0] < 1.92) if sd < 1 else drops[0] == pytest.approx(1.92, abs=0.02)


def test_a_slope_without_variance_is_profiled_over_its_correlation():
    rows = clusters(10, 8, 1.0, seed=2).eval("x = 3 + x")
    res = g.gsm("y ~ x + (x | g)", rows).fit()
    estimate, lower, upper = res.variance_components().loc["s(x,g)"]
    columns = np.column_stack([np.ones(len(rows)), rows["x"]])

    def profile(sd):
        def at(x):
            effects = columns @ [[x[0], x[1]], [sd, 0]]
            covariance = effects @ effects.T * same_level(rows) + np.exp(x[2]) * np.eye(len(rows))
            return dense_reml(rows, columns, covariance)

        return highest(at, [0.5, 0.5, 0], [-1, 0.5, 0])

    assert lower == 0 and profile(estimate) - profile(upper) == pytest.approx(1.92, abs=0.03)


@pytest.mark.parametrize("sd", [0.0, 0.3, 1.0])
def test_a_variance_is_integrated_under_jeffreys_s_prior(sd):
    count, size = 16, 5
    rows = clusters(count, size, sd, seed=1)
    res = g.gsm("y ~ (1 | g)", rows, g.Gaussian(sigma=1.0)).fit(unconditional=True)
    means, variances = rows.groupby("g")["y"].mean(), np.linspace(0, 30, 60_001)
    whole, gaps = variances + 1 / size, (means - means.mean()).to_numpy()
    weights = special.softmax(-(count + 1) / 2 * np.log(whole) - gaps @ gaps / whole / 2)
    mean_variance = weights @ variances
    assert res.vcov().iloc[0, 0] == pytest.approx((mean_variance + 1 / size) / count, rel=0.01)

    effects, kept = res.random_effects("g"), mean_variance / (mean_variance + 1 / size)
    moves = weights @ (np.outer(variances / whole, gaps) - effects["fit"].to_numpy()) ** 2
    given = mean_variance * (1 - kept * (1 - 1 / count))
    assert_allclose(effects["se"], np.sqrt(given + moves), 0.01)


@pytest.mark.parametrize("count", [6, 12, 150])
def test_unconditional_errors_between_clusters_are_about_student_s(count):
    res = g.gsm("y ~ arm + (1 | g)", clusters(count, 20, 1.5)).fit()
    wide = res.update(unconditional=True)
    ratio = wide.vcov().iloc[1, 1] / res.vcov().iloc[1, 1]
    assert ratio - 1 == pytest.approx(stats.t(count - 2).var() - 1, rel=0.25)


def test_a_covariance_is_integrated_as_its_inverse_wishart_says():
    """With many rows to a level the effects are as good as seen."""
    count = 14
    res = g.gsm("y ~ x + (x | g)", clusters(count, 200, 2.0, slope_sd=1.0)).fit()
    ratios = np.diag(res.update(unconditional=True).vcov())[:2] / np.diag(res.vcov())[:2]
    assert_allclose(ratios, (count - 1) / (count - 1 - 3), 0.05)


@pytest.mark.parametrize("width", [2, 3, 5])
def test_a_covariance_gives_back_its_angles(width):
    root = np.random.default_rng(width).normal(size=(width, width))
    found = ByLevel(width).root(ByLevel(width).sp_of(root @ root.T))
    assert_allclose(found @ found.T, root @ root.T, atol=1e-10)


@pytest.mark.parametrize("term", ["(1 | g)", "(x | g)", "s(x, g, bs='fs', k=4)", "ar1(g)"])
def test_an_unconditional_fit_gives_one_error_by_every_route(term, monkeypatch):
    rows = clusters(12, 10, 0.3)
    model = g.gsm(f"y ~ arm + s(x, k=5) + {term}", rows)
    res, new = model.fit(unconditional=True), rows[::17]
    se = res.predict(new, interval="confidence")["se"]
    plain = res.predict(new, interval="confidence", unconditional=False)["se"]
    assert_allclose(plain, model.fit().predict(new, interval="confidence")["se"])
    assert (se / plain).mean() > 1.05
    matrix = res.model_matrix(new).to_numpy()
    assert_allclose(np.diag(matrix @ res.vcov().to_numpy() @ matrix.T), se**2, 1e-6)
    assert_allclose(res.draws(new, 4000).std(axis=1), se, 0.05)
    assert res.contrast("arm")["se"].item() == pytest.approx(res.summary().parametric["se"].iloc[1])
    pd.testing.assert_frame_equal(res.summary().smooth, model.fit().summary().smooth)

    res.save(file := io.BytesIO())
    assert_allclose(
        g.load(io.BytesIO(file.getvalue())).predict(new, interval="confidence")["se"], se
    )
    monkeypatch.setattr("gsmfit.terms.assemble._SMALL_GROUP", 0)
    in_blocks = model.fit(unconditional=True).predict(new, interval="confidence")
    assert_allclose(in_blocks["se"], se, 2e-3)


def test_unconditional_errors_add_to_clustered_ones_and_to_a_shape():
    rows = clusters(30, 6, 0.2).eval("site = g // 1").assign(z=lambda d: np.cos(50 * d.x))
    rows["y"] += 2 * rows["x"]
    res = g.gsm("y ~ s(x, k=6, shape='increasing') + s(z, k=6) + (1 | g)", rows).fit()
    found = {
        (wide, cluster): res.predict(
            rows[:9], interval="confidence", unconditional=wide, cluster=cluster
        )
        for wide in (False, True)
        for cluster in (None, "site")
    }
    added = [found[True, own]["se"] ** 2 - found[False, own]["se"] ** 2 for own in (None, "site")]
    assert (added[0] > 0).all()
    assert_allclose(*added, 1e-6)
    widths = {key: (table["upper"] - table["lower"]).mean() for key, table in found.items()}
    assert all(widths[True, own] > 1.01 * widths[False, own] for own in (None, "site"))


def test_a_clustered_band_under_an_idle_shape_is_the_free_one():
    rows = clusters(30, 10, 1.0).assign(x=lambda d: np.sin(d.g) + d.x / 20).eval("y = y + 9 * x")
    free, shaped = (
        g.gsm(f"y ~ s(x, k=5, sp=1000{more})", rows).fit().effect("s(x)", [-0.8, 0.7], cluster="g")
        for more in ("", ", shape='increasing'")
    )
    assert_allclose(shaped["upper"] - shaped["lower"], free["upper"] - free["lower"], 0.04)


def test_the_summary_names_the_terms_that_the_data_hardly_determine():
    rows = clusters(20, 15, 1.0).assign(h=lambda d: d.index % 7, z=lambda d: np.cos(50 * d.x))
    rows["y"] += 2 * np.sin(2 * rows["x"]) + rows["z"]
    model = g.gsm("y ~ s(x) + s(z) + (1 | g) + (1 | h)", rows, grow=False)
    [note] = [own for own in model.fit().summary().notes if "hardly" in own]
    assert "'s(z)'" in note and "'s(h)'" in note and "s(x)" not in note and "s(g)" not in note
    assert not any("hardly" in own for own in model.fit(unconditional=True).summary().notes)


def test_rho_is_profiled_where_a_random_intercept_competes_with_it():
    rows = clusters(15, 5, 0.7, seed=4).assign(t=lambda d: d.index % 5)

    def fitted(**rho):
        return g.gsm("y ~ x + (1 | g)", rows, correlation=g.AR1("t", "g", **rho)).fit()

    res = fitted()
    ends = res.summary().constants.loc["rho", ["lower", "upper"]]
    assert_allclose([res.reml - fitted(rho=end).reml for end in ends], 1.92, atol=0.03)
    res.save(file := io.BytesIO())
    assert_allclose(g.load(io.BytesIO(file.getvalue())).summary().constants.iloc[1, 2:], ends)


def test_a_smooth_of_a_cluster_s_covariate_is_tested_on_the_clusters():
    rows = clusters(10, 20, 1.0).assign(level=lambda d: np.sin(d.g))
    means = rows.groupby("g").mean()
    found, wanted = (
        g.gsm(f"y ~ s(level, k=4, fx=TRUE){more}", data).fit().summary().smooth.iloc[0]
        for more, data in ((" + (1 | g)", rows), ("", means))
    )
    assert_allclose(found, wanted, 2e-3)


@pytest.mark.parametrize(("count", "df"), [(3, 2.0), (3, 7.3), (8, 25.0), (30, 4000.0)])
def test_tukey_s_tails_and_quantiles(count, df):
    t, scipy_s = np.array([0.3, 2.0, 5.0]), stats.studentized_range(count, df)
    found = multiplicity.p_values(t, np.full(3, df), count, "tukey")
    assert_allclose(found, scipy_s.sf(np.sqrt(2) * t), 2e-4)
    [reach] = multiplicity.multipliers(0.9, np.array([df]), count, "tukey")
    assert scipy_s.sf(np.sqrt(2) * reach) == pytest.approx(0.1, rel=2e-4)


@pytest.mark.parametrize(
    ("family", "more"),
    [(g.ScaledT(nu=1000), []), (g.Censored(g.Gaussian()), []), (g.Gaussian(), ["sigma ~ 0 + one"])],
)
def test_a_scale_that_is_no_dispersion_still_limits_the_degrees_of_freedom(family, more):
    """These are all about the paired t test, on 9 degrees of freedom."""
    rows = clusters(10, 2, 2.0).assign(after=lambda d: d.index % 2 == 1, one=1.0)
    left = "cbind(y, y)" if isinstance(family, g.Censored) else "y"
    res = g.gsm([f"{left} ~ after + (1 | g)", *more], rows, family).fit()
    assert res.summary().parametric.loc["afterTRUE", "df"] == pytest.approx(9, rel=0.15)


def test_a_clear_variance_of_binary_levels_is_not_taken_to_zero():
    rows = clusters(6, 12, 4.0, seed=1)
    res = g.gsm("I(y > 0) ~ (1 | g)", rows, g.Binomial()).fit()
    sd, lower, upper = res.variance_components().iloc[0]
    assert res.posterior == "averaged" and sd / 8 < lower < sd / 2 and 2 * sd < upper < np.inf


def test_the_variance_of_a_random_walk_has_only_a_lower_end():
    rng = np.random.default_rng(7)
    rows = {
        "t": np.arange(1000),
        "y": np.cumsum(rng.normal(size=1000)) / 20 + rng.normal(size=1000),
    }
    model = g.gsm("y ~ ar1(t)", rows)
    lower, upper = (res := model.fit()).variance_components().iloc[0, 1:3]
    held = model.fit(sp={"ar1(t)1": lower**-2})
    assert upper == np.inf and res.reml - held.reml == pytest.approx(1.92, abs=0.1)


def test_the_degrees_of_freedom_between_clusters_do_not_depend_on_gamma():
    model = g.gsm("y ~ arm + (1 | g)", clusters(12, 8, 0.7))
    found = [model.fit(gamma=gamma).summary().parametric["df"].iloc[1] for gamma in (1, 1.4, 2)]
    assert_allclose(found, 10, 0.05)


def test_nor_on_one_variance_being_vast_beside_another():
    res = g.gsm("y ~ x + (x | g)", clusters(12, 30, 1e4, slope_sd=1.0)).fit()
    assert_allclose(res.summary().parametric["df"], 11, 0.02)


def test_levels_that_a_factor_determines_are_said_to_have_no_variance_to_estimate():
    summary = g.gsm("y ~ factor(g) + (1 | g)", clusters(3, 10, 1.0)).fit().summary()
    assert summary.smooth["p_value"].item() == 1
    assert any("say nothing of its variance" in note for note in summary.notes)

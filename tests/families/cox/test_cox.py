import numpy as np
import pandas as pd
import pytest
from scipy import optimize

from gsmfit import QEFS, Cox, DataError, FormulaError, check_family, gsm


def brute_force(y, risk, weights, strata, ties):
    """Visit each event time of each stratum, and list the rows at risk."""
    start, (stop, status) = y[:, 0] if y.shape[1] == 3 else -np.inf, y[:, -2:].T
    total = 0.0
    for stratum, time in set(zip(strata[status == 1], stop[status == 1], strict=True)):
        at_risk = (strata == stratum) & (start < time) & (time <= stop)
        dead = at_risk & (stop == time) & (status == 1)
        shares = np.arange(dead.sum()) / dead.sum() * (ties == "efron")
        sums = weights[at_risk] @ risk[at_risk] - shares * (weights[dead] @ risk[dead])
        total += weights[dead] @ np.log(risk[dead]) - weights[dead].mean() * np.log(sums).sum()
    return total


def tied_rows(size, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=size), "g": rng.integers(0, 3, size)})
    data["start"] = rng.integers(0, 4, size)
    data["stop"] = data["start"] + np.minimum(np.ceil(rng.exponential(4 / np.exp(data["x"]))), 9)
    return data.assign(status=rng.random(size) < 0.7, w=rng.uniform(0.5, 2, size))


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("entry", [[], ["start"]])
@pytest.mark.parametrize("stratified", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
def test_value_and_derivatives_match_brute_force(ties, entry, stratified, weighted):
    data, family = tied_rows(40), Cox(ties)
    y, risk = data[[*entry, "stop", "status"]].to_numpy(float), np.exp(data["x"].to_numpy())
    rest = data["w"].to_numpy() ** weighted, data["g"].to_numpy() * stratified
    value, gradient = family.value_and_gradient(y, risk, *rest)
    assert value == pytest.approx(brute_force(y, risk, *rest, ties), rel=1e-12)
    for step in 1e-6 * risk * np.random.default_rng(1).normal(size=(3, 40)):
        change = brute_force(y, risk + step, *rest, ties) - brute_force(y, risk - step, *rest, ties)
        assert 2 * gradient @ step == pytest.approx(change, rel=1e-6)
        ahead, behind = (family.value_and_gradient(y, risk + s, *rest)[1] for s in (step, -step))
        product = family.hessian(y, risk, *rest) @ step
        np.testing.assert_allclose(2 * product, ahead - behind, 1e-6, 1e-13)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_fit_is_the_brute_force_maximum(ties):
    data = tied_rows(120)
    result = gsm("Surv(start, stop, status) ~ x + strata(g)", data, Cox(ties), weights="w").fit()
    y, (x, w, g) = data[["start", "stop", "status"]].to_numpy(float), data[["x", "w", "g"]].T.values

    def loss(beta):
        return -brute_force(y, np.exp(beta * x), w, g, ties)

    best = optimize.minimize_scalar(loss, (0, 1))
    information = (loss(best.x + 1e-3) + loss(best.x - 1e-3) - 2 * best.fun) / 1e-6
    assert result.coef["x"] == pytest.approx(best.x, abs=1e-6)
    assert result.loglik == pytest.approx(-best.fun, abs=1e-8)
    assert result.vcov().iloc[0, 0] == pytest.approx(1 / information, rel=1e-5)


def test_recovers_a_curve_and_qefs_from_the_identity_is_close_to_efs():
    rng = np.random.default_rng(0)
    x = rng.random(2000)
    truth = np.sin(5 * x) - np.sin(5 * x).mean()
    death, end = rng.exponential(np.exp(-truth)), rng.exponential(3, 2000)
    data = pd.DataFrame({"x": x, "time": np.minimum(death, end), "status": death < end})
    model = gsm("Surv(time, status) ~ s(x)", data, Cox())
    efs, qefs = (
        model.fit(method=method).predict(type="link", interval="confidence")
        for method in ("efs", QEFS(exact="none", initial="identity", memory=0.8))
    )
    assert np.sqrt(np.mean(((efs["fit"] - truth) / efs["se"]) ** 2)) < 2
    assert efs["se"].mean() < 0.1
    assert np.median(np.abs(qefs["fit"] - efs["fit"]) / efs["se"]) < 0.15
    assert np.median(qefs["se"] / efs["se"]) == pytest.approx(1, abs=0.1)


def test_passes_check_family():
    assert check_family(Cox())["error"].max() < 1e-6


@pytest.mark.parametrize(
    ("formula", "change", "error", "message"),
    [
        ("stop ~ x", {}, FormulaError, r"Surv\(time, status\)"),
        ("Surv(stop, status) ~ x", {"status": 0}, DataError, "needs events"),
        ("Surv(stop, status) ~ x", {"status": [0, 2] * 20}, DataError, "status of 0"),
        ("Surv(start, stop, status) ~ x", {"stop": 2}, DataError, "start before the stop"),
    ],
)
def test_bad_responses_are_explained(formula, change, error, message):
    with pytest.raises(error, match=message):
        gsm(formula, tied_rows(40).assign(**change), Cox()).fit()

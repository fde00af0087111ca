"""The growing default basis, shape constraints and thin plate set-up, beside mgcv and scam.

Run `python -m benchmarks.bases [PART ...]` on an idle machine. It needs R with MASS and boot, and
for `shapes_speed` scam.
"""

import re

import numpy as np
import pandas as pd
from scipy import special, stats

import gsmfit as g
from benchmarks.measure import in_r, run_parts, timed
from benchmarks.workloads import WORKLOADS, without_effects
from tests.reference.from_r import table

FAMILIES = {"gaussian": g.Gaussian(), "poisson": g.Poisson(), "binomial": g.Binomial()}
_SERIES = "data.frame(y = c({0}), t = c(time({0})))".format
REAL = [
    ("MASS::mcycle", "accel ~ s(times)"),
    ("MASS::GAGurine", "GAG ~ s(Age)"),
    ("MASS::geyser", "waiting ~ s(duration)"),
    ("MASS::wtloss", "Weight ~ s(Days)"),
    ("MASS::Boston", "medv ~ s(lstat) + s(rm)"),
    ("MASS::Boston", "nox ~ s(dis)"),
    ("MASS::Boston", "medv ~ s(crim)"),
    ("MASS::Boston", "log(crim) ~ s(nox) + s(dis)"),
    ("MASS::cpus", "log(perf) ~ s(syct) + s(mmax) + s(cach)"),
    ("MASS::mammals", "log(brain) ~ s(body)"),
    ("MASS::Cars93", "MPG.city ~ s(Weight)"),
    ("MASS::gilgais", "e80 ~ s(c80)"),
    ("MASS::beav2", "temp ~ s(time)"),
    ("MASS::birthwt", "bwt ~ s(age) + s(lwt)"),
    ("MASS::Pima.te", "I(type == 'Yes') ~ s(glu) + s(bmi) + s(ped)", "binomial"),
    ("MASS::epil", "y ~ s(base)", "poisson"),
    ("faithful", "eruptions ~ s(waiting)"),
    ("cars", "dist ~ s(speed)"),
    ("na.omit(airquality)", "Ozone ~ s(Temp) + s(Wind) + s(Solar.R)"),
    ("quakes", "depth ~ s(long)"),
    ("quakes", "stations ~ s(mag) + s(depth)", "poisson"),
    ("na.omit(attenu)", "log(accel) ~ s(dist) + s(mag)"),
    ("Theoph", "conc ~ s(Time)"),
    ("Indometh", "conc ~ s(time)"),
    ("ChickWeight", "weight ~ s(Time)"),
    ("lattice::ethanol", "NOx ~ s(E)"),
    ("nlme::Soybean", "log(weight) ~ s(Time)"),
    ("boot::cd4", "oneyear ~ s(baseline)"),
    (_SERIES("Nile"), "y ~ s(t)"),
    (_SERIES("LakeHuron"), "y ~ s(t)"),
    (_SERIES("discoveries"), "y ~ s(t)", "poisson"),
    ("MASS::Animals", "log(brain) ~ s(body)"),
    ("nlme::Wheat2", "yield ~ s(latitude) + s(longitude)"),
    ("MASS::Boston", "medv ~ s(black) + s(tax)"),
    ("MASS::UScereal", "calories ~ s(fat) + s(carbo)"),
    ("lattice::environmental", "ozone ~ s(radiation) + s(wind)"),
    ("nlme::Cefamandole", "conc ~ s(Time)"),
    ("pressure", "log(pressure) ~ s(temperature)"),
    ("boot::motor", "accel ~ s(times)"),
]
# The rules of growth were tuned on the models above, and never on these.
UNSEEN = [
    ("trees", "Volume ~ s(Girth)"),
    ("mtcars", "mpg ~ s(disp)"),
    ("mtcars", "mpg ~ s(hp)"),
    ("swiss", "Fertility ~ s(Education)"),
    ("rock", "log(perm) ~ s(area) + s(peri)"),
    ("LifeCycleSavings", "sr ~ s(dpi) + s(ddpi)"),
    ("data.frame(state.x77)", "Life.Exp ~ s(Income)"),
    ("MASS::Rubber", "loss ~ s(hard) + s(tens)"),
    ("MASS::whiteside", "Gas ~ s(Temp)"),
    ("MASS::hills", "time ~ s(dist)"),
    ("boot::melanoma", "log(thickness) ~ s(age)"),
    ("boot::nuclear", "cost ~ s(date)"),
    ("na.omit(nlme::Remifentanil)", "conc ~ s(Time)"),
    ("nlme::Ovary", "follicles ~ s(Time)", "poisson"),
    ("nlme::Dialyzer", "rate ~ s(pressure)"),
    ("nlme::Earthquake", "accel ~ s(distance)"),
    ("survival::pbc", "albumin ~ s(bili)"),
    ("rpart::kyphosis", "I(Kyphosis == 'present') ~ s(Age) + s(Start)", "binomial"),
    ("rpart::car.test.frame", "Mileage ~ s(Price)"),
    ("lattice::melanoma", "incidence ~ s(year)"),
    (_SERIES("airmiles"), "log(y) ~ s(t)"),
    (_SERIES("WWWusage"), "y ~ s(t)"),
    (_SERIES("nhtemp"), "y ~ s(t)"),
]


def _held_out(rows, formula, family, **options):
    """Return the predictions for each fold from the others."""
    out = np.empty(len(rows))
    for fold in range(10):
        own = (rows["fold"] == fold).to_numpy()
        res = g.gsm(formula, rows[~own], FAMILIES[family], **options).fit(progress=False)
        out[own] = res.predict(rows[own])
    return out


def real():
    """Print the squared error of ten-fold cross-validation, over that of mgcv's default basis."""
    for data, formula, family in ((*own, "gaussian")[:3] for own in REAL + UNSEEN):
        rows = table(data)
        rows = rows.assign(fold=np.random.default_rng(0).permutation(len(rows)) % 10)
        y, theirs = in_r(
            f"""p <- numeric(nrow(d)); for (k in 0:9) p[d$fold == k] <- predict(
            gam({formula}, {family}, d[d$fold != k, ], method = "REML"), d[d$fold == k, ],
            "response")
            cat(as.numeric(with(d, {formula.partition("~")[0]})), p)""",
            d=rows,
        ).reshape(2, -1)
        ratios = [
            np.mean((y - _held_out(rows, formula, family, grow=grow)) ** 2)
            / np.mean((y - theirs) ** 2)
            for grow in (True, False)
        ]
        name = re.findall(r"[\w.]+", data.partition(",")[0])[-1]
        print(f"{ratios[0]:.3f} ({ratios[1]:.3f} with grow=False) {name}: {formula}", flush=True)


def _covered(res, truth):
    band = res.predict(type="link", interval="confidence")
    return np.mean((band["lower"] <= truth) & (truth <= band["upper"]))


def skewed():
    designs = {
        "one far value": lambda rng: (
            x := np.append(100, rng.random(299)),
            np.sin(6 * np.minimum(x, 1)),
        ),
        "lognormal, log x": lambda rng: (x := rng.lognormal(size=300), np.log(x)),
        "lognormal, sin 2 log x": lambda rng: (x := rng.lognormal(size=300), np.sin(2 * np.log(x))),
        "lognormal, x": lambda rng: (x := rng.lognormal(size=300), x / 3),
        "lognormal, x/(1 + x)": lambda rng: (x := rng.lognormal(size=300), 2 * x / (1 + x)),
        "lognormal, root": lambda rng: (x := rng.lognormal(size=300), np.sqrt(x)),
        "lognormal, exp(-x)": lambda rng: (x := rng.lognormal(size=300), np.exp(-x)),
        "5,000 lognormal, log(1 + x)": lambda rng: (x := rng.lognormal(size=5000), np.log1p(x)),
    }
    for name, design in designs.items():
        found = []
        for rng in map(np.random.default_rng, range(100)):
            x, truth = design(rng)
            rows = {"x": x, "y": rng.normal(truth, 0.3)}
            fits = [g.gsm("y ~ s(x)", rows, grow=own).fit() for own in (True, False)]
            found.append(
                [fits[0].loglik != fits[1].loglik, *(_covered(own, truth) for own in fits)]
            )
        print("{}: {:.0%} grew; covers {:.1%}, or {:.1%} without".format(name, *np.mean(found, 0)))


def _response(family, eta, rng):
    if family == "gaussian":
        return rng.normal(eta, 0.5)
    return rng.poisson(np.exp(1 + eta)) if family == "poisson" else 1 * (rng.logistic(eta) > 0)


def null():
    grew, p_values = [], []
    for seed in range(500):
        rng, family = np.random.default_rng(seed), list(FAMILIES)[seed % 3]
        x, z = rng.random((2, (100, 300, 1000, 3000)[seed % 4]))
        truth = (0 * x, np.sin(2 * np.pi * x), np.exp(2 * x) / 4, x, 4 * (x - 0.5) ** 2)[seed % 5]
        rows = {"x": x, "z": z, "y": _response(family, truth, rng)}
        summary = g.gsm("y ~ s(x) + s(z)", rows, FAMILIES[family]).fit().summary()
        grew.append("grew" in str(summary.notes))
        p_values.append(summary.smooth["p_value"]["s(z)"])
    print(
        f"{np.mean(grew):.1%} grew. The null term is rejected in "
        f"{np.mean(np.less(p_values, 0.05)):.1%}, and Kolmogorov's distance from uniform is "
        f"{stats.kstest(p_values, 'uniform').statistic:.3f}."
    )


def cost():
    for name in ("poisson", "gamma_tensor", "scaled_t", "cox", "multinomial", "multilevel"):
        own = WORKLOADS[name]
        models = [
            g.gsm(own.formula, without_effects(own.data()), own.family, grow=grow)
            for grow in (True, False)
        ]
        seconds = np.min([[timed(model.fit)[0] for model in models] for _ in range(15)], axis=0)
        grew = "grew" in str(models[0].fit().summary().notes)
        print(f"{name}: {'grew' if grew else 'did not grow'}, {seconds[0] / seconds[1] - 1:+.0%}")


SHAPES = [
    ("'increasing'", lambda x: 2 * special.expit(12 * (x - 0.5))),
    ("'decreasing'", lambda x: 2 * np.exp(-6 * x)),
    ("'convex'", lambda x: 6 * (x - 0.4) ** 2),
    ("c('increasing', 'concave')", lambda x: np.log(x + 0.1) + 1),
    ("'increasing'", lambda x: 4 * np.maximum(x - 0.5, 0) ** 2),
]


def shapes():
    for (shape, curve), family in ((own, family) for own in SHAPES for family in FAMILIES):
        found = []
        for rng in map(np.random.default_rng, range(200)):
            truth = curve(x := rng.random(200))
            rows = {"x": x, "y": _response(family, truth, rng)}
            truth = truth + (family == "poisson")
            bound, free = (
                g.gsm(f"y ~ s(x{own})", rows, FAMILIES[family]).fit()
                for own in (f", shape={shape}", "")
            )
            errors = [np.mean((own.predict(type="link") - truth) ** 2) for own in (bound, free)]
            found.append([*errors, _covered(bound, truth)])
        error, free, covered = np.mean(found, axis=0)
        print(
            f"{shape}, {family}: {error / free:.2f} of the free error, covers {covered:.1%}",
            flush=True,
        )


def _beside(model, rows, call):
    ours = min(timed(model.fit)[0] for _ in range(3))
    theirs = in_r(f"cat(min(replicate(2, system.time({call})[[3]])))", d=rows).item()
    print(f"{call}: {ours:.3f} s, {theirs / ours:.1f} times as fast", flush=True)


def shapes_speed():
    rng = np.random.default_rng(0)
    for family in ("gaussian", "poisson"):
        x, z = rng.random((2, 2000))
        rows = pd.DataFrame({"x": x, "z": z, "y": _response(family, SHAPES[0][1](x) + z**2, rng)})
        formula = "y ~ s(x, bs = 'mpi') + s(z, bs = 'cx')"
        _beside(g.gsm(formula, rows, FAMILIES[family]), rows, f"scam::scam({formula}, {family}, d)")


def thin_plate():
    rng = np.random.default_rng(0)
    for n, names in ((2_000, "abc"), (20_000, "abc"), (20_000, "abce")):
        rows = pd.DataFrame({name: rng.random(n) for name in names})
        rows["y"] = rng.normal(np.sin(3 * rows.sum(axis=1)))
        formula = f"y ~ s({', '.join(names)})"
        _beside(g.gsm(formula, rows), rows, f"gam({formula}, data = d, fit = FALSE)")


if __name__ == "__main__":
    run_parts(__doc__, real, skewed, null, cost, shapes, shapes_speed, thin_plate)

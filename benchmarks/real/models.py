"""The models. Their data stay in R's packages, which credit those who collected them."""

from typing import NamedTuple

import gsmfit as g


class Real(NamedTuple):
    """`peer` is an R call, in which `f` is the first formula and `d` the rows that `data` gives."""

    data: str
    formulas: tuple[str, ...]
    family: object
    peer: str


def _loaded(package: str, name: str) -> str:
    return f"get(data({name}, package = '{package}'))"


def _normal(data: str, formula: str) -> Real:
    return Real(data, (formula,), g.Gaussian(), "lmer(f, d)")


def _binary(data: str, formula: str, peer: str) -> Real:
    return Real(data, (formula,), g.Binomial(), f"{peer}(f, d, binomial)")


def _counts(data: str, formula: str, peer: str) -> Real:
    return Real(data, (formula,), g.Poisson(), f"{peer}(f, d, poisson)")


def _gam(data: str, formula: str, family: object, theirs: str) -> Real:
    return Real(data, (formula,), family, f"gam(f, {theirs}, d, method = 'REML')")


def _bam(data: str, formula: str, family: object, theirs: str) -> Real:
    return Real(data, (formula,), family, f"bam(f, {theirs}, d, discrete = TRUE)")


def _with_scale(data: str, response: str, terms: str) -> Real:
    formulas = f"{response} ~ {terms}", f"sigma ~ {terms}"
    return Real(data, formulas, g.Gaussian(), f"gam(list(f, ~ {terms}), gaulss, d)")


def _ordered(data: str, response: str, terms: str) -> Real:
    peer = f"clmm(ordered({response}) ~ {terms}, data = d)"
    return Real(data, (f"{response} ~ {terms}",), g.OrderedLogit(), peer)


def _cox(data: str, time: str, event: str, terms: str) -> Real:
    peer = f"gam({time} ~ {terms}, cox.ph, d, weights = {event})"
    return Real(data, (f"Surv({time}, {event}) ~ {terms}",), g.Cox(), peer)


def _overdispersed(data: str, formula: str) -> Real:
    return Real(data, (formula,), g.NegativeBinomial(), "glmmTMB(f, d, nbinom2)")


# The code was profiled on these.
PROFILED = {
    "sleep": _normal("lme4::sleepstudy", "Reaction ~ Days + (Days | Subject)"),
    "machines": _normal("nlme::Machines", "score ~ Machine + (0 + Machine | Worker)"),
    "scots": _normal("mlmRev::ScotsSec", "attain ~ verbal * sex + (1 | primary) + (1 | second)"),
    "chem": _normal("mlmRev::Chem97", "score ~ gcsecnt + (gcsecnt | school) + (1 | lea)"),
    "pupils": _normal("mlmRev::egsingle", "math ~ year + (year | childid) + (year | schoolid)"),
    "lectures": _normal("lme4::InstEval", "y ~ service + (1 | s) + (1 | d) + (1 | dept)"),
    "bacteria": _binary("MASS::bacteria", "y ~ trt + week + (1 | ID)", "glmer"),
    "litters": _binary("survival::rats", "status ~ rx + (1 | litter)", "glmer"),
    "obesity": _binary("geepack::muscatine", "numobese ~ gender + age + (1 | id)", "glmmTMB"),
    "districts": _binary(
        "mlmRev::Contraception", "use ~ age + I(age^2) + urban + (urban | district)", "glmmTMB"
    ),
    "items": _binary(
        "lme4::VerbAgg", "r2 ~ Gender + btype + situ + (btype | id) + (1 | item)", "glmmTMB"
    ),
    "mothers": _binary(
        "mlmRev::guImmun", "immun ~ kid2p + rural + pcInd81 + (1 | comm) + (1 | mom)", "glmmTMB"
    ),
    "seizures": _counts("MASS::epil", "y ~ lbase + trt + lage + V4 + (1 | subject)", "glmer"),
    "ticks": _counts(
        "lme4::grouseticks",
        "TICKS ~ factor(YEAR) + scale(HEIGHT) + (1 | BROOD) + (1 | INDEX) + (1 | LOCATION)",
        "glmmTMB",
    ),
    "fruits": _overdispersed(
        "lme4::Arabidopsis", "total.fruits ~ factor(nutrient) * amd + (1 | popu) + (1 | gen)"
    ),
    "salamanders": Real(
        "glmmTMB::Salamanders",
        ("count ~ spp + mined + (1 | site)", "pi ~ spp + mined"),
        g.ZeroInflated(g.NegativeBinomial()),
        "glmmTMB(f, d, nbinom2, ziformula = ~ spp + mined)",
    ),
    "wine": _ordered("ordinal::wine", "rating", "temp + contact + (1 | judge)"),
    "pigs": Real(
        "geepack::dietox",
        ("Weight ~ Time + (Time | Pig)",),
        g.Gamma(),
        "glmmTMB(f, d, Gamma('log'))",
    ),
    "air": _gam(
        "airquality", "log(Ozone) ~ s(Solar.R) + s(Wind) + s(Temp)", g.Gaussian(), "gaussian"
    ),
    "crash": _gam("MASS::mcycle", "accel ~ s(times)", g.Gaussian(), "gaussian"),
    "crash_scale": _with_scale("MASS::mcycle", "accel", "s(times)"),
    "houses": _gam(
        "MASS::Boston",
        "medv ~ s(lstat) + s(rm) + s(crim) + s(dis) + s(nox) + s(tax)",
        g.Gamma(),
        "Gamma('log')",
    ),
    "houses_scale": _with_scale("MASS::Boston", "medv", "s(lstat) + s(crim)"),
    "diabetes": _gam(
        "MASS::Pima.te", "type ~ s(glu) + s(bmi) + s(ped) + s(age)", g.Binomial(), "binomial"
    ),
    "quakes": _gam(
        "quakes", "stations ~ s(mag) + s(depth) + s(long, lat, k=60)", g.NegativeBinomial(), "nb"
    ),
    "wages": _bam(
        _loaded("AER", "CPS1988"),
        "log(wage) ~ s(experience) + s(education) + ethnicity + region",
        g.Gaussian(),
        "gaussian",
    ),
    "visits": _bam(
        _loaded("AER", "NMES1988"),
        "visits ~ s(age) + s(income) + s(school) + health + gender",
        g.NegativeBinomial(),
        "nb",
    ),
    "spending": _gam(
        _loaded("AER", "CreditCard"),
        "expenditure ~ s(age) + s(income) + s(months) + owner",
        g.Tweedie(),
        "tw",
    ),
    "chicks": _bam(
        "transform(ChickWeight, Chick = paste0('c', Chick))",
        "log(weight) ~ s(Time, k=6) + s(Time, Chick, bs='fs', k=5)",
        g.Gaussian(),
        "gaussian",
    ),
    "lives": _cox("survival::flchain", "futime", "death", "s(age) + s(kappa) + s(lambda) + sex"),
}
# These had no part in any profiling or tuning.
HELD_OUT = {
    "exams": _normal("mlmRev::Exam", "normexam ~ standLRT + sex + (standLRT | school)"),
    "maths": _normal("nlme::MathAchieve", "MathAch ~ SES + Minority + Sex + (1 | School)"),
    "herds": _binary(
        "lme4::cbpp", "cbind(incidence, size - incidence) ~ factor(period) + (1 | herd)", "glmer"
    ),
    "owls": _overdispersed(
        "glmmTMB::Owls",
        "SiblingNegotiation ~ FoodTreatment * SexParent + offset(logBroodSize) + (1 | Nest)",
    ),
    "melanoma": _counts(
        "mlmRev::Mmmec",
        "deaths ~ uvb + offset(log(expected)) + (1 | region) + (1 | nation)",
        "glmer",
    ),
    "soup": _ordered("ordinal::soup", "SURENESS", "PROD + factor(DAY) + (1 | RESP)"),
    "homes": _gam(
        _loaded("AER", "HousePrices"),
        "price ~ s(lotsize) + bedrooms + aircon",
        g.Gamma(),
        "Gamma('log')",
    ),
    "labour": _gam(
        _loaded("AER", "SwissLabor"),
        "participation ~ s(income) + s(age) + s(education) + foreign",
        g.Binomial(),
        "binomial",
    ),
    "urine": _with_scale("MASS::GAGurine", "log(GAG)", "s(Age)"),
    "breast": _cox("survival::rotterdam", "dtime", "death", "s(age) + s(nodes) + s(pgr) + hormon"),
}

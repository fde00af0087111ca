"""The changes that must not matter. Each gives a pair of models, or None where it means nothing."""

import re
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

import gsmfit as g
from benchmarks.catalogue import Model, Term
from gsmfit.families.base import hooks

Table = pd.DataFrame

# Answers that deal out random numbers in the order of the rows or of the coefficients.
DRAWN = "draws", "derived", "sample", "simulate", "check"
# Answers in the coordinates of a basis, whose signs and order mean nothing.
COORDINATES = "coef", "conf_int", "vcov", "model_matrix", "concurvity", "sp"
# Answers that depend on what the intercept stands for, or on the units of a covariate.
COEFFICIENTS = *COORDINATES, "summary parametric", "reml"
SLOPES = "contrast", "effect slope"
ON_X = "grid", "partial_residuals"


def _as_it_is(*given: Any) -> Any:
    return given[-1]


@dataclass(frozen=True)
class Pair:
    """`rows` makes new rows for the `other` model, and `undo` takes its answers to the first's."""

    other: Model
    skipped: tuple[str, ...] = ()
    rows: Callable[[Table], Table] = _as_it_is
    undo: Callable[[str, Table], Table] = _as_it_is
    fit: Callable[[Model], g.Results] = Model.fit
    first: Model | None = None  # if the change needs another than the catalogue's
    starts_warm: bool = False
    only: tuple[str, ...] = ()  # the answers that stay, if few do
    kept: Callable[[str, Table], Table] = _as_it_is  # the part of an answer that stays


def _with_rows(model: Model, rows: Callable[[Table], Table], *skipped: str, **more: Any) -> Pair:
    return Pair(replace(model, data=rows(model.data)), (*DRAWN, *skipped), rows, **more)


def rows_permuted(model: Model, term: Term) -> Pair:
    """The rows of a state model's series keep their order."""
    rng, data = np.random.default_rng(0), model.data
    order = rng.permutation(len(data))
    if not hooks(model.family).independent and hooks(model.family).series:
        order = np.argsort(rng.permutation(len(data))[pd.factorize(data["g"])[0]], kind="stable")
    return Pair(replace(model, data=data.iloc[order]), (*DRAWN, *COORDINATES))


def levels_renamed(model: Model, term: Term) -> Pair:
    def rows(table: Table) -> Table:
        return table.assign(f=table["f"] + " é", g=table["g"] + " é")

    def undo(name: str, table: Table) -> Table:
        return table.rename(
            **dict.fromkeys(["index", "columns"], lambda own: own.replace(" é", ""))
        )

    return _with_rows(model, rows, undo=undo)


def _relative_risks(model: Model) -> tuple[str, ...]:
    """Name the answers of a model with no intercept that are relative to a predictor of zero."""
    relative = "predict", "predict link", "predict average", "predict unconditional", "parameters"
    relative += "means", "predict clustered"
    return () if model.family.intercept else (*relative, "parameter average", "baseline_hazard")


def levels_reordered(model: Model, term: Term) -> Pair:
    def rows(table: Table) -> Table:
        backward = {name: pd.CategoricalDtype(sorted(set(model.data[name]))[::-1]) for name in "fg"}
        return table.astype(backward)

    # With an interaction, a main effect is that at the first level.
    tests = ("summary terms", "summary clustered", "effect", "effect slope") * ("*" in term.text)
    return _with_rows(model, rows, *COEFFICIENTS, *tests, *_relative_risks(model))


def terms_reordered(model: Model, term: Term) -> Pair | None:
    if "id=1) +" in term.text or "*" in term.text:  # whose labels follow the order
        return None
    return Pair(replace(model, terms=model.terms[::-1]), (*DRAWN, *COORDINATES))


def formulas_reordered(model: Model, term: Term) -> Pair | None:
    names = hooks(model.family).formula_order()[1:3]
    if len(names) < 2 or model.later:
        return None
    later = tuple(f"{name} ~ {right}" for name, right in zip(names, "zw", strict=True))
    return Pair(replace(model, later=later[::-1]), first=replace(model, later=later))


def _covariates(model: Model, change: Callable[[Any], Any], *skipped: str) -> Pair:
    def rows(table: Table) -> Table:
        return table.assign(x=change(table["x"]), z=change(table["z"]))

    def kept(name: str, table: Table) -> Table:
        if name == "contrast values":  # which has the values as its labels
            return table.reset_index(drop=True)
        return table.drop(columns="x", errors="ignore")

    return _with_rows(
        model, rows, *COEFFICIENTS, *ON_X, *_relative_risks(model), *skipped, kept=kept
    )


def _in_units(factor: float, model: Model, term: Term) -> Pair | None:
    if "units" in term.fixed:
        return None
    pair = _covariates(model, lambda x: factor * x)

    def undo(name: str, table: Table) -> Table:
        slopes = [own for own in table if name in SLOPES and re.search("fit|se|lower|upper", own)]
        return table.assign(**{own: factor * table[own] for own in slopes})

    return replace(pair, undo=undo)


def _about_zero(term: Term) -> tuple[str, ...]:
    """Name the answers that are about x = 0, as a slope's effect and a main effect are."""
    effects = ("effect",) * ("x" in re.split(r" \+ |; ", term.text) or "*" in term.text)
    return effects + ("summary terms", "summary clustered", "anova") * ("*" in term.text)


def other_origin(model: Model, term: Term) -> Pair | None:
    if "origin" in term.fixed:
        return None
    return _covariates(model, lambda x: x + 2_000, *_about_zero(term))


def dates_for_numbers(model: Model, term: Term) -> Pair | None:
    if {"origin", "dates"} & set(term.fixed):
        return None
    first = pd.Timestamp("2024-03-01", tz="Europe/Paris")
    return _covariates(model, lambda x: first + pd.to_timedelta(x, "D"), *_about_zero(term))


def _times(change: Callable[[Any], Any], model: Model, term: Term) -> Pair | None:
    if "times" in term.fixed or not ("ar1" in term.text or "correlation" in model.options):
        return None

    def kept(name: str, table: Table) -> Table:
        """A correlation is per unit of time, so only its sign stays."""
        table = table[~table.index.str.contains("per step")].copy()
        table = table.drop(columns=["rho_lower", "rho_upper", "t"], errors="ignore")
        if name == "parameters":  # the summary holds its sign
            table = table.drop(columns="rho", errors="ignore")
        if "rho" in table:
            table["rho"] = np.copysign(1, table["rho"]).where(table["rho"].notna())
        is_rho = table.index.str.startswith("rho#")
        table.loc[is_rho] = np.copysign(1, table.loc[is_rho].iloc[:, :1].to_numpy()) * np.ones(
            table.shape[1]
        )
        return table

    return _with_rows(model, lambda table: table.assign(t=change(table["t"])), "grid", kept=kept)


def _has_location(model: Model) -> bool:
    return model.response in ("real", "heavy", "regime", "cbind(real, other)")


def _response(unit: float, origin: float, model: Model, term: Term) -> Pair | None:
    is_positive = model.response in ("positive", "excess") and not origin
    if "response" in term.fixed or not (_has_location(model) or is_positive):
        return None
    names = re.findall("real|heavy|other|regime|positive|excess", model.response)

    def rows(table: Table) -> Table:
        return table.assign(**{name: unit * table[name] + origin for name in names})

    located = "predict", "predict new", "predict average", "predict unconditional", "quantiles"
    located += "means", "predict clustered"
    scaled = *located, "contrast", "contrast levels", "contrast values", "residuals response"
    density = np.log(unit) * len(names)

    def undo(name: str, table: Table) -> Table:
        if name in ("loo", "logpdf", "loglik", "marginal_loglik"):
            return table + density * (1 if name in ("loo", "logpdf") else len(model.data))
        if name in ("caic", "caic corrected", "bic"):
            return table - 2 * density * len(model.data)
        table = table.copy()
        for column in table.columns.drop("df", errors="ignore") if name in scaled else ():
            moves = name in located and not re.search(r"\bse\b", column)
            table[column] = (table[column] - origin * moves) / (1 if column == "p_value" else unit)
        return table

    free = "edf", "nobs", "converged", "posterior", "cdf", "worm", "summary terms", "summary smooth"
    free += "summary explained", "summary clustered", "states", "state_probabilities", "stationary"
    free += "anova", "summary shares", "marginal_loglik"
    only = (
        *scaled,
        *free,
        "loo",
        "logpdf",
        "loglik",
        "caic",
        "caic corrected",
        "bic",
        "transitions",
        "durations",
    )
    return _with_rows(model, rows, undo=undo, only=only)


def offset_for_a_shift(model: Model, term: Term) -> Pair | None:
    if model.response not in ("real", "heavy", "regime"):
        return None

    def rows(table: Table) -> Table:
        shift = 30 * np.cos(1e3 * table["w"])
        return table.assign(shift=shift, **{model.response: table[model.response] + shift})

    moved = "predict", "predict new", "predict link", "predict average", "predict unconditional"
    moved += (
        "parameter average",
        "means",
        "predict clustered",
        "contrast ratio",
        "quantiles",
        "parameters",
        "grid",
        "rootogram",
        "summary explained",
    )
    pair = _with_rows(model, rows, *moved, *COORDINATES)
    return replace(pair, other=replace(pair.other, terms=(*model.terms, "offset(shift)")))


def circle_turned(model: Model, term: Term) -> Pair | None:
    if model.response != "angle":
        return None

    def rows(table: Table) -> Table:
        return table.assign(angle=(table["angle"] + 3) % (2 * np.pi))

    def undo(name: str, table: Table) -> Table:
        if not name.startswith(("predict", "parameter", "means")):
            return table
        turn = table.iloc[:, 0] - (table.iloc[:, 0] - 3 + np.pi) % (2 * np.pi) + np.pi
        return table.assign(**{own: table[own] - turn for own in table if own not in ("se", "df")})

    # The distribution function counts from −π.
    counted = "cdf", "quantiles", "worm", "rootogram", "parameters"
    return _with_rows(model, rows, *counted, *COEFFICIENTS, undo=undo)


_AVERAGED = "summary parametric", "predict link", "contrast levels", "contrast link", "contrast"


def share_with_weights(model: Model, term: Term) -> Pair | None:
    if not hooks(model.family).has_trials:
        return None

    def rows(table: Table) -> Table:
        trials = table["wins"] + table["losses"]
        return table.assign(trials=trials, won=table["wins"] / trials)

    pair = _with_rows(model, rows)
    return replace(pair, other=replace(pair.other, response="won", options={"weights": "trials"}))


def one_row_to_a_trial(model: Model, term: Term) -> Pair | None:
    """Terms that learn from the rows, as knots at quantiles do, are then other terms."""
    if type(model.family) is not g.Binomial or re.search(
        r"median|ns\(|bs\(|qp|[ct]s'|t[2i]\(", term.text
    ):
        return None
    data = model.data.loc[model.data.index.repeat(model.data["wins"] + model.data["losses"])]
    data = data.assign(won=data.groupby(level=0).cumcount() < data["wins"])
    mode = {"posterior": "mode"}  # since sites for single trials are another approximation
    first = replace(model, fitting=mode, options={"grow": False})
    return Pair(
        replace(first, response="won", data=data),
        first=first,
        only=(*_AVERAGED[1:], "predict", "edf"),
    )


def frequencies_for_repeats(model: Model, term: Term) -> Pair | None:
    if "correlation" in model.options:  # which allows one row to a time
        return None
    data = model.data.assign(n=np.arange(len(model.data)) % 3)
    first = replace(model, data=data.loc[data.index.repeat(data["n"])].reset_index(drop=True))
    other = replace(model, data=data, options=model.options | {"frequencies": "n"})
    return Pair(other, ("loo", "partial_residuals", "rootogram"), first=first)


def rate_with_weights(model: Model, term: Term) -> Pair | None:
    if type(model.family) not in (g.Poisson, g.QuasiPoisson):
        return None
    data = model.data.assign(exposure=np.exp(model.data["w"]))
    data = data.assign(rate=data["count"] / data["exposure"])
    first = replace(model, data=data, terms=(*model.terms, "offset(log(exposure))"))
    other = replace(model, data=data, response="rate", options={"weights": "exposure"})

    def undo(name: str, table: Table) -> Table:  # from a rate to the count at the mean exposure
        scaled = [own for own in table if name.startswith("contrast") and own != "p_value"]
        return table.assign(**{own: table[own] * data["exposure"].mean() for own in scaled})

    only = "summary parametric", "summary smooth", "edf", "contrast", "contrast levels", "effect"
    return Pair(other, first=first, undo=undo, only=only)


def updated(model: Model, term: Term) -> Pair:
    def fit(whole: Model) -> g.Results:
        smaller = replace(whole, terms=("z", *whole.terms[1:]), data=whole.data[:-20]).fit()
        return smaller.update(whole.formulas, whole.data, starts=0)

    return Pair(model, (*DRAWN, *COORDINATES), fit=fit, starts_warm=True)


def loaded(model: Model, term: Term) -> Pair:
    def fit(whole: Model) -> g.Results:
        with tempfile.TemporaryDirectory() as folder:
            whole.fit().save(path := Path(folder) / "model", data=True)
            return g.load(path, family=None if hooks(whole.family).is_built_in else whole.family)

    return Pair(model, ("summary clustered", "predict clustered"), fit=fit)  # the file lacks g


def _in_library(name: str, convert: str, model: Model, term: Term) -> Pair | None:
    if not find_spec(name):
        return None
    return Pair(replace(model, data=getattr(import_module(name), convert)(model.data)))


def on_dask(model: Model, term: Term) -> Pair | None:
    if not find_spec("dask") or hooks(model.family).partition_obstacle or model.options:
        return None
    data = import_module("dask.dataframe").from_pandas(model.data, 3)
    # These would gather the rows, and are refused. A grid takes a median from a sample.
    gathering = "loo", "partial_residuals", "summary clustered", "contrast", "contrast levels"
    gathering += "contrast link", "contrast values", "contrast ratio", "predict clustered"
    return Pair(replace(model, data=data), (*DRAWN, *COORDINATES, *gathering))


def _in_layout(setting: str, value: int, model: Model, term: Term) -> Pair | None:
    if "GROUP" in setting and not re.search(r"\bg\b|mrf", term.text):
        return None

    def fit(whole: Model) -> g.Results:
        with mock.patch(setting, value):
            return whole.fit()

    return Pair(model, (*DRAWN, *COORDINATES, "worm", "residuals"), fit=fit)


def slight_noise(model: Model, term: Term) -> Pair | None:
    names = re.findall("real|heavy|other|regime|positive|excess|angle|share", model.response)
    if not names:
        return None
    noise = 1 + 1e-6 * np.random.default_rng(0).normal(size=len(model.data))
    data = model.data.assign(**{name: model.data[name] * noise for name in names})
    return Pair(replace(model, data=data), (*DRAWN, *COORDINATES, "rootogram", "baseline_hazard"))


def far_value(model: Model, term: Term) -> Pair | None:
    if not isinstance(model.family, g.Quantile):
        return None
    near, far = (
        replace(
            model, data=model.data.assign(real=model.data["real"].mask(model.data.index == 99, y))
        )
        for y in (1e3, 1e6)
    )
    return Pair(far, first=near, only=("predict",))


def _weeks(t: pd.Series) -> pd.Series:
    return pd.Timestamp("2024-01-07", tz="Europe/Paris") + pd.to_timedelta(7 * t, "D")


CHANGES: dict[str, Callable[[Model, Term], Pair | None]] = {
    "rows permuted": rows_permuted,
    "levels renamed": levels_renamed,
    "levels reordered": levels_reordered,
    "terms reordered": terms_reordered,
    "formulas reordered": formulas_reordered,
    "larger units": partial(_in_units, 1e6),
    "smaller units": partial(_in_units, 1e-6),
    "other origin": other_origin,
    "dates for numbers": dates_for_numbers,
    "weekly steps": partial(_times, _weeks),
    "steps of a second": partial(_times, lambda t: pd.to_timedelta(t, "s")),
    "steps from another origin": partial(_times, lambda t: 0.1 + 20 * t),
    "response rescaled": partial(_response, 2_540.0, 0.0),
    "response shifted": partial(_response, 1.0, 1e4),
    "offset for a shift": offset_for_a_shift,
    "circle turned": circle_turned,
    "share with weights": share_with_weights,
    "one row to a trial": one_row_to_a_trial,
    "rate with weights": rate_with_weights,
    "updated": updated,
    "loaded": loaded,
    "Polars": partial(_in_library, "polars", "from_pandas"),
    "Arrow": partial(_in_library, "pyarrow", "table"),
    "Dask": on_dask,
    "levels in blocks": partial(_in_layout, "gsmfit.terms.assemble._SMALL_GROUP", 0),
    "rows in pieces": partial(_in_layout, "gsmfit.data.frame.PIECE_ROWS", 100),
    "slight noise": slight_noise,
    "far value": far_value,
    "frequencies": frequencies_for_repeats,
}

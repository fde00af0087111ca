"""All that a fit answers as tables of numbers, and how far two sets of those differ."""

import inspect
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from typing import Any

import numpy as np
import pandas as pd

import gsmfit as g
from benchmarks.catalogue import METHODS, required

ESTIMATES, OTHERS, LIKELIHOODS = 0.02, 0.01, 0.02  # in errors, as a share, and as they are
_LIKELIHOODS = "loglik", "reml", "caic", "caic corrected", "bic", "edf", "marginal_loglik"
# These draw pictures of what the others give, or tell how a fit went and not what it found.
_NO_ANSWERS = "plot", "mcmc", "history", "attempts", "curvature", "family", "update", "refine"
_POWERS_OF_A_TERM = {"effect": 1, "difference": 1, "random_effects": 1, "random_covariance": 2}

Question = Callable[[g.Results, pd.DataFrame], Any]


def _smooths(res: g.Results) -> list[str]:
    """Return the labels of the smooths of x, or else of its slope."""
    labels = {name.rpartition(".")[0] for name in res.coef.index}
    return sorted(label for label in labels if re.fullmatch(r"(a:)?s\(x\)(:[\w ]+)?", label)) or [
        "a:x" if "a:x" in res.coef else "x"
    ]


def _ask(name: str, **options: Any) -> Question:
    """Call a method with the new rows, and with whatever else it requires by name."""

    def question(res: g.Results, new: pd.DataFrame) -> Any:
        found = getattr(res, name)
        if not inspect.ismethod(found):
            return found
        known = {
            "label": lambda: _smooths(res)[0],
            "a": lambda: _smooths(res)[0],
            "b": lambda: _smooths(res)[-1],
            "group": lambda: "g",
            "name": lambda: "x",
            "q": lambda: [0.2, 0.8],
            "function": lambda: lambda table: table.iloc[:3, 0],
        }
        given = {own: known[own]() for own in required(found) if own != "new"}
        takes = inspect.signature(found).parameters
        if "new" in takes:
            given["new"] = new
        if "at" in takes:
            given["at"] = new
        return found(**given | options)

    return question


def _part(question: Question, name: str) -> Question:
    return lambda res, new: getattr(question(res, new), name)


def _between_levels(res: g.Results, new: pd.DataFrame, **options: Any) -> pd.DataFrame:
    return res.contrast("f", sorted(set(new["f"]))[:2], **options)


def _slope(res: g.Results, new: pd.DataFrame) -> pd.DataFrame:
    """A Cox model's is a ratio, whose logarithm changes with the units as other slopes do."""
    return res.contrast("x", type="link" if isinstance(res.family, g.Cox) else "response")


QUESTIONS: dict[str, Question] = {
    **{name: _ask(name) for name in METHODS if not name.startswith(_NO_ANSWERS)},
    "caic": _ask("caic", corrected=False),
    "caic corrected": _ask("caic"),
    "check": _part(_ask("check"), "basis"),
    "draws": _ask("draws", n=3),
    "derived": _ask("derived", n=5),
    "sample": _ask("sample", n=2),
    "survival": lambda res, new: res.survival(new[:3], [2.0, 6.0]),
    "survival average": lambda res, new: res.survival(
        new[:9].assign(n=1),  # since the rows would count by any frequencies
        [2.0, 6.0],
        average=True,
    ),
    "incidence": lambda res, new: res.incidence(new[:3], [2.0, 6.0]),
    "restricted_mean": lambda res, new: res.restricted_mean(new[:3], 6.0),
    "grid": lambda res, new: res.grid("x", n=3),
    "predict": _ask("predict", interval="confidence"),
    "predict link": _ask("predict", type="link", interval="confidence"),
    "predict new": lambda res, new: res.predict(new[:2], interval="prediction"),
    "predict average": lambda res, new: res.predict(new[:4], random="average"),
    "parameter average": lambda res, new: res.predict(
        new[:4],
        parameter=next(iter(res.family.parameters)),
        random="average",
        interval="confidence",
    ),
    "predict unconditional": _ask("predict", interval="confidence", unconditional=True),
    "effect slope": _ask("effect", derivative=1),
    "contrast": _slope,
    "contrast levels": _between_levels,
    "contrast link": lambda res, new: _between_levels(res, new, type="link"),
    "contrast values": lambda res, new: res.contrast("x", new["x"].iloc[:2], by="f"),
    "contrast ratio": lambda res, new: _between_levels(res, new, type="ratio"),
    "means": lambda res, new: res.means("f"),
    "pairs": lambda res, new: res.pairs("f", f=sorted(set(new["f"]))),
    "anova": lambda res, new: g.anova(res),
    "predict clustered": _ask("predict", interval="confidence", cluster="g"),
    "residuals response": _ask("residuals", type="response"),
    "summary clustered": lambda res, new: res.summary(cluster="g").terms,
}
_TABLES = "parametric", "terms", "smooth", "constants", "correlations"


def _as_table(answer: Any) -> pd.DataFrame:
    """Return the numbers, under labels that are text."""
    if not isinstance(answer, pd.Series | pd.DataFrame):
        answer = pd.Series([answer == "mode" if isinstance(answer, str) else answer])
    table = answer.to_frame("value") if isinstance(answer, pd.Series) else answer
    is_number = [kind.kind in "fiub" for kind in table.dtypes]
    labels, seen = [str(label) for label in table.index], Counter()
    if "effect" in table:  # whose index only counts
        labels = [" ".join(map(str, row)) for row in table.iloc[:, :-4].to_numpy()]
    for i, label in enumerate(labels):
        labels[i], seen[label] = f"{label}#{seen[label]}", seen[label] + 1
    numbers = table.loc[:, is_number]
    found = pd.DataFrame(numbers.to_numpy(float), labels, [str(name) for name in numbers.columns])
    # Many degrees of freedom are all alike, so they are compared by their inverse.
    return found.assign(**{name: 1 + 30 / found[name] for name in {"df", "den_df"} & set(found)})


def _leave_out_limits(found: dict[str, Any], constants: pd.DataFrame) -> None:
    """Blank what has run to a limit, and so has stopped anywhere near it."""
    reach = constants["upper"] - constants["estimate"]
    flat = list(constants.index[~(reach <= 10 * constants["se"])])
    found["summary constants"].loc[[f"{name}#0" for name in flat]] = np.nan
    if found.get("parameters") is not None:
        found["parameters"] = found["parameters"].drop(columns=flat)
    if found.get("variance_components") is not None:
        table = found["variance_components"]
        is_flat = ~(table["upper"] < 1e3 * table["lower"])
        table.loc[is_flat, table.columns != "upper"] = np.nan


def answers(res: g.Results, new: pd.DataFrame, skipped: Collection[str] = ()) -> dict[str, Any]:
    """Return each answer as a table, or None where it is refused."""
    summary = res.summary()
    found = {f"summary {name}": _as_table(getattr(summary, name)) for name in _TABLES}
    found["summary explained"] = _as_table(
        pd.Series([summary.deviance_explained, summary.adjusted_r_squared])
    )
    found["summary shares"] = _as_table(
        pd.Series([summary.marginal_r_squared, summary.conditional_r_squared, summary.icc])
    )
    for name, question in QUESTIONS.items():
        if name == "summary" or name in skipped:
            continue
        try:
            found[name] = _as_table(question(res, new))
        except (ValueError, NotImplementedError) as error:
            if not str(error).endswith((".", "?", "^")):  # a library's, and not a refusal
                raise
            found[name] = None
    _leave_out_limits(found, summary.constants)
    return {name: table for name, table in found.items() if name not in skipped}


def _allowance(name: str, values: np.ndarray, columns: list[str], unit: float) -> np.ndarray:
    """Return by how much each number may differ."""
    if name in _LIKELIHOODS:
        return np.full(values.shape, LIKELIHOODS)
    sizes = np.abs(np.nan_to_num(values, posinf=0.0, neginf=0.0))
    # A term that its λ has flattened is left at any tiny size, so each column has a floor.
    floored = sizes + 0.1 * sizes.mean(axis=0)
    allowed = OTHERS * floored + 1e-6 * sizes.max()
    if name == "summary shares":
        return allowed + OTHERS / 10
    for j, column in enumerate(columns):
        error = re.sub(r"\b(fit|estimate|lower|upper)\b", "se", column, count=1)
        if error != column and error in columns:
            spread = floored[:, columns.index(error)]
            if re.search("lower|upper", column):  # which may lie far out, on the link's scale
                centre = (
                    "estimate" if "estimate" in columns else re.sub("lower|upper", "fit", column)
                )
                reach = np.abs(np.nan_to_num(values[:, j] - values[:, columns.index(centre)]))
                spread = np.maximum(2 * spread, reach)
            allowed[:, j] = ESTIMATES * spread + 1e-9 * sizes[:, j]
        elif column in ("p_value", "edf", "ref_df", "statistic"):
            allowed[:, j] += OTHERS
    # A term is also judged by the error of the whole predictor, since its own may be nil.
    return (
        allowed + (ESTIMATES * unit) ** _POWERS_OF_A_TERM[name]
        if name in _POWERS_OF_A_TERM
        else allowed
    )


def _worst(name: str, wanted: pd.DataFrame, found: pd.DataFrame, unit: float) -> Iterator[str]:
    """Describe the largest difference in each column."""
    a, b = wanted.to_numpy(), found.reindex_like(wanted).to_numpy()
    with np.errstate(all="ignore"):
        excess = np.nan_to_num(np.abs(a - b) / _allowance(name, a, list(wanted), unit), nan=np.inf)
    excess[(a == b) | (np.isnan(a) & np.isnan(b))] = 0
    for j, i in enumerate(excess.argmax(axis=0)):
        if excess[i, j] > 1:
            place = f"{name}[{wanted.index[i]}, {wanted.columns[j]}]"
            yield f"{place} is {b[i, j]:.6g} for {a[i, j]:.6g}, or {excess[i, j]:.2g} allowances"


def differences(wanted: dict[str, Any], found: dict[str, Any], unit: float) -> Iterator[str]:
    """Describe each answer that differs beyond its allowance. `unit` is a predictor's error."""
    for name in wanted.keys() & found.keys():
        a, b = wanted[name], found[name]
        if a is None or b is None:
            if a is not b:
                yield f"{name} is refused by only one"
        elif others := {*a.index, *a} ^ {*b.index, *b}:
            yield f"{name} has other labels: {sorted(map(str, others))[:4]}"
        elif a.size:
            yield from _worst(name, a, b, unit)

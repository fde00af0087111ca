"""The results as Markdown."""

from collections.abc import Iterable, Sequence

import pandas as pd

from benchmarks.studies.fits import SELECTORS
from benchmarks.studies.scenarios import STUDIES
from benchmarks.studies.statistics import SETTING, Estimate, against_efs, average, selection_rates
from benchmarks.studies.targets import findings


def _markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def _pooled(rows: pd.DataFrame, name: str) -> Estimate:
    return average(rows[name], rows[f"{name}_error"])


def _convergence(results: pd.DataFrame) -> str:
    groups = results.groupby(results.method.eq("mgcv").map({True: "mgcv", False: "gsmfit"}))
    rows = ([name, g.fits.sum(), g.converged.sum(), g.failure.count()] for name, g in groups)
    return _markdown(["", "fits", "converged", "failed"], rows)


def _targets(results: pd.DataFrame) -> str:
    rows = []
    for target, own in findings(results).items():
        worst = max(own, key=lambda finding: finding.estimate.value)
        misses = [f"{f.where} {f.estimate.show()}" for f in own if f.is_miss]
        beyond = sum(finding.estimate.value > finding.limit for finding in own)
        summary = [worst.limit, worst.estimate.show(), worst.where, f"{beyond} of {len(own)}"]
        rows.append([target, *summary, "; ".join(misses) or "none"])
    return _markdown(["target", "limit", "highest", "in", "above the limit", "misses"], rows)


def _methods(summary: pd.DataFrame) -> str:
    header = ["study", "method", "error over EFS's", "coverage", "less EFS's", "time over EFS's"]
    shared = summary[summary.method.str.match("EFS|mgcv|identity")]
    rows = (
        [
            STUDIES[study],
            method,
            _pooled(own, "ratio").show(),
            _pooled(own, "coverage").show(),
            _pooled(own, "gap").show(sign="+"),
            f"{own.time.median():.1f}",
        ]
        for (study, method), own in shared.groupby(["study", "method"])
    )
    return _markdown(header, rows)


def _starts(summary: pd.DataFrame) -> str:
    starts, rows = ("design 0", "identity 0"), []
    for (study, family, correlation), own in summary.groupby(SETTING):
        if "design 0" in own.method.array:
            rows.append([STUDIES[study], family, correlation])
            for start in starts:
                row = own[own.method == start]
                rows[-1] += [_pooled(row, "ratio").show(), _pooled(row, "gap").show(sign="+")]
            calls = own.set_index("method").gradients[["EFS", *starts]]
            rows[-1].append(" / ".join(f"{count:.0f}" for count in calls))
    measures = [f"{start}: {name}" for start in starts for name in ("error", "coverage")]
    return _markdown([*SETTING, *measures, "gradients: EFS / design / identity"], rows)


def _null_rates(rates: pd.DataFrame) -> str:
    rows = []
    for (study, family), own in rates[rates.effect == 0].groupby(["study", "family"]):
        own = own.set_index("method")
        rows.append([STUDIES[study], family])
        rows[-1] += [
            Estimate(*100 * own.loc[method, [name, f"{name}_error"]]).show(1)
            for method in SELECTORS
            for name in ("corrected", "uncorrected")
        ]
    header = [name for method in SELECTORS for name in (method, "uncorrected")]
    return _markdown(["term", "family", *header], rows)


def report(results: pd.DataFrame) -> str:
    tables = [_convergence(results), _targets(results)]
    if len(summary := against_efs(results)):
        tables += [_methods(summary), _starts(summary)]
    if len(rates := selection_rates(results)):
        tables.append(_null_rates(rates))
    return "\n\n".join(tables) + "\n"

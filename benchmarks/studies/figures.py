"""The results as figures."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from benchmarks.studies.fits import SHARES
from benchmarks.studies.scenarios import STUDIES

_BLUES = "#9ecae1", "#5ba3d0", "#2171b5", "#08306b"
_METHODS = {
    "mgcv": ("mgcv", "black", "s"),
    **{
        f"identity {share}": (f"identity, {share:.0%} exact", blue, "o")
        for share, blue in zip(SHARES, _BLUES, strict=True)
    },
    "design 0": ("design, 0% exact", "#D55E00", "D"),
}
_CRITERIA = {
    ("EFS", "uncorrected"): ("EFS, uncorrected", "#999999", "-"),
    ("EFS", "corrected"): ("EFS", "black", "-"),
    ("paper's B", "corrected"): ("qEFS, the paper's B", "#D55E00", "--"),
    ("identity 0", "corrected"): ("qEFS, no exact columns", "#0072B2", ":"),
}


def _grid(rows: int, columns: int, size: tuple[float, float], **shared: str | bool) -> tuple:
    figure = Figure(size, dpi=100, layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **shared)


def _add_legend(figure: Figure) -> None:
    entries = {
        label: handle
        for ax in figure.axes
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries, loc="outside upper center", ncols=3, frameon=False)


def accuracy(summary: pd.DataFrame, measure: str) -> Figure:
    """Draw each setting's `"ratio"` of errors or `"gap"` in coverage, with two standard errors."""
    families = list(summary.family.unique())
    studies, correlations = sorted(summary.study.unique()), sorted(summary.correlation.unique())
    figure, axes = _grid(len(studies), len(correlations), (11, 7.5), sharex=True, sharey="row")
    offsets = dict(zip(_METHODS, np.linspace(-0.33, 0.33, len(_METHODS)), strict=True))
    for (study, correlation), own in summary.groupby(["study", "correlation"]):
        ax = axes[studies.index(study), correlations.index(correlation)]
        ax.axhline(float(measure == "ratio"), color="#999999", linewidth=0.8)
        for method, (label, colour, marker) in _METHODS.items():
            rows = own[own.method == method]
            x = [families.index(family) + offsets[method] for family in rows.family]
            style = {"color": colour, "markersize": 3.5, "linewidth": 1, "label": label}
            ax.errorbar(x, rows[measure], 2 * rows[f"{measure}_error"], fmt=marker, **style)
        ax.set_title(f"{STUDIES[study]}, correlation {correlation:g}", fontsize=10)
        ax.set_xticks(range(len(families)), families, rotation=30, ha="right")
    figure.supylabel(
        "mean squared error over EFS's" if measure == "ratio" else "coverage less EFS's",
        fontsize=10,
    )
    _add_legend(figure)
    return figure


def selection(rates: pd.DataFrame) -> Figure:
    """Draw how often the larger model is picked, against the size of the effect."""
    families, studies = list(rates.family.unique()), sorted(rates.study.unique())
    figure, axes = _grid(len(studies), len(families), (11, 5.5), sharex=True, sharey=True)
    for (study, family), own in rates.groupby(["study", "family"]):
        ax = axes[studies.index(study), families.index(family)]
        ax.axhline(15.7, color="#cccccc", linewidth=0.8)
        for (method, criterion), (label, colour, dashes) in _CRITERIA.items():
            rows = own[own.method == method].sort_values("effect")
            ax.plot(rows.effect, 100 * rows[criterion], dashes, color=colour, label=label)
        ax.set_title(f"{family}, {STUDIES[study]}", fontsize=10)
        ax.set_ylim(0, 103)
    figure.supxlabel("size of the effect, e", fontsize=10)
    figure.supylabel("larger model picked, %", fontsize=10)
    _add_legend(figure)
    return figure

"""Titled tables as aligned text and as HTML."""

import textwrap
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from html import escape

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

_MOST_ROWS = 60
_WIDTH = 88
_LEFT, _RIGHT = "text-align:left;", "text-align:right;"
_RULE = "border-bottom:1px solid #999;"


@lru_cache(maxsize=256)
def _known_index(labels: tuple[str, ...]) -> pd.Index:
    return pd.Index(list(labels))


def table_of(rows: ArrayLike, labels: Iterable[str], columns: Sequence[str]) -> pd.DataFrame:
    """Return a table of floats. Making an index of text anew is most of what a small one costs."""
    values = np.array(rows, float).reshape(-1, len(columns))
    header = _known_index(tuple(columns))
    index = pd.Index(list(labels), dtype=header.dtype) if len(values) else _known_index(()).view()
    return pd.DataFrame(values, index, header.view(), copy=False)


def _number(value: float, column: str) -> str:
    if np.isnan(value):
        return ""
    if column == "p_value":
        return "<2e-16" if value < 2e-16 else f"{value:.3f}" if value >= 1e-3 else f"{value:.1e}"
    if column in ("df", "den_df", "k", "lag") and value < 1e7:
        return f"{value:.1f}".removesuffix(".0") if value < 100 else f"{value:.0f}"
    if column in ("df", "den_df", "edf", "ref_df", "statistic", "k_index"):
        return f"{value:.2f}" if abs(value) < 1e7 else f"{value:.2e}"
    if 1e4 <= abs(value) < 1e7:
        return f"{value:.0f}"
    return f"{value:#.4g}".rstrip(".")


def cells_of(table: pd.DataFrame) -> list[list[str]]:
    rows = [["", *map(str, table.columns)]]
    for label, row in zip(table.index[:_MOST_ROWS], table.to_numpy(float), strict=False):
        rows.append([str(label), *map(_number, row, table.columns)])
    if len(table) > _MOST_ROWS:
        rows.append([f"... {len(table) - _MOST_ROWS:,} more"] + [""] * table.shape[1])
    return rows


def _width(text: str) -> int:
    """Return the columns that text takes in a terminal, where a Chinese character takes two."""
    visible = [c for c in text if not unicodedata.combining(c)]
    return sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in visible)


def _aligned(rows: list[list[str]]) -> list[str]:
    first, *others = (max(map(_width, column)) for column in zip(*rows, strict=True))
    return [
        "  ".join([label + " " * (first - _width(label)), *map(str.rjust, cells, others)]).rstrip()
        for label, *cells in rows
    ]


def _wrapped(start: str, text: str) -> str:
    return textwrap.fill(
        text,
        _WIDTH,
        initial_indent=start,
        subsequent_indent=" " * (len(start) + 2),
        break_on_hyphens=False,
        break_long_words=False,
    )


def _element(tag: str, text: str, style: str) -> str:
    # A notebook would typeset what lies between two dollar signs of one text node.
    safe = escape(text).replace("$", "<span>&#36;</span>")
    return f'<{tag} style="padding:2px 10px;{style}">{safe}</{tag}>'


def _html_table(rows: list[str]) -> str:
    style = "border-collapse:collapse;margin:0 0 14px;font-variant-numeric:tabular-nums"
    return f'<table style="{style}">{"".join(f"<tr>{row}</tr>" for row in rows)}</table>'


def _html_row(tag: str, cells: list[str], style: str = "") -> str:
    numbers = (_element(tag, cell, f"{_RIGHT}min-width:5.2em;{style}") for cell in cells[1:])
    return _element(tag, cells[0], f"{_LEFT}width:25em;{style}") + "".join(numbers)


@dataclass(frozen=True)
class Report:
    """Named facts, then tables under their titles, then notes."""

    facts: Sequence[tuple[str, str]]
    tables: Sequence[tuple[str, pd.DataFrame]]
    notes: Sequence[str]

    def text(self) -> str:
        indent = max(len(name) for name, _ in self.facts) + 2
        facts = [_wrapped((name and f"{name}:").ljust(indent), value) for name, value in self.facts]
        tables = [[title, *_aligned(cells_of(table))] for title, table in self.tables if len(table)]
        notes = [_wrapped("Note: ", note) for note in self.notes]
        return "\n\n".join("\n".join(lines) for lines in (facts, *tables, notes) if lines)

    def html(self) -> str:
        top = f"{_LEFT}vertical-align:top"
        parts = [
            _html_table([_element("th", k, top) + _element("td", v, top) for k, v in self.facts])
        ]
        for title, table in self.tables:
            if len(table):
                (_, *header), *rows = cells_of(table)
                body = [_html_row("td", row) for row in rows]
                parts.append(_html_table([_html_row("th", [title, *header], _RULE), *body]))
        parts += [_element("p", f"Note: {note}", "margin:0;max-width:50em") for note in self.notes]
        return '<div class="tex2jax_ignore mathjax_ignore">' + "".join(parts) + "</div>"


@dataclass(frozen=True, repr=False, eq=False)
class Shown:
    """Tables that print as their report, and show as its HTML in a notebook."""

    _report: Report

    def __repr__(self) -> str:
        return self._report.text()

    def _repr_html_(self) -> str:
        return self._report.html()

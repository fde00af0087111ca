"""Titled tables as aligned text and as HTML."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

import numpy as np
import pandas as pd

_MOST_ROWS = 60
_WIDTH = 88


def _number(value: float, column: str) -> str:
    if np.isnan(value):
        return ""
    if column == "p_value":
        return "<2e-16" if value < 2e-16 else f"{value:.3f}" if value >= 1e-3 else f"{value:.1e}"
    if column in ("df", "k", "lag"):
        return f"{value:.0f}"
    if column in ("edf", "ref_df", "statistic", "k_index"):
        return f"{value:.2f}" if abs(value) < 1e7 else f"{value:.2e}"
    return f"{value:#.4g}".rstrip(".")


def _cells(table: pd.DataFrame) -> list[list[str]]:
    rows = [["", *map(str, table.columns)]]
    for label, row in zip(table.index[:_MOST_ROWS], table.to_numpy(float), strict=False):
        rows.append([str(label), *map(_number, row, table.columns)])
    if len(table) > _MOST_ROWS:
        rows.append([f"... {len(table) - _MOST_ROWS:,} more"] + [""] * table.shape[1])
    return rows


@dataclass(frozen=True)
class Report:
    """Named facts, then tables under their titles, then notes."""

    facts: Sequence[tuple[str, str]]
    tables: Sequence[tuple[str, pd.DataFrame]]
    notes: Sequence[str]

    def text(self) -> str:
        indent = max(len(name) for name, _ in self.facts) + 2
        lines = [
            textwrap.fill(
                value,
                _WIDTH,
                initial_indent=f"{name}:".ljust(indent) if name else " " * indent,
                subsequent_indent=" " * (indent + 2),
                break_on_hyphens=False,
                break_long_words=False,
            )
            for name, value in self.facts
        ]
        for title, table in self.tables:
            if len(table):
                rows = _cells(table)
                widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
                lines += ["", title]
                lines += [
                    "  ".join(
                        [row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]
                    ).rstrip()
                    for row in rows
                ]
        notes = [
            textwrap.fill(f"Note: {note}", _WIDTH, subsequent_indent="  ") for note in self.notes
        ]
        return "\n".join(lines + [""] * bool(notes) + notes)

    def html(self) -> str:
        def cell(tag: str, text: str, style: str) -> str:
            # A notebook would typeset what lies between two dollar signs of one text node.
            safe = escape(text).replace("$", "<span>&#36;</span>")
            return f'<{tag} style="padding:2px 10px;{style}">{safe}</{tag}>'

        left, right, rule = "text-align:left;", "text-align:right;", "border-bottom:1px solid #999;"
        opening = '<table style="border-collapse:collapse;margin:0 0 14px;font-variant-numeric:tabular-nums">'
        parts = [
            opening,
            *(
                f"<tr>{cell('th', name, left)}{cell('td', value, left)}</tr>"
                for name, value in self.facts
            ),
            "</table>",
        ]
        for title, table in self.tables:
            if len(table):
                (_, *header), *rows = _cells(table)
                parts += [
                    opening,
                    f"<tr>{cell('th', title, left + rule)}{''.join(cell('th', name, right + rule) for name in header)}</tr>",
                ]
                parts += [
                    f"<tr>{cell('td', row[0], left)}{''.join(cell('td', value, right) for value in row[1:])}</tr>"
                    for row in rows
                ]
                parts.append("</table>")
        parts += [cell("p", f"Note: {note}", "margin:0;max-width:44em") for note in self.notes]
        return '<div class="tex2jax_ignore mathjax_ignore">' + "".join(parts) + "</div>"

"""A report as Markdown and as LaTeX, in which the user's names stay plain text."""

import re
import unicodedata

from gsmfit.reports.layout import Report, cells_of

# Between spaces, as in a formula, a tilde or a star starts nothing.
_MARKDOWN_SIGNS = re.compile(r"[\\`_\[\]|$]|(?<! )[*~^]|[*~^](?! )")
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})

_LATEX_SIGNS = {sign: "\\" + sign for sign in "_$%&#{}"} | {
    "\\": r"\textbackslash{}", "|": r"\textbar{}", "<": r"\textless{}", ">": r"\textgreater{}",
    "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "`": r"\textasciigrave{}",
    "'": r"\textquotesingle{}", '"': r"\texttt{\char34}",
    "[": "{[}", "]": "{]}", "*": "{*}",  # which the end of the row before would take as its options
    "−": r"\ensuremath{-}", "≤": r"\ensuremath{\leq}", "≥": r"\ensuremath{\geq}",
    "∞": r"\ensuremath{\infty}", "≈": r"\ensuremath{\approx}",
}  # fmt: skip
_LATEX_SIGNS |= {chr(0x2080 + i): rf"\textsubscript{{{i}}}" for i in range(10)}
_GREEK_CAPITALS = "ΓΔΘΛΞΠΣΥΦΨΩ"  # the others look like Latin letters, and have no command


def _on_one_line(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f]+", " ", text)


def _markdown(text: str) -> str:
    return _MARKDOWN_SIGNS.sub(r"\\\g<0>", _on_one_line(text)).translate(_ENTITIES)


def _pipe_row(cells: list[str]) -> str:
    return f"| {' | '.join(cells)} |"


def as_markdown(report: Report) -> str:
    facts = [f"- **{k}:** {_markdown(v)}" if k else f"  - {_markdown(v)}" for k, v in report.facts]
    parts = ["\n".join(facts)]
    for title, table in report.tables:
        if len(table):
            header, *rows = ([_markdown(cell) for cell in row] for row in cells_of(table))
            rule = [":--", *["--:"] * table.shape[1]]
            parts += [f"**{title}**", "\n".join(map(_pipe_row, [header, rule, *rows]))]
    return "\n\n".join([*parts, *(f"Note: {_markdown(note)}" for note in report.notes)]) + "\n"


def _latex_sign(sign: str) -> str:
    if ("α" <= sign <= "ω" and sign not in "ος") or sign in _GREEK_CAPITALS:
        name = unicodedata.name(sign).split()[-1].replace("LAMDA", "LAMBDA")
        return rf"\ensuremath{{\{name.capitalize() if sign.isupper() else name.lower()}}}"
    return _LATEX_SIGNS.get(sign, sign)


def _latex(text: str) -> str:
    text = "".join(map(_latex_sign, unicodedata.normalize("NFC", _on_one_line(text))))
    return re.sub("-(?=-)", "-{}", text)  # which would become a dash


def _latex_row(cells: list[str]) -> str:
    return " & ".join(map(_latex, cells)) + r" \\"


def _tabular(columns: str, lines: list[str]) -> str:
    return "\n".join([rf"\noindent\begin{{tabular}}{{{columns}}}", *lines, r"\end{tabular}"])


def as_latex(report: Report) -> str:
    facts = [_latex_row([name and f"{name}:", value]) for name, value in report.facts]
    parts = [_tabular(r"@{}lp{0.8\linewidth}@{}", facts)]
    for title, table in report.tables:
        if len(table):
            (header, *rows), width = map(_latex_row, cells_of(table)), table.shape[1]
            caption = rf"\multicolumn{{{width + 1}}}{{l}}{{\textbf{{{_latex(title)}}}}} \\"
            lines = [caption, r"\hline", header, r"\hline", *rows, r"\hline"]
            parts.append(_tabular("l" + "r" * width, lines))
    parts += [rf"\noindent Note: {_latex(note)}" for note in report.notes]
    return "\n\n\\medskip\n".join(parts) + "\n"

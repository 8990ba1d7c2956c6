"""The report's tables as a LaTeX document, for pdflatex and standard packages.

A long table runs over pages. A wide one is cut into parts that repeat its names, and long names
wrap.
"""

import re
from collections.abc import Iterator

from mcsim import markup
from mcsim.report.document import document_of
from mcsim.report.layout import Table
from mcsim.report.view import View

_CHARACTERS_ACROSS = 122  # digits of \footnotesize in the line
_WIDEST_NAME = 24
_ROWS_KEPT_TOGETHER = 20
_PREAMBLE = r"""\documentclass[10pt]{article}
\usepackage[a4paper,margin=2cm]{geometry}
\usepackage{array,booktabs,longtable}
\setlength{\parindent}{0pt}
\setlength{\parskip}{0.5em}
\setlength{\tabcolsep}{3pt}
\setlength{\LTleft}{0pt}
\setlength{\LTright}{0pt}
\setlength{\LTcapwidth}{\textwidth}
\begin{document}
\raggedright"""


def latex_report(view: View) -> str:
    document = document_of(view)
    parts = [_PREAMBLE, rf"\section*{{{_words(document.title)}}}"]
    parts += [rf"\textbf{{{_words(warning)}}}" for warning in document.warnings]
    parts += map(_words, document.paragraphs)
    # A table may be copied out alone, so it says for itself that the run is partial.
    mark = " (partial run)" * (not view.complete)
    for table in (*document.tables, *document.design):
        pieces = list(table.folded(_CHARACTERS_ACROSS, _WIDEST_NAME))
        for number, piece in enumerate(pieces, start=1):
            part = f", part {number} of {len(pieces)}" * (len(pieces) > 1)
            parts.append("\n".join(_table(piece, f"{table.title}{part}{mark}")))
    return "\n\n".join([*parts, r"\end{document}"])


def _table(table: Table, caption: str) -> Iterator[str]:
    def across(text: str) -> str:
        box = rf"\parbox[t]{{\textwidth}}{{\raggedright\strut {text}\strut}}"
        return rf"\multicolumn{{{len(table.header)}}}{{@{{}}l@{{}}}}{{\makebox[0pt][l]{{{box}}}}}"

    head = [r"\toprule", rf"{' & '.join(map(_words, table.header))} \\", r"\midrule"]
    yield r"{\footnotesize"
    yield rf"\begin{{longtable}}{{@{{\extracolsep{{\fill}}}}{_columns(table)}@{{}}}}"
    yield rf"\caption{{{_words(caption)}}} \\"
    yield from [*head, r"\endfirsthead", *head, r"\endhead", r"\bottomrule", r"\endfoot"]
    yield r"\bottomrule"
    yield from [rf"{across(_words(table.note))} \\"] * bool(table.note)
    yield r"\endlastfoot"
    for number, panel in enumerate(table.panels):
        lines = [
            " & ".join([*map(_words, line[: table.left]), *map(_number, line[table.left :])])
            for line in table.lines(panel, "\u2007")
        ]
        lines += [across(_words(panel.footnote))] * bool(panel.footnote)
        if panel.heading:
            space = r"\noalign{\vskip 1ex}" * bool(number)
            yield space + across(rf"\itshape {_words(panel.heading)}") + r" \\*"
        unbroken = "*" * (len(lines) <= _ROWS_KEPT_TOGETHER)
        yield from (rf"{line} \\{unbroken}" for line in lines[:-1])
        yield rf"{lines[-1]} \\"
    yield r"\end{longtable}}"


def _columns(table: Table) -> str:
    """Long words wrap: within a fixed width beside numbers, or else in a share of the line."""
    widths = table.widths()[: table.left]
    numbers = len(table.header) - table.left
    long = [each for each in widths if each > _WIDEST_NAME]
    room = 0.85 * _CHARACTERS_ACROSS - (sum(widths) - sum(long))
    wrapped = _WIDEST_NAME if numbers else room / max(len(long), 1)
    paragraph = (
        rf">{{\raggedright\arraybackslash}}p{{{wrapped / _CHARACTERS_ACROSS:.2f}\textwidth}}"
    )
    return "".join(paragraph if each > _WIDEST_NAME else "l" for each in widths) + "r" * numbers


def _words(text: str) -> str:
    """A long name without spaces may break after a comma, or anywhere if it has none."""
    pieces = re.findall(r"[^\s,]{16}(?=[^\s,]{8})|[^\s,]+,?|.", text, re.DOTALL)
    escaped = [markup.escape(piece, "latex") for piece in pieces]
    return "".join(
        text + r"\allowbreak{}" * bool(text.strip() and following.strip())
        for text, following in zip(escaped, [*escaped[1:], ""], strict=False)
    )


def _number(text: str) -> str:
    return markup.escape(re.sub(r"-(?=\w)", "\u2212", text).replace("inf", "∞"), "latex")

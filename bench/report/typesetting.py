"""A table as LaTeX and as Markdown. Users' names stay text in both."""

import re
import unicodedata

from rich.cells import cell_len

from kstage.bench.report.tables import Cell, ResultTable

#: LaTeX's special characters, and those that its default font shows as others.
_LATEX = {
    **{character: f"\\{character}" for character in "#$%&_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},  # else read as options of \\
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"$\sim$",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "–": r"\textendash{}",
    "—": r"\textemdash{}",
    "‡": r"$^\ddagger$",
    "§": r"$^\S$",
    "∞": r"$\infty$",
    "…": r"\dots{}",
}
#: Letters beyond ASCII that pdflatex sets with no package, and the accents that it puts on others.
_LETTERS = "ßæÆøØłŁœŒ"
_ACCENTS = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327"
_LAST_ACCENTED = "ž"
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
_MARKDOWN_SPECIAL = re.compile(r"[\\`*_\[\]<>|&~$]")


def latex(table: ResultTable) -> str:
    """A `tabular` for booktabs, to `\\input` into a float. A comment holds the caption."""

    def line(row: list[Cell]) -> str:
        texts = (
            rf"\textbf{{{_latex(cell.text)}}}" if cell.bold else _latex(cell.text) for cell in row
        )
        return " & ".join(texts) + r" \\"

    columns = "l" * table.names + "r" * (len(table.headings) - table.names)
    lines = [
        r"% Needs \usepackage{booktabs}.",
        rf"% \caption{{{_latex(table.caption)}}}",
        rf"\begin{{tabular}}{{{columns}}}",
        r"\toprule",
        line([Cell(heading) for heading in table.headings]),
        r"\midrule",
        *map(line, table.body),
        *([r"\midrule", *map(line, table.foot)] if table.foot else []),
        r"\bottomrule",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def _latex(text: str) -> str:
    escaped = "".join(map(_latex_character, unicodedata.normalize("NFC", text)))
    return re.sub(r"-(?=-)", "-{}", escaped)  # two hyphens would become a dash


def _latex_character(character: str) -> str:
    """What pdflatex cannot set becomes its code point, as in U+6771."""
    if character in _LATEX:
        return _LATEX[character]
    if character in _GREEK:
        *_, case, _, name = unicodedata.name(character).replace("LAMDA", "LAMBDA").split()
        return f"$\\{name.lower() if case == 'SMALL' else name.capitalize()}$"
    parts = unicodedata.normalize("NFD", character)
    is_accented = len(parts) == 2 and parts[0].isascii() and parts[1] in _ACCENTS
    if (
        character.isascii()
        or character in _LETTERS
        or (is_accented and character <= _LAST_ACCENTED)
    ):
        return character
    return f"(U+{ord(character):04X})"


def markdown(table: ResultTable) -> str:
    """A pipe table, and its caption below it."""
    rows = [
        [f"**{_markdown(cell.text)}**" if cell.bold else _markdown(cell.text) for cell in row]
        for row in ([Cell(heading) for heading in table.headings], *table.body, *table.foot)
    ]
    widths = [max(3, *map(cell_len, column)) for column in zip(*rows, strict=True)]

    def line(row: list[str]) -> str:
        padded = []
        for column, (text, width) in enumerate(zip(row, widths, strict=True)):
            padding = " " * (width - cell_len(text))
            padded.append(text + padding if column < table.names else padding + text)
        return f"| {' | '.join(padded)} |"

    rule = [
        "-" * (width - 1) + ("-" if column < table.names else ":")
        for column, width in enumerate(widths)
    ]
    lines = [line(rows[0]), line(rule), *map(line, rows[1:]), "", _markdown(table.caption)]
    return "\n".join(lines) + "\n"


def _markdown(text: str) -> str:
    return _MARKDOWN_SPECIAL.sub(r"\\\g<0>", text)

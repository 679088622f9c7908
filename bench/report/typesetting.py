"""A table as LaTeX and as Markdown. Users' names stay text in both."""

import math
import re
import unicodedata
from collections import defaultdict
from dataclasses import replace
from functools import cache
from itertools import groupby

import numpy as np

from kstage.bench.report.tables import Cell, Table

_INDENT = "\u2003"
#: LaTeX's special characters, and those that its default font shows as others or lacks.
_LATEX = {
    **{character: f"\\{character}" for character in "#$%&_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},  # else read as options of \\
    **{character: f"${character}$" for character in "<>|"},
    **{letter: rf"{{\fontencoding{{T1}}\selectfont {letter}}}" for letter in "ąĄęĘįĮųŲđĐðÐþÞŋŊ"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"$\sim$",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "‡": r"$^\ddagger$",
    "§": r"$^\S$",
    "∞": r"$\infty$",
    _INDENT: r"\quad{}",
}
#: What pdflatex reads as it is, beyond ASCII: most of Latin-1 and Latin Extended-A, and a few more.
_SUPPORTED = re.compile("[À-ÖØ-öø-ĥĨ-ķĹ-ľŁ-ňŌ-ťŨ-žȘ-ț–—‘’“”…°×]")
#: The accents of other Latin letters, such as Vietnamese ones. Those in math mode can be stacked.
_ACCENTS = {
    "\u0300": r"$\grave{\mbox{%s}}$",
    "\u0301": r"$\acute{\mbox{%s}}$",
    "\u0303": r"$\tilde{\mbox{%s}}$",
    "\u0309": r"$\mathaccent39{\mbox{%s}}$",  # the hook above
    "\u031b": r"%s\kern-.1em'",  # the horn
    "\u0302": r"\^{%s}",
    "\u0304": r"\={%s}",
    "\u0306": r"\u{%s}",
    "\u0307": r"\.{%s}",
    "\u030c": r"\v{%s}",
    "\u0323": r"\d{%s}",
}
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
_MARKDOWN_SPECIAL = re.compile(r"[\\`*_\[\]<>|&~$]")

# Widths are in digits of \footnotesize.
#: The text of a plain `article` is at least this wide, at 10, 11 and 12 pt.
_TEXT_WIDTH = 77
#: Twice the \tabcolsep that we set.
_COLUMN_GAP = 1.6
#: A name is wrapped to this width.
_NAME_WIDTH = 28
#: A heading is wrapped to the width of its column, but to no less than this.
_HEADING_WIDTH = 8
#: A long heading widens its column, so that it takes about this many lines.
_HEADING_LINES = 4
#: A word that is wider than this may be broken anywhere.
_WORD_WIDTH = 16
_BOLD_FACTOR = 1.15
#: No character of these classes is wider than this in Computer Modern.
_WIDTHS = {
    r"[fijl.,:;'\[\]!| -]": 0.67,
    r"[rst()]": 0.8,
    r"[\dacegoz‡§*/]": 1,
    r"[bdhknpquvxy]": 1.12,
    r"[MWÆŒ∞—…\u2003]": 2.1,
}
_OTHER_WIDTH = 1.7
#: A page holds this many lines of \footnotesize, beside the rules and a caption.
_PAGE_LINES = 40
#: A line may break after a space or a punctuation mark, and before a bracket.
_WORD = re.compile(r".[^\[ _,:=/-]*[ _,:=/-]*")


def latex(table: Table) -> str:
    """`tabular`s for booktabs, none wider or longer than a page. A comment holds the caption.

    A wide table is split between its columns, and each part repeats the key columns.
    """
    body, foot = (
        [[_wrapped(cell, _NAME_WIDTH) for cell in row] for row in table.cells(lines)]
        for lines in (table.body, table.foot)
    )
    widths = [max(map(_cell_width, column)) for column in zip(*body, *foot, strict=True)]
    head = []
    for (heading, side), width in zip(table.sides.items(), widths, strict=True):
        room = np.clip(_width(heading) / _HEADING_LINES, _HEADING_WIDTH, _NAME_WIDTH)
        head.append(_wrapped(Cell(heading, is_words=side == "<"), max(width, room)))
    widths = [max(width, _cell_width(cell)) for width, cell in zip(widths, head, strict=True)]
    parts = _column_groups(widths, table.key_columns)
    if len(parts) > 1 and table.key_columns == 2:
        return latex(_with_stacked_keys(table))
    pages = _pages(body, _PAGE_LINES - _height([head, *foot]))
    tabulars = [
        _tabular(columns, [[head], page, foot if page is pages[-1] else []])
        for columns in parts
        for page in pages
    ]
    is_long = len(parts) * _height([head, *body, *foot]) > _PAGE_LINES
    advice = " It may not fit on one page, so \\input it outside a float." if is_long else ""
    lines = [
        rf"% Needs \usepackage{{booktabs}}.{advice}",
        rf"% \caption{{{_latex(table.caption)}}}",
        r"{\footnotesize\setlength{\tabcolsep}{0.375em}%",
        "\\par\\medskip\n".join(tabulars) + r"\par}",
    ]
    return "\n".join(lines) + "\n"


def _with_stacked_keys(table: Table) -> Table:
    """A narrower table, in which the first key has a line of its own above those that share it."""
    first, second, *others = table.sides
    heading = f"{first}, {second}"
    body = []
    for key, lines in groupby(table.body, lambda line: line[first]):
        body.append({heading: key})
        for line in lines:
            indented = replace(line[second], text=_INDENT + line[second].text)
            body.append({heading: indented} | {other: line[other] for other in others})
    return replace(table, body=body, key_columns=1)


def _pages(rows: list[list[Cell]], most_lines: int) -> list[list[list[Cell]]]:
    """The fewest runs of rows of about equal height, with no more than about `most_lines` each."""
    total = _height(rows)
    count = math.ceil(total / max(most_lines, 1))
    pages: dict[int, list[list[Cell]]] = defaultdict(list)
    above = 0
    for row in rows:
        pages[above * count // total].append(row)
        above += _height([row])
    return list(pages.values())


def _column_groups(widths: list[float], keys: int) -> list[list[int]]:
    """The fewest groups of about equally many columns that each fit the page beside the keys."""
    others = np.arange(keys, len(widths))
    for count in range(1, max(len(others), 1) + 1):
        groups = [[*range(keys), *group.tolist()] for group in np.array_split(others, count)]
        widest = max(sum(widths[column] + _COLUMN_GAP for column in group) for group in groups)
        if widest - _COLUMN_GAP <= _TEXT_WIDTH:
            break
    return groups


def _tabular(columns: list[int], sections: list[list[list[Cell]]]) -> str:
    """These `columns` of the head, the body and the foot, with a rule between the sections."""
    alignment = "".join("l" if sections[0][0][column].is_words else "r" for column in columns)
    lines = [rf"\noindent\begin{{tabular}}{{@{{}}{alignment}@{{}}}}"]
    for rows in filter(None, sections):
        lines.append(r"\midrule" if len(lines) > 1 else r"\toprule")
        lines += [" & ".join(_latex_cell(row[at]) for at in columns) + r" \\" for row in rows]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}"])


def _latex_cell(cell: Cell) -> str:
    text = _latex(cell.text).replace("\n", r"\\")
    if "\n" in cell.text:
        side = "l" if cell.is_words else "r"
        text = rf"\begin{{tabular}}[b]{{@{{}}{side}@{{}}}}{text}\end{{tabular}}"
    return rf"\textbf{{{text}}}" if cell.bold else text


def _wrapped(cell: Cell, width: float) -> Cell:
    lines = [""]
    for word in _WORD.findall(unicodedata.normalize("NFC", cell.text)):
        for piece in list(word) if _width(word) > _WORD_WIDTH else [word]:
            if lines[-1] and _width((lines[-1] + piece).rstrip()) > width:
                lines.append("")
            lines[-1] += piece
    return replace(cell, text="\n".join(line.strip(" ") for line in lines))


def _height(rows: list[list[Cell]]) -> int:
    return sum(max(cell.text.count("\n") + 1 for cell in row) for row in rows)


def _cell_width(cell: Cell) -> float:
    return max(map(_width, cell.text.split("\n"))) * (_BOLD_FACTOR if cell.bold else 1)


def _width(text: str) -> float:
    return sum(map(_character_width, text))


@cache
def _character_width(character: str) -> float:
    if (shown := _latex_character(character)).startswith("(U+"):
        return _width(shown)
    letter = unicodedata.normalize("NFD", character)[0]
    return next((width for kind, width in _WIDTHS.items() if re.match(kind, letter)), _OTHER_WIDTH)


def _latex(text: str) -> str:
    escaped = "".join(map(_latex_character, text))
    return re.sub(r"-(?=-)", "-{}", escaped)  # two hyphens would become a dash


def _latex_character(character: str) -> str:
    """What pdflatex cannot set becomes its code point, as in U+6771."""
    if character in _LATEX:
        return _LATEX[character]
    if character.isascii() or _SUPPORTED.match(character):
        return character
    if character in _GREEK:
        *_, case, _, name = unicodedata.name(character).replace("LAMDA", "LAMBDA").split()
        return f"$\\{name.lower() if case == 'SMALL' else name.capitalize()}$"
    letter, *accents = list(unicodedata.normalize("NFD", character))
    if not (letter.isascii() and letter.isalpha() and _ACCENTS.keys() >= set(accents)):
        return f"(U+{ord(character):04X})"
    # A dot below comes first in Unicode, but TeX must put it under the accented letter.
    for accent in sorted(accents, key="\u0323".__eq__):
        letter = _ACCENTS[accent] % letter
    return letter


def markdown(table: Table) -> str:
    """A pipe table, and its caption below it."""
    head = [Cell(heading) for heading in table.sides]
    rows = [
        [f"**{_markdown(cell.text)}**" if cell.bold else _markdown(cell.text) for cell in row]
        for row in (head, *table.cells(table.body + table.foot))
    ]
    columns = []
    for texts, side in zip(zip(*rows, strict=True), table.sides.values(), strict=True):
        width = max(3, *map(len, texts))
        heading, *others = (f"{text:{side}{width}}" for text in texts)
        columns.append([heading, "-" * (width - 1) + ("-" if side == "<" else ":"), *others])
    lines = [f"| {' | '.join(row)} |" for row in zip(*columns, strict=True)]
    return "\n".join([*lines, "", _markdown(table.caption)]) + "\n"


def _markdown(text: str) -> str:
    return _MARKDOWN_SPECIAL.sub(r"\\\g<0>", text)

"""The tables of final costs for a paper, in cells that the page, LaTeX and Markdown all show."""

import sys
from dataclasses import dataclass, field

from kstage.bench.report import cells
from kstage.bench.results.contest import excess
from kstage.bench.results.pairs import LEVEL, pairs
from kstage.bench.results.scores import Score, ScoreRow, geometric_mean
from kstage.bench.text import figure, one_line

_LEAST_P_VALUE = 0.001


@dataclass(frozen=True)
class Cell:
    text: str
    #: What the page sorts by.
    value: float | None = None
    #: Whether it is the least among its rivals, and whether it is a p-value below the level.
    best: bool = False
    significant: bool = False

    @property
    def bold(self) -> bool:
        return self.best or self.significant


@dataclass(frozen=True)
class ResultTable:
    """The first `names` columns hold names, and the others figures."""

    file: str
    title: str
    caption: str
    names: int
    headings: list[str]
    body: list[list[Cell]]
    foot: list[list[Cell]] = field(default_factory=list)


def tables(rows: list[ScoreRow], labels: list[str]) -> list[ResultTable]:
    """Either one may have no rows."""
    return [_gap_table(rows, labels), _pair_table(rows, labels)]


def _gap_table(rows: list[ScoreRow], labels: list[str]) -> ResultTable:
    body = [
        [Cell(one_line(row.name)), _reference(row), *(_gap_cell(row, label) for label in labels)]
        for row in rows
    ]
    sees = {result.label: result.sees for row in rows for result in row.instance.results}
    foot = {
        "mean gap": [_mean_gap(rows, label) for label in labels],
        "best on": [_best_on(rows, label) for label in labels],
        "sees": [sees.get(label) or "" for label in labels],
    }
    caption = (
        "Expected cost above Z*, in per cent, averaged over the seeds. The least of each row is "
        "bold. The mean gap is that of the geometric mean of the ratios, over the instances on "
        "which the policy has a finite one. A policy sees the whole tree, or one node at a time."
    )
    if any(score.sampled for row in rows for score in row.scores.values()):
        caption += f" {cells.SAMPLED} sampled."
    if not all(row.proved for row in rows):
        caption += f" {cells.UNPROVED} {cells.MARKS[cells.UNPROVED]}."
    return ResultTable(
        file="gaps",
        title="Final cost above the optimum (%)",
        caption=caption,
        names=1,
        headings=["instance", "Z*", *(f"{one_line(label)} (%)" for label in labels)],
        body=body,
        foot=[[Cell(name), Cell(""), *map(Cell, texts)] for name, texts in foot.items()],
    )


def _reference(row: ScoreRow) -> Cell:
    best = row.instance.reference.bracket[1]
    text = "–" if best is None else figure(best)
    return Cell(text + cells.UNPROVED * (not row.proved), best)


def _gap_cell(row: ScoreRow, label: str) -> Cell:
    if label not in row.scores:
        return Cell(row.absent[label].value if label in row.absent else "–")
    score = row.scores[label]
    text = _marked(_per_cent(score.ratio), score.sampled, row.proved)
    value = sys.float_info.max if score.ratio is None else score.ratio
    return Cell(text, value, best=label in row.best)


def _mean_gap(rows: list[ScoreRow], label: str) -> str:
    rated: list[tuple[ScoreRow, Score]] = [
        (row, score) for row in rows if (score := row.scores.get(label)) and score.ratio is not None
    ]
    if not rated:
        return "–"
    return _marked(
        _per_cent(geometric_mean(score.ratio for _, score in rated)),
        sampled=any(score.sampled for _, score in rated),
        proved=all(row.proved for row, _ in rated),
    )


def _best_on(rows: list[ScoreRow], label: str) -> str:
    scored = [row for row in rows if label in row.scores]
    return f"{sum(label in row.best for row in scored)} of {len(scored)}"


def _marked(text: str, sampled: bool, proved: bool) -> str:
    return cells.SAMPLED * sampled + text + cells.UNPROVED * (not proved)


def _per_cent(ratio: float | None) -> str:
    return "∞" if ratio is None else cells.per_cent(ratio - 1 if excess(ratio, 1.0) else 0.0)


def _pair_table(rows: list[ScoreRow], labels: list[str]) -> ResultTable:
    body = [
        [
            Cell(one_line(pair.first)),
            Cell(one_line(pair.second)),
            *(Cell(str(count), count) for count in (pair.wins, pair.ties, pair.losses)),
            Cell(_p_value(pair.p_value), pair.p_value, significant=pair.p_value < LEVEL),
        ]
        for pair in pairs(rows, labels)
    ]
    return ResultTable(
        file="pairs",
        title="Policy against policy",
        caption="On how many instances the first policy costs less, the same, or more, among "
        "those on which both have a cost. A sampled cost counts by its mean. p is from "
        "Wilcoxon's two-sided signed-rank test on the logarithms of the cost ratios, with Holm's "
        f"correction for the number of pairs. It is bold below {LEVEL}.",
        names=2,
        headings=["policy", "against", "wins", "ties", "losses", "p"],
        body=body,
    )


def _p_value(value: float) -> str:
    return f"<{_LEAST_P_VALUE}" if value < _LEAST_P_VALUE else f"{value:.3f}"

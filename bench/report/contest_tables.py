"""The two tables of a contest: the ranking, and each entrant on each instance."""

from kstage.bench.report import cells
from kstage.bench.report.tables import Cell, ResultTable
from kstage.bench.results.contest import Spread
from kstage.bench.results.ranking import Entry, entries, ranking
from kstage.bench.results.scores import ScoreRow
from kstage.bench.text import figure, one_line

#: The significant digits of a time or a primal integral.
_DIGITS = 3
_MEASURES = (
    "The gap of a plan of cost c is (c - c*) / c, where c* is Z* or else the best cost known. It "
    "is 100% with no plan, and for a run that failed. The primal integral is its integral over "
    "time, up to the longest limit. A proof is a claimed bound that meets the entrant's plan."
)


def ranking_table(rows: list[ScoreRow]) -> ResultTable:
    entrants = ranking(row.instance for row in rows)
    full = [each for each in entrants if each.instances == entrants[0].instances]
    integrals, gaps = [e.primal_integral for e in full], [e.gap_at_limit for e in full]
    body = [
        [
            Cell(one_line(each.label) + cells.REPORTED * each.reported),
            Cell(str(each.instances), each.instances),
            _seconds(each.primal_integral, integrals if each in full else []),
            _gap(each.gap_at_limit, gaps if each in full else []),
            Cell(str(each.proofs), each.proofs),
            _seconds(each.time_to_proof),
        ]
        for each in entrants
    ]
    return ResultTable(
        file="contest",
        title="Ranking",
        caption="Means over the seeds, and then over the instances; that of the time to a proof is "
        f"geometric, over the proved ones. The least is bold. {_MEASURES}{_marks(body)}",
        names=1,
        headings=[
            *("entrant", "instances", "primal integral (s)", "gap at the limit (%)"),
            *("proved", "time to a proof (s)"),
        ],
        body=body,
    )


def instances_table(rows: list[ScoreRow]) -> ResultTable:
    body = []
    for row in rows:
        own = entries(row.instance)
        name = Cell(one_line(row.name) + cells.UNPROVED * (not row.proved))
        body += [[name, *_entry_cells(entry, own)] for entry in own]
    return ResultTable(
        file="contest-instances",
        title="Each instance over the seeds",
        caption="The primal integral and the gap at the limit, over all runs of all seeds: "
        "the best, the mean and the standard deviation. The least mean is bold. A claimed bound "
        f"is the entrant's own word. {_MEASURES}{_marks(body)}",
        names=2,
        headings=[
            *("instance", "entrant", "runs", "best integral (s)", "mean integral (s)", "SD (s)"),
            *("best gap (%)", "mean gap (%)", "SD (%)", "time to a proof (s)", "claimed bound"),
        ],
        body=body,
    )


def _entry_cells(entry: Entry, rivals: list[Entry]) -> list[Cell]:
    def means(spreads: list[Spread | None]) -> list[float]:
        return [each.mean for each in spreads if each]

    integral, gap, bound = entry.integral, entry.gap, entry.claimed_bound
    runs = "failed" if entry.failed else str(len(entry.runs) or "time unknown")
    return [
        Cell(one_line(entry.label) + cells.REPORTED * (entry.reported and bool(entry.runs))),
        Cell(runs, len(entry.runs)),
        _seconds(integral.best if integral else None),
        _seconds(integral.mean if integral else None, means([each.integral for each in rivals])),
        _seconds(integral.deviation if integral else None),
        _gap(gap.best if gap else None),
        _gap(gap.mean if gap else None, means([each.gap for each in rivals])),
        _gap(gap.deviation if gap else None),
        _seconds(entry.time_to_proof),
        Cell("–" if bound is None else figure(bound), bound),
    ]


def _seconds(value: float | None, rivals: list[float] | None = None) -> Cell:
    text = "–" if value is None else figure(value, _DIGITS)
    return Cell(text, value, best=_is_least(value, rivals))


def _gap(value: float | None, rivals: list[float] | None = None) -> Cell:
    text = "–" if value is None else cells.per_cent(value)
    return Cell(text, value, best=_is_least(value, rivals))


def _is_least(value: float | None, rivals: list[float] | None) -> bool:
    return bool(rivals) and value == min(rivals or ())


def _marks(body: list[list[Cell]]) -> str:
    used = (mark for mark in (cells.REPORTED, cells.UNPROVED) if _is_used(mark, body))
    return "".join(f" {mark} {cells.MARKS[mark]}." for mark in used)


def _is_used(mark: str, body: list[list[Cell]]) -> bool:
    return any(cell.text.endswith(mark) for row in body for cell in row)

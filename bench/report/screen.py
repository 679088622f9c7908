"""A campaign as lines for a terminal. No name or figure is ever cut short."""

from collections.abc import Iterator, Sequence

from rich.cells import cell_len
from rich.text import Text

from kstage.bench.report import cells, summary
from kstage.bench.report.contest_tables import ranking_table
from kstage.bench.report.headlines import headlines
from kstage.bench.results.campaign import Campaign
from kstage.bench.results.contest import is_contest
from kstage.bench.results.model import InstanceResults, Result
from kstage.bench.results.scores import labels, score_rows
from kstage.bench.text import counted, duration, one_line

#: A row of cells, or a line by itself.
Row = Sequence[str] | Text

_STYLES = {
    "holds": "green",
    "optimal": "green",
    "recorded": "green",
    "new best": "bold green",
    "violated": "bold red",
    "failed": "bold red",
    "warning": "yellow",
    "inconclusive": "yellow",
    "not proved": "yellow",
    "no-guarantee": "dim",
    "skipped": "dim",
}
#: The table of every result is shown unasked if it has at most this many lines.
_SHORT_TABLE = 20
#: Without that table, so many skips are shown, and so many notices.
_FEW = 5
#: The detail of a notice is then cut to this many characters, in the middle.
_DETAIL = 400


def lines(campaign: Campaign, width: int, every_result: bool = False) -> Iterator[Text]:
    """About one screen, unless `every_result` is asked for."""
    table = _results(campaign, width)
    short = len(table) <= _SHORT_TABLE
    if short or every_result:
        yield from table
        yield Text()
    several = len(campaign.instances) > 1 and not _one_result_each(campaign)
    if is_contest(campaign.instances) and (ranking := _ranking(campaign)):
        yield from ranking
        yield Text()
    elif several or not short:
        yield from _standings(campaign)
        yield Text()
    yield from _attention(campaign, None if every_result else _FEW)
    yield from (Text(sentence, "dim") for sentence in summary.recorded(campaign))
    yield from (Text(each.text, "bold") for each in headlines(campaign))
    yield Text(
        f"{counted(campaign.computed, 'result')} computed, {campaign.cached:,} cached, "
        f"{campaign.skipped:,} skipped, {campaign.failed:,} failed, "
        f"in {duration(campaign.seconds)}."
        + " --table lists them."
        * (not short and not every_result)
    )
    yield Text(f"Report: {one_line(campaign.report)}")


def _one_result_each(campaign: Campaign) -> bool:
    one_policy = len(labels(campaign.instances)) == 1
    return one_policy and all(len(each.results) == 1 for each in campaign.instances)


def _results(campaign: Campaign, width: int) -> list[Text]:
    """One row for each instance where that fits in `width`, and else a block for each."""
    flat = list(_flat(campaign))
    table = _aligned(flat, "<>>>><") if _one_result_each(campaign) else []
    if table and max(line.cell_len for line in table) <= width:
        table.insert(0, Text(f"policy: {one_line(campaign.instances[0].results[0].label)}"))
    else:
        rows = list(_grouped(campaign))
        table = _aligned(rows, "<>>><>")
        flat = [row for row in rows if not isinstance(row, Text)]
    return [*table, *_legend(flat)]


def _legend(rows: Sequence[Sequence[str]]) -> Iterator[Text]:
    for mark, meaning in cells.MARKS.items():
        if any(mark in cell for row in rows for cell in row[1:]):
            yield Text(f"{mark} {meaning}", "dim")


def _figures(result: Result) -> list[str]:
    judged = result.evaluation
    figures = [cells.cost(judged), cells.ratio(judged), cells.bound(judged)] if judged else [""] * 3
    return [*figures, cells.verdict(result)]


def _flat(campaign: Campaign) -> Iterator[Sequence[str]]:
    yield "instance", "Z*", "cost", "ratio", "bound", "verdict"
    for instance in campaign.instances:
        optimum = "" if instance.problem is None else cells.optimum(instance.reference)
        yield from (
            (one_line(instance.name), optimum, *_figures(each)) for each in instance.results
        )


def _grouped(campaign: Campaign) -> Iterator[Row]:
    yield "", "cost", "ratio", "bound", "verdict", "time"
    for instance in campaign.instances:
        yield Text.assemble(
            (one_line(instance.name), "bold"), f" ({one_line(cells.shape(instance))})"
        )
        if instance.problem is not None:
            reference = instance.reference
            status, seconds = cells.proof(reference), duration(reference.seconds)
            yield "  Z*", cells.optimum(reference), "", "", status, seconds
        for result in instance.results:
            yield f"  {_label(instance, result)}", *_figures(result), cells.time(result)


def _label(instance: InstanceResults, result: Result) -> str:
    seeded = instance.results[0].seed != instance.results[-1].seed
    return one_line(result.label) + f", seed {result.seed}" * seeded


def _standings(campaign: Campaign) -> Iterator[Text]:
    rows = [["method", "sees", "instances", "mean ratio", "worst ratio", "mean time"]]
    for row in summary.standings(campaign):
        ratios = row.shown(row.mean_ratio), row.shown(row.worst_ratio)
        rows.append([one_line(row.name), row.sees or "", str(row.rated), *ratios, row.time])
    yield from _aligned(rows, "<<>>>>")
    yield Text("Ratios are to Z*, and means are geometric.", "dim")
    yield from _legend(rows)


def _ranking(campaign: Campaign) -> list[Text]:
    table = ranking_table(score_rows(campaign.instances))
    rows = [["", *(cell.text for cell in row)] for row in table.body]
    headings = ["entrant", "instances", "primal integral (s)", "gap (%)", "proved", "in (s)"]
    aligned = _aligned([headings, *(row[1:] for row in rows)], "<>>>>>")
    return [*aligned, *_legend(rows)] if rows else []


def _attention(campaign: Campaign, most: int | None) -> Iterator[Text]:
    skips = [Text(f"skipped: {one_line(skip)}", "dim") for skip in summary.skips(campaign)]
    notices = []
    for notice in summary.notices(campaign):
        subject = ", ".join(filter(None, (notice.instance, notice.policy)))
        detail = notice.detail.replace(":\n", ": ").replace("\n", " | ")
        text = f": {one_line(subject)}: {one_line(detail, None if most is None else _DETAIL)}"
        notices.append(Text.assemble((notice.kind, _STYLES[notice.kind]), text))
    for group in skips, notices:
        yield from group[:most]
        if most is not None and len(group) > most:
            yield Text(f"and {len(group) - most:,} more, in the report")


def _aligned(rows: Sequence[Row], sides: str) -> list[Text]:
    """Columns to the left (<) or to the right (>). The first row is the heading."""
    table = [row for row in rows if not isinstance(row, Text)]
    widths = [max(map(cell_len, column)) for column in zip(*table, strict=True)]

    def line(row: Sequence[str]) -> Text:
        text = Text(style="underline" if row is rows[0] else "")
        for index, (cell, width, side) in enumerate(zip(row, widths, sides, strict=True)):
            padding = " " * (width - cell_len(cell))
            padded = cell + padding if side == "<" else padding + cell
            text.append("  " * bool(index) + padded, _STYLES.get(cell) if index else None)
        text.rstrip()
        return text

    return [row if isinstance(row, Text) else line(row) for row in rows]

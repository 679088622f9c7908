"""A campaign as lines for a terminal. No name or figure is ever cut short."""

from collections.abc import Iterator, Sequence

from rich.cells import cell_len
from rich.text import Text

from kstage.bench.campaign.results import Campaign, Comparison, Result
from kstage.bench.report import cells, summary
from kstage.bench.report.text import counted, duration, one_line

#: A row of cells, or a line by itself.
Row = Sequence[str] | Text

_STYLES = {
    "holds": "green",
    "optimal": "green",
    "violated": "bold red",
    "failed": "bold red",
    "inconclusive": "yellow",
    "not proved": "yellow",
    "no-guarantee": "dim",
    "skipped": "dim",
}
_FINDINGS_SHOWN = 20


def lines(campaign: Campaign, width: int) -> Iterator[Text]:
    """One row for each instance where that fits in `width`, and else a block for each."""
    single = all(len(each.results) == 1 for each in campaign.instances)
    single = single and len(summary.policies(campaign.instances)) == 1
    table = _aligned(list(_flat(campaign)), "<>>>><") if single else []
    if not table or max(line.cell_len for line in table) > width:
        table = _aligned(list(_grouped(campaign)), "<>>><>")
    else:
        yield Text(f"policy: {one_line(campaign.instances[0].results[0].label)}")
    yield from table
    for mark, meaning in cells.MARKS.items():
        if any(mark in cell for row in _flat(campaign) for cell in row[1:]):
            yield Text(f"{mark} {meaning}", "dim")
    if len(campaign.instances) > 1 and not single:
        yield Text()
        yield from _aligned(list(_standings(campaign)), "<>>>>")
        yield Text("Means are geometric, over the rated results: those with a proved Z*.", "dim")
    yield Text()
    yield from _closing(campaign)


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
            yield f"  {_label(instance, result)}", *_figures(result), duration(result.plan_seconds)


def _label(instance: Comparison, result: Result) -> str:
    seeded = instance.results[0].seed != instance.results[-1].seed
    return one_line(result.label) + f", seed {result.seed}" * seeded


def _standings(campaign: Campaign) -> Iterator[Row]:
    yield "method", "rated", "mean ratio", "worst ratio", "mean time"
    for row in summary.standings(campaign):
        ratios = (
            cells.ratio_figure(each) if each else "" for each in (row.mean_ratio, row.worst_ratio)
        )
        yield one_line(row.name), str(row.rated), *ratios, duration(row.seconds)


def _closing(campaign: Campaign) -> Iterator[Text]:
    yield from (Text(f"skipped: {one_line(skip)}", "dim") for skip in summary.skips(campaign))
    findings = summary.findings(campaign)
    for finding in findings[:_FINDINGS_SHOWN]:
        subject = ", ".join(filter(None, (finding.instance, finding.policy)))
        detail = one_line(f": {subject}: {finding.detail}")
        yield Text.assemble((finding.kind, _STYLES[finding.kind]), detail)
    if len(findings) > _FINDINGS_SHOWN:
        yield Text(f"and {len(findings) - _FINDINGS_SHOWN:,} more, in the report")
    yield Text(summary.headline(campaign), "bold")
    yield Text(
        f"{counted(campaign.computed, 'result')} computed, {campaign.cached:,} cached, "
        f"{campaign.skipped:,} skipped, {campaign.failed:,} failed, "
        f"in {duration(campaign.seconds)}."
    )
    yield Text(f"Report: {one_line(campaign.report)}")


def _aligned(rows: list[Row], sides: str) -> list[Text]:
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

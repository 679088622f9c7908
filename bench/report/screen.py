"""A campaign as lines for a terminal. No name or figure is ever cut short."""

from collections.abc import Iterator, Sequence
from itertools import islice
from textwrap import fill

from rich.text import Text

from kstage.bench.report import tables
from kstage.bench.report.findings import TONES, Findings
from kstage.bench.report.tables import Cell, Line
from kstage.bench.results.campaign import Campaign
from kstage.bench.text import counted, duration, one_line, table_lines

#: Rich's style for each tone.
_STYLES = {"good": "green", "bad": "bold red", "open": "yellow", "faint": "dim"}
#: The columns for a result, each aligned to the left (<) or to the right (>).
_MEASURES = {"cost": ">", "ratio": ">", "bound": ">", "verdict": "<"}
#: The table of every result is shown unasked if it has at most this many lines.
_SHORT_TABLE = 20
#: A heading is wrapped to this many characters.
_HEADING_LENGTH = 13
#: Unless every result is asked for, at most this many skips are shown, and as many notices.
_MOST_NOTICES = 5
#: The detail of a notice is then cut to this many characters, in the middle.
_DETAIL_LENGTH = 400


def lines(campaign: Campaign, width: int, every_result: bool = False) -> Iterator[Text]:
    """About one screen, unless `every_result` is asked for."""
    findings = Findings(campaign)
    one_result_each = len(findings.by_policy) == 1 and len(findings.rows) == len(findings.instances)
    results = []
    if every_result or len(findings.rows) <= _SHORT_TABLE:
        results = _by_line(findings) if one_result_each else []
        if not results or max(line.cell_len for line in results) > width:
            results = _by_block(findings)
    is_listed = every_result or 0 < len(results) <= _SHORT_TABLE
    if is_listed:
        yield from (*results, Text())
    if (ranking := tables.ranking_table(findings)).body:
        yield from (*_aligned(ranking.body, ranking.sides), Text())
    elif not is_listed or (len(findings.instances) > 1 and not one_result_each):
        summary = tables.summary_table(findings)
        sides = {heading: side for heading, side in summary.sides.items() if heading != "verdicts"}
        yield from _aligned(summary.body, sides)
        yield from (Text("Ratios are to Z*, and means are geometric.", "dim"), Text())
    yield from _notices(findings, every_result)
    yield from (Text(sentence, "dim") for sentence in findings.use_of_records())
    yield from (Text(each.text, "bold") for each in findings.headlines())
    hint = "" if is_listed else " --table lists them."
    yield Text(
        f"{counted(campaign.computed, 'result')} computed, {campaign.cached:,} cached, "
        f"{campaign.skipped:,} skipped, {campaign.failed:,} failed, "
        f"in {duration(campaign.seconds)}.{hint}"
    )
    yield Text(f"Report: {one_line(campaign.report)}")


def _by_line(findings: Findings) -> list[Text]:
    """The results of the one policy, with a line for each instance."""
    sides = {"instance": "<", "Z*": ">", **_MEASURES}
    policy = Text(f"policy: {one_line(findings.rows[0].label)}")
    return [policy, *_aligned(tables.result_table(findings).body, sides)]


def _by_block(findings: Findings) -> list[Text]:
    """For each instance a title, a line for Z*, and a line for each result."""
    results = iter(tables.result_table(findings).body)
    optima = iter(tables.optimum_table(findings).body)
    body: list[Line] = []
    titles = []
    for instance in findings.instances:
        start, shape = len(body), "unreadable"
        if instance.problem is not None:
            scenarios = counted(instance.scenarios or 0, "scenario")
            shape = f"{instance.problem}, k = {instance.stages}, {scenarios}"
            line = next(optima)
            body.append(line | {"": Cell("  Z*"), "cost": line["Z*"], "verdict": line["status"]})
        for line in islice(results, len(instance.results)):
            seed = "" if line["seed"].value is None else f", seed {line['seed'].text}"
            body.append(line | {"": Cell(f"  {line['policy'].text}{seed}", is_words=True)})
        title = Text.assemble((one_line(instance.name), "bold"), f" ({one_line(shape)})")
        titles.append((start, title))
    shown = _aligned(body, {"": "<", **_MEASURES, "time": ">"})
    for start, title in reversed(titles):
        shown.insert(1 + start, title)
    return shown


def _aligned(body: Sequence[Line], sides: dict[str, str]) -> list[Text]:
    """The headings, the columns that `sides` names, and what their marks mean."""
    rows = [[line.get(heading, Cell("")) for heading in sides] for line in body]
    texts = [[Text(cell.text, _STYLES.get(cell.tone or "", "")) for cell in row] for row in rows]
    legend = tables.legend(cell for row in rows for cell in row)
    headings = [fill(each, _HEADING_LENGTH) for each in sides]
    table = table_lines(headings, texts, "".join(sides.values()))
    return [*table, *(Text(note, "dim") for note in legend)]


def _notices(findings: Findings, in_full: bool) -> Iterator[Text]:
    skips = [Text(f"skipped: {one_line(skip)}", "dim") for skip in findings.skips()]
    notices = []
    for kind, instance, policy, detail in findings.notices():
        subject = one_line(", ".join(filter(None, (instance, policy))))
        detail = detail.replace(":\n", ": ").replace("\n", " | ")
        detail = one_line(detail, None if in_full else _DETAIL_LENGTH)
        notices.append(Text.assemble((kind, _STYLES[TONES[kind]]), f": {subject}: {detail}"))
    for group in skips, notices:
        shown = group if in_full else group[:_MOST_NOTICES]
        yield from shown
        if len(shown) < len(group):
            yield Text(f"and {len(group) - len(shown):,} more, in the report")

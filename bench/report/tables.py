"""The tables of a report, in cells that the screen, the page, LaTeX and Markdown all show."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations

from kstage.bench.report.findings import (
    EXACT_DIGITS,
    ROUGH_DIGITS,
    SAMPLED,
    STATISTICAL,
    TONES,
    Findings,
    excess_text,
    optimum_text,
    proof_status,
    ratio_text,
    with_ratio,
    worst,
)
from kstage.bench.results.contest import relative_difference
from kstage.bench.results.model import RECORD, SOLVER, JobStatus, Reference
from kstage.bench.results.rows import Row, deviation, geometric_mean, grouped, known, mean
from kstage.bench.results.significance import holm, signed_rank_test
from kstage.bench.text import counted, duration, figure, one_line, per_cent, ratio_figure, span

UNPROVED = "‡"
REPORTED = "§"
#: What each mark on a figure means.
MARKS = {
    SAMPLED: "sampled; results.csv has the 95% interval",
    STATISTICAL: "rests on Lemma 1's lower bound for Z*, which holds with 95% confidence",
    UNPROVED: "against the best plan known where Z* is not proved; against Z* it may be higher",
    REPORTED: "the time that its plan file reports; kstage did not measure it",
}
#: A corrected p-value below this is bold.
_LEVEL = 0.05
_LEAST_P_VALUE = 0.001
_YARDSTICKS = {
    "LP": "lp_bound",
    "PI": "perfect_information",
    "EVPI": "evpi",
    "EEV": "mean_value_cost",
    "VSS": "vss",
}
_CONTEST_MEASURES = (
    "The primal gap of a plan of cost c is (c - c*) / c, where c* is Z* or else the best cost "
    "known. It is 100% with no plan, and for a run that failed. The primal integral is its "
    "integral over time, up to the longest limit. A proof is a claimed bound that meets the "
    "entrant's plan."
)


@dataclass
class Cell:
    text: str = "–"
    #: What the page sorts a figure by.
    value: float | None = None
    #: Words stand to the left, and figures to the right.
    is_words: bool = False
    bold: bool = False
    #: A value of `TONES`.
    tone: str | None = None
    #: What the page shows when the pointer rests on the cell.
    note: str | None = None


#: The cells of one line of a table, by their headings.
Line = dict[str, Cell]


@dataclass(frozen=True)
class Table:
    #: The name of its files, and of its section of the page.
    name: str
    title: str
    explanation: str
    body: list[Line]
    foot: list[Line] = field(default_factory=list)
    #: How many columns, from the first on, say what a line is about.
    key_columns: int = 1

    @cached_property
    def sides(self) -> dict[str, str]:
        """The headings, each with its alignment, "<" or ">". Empty columns are left out."""
        columns: dict[str, list[Cell]] = {}
        for line in self.body:
            for heading, cell in line.items():
                columns.setdefault(heading, []).append(cell)
        return {
            heading: "<" if any(cell.is_words for cell in cells) else ">"
            for heading, cells in columns.items()
            if any(cell != Cell() for cell in cells)
        }

    def cells(self, lines: list[Line]) -> list[list[Cell]]:
        return [[line.get(heading, Cell("")) for heading in self.sides] for line in lines]

    @property
    def caption(self) -> str:
        notes = legend(cell for line in self.body for cell in line.values())
        return " ".join([self.explanation, *(f"{note}." for note in notes)])


def legend(cells: Iterable[Cell]) -> list[str]:
    """What the marks in these cells mean. A name carries its mark at its end."""
    text = "".join(cell.text[-1:] if cell.is_words else cell.text for cell in cells)
    return [f"{mark} {meaning}" for mark, meaning in MARKS.items() if mark in text]


def summary_table(findings: Findings) -> Table:
    references = [each.reference for each in findings.readable]
    recorded = [each for each in references if each.status is JobStatus.RECORDED]
    solved = [each for each in references if each.status is not JobStatus.RECORDED]
    body = [_optima_line(name, own) for name, own in ((SOLVER, solved), (RECORD, recorded)) if own]
    for label, results in grouped(findings.rows, "label").items():
        rated = with_ratio(findings.by_policy[label])
        highest = max(rated, key=lambda row: row.ratio_to_best or 0.0, default=Row())
        body.append(
            {
                "method": _words(label),
                "sees": _words(results[0].sees),
                "instances": _count(len(rated)),
                "mean ratio": _ratio(geometric_mean(known(rated, "ratio_to_best")), rated),
                "worst ratio": _ratio(highest.ratio_to_best, rated),
                "its bound": _figure(highest.bound, 4),
                "time": _time(geometric_mean(known(rated, "plan_seconds")), rated),
                "verdicts": _tally(row.verdict or row.status for row in results),
            }
        )
    explanation = (
        "A ratio is expected cost over Z*. The means are geometric, over the instances on which "
        "the method has a finite ratio: compare two rows with care where these counts differ. A "
        "method sees the whole tree at once, or one node at a time. Time is that of one plan, or "
        "of one proof."
    )
    return Table("summary", "Summary", explanation, body)


def _optima_line(name: str, references: list[Reference]) -> Line:
    proved = [each for each in references if each.optimum is not None]
    return {
        "method": _words(name),
        "sees": _words("tree"),
        "instances": _count(len(proved)),
        "mean ratio": _ratio(1.0 if proved else None),
        "worst ratio": _ratio(1.0 if proved else None),
        "its bound": Cell(),
        "time": _time(geometric_mean(known(proved, "seconds"))),
        "verdicts": _tally(map(proof_status, references)),
    }


def guarantee_table(findings: Findings) -> Table:
    body = []
    bounded = grouped((row for row in findings.rows if row.bound is not None), "label")
    for label in (each for each in findings.by_policy if each in bounded):
        own = bounded[label]
        row = worst(own)
        ratio = _ratio(row.ratio_to_best or math.inf, own)
        body.append(
            {
                "policy": _words(label),
                "worst ratio": replace(ratio, note=row.instance),
                "at k": _count(row.stages),
                "its bound": replace(_figure(row.bound, 4), note=row.reason),
                "improved bound": _figure(row.improved_bound, 4),
                "verdicts": _tally(known(own, "verdict")),
            }
        )
    explanation = (
        "Each policy's worst ratio of expected cost to Z* among its results with a guarantee, or "
        "among its violations if it has any, and the bound on that instance. An improved bound is "
        "a tighter one that kstage's manual proves."
    )
    return Table("guarantees", "Worst ratios and their bounds", explanation, body)


def excess_table(findings: Findings) -> Table:
    """A policy that was skipped on every instance gets no column."""
    columns = {
        f"{one_line(label)} (%)": own
        for label, own in findings.by_policy.items()
        if any(row.status != JobStatus.SKIPPED for row in own)
    }
    lines: dict[str, Line] = {}
    for instance in findings.readable:
        best, unproved = instance.reference.bracket[1], instance.reference.optimum is None
        lines[instance.name] = {
            "instance": _words(instance.name),
            "Z*": Cell() if best is None else Cell(figure(best) + UNPROVED * unproved, best),
            **dict.fromkeys(columns, Cell()),
        }
    for heading, own in columns.items():
        for row in own:
            lines[row.instance][heading] = _excess([row]) if row.done else Cell(row.status)
    for line in lines.values():
        _bold_least([line[heading] for heading in columns])
    foot = [{"instance": _words(name)} for name in ("mean excess", "best on", "sees")]
    for heading, own in columns.items():
        wins = sum(line[heading].bold for line in lines.values())
        foot[0][heading] = _excess(rated) if (rated := with_ratio(own)) else Cell()
        foot[1][heading] = Cell(f"{wins} of {len(known(own, 'mean'))}")
        foot[2][heading] = Cell(own[0].sees or "")
    explanation = (
        "The excess of an expected cost c is (c - Z*) / Z*, here in per cent and averaged over the "
        "seeds. The least of each row is bold. The mean excess is that of the geometric mean of "
        "the ratios, over the instances on which the policy has a finite one. A policy sees the "
        "whole tree, or one node at a time."
    )
    return Table("gaps", "Excess over the optimum", explanation, [*lines.values()], foot)


def _excess(rows: list[Row]) -> Cell:
    ratio = geometric_mean(known(rows, "ratio_to_best"))
    return Cell(_marked(excess_text(ratio), rows), ratio or math.inf)


def pair_table(findings: Findings) -> Table:
    # A copy of an instance is no new evidence. Relative differences have the same signs and ranks
    # as the logarithms of the cost ratios.
    costs = {
        label: {row.digest or row.instance: row.mean for row in own if row.mean is not None}
        for label, own in findings.by_policy.items()
    }
    pairs = {}
    for (first, ours), (second, theirs) in combinations(costs.items(), 2):
        if shared := [key for key in ours if key in theirs]:
            pairs[first, second] = [relative_difference(ours[key], theirs[key]) for key in shared]
    p_values = holm([signed_rank_test(found) for found in pairs.values()])
    body = [
        {
            "policy": _words(first),
            "against": _words(second),
            "wins": _count(sum(each < 0 for each in found)),
            "ties": _count(found.count(0.0)),
            "losses": _count(sum(each > 0 for each in found)),
            "p": Cell(
                f"<{_LEAST_P_VALUE}" if p < _LEAST_P_VALUE else f"{p:.3f}", p, bold=p < _LEVEL
            ),
        }
        for ((first, second), found), p in zip(pairs.items(), p_values, strict=True)
    ]
    explanation = (
        "On how many instances the first policy costs less, the same, or more, among those on "
        "which both have a cost. A sampled cost counts by its mean. p is from Wilcoxon's two-sided "
        "signed-rank test on the logarithms of the cost ratios, with Holm's correction for the "
        f"number of pairs. It is bold below {_LEVEL}."
    )
    return Table("pairs", "Policy against policy", explanation, body, key_columns=2)


def ranking_table(findings: Findings) -> Table:
    entrants = findings.ranking() if findings.is_contest else []
    body = [
        {
            "entrant": _entrant(own),
            "instances": _count(len(own)),
            "primal integral (s)": _figure(mean(known(own, "primal_integral")), 3),
            "primal gap at the limit (%)": _gap(mean(known(own, "gap_at_limit"))),
            "proved": _count(len(known(own, "time_to_proof"))),
            "time to a proof (s)": _figure(geometric_mean(known(own, "time_to_proof")), 3),
        }
        for own in entrants
    ]
    ranked = [line for line in body if line["instances"] == body[0]["instances"]]
    for heading in "primal integral (s)", "primal gap at the limit (%)":
        _bold_least([line[heading] for line in ranked])
    explanation = (
        "Means over the seeds, and then over the instances; that of the time to a proof is "
        f"geometric, over the proved ones. The least is bold. {_CONTEST_MEASURES}"
    )
    return Table("contest", "Ranking", explanation, body)


def contest_instance_table(findings: Findings) -> Table:
    entered = (row for own in findings.by_policy.values() for row in own if row.status != "skipped")
    by_instance = grouped(entered, "instance") if findings.is_contest else {}
    body = []
    for instance in findings.instances:
        lines = [_entrant_line(row) for row in by_instance.get(instance.name, ())]
        for heading in "primal integral (s)", "primal gap (%)":
            _bold_least([line[heading] for line in lines])
        body += lines
    explanation = (
        "The primal integral and the primal gap at the limit, as means over all runs of all seeds; "
        "of several runs, also the best and the standard deviation. The least mean is bold. A "
        f"claimed bound is the entrant's own word. {_CONTEST_MEASURES}"
    )
    return Table("contest-instances", "Each instance", explanation, body, key_columns=2)


def _entrant_line(row: Row) -> Line:
    integrals, gaps = row.run_integrals or (), row.run_gaps or ()
    runs = len(gaps or known([row], "gap_at_limit"))
    return {
        "instance": _words(row.instance + UNPROVED * (not row.proved)),
        "entrant": _entrant([row]),
        "runs": Cell(str(runs or "time unknown") if row.done else row.status, runs),
        "primal integral (s)": _figure(row.primal_integral, 3),
        "best integral (s)": _figure(min(integrals, default=None), 3),
        "SD (s)": _figure(deviation(integrals), 3),
        "primal gap (%)": _gap(row.gap_at_limit),
        "best primal gap (%)": _gap(min(gaps, default=None)),
        "SD (%)": _gap(deviation(gaps)),
        "time to a proof (s)": _figure(row.time_to_proof, 3),
        "claimed bound": _figure(row.claimed_lower_bound, 6),
    }


def result_table(findings: Findings) -> Table:
    """It has a line for each of `findings.rows`."""
    references = {each.name: each.reference for each in findings.instances}
    seeded = len(grouped(findings.rows, "seed")) > 1
    body = [
        {
            "instance": _words(row.instance),
            "k": _count(row.stages),
            "policy": _words(row.label),
            "seed": _count(row.seed if seeded else None),
            "Z*": _optimum(references[row.instance]) if row.problem else Cell(),
            **_measurement(row),
            "bound": _figure(row.bound, 4),
            "improved bound": _figure(row.improved_bound, 4),
            "draws": _figure(row.draws, 3),
            "verdict": _status(row.verdict or row.status, row.reason),
            "time": _time(row.plan_seconds, [row]),
        }
        for row in findings.rows
    ]
    explanation = (
        "Click a heading to sort, and rest the pointer on a verdict for its reason. A bracket "
        "[a, b] stands for Z* or a ratio where Z* is not proved. Draws are the mean number of "
        "samples for the first decision."
    )
    return Table("results", "Every result", explanation, body)


def _measurement(row: Row) -> Line:
    if row.mean is None or row.ci_low is None or row.ci_high is None:
        return dict.fromkeys(("cost", "95% interval", "ratio"), Cell())
    cost, interval = figure(row.mean, EXACT_DIGITS), Cell("exact", 0)
    if row.runs:
        cost = SAMPLED + figure(row.mean, ROUGH_DIGITS)
        width = row.ci_high - row.ci_low
        interval = Cell(span(row.ci_low, row.ci_high, 4), width, note=counted(row.runs, "run"))
    return {
        "cost": Cell(cost, row.mean),
        "95% interval": interval,
        "ratio": Cell(ratio_text(row), row.ratio or row.ratio_high or math.inf),
    }


def optimum_table(findings: Findings) -> Table:
    body = []
    for instance in findings.readable:
        reference = instance.reference
        origin = ", from ".join(filter(None, (instance.problem, instance.source)))
        yardsticks = vars(reference.yardsticks) if reference.yardsticks else {}
        body.append(
            {
                "instance": replace(_words(instance.name), note=origin),
                "k": _count(instance.stages),
                "scenarios": _count(instance.scenarios),
                "σ": _figure(instance.inflation, 3),
                "Z*": _optimum(reference),
                "status": _status(proof_status(reference), reference.reason),
                "time": _time(reference.seconds),
                **{name: _figure(yardsticks.get(key), 5) for name, key in _YARDSTICKS.items()},
            }
        )
    explanation = "σ is the mean growth of prices in one stage."
    if any(each.reference.yardsticks for each in findings.instances):
        explanation += (
            " LP: the bound of the linear relaxation. PI: the expected cost with perfect "
            "information; EVPI = Z* − PI. EEV: the least expected cost after buying today for the "
            "mean scenario; VSS = EEV − Z*, the value of the stochastic solution. A figure is left "
            "out if it was not proved in time, or if the instance is too large."
        )
    return Table("optima", "Instances and Z*", explanation, body)


def _words(text: str | None) -> Cell:
    return Cell(one_line(text), is_words=True) if text else Cell()


def _entrant(rows: list[Row]) -> Cell:
    return _words(rows[0].label + REPORTED * ("reported" in known(rows, "timing")))


def _status(kind: str, reason: str | None) -> Cell:
    return Cell(kind, is_words=True, tone=TONES[kind], note=reason)


def _tally(kinds: Iterable[str]) -> Cell:
    """Such as "1 violated, 26 holds", in the tone of the most urgent."""
    counts = Counter(kinds)
    seen = [kind for kind in TONES if counts[kind]]
    text = ", ".join(f"{counts[kind]:,} {kind}" for kind in seen)
    return Cell(text, is_words=True, tone=TONES[seen[0]])


def _count(value: int | None) -> Cell:
    return Cell() if value is None else Cell(str(value), value)


def _figure(value: float | None, digits: int) -> Cell:
    return Cell() if value is None else Cell(figure(value, digits), value)


def _gap(fraction: float | None) -> Cell:
    return Cell() if fraction is None else Cell(per_cent(fraction), fraction)


def _optimum(reference: Reference) -> Cell:
    return Cell(optimum_text(reference), reference.bracket[1])


def _ratio(value: float | None, rows: Iterable[Row] = ()) -> Cell:
    return Cell() if value is None else Cell(_marked(ratio_figure(value), list(rows)), value)


def _marked(text: str, rows: list[Row]) -> str:
    """A figure that rests on `rows`, with the marks of their doubts."""
    sampled, unproved = any(not row.exact for row in rows), any(not row.proved for row in rows)
    return SAMPLED * sampled + text + UNPROVED * unproved


def _time(seconds: float | None, rows: Iterable[Row] = ()) -> Cell:
    if seconds is None:
        return Cell("unknown") if any(row.done for row in rows) else Cell()
    return Cell(duration(seconds) + REPORTED * ("reported" in known(rows, "timing")), seconds)


def _bold_least(cells: list[Cell]) -> None:
    """Make the least finite figure bold, with its ties."""
    least = min(known(cells, "value"), default=math.inf)
    for cell in cells:
        if cell.value not in (None, math.inf) and not relative_difference(cell.value or 0.0, least):
            cell.bold, cell.tone = True, "good"

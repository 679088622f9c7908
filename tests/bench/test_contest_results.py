"""Measures over time in the report and in `compare`, on made-up contests."""

import math
import re

import made_up
import numpy as np
import pytest

from kstage.bench import compare
from kstage.bench.report import plots, tables
from kstage.bench.report.findings import Findings
from kstage.bench.report.folder import write_report
from kstage.bench.report.screen import lines
from kstage.bench.results.model import JobStatus
from kstage.frameworks.anytime.trace import Trace


def timed(*plans, bounds=(), cores=None, **fields):
    """The arguments of `made_up.result` for one run of 10 s."""
    trace = Trace(plans, bounds, 10.0, cores=cores)
    return {"cost": plans[-1][1], "traces": (trace,), "time_limit": 10, "seconds": 10} | fields


def contest(optimum=4.0, **entrants):
    return made_up.instance("a", entrants, optimum, horizon=10.0)


def findings_of(**entrants):
    return Findings(made_up.campaign([contest(**entrants)]))


def test_over_seeds_there_are_the_best_the_mean_and_the_deviation():
    seeds = [timed((1, 4.0)), timed((2, 4.0)), timed((6, 4.0))]
    [line] = tables.contest_instance_table(findings_of(p=seeds)).body
    values = [line[key].value for key in ("best integral (s)", "primal integral (s)", "SD (s)")]
    assert values == pytest.approx([1, 3, 7**0.5])


def test_a_single_run_has_no_columns_for_the_spread():
    table = tables.contest_instance_table(findings_of(p=timed((1, 5.0))))
    assert list(table.sides)[2:] == ["runs", "primal integral (s)", "primal gap (%)"]


def test_a_failed_run_counts_the_whole_limit_and_wins_nothing():
    lucky = [timed((0.1, 4.0)), {"cost": JobStatus.FAILED}]
    ranking = tables.ranking_table(findings_of(lucky=lucky, steady=[timed((3, 4.0))] * 2))
    found = [(line["entrant"].text, line["primal integral (s)"].value) for line in ranking.body]
    assert found == [("steady", 3), ("lucky", 5.05)]


def test_the_page_opens_with_the_gap_over_time_and_names_the_two_gaps_apart(tmp_path):
    campaign = made_up.campaign([contest(p=timed((1, 5.0)))], tmp_path)
    write_report(campaign, [])
    page = campaign.report.read_text("utf-8")
    sections = re.findall('<section id="(.*?)"', page)
    assert sections[:2] == ["gap-by-time", "contest"]
    assert "ratio-by-stages" not in sections and "EVPI" not in page
    excess, ranking = ((tmp_path / name).read_text("utf-8") for name in ("gaps.md", "contest.md"))
    assert "25.00" in excess and "excess" in excess and "gap" not in excess
    assert "20.00" in ranking and "primal gap" in ranking and "excess" not in ranking


def test_the_curves_fill_the_height_of_their_plot():
    findings = findings_of(p=timed((1, 6.0), (2, 5.0)), q=timed((1, 4.4), bounds=((1, 3.8),)))
    [axes] = plots.gap_by_time(findings).axes
    low, high = axes.get_ylim()
    assert -8 < low < -5 and 100 / 3 < high < 50


@pytest.mark.parametrize(("cores", "warns"), [(0.4, True), (0.95, False), (None, False)])
def test_an_entrant_that_got_much_less_than_its_core_is_named(cores, warns):
    campaign = made_up.campaign([contest(p=timed((1, 4.0), cores=cores), q=timed((2, 4.0)))])
    shown = "\n".join(line.plain for line in lines(campaign, 80))
    assert ("warning: a, p: it had 40% of a core" in shown) == warns
    assert ("1 result had under 75% of a core" in shown) == warns


def test_the_curves_are_the_mean_gaps_from_above_and_below():
    traces = [Trace(((1, 8), (3, 4)), ((2, 3),)), Trace(((2, 5),))]
    times = [0.5, 1.5, 2.5, 3.5]
    assert plots.mean_gaps(times, [(4, traces)]) == pytest.approx([100, 75, 35, 10])
    assert plots.mean_gaps(times, [(4, traces)], True) == pytest.approx([-100, -100, -62.5, -62.5])


@pytest.mark.parametrize(("bound", "first"), [(2.0, "quick has the least"), (1.1, "violated")])
def test_the_winner_leads_unless_a_guarantee_is_violated(bound, first):
    findings = findings_of(quick=timed((1, 4.0)), slow=timed((5, 5.0), bound=bound))
    assert first in findings.headlines()[0].text


@pytest.mark.parametrize(
    ("old", "new", "verdict", "detail"),
    [
        (timed((1, 4.0)), timed((1.2, 4.0)), "unchanged", ""),
        (timed((1, 4.0)), timed((3, 4.0)), "inconclusive", "primal integral 1 → 3"),
        (timed((1, 4.0)), timed((1, 4.4)), "inconclusive", "cost 4 → 4.4"),
        (timed((1, 4.0)), timed((1, 4.0), seconds=16), "unchanged", ""),
        (timed((1, 4.0), seconds=3), timed((3, 4.0), seconds=3), "regressed", "integral 1 → 3"),
        (timed((3, 4.0), seconds=3), timed((1, 4.0), seconds=3), "improved", "integral 3 → 1"),
        (timed((1, 4.0), seconds=3), timed((1, 4.1), seconds=3), "regressed", "cost 4 → 4.1"),
        (timed((1, 4.0), bounds=((2, 4.0),)), timed((1, 4.0), cores=0.4), "inconclusive", "40%"),
        (timed((1, 4.0), bounds=((2, 4.0),)), timed((1, 4.0)), "regressed", "time to a proof"),
    ],
)
def test_compare_judges_the_measures_over_time(old, new, verdict, detail):
    before, after = (made_up.campaign([contest(p=each)]) for each in (old, new))
    [difference] = compare(before, after).differences
    assert difference.verdict == verdict
    assert detail in difference.detail


@pytest.mark.parametrize(("loss", "least", "most"), [(0.0, 0, 2), (0.1, 48, 50)])
def test_runs_that_the_clock_stopped_are_judged_together(loss, least, most):
    """Of 50 comparisons with eight seeds, whose costs have a deviation of 2%."""
    rng = np.random.default_rng(0)

    def draw(mean):
        costs = mean * rng.normal(5, 0.1, 8)
        return made_up.campaign([contest(p=[timed((1, float(cost))) for cost in costs])])

    failures = sum(not compare(draw(1), draw(1 + loss), time_factor=math.inf).ok for _ in range(50))
    assert least <= failures <= most


def test_a_better_reference_cost_alone_is_no_regression():
    same = timed((1, 8.0))
    before = made_up.campaign([contest(None, p=same)])
    after = made_up.campaign([contest(None, p=same, rival=timed((1, 4.0)))])
    assert compare(before, after).unchanged == 1


def test_a_late_plan_is_noted_in_a_contest_even_if_its_entrant_was_told_no_limit():
    late = timed((12, 4.0), time_limit=None)
    [notice] = findings_of(prompt=timed((1, 4.0)), late=late).notices()
    assert "no plan within its limit of 10 s" in notice.detail
    assert not findings_of(late=late).notices()

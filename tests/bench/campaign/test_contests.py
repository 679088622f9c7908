"""Measures over time, from the jobs to the CSV, the report and `compare`."""

import csv
import json
import re
from pathlib import Path

import pytest
from commands import kstage

from kstage.bench import run
from kstage.instances import Instance, Node, Plan, VertexCover, save

#: Its plans cost 4 (a) or 5 (b).
INSTANCE = Instance(VertexCover({"a": 4, "b": 5}, [("a", "b")]), Node(clients=[("a", "b")]), "one")


def plan_folder(name, bought, **keys):
    Path(name).mkdir()
    plan = {"format": "kstage-plan/1", "tree": {"buy": [bought]}, **keys}
    Path(name, "one.plan.json").write_text(json.dumps(plan))
    return f"{name}=plans:{name}"


def rows_by_policy():
    with Path("results/results.csv").open(encoding="utf-8", newline="") as file:
        return {row["policy"]: row for row in csv.DictReader(file)}


def test_stated_times_and_bounds_reach_the_csv_the_tables_and_the_page():
    policies = [
        plan_folder("quick", "b", seconds=2, lower_bound=3),
        plan_folder("proving", "a", seconds=7, lower_bound=4),
        plan_folder("late", "a", seconds=49),
        plan_folder("silent", "a"),
    ]
    campaign = run(INSTANCE, policies=policies, time_limit=10, jobs=1, yardsticks=False)
    columns = "primal_integral", "gap_at_limit", "time_to_proof", "claimed_lower_bound"
    rows = rows_by_policy()
    found = {name: [row[c] and float(row[c]) for c in columns] for name, row in rows.items()}
    assert found == {
        "quick": [pytest.approx(2 + 8 / 5), pytest.approx(1 / 5), "", 3],
        "proving": [7, 0, 7, 4],
        "late": [10, 1, "", ""],
        "silent": ["", "", "", ""],
    }
    assert [(row["timing"], row["plan_seconds"]) for row in rows.values()][2:] == [
        ("reported", "49.0"),
        ("", ""),
    ]
    assert re.findall(r"^\| (\w+)§", Path("results/contest.md").read_text("utf-8"), re.M) == [
        *("quick", "proving", "late")
    ]
    page = campaign.report.read_text("utf-8")
    assert page.index("quick has the least primal integral, 3.6 s") < page.index("<svg")
    assert Path("results/gap-by-time.pdf").read_bytes().startswith(b"%PDF")


def test_a_bound_above_a_rivals_plan_fails_the_run_and_narrows_nothing(no_report):
    save(INSTANCE, "one.json")
    bold = plan_folder("bold", "b", lower_bound=4.5)
    result = kstage("run", "one.json", "--policy", bold, "-j", 1, "--no-yardsticks")
    assert result.exit_code == 1
    assert "ITS LOWER BOUND IS FALSE: it claims 4.5, but a plan costs 4" in result.stdout


def test_all_entrants_get_the_limit_and_one_that_is_stopped_keeps_its_plan(no_report):
    def endless(instance, report):
        while True:
            report(plan=Plan([[1]]), lower_bound=2)

    policies = {"own": endless, "polished": "polished", "solver": "solver"}
    campaign = run(INSTANCE, policies=policies, time_limit=1, jobs=1, yardsticks=False)
    results = campaign.instances[0].results
    assert [(each.time_limit, each.evaluation.mean) for each in results] == [(1, 5), (1, 4), (1, 4)]
    assert [row["claimed_lower_bound"] for row in campaign.records()] == [2, None, 4]

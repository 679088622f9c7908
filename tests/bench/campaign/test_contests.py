"""Measures over time, from the jobs to the CSV, the report and `compare`."""

import csv
import json
import re
import sys
from pathlib import Path

import psutil
import pytest
from campaigns import is_gone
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
    assert (results[0].traces[0].stopped, results[2].traces[0].stopped) == (True, False)


ENTRANTS = """\
import multiprocessing, os, subprocess, sys, threading, time
from kstage.instances import Plan

def log(*words):
    with open("log", "a") as file:
        print(*words, file=file)

def plain(instance, report):
    log("worker", os.getpid())
    return Plan([[1]])

def leaves_a_thread(instance, report):
    threading.Thread(target=time.sleep, args=[600], daemon=True).start()
    return Plan([[1]])

def leaves_a_process(instance, report):
    log("child", subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"]).pid)
    return Plan([[1]])

def imports_a_library(instance, report):
    import hypothesis
    return Plan([[1]])

def forks(instance, report):
    child = multiprocessing.get_context("fork").Process(target=report, args=[Plan([[0]])])
    child.start()
    child.join()
    return Plan([[1]])

def imports(instance):
    import slow
    return Plan([[1]])
"""


def contest(*names, time_limit=60, **options):
    Path("own.py").write_text(ENTRANTS)
    policies = {f"{name}{place}": f"own.py:{name}" for place, name in enumerate(names)}
    campaign = run(INSTANCE, policies=policies, time_limit=time_limit, jobs=1, **options)
    assert campaign.ok
    return campaign.instances[0]


def test_what_an_entrant_leaves_behind_ends_before_the_next_one_starts(no_report):
    leavers = "leaves_a_thread", "leaves_a_process", "imports_a_library"
    found = contest("plain", "plain", *(each for name in leavers for each in (name, "plain")))
    log = [line.split() for line in Path("log").read_text().splitlines()]
    workers = [pid for role, pid in log if role == "worker"]
    assert workers[0] == workers[1]
    assert len(set(workers[1:])) == 1 + len(leavers)
    [child] = (int(pid) for role, pid in log if role == "child")
    assert not psutil.pid_exists(child) or is_gone(psutil.Process(child))
    notes = [" ".join(result.traces[0].notes) for result in found.results]
    assert ["left threads running" in each for each in notes] == [0, 0, 1, 0, 0, 0, 0, 0]
    assert found.reference.yardsticks is None


@pytest.mark.skipif(sys.platform != "linux", reason="it forks")
def test_a_report_from_another_process_is_refused_with_a_note(no_report):
    [result] = contest("forks").results
    assert "what its child processes reported does not count" in result.traces[0].notes[0]


def test_an_import_inside_an_entrant_is_on_the_clock_for_each_seed(no_report):
    Path("slow.py").write_text("import time; time.sleep(0.3)")
    found = contest("imports", time_limit=0.2, seeds=[0, 1])
    assert [result.plan_seconds > 0.25 for result in found.results] == [True, True]

"""Users' functions, objects, programs and folders of plans in a campaign."""

import shlex
import signal
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import networkx as nx
import numpy as np
import psutil
import pytest
from campaigns import is_gone, wait_until, write_policy
from commands import COMMAND

from kstage.bench import run
from kstage.bench.campaign.schedule import Roster
from kstage.bench.campaign.settings import Settings, checked
from kstage.frameworks import get_policy
from kstage.frameworks.baselines.rivals import Rolling
from kstage.instances import InputError, InputWarning, load, save_plan

pytestmark = pytest.mark.usefixtures("no_report")

#: Plays the part that its first argument names. It knows nothing of kstage.
PROGRAM = """\
import os, shutil, subprocess, sys, time
part, source, plan = sys.argv[1:]
print("last words of", part, file=sys.stderr, flush=True)
if part in ("hangs", "kills"):
    sleeper = [sys.executable, "-c", "import time; time.sleep(600)"]
    child = subprocess.Popen(sleeper, start_new_session=True)
    with open("pids", "a") as pids:
        print(os.getpid(), child.pid, file=pids)
    if part == "kills":
        os.kill(os.getppid(), 9)
    time.sleep(600)
if part == "crashes":
    sys.exit(3)
if part == "logs":
    open(source, "a").write(" ")
shutil.copy(sys.argv[0] if part == "babbles" else source, plan)
"""


def program(part):
    Path("program.py").write_text(PROGRAM)
    return f"exec:{shlex.quote(sys.executable)} -S program.py {part} answer.json {{plan}}"


def answer(instance, policy, file="answer.json"):
    save_plan(get_policy(policy).plan(instance), instance, file)


def rows(campaign, position=0):
    return {result.label: result for result in campaign.instances[position].results}


def started():
    return [int(pid) for pid in Path("pids").read_text().split()] if Path("pids").exists() else []


def all_gone(pids):
    return all(not psutil.pid_exists(pid) or is_gone(psutil.Process(pid)) for pid in pids)


def test_every_kind_of_policy_gets_its_own_row(fork):
    def buying(count):
        class Sweep:
            deterministic = True

            def decide(self, situation, rng):
                leaf = situation.clients is not None
                return situation.serve(situation.clients) if leaf else range(count)

        return Sweep

    @dataclass
    class Configured:
        count: int
        deterministic = True

        def decide(self, situation, rng):
            return buying(self.count)().decide(situation, rng)

    def elsewhere(instance):
        raise AssertionError

    elsewhere.problems = ["vertex-cover"]
    Path("own.py").write_text(
        "from kstage.frameworks import get_policy\n"
        "def like(instance, name, time_limit):\n"
        "    return get_policy(name if time_limit == 7 else 'defer').plan(instance)\n"
    )
    policies = [buying(0), buying(1), Configured(0), Configured(1), elsewhere]
    options = {"policies": [*policies, "own.py:like[name=defer,upfront]"], "jobs": 1}
    found = rows(run(fork, time_limit=7, yardsticks=False, **options))
    costs = [row.evaluation and row.evaluation.mean for row in found.values()]
    assert len(found) == 7
    assert costs[0] == costs[2] == pytest.approx(costs[5]) != costs[1] == costs[3]
    assert [row.sees for row in found.values()] == ["node"] * 4 + ["tree"] * 3
    assert (found["elsewhere"].status, costs[6]) == ("skipped", 15)
    again = run(fork, time_limit=8, yardsticks=False, **options)
    assert (again.cached, again.computed) == (4, 2)


def test_two_suites_do_not_share_a_row_between_two_policies():
    roster = Roster()
    names = [
        roster.entrants(Settings(policies))[0].name
        for policies in ({"mine": "defer"}, {"mine": "upfront"}, ("mine=defer",))
    ]
    assert names == ["mine", "mine#2", "mine"]


def test_an_edit_to_a_program_its_data_or_a_plan_is_never_answered_from_the_store(fork):
    instance = load(fork)
    Path("plans").mkdir()
    in_folder = f"plans/{instance.name}.plan.json"
    policies = {"program": program("copies"), "folder": Path("plans")}

    def costs_and_statuses():
        found = rows(run(fork, policies=policies, jobs=1, yardsticks=False)).values()
        return [(row.evaluation.mean, row.status) for row in found]

    for file in "answer.json", in_folder:
        answer(instance, "defer", file)
    waiting = costs_and_statuses()[0][0]
    assert costs_and_statuses() == [(waiting, "cached")] * 2
    answer(instance, "upfront", in_folder)
    Path("program.py").write_text(PROGRAM + "# edited")
    assert costs_and_statuses() == [(waiting, "computed"), (15, "computed")]
    answer(instance, "upfront")
    assert costs_and_statuses() == [(15, "computed"), (15, "cached")]


def test_a_result_whose_files_changed_meanwhile_is_not_kept(fork):
    for _ in range(2):
        answer(load(fork), "defer")
        with pytest.warns(InputWarning, match="changed during the run"):
            assert run(fork, policies=program("logs"), jobs=1, yardsticks=False).computed == 1


@pytest.mark.skipif(sys.platform != "linux", reason="only there are all descendants known")
def test_a_faulty_program_fails_alone_and_leaves_no_process(fork):
    answer(load(fork), "defer")
    parts = "crashes", "babbles", "hangs", "kills", "copies"
    policies = {part: program(part) for part in parts}
    found = rows(run(fork, policies=policies, timeout=2, jobs=1, yardsticks=False))
    assert [row.status for row in found.values()] == ["failed"] * 4 + ["computed"]
    causes = "status 3", "cannot be read", "timed out after 2 s"
    for part, cause in zip(parts, causes, strict=False):
        assert cause in found[part].reason
        assert found[part].reason.endswith(f"last words of {part}")
    assert "its worker died (signal 9" in found["kills"].reason
    assert len(started()) == 4
    assert all_gone(started())


@pytest.mark.skipif(sys.platform != "linux", reason="only there are all descendants known")
def test_a_killed_run_takes_its_programs_with_it(fork):
    command = [*COMMAND, "run", fork, "--policy", program("hangs"), "-j", "1", "--no-yardsticks"]
    with subprocess.Popen(command) as campaign:
        try:
            wait_until(lambda: len(started()) == 2 or campaign.poll() is not None)
        finally:
            campaign.send_signal(signal.SIGKILL)
    assert len(started()) == 2
    wait_until(lambda: all_gone(started()))


def test_compiling_is_no_part_of_a_jobs_timeout(fork):
    compiling = "with trigger_event('numba:compiler_lock'):\n    time.sleep(3.5 * (not DONE))"
    header = "import time\nfrom numba.core.event import trigger_event\nDONE = []"
    spec = write_policy("own.py", "Own", f"{compiling}\nDONE.append(1)", header=header)
    assert run(fork, policies=spec, timeout=1, jobs=1, yardsticks=False).computed == 1


def test_a_hopeless_policy_is_skipped_unless_it_is_named(fork, monkeypatch):
    monkeypatch.setattr("kstage.bench.campaign.schedule.DEFAULT_POLICIES", ("rolling", "defer"))
    monkeypatch.setattr(Rolling, "too_large", lambda *_: "it would take all day")
    found = rows(run(fork, jobs=1, yardsticks=False))
    assert (found["rolling"].reason, found["defer"].status) == ("it would take all day", "computed")
    for policies, optional in (("all",), True), (("all", "rolling"), False), (("rolling",), False):
        packed = Roster().entrants(Settings(policies))
        assert [each.optional for each in packed if each.name == "rolling"] == [optional]


def test_arrays_series_sets_and_iterators_are_read_as_meant():
    pandas = pytest.importorskip("pandas")
    given = {
        "policies": pandas.Series({"lazy": "defer", "eager": "upfront"}),
        "seeds": np.array([3, 1, 3]),
        "exact": np.True_,
        "time_limit": np.float32(2),
    }
    assert checked(given) == {
        "policies": {"lazy": "defer", "eager": "upfront"},
        "seeds": (3, 1),
        "exact": True,
        "time_limit": 2,
    }
    assert checked({"policies": {"upfront", "defer"}, "seeds": iter([2])}) == {
        "policies": ("defer", "upfront"),
        "seeds": (2,),
    }


@pytest.mark.parametrize(
    "arguments",
    [
        {"sources": {"name": "default"}},
        {"sources": nx.path_graph(["default"])},
        {"sources": iter([])},
        {"suites": 3},
        {"policies": {}},
        {"policies": [None]},
        {"seeds": {1: 2}},
        {"seeds": b"12"},
        {"seeds": np.zeros((1, 2), int)},
        {"time_limit": np.ones(2)},
        {"fresh": "no"},
        {"out": None},
        {"scheduler": object()},
        {"progress": True},
    ],
    ids=lambda arguments: next(iter(arguments)),
)
def test_an_argument_that_would_be_misread_is_refused(fork, arguments):
    with pytest.raises(InputError, match=f"^{next(iter(arguments)).rstrip('s')}"):
        run(**{"sources": fork} | arguments)
    assert not Path("results").exists()

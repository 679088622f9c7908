import csv
import json
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest
from campaigns import figures, stored, write_policy
from commands import kstage, kstage_json, kstage_process

from kstage.bench import evaluate, run
from kstage.bench.campaign.workers import LocalPool
from kstage.frameworks.catalog import BUILT_IN
from kstage.instances import generate, load

pytestmark = pytest.mark.usefixtures("no_report")


def counts(campaign):
    return campaign.computed, campaign.cached, campaign.proofs.computed, campaign.proofs.cached


def test_known_figures_are_reproduced_and_a_violation_exits_1(cases):
    with (cases / "expected.csv").open() as file:
        expected = [row for row in csv.DictReader(file) if row["boosted-floor"]]
    files = [cases / row["file"] for row in expected]
    options = "--policy", "boosted", "--policy", "boosted-floor", "--exact", "--jobs", 1
    result = kstage_json("run", *files, *options, exit_code=1)
    assert [result[key] for key in ("computed", "cached", "failed", "violated")] == [6, 0, 0, 1]
    for row, instance in zip(expected, result["instances"], strict=True):
        assert instance["reference"]["optimum"] == pytest.approx(float(row["optimum"]))
        for each in instance["results"]:
            assert each["evaluation"]["mean"] == pytest.approx(float(row[each["policy"]]))


def test_all_policies_meet_one_proof_and_a_rerun_does_only_what_is_missing(fork):
    first = run(fork, policies="all", jobs=1)
    assert [result.policy for result in first.instances[0].results] == list(BUILT_IN)
    assert first.ok and first.computed > first.skipped > 0
    assert first.instances[0].reference.yardsticks.evpi > 0
    shutil.copy(fork, "moved.json")
    again = run("moved.json", policies="all", time_limit=1000, yardsticks=False)
    assert counts(again) == (0, first.computed, 0, 1)
    Path("edited.json").write_text(fork.read_text().replace('"m", 6', '"m", 7'))
    more = run(["moved.json", "edited.json"], policies="boosted", seeds=[0, 1], jobs=1)
    assert counts(more) == (3, 1, 1, 1)
    assert more.instances[1].reference.optimum > 13.4
    assert counts(run([fork, "moved.json"], policies="boosted", fresh=True, jobs=1)) == (1, 1, 1, 1)


def test_figures_are_those_of_evaluate_with_any_number_of_workers():
    instances = [generate("vertex-cover", size=12, seed=seed) for seed in range(2)]
    careless = write_policy(
        "own.py",
        "Careless",
        "CALLS.append(1)\nreturn [random.randrange(12), len(CALLS) % 12, hash('a') % 12]",
        header="import random\nCALLS = []",
        deterministic=False,
    )
    options = {"policies": ["boosted", careless], "runs": 20, "seeds": [3, 4]}
    one = run(instances, jobs=1, out="one", **options)
    two = run(instances[::-1], jobs=2, out="two", **options)
    assert one.computed == two.computed == 8
    assert figures(one) == figures(two)[4:] + figures(two)[:4]
    assert one.instances[1].results[1].evaluation.ci == evaluate(instances[1], runs=20, seed=4).ci


def test_a_bracket_is_kept_until_the_time_limit_grows():
    instance = generate("vertex-cover", size=40, stages=4)
    boosted = partial(run, instance, policies="boosted", jobs=1)
    cut = boosted(time_limit=0)
    reference, result = cut.instances[0].reference, cut.instances[0].results[0].evaluation
    assert (reference.optimum, result.ratio, cut.proofs.unproved, cut.ok) == (None, None, 1, True)
    assert counts(boosted(time_limit=0)) == (0, 1, 0, 1)
    proved = boosted()
    assert counts(proved) == (0, 1, 1, 0)
    assert 0 < reference.bracket[0] <= proved.instances[0].reference.optimum <= reference.bracket[1]
    assert figures(boosted(time_limit=0)) == figures(proved)


def test_a_policy_that_cannot_be_exact_is_skipped_with_the_way_on(fork):
    random = write_policy("own.py", "Random", deterministic=False)
    result = kstage("run", fork, "--policy", random, "--policy", "boosted", "--exact", "-j", 1)
    assert result.exit_code == 0
    assert f"skipped: {random} (1 result): its exact expected cost cannot" in result.stdout
    rows = [line.split()[:5] for line in result.stdout.splitlines()]
    assert ["Z*", "13.4", "optimal"] in [row[:3] for row in rows]
    assert ["boosted", "14.7699048", "1.102", "6", "holds"] in rows


def test_a_short_timing_is_repeated_and_the_least_counts(fork):
    slow_once = "open('calls', 'a').write('x')\ntime.sleep(0.3 * (os.path.getsize('calls') == 1))"
    policy = write_policy("own.py", "Slow", slow_once, header="import os, time")
    [row] = run(fork, policies=policy, jobs=1, yardsticks=False).records()
    assert len(Path("calls").read_text()) > 1
    assert row["plan_seconds"] < row["seconds"]


def test_a_pipe_is_told_of_the_progress(fork, monkeypatch):
    monkeypatch.setenv("KSTAGE_PROGRESS", "0")
    done = kstage_process("run", fork, "--policy", "defer")
    assert (done.returncode, "s: Running" in done.stderr) == (0, True)


def test_workers_start_on_different_problems(monkeypatch):
    """Else they would all compile the same kernels."""
    started = []

    def submit(pool, job):
        started.append(job.problem)
        if len(started) == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(LocalPool, "submit", submit)
    problems = ["steiner-tree", "steiner-tree", "vertex-cover"]
    with pytest.raises(KeyboardInterrupt):
        run([generate(each, size=6, seed=seed) for seed, each in enumerate(problems)], jobs=2)
    assert started == ["steiner-tree", "vertex-cover"]


def test_each_failure_costs_one_job_and_is_tried_again(fork):
    faults = {
        "Exits": ("import os; os.path.exists('mended') or os._exit(3)", "exit status 3"),
        "Loops": ("while True: pass", "timed out after 2 s"),
        "Raises": ("1 / 0", "ZeroDivisionError"),
    }
    specs = [write_policy("own.py", name, first) for name, (first, _) in faults.items()]
    Path("broken.json").write_text(fork.read_text().replace("0.6", "0.5"))
    with pytest.warns(UserWarning, match="broken.json"):
        campaign = run([fork, "broken.json"], policies=[*specs, "boosted"], timeout=2, jobs=1)
    good, broken = campaign.instances
    assert (campaign.computed, campaign.failed, campaign.ok) == (1, 3 + 4, False)
    for result, (_, reason) in zip(good.results, faults.values(), strict=False):
        assert reason in result.reason
    assert "sum to 0.9" in broken.results[0].reason
    assert [kind for _, kind in stored("results")].count("Failure") == 3
    Path("mended").touch()
    assert counts(run(fork, policies=[specs[0], "boosted"], jobs=1)) == (1, 1, 0, 1)


def test_the_command_works_beside_clashing_files_and_keeps_json_clean(fork):
    for name in "solvers", "bench", "instances":
        Path(f"{name}.py").write_text("NOISE = 'from my own module'")
    noise = "import os, solvers; print(solvers.NOISE); os.write(1, b'raw')"
    spec = write_policy("own.py", "Noisy", noise, header="print('on import')")
    done = kstage_process("run", fork, "--policy", spec, "--jobs", 1, "--json")
    result = json.loads(done.stdout)
    assert (done.returncode, result["computed"]) == (0, 1)
    assert "from my own module" in done.stderr
    assert Path(result["report"]).is_file()
    waiting = evaluate(load(fork), "defer")
    assert result["instances"][0]["results"][0]["evaluation"]["mean"] == pytest.approx(waiting.mean)


def test_an_unguarded_script_with_its_own_problem_and_policy_runs_once():
    example = (Path(__file__).parents[3] / "examples/set_cover.py").read_text()
    Path("script.py").write_text(example.partition("if __name__")[0])
    write_policy("script.py", "Own", "return range(COUNT)", header="COUNT = 4")
    with Path("script.py").open("a") as script:
        script.write(
            "from kstage.bench import run\n"
            "open('log', 'a').write('ran')\n"
            "(found,) = run(depots(), policies=['boosted', Own], jobs=1).instances\n"
            "print(found.reference.optimum, *(each.evaluation.mean for each in found.results))\n"
            "print(solve(depots()).objective, evaluate(depots()).mean, 5.0 + 4 + 6 + 3)\n"
        )
    found, expected = subprocess.check_output([sys.executable, "script.py"], text=True).splitlines()
    assert found == expected
    assert Path("log").read_text() == "ran"


def test_the_yardsticks_are_left_out_where_they_would_not_fit(fork, monkeypatch, no_report):
    monkeypatch.setattr("kstage.frameworks.sizes._YARDSTICK_TABLE", 3)
    campaign = run(fork, policies="defer", jobs=1)
    assert campaign.ok
    assert campaign.instances[0].reference.yardsticks is None

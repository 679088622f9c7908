"""Plans and bounds that functions and programs report as they find them."""

import json
import os
import signal
import subprocess
import sys
import threading
import types

import pytest

from kstage.bench import evaluate
from kstage.bench.results.contest import measured
from kstage.frameworks import get_policy
from kstage.frameworks.anytime import recorder
from kstage.frameworks.catalog import anchored
from kstage.frameworks.custom import programs
from kstage.instances import Instance, Node, Plan, PolicyError, VertexCover, check, generate
from kstage.instances.compiling import stopwatch
from kstage.instances.support.child_process import end_process, processor_seconds
from kstage.solvers import solve

#: Its plans cost 4 (a), 5 (b) or 9 (both).
INSTANCE = Instance(VertexCover({"a": 4, "b": 5}, [("a", "b")]), Node(clients=[("a", "b")]), "one")
A, B, BOTH, NOTHING = Plan([[0]]), Plan([[1]]), Plan([[0, 1]]), Plan([[]])
on_posix = pytest.mark.skipif(os.name != "posix", reason="it needs signals or a shell")


@pytest.fixture
def clock(monkeypatch):
    """The test sets `clock.now`. Each check of a plan takes 100 s."""
    clock, check = types.SimpleNamespace(now=0.0), recorder.check

    def slow_check(*arguments):
        clock.now += 100
        return check(*arguments)

    monkeypatch.setattr(stopwatch, "time", types.SimpleNamespace(perf_counter=lambda: clock.now))
    monkeypatch.setattr(stopwatch, "_PAUSES", stopwatch._Pauses())
    monkeypatch.setattr(recorder, "check", slow_check)
    monkeypatch.setattr(recorder, "_FREE_CHECKING", 1e9)
    return clock


def scripted(clock, *events, returns=None):
    """The trace of a function that waits so many seconds before each report, with 10 s in all."""

    def heuristic(instance, report):
        for wait, found in events:
            clock.now += wait
            report(plan=found) if isinstance(found, Plan) else report(lower_bound=found)
        return returns

    return get_policy(heuristic).limited(10).record(INSTANCE, 0).trace


@pytest.mark.parametrize("checks_at_once", [False, True])
@pytest.mark.parametrize(
    ("events", "integral", "gap", "proof"),
    [
        ([(2, A)], 2, 0, None),
        ([(1, BOTH), (3, B), (5, A)], 1 + 3 * 5 / 9 + 5 * 1 / 5, 0, None),
        ([(1, B), (1, BOTH)], 1 + 9 / 5, 1 / 5, None),  # a worse plan changes nothing
        ([(1, B), (9.1, A)], 1 + 9 / 5, 1 / 5, None),  # just too late
        ([(1, B), (60, A), (1, A)], 1 + 9 / 5, 1 / 5, None),  # stopped
        ([(11, A)], None, None, None),
        ([(1, 3), (1, A), (3, 4)], 2, 0, 5),
        ([(1, 4), (1, B), (4, A)], 2 + 4 / 5, 0, 6),
        ([(1, A), (20, 4)], 1, 0, None),
    ],
)
def test_the_measures_of_traces_worked_out_by_hand(
    clock, monkeypatch, checks_at_once, events, integral, gap, proof
):
    if checks_at_once:
        monkeypatch.setattr(recorder, "_QUEUE_SIZE", 0)
    if integral is None:
        with pytest.raises(PolicyError, match="no plan within the time limit of 10 s"):
            scripted(clock, *events)
        return
    found = measured(scripted(clock, *events), best=4, horizon=10)
    assert (found.primal_integral, found.gap_at_limit) == pytest.approx((integral, gap))
    assert found.time_to_proof == proof


def test_a_returned_plan_counts_like_a_reported_one(clock):
    assert scripted(clock, (1, B), (2, 0), returns=A).plans == ((1, 5), (3, 4))


@pytest.mark.parametrize(
    ("events", "message"),
    [
        ([(1, 4.5), (1, A)], "LOWER BOUND IS FALSE: it claims 4.5, but a plan costs 4"),
        ([(1, B), (1, NOTHING)], r"infeasible.*reported after 2 s"),
        ([(1, Plan([[7]]))], "does not fit"),
        ([(1, float("nan"))], "lower_bound: expected a number"),
    ],
)
def test_a_bad_report_fails_the_run(clock, events, message):
    with pytest.raises(PolicyError, match=message):
        scripted(clock, *events)


def test_a_bound_above_the_optimum_is_false_even_if_its_own_plan_costs_more():
    def heuristic(instance, report):
        report(B, 4.5)

    with pytest.raises(PolicyError, match="LOWER BOUND IS FALSE"):
        evaluate(INSTANCE, heuristic)


@pytest.mark.parametrize("waits", [False, True])
@pytest.mark.parametrize("has_signals", [True, False])
def test_a_function_that_never_ends_keeps_its_last_plan(monkeypatch, has_signals, waits):
    if not has_signals:
        monkeypatch.delattr(signal, "setitimer", raising=False)  # as on Windows
    released, ended = threading.Event(), threading.Event()

    def endless(instance, report):
        report(plan=B)
        try:
            while True:
                if waits:
                    released.wait()
        finally:
            ended.set()

    assert get_policy(endless).limited(0.2).plan(INSTANCE) == B
    released.set()
    assert ended.wait(60)


def test_a_final_plan_that_comes_too_late_is_noted_if_it_is_cheaper(clock):
    assert "came after the limit" in scripted(clock, (1, B), (9.1, 0), returns=A).notes[0]
    assert not scripted(clock, (1, A), (9.1, 0), returns=B).notes


@pytest.mark.parametrize(("busy", "cores"), [(4, 0.4), (20, 2), (0.1, None)])
def test_the_share_of_a_core_is_measured_unless_the_run_only_waited(
    clock, monkeypatch, busy, cores
):
    readings = iter([0, busy])
    monkeypatch.setattr(recorder, "processor_seconds", lambda: next(readings))
    assert scripted(clock, (10, A)).cores == cores


def test_a_run_is_marked_as_stopped_if_it_used_its_time_without_a_proof(clock):
    runs = [(1, A)], [(1, A), (8, 3)], [(1, A), (8, 4)], [(1, A), (60, A)]
    assert [scripted(clock, *events).stopped for events in runs] == [False, True, False, True]


def test_the_time_of_a_killed_programs_children_counts_as_its_own():
    busy = "import time\nwhile time.process_time() < 0.3: pass\nprint(flush=True); time.sleep(600)"
    wrapper = f"import subprocess, sys; subprocess.run([sys.executable, '-c', {busy!r}])"
    before = processor_seconds()
    with subprocess.Popen([sys.executable, "-c", wrapper], stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        end_process(process)
    assert processor_seconds() - before > 0.25


def line(*bought, **keys):
    return json.dumps({"format": "kstage-plan/1", "tree": {"buy": bought}, **keys})


def program_trace(folder, script, seconds=60):
    (folder / "solver.sh").write_text(f'exec >> "$1"\n{script}\n')
    policy = anchored("exec:sh solver.sh {progress}", folder).limited(seconds)
    return policy.record(INSTANCE, 0).trace


@on_posix
@pytest.mark.parametrize(
    ("then", "seconds", "note"),
    [
        ("sleep 600", 1, None),
        (f"printf %s '{line('a')[:-5]}'; sleep 600", 1, None),
        (f"yes '{line('a', 'b')}'", 1, "passed 1,000,000 bytes"),
        ("yes 'no JSON'", 1, "could be read, first at line 3"),
        ("tr '\\0' x < /dev/zero", 1, "passed 1,000,000 bytes"),
        ("kill -s KILL $$", 60, "ended with signal 9"),
    ],
    ids=["killed at the limit", "half a line", "plans", "noise", "one endless line", "crash"],
)
def test_a_program_loses_nothing_that_it_had_reported(tmp_path, monkeypatch, then, seconds, note):
    monkeypatch.setenv("KSTAGE_MAX_PROGRESS", "1000000")
    script = f"""echo '{line("b")}'; echo '{{"lower_bound": 3}}'; {then}"""
    trace = program_trace(tmp_path, script, seconds)
    assert (trace.plans[-1][1], trace.bounds[-1][1]) == (5, 3)
    assert trace.seconds <= seconds
    assert note in " ".join(trace.notes) if note else not trace.notes


def test_reports_are_found_amid_a_flood_that_is_hardly_parsed(tmp_path, monkeypatch):
    parsed, parse = [], programs._parsed
    monkeypatch.setattr(programs, "_parsed", lambda *a: parsed.append(a) or parse(*a))
    noise = "".join(f"node {number}\n" for number in range(200_000))
    flood = noise + f'{line("b")}\n{{"lower_bound": 1}}\n' * 50_000
    progress = programs.ProgressFile(tmp_path / "progress")
    with progress.path.open("a") as file:
        for seconds, text in enumerate([flood + line("a")[:9], line("a")[9:] + "\r\n" + flood], 1):
            print(text, end="", file=file, flush=True)
            progress.look(seconds)
    run = recorder.Recorder("flood", INSTANCE, 10)
    progress.read_into(run, INSTANCE)
    trace = run.finish(seconds=3).trace
    assert (trace.plans, trace.bounds) == (((1, 5), (2, 4)), ((1, 1),))
    assert len(parsed) < 20


@on_posix
def test_a_programs_line_may_hold_a_plan_with_its_bound(tmp_path):
    trace = program_trace(tmp_path, f"echo '{line('b')}'; echo '{line('a', lower_bound=4)}'")
    assert measured(trace, 4, 60).time_to_proof is not None


@pytest.mark.parametrize(("keys", "seconds"), [({"seconds": 49, "lower_bound": 3}, 49), ({}, None)])
def test_a_plan_files_time_is_its_own_word_or_unknown(tmp_path, keys, seconds):
    (tmp_path / "one.plan.json").write_text(line("a", **keys))
    trace = get_policy(tmp_path).record(INSTANCE, 0).trace
    assert (trace.seconds, trace.reported) == (seconds, True)
    assert trace.bounds == ((49, 3),) * bool(keys)


@pytest.mark.parametrize(
    "policy", ["solver", "solver[method=extensive]", "solver[solver=PULP_CBC_CMD]"]
)
def test_the_solvers_report_their_way_to_the_optimum(policy):
    instance = generate("vertex-cover", size=12, stages=3)
    trace = get_policy(policy).limited(60).record(instance, 0).trace
    optimum = pytest.approx(solve(instance).objective)
    assert (trace.plans[-1][1], trace.bounds[-1][1]) == (optimum, optimum)


def test_against_the_clock_polished_starts_from_the_first_plan_of_boosted():
    instance = generate("facility-location", size=20, stages=3, seed=1)
    first = check(instance, get_policy("boosted").plan(instance, 3)).cost
    assert check(instance, get_policy("polished").start(instance, 3)).cost < first
    timed = get_policy("polished[time_limit=0.3,seed=3]")
    assert check(instance, timed.start(instance, 3)).cost == pytest.approx(first)
    assert timed.record(instance, 0).trace.plans[0][1] <= first * (1 + 1e-12)


def test_polished_takes_a_time_limit_and_a_seed():
    instance = generate("vertex-cover", size=40, stages=3)
    policies = [get_policy(f"polished[time_limit=0.3,seed={seed}]") for seed in (3, 4)]
    traces = [policy.record(instance, 0).trace for policy in policies]
    assert all(trace.seconds >= 0.25 for trace in traces)
    assert policies[0].start(instance, 3) != policies[1].start(instance, 4)
    assert [(policy.limit, policy.seed) for policy in policies] == [(0.3, 3), (0.3, 4)]

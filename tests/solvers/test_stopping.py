"""Time limits, Ctrl-C, first plans, other solvers and exported models."""

import json
import math
import os
import random
import signal
import subprocess
import sys
import threading
import time

import highspy
import psutil
import pulp
import pytest
from commands import kstage
from fractional import fractional_instance
from tiny import PROBLEMS, brute_force, tiny_instance

from kstage.bench import verify
from kstage.instances import (
    FacilityLocation,
    InputError,
    Instance,
    Node,
    Plan,
    VertexCover,
    check,
    generate,
    load,
    load_plan,
    save,
)
from kstage.solvers import RisingDuals, Solution, Status, export, register, solve
from kstage.solvers.core import clock
from kstage.solvers.core.clock import Stopped
from kstage.solvers.core.threads import in_parallel
from kstage.solvers.cover.formulation import constrain_leaf


def out_of_reach():
    return generate("steiner-tree", size=120, stages=4, branching=4)


@pytest.mark.parametrize("method", ["extensive", "decomposition"])
def test_a_time_limit_gives_a_bracket_and_a_checked_plan(method):
    solve(fractional_instance("steiner-tree", 2, 0), method)  # compiles the kernels
    instance = out_of_reach()
    found = solve(instance, method, time_limit=1.5)
    assert found.status is Status.LIMIT
    assert "time limit" in found.reason
    assert 0 <= found.lower_bound < found.objective == check(instance, found.plan).cost
    for thread in threading.enumerate():
        if thread.name.startswith("kstage-solver"):
            thread.join(60)
            assert not thread.is_alive()


def test_every_bracket_on_the_way_holds_the_optimum():
    instance, seen = generate("steiner-tree", size=30, stages=3, branching=4, seed=2), []
    bracket = [0.0, math.inf]

    def report(plan=None, lower_bound=None):
        bracket[plan is not None] = lower_bound if plan is None else check(instance, plan).cost
        seen.append(tuple(bracket))

    found = solve(instance, report=report, progress=lambda *bracket: seen.append(bracket))
    assert found.proved
    assert any(0 < low < high for low, high in seen)
    assert all(low <= found.objective * (1 + 1e-9) <= high * (1 + 2e-9) for low, high in seen)


SAYS_WHEN_BUSY = """
import sys
from kstage.solvers import solving
from kstage.bench.cli import main
solve = solving.solve
def tell(lower, upper):
    if upper < 1e300:
        print("busy", file=sys.stderr, flush=True)
solving.solve = lambda instance, progress, **options: solve(instance, progress=tell, **options)
main()
"""


@pytest.mark.skipif(os.name != "posix", reason="it sends SIGINT")
@pytest.mark.parametrize("method", ["extensive", "decomposition"])
def test_ctrl_c_ends_a_proof_with_status_130(method, tmp_path):
    save(out_of_reach(), tmp_path / "large.json")
    command = [sys.executable, "-c", SAYS_WHEN_BUSY, "solve", "large.json", "--method", method]
    with subprocess.Popen(
        command,
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        assert process.stderr.readline() == "busy\n"
        time.sleep(1)
        process.send_signal(signal.SIGINT)
        try:
            errors = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert process.returncode == 130
    assert "Traceback" not in errors


def running(processes):
    def alive(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return [process for process in processes if alive(process)]


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return result


@pytest.mark.skipif(os.name != "posix", reason="it sends signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_cbc_ends_with_kstage(name, tmp_path):
    if "PULP_CBC_CMD" not in pulp.listSolvers(onlyAvailable=True):
        pytest.skip("PuLP finds no CBC")
    rng, sites = random.Random(1), range(100)
    distances = {j: {p: rng.randrange(5) for p in rng.sample(sites, 10)} for j in sites}
    problem = FacilityLocation(dict.fromkeys(sites, 3000), distances)
    save(Instance(problem, Node(clients=problem.clients)), tmp_path / "hard.json")
    command = [sys.executable, "-m", "kstage.bench.cli", "solve", "hard.json"]
    with subprocess.Popen(
        [*command, "--solver", "PULP_CBC_CMD", "--time-limit", "200"],
        cwd=tmp_path,
        env=os.environ | {"TMPDIR": str(tmp_path)},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        try:
            family = psutil.Process(process.pid)
            wait_for(lambda: any("cbc" in child.name() for child in family.children(True)))
            children = family.children(True)
            process.send_signal(getattr(signal, name))
            wait_for(lambda: not running([family, *children]))
        finally:
            process.kill()
    assert not list(tmp_path.glob("kstage-*"))


OUTLIVES_THE_SCRIPT = """
import threading
from kstage.instances import generate
from kstage.solvers import solve
def work():
    threading.main_thread().join()
    print(solve(generate("steiner-tree", size=12, stages=3), threads=2).status)
threading.Thread(target=work).start()
"""


def test_a_thread_can_solve_after_the_main_script_has_ended():
    done = subprocess.run(
        [sys.executable, "-c", OUTLIVES_THE_SCRIPT], capture_output=True, text=True, check=True
    )
    assert (done.stdout, done.stderr) == ("optimal\n", "")


def test_the_clock_stands_still_while_a_kernel_compiles(monkeypatch):
    now, compiling = [0.0], [0.0]
    monkeypatch.setattr(clock, "time", type("Time", (), {"perf_counter": lambda: now[0]}))
    monkeypatch.setattr(clock, "paused_seconds", lambda: compiling[0])
    ten_seconds = clock.Clock(10)
    now[0], compiling[0] = 38, 35
    assert ten_seconds.remaining == 7
    now[0] = 45
    with pytest.raises(Stopped):
        ten_seconds.check()


def test_the_seconds_of_a_solve_leave_compiling_out(monkeypatch):
    now, compiling = [0.0], [0.0]
    monkeypatch.setattr(clock, "time", type("Time", (), {"perf_counter": lambda: now[0]}))
    monkeypatch.setattr(clock, "paused_seconds", lambda: compiling[0])

    def report(**_):
        now[0], compiling[0] = 23, 20

    assert solve(tiny_instance("vertex-cover", 2, 1), report=report).seconds == 3


def test_without_a_terminal_progress_is_an_occasional_line(monkeypatch, tmp_path):
    monkeypatch.setenv("KSTAGE_PROGRESS", "0")
    save(out_of_reach(), tmp_path / "large.json")
    result = kstage("solve", tmp_path / "large.json", "--time-limit", 1)
    assert " s: Proving Z*" in result.stderr
    assert "gap" in result.stderr
    assert "Z* within [" not in result.stdout


def test_an_optimum_belongs_to_its_instance_by_content():
    instance = tiny_instance("vertex-cover", 2, 1)
    best = solve(instance)
    best.require_for(Instance(instance.problem, instance.tree, "another name"))
    with pytest.raises(InputError, match="belongs to another instance"):
        best.require_for(tiny_instance("vertex-cover", 2, 2))
    assert len(repr(best)) < 100


@pytest.mark.parametrize(
    "wrong",
    [
        {"instance": "file.json"},
        {"method": ["auto"]},
        {"time_limit": "10"},
        {"solver": 3},
        {"start": [[0]]},
        {"start": Plan(((0,),) * 99)},
        {"threads": 0},
        {"gap": -0.1},
        {"gap": 1},
        {"progress": True},
        {"certificate": True},
    ],
)
def test_an_argument_of_the_wrong_kind_is_named(wrong):
    with pytest.raises(InputError, match=f"^{next(iter(wrong)).replace('_', ' ')}: "):
        solve(**{"instance": tiny_instance("vertex-cover", 2, 1)} | wrong)


def test_a_first_plan_is_kept_when_there_is_no_time():
    instance = fractional_instance("vertex-cover", 3, 0)
    best = solve(instance)
    assert solve(instance, time_limit=0, start=best.plan).objective == best.objective
    with pytest.raises(InputError, match=r"start: .* is not served"):
        solve(instance, start=Plan(((),) * len(instance.tree)))


def test_the_proof_does_not_rest_on_a_user_s_algorithm():
    class Own(VertexCover):
        pass

    class Idle(RisingDuals):
        def solve(self, prices, clients):
            return Solution([], [0.0] * len(clients))

    register(Own, algorithm=Idle, formulation=constrain_leaf)
    problem = Own({"a": 2, "b": 3}, [("a", "b")])
    found = solve(Instance(problem, Node(children=[Node(inflation=2, clients=problem.clients)])))
    assert (found.proved, found.objective) == (True, 2)


@pytest.mark.parametrize("problem", ["facility-location", "vertex-cover"])
def test_a_gap_ends_the_solve_with_a_true_bracket_that_is_not_called_optimal(problem, tmp_path):
    instance, proof = fractional_instance(problem, 3, 1), tmp_path / "proof.json"
    optimum = solve(instance, "extensive").objective
    found = solve(instance, gap=0.3, threads=1, certificate=proof)
    assert (found.status, found.reason) == (
        "limit",
        "the gap is at most the 0.3 that was asked for",
    )
    assert 0 < found.gap <= 0.3
    assert found.lower_bound <= optimum <= found.objective * (1 + 1e-9)
    assert verify(instance, proof).lower_bound >= found.lower_bound * (1 - 1e-9)
    assert solve(instance, gap=0).proved


def test_the_command_takes_a_start_a_gap_and_threads(tmp_path):
    instance, file, plan = out_of_reach(), tmp_path / "large.json", tmp_path / "plan.csv"
    save(instance, file)
    options = "--gap", 0.2, "--threads", 1, "--plan", plan, "--json"
    first = json.loads(kstage("solve", file, *options).stdout)
    assert (first["status"], first["gap"] <= 0.2) == ("limit", True)
    again = kstage("solve", file, "--start", plan, "--time-limit", 0, "--json")
    assert json.loads(again.stdout)["objective"] == pytest.approx(first["objective"])
    for wrong in ("--gap", 5), ("--threads", 0), ("--start", file):
        assert kstage("solve", file, *wrong).exit_code == 2


def test_the_plan_is_written_though_nobody_reads_the_output(cases, tmp_path):
    instance, plan = cases / "three-stage-fork.json", tmp_path / "plan.csv"
    command = [sys.executable, "-u", "-m", "kstage.bench.cli", "solve", instance, "--plan", plan]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        process.stdout.close()
    assert check(load(instance), load_plan(plan, load(instance))).feasible


@pytest.mark.parametrize("problem", PROBLEMS)
def test_another_solver_proves_the_same_optimum(problem):
    others = [name for name in pulp.listSolvers(onlyAvailable=True) if name != "HiGHS"]
    if not others:
        pytest.skip("PuLP finds no solver but HiGHS")
    instance = fractional_instance(problem, 2, 3)
    found = solve(instance, solver=others[0].lower())
    assert (found.proved, found.method) == (True, "extensive")
    assert found.objective == pytest.approx(solve(instance).objective, rel=1e-9)


@pytest.mark.parametrize(
    ("option", "words"),
    [(("--solver", "nowhere"), "it finds"), (("--method", "fast"), "auto, extensive")],
)
def test_an_unknown_solver_or_method_is_refused(cases, option, words):
    result = kstage("solve", cases / "three-stage-fork.json", *option)
    assert result.exit_code == 2
    assert words in result.stderr


@pytest.mark.parametrize("suffix", ["mps", "lp"])
@pytest.mark.parametrize("problem", PROBLEMS)
def test_an_exported_model_has_the_optimum_of_brute_force(problem, suffix, tmp_path):
    instance, path = tiny_instance(problem, 3, 5), tmp_path / f"model.{suffix}"
    export(instance, path)
    solver = highspy.Highs()
    for option, value in ("output_flag", False), ("threads", 1), ("mip_rel_gap", 0.0):
        solver.setOptionValue(option, value)
    solver.readModel(str(path))
    solver.run()
    assert solver.getObjectiveValue() == pytest.approx(brute_force(instance), rel=1e-9)
    assert brute_force(instance) > 0


@pytest.mark.parametrize("suffix", ["mps", "lp"])
def test_the_legend_names_each_variable_whatever_the_names_hold(suffix, tmp_path):
    problem = VertexCover({"a\nEND": 2, "é" * 900: 3}, [("a\nEND", "é" * 900)])
    tree = Node(children=[Node(inflation=2, clients=problem.clients, name="boom")])
    export(Instance(problem, tree), path := tmp_path / f"model.{suffix}")
    text = path.read_text(encoding="ascii")
    assert 'node 1: stage 2, child of node 0, "boom"' in text
    assert 'element 0: "vertex a\\nEND"' in text
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.readModel(str(path))
    assert sorted(solver.getLp().col_names_) == ["x0_0", "x0_1", "x1_0", "x1_1"]


def test_a_fault_in_one_thread_is_not_hidden_by_the_stop_that_it_causes():
    def stopped():
        raise Stopped

    with pytest.raises(ZeroDivisionError):
        in_parallel([stopped, stopped, lambda: 1 / 0])
    with pytest.raises(Stopped):
        in_parallel([stopped, lambda: 1])

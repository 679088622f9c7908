import bz2
import gzip
import io
import json
import lzma
import re
import subprocess
import sys
import threading
from importlib.metadata import version

import pytest
from commands import COMMAND, kstage, kstage_json
from typer.main import get_command

from kstage.bench.cli import app
from kstage.bench.cli.terminal import progress_bar
from kstage.instances import generate, library_entries, load, save_plan


@pytest.fixture
def fork(cases):
    return cases / "three-stage-fork.json"


def test_solve_writes_a_plan_that_check_prices_at_the_optimum(fork, tmp_path):
    plan = tmp_path / "plan.json"
    solved = kstage_json("solve", fork, "--plan", plan)
    assert solved["status"] == "optimal" and solved["seconds"] >= 0
    assert solved["objective"] == solved["lower_bound"] == pytest.approx(13.4)
    checked = kstage_json("check", fork, plan)
    assert checked["feasible"] and checked["cost"] == solved["objective"]
    assert "13.4" in kstage("check", fork, plan).stdout


def test_solve_shows_what_to_buy_today(cases):
    shown = kstage("solve", cases / "both-directions.json")
    assert shown.exit_code == 0 and "buy today  edge a – b" in shown.stdout


def test_a_time_limit_is_no_failure(tmp_path):
    kstage("generate", "steiner-tree", "--size", 40, "-k", 4, "-o", tmp_path / "large.json")
    solved = kstage_json("solve", tmp_path / "large.json", "--time-limit", 0)
    assert solved["status"] == "limit"
    assert solved["objective"] is None or solved["lower_bound"] < solved["objective"]


def test_a_limit_on_size_ends_a_solve_with_its_plan_and_the_reason(tmp_path, monkeypatch):
    monkeypatch.setenv("KSTAGE_MAX_VARIABLES", "10")
    name, plan = "library:facility-location-k3-n30", tmp_path / "plan.json"
    shown = kstage("solve", name, "--plan", plan)
    assert shown.exit_code == 0 and kstage_json("check", name, plan)["feasible"]
    assert re.search(r"status +limit: .*KSTAGE_MAX_VARIABLES.*\nZ\* +within \[", shown.stdout)


def test_an_infeasible_plan_fails_the_check(cases, tmp_path):
    plan = tmp_path / "plan.json"
    plan.write_text(json.dumps({"format": "kstage-plan/1", "tree": {"children": [{}, {}]}}))
    arguments = "check", cases / "correlated-inflation.json", plan
    checked = kstage_json(*arguments, exit_code=1)
    assert (checked["feasible"], checked["cost"]) == (False, 0)
    assert "tree.children[0]: the client 'a' is not served" in kstage(*arguments).stdout


def test_evaluate_gives_the_keys_that_scripts_rely_on(fork):
    cost = pytest.approx(14.76990479)
    expected = {"policy": "boosted", "mean": cost, "ci": [cost, cost], "exact": True, "bound": 6}
    expected |= {"optimum": pytest.approx(13.4), "ratio": pytest.approx(14.76990479 / 13.4)}
    result = kstage_json("evaluate", fork)
    assert {key: result[key] for key in expected} == expected
    assert result["verdict"] == "holds" and result["seconds"] >= 0


def test_what_is_unknown_is_null(cases):
    result = kstage_json("evaluate", cases / "both-directions.json", "--no-optimum", "--runs", 9)
    assert [result[key] for key in ("optimum", "ratio", "bound")] == [None] * 3
    assert result["verdict"] == "no-guarantee" and "own costs" in result["reason"]


def test_a_violated_bound_fails_the_command(cases):
    shown = kstage("evaluate", cases / "fractional-inflation.json", "--policy", "boosted-floor")
    assert shown.exit_code == 1
    assert all(
        text in shown.stdout for text in ("42.80540518 (exact)", "20 (Theorem 6)", "violated")
    )


def test_a_sampled_cost_and_a_statistical_bound_say_what_they_are(fork):
    shown = kstage("evaluate", fork, "--runs", 300, "--no-optimum").stdout
    assert all(text in shown for text in ("95% interval", "300 runs", "not proved", "Lemma 1"))


def test_generate_writes_what_the_function_returns(tmp_path):
    file = tmp_path / "grid.json"
    options = {
        "family": "grid",
        "size": 9,
        "stages": 2,
        "branching": 4,
        "inflation": 1.5,
        "seed": 5,
    }
    flags = [f"--{name}={value}" for name, value in options.items()]
    assert kstage_json("generate", "vertex-cover", *flags, "-o", file) == {"file": str(file)}
    assert load(file) == generate("vertex-cover", **options)


def test_generate_lifts_a_one_stage_file(cases, tmp_path):
    source = cases.parent / "samples" / "steiner.stp"
    assert kstage("generate", source, "-k", 4, "-o", tmp_path / "lifted.json").exit_code == 0
    lifted = load(tmp_path / "lifted.json")
    assert lifted.stages == 4 and lifted.problem == load(source).problem


@pytest.mark.parametrize(("name", "word"), [("model.mps", "COLUMNS"), ("model.LP", "Subject To")])
def test_export_writes_the_format_that_the_name_asks_for(fork, tmp_path, name, word):
    assert kstage_json("export", fork, "-o", tmp_path / name) == {"file": str(tmp_path / name)}
    assert word in (tmp_path / name).read_text()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve missing.json", "missing.json"),
        ("solve FORK --method fast", "method"),
        ("solve FORK --format stp", "three-stage-fork.json"),
        ("solve FORK --time-limit nan", "limit"),
        ("evaluate FORK --policy boostd", "did you mean 'boosted'"),
        ("evaluate FORK --policy boosted-exact", "two stages"),
        ("evaluate FORK --runs 5 --exact", "either --runs or --exact"),
        ("evaluate FORK --runs 0", "--runs"),
        ("check FORK FORK", "plan"),
        ("generate steiner -o out.json", "did you mean 'steiner-tree'"),
        ("generate steiner-tree --inflation 0.5 -o out.json", "inflation"),
        ("generate FORK --size 5 -o out.json", "--size"),
        ("generate vertex-cover -o missing/out.json", "folder does not exist"),
        ("solve FORK --plan p.xlsx", "end the name in .json or .csv"),
        ("solve FORK --plan p.geojson", "longitude and latitude"),
        ("solve FORK --plan p.TSV.gz", "cannot be written as .tsv"),
        ("solve FORK --certificate proof.pdf", "end the name in .json"),
        ("solve FORK --plot plan.xlsx", ".svg"),
        ("generate vertex-cover -o graph.stp", "end the name in .json"),
        ("import vertex-cover --edges FORK -o towns.csv", "end the name in .json"),
        ("library small -o all.zip", "name a folder"),
        ("export FORK -o model.txt", ".mps or .lp"),
    ],
)
def test_bad_usage_is_named_and_writes_nothing(fork, tmp_path, monkeypatch, line, message):
    monkeypatch.chdir(tmp_path)
    result = kstage(*(fork if word == "FORK" else word for word in line.split()))
    assert (result.exit_code, result.stdout) == (2, "") and message in result.stderr
    assert not list(tmp_path.iterdir())


def test_a_pipe_gets_lines_of_progress_while_the_work_is_silent(monkeypatch):
    class Pipe(io.StringIO):
        def flush(self):
            if "3 of 4 paths" in self.getvalue():
                written.set()

    written, pipe = threading.Event(), Pipe()
    monkeypatch.setattr(sys, "stderr", pipe)
    monkeypatch.setenv("KSTAGE_PROGRESS", "0")
    with progress_bar("Testing") as update:
        update(3, 4, "3 of 4 paths")
        assert written.wait(60)
    assert pipe.getvalue().endswith(" s: Testing: 3 of 4 paths\n")


def test_every_command_takes_an_instance_of_the_library(tmp_path):
    [entry] = library_entries("steiner-tree-k3-n20")
    name, plan = f"library:{entry.name}", tmp_path / "plan.json"
    save_plan(entry.best_plan(), entry.load(), plan)
    assert kstage_json("check", name, plan)["cost"] == pytest.approx(entry.optimum)
    assert kstage("export", name, "-o", tmp_path / "model.lp").exit_code == 0
    commands = get_command(app).commands
    takers = [key for key, each in commands.items() if "file" in [p.name for p in each.params]]
    assert {"solve", "verify", "evaluate", "backtest", "audit", "own", "export"} <= {*takers}
    for command in takers:
        refused = kstage(command, "library:small")
        assert refused.exit_code == 2 and "name one, as in library:" in refused.stderr


@pytest.mark.parametrize("packing", [gzip, bz2, lzma])
def test_a_file_is_packed_as_its_name_says(tmp_path, packing):
    file = tmp_path / f"a.json.{ {gzip: 'gz', bz2: 'bz2', lzma: 'xz'}[packing] }"
    kstage("generate", "vertex-cover", "-o", file)
    assert json.loads(packing.decompress(file.read_bytes()))["problem"] == "vertex-cover"


def test_the_version_names_the_solvers():
    shown = kstage("--version")
    assert shown.exit_code == 0
    for package in "kstage", "highspy", "PuLP":
        assert f"{package} {version(package)}" in shown.stdout


def test_the_help_lists_the_commands_without_loading_numpy_or_numba():
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], "--help"]
    shown = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in shown.stderr.splitlines()}
    assert "typer" in imported and not {"numpy", "numba"} & imported
    for name in "run", "solve", "evaluate", "check", "audit", "hunt", "generate", "export":
        assert f"\n  {name} " in shown.stdout

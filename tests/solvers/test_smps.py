"""Two-stage instances in SMPS, as SCIP and mpi-sppy read them."""

from types import SimpleNamespace

import pytest
from commands import kstage
from pyscipopt import Model
from tiny import PROBLEMS, brute_force, tiny_instance

from kstage.instances import (
    FacilityLocation,
    InputError,
    Instance,
    Node,
    NotApplicableError,
    generate,
    save,
)
from kstage.solvers import export, solve


def optimum_by_scip(path):
    model = Model()
    model.hideOutput()
    model.readProblem(str(path))
    model.optimize()
    assert model.getStatus() == "optimal"
    return model.getObjVal()


@pytest.mark.parametrize("problem", PROBLEMS)
def test_scip_finds_the_optimum_of_brute_force(problem, tmp_path):
    instances = [tiny_instance(problem, 2, seed) for seed in range(40)]
    assert sum(bool(each.tree.costs) for each in instances) >= 3  # per-node costs
    for instance in instances:
        export(instance, tmp_path / "model.smps")
        found = optimum_by_scip(tmp_path / "model.smps")
        assert found == pytest.approx(brute_force(instance), abs=1e-7), instance.name


@pytest.mark.parametrize("problem", PROBLEMS)
def test_mpi_sppy_finds_the_optimum_of_brute_force(problem, tmp_path):
    pytest.importorskip("mip", reason="mpi-sppy reads SMPS with python-mip")
    from mpisppy.opt.ef import ExtensiveForm
    from mpisppy.problem_io.smps_module import scenario_creator

    for seed in range(6):
        instance, folder = tiny_instance(problem, 2, seed), tmp_path / str(seed)
        folder.mkdir()
        export(instance, folder / "model.smps")
        names = [f"node{leaf}" for leaf in instance.tree.leaves]
        settings = {"cfg": SimpleNamespace(smps_dir=str(folder))}
        form = ExtensiveForm({"solver": "appsi_highs"}, names, scenario_creator, settings)
        form.solve_extensive_form({"mip_rel_gap": 0})
        assert form.get_objective_value() == pytest.approx(brute_force(instance), abs=1e-7)


def test_quantities_enter_the_prices_of_their_scenario(tmp_path):
    """Open f today for 5. Service then costs 7 + 3 or 2 × 3, each half of the time."""
    distances = {"a": {"f": 1, "g": 3}, "b": {"f": 3, "g": 1}}
    problem = FacilityLocation({"f": 5, "g": 4}, distances, "final")
    leaves = [
        Node(probability=0.5, inflation=2, clients=["a", "b"], quantities=[7, 1]),
        Node(probability=0.5, inflation=1.5, clients=["b"], quantities=[2]),
    ]
    export(Instance(problem, Node(children=leaves)), tmp_path / "model.smps")
    assert optimum_by_scip(tmp_path / "model.smps") == pytest.approx(13)


@pytest.mark.parametrize("problem", PROBLEMS)
def test_the_command_writes_four_files_that_may_be_moved(problem, tmp_path):
    instance = generate(problem, size=10, stages=2, branching=4)
    save(instance, tmp_path / "small.json")
    (folder := tmp_path / "out").mkdir()
    assert kstage("export", tmp_path / "small.json", "--out", folder / "a.b.smps").exit_code == 0
    assert {file.name for file in folder.iterdir()} == {"a.b.smps", "a.b.cor", "a.b.tim", "a.b.sto"}
    assert (folder / "a.b.sto").read_text().count("\n SC ") == 4
    moved = folder.rename(tmp_path / "moved")
    assert optimum_by_scip(moved / "a.b.smps") == pytest.approx(solve(instance).objective)


@pytest.mark.parametrize(
    ("stages", "name", "error", "message"),
    [
        (1, "m.smps", NotApplicableError, "two stages, and this instance has 1"),
        (3, "m.smps", NotApplicableError, "two stages, and this instance has 3"),
        (2, "my model.smps", InputError, "at a space"),
        (2, "folder.smps", InputError, "folder.sto: cannot be written"),
    ],
)
def test_a_refusal_leaves_no_file(stages, name, error, message, tmp_path):
    (tmp_path / "folder.sto").mkdir()
    with pytest.raises(error, match=message):
        export(generate("vertex-cover", size=6, stages=stages), tmp_path / name)
    assert [file.name for file in tmp_path.iterdir()] == ["folder.sto"]

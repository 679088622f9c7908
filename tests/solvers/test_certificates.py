"""The solver's certificates against brute force, and the files and commands that carry them."""

import gzip
import itertools
import json
import random
import subprocess
import sys
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from certifying import ROUNDING, assert_sound, certified, edit, forced, gapped, small_instances
from commands import kstage
from fractional import fractional_instance
from hypothesis import given, settings
from tiny import PROBLEMS, brute_force, tiny_instance

from kstage.bench.verification.verifying import verify
from kstage.instances import (
    InputError,
    Instance,
    LimitError,
    Node,
    NotApplicableError,
    SteinerTree,
    VertexCover,
    generate,
    load,
    save,
)
from kstage.instances.scenarios import ScenarioTree
from kstage.solvers import Rows, solve
from kstage.solvers.core.clock import Clock
from kstage.solvers.core.parameters import GAP, Parameters
from kstage.solvers.core.plans import served_at
from kstage.solvers.core.priced_tree import PricedTree
from kstage.solvers.core.proof import ProofLog, encoded
from kstage.solvers.core.search import Search
from kstage.solvers.core.toolkit import TOOLKITS
from kstage.solvers.exact.highs import LinearProgram
from kstage.solvers.exact.proving import prove
from kstage.solvers.steiner.packings import packing, with_potentials


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("certificates") / "proof.json"


def assert_verifies(instance, file, optimum):
    result = verify(instance, file)
    assert (result.valid, result.optimal, result.reason) == (True, True, None), instance.name
    assert optimum * (1 - 1e-9) <= result.lower_bound <= optimum * ROUNDING
    assert optimum <= result.upper_bound * ROUNDING <= optimum * (1 + 2e-9)


def kinds(proof):
    return {entry[0] for entry in proof["rules"] + proof["steps"]}


@settings(max_examples=40)
@given(small_instances)
def test_the_verified_bound_meets_brute_force(file, instance):
    certified(instance, file)
    assert_verifies(instance, file, brute_force(instance))


@pytest.mark.parametrize(
    ("problem", "needed"),
    [
        ("steiner-tree", {"packing", "branch"}),
        ("facility-location", {"radius", "branch"}),
        ("vertex-cover", {"edge", "cycle", "clique", "branch"}),
    ],
)
def test_fractional_lps_need_every_kind_of_rule(file, problem, needed):
    seen = set()
    for seed in range(6):
        instance = gapped(problem, 1 + seed % 3, seed)
        seen |= kinds(certified(instance, file, threads=1 + seed % 2)["proof"])
        assert_verifies(instance, file, brute_force(instance))
    assert needed <= seen


def test_in_degrees_at_inner_nodes_and_subtrees_solved_apart_are_certified(file):
    seen, names = False, set()
    for seed in range(4):
        instance = fractional_instance("steiner-tree", 2 + seed % 2, seed)
        rules = certified(instance, file, "flow LP")["proof"]["rules"]
        names |= {rule[0] for rule in rules}
        seen |= any(r[0] == "packing" and min(r[3].values(), default=0) < 0 for r in rules)
        assert_verifies(instance, file, solve(instance, "extensive").objective)
    assert seen and "subproof" in names


def by_subtrees(priced, depth):
    """A proof that solves the subtrees at `depth` apart, and does not branch above them."""
    if not depth or len(priced.tree) == 1:
        parameters = Parameters("decomposition", certify=True, tolerance=GAP / 4)
        search = Search(priced, Clock(), parameters, served_at(priced, priced.tree.stages - 1))
        prove(search)
        return search.proof.document()
    proof, tree = ProofLog(), priced.tree
    dual = []
    for child in tree.children(0).tolist():
        price = priced.price[child : tree.end[child]]
        inner = by_subtrees(PricedTree(priced.problem, tree.subtree(child), price), depth - 1)
        dual.append((("subproof", child, price[0].tolist(), inner), 1.0))
    proof.root.bound(dual)
    return proof.document()


@pytest.mark.parametrize("problem", PROBLEMS)
def test_subtrees_are_certified_apart_by_nested_subproofs(file, problem):
    """With inflation at the last stage only, the first two buy nothing."""
    shapes = (gapped(problem, 4, seed) for seed in itertools.count())
    shape = next(shape for shape in shapes if not shape.problem.deferred)
    old = shape.tree
    tree = ScenarioTree(old.parent, old.clients, old.probability, np.where(old.depth == 3, 3, 1))
    instance, rng = Instance(shape.problem, tree), random.Random(0)
    optimum = brute_force(instance)
    proof = by_subtrees(PricedTree.of(instance), depth=2)
    text = json.dumps(certified(instance, file) | {"proof": json.loads(bytes(encoded(proof)))})
    file.write_text(text)
    assert_verifies(instance, file, optimum)
    for _ in range(40):
        document = json.loads(text)
        edit(document["proof"]["rules"], rng)
        assert_sound(instance, document, file, optimum)


@pytest.mark.parametrize("scale", [1e-200, 1e-9, 1e12, 1e120])
@pytest.mark.parametrize("problem", PROBLEMS)
def test_the_unit_of_cost_does_not_matter(file, problem, scale):
    instance = gapped(problem, 2, 1)
    instance.problem.costs = instance.problem.costs * scale
    instance = Instance(instance.problem, instance.tree)
    certified(instance, file)
    assert_verifies(instance, file, brute_force(instance))


@pytest.mark.parametrize("row", [([0, 1], [1, 1]), ([0, 1, 2], [1, 1, -1])])
def test_an_infeasible_branch_has_duals_that_prove_any_bound(row):
    """x0 + x1 ≥ 1 or x0 + x1 − x2 ≥ 1, and x2 ≥ x1, with x0 and x2 fixed at 0."""
    lp = LinearProgram(np.array([3.0, 4.0, 5.0]), np.ones(3), Clock())
    lp.add(Rows.from_entries([1, 0], (0, *row), (1, [1, 2], [-1, 1])))
    lp.restrict(np.zeros(3), np.array([0.0, 1.0, 0.0]))
    assert lp.solve().bound == np.inf
    duals = lp.farkas_duals(100.0)
    reduced = lp.cost - lp.rows.weighted_sum(duals, 3)
    assert duals.min() >= 0
    assert duals @ lp.rows.lower + np.minimum(reduced, 0) @ lp.upper >= 100 - 1e-9


def test_a_run_that_is_cut_short_certifies_its_bracket(file):
    gaps = set()
    for problem, allowed in itertools.product(PROBLEMS, (0, 1, 2, 3, 5, 8)):
        instance, clock = gapped(problem, 3, 4), Clock()

        def report(clock=clock, allowed=allowed, **_):
            if clock.work.lp_solves >= allowed:
                clock.stop()

        stated = forced(instance, "default", clock, file, report, heuristics=False)
        result = verify(instance, file)
        assert result.valid, result.reason
        assert stated.lower_bound <= result.lower_bound * (1 + 1e-9)
        assert result.lower_bound <= brute_force(instance) * ROUNDING
        gaps.add((result.optimal, result.lower_bound > 0))
    assert (False, True) in gaps


def test_a_time_limit_gives_a_valid_certificate(file):
    instance = generate("steiner-tree", size=120, stages=4, branching=4)
    found = solve(instance, time_limit=0.5, certificate=file)
    result = verify(instance, file)
    assert (result.valid, result.optimal) == (True, False)
    assert result.upper_bound == pytest.approx(found.objective, rel=1e-12)


def test_a_presolve_can_hand_in_potentials_and_the_purchases_that_they_fix(file, monkeypatch):
    edges = [("r", "m", 1), ("m", "a", 1.5), ("r", "a", 2.75), ("r", "x", 1)]
    leaves = [Node(probability=0.5, inflation=2.5, clients=["a"]) for _ in range(2)]
    instance = Instance(SteinerTree("r", edges), Node(children=leaves))

    def by_distances(search):
        graph = nx.Graph()
        shares = search.priced.price[0] / 2
        ends = instance.problem.ends.tolist()
        for pair, share in zip(ends, shares, strict=True):
            graph.add_edge(*pair, weight=share)
        distance = nx.single_source_dijkstra_path_length(graph, 0)
        potential = np.minimum([distance[vertex] for vertex in range(4)], distance[2])
        excluded = np.zeros(search.priced.price.shape, np.bool_)
        excluded[0, 3] = True
        dual = [
            (with_potentials(packing(leaf), np.float32([potential]), 1.0), 1.0) for leaf in (1, 2)
        ]
        search.proof.root.bound(dual, excluded)
        search.raise_bound(2 * distance[2])

    toolkit = replace(TOOLKITS[SteinerTree], exact_phases=(by_distances,))
    monkeypatch.setitem(TOOLKITS, SteinerTree, toolkit)
    assert all(rule[5] for rule in certified(instance, file)["proof"]["rules"])
    assert_verifies(instance, file, 2.5)


def test_the_commands_write_and_verify_a_compressed_certificate(tmp_path):
    instance, other = tiny_instance("steiner-tree", 3, 5), tiny_instance("vertex-cover", 2, 1)
    save(instance, tmp_path / "a.json")
    save(other, tmp_path / "b.json")
    proof = tmp_path / "proof.json.gz"
    assert kstage("solve", tmp_path / "a.json", "--certificate", proof).exit_code == 0
    assert json.loads(gzip.decompress(proof.read_bytes()))["format"] == "kstage-certificate/1"
    own = kstage("verify", tmp_path / "a.json", proof, "--json")
    result = json.loads(own.stdout)
    assert (own.exit_code, result["valid"], result["optimal"]) == (0, True, True)
    assert result["lower_bound"] == pytest.approx(brute_force(instance), rel=1e-9)
    foreign = kstage("verify", tmp_path / "b.json", proof)
    assert foreign.exit_code == 1
    assert "INVALID: the plan does not fit this instance" in foreign.stdout


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda text: text[: len(text) // 2], "damaged"),
        (lambda text: "", "damaged"),
        (lambda text: "[" * 100_000, "damaged"),
        (lambda text: '{"x":' * 100_000, "damaged"),
        (lambda text: text.replace("certificate/", "certificate/9"), "expected the format"),
        (lambda text: text.replace('"exponent":', '"exponent":99999'), r"proof\.exponent"),
        (lambda text: text.replace('["end"]', '["trust me"]'), r"proof\.steps\["),
    ],
)
def test_a_damaged_certificate_gets_a_clear_error(file, damage, words):
    instance = gapped("vertex-cover", 2, 0)
    certified(instance, file)
    file.write_text(damage(file.read_text()))
    with pytest.raises(InputError, match=f"proof.json: .*{words}"):
        verify(instance, file)


@pytest.mark.parametrize("limit", ["KSTAGE_MAX_FILE_BYTES", "KSTAGE_MAX_EXACT_WORK"])
def test_an_oversized_certificate_names_its_limit(file, limit, monkeypatch):
    instance = gapped("vertex-cover", 2, 0)
    certified(instance, file)
    monkeypatch.setenv(limit, "50")
    with pytest.raises(LimitError, match=limit):
        verify(instance, file)


def test_what_cannot_be_certified_is_refused_before_the_work(file, tmp_path):
    class Own(VertexCover):
        pass

    instance = gapped("vertex-cover", 1, 0)
    own = Instance(Own({"a": 1}, [("a", "a")]), Node(clients=[("a", "a")]))
    with pytest.raises(InputError, match="only the decomposition"):
        solve(instance, "extensive", certificate=tmp_path / "proof.json")
    with pytest.raises(InputError, match="its folder does not exist"):
        solve(instance, certificate=tmp_path / "missing/proof.json")
    with pytest.raises(NotApplicableError, match="no rules for Own"):
        solve(own, certificate=tmp_path / "proof.json")
    with pytest.raises(NotApplicableError, match="no rules for Own"):
        verify(own, file)
    assert not list(tmp_path.iterdir())


def test_the_command_loads_no_solver_and_no_compiler(cases, tmp_path):
    file, proof = cases / "three-stage-fork.json", tmp_path / "proof.json"
    solve(load(file), certificate=proof)
    command = [sys.executable, "-X", "importtime", "-m", "kstage.bench.cli", "verify", file, proof]
    done = subprocess.run(command, check=True, capture_output=True, text=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    banned = (
        "kstage.solvers",
        "kstage.frameworks",
        "numba",
        "llvmlite",
        "highspy",
        "pulp",
        "scipy",
    )
    assert "fractions" in imported
    assert not [name for name in imported if name.startswith(banned)]

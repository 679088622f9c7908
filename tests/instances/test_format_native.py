"""The formats kstage/1 and kstage-plan/1."""

import json
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import FOLDER, SAMPLES, load_content, sample_text

from kstage.instances import (
    FacilityLocation,
    InputError,
    InputWarning,
    Instance,
    LimitError,
    Node,
    Plan,
    SteinerTree,
    VertexCover,
    check,
    load,
    load_plan,
    save,
    save_plan,
)
from kstage.instances.formats.native import dumps, loads

NAMES = st.integers(-1, 3) | st.sampled_from(["0", "1", "2", "01", "-1", ""]) | st.text(max_size=3)
COSTS = st.integers(0, 9) | st.floats(0, 1e20)


@st.composite
def problems(draw):
    names = draw(st.lists(NAMES, min_size=1, max_size=5, unique=True))
    name, costs = st.sampled_from(names), {key: draw(COSTS) for key in names}
    kind = draw(st.integers(0, 2))
    if kind == 0:
        return SteinerTree(names[0], draw(st.lists(st.tuples(name, name, COSTS), max_size=6)))
    if kind == 1:
        return VertexCover(costs, draw(st.lists(st.tuples(name, name), max_size=6)))
    distances = draw(st.dictionaries(NAMES, st.dictionaries(name, COSTS), max_size=4))
    return FacilityLocation(costs, distances, draw(st.sampled_from(["inflated", "final"])))


@st.composite
def instances(draw):
    problem = draw(problems())
    clients = [name for name, ok in zip(problem.clients, problem.servable, strict=True) if ok]

    def node(depth, **given):
        own = st.lists(COSTS, min_size=problem.listed, max_size=problem.listed)
        given |= {"name": draw(st.none() | NAMES), "costs": draw(st.none() | own)}
        shares = draw(st.lists(st.integers(0, 7), max_size=3 if depth < 2 else 0))
        if not sum(shares):
            return Node(clients=[name for name in clients if draw(st.booleans())], **given)
        children = [
            node(depth + 1, probability=share / sum(shares), inflation=draw(st.floats(1, 9)))
            for share in shares
        ]
        return Node(children=children, **given)

    return Instance(problem, node(0), draw(st.text(max_size=3)))


@pytest.mark.filterwarnings("ignore:.*are two vertices")
@settings(max_examples=200)
@given(instance=instances(), choices=st.data())
def test_instances_and_plans_read_back_equal(tmp_path_factory, instance, choices):
    path = tmp_path_factory.getbasetemp() / "round-trip"
    save(instance, path)
    loaded = load(path)
    assert loaded == instance
    assert dumps(loaded) == path.read_text(encoding="utf-8")
    count = len(instance.problem.costs)
    bought = st.lists(st.integers(0, count - 1), unique=True) if count else st.just([])
    plan = Plan(tuple(tuple(choices.draw(bought)) for _ in range(len(instance.tree))))
    save_plan(plan, instance, path)
    assert load_plan(path, loaded) == plan


def test_the_frozen_plan_opens_and_has_its_cost():
    instance = load(FOLDER / "steiner.json")
    verdict = check(instance, load_plan(FOLDER / "steiner-plan.json", instance))
    assert verdict.feasible
    assert verdict.cost == pytest.approx(6 + 0.6 * 2 * 2.5 + 0.3 * 3 * 0.5)


def test_tables_are_objects_unless_a_name_would_change():
    assert json.loads(dumps(SAMPLES["cover.json"]))["vertices"] == {
        "1": 2,
        "2": 1.5,
        "3": 1,
        "4": 7,
    }
    assert json.loads(dumps(SAMPLES["facility.json"])) == json.loads(sample_text("facility.json"))
    twins = Instance(VertexCover({1: 2, "1": 3}, [(1, "1")]), Node(clients=[]))
    assert json.loads(dumps(twins))["vertices"] == [[1, 2], ["1", 3]]


def test_a_key_may_be_used_as_a_number_or_as_a_string():
    text = sample_text("cover.json").replace("[[2, 1],", '[["2", "1"],')
    assert loads(text) == SAMPLES["cover.json"]


def test_long_lists_fill_lines_of_a_readable_width():
    problem = SteinerTree(0, [(v, v + 1, 1) for v in range(200)])
    lines = dumps(Instance(problem, Node(clients=range(200)))).splitlines()
    assert len(lines) < 60
    assert max(map(len, lines)) <= 100


def test_a_problem_of_another_class_is_not_saved(tmp_path):
    class Capacitated(VertexCover):
        pass

    with pytest.raises(InputError, match="Capacitated cannot be saved"):
        save(Instance(Capacitated({}, []), Node(clients=[])), tmp_path / "file")
    assert not list(tmp_path.iterdir())


def test_trailing_commas_and_comments_are_read():
    text = sample_text("steiner.json").replace("4]]", "4,], /* two\nlines */]")
    assert loads(text.replace("[]}", "[],}")) == SAMPLES["steiner.json"]


def test_rounded_probabilities_are_rescaled_with_a_warning_that_names_the_file(tmp_path):
    top = json.loads(sample_text("cover.json"))
    top["tree"] = {"children": [{"probability": 0.333, "clients": []}] * 3}
    with pytest.warns(InputWarning, match=r"thirds: tree: .* sum to 0\.999"):
        instance = load_content(tmp_path, json.dumps(top), "thirds")
    assert instance.tree.probability[1:] == pytest.approx([1 / 3] * 3, rel=1e-12)


@pytest.mark.parametrize("twin", ["Genève ", "Gene\u0300ve"])
def test_vertices_that_only_look_alike_give_a_warning(twin):
    with pytest.warns(InputWarning, match="edges: .* are two vertices"):
        instance = loads(sample_text("steiner.json").replace('"Genève", 4', f'"{twin}", 4'))
    assert instance.problem.vertices[-2:] == ["Genève", twin]


FAULTS = [
    ("0.4", "0.3", "tree: the probabilities of its children sum to 0.9"),
    ("0.4", '"0.4"', "tree.children[1].probability: the probability must be a number, not '0.4'"),
    ('"inflation": 3', '"inflation": null', "inflation: the inflation must be a number, not None"),
    ("0.4", "0,4", "line 16, column 22: this looks like a decimal comma"),
    ("2.5", "2,5", "edges[1]: expected [u, v, cost], not [1, '1', 2, 5]; write decimals"),
    ("1, 0.5]", "1, 0,5]", "tree.children[0].children[1].costs: expected 4 costs, but found 5"),
    ("2.5", "NaN", "edges[1]: the cost must be finite"),
    ("2.5", "Infinity", "edges[1]: the cost must be finite"),
    ("2.5", "9" * 400, "edges[1]: the cost must be finite"),
    ("2.5", "9" * 5000, "line 6, column 34: this number has too many digits"),
    ("2.5", "true", "edges[1]: the cost must be a number"),
    ("2.5", "[" * 50_000, "the brackets are nested too deeply"),
    ('"boom"', r'"\ud83c"', r"line 10, column 14: \ud83c is half of a character"),
    ('"boom"', "“boom”", "line 10, column 13: JSON needs plain double quotes"),
    ("0.4,", '0.4, "probability": 1,', "tree.children[1]: the key 'probability' stands twice"),
    ('"root"', '"root": 1, "root"', "top level: the key 'root' stands twice"),
    ('"costs"', '"cost"', "children[1]: unknown key 'cost'; did you mean 'costs'?"),
    ('"edges"', '"Edges"', "top level: unknown key 'Edges'; did you mean 'edges'?"),
    ('"problem"', '"problme"', "top level: unknown key 'problme'; did you mean 'problem'?"),
    ('"format"', '"fromat"', "top level: unknown key 'fromat'; did you mean 'format'?"),
    ('"root": "r",', "", "top level: the key 'root' is missing"),
    ("steiner-tree", "steiner_tree", "did you mean 'steiner-tree'?"),
    ("kstage/1", "kstage/9", "format: 'kstage/9' is newer than 'kstage/4'"),
    ("kstage/1", "kstage-plan/1", "format: this is a plan, but an instance is expected"),
    ('["1"]', '{"1": 1}', "tree.children[0].children[0].clients: expected a list"),
    ('["1"]', '["Geneve"]', "clients[0]: 'Geneve' is not a client of this problem; did you mean"),
    ("[]}", "[,]}", "line 16, column 53: not valid JSON"),
]


@pytest.mark.parametrize(("old", "new", "message"), FAULTS, ids=range(len(FAULTS)))
def test_a_fault_is_refused_with_its_place(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"file: .*{re.escape(message)}"):
        load_content(tmp_path, sample_text("steiner.json").replace(old, new))


def with_tree(tree):
    return sample_text("cover.json").replace('{"clients": [[2, 1], [2, 4]]}', tree)


def chain_of(stages):
    return with_tree('{"children": [' * (stages - 1) + '{"clients": []}' + "]}" * (stages - 1))


@pytest.mark.parametrize("stages", [101, 450, 100_000])
def test_too_deep_a_tree_names_the_limit(stages):
    with pytest.raises(LimitError, match="KSTAGE_MAX_STAGES"):
        loads(chain_of(stages))


def test_the_deepest_tree_reads_back_equal():
    instance = loads(chain_of(100))
    assert instance.stages == 100
    assert loads(dumps(instance)) == instance


def test_too_many_nodes_are_refused_before_the_file_is_parsed(monkeypatch):
    monkeypatch.setenv("KSTAGE_MAX_NODES", "5")
    leaf = '{"probability": 0.25, "clients": []}'
    assert len(loads(with_tree('{"children": [' + ",".join([leaf] * 4) + "]}")).tree) == 5
    with pytest.raises(LimitError, match="KSTAGE_MAX_NODES"):
        loads(with_tree('{"children": [' + ",".join([leaf] * 5) + " never parsed"))


PLAN_FAULTS = [
    (", 3]]", "]]", "children[1].buy[0]: 2 parallel edges are named [1, 'Genève']; add the"),
    ('{"buy": []}, ', "", "tree.children[0]: the number of children is 1 in the plan, but 2"),
    ('["r", 1]', '["r", "1"]', "tree.buy[0]: ['r', '1'] is not something to buy"),
    ('"buy": [["r"', '"cost": 1, "buy": [["r"', "tree: unknown key 'cost'"),
    ("kstage-plan/1", "kstage/1", "format: this is an instance, but a plan is expected"),
    ("kstage-plan/1", "kstage-plan/12", "is newer than 'kstage-plan/1'"),
]


@pytest.mark.parametrize(("old", "new", "message"), PLAN_FAULTS)
def test_a_faulty_plan_is_refused_with_its_place(tmp_path, old, new, message):
    path = tmp_path / "plan"
    path.write_text(sample_text("steiner-plan.json").replace(old, new), encoding="utf-16")
    with pytest.raises(InputError, match=f"plan: .*{re.escape(message)}"):
        load_plan(path, SAMPLES["steiner.json"])


def test_a_benchmark_file_is_no_plan():
    with pytest.raises(InputError, match=r"steiner\.stp: this is no plan: .* kstage-plan/1"):
        load_plan(FOLDER / "steiner.stp", SAMPLES["steiner.stp"])


def test_a_typed_plan_may_quote_numbers_and_leave_out_empty_purchases(tmp_path):
    tree = {"buy": ["1"], "children": [{"buy": [["7", "1"]]}, {}]}
    (tmp_path / "plan").write_text(json.dumps({"format": "kstage-plan/1", "tree": tree}))
    assert load_plan(tmp_path / "plan", SAMPLES["facility.json"]) == Plan(((0,), (2,), ()))


def test_a_plan_that_does_not_fit_is_not_saved(tmp_path):
    with pytest.raises(InputError, match="it has 1 nodes, but the tree has 5"):
        save_plan(Plan(((),)), SAMPLES["steiner.json"], tmp_path / "plan")


@pytest.mark.parametrize("by_customer", [None, {7: 0.1, "8": 3}])
@pytest.mark.parametrize("by_scenario", [None, [2.5, 4]])
def test_quantities_are_saved_as_they_are_and_only_they_need_version_3(by_customer, by_scenario):
    distances = {7: {"n": 0.7}, "8": {"n": 2}, "idle": {"n": 1}}
    problem = FacilityLocation({"n": 5}, distances, "final", quantities=by_customer)
    instance = Instance(problem, Node(clients=[7, "8"], quantities=by_scenario))
    text = dumps(instance)
    again = loads(text)
    assert json.loads(text)["format"] == ("kstage/3" if by_customer or by_scenario else "kstage/1")
    assert again == instance and again.digest == instance.digest and dumps(again) == text
    assert again.problem.distances.tolist() == [0.7, 2, 1]
    assert again.problem.quantities.tolist() == ([0.1, 3, 1] if by_customer else [1, 1, 1])

import itertools
import shutil
from pathlib import Path

import pytest
from commands import kstage

from kstage.bench.campaign.entries import collect
from kstage.bench.campaign.settings import Settings, checked
from kstage.bench.campaign.suites import read_suite
from kstage.instances import InputError, InputWarning, generate, lift, load
from kstage.solvers import solve

SUITE = """\
policies = ["boosted", "defer"]
seeds = [1, 2]
time_limit = 5

[grid]
problems = "vertex-cover"
families = ["grid", "random"]
sizes = [6]
stages = [2, 3]
inflations = [1.5, 3]
"""


def suite(text, name="suite.toml", encoding="utf-8"):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_bytes(text.encode(encoding))
    return collect([name], [], None)


def test_a_grid_is_the_product_of_its_axes():
    entries = suite(SUITE)
    assert [entry.instance for entry in entries] == [
        generate("vertex-cover", family=family, size=6, stages=stages, inflation=inflation)
        for family in ("grid", "random")
        for stages in (2, 3)
        for inflation in (1.5, 3)
    ]
    assert entries[0].settings == Settings(
        ("boosted", "defer"), seeds=(1, 2), time_limit=5, limit_is_set=True
    )


@pytest.mark.parametrize(
    ("name", "encoding"), [("a.toml", "utf-16"), ("b.TOML", "utf-8-sig"), ("c.txt", "cp1252")]
)
def test_a_suite_is_read_however_it_was_saved(name, encoding):
    saved = suite(f"# größe\n{SUITE}".replace("\n", "\r\n"), name, encoding)
    assert [entry.instance for entry in saved] == [entry.instance for entry in suite(SUITE)]


def test_paths_are_relative_to_the_suite(fork, cases):
    Path("study").mkdir()
    shutil.copy(fork, "study/a[1].json")
    shutil.copy(cases.parent / "samples/steiner.stp", "study")
    text = 'files = ["a[1].json", "*.json"]\npolicies = "own.py:P"\n[[grid]]\nlift = "*.stp"\n'
    listed, lifted = suite(text, "study/s.toml")
    assert listed.instance == load(fork)
    assert lifted.instance == lift(load("study/steiner.stp"))
    assert listed.settings.policies == (str(Path("study/own.py:P")),)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "it names no instances"),
        ("files = [\n'a' 'b']", r"not valid TOML.*line 2"),
        ("files = “a”", "straight quotes"),
        ('format = "kstage-suite/2"', "format: 'kstage-suite/2' is not one of"),
        ("sizes = [5]", r"sizes: this key belongs under \[grid\]"),
        ("[grid]\npolicies = 'defer'", r"grid.policies: this key belongs above the first"),
        ("[grid]\nk = 2", "did you mean 'stages'"),
        ("[[grid]]\n[[grid]]\nsizes = [5, '6']", r"grid\[1\].sizes\[1\]: expected a whole number"),
        ("[grid]\ninflations = [0.5]", "must be at least 1"),
        ("[grid]\nsizes = []", "the list is empty"),
        ("runs = 5\nexact = true\n[grid]", "either runs or exact"),
        ("timeout = 0\n[grid]", "timeout"),
        ("time_limit = nan\n[grid]", "must be finite"),
        ("files = 'missing/*.stp'", "nothing matches"),
        (f"[grid]\nsizes = {[*range(2, 500)]}\nseeds = {[*range(500)]}", "KSTAGE_MAX_GRID"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_suite_is_refused_with_its_place(text, message):
    with pytest.raises(InputError, match=f"^suite.toml: .*{message}"):
        suite(text)


VALUES = [
    "2",
    "-1",
    "2.5",
    "inf",
    "true",
    "''",
    "'grid'",
    "[]",
    "[[2]]",
    "{}",
    "[{}]",
    "2020-01-01",
]
#: For each key, the values that it takes among `VALUES`.
TOP = {
    "policies": {"'grid'", "''"},  # whether a text names a policy is found out later
    "algorithm": {"'grid'", "''"},
    "seeds": {"2"},
    "runs": {"2"},
    "exact": {"true"},
    "time_limit": {"2", "2.5", "inf"},
    "files": set(),
}
GRID = {
    "problems": set(),
    "families": {"'grid'"},
    "sizes": {"2"},
    "stages": {"2"},
    "inflations": {"2", "2.5"},
    "seeds": {"2"},
    "lift": set(),
}


@pytest.mark.parametrize(
    ("layout", "keys"), [("{}\n[grid]\nsizes = 4", TOP), ("[grid]\n{}", GRID)], ids=["top", "grid"]
)
def test_each_key_takes_the_values_that_fit_it_and_refuses_the_rest(layout, keys):
    taken = {key: set() for key in keys}
    for key, value in itertools.product(keys, VALUES):
        Path("suite.toml").write_text(layout.format(f"{key} = {value}"))
        try:
            assert len(read_suite(Path("suite.toml")).generated) == 3
            taken[key].add(value)
        except InputError as error:
            assert key in str(error)
    assert taken == keys


def test_options_replace_a_suites_way_of_measuring():
    sampled = Settings(runs=5, time_limit=3)
    assert sampled.updated(checked({"exact": True, "runs": None})) == Settings(
        exact=True, time_limit=3
    )


def test_a_folder_gives_its_instances_and_passes_over_the_rest(fork):
    for folder in "data/deep", "data/results", "data/.hidden":
        Path(folder).mkdir(parents=True)
        shutil.copy(fork, folder)
    Path("data/results/store.sqlite").touch()
    Path("data/README.md").write_text("Our instances")
    Path("data/cut.json").write_text(fork.read_text()[:200])
    with pytest.warns(InputWarning) as caught:
        broken, good = collect(["data"], [], None)
    assert good.instance == load(fork)
    assert isinstance(broken.instance, InputError)
    assert "README.md" in str(caught[0].message)
    assert "cut.json" in str(caught[1].message)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("tiny.txt.opt", "0 1 13"),
        ("tiny.SOL", "a b\nb c\n"),
        ("solution.txt", "0\n1\n13\n"),
        ("tiny.txt.best", "0 1\n13 x y z\n"),
    ],
)
def test_a_solution_beside_an_instance_is_passed_over(name, text):
    Path("data").mkdir()
    Path("data/tiny.txt").write_text("FILE: tiny\n2 2 0\n1 5 1 9\n2 5 8 2\n")
    Path("data", name).write_text(text)
    by_pattern = [["data/tiny.txt", f"data/{name}"]] * name.endswith(("opt", "SOL"))
    for sources in ["data"], *by_pattern:
        with pytest.warns(InputWarning, match=f"passed over.*{name}"):
            (entry,) = collect(sources, [], None)
        assert solve(entry.instance).objective == 13


def test_a_file_wins_over_the_suite_of_its_name(fork):
    assert len(collect(["hard"], [], None)) > 1
    shutil.copy(fork, "hard")
    assert [entry.instance for entry in collect(["hard"], [], None)] == [load(fork)]
    assert len(collect([], ["hard"], None)) > 1


def test_the_default_suite_has_every_problem_at_every_k():
    instances = [entry.instance for entry in collect([], ["default"], None)]
    assert len({(each.problem.kind, each.stages) for each in instances}) == 9
    assert len({each.name for each in instances}) == len(instances)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fork.jsn"], "did you mean"),
        (["--policy", "boostd"], "did you mean 'boosted'"),
        (["--policy", "defer", "--algorithm", "kstage.solvers:SpanningTree"], "none of these"),
        (["--suite", "herd"], "did you mean 'hard'"),
        (["--runs", "5", "--exact"], "either runs or exact"),
        (["--format", "xml"], "format"),
        (["--format", "stp"], "fork.json"),
        (["--out", "fork.json/results"], "a file stands in"),
    ],
)
def test_bad_usage_is_refused_before_any_work(fork, arguments, message):
    shutil.copy(fork, "fork.json")
    result = kstage("run", "fork.json", *arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
    assert not Path("results").exists()

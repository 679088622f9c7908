"""Imports run one way, each problem keeps to its own files, and the wheel holds everything."""

import ast
import shutil
import subprocess
import sys
import zipfile
from itertools import count
from pathlib import Path

import networkx as nx
import pytest

ROOT = Path(__file__).parents[1]
LAYERS = ("instances", "solvers", "frameworks", "bench")
SOURCES = sorted(file for layer in LAYERS for file in (ROOT / layer).rglob("*.py"))
PROBLEMS = {
    "steiner": ("SteinerTree", "steiner-tree"),
    "facility": ("FacilityLocation", "facility-location"),
    "cover": ("VertexCover", "vertex-cover"),
}


def parsed(file):
    return ast.parse(file.read_text(encoding="utf-8"))


def imported(file, root=ROOT):
    """The modules of ours that `file` imports, as the parts of their paths below `root`.

    Imports inside functions, and those for type checking, count too.
    """
    for node in ast.walk(parsed(file)):
        if isinstance(node, ast.Import):
            names = [alias.name.split(".") for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = file.relative_to(root).parts[: -node.level] if node.level else ()
            base += tuple(node.module.split(".")) if node.module else ()
            names = [[*base, alias.name] for alias in node.names]
        else:
            continue
        for name in names:
            path = root.joinpath(*name[name[0] == "kstage" :])
            # The last part names either a module, or something inside one.
            for module in path, path / "__init__", path.parent, path.parent / "__init__":
                if module != root and module.with_suffix(".py").is_file():
                    yield module.relative_to(root).parts
                    break


def circles(files, root=ROOT):
    """The groups of modules and subpackages, side by side in one folder, that import each other.

    Any circle of modules shows as one of these, in the folder that holds them all.
    """
    graph = nx.DiGraph()
    for file in files:
        own = file.relative_to(root).with_suffix("").parts
        for other in set(imported(file, root)) - {own}:
            depth = next(size for size in count(1) if own[:size] != other[:size])
            graph.add_edge("/".join(own[:depth]), "/".join(other[:depth]))
    return sorted(
        sorted(group) for group in nx.strongly_connected_components(graph) if len(group) > 1
    )


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_itself_and_those_below(layer):
    used = {module[0] for file in (ROOT / layer).rglob("*.py") for module in imported(file)}
    assert used == set(LAYERS[: LAYERS.index(layer) + 1])


def test_imports_run_one_way_inside_every_folder():
    assert circles([*SOURCES, *(ROOT / "tools").rglob("*.py")]) == []


@pytest.mark.parametrize(
    ("back", "circle"),
    [
        ("import os", []),
        ("def late():\n from kstage.a.b.one import name", ["a/b/c", "a/b/one"]),
        ("if TYPE_CHECKING:\n import kstage.a.b.one", ["a/b/c", "a/b/one"]),
        ("from .. import one", ["a/b/c", "a/b/one"]),
        ("from kstage.a.b import name", ["a/b/__init__", "a/b/c", "a/b/one"]),
    ],
)
def test_the_search_for_circles_finds_deep_and_late_ones(back, circle, tmp_path):
    (tmp_path / "a/b/c").mkdir(parents=True)
    (tmp_path / "a/b/__init__.py").write_text("from kstage.a.b.one import name")
    (tmp_path / "a/b/one.py").write_text("from kstage.a.b.c import two")
    (tmp_path / "a/b/c/two.py").write_text(back)
    assert circles(tmp_path.rglob("*.py"), tmp_path) == [circle] * bool(circle)


def test_the_engines_import_no_problem():
    for folder in "solvers/core", "solvers/exact", "solvers/local", "solvers/kernels", "frameworks":
        for file in (ROOT / folder).rglob("*.py"):
            assert not {name for module in imported(file) for name in module} & {*PROBLEMS}, file


def problems_tested_for(tree):
    """The problems that an isinstance, issubclass, comparison or match statement names."""
    for node in ast.walk(tree):
        is_call = isinstance(node, ast.Call) and isinstance(node.func, ast.Name)
        if isinstance(node, ast.Compare | ast.match_case) or (
            is_call and node.func.id in ("isinstance", "issubclass")
        ):
            inside = ast.walk(node.pattern if isinstance(node, ast.match_case) else node)
            words = {getattr(n, key, None) for n in inside for key in ("id", "attr")}
            words |= {n.value for n in ast.walk(node) if isinstance(n, ast.Constant)}
            yield from (problem for problem, names in PROBLEMS.items() if words & {*names})


@pytest.mark.parametrize(
    "test",
    ["isinstance(p, A | VertexCover)", "type(p) is m.VertexCover", "p.kind in ['vertex-cover']"],
)
def test_the_search_for_type_tests_finds_them(test):
    assert list(problems_tested_for(ast.parse(test))) == ["cover"]


def test_only_a_problem_s_own_files_test_for_its_type():
    strays = [
        (file.relative_to(ROOT).as_posix(), problem)
        for file in SOURCES
        for problem in problems_tested_for(parsed(file))
        if problem not in file.relative_to(ROOT).as_posix()
    ]
    assert not strays


def test_the_wheel_holds_every_module_and_data_file_but_no_benchmark(tmp_path):
    source = tmp_path / "source"
    for layer in LAYERS:
        shutil.copytree(ROOT / layer, source / layer, ignore=shutil.ignore_patterns("__pycache__"))
    files = {f"kstage/{f.relative_to(source).as_posix()}" for f in source.rglob("*") if f.is_file()}
    files -= {name for name in files if name.startswith("kstage/bench/benchmarks/")}
    shutil.copytree(ROOT / "tools", source / "tools")
    for name in "pyproject.toml", "setup.py", "README.md":
        shutil.copy(ROOT / name, source)
    command = [sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, source]
    subprocess.run(command, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == files
    assert {f"kstage/{layer}/py.typed" for layer in LAYERS} <= files

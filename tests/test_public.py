"""The public API is documented, and its examples run."""

import doctest
import importlib
import inspect
import re
import tomllib
from pathlib import Path

import pytest
from commands import kstage

from kstage.bench.cli import app

ROOT = Path(__file__).parents[1]
PACKAGES = [
    importlib.import_module(f"kstage.{layer}")
    for layer in ("instances", "solvers", "frameworks", "bench")
]
PUBLIC = {name: getattr(package, name) for package in PACKAGES for name in package.__all__}
COMMANDS = [command.name for command in app.registered_commands]


def methods(thing):
    """Those of kstage's own that a user calls."""
    for name, member in inspect.getmembers(thing, callable) if inspect.isclass(thing) else ():
        if not name.startswith("_") and getattr(member, "__module__", "").startswith("kstage"):
            yield member


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_is_in_the_manual(name):
    page = (ROOT / "docs/reference/api.md").read_text(encoding="utf-8")
    assert PUBLIC[name].__name__ == name
    assert f"`{name}`" in page


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_gives_every_parameter(name):
    thing = PUBLIC[name]
    if inspect.isclass(thing) and issubclass(thing, (BaseException, str)):
        assert thing.__doc__
        return
    # A function or a class lists them as NumPy does. A short method may name them in its sentence.
    listed = re.findall(r"^\*{0,2}(\w+(?:, \w+)*)(?: :.*)?$", inspect.getdoc(thing), re.MULTILINE)
    texts = [(thing, " ".join(listed)), *((each, inspect.getdoc(each)) for each in methods(thing))]
    for each, text in texts:
        assert text is not None, each
        wanted = {*inspect.signature(each).parameters} - {"self", "args", "kwargs"}
        missing = {word for word in wanted if word[0] != "_"} - {*re.findall(r"\w+", text)}
        assert not missing, each


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_has_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    thing, runner = PUBLIC[name], doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    for example in doctest.DocTestFinder().find(thing):
        runner.run(example)
    assert not runner.failures
    assert runner.tries or issubclass(thing, (BaseException, str))


@pytest.mark.parametrize("command", COMMANDS)
def test_a_help_ends_with_an_example_and_the_command_is_in_the_manual(command):
    text = kstage(command, "--help").stdout
    assert re.search(rf"Example:\s+kstage {command}\b.*$", text.rpartition("\n\n")[2].strip(), re.S)
    assert "range>" not in text
    assert re.search(
        rf"^\| `{command}[ `]", (ROOT / "docs/reference/commands.md").read_text("utf-8"), re.M
    )


def test_the_version_is_the_same_everywhere():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    assert {package.__version__ for package in PACKAGES} == {version}
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text("utf-8")

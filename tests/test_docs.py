"""The manual's examples run, and its links lead somewhere.

On each page, in order and in an empty folder: a `python` block is run; so is each `kstage` line of
an `sh` block; and a block that follows a line ending in "as `NAME`:" is saved under that name.
A `text` block shows lines that the example before it prints. `console` blocks are not run.
"""

import re
import shlex
import sys
import types
from pathlib import Path

import pytest
from commands import kstage

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"(?:as `(\S+)`:\n\n)?^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)
COMMIT = re.compile(r"(?<![\w.])(?=\d*[a-f])(?=[a-f]*\d)[0-9a-f]{7,40}\b")


def run_commands(code):
    printed = ""
    for line in code.splitlines():
        if line.startswith("kstage "):
            result = kstage(*shlex.split(line, comments=True)[1:])
            assert result.exit_code == line.endswith("# exits 1"), f"{line}\n{result.stderr}"
            printed += result.stdout
    return printed


def has_examples(page):
    return re.search(r"^```python|^kstage ", page.read_text(encoding="utf-8"), re.MULTILINE)


@pytest.mark.parametrize("page", list(filter(has_examples, PAGES)), ids=lambda page: page.name)
def test_the_examples_run_and_print_what_is_shown(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    module, printed = types.ModuleType("example"), ""
    monkeypatch.setitem(sys.modules, "example", module)
    for name, language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        if name:
            Path(name).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(code, vars(module))
            printed = capsys.readouterr().out
        elif language == "sh":
            printed = run_commands(code)
        elif language == "text":
            assert set(code.splitlines()) <= set(printed.splitlines()), printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_names_no_commit(page):
    assert not COMMIT.findall(page.read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    ("word", "is_commit"),
    [("fc36e26", True), ("836b3a9", True), ("1000000", False), ("defaced", False)],
)
def test_the_search_for_commits_tells_them_from_numbers_and_words(word, is_commit):
    assert bool(COMMIT.search(f"beside `{word}`, it")) == is_commit


def test_the_site_and_the_readme_list_every_page():
    index, readme = ((ROOT / name).read_text("utf-8") for name in ("docs/index.md", "README.md"))
    pages = {page.relative_to(ROOT / "docs").as_posix() for page in ROOT.glob("docs/*/*.md")}
    assert {page for page in pages if f"\n{page.removesuffix('.md')}\n" not in index} == set()
    assert {page for page in pages if f"(docs/{page})" not in readme} == {
        "development/contributing.md"
    }


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text(encoding="utf-8")):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link

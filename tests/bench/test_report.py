import csv
import html
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import pytest
from commands import kstage
from hypothesis import given
from hypothesis import strategies as st

from kstage.bench import run
from kstage.bench.report import plots
from kstage.bench.report.findings import Findings
from kstage.bench.report.folder import PLOTS, write_report
from kstage.bench.report.screen import lines
from kstage.bench.report.tables import summary_table
from kstage.bench.text import span
from kstage.instances import Instance, Node, SteinerTree, generate, load, save

SCRIPT = "<script>document.title='ran'</script>"
NAMES = [SCRIPT, "=1+1", "[red]東京 שלום\x1b[2J"]
POLICY = "_$x^$ <b>&東"
FILES = ["three-stage-fork.json", "fractional-inflation.json", "awkward-graph.json"]

#: Sorts by Z* both ways, filters, and leaves what it saw in the page.
PROBE = """<pre id="seen"></pre><script>
const table = document.querySelector("#results table");
const filter = document.getElementById("filter");
const names = () => [...table.tBodies[0].rows]
  .filter(r => !r.hidden).map(r => r.cells[0].textContent);
const seen = {title: document.title, scripts: document.scripts.length};
seen.plots = [...document.querySelectorAll("figure svg")].filter(s => s.clientHeight > 99).length;
seen.overflow = document.documentElement.scrollWidth > innerWidth;
for (const order of ["up", "down"]) { table.tHead.rows[0].cells[3].click(); seen[order] = names(); }
filter.value = "violated"; filter.dispatchEvent(new Event("input")); seen.filtered = names();
document.getElementById("seen").textContent = JSON.stringify(seen);
</script>"""


@pytest.fixture(scope="module")
def campaign(cases, tmp_path_factory):
    """Three proved instances with Z* = 13.4, 1 and 3."""

    class Everything:
        deterministic = True

        def decide(self, situation, rng):
            return range(len(situation.prices))

    Everything.__name__ = POLICY
    loaded = [load(cases / file) for file in FILES]
    named = [Instance(i.problem, i.tree, name) for i, name in zip(loaded, NAMES, strict=True)]
    out = tmp_path_factory.mktemp("report")
    return run(named, policies=["boosted-floor", Everything], out=out, jobs=1)


def rows(campaign):
    with campaign.csv.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def texts(svg):
    return [each.text for each in ElementTree.parse(svg).iterfind(".//{*}text")]


def test_the_page_works_in_a_browser(campaign, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("chromium is not on PATH")
    page = tmp_path / "alone.html"
    page.write_text(campaign.report.read_text("utf-8") + PROBE, "utf-8")
    flags = [
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
        *("--disable-background-networking", "--disable-component-update"),
        *("--window-size=1200,900", "--dump-dom"),
        *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
    ]
    command = [browser, *flags, f"--user-data-dir={tmp_path / 'profile'}", page.as_uri()]
    dom = subprocess.run(command, capture_output=True, check=True, timeout=120).stdout.decode()
    seen = json.loads(html.unescape(re.search('<pre id="seen">(.*?)</pre>', dom)[1]))
    assert (seen["title"], seen["scripts"]) == ("kstage report", 2)
    assert (seen["plots"], seen["overflow"]) == (len(PLOTS), False)
    assert seen["up"][::2] == ["=1+1", "[red]東京 שלום\\x1b[2J", SCRIPT] == seen["down"][::-2]
    assert seen["filtered"] == ["=1+1"]


def test_the_page_needs_nothing_else_and_opens_with_the_verdicts(campaign):
    page = campaign.report.read_text("utf-8")
    assert not re.findall(r'(?:src|href)="(?!#|data:)|url\((?!#)|@import', page)
    assert page.index("The bound is violated in 1 of 3 results") < page.index("<svg")
    assert page.index("<svg") < page.index("<table")
    assert re.findall('<section id="(.*?)"', page)[:2] == ["ratio-by-stages", "guarantees"]
    worst = campaign.report.with_name("guarantees.md").read_text("utf-8").splitlines()[2]
    assert worst.replace(" ", "") == "|boosted-floor|42.805|10|20|1violated,2holds|"
    assert "<b>&" not in page
    assert all(each in page for each in (campaign.machines[0], "highspy", "seed 0"))


def test_the_csv_has_every_digit_and_no_formula(campaign):
    table = rows(campaign)
    assert [row["instance"] for row in table[::2]] == [SCRIPT, "'=1+1", NAMES[2]]
    assert float(table[0]["mean"]) == campaign.instances[0].results[0].evaluation.mean
    assert [table[2][key] for key in ("verdict", "bound", "stages")] == ["violated", "20.0", "10"]


def test_names_stay_text_in_the_plots_and_the_terminal(campaign):
    for plot in PLOTS:
        pdf = campaign.report.with_name(f"{plot.name}.pdf")
        assert pdf.read_bytes().startswith(b"%PDF")
        assert POLICY in texts(campaign.report.with_name(f"{plot.name}.svg"))
    shown = [line.plain for line in lines(campaign, 80)]
    assert any(line.startswith("[red]東京 שלום\\x1b[2J (") for line in shown)
    assert shown[-1] == f"Report: {campaign.report}"


def test_the_plots_draw_the_figures(campaign):
    found = Findings(campaign)
    top = plots.ratio_by_stages(found).axes[0]
    (bound,) = (line for line in top.lines if line.get_label() == "bound")
    assert bound.get_xydata().tolist() == [[2, 4], [3, 6], [10, 20]]
    dots = plots.ratio_by_inflation(found).axes[0].lines
    assert {line.get_linestyle() for line in dots} == {"None"}
    steps = plots.performance_profile(found).axes[0].lines[0].get_xydata()
    assert steps[1:4].ravel() == pytest.approx([1.036, 1 / 3, 1.1022, 2 / 3, 42.805, 1], rel=1e-3)
    bars = plots.cost_by_stage(found).axes[1].containers
    totals = [sum(bar.get_width() for bar in each) for each in bars]
    assert totals == pytest.approx([1, 14.76990479 / 13.4, 15 / 13.4])
    mean = summary_table(found).body[1]["mean ratio"]
    assert mean.value == pytest.approx(steps[1:4, 0].prod() ** (1 / 3))


def test_an_unproved_optimum_is_a_marked_bracket_and_old_plots_go(campaign, tmp_path):
    out = shutil.copytree(campaign.report.parent, tmp_path / "out")
    instance = generate("vertex-cover", size=40)
    cut = run(instance, policies="boosted", out=out, time_limit=0, yardsticks=False, jobs=1)
    (row,) = rows(cut)
    assert (row["optimum"], row["ratio"], row["statistical"]) == ("", "", "true")
    bracket = span(float(row["optimum_low"]), float(row["optimum_high"]), 5) + "†"
    page = cut.report.read_text("utf-8")
    assert bracket in page
    assert "=1+1" not in page
    assert any(bracket in line.plain for line in lines(cut, 80))
    assert not [*out.glob("cost-by-stage.*")]


def test_a_report_that_cannot_be_written_leaves_the_last_one_whole(campaign, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    before = {file: file.read_bytes() for file in campaign.report.parent.iterdir()}
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(ValueError, match="the disk is full"):
        write_report(replace(campaign, instances=campaign.instances[:1]), [])
    assert {file: file.read_bytes() for file in campaign.report.parent.iterdir()} == before


@given(st.floats(1e-12, 1e15), st.integers(1, 7))
def test_a_printed_bracket_holds_the_true_one(value, digits):
    low, high = json.loads(span(value, value, digits))
    assert low * (1 - 1e-12) <= value <= high * (1 + 1e-12)
    assert high - low <= 1.01 * value * 10.0 ** (1 - digits)


def test_solve_draws_what_is_bought_where(tmp_path):
    problem = SteinerTree("$x^$", [("$x^$", "<a>", 3), ("<a>", "b", 5)])
    leaves = [
        Node(probability=0.75, inflation=2, clients=["<a>"]),
        Node(probability=0.25, inflation=2, clients=["b"]),
    ]
    save(Instance(problem, Node(children=leaves), SCRIPT), tmp_path / "odd.json")
    assert kstage("solve", tmp_path / "odd.json", "--plot", tmp_path / "plan.svg").exit_code == 0
    assert {
        f"{SCRIPT}: an optimal plan, Z* = 5.5",
        *("$x^$–<a>", "pays 3", "<a>–b", "pays 10", "0.25 ×2", "Stage 2: expected cost 2.5"),
    } <= set(texts(tmp_path / "plan.svg"))


@pytest.mark.parametrize(
    ("file", "name", "start"),
    [("facilities.json", "a.PDF", b"%PDF"), ("cover-with-loop.json", "a.png", b"\x89PNG")],
)
def test_the_name_of_a_plot_sets_its_format(cases, tmp_path, file, name, start):
    assert kstage("solve", cases / file, "--plot", tmp_path / name).exit_code == 0
    assert Path(tmp_path, name).read_bytes().startswith(start)
    refused = kstage("solve", cases / file, "--plot", tmp_path / "a.doc")
    assert (refused.exit_code, refused.stdout) == (2, "")

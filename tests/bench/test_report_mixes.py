"""No mix of results, and no fault in a plot, costs the report."""

import csv
import warnings
from dataclasses import replace
from xml.etree import ElementTree

import made_up
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

from kstage.bench.report import ratio_plots, writing
from kstage.bench.report.screen import lines
from kstage.bench.report.style import log_scale, looks
from kstage.bench.results.model import JobStatus

SEEDS = st.integers(0, 2**32)


def assert_is_reported(seed, folder):
    campaign = made_up.random_campaign(seed, folder)
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # so a plot that is left out fails the test
        writing.write_report(campaign, ["a setting"])
    with campaign.csv.open(encoding="utf-8", newline="") as file:
        assert len(list(csv.DictReader(file))) == sum(len(i.results) for i in campaign.instances)
    page = campaign.report.read_text("utf-8")
    assert page.rstrip().endswith("</html>")
    assert "<b>$" not in page and "<a> reason" not in page
    for every_result in False, True:
        assert list(lines(campaign, 80, every_result))[-1].plain.startswith("Report: ")
    return page


def test_any_mix_gives_the_page_the_tables_and_the_screen(tmp_path, monkeypatch):
    monkeypatch.setattr(writing, "PLOTS", ())

    @settings(max_examples=60)
    @given(SEEDS)
    def check(seed):
        assert_is_reported(seed, tmp_path)

    check()


def test_any_mix_gives_every_plot_that_has_something_to_show(tmp_path):
    @settings(max_examples=6)
    @given(SEEDS)
    def check(seed):
        page = assert_is_reported(seed, tmp_path)
        files = list(tmp_path.glob("*.svg"))
        assert page.count("<svg") == len(files)
        for file in files:
            assert ElementTree.parse(file).getroot().tag.endswith("svg")

    check()


def test_a_problem_without_a_bound_gets_its_panel_and_the_rows_are_labelled():
    bounded = made_up.instance("a", {"p": {"cost": 2.0, "bound": 4.0}, "q": 3.0}, optimum=1.0)
    free = made_up.instance("b", {"p": 2.0, "q": 3.0}, optimum=1.0, problem="steiner-tree")
    figure = ratio_plots.against_stages([bounded, free], looks(["p", "q"]))
    figure.draw_without_rendering()
    assert [axes.get_ylabel() for axes in figure.axes[::2]] == [
        "worst ratio to Z*",
        "mean ratio to Z*",
    ]
    assert [text.get_text() for text in figure.axes[1].texts] == ["no bound applies"]


def test_a_plot_that_fails_is_left_out_with_a_warning(tmp_path, monkeypatch):
    broken = replace(writing.PLOTS[0], draw=lambda *_: 1 / 0)
    monkeypatch.setattr(writing, "PLOTS", (broken, writing.PLOTS[3]))
    (tmp_path / broken.file).write_text("an earlier run's")
    campaign = made_up.campaign([made_up.instance("a", {"p": 2.0}, optimum=1.0)], tmp_path)
    with pytest.warns(UserWarning, match=f"{broken.file}: left out.*ZeroDivisionError"):
        writing.write_report(campaign, [])
    assert [file.name for file in tmp_path.glob("*.svg")] == [writing.PLOTS[1].file]
    assert campaign.report.read_text("utf-8").count("<svg") == 1


def test_a_large_run_ends_with_one_screen_unless_the_table_is_asked_for():
    costs = {f"p{number}": 1.0 + number for number in range(9)} | {"bad": JobStatus.FAILED}
    campaign = made_up.campaign([made_up.instance(f"i{n}", costs, 1.0) for n in range(30)])
    short = [line.plain for line in lines(campaign, 80)]
    assert len(short) <= 24
    assert "and 25 more, in the report" in short
    assert ["p2", "tree", "30", "3.000", "3.000", "10", "ms"] in map(str.split, short)
    assert len(list(lines(campaign, 80, every_result=True))) > 30 * 11


@pytest.mark.filterwarnings("error")
def test_times_that_differ_by_rounding_alone_get_an_axis_of_some_width():
    axes = Figure().subplots()
    axes.plot([0.008319432152802453, 0.008319432152802455], [1.2, 1.2])
    log_scale(axes, "x")
    low, high = axes.get_xlim()
    assert high > 1.01 * low

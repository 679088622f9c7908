"""No mix of results, and no fault in a plot, costs the report."""

import csv
import warnings
from dataclasses import replace
from xml.etree import ElementTree

import made_up
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kstage.bench.report import folder, plots
from kstage.bench.report.findings import Findings
from kstage.bench.report.screen import lines
from kstage.bench.results.model import JobStatus
from kstage.bench.text import one_line

SEEDS = st.integers(0, 2**32)


def assert_is_reported(seed, out):
    campaign = made_up.random_campaign(seed, out)
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # so a plot that is left out fails the test
        folder.write_report(campaign, ["a setting"])
    with campaign.csv.open(encoding="utf-8", newline="") as file:
        assert len(list(csv.DictReader(file))) == sum(len(i.results) for i in campaign.instances)
    page = campaign.report.read_text("utf-8")
    assert page.rstrip().endswith("</html>")
    assert "<b>$" not in page and "<a> reason" not in page
    for every_result in False, True:
        assert list(lines(campaign, 80, every_result))[-1].plain.startswith("Report: ")
    return page


def test_any_mix_gives_the_page_the_tables_and_the_screen(tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "PLOTS", ())

    @settings(max_examples=30)
    @given(SEEDS)
    def check(seed):
        assert_is_reported(seed, tmp_path)

    check()


def test_any_mix_gives_every_plot_that_has_something_to_show(tmp_path):
    @settings(max_examples=4)
    @given(SEEDS)
    def check(seed):
        page = assert_is_reported(seed, tmp_path)
        files = list(tmp_path.glob("*.svg"))
        off_the_page = [file.stem for file in files if f'<section id="{file.stem}"' not in page]
        assert page.count("<svg") == len(files) - len(off_the_page)
        assert all(name.startswith("ratio-by-") for name in off_the_page)
        for file in files:
            assert ElementTree.parse(file).getroot().tag.endswith("svg")

    check()


def drawn(figure, label):
    """The points of the lines with this label that lie within their axes."""
    return [
        (x, y)
        for axes in figure.axes
        for line in axes.lines
        for x, y in (line.get_xydata() if line.get_label() == label else ())
        if axes.viewLim.contains(x, y)
    ]


@pytest.mark.parametrize("seed", range(8))
def test_each_result_with_a_ratio_has_a_mark_in_each_figure_that_covers_it(seed):
    campaign = made_up.random_campaign(seed)
    findings = Findings(campaign)
    by_stages, by_inflation = plots.ratio_by_stages(findings), plots.ratio_by_inflation(findings)
    profile, by_stage = plots.performance_profile(findings), plots.cost_by_stage(findings)
    for row in campaign.records():
        if row["mean"] is None or not row["optimum_high"]:
            continue
        label, ratio = row["policy"], pytest.approx(row["mean"] / row["optimum_high"])
        assert (row["stages"], ratio) in [(round(x), y) for x, y in drawn(by_stages, label)]
        assert ratio in [x for x, _ in drawn(profile, label)]
        if row["inflation"]:
            assert (pytest.approx(row["inflation"], rel=0.1), ratio) in drawn(by_inflation, label)
        if row["optimum"]:
            names = [text.get_text() for text in by_stage.axes[0].get_yticklabels()]
            assert one_line(label, 24) in names


@pytest.mark.parametrize("plot", [plots.ratio_by_stages, plots.ratio_by_inflation])
@pytest.mark.parametrize(
    ("cell", "known", "doubts"),
    [
        (5.0, {"optimum": 4.0}, {}),
        (5.0, {"lower": 4.0}, {"Z* not proved": [1, 1.25]}),
        ({"cost": 5.0, "noise": 0.2}, {"optimum": 4.0}, {"sampled cost": [1.2, 1.3]}),
    ],
)
def test_each_kind_of_doubt_has_its_own_bar_and_label(plot, cell, known, doubts):
    figure = plot(Findings(made_up.campaign([made_up.instance("a", {"p": cell}, **known)])))
    bars = {
        each.get_label(): segment[:, 1].tolist()
        for each in figure.axes[0].collections
        for segment in each.get_segments()
    }
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["p", *bars]
    for (label, ends), (words, expected) in zip(bars.items(), doubts.items(), strict=True):
        assert label.startswith(words) and ends == pytest.approx(expected)


def test_a_problem_without_a_bound_gets_its_panel_and_the_rows_are_labelled():
    bounded = made_up.instance("a", {"p": {"cost": 2.0, "bound": 4.0}, "q": 3.0}, optimum=1.0)
    free = made_up.instance("b", {"p": 2.0, "q": 3.0}, optimum=1.0, problem="steiner-tree")
    figure = plots.ratio_by_stages(Findings(made_up.campaign([bounded, free])))
    figure.draw_without_rendering()
    assert [axes.get_ylabel() for axes in figure.axes[::2]] == [
        "worst ratio to Z*",
        "mean ratio to Z*",
    ]
    assert [text.get_text() for text in figure.axes[1].texts] == ["no bound applies"]


def test_a_plot_that_fails_is_left_out_with_a_warning(tmp_path, monkeypatch):
    broken = replace(folder.PLOTS[0], draw=lambda *_: 1 / 0)
    monkeypatch.setattr(folder, "PLOTS", (broken, folder.PLOTS[3]))
    (tmp_path / f"{broken.name}.svg").write_text("an earlier run's")
    campaign = made_up.campaign([made_up.instance("a", {"p": 2.0}, optimum=1.0)], tmp_path)
    with pytest.warns(UserWarning, match=f"{broken.name}: left out.*ZeroDivisionError"):
        folder.write_report(campaign, [])
    assert [file.stem for file in tmp_path.glob("*.svg")] == [folder.PLOTS[1].name]
    assert campaign.report.read_text("utf-8").count("<svg") == 1


def test_a_large_run_ends_with_one_screen_unless_the_table_is_asked_for():
    costs = {f"p{number}": 1.0 + number for number in range(9)} | {"bad": JobStatus.FAILED}
    campaign = made_up.campaign([made_up.instance(f"i{n}", costs, 1.0) for n in range(30)])
    short = [line.plain for line in lines(campaign, 80)]
    assert len(short) <= 24
    assert "and 25 more, in the report" in short
    assert ["p2", "tree", "30", "3.000", "3.000", "10", "ms"] in map(str.split, short)
    assert len(list(lines(campaign, 80, every_result=True))) > 30 * 11

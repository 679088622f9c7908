"""The tables for a paper."""

import itertools
import math
import re
import shutil
import subprocess

import made_up
import numpy as np
import pytest
from markdown_it import MarkdownIt
from scipy.stats import binomtest, rankdata

from kstage.bench.report import tables
from kstage.bench.report.findings import Findings
from kstage.bench.report.typesetting import latex, markdown
from kstage.bench.results.model import JobStatus
from kstage.bench.results.rows import COLUMNS
from kstage.bench.results.significance import holm, signed_rank_test
from kstage.bench.text import one_line


def tables_of(instances):
    findings = Findings(made_up.campaign(instances))
    return tables.excess_table(findings), tables.pair_table(findings)


def texts(table, lines):
    return [[cell.text + "!" * cell.bold for cell in row] for row in table.cells(lines)]


def test_excesses_mark_the_best_the_sampled_and_the_unproved():
    two_seeds = [{"cost": 10.0, "noise": 1}, {"cost": 12.0, "noise": 1}]
    one_fails = [{"cost": 8.0}, {"cost": JobStatus.FAILED}]
    gaps, _ = tables_of(
        [
            made_up.instance("a", {"p": 10.0, "q": two_seeds, "r": 10 + 1e-12}, optimum=10.0),
            made_up.instance("a", {"p": 12.1, "q": 10.0, "r": JobStatus.SKIPPED}, lower=5.0),
            made_up.instance(
                "b", {"p": 8.0001, "q": one_fails, "s": JobStatus.SKIPPED}, optimum=8.0
            ),
            made_up.instance("free", {"p": 1.0, "q": 0.0}, optimum=0.0),
            made_up.unreadable("cut", "pq"),
        ]
    )
    assert texts(gaps, gaps.body) == [
        ["a", "10", "0.00!", "~10.00", "0.00!"],
        ["a #2", "10‡", "21.00‡", "0.00‡!", "skipped"],
        ["b", "8", "<0.01!", "failed", "–"],
        ["free", "0", "∞", "0.00!", "–"],
    ]
    mean, best, _ = texts(gaps, gaps.foot)
    assert mean[2:] == [f"{100 * (1.21 ** (1 / 3) - 1):.2f}‡", "~3.23‡", "0.00"]
    assert best[2:] == ["2 of 4", "2 of 3", "1 of 1"]


def signed_rank_p(logs):
    """By going through every choice of signs."""
    ranks = rankdata(np.abs(logs))
    seen = abs(np.sign(logs) @ ranks)
    sums = [abs(ranks @ signs) for signs in itertools.product((1, -1), repeat=len(logs))]
    return sum(each >= seen for each in sums) / len(sums)


def test_pairs_count_instances_once_and_their_test_is_corrected():
    factors = [1.5, 1.01, 1.2, 0.97, 1.3, 1.07, 0.9, 2.0, 1.0]
    instances = [
        made_up.instance(f"i{n}", {"p": 10.0**n, "q": 10.0**n * factor, "same": 10.0**n})
        for n, factor in enumerate(factors)
    ]
    _, pairs = tables_of([*instances, instances[0]])
    assert [
        tuple(line[key].value for key in ("wins", "ties", "losses")) for line in pairs.body
    ] == [
        (6, 1, 2),
        (0, 9, 0),
        (2, 1, 6),
    ]
    alone = signed_rank_p([math.log(factor) for factor in factors[:-1]])
    assert [line["p"].value for line in pairs.body] == pytest.approx([3 * alone, 1, 3 * alone])


def test_the_p_value_is_exact_under_ties():
    rng = np.random.default_rng(0)
    for size in [*range(1, 10)] * 4:
        tied = rng.choice([-3, -2, -1, 1, 2, 2, 3], size) / 10
        rounded = tied * (1 + 1e-15 * rng.normal(size=size))
        assert signed_rank_test([*rounded, 0.0]) == pytest.approx(signed_rank_p(tied))


@pytest.mark.parametrize(("wins", "losses"), [(11, 3), (12, 4), (200, 240), (400, 460)])
def test_differences_of_one_size_give_the_sign_test(wins, losses):
    exact = binomtest(wins, wins + losses).pvalue
    assert signed_rank_test([-0.5] * wins + [0.5] * losses) == pytest.approx(exact, rel=2e-3)


def test_holms_correction():
    assert holm([0.01, 0.04, 0.03, 0.005]) == pytest.approx([0.03, 0.06, 0.06, 0.02])


@pytest.fixture(scope="module")
def odd_tables():
    policies = [*made_up.ODD_NAMES, "{~}--\"'", "λΩ…", "W" * 40]
    letters = "".join(map(chr, [*range(0xA1, 0x180), *range(0x1EA0, 0x1EFA)]))
    alphabets = [letters[start : start + 40] for start in range(0, len(letters), 40)]
    instances = [made_up.instance(name, {name: 2.0, "a_b": 3.0}) for name in policies]
    instances += [made_up.instance(name, {"a_b": 3.0}) for name in (*alphabets, "Timișoara Wałęsa")]
    return tables_of(instances)


def test_names_stay_text_in_markdown(odd_tables):
    tokens = MarkdownIt().enable(["table", "strikethrough"]).parse(markdown(odd_tables[0]))
    cells = [token.children for token in tokens if token.type == "inline"]
    assert {child.type for each in cells for child in each} == {
        "text",
        "strong_open",
        "strong_close",
    }
    shown = ["".join(child.content for child in each) for each in cells]
    assert shown[: len(odd_tables[0].sides)] == list(odd_tables[0].sides)
    assert all({one_line(name), f"{one_line(name)} (%)"} <= {*shown} for name in made_up.ODD_NAMES)


def test_names_stay_text_in_latex_and_keep_their_accents(odd_tables):
    source = latex(odd_tables[0])
    assert r"\_a\%b\&c\textbackslash{}d & 2$^\ddagger$ & \textbf{0.00$^\ddagger$}" in source
    assert r"Timișoara Wał{\fontencoding{T1}\selectfont ę}sa" in source
    assert "U+1E" not in source and "(U+6771)" in source


def test_a_split_table_keeps_each_cell_beside_its_instance():
    costs = {f"policy-{n}": 10.0 + n for n in range(1, 13)}
    excess, _ = tables_of([made_up.instance(f"i{n}", costs, 10.0) for n in range(60)])
    source = latex(excess)
    lines = [line for line in source.splitlines() if line.startswith("i59 & ")]
    assert len(lines) > 1 and "outside a float" in source
    assert re.findall(r"(\d+)\.00", "".join(lines)) == [str(10 * n) for n in range(1, 13)]


@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="pdflatex is not on PATH")
@pytest.mark.parametrize("size", ["10pt", "12pt"])
def test_wide_and_long_tables_compile_with_no_overfull_box(odd_tables, tmp_path, size):
    run = {"cost": 123.4, "noise": 1, "bound": 170.0, "time_limit": 10}
    entrants = {f"solver[method={name}]": [run, run | {"cost": 1e5}] for name in "abcdefgh"}
    names = [f"st-florentine{n}-k4-s8-high" for n in range(30)]
    instances = [made_up.instance(name, entrants, horizon=10.0) for name in names]
    contest = Findings(made_up.campaign(instances))
    makers = tables.ranking_table, tables.contest_instance_table, tables.guarantee_table
    source = "".join(
        map(latex, [*odd_tables, *tables_of(instances), *(f(contest) for f in makers)])
    )
    preamble = rf"\documentclass[{size}]{{article}}\usepackage{{booktabs}}\begin{{document}}"
    (tmp_path / "paper.tex").write_text(f"{preamble}\n{source}\\end{{document}}", "utf-8")
    command = ["pdflatex", "-draftmode", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=120, check=False)
    log = done.stdout.decode(errors="replace")
    assert done.returncode == 0, log[-1000:]
    assert not re.findall("Overfull.*", log)


def test_a_campaign_gives_flat_records_and_a_short_repr():
    pandas = pytest.importorskip("pandas")
    campaign = made_up.campaign(
        [
            made_up.instance("=a", {"p": 3.0, "q": JobStatus.FAILED}, 2.0),
            made_up.unreadable("b", "p"),
        ]
    )
    frame = pandas.DataFrame(campaign.records())
    assert tuple(frame.columns) == COLUMNS
    assert frame["ratio"].dtype == float
    assert frame.loc[0, ["instance", "ratio", "sees"]].tolist() == ["=a", 1.5, "tree"]
    assert repr(campaign) == (
        "<Campaign instances: 2, computed: 1, cached: 0, skipped: 0, failed: 2, violated: 0, "
        "report: report.html>"
    )

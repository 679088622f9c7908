"""Formats that hold the same count of numbers are told apart, or refused. None is misread."""

import itertools
import re

import numpy as np
import pytest
from samples import load_content

from kstage.instances import InputError, InputWarning

ROWS = "2 3\n900 10\n900 20\n4 5 6\n30 40 50\n60 70 80\n"
CLIENTS = "2 3\n900 10\n900 20\n4\n30 60\n5\n40 70\n6\n50 80\n"
COSTS = [10, 20, 30, 60, 40, 70, 50, 80]


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (ROWS, "read as holmberg.*--format orlib"),
        (ROWS + "130\n", "line 7: '130' is taken for a stated optimum"),
        (ROWS + "\0" * 20, "20 zero bytes at the end"),
        (CLIENTS + "\0" * 3, "3 zero bytes at the end"),
    ],
)
def test_a_row_for_each_facility_is_not_read_as_a_row_for_each_client(tmp_path, text, warning):
    with pytest.warns(InputWarning) as caught:
        assert load_content(tmp_path, text).problem.costs.tolist() == COSTS
    assert any(re.search(warning, str(each.message)) for each in caught)


@pytest.mark.parametrize("separator", " \n")
def test_numbers_whose_lines_say_nothing_need_the_format(tmp_path, separator):
    text = separator.join(ROWS.split())
    with pytest.raises(InputError, match=r"--format orlib .*holmberg"):
        load_content(tmp_path, text)
    assert load_content(tmp_path, text, format="holmberg").problem.costs.tolist() == COSTS


def lists(layout, opening, demands, costs):
    """The lists of a file below its header. `costs` has a row for each client."""
    pairs = [[10_000, cost] for cost in opening]
    return {
        "orlib": [
            *pairs,
            *(part for d, row in zip(demands, costs, strict=True) for part in ([d], row)),
        ],
        "holmberg": [*pairs, demands, *costs.T],
        "avella": [demands, [10_000] * len(opening), opening, *(costs.T // demands)],
        "transposed": [*pairs, demands, *costs],
    }[layout]


@pytest.mark.filterwarnings("ignore::kstage.instances.InputWarning")
@pytest.mark.parametrize("layout", ["orlib", "holmberg", "avella", "transposed"])
def test_each_layout_is_read_rightly_or_refused_at_any_size_and_width(tmp_path, layout):
    rng = np.random.default_rng(0)
    for facilities, clients, width in itertools.product(range(1, 7), range(1, 9), (2, 3, 5, 99)):
        if layout == "transposed" and (facilities == clients or width < 99):
            continue  # no line shows it
        opening, demands = rng.integers(100, 200, facilities), rng.integers(2, 9, clients)
        costs = rng.integers(10, 99, (clients, facilities)) * demands[:, None]
        lines = [
            " ".join(map(str, numbers[start : start + width]))
            for numbers in [[facilities, clients], *lists(layout, opening, demands, costs)]
            for start in range(0, len(numbers), width)
        ]
        try:
            problem = load_content(tmp_path, "\n".join(lines)).problem
        except InputError as error:
            assert "--format" in str(error)
            assert layout == "transposed" or min(facilities, clients, width) <= 2
        else:
            assert problem.costs.tolist() == [*opening, *costs.flat], lines


def test_the_two_sides_of_a_bipartite_list_are_not_merged(tmp_path):
    with pytest.raises(InputError, match="numbers each side from 1"):
        load_content(tmp_path, "% bip unweighted\n1 1\n1 2\n2 1\n3 2\n7 3\n", format="edges")
    with pytest.raises(InputError, match="numbers each side from 1"):
        load_content(tmp_path, "% bip unweighted\n1 1\n1 2\n2 1\n3 2\n7 3\n")

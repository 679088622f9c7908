"""The peers in `make speed` must do the same work as kstage."""

import random

import numpy as np
import pytest
from tiny import PROBLEMS

from kstage.bench import evaluate
from kstage.instances import generate
from tools.speed.plain import plain_boosted
from tools.speed.sheet import Sheet


@pytest.mark.parametrize("problem", PROBLEMS)
def test_the_plain_version_costs_what_boosted_does(problem):
    """Ties, and NetworkX's pruning of its tree, account for a little."""
    instance = generate(problem, family="geometric", size=12, branching=2)
    run, rng = plain_boosted(instance), random.Random(0)
    costs = [run(rng) for _ in range(300)]
    exact = evaluate(instance, exact=True, optimum=False).mean
    assert np.mean(costs) == pytest.approx(exact, abs=4 * np.std(costs) / 300**0.5 + 0.02 * exact)


def test_a_missed_target_is_counted_and_named(capsys):
    sheet = Sheet()
    sheet.at_least("speed-up", 9.9, 10)
    sheet.at_most("gap", 2.0, 2)
    assert sheet.missed == 1
    assert "speed-up: 9.9 (target: at least 10; MISSED)" in capsys.readouterr().out

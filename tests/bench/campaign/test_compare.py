import math
from dataclasses import replace
from functools import partial
from pathlib import Path

import made_up
import numpy as np
import pytest
from commands import kstage, kstage_json
from made_up import sampled
from scipy import stats

from kstage.bench import compare, run
from kstage.bench.comparison import read_results
from kstage.bench.results.model import JobStatus
from kstage.bench.results.rows import rows_of, write_csv
from kstage.instances import InputError, Instance, Node, Plan, VertexCover

FAILED, SKIPPED = JobStatus.FAILED, JobStatus.SKIPPED


def saved(folder, *instances):
    Path(folder).mkdir(exist_ok=True)
    Path(folder, "results.csv").write_text(write_csv(rows_of(instances)), "utf-8", newline="")
    return folder


def one(cell, name="a", **fields):
    return made_up.instance(name, {"p": cell}, **fields)


def verdicts(found):
    return [(each.instance, each.verdict) for each in found.differences]


@pytest.mark.parametrize(
    ("old", "new", "verdict"),
    [
        (100.0, 100.5, "unchanged"),
        (100.0, 100.51, "regressed"),
        (100.51, 100.0, "improved"),
        (0.0, 0.0, "unchanged"),
        (0.0, 1e-6, "regressed"),
        (sampled([90, 100, 110]), sampled([90, 100, 110]), "unchanged"),
        (sampled([90, 100, 110]), sampled([100, 110, 91]), "inconclusive"),
        (sampled([90, 100, 110]), sampled([92, 102.1, 112]), "regressed"),
        (sampled([90, 100, 110]), sampled([90.2, 100.21, 110.2]), "unchanged"),
        (sampled([99, 100, 101]), sampled([109, 110, 111, 110]), "regressed"),
        (sampled([99, 100, 101]), 90.0, "improved"),
        (sampled([100] * 5), sampled([190] * 5), "regressed"),
        (sampled([100] * 2), sampled([190] * 2), "inconclusive"),
        (sampled([100]), sampled([190]), "inconclusive"),
        ({"cost": 1.0, "seconds": 1}, {"cost": 1.0, "seconds": 1.4}, "unchanged"),
        ({"cost": 1.0, "seconds": 1}, {"cost": 1.0, "seconds": 1.6}, "regressed"),
        ({"cost": 1.0, "seconds": 1.6}, {"cost": 1.0, "seconds": 1}, "improved"),
        ({"cost": 1.0, "seconds": 0.001}, {"cost": 1.0, "seconds": 0.05}, "unchanged"),
        ({"cost": 1.0, "seconds": 0}, {"cost": 1.0, "seconds": 0.2}, "regressed"),
        ({"cost": 2.0, "seconds": 1}, {"cost": 1.0, "seconds": 9}, "regressed"),
        (1.0, {"cost": 1.0, "seconds": 9, "machine": "there"}, "unchanged"),
        (1.0, FAILED, "regressed"),
        (1.0, SKIPPED, "missing"),
        (FAILED, 1.0, "improved"),
        (FAILED, FAILED, "unchanged"),
        (SKIPPED, SKIPPED, "unchanged"),
    ],
    ids=str,
)
def test_what_counts_as_a_change(old, new, verdict):
    found = compare(saved("old", one(old)), saved("new", one(new)))
    assert verdicts(found) == [("a", verdict)]
    assert (getattr(found, verdict), found.ok) == (1, verdict != "regressed")


def table(costs):
    """An instance of another scale for each row of the costs of runs."""
    rows = enumerate(costs)
    return made_up.campaign([one(sampled(row * 3.0**n), f"i{n}") for n, row in rows])


NOISES = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "skewed": lambda rng, shape: rng.exponential(size=shape) - 1,
    "two values": lambda rng, shape: rng.choice([-1.0, 1.0], shape),
    "common to the instances": lambda rng, shape: np.tile(rng.normal(size=shape[1]), (shape[0], 1)),
}


def failures(noise, loss):
    """Of 100 comparisons of twelve instances with five runs each, whose deviation is 5%."""
    rng = np.random.default_rng(0)

    def draw(mean):
        return table(mean * (1 + 0.05 * NOISES[noise](rng, (12, 5))))

    return sum(not compare(draw(1.0), draw(1 + loss)).ok for _ in range(100))


@pytest.mark.parametrize("noise", ["normal", "skewed"])
def test_a_small_loss_on_every_instance_fails_the_gate(noise):
    assert failures(noise, loss=0.05) >= 90


@pytest.mark.parametrize("noise", NOISES)
def test_other_draws_of_the_same_heuristic_seldom_fail_it(noise):
    assert failures(noise, loss=0.0) <= 5


def test_a_large_loss_on_one_instance_is_laid_to_that_instance_alone():
    old, new = 1 + 0.02 * np.random.default_rng(0).normal(size=(2, 30, 5))
    new[7] *= 1.9
    found = compare(table(old), table(new))
    assert (verdicts(found)[0], found.regressed, found.unchanged) == (("i7", "regressed"), 1, 0)


def test_single_runs_are_judged_across_the_instances():
    old, new = 1 + 0.02 * np.random.default_rng(0).normal(size=(2, 12, 1))
    assert compare(table(old), table(new)).inconclusive == 12
    assert "over 12 results" in compare(table(old), table(1.1 * new)).differences[0].detail


@pytest.mark.parametrize("paired", [True, False])
def test_one_result_regresses_where_scipys_t_test_passes_one_per_cent(paired):
    rng = np.random.default_rng(0)
    for _ in range(60):
        old, new = 100 + rng.normal(size=6), 103 + 2 * rng.normal(size=6 if paired else 9)
        test = stats.ttest_rel(new, old) if paired else stats.ttest_ind(new, old, equal_var=False)
        found = compare(table([old]), table([new]), cost_percent=0)
        assert found.regressed == (test.pvalue / 2 <= 0.01)


def test_the_deviation_is_recovered_from_a_table_that_has_only_the_interval():
    def as_released(folder, costs):
        rows = [replace(row, deviation=None, run_costs=None) for row in rows_of([one(costs)])]
        Path(saved(folder), "results.csv").write_text(write_csv(rows), "utf-8", newline="")
        return folder

    close, wide = [99, 100, 104, 97, 100], [1, 1, 1, 1, 500]
    [row] = read_results(as_released("old", sampled(close)), "")
    assert row.deviation == pytest.approx(np.std(close, ddof=1))
    assert compare("old", saved("new", one(sampled(close)))).unchanged == 1
    assert compare("old", saved("new", one(sampled(np.add(close, 11))))).regressed == 1
    [row] = read_results(as_released("old", sampled(wide)), "")
    assert row.deviation >= np.std(wide, ddof=1)


def padded(instance, seed, time_limit, extra=()):
    return Plan([[0, *extra, *[2] * (seed % 2)]])


def test_a_randomised_heuristic_that_got_worse_regresses_at_the_default_runs(no_report):
    problem = VertexCover({"a": 10, "b": 1, "c": 3}, [("a", "b")])
    instance = Instance(problem, Node(clients=[("a", "b")]))
    for out, policy in ("old", padded), ("new", partial(padded, extra=[1])):
        campaign = run(instance, policies={"mine": policy}, out=out, jobs=1, yardsticks=False)
        saved(out, *campaign.instances)
    assert set(campaign.records()[0]["run_costs"]) == {11, 14}
    found = kstage_json("compare", "old", "new", "--time-factor", "inf", exit_code=1)
    assert [found[key] for key in ("regressed", "unchanged", "inconclusive")] == [1, 0, 0]


def test_the_command_names_each_change_and_takes_thresholds():
    saved("old", one(100.0), one({"cost": 1.0, "seconds": 1}, "b"), one(1.0, "gone"))
    saved("new", one(102.0), one({"cost": 1.0, "seconds": 2}, "b"), one(1.0, "fresh"))
    result = kstage("compare", "old", "new")
    assert (result.exit_code, result.stdout.splitlines()) == (
        1,
        [
            "regressed: a, p: cost 100 → 102 (+2%)",
            "regressed: b, p: time 1 s → 2 s (2×)",
            "missing: gone, p: the new run lacks it",
            "2 regressed, 0 improved, 0 unchanged, 1 missing, 1 added.",
        ],
    )
    lenient = kstage_json("compare", "old", "new", "--cost-percent", 3, "--time-factor", "inf")
    assert [lenient[key] for key in ("regressed", "improved", "unchanged", "missing")] == [
        0,
        0,
        2,
        1,
    ]
    assert compare("old", "new/results.csv", cost_percent=math.inf, min_seconds=5).ok


def test_instances_are_paired_by_content_and_not_by_name_or_order():
    old = [one(1.0, "twin", digest="x"), one(9.0, "twin", digest="y"), one(5.0), one(5.0, "edited")]
    new = [old[1], old[0], one(5.0, "renamed", digest="a"), one(50.0, "edited", digest="other")]
    found = compare(made_up.campaign(old), made_up.campaign(new))
    assert (found.unchanged, found.missing, found.added, found.ok) == (3, 1, 1, True)
    assert "other content" in found.differences[0].detail


def test_without_digests_another_optimum_shows_another_instance():
    old = saved("old", one(5.0, optimum=4.0, digest=None), one(5.0, "b", optimum=4.0, digest=None))
    new = saved("new", one(6.0, optimum=4.0), one(6.0, "b", optimum=5.0))
    assert verdicts(compare(old, new)) == [("a", "regressed"), ("b", "missing")]


def test_a_file_that_can_no_longer_be_read_has_regressed():
    found = compare(saved("old", one(1.0)), saved("new", made_up.unreadable("a", "p")))
    assert verdicts(found) == [("a", "regressed")]


def test_seeds_pair_with_themselves_and_a_policy_with_its_copy_in_another_checkout():
    seeds = [{"cost": 1.0}, {"cost": 2.0}]
    old = made_up.instance("a", {"/main/own.py:f[t=1]": seeds, "/main/own.py:f[t=2]": 7.0})
    new = made_up.instance("a", {"own.py:f[t=2]": 7.0, "own.py:f[t=1]": seeds})
    found = compare(saved("old", old), saved("new", replace(new, results=new.results[::-1])))
    assert (found.unchanged, len(found.differences)) == (3, 3)


def test_any_run_is_unchanged_from_itself():
    for seed in range(40):
        instances = made_up.random_campaign(seed).instances
        found = compare(saved("old", *instances), saved("new", *instances[::-1]))
        assert found.unchanged == sum(len(each.results) for each in instances)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text.replace("results/1", "results/2"), "line 2: this kstage reads"),
        (lambda text: text.replace("mean,", "average,"), "no column mean"),
        (lambda text: text.replace("done,7.0", "done,nan"), "line 2: mean: expected a number"),
        (lambda text: text[:-40], "line 2: this row does not have one cell"),
        (lambda text: text.replace(",p,", ",q,"), "no result in common"),
    ],
)
def test_a_table_that_cannot_be_compared_is_refused(damage, message):
    table = Path(saved("new", one(7.0)), "results.csv")
    table.write_text(damage(table.read_text("utf-8")), "utf-8")
    result = kstage("compare", saved("old", one(7.0)), "new")
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_bad_arguments_are_refused():
    folder = saved("old", one(7.0))
    for other, message in (".", "no results.csv"), ("absent", "absent"), (None, "a folder"):
        with pytest.raises(InputError, match=message):
            compare(folder, other)
    with pytest.raises(InputError, match="time_factor"):
        compare(folder, folder, time_factor=0.5)

import pytest

from kstage.bench import evaluate, hard_instance, hard_suite
from kstage.instances import FacilityLocation, InputError, Instance

#: The algorithm's cost over the optimum, on the rare client set of size n.
ONE_STAGE = {
    "steiner-tree": lambda n: 2 * n / (n + 1),
    "facility-location": lambda n: 3,
    "vertex-cover": lambda n: (2 * n + 1) / (n + 1),
}
PER_STAGE = {"steiner-tree": 1.95, "facility-location": 2.99, "vertex-cover": 1.98}


@pytest.mark.parametrize("instance", hard_suite(), ids=lambda instance: instance.name)
def test_the_suite_comes_close_to_alpha_times_k_inside_the_theorems(instance):
    result = evaluate(instance)
    assert result.exact and result.verdict == "holds"
    assert result.ratio >= PER_STAGE[instance.problem.kind] * instance.stages


def test_the_suite_has_each_problem_at_two_to_six_stages():
    suite = hard_suite()
    assert len({instance.name for instance in suite}) == 15
    assert {(each.problem.kind, each.stages) for each in suite} == {
        (problem, stages) for problem in ONE_STAGE for stages in range(2, 7)
    }


@pytest.mark.parametrize("problem", ONE_STAGE)
@pytest.mark.parametrize("size", [2, 7])
def test_one_stage_matches_the_closed_form(problem, size):
    ratio = evaluate(hard_instance(problem, 1, size)).ratio
    assert ratio == pytest.approx(ONE_STAGE[problem](size), rel=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("steiner", 2), "did you mean"),
        (("vertex-cover", 0), "stages"),
        (("vertex-cover", 2, 0), "size"),
        (("facility-location", 2, 3, "nest"), "did you mean"),
        (("vertex-cover", 2, 3, "nested"), "is for facility-location"),
        (("facility-location", 100, 3, "nested"), "fewer stages"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        hard_instance(*arguments)


@pytest.mark.parametrize(
    ("problem", "family", "policy"),
    [
        ("vertex-cover", None, "boosted-ordered"),
        ("vertex-cover", None, "primal-dual"),
        ("facility-location", "rival", "primal-dual"),
        ("facility-location", None, "boosted[merge=1.01]"),
    ],
)
def test_the_new_bounds_are_nearly_met(problem, family, policy):
    result = evaluate(hard_instance(problem, 4, family=family), policy)
    assert 0.98 * result.bound <= result.ratio <= result.bound


@pytest.mark.parametrize(("stages", "branches"), [(1, 2), (2, 5), (3, 4), (4, 3), (6, 2)])
def test_result_4_grows_with_k_on_the_nested_family(stages, branches):
    instance = hard_instance("facility-location", stages, branches ** (stages - 1), "nested")
    result = evaluate(instance, "primal-dual")
    assert result.bound == max(3, stages)
    assert result.ratio == pytest.approx(1 + (stages - 1) * (1 - 1 / branches), rel=0.025)


def test_result_4_is_met_below_three_stages_too():
    rival = hard_instance("facility-location", 2, family="rival")
    inflated = FacilityLocation(**rival.problem.to_record() | {"connections": "inflated"})
    assert 2.9 < evaluate(Instance(inflated, rival.tree), "primal-dual").ratio <= 3

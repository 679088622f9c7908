"""`evaluate`: a policy's cost, its ratio to Z*, and the verdict on its bound."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from enum import StrEnum

import numpy as np

from kstage.bench.evaluation.lower_bounds import lemma_bound
from kstage.bench.evaluation.measurement import Measurement, Progress, measure
from kstage.bench.text import span
from kstage.frameworks.anytime.observed import Observed
from kstage.frameworks.anytime.trace import false_claim
from kstage.frameworks.catalog import AlgorithmSpec, PolicySpec, get_policy
from kstage.frameworks.fixed_first_stage import Committed
from kstage.frameworks.policy import Guarantee, Sees
from kstage.instances import InputError, PolicyError
from kstage.instances.instance import Instance, as_instance
from kstage.instances.owned import Elements, as_first_stage
from kstage.instances.support.display import Described, Fields
from kstage.instances.support.values import as_time_limit, brief
from kstage.solvers import Optimum, solve
from kstage.solvers.core.parameters import GAP

#: A plan may undercut a given lower bound by this fraction, through the solver's tolerances.
_SLACK = 1e-6


class Verdict(StrEnum):
    """Whether a policy's expected cost is within its bound times Z*. Each member is a string.

    Attributes
    ----------
    HOLDS
        It is, wherever the cost and Z* lie within what is known of them.
    VIOLATED
        It is not, wherever they lie.
    INCONCLUSIVE
        That depends on where they lie: take more runs, or give the proof of Z* more time.
    NO_GUARANTEE
        The policy claims no bound on this instance.

    Examples
    --------
    >>> Verdict.NO_GUARANTEE == "no-guarantee"
    True
    """

    HOLDS = "holds"
    VIOLATED = "violated"
    INCONCLUSIVE = "inconclusive"
    NO_GUARANTEE = "no-guarantee"


@dataclass(frozen=True, repr=False)
class Evaluation(Described):
    """A policy's expected cost, set against Z* and against its bound. What is unknown is None.

    Attributes
    ----------
    policy : str
        The policy's name.
    mean, ci, stage_costs
        The expected cost, the two ends of its 95% interval, and its part in each stage.
    exact, runs
        Whether the cost was computed, so that both ends are `mean`; or else the runs sampled.
    optimum, ratio : float or None
        Z*, and `mean` over Z*, if Z* is proved.
    optimum_bracket : (float, float)
        A lower and an upper bound on Z*.
    statistical : bool
        Whether that lower bound is Lemma 1's, and so holds with 95% confidence only.
    ratio_bracket : (float or None, float or None)
        The least and the greatest ratio that `ci` and `optimum_bracket` allow.
    bound, improved_bound, reason
        As in the policy's `kstage.frameworks.Guarantee`.
    verdict : Verdict
        Whether the cost keeps both bounds.
    seconds : float
        The time that the measurement took, without the proof of Z*.
    sees : "tree", "node" or None
        Whether the policy saw the whole tree at once, or decided one node at a time.
    draws : float or None
        The mean number of draws for the first decision, for a built-in policy that samples, and in
        `simulate` for a user's too.

    Examples
    --------
    >>> from kstage.bench import evaluate
    >>> from kstage.instances import Instance, Node, VertexCover
    >>> problem = VertexCover({"a": 1, "b": 5}, [("a", "b")])
    >>> tree = Node(children=[Node(inflation=3, clients=[("a", "b")])])
    >>> evaluate(Instance(problem, tree), "defer")
    <Evaluation policy: defer, cost: 3 (exact), Z*: 1, ratio: 3, verdict: no-guarantee>
    """

    policy: str
    mean: float
    ci: tuple[float, float]
    stage_costs: tuple[float, ...]
    exact: bool
    runs: int | None
    optimum: float | None
    optimum_bracket: tuple[float, float]
    statistical: bool
    ratio: float | None
    ratio_bracket: tuple[float | None, float | None]
    bound: float | None
    verdict: Verdict
    reason: str
    seconds: float
    sees: Sees | None = None
    improved_bound: float | None = None
    draws: float | None = None

    def _summary(self) -> Fields:
        basis = "exact" if self.exact else f"95% in {span(*self.ci)}"
        is_known = self.exact and self.ratio is not None
        return [
            ("policy", self.policy),
            ("cost", f"{self.mean:.6g} ({basis})"),
            ("Z*", span(*self.optimum_bracket) if self.optimum is None else self.optimum),
            ("ratio", f"{self.ratio:.6g}" if is_known else span(*self.ratio_bracket)),
            ("verdict", self.verdict),
        ]


def evaluate(
    instance: Instance,
    policy: PolicySpec = "boosted",
    *,
    runs: int | None = None,
    exact: bool | None = None,
    seed: int = 0,
    optimum: Optimum | bool = True,
    time_limit: float | None = None,
    timeout: float | None = None,
    algorithm: AlgorithmSpec = None,
    today: Elements = None,
    progress: Progress | None = None,
) -> Evaluation:
    """Measure a policy's expected cost, set it against Z*, and judge its guarantee.

    Parameters
    ----------
    instance : Instance
    policy, algorithm
        As in `kstage.frameworks.get_policy`.
    runs : int, optional
        Sample the cost over this many runs. A deterministic policy is run once, whatever this is.
    exact : bool, optional
        True computes the expected cost, and False samples it. By default it is computed where
        that is cheap.
    seed : int
        The same seed gives the same result.
    optimum : Optimum or bool
        The result of `solve` for this instance, or whether to call `solve`. Without a proof, Z* is
        bounded from below by Lemma 1.
    time_limit : float, optional
        The seconds for the proof of Z*, and for each run of a heuristic that asks for a limit.
    timeout : float, optional
        The seconds after which a run of an ``exec:`` program is ended, beyond a time limit that it
        asks for. 600 by default.
    today : iterable of names, table or path, optional
        Fix the purchases of stage 1, and let the policy decide the rest; see
        `kstage.instances.with_owned` for the forms. Z* stays that of the whole instance.
    progress : callable, optional
        Called with the runs done and the runs in all.

    Raises
    ------
    InputError
        If an argument is bad, or `optimum` is that of another instance.
    NotApplicableError
        If the policy is not for this instance.
    LimitError
        If an exact cost is asked for and is out of reach.
    PolicyError
        If the policy fails, makes an infeasible plan, or claims a lower bound that is false.

    Examples
    --------
    >>> from kstage.instances import generate
    >>> result = evaluate(generate("vertex-cover", size=6, stages=2), "boosted")
    >>> print(result.exact, result.bound, result.verdict)
    True 10.0 holds
    """
    instance = as_instance(instance)
    is_flag = isinstance(optimum, bool | np.bool_)
    known = None if is_flag else as_optimum(optimum, instance)
    time_limit = as_time_limit(time_limit)
    chosen = get_policy(policy, algorithm).limited(time_limit, timeout)
    if today is not None:
        chosen = Committed(chosen, as_first_stage(today, instance.problem))
    guarantee = chosen.guarantee(instance)
    observed = Observed(chosen)
    cost = measure(instance, observed, runs, exact, seed, progress)
    if known is not None and cost.cheapest < known.lower_bound * (1 - _SLACK):
        raise InputError(
            f"optimum: its lower bound is {known.lower_bound:.10g}, but {chosen.name} has a plan "
            f"that costs {cost.cheapest:.10g}; is it the optimum of another instance?"
        )
    if is_flag and optimum:
        known = solve(instance, time_limit=time_limit)
    sampled = None if known is not None and known.proved else lemma_bound(instance, seed)
    evaluation = judge(chosen.name, cost, guarantee, known, sampled)
    if error := false_claim(observed.traces, evaluation.optimum_bracket[1]):
        raise PolicyError(f"{chosen.name}: {error}")
    return evaluation


def judge(
    policy: str,
    cost: Measurement,
    guarantee: Guarantee,
    optimum: Optimum | None,
    sampled: float | None,
) -> Evaluation:
    """Set a cost against the best that is known of Z*. `sampled` is Lemma 1's bound."""
    lower = 0.0
    upper = cost.cheapest
    proved = None
    if optimum is not None:
        lower = optimum.lower_bound
        proved = optimum.objective if optimum.proved else None
        upper = upper if optimum.objective is None else min(upper, optimum.objective)
    statistical = proved is None and sampled is not None and sampled > lower
    if proved is not None:
        lower = upper = proved
    elif sampled is not None:
        lower = min(max(lower, sampled), upper)
    least = ratio(cost.ci[0], upper)
    measured = {key: value for key, value in asdict(cost).items() if key != "cheapest"}
    return Evaluation(
        policy=policy,
        **measured,
        optimum=proved,
        optimum_bracket=(lower, upper),
        statistical=statistical,
        ratio=None if proved is None else ratio(cost.mean, proved),
        ratio_bracket=(None if least is None else max(1.0, least), ratio(cost.ci[1], lower)),
        bound=guarantee.bound,
        verdict=verdict(cost.ci, (lower, upper), guarantee.tightest),
        reason=guarantee.reason,
        improved_bound=guarantee.improved_bound,
    )


def verdict(
    cost: tuple[float, float], optimum: tuple[float, float], bound: float | None
) -> Verdict:
    """Each pair is (low, high). A ratio within the solver's gap of the bound meets it."""
    if bound is None:
        return Verdict.NO_GUARANTEE
    if cost[1] <= bound * optimum[0] * (1 + GAP):
        return Verdict.HOLDS
    if cost[0] > bound * optimum[1] * (1 + GAP):
        return Verdict.VIOLATED
    return Verdict.INCONCLUSIVE


def ratio(cost: float, optimum: float) -> float | None:
    """`cost` over `optimum`, where 0/0 is 1, and None stands for no finite ratio."""
    if optimum == 0:
        return 1.0 if cost == 0 else None
    return cost / optimum


def as_optimum(optimum: object, instance: Instance) -> Optimum | None:
    """None, or what `solve` returned for `instance`."""
    if optimum is None:
        return None
    if not isinstance(optimum, Optimum):
        raise InputError(f"optimum: expected the result of solve(instance), not {brief(optimum)}")
    optimum.require_for(instance)
    return optimum

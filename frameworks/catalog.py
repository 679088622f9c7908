"""From whatever names a policy or a cost-sharing algorithm to the thing itself."""

import copy
import inspect
import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from kstage.frameworks.baselines.polished import Polished
from kstage.frameworks.baselines.rivals import Defer, LpRound, LpThreshold, Rolling, Upfront
from kstage.frameworks.baselines.solver import Solver
from kstage.frameworks.custom.declarations import check_call, name_of
from kstage.frameworks.custom.programs import Program
from kstage.frameworks.custom.stepwise import Policy, Stepwise
from kstage.frameworks.custom.whole_plans import PlanFolder, PlanFunction
from kstage.frameworks.ordered import BoostedOrdered
from kstage.frameworks.paper.boosted import Boosted, BoostedExact, BoostedFloor, BoostedMean
from kstage.frameworks.policy import TreePolicy
from kstage.frameworks.primal_dual import PrimalDualPolicy
from kstage.frameworks.specs import FOLDER, PROGRAM, Parameters, Spec
from kstage.instances import InputError, Plan
from kstage.instances.support.plugins import installed, load_named
from kstage.instances.support.values import brief
from kstage.solvers import Claims, CostSharing

BUILT_IN: dict[str, type[TreePolicy]] = {
    policy.name: policy
    for policy in (
        *(Boosted, BoostedOrdered, BoostedFloor, BoostedMean, BoostedExact, Polished),
        *(Defer, Upfront, Rolling, LpRound, LpThreshold, PrimalDualPolicy),
    )
}
#: On a given tree the solver's ratio is 1, so it is left out of "all", and runs only if named.
_BY_NAME = BUILT_IN | {Solver.name: Solver}
_ENTRY_POINTS = "kstage.policies"

PolicySpec = str | Path | Callable[..., Plan] | type[Policy] | Policy | TreePolicy
AlgorithmSpec = str | type[CostSharing] | None


def get_policy(policy: PolicySpec = "boosted", algorithm: AlgorithmSpec = None) -> TreePolicy:
    """Turn any heuristic into a policy object.

    That has a ``name``, ``plan(instance, seed)`` and ``guarantee(instance)``.
    Raises `InputError` if `policy` names no policy or a sweep of several, or takes no `algorithm`.

    Parameters
    ----------
    policy : str, path, function, class or object
        A function from an instance to a `Plan`; a `Policy` class or object; a folder of plan files;
        or the text that ``--policy`` takes: a built-in name, ``file.py:name``, ``module:name``,
        ``plans:FOLDER`` or ``exec:COMMAND {instance} {plan}``. ``name[theta=0.5]`` sets a
        parameter, and ``label=...`` a name for the results.
    algorithm : str or subclass of CostSharing, optional
        Replaces the problem's own cost-sharing algorithm, in a policy that is built on one.

    Examples
    --------
    >>> from kstage.frameworks import get_policy
    >>> from kstage.instances import check, generate
    >>> instance = generate("vertex-cover", size=6, stages=2)
    >>> check(instance, get_policy("boosted").plan(instance, 1)).feasible
    True
    """
    found = list(_resolve(policy, get_algorithm(algorithm)))
    if len(found) > 1:
        raise InputError(
            f"{policy}: this names {len(found)} policies, and one is needed here; "
            "`kstage run` compares several"
        )
    if algorithm is not None and not _takes_algorithm(found[0], policy):
        raise InputError(f"algorithm: {found[0].name} does not take a cost-sharing algorithm")
    return found[0]


def get_policies(
    policies: PolicySpec | Iterable[PolicySpec] | Mapping[str, PolicySpec],
    algorithm: AlgorithmSpec = None,
) -> list[TreePolicy]:
    """Every policy that `policies` name, each once and under a name of its own.

    The keys of a mapping are labels. `algorithm` goes to the policies that are built on one.
    """
    chosen = get_algorithm(algorithm)
    found: dict[object, TreePolicy] = {}
    algorithm_is_used = False
    for label, spec in _labelled(policies):
        for policy in _resolve(spec, chosen, label):
            algorithm_is_used |= _takes_algorithm(policy, spec)
            source = Spec.parse(spec).target if isinstance(spec, str) else id(spec)
            parameters = repr(dict(policy.parameters))
            found.setdefault((policy.name, policy.kind or source, parameters), policy)
    if not found:
        raise InputError("policies: the list is empty; give a policy, or leave it out")
    if algorithm is not None and not algorithm_is_used:
        raise InputError("algorithm: none of these policies takes a cost-sharing algorithm")
    return _named_apart(list(found.values()))


def get_algorithm(algorithm: AlgorithmSpec) -> type[CostSharing] | None:
    """A user's cost-sharing algorithm. None stands for each problem's own."""
    if algorithm is None:
        return None
    found: object = algorithm
    if isinstance(algorithm, str):
        found, _ = load_named(algorithm, "kstage.algorithms", [])
    if isinstance(found, CostSharing):
        raise InputError(f"algorithm: pass the class {type(found).__name__}, not an object of it")
    if not (isinstance(found, type) and issubclass(found, CostSharing)):
        raise InputError(f"{algorithm}: an algorithm is a subclass of kstage.solvers.CostSharing")
    if inspect.isabstract(found) or not isinstance(getattr(found, "claims", None), Claims):
        raise InputError(f"{algorithm}: it needs `claims = Claims(...)` and a method `solve`")
    return found


def anchored(policy: PolicySpec, folder: Path) -> PolicySpec:
    """`policy` as it is meant in a file that lies in `folder`: its paths start there."""
    if not isinstance(policy, str):
        return policy
    spec = Spec.parse(policy)
    if external := _program_or_plans(spec, folder):
        return external
    if spec.target.rpartition(":")[0].endswith(".py") and not spec.target.startswith("~"):
        return str(replace(spec, target=str(folder / spec.target)))
    return policy


def _labelled(policies: Any) -> list[tuple[str | None, Any]]:
    if hasattr(policies, "items") and not is_policy(policies):
        return [(str(label), spec) for label, spec in policies.items()]
    if isinstance(policies, set | frozenset):
        policies = sorted(policies, key=str)
    if isinstance(policies, str) or is_policy(policies) or not isinstance(policies, Iterable):
        policies = [policies]
    return [(None, spec) for spec in policies]


def is_policy(value: object) -> bool:
    """Whether `value` is itself a policy, and not a name or a list of policies."""
    return callable(value) or hasattr(value, "decide") or isinstance(value, TreePolicy)


def _resolve(
    policy: object, algorithm: type[CostSharing] | None, label: str | None = None
) -> Iterator[TreePolicy]:
    if isinstance(policy, os.PathLike):
        policy = FOLDER + os.fspath(policy)
    if not isinstance(policy, str):
        yield _wrapped(policy, label, {})
        return
    if not policy.strip():
        raise InputError("policy: its name is empty")
    spec = Spec.parse(str(policy))
    spec = replace(spec, label=label or spec.label)
    target = spec.target
    if policy == "all":
        yield from (_built_in(kind, kind, {}, algorithm) for kind in BUILT_IN)
    elif target in _BY_NAME:
        yield from (_built_in(target, *setting, algorithm) for setting in spec.settings())
    elif external := _program_or_plans(spec, Path()):
        yield external
    else:
        own, module = load_named(target, _ENTRY_POINTS, list(_BY_NAME))
        for name, parameters in spec.settings():
            found = _wrapped(own, name, parameters)
            found.module = module
            yield found


def _program_or_plans(spec: Spec, start: Path) -> TreePolicy | None:
    """The program or the folder of plans that `spec` names, with paths from `start`, if any."""
    target, name = spec.target, spec.label or spec.target
    if target.startswith(PROGRAM):
        return Program(target.removeprefix(PROGRAM), name, start)
    is_folder = target and not spec.bracket and os.path.isdir(start / target)  # noqa: PTH112
    # A bare path will do for a folder, but the name of a policy comes first.
    is_folder = is_folder and target not in ("all", *_BY_NAME, *installed(_ENTRY_POINTS))
    if is_folder or target.startswith(FOLDER):
        return PlanFolder(start / Path(target.removeprefix(FOLDER)).expanduser(), name)
    return None


def _built_in(
    kind: str, name: str, parameters: Parameters, algorithm: type[CostSharing] | None
) -> TreePolicy:
    make: Callable[..., TreePolicy] = _BY_NAME[kind]
    if "algorithm" in parameters:
        raise InputError(f"{name}: give a cost-sharing algorithm with --algorithm")
    check_call(make, [], parameters, name)
    built_on_one = "algorithm" in inspect.signature(make).parameters
    try:
        policy = make(**parameters, **({"algorithm": algorithm} if built_on_one else {}))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    policy.name = name
    policy.kind = kind
    policy.parameters = parameters
    policy.algorithm = algorithm if built_on_one else None
    return policy


def _wrapped(own: object, name: str | None, parameters: Parameters) -> TreePolicy:
    """A user's function, class or object as a `TreePolicy`."""
    if isinstance(own, TreePolicy) and not parameters:
        return own if name is None else _renamed(own, name)
    decides = callable(getattr(own, "decide", None))
    # Every class is callable, but what counts is whether its objects are.
    plans = "__call__" in dir(own) if isinstance(own, type) else callable(own)
    if not decides and not plans:
        raise InputError(
            f"{name or 'policy'}: a policy is a function from an instance to a Plan, or a class "
            f"with a method decide(situation, rng), not {brief(own)}"
        )
    name = name or name_of(own)
    if isinstance(own, type):
        check_call(own, [], parameters, name)
    elif decides and parameters:
        raise InputError(f"{name}: an object is configured already; give parameters to its class")
    return (Stepwise if decides else PlanFunction)(own, name, parameters)


def _takes_algorithm(policy: TreePolicy, spec: object) -> bool:
    """Whether `policy` was just built on the given algorithm. A finished object takes none."""
    return isinstance(spec, str) and policy.built_in and policy.algorithm is not None


def _named_apart(policies: list[TreePolicy]) -> list[TreePolicy]:
    """Policies that share a name become `name#1`, `name#2` and so on."""
    counts = Counter(policy.name for policy in policies)
    taken = set(counts)
    for position, policy in enumerate(policies):
        if counts[policy.name] > 1:
            names = (f"{policy.name}#{number}" for number in range(1, 2 * len(policies)))
            name = next(name for name in names if name not in taken)
            taken.add(name)
            policies[position] = _renamed(policy, name)
    return policies


def _renamed(policy: TreePolicy, name: str) -> TreePolicy:
    renamed = copy.copy(policy)
    renamed.name = name
    return renamed

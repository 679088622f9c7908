"""Small instances whose proofs need every rule, and their certificates, honest or edited."""

import itertools
import json
import math
import random
from dataclasses import replace

from hypothesis import strategies as st
from tiny import PROBLEMS, tiny_instances

from kstage.bench.verification.verifying import verify
from kstage.instances import (
    FacilityLocation,
    InputError,
    Instance,
    Node,
    SteinerTree,
    VertexCover,
)
from kstage.solvers.core.clock import Clock
from kstage.solvers.core.parameters import Parameters
from kstage.solvers.solving import solve_with

#: Brute force adds in floating point.
ROUNDING = 1 + 1e-13
_FLOW_LP = Parameters(
    small_table=0, tiny_graph=0, large_graph=0, program_clients=0, program_steps=0
)
#: For each method, the parameters that send every instance to it.
METHODS = {
    "default": Parameters(),
    "bounding phase": Parameters(
        cover_visits=0,
        facility_table=0,
        steiner_flows=0,
        inflated_steiner_flows=0,
        polished_table=0,
        nearest_facilities=1,
        flow_gap=0,
        directed_edges=0,
        directed_flows=0,
        regional_elements=0,
    ),
    "flow LP": _FLOW_LP,
    "flow LP to the end": replace(_FLOW_LP, tie_edges=0),
    "directed cuts": Parameters(small_table=math.inf, program_clients=0, program_steps=0),
}


def forced(instance, name="default", clock=None, certificate=None, report=None, **changes):
    """`solve` by the method of that `name`, on one thread unless the `changes` say otherwise."""
    parameters = replace(METHODS[name], **changes)
    return solve_with(parameters, instance, clock or Clock(), None, None, certificate, report)


def unaided(instance, name="default", **changes):
    """Z* by our own exact methods, with no heuristic whose good plan could hide a wrong cut."""
    alone = {"method": "decomposition", "heuristics": False, "reduce": False}
    found = forced(instance, name, **alone | changes)
    assert found.proved, instance.name
    return found.objective


def certified(instance, file, name="default", **changes):
    """The certificate of a run from a poor plan, which has to branch and to fix more."""
    forced(instance, name, certificate=file, **{"heuristics": False, "reduce": False} | changes)
    return json.loads(file.read_text())


def gapped(problem, stages, seed):
    """At most 12 elements, and an odd cycle of nearly equal costs, so the LP is fractional."""
    rng = random.Random(f"{problem} {stages} {seed}")
    whole = rng.random() < 0.5

    def cost():
        return rng.randint(4, 5) if whole else rng.uniform(4, 5)

    if problem == "vertex-cover":
        built = VertexCover({v: cost() for v in range(6)}, itertools.combinations(range(6), 2))
    elif problem == "facility-location":
        distances = {j: {j: rng.randint(0, 1), (j + 1) % 3: 0} for j in range(3)}
        connections = rng.choice(["inflated", "final"])
        built = FacilityLocation({p: cost() for p in range(3)}, distances, connections)
    else:
        edges = [(0, f"s{v}", cost()) for v in range(3)]
        edges += [(f"s{(j + i) % 3}", f"t{j}", 9) for j in range(3) for i in range(2)]
        built = SteinerTree(0, edges)
    pool = [client for client in built.clients if not str(client).startswith("s")]

    def node(left, **fields):
        if left == 1:
            return Node(clients=[client for client in pool if rng.random() < 0.9], **fields)
        step = {"probability": 0.5, "inflation": rng.choice([1, 1.1, 2, 3])}
        return Node(children=[node(left - 1, **step) for _ in range(2)], **fields)

    return Instance(built, node(stages), f"{problem}-k{stages}-{seed}")


small_instances = tiny_instances() | st.builds(
    gapped, st.sampled_from(PROBLEMS), st.integers(1, 3), st.integers(0, 2**32)
)


def edit(value, rng):
    """Change one thing somewhere in a piece of JSON, and keep its type."""
    if isinstance(value, float):
        return rng.choice([value * 2, value * 1.01, value + 1, value + 1e5, -value, 0.0, 1e5, 1e30])
    if isinstance(value, int):
        return rng.choice([value + 1, value - 1, rng.randrange(12)])
    if not value:
        return value
    if isinstance(value, str):
        return {"branch": "edge", "edge": "branch"}.get(value, value)
    key = rng.choice(list(value) if isinstance(value, dict) else range(len(value)))
    if rng.random() < 0.8:
        value[key] = edit(value[key], rng)
    elif isinstance(value, dict):
        value[format(rng.randrange(64), rng.choice("dx"))] = value[key]
    elif rng.random() < 0.5:
        value.insert(rng.randrange(len(value)), value[key])
    else:
        del value[key]
    return value


def assert_sound(instance, document, file, optimum):
    file.write_text(json.dumps(document))
    try:
        result = verify(instance, file)
    except InputError:
        return
    assert result.lower_bound <= optimum * ROUNDING
    assert result.upper_bound is None or optimum <= result.upper_bound * ROUNDING

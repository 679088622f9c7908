"""mpi-sppy as an entrant of a contest: vertex cover with two stages or more, on any tree.

kstage run FILE --policy examples/mpisppy_entrant.py:mpi_sppy --policy solver --time-limit 10

`scenario_creator` also serves mpi-sppy's other methods. For another problem, replace the
constraints at its end.
"""

import time
from itertools import accumulate

import pyomo.environ as pyo
from mpisppy.opt.ef import ExtensiveForm
from mpisppy.scenario_tree import ScenarioNode

from kstage.instances import Plan


def lineage(tree, leaf):
    """The node of each stage on the way to `leaf`, and its name, such as ROOT_0_2.

    mpi-sppy wants all leaves at the last stage, so an earlier leaf repeats as its own only child.
    """
    path = tree.path(leaf)
    turns = [tree.position(node) for node in path[1:]] + [0] * (tree.stages - len(path))
    names = accumulate(turns, lambda name, turn: f"{name}_{turn}", initial="ROOT")
    return path + [leaf] * (tree.stages - len(path)), list(names)


def scenario_creator(name, instance):
    problem, tree, leaf = instance.problem, instance.tree, int(name.removeprefix("leaf"))
    (nodes, names), elements = lineage(tree, leaf), range(len(problem.elements))
    model = pyo.ConcreteModel()
    model.buy = pyo.Var(range(tree.stages), elements, within=pyo.Binary)
    prices = [(instance.price_level[node] * instance.prices(node)).tolist() for node in nodes]
    costs = [sum(row[e] * model.buy[s, e] for e in elements) for s, row in enumerate(prices)]
    model.cost = pyo.Objective(expr=sum(costs))
    model._mpisppy_probability = tree.reach[leaf]
    model._mpisppy_node_list = [
        ScenarioNode(
            names[s],
            cond_prob=tree.probability[node] if s and node != nodes[s - 1] else 1.0,
            stage=s + 1,
            cost_expression=costs[s],
            nonant_list=[model.buy[s, e] for e in elements],
            scen_model=model,
            parent_name=names[s - 1] if s else None,
        )
        for s, node in enumerate(nodes[:-1])
    ]
    model.cover = pyo.ConstraintList()
    for ends in problem.ends[tree.clients[leaf]].tolist():
        model.cover.add(sum(x for end in set(ends) for x in model.buy[:, end]) >= 1)
    return model


def mpi_sppy(instance, report, time_limit=60):
    deadline, tree = time.monotonic() + time_limit, instance.tree
    nodes, names = zip(*(lineage(tree, leaf) for leaf in tree.leaves.tolist()), strict=True)
    form = ExtensiveForm(
        {"solver": "appsi_highs"},
        [f"leaf{leaf}" for leaf in tree.leaves],
        scenario_creator,
        {"instance": instance},
        all_nodenames=list(dict.fromkeys(name for each in names for name in each)),
    )
    # The plan is only known at the end, so that has to come a little before the limit.
    seconds = 0.9 * max(deadline - time.monotonic(), 0)
    results = form.solve_extensive_form({"mip_rel_gap": 0, "time_limit": seconds})
    purchases = [set() for _ in range(len(tree))]
    for path, model in zip(nodes, form.local_scenarios.values(), strict=True):
        for (stage, element), x in model.buy.items():
            if (x.value or 0) > 0.5:
                purchases[path[stage]].add(element)
    report(plan=Plan(purchases), lower_bound=results.problem.lower_bound)


mpi_sppy.problems = "vertex-cover"

"""Two-stage Steiner trees against mpi-sppy's extensive form: the flow model in Pyomo, on HiGHS."""

import contextlib
import io
import math
import time
from pathlib import Path
from typing import Any

from kstage.instances import Instance, load
from tools.speed.proofs import path_of, solved
from tools.speed.sheet import Sheet

_NAMES = ("K100.6-200s", "lin03-100s")


def mpi_sppy(sheet: Sheet, data: Path) -> None:
    sheet.table("mpi-sppy", "instance", "mpi-sppy, s", "kstage, s", "speed-up")
    factors = []
    for name in _NAMES:
        with contextlib.redirect_stdout(io.StringIO()):
            optimum, seconds = _extensive_form(load(path_of(data, name)))
        ours = solved(data, name)
        if not math.isclose(optimum, ours.result["objective"], rel_tol=1e-8):
            raise SystemExit(f"{name}: kstage gives {ours.bracket}, and mpi-sppy {optimum}")
        factors.append(seconds / ours.seconds)
        sheet.row(name, seconds, ours.seconds, factors[-1])
    sheet.at_least("Least speed-up", min(factors), 1)


def _extensive_form(instance: Instance) -> tuple[float, float]:
    """Z*, and the seconds to build the model and solve it."""
    from mpisppy.opt.ef import ExtensiveForm

    began = time.perf_counter()
    names = [f"scenario{leaf}" for leaf in instance.tree.leaves]
    form = ExtensiveForm({"solver": "appsi_highs"}, names, _scenario, {"instance": instance})
    form.solve_extensive_form({"mip_rel_gap": 1e-9})
    return float(form.get_objective_value()), time.perf_counter() - began


def _scenario(name: str, instance: Instance) -> Any:
    import pyomo.environ as pyo
    from mpisppy.utils.sputils import attach_root_node

    leaf, problem = int(name.removeprefix("scenario")), instance.problem
    tail = problem.graph.tail.tolist()  # type: ignore[attr-defined]
    clients = [client for client in instance.tree.clients[leaf].tolist() if client]
    edges, arcs = range(len(tail) // 2), range(len(tail))
    model = pyo.ConcreteModel()
    model.now = pyo.Var(edges, within=pyo.Binary)
    model.later = pyo.Var(edges, within=pyo.Binary)
    model.oriented = pyo.Var(arcs, bounds=(0, 1))
    model.flow = pyo.Var(clients, arcs, bounds=(0, 1))
    model.rows = pyo.ConstraintList()
    for edge in edges:
        both = model.oriented[2 * edge] + model.oriented[2 * edge + 1]
        model.rows.add(both <= model.now[edge] + model.later[edge])
    for client in clients:
        net = dict.fromkeys(tail, 0)
        for arc in arcs:
            model.rows.add(model.flow[client, arc] <= model.oriented[arc])
            net[tail[arc]] -= model.flow[client, arc]
            net[tail[arc ^ 1]] += model.flow[client, arc]
        for vertex, inflow in net.items():
            model.rows.add(inflow == (vertex == client) - (vertex == 0))
    today = instance.prices(0).tolist()
    then = (instance.price_level[leaf] * instance.prices(leaf)).tolist()
    first = sum(today[edge] * model.now[edge] for edge in edges)
    model.cost = pyo.Objective(expr=first + sum(then[edge] * model.later[edge] for edge in edges))
    attach_root_node(model, first, [model.now])
    model._mpisppy_probability = float(instance.tree.reach[leaf])
    return model

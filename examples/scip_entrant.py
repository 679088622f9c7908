"""SCIP as an entrant of a contest, for any problem and any k. It needs PySCIPOpt.

kstage run FILE --policy examples/scip_entrant.py:scip --policy solver --time-limit 10
"""

import re
import tempfile
import time

from pyscipopt import SCIP_EVENTTYPE, Model

from kstage.instances import Plan
from kstage.solvers import export


def scip(instance, report, time_limit=60):
    deadline = time.monotonic() + time_limit
    model = Model()
    model.hideOutput()
    with tempfile.TemporaryDirectory() as folder:
        export(instance, f"{folder}/model.mps")
        model.readProblem(f"{folder}/model.mps")
    # xN_E is the purchase of element E at tree node N.
    buy = [(x, re.fullmatch(r"x(\d+)_(\d+)", x.name)) for x in model.getVars()]
    buy = [(x, int(name[1]), int(name[2])) for x, name in buy if name]

    def report_plan(*_):
        solution, purchases = model.getBestSol(), [[] for _ in range(len(instance.tree))]
        for x, node, element in buy:
            if model.getSolVal(solution, x) > 0.5:
                purchases[node].append(element)
        report(plan=Plan(purchases))

    def report_bound(*_):
        report(lower_bound=model.getDualbound())

    model.attachEventHandlerCallback(report_plan, [SCIP_EVENTTYPE.BESTSOLFOUND])
    model.attachEventHandlerCallback(report_bound, [SCIP_EVENTTYPE.LPSOLVED])
    model.setParam("limits/time", max(deadline - time.monotonic(), 0))
    model.optimize()
    report_bound()

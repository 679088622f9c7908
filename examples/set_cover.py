"""A fourth problem through the public API alone: set cover, solved, evaluated and audited."""

import numpy as np

from kstage.bench import audit, evaluate
from kstage.instances import Instance, Node, Problem
from kstage.solvers import Claims, CostSharing, Solution, register, solve

LARGEST_SET = 3


class SetCover(Problem):
    """Buy sets so that each client is in one. `sets` maps a name to (cost, members)."""

    kind = "set-cover"

    def __init__(self, sets):
        costs, members = zip(*sets.values(), strict=True)
        clients = list(dict.fromkeys(client for group in members for client in group))
        super().__init__(list(sets), costs, clients)
        self.covers = np.array([[client in group for client in clients] for group in members])

    def served(self, owned, clients):
        return owned @ self.covers[:, clients]


class BestValue(CostSharing):
    """Each client buys its set of least price per member, and that rate is its share.

    The members of a set share at most its price, so shares never exceed the optimum. A client
    pays at most LARGEST_SET times its share, which does not depend on the other clients and can
    only fall with the prices. That proves the claims, and so a bound of LARGEST_SET × k.
    """

    claims = Claims(alpha=LARGEST_SET, c_strictness=1, strictness=LARGEST_SET, cross_monotone=True)

    def solve(self, prices, clients):
        covers = self.problem.covers
        per_member = prices / np.maximum(covers.sum(axis=1), 1)
        rates = np.where(covers[:, clients], per_member[:, None], np.inf)
        return Solution(np.unique(rates.argmin(axis=0)), rates.min(axis=0))

    def caveat(self):
        if self.problem.covers.sum(axis=1).max() > LARGEST_SET:
            return f"a set has more than {LARGEST_SET} members"
        return None


def cover_each_client(problem, leaf):
    for client in leaf.clients:
        sets = np.flatnonzero(problem.covers[:, client]).tolist()
        leaf.require(leaf.total(leaf.owned(each) for each in sets) >= 1)


register(SetCover, algorithm=BestValue, formulation=cover_each_client)


def depots():
    problem = SetCover(
        {"north": (5, "abc"), "east": (4, "cd"), "south": (6, "def"), "west": (3, "af")}
    )
    futures = [(0.5, 2, "ab"), (0.3, 2, "acf"), (0.2, 2, "de")]
    leaves = [Node(probability=p, inflation=i, clients=list(towns)) for p, i, towns in futures]
    return Instance(problem, Node(children=leaves), "depots")


POLICIES = (
    *("boosted", "boosted-floor", "boosted-mean", "boosted-exact"),
    *("polished", "defer", "upfront", "rolling", "lp-round"),
)

if __name__ == "__main__":
    instance = depots()
    optimum = solve(instance)
    print(f"Z* = {optimum.objective:g}; buy today: {optimum.plan.bought(instance)}")
    for policy in POLICIES:
        result = evaluate(instance, policy, optimum=optimum)
        print(f"{policy:14} ratio {result.ratio:.3f}  {result.verdict}")
    for claim in audit(instance).claims:
        print(f"{claim.name}: {'holds' if claim.holds else 'fails'}")

"""Facility location. The elements are the facilities, then each client's connections."""

from kstage.bench.verification.schema import Budget, Inequality, Invalid, Radius, Rule, fixed
from kstage.instances import FacilityLocation


class FacilityRules:
    def __init__(self, problem: FacilityLocation) -> None:
        first = len(problem.facilities)
        start, facility = problem.links.start.tolist(), problem.links.facility.tolist()
        #: For each client, its pairs of a facility and the connection to it.
        self._options = [
            [(facility[link], first + link) for link in range(start[client], start[client + 1])]
            for client in range(len(problem.clients))
        ]
        #: By connection, its client.
        self.client_of = [client for client, own in enumerate(self._options) for _ in own]

    def serves(self, owned: set[int], clients: set[int]) -> bool:
        return all(any(map(owned.issuperset, self._options[client])) for client in clients)

    def derive(self, rule: Rule, parent: int, clients: set[int], budget: Budget) -> Inequality:
        """Each option splits the radius between its two elements, and one option is owned whole."""
        if not isinstance(rule, Radius):
            raise Invalid("it has a rule for another problem than facility location")
        if rule.client not in clients:
            raise Invalid(f"node {rule.node} has no client {rule.client}")
        radius, options, terms = fixed(rule.radius), self._options[rule.client], {}
        budget.spend(len(options))
        for facility, connection in options:
            terms[connection] = radius
            if facility in rule.shares:
                terms[facility] = min(radius, fixed(rule.shares[facility]))
                terms[connection] -= terms[facility]
        return Inequality(radius, {rule.node: terms}, {})

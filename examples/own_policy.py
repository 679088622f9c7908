"""A randomised policy with a memory: buy for a client once two simulated futures have had it.

kstage evaluate FILE --policy examples/own_policy.py:SecondSighting
"""

from collections import Counter

from kstage.bench import evaluate
from kstage.instances import generate


class SecondSighting:
    futures = 2

    def __init__(self):
        self.sightings = Counter()  # over the stages of one path

    def decide(self, situation, rng):
        if situation.clients is not None:
            return situation.serve(situation.clients)
        for _ in range(self.futures):
            self.sightings.update(situation.sample(rng).tolist())
        possible = situation.forecast() > 0
        return situation.serve(c for c, seen in self.sightings.items() if seen > 1 and possible[c])


if __name__ == "__main__":
    instance = generate("vertex-cover", size=20, stages=3)
    for policy in "boosted", SecondSighting:
        result = evaluate(instance, policy)
        print(f"{result.policy}: {result.ratio:.3f} times the optimum")

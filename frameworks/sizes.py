"""Whether an instance is too large for a policy that solves LPs or MIPs with no time limit.

The estimates use sizes alone, so that a campaign skips the same jobs on every machine. The work for
one scenario is taken to grow with the square of its part of the extensive form. Near a limit, a
measurement takes some tens of seconds on one core.
"""

from kstage.instances import Instance
from kstage.solvers.core.priced_tree import PricedTree
from kstage.solvers.core.toolkit import toolkit_for

#: The most work for one LP.
_LP_WORK = 1e10
#: The most work for all the MIPs of a measurement.
_MIP_WORK = 3e10
#: With larger scenarios than this, a single MIP may never be proved.
_MIP_SCENARIO_SIZE = 20_000
#: Even a trivial MIP takes milliseconds.
_MOST_MIPS = 5000
#: The yardsticks hold several tables of tree nodes × elements, which past this take gigabytes.
_YARDSTICK_TABLE = 1_500_000
#: So does the model of a larger scenario than this.
_YARDSTICK_SCENARIO_SIZE = 1_000_000
_ADVICE = "name it with --policy to run it anyway"


def lp_too_large(instance: Instance) -> str | None:
    """Why the scenario-tree LP is out of reach, if it is."""
    size = _scenario_size(instance)
    scenarios = len(instance.tree.leaves)
    if scenarios * size**2 > _LP_WORK:
        return f"its LP is too large, with about {scenarios * size:,.0f} variables; {_ADVICE}"
    return None


def mips_too_large(instance: Instance, mips: int, scenarios: int) -> str | None:
    """Why so many MIPs, with so many scenarios in all, are out of reach, if they are."""
    size = _scenario_size(instance)
    if size > _MIP_SCENARIO_SIZE or mips > _MOST_MIPS or scenarios * size**2 > _MIP_WORK:
        count = "a MIP" if mips == 1 else f"{mips:,} MIPs"
        return f"it would solve {count} with about {size:,.0f} variables a scenario; {_ADVICE}"
    return None


def fits_yardsticks(instance: Instance) -> bool:
    table = len(instance.tree) * len(instance.problem.costs)
    return table <= _YARDSTICK_TABLE and _scenario_size(instance) <= _YARDSTICK_SCENARIO_SIZE


def _scenario_size(instance: Instance) -> float:
    """The variables of the extensive form, with one more for each client, over the leaves."""
    tree = instance.tree
    size = len(tree) * len(instance.problem.costs) + sum(map(len, tree.clients))
    if at_leaves := toolkit_for(instance.problem).leaf_variables:
        size += at_leaves(PricedTree.unpriced(instance))
    return size / len(tree.leaves)

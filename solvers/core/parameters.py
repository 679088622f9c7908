"""The parameters of a solve: the caller's choices, and each threshold that chooses a method.

No threshold changes Z*. They change how soon it is proved, the bracket at a time limit, and the
plan of `polished`. Tests force a method by passing other values. A *visit* is one client at one
leaf, and a *table* has one entry for each tree node and element.
"""

from dataclasses import dataclass

#: A plan is optimal once it is proved to lie within this fraction of its cost from Z*.
GAP = 1e-9
METHODS = ("auto", "extensive", "decomposition")


@dataclass(frozen=True)
class Parameters:
    #: One of `METHODS`.
    method: str = "auto"
    #: PuLP's name of the solver for the extensive form, or None for HiGHS.
    solver: str | None = None
    threads: int = 1
    #: Whether to record the proof, using only steps that the verifier knows.
    certify: bool = False
    #: Stop once the relative gap is at most this.
    gap: float = 0.0
    #: Prune a subproblem whose bound is within this fraction of the incumbent's cost.
    tolerance: float = GAP / 2
    #: Whether to reduce the instance first.
    reduce: bool = True
    #: Whether to improve plans by heuristics. Without them, a good incumbent hides no wrong cut.
    heuristics: bool = True

    # The bounding phase.

    #: Vertex cover has the phase from this many visits. Branch and cut proves the library's covers
    #: of up to 1,800 in about a second. At 16,000, the phase takes a proof from 10 s to 0.8 s.
    cover_visits: float = 3000
    #: Facility location has it from a table of this size. Tables of up to 350,000 are proved in
    #: about a second. At 8 million, a minute leaves 25% without the phase, and under 1% with it.
    facility_table: float = 500_000
    #: Steiner tree has it from this many visits × edges. At 4e7, the flow LP has no bound for
    #: several seconds.
    steiner_flows: float = 3e7
    #: Steiner tree also has it from this many visits × edges, with many edges or high inflation.
    inflated_steiner_flows: float = 5e5
    #: This many edges count as many, unless nodes have costs of their own: the flow LP is then
    #: nearly integral. Otherwise branching seldom closes a gap on such a graph, and the phase's
    #: bound takes a quarter of the iterations.
    steiner_edges: float = 600
    #: Inflation is high if the leaves together pay this many times the root's prices. At 81 times,
    #: the flow LP leaves 19% after a minute, and the phase 2% after 10 s. At 8 times, which is
    #: three steps of 2, the flow LP is still the better bound.
    high_inflation: float = 8.5
    #: At lower inflation, the flow LP takes over from split prices. From `steiner_flows` on, it
    #: does so only above this relative gap: its start loses about 1%, which it regains slowly.
    flow_gap: float = 0.025
    #: Above this relative gap the phase waits longer for progress, as branching seldom closes it.
    wide_gap: float = 0.01
    #: At this relative gap the phase ends at once. Single precision reaches about a tenth of it.
    narrow_gap: float = 2e-6
    #: In the phase, each client starts with this many of its nearest facilities.
    nearest_facilities: int = 6
    #: From a table of this size, `polished` searches only the elements that the phase suggests.
    #: The local search holds about 100 bytes for each entry.
    polished_table: float = 5_000_000
    #: From this many elements, the phase and `polished` also search one region at a time.
    regional_elements: float = 400

    # Steiner tree with one stage.

    #: The dynamic program runs if it takes at most this many steps, which is about 30 ms.
    program_steps: float = 3e7
    #: With at most this many clients, it runs on any graph for which its tables fit in memory.
    program_clients: int = 11
    #: From this many edges, the flow LP reduces the graph before branch and cut, and dual ascent
    #: raises many cuts at once. On 30,000 edges that ascent is 40 times as quick, and 0.2% weaker.
    large_graph: float = 1000

    # Steiner tree with several stages.

    #: Directed prices give the first plans on a graph of at least this many edges.
    directed_edges: float = 300
    #: They do so only from this many visits × edges.
    directed_flows: float = 2e5
    #: A table of at most this size goes to branch and cut, and a larger one to the flow LP.
    small_table: float = 1000
    #: A graph of at most this many edges goes to branch and cut on any tree.
    tiny_graph: float = 25
    #: On a graph of at most this many edges, the flow LP leaves ties to branch and cut.
    tie_edges: float = 200
    #: It does so only if the table has at most this size.
    tie_table: float = 20_000
    #: After this many near ties, branch and cut gets each further one on any instance.
    near_ties: float = 50
    #: With more clients than this at a leaf, each flow is conserved only in a ball.
    ball_clients: float = 40
    #: A ball's radius, over the distance from its centre to the nearest earlier centre.
    ball_radius: float = 2.25
    #: Open subproblems keep their parents' iterates, up to this many bytes in all.
    saved_bytes: float = 500_000_000

    # The extensive form, as the fallback of the method "auto".

    #: HiGHS's own branch and cut gets turns once ours has visited this many nodes.
    mip_nodes: float = 200
    #: It gets them only if its model has at most this many variables for each node visited.
    mip_variables_per_node: float = 100

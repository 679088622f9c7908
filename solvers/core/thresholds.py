"""Every threshold that chooses a method, with the measurement behind it.

None of these changes Z*. They change how soon it comes, the bracket at a time limit, and in one
case the plan of `polished`.
"""

# The first phase, `anytime.narrowing`. A *visit* is one client at one leaf.

#: Vertex cover has it from this many visits. Branch and cut proves the library's covers of up to
#: 1,800 in a second or so. The phase takes a proof from 0.7 to 0.3 s at 4,200, and from 10 to 0.8 s
#: at 16,000.
COVER_VISITS = 3000
#: Facility location has it from this many tree nodes × elements. The library's instances of up to
#: 350,000 are proved in about a second. At 8 million, a minute left 25%, and the phase under 1%.
FACILITY_TABLE = 500_000
#: Steiner tree has it from this many visits × edges. At 4e7, the flow LP has no bound for seconds.
STEINER_FLOWS = 3e7
#: It also has it from this many, if the leaves together pay this many times the root's prices.
#: With a factor of 81, the flow LP left 19% after a minute, and bundles leave 2% after 10 s.
BUNDLED_FLOWS, BUNDLED_INFLATION = 5e5, 8.0
#: Above this relative gap the phase is patient, as branching seldom closes it at these sizes.
WIDE_GAP = 0.01
#: At this one it ends at once. Single precision reaches about a tenth of it.
NARROW_GAP = 2e-6
#: Otherwise the exact method takes over only if it has this many times as long as the phase took.
EXACT_TIME = 4.0
#: The same for vertex cover. With 16,000 visits, its root took 20 to 40 times as long as the phase.
COVER_EXACT_TIME = 30.0
#: `polished` takes its elements from the phase from this many tree nodes × elements. The local
#: search holds about 100 bytes for each.
POLISHED_TABLE = 5_000_000

# Steiner tree.

#: The dynamic program runs if it takes no more steps than this, about 30 ms.
CHEAP_PROGRAM = 3e7
#: With so few clients it runs on any graph for which its tables have no more entries than this.
FEW_CLIENTS, PROGRAM_ENTRIES = 11, 50_000_000
#: From this many edges on, one stage goes to the flow LP before the simplex method, and dual ascent
#: raises many cuts at once. On 30,000 edges that is 40 times as quick, and 0.2% weaker.
LARGE_GRAPH = 1000
#: Benders decomposition goes before the flow LP up to this many tree nodes × edges.
SMALL_TREE = 1000
#: With two stages, it does so on any tree up to this many edges.
SMALL_GRAPH = 120
#: With more, it does so on any tree up to this many. On 12 edges it was 10 to 40 times as quick.
TINY_GRAPH = 25
#: Past this many edges, its dense simplex on the leaves gives way to directed cuts in HiGHS.
DENSE_EDGES = 1000
#: The flow LP hands ties to the simplex method, up to this many edges and tree nodes × edges.
SIMPLEX_EDGES, SIMPLEX_TABLE = 200, 20_000

# Branch and cut.

#: Each thread has its own LP, and together they have no more entries than this. A second LP of
#: 6 million entries took the peak memory from 1.2 to 2.1 GB.
COPIED_ENTRIES = 8_000_000

# HiGHS's own branch and cut, on the extensive form.

#: It gets a one-stage cover of more vertices than this. Below, PuLP takes longer than our proof.
FEW_VERTICES = 30
#: It gets turns once ours has visited this many nodes, and one for every so many of its variables.
MANY_NODES, VARIABLES_PER_NODE = 200, 100

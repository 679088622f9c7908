"""The time, the expected cost and the ratio to Z* of the heuristic, on instances of the library."""

from kstage.bench import asv_benchmarks

# Name the heuristic by its module. A path to its file would measure the work tree at every commit.
Heuristic = asv_benchmarks("my_cover:heuristic", "library:small,vertex-cover,k3", name="Heuristic")

"""The benchmarks. asv imports this folder as a top-level package, beside any commit's kstage.

So they keep to the public API, and look its names up only when they run: an old commit then fails
the benchmarks that it is too old for, and no others.
"""

import os
import sys

# asv 0.6.6 takes both PYTHONPATH and ASV_PYTHONPATH off the path again.
if "KSTAGE_BENCHMARK_SOURCE" in os.environ:
    sys.path.insert(0, os.environ["KSTAGE_BENCHMARK_SOURCE"])

"""Let the benchmarks import kstage, and all else that is installed where you start asv.

asv imports this file twice: as a plugin in your environment, where it notes the import path, and
with the benchmarks in an environment of its own, where it appends that path. The commit under
test is installed there, so it comes before any copy of your package that you have installed.
"""

import os
import site
import sys

for folder in os.environ.setdefault("OUTER_SYS_PATH", os.pathsep.join(sys.path)).split(os.pathsep):
    site.addsitedir(folder)

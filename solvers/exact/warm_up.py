"""On a first run, a second core compiles the kernels that a solve needs last."""

import contextlib
from functools import partial

import numpy as np

from kstage.instances.compiling.ahead import compile_ahead
from kstage.instances.instance import Instance
from kstage.solvers.core.incumbent import InstanceSearch
from kstage.solvers.core.priced_tree import PricedTree
from kstage.solvers.core.scaling import prove_scaled
from kstage.solvers.core.search import Clock, Search
from kstage.solvers.exact import decomposition
from kstage.solvers.local.moves import compile_kick

#: The helper works on the proof for this many seconds, compiling aside.
_SECONDS = 1.5
#: It holds a copy of the instance, so it is not used with more prices than this.
_MOST_PRICES = 1_000_000


def warming_up(search: InstanceSearch) -> contextlib.AbstractContextManager[None]:
    """The context in which to run `search`. A user's own code is never run in the helper."""
    instance = search.instance
    built_in = type(instance.problem).__module__.startswith("kstage.")
    has_room = search.threads > 1 and PricedTree.unpriced(instance).price.size <= _MOST_PRICES
    if built_in and has_room and search.method == "decomposition":
        return compile_ahead(partial(_work_ahead, instance, search.proof is not None))
    return contextlib.nullcontext()


def _work_ahead(instance: Instance, certify: bool) -> None:
    """The proof starts from buying everything at the leaves, a plan that takes no kernel."""
    priced = PricedTree.of(instance)
    compile_kick()
    search = Search(priced, Clock(_SECONDS), certify=certify)
    search.best = np.isfinite(priced.price) & priced.tree.is_leaf[:, None]
    search.upper = priced.cost(search.best)
    prove_scaled(search, decomposition.prove)

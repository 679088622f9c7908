"""How the moves call a problem's leaf heuristic, whether it is compiled or plain Python.

To the moves, a heuristic is `run(tables, prices, clients, use, focus, stream)`. It replaces the
mask `use` by a solution for `clients`, and returns the number of steps that it took. If `focus`
lists elements, `use` is a solution already, and it is enough to look for improvements near those.
Random numbers come from `uniform(stream)`, which compiles far sooner than NumPy's `Generator`.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic, overload

from kstage.instances import KstageError, PolicyError, Problem
from kstage.instances.compiling.decorator import INTERPRETED
from kstage.instances.kernels import kernel
from kstage.instances.support.arrays import Bits, Floats, Indices, Mask
from kstage.instances.support.plugins import fault_in
from kstage.solvers.core.toolkit import algorithm_for, toolkit_for

#: A problem as its kernel reads it. One type serves all problems, so the moves are compiled once.
Tables = tuple[Indices, Indices, Indices]
Run = Callable[[Tables, Floats, Indices, Mask, Indices, Bits], int]

NO_FOCUS: Indices = np.empty(0, np.int64)
#: The `budget` of a heuristic in plain Python, which counts a step for each element.
_PYTHON_BUDGET = 80_000
#: The default heuristic multiplies each price by a random factor between this and 1.
_LEAST_FACTOR = 0.7
#: Knuth's linear congruential generator for MMIX. Only its high bits are used.
_MULTIPLIER = np.uint64(6364136223846793005)
_INCREMENT = np.uint64(1442695040888963407)
_DROPPED_BITS = np.uint64(11)
_UNIT = 2.0**-53


def new_stream(rng: np.random.Generator) -> Bits:
    """The state of a stream of random numbers, seeded from `rng`."""
    return rng.integers(2**63, size=1, dtype=np.uint64)


@kernel
def uniform(stream: Bits) -> float:
    """The stream's next number in [0, 1)."""
    stream[0] = stream[0] * _MULTIPLIER + _INCREMENT
    return float(np.int64(stream[0] >> _DROPPED_BITS) * _UNIT)


@dataclass(frozen=True)
class CompiledHeuristic:
    """A kernel, a function that gives it a problem's tables, and the steps of effort 1.

    A step takes about as long as Dijkstra's algorithm does for one vertex of a sparse graph.
    """

    run: Run
    tables: Callable[[Any], Tables]
    budget: int

    def __call__(
        self, problem: Problem, prices: Floats, clients: Indices, current: Mask, rng: Any
    ) -> Indices:
        """The call that `register` describes."""
        use = current.copy()
        self.run(self.tables(problem), prices, clients, use, NO_FOCUS, new_stream(rng))
        return np.flatnonzero(use)


def heuristic_for(problem: Problem, rng: np.random.Generator) -> tuple[Run, Tables, int]:
    """The problem's registered heuristic, or else the default one, its tables and its budget."""
    heuristic = toolkit_for(problem).leaf_heuristic or _perturbed_algorithm(problem)
    if isinstance(heuristic, CompiledHeuristic):
        first, second, third = (np.array(table, np.int64) for table in heuristic.tables(problem))
        return heuristic.run, (first, second, third), heuristic.budget

    def run(_: Tables, prices: Floats, clients: Indices, use: Mask, *unused: object) -> int:
        chosen = _checked(heuristic, problem, prices, clients, use, rng)
        use[:] = False
        use[chosen] = True
        if not problem.served(use[None], clients).all():
            raise PolicyError(f"{_name(heuristic)}: its solution leaves a client unserved")
        for element in chosen[np.argsort(-prices[chosen], kind="stable")]:
            use[element] = False
            use[element] = not problem.served(use[None], clients).all()
        return len(prices)

    return run, (NO_FOCUS, NO_FOCUS, NO_FOCUS), _PYTHON_BUDGET


def _perturbed_algorithm(problem: Problem) -> Callable[..., Iterable[int]]:
    """The problem's cost-sharing algorithm, at randomly lowered prices."""
    algorithm = algorithm_for(problem)

    def heuristic(_: Problem, prices: Floats, clients: Indices, current: Mask, rng: Any) -> Any:
        lowered = prices * rng.uniform(_LEAST_FACTOR, 1.0, len(prices))
        chosen = np.zeros(len(prices), np.bool_)
        chosen[list(algorithm.solve(lowered, clients).purchases)] = True
        # A faulty algorithm is for the audit to report. It must not keep Z* from being proved.
        served = problem.served(chosen[None], clients).all()
        return np.flatnonzero(chosen) if served else np.arange(len(prices))

    heuristic.__name__ = type(algorithm).__name__
    return heuristic


def _checked(
    heuristic: Any, problem: Problem, prices: Floats, clients: Indices, use: Mask, rng: Any
) -> Indices:
    """The elements that a user's heuristic chooses. It gets copies, which it may change."""
    try:
        chosen = np.array(list(heuristic(problem, prices.copy(), clients.copy(), use.copy(), rng)))
    except KstageError:
        raise
    except (Exception, SystemExit) as error:
        raise PolicyError(f"{_name(heuristic)}: {fault_in(error)}") from error
    are_positions = chosen.ndim == 1 and chosen.dtype.kind in "iu"
    if len(chosen) and not (are_positions and chosen.min() >= 0 and chosen.max() < len(prices)):
        raise PolicyError(
            f"{_name(heuristic)}: a leaf heuristic returns positions of elements, "
            f"from 0 to {len(prices) - 1}"
        )
    return chosen.astype(np.int64)


def _name(heuristic: object) -> str:
    return str(getattr(heuristic, "__name__", type(heuristic).__name__))


def address_of(run: Any) -> int | None:
    """Where the machine code of a heuristic starts, or None if it is not compiled."""
    if INTERPRETED or not hasattr(run, "py_func"):
        return None
    run = run.entry
    if _ARGUMENTS not in run.overloads:
        run.compile(_ARGUMENTS)
    compiled = run.overloads[_ARGUMENTS]
    assert compiled.signature.return_type == types.int64
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


_INDICES = types.int64[::1]
_ARGUMENTS = (
    types.UniTuple(_INDICES, 3),
    types.float64[::1],
    _INDICES,
    types.boolean[::1],
    _INDICES,
    types.uint64[::1],
)


def call(run: Any, arguments: tuple[Any, ...]) -> int:
    """Call a heuristic. In a kernel, `run` is its address, so that its code stays apart."""
    return int(run(*arguments))


@overload(call)
def _compiled_call(run, arguments):  # type: ignore[no-untyped-def]
    return lambda run, arguments: _call_address(run, arguments)


@intrinsic
def _call_address(_, address, arguments):  # type: ignore[no-untyped-def]
    def generate(context, builder, signature, values):  # type: ignore[no-untyped-def]
        convention = context.call_conv
        kind = convention.get_function_type(types.int64, _ARGUMENTS)
        function = builder.inttoptr(values[0], kind.as_pointer())
        members = [builder.extract_value(values[1], place) for place in range(len(_ARGUMENTS))]
        status, steps = convention.call_function(
            builder, function, types.int64, _ARGUMENTS, members
        )
        with builder.if_then(status.is_error, likely=False):
            convention.return_status_propagate(builder, status)
        return steps

    return types.int64(types.int64, types.Tuple(_ARGUMENTS)), generate

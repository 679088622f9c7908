"""The formats of certificates, and the fixed-point numbers in which they are checked."""

from __future__ import annotations

from typing import Annotated, NamedTuple

from msgspec import Meta, Struct

from kstage.instances.support.limits import EXACT_WORK

#: The second adds the rules `Moats` and `Forest`, a `Table`, and cliques of any order at any node.
#: The third adds `reductions`.
FORMATS = "kstage-certificate/1", "kstage-certificate/2", "kstage-certificate/3"
#: The integer that stands for 1. A product of two numbers, like a price, is in units of 1 / ONE².
ONE = 2**64

Index = Annotated[int, Meta(ge=0)]
Amount = Annotated[int, Meta(ge=0, le=2**62)]
Weight = Annotated[float, Meta(ge=0, le=1e30)]
Signed = Annotated[float, Meta(ge=-1e30, le=1e30)]
#: Coefficients by column.
Terms = dict[int, int]


class Inequality(NamedTuple):
    """The terms on what each node owns and on what it buys sum to at least the `constant`."""

    constant: int
    owned: dict[int, Terms]
    bought: dict[int, Terms]


class Budget:
    """The work on one certificate, with all its rules and subproofs."""

    def __init__(self) -> None:
        self._spent, self._limit = 0, EXACT_WORK.value

    def spend(self, steps: int) -> None:
        """Call this before the work."""
        self._spent += steps
        if self._spent > self._limit:
            EXACT_WORK.enforce(self._spent, "checking the proof")


class Invalid(Exception):
    """The certificate does not fit the instance."""


def fixed(number: float) -> int:
    """`number` in units of 1 / ONE. The rules hold for any weights, so rounding here is safe."""
    return int(number * ONE)


def index(position: int, size: int, what: str) -> int:
    if not 0 <= position < size:
        raise Invalid(f"it names {what} {position}, but there are {size}, counted from 0")
    return position


class Entry(Struct, array_like=True, forbid_unknown_fields=True, tag=str.lower):
    """A JSON array that starts with the class's name in lower case."""


class Table(Struct, array_like=True, forbid_unknown_fields=True):
    """Potentials in binary. Each has a row of bits by vertex, and a float32 for each set bit."""

    unit: Weight
    bits: bytes
    values: bytes


class Packing(Entry):
    node: Index
    cuts: dict[str, Weight]
    degrees: dict[Index, Signed]
    potentials: list[dict[Index, Signed]]
    table: Table | None = None


class Moats(Entry):
    leaves: list[Index]
    shares: list[Amount]
    #: Each has a client and a radius.
    steps: list[tuple[Index, Amount]]


class Forest(Entry):
    node: Index
    edges: list[Index]
    degrees: dict[Index, Weight]


class Radius(Entry):
    node: Index
    client: Index
    radius: Weight
    shares: dict[Index, Weight]


class Edge(Entry):
    node: Index
    edge: Index


class Cycle(Entry):
    node: Index
    edges: list[Index]


class Clique(Entry):
    node: Index
    vertices: list[Index]
    order: Annotated[int, Meta(ge=1, le=2**32)] = 1


class Subproof(Entry):
    node: Index
    prices: list[Weight]
    proof: Proof


class Bound(Entry):
    multipliers: dict[Index, Weight]
    excluded: dict[Index, list[Index]]


class Branch(Entry):
    node: Index
    element: Index


class End(Entry):
    pass


class Detached(Entry):
    pass


class DeadEnds(Entry, tag="dead-ends"):
    vertices: list[Index]


class Chains(Entry):
    vertices: list[Index]


class Detour(Entry):
    edge: Index
    path: list[Index]


Reduction = Detached | DeadEnds | Chains | Detour
Rule = Packing | Moats | Forest | Radius | Edge | Cycle | Clique | Subproof


class Proof(Struct, forbid_unknown_fields=True):
    exponent: Annotated[int, Meta(ge=-1200, le=1200)]
    step: Weight
    rules: list[Rule]
    steps: list[Bound | Branch | End]


class Header(Struct):
    format: str


class Certificate(Header, forbid_unknown_fields=True):
    instance: str
    lower_bound: float
    upper_bound: float | None
    plan: list[list[Index]] | None
    proof: Proof
    #: The `proof` speaks of the instance that these leave, and the `plan` of the whole one.
    reductions: list[Reduction] = []

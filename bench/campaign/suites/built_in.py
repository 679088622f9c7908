"""The suites that come with kstage."""

from collections.abc import Callable

from kstage.bench.campaign.suites.settings import Settings
from kstage.instances import Instance, library_entries
from kstage.instances.generators.hard import hard_suite

#: Three of the library's instances for each problem and each k from 2 to 4. Eight are quick ones of
#: the medium tier on which `polished` misses Z*, and the others are small.
_DEFAULT = """
    st-regular50-k2-s20-frac  st-karate34-k2-s11-high      st-grid12-k2-s8-low
    st-lesmis77-k3-s23-low    st-street16-k3-s13-corr      st-random16-k3-s9-two
    st-grid20-k4-s8-high      st-florentine15-k4-s8-high   st-regular20-k4-s8-low
    fl-vlsi30-k2-s10-high     fl-florentine15-k2-s8-frac   fl-regular32-k2-s8-high
    fl-street81-k3-s25-low    fl-random24-k3-s9-frac       fl-florentine15-k3-s9-low
    fl-street121-k4-s16-two   fl-geometric24-k4-s8-two     fl-karate34-k4-s15-frac
    vc-karate34-k2-s8-corr    vc-davis32-k2-s9-corr        vc-grid25-k2-s10-high
    vc-geometric64-k3-s25-low vc-geometric64-k3-s25-two    vc-street25-k3-s9-low
    vc-random50-k4-s24-corr   vc-random20-k4-s5-frac       vc-regular80-k4-s27-high
"""


def _default() -> tuple[list[Instance], Settings]:
    instances = [entry.load() for entry in library_entries(",".join(_DEFAULT.split()))]
    return instances, Settings(policies=("all",), time_limit=20.0)


def _hard() -> tuple[list[Instance], Settings]:
    return hard_suite(), Settings(policies=("boosted",))


SUITES: dict[str, Callable[[], tuple[list[Instance], Settings]]] = {
    "default": _default,
    "hard": _hard,
}

"""What is recorded of Z*, by an instance's content: for the library, and for public benchmarks."""

from dataclasses import dataclass

from kstage.instances.instance import Instance
from kstage.instances.library.entries import VERSION, library_entries
from kstage.instances.library.public import public_table
from kstage.instances.plan import Plan


@dataclass(frozen=True)
class Recorded:
    """A bracket on Z*, and where it is recorded under `name`. A proved Z* has equal ends."""

    name: str
    where: str
    lower_bound: float
    upper_bound: float
    plan: Plan | None

    @property
    def proved(self) -> bool:
        return self.lower_bound == self.upper_bound


def recorded(instance: Instance) -> Recorded | None:
    """The record of an instance with this content, whatever its name or its file's format."""
    for entry in library_entries():
        if entry.digest == instance.digest:
            bounds = entry.lower_bound, entry.upper_bound
            return Recorded(entry.name, f"library {VERSION}", *bounds, entry.best_plan())
    for value in public_table().values:
        if value.digest == instance.digest:
            bounds = value.lower_bound, value.upper_bound
            return Recorded(value.name, f"the table for {value.set}", *bounds, None)
    return None

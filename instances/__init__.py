"""What is to be solved: problems, scenario trees, plans and their files."""

from kstage.instances.errors import (
    InputError,
    InputWarning,
    KstageError,
    LimitError,
    NotApplicableError,
    PolicyError,
)
from kstage.instances.formats.files import load, load_graph, save
from kstage.instances.formats.plans import load_plan, save_plan
from kstage.instances.formats.tabular.readers import import_tables, load_paths
from kstage.instances.formats.tabular.table import TableAccount
from kstage.instances.generators.lifting import generate, lift
from kstage.instances.instance import Instance
from kstage.instances.library.entries import LibraryEntry, library_entries
from kstage.instances.owned import with_owned
from kstage.instances.plan import Check, Plan, check
from kstage.instances.problems.base import Problem
from kstage.instances.problems.cover import VertexCover
from kstage.instances.problems.facility import FacilityLocation
from kstage.instances.problems.steiner import SteinerTree
from kstage.instances.problems.views import Diagram, SearchSpace
from kstage.instances.processes.base import Process, Signal
from kstage.instances.processes.demand import IndependentDemand, MarkovDemand
from kstage.instances.processes.paths import PathProcess
from kstage.instances.processes.trees import TreeProcess, sample_tree
from kstage.instances.scenarios import Node

__version__ = "0.4.0"
__all__ = [
    "Check",
    "Diagram",
    "FacilityLocation",
    "IndependentDemand",
    "InputError",
    "InputWarning",
    "Instance",
    "KstageError",
    "LibraryEntry",
    "LimitError",
    "MarkovDemand",
    "Node",
    "NotApplicableError",
    "PathProcess",
    "Plan",
    "PolicyError",
    "Problem",
    "Process",
    "SearchSpace",
    "Signal",
    "SteinerTree",
    "TableAccount",
    "TreeProcess",
    "VertexCover",
    "check",
    "generate",
    "import_tables",
    "library_entries",
    "lift",
    "load",
    "load_graph",
    "load_paths",
    "load_plan",
    "sample_tree",
    "save",
    "save_plan",
    "with_owned",
]

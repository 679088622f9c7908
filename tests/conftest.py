import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from kstage.instances import Instance, Node, SteinerTree

settings.register_profile(
    "kstage",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("kstage")
os.environ["KSTAGE_PROGRESS"] = "inf"  # what a command prints must not depend on the machine
if os.name != "posix":  # these test tools that need the modules fcntl and resource
    collect_ignore = [
        "bench/test_curation.py",
        "bench/test_speed.py",
        "instances/test_public_values.py",
    ]


@pytest.fixture(scope="session")
def data():
    """The folder of benchmark files."""
    folder = os.environ.get("KSTAGE_DATA")
    if not folder:
        pytest.skip("KSTAGE_DATA does not name the folder of benchmark files")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def cases():
    """The folder of small instances with known answers."""
    return Path(__file__).parent / "cases"


@pytest.fixture
def fork():
    """Edges r–m 6, m–a 2, m–b 3. With chance 0.6 and inflation 2 · 3, {a} or {a, b} come."""
    leaves = [Node(probability=0.5, inflation=3, clients=names) for names in (["a"], ["a", "b"])]
    boom = Node(probability=0.6, inflation=2, children=leaves)
    tree = Node(children=[boom, Node(probability=0.4, inflation=2, clients=[])])
    return Instance(SteinerTree("r", [("r", "m", 6), ("m", "a", 2), ("m", "b", 3)]), tree, "fork")

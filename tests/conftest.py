import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "kstage",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("kstage")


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

import sys

import pytest


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    """Loading a user's policy adds its folder to `sys.path`, which must not outlast a test."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))


@pytest.fixture
def no_report(monkeypatch):
    """For tests of figures and counts, which need not wait for plots."""
    monkeypatch.setattr("kstage.bench.report.folder.write_report", lambda *_: None)


@pytest.fixture(scope="session")
def fork(cases):
    """Z* is 13.4, and `boosted` costs 14.76990479."""
    return cases / "three-stage-fork.json"

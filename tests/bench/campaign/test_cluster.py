"""A real Dask scheduler and two workers, on loopback."""

import json
import logging
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
from campaigns import figures, wait_until, write_policy
from commands import kstage

from kstage.bench import run
from kstage.bench.campaign.cluster import DaskPool
from kstage.instances import InputError, InputWarning, generate

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.usefixtures("no_report")


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    note = folder / "scheduler.json"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:

        def start(*words):
            command = [sys.executable, "-m", "dask", *words, *local]
            process = stack.enter_context(subprocess.Popen(command, cwd=folder))
            stack.callback(process.kill)

        start("scheduler", "--port", "0", "--scheduler-file", note)
        wait_until(lambda: note.exists() and note.read_text().endswith("}"))
        address = json.loads(note.read_text())["address"]
        for _ in range(2):
            start("worker", address, "--nthreads", "1", "--no-nanny", "--local-directory", folder)
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address


def test_a_cluster_gives_the_local_figures_without_the_users_files(scheduler, fork):
    Path("mine").mkdir()
    shutil.copy(fork, "mine")
    Path("mine/shipped.py").write_text("FIRST = [0]")
    own = write_policy("mine/own.py", "Own", "import shipped; return shipped.FIRST")
    dies = write_policy("mine/own.py", "Dies", "import os; os._exit(1)")
    sources = ["mine/three-stage-fork.json", generate("steiner-tree", size=8)]
    options = {"policies": ["boosted", own], "runs": 30, "seeds": [0, 1]}
    local = run(sources, out="local", jobs=1, **options)
    assert run(fork, out="dying", scheduler=scheduler, policies=[dies, "boosted"]).failed == 1
    # The files go as soon as the first job is under way, before any job of the policy.
    remote = run(
        sources,
        out="remote",
        scheduler=scheduler,
        jobs=2,
        progress=lambda *_: shutil.rmtree("mine", ignore_errors=True),
        **options,
    )
    assert (remote.computed, remote.failed) == (8, 0)
    assert figures(remote) == figures(local)


def test_workers_with_other_code_are_refused(scheduler, fork, monkeypatch):
    monkeypatch.setattr("kstage.bench.campaign.runner.code_digest", lambda: "edited")
    with pytest.raises(InputError, match="has other source code of kstage"):
        run(fork, scheduler=scheduler)
    assert "differs" in run(fork, jobs=1, policies="defer").instances[0].results[0].reason


def test_the_loss_of_the_last_worker_is_told_and_ends_the_run(fork, monkeypatch):
    monkeypatch.setattr("kstage.bench.campaign.cluster._JOINING", 0.3)
    logger = logging.getLogger("distributed.client")
    level = logger.level
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, processes=False, **local) as cluster:
        submit = DaskPool.submit

        def leave_first(pool, job):
            cluster.scale(0)
            wait_until(lambda: not cluster.scheduler.workers)
            return submit(pool, job)

        monkeypatch.setattr(DaskPool, "submit", leave_first)
        with (
            pytest.warns(InputWarning, match="lost its last worker"),
            pytest.raises(InputError, match="run again to go on"),
        ):
            run(fork, scheduler=cluster.scheduler_address, policies="defer")
    assert logger.level == level


def test_an_unreachable_scheduler_is_a_clear_error(fork, monkeypatch):
    monkeypatch.setattr("kstage.bench.campaign.cluster._CONNECTING", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        result = kstage("run", fork, "--scheduler", f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
    assert result.exit_code == 2
    assert "cannot reach tcp://127.0.0.1" in result.stderr


def test_a_missing_extra_is_named(fork, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"\[cluster\]"):
        run(fork, scheduler="tcp://127.0.0.1:0")

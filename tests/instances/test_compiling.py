"""The cache of kernels."""

import os
import subprocess
import sys
import threading
import time
from functools import partial

import numba
import numpy as np
import psutil
import pytest

from kstage.instances import load
from kstage.instances.compiling import ahead
from kstage.instances.compiling import cache as kernel_cache
from kstage.instances.compiling.cache import digest
from kstage.instances.kernels import find, interleave, kernel, paused_seconds
from kstage.solvers import solve

SOURCE = """
STEP = {step}
@kernel
def inner(x):
    {comment}
    return x {sign} STEP
@kernel
def outer(x):
    return 2 * inner(x)
@kernel
def apart(x):
    return x
"""


def kernels(step=1, sign="+", comment=""):
    """Fresh kernels, as a new process would have."""
    namespace = {"kernel": kernel, "__name__": "kstage.instances.kernels"}
    exec(SOURCE.format(step=step, sign=sign, comment=comment), namespace)
    return namespace


def outcome(function, *arguments):
    """The result, and whether it had to be compiled."""
    return function(*arguments), bool(function.entry.stats.cache_misses)


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    numba.config.reload_config()
    yield tmp_path / "kstage"
    monkeypatch.undo()
    numba.config.reload_config()


def test_an_edit_renews_the_kernels_that_it_affects_and_no_others(cache):
    assert outcome(kernels()["outer"], 3) == (8, True)
    assert len(list(cache.iterdir())) == 1
    assert outcome(kernels(comment="# moved down\n")["outer"], 3) == (8, False)
    assert outcome(kernels(step=2)["outer"], 3) == (10, True)
    assert outcome(kernels(sign="-")["outer"], 3) == (4, True)
    assert outcome(kernels()["outer"], 3) == (8, False)
    assert outcome(kernels()["outer"], 0.25) == (2.5, True)
    assert digest(kernels()["apart"]) == digest(kernels(step=2)["apart"])


def test_a_closure_and_fastmath_are_part_of_the_key():
    def adding(step):
        return lambda x: x + step

    versions = kernel(adding(1)), kernel(adding(1.0)), kernel(fastmath=True)(adding(1))
    assert len({digest(each) for each in versions}) == 3
    assert digest(kernel(adding(1))) == digest(versions[0])


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content[: len(content) // 2],
        lambda content: content[:999] + bytes([content[999] ^ 1]) + content[1000:],
    ],
)
def test_a_damaged_file_is_a_miss_and_is_mended(cache, damage):
    kernels()["apart"](1)
    (file,) = cache.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert outcome(kernels()["apart"], 3) == (3, True)
    assert outcome(kernels()["apart"], 3) == (3, False)


def test_a_file_under_another_kernels_name_is_a_miss(cache):
    kernels(step=1)["inner"](0), kernels(step=2)["inner"](0)
    first, second = cache.iterdir()
    first.write_bytes(second.read_bytes())
    assert [kernels(step=step)["inner"](0) for step in (1, 2)] == [1, 2]


def test_a_cache_that_cannot_be_read_or_written_is_a_miss(cache):
    cache.write_text("in the way")
    assert outcome(kernels()["apart"], 3) == (3, True)
    cache.unlink()
    kernels()["apart"](3)
    (file,) = cache.iterdir()
    file.unlink()
    file.mkdir()
    assert outcome(kernels()["apart"], 3) == (3, True)
    assert list(cache.iterdir()) == [file]


def test_old_files_of_a_kernel_go_when_it_is_compiled(cache):
    kernels()["inner"](1), kernels()["apart"](1)
    for file in cache.iterdir():
        os.utime(file, (0, 0))
    kernels(step=2)["inner"](1)
    assert outcome(kernels()["apart"], 1) == (1, False)
    assert outcome(kernels()["inner"], 1) == (2, True)


def test_the_stopwatch_runs_during_another_threads_compilation_and_stops_after_a_failure(cache):
    readings = []

    def unknown():
        pass

    @numba.extending.overload(unknown)
    def typed_while_compiling():
        for _ in range(2):
            reader = threading.Thread(target=lambda: readings.append(paused_seconds()))
            reader.start()
            reader.join()
            time.sleep(0.02)

    with pytest.raises(numba.TypingError):
        kernel(lambda: unknown())()
    assert readings[0] < readings[1] < paused_seconds()
    assert paused_seconds() == paused_seconds()


def test_a_users_numba_function_can_call_a_kernel(cache):
    assert numba.njit(lambda leader: find(leader, 2))(np.array([0, 0, 1])) == 0


@pytest.mark.parametrize("internal", ["_reduce", "_rebuild"])
def test_without_one_of_numbas_internals_kernels_are_compiled_with_a_warning(
    cache, monkeypatch, internal
):
    kernels()["outer"](3)
    monkeypatch.delattr(numba.core.compiler.CompileResult, internal)
    with pytest.warns(RuntimeWarning, match="cannot cache its kernels"):
        assert [kernels()["outer"](x) for x in (3, 0.5)] == [8, 3]


def test_a_dispatcher_without_a_cache_is_left_alone_with_a_warning():
    with pytest.warns(RuntimeWarning, match="no cache to replace"):
        kernel_cache.attach(object(), "name", "digest")


def test_a_helper_compiles_into_the_cache_and_ends_with_the_block(cache):
    earlier = set(psutil.Process().children())
    arguments = np.ones((1, 2), np.bool_), 0, np.zeros(2, np.uint16)
    # Its standard input is empty: on Windows, a thread that waited there would stall its imports.
    call = (
        "import sys, time; from kstage.instances.kernels import interleave\n"
        "sys.stdin.read(); interleave(*arguments); time.sleep(600)"
    )
    with ahead.compile_ahead(partial(exec, call, {"arguments": arguments})):
        assert set(psutil.Process().children()) == earlier
        kernels()["apart"](1)
        (helper,) = set(psutil.Process().children()) - earlier
        while not list(cache.glob("interleave-*.kernel")):
            assert helper.status() != psutil.STATUS_ZOMBIE
            time.sleep(0.05)
    assert not helper.is_running()
    assert outcome(kernel(interleave.py_func), *arguments) == (1, False)


@pytest.mark.parametrize("name", ["three-stage-fork", "facilities", "cover-with-loop"])
def test_without_the_compiler_the_optimum_is_the_same(cases, name):
    program = (
        "import sys; from kstage.instances import load; from kstage.solvers import solve;"
        "print(solve(load(sys.argv[1]), 'decomposition').objective)"
    )
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", program, cases / f"{name}.json"]
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    printed = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    assert float(printed.stdout) == pytest.approx(solve(load(cases / f"{name}.json")).objective)

"""Output is whole or absent."""

import errno
import os
import stat
import subprocess
import sys

import pytest

from kstage.instances import InputError
from kstage.instances.support.output import atomic_path, write_atomically

on_posix = pytest.mark.skipif(os.name != "posix", reason="it needs modes, links or devices")


@pytest.fixture
def earlier(tmp_path):
    path = tmp_path / "result.svg"
    path.write_text("earlier")
    return path


def assert_untouched(path):
    assert path.read_text() == "earlier"
    assert list(path.parent.iterdir()) == [path]


def test_text_is_written_as_utf8_and_bytes_as_they_are(earlier):
    write_atomically(str(earlier), "Zürich\n")
    assert earlier.read_bytes() == b"Z\xc3\xbcrich\n"
    write_atomically(earlier, b"\xff")
    assert earlier.read_bytes() == b"\xff"


def test_the_file_changes_only_when_the_block_succeeds(earlier):
    with pytest.raises(KeyboardInterrupt), atomic_path(earlier) as temporary:
        assert (temporary.parent, temporary.suffix) == (earlier.parent, ".svg")
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert_untouched(earlier)


def test_a_full_disk_leaves_the_earlier_file(earlier, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match=r"result\.svg: cannot be written: the disk is full"):
        write_atomically(earlier, "later")
    assert_untouched(earlier)


def test_a_file_that_is_open_elsewhere_is_not_called_read_only(earlier, monkeypatch):
    def as_on_windows(*_):
        raise PermissionError(errno.EACCES, "Access is denied")

    if os.name == "posix":
        monkeypatch.setattr(os, "replace", as_on_windows)
    with earlier.open(), pytest.raises(InputError, match="it is open in another program"):
        write_atomically(earlier, "later")
    assert_untouched(earlier)


@pytest.mark.skipif(os.name != "posix" or os.geteuid() == 0, reason="the mode must forbid writing")
@pytest.mark.parametrize("locked", [".", "result.svg"])
def test_what_is_read_only_is_left_alone(earlier, locked):
    (earlier.parent / locked).chmod(0o500)
    with pytest.raises(InputError, match="read-only"):
        write_atomically(earlier, "later")
    earlier.parent.chmod(0o700)
    assert_untouched(earlier)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("missing/file", "", "its folder does not exist"),
        (".", "", "it is a folder"),
        pytest.param("result.svg/file", "", "a part of its path is a file", marks=on_posix),
        ("result.svg", "\ud800", "is not valid Unicode"),
    ],
)
def test_a_bad_path_or_text_is_refused(earlier, name, content, cause):
    with pytest.raises(InputError, match=cause):
        write_atomically(earlier.parent / name, content)
    assert_untouched(earlier)


@on_posix
def test_a_new_file_follows_the_umask_and_an_old_one_keeps_its_mode(earlier):
    write_atomically(earlier.with_name("new"), "")
    assert earlier.with_name("new").stat().st_mode == earlier.stat().st_mode
    earlier.chmod(0o640)
    write_atomically(earlier, "later")
    assert stat.S_IMODE(earlier.stat().st_mode) == 0o640


@on_posix
def test_a_link_stays_a_link(earlier):
    link = earlier.with_name("link")
    link.symlink_to(earlier.name)
    write_atomically(link, "later")
    assert link.is_symlink()
    assert earlier.read_text() == "later"


@on_posix
def test_a_named_pipe_is_written_to(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    reading = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    write_atomically(tmp_path / "pipe", "through")
    assert os.read(reading, 100) == b"through"
    os.close(reading)


@on_posix
def test_standard_output_is_appended_to_not_replaced(earlier):
    code = (
        "from kstage.instances.support.output import write_atomically\n"
        "print(1); write_atomically('/dev/stdout', '2'); print(3)"
    )
    with earlier.open("a") as log:
        subprocess.run([sys.executable, "-c", code], stdout=log, check=True)
    assert earlier.read_text() == "earlier1\n23\n"

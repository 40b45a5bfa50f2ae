import errno
import os
import subprocess
import sys
from types import SimpleNamespace

import pytest

from coexposure.errors import CoexposureWarning, InputError
from coexposure.storage import locking
from coexposure.storage.locking import locked

fcntl = pytest.importorskip("fcntl")

# The forked worker outlives its parent, until its input is closed.
HOLDER = """
import os, sys
from coexposure.storage.locking import locked
with locked(sys.argv[1]):
    if not os.fork():
        print("held", flush=True)
    sys.stdin.read()
    os._exit(0)
"""


def assert_refused(*place):
    with pytest.raises(InputError, match="Another run of coexposure"), locked(*place):
        pass


def test_a_living_run_blocks_others_and_a_killed_one_nobody_though_its_worker_lives(tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLDER, tmp_path], **pipes) as holder:
        assert holder.stdout.readline() == b"held\n"
        assert_refused(tmp_path)
        holder.kill()
        holder.wait()
        with locked(tmp_path):
            assert_refused(tmp_path)
    assert os.listdir(tmp_path) == []


def test_a_run_that_writes_nothing_leaves_no_folder(tmp_path):
    with locked(tmp_path / "a" / "b") as held, locked(held):
        assert_refused(tmp_path / "a" / "b")
    assert os.listdir(tmp_path) == []


def test_single_files_in_one_folder_are_held_apart(tmp_path):
    with locked(tmp_path, "a.csv"), locked(tmp_path, "b.csv"):
        assert_refused(tmp_path, "a.csv")


def test_a_lock_on_a_file_that_its_last_holder_has_removed_does_not_count(tmp_path, monkeypatch):
    def late(descriptor):
        monkeypatch.undo()
        (tmp_path / locking.LOCK_SUFFIX).unlink()
        locking._lock(descriptor)

    monkeypatch.setattr(locking, "_lock", late)
    with locked(tmp_path):
        assert_refused(tmp_path)


def test_a_disk_without_locks_gets_a_warning_and_the_run_goes_on(tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    with pytest.warns(CoexposureWarning, match="cannot lock"), locked(tmp_path):
        (tmp_path / "result").touch()
    assert os.listdir(tmp_path) == ["result"]


def test_on_windows_the_lock_refuses_others_and_is_closed_before_it_goes(tmp_path, monkeypatch):
    holders, unlink, close = set(), os.unlink, os.close

    def lock(descriptor, mode, length):
        if holders:
            raise PermissionError(errno.EACCES, "Permission denied")
        holders.add(descriptor)

    def unlink_if_closed(path):
        if holders and str(path).endswith(locking.LOCK_SUFFIX):
            raise PermissionError(errno.EACCES, "The file is being used by another process")
        unlink(path)

    monkeypatch.setattr(locking, "_WINDOWS", True)
    monkeypatch.setitem(sys.modules, "fcntl", None)
    monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(locking=lock, LK_NBLCK=2))
    monkeypatch.setattr(os, "unlink", unlink_if_closed)
    monkeypatch.setattr(os, "close", lambda number: (holders.discard(number), close(number)))
    with locked(tmp_path):
        assert_refused(tmp_path)
    assert os.listdir(tmp_path) == []

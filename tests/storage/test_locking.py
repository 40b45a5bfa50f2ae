import errno
import os
import subprocess
import sys
import threading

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


@pytest.mark.slow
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
    def late(*arguments):
        monkeypatch.undo()
        (tmp_path / locking.LOCK_SUFFIX).unlink()
        fcntl.flock(*arguments)

    (tmp_path / locking.LOCK_SUFFIX).touch()
    monkeypatch.setattr(fcntl, "flock", late)
    with locked(tmp_path):
        assert_refused(tmp_path)


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_disk_without_locks_gets_a_warning_and_the_run_goes_on(tmp_path, monkeypatch, code):
    def unsupported(*_):
        raise OSError(code, "No locks available")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    with pytest.warns(CoexposureWarning, match="cannot lock"), locked(tmp_path):
        (tmp_path / "result").touch()
    assert os.listdir(tmp_path) == ["result"]


def test_a_run_that_cannot_lock_leaves_the_lock_of_one_that_can(tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    with locked(tmp_path):
        monkeypatch.setattr(fcntl, "flock", unsupported)
        with pytest.warns(CoexposureWarning, match="cannot lock"), locked(tmp_path):
            monkeypatch.undo()
        assert_refused(tmp_path)


def test_a_run_whose_file_was_deleted_leaves_the_next_runs_lock(tmp_path):
    first = locked(tmp_path)
    first.__enter__()
    (tmp_path / locking.LOCK_SUFFIX).unlink()
    with locked(tmp_path):
        first.__exit__(None, None, None)
        assert_refused(tmp_path)


def test_a_colleague_can_write_to_the_file_and_it_is_opened_so_as_nfs_needs(tmp_path, monkeypatch):
    def as_on_nfs(descriptor, operation, flock=fcntl.flock):
        if fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE == os.O_RDONLY:
            raise OSError(errno.EBADF, "Bad file descriptor")
        flock(descriptor, operation)

    monkeypatch.setattr(fcntl, "flock", as_on_nfs)
    with locked(tmp_path):
        assert (tmp_path / locking.LOCK_SUFFIX).stat().st_mode & 0o666 == 0o666
        assert_refused(tmp_path)


def test_another_users_private_file_is_refused_until_it_is_deleted(tmp_path, monkeypatch):
    def guarded(path, flags, *more, opened=os.open, **keywords):
        if str(path) == str(file) and file.exists() and flags & os.O_ACCMODE != os.O_RDONLY:
            raise PermissionError(errno.EACCES, "Permission denied")
        return opened(path, flags, *more, **keywords)

    (file := tmp_path / locking.LOCK_SUFFIX).touch()
    monkeypatch.setattr(os, "open", guarded)
    with pytest.raises(InputError, match=r"another user's.*delete that file"), locked(tmp_path):
        pass
    file.unlink()
    with locked(tmp_path):
        assert file.exists()


def test_the_thread_that_handles_an_interrupt_releases_the_lock(tmp_path):
    with locked(tmp_path / "out"):
        (thread := threading.Thread(target=locking.release_locks)).start()
        thread.join()
        assert os.listdir(tmp_path) == []

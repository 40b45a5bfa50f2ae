import errno
import io
import os
import tempfile
from pathlib import Path
from types import SimpleNamespace

import pytest

from coexposure import InputError
from coexposure.storage.atomic import check_writable, same_file, write_atomically

resource = pytest.importorskip("resource")


def test_a_write_that_the_system_cuts_short_leaves_the_earlier_file_and_no_other(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("earlier")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (10**7, limits[1]))
    try:
        with pytest.raises(InputError, match=r"Cannot write to .*a\.csv: File too large"):
            write_atomically(path, bytes(2 * 10**7))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (os.listdir(tmp_path), path.read_text()) == (["a.csv"], "earlier")


def test_a_private_file_stays_private(tmp_path):
    path = tmp_path / "fit.nc"
    path.touch(0o600)
    write_atomically(path, b"rows")
    assert (path.read_bytes(), path.stat().st_mode & 0o777) == (b"rows", 0o600)


def test_a_forbidden_folder_is_tried_once_and_never_through_tempfile(tmp_path, monkeypatch):
    tried = []

    def forbidden(path, *arguments, **keywords):
        tried.append(path)
        raise PermissionError(errno.EACCES, "Access is denied")

    with monkeypatch.context() as patch:
        patch.setattr(io, "open", forbidden)
        patch.setattr(tempfile, "TemporaryFile", lambda **_: pytest.fail("It would not end."))
        with pytest.raises(InputError, match=r"Cannot write to .*new: Access is denied"):
            check_writable(tmp_path / "new")
    assert len(tried) == 1


def test_a_file_that_a_virus_scanner_holds_for_a_moment_is_still_written(tmp_path, monkeypatch):
    def held(*_):
        monkeypatch.undo()
        raise PermissionError(errno.EACCES, "Access is denied")

    monkeypatch.setattr(os, "replace", held)
    write_atomically(tmp_path / "a.csv", b"new")
    assert (tmp_path / "a.csv").read_bytes() == b"new"


def test_on_a_drive_that_numbers_no_file_the_names_decide_whatever_their_case(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Path, "stat", lambda _: SimpleNamespace(st_ino=0, st_dev=1))
        found = [same_file(Path("data.csv"), Path(name)) for name in ("Data.csv", "other.csv")]
    assert found == [True, False]

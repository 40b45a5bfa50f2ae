"""These also fail if numba changes the private parts that the cache builds on."""

import errno
import os
import sys
import tempfile
from pathlib import Path

import numba
import pytest
from numba.core import caching

from coexposure.runtime.kernel_cache import KernelCache

SOURCE = """
import numba
from coexposure.runtime.compiled import entry_point, kernel

@kernel
def answer(x):
    return x + 0x1122334455667788

def entry():
    def doubled(x):
        return 2 * x
    return entry_point(doubled, numba.int64(numba.int64), "coexposure.words")
"""
CONSTANT = 0x1122334455667788


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """The kernel as a new process would find it."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(KernelCache, "unsaved", False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    (tmp_path / "own.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(tmp_path)

    def load():
        sys.modules.pop("own", None)
        return __import__("own").answer

    yield load
    sys.modules.pop("own", None)


def hits(kernel):
    assert kernel(1) == CONSTANT + 1
    return len(kernel.stats.cache_hits)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("suffix", "damage"),
    [
        ("nbi", lambda data: b""),
        ("nbi", lambda data: data[:-20]),
        ("nbc", lambda data: data[: len(data) // 2]),
        ("nbc", lambda data: data.replace(CONSTANT.to_bytes(8, "little"), bytes(8))),
    ],
    ids=["empty index", "short index", "short code", "altered machine code"],
)
def test_a_damaged_cache_is_built_again(fresh, tmp_path, suffix, damage):
    assert [hits(fresh()), hits(fresh())] == [0, 1]
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert [hits(fresh()), hits(fresh())] == [0, 1]


def test_a_full_disk_costs_only_the_cache_and_is_mentioned_once(fresh, monkeypatch, capsys):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "replace", full)
    assert [hits(fresh()), hits(fresh())] == [0, 0]
    assert capsys.readouterr().err.count("No space left on device") == 1


@pytest.mark.skipif(sys.platform != "linux", reason="moves the user's cache by XDG_CACHE_HOME")
def test_a_forbidden_folder_is_tried_once_and_never_through_tempfile(fresh, tmp_path, monkeypatch):
    refused, opened = [], Path.open

    def forbidding(path, *arguments, **keywords):
        if path.parent == tmp_path / "__pycache__":
            refused.append(path)
            raise PermissionError(errno.EACCES, "Access is denied")
        return opened(path, *arguments, **keywords)

    monkeypatch.setattr(Path, "open", forbidding)
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **_: pytest.fail("It would not end."))
    assert hits(fresh()) == 0 and len(refused) == 1
    assert hits(fresh()) == 1 and list((tmp_path / "home").rglob("*.nbc"))


@pytest.mark.parametrize("elsewhere", [True, False], ids=["another folder", "no other folder"])
def test_a_cache_that_was_filled_ahead_serves_when_read_only(
    fresh, tmp_path, monkeypatch, elsewhere
):
    assert hits(fresh()) == 0
    opened = Path.open

    def forbidding(path, mode="r", *arguments, **keywords):
        if mode == "xb" and (path.parent == tmp_path / "__pycache__" or not elsewhere):
            raise OSError(errno.EROFS, "Read-only file system")
        return opened(path, mode, *arguments, **keywords)

    monkeypatch.setattr(Path, "open", forbidding)
    os.utime(tmp_path / "own.py", (1e9, 1e9))  # Copying an image may change the times.
    assert hits(fresh()) == 1


def test_without_numbas_private_parts_its_plain_cache_serves(fresh, monkeypatch):
    monkeypatch.delitem(sys.modules, KernelCache.__module__)
    monkeypatch.delattr(caching, "CompileResultCacheImpl")
    assert [hits(fresh()), hits(fresh())] == [0, 1]


def test_an_entry_point_is_cached_and_still_works_without_the_cache(fresh, monkeypatch):
    def used():
        fresh()
        entry = sys.modules["own"].entry()
        assert entry.ctypes(21) == 42
        return entry.cache_hits

    assert [used(), used()] == [0, 1]
    monkeypatch.delitem(sys.modules, KernelCache.__module__)
    monkeypatch.delattr(caching, "CompileResultCacheImpl")
    assert used() == 0

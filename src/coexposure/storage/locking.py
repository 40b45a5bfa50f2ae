"""Let one run at a time write to a place.

The lock is the system's own, on a hidden file, so it ends with its process however that ends. The
file, and any folder that was made for it alone, is removed on release.
"""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from coexposure.errors import CoexposureWarning, InputError, warn
from coexposure.storage.atomic import RENAMING, as_path, check_writable, writing

LOCK_SUFFIX = ".coexposure-lock"
_WINDOWS = sys.platform == "win32"
_HELD_ELSEWHERE = {errno.EACCES, errno.EAGAIN, errno.EDEADLK}
_ATTEMPTS = 5

_held: set["Lock"] = set()


class Lock(os.PathLike[str]):
    """It stands for its folder as a path. Whoever is handed it need not lock that folder again."""

    def __init__(self, folder: Path, name: str) -> None:
        self._folder, self._file = folder, folder / f"{name}{LOCK_SUFFIX}"
        self._made = [path for path in (folder, *folder.parents) if not os.path.lexists(path)]
        self._descriptor = -1

    def __fspath__(self) -> str:
        return str(self._folder)

    def take(self) -> bool:
        """Whether the lock was free. A run that ends meanwhile removes the file: so look again."""
        for left in reversed(range(_ATTEMPTS)):
            try:
                self._descriptor = self._opened()
            except (FileNotFoundError, FileExistsError, PermissionError):
                if left:
                    continue
                raise
            if not self._locked():
                os.close(self._descriptor)
                return False
            if self._is_in_place() or not left:
                break
            os.close(self._descriptor)
        _held.add(self)
        return True

    def release(self) -> None:
        """Windows removes no file that anyone has open. Elsewhere it must go while it is held."""
        if self not in _held:
            return
        _held.discard(self)
        if _WINDOWS:
            os.close(self._descriptor)
        with suppress(OSError):
            self._file.unlink()
        if not _WINDOWS:
            os.close(self._descriptor)
        for folder in self._made:
            with suppress(OSError):
                folder.rmdir()

    def _opened(self) -> int:
        self._folder.mkdir(parents=True, exist_ok=True)
        try:
            return os.open(self._file, os.O_RDWR | os.O_CREAT, 0o666)
        except PermissionError:
            if not self._file.exists():
                raise
            return os.open(self._file, os.O_RDONLY)  # It is a colleague's, in a shared folder.

    def _locked(self) -> bool:
        try:
            _lock(self._descriptor)
        except OSError as error:
            if error.errno in _HELD_ELSEWHERE:
                return False
            warn(
                f"The disk of {self._folder} cannot lock files ({error.strerror}). Make sure that "
                "no other run writes there meanwhile.",
                CoexposureWarning,
            )
        return True

    def _is_in_place(self) -> bool:
        try:
            return os.path.samestat(os.fstat(self._descriptor), self._file.stat())
        except FileNotFoundError:
            return False


@contextmanager
def locked(folder: str | os.PathLike[str], file: str = "") -> Iterator[Lock]:
    """Hold a folder, or only one file in it. If another run holds it, refuse at once."""
    if isinstance(folder, Lock):
        yield folder
        return
    path = as_path(folder)
    check_writable(path)
    lock = Lock(path, file and f".{file[:50]}")
    try:
        with writing(path), RENAMING:
            if not lock.take():
                raise InputError(
                    f"Another run of coexposure is writing to {path / file}. Wait until it ends, "
                    "or choose another out (--out)."
                )
        yield lock
    finally:
        with RENAMING:
            lock.release()


def release_locks() -> None:
    """For a process that is about to end."""
    for lock in _held.copy():
        lock.release()


def _lock(descriptor: int) -> None:
    system: Any = __import__("msvcrt" if _WINDOWS else "fcntl")
    if _WINDOWS:
        system.locking(descriptor, system.LK_NBLCK, 1)
    else:
        system.flock(descriptor, system.LOCK_EX | system.LOCK_NB)


def _disown() -> None:
    """A forked worker would keep the lock after its parent was killed."""
    while _held:
        os.close(_held.pop()._descriptor)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_disown)

"""Let one run at a time write to a place.

The lock is the system's own, which filelock takes on a hidden file, so it ends with its process
however that ends. The file, and any folder that was made for it alone, is removed on release.
"""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from coexposure.errors import CoexposureWarning, InputError, warn
from coexposure.storage.atomic import RENAMING, as_path, check_writable, writing

LOCK_SUFFIX = ".coexposure-lock"
_WITHOUT_LOCKS = {errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL}
# Long enough for a second try, if the last run removed the file just as this one opened it.
_SECONDS = 0.1

_held: set["Lock"] = set()


class Lock(os.PathLike[str]):
    """A folder's lock, which serves as its path. Whoever is handed it need not lock it again."""

    def __init__(self, folder: Path, name: str) -> None:
        self._folder, self._file = folder, folder / f"{name}{LOCK_SUFFIX}"
        self._made = [path for path in (folder, *folder.parents) if not os.path.lexists(path)]
        self._own_file: os.stat_result | None = None
        # The mode lets a colleague take the file that a killed run has left in a shared folder.
        self._lock = FileLock(
            self._file, _SECONDS, mode=0o666, thread_local=False, fallback_to_soft=False
        )

    def __fspath__(self) -> str:
        return str(self._folder)

    def take(self) -> None:
        """Take the lock, or raise `Timeout` if another run holds it."""
        is_new = not os.path.lexists(self._file)
        try:
            self._lock.acquire()
        except OSError as error:
            if isinstance(error, PermissionError) and not is_new:
                raise InputError(
                    f"Cannot lock {self._file}, which is another user's. If no run of theirs is "
                    "writing there, delete that file; or choose another out (--out)."
                ) from error
            if error.errno not in _WITHOUT_LOCKS:
                raise
            warn(
                f"The disk of {self._folder} cannot lock files ({error.strerror}). Make sure that "
                "no other run writes there meanwhile.",
                CoexposureWarning,
            )
        if self._lock.is_locked or is_new:
            self._own_file = self._file.stat()
        _held.add(self)

    def release(self) -> None:
        """Remove the file while it is held, unless another run's has taken its place, and let go.

        Where an open file cannot be removed, as on Windows, filelock removes it afterwards.
        """
        if self not in _held:
            return
        _held.discard(self)
        with suppress(OSError):
            if self._own_file and os.path.samestat(self._own_file, self._file.stat()):
                self._file.unlink()
        with suppress(OSError):
            self._lock.release()
        for folder in self._made:
            with suppress(OSError):
                folder.rmdir()


@contextmanager
def locked(folder: str | os.PathLike[str] | None, file: str = "") -> Iterator[Lock | None]:
    """Hold any folder, or only one file in it. If another run holds it, refuse at once."""
    if folder is None or isinstance(folder, Lock):
        yield folder
        return
    path = as_path(folder)
    check_writable(path)
    lock = Lock(path, f".{file[:50]}" if file else "")
    try:
        with writing(path), RENAMING:
            try:
                lock.take()
            except Timeout:
                raise InputError(
                    f"Another run of coexposure is writing to {path / file}. Wait until it ends, "
                    "or choose another out (--out)."
                ) from None
        yield lock
    finally:
        with RENAMING:
            lock.release()


def release_locks() -> None:
    """Release every lock of a process that is about to end."""
    for lock in _held.copy():
        lock.release()

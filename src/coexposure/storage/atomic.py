"""Write files so that a final name only ever holds a whole one."""

import os
import secrets
import shutil
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from coexposure.errors import InputError

DRAFT_SUFFIX = ".coexposure-part"
# Held while a draft is made, and while files that belong together take their final names.
RENAMING = threading.RLock()

# On Windows a virus scanner holds a new file for a moment, and it cannot be renamed meanwhile.
_PAUSES = (0.05, 0.1, 0.2, 0.4)

_drafts: set[Path] = set()


class InUseError(InputError):
    """The system will not let a file go, as Windows does while a program has it open."""


def write_atomically(path: str | os.PathLike[str], data: bytes) -> None:
    """Write a file, making its folder if need be. On any failure an earlier file stays whole."""
    final = as_path(path)
    with draft_in(final.parent) as draft, writing(final):
        write_draft(draft, final, data)
        with RENAMING:
            rename(draft, final, final)


def rename(source: Path, target: Path, shown: Path) -> None:
    """Move a file, over any other. `shown` is the one of the two that the user knows."""
    for pause in _PAUSES:
        with suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(pause)
    with replacing(shown):
        os.replace(source, target)


def same_file(one: Path, other: Path) -> bool:
    """Whether two paths lead to one file or folder. The disk decides, since it may ignore case."""
    try:
        first, second = as_path(one).stat(), as_path(other).stat()
    except OSError:
        return False
    if first.st_ino and second.st_ino:
        return os.path.samestat(first, second)
    # Some network drives number no file.
    return len({os.path.realpath(as_path(path)).casefold() for path in (one, other)}) == 1


@contextmanager
def draft_in(folder: Path) -> Iterator[Path]:
    """A new hidden name. The file or folder that has it when the context ends is removed."""
    draft = folder / f".{secrets.token_hex(6)}{DRAFT_SUFFIX}"
    _drafts.add(draft)
    try:
        yield draft
    finally:
        _remove(draft)
        _drafts.discard(draft)


def abandon_drafts() -> None:
    """Remove the drafts of a process that is ending, once renames finish, and allow no more."""
    RENAMING.acquire()
    for draft in _drafts.copy():
        _remove(draft)


def _remove(draft: Path) -> None:
    with suppress(OSError):
        if draft.is_dir():
            shutil.rmtree(draft)
        else:
            draft.unlink()


def check_writable(folder: Path) -> None:
    """Find out, without leaving a trace, whether a folder can be made and written to."""
    with writing(folder):
        place = folder.absolute()
        nearest = next(path for path in (place, *place.parents) if os.path.lexists(path))
        with suppress(FileNotFoundError):
            place.stat()  # Raises for a name that is too long.
        # Not by `tempfile`, which on Windows tries name after name where access rules forbid them.
        with draft_in(nearest) as probe:
            probe.write_bytes(b"\0")


def write_draft(draft: Path, final: Path, data: bytes) -> None:
    """Put data on the disk under a new name, ready to be renamed to the final one."""
    if final.exists() and not final.is_file():
        raise InputError(f"{final} is not a file, so it cannot be replaced. Choose another name.")
    with RENAMING:
        draft.parent.mkdir(parents=True, exist_ok=True)
        file = draft.open("xb")
    with file:
        if final.exists():
            # A file of participants' rows that its owner has made private stays private.
            with suppress(OSError):
                shutil.copymode(final, draft)
        file.write(data)
        file.flush()
        os.fsync(file.fileno())


def as_path(path: object) -> Path:
    """A path that a user gave, with any `~` expanded."""
    if not isinstance(path, str | os.PathLike) or path == "":
        given = repr(path) if path is None or isinstance(path, str) else f"a {type(path).__name__}"
        raise InputError(f"Give the path of a file, not {given}.")
    return Path(os.path.expanduser(path))


@contextmanager
def replacing(path: Path) -> Iterator[None]:
    """Turn the system's refusal to let a file go into an error that names the file to close."""
    try:
        yield
    except PermissionError as error:
        raise InUseError(
            f"Cannot replace {path}: it is open in another program, such as Excel, or is "
            "read-only. Close it, and try again."
        ) from error


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the system's refusal to write into an error that names the path."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write to {path}: {error.strerror or error}. Choose another place."
        ) from error

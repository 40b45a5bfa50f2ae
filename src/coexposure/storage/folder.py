"""A folder of results, in which only our own files are replaced, and only by a whole new set."""

import hashlib
import itertools
import json
import os
import re
import shutil
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from coexposure.errors import CoexposureWarning, InputError, warn
from coexposure.storage.atomic import (
    DRAFT_SUFFIX,
    RENAMING,
    InUseError,
    as_path,
    check_writable,
    draft_in,
    rename,
    replacing,
    same_file,
    write_atomically,
    write_draft,
    writing,
)

FIT = "fit.nc"
# A new fit waits under this name while the earlier results still stand.
PENDING_FIT = "fit.pending.nc"
_SPARE_PENDING_FIT = "fit.pending.2.nc"
# Lists the files that we wrote, each with the digests of what we put there.
_RECORD = ".coexposure.json"
_OUR_NAME = re.compile(r"(figures/)?[^/\\:.][^/\\:]*")


class ResultsFolder:
    """A results folder, whose files are added as drafts and take their names in `publish`.

    Whoever writes holds the folder with `locking.locked`, from before `check` until the end.

    Args:
        overwrite: Whether files that we wrote earlier may be replaced.
        inputs: Files that the run reads, which are never replaced or removed.
    """

    def __init__(self, path: Path, overwrite: bool, inputs: Iterable[Path] = ()) -> None:
        self.path = as_path(path)
        self.written: list[str] = []
        self._overwrite = overwrite
        self._inputs = list(inputs)
        self._staged: dict[str, tuple[Path, str]] = {}
        self._staging = self.path
        self._numbers = itertools.count()
        self._pending: Path | None = None

    def check(self, names: Iterable[str], *, same_fit: bool = False) -> None:
        """Find out, before the work is done, whether these files can be kept.

        `same_fit` says that the run adds to the earlier results, and is not in their place.
        """
        check_writable(self.path)
        names, record = list(names), self._record()
        for folder in {(self.path / name).parent for name in names}:
            check_writable(folder)
        for name in names:
            if self._is_foreign(name, record):
                raise InputError(
                    f"{self.path / name} is in the way. It is an input, or coexposure did not "
                    "write it, so not even --overwrite replaces it. Move it, or choose another "
                    "--out."
                )
        earlier = [name for name in record if not same_fit or name in names]
        if earlier and not self._overwrite:
            raise self._taken(earlier[0])

    def is_as_written(self, name: str) -> bool:
        """Whether we wrote this file, and nobody has changed it since."""
        digests = self._record().get(name)
        return digests is not None and file_digest(self.path / name) in digests

    def holds_a_fit(self) -> bool:
        return FIT in self._record()

    @contextmanager
    def drafting(self) -> Iterator[None]:
        """A context for adding drafts, which removes those that are not published by its end."""
        with suppress(OSError):
            for left_by_a_kill in self.path.glob(f".*{DRAFT_SUFFIX}"):
                shutil.rmtree(left_by_a_kill, ignore_errors=True)
        try:
            with draft_in(self.path) as self._staging:
                yield
        except InputError as error:
            if self._pending is None or not self._pending.exists():
                raise
            raise InputError(
                f"{error}\nThe new fit is kept in {self._pending}. To get its results without "
                "fitting again, give that file to `coexposure report`, with another --out."
            ) from error

    def keep_fit(self, data: bytes, say: Callable[[str], None]) -> None:
        """Put the new fit on the disk now, without disturbing any earlier results."""
        if earlier := self._record():
            try:
                self._keep_pending(PENDING_FIT, data)
            except InUseError:
                self._keep_pending(_SPARE_PENDING_FIT, data)
            say(f"The new fit is in {self._pending} until all its results are ready.")
            if not self._overwrite:  # On a disk without locks, another run has finished here.
                raise self._taken(next(iter(earlier)))
        self.add(FIT, data)

    def _keep_pending(self, name: str, data: bytes) -> None:
        self._staged = {}
        self.add(name, data)
        self._rename()
        self.written.clear()
        self._pending = self.path / name

    def add(self, name: str, data: bytes) -> None:
        final = self.path / name
        if self._is_foreign(name, self._record()):
            warn(f"{final} is not coexposure's, so it was left as it is.", CoexposureWarning)
            return
        draft = self._staging / str(next(self._numbers))
        with writing(final):
            write_draft(draft, final, data)
        self._staged[name] = draft, hashlib.sha256(data).hexdigest()

    def checkpoint(self) -> None:
        """Publish what is ready, unless that would mix it with the results of another fit."""
        if self._pending is None:
            self.publish()

    def publish(self, *, remove_others: bool = False) -> None:
        """Give the drafts their names, and on request remove the rest of our earlier files."""
        record = self._record()
        if not self._overwrite:
            for name, (_, digest) in self._staged.items():
                if name in record and file_digest(self.path / name) != digest:
                    raise self._taken(name)
        others = [name for name in record if name not in {*self.written, *self._staged}]
        others = [name for name in others if remove_others and not self._is_input(name)]
        stale = [name for name in others if self.is_as_written(name)]
        for name in sorted(set(others) - set(stale)):
            warn(
                f"{self.path / name} belongs to the earlier fit. It has been edited, so it stays.",
                CoexposureWarning,
            )
        self._rename(stale)

    def _rename(self, stale: Sequence[str] = ()) -> None:
        earlier = self._record()
        # The record comes first, so that after a kill it covers both the old and the new.
        record = earlier | {
            name: [*earlier.get(name, [])[-1:], digest]
            for name, (_, digest) in self._staged.items()
        }
        with writing(self.path):
            copies = {name: self._copy(name) for name in self._staged if name in earlier}
            with RENAMING, ExitStack() as undo:
                self._write_record(record)
                undo.callback(self._write_record, earlier)
                self._swap(copies, stale, undo)
                undo.pop_all()
                if stale:
                    self._write_record({n: record[n] for n in record if n not in stale})
                    with suppress(OSError):
                        (self.path / "figures").rmdir()
        self.written += self._staged
        self._staged = {}

    def _copy(self, name: str) -> Path:
        """Give one of our files a hidden name too, from which it can be put back."""
        copy = self._staging / str(next(self._numbers))
        try:
            os.link(self.path / name, copy)
        except OSError:  # The disk has no hard links.
            with replacing(self.path / name):
                shutil.copy2(self.path / name, copy)
        return copy

    def _swap(self, copies: dict[str, Path], stale: Sequence[str], undo: ExitStack) -> None:
        """Put the drafts in and take the stale files out. `undo` learns to reverse each move."""
        for name, (draft, _) in self._staged.items():
            final = self.path / name
            final.parent.mkdir(exist_ok=True)
            rename(draft, final, final)
            undo.callback(_put_back, copies.get(name), final)
        # The pending fit goes last: while it is there, the change is not complete.
        for final in sorted((self.path / name for name in stale), key=lambda f: f == self._pending):
            self._staging.mkdir(exist_ok=True)
            aside = self._staging / str(next(self._numbers))
            rename(final, aside, final)
            undo.callback(_put_back, aside, final)

    def _write_record(self, record: dict[str, list[str]]) -> None:
        write_atomically(self.path / _RECORD, json.dumps(record, indent=1).encode())

    def _record(self) -> dict[str, list[str]]:
        """Our files that are still there. Without a readable record, none counts as ours."""
        try:
            listed = json.loads((self.path / _RECORD).read_bytes())
            ours = [name for name in listed if _OUR_NAME.fullmatch(name)]
            return {name: list(listed[name]) for name in ours if (self.path / name).is_file()}
        except (OSError, ValueError, TypeError):
            return {}

    def _is_input(self, name: str) -> bool:
        return any(same_file(self.path / name, file) for file in self._inputs)

    def _is_foreign(self, name: str, record: dict[str, list[str]]) -> bool:
        return os.path.lexists(self.path / name) and (name not in record or self._is_input(name))

    def _taken(self, name: str) -> InputError:
        return InputError(
            f"{self.path} holds earlier results, such as {name}. Choose another --out, "
            "or add --overwrite."
        )


def _put_back(earlier: Path | None, final: Path) -> None:
    try:
        if earlier is None:
            final.unlink()
        else:
            rename(earlier, final, final)
    except (OSError, InUseError):
        warn(
            f"{final} could not be put back as it was, so the folder holds files of two runs. "
            "Repeat the run.",
            CoexposureWarning,
        )


def file_digest(path: Path) -> str | None:
    """The SHA-256 of a file, or None if it cannot be read."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None

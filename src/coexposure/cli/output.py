"""What the command writes: messages and tables, on streams that may be full or closed."""

import io
import os
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from coexposure.errors import InputError
from coexposure.narrative.text import printable
from coexposure.storage.atomic import as_path, same_file, write_atomically
from coexposure.storage.locking import locked

if TYPE_CHECKING:
    import pandas as pd

_NUMBER = re.compile(r"[+-]?[0-9]*\.?[0-9]+")


class UnfinishedError(Exception):
    """The input was good, but the work was cut short. The same command can finish it."""


def tell(message: str) -> None:
    """Write a message to standard error, as plain text."""
    print(*map(printable, message.split("\n")), sep="\n", file=sys.stderr, flush=True)


@contextmanager
def claimed_file(
    path: Path | None, suffix: str, overwrite: bool, inputs: Iterable[Path] = ()
) -> Iterator[None]:
    """Hold any single output file. Refuse one that cannot be written, or may not be replaced."""
    if path is None:
        yield
        return
    path = as_path(path)
    if path.suffix.lower() != suffix:
        raise InputError(f"End --out in {suffix}, unlike {path}: that is what is written.")
    if any(same_file(path, file) for file in inputs):
        raise InputError(f"{path} is an input, so it is never replaced. Choose another --out.")
    with locked(path.parent, path.name):
        if os.path.isdir(path):
            raise InputError(f"{path} is a folder, so it cannot be replaced. Choose another --out.")
        if os.path.lexists(path) and not overwrite:
            raise InputError(f"{path} exists already. Choose another --out, or add --overwrite.")
        yield


def write_table(table: "pd.DataFrame", path: Path | None) -> None:
    """Write CSV to a file, or to standard output."""
    if path is None:
        print(csv_text(table), end="", flush=True)
    else:
        write_atomically(path, csv_bytes(table))


def csv_bytes(table: "pd.DataFrame") -> bytes:
    text = csv_text(table)
    # Excel needs the mark to read UTF-8, and some programs trip on it: add it only at need.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def csv_text(table: "pd.DataFrame") -> str:
    """A table as CSV, in which no text is a formula or a terminal's command."""
    words = table.select_dtypes(exclude=["number", "bool"])
    safe = table.assign(**{name: words[name].map(_as_text) for name in words})
    return safe.rename(columns=_as_text).to_csv(index=False, lineterminator="\n")


def _as_text(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    text = printable(cell)
    is_formula = text.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(text)
    return f"'{text}" if is_formula else text


class _Guarded:
    """A stream that goes quiet after one failure, which is an error only if it is `needed`."""

    def __init__(self, stream: Any, *, needed: bool) -> None:
        self._stream, self._needed = stream or io.StringIO(), needed

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._guard():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._guard():
            self._stream.flush()

    @contextmanager
    def _guard(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            # Python would complain again when it flushes at exit.
            with suppress(OSError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())
            if self._needed and isinstance(error, BrokenPipeError):
                raise
            if self._needed:
                raise InputError(
                    f"Cannot write to standard output: {error.strerror or error}. Make room, or "
                    "send it elsewhere."
                ) from error


@contextmanager
def guarded_streams() -> Iterator[None]:
    """Make a failure to write the output a plain error, and ignore one to write a message."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal's encoding lacks must not cost the user the findings.
        sys.stdout.reconfigure(errors="backslashreplace")
    out: Any = _Guarded(sys.stdout, needed=True)
    err: Any = _Guarded(sys.stderr, needed=False)
    with redirect_stdout(out), redirect_stderr(err):
        yield

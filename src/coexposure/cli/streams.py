"""Standard output and standard error, on a disk that may be full or a pipe that may close."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any

from coexposure.errors import InputError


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

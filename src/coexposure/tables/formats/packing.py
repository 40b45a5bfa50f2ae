"""Get a file's bytes, whatever its compression."""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from coexposure.errors import InputError
from coexposure.tables.limits import require_size
from coexposure.words import listed

ZIP_START = b"PK\x03\x04"
_CHUNK = 2**24
# The bytes, the cells split from them, and their offsets.
_COPIES = 3
# A file that unpacks to this many chunks is measured before more of it is held.
_MEASURE_FROM = 16


def first_bytes(path: Path) -> bytes:
    """The first bytes of a file's content, which tell its format."""
    with _opened(path) as stream:
        return stream.read(64)


def is_packed(path: Path) -> bool:
    return _unpacker(path) is not None


def unpack(path: Path) -> bytes:
    """The whole of a file's content, if it is within the limits."""
    require_size(path.name, path.stat().st_size, _COPIES)
    if not is_packed(path):
        with _opened(path) as stream:
            return stream.read()
    chunks = []
    for chunk in _chunks(path):
        chunks.append(chunk)
        if len(chunks) == _MEASURE_FROM:
            for _ in _chunks(path):  # What an archive says of its size may be wrong.
                pass
    return b"".join(chunks)


def _chunks(path: Path) -> Iterator[bytes]:
    with _opened(path) as stream:
        while chunk := stream.read(_CHUNK):
            require_size(path.name, stream.tell(), _COPIES)
            yield chunk


@contextmanager
def _opened(path: Path) -> Iterator[IO[bytes]]:
    try:
        with (_unpacker(path) or open)(path, "rb") as stream:
            yield stream
    except (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError) as why:
        raise InputError(
            f"Cannot read {path.name}: {why}. It may be damaged or cut short; get a fresh copy."
        ) from None


def _unpacker(path: Path) -> Callable[[Path, str], Any] | None:
    with path.open("rb") as file:
        start = file.read(10)
    return next((one for magic, one in _UNPACKERS.items() if re.match(magic, start)), None)


@contextmanager
def _open_zip(path: Path, _mode: str) -> Iterator[IO[bytes]]:
    with zipfile.ZipFile(path) as archive:
        names = [n for n in archive.namelist() if not (n.endswith("/") or n.startswith("__MACOSX"))]
        if len(names) != 1:
            raise InputError(
                f"{path.name} holds {len(names)} files ({listed(names, most=5)}). "
                "Unpack it, and give the one with the data."
            )
        with archive.open(names[0]) as member:
            yield member


_UNPACKERS: dict[bytes, Callable[[Path, str], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh.1AY&SY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
    ZIP_START: _open_zip,
}

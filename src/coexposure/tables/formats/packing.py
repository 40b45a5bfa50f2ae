"""Get a file's bytes, whatever its compression."""

import bz2
import gzip
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedIOBase
from pathlib import Path
from typing import IO

from coexposure.errors import InputError
from coexposure.tables.limits import require_size
from coexposure.words import listed

_CHUNK = 2**24
# The bytes, the cells split from them, and their offsets.
_COPIES = 3
# A file that unpacks to more than this is measured before more of it is held.
_MEASURE_FROM = 16 * _CHUNK


def packed_start(path: Path) -> bytes | None:
    """The first bytes that a compressed file unpacks to, or None if it is not compressed."""
    with _explained(path), _decompressed(path) as stream:
        return None if stream is None else stream.read(64)


def unpack(path: Path) -> bytes:
    require_size(path.name, path.stat().st_size, _COPIES)
    with _explained(path), _decompressed(path) as stream:
        if stream is None:
            return path.read_bytes()
        chunks, size = [], 0
        while chunk := stream.read(_CHUNK):
            chunks.append(chunk)
            size += len(chunk)
            require_size(path.name, size, _COPIES)
            if size == _MEASURE_FROM:
                _require_whole_size(path)
    return b"".join(chunks)


def _require_whole_size(path: Path) -> None:
    """Unpack without keeping anything, since what an archive says of its size may be wrong."""
    size = 0
    with _decompressed(path) as stream:
        while stream and (chunk := stream.read(_CHUNK)):
            size += len(chunk)
            require_size(path.name, size, _COPIES)


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError) as why:
        raise InputError(
            f"Cannot read {path.name}: {why}. It may be damaged or cut short; get a fresh copy."
        ) from None


@contextmanager
def _decompressed(path: Path) -> Iterator[IO[bytes] | BufferedIOBase | None]:
    """A stream of what the file unpacks to, or None if it is not compressed."""
    with path.open("rb") as file:
        start = file.read(10)
    if start.startswith(b"\x1f\x8b"):
        with gzip.open(path) as gzipped:
            yield gzipped
    elif start.startswith(b"BZh") and start.endswith(b"1AY&SY"):
        with bz2.open(path) as bzipped:
            yield bzipped
    elif start.startswith(b"\xfd7zXZ"):
        with lzma.open(path) as xzipped:
            yield xzipped
    elif start.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive, archive.open(_only_member(path, archive)) as member:
            yield member
    else:
        yield None


def _only_member(path: Path, archive: zipfile.ZipFile) -> str:
    names = [n for n in archive.namelist() if not n.endswith("/") and not n.startswith("__MACOSX")]
    if len(names) != 1:
        raise InputError(
            f"{path.name} holds {len(names)} files ({listed(names, most=5)}). "
            "Unpack it, and give the one with the data."
        )
    return names[0]

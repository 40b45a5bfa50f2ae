"""Get a file's bytes whatever its compression, and a text file's content as UTF-8."""

import bz2
import codecs
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import chardet

from coexposure.errors import InputError
from coexposure.tables.limits import require_size
from coexposure.words import listed

_EXAMPLES = "utf-8, cp1250, cp1251, gbk, big5, shift_jis or cp949"
# A byte order mark or zero bytes show these, so they hold whatever encoding the user gives.
_EVIDENT = ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
# Latin-1 gives a meaning to every byte, and Windows-1252 to all but five.
_LATIN_1 = "iso8859-1"
WESTERN = ("cp1252", _LATIN_1)
# chardet takes control bytes, or a first column such as ARROW1, for signs of a binary file. So it
# is shown DEL, which it allows, for the former, and ASCII's letters in lower case.
_CONTROLS = bytes([*range(1, 9), *range(14, 32)])
_HARMLESS = bytes.maketrans(_CONTROLS, b"\x7f" * len(_CONTROLS)).lower()
_END_OF_FILE = "\x1a"  # Old DOS programs end a file with Ctrl-Z.
ZIP_START = b"PK\x03\x04"
_CHUNK = 2**24
# The bytes, the cells split from them, and their offsets.
_COPIES = 3
# A file that unpacks to this many chunks is measured before more of it is held.
_MEASURE_FROM = 16


def checked_encoding(encoding: str | None) -> str | None:
    """Python's own name for the encoding that the user has given."""
    if encoding is None:
        return None
    try:
        "a".encode(encoding)
    except (LookupError, TypeError, ValueError):
        raise InputError(
            f"encoding (--encoding) is a name such as {_EXAMPLES}, and {encoding!r} is unknown."
        ) from None
    return codecs.lookup(encoding).name


def guess_note(source: str) -> str:
    return (
        f"{source} does not state the encoding of its text, which is read as Windows-1252 (Western "
        f"European). If labels look garbled, give encoding (--encoding), such as {_EXAMPLES}."
    )


def wrong_encoding(source: str, encoding: str) -> InputError:
    return InputError(
        f"The text of {source} is not in the encoding {encoding}. Give another with encoding "
        f"(--encoding), such as {_EXAMPLES}, or leave it out."
    )


def detected_encoding(data: bytes) -> str:
    """The Unicode or Western encoding that these bytes are in."""
    found = chardet.detect(
        data.translate(_HARMLESS),
        max_bytes=len(data) + 1,  # The only accent may be in the last row.
        include_encodings=("utf-8", *_EVIDENT, *WESTERN),
        no_match_encoding=_LATIN_1,
        prefer_superset=True,
        compat_names=False,
    )
    return found["encoding"] or _LATIN_1


def read_text(path: Path, encoding: str | None) -> tuple[bytes, list[str]]:
    """The file's text in UTF-8, without a byte order mark, and a note of any guess."""
    data = unpack(path)
    detected = detected_encoding(data)
    given = None if detected in _EVIDENT else encoding
    try:
        text = data.removeprefix(codecs.BOM_UTF8).decode(given or detected)
    except UnicodeError as why:
        if given:
            raise wrong_encoding(path.name, given) from None
        raise InputError(
            f"{path.name} starts as {detected} text, but is damaged or cut short at byte "
            f"{getattr(why, 'start', 0):,}. Save it again as CSV."
        ) from None
    del data
    if "\0" in text:
        raise InputError(f"{path.name} is not a text file, or is damaged. Save it again as CSV.")
    is_guess = not given and detected in WESTERN and not text.isascii()
    notes = [guess_note(path.name)] if is_guess else []
    return text.removeprefix("\ufeff").removesuffix(_END_OF_FILE).encode(), notes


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

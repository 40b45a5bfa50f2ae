"""Get a text file's content as UTF-8, whatever its compression and encoding."""

import codecs
from pathlib import Path

from coexposure.errors import InputError
from coexposure.tables.formats.packing import unpack

_CHUNK = 2**24
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> bytes:
    """The file's text in UTF-8, without a byte order mark."""
    try:
        data = _as_utf8(unpack(path))
    except UnicodeDecodeError as why:
        raise InputError(
            f"{path.name} starts as {why.encoding} text, but is damaged or cut short at byte "
            f"{why.start:,}. Save it again as CSV."
        ) from None
    if b"\0" in data:
        raise InputError(f"{path.name} is not a text file, or is damaged. Save it again as CSV.")
    # Old DOS programs end a file with Ctrl-Z.
    return data.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")


def _as_utf8(data: bytes) -> bytes:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding).encode()
    # Without its mark, UTF-16 shows in the zero byte that goes with each Latin letter.
    even, odd = data[0:400:2], data[1:400:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * zeros.count(0) > len(zeros) and 10 * letters.count(0) < len(letters):
            return data.decode(encoding).encode()
    if data.isascii() or _is_utf8(data):
        return data
    data = data.removeprefix(codecs.BOM_UTF8)
    try:
        return data.decode("cp1252").encode()
    except UnicodeDecodeError:  # Five bytes have no meaning in Windows-1252.
        return data.decode("latin-1").encode()


def _is_utf8(data: bytes) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(data), _CHUNK):
            decoder.decode(data[start : start + _CHUNK], final=start + _CHUNK >= len(data))
    except UnicodeDecodeError:
        return False
    return True

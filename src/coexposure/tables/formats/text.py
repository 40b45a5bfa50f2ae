"""Get a text file's content as UTF-8, whatever its compression and encoding."""

import codecs
from pathlib import Path

from coexposure.errors import InputError
from coexposure.tables.formats.packing import unpack

_CHUNK = 2**24
_EXAMPLES = "utf-8, cp1250, cp1251, gbk, big5, shift_jis or cp949"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def checked_encoding(encoding: str | None) -> str | None:
    """Python's own name for it."""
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


def as_western(data: bytes) -> str:
    try:
        return data.decode("cp1252")
    except UnicodeDecodeError:  # Five bytes have no meaning in Windows-1252.
        return data.decode("latin-1")


def read_text(path: Path, encoding: str | None) -> tuple[bytes, list[str]]:
    """The file's text in UTF-8, without a byte order mark, and a note of any guess."""
    data, notes = unpack(path), []
    evident = _evident_encoding(data)
    try:
        if evident != "utf-8" and (used := evident or encoding):
            data = data.decode(used).encode()
    except UnicodeError as why:
        if not evident:
            raise wrong_encoding(path.name, str(encoding)) from None
        raise InputError(
            f"{path.name} starts as {evident} text, but is damaged or cut short at byte "
            f"{getattr(why, 'start', 0):,}. Save it again as CSV."
        ) from None
    data = data.removeprefix(codecs.BOM_UTF8)
    if not (data.isascii() or _is_utf8(data)):
        data, notes = as_western(data).encode(), [guess_note(path.name)]
    if b"\0" in data:
        raise InputError(f"{path.name} is not a text file, or is damaged. Save it again as CSV.")
    return data.removesuffix(b"\x1a"), notes  # Old DOS programs end a file with Ctrl-Z.


def _evident_encoding(data: bytes) -> str | None:
    if data.startswith(codecs.BOM_UTF8) and _is_utf8(data):
        return "utf-8"
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without its mark, UTF-16 shows in the zero byte that goes with each Latin letter.
    even, odd = data[0:400:2], data[1:400:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * zeros.count(0) > len(zeros) and 10 * letters.count(0) < len(letters):
            return encoding
    return None


def _is_utf8(data: bytes) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(data), _CHUNK):
            decoder.decode(data[start : start + _CHUNK], final=start + _CHUNK >= len(data))
    except UnicodeDecodeError:
        return False
    return True

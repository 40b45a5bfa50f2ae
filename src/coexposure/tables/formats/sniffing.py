"""Tell a file's format from its content, and hand it to its reader."""

import re
import zipfile
from collections.abc import Sequence
from pathlib import Path
from pkgutil import resolve_name
from tempfile import TemporaryDirectory
from typing import NamedTuple

from coexposure.errors import InputError
from coexposure.tables.formats.delimited import read_delimited
from coexposure.tables.formats.text import ZIP_START, first_bytes, is_packed, unpack
from coexposure.tables.table import Table


class Format(NamedTuple):
    """A format other than delimited text. Its `reader` is imported only when it is needed.

    A reader takes the path, and the `encoding` if the format `has_encoding` that a file can leave
    open. If the format `has_parts`, it takes those that are `wanted`, and returns them by name.
    """

    name: str
    start: bytes
    suffixes: tuple[str, ...]
    reader: str
    has_parts: bool = False
    has_encoding: bool = True


_EXCEL = Format(
    "an Excel", rb"\xd0\xcf\x11\xe0", (".xlsx", ".xlsm"), "excel:read_excel", True, False
)
_FORMATS = (
    _EXCEL,
    Format("a SAS", rb"\0{12}\xc2\xea\x81\x60", (".sas7bdat",), "stat_packages:read_sas"),
    Format("a SAS transport", rb"HEADER RECORD\*{7}", (".xpt",), "stat_packages:read_transport"),
    Format("a Stata", rb"<stata_dta>|[h-s][\x01\x02]\x01", (".dta",), "stat_packages:read_stata"),
    Format("an SPSS", rb"\$FL[23]", (".sav", ".zsav"), "stat_packages:read_spss"),
    Format(
        "an R",
        rb"RD[XA][23]\r?\n|X\n\0\0\0[\x02\x03]|A\r?\n[23]\r?\n[0-9]{6}\r?\n[0-9]{6}\r?\n",
        (".rds", ".rdata", ".rda"),
        "r_data:read_r",
        True,
    ),
    Format("a Parquet", rb"PAR1\x15", (".parquet",), "parquet:read_parquet", has_encoding=False),
    Format(
        "a linked mortality",
        rb"(?:\xef\xbb\xbf)?(?:[0-9 ]{6} {8}|[0-9]{7}[0-9A-Z ]{7})[123]"
        rb"(?:[01. ][0-9. ]{18}|(?<= [23])[. ]*\r?\n)",
        (),
        "mortality:read_mortality",
    ),
)
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_WEB_PAGE = re.compile(rb"(?i)(?:\xef\xbb\xbf)?\s*<(?:!doctype html|html|\?xml)")


def find_format(path: Path) -> Format | None:
    """The file's format, whether it is compressed or not. None stands for delimited text."""
    if _is_workbook(path):
        return _EXCEL
    start = first_bytes(path)
    for known in _FORMATS:
        if re.match(known.start, start):
            return known
    if _WEB_PAGE.match(start):
        raise InputError(
            f"{path.name} is a web page or XML, not a table. If a download gave it, get the file "
            "again; if a spreadsheet opens it, save it from there as xlsx or CSV."
        )
    if start.startswith(b"version https://git-lfs"):
        raise InputError(f"{path.name} is only a Git LFS pointer. Download the file itself.")
    if start.startswith((b"**COMPRESSED**", b"LIB CONTROL")):
        raise InputError(f"{path.name} was made by PROC CPORT. In SAS, save it as sas7bdat.")
    for known in _FORMATS:
        if path.suffix.lower() in known.suffixes:
            raise InputError(
                f"{path.name} is named as {known.name} file, but does not start like one. If it "
                "is text, rename it to end in .csv; otherwise get a fresh copy."
            )
    return None


def read_file(
    path: Path, known: Format | None, sheets: Sequence[str | int], encoding: str | None
) -> dict[str, Table]:
    """The file's table, or each of the `sheets` by name."""
    if known is None:
        return {"": read_delimited(path, encoding)}
    if is_packed(path) and not _is_workbook(path):
        with TemporaryDirectory() as folder:
            plain = Path(folder, path.name)
            plain.write_bytes(unpack(path))
            return _read(plain, known, sheets, encoding)
    return _read(path, known, sheets, encoding)


def _read(
    path: Path, known: Format, sheets: Sequence[str | int], encoding: str | None
) -> dict[str, Table]:
    reader = resolve_name(f"{__package__}.{known.reader}")
    options = {"encoding": encoding} if known.has_encoding else {}
    try:
        return reader(path, sheets, **options) if known.has_parts else {"": reader(path, **options)}
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    # The libraries fail on damage in many ways, and a panic in Rust is not even an Exception.
    except BaseException as why:
        raise InputError(
            f"Cannot read {path.name} as {known.name} file: "
            f"{str(why)[:200].rstrip('.') or 'its content is not as expected'}. It may be "
            "damaged or cut short; get a fresh copy, or save it again as CSV."
        ) from why


def _is_workbook(path: Path) -> bool:
    with path.open("rb") as file:
        if file.read(4) != ZIP_START:
            return False
    try:
        with zipfile.ZipFile(path) as archive:
            return not _WORKBOOK_PARTS.isdisjoint(archive.namelist())
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return False

"""The largest tables that are read."""

from coexposure.errors import InputError
from coexposure.runtime.memory import require_memory

MAX_ROWS = 50_000_000
MAX_COLUMNS = 50_000
MAX_BYTES = 4 * 2**30

_REMEDY = "Save only the rows and columns that the analysis needs."


def require_shape(source: str, rows: int, columns: int, bytes_per_cell: float = 0) -> None:
    """Refuse a table that is past a limit, or whose cells would not fit in memory."""
    for count, limit, unit in ((rows, MAX_ROWS, "rows"), (columns, MAX_COLUMNS, "columns")):
        if count > limit:
            raise InputError(f"{source} has {count:,} {unit}; the limit is {limit:,}. {_REMEDY}")
    require_memory(
        rows * columns * bytes_per_cell,
        f"Reading the {rows:,} rows and {columns:,} columns of {source}",
        _REMEDY,
    )


def require_size(source: str, size: int, copies: float) -> None:
    """Refuse a file of `size` bytes when unpacked, which takes `copies` times that to read."""
    if size > MAX_BYTES:
        raise InputError(
            f"{source} holds more than {MAX_BYTES / 2**30:g} GB when unpacked, which is the "
            f"limit. {_REMEDY}"
        )
    require_memory(size * copies, f"Reading {source}", _REMEDY)

"""Read a Parquet file, a column at a time and only when it is used."""

from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from coexposure.errors import InputError
from coexposure.tables.frames import Contents, from_arrow, from_pandas, typed_table
from coexposure.tables.limits import require_shape, require_size
from coexposure.tables.table import Table


def read_parquet(path: Path) -> Table:
    require_size(path.name, path.stat().st_size, copies=1)
    file = pq.ParquetFile(pa.py_buffer(path.read_bytes()))
    names, rows = file.schema_arrow.names, file.metadata.num_rows
    require_shape(path.name, rows, len(names))

    def cells(position: int) -> pa.ChunkedArray:
        name = names[position]
        try:
            found = file.read([name], use_threads=False)
        except (OSError, pa.ArrowException):
            raise InputError(f"{name} in {path.name} is damaged. Get a fresh copy.") from None
        return found.column(found.schema.get_all_field_indices(name)[names[:position].count(name)])

    def contents(position: int, name: str) -> Contents:
        column = cells(position)
        # pandas writes categories in their declared order, also if it does not call them ordered.
        if pa.types.is_dictionary(column.type) and file.schema_arrow.pandas_metadata:
            return from_pandas(name, column.to_pandas())
        return from_arrow(name, column)

    return typed_table(names, rows, contents, lambda position: cells(position).to_pandas())

"""Read a pandas or polars data frame, without changing it or copying its numeric columns."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from coexposure.errors import InputError
from coexposure.tables.cells import GAPS, parse_cells
from coexposure.tables.columns import Categories, Column, Numbers, level_text, merge_spellings
from coexposure.tables.notation import Context, decimal_marks
from coexposure.tables.table import Table

ATTRS_KEY = "coexposure"
# A frame's column is either clean already, or text that is still to be parsed.
Contents: TypeAlias = Column | pa.ChunkedArray


def read_pandas(frame: pd.DataFrame) -> Table:
    known = frame.attrs.get(ATTRS_KEY, {})
    frame = pd.DataFrame(frame, copy=False)  # Without attrs, which pandas copies for each column.
    table = typed_table(
        frame.columns,
        len(frame),
        lambda at, name: from_pandas(name, frame.iloc[:, at]),
        lambda at: frame.iloc[:, at],
        known.get("columns", {}),
    )
    return replace(table, notes=tuple(known.get("notes", ())))


def read_polars(frame: Any) -> Table:
    if hasattr(frame, "collect"):
        frame = frame.collect()
    return typed_table(
        frame.columns,
        len(frame),
        lambda at, name: _from_polars(name, frame[:, at]),
        lambda at: pd.Series(frame[:, at].to_list()),
    )


def typed_table(
    header: Sequence[object],
    rows: int,
    contents: Callable[[int, str], Contents],
    original: Callable[[int], pd.Series],
    facts: Mapping[str, Any] | None = None,
) -> Table:
    """A table whose source gives each column a type. `facts` is its columns' provenance."""
    names = tuple(str(name).strip() for name in header)

    def text_columns() -> Iterator[pa.ChunkedArray]:
        for position, name in enumerate(names):
            try:
                column = contents(position, name)
            except InputError:  # A column that cannot be read says nothing about the others.
                continue
            if isinstance(column, pa.ChunkedArray):
                yield column

    context = Context(cache(lambda: decimal_marks(text_columns())))

    def parse(position: int, gap_codes: Sequence[str]) -> Column:
        name = names[position]
        column, own = contents(position, name), (facts or {}).get(name, {})
        if not isinstance(column, Numbers | Categories):
            column = parse_cells(name, column, _recalled_context(own) or context, gap_codes)
        return _recalled(column, own)

    return Table(names, rows, parse, originals=lambda position, _: [original(position)])


def from_pandas(name: str, series: pd.Series) -> Contents:
    if isinstance(series.dtype, pd.CategoricalDtype):
        return _declared(name, series.cat.codes, series.cat.categories, keep_order=True)
    if series.dtype.kind in "fiu":
        return Numbers(series.to_numpy(dtype=np.float64, na_value=np.nan))
    try:
        return from_arrow(name, pa.array(series, from_pandas=True))
    except (pa.ArrowException, TypeError, OverflowError):
        if series.dtype != object:
            raise _unusable(name, series.dtype) from None
    cells = [None if gap else str(cell) for cell, gap in zip(series, series.isna(), strict=True)]
    return from_arrow(name, pa.array(cells, pa.large_string()))


def _from_polars(name: str, series: Any) -> Contents:
    if series.dtype.is_numeric():
        return Numbers(series.cast(float).to_numpy())
    if series.dtype.is_object():
        raise _unusable(name, series.dtype)
    return from_arrow(name, series.to_arrow())


def from_arrow(name: str, array: pa.Array | pa.ChunkedArray) -> Contents:
    kind, types = array.type, pa.types
    if types.is_dictionary(kind):
        whole = array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
        codes = pc.fill_null(pc.cast(whole.indices, pa.int64()), -1)
        return _declared(name, codes, whole.dictionary.to_pylist(), keep_order=kind.ordered)
    if types.is_boolean(kind):
        codes = pc.fill_null(pc.cast(array, pa.int64()), -1)
        return _declared(name, codes, [False, True], keep_order=True)
    if types.is_integer(kind) or types.is_floating(kind) or types.is_null(kind):
        return Numbers(np.asarray(pc.cast(array, pa.float64(), safe=False)))
    if types.is_decimal(kind):
        return Numbers(np.asarray(pc.cast(pc.cast(array, pa.string()), pa.float64())))
    if types.is_string(kind) or types.is_large_string(kind) or types.is_string_view(kind):
        text = pc.cast(array, pa.large_string())
        return text if isinstance(text, pa.ChunkedArray) else pa.chunked_array([text])
    raise _unusable(name, kind)


def _declared(name: str, codes: Any, levels: Sequence[object], *, keep_order: bool) -> Categories:
    spellings = [None if text in GAPS else text for text in map(level_text, levels)]
    return merge_spellings(name, np.asarray(codes, dtype=np.intp), spellings, keep_order=keep_order)


def _unusable(name: str, kind: object) -> InputError:
    return InputError(
        f"{name} holds values of type {kind}, which are neither numbers nor categories. "
        "Convert it first: a date, for example, to a year or a number of days."
    )


def provenance(notes: Sequence[str], columns: Mapping[str, Column]) -> dict[str, Any]:
    """What a file said and a frame's cells cannot, as plain data for the frame's `attrs`.

    With it, a frame from `read_table` gives the same study as its files.
    """
    facts: dict[str, dict[str, Any]] = {}
    for name, column in columns.items():
        own: dict[str, Any] = {"notes": list(column.notes)} if column.notes else {}
        if isinstance(column, Categories) and column.labels:
            own["labels"] = dict(column.labels)
        if isinstance(column, Categories) and column.context:
            own |= {"marks": sorted(column.context.marks()), "delimiter": column.context.delimiter}
        if own:
            facts[name] = own
    return {"notes": list(notes), "columns": facts}


def _recalled_context(facts: Mapping[str, Any]) -> Context | None:
    if "marks" not in facts:
        return None
    return Context(lambda: frozenset(facts["marks"]), facts["delimiter"])


def _recalled(column: Column, facts: Mapping[str, Any]) -> Column:
    if isinstance(column, Categories) and "labels" in facts:
        column = replace(column, labels=tuple(facts["labels"].items()))
    return replace(column, notes=(*facts.get("notes", ()), *column.notes))

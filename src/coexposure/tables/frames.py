"""Read a pandas or polars data frame, without changing it or copying its numeric columns."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from coexposure.errors import InputError
from coexposure.tables.cells import GAPS, parse_cells, spelled
from coexposure.tables.columns import (
    Categories,
    Column,
    Disagreement,
    Numbers,
    level_text,
    merge_spellings,
)
from coexposure.tables.identifiers import TOO_LONG
from coexposure.tables.notation import TableContext, decimal_marks
from coexposure.tables.precision import as_recorded
from coexposure.tables.table import Table
from coexposure.words import listed

ATTRS_KEY = "coexposure"
# In the `attrs` of a column of times in UTC: the zone of the clock that they were read from.
ZONE = "zone"
# A frame's column is either clean already, or text that is still to be parsed.
Contents: TypeAlias = Column | pa.ChunkedArray


class DateTypeError(InputError):
    """A column of dates was asked for as numbers or as categories. `dates.py` reads it."""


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
    notes, warnings = (tuple(known.get(kind, ())) for kind in ("notes", "warnings"))
    return replace(table, notes=notes, warnings=warnings)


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

    shared = TableContext(cache(lambda: decimal_marks(text_columns())))

    def parse(position: int, gap_codes: Sequence[str]) -> Column:
        name = names[position]
        column, own = contents(position, name), (facts or {}).get(name, {})
        if isinstance(column, Numbers):
            values, notes = as_recorded(name, column.values)
            column = replace(column, values=values, notes=(*column.notes, *notes))
        elif not isinstance(column, Categories):
            context = shared
            if "marks" in own:
                context = TableContext(partial(frozenset, own["marks"]), own["delimiter"])
            column = parse_cells(name, column, context, gap_codes)
        return _recalled(column, own)

    return Table(names, rows, parse, originals=lambda position, _: [original(position)])


def from_pandas(name: str, series: pd.Series) -> Contents:
    if isinstance(series.dtype, pd.CategoricalDtype):
        found = _declared(name, series.cat.codes, series.cat.categories, keep_order=True)
        return replace(found, ordered=bool(series.cat.ordered))
    if series.dtype.kind in "fiu":
        values = series.to_numpy(dtype=np.float64, na_value=np.nan)
        return Numbers(values) if series.dtype.kind == "f" else _whole(values, series)
    try:
        return from_arrow(name, pa.array(series, from_pandas=True))
    except (pa.ArrowException, TypeError, OverflowError):
        if series.dtype != object:
            raise _unusable(name, series.dtype) from None
    cells = [None if gap else str(cell) for cell, gap in zip(series, series.isna(), strict=True)]
    return from_arrow(name, pa.array(cells, pa.large_string()))


def _from_polars(name: str, series: Any) -> Contents:
    if series.dtype.is_integer():
        return _whole(series.cast(float).to_numpy(), series.cast(str).to_arrow())
    if series.dtype.is_float():
        return Numbers(series.cast(float).to_numpy())
    if series.dtype.is_object():
        raise _unusable(name, series.dtype)
    return from_arrow(name, series.to_arrow())


def from_arrow(name: str, array: pa.Array | pa.ChunkedArray) -> Contents:
    kind, types = array.type, pa.types
    if types.is_dictionary(kind):
        whole = array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
        codes = pc.fill_null(pc.cast(whole.indices, pa.int64()), -1)
        found = _declared(name, codes, whole.dictionary.to_pylist(), keep_order=kind.ordered)
        return replace(found, ordered=kind.ordered)
    if types.is_boolean(kind):
        codes = pc.fill_null(pc.cast(array, pa.int64()), -1)
        return _declared(name, codes, [False, True], keep_order=True)
    if types.is_integer(kind):
        return _whole(np.asarray(pc.cast(array, pa.float64(), safe=False)), array)
    if types.is_floating(kind) or types.is_null(kind):
        return Numbers(np.asarray(pc.cast(array, pa.float64(), safe=False)))
    if types.is_decimal(kind):
        return _whole(np.asarray(pc.cast(pc.cast(array, pa.string()), pa.float64())), array)
    if types.is_string(kind) or types.is_large_string(kind) or types.is_string_view(kind):
        text = pc.cast(array, pa.large_string())
        return text if isinstance(text, pa.ChunkedArray) else pa.chunked_array([text])
    if types.is_date(kind) or types.is_timestamp(kind):
        raise DateTypeError(
            f"{name} holds values of type {kind}, which are neither numbers nor categories. To "
            f"adjust for a date, name it in smooth (--smooth {name}), or derive its year, month or "
            f"weekday (--derive 'year=year({name})')."
        )
    raise _unusable(name, kind)


def _whole(values: np.ndarray, exact: Any) -> Numbers:
    """Whole numbers, which keep their digits if too long for a float: they may be identifiers."""
    if not np.any(np.abs(values) >= TOO_LONG):
        return Numbers(values)
    cells = exact if isinstance(exact, pa.Array | pa.ChunkedArray) else pa.array(exact)
    return Numbers(values, spelled=partial(spelled, cells))


def _declared(name: str, codes: Any, levels: Sequence[Any], *, keep_order: bool) -> Categories:
    """A factor's categories. It has its own mark for a gap, so a level such as NA is a category."""
    notes: tuple[str, ...] = ()
    if all(isinstance(level, float) for level in levels):
        values, notes = as_recorded(name, np.array(levels, dtype=np.float64))
        levels = values.tolist()
    spellings = [None if pd.isna(level) is True else level_text(level) or None for level in levels]
    found = merge_spellings(name, np.asarray(codes, np.intp), spellings, keep_order=keep_order)
    if doubtful := [repr(level) for level in found.levels if level in GAPS]:
        notes += (
            f"In {name}, {listed(doubtful, 'or')} is a declared category, and so no gap unless "
            "na_values (--na-values) says so.",
        )
    return replace(found, notes=(*notes, *found.notes))


def _unusable(name: str, kind: object) -> InputError:
    return InputError(
        f"{name} holds values of type {kind}, which are neither numbers nor categories. "
        "Convert it first: a duration, for example, to a number of days."
    )


def provenance(table: Table, columns: Mapping[str, Column]) -> dict[str, Any]:
    """The notes, labels and decimal marks of a table's files, as plain data for a frame's `attrs`.

    With it, a frame from `read_table` gives the same study as its files.
    """
    facts: dict[str, dict[str, Any]] = {}
    for name, column in columns.items():
        own: dict[str, Any] = {"notes": list(column.notes)} if column.notes else {}
        if isinstance(column, Categories) and column.labels:
            own["labels"] = dict(column.labels)
        if isinstance(column, Categories) and column.context:
            own |= {"marks": sorted(column.context.marks()), "delimiter": column.context.delimiter}
        if column.disagreements:
            own["disagreements"] = [list(one) for one in column.disagreements]
        if own:
            facts[name] = own
    warned = {"warnings": list(table.warnings)} if table.warnings else {}
    return {"notes": list(table.notes), "columns": facts, **warned}


def _recalled(column: Column, facts: Mapping[str, Any]) -> Column:
    if isinstance(column, Categories) and "labels" in facts:
        column = replace(column, labels=tuple(facts["labels"].items()))
    return replace(
        column,
        notes=tuple(dict.fromkeys((*facts.get("notes", ()), *column.notes))),
        disagreements=tuple(Disagreement(*one) for one in facts.get("disagreements", ())),
    )

"""Put tables one under another. A column is parsed in each of them only when it is used."""

from collections.abc import Sequence
from dataclasses import replace
from difflib import get_close_matches
from functools import partial

import numpy as np
import pandas as pd

from coexposure.errors import InputError
from coexposure.tables.cells import beside_numbers
from coexposure.tables.columns import (
    Categories,
    Column,
    Disagreement,
    Numbers,
    as_categories,
    merge_spellings,
    recode,
)
from coexposure.tables.disagreements import disagreements
from coexposure.tables.notation import COMMA, POINT, TableContext, unlike_thousands
from coexposure.tables.stacking.nhanes_names import renamed_isomer, successors_of
from coexposure.tables.table import Part, Table, from_source
from coexposure.words import counted, listed


def stack_tables(tables: Sequence[Table], sources: Sequence[str], origin: str) -> Table:
    """Stack the tables. `sources` names each, in messages and in a last column called `origin`."""
    own_names = _names_by_table(tables)
    names, sizes = tuple(own_names), [table.rows for table in tables]

    def parse(position: int, gap_codes: Sequence[str]) -> Column:
        if position == len(names):
            return Categories(np.repeat(np.arange(len(sizes)), sizes), tuple(sources))
        name = names[position]
        parts = {
            sources[k]: _parsed(tables[k], sources[k], own, gap_codes)
            for k, own in own_names[name].items()
        }
        filled = {source: part for source, part in parts.items() if not part.gaps.all()}
        if any(isinstance(part, Numbers) for part in filled.values()):
            filled = {source: beside_numbers(name, part, source) for source, part in filled.items()}
        column = _concatenated(name, [filled.get(source) for source in sources], sizes)
        found = [one for part in parts.values() for one in part.disagreements]
        found += disagreements(name, filled, column, dict(zip(sources, sizes, strict=True)))
        for k in own_names[name]:
            if reason := renamed_isomer(name, tables[k].names):
                text = f"In {sources[k]}, {name} may be one isomer under another name. {reason}"
                found.append(Disagreement(f"{text} Derive that sum (--derive).", of_values=True))
        if filled and len(filled) < len(tables):
            found.append(_lacking(name, own_names, tables, sources, list(filled)))
        notes = (*(note for part in parts.values() for note in part.notes), *column.notes)
        return replace(column, notes=tuple(dict.fromkeys(notes)), disagreements=tuple(found))

    def originals(position: int, gap_codes: Sequence[str]) -> list[Column | pd.Series]:
        own = own_names[names[position]]
        by_table = [
            _cells(table, own[k], gap_codes) if k in own else [] for k, table in enumerate(tables)
        ]
        return [
            pd.concat(
                cells[copy] if copy < len(cells) else pd.Series([None] * size, dtype=object)
                for cells, size in zip(by_table, sizes, strict=True)
            )
            for copy in range(max(map(len, by_table)))
        ]

    def row_names() -> Column:
        parts = [table.row_names() for table in tables if table.row_names]
        return _concatenated("row.names", parts, sizes)

    note = (
        f"Stacked {listed(sources, most=len(sources))}: {counted(sum(sizes), 'row')}. The column "
        f"{origin} names each row's file."
    )
    return Table(
        (*names, origin),
        sum(sizes),
        parse,
        notes=(*(note for table in tables for note in table.notes), note),
        originals=originals,
        row_names=row_names if all(table.row_names for table in tables) else None,
        warnings=tuple(warning for table in tables for warning in table.warnings),
        parts=tuple(Part(s, t.rows, t.lines) for s, t in zip(sources, tables, strict=True)),
    )


def _names_by_table(tables: Sequence[Table]) -> dict[str, dict[int, str]]:
    """Each column's name in each table that has it. Case counts only where one table needs it."""
    exact = set()
    for table in tables:
        folded = pd.Index([name.casefold() for name in set(table.names)])
        exact |= set(folded[folded.duplicated()])
    first: dict[str, str] = {}
    own_names: dict[str, dict[int, str]] = {}
    for k, table in enumerate(tables):
        for name in table.names:
            key = name if name.casefold() in exact else name.casefold()
            own_names.setdefault(first.setdefault(key, name), {})[k] = name
    return own_names


def _parsed(table: Table, source: str, name: str, gap_codes: Sequence[str]) -> Column:
    try:
        column = replace(table, gap_codes={name: tuple(gap_codes)}).column(name)
    except InputError as error:
        raise type(error)(f"{source}: {error}") from None
    return from_source(column, source)


def _cells(table: Table, name: str, gap_codes: Sequence[str]) -> list[pd.Series]:
    """Each column of this name as it stands, for one that cannot be stacked."""
    found: list[Column | pd.Series] = []
    for position in (at for at, other in enumerate(table.names) if other == name):
        try:
            found.append(table.column_at(position, gap_codes))
        except InputError:
            found += table.originals(position, gap_codes)
    return [_series(one) for one in found]


def _series(column: Column | pd.Series) -> pd.Series:
    if isinstance(column, Categories):
        return pd.Series([*column.levels, None]).take(column.codes)
    return pd.Series(column.values) if isinstance(column, Numbers) else column


def _concatenated(name: str, parts: Sequence[Column | None], sizes: Sequence[int]) -> Column:
    """The files' columns end to end. A part that is None has only gaps."""
    texts = [part for part in parts if isinstance(part, Categories)]
    if not texts:
        numbers = [part if isinstance(part, Numbers) else None for part in parts]
        sized = zip(numbers, sizes, strict=True)
        values = np.concatenate([one.values if one else np.full(n, np.nan) for one, n in sized])
        written = all(one.spelled for one in numbers if one)
        return Numbers(values, spelled=partial(_spelled, numbers, sizes) if written else None)
    labels = _shared_labels(texts)
    faulty = next((part for part in texts if part.fault), None)
    mixed = any(isinstance(part, Numbers) for part in parts)
    context = faulty.context if faulty else None if mixed else texts[0].context
    written_as = partial(_as_text, labels=labels, among=context if faulty else None)
    codes, spellings = _end_to_end([written_as(part) if part else None for part in parts], sizes)
    # Text has no order of its own, unlike a factor, whose first file decides.
    declared = not all(part.context for part in texts)
    column = merge_spellings(name, codes, spellings, keep_order=declared)
    return replace(
        column,
        fault=faulty.fault if faulty else None,
        # A level that only a later file has comes last, which need not be its place.
        ordered=all(part.ordered and _within(part.levels, column.levels) for part in texts),
        context=context and replace(context, lines=None),
        labels=tuple((code, level) for code, level in labels.items() if level in column.levels),
    )


def _within(levels: Sequence[str], whole: Sequence[str]) -> bool:
    """Whether these levels all stand in the whole list, and in the same order."""
    return [level for level in whole if level in levels] == list(levels)


def _shared_labels(parts: Sequence[Categories]) -> dict[str, str]:
    """The label of each code on which the files agree."""
    pairs = dict.fromkeys(pair for part in parts for pair in part.labels)
    labels = dict(pairs.keys())
    disputed = {code for code, level in pairs if labels[code].casefold() != level.casefold()}
    return {code: level for code, level in labels.items() if code not in disputed}


def _as_text(part: Column, labels: dict[str, str], among: TableContext | None) -> Categories:
    """One file's column as categories, in which bare codes get the other files' labels.

    `among` is the context of another file's text, if that is meant as numbers.
    """
    if isinstance(part, Categories):
        return part
    column = as_categories(part)
    if among is None:
        return replace(column, levels=tuple(labels.get(level, level) for level in column.levels))
    # The cells may be parsed again, beside <0,05.
    mark = COMMA if among.marks() == {COMMA} else POINT
    padded = map(unlike_thousands, column.levels)
    return replace(column, levels=tuple(level.replace(POINT, mark) for level in padded))


def _end_to_end(
    parts: Sequence[Categories | None], sizes: Sequence[int]
) -> tuple[np.ndarray, list[str]]:
    """The parts' rows end to end, as codes, and the different spellings that those stand for."""
    places: dict[str, int] = {}
    codes = [
        recode(part.codes, [places.setdefault(level, len(places)) for level in part.levels])
        if part
        else np.full(size, -1, dtype=np.intp)
        for part, size in zip(parts, sizes, strict=True)
    ]
    return np.concatenate(codes), list(places)


def _spelled(parts: Sequence[Numbers | None], sizes: Sequence[int]) -> Categories:
    written = [part.spelled() if part and part.spelled else None for part in parts]
    codes, spellings = _end_to_end(written, sizes)
    return Categories(codes, tuple(spellings))


def _lacking(
    name: str,
    own_names: dict[str, dict[int, str]],
    tables: Sequence[Table],
    sources: Sequence[str],
    having: Sequence[str],
) -> Disagreement:
    lacking = [k for k, source in enumerate(sources) if source not in having]
    rows = counted(sum(tables[k].rows for k in lacking), "row")
    text = (
        f"{name} is absent or empty in {listed((sources[k] for k in lacking), most=len(lacking))}, "
        f"so it is a gap in {'their' if len(lacking) > 1 else 'its'} {rows}."
    )
    instead = [
        other for other, own in own_names.items() if other != name and own.keys() <= {*lacking}
    ]
    unknown = [other for other in instead if successors_of(other) is None]
    if known := successors_of(name):
        text += f" {known.advice(own_names)}"
    elif near := get_close_matches(name, unknown, n=1, cutoff=0.75):
        text += (
            f" If {near[0]} is its name there, and the codebooks give it the same units and codes, "
            f"combine them with derive "
            f"(--derive 'both=ifelse(is_missing({name}), {near[0]}, {name})')."
        )
    return Disagreement(text, of_values=False)

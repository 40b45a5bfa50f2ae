"""Join tables onto the first by a key. The first keeps its rows, their number and their order."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from coexposure.errors import InputError
from coexposure.tables.agreement import merge_columns
from coexposure.tables.columns import (
    Column,
    Numbers,
    as_categories,
    fold,
    level_text,
    spelling_key,
    take,
)
from coexposure.tables.dates import with_dates_as_text
from coexposure.tables.disagreements import disagreements_within
from coexposure.tables.identifiers import TOO_LONG, spelled_apart, spellings
from coexposure.tables.names import find_name, require_name
from coexposure.tables.table import Table, from_source
from coexposure.words import counted, listed

# As in R's merge, the key that stands for a first column without a name.
ROW_NAMES = "row.names"


@dataclass(frozen=True, eq=False)
class _SourceColumn:
    """A column of one of the tables. `rows` holds its row for each of the first's, or -1."""

    source: str
    table: Table
    position: int
    rows: NDArray[np.intp] | None

    def parse(self, gap_codes: Sequence[str]) -> Column:
        column = self.table.column_at(self.position, gap_codes)
        return column if self.rows is None else take(from_source(column, self.source), self.rows)

    def originals(self, gap_codes: Sequence[str]) -> list[Column | pd.Series]:
        try:
            return [self.parse(gap_codes)]
        except InputError:
            found = self.table.originals(self.position, gap_codes)
        if self.rows is None:
            return found
        return [
            one.reset_index(drop=True).reindex(self.rows).reset_index(drop=True)
            if isinstance(one, pd.Series)
            else take(one, self.rows)
            for one in found
        ]


def join_tables(tables: Sequence[Table], sources: Sequence[str], keys: Sequence[str]) -> Table:
    """Join the later tables onto the first. `sources` names each table in messages."""
    first, notes = tables[0], [note for table in tables for note in table.notes]
    warnings = [warning for table in tables for warning in table.warnings]
    own_keys = [_key(first, sources[0], key) for key in keys]
    names = list(first.names)
    parts = [[_SourceColumn(sources[0], first, position, None)] for position in range(len(names))]
    for table, source in zip(tables[1:], sources[1:], strict=True):
        rows = _match(own_keys, table, source, keys)
        if not np.any(rows >= 0):
            raise InputError(
                f"No row of {source} has the same {listed(keys)} as a row of {sources[0]}. "
                "Check that the files describe the same people, and write the key in one way."
            )
        notes.append(_join_note(sources[0], source, keys, rows, table.rows))
        warnings += _unmatched_files(sources[0], table, keys, rows)
        skipped = {find_name(key, table.names) for key in keys}
        earlier = {name: position for position, name in enumerate(names)}
        for position, name in enumerate(table.names):
            if name in skipped:
                continue
            part = _SourceColumn(source, table, position, rows)
            if name in earlier:
                parts[earlier.pop(name)].append(part)
            else:
                names.append(name)
                parts.append([part])
    if len(tables) > 1:
        notes.append(f"Rows are numbered as in {sources[0]}.")

    def parse(position: int, gap_codes: Sequence[str]) -> Column:
        head, *others = parts[position]
        name, column = names[position], head.parse(gap_codes)
        origins = {head.source: ~column.gaps}
        for part in others:
            own = part.parse(gap_codes)
            if np.all(column.gaps | own.gaps):  # No row can show whether the two agree.
                origins[part.source] = ~own.gaps
            column = merge_columns(name, column, own, (head.source, part.source), first.locate)
        if len(origins) == 1:
            return column
        found = disagreements_within(name, column, origins, "the joined files")
        return replace(column, disagreements=(*column.disagreements, *found))

    def originals(position: int, gap_codes: Sequence[str]) -> list[Column | pd.Series]:
        return [one for part in parts[position] for one in part.originals(gap_codes)]

    return Table(
        tuple(names),
        first.rows,
        parse,
        first.lines,
        tuple(notes),
        originals=originals,
        warnings=tuple(warnings),
        parts=first.parts,
    )


def key_codes(
    tables: Sequence[Table], sources: Sequence[str], keys: Sequence[str]
) -> list[NDArray[np.intp]]:
    """For each table's rows, codes that are equal where the keys match, and -1 for a gap."""
    pairs = zip(tables, sources, strict=True)
    return _codes([[_key(table, source, key) for key in keys] for table, source in pairs])


def _codes(keys: Sequence[Sequence[Column]]) -> list[NDArray[np.intp]]:
    """The codes of `key_codes`, from each table's columns of keys."""
    ends = np.cumsum([len(own[0].gaps) for own in keys])
    codes = np.zeros(ends[-1], dtype=np.intp)
    for columns in zip(*keys, strict=True):
        more = _shared_codes(*columns)
        combined = codes * (more.max(initial=0) + 1) + more
        codes = pd.factorize(np.where((codes < 0) | (more < 0), np.nan, combined))[0]
    return np.split(codes, ends[:-1])


def _key(table: Table, source: str, key: str) -> Column:
    if key == ROW_NAMES and key not in table.names and table.row_names:
        column = table.row_names()
    else:
        hint = f"; {ROW_NAMES} means its column without a name" if table.row_names else ""
        name = require_name(key, table.names, f"the key, in {source}{hint}")
        column = with_dates_as_text(table, name)
    column = spelled_apart(column) or column
    if isinstance(column, Numbers) and np.any(np.abs(column.values) >= TOO_LONG):
        raise InputError(
            f"{key} in {source} has numbers too long to be compared exactly, whose last digits are "
            "lost. Export it again as text, or use a shorter key."
        )
    return column


def _match(
    own: Sequence[Column], table: Table, source: str, keys: Sequence[str]
) -> NDArray[np.intp]:
    """For each row of the first table, the row of this one that has its key, or -1."""
    theirs = [_key(table, source, key) for key in keys]
    left, right = _codes([own, theirs])
    keyed = np.flatnonzero(right >= 0)
    rows = np.full(len(left) + len(right) + 1, -1, dtype=np.intp)  # The last serves the gaps.
    rows[right[keyed]] = keyed
    repeats = keyed[rows[right[keyed]] != keyed]
    if len(repeats):
        at = int(repeats[0])
        shown = [column.levels[column.codes[at]] for column in map(as_categories, theirs)]
        raise InputError(
            f"In {source}, {listed(keys)} is {listed(shown)} in more than one row "
            f"({table.locate(at)}, and {table.locate(int(rows[right[at]]))}), so the join would "
            "multiply rows. Give that file first, add a second key such as the visit, or keep "
            "one row for each key."
        )
    return rows[left]


def _shared_codes(*columns: Column) -> NDArray[np.intp]:
    """One code for each value of the columns laid end to end, and -1 for a gap."""
    if all(isinstance(column, Numbers) for column in columns):
        values = [column.values for column in columns if isinstance(column, Numbers)]
        return pd.factorize(np.concatenate(values))[0]
    written = [
        spellings(one)[0] if isinstance(one, Numbers) and one.spelled else as_categories(one)
        for one in columns
    ]
    spell = spelling_key(level for one in written for level in one.levels)
    # A file that has only numbers for keys may have lost their leading zeros.
    if any(isinstance(column, Numbers) for column in columns) and not any(
        len({*map(_as_number_or_word, one.levels)}) < len(one.levels)
        for one in columns
        if not isinstance(one, Numbers)
    ):
        spell = _as_number_or_word
    texts = [one.by_row(map(spell, one.levels), gap=None) for one in written]
    return pd.factorize(np.concatenate(texts))[0]


def _as_number_or_word(level: str) -> str:
    try:
        return level_text(float(level))
    except ValueError:
        return fold(level)


def _join_note(
    first: str, source: str, keys: Sequence[str], rows: NDArray[np.intp], available: int
) -> str:
    matched = rows[rows >= 0]
    unused = available - int(np.count_nonzero(np.bincount(matched)))
    rest = f"; {counted(unused, 'row')} of {source} matched none" if unused else ""
    return (
        f"Joined {source} by {listed(keys)}: {len(matched):,} of the {counted(len(rows), 'row')} "
        f"of {first} matched{rest}."
    )


def _unmatched_files(
    first: str, stack: Table, keys: Sequence[str], rows: NDArray[np.intp]
) -> list[str]:
    """A warning if whole files of a stack are lost, as when the first kind lacks a cycle."""
    matched = set(np.unique(stack.part_of_row[rows[rows >= 0]])) if stack.parts else set()
    if not (lost := [part for k, part in enumerate(stack.parts) if k not in matched]):
        return []
    return [
        f"No row of {listed((part.source for part in lost), 'or')} has the same {listed(keys)} as "
        f"a row of {first}, so {counted(sum(part.rows for part in lost), 'row')} cannot be used. "
        "The first kind of file decides who is in the study: check that none of its files is "
        "missing."
    ]

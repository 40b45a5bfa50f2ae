"""The `level_labels` keyword: names for the codes of a column, as Stata's value labels are."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from coexposure.errors import InputError
from coexposure.tables.columns import Categories, Column, recode
from coexposure.tables.identifiers import as_codes
from coexposure.tables.table import Table
from coexposure.words import listed

# For each column, the name of each code.
LevelLabels = Mapping[str, Mapping[str, str]]


def with_level_labels(table: Table, labels: LevelLabels, *, strict: bool) -> Table:
    """The table, with these columns as labelled categories.

    Unless `strict`, a column may hold none of the codes, as new rows that use the labels do.
    """

    def parse(position: int, gap_codes: Sequence[str]) -> Column:
        name = table.names[position]
        if name not in labels:
            return table.parse(position, gap_codes)
        read = table.column_at(position, gap_codes)
        column = _labelled(name, as_codes(name, read), labels[name], strict)
        return replace(column, disagreements=read.disagreements)

    return replace(table, parse=parse) if labels else table


def _labelled(name: str, column: Categories, labels: Mapping[str, str], strict: bool) -> Categories:
    places = {code: column.code_of(code) for code in labels}
    named = {place: labels[code] for code, place in places.items() if place is not None}
    if strict and not named:
        raise InputError(
            f"level_labels (--level-labels) names {listed(labels)} in {name}, but that column "
            f"holds {listed(column.levels, most=6) or 'only gaps'}. Give each label its code as "
            "it stands in the data."
        )
    shown = [named.get(place, level) for place, level in enumerate(column.levels)]
    levels = tuple(dict.fromkeys(shown))
    notes = list(column.notes)
    if bare := [level for place, level in enumerate(column.levels) if place not in named]:
        notes.append(f"In {name}, level_labels gives no name to {listed(bare)}.")
    for level in levels:
        if shown.count(level) > 1:
            merged = (old for old, new in zip(column.levels, shown, strict=True) if new == level)
            notes.append(f"In {name}, {listed(merged)} are one category, {level!r}.")
    renamed = dict(zip(column.levels, shown, strict=True))
    codes = {code: renamed[level] for code, level in column.labels if level in renamed}
    return Categories(
        recode(column.codes, [levels.index(level) for level in shown]),
        levels,
        tuple(notes),
        labels=tuple((renamed | codes).items()),
        ordered=column.ordered,
    )

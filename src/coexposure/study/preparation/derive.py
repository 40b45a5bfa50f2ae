"""The `derive` keyword: new columns, each from an expression of the columns before it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from coexposure.errors import InputError
from coexposure.study.preparation.evaluation import Calculation
from coexposure.study.preparation.expressions import Node, parse
from coexposure.study.preparation.idioms import ISO_DATE, advice_on_value_lists
from coexposure.study.preparation.marks import (
    limits_fault,
    marks_note,
    numbers_or_bounds,
    unknown_limit,
)
from coexposure.study.preparation.merges import conversion_warnings, merge_warnings
from coexposure.tables.columns import Categories, Column, Disagreement, Numbers, find_level, fold
from coexposure.tables.dates import Dates, calendar_part, read_dates, with_dates_as_text
from coexposure.tables.names import find_name, require_name, suggestion
from coexposure.tables.notation import Array, Mask, as_number
from coexposure.tables.table import Table, counted_rows
from coexposure.words import counted

# A column with more may be an identifier, whose values a saved fit must not hold.
_MOST_LEVELS_KEPT = 30
_ROLE = "a column in an expression"
_CENSORED = "This column holds values below a limit."


@dataclass(frozen=True)
class Derived:
    """A new column. `inputs` are the columns that its expression names.

    `levels` holds, for an input of categories, each code that is not its own level or else each
    level, with that level. A cell such as <0.05 counts as its limit over `divisor`, if any, and
    `substituted` says whether the study had one. So does ND or one of the `marks`, whose limit is
    the input's number or column in `limits`.
    """

    name: str
    expression: str
    divisor: float | None = None
    inputs: tuple[str, ...] = ()
    levels: Mapping[str, tuple[tuple[str, str], ...]] = field(default_factory=dict)
    substituted: bool = False
    limits: Mapping[str, float | str] = field(default_factory=dict)
    marks: tuple[str, ...] = ()


def with_derived(
    table: Table, asked: Derived, in_use: Callable[[], Mask]
) -> tuple[Table, Derived, list[str]]:
    """The study's table with one more column, and warnings about any columns that it merges.

    A fault counts only in the rows `in_use`.
    """
    if taken := find_name(asked.name, table.names):
        raise InputError(
            f"Cannot derive {asked.name}: there is a column {taken} already. Choose a new name."
        )
    inputs = _DerivedInputs(table, asked, in_use)
    with _errors_naming(asked):
        nodes = parse(asked.expression)
        advice = advice_on_value_lists(nodes)
        try:
            column, calculation = _calculated(nodes, inputs, strict=True)
        except InputError as error:
            raise InputError(advice or str(error)) from None
    doubts = [*calculation.doubts, *filter(None, [advice])]
    doubts += [
        f"{node.source} is a subtraction, and no date. Compare a year or a month, as in "
        "year(date) >= 2005, or select the rows with where (--where), which takes dates."
        for node in nodes
        if ISO_DATE.fullmatch(node.source)
    ]
    warnings = (f"Check how {asked.name} is derived. {doubt}" for doubt in doubts)
    table = replace(table, warnings=(*table.warnings, *warnings))
    merges = list(merge_warnings(asked.name, calculation.choices, table.names))
    differed = {d for one in inputs.columns.values() for d in one.disagreements if d.of_values}
    if not merges and differed.difference(column.disagreements) and table.parts:
        merges = conversion_warnings(asked.name, column, table)
    levels = {
        name: (*one.labels, *((level, level) for level in one.levels))
        for name, one in inputs.columns.items()
        if isinstance(one, Categories) and not one.fault and len(one.levels) <= _MOST_LEVELS_KEPT
    }
    derived = replace(
        asked,
        inputs=tuple(inputs.columns),
        levels=levels,
        substituted=bool(inputs.substituted),
        limits={name: limit for name, limit in asked.limits.items() if name in inputs.columns},
    )
    return appended(table, asked.name, column), derived, merges


def for_new_rows(table: Table, derived: Derived, labels: Mapping[str, Mapping[str, str]]) -> Table:
    """The new rows with the derived column, unless they have it. An error waits until it is used.

    `labels` are the study's `level_labels`, which new rows may hold in place of the codes.
    """
    if find_name(derived.name, table.names):
        return table
    every = np.ones(table.rows, dtype=bool)
    inputs = _DerivedInputs(table, derived, lambda: every, derived.levels, labels)
    try:
        with _errors_naming(derived):
            column: Column | str = _calculated(parse(derived.expression), inputs, strict=False)[0]
    except InputError as error:
        column = f"{error} The new rows may instead hold {derived.name} itself."
    return appended(table, derived.name, column)


@contextmanager
def _errors_naming(derived: Derived) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        text = str(error)
        text = text[0].lower() + text[1:] if text.startswith("There ") else text
        raise InputError(f"Cannot derive {derived.name}: {text}") from None


@dataclass(frozen=True, eq=False)
class _ExtendedParser:
    """Parses the columns of `table`, and then gives the `further` ones, or raises their errors."""

    table: Table
    further: tuple[Column | str, ...] = ()

    def __call__(self, position: int, gap_codes: Sequence[str]) -> Column:
        if position < len(self.table.names):
            return self.table.parse(position, gap_codes)
        if isinstance(column := self.further[position - len(self.table.names)], str):
            raise InputError(column)
        return column


def appended(table: Table, name: str, column: Column | str) -> Table:
    """The table with one more column. However many are appended, reading one is a single call."""
    earlier = table.parse if isinstance(table.parse, _ExtendedParser) else _ExtendedParser(table)
    extended = _ExtendedParser(earlier.table, (*earlier.further, column))
    return replace(table, names=(*table.names, name), parse=extended)


@dataclass
class _DerivedInputs:
    """Reads each column once. `known` and `labels` are given for new rows, as in `for_new_rows`."""

    table: Table
    derived: Derived
    in_use: Callable[[], Mask]
    known: Mapping[str, tuple[tuple[str, str], ...]] = field(default_factory=dict)
    labels: Mapping[str, Mapping[str, str]] | None = None
    columns: dict[str, Column] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    substituted: dict[str, Array] = field(default_factory=dict)

    def read(self, entry: str) -> Column:
        name = self._name(entry)
        if name not in self.columns or isinstance(self.columns[name], Dates):
            column = with_dates_as_text(self.table, name)
            self.notes += column.notes
            if isinstance(column, Categories) and self._is_censored(name, column):
                # Its cells can be compared with text, and are substituted once numbers are needed.
                column = replace(column, fault=column.fault or _CENSORED)
            elif isinstance(column, Numbers) and self.derived.marks and self._limit(name):
                column = replace(column, values=self._substituted(name))
            self.columns[name] = column if self.labels is None else self._as_in_study(name, column)
        return self.columns[name]

    def as_numbers(self, entry: str) -> Array:
        name = self._name(entry)
        column = self.columns[name]
        assert isinstance(column, Categories)
        if self._is_censored(name, column):
            return self._substituted(name)
        codes = [(level, as_number(code)) for code, level in column.labels]
        by_level = {level: code for level, code in codes if code is not None}
        if len(codes) == len(by_level) and by_level.keys() >= set(column.levels):
            self.notes.append(f"In {name}, derive takes the codes behind the labels as numbers.")
            return column.by_row(by_level[level] for level in column.levels)
        remedy = "Compare it with == or !=."
        return self.table.numbers(name, "a column in arithmetic or a condition", remedy).values

    def copied(self, entry: str) -> Column:
        """The result of an expression that only names a column."""
        name = self._name(entry)
        if isinstance(column := self.columns[name], Categories) and self._is_censored(name, column):
            return Numbers(self._substituted(name))
        return column

    def part_of_date(self, part: str, entry: str) -> Column:
        name = self._name(entry)
        dates = self.columns[name] = read_dates(self.table, name, f"the column in {part}()")
        self.notes += dates.notes
        return calendar_part(name, dates, part)

    def _name(self, entry: str) -> str:
        return require_name(entry, self.table.names, "in its expression")

    def _limit(self, name: str) -> float | str | None:
        return self.derived.limits.get(find_name(name, list(self.derived.limits)) or "")

    def _is_censored(self, name: str, column: Categories) -> bool:
        """Whether a column has values below a limit. Classes such as <25 and 25-30 are none."""
        marks = self.derived.marks
        if limits_fault(self.table, name, column, marks):
            return True
        if not (self._limit(name) or any(map(_is_limit, column.levels))):
            return False
        try:
            return bool(numbers_or_bounds(self.table, name, _ROLE, marks).below.any())
        except InputError:
            return False

    def _substituted(self, name: str) -> Array:
        """The column's numbers, with a fraction of the limit where it is written as below one."""
        if name in self.substituted:
            return self.substituted[name]
        bounds = numbers_or_bounds(self.table, name, _ROLE, self.derived.marks)
        numbers, below, marks = bounds
        given, divisor, values = self._limit(name), self.derived.divisor, numbers.values
        if not below.any():
            return values
        if isinstance(given, str):
            own = require_name(given, self.table.names, "given in limits")
            limits = self.table.numbers(own, "a column of limits").values
            values = np.where(marks.gaps, values, np.where(limits > 0, limits, np.nan))
        elif given is not None:
            values = np.where(marks.gaps, values, given)
        if (unknown := below & np.isnan(values) & self.in_use()).any():
            rows = counted_rows(unknown, self.table.locate)
            raise InputError(unknown_limit(name, bounds.first_mark(unknown), rows, given))
        if divisor is None:
            rows = counted_rows(below, self.table.locate)
            raise InputError(
                f"{name} is below a limit in {rows}, and an expression needs numbers. Give "
                "detection=Detection() (--censored model), and each counts as its limit over √2."
            )
        self.notes += marks_note(name, bounds, self.in_use())
        self.notes.append(
            f"In an expression, {name} counts as its limit over {divisor:.3g} in the "
            f"{counted(int(below.sum()), 'row')} where it is below one. The result is taken as "
            "measured."
        )
        return self.substituted.setdefault(name, np.where(below, values / divisor, values))

    def _as_in_study(self, name: str, column: Column) -> Column:
        """A column of new rows coded as the study's was, which may be by label or by code."""
        assert self.labels is not None
        pairs = self.known.get(find_name(name, list(self.known)) or "")
        if pairs is None and (isinstance(column, Numbers) or column.fault):
            return column
        # For each spelling, what the study's column held.
        own = self.labels.get(find_name(name, list(self.labels)) or "", {})
        named = list(own.values())
        meanings = {label: code for code, label in own.items() if named.count(label) == 1}
        if pairs is None and not meanings:
            return column
        meanings |= dict(pairs or ())
        text, spellings = self.table.categories(name), list(meanings)
        held = []
        for code, level in enumerate(text.levels):
            if (found := find_level(level, spellings)) is None and np.any(text.codes == code):
                row = self.table.locate(int(np.argmax(text.codes == code)))
                raise InputError(
                    f"{name} is {level!r} in {row}, which is not one of the study's values. "
                    f"{suggestion(level, spellings, 'values')}"
                )
            held.append(meanings[spellings[found or 0]])
        if pairs is None:
            numbers = [as_number(code) for code in held]
            return column if None in numbers else Numbers(text.by_row(numbers))
        levels = tuple(dict.fromkeys(level for _, level in pairs))
        codes = text.by_row((find_level(one, levels) for one in held), gap=-1)
        labels = tuple((code, level) for code, level in pairs if code != level)
        return Categories(codes, levels, labels=labels)


def _is_limit(level: str) -> bool:
    return fold(level).startswith(("<", "≤"))


def _calculated(
    nodes: Sequence[Node], inputs: _DerivedInputs, strict: bool
) -> tuple[Column, Calculation]:
    calculation = Calculation(inputs, strict)
    column, last, faults = calculation(nodes)
    if last.kind == "column":
        column = inputs.copied(str(last.value))
    faults = np.where(inputs.in_use(), faults, 0) if faults.any() else faults
    if fault := calculation.first_fault(faults):
        raise InputError(
            f"{fault}. Correct the values or the expression, or give those rows a value with "
            "ifelse, where NA is a gap."
        )
    inherited = tuple(dict.fromkeys(_disagreements(nodes, inputs, column)))
    notes = tuple(dict.fromkeys(inputs.notes))
    return replace(column, notes=notes, disagreements=inherited), calculation


def _disagreements(
    nodes: Sequence[Node], inputs: _DerivedInputs, result: Column
) -> Iterator[Disagreement]:
    """The inputs' disagreements between files, but for what an `ifelse` was written to mend."""
    kinds, columns = {node.kind for node in nodes}, inputs.columns.values()
    chooses = "ifelse" in kinds and not kinds & {"and", "or"}
    by_file = "ifelse" in kinds and any(_is_constant_by_file(inputs.table, one) for one in columns)
    for one in columns:
        filled = chooses and (one.gaps & ~result.gaps).any()
        yield from (d for d in one.disagreements if not (by_file if d.of_values else filled))


def _is_constant_by_file(table: Table, column: Column) -> bool:
    """Whether a column has one value in each stacked file, as a cycle's number does."""
    values = column.values if isinstance(column, Numbers) else column.codes
    by_file = np.split(values, np.cumsum([part.rows for part in table.parts[:-1]], dtype=int))
    return len(by_file) > 1 and all(np.all(own == own[:1]) for own in by_file)

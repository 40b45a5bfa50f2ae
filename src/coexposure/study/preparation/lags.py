"""Carry out `lags` and `date`: where each lagged column's times stand, and their values."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from coexposure.designs.cluster_column import read_identifiers
from coexposure.errors import InputError
from coexposure.model.checks import as_list
from coexposure.runtime.memory import require_memory
from coexposure.study.keywords.spec import MAX_TIMES, StudySpec
from coexposure.study.preparation.derive import appended
from coexposure.tables.columns import Numbers
from coexposure.tables.dates import date_text, find_dates, read_dates
from coexposure.tables.names import find_name, match_names, require_name
from coexposure.tables.notation import Array
from coexposure.tables.screening import screen
from coexposure.tables.table import Table
from coexposure.tables.variable import Variable
from coexposure.words import counted, listed

MAX_LAGGED = 250
# A lagged covariate enters as its means over so many periods, at most.
_PERIODS = 8
_NUMBER = re.compile(r"((?<=[_ (])-[0-9]+|[0-9]+)")
_NOUN = re.compile(r"(?i)(week|trimester|month|year|day|visit|lag)s?[\W_]*[0-9]")
# Of one exposure's many columns, so many get a warning of their own.
MOST_WARNINGS = 3

# Gives a column's values, with NaN for a gap.
ReadColumn = Callable[[str], Array]


@dataclass(frozen=True)
class Times:
    """Where the times of one lagged exposure or covariate stand in the data.

    `lags` has each time's number. Wide data have one of `columns` for each. A series has a single
    column, which is lagged by `date`, apart for each value of the columns `within`. A
    covariate has each time's mean over the data in `centres`.
    """

    name: str
    columns: tuple[str, ...]
    lags: tuple[int, ...]
    date: str | None = None
    within: tuple[str, ...] = ()
    is_covariate: bool = False
    centres: tuple[float, ...] = ()

    @property
    def noun(self) -> str:
        """What one time is called: a lag, or whatever the columns' names say."""
        if self.date is not None:
            return "lag"
        said = _NOUN.search(self.columns[0])
        return said[1].lower() if said else "time"

    def span(self, start: int, end: int) -> str:
        """The times at these positions in words, as in "weeks 9 to 21". `end` is one past them."""
        first, last = sorted([self.lags[start], self.lags[end - 1]])
        return f"{self.noun} {first}" if first == last else f"{self.noun}s {first} to {last}"

    def periods(self, most: int) -> list[tuple[int, int]]:
        """The times cut into runs of equal length. A series' runs double: 0, 1, 2 to 3, and on."""
        count = len(self.lags)
        edges = np.linspace(0, count, min(most, count) + 1).round().astype(int).tolist()
        if self.date is not None:
            edges = [0, *(2**k for k in range(most - 1) if 2**k < count), count]
        return list(pairwise(edges))

    @property
    def means(self) -> dict[str, tuple[int, int]]:
        """The columns by which a covariate adjusts, each with its period."""
        own = self.periods(_PERIODS) if self.is_covariate else []
        return {f"{self.name} at {self.span(*period)}": period for period in own}

    def only(self, kept: np.ndarray) -> "Times":
        """The times at these positions."""
        columns = self.columns if self.date else tuple(self.columns[k] for k in kept)
        return replace(self, columns=columns, lags=tuple(self.lags[k] for k in kept))

    def read(self, table: Table, column: ReadColumn | None = None) -> Array:
        """The values (rows, times) of every row of the table, with NaN where a row has none."""
        column = column or (lambda name: table.numbers(name, "a column in lags").values)
        names = [require_name(one, table.names, f"a time of {self.name}") for one in self.columns]
        require_memory(
            24 * table.rows * len(self.lags),
            f"{self.name}, with {len(self.lags)} times in {table.rows:,} rows,",
            "Use fewer times or fewer rows.",
        )
        if self.date is None:
            return np.array([column(name) for name in names]).T
        return np.r_[column(names[0]), np.nan][self._earlier_rows(table)].T

    def undated(self, table: Table) -> np.ndarray:
        """Whether each row of a series lacks its date."""
        return np.isnan(_days(table, str(self.date))[0])

    def _earlier_rows(self, table: Table) -> np.ndarray:
        """The row (times, rows) that holds each row's earlier days, or -1."""
        date = require_name(str(self.date), table.names, f"the date by which {self.name} is lagged")
        days, shown = _days(table, date)
        within = [name for one in self.within if (name := find_name(one, table.names))]
        codes = [read_identifiers(table, name).codes for name in within]
        dated = np.flatnonzero(~np.isnan(days) & np.all([own >= 0 for own in codes], axis=0))
        earlier = np.full((len(self.lags), table.rows), -1)
        if not len(dated):
            return earlier
        days = (days[dated] - (first := days[dated].min())).astype(np.int64)
        series = np.zeros_like(days)
        for own in codes:
            series = series * (own.max() + 1) + own[dated]
        keys = series * (days.max() + 1 + MAX_TIMES) + days
        order = np.argsort(keys, kind="stable")
        ordered, rows = keys[order], dated[order]
        if (repeats := np.diff(ordered) == 0).any():
            k = int(repeats.argmax())
            where = f" for one value of {listed(within)}" if within else ""
            raise InputError(
                f"{date} is {shown(first + days[order[k]])} in both {table.locate(int(rows[k]))} "
                f"and {table.locate(int(rows[k + 1]))}{where}, so the earlier days of {self.name} "
                "are unclear. Keep one row for each date. If the rows are of several places or "
                f"people, name that column before the date, as in --date city,{date}."
            )
        for own, lag in zip(earlier, self.lags, strict=True):
            places = np.searchsorted(ordered, ordered - lag)
            own[rows] = np.where(ordered[places] == ordered - lag, rows[places], -1)
        return earlier


def _days(table: Table, name: str) -> tuple[Array, Callable[[float], str]]:
    """Each row's day, and how to write one. Plain whole numbers count the days, or other steps."""
    if find_dates(table, name) is None and isinstance(column := table.column(name), Numbers):
        known = column.values[~column.gaps]
        # Dates without their hyphens leap at the end of each month or year, as 200512 does.
        leaps = len(np.unique(known)) > 31 and (known % 100 <= 31).all()
        if not leaps and ((known % 1 == 0) & (abs(known) < 100_000)).all():
            return column.values, lambda day: f"{day:.0f}"
    return np.floor(read_dates(table, name, "the date of a series").values), date_text


def times_of(names: Sequence[str], spec: StudySpec) -> tuple[Times, ...]:
    """The times that `lags` means among the columns with these names."""
    given = spec.lags or {}
    if len(given) > MAX_LAGGED:
        raise InputError(f"lags has {len(given):,} entries, and the limit is {MAX_LAGGED}.")
    adjusting = {entry.strip().casefold() for entry in (*spec.covariates, *spec.smooth)}
    found = []
    for name, entry in given.items():
        if isinstance(entry, int):
            name = require_name(name, names, "given in lags")
            *groups, date = (
                require_name(one, names, "given in date") for one in as_list(spec.date)
            )
            groups += filter(None, [spec.cluster, spec.imputation_column])
            times = Times(
                name, (name,), tuple(range(entry + 1)), date, tuple(dict.fromkeys(groups))
            )
        else:
            times = _wide(name, entry, names)
        found.append(replace(times, is_covariate=name.casefold() in adjusting))
    owners: dict[str, str] = {}
    for times in found:
        for column in times.columns:
            if owners.setdefault(column, times.name) != times.name:
                raise InputError(
                    f"In lags, {column} is a time of both {owners[column]} and {times.name}. "
                    "Narrow the patterns, as in 'PM1_*' for 'PM1*', or list the columns."
                )
    return tuple(found)


def _wide(name: str, entry: str | Sequence[str], names: Sequence[str]) -> Times:
    purpose = f"given in lags for {name}"
    if isinstance(entry, str):
        columns = [one for one in match_names(entry, names, purpose) if one != name]
    else:
        columns = [require_name(one, names, purpose) for one in entry]
    if not 2 <= len(columns) <= MAX_TIMES:
        raise InputError(
            f"In lags, {name} has {len(columns):,} of the 2 to {MAX_TIMES} columns that it may "
            f"have. Give a column for each time, as in '{name}_*'. For a series with one row a "
            "day, give the number of earlier days instead, with date (--date)."
        )
    if twice := [one for one in columns if columns.count(one) > 1]:
        raise InputError(f"In lags, {name} lists {twice[0]} twice. Give each time once.")
    numbers = _numbers_in(columns)
    if isinstance(entry, str):
        if numbers is None:
            raise InputError(
                f"In lags, the columns that {entry} matches have no clear order: "
                f"{listed(_unlike(columns), most=6)}. Their names must differ in one number alone. "
                f"Narrow the pattern, or list the columns of {name} from first to last."
            )
        columns, numbers = [columns[k] for k in np.argsort(numbers)], sorted(numbers)
    if numbers is None or sorted(numbers) not in (numbers, numbers[::-1]):
        numbers = list(range(1, len(columns) + 1))
    return Times(name, tuple(columns), tuple(numbers))


def _numbers_in(columns: Sequence[str]) -> list[int] | None:
    """The number in each name, if the names differ in that alone and no two have the same."""
    parts = [_NUMBER.split(name.casefold()) for name in columns]
    if len({len(own) for own in parts}) > 1:
        return None
    varying = [k for k, pieces in enumerate(zip(*parts, strict=True)) if len(set(pieces)) > 1]
    if len(varying) != 1 or varying[0] % 2 == 0 or any(len(p[varying[0]]) > 9 for p in parts):
        return None
    numbers, place = [int(own[varying[0]]) for own in parts], varying[0]
    if place > 1 and parts[0][place - 1] in ".," and np.ptp(numbers) >= len(numbers):
        return None  # They may be decimals, among which 0.25 comes before 0.5.
    return numbers if len(set(numbers)) == len(numbers) else None


def _unlike(columns: Sequence[str]) -> list[str]:
    """The names, with one of each form first."""
    forms = {_NUMBER.sub("0", name): name for name in reversed(columns)}
    return list(dict.fromkeys([*reversed(forms.values()), *columns]))


def with_period_means(table: Table, lags: Sequence[Times]) -> tuple[Table, tuple[Times, ...]]:
    """The table with each lagged covariate's means, and the times with their `centres`.

    An error waits until one of the means is used.
    """
    found = []
    for times in lags:
        columns: Mapping[str, Numbers | str] = {}
        try:
            if times.is_covariate:
                values = times.read(table)
                if not times.centres:
                    times = replace(times, centres=tuple(row_means(_finite(values).T).tolist()))
                    table = _with_remarks(table, times, values)
                columns = {name: _period(values, times, *own) for name, own in times.means.items()}
        except InputError as error:
            columns = dict.fromkeys(times.means, str(error))
        for name, column in columns.items():
            table = table if name in table.names else appended(table, name, column)
        found.append(times)
    return table, tuple(found)


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, np.nan)


def _period(values: Array, times: Times, start: int, end: int) -> Numbers:
    """A covariate's mean over one period. A row with times only in others is at its centre."""
    centres = np.array(times.centres[start:end])
    own, centres = values[:, start:end][:, ~np.isnan(centres)], centres[~np.isnan(centres)]
    if not len(centres):
        return Numbers(np.full(len(values), np.nan))
    means = centred_means(own, centres)
    if not (own <= 0).any():  # The correction must leave an amount its log.
        means = np.where(means > 0, means, row_means(own))
    means[np.isnan(means) & ~np.isnan(values).all(axis=1)] = centres.mean()
    return Numbers(means)


def _with_remarks(table: Table, times: Times, values: Array) -> Table:
    notes = ragged_notes(times, int(np.isnan(values).any(axis=1).sum()))
    warnings = screened(Variable(times.name, times.name), times, table, _finite(values))
    return replace(table, notes=(*table.notes, *notes), warnings=(*table.warnings, *warnings))


def ragged_notes(times: Times, rows: int) -> list[str]:
    """The note on so many rows that lack some of the times."""
    note = (
        f"{times.name} lacks some of its {len(times.lags)} times in {counted(rows, 'row')}. They "
        "are not imputed: a mean over time takes the times that a row has."
    )
    return [note] if rows else []


def screened(
    variable: Variable, times: Times, table: Table, values: Array, rows: np.ndarray | None = None
) -> list[str]:
    """Warnings of codes and far values in these rows. In a series, any row may be another's lag."""
    rows = np.arange(table.rows) if rows is None or times.date else rows
    warnings: list[str] = []
    for name, column in zip(times.columns, values.T, strict=False):
        known = rows[np.isfinite(column[rows])]
        known = known[column[known] > -variable.shift] if variable.log else known
        if len(known) and len(warnings) < MOST_WARNINGS:
            locate = partial(_located, table, known)
            warnings += screen(replace(variable, name=name), column[known], locate)
    return warnings


def _located(table: Table, rows: np.ndarray, place: int) -> str:
    return table.locate(int(rows[place]))


def centred_means(values: Array, centres: Array) -> Array:
    """Each row's mean over its times, less what its lacking the others would add to a typical row.

    Otherwise a trend over time would make the mean follow the row's length.
    """
    means, ragged = row_means(values), np.isnan(values).any(axis=1)
    if ragged.any():
        own = row_means(np.where(np.isnan(values[ragged]), np.nan, centres))
        means[ragged] += centres.mean() - own
    return means


def row_means(values: Array) -> Array:
    """Each row's mean over the times that it has, and NaN if it has none."""
    present = ~np.isnan(values)
    with np.errstate(invalid="ignore", over="ignore"):
        means = values.sum(axis=1, where=present) / present.sum(axis=1)
    # Infinities of both signs are no gap, and must reach the check that refuses them.
    return np.where(np.isnan(means) & present.any(axis=1), np.inf, means)

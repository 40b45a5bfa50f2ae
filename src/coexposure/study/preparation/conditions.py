"""Work out a condition of `where`: a column against a value, or an expression as in `derive`.

In either, a bare word to the right of a comparison is a value, and `!=` holds for a gap.
"""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from coexposure.errors import InputError
from coexposure.study.preparation.evaluation import Array, Evaluator, Mask, Value
from coexposure.study.preparation.expressions import DATE_PARTS, Step, nodes, parse
from coexposure.study.preparation.idioms import ISO_DATE, lists_of_values
from coexposure.tables.columns import Categories, Column, find_level
from coexposure.tables.dates import Dates, calendar_part, find_dates, read_dates
from coexposure.tables.frames import DateTypeError
from coexposure.tables.identifiers import as_codes, is_identifier, spelled_apart
from coexposure.tables.names import find_name, require_name, suggestion
from coexposure.tables.notation import COMPARISONS, as_number
from coexposure.tables.table import Table

_COMPARISON = re.compile("|".join(COMPARISONS))
_EQUALITIES = ("=", "==", "!=")
_QUOTED_OR_DATE = re.compile(rf"""("[^"]*"|'[^']*'|`[^`]*`)|(?<![\w.])({ISO_DATE.pattern})\b""")
_MARKS = re.compile(r"[&|(`]|\b(?:and|or|not)\s")
_ONE_BY_ONE = "Compare it with == or !=, one category a condition."
_AS_ISO = "Write a date as year-month-day, as in 2005-03-23."


class Verdict(NamedTuple):
    """The rows that `meet` a condition, those with `gaps` in it, and its `steps` as it was read."""

    meet: Mask
    gaps: Mask
    steps: Sequence[Step]
    notes: Sequence[str] = ()
    doubts: Sequence[str] = ()


def judge(table: Table, condition: str, categorical: Collection[str], among: Mask) -> Verdict:
    """A column, a sign and a value come first. A fault counts only in the rows `among`."""
    try:
        name, sign, text = _split(condition, table.names)
        verdict = _against_value(table, name, sign, text, categorical, condition)
    except InputError as error:
        return _as_expression(table, condition, categorical, among, error)
    if condition.rstrip().endswith("`") and find_name(text, table.names):
        doubt = f"In the condition {condition}, {text} is a value of {name}, and not the column."
        return verdict._replace(doubts=[f"{doubt} For the column, derive a copy of it."])
    return verdict


def _as_expression(
    table: Table, condition: str, categorical: Collection[str], among: Mask, error: InputError
) -> Verdict:
    """The `error` of reading it as a column and a value stands, unless it is plainly more."""
    is_marked = _MARKS.search(condition)
    try:
        steps = _steps(condition, table.names)
    except InputError as unread:
        raise InputError(
            f"{error} Nor is it an expression: {unread}" if is_marked else str(error)
        ) from None
    named = (str(step.value) for step in steps if step.kind == "column")
    if not (_is_expression(steps) and (is_marked or all(find_name(n, table.names) for n in named))):
        raise error from None
    if advice := lists_of_values(steps):
        raise InputError(f"Cannot use the condition {condition}. {advice}") from None
    return _Condition.of(table, condition, categorical).verdict(steps, among)


def columns_in(conditions: Sequence[str], names: Sequence[str]) -> set[str | None]:
    """The columns that these conditions may read."""
    found: set[str | None] = set()
    for condition in conditions:
        with suppress(InputError):
            named = (s.value for s in _steps(condition, names) if s.kind in ("column", *DATE_PARTS))
            found |= {find_name(str(name), names) for name in named}
    return found


def _split(condition: str, names: Sequence[str]) -> tuple[str, str, str]:
    splits = [
        (_unquoted(condition[: sign.start()]), sign.group(), _unquoted(condition[sign.end() :]))
        for sign in _COMPARISON.finditer(condition)
    ]
    # A column's own name may hold a sign, as in `BMI>30==1`.
    known = [split for split in splits if find_name(split[0], names)]
    name, sign, text = known[-1] if known else splits[0] if splits else ("", "", "")
    if not name or not text:
        raise InputError(
            f"Cannot read the condition {condition!r}. Write a column, one of == != < <= > >=, "
            "and a value, as in age>=20."
        )
    return require_name(name, names, f"in the condition {condition}"), sign, text


def _unquoted(text: str) -> str:
    text = text.strip()
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"`" else text


def _against_value(
    table: Table, name: str, sign: str, text: str, categorical: Collection[str], condition: str
) -> Verdict:
    try:
        meet, column = _compared(table, name, sign, text, categorical, condition)
    except InputError as error:
        if other := find_name(text, table.names):
            raise InputError(
                f"In the condition {condition}, {text} is taken as a value, which does not fit "
                f"{name}. To compare with the column, put its name in backticks: "
                f"{name}{sign}`{other}`."
            ) from None
        is_dated = isinstance(error, DateTypeError)
        if is_dated or (sign not in _EQUALITIES and find_dates(table, name) is not None):
            raise InputError(
                f"{name} holds dates, but {text!r} in the condition {condition} is none. {_AS_ISO}"
            ) from None
        raise
    number = as_number(text)
    value = Step("text", text, text) if number is None else Step("number", text, number)
    steps = [
        Step("column", name, name),
        value,
        Step("==" if sign == "=" else sign, condition, arity=2),
    ]
    return Verdict(meet, column.gaps, steps, column.notes)


def _compared(
    table: Table, name: str, sign: str, text: str, categorical: Collection[str], condition: str
) -> tuple[Mask, Column]:
    column, number = table.column(name), as_number(text)
    if isinstance(column, Dates):
        raise DateTypeError(name)
    equality = sign in _EQUALITIES
    if equality and (apart := spelled_apart(column)):
        if name in categorical or is_identifier(apart):
            column = as_codes(name, column)
        else:
            note = f"In {name}, a condition compares numbers, however they are written."
            column = replace(column, notes=(*column.notes, note))
    if isinstance(column, Categories) and equality:
        if column.fault and number is not None and name not in categorical:
            raise InputError(column.fault)
        level = find_level(column.level_of(text), column.levels)
        if level is None:
            raise InputError(
                f"{name} has no category {text!r} (in the condition {condition}). "
                f"{suggestion(text, column.levels, 'categories')}"
            )
        return COMPARISONS[sign](column.codes, level), column
    numbers = table.numbers(name, f"a column compared with {sign}", _ONE_BY_ONE)
    if number is None:
        raise InputError(
            f"{name} is numeric, but {text!r} in the condition {condition} is not a number. Write "
            "one number, with a decimal point."
        )
    return COMPARISONS[sign](numbers.values, number), column if equality else numbers


def _steps(condition: str, names: Sequence[str]) -> list[Step]:
    """With a date as text, since 2005-03-23 is no subtraction, and a bare word as a value."""
    steps = parse(_QUOTED_OR_DATE.sub(lambda found: found[1] or f"'{found[2]}'", condition))
    for at, node in enumerate(nodes(steps)):
        if (
            node.step.kind in ("-", "/")
            and [one.step.kind for one in node.operands] == ["number"] * 2
        ):
            raise InputError(
                f"{node.step.source} may be a range or a date. Write one number. {_AS_ISO}"
            )
        if (word := steps[at - 1]).kind != "column" or word.source.startswith("`"):
            continue
        is_compared = node.step.kind in COMPARISONS and not node.operands[0].is_constant
        # As M is in sex==F|M.
        is_listed = node.step.kind in ("and", "or") and not find_name(word.source, names)
        if is_compared or is_listed:
            steps[at - 1] = word._replace(kind="text")
    return steps


def _is_expression(steps: Sequence[Step]) -> bool:
    """Whether it is more than a column against a value other than a date."""
    operands = steps[:-1]
    if [step.kind for step in operands] == ["column", "text"]:
        return _is_date(operands[1])
    return bool(operands) and [step.kind for step in operands] != ["column", "number"]


def _is_date(step: Step) -> bool:
    return step.kind == "text" and ISO_DATE.fullmatch(str(step.value).strip()) is not None


@dataclass(kw_only=True)
class _Condition(Evaluator):
    """The evaluator of `derive`, with the comparisons of `where`, and with dates."""

    table: Table
    condition: str
    categorical: Collection[str]
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, table: Table, condition: str, categorical: Collection[str]) -> "_Condition":
        def exact(entry: str) -> str:
            return require_name(entry, table.names, f"in the condition {condition}")

        def read(entry: str) -> Column:
            try:
                return table.column(exact(entry))
            except DateTypeError:
                return read_dates(table, exact(entry), "this column")

        def as_numbers(entry: str) -> Array:
            role = f"this column of the condition {condition}"
            return table.numbers(exact(entry), role, _ONE_BY_ONE).values

        def part_of_date(part: str, entry: str) -> Column:
            dates = read_dates(table, exact(entry), f"the column in {part}()")
            return replace(calendar_part(entry, dates, part), notes=dates.notes)

        return cls(
            table.rows,
            read,
            as_numbers,
            part_of_date,
            True,
            table=table,
            condition=condition,
            categorical=categorical,
        )

    def verdict(self, steps: Sequence[Step], among: Mask) -> Verdict:
        truth, faults = self._truth(self(steps))
        if fault := self.first_fault(np.where(among, faults, 0), self.table.locate):
            raise InputError(
                f"In the condition {self.condition}, {fault}. Correct it, or leave those rows out "
                "with an earlier condition."
            )
        return Verdict(truth == 1, np.isnan(truth), steps, self.notes, self.doubts)

    def _operation(self, step: Step, given: list[Value]) -> Value:
        # Equality with a plain value needs no dates, and a name such as 2005-06 is none.
        is_plain = any(
            one.step.kind in ("text", "number") and not _is_date(one.step) for one in given
        )
        if step.kind in ("+", "-", "min", "max") or (step.kind in COMPARISONS and not is_plain):
            given = [self._dated(one, find_only=True) for one in given]
        self.notes += [note for one in given for note in one.column.notes]
        result = super()._operation(step, given)
        dated = [isinstance(one.column, Dates) for one in given]
        stays = (
            sum(dated) == 1
            if step.kind in ("+", "-")
            else all(dated) and step.kind in ("min", "max")
        )
        return result._replace(column=Dates(self._numbers(result))) if stays else result

    def _comparison(self, sign: str, left: Value, right: Value) -> Array:
        text, source = right.step.kind == "text", right.step.source
        is_dated = isinstance(left.column, Dates) or isinstance(right.column, Dates)
        is_value = text or (right.step.kind == "number" and source != "NA")
        if left.step.kind == "column" and is_value and not isinstance(right.column, Dates):
            name = self._name(left.step)
            value = str(right.step.value) if text else source
            verdict = _against_value(
                self.table, name, sign, value, self.categorical, self.condition
            )
            self.notes += verdict.notes
            truth = np.where(verdict.gaps, np.nan, verdict.meet)
        elif text and source == right.step.value and find_name(source, self.table.names):
            raise InputError(
                f"In the condition {self.condition}, {source} is taken as a value. To compare with "
                f"the column, put its name in backticks: {left.step.source}{sign}`{source}`."
            )
        elif is_dated:
            days = [self._numbers(self._dated(one)) for one in (left, right)]
            # A date without a time stands for its whole day.
            if any(not np.nansum(own % 1) for own in days):
                days = [np.floor(own) for own in days]
            gaps = reduce(np.logical_or, map(np.isnan, days))
            truth = np.where(gaps, np.nan, COMPARISONS[sign](*days))
        else:
            truth = super()._comparison(sign, left, right)
        return np.nan_to_num(truth, nan=1) if sign == "!=" else truth

    def _name(self, step: Step) -> str:
        return require_name(str(step.value), self.table.names, f"in the condition {self.condition}")

    def _dated(self, value: Value, *, find_only: bool = False) -> Value:
        """The value as dates. With `find_only`, one that is plainly none stays as it is."""
        step = value.step
        if isinstance(value.column, Dates):
            return value
        if _is_date(step):
            cell = Categories(np.zeros(1, dtype=np.intp), (str(step.value).strip(),))
            if day := find_dates(Table((step.source,), 1, lambda *_: cell), step.source):
                return value._replace(column=Dates(np.broadcast_to(day.values, self.rows)))
        elif step.kind == "column" and not find_only:
            role = f"a column that {self.condition} compares with one"
            return value._replace(column=read_dates(self.table, self._name(step), role))
        elif step.kind == "column":
            return value._replace(column=find_dates(self.table, self._name(step)) or value.column)
        elif find_only:
            return value
        raise InputError(f"In the condition {self.condition}, {step.source} is no date. {_AS_ISO}")

"""Work out a condition of `where`: a column against a value, or an expression as in `derive`.

The first form comes first, since its name and its value may hold spaces and signs without quotes.
In either, a bare word to the right of a comparison is a value, and `!=` holds for a gap.
"""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from coexposure.errors import InputError
from coexposure.study.preparation.evaluation import Calculation, Value
from coexposure.study.preparation.expressions import DATE_PARTS, Node, parse
from coexposure.study.preparation.idioms import ISO_DATE, advice_on_value_lists
from coexposure.tables.columns import Categories, Column
from coexposure.tables.dates import Dates, calendar_part, find_dates, read_dates
from coexposure.tables.frames import DateTypeError
from coexposure.tables.identifiers import as_codes, is_identifier, spelled_apart
from coexposure.tables.names import find_name, require_name, suggestion
from coexposure.tables.notation import COMPARISONS, Array, Mask, as_number
from coexposure.tables.table import Table

_COMPARISON = re.compile("|".join(COMPARISONS))
_EQUALITIES = ("=", "==", "!=")
_QUOTED_OR_DATE = re.compile(rf"""("[^"]*"|'[^']*'|`[^`]*`)|(?<![\w.])({ISO_DATE.pattern})\b""")
_EXPRESSION_SIGNS = re.compile(r"[&|(`]|\b(?:and|or|not)\s")
_ONE_BY_ONE = "Compare it with == or !=, one category a condition."
_AS_ISO = "Write a date as year-month-day, as in 2005-03-23."


class Filter(NamedTuple):
    """The rows that `meet` a condition, those with `gaps` in it, and its `nodes` as it was read."""

    meet: Mask
    gaps: Mask
    nodes: Sequence[Node]
    notes: Sequence[str] = ()
    doubts: Sequence[str] = ()


def row_filter(table: Table, text: str, categorical: Collection[str], among: Mask) -> Filter:
    """The rows that a condition keeps. A fault, as in log(0), counts only in the rows `among`."""
    condition = _Condition(table, text, categorical)
    try:
        name, sign, value = condition.split()
        found = condition.against_value(name, sign, value)
    except InputError as error:
        nodes = _expression_instead(text, table.names, error)
        return _ConditionCalculation(condition, strict=True).row_filter(nodes, among)
    if text.rstrip().endswith("`") and find_name(value, table.names):
        doubt = f"In the condition {text}, {value} is a value of {name}, and not the column."
        return found._replace(doubts=[f"{doubt} For the column, derive a copy of it."])
    return found


def columns_in(conditions: Sequence[str], names: Sequence[str]) -> set[str | None]:
    """The columns that these conditions may read."""
    found: set[str | None] = set()
    for text in conditions:
        with suppress(InputError):
            named = (one for one in _parsed(text, names) if one.kind in ("column", *DATE_PARTS))
            found |= {find_name(str(one.value), names) for one in named}
    return found


def _expression_instead(text: str, names: Sequence[str], error: InputError) -> list[Node]:
    """A condition's nodes if it is plainly an expression; else its `error` in the first form."""
    has_signs = _EXPRESSION_SIGNS.search(text)
    try:
        nodes = _parsed(text, names)
    except InputError as unread:
        message = f"{error} Nor is it an expression: {unread}" if has_signs else str(error)
        raise InputError(message) from None
    named = (str(node.value) for node in nodes if node.kind == "column")
    if not (_is_expression(nodes) and (has_signs or all(find_name(n, names) for n in named))):
        raise error from None
    if advice := advice_on_value_lists(nodes):
        raise InputError(f"Cannot use the condition {text}. {advice}") from None
    return nodes


def _parsed(text: str, names: Sequence[str]) -> list[Node]:
    """The nodes, with a bare word as a value, and 2005-03-23 as text and not as a subtraction."""
    nodes = parse(_QUOTED_OR_DATE.sub(lambda found: found[1] or f"'{found[2]}'", text))
    for node in (one for one in nodes if len(one.operands) == 2):
        left, right = node.operands
        if node.kind in ("-", "/") and left.kind == right.kind == "number":
            raise InputError(f"{node.source} may be a range or a date. Write one number. {_AS_ISO}")
        if right.kind == "column" and not right.source.startswith("`"):
            is_compared = node.kind in COMPARISONS and not left.is_constant
            # As M is in sex==F|M.
            is_listed = node.kind in ("and", "or") and not find_name(right.source, names)
            if is_compared or is_listed:
                right.kind = "text"
    return nodes


def _is_expression(nodes: Sequence[Node]) -> bool:
    """Whether a condition is more than a column against a value other than a date."""
    kinds = [node.kind for node in nodes[:-1]]
    if kinds == ["column", "text"]:
        return _is_date(nodes[1])
    return kinds not in ([], ["column", "number"])


def _is_date(node: Node) -> bool:
    return node.kind == "text" and ISO_DATE.fullmatch(str(node.value).strip()) is not None


def _unquoted(text: str) -> str:
    text = text.strip()
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"`" else text


@dataclass
class _Condition:
    """A condition's `text`, and the reading of its columns from the `table`."""

    table: Table
    text: str
    categorical: Collection[str]

    def name(self, entry: object) -> str:
        return require_name(str(entry), self.table.names, f"in the condition {self.text}")

    def read(self, entry: str) -> Column:
        try:
            return self.table.column(self.name(entry))
        except DateTypeError:
            return read_dates(self.table, self.name(entry), "this column")

    def as_numbers(self, entry: str) -> Array:
        role = f"this column of the condition {self.text}"
        return self.table.numbers(self.name(entry), role, _ONE_BY_ONE).values

    def part_of_date(self, part: str, entry: str) -> Column:
        dates = read_dates(self.table, self.name(entry), f"the column in {part}()")
        return replace(calendar_part(entry, dates, part), notes=dates.notes)

    def split(self) -> tuple[str, str, str]:
        """The condition as a column, a sign and a value."""
        text = self.text
        splits = [
            (_unquoted(text[: sign.start()]), sign.group(), _unquoted(text[sign.end() :]))
            for sign in _COMPARISON.finditer(text)
        ]
        # A column's own name may hold a sign, as in `BMI>30==1`.
        known = [split for split in splits if find_name(split[0], self.table.names)]
        name, sign, value = known[-1] if known else next(iter(splits), ("", "", ""))
        if not name or not value:
            raise InputError(
                f"Cannot read the condition {text!r}. Write a column, one of == != < <= > >=, "
                "and a value, as in age>=20."
            )
        return self.name(name), sign, value

    def against_value(self, name: str, sign: str, value: str) -> Filter:
        """Compare a column with a value. An error says if a column or a date was likely meant."""
        try:
            meet, column = self._compared(name, sign, value)
        except InputError as error:
            if other := find_name(value, self.table.names):
                raise InputError(
                    f"In the condition {self.text}, {value} is taken as a value, which does not "
                    f"fit {name}. To compare with the column, put its name in backticks: "
                    f"{name}{sign}`{other}`."
                ) from None
            is_dated = isinstance(error, DateTypeError)
            if is_dated or (sign not in _EQUALITIES and find_dates(self.table, name)):
                raise InputError(
                    f"{name} holds dates, but {value!r} in the condition {self.text} is none. "
                    f"{_AS_ISO}"
                ) from None
            raise
        sides = [Node("column", name, name), Node("text", value, value)]
        whole = Node("==" if sign == "=" else sign, self.text, operands=sides)
        return Filter(meet, column.gaps, [*sides, whole], column.notes)

    def _compared(self, name: str, sign: str, value: str) -> tuple[Mask, Column]:
        column, number = self.table.column(name), as_number(value)
        if isinstance(column, Dates):
            raise DateTypeError(name)
        equality = sign in _EQUALITIES
        if equality and (apart := spelled_apart(column)):
            if name in self.categorical or is_identifier(apart):
                column = as_codes(name, column)
            else:
                note = f"In {name}, a condition compares numbers, however they are written."
                column = replace(column, notes=(*column.notes, note))
        if isinstance(column, Categories) and equality:
            if column.fault and number is not None and name not in self.categorical:
                raise InputError(column.fault)
            if (level := column.code_of(value)) is None:
                raise InputError(
                    f"{name} has no category {value!r} (in the condition {self.text}). "
                    f"{suggestion(value, column.levels, 'categories')}"
                )
            return COMPARISONS[sign](column.codes, level), column
        numbers = self.table.numbers(name, f"a column compared with {sign}", _ONE_BY_ONE)
        if number is None:
            raise InputError(
                f"{name} is numeric, but {value!r} in the condition {self.text} is not a number. "
                "Write one number, with a decimal point."
            )
        return COMPARISONS[sign](numbers.values, number), column if equality else numbers


@dataclass
class _ConditionCalculation(Calculation):
    """The calculation of `derive`, with the comparisons of `where`, and with dates."""

    inputs: _Condition
    notes: list[str] = field(default_factory=list)

    def row_filter(self, nodes: Sequence[Node], among: Mask) -> Filter:
        truth, faults = self._truth(self(nodes))
        if fault := self.first_fault(np.where(among, faults, 0)):
            raise InputError(
                f"In the condition {self.inputs.text}, {fault}. Correct it, or leave those rows "
                "out with an earlier condition."
            )
        return Filter(truth == 1, np.isnan(truth), nodes, self.notes, self.doubts)

    def _operation(self, node: Node, given: list[Value]) -> Value:
        # Equality with a plain value needs no dates, and a name such as 2005-06 is none.
        is_plain = any(n.kind in ("text", "number") and not _is_date(n) for n in node.operands)
        if node.kind in ("+", "-", "min", "max") or (node.kind in COMPARISONS and not is_plain):
            given = [self._as_dates(one, required=False) for one in given]
        self.notes += [note for one in given for note in one.column.notes]
        result = super()._operation(node, given)
        dated = [isinstance(one.column, Dates) for one in given]
        is_shifted_date = node.kind in ("+", "-") and sum(dated) == 1
        if is_shifted_date or (node.kind in ("min", "max") and all(dated)):
            return result._replace(column=Dates(self._numbers(result)))
        return result

    def _comparison(self, sign: str, left: Value, right: Value) -> Array:
        condition, is_text, source = self.inputs, right.node.kind == "text", right.node.source
        is_value = is_text or (right.node.kind == "number" and source != "NA")
        if left.node.kind == "column" and is_value and not isinstance(right.column, Dates):
            value = str(right.node.value) if is_text else source
            found = condition.against_value(condition.name(left.node.value), sign, value)
            self.notes += found.notes
            truth = np.where(found.gaps, np.nan, found.meet)
        elif is_text and source == right.node.value and find_name(source, condition.table.names):
            raise InputError(
                f"In the condition {condition.text}, {source} is taken as a value. To compare with "
                f"the column, put its name in backticks: {left.node.source}{sign}`{source}`."
            )
        elif isinstance(left.column, Dates) or isinstance(right.column, Dates):
            a, b = (self._numbers(self._as_dates(one, required=True)) for one in (left, right))
            # A date without a time stands for its whole day.
            if not (np.nansum(a % 1) and np.nansum(b % 1)):
                a, b = np.floor(a), np.floor(b)
            truth = np.where(np.isnan(a) | np.isnan(b), np.nan, COMPARISONS[sign](a, b))
        else:
            truth = super()._comparison(sign, left, right)
        return np.nan_to_num(truth, nan=1) if sign == "!=" else truth

    def _as_dates(self, value: Value, *, required: bool) -> Value:
        """The value as dates. Unless they are `required`, one that is plainly none is kept."""
        node, table, text = value.node, self.inputs.table, self.inputs.text
        if isinstance(value.column, Dates):
            return value
        if node.kind == "column":
            name, role = self.inputs.name(node.value), f"a column that {text} compares with one"
            dates = read_dates(table, name, role) if required else find_dates(table, name)
            return value._replace(column=dates or value.column)
        if _is_date(node):
            cell = Categories(np.zeros(1, dtype=np.intp), (str(node.value).strip(),))
            if day := find_dates(Table((node.source,), 1, lambda *_: cell), node.source):
                return value._replace(column=Dates(np.broadcast_to(day.values, table.rows)))
        elif not required:
            return value
        raise InputError(f"In the condition {text}, {node.source} is no date. {_AS_ISO}")

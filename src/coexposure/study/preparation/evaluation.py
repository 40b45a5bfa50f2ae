"""Work out a parsed expression for all rows at once.

A fault, such as a division by zero, travels with its row as a gap does. So it counts only if it
reaches the result, and `ifelse(b == 0, 0, a / b)` has none.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import reduce
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from coexposure.errors import InputError
from coexposure.study.preparation.expressions import DATE_PARTS, Node
from coexposure.study.preparation.idioms import advice_on_class_count
from coexposure.tables.columns import Categories, Column, Numbers, find_level, level_text, recode
from coexposure.tables.names import suggestion
from coexposure.tables.notation import COMPARISONS, Array, Mask
from coexposure.tables.table import Table, counted_rows
from coexposure.words import listed

# Each row's fault, numbered from 1, or 0 for none.
FaultCodes = NDArray[np.int32]

_ARITHMETIC: dict[str, Callable[..., Array]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "log": np.log,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "min": lambda *values: reduce(np.minimum, values),
    "max": lambda *values: reduce(np.maximum, values),
}
_SIGNS: dict[str, Callable[..., Array]] = {"+": np.positive, "-": np.negative}
_WITHOUT_VALUE = {
    "log": "takes the log of zero or less",
    "sqrt": "takes the root of a negative number",
}


class Value(NamedTuple):
    """What a node of an expression comes to in each row."""

    column: Column
    node: Node
    faults: FaultCodes


class Choice(NamedTuple):
    """An `ifelse`: its two sides, the `rows` that take each, and its `result`."""

    yes: Value
    no: Value
    rows: Sequence[Mask]
    result: Column


class Inputs(Protocol):
    """The columns that an expression reads, each by the name that the user wrote for it."""

    table: Table

    def read(self, entry: str) -> Column: ...

    def as_numbers(self, entry: str) -> Array: ...

    def part_of_date(self, part: str, entry: str) -> Column: ...


@dataclass
class Calculation:
    """The working out of one expression from its `inputs`.

    Unless `strict`, a comparison may name a category that no row has. `faults` words each fault.
    `doubts` gathers warnings, and `choices` each `ifelse` between two things that vary.
    """

    inputs: Inputs
    strict: bool
    faults: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    choices: list[Choice] = field(default_factory=list)

    def __call__(self, nodes: Sequence[Node]) -> Value:
        stack: list[Value] = []
        for node in nodes:
            start = len(stack) - len(node.operands)
            value = self._operation(node, stack[start:]) if node.operands else self._leaf(node)
            stack[start:] = [value]
        return stack[0]

    def first_fault(self, faults: FaultCodes) -> str:
        """The words for the fault of the first row that has one, or else an empty text."""
        if not faults.any():
            return ""
        first = faults[np.argmax(faults > 0)]
        rows = counted_rows(faults == first, self.inputs.table.locate)
        return f"{self.faults[first - 1]} in {rows}"

    def _leaf(self, node: Node) -> Value:
        rows, text = self.inputs.table.rows, str(node.value)
        if node.kind == "column":
            column = self.inputs.read(text)
        elif node.kind in DATE_PARTS:
            column = self.inputs.part_of_date(node.kind, text)
        elif node.kind == "number":
            column = Numbers(np.broadcast_to(float(node.value), rows))
        else:
            column = Categories(np.broadcast_to(np.intp(0), rows), (text.strip(),))
        return Value(column, node, np.broadcast_to(np.int32(0), rows))

    def _operation(self, node: Node, given: list[Value]) -> Value:
        if node.kind == "ifelse":
            return self._choice(node, *given)
        faults = reduce(np.maximum, (one.faults for one in given))
        if node.kind == "is_missing":
            return Value(Numbers(np.where(faults, np.nan, given[0].column.gaps)), node, faults)
        if node.kind == "cut":
            return Value(self._classes(*given), node, faults)
        if node.kind in COMPARISONS:
            return Value(Numbers(self._comparison(node.kind, *given)), node, faults)
        if node.kind in _ARITHMETIC:
            return self._arithmetic(node, [self._numbers(one) for one in given], faults)
        return self._logic(node, [self._truth(one) for one in given])

    def _arithmetic(self, node: Node, values: list[Array], faults: FaultCodes) -> Value:
        functions = _SIGNS if node.kind in _SIGNS and len(values) == 1 else _ARITHMETIC
        with np.errstate(all="ignore"):
            result = functions[node.kind](*values)
        gaps = reduce(np.logical_or, map(np.isnan, values))  # To numpy, NaN ^ 0 is 1.
        wrong = ~gaps & ~np.isfinite(result)
        if node.kind == "/":
            faults = self._fault(faults, wrong & (values[1] == 0), f"{node.source} divides by zero")
        what = _WITHOUT_VALUE.get(node.kind, "is infinite or undefined")
        faults = self._fault(faults, wrong, f"{node.source} {what}")
        return Value(Numbers(np.where(gaps | wrong, np.nan, result)), node, faults)

    def _fault(self, faults: FaultCodes, rows: Mask, words: str) -> FaultCodes:
        if not (new := rows & (faults == 0)).any():
            return faults
        self.faults.append(words)
        return np.where(new, np.int32(len(self.faults)), faults)

    def _numbers(self, value: Value) -> Array:
        if isinstance(value.column, Numbers):
            return value.column.values
        if value.node.kind == "weekday":
            return np.where(value.column.gaps, np.nan, value.column.codes + 1)
        if value.node.kind == "column":
            return self.inputs.as_numbers(str(value.node.value))
        raise InputError(
            f"{value.node.source} is text, where a number is needed. Compare it with == or !=. A "
            "column's name goes in backticks, not in quotes."
        )

    def _truth(self, value: Value) -> tuple[Array, FaultCodes]:
        """A condition as 0 and 1. Any other number, such as a code 2 for "no", is a fault."""
        values = self._numbers(value)
        odd = ~np.isnan(values) & (values != 0) & (values != 1)
        words = f"{value.node.source} is a condition, but is neither 0 nor 1"
        return np.where(odd, np.nan, values), self._fault(value.faults, odd, words)

    def _logic(self, node: Node, given: list[tuple[Array, FaultCodes]]) -> Value:
        """Kleene's logic, as in R: a gap gives a gap, unless the other side settles the answer."""
        if node.kind == "not":
            return Value(Numbers(1 - given[0][0]), node, given[0][1])
        (left, first), (right, second) = given
        decisive = float(node.kind == "or")
        settled = (left == decisive) | (right == decisive)
        result = np.where(settled, decisive, np.minimum(left, right))
        return Value(Numbers(result), node, np.where(settled, 0, np.maximum(first, second)))

    def _choice(self, node: Node, condition: Value, yes: Value, no: Value) -> Value:
        truth, faults = self._truth(condition)
        sides = [truth == 1, truth == 0]
        result = self._chosen(sides, yes, no)
        if not {yes.node.kind, no.node.kind} & {"number", "text"}:
            self.choices.append(Choice(yes, no, sides, result))
        return Value(result, node, np.select(sides, [yes.faults, no.faults], faults))

    def _chosen(self, sides: list[Mask], yes: Value, no: Value) -> Column:
        texts = [one.column for one in (yes, no) if isinstance(one.column, Categories)]
        if not texts or any(_is_amount(one.column) for one in (yes, no)):
            return Numbers(np.select(sides, [self._numbers(yes), self._numbers(no)], np.nan))
        levels = tuple(dict.fromkeys(level for one in texts for level in one.levels))
        places = {level: place for place, level in enumerate(levels)}
        codes = [
            recode(one.codes, [places[level] for level in one.levels])
            if isinstance(one, Categories)
            else -1
            for one in (yes.column, no.column)
        ]
        return Categories(np.select(sides, codes, -1), levels)

    def _comparison(self, sign: str, left: Value, right: Value) -> Array:
        for one in (left, right):
            if one.node.kind == "number" and np.isnan(float(one.node.value)):
                raise InputError("a comparison with NA is always a gap. Use is_missing().")
        same = None
        if sign in ("==", "!="):
            same = self._same_category(left, right)
            same = self._same_category(right, left) if same is None else same
        if same is not None:
            return np.where(left.column.gaps | right.column.gaps, np.nan, same == (sign == "=="))
        a, b = self._numbers(left), self._numbers(right)
        return np.where(np.isnan(a) | np.isnan(b), np.nan, COMPARISONS[sign](a, b))

    def _same_category(self, value: Value, other: Value) -> Mask | None:
        """The rows in which the category `value` equals `other`, or None if they are numbers."""
        column, node = value.column, other.node
        if value.node.kind == "text" and node.kind != "text":
            return np.zeros_like(column.gaps) if other.column.gaps.all() else None
        if not isinstance(column, Categories):
            return None
        if node.kind not in ("text", "number"):
            if not isinstance(other.column, Categories):
                return None
            places = (find_level(level, column.levels) for level in other.column.levels)
            theirs = recode(other.column.codes, [-1 if k is None else k for k in places])
            return column.codes == theirs
        if node.kind == "number" and column.fault:
            return None
        wanted = level_text(node.value)
        level = column.code_of(wanted)
        if level is None and self.strict:
            raise InputError(
                f"{value.node.source} has no category {wanted!r}. "
                f"{suggestion(wanted, column.levels, 'categories')}"
            )
        return np.zeros_like(column.gaps) if level is None else column.codes == level

    def _classes(self, value: Value, *breaks: Value) -> Categories:
        """The classes of `cut`, coded from 1. Each holds its lower bound, as those of BMI do."""
        rising = [one.node.number for one in breaks if one.node.number is not None]
        if len(rising) < len(breaks) or any(a >= b for a, b in pairwise(rising)):
            raise InputError(
                "cut takes a value and then rising numbers, as in cut(bmi, 25, 30), not "
                f"{listed(one.node.source for one in breaks)}."
            )
        values, shown = self._numbers(value), [level_text(bound) for bound in rising]
        if doubt := advice_on_class_count(value.node, [one.node for one in breaks], values):
            self.doubts.append(doubt)
        between = (f"{low} to under {high}" for low, high in pairwise(shown))
        levels = (f"under {shown[0]}", *between, f"{shown[-1]} or more")
        codes = np.where(np.isnan(values), -1, np.searchsorted(rising, values, side="right"))
        labels = tuple((str(k), level) for k, level in enumerate(levels, 1))
        return Categories(codes, levels, labels=labels, ordered=True)


def _is_amount(column: Column) -> bool:
    """Whether a column is, or is meant as, numbers. NA goes with text as well."""
    return not column.gaps.all() if isinstance(column, Numbers) else bool(column.fault)

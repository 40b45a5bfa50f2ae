"""Work out a parsed expression for all rows at once.

A fault, such as a division by zero, travels with its row as a gap does. So it counts only if it
reaches the result, and `ifelse(b == 0, 0, a / b)` has none.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from coexposure.errors import InputError
from coexposure.study.preparation.expressions import DATE_PARTS, Step
from coexposure.study.preparation.idioms import number_of_classes
from coexposure.tables.columns import Categories, Column, Numbers, find_level, level_text, recode
from coexposure.tables.names import suggestion
from coexposure.tables.notation import COMPARISONS, as_number
from coexposure.words import counted, listed

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]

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
_SIGNS = {"+": np.positive, "-": np.negative}
_WITHOUT_VALUE = {
    "log": "takes the log of zero or less",
    "sqrt": "takes the root of a negative number",
}


class Value(NamedTuple):
    """A part of an expression. `faults` numbers each row's fault from 1, and is 0 for none."""

    column: Column
    step: Step
    faults: NDArray[np.int32]


class Choice(NamedTuple):
    """An `ifelse`: its two sides, the `rows` that take each, and its `result`."""

    yes: Value
    no: Value
    rows: Sequence[Mask]
    result: Column


@dataclass
class Evaluator:
    """`read` gives a column by name, and `as_numbers` the numbers behind one of categories.
    `part_of_date` gives the year, the month or the weekday of a column.

    Unless `strict`, a comparison may name a category that no row has. `faults` words each fault.
    `doubts` gathers warnings, and `choices` each `ifelse` between two things that vary.
    """

    rows: int
    read: Callable[[str], Column]
    as_numbers: Callable[[str], Array]
    part_of_date: Callable[[str, str], Column]
    strict: bool
    faults: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    choices: list[Choice] = field(default_factory=list)

    def __call__(self, steps: Sequence[Step]) -> Value:
        stack: list[Value] = []
        for step in steps:
            start = len(stack) - step.arity
            stack[start:] = [
                self._operation(step, stack[start:]) if step.arity else self._leaf(step)
            ]
        return stack[0]

    def first_fault(self, faults: NDArray[np.int32], locate: Callable[[int], str]) -> str:
        """The words for the fault of the first row that has one. Empty if none has."""
        if not faults.any():
            return ""
        first = int(np.argmax(faults > 0))
        rows = counted(int(np.sum(faults == faults[first])), "row")
        return f"{self.faults[faults[first] - 1]} in {rows} (first in {locate(first)})"

    def _leaf(self, step: Step) -> Value:
        none = np.broadcast_to(np.int32(0), self.rows)
        if step.kind == "column":
            return Value(self.read(str(step.value)), step, none)
        if step.kind in DATE_PARTS:
            return Value(self.part_of_date(step.kind, str(step.value)), step, none)
        if step.kind == "number":
            return Value(Numbers(np.broadcast_to(float(step.value), self.rows)), step, none)
        codes = np.broadcast_to(np.intp(0), self.rows)
        return Value(Categories(codes, (str(step.value).strip(),)), step, none)

    def _operation(self, step: Step, given: list[Value]) -> Value:
        if step.kind == "ifelse":
            return self._choice(step, *given)
        faults = reduce(np.maximum, (one.faults for one in given))
        if step.kind == "is_missing":
            return Value(Numbers(np.where(faults, np.nan, given[0].column.gaps)), step, faults)
        if step.kind == "cut":
            return Value(self._classes(*given), step, faults)
        if step.kind in COMPARISONS:
            return Value(Numbers(self._comparison(step.kind, *given)), step, faults)
        if step.kind in _ARITHMETIC:
            return self._arithmetic(step, [self._numbers(one) for one in given], faults)
        return self._logic(step, [self._truth(one) for one in given])

    def _arithmetic(self, step: Step, values: list[Array], faults: NDArray[np.int32]) -> Value:
        function = _SIGNS[step.kind] if step.kind in _SIGNS and step.arity == 1 else None
        with np.errstate(all="ignore"):
            result = (function or _ARITHMETIC[step.kind])(*values)
        gaps = reduce(np.logical_or, map(np.isnan, values))  # To numpy, NaN ^ 0 is 1.
        wrong = ~gaps & ~np.isfinite(result)
        if step.kind == "/":
            faults = self._fault(faults, wrong & (values[1] == 0), f"{step.source} divides by zero")
        what = _WITHOUT_VALUE.get(step.kind, "is infinite or undefined")
        faults = self._fault(faults, wrong, f"{step.source} {what}")
        return Value(Numbers(np.where(gaps | wrong, np.nan, result)), step, faults)

    def _fault(self, faults: NDArray[np.int32], rows: Mask, words: str) -> NDArray[np.int32]:
        if not (new := rows & (faults == 0)).any():
            return faults
        self.faults.append(words)
        return np.where(new, np.int32(len(self.faults)), faults)

    def _numbers(self, value: Value) -> Array:
        if isinstance(value.column, Numbers):
            return value.column.values
        if value.step.kind == "weekday":
            return np.where(value.column.gaps, np.nan, value.column.codes + 1)
        if value.step.kind == "column":
            return self.as_numbers(str(value.step.value))
        raise InputError(
            f"{value.step.source} is text, where a number is needed. Compare it with == or !=. A "
            "column's name goes in backticks, not in quotes."
        )

    def _truth(self, value: Value) -> tuple[Array, NDArray[np.int32]]:
        """A code such as 2 for "no" must not pass for true."""
        values = self._numbers(value)
        odd = ~np.isnan(values) & (values != 0) & (values != 1)
        words = f"{value.step.source} is a condition, but is neither 0 nor 1"
        return np.where(odd, np.nan, values), self._fault(value.faults, odd, words)

    def _logic(self, step: Step, given: list[tuple[Array, NDArray[np.int32]]]) -> Value:
        """Kleene's logic, as in R: a gap gives a gap, unless the other side settles the answer."""
        if step.kind == "not":
            return Value(Numbers(1 - given[0][0]), step, given[0][1])
        (left, first), (right, second) = given
        decisive = float(step.kind == "or")
        settled = (left == decisive) | (right == decisive)
        result = np.where(settled, decisive, np.minimum(left, right))
        return Value(Numbers(result), step, np.where(settled, 0, np.maximum(first, second)))

    def _choice(self, step: Step, condition: Value, yes: Value, no: Value) -> Value:
        truth, faults = self._truth(condition)
        sides = [truth == 1, truth == 0]
        result = self._chosen(sides, yes, no)
        if not {yes.step.kind, no.step.kind} & {"number", "text"}:
            self.choices.append(Choice(yes, no, sides, result))
        return Value(result, step, np.select(sides, [yes.faults, no.faults], faults))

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
            if one.step.kind == "number" and np.isnan(float(one.step.value)):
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
        """None unless `value` is a category, and `other` is one too or is a constant."""
        column, step = value.column, other.step
        if value.step.kind == "text" and step.kind != "text":
            return np.zeros(self.rows, dtype=bool) if other.column.gaps.all() else None
        if not isinstance(column, Categories):
            return None
        if step.kind not in ("text", "number"):
            if not isinstance(other.column, Categories):
                return None
            places = (find_level(level, column.levels) for level in other.column.levels)
            theirs = recode(other.column.codes, [-1 if k is None else k for k in places])
            return column.codes == theirs
        if step.kind == "number" and column.fault:
            return None
        wanted = level_text(step.value)
        level = find_level(column.level_of(wanted), column.levels)
        if level is None and self.strict:
            raise InputError(
                f"{value.step.source} has no category {wanted!r}. "
                f"{suggestion(wanted, column.levels, 'categories')}"
            )
        return np.zeros(self.rows, dtype=bool) if level is None else column.codes == level

    def _classes(self, value: Value, *breaks: Value) -> Categories:
        """Each class holds its lower bound, as those of BMI do. Their codes count from 1."""
        bounds = [as_number("".join(one.step.source.split())) for one in breaks]
        rising = [bound for bound in bounds if bound is not None]
        if len(rising) < len(bounds) or any(a >= b for a, b in pairwise(rising)):
            raise InputError(
                "cut takes a value and then rising numbers, as in cut(bmi, 25, 30), not "
                f"{listed(one.step.source for one in breaks)}."
            )
        values, shown = self._numbers(value), [level_text(bound) for bound in rising]
        if doubt := number_of_classes(value.step, [one.step for one in breaks], values):
            self.doubts.append(doubt)
        between = (f"{low} to under {high}" for low, high in pairwise(shown))
        levels = (f"under {shown[0]}", *between, f"{shown[-1]} or more")
        codes = np.where(np.isnan(values), -1, np.searchsorted(rising, values, side="right"))
        labels = tuple((str(k), level) for k, level in enumerate(levels, 1))
        return Categories(codes, levels, labels=labels, ordered=True)


def _is_amount(column: Column) -> bool:
    """Whether it is, or is meant as, numbers. NA goes with text as well."""
    return not column.gaps.all() if isinstance(column, Numbers) else bool(column.fault)

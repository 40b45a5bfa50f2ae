"""Parse the expressions of `derive`, by precedence climbing, into steps in postfix order.

The grammar is what R, Stata and Python share, with the spellings of each. Nothing is run as code.
"""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from coexposure.errors import InputError
from coexposure.tables.notation import as_number
from coexposure.words import listed

MAX_LENGTH, MAX_DEPTH = 10_000, 50
DATE_PARTS = ("year", "month", "weekday")

# Each function's fewest and most arguments.
_FUNCTIONS = {
    **dict.fromkeys(("log", "exp", "sqrt", "is_missing"), (1, 1)),
    **dict.fromkeys(("min", "max", "cut"), (2, MAX_LENGTH)),
    "ifelse": (3, 3),
    **dict.fromkeys(DATE_PARTS, (1, 1)),
}
_SPELLINGS = {
    "&": "and",
    "&&": "and",
    "|": "or",
    "||": "or",
    "!": "not",
    "**": "^",
    "=": "==",
    "−": "-",
    "≤": "<=",
    "≥": ">=",
}
_CONSTANTS = {"NA": math.nan, **dict.fromkeys(("TRUE", "True"), 1.0)}
_CONSTANTS |= dict.fromkeys(("FALSE", "False"), 0.0)
_NOT, _COMPARISON, _SIGN = 3, 4, 7
_PRECEDENCE = {
    "or": 1,
    "and": 2,
    "+": 5,
    "-": 5,
    "*": 6,
    "/": 6,
    "^": 8,
    **dict.fromkeys(("==", "!=", "<", "<=", ">", ">="), _COMPARISON),
}
_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    | (?P<word>(?:[^\W\d]|\.)[\w.]*)
    | (?P<column>`[^`]+`)
    | (?P<text>"[^"]*"|'[^']*')
    | (?P<sign>\*\*|&&|\|\||[<>=!]=|\S)""",
    re.VERBOSE,
)


class Step(NamedTuple):
    """A "number", a "text" or a "column", with its `value`; or an operation on `arity` values.

    One of the `DATE_PARTS` has the name of its column as its value.

    `source` is the part of the expression that it completes.
    """

    kind: str
    source: str
    value: float | str = ""
    arity: int = 0


class Node(NamedTuple):
    """A step, with the nodes of the values that it works on."""

    step: Step
    operands: "tuple[Node, ...]"

    @property
    def number(self) -> float | None:
        """Its value, if it is written as a number, with or without a sign."""
        if self.step.kind == "column" or self.step.arity > 1:
            return None
        return as_number("".join(self.step.source.split()))

    @property
    def is_constant(self) -> bool:
        return self.step.kind == "text" or self.number is not None


class _Token(NamedTuple):
    kind: str
    text: str
    start: int
    end: int


def parse(expression: str) -> list[Step]:
    if len(expression) > MAX_LENGTH:
        raise InputError(
            f"it has {len(expression):,} characters, and the limit is {MAX_LENGTH:,}. Derive its "
            "parts as columns of their own."
        )
    parser = _Parser(expression)
    parser.expression(0, 0)
    parser.expect("", "an operator")
    return parser.steps


def nodes(steps: Sequence[Step]) -> list[Node]:
    """A node for each step, in their order."""
    made, stack = [], list[Node]()
    for step in steps:
        start = len(stack) - step.arity
        stack[start:] = [Node(step, tuple(stack[start:]))]
        made.append(stack[-1])
    return made


def _token(found: re.Match[str]) -> _Token:
    kind, text = str(found.lastgroup), found.group()
    if kind == "sign" or (kind == "word" and text.lower() in ("and", "or", "not")):
        kind, text = "sign", _SPELLINGS.get(text, text.lower())
    return _Token(kind, text, *found.span())


class _Parser:
    def __init__(self, source: str) -> None:
        self.source, self.steps, self.at = source, list[Step](), 0
        self.tokens = [*map(_token, _TOKEN.finditer(source))]
        self.tokens.append(_Token("sign", "", len(source), len(source)))

    @property
    def next(self) -> _Token:
        return self.tokens[self.at]

    def expression(self, least: int, depth: int) -> None:
        """An operand, and all that is joined to it by operators of at least this precedence."""
        if depth > MAX_DEPTH:
            raise InputError(
                f"it is nested more than {MAX_DEPTH} deep. Derive its parts as separate columns."
            )
        start, compared = self.next.start, False
        self._operand(depth + 1)
        while (precedence := _PRECEDENCE.get(sign := self.next.text, -1)) >= least:
            if compared and precedence == _COMPARISON:
                raise InputError("comparisons do not chain. Write a < b and b < c.")
            compared = precedence == _COMPARISON
            self.at += 1
            # A power binds to the right, and its exponent may have a sign.
            self.expression(_SIGN if sign == "^" else precedence + 1, depth + 1)
            self._add(sign, start, arity=2)

    def expect(self, sign: str, wanted: str) -> None:
        if self.next.text != sign:
            raise self._unexpected(wanted)
        self.at += 1

    def _operand(self, depth: int) -> None:
        token = self.next
        if token.kind == "sign" and token.text not in ("(", "not", "-", "+"):
            raise self._unexpected("a column, a number or a function")
        self.at += 1
        if token.text == "(":
            self.expression(0, depth)
            self.expect(")", "an operator or a closing bracket")
        elif token.kind == "sign":
            self.expression(_NOT if token.text == "not" else _SIGN, depth)
            self._add(token.text, token.start, arity=1)
        elif token.kind == "word" and self.next.text == "(":
            self._call(token, depth)
        elif token.kind == "number" or token.text in _CONSTANTS:
            value = float(_CONSTANTS.get(token.text, token.text))
            if math.isinf(value):
                raise InputError(f"{token.text[:30]} is too large for a number.")
            self._add("number", token.start, value)
        elif token.kind == "word":
            self._add("column", token.start, token.text)
        else:
            self._add(token.kind, token.start, token.text[1:-1])

    def _call(self, token: _Token, depth: int) -> None:
        name, count = token.text.lower(), 0
        if name not in _FUNCTIONS:
            raise InputError(
                f"there is no function {token.text}. The functions are {listed(_FUNCTIONS)}."
            )
        while not count or self.next.text == ",":
            self.at += 1
            self.expression(0, depth)
            count += 1
        self.expect(")", "an operator, a comma or a closing bracket")
        fewest, most = _FUNCTIONS[name]
        if not fewest <= count <= most:
            wanted = f"{fewest}{' or more' * (most > fewest)} argument{'s' * (most > 1)}"
            raise InputError(f"{name} takes {wanted}, not {count}.")
        if name in DATE_PARTS:  # A date is read as no other column is, so the two make one step.
            if (date := self.steps.pop()).kind != "column":
                raise InputError(f"{name} takes a column of dates, and not {date.source}.")
            self._add(name, token.start, date.value)
        else:
            self._add(name, token.start, arity=count)

    def _add(self, kind: str, start: int, value: float | str = "", arity: int = 0) -> None:
        self.steps.append(
            Step(kind, self.source[start : self.tokens[self.at - 1].end], value, arity)
        )

    def _unexpected(self, wanted: str) -> InputError:
        token = self.next
        if not token.text:
            return InputError(f"it ends where {wanted} should follow.")
        return InputError(
            f"it has {self.source[token.start : token.end][:30]} at character {token.start + 1}, "
            f"where {wanted} should be. Put text in quotes, and a column's name in backticks if it "
            "holds spaces or signs: `2,4-D`."
        )

"""Parse the expressions of `derive` and `where`, by precedence climbing.

The grammar is what R, Stata and Python share, with the spellings of each. Nothing is run as code.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from coexposure.errors import InputError
from coexposure.tables.notation import as_number
from coexposure.words import counted, listed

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


@dataclass(eq=False)
class Node:
    """A "number", a "text" or a "column", with its `value`; or an operation on its `operands`.

    One of the `DATE_PARTS` has the name of its column as its value. `source` is the part of the
    expression that the node stands for.
    """

    kind: str
    source: str
    value: float | str = ""
    operands: "Sequence[Node]" = ()

    @property
    def number(self) -> float | None:
        """The node's value, if it is written as a number, with or without a sign."""
        if self.kind == "column" or len(self.operands) > 1:
            return None
        return as_number("".join(self.source.split()))

    @property
    def is_constant(self) -> bool:
        return self.kind == "text" or self.number is not None


class _Token(NamedTuple):
    kind: str
    text: str
    start: int
    end: int


def parse(expression: str) -> list[Node]:
    """The nodes of an expression, each after its operands, so that the last is the whole."""
    if len(expression) > MAX_LENGTH:
        raise InputError(
            f"it has {len(expression):,} characters, and the limit is {MAX_LENGTH:,}. Derive its "
            "parts as columns of their own."
        )
    parser = _Parser(expression)
    parser.expression(0, 0)
    parser.expect("", "an operator")
    return parser.nodes


def _token(found: re.Match[str]) -> _Token:
    kind, text = str(found.lastgroup), found.group()
    if kind == "sign" or (kind == "word" and text.lower() in ("and", "or", "not")):
        kind, text = "sign", _SPELLINGS.get(text, text.lower())
    return _Token(kind, text, *found.span())


class _Parser:
    def __init__(self, source: str) -> None:
        self.source, self.nodes, self.at = source, list[Node](), 0
        self.tokens = [*map(_token, _TOKEN.finditer(source))]
        self.tokens.append(_Token("sign", "", len(source), len(source)))

    @property
    def next(self) -> _Token:
        return self.tokens[self.at]

    def expression(self, least: int, depth: int) -> Node:
        """Parse an operand, and what operators of at least this precedence join to it."""
        if depth > MAX_DEPTH:
            raise InputError(
                f"it is nested more than {MAX_DEPTH} deep. Derive its parts as separate columns."
            )
        start, compared = self.next.start, False
        left = self._operand(depth + 1)
        while (precedence := _PRECEDENCE.get(sign := self.next.text, -1)) >= least:
            if compared and precedence == _COMPARISON:
                raise InputError("comparisons do not chain. Write a < b and b < c.")
            compared = precedence == _COMPARISON
            self.at += 1
            # A power binds to the right, and its exponent may have a sign.
            right = self.expression(_SIGN if sign == "^" else precedence + 1, depth + 1)
            left = self._add(sign, start, operands=[left, right])
        return left

    def expect(self, sign: str, wanted: str) -> None:
        if self.next.text != sign:
            raise self._unexpected(wanted)
        self.at += 1

    def _operand(self, depth: int) -> Node:
        token = self.next
        if token.kind == "sign" and token.text not in ("(", "not", "-", "+"):
            raise self._unexpected("a column, a number or a function")
        self.at += 1
        if token.text == "(":
            bracketed = self.expression(0, depth)
            self.expect(")", "an operator or a closing bracket")
            return bracketed
        if token.kind == "sign":
            operand = self.expression(_NOT if token.text == "not" else _SIGN, depth)
            return self._add(token.text, token.start, operands=[operand])
        if token.kind == "word" and self.next.text == "(":
            return self._call(token, depth)
        if token.kind == "number" or token.text in _CONSTANTS:
            value = float(_CONSTANTS.get(token.text, token.text))
            if math.isinf(value):
                raise InputError(f"{token.text[:30]} is too large for a number.")
            return self._add("number", token.start, value)
        if token.kind == "word":
            return self._add("column", token.start, token.text)
        return self._add(token.kind, token.start, token.text[1:-1])

    def _call(self, token: _Token, depth: int) -> Node:
        name, arguments = token.text.lower(), list[Node]()
        if name not in _FUNCTIONS:
            raise InputError(
                f"there is no function {token.text}. The functions are {listed(_FUNCTIONS)}."
            )
        while not arguments or self.next.text == ",":
            self.at += 1
            arguments.append(self.expression(0, depth))
        self.expect(")", "an operator, a comma or a closing bracket")
        fewest, most = _FUNCTIONS[name]
        if not fewest <= len(arguments) <= most:
            wanted = f"{fewest} or more arguments" if most > fewest else counted(most, "argument")
            raise InputError(f"{name} takes {wanted}, not {len(arguments)}.")
        if name not in DATE_PARTS:
            return self._add(name, token.start, operands=arguments)
        # A date is read as no other column is, so the function and its column make one node.
        if (date := self.nodes.pop()).kind != "column":
            raise InputError(f"{name} takes a column of dates, and not {date.source}.")
        return self._add(name, token.start, date.value)

    def _add(
        self, kind: str, start: int, value: float | str = "", operands: Sequence[Node] = ()
    ) -> Node:
        source = self.source[start : self.tokens[self.at - 1].end]
        self.nodes.append(Node(kind, source, value, operands))
        return self.nodes[-1]

    def _unexpected(self, wanted: str) -> InputError:
        token = self.next
        if not token.text:
            return InputError(f"it ends where {wanted} should follow.")
        return InputError(
            f"it has {self.source[token.start : token.end][:30]} at character {token.start + 1}, "
            f"where {wanted} should be. Put text in quotes, and a column's name in backticks if it "
            "holds spaces or signs: `2,4-D`."
        )

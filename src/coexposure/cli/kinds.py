"""The kinds of value that a setting takes, as a flag's text and in an analysis file."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from coexposure.cli.values import FlagReader

Test = Callable[[Any], bool]


@dataclass(frozen=True)
class Kind:
    """One kind of setting, whose value is plain data, such as TOML holds.

    `fits` says whether a file's value has the right form, which `example` shows. `read` makes the
    value from what was typed, which has the type `typed`. The library checks the rest.
    """

    fits: Test
    example: str
    read: Callable[[FlagReader, Any], Any] = lambda reader, given: given
    typed: Any = list[str]


def _is(*types: type) -> Test:
    return lambda value: type(value) in types


def _list_of(test: Test, length: int | None = None) -> Test:
    return lambda v: isinstance(v, list) and all(map(test, v)) and length in (None, len(v))


def _table_of(test: Test) -> Test:
    return lambda value: isinstance(value, dict) and all(map(test, value.values()))


def _either(*tests: Test) -> Test:
    return lambda value: any(test(value) for test in tests)


_text, _whole, _number = _is(str), _is(int), _is(int, float)
_names = _either(_text, _list_of(_text))
_level = _is(str, int, float, bool)
_codes = _either(_level, _list_of(_level))

TEXT = Kind(_text, '"text"', typed=str)
TEXTS = Kind(_names, '["first", "second"]')
WHOLE = Kind(_whole, "3", typed=int)
NUMBER = Kind(_number, "0.5", typed=float)
NUMBERS = Kind(_list_of(_number), "[0.25, 0.75]", FlagReader.numbers, typed=str)
PAIR = Kind(_list_of(_number, 2), "[3, 18]", FlagReader.pair, typed=str)
SWITCH = Kind(_is(bool), "true", typed=bool)
SHEET = Kind(_either(_is(str, int), _list_of(_is(str, int))), '"Sheet1"', FlagReader.one_or_several)
LEVELS = Kind(_codes, '"case", ["mild", "severe"] or ">7"', FlagReader.one_or_several)
CODES = Kind(_codes, '0 or ["alive", "moved"]', FlagReader.one_or_several)
NAMES = Kind(_names, '["Lead", "LBX*LA"]', FlagReader.names)
NAME_OR_NAMES = Kind(
    _names,
    '"centre" or ["year", "month"]',
    lambda reader, texts: reader.one_or_several(reader.names(texts)),
)
NAME_LISTS = Kind(
    _list_of(_list_of(_text)),
    '[["Lead", "Zinc"], ["Lead", "Iron"]]',
    lambda reader, texts: [reader.names([text]) for text in texts],
)
NUMBERS_BY_NAME = Kind(_table_of(_number), "{ Lead = 1 }", FlagReader.numbers_by_name)
LIMITS = Kind(
    _table_of(_either(_number, _text)), '{ Lead = 0.1, Zinc = "Zinc_limit" }', FlagReader.limits
)
LIMIT_FLAGS = Kind(
    _either(_text, _table_of(_text)), '"nhanes" or { Lead = "Lead_flag" }', FlagReader.limit_flags
)
LABELS = Kind(_table_of(_text), '{ LBXBPB = "Lead" }', FlagReader.labels)
LEVEL_LABELS = Kind(
    _table_of(_table_of(_text)), '{ sex = { 1 = "Male", 2 = "Female" } }', FlagReader.level_labels
)
EXPRESSIONS = Kind(_table_of(_text), '{ bmi = "weight / height^2" }', FlagReader.definitions)
REFERENCES = Kind(
    _either(_names, _table_of(_level)),
    '["sex", "race"] or { sex = "", race = "white" }',  # "" stands for the first level.
    FlagReader.optional_values,
)
SPLINES = Kind(
    _either(_names, _table_of(_either(_whole, lambda value: value == ""))),
    '["age"] or { age = "", day = 35 }',
    FlagReader.splines,
)
LAGS = Kind(
    _table_of(_either(_names, _whole)),
    '{ PM25 = "PM25_*", BPA = ["BPA_early", "BPA_late"] } or { ozone = 21 }',
    FlagReader.lags,
)
ORDERS = Kind(
    _either(_names, _table_of(_list_of(_level))),
    '["tertile"] or { tertile = [], diet = ["low", "middle", "high"] }',
    FlagReader.orders,
)
VALUES_BY_NAME = Kind(_table_of(_codes), "{ BMI = [25, 30] }", FlagReader.orders)
GAP_CODES = Kind(
    _either(_list_of(_level), _table_of(_codes)), "{ education = [7, 9] }", FlagReader.gap_codes
)
DEGREES = Kind(
    _either(_whole, _list_of(_whole), _table_of(_whole)),
    "3, [1, 2, 3] or { Lead = 2 }",
    FlagReader.degrees_of_freedom,
)
GROUPS = Kind(_table_of(_names), '{ metals = ["Lead", "Zinc"] }', FlagReader.groups)
SUBSETS = Kind(
    _either(_table_of(_names), _list_of(_either(_list_of(_text), _table_of(_names)))),
    '{ metals = ["Lead", "Zinc"] } or [["Lead", "Zinc"], ["Lead", "Iron"]]',
    FlagReader.subsets,
)
CONTRASTS = Kind(
    _list_of(lambda sides: _table_of(_table_of(_level))(sides) and {*sides} <= {"high", "low"}),
    "[{ high = { Lead = 5 }, low = { Lead = 1 } }]",
    lambda reader, texts: [reader.contrast(text) for text in texts],
)
INTERVENTIONS = Kind(
    _list_of(_table_of(_is(str, int, float))),
    '[{ Lead = "-20%", Cadmium = "<=0.5" }]',
    lambda reader, texts: [reader.intervention(text) for text in texts],
)

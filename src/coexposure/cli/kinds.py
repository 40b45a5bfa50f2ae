"""The kinds of value that a setting takes, as a flag's text and in an analysis file."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from coexposure.cli import values

Test = Callable[[Any], bool]


@dataclass(frozen=True)
class Kind:
    """A setting's value is plain data, such as TOML holds.

    `parse(flag, given, columns)` makes it from what was typed, which has the type `typed`. `fits`
    says whether a file's value has the right form, which `example` shows. The library checks the
    rest.
    """

    typed: Any
    fits: Test
    example: str
    parse: Callable[[str, Any, Sequence[str]], Any] = lambda flag, given, columns: given


def _is(*types: type) -> Test:
    return lambda value: type(value) in types


def _list_of(test: Test, length: int | None = None) -> Test:
    return lambda v: isinstance(v, list) and all(map(test, v)) and length in (None, len(v))


def _table_of(test: Test) -> Test:
    return lambda value: isinstance(value, dict) and all(map(test, value.values()))


def _either(*tests: Test) -> Test:
    return lambda value: any(test(value) for test in tests)


def _one_or_several(flag: str, texts: Sequence[str], columns: Sequence[str]) -> str | list[str]:
    return texts[0] if len(texts) == 1 else list(texts)


_text, _whole, _number = _is(str), _is(int), _is(int, float)
_names = _either(_text, _list_of(_text))
_level = _is(str, int, float, bool)
_codes = _either(_level, _list_of(_level))

TEXT = Kind(str, _text, '"text"')
TEXTS = Kind(list[str], _names, '["first", "second"]')
WHOLE = Kind(int, _whole, "3")
NUMBER = Kind(float, _number, "0.5")
SWITCH = Kind(bool, _is(bool), "true")
SHEET = Kind(
    list[str], _either(_is(str, int), _list_of(_is(str, int))), '"Sheet1"', _one_or_several
)
LEVELS = Kind(
    list[str],
    _codes,
    '"case", ["mild", "severe"] or ">7"',
    _one_or_several,
)
CODES = Kind(list[str], _codes, '0 or ["alive", "moved"]', _one_or_several)
NAMES = Kind(
    list[str], _names, '["Lead", "LBX*LA"]', lambda _, texts, columns: values.names(texts, columns)
)
NAME_OR_NAMES = Kind(
    list[str],
    _names,
    '"centre" or ["year", "month"]',
    lambda flag, texts, columns: _one_or_several(flag, values.names(texts, columns), columns),
)
NAME_LISTS = Kind(
    list[str],
    _list_of(_list_of(_text)),
    '[["Lead", "Zinc"], ["Lead", "Iron"]]',
    lambda _, texts, columns: [values.names([text], columns) for text in texts],
)
NUMBERS = Kind(
    str,
    _list_of(_number),
    "[0.25, 0.75]",
    lambda flag, text, _: [values.number(flag, part) for part in text.split(",")],
)
PAIR = Kind(str, _list_of(_number, 2), "[3, 18]", lambda flag, text, _: values.pair(flag, text))
NUMBERS_BY_NAME = Kind(list[str], _table_of(_number), "{ Lead = 1 }", values.numbers_by_name)
LIMITS = Kind(
    list[str],
    _table_of(_either(_number, _text)),
    '{ Lead = 0.1, Zinc = "Zinc_limit" }',
    lambda _, texts, columns: values.limits(texts, columns),
)
LIMIT_FLAGS = Kind(
    list[str],
    _either(_text, _table_of(_text)),
    '"nhanes" or { Lead = "Lead_flag" }',
    lambda _, texts, columns: values.limit_flags(texts, columns),
)
LABELS = Kind(
    list[str],
    _table_of(_text),
    '{ LBXBPB = "Lead" }',
    lambda _, texts, columns: values.labels(texts, columns),
)
LEVEL_LABELS = Kind(
    list[str],
    _table_of(_table_of(_text)),
    '{ sex = { 1 = "Male", 2 = "Female" } }',
    values.level_labels,
)
EXPRESSIONS = Kind(
    list[str],
    _table_of(_text),
    '{ bmi = "weight / height^2" }',
    lambda flag, texts, _: values.mapping(flag, texts, ()),
)
REFERENCES = Kind(
    list[str],
    _either(_names, _table_of(_level)),
    '["sex", "race"] or { sex = "", race = "white" }',
    lambda _, texts, columns: values.references(texts, columns),
)
SPLINES = Kind(
    list[str],
    _either(_names, _table_of(_either(_whole, lambda value: value == ""))),
    '["age"] or { age = "", day = 35 }',
    values.splines,
)
ORDERS = Kind(
    list[str],
    _either(_names, _table_of(_list_of(_level))),
    '["tertile"] or { tertile = [], diet = ["low", "middle", "high"] }',
    lambda _, texts, columns: values.orders(texts, columns),
)
GAP_CODES = Kind(
    list[str],
    _either(_list_of(_level), _table_of(_codes)),
    "{ education = [7, 9] }",
    lambda _, texts, columns: values.gap_codes(texts),
)
DEGREES = Kind(
    list[str],
    _either(_whole, _list_of(_whole), _table_of(_whole)),
    "3, [1, 2, 3] or { Lead = 2 }",
    lambda _, texts, columns: values.degrees_of_freedom(texts, columns),
)
GROUPS = Kind(
    list[str],
    _table_of(_names),
    '{ metals = ["Lead", "Zinc"] }',
    lambda flag, texts, columns: {
        group: values.names([members], columns)
        for group, members in values.mapping(flag, texts, ()).items()
    },
)
CONTRASTS = Kind(
    list[str],
    _list_of(lambda sides: _table_of(_table_of(_level))(sides) and {*sides} <= {"high", "low"}),
    "[{ high = { Lead = 5 }, low = { Lead = 1 } }]",
    lambda _, texts, columns: [values.contrast(text, columns) for text in texts],
)
INTERVENTIONS = Kind(
    list[str],
    _list_of(_table_of(_is(str, int, float))),
    '[{ Lead = "-20%", Cadmium = "<=0.5" }]',
    lambda _, texts, columns: [values.intervention(text, columns) for text in texts],
)

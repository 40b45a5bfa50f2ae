"""The two kinds of clean column, numbers and categories, and the order of the categories."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from coexposure.errors import InputError
from coexposure.tables.names import suggestion
from coexposure.tables.notation import Array, Mask, TableContext, as_number
from coexposure.words import listed

# Pairs of alleles, as in Aa and AaBb.
_GENOTYPE = re.compile(r"(?i)(?:([a-z])[/|]?\1)+")


class Disagreement(NamedTuple):
    """A warning that stacked files differ in a column, to be given if the column is used.

    One `of_values` does not apply to identifiers and flags, whose values rightly differ.
    """

    text: str
    of_values: bool


@dataclass(frozen=True, eq=False)
class Numbers:
    """A numeric column. A gap is NaN. `values` may be the user's own array: never write to it.

    `spelled()` gives the cells as they were written, where the source says more than a float can.
    `labels` pairs each value that the source labels with its label.
    """

    values: Array
    notes: tuple[str, ...] = ()
    spelled: "Callable[[], Categories] | None" = None
    labels: tuple[tuple[str, str], ...] = field(default=(), kw_only=True)
    disagreements: tuple[Disagreement, ...] = field(default=(), kw_only=True)

    @property
    def gaps(self) -> Mask:
        return np.isnan(self.values)

    def cell(self, row: int) -> str:
        """The number in a row that is no gap, as a message gives it."""
        return level_text(self.values[row])


@dataclass(frozen=True, eq=False)
class Categories:
    """A column of positions in `levels`. A gap is -1.

    `fault` is set when the column seems meant as numbers but cannot be read so. It is the error
    to raise, unless the user has said that the column is categorical. `context` is set if it was
    read from text. `labels` pairs each code of a labelled column with its label, which is its level
    if all have one. `ordered` says that the source declares the levels to rise.
    """

    codes: NDArray[np.intp]
    levels: tuple[str, ...]
    notes: tuple[str, ...] = ()
    fault: str | None = None
    context: TableContext | None = None
    labels: tuple[tuple[str, str], ...] = ()
    ordered: bool = field(default=False, kw_only=True)
    disagreements: tuple[Disagreement, ...] = field(default=(), kw_only=True)

    def level_of(self, value: object) -> object:
        """The label of a code that is not itself a level. Any other value stays as it is."""
        if not self.labels or find_level(value, self.levels) is not None:
            return value
        found = find_level(value, [code for code, _ in self.labels])
        return value if found is None else self.labels[found][1]

    def code_of(self, value: object) -> int | None:
        """The position of the level that a value spells, or whose labelled code it is."""
        return find_level(self.level_of(value), self.levels)

    @property
    def gaps(self) -> Mask:
        return self.codes < 0

    def by_row(self, by_level: Iterable[object], gap: object = np.nan) -> np.ndarray:
        """Each row's entry of `by_level`, which has one for each level, and `gap` in the gaps."""
        return np.array([*by_level, gap])[self.codes]

    def cell(self, row: int) -> str:
        """The level in a row that is no gap, as a message quotes it."""
        return repr(self.levels[self.codes[row]][:60])


Column = Numbers | Categories


def level_text(value: object) -> str:
    """A value as the name of a category, so that 3 and 3.0 are both `3`."""
    if isinstance(value, float | np.floating):
        # Through its text, a 5.7 of single precision stays 5.7.
        return repr(float(str(value)) + 0.0).removesuffix(".0")
    return str(value).strip()


def fold(text: str) -> str:
    """A category's name without regard to case, spacing, Unicode form or a closing full stop."""
    return _tidied(text).casefold()


def _tidied(text: str) -> str:
    text = " ".join(unicodedata.normalize("NFKC", text).split())
    return text[:-1] if text.endswith(".") and text[-2:-1].isalpha() else text


def spelling_key(spellings: Iterable[str]) -> Callable[[str], str]:
    """The key that makes spellings one: `fold`, unless they are codes whose case has a meaning.

    Male, male and MALE are one word. AA, Aa and aa are genotypes, and aB3 and Ab3 identifiers.
    """
    groups: dict[str, set[str]] = {}
    for text in map(_tidied, spellings):
        groups.setdefault(text.casefold(), set()).add(text)
    for key, group in groups.items():
        if len(group) > 1 and (
            (len(groups) == 1 and len(key) <= 2 and key.isalpha()) or any(map(_is_code, group))
        ):
            return _tidied
    return fold


def _is_code(text: str) -> bool:
    if text.islower() or text.isupper():
        return False
    words = re.findall(r"[^\W_]+", text)
    usual = all(word in (word.lower(), word.upper(), word.capitalize()) for word in words)
    return not usual or _GENOTYPE.fullmatch(text) is not None


def find_level(value: object, levels: Sequence[str]) -> int | None:
    """The position of the level that `value` spells, in any letter case, or equals as a number."""
    text = _tidied(level_text(value))
    for same in (_tidied, fold, _as_number):
        wanted = same(text)
        found = [index for index, level in enumerate(levels) if same(level) == wanted]
        if len(found) == 1:
            return found[0]
    return None


def _as_number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return {"false": 0.0, "true": 1.0}.get(fold(text), np.nan)


def recode(
    codes: NDArray[np.intp], new_codes: Sequence[int] | NDArray[np.intp]
) -> NDArray[np.intp]:
    """Replace each code k by `new_codes[k]`. Gaps stay gaps."""
    return np.append(np.asarray(new_codes, dtype=np.intp), -1)[codes]


def take(column: Column, rows: NDArray[np.intp]) -> Column:
    """The column in the given rows. Row -1 is a gap."""
    if isinstance(column, Numbers):
        whole = column.spelled
        spelled = None if whole is None else lambda: _take_codes(whole(), rows)
        return replace(column, values=np.append(column.values, np.nan)[rows], spelled=spelled)
    return _take_codes(column, rows)


def _take_codes(column: Categories, rows: NDArray[np.intp]) -> Categories:
    return replace(column, codes=np.append(column.codes, -1)[rows])


def as_categories(column: Column) -> Categories:
    """A column as categories. Numbers become levels in increasing order."""
    if isinstance(column, Categories):
        return column
    values = np.unique(column.values[~column.gaps])
    codes = np.where(column.gaps, -1, np.searchsorted(values, column.values))
    levels = tuple(map(level_text, values))
    return Categories(
        codes, levels, column.notes, labels=column.labels, disagreements=column.disagreements
    )


def zero_or_one(name: str, column: Categories) -> Numbers | None:
    """False and true, the levels 0 and 1, or labels of those codes, as numbers; else None."""
    folded = [fold(level) for level in column.levels]
    if set(folded) <= {"true", "false"} or set(folded) == {"0", "1"}:
        return Numbers(column.by_row(word in ("true", "1") for word in folded))
    coded = {level: code for code, level in column.labels}
    if sorted(coded.get(level, "") for level in column.levels) != ["0", "1"]:
        return None
    values = column.by_row(float(coded[level]) for level in column.levels)
    meaning = listed(f"{coded[level]} for {level!r}" for level in column.levels)
    return Numbers(values, (*column.notes, f"{name} is {meaning}."))


def merge_spellings(
    name: str, codes: NDArray[np.intp], spellings: Sequence[str | None], *, keep_order: bool
) -> Categories:
    """One level for spellings that differ in case or spacing, named as the commonest is.

    A spelling of None is a gap. Levels are put in alphabetical order unless `keep_order`.
    """
    counts = np.bincount(codes[codes >= 0], minlength=len(spellings))
    used = [(text, int(n)) for text, n in zip(spellings, counts, strict=True) if text and n]
    same = spelling_key(text for text, _ in used)
    groups: dict[str, dict[str, int]] = {}
    for spelling, count in used:
        group = groups.setdefault(same(spelling), {})
        group[spelling] = group.get(spelling, 0) + count
    order = groups if keep_order else sorted(groups, key=lambda key: (key.casefold(), key))
    position = {key: index for index, key in enumerate(order)}
    levels = tuple(max(sorted(groups[key]), key=groups[key].__getitem__) for key in position)
    notes = tuple(
        f"In {name}, {', '.join(map(repr, sorted(groups[key])))} are one category, {level!r}."
        for key, level in zip(position, levels, strict=True)
        if len(groups[key]) > 1
    )
    if same is not fold:
        notes += (f"In {name}, categories that differ only in letter case are kept apart.",)
    new_codes = [-1 if text is None else position.get(same(text), -1) for text in spellings]
    return Categories(recode(codes, new_codes), levels, notes)


def stated_order(column: Categories) -> Sequence[str] | None:
    """The levels, if they are declared to rise, are numbers, or are the labels of numbers.

    The order in which text happens to be held may be that of its first appearance, and is none.
    """
    if column.ordered:
        return column.levels
    codes = {level: code for code, level in column.labels if as_number(code) is not None}
    numbers = {level: as_number(codes.get(level, level)) for level in column.levels}
    if None in numbers.values():
        return None
    return sorted(numbers, key=lambda level: numbers[level] or 0.0)


def in_order(name: str, column: Categories, order: Sequence[str]) -> Categories:
    """The column with its levels as listed, which must leave out none that the column has."""
    levels = column.levels
    places = [column.code_of(level) for level in order]
    kept = list(dict.fromkeys(place for place in places if place is not None))
    if len(kept) < len(places) - places.count(None):
        raise InputError(f"The order of {name} names a category twice: {listed(order, most=30)}.")
    present = np.unique(column.codes[~column.gaps])
    if lacking := [levels[code] for code in present if code not in kept]:
        raise InputError(
            f"The order of {name} leaves out its category {lacking[0]!r}. Add it, or declare it a "
            f"gap with na_values (--na-values). {suggestion(lacking[0], order, 'categories given')}"
        )
    codes = recode(column.codes, [kept.index(k) if k in kept else -1 for k in range(len(levels))])
    return replace(column, codes=codes, levels=tuple(levels[k] for k in kept), ordered=True)


def distinct_values(column: Column, rows: np.ndarray) -> np.ndarray:
    """The different numbers or codes in these rows, which are positions or a mask."""
    values = column.codes if isinstance(column, Categories) else column.values
    return np.unique(values[rows][~column.gaps[rows]])

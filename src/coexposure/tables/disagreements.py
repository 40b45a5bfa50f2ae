"""Signs that a column does not mean the same in each of the files or columns merged in it."""

from collections.abc import Iterator, Mapping
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from coexposure.tables.columns import (
    Categories,
    Column,
    Disagreement,
    Numbers,
    as_categories,
    fold,
    take,
)
from coexposure.tables.notation import Mask
from coexposure.words import listed

# Up to this many whole numbers may be codes, and up to this many texts are no identifiers.
_MOST_CODES, _MOST_LEVELS = 12, 200
# Up to this many may be codes or amounts, such as ages, whose ranges rightly differ.
_MOST_CLASSES, _LEAST_REFUSAL = 30, 77
# A file lacks a level by more than chance if the others' share would give it this many rows.
_EXPECTED = 8
# Concentrations halve within a decade, so a smaller jump counts only if the quartiles are apart.
_JUMP, _JUMP_IF_APART = 3.0, 1.8
_FEWEST_VALUES = 5
# Codes may be reversed if this share of rows must move to make two files alike, and few if so.
_UNLIKE, _ALIKE, _FEWEST_ROWS = 0.5, 0.1, 100
# Follow-up ends on one day for all of NHANES's cycles, so it is shorter in the later ones.
_FOLLOW_UP = ("PERMTH_INT", "PERMTH_EXM")


def disagreements(
    name: str,
    parts: Mapping[str, Column],
    whole: Column,
    sizes: Mapping[str, int],
    among: str = "the stacked files",
) -> list[Disagreement]:
    """Signs that the files differ in a column, which is `whole` when they are put together.

    `parts` is the column in the files that have a value of it, and `sizes` every file's rows.
    """
    if len(parts) < 2 or name.upper() in _FOLLOW_UP:
        return []
    found = [*_mixed_types(name, parts), *_disputed_labels(name, parts)]
    if isinstance(whole, Numbers) and not _are_codes(whole, _MOST_CODES):
        found += _scale_jump(name, parts, among)
        if not found and _are_codes(whole, _MOST_CLASSES):
            found += _absent_levels(name, as_categories(whole), sizes, among, only_skipped=True)
    elif not (isinstance(whole, Categories) and whole.fault):
        found += _absent_levels(name, as_categories(whole), sizes, among)
        if not found and isinstance(whole, Numbers):
            found += _reversed_codes(name, as_categories(whole), sizes)
    return [Disagreement(text, of_values=True) for text in found]


def disagreements_within(
    name: str, column: Column, origins: Mapping[str, Mask], among: str
) -> list[Disagreement]:
    """The disagreements in a merged column. `origins` marks the rows from each source."""
    rows = {source: np.flatnonzero(own & ~column.gaps) for source, own in origins.items()}
    parts = {source: take(column, own) for source, own in rows.items() if len(own)}
    whole = take(column, np.concatenate(list(rows.values())))
    return disagreements(name, parts, whole, {source: len(rows[source]) for source in parts}, among)


def _are_codes(column: Numbers, most: int) -> bool:
    values = column.values[~column.gaps]
    return not np.any(values != np.rint(values)) and len(pd.unique(values)) <= most


def _mixed_types(name: str, parts: Mapping[str, Column]) -> Iterator[str]:
    numeric = [source for source, part in parts.items() if isinstance(part, Numbers)]
    # A column with a fault is meant as numbers too, and gets its own error.
    text = [s for s, part in parts.items() if isinstance(part, Categories) and not part.fault]
    if numeric and text:
        yield (
            f"{name} holds numbers in {listed(numeric)}, but categories in {listed(text)}, so all "
            "of it is read as categories. Check that the files code it alike."
        )


def _disputed_labels(name: str, parts: Mapping[str, Column]) -> Iterator[str]:
    first: dict[str, tuple[str, str]] = {}
    for source, part in parts.items():
        for code, label in part.labels if isinstance(part, Categories) else ():
            other, theirs = first.setdefault(code, (source, label))
            if fold(theirs) != fold(label):
                yield (
                    f"In {name}, the code {code} is {theirs!r} in {other}, but {label!r} in "
                    f"{source}. The rows are matched by label: check that this is right."
                )
                return


def _counts(column: Categories, sizes: Mapping[str, int]) -> NDArray[np.intp]:
    """The rows of each level in each file (files, levels)."""
    by_file = np.split(column.codes + 1, np.cumsum(list(sizes.values()))[:-1])
    return np.array([np.bincount(own, minlength=len(column.levels) + 1)[1:] for own in by_file])


def _absent_levels(
    name: str, column: Categories, sizes: Mapping[str, int], among: str, only_skipped: bool = False
) -> Iterator[str]:
    """A warning if a file lacks a level that is common in the others.

    With `only_skipped`, the file must have common numbers on both sides of the one that it lacks.
    """
    if len(column.levels) >= _MOST_LEVELS:
        return
    counts = _counts(column, sizes)
    if ((counts > 0).sum(axis=1) <= 1).all():  # It names the cycle or the site.
        return
    rows = counts.sum(axis=1, keepdims=True)
    expected = rows * counts.sum(axis=0) / np.maximum(rows.sum() - rows, 1)
    absent = (counts == 0) & (expected >= _EXPECTED)
    # However small a file is, it cannot share no level with the others by chance.
    others = counts.sum(axis=0) - counts
    absent |= (others > 0) & (rows > 0) & ~(counts * others).any(axis=1, keepdims=True)
    if only_skipped:
        common = (counts >= _EXPECTED) & (np.array(column.levels, dtype=float) < _LEAST_REFUSAL)
        below = np.cumsum(common, axis=1)
        absent &= (below > 0) & (below < below[:, -1:])
    files: dict[str, list[str]] = {}
    for source, own in zip(sizes, absent, strict=True):
        if own.any():
            levels = listed((repr(column.levels[k]) for k in np.flatnonzero(own)), "or", most=6)
            files.setdefault(levels, []).append(source)
    if files:
        each = "; ".join(f"no row of {listed(own, 'or')} has {k}" for k, own in files.items())
        yield (
            f"The levels of {name} differ between {among}: {each}. If they code it "
            "differently, recode it with derive (--derive)."
        )


def _reversed_codes(name: str, column: Categories, sizes: Mapping[str, int]) -> Iterator[str]:
    """A warning if the same codes seem to run the other way, as 1 and 2 may for yes and no."""
    counts = _counts(column, sizes)
    counts = counts[:, counts.sum(axis=0) > counts.sum() / 50]  # Refusals keep their place.
    shares = {
        source: own / own.sum()
        for source, own in zip(sizes, counts, strict=True)
        if own.sum() >= _FEWEST_ROWS and own.all()
    }
    for (first, a), (second, b) in pairwise(shares.items()):
        if np.abs(a - b).sum() / 2 > _UNLIKE and np.abs(a - b[::-1]).sum() / 2 < _ALIKE:
            yield (
                f"The codes of {name} may be reversed: the lowest has {a[0]:.0%} of the rows in "
                f"{first}, but {b[0]:.0%} in {second}. If so, recode it with derive (--derive)."
            )
            return


def _scale_jump(name: str, parts: Mapping[str, Column], among: str) -> Iterator[str]:
    """A warning of the widest step between the files' median sizes, beyond trend and chance."""
    spreads = []
    for source, part in parts.items():
        assert isinstance(part, Numbers)
        sizes = np.abs(part.values[np.isfinite(part.values) & (part.values != 0)])
        if len(sizes) >= _FEWEST_VALUES:
            median, low, high = np.log(np.quantile(sizes, [0.5, 0.25, 0.75]))
            # A normal sample's median has about this standard error.
            spreads.append((median, low, high, (high - low) / np.sqrt(len(sizes)), source))
    spreads.sort()
    jumps = []
    for k, (below, above) in enumerate(pairwise(spreads), 1):
        least = np.log(_JUMP_IF_APART if above[1] > below[2] else _JUMP)
        if (step := above[0] - below[0]) > max(least, 4 * np.hypot(above[3], below[3])):
            jumps.append((step, k))
    if jumps:
        step, k = max(jumps)
        lower, higher = (listed(one[4] for one in side) for side in (spreads[:k], spreads[k:]))
        yield (
            f"The scale of {name} jumps between {among}: its median size is at most "
            f"{np.exp(spreads[k - 1][0]):.4g} in {lower}, and at least {np.exp(spreads[k][0]):.4g} "
            f"in {higher}, {np.exp(step):,.1f} times as much. If the units differ, convert them "
            "with derive (--derive)."
        )

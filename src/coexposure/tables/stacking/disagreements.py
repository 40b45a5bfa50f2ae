"""Signs that a column does not mean the same in each of the stacked files."""

from collections.abc import Iterator, Mapping
from itertools import pairwise

import numpy as np
import pandas as pd

from coexposure.tables.columns import Categories, Column, Disagreement, Numbers, as_categories, fold
from coexposure.words import listed

# Up to this many whole numbers may be codes, and up to this many texts are no identifiers.
_MOST_CODES, _MOST_LEVELS = 12, 200
# A file lacks a level by more than chance if the others' share would give it this many rows.
_EXPECTED = 8
# Concentrations halve within a decade, so a smaller jump counts only if the quartiles are apart.
_JUMP, _JUMP_IF_APART = 3.0, 1.8
_FEWEST_VALUES = 5


def disagreements(
    name: str, parts: Mapping[str, Column], whole: Column, sizes: Mapping[str, int]
) -> list[Disagreement]:
    """`parts` is the column in the files that have a value of it, and `sizes` every file's rows."""
    if len(parts) < 2:
        return []
    found = [*_types(name, parts), *_labels(name, parts)]
    if isinstance(whole, Numbers) and not _are_codes(whole):
        found += _scale(name, parts)
    elif not (isinstance(whole, Categories) and whole.fault):
        found += _levels(name, as_categories(whole), sizes)
    return [Disagreement(text, of_values=True) for text in found]


def _are_codes(column: Numbers) -> bool:
    values = column.values[~column.gaps]
    return not np.any(values != np.rint(values)) and len(pd.unique(values)) <= _MOST_CODES


def _types(name: str, parts: Mapping[str, Column]) -> Iterator[str]:
    numeric = [source for source, part in parts.items() if isinstance(part, Numbers)]
    # A column with a fault is meant as numbers too, and gets its own error.
    text = [s for s, part in parts.items() if isinstance(part, Categories) and not part.fault]
    if numeric and text:
        yield (
            f"{name} holds numbers in {listed(numeric)}, but categories in {listed(text)}, so all "
            "of it is read as categories. Check that the files code it alike."
        )


def _labels(name: str, parts: Mapping[str, Column]) -> Iterator[str]:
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


def _levels(name: str, column: Categories, sizes: Mapping[str, int]) -> Iterator[str]:
    width = len(column.levels) + 1
    if width > _MOST_LEVELS:
        return
    by_file = np.split(column.codes + 1, np.cumsum(list(sizes.values()))[:-1])
    counts = np.array([np.bincount(codes, minlength=width)[1:] for codes in by_file])
    if ((counts > 0).sum(axis=1) <= 1).all():  # It names the cycle or the site.
        return
    rows = counts.sum(axis=1, keepdims=True)
    expected = rows * counts.sum(axis=0) / np.maximum(rows.sum() - rows, 1)
    absent = (counts == 0) & (expected >= _EXPECTED)
    # However small a file is, it cannot share no level with the others by chance.
    others = counts.sum(axis=0) - counts
    absent |= (others > 0) & (rows > 0) & ~(counts * others).any(axis=1, keepdims=True)
    files: dict[str, list[str]] = {}
    for source, own in zip(sizes, absent, strict=True):
        if own.any():
            levels = listed((repr(column.levels[k]) for k in np.flatnonzero(own)), "or", most=6)
            files.setdefault(levels, []).append(source)
    if files:
        each = "; ".join(f"no row of {listed(own, 'or')} has {k}" for k, own in files.items())
        yield (
            f"The levels of {name} differ between the stacked files: {each}. If the files code it "
            "differently, recode it with derive (--derive)."
        )


def _scale(name: str, parts: Mapping[str, Column]) -> Iterator[str]:
    """The widest step between the files' median sizes, unless a trend or chance explains it."""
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
            f"The scale of {name} jumps between the stacked files: its median size is at most "
            f"{np.exp(spreads[k - 1][0]):.4g} in {lower}, and at least {np.exp(spreads[k][0]):.4g} "
            f"in {higher}, {np.exp(step):,.1f} times as much. If the units differ, convert them "
            "with derive (--derive)."
        )

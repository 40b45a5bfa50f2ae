"""The user's own imputations, stacked in one table as R's mice, Stata, SAS and SPSS write them."""

import re
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from coexposure.errors import InputError
from coexposure.study.collinearity import outnumber_rows, redundant_columns
from coexposure.study.sample import Sample
from coexposure.study.subset import take
from coexposure.tables.columns import find_level
from coexposure.tables.table import Table
from coexposure.words import listed

# Each program's column of imputation numbers, and its column that names the original row.
_PEOPLE = {".imp": ".id", "_mi_m": "_mi_id", "_mj": "_mi"}
# Those of mice, Stata, ice, SPSS, SAS and IVEware, also as R renames them, with an X in front.
_USUAL = re.compile(r"(?i)X?(?:\.imp|_mi_m|_mj|_?imputation_|_mult_)")
# These may be anything else, so they count only if they cut the rows into equal parts.
_POSSIBLE = re.compile(
    r"(?i)[\W_]*(?:imp|imputation|mi?_?[mj]|mult)[\W_]*(?:n[or]?|num|number|id)?"
)


@dataclass(frozen=True, eq=False)
class ImputationColumn:
    """The column that numbers the imputations. A row of the incomplete original has code -1."""

    name: str
    numbers: tuple[str, ...]
    codes: NDArray[np.intp]
    notes: tuple[str, ...]


def unnamed_stack_warnings(table: Table, rows: NDArray[np.int64]) -> list[str]:
    """Warnings that these rows look like stacked imputations, though no column was named."""
    return [
        f"The data have a column {name}, as stacked imputations do. If they are, each person is "
        f"counted several times and intervals are too narrow: give imputation_column={name!r} "
        f"(--imputation-column {name})."
        for name in table.names
        if _numbers_imputations(table, name, rows)
    ]


def _numbers_imputations(table: Table, name: str, rows: NDArray[np.int64]) -> bool:
    if not (_USUAL.fullmatch(name) or _POSSIBLE.fullmatch(name)):
        return False
    try:
        column = table.categories(name)
    except InputError:
        return False
    counts = np.bincount(column.codes[~column.gaps], minlength=len(column.levels))
    sizes = [size for level, size in zip(column.levels, counts, strict=True) if level != "0"]
    equal = len(sizes) > 1 and min(sizes) == max(sizes) > 1
    return bool(np.ptp(column.codes[rows])) and (equal or bool(_USUAL.fullmatch(name)))


def read_stack(table: Table, name: str) -> ImputationColumn:
    column = table.categories(name)
    if column.gaps.any():
        raise InputError(
            f"{name} has a gap in {table.locate(int(np.argmax(column.gaps)))}. Give every row the "
            "number of its imputation, or 0 if it is of the incomplete original."
        )
    sizes = np.bincount(column.codes, minlength=len(column.levels))
    original = find_level(column.level_of("0"), column.levels)
    kept = [code for code in np.flatnonzero(sizes).tolist() if code != original]
    if len(kept) < 2:
        raise InputError(
            f"{name} numbers {'only one' if kept else 'no'} imputation, and pooling needs at least "
            'two. Stack them all in one table, or use missing="impute" (--missing impute) on the '
            "incomplete data."
        )
    size, numbers = int(sizes[kept[0]]), tuple(column.levels[code] for code in kept)
    if np.ptp(sizes[kept]):
        raise InputError(
            f"The imputations in {name} differ in size: {_sizes(numbers, sizes[kept].tolist())}. "
            "Each must hold every row of the study."
        )
    notes = [f"{name} numbers {len(kept):,} imputations of {size:,} rows. Counts are of the first."]
    if original is not None:
        if sizes[original] > size:
            raise InputError(
                f"Each imputation in {name} has {size:,} rows and the original has "
                f"{sizes[original]:,}, as in Stata's mlong style, which holds only the rows that "
                "changed. Save the data after `mi convert flong`."
            )
        notes.append(
            f"The {sizes[original]:,} rows where {name} is 0 are the incomplete original, and are "
            "set aside."
        )
    positions = np.full(len(sizes), -1, dtype=np.intp)
    positions[kept] = np.arange(len(kept))
    stack = ImputationColumn(name, numbers, positions[column.codes], tuple(notes))
    if _PEOPLE.get(name) in table.names:
        _require_same_people(stack, _PEOPLE[name], table.categories(_PEOPLE[name]).codes)
    return stack


def _require_same_people(stack: ImputationColumn, name: str, people: NDArray[np.intp]) -> None:
    first = np.sort(people[stack.codes == 0])
    for code, number in enumerate(stack.numbers):
        if not np.array_equal(np.sort(people[stack.codes == code]), first):
            raise InputError(
                f"Imputations {stack.numbers[0]} and {number} hold different values of {name}. "
                "Each must hold every row of the study once."
            )


def split_stack(stack: ImputationColumn, whole: Sample, first: Sample) -> list[Sample]:
    """Each imputation in the encoding of the `whole`, with the account of the `first` alone."""
    whole = replace(
        whole,
        exclusions=first.exclusions,
        notes=(*stack.notes, *first.notes),
        warnings=first.warnings,
    )
    codes = stack.codes[whole.rows - 1]
    sizes = np.bincount(codes, minlength=len(stack.numbers))
    if np.ptp(sizes):
        raise InputError(
            f"The imputations in {stack.name} keep different numbers of rows: "
            f"{_sizes(stack.numbers, sizes.tolist())}. They must describe the same people, so "
            "select rows only by columns that were not imputed, and leave the same gaps in each."
        )
    parts = [take(whole, np.flatnonzero(codes == code)) for code in range(len(sizes))]
    for number, part in zip(stack.numbers, parts, strict=True):
        if not part.family.reader.narrowed(part.y)[2].all():
            raise InputError(
                f"In imputation {number}, unlike the others, {part.outcome.name} is constant in "
                "the rows that are compared. Do not impute it: leave out the rows that lack it."
            )
        constant = np.flatnonzero(np.ptp(part.c, axis=0) == 0).tolist()
        if lost := constant or ([] if outnumber_rows(part) else list(redundant_columns(part.c))):
            column = part.covariate_columns[lost[0]]
            own = [other.covariate == column.covariate for other in part.covariate_columns]
            if column.category is not None and part.c[:, own].any(axis=1).all():
                raise InputError(
                    f"In imputation {number}, unlike the others, no row has "
                    f"{column.covariate}={column.reference}. Group rare categories, or leave the "
                    "covariate out."
                )
            raise InputError(
                f"In imputation {number}, unlike the others, "
                f"{listed(part.covariate_columns[k].title for k in lost)} is constant or repeats "
                "other covariates. Group rare categories, or leave the covariate out."
            )
    return parts


def _sizes(numbers: tuple[str, ...], sizes: list[int]) -> str:
    odd = next(k for k, size in enumerate(sizes) if size != sizes[0])
    return f"{sizes[0]:,} in number {numbers[0]} and {sizes[odd]:,} in number {numbers[odd]}"

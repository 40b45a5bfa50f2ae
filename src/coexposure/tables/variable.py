"""A column of the study, and the way between the user's units and the model's."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from coexposure.errors import InputError
from coexposure.tables.dates import date_text
from coexposure.tables.notation import Array, Mask
from coexposure.tables.table import Table
from coexposure.words import counted

# Values beyond this size, or its inverse, would take sums of squares out of a float's range.
EXTREME = 1e120


@dataclass(frozen=True)
class Variable:
    """A column: its name, the name shown to readers, and how it enters the model.

    `unit` divides values whose size is so extreme that their squares would leave a float's range.
    A categorical exposure has `levels`, and its values are their positions, as is its `reference`.
    The values of one that `is_date` are days since the start of 1970.
    """

    name: str
    label: str
    log: bool = False
    shift: float = 0.0
    unit: float = 1.0
    levels: tuple[str, ...] = ()
    ordered: bool = False
    reference: int = 0
    is_date: bool = False

    @property
    def is_unordered(self) -> bool:
        return bool(self.levels) and not self.ordered

    @property
    def is_nominal(self) -> bool:
        """Whether its codes are arbitrary even as a line, as those of two levels never are."""
        return self.is_unordered and len(self.levels) > 2

    @property
    def compared(self) -> list[int]:
        """The levels other than the reference."""
        return [code for code in range(len(self.levels)) if code != self.reference]

    def indicators(self, codes: np.ndarray) -> np.ndarray:
        """A column of 0 and 1 for each level (rows, levels)."""
        return np.equal.outer(codes, np.arange(len(self.levels))).astype(float)

    def shown(self, values: ArrayLike) -> np.ndarray:
        """The model's values as a table gives them: in the user's units, or as categories."""
        if not self.levels:
            return self.to_user(values)
        return np.array(self.levels, dtype=object)[np.asarray(values).astype(int)]

    def written(self, value: float, digits: int = 6) -> str:
        """A value in the user's units, as a sentence gives it."""
        return date_text(value) if self.is_date else f"{value:.{digits}g}"

    def to_model(self, values: ArrayLike) -> Array:
        """Values in the user's units, after the shift and the log."""
        shifted = np.asarray(values, dtype=np.float64) + self.shift
        if not self.log:
            shifted /= self.unit
            return shifted
        if np.any(shifted <= 0):
            raise InputError(
                f"{self.name} is analysed on the log scale, so it must be above "
                f"{0.0 - self.shift:g}, and {np.nanmin(shifted) - self.shift:g} is not."
            )
        return np.log(shifted)

    def to_user(self, values: ArrayLike) -> Array:
        """The model's values in the user's units, which is the inverse of `to_model`."""
        numbers = np.asarray(values, dtype=np.float64)
        return (np.exp(numbers) if self.log else numbers * self.unit) - self.shift

    def as_given(self, value: float) -> float:
        """One value in the user's units. Undoing a log gives back 3, not 3.0000000000000004."""
        return float(f"{self.to_user(value):.13g}")

    def sized_for(self, values: Array, extreme: float) -> "Variable":
        """The variable with a power of ten as its unit, if values pass `extreme` or its inverse."""
        size = float(np.max(np.abs(values), where=np.isfinite(values), initial=0))
        if self.log or size == 0 or 1 / extreme < size < extreme:
            return self
        return replace(self, unit=float(f"1e{max(math.floor(math.log10(size)), -307)}"))


def model_values(
    variable: Variable, values: Array, table: Table, rows: NDArray[np.intp], log_remedy: str
) -> Array:
    """The values of these rows of the table after shift and log, if all of them allow that."""

    def faulty(which: Mask, what: str) -> str:
        count = counted(int(which.sum()), "value is", "values are")
        return f"{count} {what} (first in {table.locate(int(rows[np.argmax(which)]))})"

    infinite = np.isinf(values)
    if infinite.any():
        raise InputError(
            f"Cannot use {variable.name}: {faulty(infinite, 'infinite')}. Infinities often come "
            "from a division by zero or a log of zero. Correct them, or make them gaps."
        )
    if variable.log and (too_low := values + variable.shift <= 0).any():
        shifted = f" after adding {variable.shift:g}" if variable.shift else ""
        raise InputError(
            f"Cannot take the log of {variable.name}: "
            f"{faulty(too_low, 'zero or negative' + shifted)}.\n{log_remedy}"
        )
    return variable.to_model(values)

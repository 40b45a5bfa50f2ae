"""Reading a family's outcome from a table, and checking it."""

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from coexposure.errors import InputError
from coexposure.families.parts import FamilyPart
from coexposure.model.checks import require, require_array
from coexposure.tables.columns import Column, Numbers
from coexposure.tables.table import Table

if TYPE_CHECKING:
    from coexposure.families.base import Family

# Says where in the user's file one of the rows used is.
Locate = Callable[[int], str]
# Notes, and warnings.
Remarks = tuple[list[str], list[str]]


class Outcome(NamedTuple):
    """The whole column, the family with what it learnt from it, and any warnings.

    `further` has any whole columns that reading made, by their keys in `OutcomeRows`.
    """

    column: Numbers
    family: "Family"
    warnings: list[str]
    further: Mapping[str, np.ndarray] = {}


class OutcomeRows(NamedTuple):
    """The outcome's `values` in the rows used, and those of its `further` columns by their keys.

    `as_amounts` gives the values after any log, and screens them as it would an exposure's. If
    they `are_stacked`, they hold each observation once for each imputation.
    """

    values: np.ndarray
    further: Mapping[str, np.ndarray]
    locate: Locate
    as_amounts: Callable[[], np.ndarray]
    are_stacked: bool = False


class Reader(FamilyPart):
    """The reader of an outcome that is one column of numbers.

    A study calls `read`, `check`, `assemble`, `require_feasible`, `with_frequencies` and `tally`,
    in that order.
    """

    refuses: tuple[str, ...] = ()  # keywords of a study that it cannot be combined with
    refusing: str | None = None  # what a message says refuses them, if not the family's noun
    extreme = math.inf  # the size from which its values are given a unit
    role: str | None = None  # what a message calls its column, if not the family's noun

    def read(self, table: Table, name: str, selected: np.ndarray) -> Outcome:
        """The outcome as numbers. Only the rows `selected` may be used."""
        column = table.numbers(name, self.role or self.family.noun, labels_remedy(name))
        return Outcome(column, self.family, [])

    def check(self, name: str, y: np.ndarray, locate: Locate) -> Remarks:
        """Refuse an outcome that cannot be fitted, or give the notes and warnings it deserves."""
        return self.family.check(name, y, locate)

    def assemble(self, rows: OutcomeRows) -> tuple["Family", np.ndarray, list[str]]:
        """The family and y as a fit takes them, and any notes."""
        return self.family, rows.as_amounts(), []

    def require_feasible(self, y: np.ndarray) -> None:
        """Refuse an outcome whose likelihood would take too long."""

    def with_frequencies(self, y: np.ndarray, people: np.ndarray) -> tuple["Family", np.ndarray]:
        """The family and y where each row stands for so many people, who are also its weight."""
        return self.family, y

    def tally(self, name: str, y: np.ndarray, people: np.ndarray, locate: Locate) -> Remarks:
        """The notes and warnings that depend on how many people have each outcome."""
        return [], []

    def admits(self, y: np.ndarray) -> np.ndarray:
        """Whether each value is one that the outcome can have."""
        return self.family.admits(y)

    def narrowed(self, y: np.ndarray) -> tuple["Family", np.ndarray, np.ndarray]:
        """The family and y for only some of a sample's rows, and which of those are of use."""
        return self.family, y, np.full(len(y), np.ptp(y) > 0)

    def events(self, y: np.ndarray) -> np.ndarray | None:
        """How many events each of a row's people had, or None if the outcome counts none."""
        return None

    def of_competing_events(self, y: np.ndarray) -> tuple["Family", np.ndarray] | None:
        """The family and the outcome in which any competing events are the event."""
        return None

    def described(self, y: np.ndarray, weights: np.ndarray | None) -> dict[str, dict[str, Any]]:
        """The columns of any further tables of `describe`, by their names."""
        return {}

    def cluster_warnings(self, name: str, codes: np.ndarray, y: np.ndarray) -> list[str]:
        """Any warnings that these clusters do not suit the outcome."""
        return []

    def refuse_log(self, name: str) -> None:
        """Refuse to take the log of the outcome, unless it is an amount."""
        raise InputError(
            f"{name} cannot be in log, since it is {self.family.noun}. Remove it from log."
        )

    def refuse_determined(self, name: str) -> None:
        """Refuse an outcome that the covariates give exactly, if that leaves nothing to fit."""

    def to_screen(self, table: Table, name: str, read: Column) -> Column:
        """The form of the outcome's column in which to look for codes for gaps."""
        return read

    def check_loaded(self, y: np.ndarray, offset: np.ndarray | None) -> None:
        """Raise `InconsistentError` unless a loaded outcome and offset are this family's."""
        spans_columns = bool(self.family.further.names)
        require(y.ndim == 1 + spans_columns and self.admits(y).all(), "the outcome")
        require((offset is None) == (self.family.offset is None), "the offset")
        if offset is not None:
            require_array("the offset", offset, "f", len(y))

    def frequency_warnings(self, name: str, people: np.ndarray, *columns: np.ndarray) -> list[str]:
        """Any warnings that frequencies do not suit the outcome, given the model's columns."""
        return []


def observed(y: np.ndarray) -> np.ndarray:
    """The outcome's own column."""
    return y if y.ndim == 1 else y[:, 0]


def labels_remedy(name: str) -> str:
    """The advice for an outcome of more than two labels."""
    return (
        "Do not number the labels, which would fit them as amounts. If they have an order, fit an "
        "ordinal outcome instead, with Ordinal(levels=...) (--family ordinal --outcome-levels). If "
        "not, compare two of them as a binary outcome: leave the others out with where (--where "
        f"'{name}!=LABEL'), and name the event with Binary(event=...) (--family binary --event). "
        "Several labels may make up the event."
    )

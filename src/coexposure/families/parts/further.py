"""The further columns that some outcomes span, such as a time or a matched set."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from coexposure.families.parts import FamilyPart
from coexposure.tables.columns import Column, Numbers
from coexposure.tables.table import Table

if TYPE_CHECKING:
    from coexposure.families.base import Family


class FurtherColumns(FamilyPart):
    """The further columns of an outcome, which by default has none."""

    settings = ""  # the public class that names them
    in_y: tuple[str, ...] = ()  # what y holds after the outcome's own column
    has_baselines = False  # whether they hold times, which give risks over time

    @property
    def names(self) -> Mapping[str, str | None]:
        """The columns' names, by the field that holds each. None is one that is still lacking."""
        return {}

    @property
    def identifiers(self) -> tuple[str, ...]:
        """The keys of the columns that hold codes and not amounts."""
        return tuple(self.names)

    def renamed(self, names: Mapping[str, str]) -> "Family":
        """The family with these names for its columns."""
        return replace(self.family, **names)

    def labelled(self, labels: Mapping[str, str]) -> "Family":
        """The family with any of these columns' labels that its words need."""
        return self.family

    def read_times(self, table: Table) -> tuple["Family", dict[str, Numbers], list[str]]:
        """The family, those of its columns that are no `identifiers`, and any warnings."""
        return self.family, {}, []

    def check_gaps(
        self, table: Table, name: str, columns: Mapping[str, Column], people: np.ndarray
    ) -> list[str]:
        """Refuse or warn of gaps in the outcome's `columns` whose rows it would be wrong to drop.

        `people` is 0 in each row of the table that is left out for another reason.
        """
        return []

    def with_level_names(self, levels: Mapping[str, tuple[str, ...]]) -> "Family":
        """The family with any names that it needs to keep, of the levels of its `identifiers`."""
        return self.family

    def uninformative(self, y: np.ndarray, further: Mapping[str, np.ndarray]) -> tuple[Any, str]:
        """Which rows the likelihood has no use for, and words to follow "rows are"."""
        return np.zeros(len(y), dtype=bool), ""

    def entry_times(self, y: np.ndarray) -> dict[str, np.ndarray]:
        """Any times of late entry, by their column. The time scale adjusts for them."""
        return {}

    def read_entry_times(self, table: Table) -> np.ndarray:
        """The times of late entry of new rows."""
        raise NotImplementedError(f"{type(self.family).__name__} has no late entry.")

    def persons(self, y: np.ndarray) -> np.ndarray | None:
        """A code for each row's person, where one person's follow-up spans several rows."""
        return None

    def by_person(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """Where there are `persons`, each one's first row, and their outcome as if in one row."""
        return None

    def strata(self, y: np.ndarray) -> np.ndarray | None:
        """Codes from 0 for any groups of rows whose η can shift with no change in likelihood."""
        return None

    def strata_rates(self, y: np.ndarray, mean_eta: Callable[[], np.ndarray]) -> np.ndarray | None:
        """What must be added to η for the log of each row's expected count, if η lacks that."""
        return None

    def stratum_codes(self, y: np.ndarray) -> np.ndarray:
        """Each row's stratum, where a study without strata is a single one."""
        codes = self.strata(y)
        return np.zeros(len(y), dtype=np.intp) if codes is None else codes

    def within_strata(self, y: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The columns less each stratum's first row, since only what varies within one counts."""
        if (codes := self.strata(y)) is None:
            return columns
        return columns - columns[np.unique(codes, return_index=True)[1][codes]]

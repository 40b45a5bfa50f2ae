"""What a fit keeps of `derive`, `level_labels` and `lags`, to do the same to new rows."""

from dataclasses import dataclass, field

from coexposure.study.preparation.derive import Derived, for_new_rows
from coexposure.study.preparation.lags import Times, with_period_means
from coexposure.study.preparation.level_labels import LevelLabels, with_level_labels
from coexposure.tables.names import find_name
from coexposure.tables.table import Table


@dataclass(frozen=True)
class Recipe:
    """A study's steps, by exact names. The columns are derived in order, and then labelled."""

    level_labels: LevelLabels = field(default_factory=dict)
    derived: tuple[Derived, ...] = ()
    lags: tuple[Times, ...] = ()

    def for_new_rows(self, table: Table) -> Table:
        for one in self.derived:
            table = for_new_rows(table, one, self.level_labels)
        own = {find_name(name, table.names): one for name, one in self.level_labels.items()}
        labels = {name: one for name, one in own.items() if name}
        return with_period_means(with_level_labels(table, labels, strict=False), self.lags)[0]

    def origins(self, name: str) -> set[str]:
        """The columns of the files from which the named one comes."""
        names = {name}
        for times in self.lags:
            if name in (times.name, *times.means):
                names = set(times.columns)
        for one in reversed(self.derived):
            if one.name in names:
                names = names - {one.name} | set(one.inputs)
        return names

    def ancestors(self, names: set[str]) -> set[str]:
        """The named columns, and all from which they are derived."""
        for times in self.lags:
            if names & {times.name, *times.means}:
                names = names | set(times.columns)
        for one in reversed(self.derived):
            if one.name in names:
                names = names | set(one.inputs)
        return names

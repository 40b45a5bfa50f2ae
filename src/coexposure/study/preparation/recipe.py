"""The steps from the table that was read to the one whose columns get roles."""

from dataclasses import dataclass, field

from coexposure.study.preparation.level_labels import LevelLabels, with_level_labels
from coexposure.study.spec import StudySpec
from coexposure.tables.names import find_name, match_names
from coexposure.tables.table import Table


@dataclass(frozen=True)
class Recipe:
    """A study's steps, by exact names. It is saved with a fit, and applies to new rows."""

    level_labels: LevelLabels = field(default_factory=dict)

    def for_new_rows(self, table: Table) -> Table:
        own = {find_name(name, table.names): one for name, one in self.level_labels.items()}
        labels = {name: one for name, one in own.items() if name}
        return with_level_labels(table, labels, strict=False)


def prepared(table: Table, spec: StudySpec) -> tuple[Table, Recipe]:
    """The table after the spec's steps. A column is worked out only when it is used."""
    given = spec.level_labels or {}
    # A name overrides a pattern.
    entries = sorted(given, key=lambda entry: find_name(entry, table.names) is not None)
    labels = {
        name: given[entry]
        for entry in entries
        for name in match_names(entry, table.names, "given in level_labels")
    }
    return with_level_labels(table, labels, strict=True), Recipe(labels)

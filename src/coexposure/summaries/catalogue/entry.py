"""What an entry of the catalogue is, and how a section of a report lists its entries."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from coexposure.study.sample import Sample
from coexposure.summaries.computed import Settings, Tables

# A document gives only the first rows of a table that is longer than this.
LONG_TABLE = 60


class Shown(NamedTuple):
    """A table for readers, not yet rounded. A document cuts a long one, unless it is `whole`."""

    title: str
    caption: str
    frame: pd.DataFrame
    whole: bool = False


Showing = Callable[[Tables], Iterable[Shown]]


@dataclass(frozen=True)
class Entry:
    """One table: how it is computed, and how a report shows it.

    Args:
        name: That of its CSV file, and of any figure's registration in `report/gallery.py`.
        section: The key of its `ReportSection`.
        compute: Gives the table, or None if there is none, or several by the ends of their names.
        title: With a title, a report shows the table as computed, on the readers' scale.
        view: Gives what a report shows instead, each table with its own title and caption.
        applies: Whether a study has this table.
        setting: The one that asks for it, if it is not sure to be written otherwise.
        check: Refuses a bad request before any sampling.
    """

    name: str
    section: str
    compute: Callable[[Tables], pd.DataFrame | Mapping[str, pd.DataFrame] | None] = lambda _: None
    title: str = ""
    caption: str = ""
    view: Showing | None = None
    applies: Callable[[Sample], bool] = lambda _: True
    setting: str = ""
    check: Callable[[Sample, Settings], None] = lambda *_: None

    def files(self, tables: Tables) -> Mapping[str, pd.DataFrame]:
        """The table in full, under its name."""
        made = self.compute(tables)
        parts = {"": made} if isinstance(made, pd.DataFrame) else made or {}
        return {self.name + end: frame for end, frame in parts.items()}

    def shown(self, tables: Tables) -> list[Shown]:
        """What a report shows of it: nothing that has no row."""
        parts = list(self.view(tables)) if self.view else []
        if self.title:
            frames = self.files(tables.for_readers).values()
            parts += [Shown(self.title, self.caption, frame) for frame in frames]
        return [part for part in parts if len(part.frame)]


class Request(NamedTuple):
    """A table that a setting asks for, by items such as pairs. Each item gives some rows.

    `unasked` gives the items that stand in if there are none.
    """

    setting: str
    check: Callable[[Sample, Any], object]
    rows: Callable[[Tables, Any], pd.DataFrame]
    unasked: Callable[[Tables], list[Any]] = lambda _: []

    def items(self, settings: Settings) -> list[Any]:
        """The items that these settings ask for."""
        value = settings.get(self.setting)
        return list(value.items() if isinstance(value, dict) else value or ())

    def check_all(self, sample: Sample, settings: Settings) -> None:
        """Refuse any bad item. This needs no fit."""
        for item in self.items(settings):
            self.check(sample, item)

    def table(self, tables: Tables) -> pd.DataFrame | None:
        """The rows of all the items, or None if there is no item."""
        items = self.items(tables.requests) or self.unasked(tables)
        parts = [self.rows(tables, item) for item in items]
        return pd.concat(parts, ignore_index=True) if parts else None


@dataclass
class ReportSection:
    """A section of a report, with its entries in the order in which they were added."""

    key: str
    title: str
    entries: list[Entry] = field(default_factory=list)

    def add(self, name: str, compute: Any, title: str = "", **fields: Any) -> None:
        """Add an `Entry`. A `Request` may stand for its `compute`."""
        if isinstance(compute, Request):
            fields |= {"setting": compute.setting, "check": compute.check_all}
            compute = compute.table
        self.entries.append(Entry(name, self.key, compute, title, **fields))

    def shows(self, name: str, compute: Any, **fields: Any) -> Callable[[Showing], None]:
        """A decorator that adds an entry whose `view` is the function below it."""
        return lambda view: self.add(name, compute, view=view, **fields)


def labelled(table: pd.DataFrame, **labels: str) -> pd.DataFrame:
    """The table after columns that say which item of a request its rows are for."""
    return table.assign(**labels)[[*labels, *table.columns]]

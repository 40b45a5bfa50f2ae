"""`coexposure describe`: the study before any fit."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from coexposure.cli.analysis import open_analysis
from coexposure.cli.options import READING, STUDY, with_flags
from coexposure.cli.output import csv_bytes, tell
from coexposure.errors import CoexposureWarning, InputError, warn
from coexposure.narrative.text import printable
from coexposure.storage.folder import ResultsFolder
from coexposure.storage.locking import locked

if TYPE_CHECKING:
    import pandas as pd

    from coexposure.studies import Study

# One of each method's tables, for checking a folder before they are made.
STUDY_TABLES = ("describe_participants", "correlations", "regressions_linear")


@with_flags(READING, STUDY)
def describe(
    *data: Path,
    level: float = 0.95,
    out: Path | None = None,
    overwrite: bool = False,
    **flags: Any,
) -> None:
    """Show who is in a study, the exposures' correlations, and ordinary regressions.

    Args:
        data: The data file, then any to join onto it. Or an analysis file (.toml).
        level: The probability of the regressions' intervals.
        out: A folder for the tables in full. Without it nothing is written.
        overwrite: Replace earlier tables in that folder.
    """
    from coexposure.model.checks import positive_number
    from coexposure.study.describe.named_tables import NamedTables

    positive_number("level", level, below=1)
    analysis, table = open_analysis(data, flags)
    study = analysis.study(table)
    folder = None if out is None else ResultsFolder(out, overwrite, data)
    with locked(out):
        if folder is not None:
            if folder.holds_a_fit():
                raise InputError(f"{out} holds the results of a fit. Choose another --out.")
            folder.check(f"{name}.csv" for name in STUDY_TABLES)
        tables = NamedTables(study_tables(study, partial(study.regressions, level)))
        if folder is not None:
            with folder.drafting():
                for name, one in tables.items():
                    folder.add(f"{name}.csv", csv_bytes(one))
                folder.publish(remove_others=True)
            tell(f"Wrote {len(folder.written)} tables to {out}.")
    print(*map(printable, f"{study!r}\n\n{tables!r}".split("\n")), sep="\n")


def study_tables(
    study: "Study", regressions: Callable[[], Mapping[str, "pd.DataFrame"]]
) -> Iterator[tuple[str, "pd.DataFrame"]]:
    """The study's descriptive tables, each named for its method of `Study` and then for itself."""
    for name, table in study.describe().items():
        yield f"describe_{name}", table
    matrix = study.correlations()
    yield "correlations", matrix.reset_index(names="" if "exposure" in matrix else "exposure")
    try:
        tables = regressions()
    except InputError as error:  # They must not cost the user all the rest.
        warn(f"The ordinary regressions are left out. {error}", CoexposureWarning)
        return
    for name, table in tables.items():
        yield f"regressions_{name}", table

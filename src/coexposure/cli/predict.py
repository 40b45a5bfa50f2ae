"""`coexposure predict`: the expected outcome of new rows, from a saved fit."""

from pathlib import Path
from typing import Any

import coexposure as cx
from coexposure.cli.analysis import Analysis, expanded
from coexposure.cli.options import READING, with_flags
from coexposure.cli.output import claimed_file, tell, write_table
from coexposure.words import counted


@with_flags(READING)
def predict(
    saved_fit: Path,
    /,
    *data: Path,
    level: float = 0.95,
    scale: str | None = None,
    predictive: bool = False,
    horizon: float | None = None,
    out: Path | None = None,
    overwrite: bool = False,
    **flags: Any,
) -> None:
    """Write the expected outcome of each row as CSV, from a saved fit.

    Args:
        saved_fit: The fit.nc of an earlier run.
        data: A file with the exposures, covariates and any offset in their own units, then any
            to join onto it. By default the analysed rows.
        level: The probability of the intervals.
        scale: For a logged outcome, outcome undoes the log, which gives the median outcome. A
            binary outcome has probability or link, and a count has count or link. An ordinal one
            has a line for each level's probability, and a time to an event has hazard_ratio.
        predictive: Give the interval of one new person's outcome, with the residual noise.
        horizon: For a time to an event, give the risk of it by this time.
        out: The CSV file to write. By default the table goes to standard output.
        overwrite: Replace that file if it exists.
    """
    data = expanded(data)
    with claimed_file(out, ".csv", overwrite, [saved_fit, *data]):
        fit = cx.load(saved_fit)
        rows = Analysis(data).overridden(flags, ()).table() if data else None
        table = fit.predict(rows, level=level, scale=scale, predictive=predictive, horizon=horizon)
        table.insert(0, "row", table.pop("row") if "row" in table else range(1, len(table) + 1))
        write_table(table, out)
    tell(f"Wrote {counted(len(table), 'row')} to {out or 'standard output'}.")

"""A column's values as the data give them, free of placeholders for gaps and of drawn values."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from coexposure.study.sample import Sample


def substitution(sample: Sample) -> str:
    """The sample's rule, in words."""
    return sample.incomplete.substitution.words


def unobserved_rows(sample: Sample, name: str) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Which rows have a gap in this column, and which are below a limit."""
    gaps, below = np.zeros((2, len(sample.y)), dtype=bool)
    for cells in sample.incomplete.cells:
        if cells.name == name:
            gaps[cells.rows[~cells.censored]] = True
            below[cells.rows[cells.censored]] = True
    return gaps, below


def rows_without_gaps(sample: Sample) -> NDArray[np.bool_]:
    """Which rows have no gap in any column. A value below a limit is no gap."""
    complete = np.ones(len(sample.y), dtype=bool)
    for cells in sample.incomplete.cells:
        complete[cells.rows[~cells.censored]] = False
    return complete


def reported_exposure(sample: Sample, position: int) -> NDArray[np.float64]:
    """An exposure after any log, with NaN for a gap and the substitution below a limit."""
    variable, values = sample.exposures[position], sample.x[:, position].copy()
    rule = sample.incomplete.substitution
    for cells in sample.incomplete.cells:
        if cells.name == variable.name:
            values[cells.rows] = np.nan
            values[cells.rows[cells.censored]] = rule.values(variable, cells)
    return values


def measured_rows(sample: Sample, exposures: Sequence[int] | None = None) -> np.ndarray:
    """Whether each row has a measurement of these exposures; by default, of every column."""
    names = None if exposures is None else {sample.exposures[j].name for j in exposures}
    measured = np.ones(len(sample.y), dtype=bool)
    for cells in sample.incomplete.cells:
        if names is None or cells.name in names:
            measured[cells.rows] = False

    def keys(part: Sample) -> np.ndarray:
        columns = (part.x, part.c) if exposures is None else (part.x[:, list(exposures)],)
        frame = pd.DataFrame(np.column_stack([part.y, *columns]))
        return pd.util.hash_pandas_object(frame, index=False).to_numpy()

    # A stack does not say which cells were imputed, but they differ between imputations.
    for other in sample.stack.others:
        own, in_order = keys(sample), np.array_equal(other.y, sample.y)
        measured &= own == keys(other) if in_order else np.isin(own, keys(other))
    return measured

"""A column's values as the data give them, free of placeholders for gaps and of drawn values."""

import math

import numpy as np
from numpy.typing import NDArray

from coexposure.study.sample import Sample


def unobserved_rows(sample: Sample, name: str) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Which rows have a gap in this column, and which are below a limit."""
    gaps, below = np.zeros((2, len(sample.y)), dtype=bool)
    for cells in sample.unobserved:
        if cells.name == name:
            gaps[cells.rows[~cells.censored]] = True
            below[cells.rows[cells.censored]] = True
    return gaps, below


def rows_without_gaps(sample: Sample) -> NDArray[np.bool_]:
    """Which rows have no gap in any column. A value below a limit is no gap."""
    complete = np.ones(len(sample.y), dtype=bool)
    for cells in sample.unobserved:
        complete[cells.rows[~cells.censored]] = False
    return complete


def substitution(sample: Sample) -> str:
    """What stands for a value below its limit, in words."""
    return "half the limit" if sample.censoring == "half" else "the limit over √2"


def reported_exposure(sample: Sample, position: int) -> NDArray[np.float64]:
    """After any log, with NaN for a gap and the substitution for a value below its limit."""
    variable, values = sample.exposures[position], sample.x[:, position].copy()
    divisor = 2 if sample.censoring == "half" else math.sqrt(2)
    for cells in sample.unobserved:
        if cells.name == variable.name:
            limits = variable.to_user(cells.limits[cells.censored])
            values[cells.rows] = np.nan
            values[cells.rows[cells.censored]] = variable.to_model(limits / divisor)
    return values

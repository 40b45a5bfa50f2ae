"""A column's values as the data give them, free of placeholders for gaps and of drawn values."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from coexposure.study.incomplete.detection import DIVISORS
from coexposure.study.sample import Sample, Unobserved
from coexposure.tables.variable import Variable


class Substitution(NamedTuple):
    """What stands for a value below its limit: the limit over `divisor`, which `words` say."""

    divisor: float
    words: str

    def values(self, exposure: Variable, cells: Unobserved) -> NDArray[np.float64]:
        """Those of the censored cells, after any log."""
        return exposure.to_model(exposure.to_user(cells.limits[cells.censored]) / self.divisor)


def substitution_rule(method: str | None) -> Substitution:
    """The rule of a method for limits. One that draws the values starts from the limit over √2."""
    if method == "half":
        return Substitution(DIVISORS["half"], "half the limit")
    return Substitution(DIVISORS["sqrt2"], "the limit over √2")


def substitution(sample: Sample) -> str:
    """The sample's rule, in words."""
    return substitution_rule(sample.censoring).words


def substituted_by(sample: Sample) -> str:
    """The same, but empty where the model draws the values instead."""
    return substitution(sample) if sample.censoring in ("sqrt2", "half") else ""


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


def reported_exposure(sample: Sample, position: int) -> NDArray[np.float64]:
    """After any log, with NaN for a gap and the substitution for a value below its limit."""
    variable, values = sample.exposures[position], sample.x[:, position].copy()
    rule = substitution_rule(sample.censoring)
    for cells in sample.unobserved:
        if cells.name == variable.name:
            values[cells.rows] = np.nan
            values[cells.rows[cells.censored]] = rule.values(variable, cells)
    return values

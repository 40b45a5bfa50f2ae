"""What cannot go with frequencies, and what is mistaken for them."""

import math
import re

import numpy as np
from numpy.typing import NDArray

from coexposure.errors import InputError
from coexposure.study.sample import Sample
from coexposure.words import counted, listed

_COUNT_NAME = re.compile(r"(?i)[\W_]*(?:freq\w*|counts?|n|num|number|people|persons|obs)[\W_]*")
# A table of frequencies fills at least this share of its cells.
_FILLED = 0.2
# So many people a row could not all have one value of a continuous outcome.
_LARGE_GROUP = 10


def frequency_note(name: str, frequencies: NDArray[np.int64]) -> str:
    """Of the rows used."""
    return (
        f"Each of the {counted(len(frequencies), 'row')} used stands for as many people as {name} "
        f"says, {frequencies.sum():,} in all. Every number of rows in the results is of people."
    )


def refuse_drawn_cells(sample: Sample) -> None:
    """The people of a row would share each draw, where each has an unknown value of their own."""
    if sample.weighting.frequencies is None or not sample.drawn:
        return
    remedy = 'Leave out the rows with gaps, with missing="drop" (--missing drop)'
    if any(cells.censored.any() for cells in sample.drawn):
        remedy = 'Substitute for the limits, with Detection(method="sqrt2") (--censored sqrt2)'
    raise InputError(
        f"frequency cannot be combined with drawing the unknown values of "
        f"{listed(cells.name for cells in sample.drawn)}, since each person's would differ. "
        f"{remedy}, or give one row for each person."
    )


def means_as_outcomes(sample: Sample) -> list[str]:
    """A warning if a table's continuous outcome looks like its groups' means."""
    if not sample.family.noise.has_sigma or sample.size < _LARGE_GROUP * len(sample.y):
        return []
    if len(np.unique(np.hstack([sample.x, sample.c]), axis=0)) < len(sample.y):
        return []
    return [
        f"People with the same exposures and covariates never differ in {sample.outcome.name}. If "
        "it holds groups' means, frequency does not suit it: their spread within groups is "
        "missing, so the evidence is far overstated. Give each person's own outcome, or leave "
        "frequency (--frequency) out."
    ]


def counts_as_weights(sample: Sample, weights: NDArray[np.float64]) -> list[str]:
    """A warning if a survey's weights, as the file has them, look like numbers of people."""
    survey = sample.survey
    if survey is None or survey.strata_column or survey.psu_column or (weights % 1).any():
        return []
    name = str(survey.weights_column)
    values, counts = np.unique(weights, return_counts=True)
    is_mostly_ones = values[:3].tolist() == [1, 2, 3] and counts.argmax() == 0
    if not (_COUNT_NAME.fullmatch(name) or is_mostly_ones or _is_table(sample)):
        return []
    return [
        f"The weights {name} look like counts of people, but are taken for a survey's, so the "
        f"study has {counted(len(weights), 'person', 'people')} and not {weights.sum():,.0f}. If "
        f"each row stands for that many people, give frequency={name!r} (--frequency {name}) in "
        "place of the weights."
    ]


def _is_table(sample: Sample) -> bool:
    """Whether the rows are the cells of a table: most combinations of values, and each once."""
    columns = np.column_stack([sample.y, sample.x])
    cells = math.prod(len(np.unique(column)) for column in columns.T)
    if _FILLED * cells > len(columns):
        return False
    cells *= len(np.unique(sample.c, axis=0)) if sample.c.size else 1
    distinct = len(np.unique(np.hstack([columns, sample.c]), axis=0))
    return distinct == len(columns) >= _FILLED * cells

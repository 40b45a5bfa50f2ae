"""Counts of people that were given as a survey's weights."""

import math
import re

import numpy as np

from coexposure.designs.survey_columns import SurveyColumns
from coexposure.study.sample import Sample
from coexposure.tables.table import Table
from coexposure.words import counted

_COUNT_NAME = re.compile(r"(?i)[\W_]*(?:freq\w*|counts?|n|num|number|people|persons|obs)[\W_]*")
# A table of frequencies fills at least this share of its cells.
_FILLED = 0.2


def counts_as_weights(sample: Sample, table: Table, survey: SurveyColumns) -> list[str]:
    """A warning if a survey's weights, as the file has them, look like numbers of people."""
    if (name := survey.only_weights) is None:
        return []
    weights = table.numbers(name, "a column of weights").values[sample.rows - 1]
    if (weights % 1).any():
        return []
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

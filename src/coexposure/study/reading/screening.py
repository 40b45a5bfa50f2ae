"""Screen a study's columns for codes and slips, where encoding their values does not."""

import math
import re
from dataclasses import replace

import numpy as np

from coexposure.designs.survey_columns import SurveyColumns
from coexposure.designs.weights import RowWeights
from coexposure.study.reading.columns import Reading
from coexposure.study.reading.roles import Roles
from coexposure.study.sample import Sample
from coexposure.tables.columns import Numbers
from coexposure.tables.screening import code_warning, codes_among, far_values, screen_answers
from coexposure.tables.table import Table
from coexposure.words import counted, listed

_COUNT_NAME = re.compile(r"(?i)[\W_]*(?:freq\w*|counts?|n|num|number|people|persons|obs)[\W_]*")
# A table of frequencies fills at least this share of its cells.
_FILLED = 0.2


def screen_roles(table: Table, roles: Roles, reading: Reading, weighting: RowWeights) -> list[str]:
    """Warnings about the labels and categories of every role, and the amounts of the design's."""
    rows, warnings = reading.rows[weighting.repeats], []
    columns, outcome = reading.design | reading.columns, roles.outcome.name
    columns[outcome] = reading.family.reader.to_screen(table, outcome, columns[outcome])
    baseline_strata = reading.family.further.names.get("baseline_strata")
    for name, column in columns.items():
        is_identifier = name not in reading.columns and name != baseline_strata
        found = screen_answers(name, column, rows, table.locate, is_identifier)
        if (origins := roles.recipe.origins(name)) != {name}:  # Only a file's column has codes.
            remedy = (
                f"na_values (--na-values) for the {listed(sorted(origins))} that it comes from."
            )
            found = [text[: text.rindex("na_values (")] + remedy for text in found]
        warnings += found
    amounts = [reading.family.offset, roles.survey.weights]
    if roles.dilution and roles.dilution.by.name not in reading.columns:
        amounts.append(roles.dilution.by.name)
    for name in filter(None, amounts):
        if isinstance(column := columns[name], Numbers):
            values = column.values[rows]
            warnings += [
                code_warning(name, code, values == code, lambda k: table.locate(int(rows[k])))
                for code in codes_among(values, common=np.inf)
            ]
    return warnings


def screen_corrected(table: Table, measured: Sample, corrected: Sample) -> Sample:
    """The corrected sample, with a warning for each exposure that has far values only now,
    as it has where a creatinine is wrong or nearly zero."""
    assert corrected.dilution is not None
    by, warnings = corrected.dilution.by.name, list(corrected.warnings)

    def locate(k: int) -> str:
        return table.locate(int(measured.rows[k]) - 1)

    for j, exposure in enumerate(measured.exposures):
        is_corrected = exposure.name in corrected.dilution.labels
        if is_corrected and not far_values(exposure, exposure.to_user(measured.x[:, j]), locate):
            shown = replace(exposure, name=f"{exposure.name}, once corrected by {by},")
            warnings += far_values(shown, exposure.to_user(corrected.x[:, j]), locate)
    return replace(corrected, warnings=tuple(warnings))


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

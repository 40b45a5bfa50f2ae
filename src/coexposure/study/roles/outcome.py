"""The outcome and its offset in the rows used, checked as their family asks."""

from collections.abc import Iterator
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from coexposure.families.base import Family
from coexposure.families.count import check_offset
from coexposure.study.roles.variables import Encoder
from coexposure.study.sample import CovariateColumn
from coexposure.tables.columns import Numbers
from coexposure.tables.variable import model_values


def response(
    encoder: Encoder, family: Family, notes: list[str]
) -> tuple[NDArray[np.float64], NDArray[np.float64] | None]:
    """The outcome and the offset. Adds to `notes`, and to the encoder's warnings."""
    table, roles, rows = encoder.table, encoder.roles, encoder.rows
    name, column = roles.outcome.name, encoder.columns[roles.outcome.name]
    assert isinstance(column, Numbers)
    said, warned = family.check(name, column.values[rows], lambda k: table.locate(int(rows[k])))
    y = encoder.numeric(roles.outcome)
    notes += said
    encoder.warnings += warned
    if roles.offset is None:
        return y, None
    given = table.numbers(roles.offset.name, "an offset").values[rows]
    remedy = "A row without time at risk says nothing: leave it out with where (--where)."
    offset = model_values(roles.offset, given, table, rows, remedy)
    encoder.warnings += check_offset(roles.offset.name, offset, y)
    return y, offset


def separation_warnings(
    family: Family, y: NDArray[np.float64], c: NDArray[np.float64], columns: list[CovariateColumn]
) -> list[str]:
    """A warning for each covariate that alone tells some rows' outcome for certain."""
    every = chain(zip(columns, c.T, strict=True), _references(columns, c))
    found = [
        one.covariate for one, values in every if not one.bend and family.is_separated(y, values)
    ]
    return [
        f"The covariate {name} separates the outcome: on one side of it, all rows have the event, "
        "or none has. The size of its own effect then comes from the prior, and those rows say "
        "little about the exposures."
        for name in dict.fromkeys(found)
    ]


def _references(
    columns: list[CovariateColumn], c: NDArray[np.float64]
) -> Iterator[tuple[CovariateColumn, NDArray[np.float64]]]:
    """The indicator of each reference category, which has no column of its own."""
    for name in dict.fromkeys(column.covariate for column in columns if column.category):
        own = [column.covariate == name for column in columns]
        yield CovariateColumn(name), 1 - c[:, own].sum(axis=1)

"""The outcome and its offset in the rows used, checked as their family needs."""

import numpy as np
from numpy.typing import NDArray

from coexposure.study.families import check_counts, check_events, check_offset
from coexposure.study.roles.outcome import two_valued_warning
from coexposure.study.roles.variables import Encoder
from coexposure.study.sample import OutcomeKind
from coexposure.tables.columns import Numbers
from coexposure.tables.variable import model_values


def response(
    encoder: Encoder, family: OutcomeKind, notes: list[str]
) -> tuple[NDArray[np.float64], NDArray[np.float64] | None]:
    """The outcome and the offset. Adds to `notes`, and to the encoder's warnings."""
    table, roles, rows = encoder.table, encoder.roles, encoder.rows
    if family.event is not None:
        column = encoder.columns[roles.outcome.name]
        assert isinstance(column, Numbers)
        note, rare = check_events(column.values[rows], family.event)
        notes.append(note)
        encoder.warnings += rare
    y = encoder.numeric(roles.outcome)
    if family.name == "gaussian":
        encoder.warnings += two_valued_warning(roles.outcome.name, y)
    elif family.name == "count":
        check_counts(roles.outcome.name, y, table, rows)
    if roles.offset is None:
        return y, None
    given = table.numbers(roles.offset.name, "an offset").values[rows]
    remedy = "A row without time at risk says nothing: leave it out with where (--where)."
    offset = model_values(roles.offset, given, table, rows, remedy)
    encoder.warnings += check_offset(roles.offset.name, offset, y)
    return y, offset

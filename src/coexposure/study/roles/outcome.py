"""The outcome's column and its offset, read and checked as their family needs."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from coexposure.study import families
from coexposure.study.roles.resolve import Roles
from coexposure.study.sample import CovariateColumn, OutcomeKind
from coexposure.tables.columns import Numbers
from coexposure.tables.table import Table


@dataclass(frozen=True)
class Outcome:
    """The whole column, its kind, and what reading it warned of."""

    column: Numbers
    kind: OutcomeKind
    warnings: list[str]


def read_outcome(table: Table, roles: Roles, selected: NDArray[np.bool_]) -> Outcome:
    name = roles.outcome.name
    if isinstance(roles.family, families.Binary):
        column, event, warnings = families.read_events(table, name, roles.family, selected)
        return Outcome(column, OutcomeKind("binary", event), warnings)
    kind = OutcomeKind()
    if isinstance(roles.family, families.Count):
        kind = OutcomeKind("count", offset=roles.offset.name if roles.offset else None)
    role = "a count" if roles.family else 'an outcome without family="binary"'
    return Outcome(table.numbers(name, role), kind, [])


def two_valued_warning(name: str, y: NDArray[np.float64]) -> list[str]:
    """For a Gaussian outcome."""
    if ((y > y.min()) & (y < y.max())).any():
        return []
    return [
        f"{name} has only two values, but is fitted as a continuous outcome. For risk differences "
        'and odds ratios, give family="binary" (--family binary).'
    ]


def separation_warnings(
    kind: OutcomeKind,
    y: NDArray[np.float64],
    c: NDArray[np.float64],
    columns: list[CovariateColumn],
) -> list[str]:
    """A warning for each covariate that alone tells some rows' outcome for certain."""
    happened = y > 0
    if kind.name == "gaussian" or happened.all():
        return []
    found = []
    for column, values in chain(zip(columns, c.T, strict=True), _references(columns, c)):
        inside, outside = values[happened], values[~happened]
        apart = inside.min() >= outside.max() or inside.max() <= outside.min()
        if apart and not column.bend and (kind.name == "binary" or np.ptp(inside) == 0):
            found.append(column.covariate)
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

"""The outcome and its offset in the rows used, checked as their family asks."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from coexposure.errors import InputError
from coexposure.families.base import Family
from coexposure.families.parts.reader import OutcomeRows, observed
from coexposure.families.settings import check_offset
from coexposure.study.covariates import CovariateColumn
from coexposure.study.reading.roles import Roles
from coexposure.study.reading.variables import Encoder
from coexposure.tables.columns import Numbers
from coexposure.tables.notation import Array
from coexposure.tables.variable import Variable, model_values
from coexposure.words import listed


def response(
    encoder: Encoder, family: Family, further: Mapping[str, np.ndarray], notes: list[str]
) -> tuple[Family, Array, Array | None]:
    """The family, the outcome and the offset. Adds to `notes`, and to the encoder's warnings."""
    table, roles, rows = encoder.table, encoder.roles, encoder.rows
    name, column = roles.outcome.name, encoder.columns[roles.outcome.name]
    assert isinstance(column, Numbers)

    def locate(k: int) -> str:
        return table.locate(int(rows[k]))

    said, warned = family.reader.check(name, column.values[rows], locate)
    as_amounts = partial(encoder.numeric, roles.outcome)
    read = OutcomeRows(column.values[rows], further, locate, as_amounts, encoder.copies > 1)
    family, y, also_said = family.reader.assemble(read)
    if encoder.copies == 1:  # Stacked imputations are never fitted as one.
        family.reader.require_feasible(y)
    family, y = encoder.weighting.outcome(family, y)
    tallied, few = family.reader.tally(name, y, encoder.people, locate)
    notes += said + tallied + also_said
    encoder.warnings += warned + few
    if roles.offset is None:
        return family, y, None
    given = table.numbers(roles.offset.name, "an offset").values[rows]
    remedy = "A row without time at risk says nothing: leave it out with where (--where)."
    offset = model_values(roles.offset, given, table, rows, remedy)
    encoder.warnings += check_offset(
        roles.offset.name, offset, observed(y), family.further.stratum_codes(y)
    )
    return family, y, offset


def within_strata(
    family: Family, y: np.ndarray, roles: Roles, x: np.ndarray, c: np.ndarray
) -> np.ndarray:
    """The covariates' variation within any strata, after refusing an exposure that has none."""
    if (codes := family.further.strata(y)) is None:
        return c
    first = np.unique(codes, return_index=True)[1][codes]
    columns = zip(roles.exposures, x.T, strict=True)  # One at a time, since x is too large to copy.
    if still := [one.name for one, values in columns if (values == values[first]).all()]:
        raise InputError(
            f"{listed(still)} never varies within {family.words.stratum}, so its effect cannot be "
            "estimated. Leave it out of the exposures. It may still be a modifier (--modifiers)."
        )
    return family.further.within_strata(y, c)


def separation_warnings(
    family: Family, y: Array, c: Array, columns: list[CovariateColumn]
) -> list[str]:
    """A warning for each covariate that alone tells some rows' outcome for certain."""
    places: dict[str, list[str | None]] = {}
    for name, category in separations(family, y, c, columns):
        places.setdefault(name, []).append(category)
    alike = family.words.phrases.separation
    warnings = []
    for name, own in places.items():
        where, remedy = "on one side of it", ""
        if None not in own:
            where = f"where it is {listed(map(repr, own), 'or', 30)}"
            remedy = " Group such a category with another."
        warnings.append(
            f"The covariate {name} separates the outcome: {where}, {alike}. The size of that "
            f"effect then comes from the prior, and those rows say little about the exposures."
            + remedy
        )
    return warnings


def exposure_separation_warnings(
    family: Family, y: Array, x: Array, exposures: Sequence[Variable]
) -> list[str]:
    """A warning for each exposure whose effect, or that of one of its levels, has no bound."""
    warnings = []
    for exposure, values in zip(exposures, x.T, strict=True):
        indicators = exposure.indicators(values).T
        levels = [
            repr(level)
            for level, own in zip(exposure.levels, indicators, strict=True)
            if np.ptp(observed(y)[own == 1]) == 0 and family.likelihood.is_separated(y, own)
        ]
        if levels:
            warnings.append(
                f"Where the exposure {exposure.name} is {listed(levels, 'or', 30)}, there is no "
                "event, or the outcome is always at one extreme. The data then set no bound on "
                "that level's effect, so the prior sets its figure. Group the level with another, "
                "with derive (--derive), or leave it out with where (--where)."
            )
        elif not exposure.is_nominal and family.likelihood.is_separated(y, values):
            warnings.append(
                f"The exposure {exposure.name} separates the outcome: its values alone put the "
                "events in perfect order, or leave none on one side. The data then set no bound "
                "on its effect, so the prior sets that figure. Check that it was not derived from "
                "the outcome."
            )
    return warnings


def separations(
    family: Family, y: Array, c: Array, columns: Sequence[CovariateColumn]
) -> Iterator[tuple[str, str | None]]:
    """Each covariate, with its category if it has any, that has no finite estimate."""
    for name in dict.fromkeys(column.covariate for column in columns):
        own = [k for k, one in enumerate(columns) if one.covariate == name and not one.bend]
        parts = {columns[k].category: c[:, k] for k in own}
        if own and (reference := columns[own[0]].reference) is not None:
            parts = {reference: 1 - c[:, own].sum(axis=1)} | parts
        for category, values in parts.items():
            # An indicator also separates if the rows outside its category are all alike.
            alike = category is None or np.ptp(observed(y)[values == 1]) == 0
            if alike and family.likelihood.is_separated(y, values):
                yield name, category

"""Build the checked sample from a table and its columns' roles."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coexposure.designs.cluster_column import random_effects_of
from coexposure.designs.incomplete import IncompleteData
from coexposure.designs.random_effects import refuse_drawing_traits
from coexposure.designs.stack import StackedImputations
from coexposure.designs.survey_columns import read_survey, weighting_of
from coexposure.errors import InputError
from coexposure.families.parts.reader import observed
from coexposure.model.limits import MAX_EXPOSURES
from coexposure.study.collinearity import SPARE_ROWS, shrinkable
from coexposure.study.covariates import columns_of, covariate_matrix
from coexposure.study.describe.tallies import tally
from coexposure.study.dilution import corrected, read_concentration
from coexposure.study.mediators import with_mediators
from coexposure.study.reading import adequacy
from coexposure.study.reading.categorical import category_notes
from coexposure.study.reading.censoring import report_censoring
from coexposure.study.reading.columns import Reading, read_study
from coexposure.study.reading.gaps import report_gaps
from coexposure.study.reading.lagged import encode_lagged
from coexposure.study.reading.outcome import (
    exposure_separation_warnings,
    response,
    separation_warnings,
    within_strata,
)
from coexposure.study.reading.roles import Roles
from coexposure.study.reading.screening import counts_as_weights, screen_corrected, screen_roles
from coexposure.study.reading.selection import Where, describe_gaps, describe_steps
from coexposure.study.reading.stacked import read_stack, split_stack, unnamed_stack_warnings
from coexposure.study.reading.variables import Encoder, modifiers_of
from coexposure.study.sample import Sample
from coexposure.tables.columns import Numbers
from coexposure.tables.faults import Faults
from coexposure.tables.table import Table
from coexposure.tables.variable import EXTREME, Variable

# The higher powers of an exposure must stay within a float's range too.
_EXTREME_EXPOSURE = 1e30


def build_sample(table: Table, roles: Roles, where: Where) -> Sample:
    """The sample, with the warnings that it deserves recorded but not yet given."""
    return with_mediators(_with_any_stack(table, roles, where), table, roles, where, build_sample)


def _with_any_stack(table: Table, roles: Roles, where: Where) -> Sample:
    if not table.rows:
        raise InputError("The data have column names but no rows.")
    if len(roles.exposures) > MAX_EXPOSURES:
        raise InputError(
            f"The study has {len(roles.exposures):,} exposures; the limit is {MAX_EXPOSURES:,}. "
            "Name fewer, or narrow the patterns."
        )
    # Each column is held as it was parsed, and again for the rows used.
    adequacy.require_room(table.rows, 1 + len(roles.exposures) + len(roles.covariates))
    if roles.imputation_column is None:
        sample = _sample(table, roles, where, np.ones(table.rows, dtype=bool))
        stacked = unnamed_stack_warnings(table, sample.rows - 1)
        return replace(sample, warnings=(*stacked, *sample.warnings))

    stack = read_stack(table, roles.imputation_column)
    first = _sample(table, roles, where, stack.codes == 0)
    # Built from all the imputations at once, they share their levels, knots and columns.
    whole = _sample(table, roles, where, stack.codes >= 0, len(stack.numbers))
    parts = split_stack(stack, whole, first)
    columns = read_survey(table, roles.survey, stack.codes >= 0)
    for code, part in enumerate(parts):
        among, rows = stack.codes == code, part.rows - 1
        weighting, _, _ = weighting_of(roles.survey, None, columns, among, rows, part.people)
        parts[code] = replace(part, weighting=weighting)
    return replace(parts[0], stack=StackedImputations(stack.name, tuple(parts[1:])))


def _sample(
    table: Table, roles: Roles, where: Where, among: NDArray[np.bool_], copies: int = 1
) -> Sample:
    """The sample of the rows `among`, which hold this many imputations."""
    reading = read_study(table, roles, where, among)
    rows, exclusions, people = reading.rows, reading.exclusions, reading.people[reading.rows]
    size = int(people.sum())
    adequacy.require_rows(size, 0, exclusions, reading.gap_remedy)
    notes, warnings = [*table.notes, *roles.notes, *reading.notes], list(reading.warnings)

    def tell(more_notes: list[str], more_warnings: list[str]) -> None:
        notes.extend(more_notes)
        warnings.extend(more_warnings)

    weighting, *said = weighting_of(
        roles.survey, roles.frequency, reading.design, among, rows, people
    )
    tell(*said)
    random_effects, *said = random_effects_of(roles.cluster, reading.design, rows, people)
    tell(*said)
    if exclusions.gaps:
        lost = f"{describe_gaps(exclusions)} {reading.gap_remedy}".rstrip()
        warnings.append(f"Using {size:,} of {exclusions.rows_read:,} rows. {lost}")
    if roles.detection is not None:
        counts, derived = _censored_counts(reading), roles.recipe.derived
        # An expression may be all that detection was given for.
        if any(below for below, _ in counts.values()) or not any(d.substituted for d in derived):
            tell(*report_censoring(counts, roles.detection.method))
    warnings += screen_roles(table, roles, reading, weighting)
    tallies = tuple(tally(reading.columns, reading.people, rows, reading.left_out))

    if (dilution := roles.dilution) is not None:
        concentration = read_concentration(dilution.by, table, dilution.by.name, rows)
    roles = _sized(roles, reading, warnings)
    encoder = Encoder(
        table, roles, rows, people, weighting, reading.columns, reading.limits, copies, warnings
    )
    x = np.empty((len(rows), len(roles.exposures)), order="F")
    values: dict[str, NDArray[Any]] = {}
    covariates, encoded, lagged = [], list(roles.exposures), []
    with Faults() as faults:
        with faults.of(roles.outcome.name):
            family, y, offset = response(encoder, reading.family, reading.further, notes)
            if copies == 1 and not reading.further:
                everyone = np.arange(len(rows))[weighting.repeats]
                by_person = random_effects.take(everyone)
                warnings += by_person.check_outcome(roles.outcome.name, y[everyone], family)
        for position, exposure in enumerate(roles.exposures):
            with faults.of(exposure.name):
                if times := roles.lagged.get(exposure.name):
                    given = reading.times.pop(exposure.name)
                    x[:, position], over_time, *said = encode_lagged(
                        position, exposure, times, table, given, rows, people
                    )
                    lagged.append(over_time)
                    tell(*said)
                else:
                    encoded[position], x[:, position] = encoder.exposure(exposure)
                values[exposure.name] = x[:, position]
        for variable in roles.covariates:
            with faults.of(variable.name):
                covariate, values[variable.name] = encoder.covariate(variable)
                covariates.append(covariate)
    roles = replace(roles, exposures=tuple(encoded))
    notes += category_notes(encoded)
    modifiers, m = modifiers_of(roles.modifiers, covariates, values)

    design = [column for covariate in covariates for column in columns_of(covariate)]
    # Past the rows' number, only the columns that cannot share a ridge need rows of their own.
    beyond = len(design) + SPARE_ROWS > (own := size // copies)
    shrunk = shrinkable(design, modifiers, own, own)
    unchecked = shrunk if beyond else shrunk[:0]
    width = len(design) - len(unchecked)
    adequacy.require_rows(size, width, exclusions, reading.gap_remedy, covariates)
    adequacy.require_room(len(rows), len(roles.exposures) + len(design))
    c = covariate_matrix(covariates, design, values, len(rows))
    c, design, redundant = adequacy.without_redundant(
        c, design, within_strata(family, y, roles, x, c), family.words.stratum, unchecked
    )
    warnings += redundant + adequacy.check_against_covariates(roles, observed(y), x, c)
    warnings += separation_warnings(family, y, c, design)
    warnings += exposure_separation_warnings(family, y, x, roles.exposures)
    exposures = [exposure.name for exposure in roles.exposures]
    adjusted = {column.covariate for column in design}
    used = {*exposures, *adjusted, *roles.modifiers}
    unobserved = tuple(cells for cells in encoder.unobserved if cells.name in used)
    tell(*report_gaps(unobserved, exposures, len(rows)))
    sample = Sample(
        outcome=roles.outcome,
        exposures=roles.exposures,
        covariates=tuple(one for one in covariates if one.variable.name in adjusted),
        covariate_columns=tuple(design),
        y=y,
        x=x,
        c=c,
        rows=rows.astype(np.int64) + 1,
        exclusions=replace(exclusions, tallies=tallies),
        notes=(*notes, *describe_steps(exclusions)),
        warnings=tuple(warnings),
        family=family,
        offset=offset,
        offset_variable=roles.offset,
        modifiers=modifiers,
        m=m,
        recipe=roles.recipe,
        lagged=tuple(lagged),
        weighting=weighting,
        random_effects=random_effects,
        incomplete=IncompleteData(unobserved, roles.detection.method if roles.detection else None),
    )
    doubts = counts_as_weights(sample, table, roles.survey)
    doubts += family.reader.frequency_warnings(roles.outcome.name, sample.people, x, c)
    sample = replace(sample, warnings=(*doubts, *sample.warnings))
    weighting.refuse(sample.incomplete.drawn)
    random_effects.refuse(sample.incomplete.drawn, values)
    if (persons := family.further.persons(y)) is not None and copies == 1:
        refuse_drawing_traits(
            "person", str(family.further.names["person"]), persons, sample.incomplete, values
        )
    adequacy.refuse_regressions_on_many(sample, dilution)
    if dilution is None:
        return sample
    return screen_corrected(table, sample, corrected(sample, dilution.of_rows(rows), concentration))


def _sized(roles: Roles, reading: Reading, warnings: list[str]) -> Roles:
    """The roles with a unit for each column of an extreme size, of which it warns."""

    def sized(variable: Variable, per_unit: str, extreme: float = EXTREME) -> Variable:
        column = reading.columns[variable.name]
        if isinstance(column, Numbers):
            variable = variable.sized_for(column.values[reading.rows], extreme)
        if variable.unit != 1:
            warnings.append(
                f"The values of {variable.name} are of an extreme size, so {per_unit} in units of "
                f"{variable.unit:g}. Check that the column was read as you meant."
            )
        return variable

    outcome = sized(roles.outcome, "all effects and predictions are", roles.family.reader.extreme)
    exposures = tuple(
        sized(one, "the ordinary regressions take it", _EXTREME_EXPOSURE) for one in roles.exposures
    )
    covariates = tuple(sized(one, "its effect takes it") for one in roles.covariates)
    return replace(roles, outcome=outcome, exposures=exposures, covariates=covariates)


def _censored_counts(reading: Reading) -> dict[str, tuple[int, int]]:
    """Each exposure's numbers of censored and of measured values in the rows used."""
    counts, people = {}, reading.people[reading.rows]
    for name, limits in reading.limits.items():
        below = int(people @ ~np.isnan(limits[reading.rows]))
        counts[name] = below, int(people @ ~reading.columns[name].gaps[reading.rows]) - below
    for name, (below, measured) in reading.below.items():
        counts[name] = int(people @ below[reading.rows]), int(people @ measured[reading.rows])
    return counts

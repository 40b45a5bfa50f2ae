"""Read the columns that a study uses, and choose its rows."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from coexposure.designs.cluster_column import read_identifiers
from coexposure.designs.survey_columns import read_survey
from coexposure.designs.weights import read_frequencies
from coexposure.errors import InputError
from coexposure.families.base import Family
from coexposure.study.preparation.lags import row_means
from coexposure.study.reading.categorical import read_categories
from coexposure.study.reading.censoring import read_censored
from coexposure.study.reading.lagged import read_times
from coexposure.study.reading.nhanes_weights import nhanes_design_warnings
from coexposure.study.reading.roles import Roles
from coexposure.study.reading.selection import (
    Where,
    meet_conditions,
    without_gaps,
    without_unsampled,
)
from coexposure.study.sample import Exclusions, ExclusionStep
from coexposure.tables.columns import Categories, Column, Numbers
from coexposure.tables.dates import find_dates
from coexposure.tables.faults import Faults
from coexposure.tables.table import Table
from coexposure.words import counted, listed


@dataclass(frozen=True, eq=False)
class Reading:
    """Whole columns, and the positions of the `rows` to use and of those `left_out` for gaps.

    `columns` are the model's variables, and `design` those of clusters, a survey, dilution and the
    rest of an outcome that spans columns. `further` has that rest in the rows used, by its keys.
    `limits` is as in `Encoder`. `gap_remedy` says how to keep rows, if any can be kept. Each
    row of the table stands for so many `people`, who are none if it does not count as read. A
    lagged exposure has its `times` (rows, times), their mean among the `columns`, and with limits
    each row's counts of the values `below` them and of the others.
    """

    family: Family
    columns: dict[str, Column]
    design: dict[str, Column]
    limits: dict[str, NDArray[np.float64]]
    rows: NDArray[np.intp]
    left_out: NDArray[np.intp]
    exclusions: Exclusions
    gap_remedy: str
    notes: list[str]
    warnings: list[str]
    people: NDArray[np.int64]
    further: dict[str, np.ndarray]
    times: dict[str, NDArray[np.float64]]
    below: dict[str, NDArray[np.float64]]


def read_study(table: Table, roles: Roles, where: Where, among: NDArray[np.bool_]) -> Reading:
    """Read the study's columns and choose its rows. Only the rows `among` count as read."""
    _require_further(table, roles)
    unwatched, (table, disagreeing) = table, _watched(table, roles)
    design = read_survey(table, roles.survey, among)
    weight = roles.survey.weights
    weights = table.numbers(weight, "a column of weights").values if weight else np.ones(table.rows)
    people = read_frequencies(table, roles.frequency, among)
    chosen, steps, notes = meet_conditions(
        table, where, roles.categorical | roles.ordered, people, weights > 0
    )
    selected, unsampled = without_unsampled(str(weight), weights, chosen)
    steps += unsampled
    warnings = [
        f"{counted(step.dropped, 'row has', 'rows have')} a weight of zero in {weight}, and "
        "so no part in the estimates. Their sampling units stay in the design."
        for step in unsampled
        if step.kind == "where"
    ]
    if not selected.any():
        raise InputError(f"{weight} is zero or a gap in every row selected. Give another weight.")

    columns: dict[str, Column] = {}
    limits, family, lagged, below = {}, roles.family, {}, dict[str, np.ndarray]()
    with Faults() as faults:
        with faults.of(str(family.further.names.get("time"))):
            family, times, doubts = family.further.read_times(table)
            design |= times
            warnings += doubts
        with faults.of(roles.outcome.name):
            outcome = family.reader.read(table, roles.outcome.name, selected)
            columns[roles.outcome.name] = outcome.column
            warnings += outcome.warnings
        further = family.further
        identifiers = [name for key, name in further.names.items() if key in further.identifiers]
        for name in filter(None, [*identifiers, roles.cluster]):
            with faults.of(name):
                design[name] = read_identifiers(table, name)
        if roles.dilution is not None:
            with faults.of(by := roles.dilution.by.name):
                design[by] = table.numbers(by, "a measure of dilution")
        for exposure in roles.exposures:
            with faults.of(name := exposure.name):
                if name in roles.lagged:
                    lagged[name], counts, told, doubts = read_times(
                        table, roles.lagged[name], roles.detection, selected
                    )
                    columns[name] = Numbers(row_means(lagged[name]), tuple(told))
                    below |= {} if counts is None else {name: counts}
                    warnings += doubts
                elif read := read_categories(table, roles, exposure):
                    columns[name] = read
                elif roles.detection is None:
                    role = "an exposure in log" if exposure.log else "an exposure"
                    columns[name] = table.numbers(name, role)
                else:
                    columns[name], limits[name], doubts = read_censored(
                        table, name, roles.detection, selected
                    )
                    warnings += doubts
        for one in roles.covariates:
            with faults.of(one.name):
                columns[one.name] = _covariate(table, roles, one.name, one.log)
        if roles.offset is not None:
            with faults.of(roles.offset.name):
                columns[roles.offset.name] = table.numbers(roles.offset.name, "an offset")
        for name, column in (design | columns).items():
            with faults.of(name):
                if column.gaps.all():
                    raise InputError(f"{name} has a gap in every row. Leave it out of the study.")
            notes += column.notes
    notes = _gathered(notes, table.names)
    warnings += nhanes_design_warnings(unwatched, weight, roles.recipe, columns, chosen)
    unweighted = np.flatnonzero(chosen & np.isnan(weights))
    if whole := int(np.sum(~np.any([c.gaps[unweighted] for c in columns.values()], axis=0))):
        warnings.append(
            f"{counted(whole, 'row has', 'rows have')} every value of the study but no weight in "
            f"{weight}, and so no part in the estimates. Check that it is the weight of the sample "
            "in which the exposures were measured."
        )

    fillable = {one.name for one in (*roles.exposures, *roles.covariates)}
    fillable -= {*design, *lagged}
    needed = {n: c for n, c in (columns | design).items() if not (roles.impute and n in fillable)}
    if times:
        own = {roles.outcome.name, *times}
        usable = ~np.any([~selected, *(c.gaps for n, c in needed.items() if n not in own)], axis=0)
        warnings += family.further.check_gaps(
            table, roles.outcome.name, columns | design, people * usable
        )
    rows, left_out, exclusions = without_gaps(selected, people, steps, needed)
    codes = {key: design[str(name)] for key, name in family.further.names.items()}
    family = outcome.family.further.with_level_names(
        {key: one.levels for key, one in codes.items() if isinstance(one, Categories)}
    )
    if len(rows):
        y = outcome.column.values[rows]
        idle, reason = family.further.uninformative(y, _further_values(family, design, rows))
        if idle.any():
            rows = rows[~idle]
            step = ExclusionStep("uninformative", reason, int(idle.sum()), len(rows))
            exclusions = replace(exclusions, steps=(*exclusions.steps, step))
    if roles.offset is not None:  # It may have been asked for in another letter case.
        family = replace(family, offset=roles.offset.name)  # type: ignore[type-var]
    remedy = ""
    if roles.imputation_column is None and any(name in fillable for name, _ in exclusions.gaps):
        remedy = (
            'To keep rows with gaps in exposures or covariates, give missing="impute" '
            "(--missing impute)."
        )
    warnings = [*table.warnings, *disagreeing, *warnings]
    rest = _further_values(family, design, rows)
    rest |= {key: values[rows] for key, values in outcome.further.items()}
    chosen_rows = rows, left_out, exclusions, remedy
    said = notes, warnings
    return Reading(
        family, columns, design, limits, *chosen_rows, *said, people, rest, lagged, below
    )


def _require_further(table: Table, roles: Roles) -> None:
    family = roles.family
    for key in (key for key, name in family.further.names.items() if name is None):
        table.column(roles.outcome.name)  # A Surv column that cannot be fitted says so itself.
        raise InputError(
            f"{family.noun.capitalize()} needs a further column. Name it, as in "
            f"family={family.further.settings}({key}='COLUMN') (--{key} COLUMN)."
        )


def _further_values(
    family: Family, design: Mapping[str, Column], rows: NDArray[np.intp]
) -> dict[str, np.ndarray]:
    """The outcome's other columns in these rows, an identifier as its code."""
    columns = {key: design[str(name)] for key, name in family.further.names.items()}
    return {
        key: (one.codes if isinstance(one, Categories) else one.values)[rows]
        for key, one in columns.items()
    }


def _watched(table: Table, roles: Roles) -> tuple[Table, dict[str, None]]:
    """The table, and the warnings about stacked files that gather as its columns are read."""
    codes: set[object] = {roles.cluster, roles.frequency, roles.survey.strata, roles.survey.psu}
    codes |= {*map(roles.family.further.names.get, roles.family.further.identifiers)}
    if roles.detection:
        codes |= {*roles.detection.flags.values(), *roles.detection.limits.values()}
    codes -= {one.name for one in roles.covariates}
    times = set(roles.family.further.names.values()) - codes
    warnings: dict[str, None] = {}

    def parse(position: int, gap_codes: Sequence[str]) -> Column:
        column = table.parse(position, gap_codes)
        name = table.names[position]
        may_differ = name in codes or (name in times and _in_one_unit(table, column))
        for text, of_values in column.disagreements:
            if not (of_values and may_differ):
                warnings[text] = None
        return column

    return replace(table, parse=parse), warnings


def _in_one_unit(table: Table, times: Column) -> bool:
    """Whether stacked files' times differ by no more than a later cohort's shorter follow-up does.

    The longest follow-up varies 7-fold over the cycles of NHANES, and units at least 12-fold.
    """
    if not isinstance(times, Numbers):
        return False
    by_file = np.split(times.values, np.cumsum([p.rows for p in table.parts[:-1]], dtype=int))
    longest = [np.nanmax(own) for own in by_file if not np.isnan(own).all()]
    return len(longest) > 1 and bool(max(longest) < 8 * min(longest))


def _gathered(notes: Sequence[str], names: Sequence[str]) -> list[str]:
    """Each note once, and one for all the columns of which the same is said."""
    about: dict[str, list[str]] = {}
    for note in dict.fromkeys(notes):
        parts = re.fullmatch("In (.+?), (.+)", note)
        if parts and parts[1] in names:
            about.setdefault(parts[2], []).append(parts[1])
        else:
            about[note] = []
    return [f"In {listed(own, most=40)}, {text}" if own else text for text, own in about.items()]


def _covariate(table: Table, roles: Roles, name: str, logged: bool) -> Column:
    if name in roles.categorical:
        return table.categories(name)
    if logged:
        return table.numbers(name, "a column in log")
    if name in roles.smooth and (dates := find_dates(table, name)) is not None:
        if name in roles.modifiers:
            raise InputError(
                f"{name} is a date, which cannot be a modifier. Derive its year or its month for "
                f"that, as in --derive 'year=year({name})'."
            )
        return dates
    column = table.column(name)
    if isinstance(column, Categories) and column.fault:
        raise InputError(column.fault)
    return column

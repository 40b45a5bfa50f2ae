"""One table and one set of roles, as a sample for each of many outcomes."""

import hashlib
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from coexposure.errors import InputError
from coexposure.families import Family, checked_family
from coexposure.families.settings import surv_outcome
from coexposure.model.checks import as_list
from coexposure.study.build import build_sample
from coexposure.study.collinearity import determined_by
from coexposure.study.keywords.spec import KEYWORDS, Names, StudySpec
from coexposure.study.preparation.conditions import columns_in
from coexposure.study.preparation.prepare import prepared
from coexposure.study.preparation.recipe import Recipe
from coexposure.study.reading.outcome import response
from coexposure.study.reading.roles import Roles, resolve_roles
from coexposure.study.reading.selection import describe_gaps
from coexposure.study.reading.variables import Encoder
from coexposure.study.sample import Sample
from coexposure.tables.columns import Categories, Column, Numbers
from coexposure.tables.dates import read_dates
from coexposure.tables.frames import DateTypeError
from coexposure.tables.identifiers import spelled_apart
from coexposure.tables.names import match_names
from coexposure.tables.table import Table
from coexposure.tables.variable import Variable
from coexposure.words import listed


@dataclass(frozen=True)
class Outcomes:
    """A scan's outcomes. Its `table` holds just the `used` columns, so it can go to a worker."""

    table: Table
    roles: Roles
    where: tuple[str, ...]
    variables: tuple[Variable, ...]
    families: tuple[Family, ...]  # which differ where each outcome is a Surv column with its times
    used: tuple[str, ...]

    def sample(self, number: int) -> Sample:
        """What a `Study` of this outcome holds, but for the warning that counts its gaps."""
        sample = build_sample(self.table, self._roles(number), self.where)
        gaps = describe_gaps(sample.exclusions)
        return replace(
            sample, warnings=tuple(w for w in sample.warnings if not gaps or gaps not in w)
        )

    def sample_like(self, number: int, other: Sample) -> Sample:
        """The arrays and warnings of `sample`, from those of an outcome of the same `rows_key`."""
        y, own = self._response(self._roles(number), other)
        if determined_by(other.c, [y[:, None]])[0]:
            return self.sample(number)  # Which refuses it.
        return replace(other, outcome=self.variables[number], y=y, warnings=(*other.warnings, *own))

    def template(self, sample: Sample) -> Sample:
        """The sample without the warnings about its own outcome, as `sample_like` takes it."""
        _, own = self._response(replace(self.roles, outcome=sample.outcome), sample)
        return replace(sample, warnings=tuple(w for w in sample.warnings if w not in own))

    def rows_key(self, number: int) -> bytes:
        """A key that is the same for outcomes that have the same gaps, and are logged alike."""
        variable = self.variables[number]
        try:
            gaps = self.table.column(variable.name).gaps
        except InputError:
            return b""
        return hashlib.sha256(bytes([variable.log]) + np.packbits(gaps).tobytes()).digest()

    def digests(self) -> dict[str, str]:
        """A digest of the values of each column that is used."""
        return {name: _digest(self.table, name) for name in self.used}

    def _roles(self, number: int) -> Roles:
        return replace(self.roles, outcome=self.variables[number], family=self.families[number])

    def _response(self, roles: Roles, like: Sample) -> tuple[np.ndarray, list[str]]:
        name = roles.outcome.name
        read = roles.family.reader.read(self.table, name, np.ones(self.table.rows, dtype=bool))
        columns: dict[str, Column] = {name: read.column}
        stacked = [one.text for one in self.table.column(name).disagreements]
        warnings = [*stacked, *read.warnings]
        encoder = Encoder(
            self.table, roles, like.rows - 1, like.people, like.weighting, columns, {}, 1, warnings
        )
        return response(encoder, read.family, {}, [])[1], encoder.warnings


def read_outcomes(table: Table, spec: StudySpec) -> tuple[Outcomes, Sample]:
    """The outcomes that `spec.outcome` names, and the first sample that can be built."""
    table, recipe = prepared(table, spec)
    roles, variables, families = _resolved(table, spec, recipe)
    parsed: dict[int, Column | str] = {}

    further = {name for family in families for name in family.further.names.values() if name}
    amounts = {one.name for one in (*variables, *roles.exposures, *roles.covariates)}
    may_be_dates = {*roles.smooth, roles.cluster, *further}
    may_be_dates |= {name for one in recipe.lags for name in (one.date, *one.within)}
    may_be_dates |= columns_in(spec.where, table.names) - amounts

    def cells(position: int, gap_codes: Sequence[str]) -> Column:
        try:
            return table.parse(position, gap_codes)
        except DateTypeError:  # A worker has no source to read them from.
            if table.names[position] not in may_be_dates:
                raise
            return read_dates(table, table.names[position], "this column")

    def parse(position: int, gap_codes: Sequence[str]) -> Column:
        if position not in parsed:
            try:
                parsed[position] = _portable(cells(position, gap_codes))
            except InputError as error:
                parsed[position] = str(error)
        return _recalled(parsed, position, gap_codes)

    # Building one sample shows which columns a study reads, whatever its design.
    found = Outcomes(replace(table, parse=parse), roles, tuple(spec.where), variables, families, ())
    first = _first_sample(found)
    for number in range(len(variables)):
        found.rows_key(number)
    for name in further:
        with suppress(InputError):  # It is kept, for the outcome that needs the column.
            found.table.column(name)
    portable = replace(
        table, parse=partial(_recalled, parsed), originals=_no_originals, row_names=None
    )
    used = tuple(table.names[position] for position in sorted(parsed))
    return replace(found, table=portable, used=used), first


def _resolved(
    table: Table, spec: StudySpec, recipe: Recipe
) -> tuple[Roles, tuple[Variable, ...], tuple[Family, ...]]:
    def matched(given: Names, keyword: str) -> list[str]:
        known = table.names if keyword == "outcomes" else [*table.names, *(spec.lags or ())]
        found = (match_names(entry, known, f"given in {keyword}") for entry in as_list(given))
        return list(dict.fromkeys(name for names in found for name in names))

    def refuse(names: Sequence[Any], keyword: str) -> None:
        if both := [name for name in names if name in own]:
            raise InputError(
                f"{listed(both)} cannot be in both outcomes and {keyword}. A column has one role: "
                "remove it from one of them, or narrow the pattern."
            )

    family = checked_family(spec.family)
    entries = dict(surv_outcome(entry, family, table.names) for entry in spec.outcome)
    survs = {name: one for name, one in entries.items() if name not in spec.outcome}
    names = matched(list(entries), "outcomes")
    if survs and (plain := [name for name in names if name not in survs]):
        raise InputError(
            f"{listed(plain)} cannot be in one scan with Surv columns. Scan them apart."
        )
    own = set(names)
    if not names:
        raise InputError("A scan needs at least one outcome. Name them in outcomes.")
    refuse([column for times in recipe.lags for column in times.columns], "lags")
    for name, keyword in KEYWORDS.items():
        if keyword.role:
            refuse(matched(getattr(spec, name), name), name)
    refuse(matched(family.offset, "offset"), "offset")
    for key, column in family.further.names.items():
        refuse(matched(column, key), key)
    # As covariates, the other outcomes get their logs, shifts and labels by the usual rules.
    first = replace(spec, outcome=names[:1], covariates=[*spec.covariates, *names[1:]])
    first = replace(first, family=survs.get(names[0], family))
    roles = resolve_roles(table.names, first, recipe)
    refuse(list(roles.categorical), "categorical")
    refuse(list(roles.survey), "survey")
    refuse([roles.dilution.by.name] if roles.dilution else [], "dilution")
    if limits := roles.detection:
        refuse([*limits.flags.values(), *limits.limits.values()], "detection")
    variables = (roles.outcome, *(one for one in roles.covariates if one.name in own))
    if not roles.family.noise.has_sigma and (logged := [one.name for one in variables if one.log]):
        raise InputError(
            f"{listed(logged)} cannot be in log, since only a continuous outcome can be logged."
        )
    real = tuple(one for one in roles.covariates if one.name not in own)
    families = [roles.family] * len(variables)
    if survs:
        specs = (replace(spec, outcome=[one.name], family=survs[one.name]) for one in variables)
        families = [resolve_roles(table.names, one, recipe).family for one in specs]
    return replace(roles, covariates=real), variables, tuple(families)


def _first_sample(outcomes: Outcomes) -> Sample:
    """The first sample that can be built. If none can, the commonest fault is the scan's."""
    errors: Counter[str] = Counter()
    for number in range(len(outcomes.variables)):
        try:
            return outcomes.sample(number)
        except InputError as error:
            errors[str(error)] += 1
    raise InputError(errors.most_common(1)[0][0])


def _portable(column: Column) -> Column:
    """The column without the functions that read the whole file, which cannot go to a worker."""
    if isinstance(column, Numbers):  # Few columns need their spellings.
        text = spelled_apart(column)
        return replace(column, spelled=None if text is None else partial(replace, text))
    if column.context is None:
        return column
    marks: partial[frozenset[str]] = partial(frozenset, column.context.marks())
    return replace(column, context=replace(column.context, marks=marks))


def _recalled(parsed: Mapping[int, Column | str], position: int, _: Sequence[str]) -> Column:
    column = parsed[position]
    if isinstance(column, str):
        raise InputError(column)
    return column


def _no_originals(position: int, gap_codes: Sequence[str]) -> list[Any]:
    return []


def _digest(table: Table, name: str) -> str:
    try:
        column = table.column(name)
    except InputError:
        return "unreadable"
    if isinstance(column, Categories):
        content = ascii(column.levels).encode() + column.codes.astype("<i8").tobytes()
    else:
        content = np.where(column.gaps, np.nan, column.values).astype("<f8").tobytes()
    return hashlib.sha256(content).hexdigest()

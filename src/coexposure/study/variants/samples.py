"""The samples of a study's variants and subgroups, all checked before any is fitted."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from coexposure.errors import InputError
from coexposure.model import Model
from coexposure.model.checks import as_list
from coexposure.study.build import build_sample
from coexposure.study.keywords.spec import StudySpec
from coexposure.study.new_rows import with_correction_of
from coexposure.study.preparation.prepare import prepared
from coexposure.study.reading.columns import Reading, read_study
from coexposure.study.reading.roles import Roles, resolve_roles
from coexposure.study.reading.selection import Restriction
from coexposure.study.sample import Sample
from coexposure.study.values import row_events
from coexposure.study.variants.comparable import (
    correction,
    has_own_clock,
    redefines_outcome,
    rescaled,
    time_lasted,
)
from coexposure.study.variants.keywords import changed, without_unused
from coexposure.study.variants.words import differences
from coexposure.tables.columns import Categories, Column, distinct_values, find_level
from coexposure.tables.names import require_name
from coexposure.tables.notation import Mask
from coexposure.tables.sources import open_table
from coexposure.tables.table import Table
from coexposure.words import counted, listed

MAIN = "Main analysis"
MOST_VARIANTS, MOST_SUBGROUPS = 100, 12
# A variant is named if its gaps cost the others this share of their rows.
_COSTLY = 0.1
# A variant that changes one of these has other rows to begin with, and keeps them.
_OF_ROWS = ("missing", "imputation_column", "survey", "frequency")


@dataclass(frozen=True)
class Variant:
    """One analysis of a comparison, and in `description` how it differs from the main one.

    A subgroup has the label of its column in `by`, and its `level`. The exposures in `rescaled`
    are not in the main analysis's units, so they move between their own quartiles. A variant
    that `redefines` the outcome, or has an `own_clock` for its follow-up, has effects or risks
    that cannot stand beside the main analysis's. Its risks are of those who have `lasted` so long.
    """

    name: str
    description: str = ""
    by: str | None = None
    level: str | None = None
    rescaled: Sequence[str] = ()
    redefines: bool = False
    own_clock: bool = False
    lasted: float = 0.0


class Planned(NamedTuple):
    """A variant that is ready to fit. One that only repeats the main analysis has its sample."""

    variant: Variant
    sample: Sample
    model: Model


@dataclass
class Source:
    """A study's data and keywords, and any `tables` that are open, by their keywords of reading."""

    data: Any
    spec: StudySpec
    tables: dict[str, Table] = field(default_factory=dict)

    def opened(self, spec: StudySpec) -> Table:
        """The data as these keywords read them. Each column is parsed once."""
        if (key := repr(spec.reading)) not in self.tables:
            self.hold(open_table(self.data, **spec.reading), spec)
        return self.tables[key]

    def hold(self, table: Table, spec: StudySpec) -> None:
        parse = cache(table.parse)
        self.tables[repr(spec.reading)] = replace(table, parse=lambda k, codes: parse(k, (*codes,)))


class _Read(NamedTuple):
    """An analysis whose columns have been read, and whose rows are not yet those it shares."""

    spec: StudySpec
    table: Table
    roles: Roles
    reading: Reading

    @classmethod
    def of(cls, source: Source, spec: StudySpec) -> "_Read":
        table, recipe = prepared(source.opened(spec), spec)
        roles = resolve_roles(table.names, spec, recipe)
        return cls(
            spec, table, roles, read_study(table, roles, spec.where, np.ones(table.rows, bool))
        )

    def mask(self, rows: np.ndarray) -> Mask:
        return np.bincount(rows, minlength=self.table.rows) > 0


def planned(
    source: Source, base: Sample, model: Model, variants: Any, subgroups: Any, common_rows: bool
) -> tuple[list[Planned], list[str]]:
    """The main analysis, each variant and each subgroup, and any warnings about their rows."""
    variants = _checked_names(variants)
    if not variants and not as_list(subgroups):
        raise InputError("There is nothing to compare. Give variants, subgroups or both.")
    main = _Read.of(source, source.spec)
    _require_same(base, build_sample(main.table, main.roles, source.spec.where))
    reads, models = {}, {}
    for name, changes in variants.items():
        with refusing(f"variant “{name}”"):
            spec, models[name] = changed(source.spec, model, changes)
            names = [*source.opened(spec).names, *(spec.derive or ())]
            names += [*(spec.lags or ()), *(source.spec.lags or ())]
            reads[name] = _Read.of(source, without_unused(spec, source.spec, changes, names))
    sharing = {name: one for name, one in reads.items() if common_rows and _can_share(main, one)}
    incomplete = main.mask(
        np.concatenate([one.reading.left_out for one in (main, *sharing.values())])
    )
    plan, warnings = [Planned(Variant(MAIN), base, model)], _costs(main, base, sharing)
    for name, one in reads.items():
        own = one.mask(one.reading.left_out)
        shared = (
            [Restriction("compared", "incomplete in another variant", own | ~incomplete)]
            if name in sharing
            else []
        )
        with refusing(f"variant “{name}”"):
            sample = _built(one, shared, main, base)
        specs = source.spec, one.spec
        phrases = differences(base, sample, specs, (model, models[name]), variants[name])
        warnings += _uncategorised(name, main.roles, one.roles)
        if not phrases and _are_same(base, sample):
            sample = base
        elif not phrases:
            phrases = [
                "on the rows that are complete in every variant" if shared else "on its own rows"
            ]
        variant = Variant(
            name,
            ", and ".join(phrases),
            rescaled=rescaled(base, sample),
            redefines=redefines_outcome(base, sample),
            own_clock=has_own_clock(base, sample),
            lasted=time_lasted(sample, one.spec.where[len(source.spec.where) :]),
        )
        plan.append(Planned(variant, sample, models[name]))
    for column in dict.fromkeys(as_list(subgroups)):
        plan += [Planned(*one, model) for one in _subgroups(main, base, column, warnings)]
    names = [one.variant.name for one in plan]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(
            f"Two analyses would be named “{twice[0]}”. Give one another name or label."
        )
    return plan, warnings


@contextmanager
def refusing(what: str) -> Iterator[None]:
    """A context in which an error names the variant or the subgroup that it is of."""
    try:
        yield
    except InputError as error:
        raise InputError(f"In the {what}: {error}") from None


def _checked_names(variants: Any) -> Mapping[str, Any]:
    variants = {} if variants is None else variants
    if not isinstance(variants, Mapping) or not all(
        isinstance(n, str) and n.strip() for n in variants
    ):
        raise InputError(
            "variants must map each name to the keywords that differ, as in "
            f"{{'Model 1': {{'covariates': ['age']}}}}, not {variants!r}."
        )
    if len(variants) > MOST_VARIANTS:
        raise InputError(
            f"There are {len(variants):,} variants, and the limit is {MOST_VARIANTS}. Compare them "
            "in several runs, or for many outcomes use scan."
        )
    return variants


def _are_same(one: Sample, other: Sample) -> bool:
    """Whether two samples have the same values. A borrowed correction differs by rounding."""
    arrays = (one.rows, other.rows), (one.y, other.y), (one.c, other.c)
    weights = one.shares, other.shares
    same = one.family == other.family and all(np.array_equal(*pair) for pair in (*arrays, weights))
    same &= [m.variable for m in one.mediators] == [m.variable for m in other.mediators]
    slack = 1e-10 * one.x.std(axis=0)
    return same and one.x.shape == other.x.shape and bool((abs(one.x - other.x) <= slack).all())


def _require_same(base: Sample, again: Sample) -> None:
    if not _are_same(base, again):
        raise InputError(
            "The data have changed since the study was made, so its variants would be of other "
            "data. Make the Study again."
        )


def _can_share(main: _Read, variant: _Read) -> bool:
    same = (getattr(variant.spec, key) == getattr(main.spec, key) for key in _OF_ROWS)
    return variant.spec.reading == main.spec.reading and all(same)


def _costs(main: _Read, base: Sample, sharing: Mapping[str, _Read]) -> list[str]:
    """A warning for each variant whose gaps take many rows or events, from itself and others."""
    counts, warnings = {"events": row_events(base), "rows": base.people}, []
    for name, one in sharing.items():
        lost = np.isin(base.rows - 1, one.reading.left_out)
        shares = {what: n @ lost / n.sum() for what, n in counts.items() if n is not None}
        what = "rows" if shares["rows"] >= _COSTLY else next(iter(shares))
        if shares[what] < _COSTLY:
            continue
        gaps = f"mostly for gaps in {one.reading.exclusions.gaps[0][0]}"
        warnings.append(
            f"The variant “{name}” costs the other variants {shares[what]:.0%} of their {what}, "
            f"{gaps}. For each to keep its own rows, give common_rows=False (--no-common-rows)."
            if len(sharing) > 1
            else f"The variant “{name}” lacks {shares[what]:.0%} of the main analysis's {what}, "
            f"{gaps}. To see the main analysis on its rows, add a variant that changes nothing."
        )
    return warnings


def _uncategorised(name: str, base: Roles, own: Roles) -> list[str]:
    used = [one.name for one in (*own.exposures, *own.covariates)]
    labelled = own.categorical | own.ordered | dict(own.recipe.level_labels)
    if not (lost := [one for one in used if one in base.categorical and one not in labelled]):
        return []
    return [
        f"In the variant “{name}”, categorical replaces the main analysis's, and lacks "
        f"{listed(lost)}. Any numbers there are then taken as amounts. If they are not, add them."
    ]


def _built(read: _Read, restrictions: Sequence[Restriction], main: _Read, base: Sample) -> Sample:
    """The sample of these rows, with the main analysis's correction for dilution."""
    kept = np.all([read.mask(read.reading.rows), *(one.rows for one in restrictions)], axis=0)
    if not kept.any():
        raise InputError(
            "No row of it is complete in the other variants. For each to keep its own rows, give "
            "common_rows=False (--no-common-rows)."
        )
    mediators = {one.name: read.table.column(one.name) for one in read.roles.mediators}
    roles = _for_rows(read.roles, read.reading.columns | mediators, kept)
    if roles.dilution and base.dilution and correction(read.roles) == correction(base):
        roles = with_correction_of(base, (main if _is_aligned(main, read) else read).table, roles)
    return build_sample(read.table, roles, [*read.spec.where, *restrictions])


def _is_aligned(main: _Read, variant: _Read) -> bool:
    """Whether two analyses' tables have the same rows."""
    return all(
        getattr(variant.spec, k) == getattr(main.spec, k) for k in ("join", "stack", "sheet")
    )


def _for_rows(roles: Roles, columns: Mapping[str, Column], rows: Mask) -> Roles:
    """The roles without covariates or mediators that these rows fix, or absent references."""
    constant, references = [], dict(roles.categorical)
    for name, column in columns.items():
        values = distinct_values(column, rows)
        if len(values) < 2 and any(
            one.name == name for one in (*roles.covariates, *roles.mediators)
        ):
            constant.append(name)
        if isinstance(column, Categories) and references.get(name) is not None:
            present = [column.levels[code] for code in values]
            if find_level(column.level_of(references[name]), present) is None:
                references[name] = None
    role = {one.name: "mediator" for one in roles.mediators}
    notes = [
        f"{name} is constant in these rows, so it is no {role.get(name, 'covariate')} here."
        for name in constant
    ]
    return replace(
        roles,
        covariates=tuple(one for one in roles.covariates if one.name not in constant),
        modifiers=tuple(name for name in roles.modifiers if name not in constant),
        mediators=tuple(one for one in roles.mediators if one.name not in constant),
        categorical=references,
        notes=(*roles.notes, *notes),
    )


def _subgroups(
    main: _Read, base: Sample, entry: str, warnings: list[str]
) -> Iterator[tuple[Variant, Sample]]:
    """A sample for each value of a column, among the rows of the main analysis."""
    name = require_name(entry, main.table.names, "given in subgroups")
    further = base.family.further.names
    if name in (base.outcome.name, *further.values()) and name != further.get("baseline_strata"):
        raise InputError(f"{name} is part of the outcome, so it cannot define subgroups.")
    if main.roles.recipe.ancestors({name}) & {base.outcome.name, further.get("time")}:
        raise InputError(f"{name} is derived from the outcome, so it cannot define subgroups.")
    labels = {one.variable.name: one.variable.label for one in base.covariates}
    label = labels.get(name) or str((main.spec.labels or {}).get(name, name))
    column, used = main.table.categories(name), main.mask(main.reading.rows)
    selected = (used | main.mask(main.reading.left_out)) & ~column.gaps
    codes = _checked_levels(name, column, selected, used)
    if lacking := int(np.sum(column.gaps[base.rows - 1] * base.people)):
        warnings.append(
            f"{counted(lacking, 'row has', 'rows have')} no {name}, and so no subgroup."
        )
    own = column.codes[base.rows - 1]
    pairs = np.c_[base.random_effects.codes_or(base.rows), own][own >= 0]
    if len(np.unique(pairs, axis=0)) > len(np.unique(pairs[:, 0])):
        warnings.append(
            f"Some clusters have rows in several subgroups of {name}, but their differences take "
            f"the subgroups to be independent. Naming {name} in modifiers (--modifiers) compares "
            "them in one fit, which allows for that."
        )
    complete = Restriction(
        "compared", "incomplete in the main analysis", ~main.mask(main.reading.left_out)
    )
    missed = base.size - lacking
    for code in codes:
        level = column.levels[code]
        inside = Restriction(
            "compared", f"outside the subgroup {label}: {level}", column.codes == code
        )
        with refusing(f"subgroup “{label}: {level}”"):
            sample = _built(main, [inside, complete], main, base)
        yield Variant(f"{label}: {level}", f"only where {label} is {level}", label, level), sample
        missed -= sample.size
    if missed > 0:
        warnings.append(
            f"The subgroups of {name} lack {missed:,} of the study's {base.size:,} rows, which say "
            "nothing within one subgroup, as in a matched set that is divided. Naming "
            f"{name} in modifiers (--modifiers) compares the subgroups on all rows."
        )


def _checked_levels(name: str, column: Categories, selected: Mask, used: Mask) -> np.ndarray:
    """The codes of the subgroups: those of the rows that meet the study's conditions."""
    codes = np.unique(column.codes[selected])
    if len(codes) > MOST_SUBGROUPS:
        raise InputError(
            f"{name} has {len(codes):,} values, and at most {MOST_SUBGROUPS} can be subgroups. "
            f"Group them with derive, as in --derive 'group=cut({name}, 40, 60)'."
        )
    empty = np.setdiff1d(
        codes if len(codes) > 1 else column.codes[~column.gaps], column.codes[used]
    )
    if len(empty):
        levels = listed((f"“{name}: {column.levels[code]}”" for code in empty), most=6)
        raise InputError(
            f"No row of the study is in the subgroup {levels}: each is left out by a condition or "
            f"for a gap. Change where (--where), group the values of {name} with derive "
            "(--derive), or leave it out of subgroups (--subgroups)."
        )
    if len(codes) < 2:
        raise InputError(f"{name} has fewer than two values in the study, so it has no subgroups.")
    return codes

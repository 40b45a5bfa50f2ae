"""Resolve a study's keywords to the columns that they mean, and check that they agree."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from coexposure.designs.survey_columns import SurveyColumns
from coexposure.errors import InputError
from coexposure.families import Family, checked_family
from coexposure.families.settings import surv_outcome
from coexposure.model.checks import as_list
from coexposure.study.correction import Correction
from coexposure.study.keywords.detection import Detection
from coexposure.study.keywords.dilution import Dilution
from coexposure.study.keywords.spec import KEYWORDS, Names, StudySpec
from coexposure.study.preparation.lags import Times
from coexposure.study.preparation.recipe import Recipe
from coexposure.study.reading.lagged_names import with_lagged_names
from coexposure.study.reading.nhanes_flags import nhanes_flags
from coexposure.tables.columns import level_text
from coexposure.tables.faults import Faults
from coexposure.tables.names import find_name, match_names, require_name
from coexposure.tables.variable import Variable
from coexposure.words import counted, listed


@dataclass(frozen=True)
class Limits:
    """A `Detection` whose exposures and columns are named exactly."""

    limits: dict[str, float | str]
    flags: dict[str, str]
    method: str
    holds: str | None
    marks: tuple[str, ...]


@dataclass(frozen=True)
class Roles:
    """The columns in each role, by their exact names.

    `categorical` maps a column to its reference level, or to None for the first level.
    `ordered` maps an exposure to its levels, or to none if the data are to state their order.
    `smooth_df` has the degrees of freedom of those smooth covariates for which they were given.
    """

    outcome: Variable
    exposures: tuple[Variable, ...]
    covariates: tuple[Variable, ...]
    categorical: dict[str, object]
    notes: tuple[str, ...]
    family: Family
    offset: Variable | None
    cluster: str | None
    modifiers: tuple[str, ...]
    smooth: tuple[str, ...]
    detection: Limits | None
    impute: bool
    imputation_column: str | None
    survey: SurveyColumns
    recipe: Recipe
    ordered: dict[str, list[str]]
    dilution: Correction | None = None
    smooth_df: dict[str, int] = field(default_factory=dict)
    frequency: str | None = None
    mediators: tuple[Variable, ...] = ()

    @property
    def lagged(self) -> dict[str, Times]:
        """The times of each lagged exposure."""
        return {one.name: one for one in self.recipe.lags if not one.is_covariate}


def resolve_roles(names: Sequence[str], spec: StudySpec, recipe: Recipe) -> Roles:
    """The roles of the columns with these names."""
    family = checked_family(spec.family)
    if len(spec.outcome) == 1:
        outcome, family = surv_outcome(spec.outcome[0], family, names)
        spec = replace(spec, outcome=[outcome])
    hidden = [one.name for one in recipe.lags if one.date is None and one.name in names]
    if recipe.lags:
        spec = with_lagged_names(spec, recipe.lags, names)
        names = [*names, *(one.name for one in recipe.lags if one.name not in names)]
    _require_columns(names, spec)
    resolver = _Resolver(names)
    wide = [column for one in recipe.lags if one.date is None for column in one.columns]
    resolver.roles |= dict.fromkeys(wide, "lags")
    resolver.notes += [
        f"{name} stands for its columns in lags. The data's own column {name} serves only in where."
        for name in hidden
    ]
    outcomes = resolver.assign(spec.outcome, "outcome")
    if len(outcomes) != 1:
        raise InputError(f"A study has one outcome, but got {listed(outcomes) or 'none'}.")
    exposure_names = resolver.assign(spec.exposures, "exposures")
    if not exposure_names:
        raise InputError("A study needs at least one exposure. Name it in exposures or lags.")
    resolver.assign(spec.covariates, "covariates")
    modifier_names = resolver.adjust_for(spec.modifiers, "modifiers")
    smooth = resolver.splines(spec.smooth)
    covariate_names = resolver.assign((), "covariates")
    mediator_names = resolver.assign(spec.mediators, "mediators")
    offset = resolver.assign_one(family.offset, "offset")
    used = [name for name, role in resolver.roles.items() if role != "lags"]
    family = _with_columns(resolver, family, spec)
    cluster = resolver.assign_one(spec.cluster, "cluster")
    imputation_column = resolver.assign_one(spec.imputation_column, "imputation_column")
    frequency = resolver.assign_one(spec.frequency, "frequency")
    either = [*exposure_names, *covariate_names, *mediator_names]
    references = resolver.settings(
        spec.categorical, "categorical", either, "exposures or covariates"
    )
    orders = resolver.settings(spec.ordered, "ordered", exposure_names, "exposures")
    amounts = [name for name in exposure_names if name not in references | orders] + wide
    limits = None if spec.detection is None else _limits(resolver, spec.detection, amounts, recipe)
    survey = _survey(resolver, SurveyColumns.of(spec.survey))
    if any(survey) and survey.psu is None:  # People were sampled, and not their rows.
        survey = survey._replace(psu=family.further.names.get("person"))

    logged = resolver.settings(dict.fromkeys(spec.log), "log", used, "study's columns")
    shifts = resolver.settings(spec.log_shift, "log_shift", list(logged), "columns in log")
    shown = resolver.settings(spec.labels, "labels", names, "columns")
    if both := [name for name in references | orders if name in logged]:
        keyword = "ordered" if both[0] in orders else "categorical"
        raise InputError(
            f"{listed(both)} cannot be in both {keyword} and log, since categories have no "
            "logarithm. Remove it from one."
        )

    if outcomes[0] in logged:
        family.reader.refuse_log(outcomes[0])

    def variable(name: str) -> Variable:
        shift = _shift(name, shifts.get(name, 0.0))
        return Variable(name, str(shown.get(name, name)), name in logged, shift)

    roles = Roles(
        variable(outcomes[0]),
        tuple(map(variable, exposure_names)),
        tuple(map(variable, covariate_names)),
        references,
        tuple(resolver.notes),
        family.further.labelled(shown),
        None if offset is None else variable(offset),
        cluster,
        tuple(modifier_names),
        tuple(smooth),
        limits,
        spec.missing == "impute",
        imputation_column,
        survey,
        recipe,
        orders,
        smooth_df={name: df for name, df in smooth.items() if df},
        frequency=frequency,
        mediators=tuple(map(variable, mediator_names)),
    )
    _refuse_shared_labels(roles.exposures)
    return roles if spec.dilution is None else _with_dilution(resolver, spec.dilution, roles, shown)


def _with_columns(resolver: "_Resolver", family: Any, spec: StudySpec) -> Family:
    """The family, with the outcome's further columns named exactly."""
    for keyword in family.reader.refuses:
        if getattr(spec, keyword) is not None:
            remedy = "Give one row for each person" if keyword == "frequency" else "Leave it out"
            what = family.reader.refusing or family.noun
            raise InputError(f"{keyword} cannot be combined with {what}. {remedy}.")
    named: dict[str, str] = {}
    for key, name in family.further.names.items():
        if name is None:  # Reading refuses that, unless the outcome itself is at fault.
            continue
        named[key] = resolver.auxiliary(name, key)
        if key == "time" and named[key] in resolver.roles:
            raise InputError(f"{name} is part of the outcome. Remove it from the covariates.")
    _require_different(named, listed(named))
    return family.further.renamed(named)


def _require_columns(names: Sequence[str], spec: StudySpec) -> None:
    with Faults() as faults:
        for keyword in ("outcome", *(name for name, one in KEYWORDS.items() if one.role)):
            for entry in as_list(getattr(spec, keyword)):
                with faults.of(entry):
                    match_names(entry, names, f"given in {keyword}")


class _Resolver:
    """Expands names and patterns, and remembers each column's role and what to tell the user."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = names
        self.roles: dict[str, str] = {}
        self.notes: list[str] = []

    def assign(self, given: Names, keyword: str) -> list[str]:
        """All the columns that have this role, once these have been given it."""
        self._give(given, keyword, keyword)
        return [name for name, role in self.roles.items() if role == keyword]

    def assign_one(self, given: str | None, keyword: str) -> str | None:
        found = self.assign(given, keyword)
        if len(found) > 1:
            raise InputError(f"{keyword} takes one column, but got {listed(found)}.")
        return found[0] if found else None

    def auxiliary(self, given: str, keyword: str) -> str:
        """A column that tells of others. It may be a covariate too, but nothing else."""
        name = require_name(given, self.names, f"given in {keyword}")
        if self.roles.get(name, "covariates") != "covariates":
            raise InputError(
                f"{name} is in both {self.roles[name]} and {keyword}. Remove it from one of them."
            )
        return name

    def adjust_for(self, given: Names, keyword: str) -> list[str]:
        """Columns that are covariates, whether or not they were named as such."""
        return list(dict.fromkeys(self._give(given, keyword, "covariates")))

    def splines(self, given: list[str] | dict[str, int | None]) -> dict[str, int | None]:
        """The smooth covariates, with any degrees of freedom. A name overrides a pattern."""
        df = given if isinstance(given, dict) else dict.fromkeys(given)
        found = {entry: self.adjust_for(entry, "smooth") for entry in df}
        entries = sorted(df, key=lambda entry: find_name(entry, self.names) is not None)
        in_order = dict.fromkeys(name for names in found.values() for name in names)
        return in_order | {name: df[entry] for entry in entries for name in found[entry]}

    def _give(self, given: Names, keyword: str, role: str) -> list[str]:
        names = []
        for entry in as_list(given):
            found = match_names(entry, self.names, f"given in {keyword}")
            self._tell(entry, keyword, found)
            names += found
            for name in found:
                if self.roles.setdefault(name, role) != role:
                    through = f" (through {entry})" if entry != name else ""
                    raise InputError(
                        f"{name} is in both {self.roles[name]} and {keyword}{through}. "
                        "A column has one role: remove it from one of them."
                    )
        return names

    def settings(
        self, given: Mapping[str, Any] | None, keyword: str, allowed: Sequence[str], kind: str
    ) -> dict[str, Any]:
        """A value for each column meant. A name overrides a pattern, which skips other columns."""
        if given is None:
            return {}
        if not isinstance(given, Mapping):
            raise InputError(f"{keyword} must map columns to values, as in {{'Lead': ...}}.")
        by_pattern: dict[str, Any] = {}
        by_name: dict[str, Any] = {}
        for key, value in given.items():
            entry = str(key)
            matched = match_names(entry, self.names, f"given in {keyword}")
            found = [name for name in matched if name in allowed]
            if not found:
                raise InputError(
                    f"{entry} is in {keyword}, but is not among the {kind}. "
                    f"Add it to them, or remove it from {keyword}."
                )
            self._tell(entry, keyword, found)
            target = by_name if find_name(entry, self.names) else by_pattern
            target.update(dict.fromkeys(found, value))
        return by_pattern | by_name

    def _tell(self, entry: str, keyword: str, found: list[str]) -> None:
        if find_name(entry, self.names) is None:
            matches = f"{entry} matches {counted(len(found), 'column')}: {', '.join(found)}."
            if any(note.endswith(f", {matches}") for note in self.notes):
                matches = f"{entry} matches the same."
            self.notes.append(f"In {keyword}, {matches}")
        elif found != [entry]:
            self.notes.append(f"In {keyword}, {entry} is taken to be the column {found[0]}.")


def _limits(
    resolver: _Resolver, detection: Detection, exposures: Sequence[str], recipe: Recipe
) -> Limits:
    if not isinstance(detection, Detection):
        raise InputError(
            f"detection must be a Detection, as in Detection(limits={{'Lead': 0.1}}), not "
            f"{detection!r}."
        )
    # A limit may be that of a column which only an expression uses.
    inputs = {name for one in recipe.derived for name in one.limits}
    own = {}
    for entry, limit in (detection.limits or {}).items():
        matched = set(match_names(str(entry), resolver.names, "given in limits"))
        if matched & set(exposures) or not matched & inputs:
            own[entry] = limit
        else:
            resolver.notes.append(
                f"The limit of {entry} serves only for cells such as ND in an expression, which "
                "takes numbers as they are."
            )
    given = resolver.settings(own, "limits", exposures, "exposures")
    limits = {
        name: resolver.auxiliary(limit, "limits")
        if isinstance(limit, str)
        else float(level_text(limit))
        for name, limit in given.items()
    }
    if isinstance(detection.flags, str):
        given = dict.fromkeys(exposures, "nhanes")
    else:
        given = resolver.settings(detection.flags, "flags", exposures, "exposures")
    by_rule = [name for name, flag in given.items() if flag.lower() == "nhanes"]
    derived = [one.name for one in recipe.derived if one.name in by_rule]
    flags = nhanes_flags(by_rule, resolver.names, optional=[*limits, *derived]) if by_rule else {}
    if unflagged := [name for name in derived if name not in flags and name not in limits]:
        resolver.notes.append(
            f"No flag applies to the derived {listed(unflagged)}. An expression takes a flagged "
            "value as NHANES gives it, the limit over √2, and its result is taken as measured."
        )
    flags |= {n: resolver.auxiliary(flag, "flags") for n, flag in given.items() if n not in by_rule}
    if by_rule and flags:
        pairs = ", ".join(f"{name} with {flag}" for name, flag in flags.items())
        resolver.notes.append(
            f"NHANES flags are paired so: {pairs}. A flagged value is its limit over √2."
        )
    holds = "sqrt2" if by_rule else detection.holds
    return Limits(limits, flags, detection.method, holds, tuple(detection.marks or ()))


def _with_dilution(
    resolver: _Resolver, dilution: Dilution, roles: Roles, shown: Mapping[str, Any]
) -> Roles:
    """The roles with the correction still to be fitted, and the covariate that its method adds."""
    if not isinstance(dilution, Dilution):
        raise InputError(
            f"dilution must be a Dilution, as in Dilution('URXUCR'), not {dilution!r}."
        )
    name, told = resolver.auxiliary(dilution.by, "dilution"), len(resolver.notes)
    shift = -1.0 if dilution.gravity else 0.0
    by = Variable(name, str(shown.get(name, name)), log=True, shift=shift)
    labels = {one.name: one.label for one in roles.exposures}
    if dilution.exposures is not None:
        entries = dict.fromkeys(dilution.exposures)
        chosen = resolver.settings(entries, "dilution's exposures", list(labels), "exposures")
        labels = {exposure: label for exposure, label in labels.items() if exposure in chosen}
    elif blood := [one for one in labels if one.startswith("LBX") and name.startswith("UR")]:
        raise InputError(
            f"By NHANES's names, {listed(blood)} {'was' if len(blood) == 1 else 'were'} measured "
            "in blood, which urine's dilution does not affect. Name those to correct in the "
            "dilution's exposures (--dilution-exposures)."
        )
    if lagged := [name for name in labels if name in roles.lagged]:
        raise InputError(
            f"dilution cannot correct {listed(lagged)}, whose times each have their own. Correct "
            "each time's column with derive (--derive), and name any other exposures in the "
            "dilution's exposures (--dilution-exposures)."
        )
    covariates, notes = {one.name: one for one in roles.covariates}, resolver.notes[told:]
    correction = Correction(by, dilution.method, labels, added=name not in covariates)
    if name in roles.categorical:
        raise InputError(f"{name} is in both categorical and dilution. Remove it from categorical.")
    if dilution.method != "divide":
        if covariates.get(name, by) != by:
            notes.append(f"The covariate {name} enters on the log scale, as dilution asks.")
        covariates[name] = by
    return replace(
        roles,
        covariates=tuple(covariates.values()),
        notes=(*roles.notes, *notes),
        dilution=correction,
    )


def _survey(resolver: _Resolver, given: SurveyColumns) -> SurveyColumns:
    named = {key: resolver.auxiliary(name, key) for key, name in given._asdict().items() if name}
    _require_different(named, f"A survey's {listed(named)}")
    return SurveyColumns(**named)


def _require_different(named: Mapping[str, str], keywords: str) -> None:
    if len(set(named.values())) < len(named):
        raise InputError(f"{keywords} must be different columns, not {listed(named.values())}.")


def _shift(name: str, given: Any) -> float:
    try:
        shift = float(given)
    except (TypeError, ValueError):
        shift = math.nan
    if not math.isfinite(shift):
        raise InputError(f"The log_shift of {name} must be a number, not {given!r}.")
    return shift


def _refuse_shared_labels(exposures: Sequence[Variable]) -> None:
    owners: dict[str, str] = {}
    for exposure in exposures:
        if owners.setdefault(exposure.label, exposure.name) != exposure.name:
            raise InputError(
                f"{owners[exposure.label]} and {exposure.name} would both be shown as "
                f"{exposure.label!r}. Give them different labels."
            )

"""The two samples of each mediator: that of its own model, and the outcome's given it."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from coexposure.errors import InputError
from coexposure.families.gaussian import GaussianFamily
from coexposure.families.probit import ProbitFamily
from coexposure.study.collinearity import SPARE_ROWS
from coexposure.study.covariates import Covariate, columns_of, covariate_matrix
from coexposure.study.new_rows import with_correction_of
from coexposure.study.reading.roles import Roles
from coexposure.study.reading.selection import BY_COLUMN, Restriction, Where
from coexposure.study.sample import Mediator, Sample, data_sets, in_each_data_set
from coexposure.study.subset import subset
from coexposure.study.values import covariate_of, variable_values
from coexposure.tables.columns import Categories, distinct_values
from coexposure.tables.table import Table
from coexposure.tables.variable import Variable
from coexposure.words import counted, listed

MOST_MEDIATORS = 20
# The scales of predictions that are absolute means or risks.
_ABSOLUTE = {"outcome", "count", "probability"}
# A mediator is determined if other columns leave under this share of its standard deviation.
_EXACT = 1e-7
_COUNTS = re.compile(r"\d[\d,.]*")

Build = Callable[[Table, Roles, Where], Sample]


def with_mediators(
    sample: Sample, table: Table, roles: Roles, where: Where, build: Build
) -> Sample:
    """The sample with any mediators, and with the warnings about them. It keeps all its rows."""
    if not roles.mediators:
        return sample
    _require_support(sample, roles)
    if sample.dilution and roles.dilution:  # All three fits need the same exposures.
        roles = with_correction_of(sample, table, roles)
    mediators, warnings = [], list(sample.warnings)
    for variable in roles.mediators:
        name = variable.name
        has_it = Restriction("compared", f"without {name}", ~table.column(name).gaps)
        own = _with_mediator_as_modifier(sample, table, roles, variable)
        try:
            outcome = build(table, own, [*where, has_it])
            _require_same_levels(sample, outcome)
            _require_own_variation(sample, outcome)
            of_mediator = _of_mediator(outcome)
        except InputError as error:
            raise InputError(f"With the mediator {name}: {error}") from None
        covariate, lacking = outcome.modifiers[-1], sample.size - outcome.size
        described = replace(covariate.variable, levels=covariate.levels)
        samples = of_mediator, replace(outcome, given_mediator=True)
        mediators.append(Mediator(described, lacking, samples))
        warnings += (
            f"With the mediator {name}: {text}" for text in _new_warnings(sample, *samples)
        )
        if lacking:
            warnings.append(
                f"{counted(lacking, 'row lacks', 'rows lack')} the mediator {name}, so its "
                f"mediation is of the other {outcome.size:,}. All other results keep every row."
            )
    return replace(sample, mediators=tuple(mediators), warnings=tuple(warnings))


def _new_warnings(sample: Sample, of_mediator: Sample, outcome: Sample) -> list[str]:
    """The warnings of a mediator's samples, less those that the study has with other counts."""
    told = {_COUNTS.sub("", text) for text in sample.warnings}
    new = [t for t in outcome.warnings if _COUNTS.sub("", t) not in told and BY_COLUMN not in t]
    if outcome.modifiers[-1].levels:
        name, family = of_mediator.outcome.name, of_mediator.family
        new += family.reader.tally(name, of_mediator.y, of_mediator.people, str)[1]
    return new


def _require_support(sample: Sample, roles: Roles) -> None:
    family, names = sample.family, [one.name for one in roles.mediators]
    if len(names) > MOST_MEDIATORS:
        raise InputError(
            f"The study has {len(names):,} mediators, and the limit is {MOST_MEDIATORS}. Each is "
            "analysed on its own, so name them in several runs."
        )
    has_means = _ABSOLUTE & {*family.scales(sample.outcome).predictions} and not family.levels
    if not (has_means or family.further.has_baselines):
        raise InputError(
            f"mediators cannot be combined with {family.words.model}, which gives no single mean "
            "or risk to decompose. Leave them out, or fit a continuous or binary outcome, a count "
            "without strata, or a time to an event."
        )
    if family.further.persons(sample.y) is not None:
        raise InputError(
            "mediators cannot be combined with person, since a mediator that changes over time "
            "needs other methods. Give one row for each person, with the values at baseline."
        )
    for name in names:
        if roles.recipe.ancestors({name}) & {sample.outcome.name}:
            raise InputError(
                f"The mediator {name} is derived from the outcome. Remove it from mediators."
            )
        for other in (roles.outcome, *roles.exposures, *roles.covariates):
            if name in roles.recipe.ancestors({other.name}):
                raise InputError(
                    f"{other.name} is derived from the mediator {name}, which can have no other "
                    "role. Remove one of them from the study."
                )


def _with_mediator_as_modifier(
    sample: Sample, table: Table, roles: Roles, variable: Variable
) -> Roles:
    """The roles of the outcome's model. A mediator with two values is binary, and else smooth."""
    name, column = variable.name, table.column(variable.name)
    if isinstance(column, Categories) and column.fault and name not in roles.categorical:
        raise InputError(column.fault)
    rows = np.concatenate([one.rows - 1 for one in data_sets(sample)])
    values = distinct_values(column, rows)
    if len(values) < 2:
        fault = "one value" if len(values) else "a gap"
        raise InputError(
            f"The mediator {name} has {fault} in every row that is used. Remove it from mediators."
        )
    if len(values) == 2:
        variable = replace(variable, log=False, shift=0.0)
        roles = replace(roles, categorical={name: None} | roles.categorical)
    elif isinstance(column, Categories) or name in roles.categorical:
        raise InputError(
            f"The mediator {name} has {len(values):,} categories, and must be continuous or "
            "binary. Group them into two with derive (--derive), or give it as numbers."
        )
    else:
        roles = replace(roles, smooth=(*roles.smooth, name))
    # A covariate can be constant among those in whom the mediator was measured.
    has_it = ~column.gaps[sample.rows - 1]
    names = (one.variable.name for one in sample.covariates)
    constant = [one for one in names if not np.ptp(variable_values(sample, one)[2][has_it])]
    covariates = (*(one for one in roles.covariates if one.name not in constant), variable)
    modifiers = (*(one for one in roles.modifiers if one not in constant), name)
    return replace(roles, covariates=covariates, modifiers=modifiers, mediators=())


def _require_same_levels(sample: Sample, outcome: Sample) -> None:
    pairs = zip(sample.exposures, outcome.exposures, strict=True)
    if changed := [one.name for one, other in pairs if one != other]:
        raise InputError(
            f"the rows that have it lack a category of {listed(changed)}. Leave that category "
            "out with where (--where)."
        )


def _require_own_variation(sample: Sample, outcome: Sample) -> None:
    """Refuse a mediator that is a sum of other columns, which may be collinear in its rows."""
    rows, values = np.isin(sample.rows, outcome.rows), outcome.inputs.modifier(-1)
    values = (values - values.mean()) / values.std()
    for columns, what in ((sample.c, "covariates"), (np.hstack([sample.c, sample.x]), "exposures")):
        if columns.shape[1] + SPARE_ROWS > len(values):
            continue
        own = (columns[rows] - columns[rows].mean(axis=0)) / columns.std(axis=0)
        left = values - own @ np.linalg.lstsq(own, values)[0]
        if left.std() < _EXACT:
            raise InputError(
                f"the {what} determine it exactly, so its effect cannot be told from theirs. "
                "Remove it from mediators."
            )


def _of_mediator(outcome: Sample) -> Sample:
    """The sample that has the mediator for its outcome, given all that the outcome's model has."""
    sample = in_each_data_set(outcome, _with_mediator_as_outcome)
    if any(_held_by_baseline(outcome)):  # That may repeat the covariates.
        sample = subset(sample, np.ones(len(sample.y), dtype=bool), "the rows that lack it")
    name, everyone = sample.outcome.name, np.arange(len(sample.y))[sample.weighting.repeats]
    sample.random_effects.take(everyone).check_outcome(name, sample.y[everyone], sample.family)
    return sample


def _held_by_baseline(outcome: Sample) -> Iterator[tuple[Covariate, np.ndarray]]:
    """What a baseline hazard adjusts for, and so must be among the mediator's covariates."""
    family = outcome.family
    for times in family.further.entry_times(outcome.y).values():
        yield Covariate(Variable("time of entry", "time of entry")), times
    if len(family.strata_names) > 1:
        variable = Variable("stratum of the baseline", "stratum of the baseline")
        yield Covariate(variable, family.strata_names), family.further.stratum_codes(outcome.y)


def _with_mediator_as_outcome(outcome: Sample) -> Sample:
    mediator, m = outcome.modifiers[-1], outcome.m
    assert m is not None
    name, levels = mediator.variable.name, mediator.levels
    kept = np.setdiff1d(range(outcome.c.shape[1]), covariate_of(outcome, name)[1])
    further = dict(_held_by_baseline(outcome))
    added = [column for one in further for column in columns_of(one)]
    values = {one.variable.name: own for one, own in further.items()}
    c = np.hstack([outcome.c[:, kept], covariate_matrix([*further], added, values, len(m))])
    return replace(
        outcome,
        outcome=mediator.variable,
        family=ProbitFamily(f"{name} is {levels[1]}") if levels else GaussianFamily(),
        y=m[:, -1].copy(),
        offset=None,
        c=np.asfortranarray(c),
        covariates=(*(one for one in outcome.covariates if one != mediator), *further),
        covariate_columns=(*(outcome.covariate_columns[k] for k in kept), *added),
        modifiers=outcome.modifiers[:-1],
        m=m[:, :-1] if len(outcome.modifiers) > 1 else None,
    )

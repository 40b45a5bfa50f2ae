"""How a variant differs from the main analysis, in words that follow "was fitted"."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

from coexposure.model import Model
from coexposure.study.keywords.spec import KEYWORDS, StudySpec
from coexposure.study.sample import Sample
from coexposure.tables.variable import Variable
from coexposure.words import listed

_DILUTIONS = {
    "standardise": "with dilution corrected by covariate-adjusted standardisation",
    "divide": "with concentrations divided by {}",
    "covariate": "with concentrations as measured, and {} as a covariate",
}
# The keywords whose change is told as it was given. The others' shows in the samples.
_AS_GIVEN = ("smooth", *(name for name, one in KEYWORDS.items() if one.reading))
_TOLD_BY_NAME = ("family", "ordered", "categorical")


def differences(
    base: Sample,
    own: Sample,
    specs: tuple[StudySpec, StudySpec],
    models: tuple[Model, Model],
    named: Collection[str],
) -> list[str]:
    """A phrase for each way in which the variant differs, given the keywords that it `named`."""
    before, after = specs
    conditions = after.where[len(before.where) :]
    phrases = [
        *_outcome(base, own),
        *_columns(base, own),
        *([f"only where {_all(conditions)}"] if conditions else []),
        *_design(base, own, before, after),
    ]
    old = {one.name: one.expression for one in base.recipe.derived}
    new = [one for one in own.recipe.derived if old.get(one.name) != one.expression]
    phrases += [f"with {one.name} derived as {one.expression}" for one in new]
    given = {
        key: getattr(after, key) for key in _AS_GIVEN if getattr(after, key) != getattr(before, key)
    }
    if "smooth" not in named:
        given.pop("smooth", None)  # It has only lost the covariates that were dropped.
    phrases += _model(*models) + [_set(key, value) for key, value in given.items()]
    # A change that leaves every word above as it was is at least named.
    untold = [key for key in named if key in _TOLD_BY_NAME and _differ(before, after, key)]
    return phrases or [f"with another setting of {key}" for key in untold]


def _differ(before: StudySpec, after: StudySpec, key: str) -> bool:
    return repr(getattr(before, key)) != repr(getattr(after, key))


def _set(key: str, value: Any) -> str:
    if isinstance(value, Mapping):
        value = [f"{name} ({own})" for name, own in value.items()]
    if isinstance(value, list | tuple):
        value = _all([*map(str, value)]) if value else "nothing"
    return f"with {key} set to {value}"


def _all(texts: Sequence[str]) -> str:
    return listed(texts, most=len(texts))


def _outcome(base: Sample, own: Sample) -> Iterator[str]:
    old, new = base.family.words, own.family.words
    if (outcome := new.defined(own.outcome)) != old.defined(base.outcome):
        yield f"for {outcome}"
    if new.model.replace(new.time_scale, old.time_scale) != old.model:
        yield f"by {new.model}"
    elif new.time_scale != old.time_scale:
        yield new.time_scale


def _variables(sample: Sample) -> dict[str, Variable]:
    covariates = (one.variable for one in sample.covariates)
    return {one.name: one for one in (sample.outcome, *sample.exposures, *covariates)}


def _columns(base: Sample, own: Sample) -> Iterator[str]:
    old, new = ({one.name: one.label for one in s.exposures} for s in (base, own))
    yield from _in_and_out(old, new, "with the further exposures", "without the exposures")
    old, new = _periods(base), _periods(own)
    for name, variable in _variables(own).items():
        if name in new and old.get(name, new[name]) != new[name]:
            yield f"with {variable.label} {new[name]}"
    old, new = _covariates(base), _covariates(own)
    if old.keys() <= new.keys():
        yield from _in_and_out(old, new, "with further adjustment for", "")
    else:
        only = "only " if new.keys() <= old.keys() else ""
        yield f"with adjustment {only}for {_all([*new.values()])}" if new else "without covariates"
    old, new = ({m.variable.name: m.variable.label for m in s.modifiers} for s in (base, own))
    yield from _in_and_out(old, new, "with effects that may differ by", "without modification by")
    old, new = ({m.variable.name: m.variable.label for m in s.mediators} for s in (base, own))
    yield from _in_and_out(old, new, "with mediation by", "without mediation by")
    forms: dict[str, list[str]] = {}
    before, after = _forms(base), _forms(own)
    for name, variable in _variables(own).items():
        if before.get(name, after[name]) != after[name]:
            forms.setdefault(after[name], []).append(variable.label)
    yield from (f"with {_all(labels)} {form}" for form, labels in forms.items())


def _periods(sample: Sample) -> dict[str, str]:
    """The times at which each exposure is taken."""
    spans = {one.exposure: one.times.span(0, len(one.times.lags)) for one in sample.lagged}
    return {
        one.name: f"at {spans[j]}" if j in spans else "without lags"
        for j, one in enumerate(sample.exposures)
    }


def _covariates(sample: Sample) -> dict[str, str]:
    """The labels of the covariates, less one that only a correction for dilution added."""
    added = sample.dilution.by.name if sample.dilution and sample.dilution.added else None
    return {
        c.variable.name: c.variable.label for c in sample.covariates if c.variable.name != added
    }


def _in_and_out(old: Mapping[str, str], new: Mapping[str, str], more: str, less: str) -> list[str]:
    sides = (more, new, old), (less, old, new)
    found = [
        (words, [one[name] for name in one if name not in other]) for words, one, other in sides
    ]
    return [f"{words} {_all(labels)}" for words, labels in found if labels]


def _forms(sample: Sample) -> dict[str, str]:
    """How each column enters the model."""
    categories = {one.variable.name for one in sample.covariates if one.levels}

    def form(one: Variable) -> str:
        if one.levels or one.name in categories:
            return "as ordered categories" if one.ordered else "as categories"
        if not one.log:
            return "as a plain number"
        return f"logged after adding {one.shift:g}" if one.shift else "logged"

    return {name: form(one) for name, one in _variables(sample).items()}


def _design(base: Sample, own: Sample, before: StudySpec, after: StudySpec) -> Iterator[str]:
    if after.dilution != before.dilution:
        words = own.dilution and _DILUTIONS[own.dilution.method].format(own.dilution.by.label)
        if own.dilution and base.dilution and own.dilution.method == base.dilution.method:
            corrected = [one.label for one in own.exposures if one.name in own.dilution.labels]
            words = f"with {_all(corrected)} corrected for dilution by {own.dilution.by.label}"
        yield words or "without a correction for dilution"
    for old, new in zip(base.designs, own.designs, strict=True):
        if new.remarks.fitted_with != old.remarks.fitted_with:
            yield new.remarks.fitted_with or old.remarks.fitted_without
    limits = [replace(one.detection, method="model") for one in (before, after) if one.detection]
    if len(limits) == 2 and limits[0] != limits[1] and own.exposures == base.exposures:
        yield "with other detection limits"
    if (after.missing, after.imputation_column) != (before.missing, before.imputation_column):
        is_imputed = after.missing == "impute" or after.imputation_column
        yield "with missing values imputed" if is_imputed else "on complete rows"


def _model(before: Model, after: Model) -> list[str]:
    if type(after) is not type(before):
        return [f"with the model {type(after).__name__}", *_model(type(after)(), after)]
    values: dict[str, Any] = {one.name: getattr(after, one.name) for one in fields(after)}
    return [_set(key, value) for key, value in values.items() if value != getattr(before, key)]

"""A variant's keywords: the base study's and its model's, with some of them changed."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import fields, replace
from numbers import Real
from typing import Any

from coexposure.errors import InputError
from coexposure.families import checked_family
from coexposure.model import Model
from coexposure.model.adaptive import AdaptiveSplines
from coexposure.model.checks import as_list, require_kind
from coexposure.model.fixed import FixedSplines
from coexposure.study.keywords.spec import KEYWORDS, StudySpec
from coexposure.tables.names import match_names, suggestion

# A variant's entries in these join the base's, which its other keywords may need.
_MERGED = ("derive", "labels", "level_labels")
# These say how to treat a column that has a role, so they cannot name one that has none.
_OF_COLUMNS = ("categorical", "ordered", "log", "log_shift")


def changed(spec: StudySpec, model: Model, changes: Any) -> tuple[StudySpec, Model]:
    """The study's keywords and the model, with these changes. An unknown keyword is refused."""
    if not isinstance(changes, Mapping):
        raise InputError(
            "A variant maps keywords to their new values, as in {'covariates': ['age']}, not "
            f"{changes!r}."
        )
    model = changes.get("model", model)
    require_kind("model", model, (AdaptiveSplines, FixedSplines), "AdaptiveSplines()")
    own = [one.name for one in fields(model)]
    for keyword in (key for key in changes if key not in (*KEYWORDS, *own, "model")):
        hint = suggestion(str(keyword), [*KEYWORDS, *own, "model"], "keywords")
        raise InputError(f"{keyword} is no keyword of Study or of {type(model).__name__}. {hint}")
    of_study = {key: value for key, value in changes.items() if key in KEYWORDS}
    of_study["where"] = [*spec.where, *as_list(changes.get("where"))]
    for keyword in _MERGED:
        if isinstance(new := changes.get(keyword), Mapping):
            of_study[keyword] = {**(getattr(spec, keyword) or {}), **new}
    if "date" not in changes and not _has_series(of_study.get("lags", spec.lags)):
        of_study["date"] = None
    of_model = {key: value for key, value in changes.items() if key in own}
    return replace(spec, **of_study), replace(model, **of_model)


def _has_series(lags: Any) -> bool:
    return isinstance(lags, Mapping) and any(isinstance(own, Real) for own in lags.values())


def without_unused(
    spec: StudySpec, base: StudySpec, changes: Mapping[str, Any], names: Sequence[str]
) -> StudySpec:
    """The keywords less what the base said of columns that the variant no longer has."""

    def matched(*given: Any) -> set[str]:
        found: set[str] = set()
        for entry in (entry for entries in given for entry in as_list(entries)):
            with suppress(InputError):  # If it is at fault, the study will say so.
                found.update(match_names(entry, names, ""))
        return found

    def only(given: Any, columns: set[str]) -> Any:
        """The entries that still mean one of these columns."""
        if isinstance(given, Mapping):
            return {key: value for key, value in given.items() if matched(key) & columns}
        return given and [entry for entry in as_list(given) if matched(entry) & columns]

    dropped = matched(base.covariates) - matched(spec.covariates)
    if spec.lags and "lags" not in changes:  # A lagged covariate that goes becomes no exposure.
        gone = dropped | (matched(list(base.smooth)) - matched(list(spec.smooth), spec.covariates))
        lags = {name: own for name, own in spec.lags.items() if not matched(name) & gone}
        spec = replace(spec, lags=lags, date=spec.date if _has_series(lags) else None)
    for keyword in (key for key in ("smooth", "modifiers") if key not in changes):
        spec = replace(spec, **{keyword: only(getattr(spec, keyword), set(names) - dropped)})
    adjusted = matched(spec.covariates, list(spec.smooth), spec.modifiers)
    wide = [own for own in (spec.lags or {}).values() if not isinstance(own, int)]
    exposures = matched(spec.exposures) | (matched(list(spec.lags or ()), *wide) - adjusted)
    adjusted |= matched(spec.mediators)
    amounts = exposures | adjusted | matched(spec.outcome, checked_family(spec.family).offset)
    allowed = {"categorical": exposures | adjusted, "ordered": exposures, "log": amounts}
    for keyword in (key for key in _OF_COLUMNS if key not in changes):
        columns = allowed.get(keyword, amounts & matched(spec.log))
        spec = replace(spec, **{keyword: only(getattr(spec, keyword), columns)})
    if (limits := spec.detection) and "detection" not in changes:
        with_limits = set(names) - (matched(base.exposures) - exposures)
        flags = limits.flags if isinstance(limits.flags, str) else only(limits.flags, exposures)
        limits = replace(limits, limits=only(limits.limits, with_limits), flags=flags or None)
        spec = replace(spec, detection=limits)
    if (dilution := spec.dilution) and dilution.exposures and "dilution" not in changes:
        kept = only(dilution.exposures, exposures)
        spec = replace(spec, dilution=replace(dilution, exposures=kept) if kept else None)
    return spec

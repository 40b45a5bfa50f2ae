"""What a scan tells its folder, and what it may take from the scan that was started there."""

from dataclasses import asdict, fields, is_dataclass, replace
from importlib.metadata import version
from typing import Any

import numpy as np

from coexposure.errors import CoexposureWarning, InputError, warn
from coexposure.estimands.debiasing import is_debiased
from coexposure.estimands.scales import meaning
from coexposure.families.settings import Survival
from coexposure.model import Model, adaptive
from coexposure.model.count_prior import first_prior_odds
from coexposure.model.fixed import FixedSplines
from coexposure.model.sampling import Sampling
from coexposure.scans.evidence import SELECTION_VERSION
from coexposure.scans.job import Record, ScanJob
from coexposure.scans.outcomes import Outcomes
from coexposure.scans.table import Results
from coexposure.storage.scan_folder import EMPTY, ScanFolder, ScanRequest
from coexposure.study.keywords.spec import KEYWORDS, StudySpec
from coexposure.summaries.inclusion.evidence import kept_evidence
from coexposure.words import counted, listed

# Labels change no job's result, and the others are recorded in parts.
_UNRECORDED = ("labels", "outcome", "family", "survey")


def _request(spec: StudySpec, job: ScanJob, odds: float) -> ScanRequest:
    """The record of all that decides a job's result."""
    kind, study = type(job.model), _study(spec, job.outcomes)
    fitting = _fitting(job.model, job.sampling, job.debiased)
    usual = _fitting(kind(), Sampling(), is_debiased(job.model, None))
    return ScanRequest(
        settings={"seed": job.seed, "model": kind.__name__, **study, **fitting},
        defaults=[key for key, value in fitting.items() if value == usual[key]],
        data=job.outcomes.digests(),
        release=version("coexposure"),
        prior_version=adaptive.PRIOR_VERSION,
        prior_odds=odds,
        selection_version=SELECTION_VERSION,
    )


def with_released_choices(
    folder: ScanFolder | None, spec: StudySpec, model: Model
) -> tuple[StudySpec, Model, int]:
    """The study, the model and the version of the selection, as any earlier release that began the
    scan had them. Its results then stay as they were, and its jobs are never mixed with others."""
    if folder is None or (earlier := folder.request()) is None:
        return spec, model, SELECTION_VERSION
    if earlier.selection_version < SELECTION_VERSION:
        warn(
            f"coexposure {earlier.release} began the scan in {folder.path}, so it keeps that "
            "release's choices: covariates as given, independent rows, no sums of doses, Breslow's "
            "ties, and a false discovery rate that can be a little above the stated one. To scan "
            "afresh, choose another out (--out).",
            CoexposureWarning,
        )
        if isinstance(model, adaptive.AdaptiveSplines):
            model = replace(model, **adaptive.RELEASED_CHOICES)
        if isinstance(spec.family, Survival):
            spec = replace(spec, family=replace(spec.family, ties="breslow"))
    return spec, model, earlier.selection_version


def resume(folder: ScanFolder, spec: StudySpec, job: ScanJob, odds: float) -> tuple[Results, float]:
    """The results that need no fit, and the prior odds under which the folder's jobs were run."""
    scanned, model, forced = job.outcomes, job.model, job.forced
    earlier, changes = folder.open(_request(spec, job, odds))
    odds = earlier.prior_odds or _prior_odds_of_format_1(earlier, model, forced)
    names = [variable.name for variable in scanned.variables]
    borrowing = isinstance(model, adaptive.AdaptiveSplines) and earlier.prior_version > 1
    results: dict[str, Record | Exception] = {
        name: record if "evidence" in record else _with_evidence(record, forced, borrowing)
        for name, record in folder.finished(names).items()
    }
    if earlier.prior_version != adaptive.PRIOR_VERSION:
        # A new prior brings new defaults, which would only lengthen the message.
        changes = ["the prior has changed", *(c for c in changes if c.startswith("the data"))]
    if not changes:
        return results, odds
    # A failure is never kept, so a finished scan lacks the outcomes that cannot be fitted.
    for number, name in enumerate(names):
        try:
            if name not in results:
                scanned.sample(number)
        except InputError as error:
            results[name] = error
    since = f"{listed(changes)} since coexposure {earlier.release}"
    if left := [name for name in names if name not in results]:
        raise InputError(
            f"Cannot resume the scan in {folder.path}: {since} began it, so its "
            f"{counted(len(left), 'unfinished outcome')} ({listed(left)}) would not be comparable "
            "with the rest. The folder is as it was. Finish the scan with that release, and any "
            "later one will open it; or scan afresh with another out (--out)."
        )
    warn(
        f"These are the results that {folder.path} holds, though {since} fitted them. "
        "To fit them afresh, choose another out (--out).",
        CoexposureWarning,
    )
    return results, odds


def _with_evidence(record: Record, forced: np.ndarray, borrowing: bool) -> Record:
    """An earlier release's record with its evidence, which follows from what it did keep."""
    null = np.array([meaning(scale).null for scale in record["scale"]])
    clear = (null < record["lower"]) | (null > record["upper"])
    pips = np.where(forced, 0.0, record["pip"])
    return record | {"evidence": kept_evidence(pips, record["acting"], clear | (not borrowing))}


def _study(spec: StudySpec, scanned: Outcomes) -> dict[str, Any]:
    """The keywords that were given, with patterns resolved to the columns that they match."""
    roles, dilution = scanned.roles, scanned.roles.dilution
    variables = [*scanned.variables, *roles.exposures, *roles.covariates]
    variables += [roles.offset] if roles.offset else []
    settings: dict[str, Any] = {}
    for name, keyword in KEYWORDS.items():
        value = getattr(roles, name, getattr(spec, name))
        # What the reading keywords do is in the digests of the data.
        if not (keyword.reading or name in _UNRECORDED or value == getattr(StudySpec, name, None)):
            settings[name] = _arguments(value) if is_dataclass(value) else value
    flags = {flag.argument: key for key, flag in KEYWORDS["family"].flags.items()}
    settings |= {
        "outcomes": sorted(one.name for one in scanned.variables),
        "exposures": [one.name for one in roles.exposures],
        "covariates": [one.name for one in roles.covariates],
        "categorical": {name: str(level) for name, level in roles.categorical.items()},
        "log": sorted(one.name for one in variables if one.log),
        "log_shift": {one.name: one.shift for one in variables if one.shift},
        # Without marks, it is recorded as it was before there were any.
        "detection": roles.detection
        and {key: value for key, value in asdict(roles.detection).items() if value != ()},
        "dilution": dilution and [dilution.by.name, dilution.method, dilution.gravity],
        "dilution_exposures": dilution and [*dilution.labels],
        "smooth_df": roles.smooth_df,
        "family": roles.family.name,
        # By their flags, since a survey has strata too.
        **{flags.get(key, key): value for key, value in _arguments(spec.family).items()},
        **{key: repr(name) for key, name in roles.survey._asdict().items() if name},
    }
    if settings.get("ties") == repr("breslow"):  # Earlier releases had no other, and no record.
        del settings["ties"]
    return {name: value for name, value in settings.items() if value not in EMPTY}


def _arguments(value: Any) -> dict[str, str]:
    """A dataclass's arguments that are not None, so that it may gain more in a later release."""
    if not is_dataclass(value):
        return {}
    given = {one.name: getattr(value, one.name) for one in fields(value)}
    return {name: repr(argument) for name, argument in given.items() if argument is not None}


def _fitting(model: Model, sampling: Sampling, debiased: bool) -> dict[str, Any]:
    return asdict(model) | {
        "chains": sampling.chains,
        "draws": sampling.draws,
        "warmup": sampling._warmup,
        "max_draws": sampling.draws * sampling._max_thinning,
        "debiased": debiased,
    }


def _prior_odds_of_format_1(earlier: ScanRequest, model: Model, forced: np.ndarray) -> float:
    """The prior odds against the null in a folder of format 1, which did not record them."""
    if isinstance(model, FixedSplines):  # The published prior does not change.
        return model._prior_odds(forced)
    settings = earlier.settings
    return first_prior_odds(settings["inclusion_prior"], settings["background_prior"], forced)

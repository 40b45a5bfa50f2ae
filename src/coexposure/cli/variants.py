"""An analysis file's variants and a command's subgroups, as the library's comparison."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from coexposure.cli import options
from coexposure.cli.analysis import Analysis, require_forms
from coexposure.cli.kinds import SWITCH
from coexposure.comparisons import give_warnings
from coexposure.errors import InputError
from coexposure.estimands import Options
from coexposure.inference.arguments import checked_settings
from coexposure.inference.variants import FittedVariants, check_models, fit_variants
from coexposure.runtime.progress import progress_bars
from coexposure.storage.comparison_folder import ComparisonFolder
from coexposure.study.keywords.spec import KEYWORDS, StudySpec
from coexposure.study.sample import Sample
from coexposure.study.variants.samples import Planned, Source, planned, refusing
from coexposure.summaries.effects.variants import options_for
from coexposure.tables.names import suggestion
from coexposure.tables.table import Table

# The folder, among the results, that holds the comparison's fits.
FITS = "fits"
_MODELS = options.MODEL, options.ADAPTIVE, options.FIXED
_KEYS = [name for topic in (options.READING, options.STUDY, *_MODELS) for name in topic.flags]

Plan = tuple[list[Planned], list[str]]


def plan_of(analysis: Analysis, table: Table, sample: Sample) -> Plan:
    """The analyses to compare. Whatever one of them would refuse is refused now."""
    data = list(analysis.data) if len(analysis.data) > 1 else analysis.data[0]
    source = Source(data, StudySpec(**_keywords(analysis)))
    source.hold(table, source.spec)
    variants = {}
    for name, settings in analysis.variants.items():
        with refusing(f"variant “{name}”"):
            variants[name] = _changes(analysis, settings)
    subgroups, common = (
        analysis.settings.get("subgroups"),
        analysis.settings.get("common_rows", True),
    )
    plan = planned(source, sample, analysis.model(), variants, subgroups, common)
    check_models(plan[0])
    for one in plan[0]:
        options_for(one.variant, one.sample, sample, Options.among(analysis.settings))
    return plan


def fitted(
    analysis: Analysis, plan: Plan, out: Path, progress: bool, executor: Any
) -> FittedVariants:
    """Fit what the results folder does not hold from a run that was stopped."""
    given = analysis.model(), analysis.sampling(), analysis.settings.get("seed")
    _, sampling, seed = checked_settings(*given, progress, executor)
    with progress_bars(progress) as report:
        found = fit_variants(*plan, sampling, seed, report, executor, out / FITS)
    give_warnings(found)
    return found


def remove_earlier_fits(out: Path, compares: bool) -> None:
    """Remove the fits that earlier runs compared, and this one does not."""
    folder = ComparisonFolder(out / FITS)
    if record := folder.record():
        folder.keep_only(record.files if compares else ())


def _keywords(analysis: Analysis) -> dict[str, Any]:
    return analysis.study_keywords("outcome", "exposures") | analysis.given(options.READING)


def _changes(analysis: Analysis, given: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of `Study` and the model that differ, from a variant's flat settings.

    A setting that is false is removed. So are all those of a survey, of limits or of dilution.
    """
    removed = {name for name, value in given.items() if value is False and _is_removable(name)}
    own = {name: value for name, value in given.items() if name not in removed}
    for name in (name for name in own if name not in _KEYS):
        hint = suggestion(name, _KEYS, "keys of a variant")
        raise InputError(f"{name} is no setting of the study or of the model. {hint}")
    require_forms(own)
    for name in [name for name in removed if name in KEYWORDS]:
        removed |= KEYWORDS[name].flags.keys()
    if "family" in own and own["family"] != analysis.settings.get("family"):
        removed |= KEYWORDS["family"].flags.keys() - {"event"}
    if (
        own.get("model", "adaptive") != analysis.settings.get("model", "adaptive")
        and "model" in own
    ):
        removed |= {*options.ADAPTIVE.flags, *options.FIXED.flags}
    kept = {name: value for name, value in analysis.settings.items() if name not in removed}
    variant = replace(analysis, settings=kept | own)
    before, after = _keywords(analysis), _keywords(variant)
    changes = {
        name: value for name, value in after.items() if name in own or before.get(name) != value
    }
    changes |= {name: getattr(StudySpec, name) for name in before.keys() - after.keys()}
    changes["where"] = own.get("where", ())
    return changes | {"model": variant.model()}


def _is_removable(name: str) -> bool:
    if name in _KEYS:
        return options.KINDS[name] is not SWITCH and name != "where"
    return name in KEYWORDS

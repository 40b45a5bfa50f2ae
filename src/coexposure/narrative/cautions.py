"""What a reader must know before trusting the findings."""

import re
from collections.abc import Iterator

from coexposure.estimands.scales import RISK_SCALES, holds_risks
from coexposure.families.parts.likelihood import Assumption
from coexposure.narrative.mediation import mediation_cautions
from coexposure.narrative.variants import variant_cautions
from coexposure.study.reading.selection import BY_COLUMN
from coexposure.study.sample import Sample
from coexposure.summaries.catalogue import entries
from coexposure.summaries.catalogue.effects import INTERVENTION, overall, single
from coexposure.summaries.catalogue.survival import curves_title
from coexposure.summaries.checks.proportionality import departures
from coexposure.summaries.checks.residuals import residual_check
from coexposure.summaries.computed import Tables, has_curves
from coexposure.summaries.effects.intervention import Policy, intervention
from coexposure.summaries.wording import percentage
from coexposure.words import counted, listed

# The study's own warnings point the analyst at a row and quote its value. A report is shared.
_ROW = re.compile(r" \((?:first )?in [^()]*\brow [\d,]+(?:[^()]|\([^()]*\))*\)")
_VALUES = re.compile(r"(?: \(first in .*\))?, reaching \S+ where the others end at \S+?(?=\. )")
_CELL = re.compile(r", \S+ is read as \S+, since other numbers")
_SPELLINGS = re.compile(r"(?<=spellings of a number), such as .*?',(?= are)")
_FUNCTION_AT_ROW = re.compile(r"\bf\[\d+\]")

# An intervention gets a caution if it takes more than this share of its rows outside the data.
_FAR_SHARE = 0.1

OUTDATED = (
    "An earlier release made this fit, and the defaults have changed since. Effects are now "
    "debiased, also for this fit: debiased=False (--no-debiased) gives the earlier figures. Its "
    "probabilities are still those of the earlier prior, which are too low for small effects, so "
    "fit the study again before publishing them."
)


def cautions(tables: Tables) -> list[str]:
    """The cautions on convergence, rows lost, extrapolation, residuals and the data, in order."""
    sample = tables.sample
    texts = [
        *tables.posterior.warnings,
        OUTDATED if tables.posterior.is_outdated else "",
        *tables.posterior.cautions,
        _rows_lost(sample),
        *_risks(tables),
        _extrapolation(tables),
        *_policies_beyond_data(tables),
        _below_limits(tables),
        *_residuals(tables),
        *mediation_cautions(tables),
        *(_departure(tables, one) for one in sample.family.likelihood.assumptions),
        *(text for text in sample.warnings if BY_COLUMN not in text),
        *(variant_cautions(tables.compared) if tables.compared else ()),
    ]
    return [text for text in texts if text]


def anonymous(text: str) -> str:
    """A message without the row numbers and values that it quotes."""
    text = _ROW.sub("", _VALUES.sub("", _SPELLINGS.sub("", text)))
    text = _CELL.sub(", a mark is read as separating thousands, since other numbers", text)
    return _FUNCTION_AT_ROW.sub("the exposure-response function", text)


def _rows_lost(sample: Sample) -> str:
    steps = [step for step in sample.exclusions.steps if step.gaps]
    if not (lost := sum(step.gaps for step in steps)):
        return ""
    places = [
        f"{step.gaps:,} in the condition {step.description}"
        if step.kind == "where"
        else f"{step.gaps:,} in the study's columns"
        for step in steps
    ]
    parts = f" ({listed(places, most=len(places))})" if steps[0].kind == "where" else ""
    gaps = sample.exclusions.gaps
    most = " The most gaps were in {} ({:,}).".format(*gaps[0]) if gaps else ""
    return (
        f"{counted(lost, 'row')} of the {sample.exclusions.rows_read:,} read "
        f"{'was' if lost == 1 else 'were'} left out for missing values{parts}, which can bias the "
        f"results.{most}"
    )


def _risks(tables: Tables) -> list[str]:
    if not (texts := tables.sample.family.scales(tables.sample.outcome).risk_cautions):
        return []
    policies = (tables.summary(intervention, one) for one in INTERVENTION.items(tables.requests))
    if tables.effects.scale in RISK_SCALES or any(map(holds_risks, policies)):
        return list(texts)
    on_curves = [f"{curves_title(tables)} curves: {text[0].lower()}{text[1:]}" for text in texts]
    return on_curves if has_curves(tables.sample) else []


def _flagged(tables: Tables, flag: str) -> list[str]:
    """How many rows of each table of effects have this flag, in words, where any has."""
    named = {"effects": single(tables).query("others_at == 0.5")}
    if tables.is_mixture:
        named = {"overall effects": overall(tables), "single effects": single(tables)}
    for entry in entries(tables.sample):
        if entry.section == "effects" and (entry.title or entry.setting == "overall_effects"):
            named |= {f"rows of “{one.title}”": one.frame for one in entry.shown(tables)}
    return [
        f"{int(table[flag].sum())} of the {len(table)} {name}"
        if len(table) > 1 or name != "effects"
        else "the estimates"
        for name, table in named.items()
        if flag in table and table[flag].any()
    ]


def _below_limits(tables: Tables) -> str:
    if not (counts := _flagged(tables, "below_limit")):
        return ""
    basis = tables.sample.incomplete.treatment("the substitution", "the model")
    return (
        f"Detection limits: {listed(counts)} move an exposure to or from a value below its limit. "
        f"They rest on {basis} rather than on measurements, and are marked."
    )


def _extrapolation(tables: Tables) -> str:
    if not (counts := _flagged(tables, "extrapolated")):
        return ""
    return (
        f"Extrapolation: {listed(counts)} compare combinations of exposures unlike those observed. "
        "They rest on the model rather than on the data, and are marked."
    )


def _policies_beyond_data(tables: Tables) -> Iterator[str]:
    for changes in INTERVENTION.items(tables.requests):
        row = tables.summary(intervention, changes).iloc[0]
        if row["share_extrapolated"] > _FAR_SHARE * row["share_changed"]:
            yield (
                f"Extrapolation: having {Policy(tables.sample, changes)} takes "
                f"{percentage(row['share_extrapolated'] / row['share_changed'])} of those whom it "
                "changes to exposures unlike those observed, so its estimate rests partly on the "
                "model rather than on the data."
            )


def _residuals(tables: Tables) -> Iterator[str]:
    check, words = tables.once(residual_check), tables.sample.family.words.residuals
    if not check.is_possible:
        yield "The residuals were not checked: too few rows have every value measured."
        return
    if faults := check.faults():
        yield f"The {words.noun} {listed(faults)}. {words.misfit}"
    if check.wild:
        yield (
            f"The outcome {words.wild.format(check.wild_from)} in {counted(check.wild, 'row')}. "
            "Check for errors in the data, and whether the findings hold without such rows."
        )


def _departure(tables: Tables, assumption: Assumption) -> str:
    if (table := departures(tables.posterior)) is None:
        return f"The assumption of {assumption.name} was not checked: the data are too sparse."
    found = table[table["departs"]].sort_values("p_value")
    if found.empty:
        return ""
    changes = [
        f"{'rises' if change > 0 else 'falls'} for {label} "
        f"({'p < 0.0001' if p < 1e-4 else f'p = {p:.4f}'})"
        for label, change, p in found[["label", "change", "p_value"]].itertuples(index=False)
    ]
    return (
        f"The assumption of {assumption.name} is in doubt: {assumption.ends}, the "
        f"{assumption.ratio} {listed(changes)}. {assumption.remedy}"
    )

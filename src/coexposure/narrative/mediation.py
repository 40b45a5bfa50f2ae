"""What a reader is told of mediation: its findings, its cautions, its assumptions and methods."""

from collections.abc import Iterator

import numpy as np

from coexposure.estimands.effect_draws import ENDS
from coexposure.estimands.scales import holds_risks
from coexposure.narrative.exposures import flag_words
from coexposure.summaries.catalogue.mediation import can_decompose, decomposition, leading_effects
from coexposure.summaries.computed import Tables
from coexposure.summaries.effects.mediation import disagreements
from coexposure.summaries.wording import percentage

_APART = (
    "Each mediator is analysed on its own, as if none affected another, so their shares do not add "
    "up."
)


def mediation_findings(tables: Tables) -> Iterator[str]:
    """For each mediator, how the effect of all exposures together divides."""
    if not can_decompose(tables):
        return
    for variable in (one.variable for one in tables.sample.mediators):
        rows = leading_effects(tables, variable.name)
        effects = tables.effects.of(rows)
        total, direct, indirect, share = rows[ENDS].to_numpy()
        moved = "all exposures" if tables.has_overall else tables.labels.moves(rows)[0]
        moved = f"“{moved}”" if isinstance(rows["high"].iloc[0], str) else f"a rise in {moved}"
        if not effects.is_clear(*indirect[1:]):
            verdict = f"That is compatible with no mediation by {variable.label}."
        elif np.isnan(share).any():
            verdict = "The total has no clear sign, so no share is given."
        elif share[0] < 0:
            verdict = "The indirect effect works against the total."
        else:
            verdict = "The share mediated is {} ({} to {}).".format(
                *map(percentage, share.round(2))
            )
        yield (
            f"If the assumptions of mediation hold, {moved} brings "
            f"{effects.phrase(*total)} in total: {effects.amount(*indirect)} through "
            f"{variable.label}, and {effects.amount(*direct)} in other ways. {verdict}"
            f"{tables.labels.tie_note if tables.has_overall else ''}{flag_words(rows.iloc[0])}"
        )
    if len(tables.sample.mediators) > 1:
        yield _APART


def mediation_cautions(tables: Tables) -> Iterator[str]:
    sample = tables.sample
    if can_decompose(tables):
        yield from disagreements(sample, table := decomposition(tables))
        risks = holds_risks(table) or (table["scale"] == "percentage_points").any()
        if risks and tables.effects.scale != tables.effects.of(table).scale:
            cautions = sample.family.scales(sample.outcome).risk_cautions
            yield from (f"Mediation: {text[0].lower()}{text[1:]}" for text in cautions)
    elif sample.mediators:
        yield (
            "No direct or indirect effect is given, since hazard ratios do not split into those. "
            "Give a horizon (--horizon) for the risks by that time."
        )


def mediation_assumptions(tables: Tables) -> Iterator[str]:
    """What the effects mean, and when they may be read as causal, in plain words."""
    if not can_decompose(tables):
        return
    joined = "multiply" if tables.effects.of(decomposition(tables)).multiplies else "add up"
    yield (
        "The direct effect is what a rise in the exposures would do if each person's mediator "
        "stayed as it would be at the low exposures. The indirect effect is what the change in the "
        f"mediator would then do, at the high exposures. Draw by draw, the two {joined} to the "
        "total. It comes from other fits than the overall effect, so it may differ a little."
    )
    yield (
        "These figures are causal only under assumptions that the data cannot check. The exposures "
        "come before the mediator, and the mediator before the outcome. The covariates hold every "
        "common cause of the exposures and the outcome, of the exposures and the mediator, and of "
        "the mediator and the outcome. The exposures affect no common cause of the mediator and "
        "the outcome. The mediator is measured without much error, which would move part of the "
        "indirect effect into the direct one."
    )
    if len(tables.sample.mediators) > 1:
        yield _APART


def mediation_methods(tables: Tables) -> Iterator[str]:
    if not can_decompose(tables):
        return
    for one in tables.sample.mediators:
        label, rows = one.variable.label, tables.sample.size - one.lacking
        model, form = ("probit", "") if one.variable.levels else ("normal", " as a spline")
        logged = ", on the log scale," if one.variable.log else ""
        yield (
            f"For mediation by {label}{logged} we fitted two more such models to the {rows:,} "
            f"observations that had it: a {model} model of {label}, and one of the outcome with "
            f"{label}{form} and in possible interactions with the exposures."
        )
    yield (
        "We paired their draws, and obtained the natural direct and indirect effects by the "
        "mediation formula, averaging over the covariates and the mediator's residuals (Imai, "
        "Keele and Tingley 2010). The share mediated is a ratio of differences."
    )
    if not all(one.variable.levels for one in tables.sample.mediators):
        yield (
            "We found the correlation between the residuals of mediator and outcome at which an "
            "indirect effect would vanish (Imai, Keele and Yamamoto 2010)."
        )

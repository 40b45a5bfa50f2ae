"""What did the fit find? The text that a printed fit, and the command, show."""

import math

import pandas as pd

from coexposure.model.fixed import FixedSplines
from coexposure.narrative.setting import setting
from coexposure.narrative.text import aligned, printable, probability, signed
from coexposure.posterior.posterior import Posterior
from coexposure.study.roles.selection import describe_gaps
from coexposure.study.sample import Sample
from coexposure.summaries.effects.quantiles import overall_effects
from coexposure.summaries.inclusion.sets import credible_sets
from coexposure.summaries.inclusion.terms import (
    FOUND,
    inclusion,
    interaction_inclusion,
    modifier_inclusion,
)
from coexposure.summaries.scales import meaning
from coexposure.tables.variable import Variable
from coexposure.words import counted, listed

# The tables stop after this many lines, unless more terms than that are findings.
_EXPOSURES_SHOWN = 20
_INTERACTIONS_SHOWN = 5


def findings(posterior: Posterior) -> str:
    """The rows used, the model, the probable terms and the notes. It holds no timings."""
    mains = inclusion(posterior).sort_values("pip", ascending=False, kind="stable")
    interactions = _interactions(posterior)
    modifications = _modifications(posterior)
    sample = posterior.sample
    mains["term"] = [_shown(sample.exposures[j]) for j in mains.index]
    sections = [
        [*_study(sample), *setting(posterior), *_model(posterior)],
        [
            *_verdict(posterior, mains, interactions),
            *_modified(modifications),
            *_sets(posterior),
            *_background(posterior),
            *_overall(posterior),
        ],
        _table("Exposure", mains, _EXPOSURES_SHOWN),
        _table("Interaction", interactions[interactions["pip"] >= 0.01], _INTERACTIONS_SHOWN),
        _table("Modification", modifications[modifications["pip"] >= 0.01], _INTERACTIONS_SHOWN),
        _candidates(posterior),
        [f"Note: {note}" for note in (*sample.notes, *posterior.notes)],
    ]
    return "\n\n".join("\n".join(map(printable, lines)) for lines in sections if lines)


def warnings_given(posterior: Posterior) -> list[str]:
    """A line for each warning, but for that about missing values, which the findings cover."""
    gaps = describe_gaps(posterior.sample.exclusions)
    given = (*posterior.sample.warnings, *posterior.warnings)
    return [printable(f"Warning: {text}") for text in given if not (gaps and gaps in text)]


def _shown(variable: Variable) -> str:
    same = variable.label == variable.name
    return variable.name if same else f"{variable.label} ({variable.name})"


def _study(sample: Sample) -> list[str]:
    outcome = _shown(sample.outcome)
    if sample.outcome.log:
        shift = f" {sample.outcome.shift:+g}" if sample.outcome.shift else ""
        outcome = f"log({outcome}{shift})"
    lines = [
        f"Outcome: {outcome}, with {counted(len(sample.exposures), 'exposure')} "
        f"and {counted(len(sample.covariates), 'covariate')}.",
        f"Used {len(sample.y):,} of {counted(sample.rows_read, 'row')}.",
    ]
    for step in sample.exclusions.steps:
        if step.dropped:
            cause = "for missing values" if step.kind == "gaps" else f"by {step.description}"
            lines.append(f"  {step.dropped:,} left out {cause}.")
    if gaps := [f"{name} ({count:,})" for name, count in sample.exclusions.gaps]:
        lines.append(f"  Missing values by column: {listed(gaps, most=len(gaps))}.")
    return lines


def _model(posterior: Posterior) -> list[str]:
    draws = posterior.draws
    model = "adaptive splines"
    if isinstance(posterior.model, FixedSplines):
        chosen = posterior.chosen
        df = "df set by exposure" if chosen.df is None else f"df {chosen.df}"
        how = " (chosen by WAIC)" if len(posterior.candidates) > 1 else ""
        model = f"fixed splines, {df}{how}, slab variance {chosen.slab_variance:.3g}"
    thinned = f", one kept in {posterior.thinning}" if posterior.thinning > 1 else ""
    return [
        f"Model: {model}.",
        f"Sampling: {counted(draws.chains, 'chain')} of {len(draws) // draws.chains:,} draws"
        f"{thinned}, seed {posterior.seed}; "
        f"{'converged' if posterior.converged else 'NOT converged'}.",
    ]


def _interactions(posterior: Posterior) -> pd.DataFrame:
    """The terms of every order above the first, the most probable first."""
    labels = {exposure.name: exposure.label for exposure in posterior.sample.exposures}
    tables = []
    for order in range(2, max(posterior.max_order, 2) + 1):
        table = interaction_inclusion(posterior, order)
        members = table.iloc[:, :order].to_numpy()
        table["term"] = [" × ".join(labels[name] for name in term) for term in members]
        tables.append(table[["term", "pip", "mcse", "prior"]])
    joined = pd.concat([table for table in tables if len(table)] or tables[:1])
    return joined.sort_values("pip", ascending=False, kind="stable")


def _modifications(posterior: Posterior) -> pd.DataFrame:
    """The pairs of an exposure and a modifier, the most probable first."""
    sample = posterior.sample
    if not sample.modifiers:
        return pd.DataFrame({"pip": []})
    terms = [f"{x.label} by {m.variable.label}" for x in sample.exposures for m in sample.modifiers]
    table = modifier_inclusion(posterior).assign(term=terms)
    return table.sort_values("pip", ascending=False, kind="stable")


def _modified(modifications: pd.DataFrame) -> list[str]:
    if modifications.empty:
        return []
    if found := _found(modifications):
        return [f"Effects that differ with a modifier: {found}."]
    return [f"No modification of an effect has a probability above {FOUND}."]


def _verdict(posterior: Posterior, mains: pd.DataFrame, interactions: pd.DataFrame) -> list[str]:
    # An exposure that the user forced in has probability 1 whatever the data say.
    forced = posterior.forced[mains.index]
    lines = []
    if forced.any():
        lines.append(f"In every model by request, so not tested: {listed(mains['term'][forced])}.")
    if found := _found(mains[~forced]):
        lines.append(f"Associated with the outcome (probability above {FOUND}): {found}.")
    elif not forced.all():
        other = "other " if forced.any() else ""
        lines.append(f"No {other}exposure has an inclusion probability above {FOUND}.")
    if found := _found(interactions):
        lines.append(f"Acting together: {found}.")
    elif posterior.max_order > 1 and len(interactions):
        lines.append(f"No interaction has a probability above {FOUND}.")
    return lines


def _sets(posterior: Posterior) -> list[str]:
    """The credible sets of several exposures. A set of one is already named as a finding."""
    shown = {exposure.name: _shown(exposure) for exposure in posterior.sample.exposures}
    return [
        f"At least one of the correlated exposures "
        f"{listed(map(shown.get, members['exposure']), most=len(members))} is associated "
        f"(probability {probability(members['set_pip'].iloc[0])}), but which is not settled."
        for _, members in credible_sets(posterior).groupby("set")
        if len(members) > 1
    ]


def _background(posterior: Posterior) -> list[str]:
    chance = float(posterior.draws.background.mean())
    if chance <= FOUND:
        return []
    return [
        f"Many exposures have small effects (probability {probability(chance)}), too small to "
        "single out. Those count in the effects, but a low probability below does not rule one out."
    ]


def _overall(posterior: Posterior) -> list[str]:
    sample, outcome = posterior.sample, posterior.sample.outcome
    scale, unit = ("percent", "%") if outcome.log else (None, "")
    table = overall_effects(posterior, quantiles=0.75, reference=0.25, scale=scale, modifier=False)
    row = table.iloc[0]
    null, words = meaning(row["scale"])
    numbers = [row["estimate"], row["lower"], row["upper"]]
    texts = [f"{number:#.3g}".rstrip(".") for number in numbers] if null else signed(numbers)
    middle, lower, upper = (text + unit for text in texts)
    name = f"({outcome.label} {outcome.shift:+g})" if outcome.shift else outcome.label
    claim = f"{name} differs by" if sample.family.name == "gaussian" else f"the {words} is"
    lines = [
        f"Overall, with every exposure at its 75th percentile rather than its 25th, {claim} "
        f"{middle} (95% interval {lower} to {upper})."
    ]
    if sample.modifiers:
        modifiers = listed(modifier.variable.label for modifier in sample.modifiers)
        lines.append(f"  That is averaged over {modifiers}.")
    if row.get("below_limit"):
        lines.append("  That reaches below a detection limit, where no value was measured.")
    if row["extrapolated"]:
        lines.append("  That is an extrapolation: the study has no rows like those combinations.")
    return lines


def _found(table: pd.DataFrame) -> str:
    terms = table["term"][table["pip"] > FOUND]
    return listed(terms, most=len(terms))


def _table(title: str, table: pd.DataFrame, most: int) -> list[str]:
    if table.empty:
        return []
    shown = max(most, int((table["pip"] > FOUND).sum()))
    rows = [
        (row.term, probability(row.pip), f"{row.mcse:.3f}", f"{row.prior:.2g}")
        for row in table.head(shown).itertuples()
    ]
    lines = aligned((title, "Probability", "MC error", "Prior"), rows)
    if len(rest := table["pip"].iloc[shown:]):
        lines.append(f"  and {len(rest):,} more, the highest {probability(rest.max())}")
    return lines


def _candidates(posterior: Posterior) -> list[str]:
    if len(posterior.candidates) < 2:
        return []
    rows = []
    for candidate in posterior.candidates:
        marks = ["selected"] * candidate.selected + ["not converged"] * (not candidate.converged)
        score = "" if math.isnan(candidate.waic) else f"{candidate.waic:.1f}"
        rows.append((str(candidate.df), score, f"{candidate.slab_variance:.3g}", ", ".join(marks)))
    return aligned(("df", "WAIC", "Slab variance", ""), rows)

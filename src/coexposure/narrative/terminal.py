"""The findings as plain text, and then the probable terms and the facts of the run."""

import math

import pandas as pd

from coexposure.model.fixed import FixedSplines
from coexposure.narrative.findings import UNRELIABLE, findings, robustness
from coexposure.narrative.methods import missing_words
from coexposure.narrative.text import aligned, printable, probability
from coexposure.narrative.variants import variant_lines
from coexposure.posterior.posterior import Posterior
from coexposure.study.sample import Sample
from coexposure.summaries.computed import Tables
from coexposure.summaries.inclusion.ranking import most_probable
from coexposure.summaries.wording import estimate_cells, readable
from coexposure.tables.variable import Variable
from coexposure.words import counted

# The tables stop after this many lines, unless more terms than that are probable.
_EXPOSURES_SHOWN = 20
_INTERACTIONS_SHOWN = 5


def printed(tables: Tables) -> str:
    """What a printed fit and the commands show. It holds no timings."""
    found, posterior, sample = findings(tables), tables.posterior, tables.sample
    ranked = tables.ranked
    exposures = [_shown(sample.exposures[j]) for j in ranked.exposures.index]
    interactions = [" × ".join(map(tables.label, term)) for term in ranked.interactions["term"]]
    sections = [
        [] if found.converged else [UNRELIABLE],
        [*found.verdict, *found.details],
        [f"Warning: {caution}" for caution in found.cautions],
        _table("Exposure", ranked.exposures.assign(term=exposures), _EXPOSURES_SHOWN),
        _table("Interaction", ranked.interactions.assign(term=interactions), _INTERACTIONS_SHOWN),
        _modifications(tables) if sample.modifiers else [],
        *variant_lines(tables),
        _candidates(posterior),
        [*_study(sample), *found.setting, *_model(posterior)],
        [f"Note: {note}" for note in found.notes],
    ]
    return "\n\n".join("\n".join(map(printable, lines)) for lines in sections if lines)


def printed_sensitivity(tables: Tables) -> str:
    """The result of refits that were run after the findings had been printed."""
    assert tables.sensitivity is not None
    table = tables.sensitivity.drop_duplicates("analysis", keep="last")
    table = readable(table.rename(columns={"value": "estimate"}))
    effects = tables.effects.of(table)
    cells = (cell or "not run" for cell in estimate_cells(table, effects.is_ratio))
    what = "All exposures" if tables.is_mixture else "The exposure"
    header = "Sensitivity analysis", f"{what}: {effects.title()}"
    lines = aligned(header, zip(table["analysis"], cells, strict=True))
    return "\n".join([printable(robustness(tables, tables.sensitivity)), *lines])


def _shown(variable: Variable) -> str:
    named = variable.label == variable.name or variable.label.startswith(f"{variable.name} ")
    return variable.label if named else f"{variable.label} ({variable.name})"


def _study(sample: Sample) -> list[str]:
    outcome = _shown(sample.outcome)
    if sample.outcome.log:
        shift = f" {sample.outcome.shift:+g}" if sample.outcome.shift else ""
        outcome = f"log({outcome}{shift})"
    lines = [
        f"Outcome: {outcome}, with {counted(len(sample.exposures), 'exposure')} "
        f"and {counted(len(sample.covariates), 'covariate')}.",
        f"Used {sample.size:,} of {counted(sample.exclusions.rows_read, 'row')}.",
    ]
    for step in sample.exclusions.steps:
        if step.dropped:
            word = {"where": "by ", "unsampled": "as "}.get(step.kind, "")
            cause = "for missing values" if step.kind == "gaps" else word + step.description
            lines.append(f"  {step.dropped:,} left out {cause}{missing_words(step)}.")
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


def _modifications(tables: Tables) -> list[str]:
    table = tables.ranked.modifications[tables.ranked.modifications["pip"] >= 0.01]
    terms = [
        f"{tables.label(row.exposure)} by {tables.labels.modifier(row.modifier)}"
        for row in table.itertuples()
    ]
    return _table("Modification", table.assign(term=terms), _INTERACTIONS_SHOWN)


def _table(title: str, table: pd.DataFrame, most: int) -> list[str]:
    """The lines for the most probable rows of a ranked table, which are named in `term`."""
    if (shown := most_probable(table, most)).empty:
        return []
    columns = {
        title: shown["term"],
        "Probability": shown["pip"].map(probability),
        "MC error": shown["mcse"].map("{:.3f}".format),
        "Prior": shown["prior"].map("{:.2g}".format),
    }
    if any(shown["evidence"]):
        columns["Evidence"] = shown["evidence"]
    lines = aligned(list(columns), zip(*columns.values(), strict=True))
    if len(rest := table["pip"].iloc[len(shown) :]):
        lines.append(f"  and {len(rest):,} more, the highest {probability(rest.max())}")
    return lines


def _candidates(posterior: Posterior) -> list[str]:
    if len(posterior.candidates) < 2:
        return []
    rows = []
    for candidate in posterior.candidates:
        marks = ["selected"] if candidate.selected else []
        marks += [] if candidate.converged else ["not converged"]
        score = "" if math.isnan(candidate.waic) else f"{candidate.waic:.1f}"
        rows.append((str(candidate.df), score, f"{candidate.slab_variance:.3g}", ", ".join(marks)))
    return aligned(("df", "WAIC", "Slab variance", ""), rows)

"""The catalogue's tables as a report shows them: short, and giving away no participant."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from coexposure.estimands.scales import RISK_SCALES
from coexposure.regressions.models import QUANTILE_G_COMPUTATION
from coexposure.summaries.checks.comparison import ALONE, OURS, TOGETHER, beside_regressions
from coexposure.summaries.checks.fit import model_comparison, variance_components
from coexposure.summaries.computed import (
    MOST_BY_LEVEL,
    MOST_MODIFICATIONS,
    Shown,
    Tables,
    most_probable,
)
from coexposure.summaries.effects.covariates import covariate_effects
from coexposure.summaries.effects.intervention import PREVENTED
from coexposure.summaries.effects.quantiles import interaction_effects
from coexposure.summaries.inclusion.evidence import FINDINGS, SHARED
from coexposure.summaries.inclusion.shapes import has_curve, shapes
from coexposure.summaries.requests import GROUPS, INTERVENTION
from coexposure.summaries.wording import (
    difference_figures,
    estimate_cells,
    number,
    ordinal,
    parameter_words,
    percentage,
    readable,
    with_ranges,
)

_MOST_INTERACTIONS = 15
_ALL = "All exposures"
_METHODS = {
    OURS: "This model",
    TOGETHER: "Regression on all exposures",
    ALONE: "Regression on it alone",
    QUANTILE_G_COMPUTATION: "Quantile g-computation",
}
_KINDS = {
    "f": "Exposure-response function",
    "covariate": "Covariate effects",
    "mixture": "Whether anything acts",
    "background": "Small shared size",
    "inclusion": "Inclusion indicators",
}


def inclusion(tables: Tables) -> Iterator[Shown]:
    yield Shown("Inclusion probabilities", evidence_words(tables), tables.ranked)


def evidence_words(tables: Tables) -> str:
    """What a caption says of shared evidence, if any exposure has it."""
    if not (tables.ranked["evidence"] == SHARED).any():
        return ""
    return (
        "Only strong and moderate evidence are findings. Shared evidence is a high probability "
        "that may rest on the other exposures."
    )


def sets(tables: Tables) -> Iterator[Shown]:
    if not tables.is_mixture:
        return
    yield Shown(
        "Credible sets",
        "Each set of correlated exposures holds at least one that is associated with the outcome, "
        "with a probability of 0.95 or more. Only sets with evidence of their own are shown.",
        tables.sets,
    )


def curve_shapes(tables: Tables) -> Iterator[Shown]:
    """Of the findings, and of any exposure that was forced in."""
    places = [
        j
        for j, evidence in tables.ranked["evidence"].items()
        if (evidence in FINDINGS or tables.posterior.forced[j]) and has_curve(tables.sample, j)
    ]
    frame = tables.once(shapes).loc[places]
    logged = " A logged exposure's shape holds against its log." if frame["logged"].any() else ""
    others = tables.others(", with the other exposures at their medians")
    yield Shown(
        "Shapes of the curves",
        f"The probable shape of each finding's curve{tables.effects.on_link}, over the middle 90% "
        f"of its values{others}. A rising or falling curve never turns back, but need not be "
        f"straight.{logged}",
        frame.drop(columns="logged"),
    )


def overall(tables: Tables) -> Iterator[Shown]:
    if not tables.has_overall:
        return
    caption = f"All exposures at one percentile, against all at their medians.{tables.tie_note}"
    yield Shown("Overall effects", caption, tables.overall[tables.overall["quantile"] != 0.5])


def survival(tables: Tables) -> Iterator[Shown]:
    """Up to five of the curves' times, the last among them."""
    table = tables.survival
    times = table["time"].unique()[::-1]
    times = times[:: max(1, -(-len(times) // 5))][::-1]
    frame = pd.DataFrame({f"Time ({tables.sample.family.words.time})": [f"{t:,g}" for t in times]})
    for quantile, part in table[table["time"].isin(times)].groupby("quantile"):
        cells = [[f"{v:.1%}" for v in row] for row in part[["estimate", "lower", "upper"]].values]
        heading = "All at their {} percentiles" if tables.is_mixture else "At its {} percentile"
        frame[heading.format(ordinal(quantile))] = with_ranges(cells)
    what = "mixture" if tables.is_mixture else "exposure"
    yield Shown(f"Survival at a low and a high {what}", survival_words(tables), frame)


def survival_words(tables: Tables) -> str:
    return (
        f"The share still free of the event ({tables.effects.event}), averaged over the study's "
        f"covariates, with pointwise {tables.effects.interval}s.{tables.tie_note} Both hold the "
        "baseline hazard's uncertainty, so their intervals can overlap although they differ."
    )


def headline(tables: Tables) -> Iterator[Shown]:
    frame = _by_probability(tables, tables.for_readers.headline(modifier=False))
    together = "All exposures together, and each" if tables.has_overall else "Each exposure"
    others = tables.others(" with the others at their medians")
    yield Shown(
        "Effects of a rise from the 25th percentile to the 75th",
        f"{together}{others}.{tables.tie_note} The probability is that of any association. "
        f"{evidence_words(tables)}".strip(),
        frame.assign(exposure=frame["exposure"].fillna(_ALL)),
    )


def contributions(tables: Tables) -> Iterator[Shown]:
    for by_group in (False, True)[: 1 + bool(tables.groups)]:
        frame = tables.leading_contributions(by_group)
        weights = [f"{weight:.2f}" for weight in frame["weight"]]
        yield Shown(
            "Contributions" + " of the groups" * by_group,
            f"{contribution_words(tables, by_group)} A weight is the share among the contributions "
            "of one direction. It is as uncertain as they are, and says little where an interval "
            "includes no effect.",
            frame.assign(weight=weights),
        )


def contribution_words(tables: Tables, by_group: bool) -> str:
    """What the table and the figure of contributions show."""
    frame = tables.leading_contributions(by_group)
    moving = [exposure.name for exposure in tables.sample.exposures if not exposure.is_unordered]
    count = len(tables.in_groups(moving) if by_group else moving)
    effects = tables.effects.of(frame)
    link = f" as a {effects.words}" if effects.is_ratio else tables.effects.on_link
    link *= effects.scale != tables.effects.scale
    return (
        f"Each {'group' if by_group else 'exposure'}'s part (Shapley value) in the effect of all "
        "exposures at their 75th percentiles against all at their 25th, with curves and "
        f"interactions counted. The parts {'multiply' if effects.multiplies else 'add up'} to that "
        f"effect{link}.{tables.tie_note}"
        + f" Shown are the {len(frame)} largest of {count}."
        * (len(frame) < count)
    )


def interventions(tables: Tables) -> Iterator[Shown]:
    if (table := INTERVENTION.table(tables.for_readers)) is None:
        return
    frame = table.drop(columns=[name for name in table if name.startswith("share_")])
    frame["intervention"] = [words[0].upper() + words[1:] for words in frame["intervention"]]
    if PREVENTED[0] in table:
        frame["cases_prevented"] = [
            "" if np.isnan(shares[0]) else "{} ({}, {})".format(*map(percentage, shares))
            for shares in table[list(PREVENTED)].to_numpy()
        ]
    frame["changed"] = table["share_changed"].map(percentage)
    frame["taken_outside_the_data"] = table["share_extrapolated"].map(percentage)
    yield Shown(
        "Interventions",
        "The population's outcome with each person's own exposures changed, against its outcome as "
        "it is. That is a policy's effect only if there is no unmeasured confounding."
        + tables.effects.mean_ratio_words
        + " A negative share of cases prevented is a share added." * (PREVENTED[0] in table),
        frame,
    )


def groups(tables: Tables) -> Iterator[Shown]:
    if (table := GROUPS.table(tables)) is None:
        return
    members = table.groupby("group", sort=False)["exposure"].transform("size")
    leading = table.assign(exposures=members).sort_values(
        "conditional_pip", ascending=False, kind="stable"
    )
    frame = leading.drop_duplicates("group").sort_values(
        "group_pip", ascending=False, kind="stable"
    )
    frame = frame.assign(most_probable_member=frame["exposure"].map(tables.label))
    yield Shown(
        "Groups",
        "The probability that any exposure of a group acts, beside that before the data; and the "
        "probability of its leading member, given that the group acts.",
        frame[
            ["group", "exposures", "group_pip", "prior", "most_probable_member", "conditional_pip"]
        ],
    )


def _by_probability(tables: Tables, frame: pd.DataFrame) -> pd.DataFrame:
    """Any rows of the whole mixture, and then the exposures', the most probable first."""
    ranks = {name: rank for rank, name in enumerate(tables.ranked["exposure"])}
    order = np.argsort([ranks.get(name, -1) for name in frame["exposure"]], kind="stable")
    return frame.iloc[order]


def comparison(tables: Tables) -> Iterator[Shown]:
    """A column for each method, and a row for the mixture and each exposure."""
    table = _by_probability(tables, readable(beside_regressions(tables.for_readers)))
    if table.empty:
        return
    table = table.assign(exposure=table["exposure"].fillna(_ALL), cell="")
    for scale, rows in table.groupby("scale"):
        table.loc[rows.index, "cell"] = estimate_cells(rows, tables.effects.on(str(scale)).is_ratio)
    table.loc[table["reason"].notna(), "cell"] += "*"
    weights = table["weight"].dropna()
    table.loc[weights.index, "cell"] = [
        difference_figures(w, size=0.5, sign="+")[0] for w in weights
    ]
    if "category" in table:
        table["exposure"] = [
            name if pd.isna(level) else tables.move_label(name, level)
            for name, level in zip(table["exposure"], table["category"], strict=True)
        ]
    cells = table.pivot(index="exposure", columns="method", values="cell").fillna("")
    frame = cells.loc[table["exposure"].unique(), [name for name in _METHODS if name in cells]]
    ours, *theirs = (tables.effects.on(scale).title() for scale in table["scale"].unique())
    scales = f"{ours} for this model, and {theirs[0].lower()} for the others" if theirs else ours
    caption = (
        f"{scales}, with {tables.effects.percent} interval, for a rise from the 25th percentile "
        f"to the 75th.{tables.tie_note} The regressions are linear in each numeric exposure, and "
        "adjusted for the covariates as given."
    )
    if QUANTILE_G_COMPUTATION in cells:
        caption += (
            " Quantile g-computation gives the effect of the same rise in all exposures, which is "
            "two quartiles for one without ties, and for each its weight: its share of the slopes "
            "of its sign."
        )
    caption += " * Disagrees with this model." * bool(table["reason"].notna().any())
    caption += "".join(f" Note: {note}." for note in table["note"].dropna().unique() if note)
    frame = frame.rename(columns=_METHODS).reset_index()
    title = "This model and ordinary regressions"
    if QUANTILE_G_COMPUTATION in cells:
        title = "This model, ordinary regressions and quantile g-computation"
    yield Shown(title, caption, frame)


def interactions(tables: Tables) -> Iterator[Shown]:
    terms = tables.interactions.head(_MOST_INTERACTIONS)
    yield Shown(
        "The most probable interactions",
        f"Up to {_MOST_INTERACTIONS} of those with a probability of 0.01 or more.",
        terms.assign(term=[" × ".join(map(tables.label, term)) for term in terms["term"]]),
    )


def interaction_sizes(tables: Tables) -> Iterator[Shown]:
    terms = tables.interactions.head(_MOST_INTERACTIONS)
    if involved := {name for term in terms[terms["pip"] >= 0.05]["term"] for name in term}:
        frame = tables.summary(interaction_effects, modifier=False)
        yield Shown(
            "Interaction effects",
            "An exposure's single effect with the others at their 75th percentiles, against "
            "that with them at their 25th; for exposures in a term above with 0.05 or more."
            + tables.tie_note,
            frame[frame["exposure"].isin(involved)],
        )


def modifiers(tables: Tables) -> Iterator[Shown]:
    pairs = tables.modifications
    shown = most_probable(pairs, MOST_MODIFICATIONS)
    caption = f"The {len(shown)} most probable of {len(pairs)}." if len(shown) < len(pairs) else ""
    yield Shown("Modifications", caption, shown)
    for modifier in tables.sample.modifiers:
        frame = tables.by_level(modifier.variable.name, MOST_BY_LEVEL)
        frame = frame.drop(
            columns=["quantile", "exposure", "low", "high", "others_at"], errors="ignore"
        )
        yield Shown(
            f"Effects by {modifier.variable.label}",
            f"From the 25th percentile to the 75th.{tables.tie_note}{level_caveat(tables)}",
            frame[["moved", *frame.columns.drop("moved")]],
        )


def level_caveat(tables: Tables) -> str:
    if tables.effects.scale not in RISK_SCALES:
        return ""
    return " On this scale, levels with different baseline risks differ even without modification."


def covariates(tables: Tables) -> Iterator[Shown]:
    frame = tables.summary(covariate_effects).copy()
    # To all its digits, a smooth covariate's quartile can be one participant's value.
    smooth = frame["covariate"].isin([c.variable.name for c in tables.sample.covariates if c.knots])
    for side in ("category", "reference"):
        for row in frame.index[smooth & frame[side].notna()]:
            frame.loc[row, side] = re.sub(
                r"(?<=\()[^()]+", lambda value: number(float(value[0])), str(frame.loc[row, side])
            )
    caption = "For one unit of a covariate (of its log, if it is logged), or against its reference."
    yield Shown("Covariate effects", caption, frame, whole=True)


def components(tables: Tables) -> Iterator[Shown]:
    effects, table = tables.effects, tables.once(variance_components, tables.options.level)
    words = parameter_words(tables.sample.family)
    words |= {"cluster": words["cluster_sd"], "residual": "Residual standard deviation"}
    rows = [
        (words[name], number(middle) + f" ({number(lower)}, {number(upper)})" * (lower < upper))
        for name, middle, lower, upper in table[["component", "estimate", "lower", "upper"]].values
    ]
    caption = f"Standard deviations are on the scale of {effects.linked}."
    caption += " The residual one is fixed by the link." * (
        "residual" in set(table["component"]) and not tables.sample.family.noise.has_sigma
    )
    caption, title = caption if tables.sample.clusters else "", "Variance components"
    if tables.sample.family.levels:
        what = "mixture" if tables.is_mixture else "exposure"
        title = "Cut-points" + " and the variation between clusters" * bool(tables.sample.clusters)
        caption += (
            f" A cut-point is the log odds of a level below it, where the {what} has its average "
            "effect, numeric covariates are 0 and the others are at their references."
        )
    if effects.survey and not tables.sample.family.levels:
        caption += " The intervals are not corrected for the survey."
    frame = pd.DataFrame(rows, columns=["component", f"Estimate, with {effects.percent} interval"])
    yield Shown(title, caption.strip(), frame)


def convergence(tables: Tables) -> Iterator[Shown]:
    """By kind, since the single quantities are named by row."""
    table = tables.diagnostics.dropna(subset="rhat")
    kinds = table["quantity"].str.split("[", regex=False).str[0]
    rows = [
        (
            (_KINDS | parameter_words(tables.sample.family)).get(kind, kind),
            f"{part['rhat'].max():.3f}",
            f"{part['ess_bulk'].min():,.0f}",
            f"{part['ess_tail'].min():,.0f}",
        )
        for kind, part in table.groupby(kinds, sort=False)
    ]
    yield Shown(
        "Convergence",
        "The worst value of each kind. Indicators under 0.05 or over 0.95 are listed here, but do "
        "not count against convergence."
        + " Each imputation is judged alone."
        * bool(tables.sample.imputations),
        pd.DataFrame(rows, columns=["quantity", "R-hat", "Bulk ESS", "Tail ESS"]),
    )


def candidates(tables: Tables) -> Iterator[Shown]:
    if tables.posterior.candidates:
        frame = tables.once(model_comparison)
        yield Shown("Candidate models", "", frame.loc[:, ~frame.columns.str.startswith("pip_")])


def analyses(tables: Tables) -> Iterator[Shown]:
    if (table := tables.sensitivity) is None:
        return
    rows = [
        (
            name.capitalize(),
            part["description"].iloc[0],
            part["rows"].iloc[0],
            part["converged"].iloc[0],
            None
            if part["holds"].isna().all()
            else int((~part["holds"].dropna().astype(bool)).sum()),
        )
        for name, part in table.groupby("analysis", sort=False)
    ]
    columns = ["analysis", "change", "rows", "converged", "conclusions_changed"]
    yield Shown("The analyses", "", pd.DataFrame(rows, columns=columns, dtype=object))

"""Which tables a report holds."""

import re
from collections.abc import Iterator, Mapping

import pandas as pd

from coexposure.figures.modifiers import MOST_BY_LEVEL, MOST_PAIRS
from coexposure.posterior.diagnostics import diagnostics
from coexposure.report.gallery import level_caveat
from coexposure.report.grid import Grid, grid
from coexposure.report.participants import study_frames
from coexposure.summaries.checks.model_comparison import model_comparison
from coexposure.summaries.checks.variance_components import variance_components
from coexposure.summaries.computed import Tables
from coexposure.summaries.effects.covariates import covariate_effects
from coexposure.summaries.effects.quantiles import interaction_effects
from coexposure.summaries.inclusion.terms import FOUND
from coexposure.summaries.wording import PARAMETERS, number

_MOST_INTERACTIONS = 15
_KINDS = {
    "f": "Exposure-response function",
    "covariate": "Covariate effects",
    **PARAMETERS,
    "background": "Background of small effects",
    "inclusion": "Inclusion indicators",
}
_COMPONENTS = {
    "cluster": PARAMETERS["cluster_sd"],
    "residual": PARAMETERS["sigma"],
    "dispersion": "Dispersion α, in the variance μ + αμ²",
}


def grids(
    tables: Tables, sensitivity: pd.DataFrame | None, extra: Mapping[str, pd.DataFrame]
) -> Iterator[Grid]:
    """Every table of the page that has a row."""
    for section, title, caption, frame in _frames(tables, sensitivity, extra):
        if len(frame):
            yield grid(tables, frame, section, title, caption)


def _frames(
    tables: Tables, sensitivity: pd.DataFrame | None, extra: Mapping[str, pd.DataFrame]
) -> Iterator[tuple[str, str, str, pd.DataFrame]]:
    posterior, sample = tables.posterior, tables.sample
    yield "exposures", "Inclusion probabilities", "", tables.ranked
    yield (
        "exposures",
        "Credible sets",
        "Each set of correlated exposures holds at least one that is associated with the outcome, "
        "with a probability of 0.95 or more.",
        tables.sets,
    )
    yield (
        "effects",
        "Overall effects",
        "All exposures at one percentile, against all at their medians.",
        tables.overall[tables.overall["quantile"] != 0.5],
    )
    single = tables.single[tables.single["others_at"] == 0.5].drop(columns="others_at")
    yield (
        "effects",
        "Single effects",
        "Each exposure from its 25th to its 75th percentile, with the others at their medians.",
        single.iloc[tables.ranked.index],
    )
    for title, frame in extra.items():
        yield "effects", str(title), "", frame
    if posterior.max_order > 1:
        terms = tables.interactions.head(_MOST_INTERACTIONS)
        yield (
            "interactions",
            "The most probable interactions",
            f"Up to {_MOST_INTERACTIONS} of those with a probability of 0.01 or more.",
            terms.assign(term=[" × ".join(map(tables.label, term)) for term in terms["term"]]),
        )
        involved = {name for term in terms[terms["pip"] >= 0.05]["term"] for name in term}
        if involved:
            frame = tables.summary(interaction_effects, modifier=False)
            yield (
                "interactions",
                "Interaction effects",
                "An exposure's single effect with the others at their 75th percentiles, against "
                "that with them at their 25th; for exposures in a term above with 0.05 or more.",
                frame[frame["exposure"].isin(involved)],
            )
    if sample.modifiers:
        yield from _of_modifiers(tables)
    if sensitivity is not None:
        yield "sensitivity", "The analyses", "", _analyses(sensitivity)
    for title, caption, frame in study_frames(tables.sample):
        yield "study", title, caption, frame
    yield (
        "study",
        "Covariate effects",
        "For one unit of a covariate (of its log, if it is logged), or against its reference.",
        _covariates(tables),
    )
    if sample.clusters is not None or sample.family.name == "count":
        caption = f"Standard deviations are on the scale of {tables.effects.linked}."
        caption += " The residual one is fixed at 1." * (sample.family.name == "binary")
        caption = caption if sample.clusters else ""
        caption += " The intervals are not corrected for the survey." * tables.effects.survey
        yield "study", "Variance components", caption.strip(), _components(tables)
    yield (
        "checks",
        "Convergence",
        "The worst value of each kind. Indicators under 0.05 or over 0.95 are listed here, but do "
        "not count against convergence."
        + " Each imputation is judged alone."
        * bool(sample.imputations),
        _convergence(tables),
    )
    if posterior.candidates:
        frame = model_comparison(posterior)
        yield "checks", "Candidate models", "", frame.loc[:, ~frame.columns.str.startswith("pip_")]


def _of_modifiers(tables: Tables) -> Iterator[tuple[str, str, str, pd.DataFrame]]:
    pairs = tables.modifications
    shown = pairs.head(max(MOST_PAIRS, int((pairs["pip"] > FOUND).sum())))
    caption = f"The {len(shown)} most probable of {len(pairs)}." if len(shown) < len(pairs) else ""
    yield "modifiers", "Modifications", caption, shown
    for modifier in tables.sample.modifiers:
        frame = tables.by_level(modifier.variable.name, MOST_BY_LEVEL)
        frame = frame.drop(
            columns=["quantile", "exposure", "low", "high", "others_at"], errors="ignore"
        )
        yield (
            "modifiers",
            f"Effects by {modifier.variable.label}",
            f"From the 25th percentile to the 75th.{level_caveat(tables)}",
            frame[["moved", *frame.columns.drop("moved")]],
        )


def _covariates(tables: Tables) -> pd.DataFrame:
    effects = tables.effects
    usual = effects.asked is None and effects.family.name == "binary"
    frame = covariate_effects(tables.posterior, effects.level, None if usual else effects.scale)
    # To all its digits, a smooth covariate's quartile can be one participant's value.
    smooth = frame["covariate"].isin([c.variable.name for c in tables.sample.covariates if c.knots])
    for side in ("category", "reference"):
        for row in frame.index[smooth & frame[side].notna()]:
            frame.loc[row, side] = re.sub(
                r"(?<=\()[^()]+", lambda value: number(float(value[0])), str(frame.loc[row, side])
            )
    return frame


def _components(tables: Tables) -> pd.DataFrame:
    rows = [
        (_COMPONENTS[name], number(middle), f"{number(lower)} to {number(upper)}" * (lower < upper))
        for name, middle, lower, upper in variance_components(
            tables.posterior, tables.effects.level
        )[["component", "estimate", "lower", "upper"]].to_numpy()
    ]
    return pd.DataFrame(
        rows, columns=["component", "estimate", f"{tables.effects.percent} interval"]
    )


def _convergence(tables: Tables) -> pd.DataFrame:
    """By kind, since the single quantities are named by row."""
    table = diagnostics(tables.sample, tables.posterior.draws).dropna(subset="rhat")
    kinds = table["quantity"].str.split("[", regex=False).str[0]
    rows = [
        (
            _KINDS.get(kind, kind),
            f"{part['rhat'].max():.3f}",
            f"{part['ess_bulk'].min():,.0f}",
            f"{part['ess_tail'].min():,.0f}",
        )
        for kind, part in table.groupby(kinds, sort=False)
    ]
    return pd.DataFrame(rows, columns=["quantity", "R-hat", "Bulk ESS", "Tail ESS"])


def _analyses(table: pd.DataFrame) -> pd.DataFrame:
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
    return pd.DataFrame(rows, columns=columns, dtype=object)

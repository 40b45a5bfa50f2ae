"""The tables that check a fit: its sensitivity, regressions, covariates and convergence."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from coexposure.estimands.scales import holds_risks
from coexposure.posterior.diagnostics import diagnostics
from coexposure.posterior.posterior import Posterior
from coexposure.regressions.models import QUANTILE_G_COMPUTATION
from coexposure.study.sample import Sample
from coexposure.summaries.catalogue.entry import ReportSection, Shown
from coexposure.summaries.checks.comparison import ALONE, OURS, TOGETHER, beside_regressions
from coexposure.summaries.checks.fit import model_comparison, variance_components
from coexposure.summaries.checks.proportionality import (
    ALPHA,
    LEAST_FOLD,
    has_assumptions,
    proportionality,
)
from coexposure.summaries.computed import Tables
from coexposure.summaries.effects.covariates import adjustment, covariate_effects
from coexposure.summaries.effects.e_values import e_values
from coexposure.summaries.headline import ALL, in_ranked_order
from coexposure.summaries.wording import (
    difference_figures,
    estimate_cells,
    number,
    ordinal,
    p_value,
    parameter_words,
    readable,
)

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

SENSITIVITY = ReportSection("sensitivity", "Sensitivity")
COMPARISON = ReportSection("comparison", "Beside ordinary regressions")
COVARIATES = ReportSection("covariates", "Covariates")
CHECKS = ReportSection("checks", "Checks")


@SENSITIVITY.shows("sensitivity", lambda t: t.sensitivity, setting="sensitivity")
def _analyses(tables: Tables) -> Iterator[Shown]:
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


def _e_values(tables: Tables) -> pd.DataFrame:
    options = replace(tables.options, scale=None)
    return tables.under(options, e_values, **tables.asked("low", "high", "rare"))


@SENSITIVITY.shows("e_values", _e_values)
def _e_value_sizes(tables: Tables) -> Iterator[Shown]:
    table = in_ranked_order(tables, _e_values(tables))
    frame = pd.DataFrame({"exposure": tables.labels.moves(table)})
    columns = {
        "Risk ratio": "risk_ratio",
        "E-value": "e_value",
        "For the interval": "e_value_limit",
    }
    for heading, name in columns.items():
        frame[heading] = [f"{value:.2f}" if value < 100 else number(value) for value in table[name]]
    low, high = (ordinal(tables.requests.get(*end)) for end in (("low", 0.25), ("high", 0.75)))
    caption = (
        "The least risk ratio that an unmeasured confounder would need, with both the exposure and "
        f"the outcome, to explain away a rise from the {low} percentile to the {high}, or to take "
        f"its {tables.effects.interval} to no effect.{tables.labels.tie_note} It is found from "
        f"{table['conversion'].iloc[0]}{tables.effects.period if holds_risks(table) else ''}."
    )
    if holds_risks(table):
        caption = " ".join(
            [caption, *tables.sample.family.scales(tables.sample.outcome).risk_cautions]
        )
    yield Shown("E-values", caption, frame)


@COMPARISON.shows("beside_regressions", lambda t: beside_regressions(t.for_readers))
def _comparison(tables: Tables) -> Iterator[Shown]:
    """A column for each method, and a row for the mixture and each exposure."""
    table = in_ranked_order(tables, readable(beside_regressions(tables.for_readers)))
    if table.empty:
        return
    table = table.assign(exposure=table["exposure"].fillna(ALL), cell="")
    for scale, rows in table.groupby("scale"):
        table.loc[rows.index, "cell"] = estimate_cells(rows, tables.effects.on(str(scale)).is_ratio)
    table.loc[table["reason"].notna(), "cell"] += "*"
    weights = table["weight"].dropna()
    table.loc[weights.index, "cell"] = [
        difference_figures(w, size=0.5, sign="+")[0] for w in weights
    ]
    if "category" in table:
        table["exposure"] = [
            name if pd.isna(level) else tables.labels.move(name, level)
            for name, level in zip(table["exposure"], table["category"], strict=True)
        ]
    cells = table.pivot(index="exposure", columns="method", values="cell").fillna("")
    frame = cells.loc[table["exposure"].unique(), [name for name in _METHODS if name in cells]]
    ours, *theirs = (tables.effects.on(scale).title() for scale in table["scale"].unique())
    scales = f"{ours} for this model, and {theirs[0].lower()} for the others" if theirs else ours
    caption = (
        f"{scales}, with {tables.effects.percent} interval, for a rise from the 25th percentile "
        f"to the 75th.{tables.labels.tie_note} The regressions are linear in each numeric "
        "exposure, and adjusted for the covariates as given."
    )
    title = "This model and ordinary regressions"
    if QUANTILE_G_COMPUTATION in cells:
        title = "This model, ordinary regressions and quantile g-computation"
        caption += (
            " Quantile g-computation gives the effect of the same rise in all exposures, which is "
            "two quartiles for one without ties, and for each its weight: its share of the slopes "
            "of its sign."
        )
    if table["reason"].notna().any():
        caption += " * Disagrees with this model."
    caption += "".join(f" Note: {note}." for note in table["note"].dropna().unique() if note)
    frame = frame.rename(columns=_METHODS).reset_index()
    yield Shown(title, caption, frame)


COVARIATES.add(
    "adjustment",
    lambda t: t.once(adjustment),
    "Terms added to the covariates",
    caption="Each is a covariate's curve, or its product with another. The shift is the most that "
    "leaving it out moves an exposure's effect, in standard errors.",
)


@COVARIATES.shows("covariate_effects", lambda t: t.estimates(covariate_effects))
def _covariates(tables: Tables) -> Iterator[Shown]:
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


def _components(tables: Tables) -> pd.DataFrame:
    return tables.once(variance_components, tables.options.level)


def _has_components(sample: Sample) -> bool:
    return bool({*sample.random_effects.parameters, *sample.family.parameters.labels} - {"sigma"})


@CHECKS.shows("variance_components", _components, applies=_has_components)
def _component_sizes(tables: Tables) -> Iterator[Shown]:
    sample, effects, table = tables.sample, tables.effects, _components(tables)
    words = parameter_words(sample.family)
    words |= {"cluster": words["cluster_sd"], "residual": "Residual standard deviation"}
    rows = []
    for name, middle, lower, upper in table[["component", "estimate", "lower", "upper"]].values:
        interval = f" ({number(lower)}, {number(upper)})" if lower < upper else ""
        rows.append((words[name], number(middle) + interval))
    title, caption, components = "Variance components", "", set(table["component"])
    if "cluster" in components:
        caption = f"Standard deviations are on the scale of {effects.linked}."
        if "residual" in components:
            caption += sample.family.words.residuals.fixed_by_link
    if "below" in table:
        what = "mixture" if tables.is_mixture else "exposure"
        title = f"Cut-points{sample.random_effects.remarks.components}"
        caption += (
            f" A cut-point is the log odds of a level below it, where the {what} has its average "
            "effect, numeric covariates are 0 and the others are at their references."
        )
    else:
        caption += sample.weighting.remarks.components
    frame = pd.DataFrame(rows, columns=["component", f"Estimate, with {effects.percent} interval"])
    yield Shown(title, caption.strip(), frame)


@CHECKS.shows(
    "proportionality",
    lambda t: t.once(proportionality),
    applies=has_assumptions,
)
def _proportionality(tables: Tables) -> Iterator[Shown]:
    table, assumption = tables.once(proportionality), tables.sample.family.likelihood.assumptions[0]
    frame = pd.DataFrame(
        {
            "term": table["term"],
            f"Change in the {assumption.ratio} (fold)": np.exp(
                table["change"].astype(float).clip(-50, 50)
            ),
            "P value": table["p_value"].map(p_value),
            "departs": ["yes" if departs else "" for departs in table["departs"]],
        }
    )
    caption = (
        f"Score tests for {assumption.test}. The change is {assumption.ends}, for a rise between a "
        f"term's quartiles or its two values. A term departs if p is under {ALPHA:g} after "
        f"Bonferroni's correction, and the change is at least {LEAST_FOLD:g}-fold."
    )
    yield Shown(f"Tests of {assumption.name}", caption, frame, whole=True)


def _diagnostics(posterior: Posterior) -> pd.DataFrame:
    return diagnostics(posterior.sample, posterior.draws)


@CHECKS.shows("diagnostics", lambda t: t.once(_diagnostics))
def _convergence(tables: Tables) -> Iterator[Shown]:
    """The worst values by kind, since the single quantities are named by row."""
    table = tables.once(_diagnostics).dropna(subset="rhat")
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
        "not count against convergence." + tables.sample.stack.remarks.convergence,
        pd.DataFrame(rows, columns=["quantity", "R-hat", "Bulk ESS", "Tail ESS"]),
    )


@CHECKS.shows("model_comparison", lambda t: t.once(model_comparison))
def _candidates(tables: Tables) -> Iterator[Shown]:
    if tables.posterior.candidates:
        frame = tables.once(model_comparison)
        yield Shown("Candidate models", "", frame.loc[:, ~frame.columns.str.startswith("pip_")])

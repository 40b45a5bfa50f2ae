"""Where the ordinary regressions disagree with our effects, and why that can be."""

from collections.abc import Iterator

import pandas as pd

from coexposure.regressions.models import QUANTILE_G_COMPUTATION
from coexposure.study.values import rows_without_gaps
from coexposure.summaries.checks.comparison import ALONE, OURS, TOGETHER, beside_regressions
from coexposure.summaries.computed import Tables
from coexposure.words import listed

_METHODS = {
    TOGETHER: "The regression on all exposures",
    QUANTILE_G_COMPUTATION: "Quantile g-computation",
    ALONE: "The regression on one exposure alone",
}
_AGREEMENTS = {
    "opposite": "points the opposite way",
    "size differs": "gives another size",
    "clearer": "has an interval that excludes the null, unlike this model's,",
    "less clear": "has an interval that includes the null, unlike this model's,",
}
# Each is what can cause a disagreement. An exposure that it names follows in brackets.
_REASONS = {
    "adjustment": (
        "It lacks the curves or products of the covariates that this model added. With those it "
        "comes close to this model, so the difference is confounding by them."
    ),
    "substitution": (
        "It substitutes for the values below a limit, which this model draws. With drawn values "
        "it comes close to this model."
    ),
    "complete rows": (
        "It leaves out the rows with gaps, which this model imputes. With those rows it comes "
        "close to this model."
    ),
    "unequal noise": (
        "It weights noisy rows like precise ones. With this model's weights for the unequal noise "
        "it comes close to this model."
    ),
    "random intercepts": (
        "Its slopes ignore the clusters, so they mix the differences between clusters with those "
        "within them. Given this model's random intercepts it comes close to this model."
    ),
    "other exposures": (
        "Alone, an exposure also stands for those that are correlated with it, so this need not "
        "be its own association."
    ),
    "precision": (
        "The estimates themselves are compatible, so that is only a matter of precision."
    ),
    "interaction": "This model found an interaction, which the regression leaves out.",
    "curve": "A spline fits better there than the regression's straight line (p < 0.05).",
    "quartile scores": (
        "It takes every step from one quartile to the next to be the same, and its first and last "
        "quartiles hold the tails, which lie beyond the percentiles compared here."
    ),
    "scale": "The two are on different scales, which can account for that.",
    "shrinkage": (
        "This model's prior draws its estimate towards no association, as it does among correlated "
        "exposures or without debiasing."
    ),
    "unexplained": (
        "None of the causes that were checked accounts for that. Look for extreme values, which "
        "pull a straight line more than a spline."
    ),
}
_MOST_NAMED = 8


def disagreements(tables: Tables) -> list[str]:
    """A paragraph on what is compared, and one for each method."""
    table = beside_regressions(tables.for_readers)
    if table.empty:
        return ["The ordinary regressions could not be fitted. Study.regressions() says why."]
    rows = table[table["method"] != OURS]
    paragraphs = [_of_method(tables, name, rows[rows["method"] == name]) for name in _METHODS]
    return [" ".join(_basis(tables, table)), *filter(None, paragraphs)]


def _basis(tables: Tables, table: pd.DataFrame) -> Iterator[str]:
    """The sentences on what is compared, and on how the regressions differ from this model."""
    sample = tables.sample
    yield (
        "Two estimates disagree here if each lies outside the other's interval, or if only one "
        "interval excludes the null. The reasons given are possible causes, and not tests."
    )
    if table["scale"].nunique() > 1 and table["scale"].str.endswith("_ratio").all():
        yield (
            "The regressions' ratios hold the covariates fixed, and this model's compare averaged "
            "risks, so they lie nearer to 1 even where the two agree."
        )
    if (complete := int(sample.people @ rows_without_gaps(sample))) < sample.size:
        yield f"The regressions use only the {complete:,} complete rows."
    if below_limits := sample.incomplete.remarks.regressions.strip():
        yield below_limits
    if sample.adjustment and sample.adjustment.terms:
        yield "They take the covariates as given, without the terms that this model added."
    if sample.noise is not None:
        yield "They do not weight the rows for the unequal noise."
    yield from sample.random_effects.remarks.regression_cautions
    if shared := [sample.exposures[j].label for j in tables.posterior.group_confounded]:
        yield f"No method here can tell {listed(shared)} from the groups of rows that share values."


def _of_method(tables: Tables, method: str, rows: pd.DataFrame) -> str:
    rows = rows.dropna(subset="agreement")
    if rows.empty:
        return ""
    agreed = rows[rows["agreement"] == "agrees"]
    singles, agreeing = int(rows["exposure"].count()), int(agreed["exposure"].count())
    kind = "single effects" if "category" in rows else "exposures"
    share = f"{'all' if agreeing == singles else f'{agreeing} of the'} {singles} {kind}"
    if agreeing == singles == 2:
        share = f"both {kind}"
    what = ["the overall effect"] if len(agreed) > agreeing else []
    if agreeing:
        what.append(share if singles > 1 else "the exposure")
    agrees = f"{_METHODS[method]} agrees with this model on {' and on '.join(what)}."
    sentences = [agrees] if what else []
    for reason, part in rows.dropna(subset="reason").groupby("reason", sort=False):
        ways = [
            f"{words} for {_named(tables, part[part['agreement'] == kind])}"
            for kind, words in _AGREEMENTS.items()
            if (part["agreement"] == kind).any()
        ]
        subject = "It" if sentences else _METHODS[method]
        sentences += [f"{subject} {', and '.join(ways)}.", _REASONS[str(reason)]]
    if method == TOGETHER and (by_chance := int(singles * (1 - tables.options.level) + 1e-9)):
        sentences.append(
            f"About {by_chance} of so many intervals would exclude the null by chance."
        )
    return " ".join(sentences)


def _named(tables: Tables, rows: pd.DataFrame) -> str:
    names = []
    for name, reason, partner in rows[["exposure", "reason", "partner"]].to_numpy():
        how = "which interacts with" if reason == "interaction" else "most correlated with"
        told = not pd.isna(partner) and len(rows) <= _MOST_NAMED // 2
        aside = f" ({how} {tables.label(partner)})" if told else ""
        names.append("the overall effect" if pd.isna(name) else tables.label(name) + aside)
    return listed(dict.fromkeys(names), most=_MOST_NAMED)

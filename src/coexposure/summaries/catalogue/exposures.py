"""The tables of which exposures act, and of the shapes of their curves."""

from collections.abc import Iterator

import pandas as pd

from coexposure.summaries.catalogue.entry import ReportSection, Shown
from coexposure.summaries.computed import Tables
from coexposure.summaries.effects.curve import curve
from coexposure.summaries.inclusion.evidence import FINDINGS, SHARED
from coexposure.summaries.inclusion.sets import credible_sets
from coexposure.summaries.inclusion.shapes import has_curve, shapes
from coexposure.summaries.inclusion.terms import inclusion, mixture_inclusion

EXPOSURES = ReportSection("exposures", "Exposures")

EXPOSURES.add("mixture_inclusion", lambda t: t.once(mixture_inclusion))


@EXPOSURES.shows("inclusion", lambda t: t.once(inclusion))
def _inclusion(tables: Tables) -> Iterator[Shown]:
    yield Shown("Inclusion probabilities", evidence_words(tables), tables.ranked.exposures)


def evidence_words(tables: Tables) -> str:
    """What a caption says of shared evidence, if any exposure has it."""
    if not (tables.ranked.exposures["evidence"] == SHARED).any():
        return ""
    return (
        "Only strong and moderate evidence are findings. Shared evidence is a high probability "
        "that may rest on the other exposures."
    )


@EXPOSURES.shows("credible_sets", lambda t: t.once(credible_sets))
def _sets(tables: Tables) -> Iterator[Shown]:
    if not tables.is_mixture:
        return
    yield Shown(
        "Credible sets",
        "Each set of correlated exposures holds at least one that is associated with the outcome, "
        "with a probability of 0.95 or more. Only sets with evidence of their own are shown.",
        tables.ranked.sets,
    )


@EXPOSURES.shows("shapes", lambda t: t.once(shapes))
def _shapes(tables: Tables) -> Iterator[Shown]:
    """The shapes of the findings, and of any exposure that was forced in."""
    places = [
        j
        for j, evidence in tables.ranked.exposures["evidence"].items()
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


def _curves(tables: Tables) -> pd.DataFrame:
    curves = (tables.estimates(curve, x.name) for x in tables.sample.exposures)
    return pd.concat(curves, ignore_index=True)


EXPOSURES.add("curve", _curves)

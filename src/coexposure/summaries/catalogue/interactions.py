"""The tables of exposures that act together, and of effects that differ with a modifier."""

from collections.abc import Iterator

import pandas as pd

from coexposure.errors import InputError
from coexposure.estimands.scales import RISK_SCALES
from coexposure.posterior.posterior import FOUND
from coexposure.study.sample import Sample
from coexposure.summaries import arguments
from coexposure.summaries.catalogue.entry import ReportSection, Request, Shown, labelled
from coexposure.summaries.computed import Tables
from coexposure.summaries.effects.curve import curve, surface
from coexposure.summaries.effects.quantiles import interaction_effects
from coexposure.summaries.headline import by_level
from coexposure.summaries.inclusion.ranking import MOST_FOLLOWED, most_probable
from coexposure.summaries.inclusion.sums import dose_sums
from coexposure.summaries.inclusion.terms import modifier_inclusion

MOST_MODIFICATIONS, _MOST_INTERACTIONS = 20, 15

INTERACTIONS = ReportSection("interactions", "Interactions")
MODIFIERS = ReportSection("modifiers", "Modifiers")


def _by_order(tables: Tables) -> dict[str, pd.DataFrame]:
    orders = range(2, max(tables.posterior.max_order, 2) + 1)
    return {f"_{k}" if k > 2 else "": tables.ranked.of_order(k) for k in orders}


@INTERACTIONS.shows("interaction_inclusion", _by_order)
def _interactions(tables: Tables) -> Iterator[Shown]:
    terms = tables.ranked.interactions.head(_MOST_INTERACTIONS)
    yield Shown(
        "The most probable interactions",
        f"Up to {_MOST_INTERACTIONS} of those with a probability of 0.01 or more.",
        terms.assign(term=[" × ".join(map(tables.label, term)) for term in terms["term"]]),
    )


@INTERACTIONS.shows(
    "interaction_effects", lambda t: t.estimates(interaction_effects, **t.asked("low", "high"))
)
def _interaction_sizes(tables: Tables) -> Iterator[Shown]:
    terms = tables.ranked.interactions.head(_MOST_INTERACTIONS)
    if involved := {name for term in terms[terms["pip"] >= 0.05]["term"] for name in term}:
        frame = tables.summary(interaction_effects, modifier=False)
        yield Shown(
            "Interaction effects",
            "An exposure's single effect with the others at their 75th percentiles, against "
            "that with them at their 25th; for exposures in a term above with 0.05 or more."
            + tables.labels.tie_note,
            frame[frame["exposure"].isin(involved)],
        )


@INTERACTIONS.shows("dose_sums", lambda t: t.once(dose_sums))
def _sums(tables: Tables) -> Iterator[Shown]:
    if (table := tables.once(dose_sums)) is not None:
        table = table[table["pip"] > FOUND].replace({"per": {"sd": "standard deviation"}})
        yield Shown(
            "Weighted sums",
            "Exposures that probably act through one curve of their sum, and each one's weight in "
            "it. Doses add only if the sum is of concentrations, and not of logs; the last column "
            "is the probability of that, given some sum.",
            table,
        )


def _check_pair(sample: Sample, pair: list[str]) -> None:
    if len(pair) != 2:
        raise InputError(f"Name two exposures, as in Lead,Zinc, not {','.join(pair)}.")
    arguments.two_exposures(sample, pair[0], pair[1], "It")


def _found_pairs(tables: Tables) -> list[list[str]]:
    """The pairs that get a curve by and a surface without a request."""
    pairs = tables.ranked.found_pairs.head(MOST_FOLLOWED)
    return pairs[["exposure_1", "exposure_2"]].to_numpy().tolist()


def _check_curve_by(sample: Sample, pair: list[str]) -> None:
    if len(pair) == 2 and arguments.modifier_index(sample, pair[1]) is not None:
        arguments.one_exposure(sample, pair[0])
    else:
        _check_pair(sample, pair)


def _curve_by(tables: Tables, pair: list[str]) -> pd.DataFrame:
    return tables.estimates(curve, *pair, **tables.asked("by_quantiles"))


INTERACTIONS.add("curve_by", Request("curve_by", _check_curve_by, _curve_by, _found_pairs))


def _check_surface(sample: Sample, pair: list[str]) -> None:
    _check_pair(sample, pair)
    arguments.numeric_pair(sample, *pair)


def _surface(tables: Tables, pair: list[str]) -> pd.DataFrame:
    a, b = (arguments.exposure_names(tables.sample, [name])[0] for name in pair)
    return labelled(tables.estimates(surface, a, b), exposure_1=a, exposure_2=b)


def _numeric_pairs(tables: Tables) -> list[list[str]]:
    return [
        pair for pair in _found_pairs(tables) if not any(tables.variable(x).levels for x in pair)
    ]


INTERACTIONS.add("surface", Request("surface", _check_surface, _surface, _numeric_pairs))


@MODIFIERS.shows(
    "modifier_inclusion", lambda t: t.once(modifier_inclusion), applies=lambda s: bool(s.modifiers)
)
def _modifiers(tables: Tables) -> Iterator[Shown]:
    pairs = tables.ranked.modifications
    shown = most_probable(pairs, MOST_MODIFICATIONS)
    caption = f"The {len(shown)} most probable of {len(pairs)}." if len(shown) < len(pairs) else ""
    yield Shown("Modifications", caption, shown)
    for modifier in tables.sample.modifiers:
        frame = by_level(tables, modifier.variable.name)
        frame = frame.drop(
            columns=["quantile", "exposure", "low", "high", "others_at"], errors="ignore"
        )
        yield Shown(
            f"Effects by {modifier.variable.label}",
            f"From the 25th percentile to the 75th.{tables.labels.tie_note}{level_caveat(tables)}",
            frame[["moved", *frame.columns.drop("moved")]],
        )


def level_caveat(tables: Tables) -> str:
    """What a caption says of effects by level, if they are on a scale of risks."""
    if tables.effects.scale not in RISK_SCALES:
        return ""
    return " On this scale, levels with different baseline risks differ even without modification."

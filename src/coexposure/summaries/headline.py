"""The headline effects, which move exposures from their lower quartiles to their upper."""

from typing import Any

import numpy as np
import pandas as pd

from coexposure.summaries.arguments import one_modifier
from coexposure.summaries.computed import Tables
from coexposure.summaries.effects.quantiles import overall_effects, single_effects
from coexposure.summaries.inclusion.terms import mixture_inclusion
from coexposure.summaries.labels import ALL

# So many leading exposures have their effects shown by the levels of a modifier.
MOST_BY_LEVEL = 6


def headline(tables: Tables, **keywords: Any) -> pd.DataFrame:
    """The effect of all exposures together, and then of each with the others at their medians.

    The first has no `exposure`. Each has its probability `pip`, and each exposure its `evidence`.
    """
    overall = tables.estimates(overall_effects, quantiles=0.75, reference=0.25, **keywords)
    single = tables.estimates(single_effects, others_at=0.5, **keywords)
    single = single.drop(columns="others_at")
    ranked = tables.ranked.exposures.set_index("exposure")
    single.insert(1, "pip", single["exposure"].map(ranked["pip"]))
    single["evidence"] = single["exposure"].map(ranked["evidence"])
    # With an exposure forced in, that the mixture acts is assumed.
    acts = np.nan if tables.posterior.forced.any() else tables.once(mixture_inclusion)["pip"][0]
    overall = overall.assign(pip=acts, evidence="")
    parts = [overall, single] if tables.has_overall else [single]
    return pd.concat(parts, ignore_index=True)[single.columns]


def quartile_effects(tables: Tables) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The overall and the single effects, on average and then at any modifiers' levels."""
    return (
        tables.summary(overall_effects, quantiles=0.75, reference=0.25),
        tables.summary(single_effects, others_at=0.5),
    )


def by_level(tables: Tables, modifier: str) -> pd.DataFrame:
    """The overall and the leading single effects at a modifier's levels, labelled in `moved`."""
    name = tables.sample.modifiers[one_modifier(tables.sample, str(modifier))].variable.name
    overall, single = (table[table["modifier"] == name] for table in quartile_effects(tables))
    parts = [overall.assign(moved=ALL)] if tables.has_overall else []
    for exposure in tables.ranked.leading(MOST_BY_LEVEL)["exposure"]:
        own = single[single["exposure"] == exposure]
        parts.append(own.assign(moved=[tables.labels.move(exposure, end) for end in own["high"]]))
    return pd.concat(parts, ignore_index=True)


def in_ranked_order(tables: Tables, frame: pd.DataFrame) -> pd.DataFrame:
    """The table with any rows of the whole mixture first, and then by exposures' probability."""
    ranks = {name: rank for rank, name in enumerate(tables.ranked.exposures["exposure"])}
    order = np.argsort([ranks.get(name, -1) for name in frame["exposure"]], kind="stable")
    return frame.iloc[order]

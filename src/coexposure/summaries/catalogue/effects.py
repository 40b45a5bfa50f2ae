"""The tables of effects: overall, single, by contribution, and those that settings ask for."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from coexposure.errors import InputError
from coexposure.estimands.scales import RISK_SCALES
from coexposure.study.exposure_names import exposure_index
from coexposure.study.sample import Sample
from coexposure.summaries import arguments
from coexposure.summaries.catalogue.entry import ReportSection, Request, Shown, labelled
from coexposure.summaries.catalogue.exposures import evidence_words
from coexposure.summaries.computed import (
    UNGROUPED,
    Settings,
    Tables,
    has_moving,
    has_overall,
)
from coexposure.summaries.effects.contrast import contrast, contrast_between
from coexposure.summaries.effects.contributions import REST, contributions
from coexposure.summaries.effects.intervention import PREVENTED, Changes, Policy, intervention
from coexposure.summaries.effects.quantiles import overall_effects, overall_values, single_effects
from coexposure.summaries.headline import ALL, headline, in_ranked_order
from coexposure.summaries.inclusion.ranking import descending
from coexposure.summaries.inclusion.sets import group_inclusion
from coexposure.summaries.inclusion.terms import joint_inclusion
from coexposure.summaries.wording import percentage
from coexposure.tables.columns import level_text
from coexposure.words import listed

MOST_CONTRIBUTIONS = 20
_PLURALS = {"_groups": "groups", "_prior_groups": "prior's groups"}

EFFECTS = ReportSection("effects", "Effects")


@EFFECTS.shows("headline_effects", headline)
def _headline(tables: Tables) -> Iterator[Shown]:
    frame = in_ranked_order(tables, headline(tables.for_readers, modifier=False))
    together = "All exposures together, and each" if tables.has_overall else "Each exposure"
    others = tables.others(" with the others at their medians")
    yield Shown(
        "Effects of a rise from the 25th percentile to the 75th",
        f"{together}{others}.{tables.labels.tie_note} The probability is that of any association. "
        f"{evidence_words(tables)}".strip(),
        frame.assign(exposure=frame["exposure"].fillna(ALL)),
    )


def overall(tables: Tables) -> pd.DataFrame:
    """The overall effects for readers, averaged over any modifiers."""
    return tables.summary(overall_effects, modifier=False)


def _overall_as_asked(tables: Tables, *names: list[str]) -> pd.DataFrame:
    return tables.estimates(overall_effects, *names, **tables.asked("quantiles", "reference"))


@EFFECTS.shows("overall_effects", _overall_as_asked, applies=has_moving)
def _overall(tables: Tables) -> Iterator[Shown]:
    if tables.has_overall:
        caption = "All exposures at one percentile, against all at their medians."
        frame = overall(tables).query("quantile != 0.5")
        yield Shown("Overall effects", caption + tables.labels.tie_note, frame)


EFFECTS.add(
    "overall_values",
    lambda t: overall_values(t.sample, **t.asked("quantiles", "reference")),
    applies=has_moving,
)


def single(tables: Tables) -> pd.DataFrame:
    """The single effects for readers, averaged over any modifiers."""
    return tables.summary(single_effects, modifier=False)


EFFECTS.add(
    "single_effects", lambda t: t.estimates(single_effects, **t.asked("low", "high", "others_at"))
)


def _contributions(tables: Tables, *, for_readers: bool = False, **keywords: Any) -> pd.DataFrame:
    """The contributions on the scale asked for, or the readers'. Risks have no parts to add up."""
    scale = tables.effects.scale if for_readers else tables.options.scale and tables.effects.scale
    if scale is None or scale in RISK_SCALES:
        family, outcome = tables.sample.family, tables.sample.outcome
        own = family.scales(outcome).effects[0]
        scale = own if scale and own not in RISK_SCALES else family.scales(outcome).link
    return tables.under(
        replace(tables.options, scale=scale, horizon=None), contributions, **keywords
    )


def leading_contributions(tables: Tables, grouping: str = "") -> pd.DataFrame:
    """The contributions that are furthest from none, for readers, from the most positive down.

    What is held still contributes nothing by definition, and is left out.
    """
    groups = {"groups": tables.groupings[grouping]} if grouping else {}
    table = _contributions(tables, for_readers=True, modifier=False, **groups)
    moving = [exposure.name for exposure in tables.sample.exposures if not exposure.is_unordered]
    if grouping:
        own = tables.in_groups(moving, grouping)
        table = table[table["group"].isin([*own, REST] if UNGROUPED in own else own)]
    else:
        table = table[table["exposure"].isin(moving)]
    sizes = table["estimate"].map(np.log if tables.effects.of(table).is_ratio else float)
    kept = table.loc[sizes.abs().nlargest(MOST_CONTRIBUTIONS).index]
    return descending(kept, "estimate")


def contributors(grouping: str) -> str:
    """What has a contribution, under one of a fit's `groupings` or under none."""
    return {"": "exposure", "_groups": "group", "_prior_groups": "group of the prior"}[grouping]


def _contribution_files(tables: Tables) -> dict[str, pd.DataFrame]:
    ends = tables.asked("low", "high")
    files = {"": _contributions(tables, **ends)}
    for grouping, groups in tables.groupings.items():
        files[grouping] = _contributions(tables, groups=groups, **ends)
    return files


@EFFECTS.shows("contributions", _contribution_files, applies=has_overall)
def _largest_contributions(tables: Tables) -> Iterator[Shown]:
    for grouping in ("", *tables.groupings):
        frame = leading_contributions(tables, grouping)
        weights = [f"{weight:.2f}" for weight in frame["weight"]]
        yield Shown(
            f"Contributions of the {_PLURALS[grouping]}" if grouping else "Contributions",
            f"{contribution_words(tables, grouping)} A weight is the share among the contributions "
            "of one direction. It is as uncertain as they are, and says little where an interval "
            "includes no effect.",
            frame.assign(weight=weights),
        )


def contribution_words(tables: Tables, grouping: str) -> str:
    """What the table and the figure of contributions show."""
    frame = leading_contributions(tables, grouping)
    moving = [exposure.name for exposure in tables.sample.exposures if not exposure.is_unordered]
    count = len(tables.in_groups(moving, grouping) if grouping else moving)
    effects = tables.effects.of(frame)
    link = f" as a {effects.words}" if effects.is_ratio else tables.effects.on_link
    if effects.scale == tables.effects.scale:
        link = ""
    largest = f" Shown are the {len(frame)} largest of {count}." if len(frame) < count else ""
    return (
        f"Each {'group' if grouping else 'exposure'}'s part (Shapley value) in the effect of all "
        "exposures at their 75th percentiles against all at their 25th, with curves and "
        f"interactions counted. The parts {'multiply' if effects.multiplies else 'add up'} to that "
        f"effect{link}.{tables.labels.tie_note}{largest}"
    )


def _intervention(tables: Tables, changes: Changes) -> pd.DataFrame:
    words = str(Policy(tables.sample, changes))
    return labelled(tables.estimates(intervention, changes), intervention=words)


INTERVENTION = Request("intervention", Policy, _intervention)


@EFFECTS.shows("intervention", INTERVENTION)
def _interventions(tables: Tables) -> Iterator[Shown]:
    if (table := INTERVENTION.table(tables.for_readers)) is None:
        return
    frame = table.drop(columns=[name for name in table if name.startswith("share_")])
    frame["intervention"] = [words[0].upper() + words[1:] for words in frame["intervention"]]
    caption = (
        "The population's outcome with each person's own exposures changed, against its outcome as "
        "it is. That is a policy's effect only if there is no unmeasured confounding."
        + tables.effects.mean_ratio_words
    )
    if PREVENTED[0] in table:
        caption += " A negative share of cases prevented is a share added."
        frame["cases_prevented"] = [
            "" if np.isnan(shares[0]) else "{} ({}, {})".format(*map(percentage, shares))
            for shares in table[list(PREVENTED)].to_numpy()
        ]
    frame["changed"] = table["share_changed"].map(percentage)
    frame["taken_outside_the_data"] = table["share_extrapolated"].map(percentage)
    yield Shown("Interventions", caption, frame)


def subsets(settings: Settings) -> list[tuple[str | None, list[str]]]:
    """The subsets of exposures that were asked for, each after its name if it has one."""
    given = settings.get("overall_effects") or ()
    found: list[tuple[str | None, list[str]]] = []
    for item in [given] if isinstance(given, Mapping) else given:
        found += item.items() if isinstance(item, Mapping) else [(None, item)]
    return found


def _check_subsets(sample: Sample, settings: Settings) -> None:
    for _, names in subsets(settings):
        arguments.moving_exposures(sample, names, "in the subset")


def _subsets(tables: Tables) -> pd.DataFrame | None:
    parts = []
    for subset, names in subsets(tables.requests):
        own = arguments.exposure_names(tables.sample, names)
        table = labelled(_overall_as_asked(tables, names), exposures=", ".join(own))
        parts.append(table.assign(subset=subset or ", ".join(map(tables.label, own))))
    return pd.concat(parts, ignore_index=True) if parts else None


@EFFECTS.shows("overall_effects_subsets", _subsets, setting="overall_effects", check=_check_subsets)
def _subsets_by_name(tables: Tables) -> Iterator[Shown]:
    if (table := _subsets(tables.for_readers)) is None:
        return
    members = []
    for subset, entries in subsets(tables.requests):
        labels = map(tables.label, arguments.exposure_names(tables.sample, entries))
        members += [f"{subset} is {listed(labels, most=30)}."] if subset else []
    frame = table[["subset", *table.columns.drop(["subset", "exposures"])]]
    yield Shown("Overall effects of subsets", " ".join(members), frame)


def _check_groups(sample: Sample, settings: Settings) -> None:
    for group, entries in (settings.get("groups") or {}).items():
        arguments.chosen_exposures(sample, entries, f"in {group}")


def _group_inclusion(tables: Tables) -> pd.DataFrame | None:
    """The groups that were asked for, and then the prior's, each of which is given once."""
    asked, prior = (
        arguments.chosen_groups(tables.sample, groups) if groups else {}
        for groups in (tables.requests.get("groups"), tables.posterior.model._groups)
    )
    for group, members in prior.items():
        asked.setdefault(
            group if asked.get(group, members) == members else f"{group} (prior)", members
        )
    names = {group: [tables.sample.exposures[j].name for j in own] for group, own in asked.items()}
    parts = [tables.once(group_inclusion, {group: own}) for group, own in names.items()]
    return pd.concat(parts, ignore_index=True) if parts else None


@EFFECTS.shows("group_inclusion", _group_inclusion, setting="groups", check=_check_groups)
def _groups(tables: Tables) -> Iterator[Shown]:
    if (table := _group_inclusion(tables)) is None:
        return
    members = table.groupby("group", sort=False)["exposure"].transform("size")
    leading = descending(table.assign(exposures=members), "conditional_pip")
    frame = descending(leading.drop_duplicates("group"), "group_pip")
    frame = frame.assign(most_probable_member=frame["exposure"].map(tables.label))
    yield Shown(
        "Groups",
        "The probability that any exposure of a group acts, beside that before the data; and the "
        "probability of its leading member, given that the group acts.",
        frame[
            ["group", "exposures", "group_pip", "prior", "most_probable_member", "conditional_pip"]
        ],
    )


def _check_several(sample: Sample, names: list[str]) -> None:
    if len({exposure_index(sample, name) for name in names}) < max(len(names), 2):
        raise InputError(f"Name two or more different exposures, not {','.join(names)}.")


def _joint(tables: Tables, names: list[str]) -> pd.DataFrame:
    table = tables.once(joint_inclusion, names)
    return labelled(table, exposures=", ".join(arguments.exposure_names(tables.sample, names)))


EFFECTS.add(
    "joint_inclusion", Request("joint_inclusion", _check_several, _joint), "Together or separately"
)


def _sides(sides: Settings) -> tuple[Settings, Settings]:
    return sides.get("high", {}), sides.get("low", {})


def _contrast(tables: Tables, sides: Settings) -> pd.DataFrame:
    high, low = (
        ", ".join(f"{n}={level_text(v)}" for n, v in side.items()) for side in _sides(sides)
    )
    table = tables.estimates(contrast, *_sides(sides))
    return labelled(table, high=high or "medians", low=low or "medians")


_CONTRAST = Request(
    "contrast", lambda sample, sides: contrast_between(sample, *_sides(sides)), _contrast
)
EFFECTS.add("contrast", _CONTRAST, "Contrasts")

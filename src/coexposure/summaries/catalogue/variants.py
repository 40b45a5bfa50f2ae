"""The tables of a comparison: variants side by side, and subgroups with their differences."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np
import pandas as pd

from coexposure.estimands import Options
from coexposure.inference.variants import FittedVariants
from coexposure.runtime.memo import memoised
from coexposure.study.variants.samples import MAIN, Variant
from coexposure.summaries.catalogue.entry import ReportSection, Shown
from coexposure.summaries.computed import Tables
from coexposure.summaries.effects.variants import (
    competing_variants,
    described_by,
    effects_of,
    options_for,
    outcome_of,
    subgroup_columns,
    subgroup_differences,
    variant_effects,
)
from coexposure.summaries.labels import ALL
from coexposure.summaries.wording import EffectWords, estimate_cells, p_value, readable
from coexposure.words import counted, listed

# So many columns of estimates fit a page.
_ACROSS = 4
_MARKS = {
    "extrapolated": ("*", "The concentrations are an extrapolation for these rows."),
    "own_quartiles": ("†", "Between its own quartiles, as the values are not the main analysis's."),
    "below_limit": ("§", "A concentration is below its detection limit."),
    "unconverged": ("‡", "The sampler has not converged, so these figures are not reliable."),
}

VARIANTS = ReportSection("variants", "Models side by side")
SUBGROUPS = ReportSection("subgroups", "Subgroups")

_Member = tuple[Variant, Options, EffectWords]


class SideBySide(NamedTuple):
    """Analyses whose effects are of one outcome and on one scale, so that they can be compared.

    The `table` is in the readers' units, with the mixture first and then the main analysis's most
    probable exposures, each named in `move`. `sigma` is the outcome's noise.
    """

    effects: EffectWords
    options: Options
    variants: list[Variant]
    table: pd.DataFrame
    sigma: float


def side_by_side(tables: Tables, subgroups: bool) -> list[SideBySide]:
    """The variants or the subgroups, beside the main analysis, in sets that share a scale.

    With a horizon, the sets of hazard ratios come first, and then those of risks.
    """
    return _side_by_side(tables)[subgroups]


@memoised
def _side_by_side(tables: Tables) -> list[list[SideBySide]]:
    """The sets of variants and those of subgroups, whose effects are all worked out together."""
    if (fitted := tables.compared) is None:
        return [[], []]
    kinds = [_sets(tables, fitted, subgroups) for subgroups in (False, True)]
    wanted = {(one.name, options): None for own in chain(*kinds) for one, options, _ in own}
    # Risks last, since they build on what the same fit's hazard ratios have found.
    asked = tuple(sorted(wanted, key=lambda one: one[1].horizon is not None))
    found = dict(zip(asked, effects_of(fitted, asked), strict=True))
    return [[_together(tables, fitted, own, found) for own in sets] for sets in kinds]


def _sets(tables: Tables, fitted: FittedVariants, subgroups: bool) -> list[list[_Member]]:
    own = [one for one in fitted.variants[1:] if (one.by is not None) == subgroups]
    members = [one for one in (fitted.variants[0], *own) if one.name in fitted.posteriors]
    asked = [tables.options]
    if tables.effects.period:
        asked.insert(0, replace(tables.options, scale=None, horizon=None))
    sets: dict[str, dict[str, _Member]] = {}
    for options, one in ((options, one) for options in asked for one in members if own):
        allowed = options_for(one, fitted.posteriors[one.name].sample, tables.sample, options)
        effects = EffectWords.under(allowed, sample := described_by(fitted, one))
        key = repr((effects.title(), outcome_of(fitted, one), sample.family.event))
        entry = one, replace(allowed, scale=effects.scale), effects
        sets.setdefault(key, {})[one.name] = entry
    return [[*one.values()] for one in sets.values() if [*one] != [MAIN]]


def _together(
    tables: Tables,
    fitted: FittedVariants,
    members: list[_Member],
    found: Mapping[tuple[str, Options], pd.DataFrame],
) -> SideBySide:
    parts = [found[variant.name, options] for variant, options, _ in members]
    table = _named(tables, fitted, pd.concat(parts, ignore_index=True))
    first, options, effects = members[0]
    if len({one.vocabulary.interval for *_, one in members}) > 1:
        both = effects.vocabulary._replace(interval="confidence or credible")
        effects = replace(effects, vocabulary=both)
    sigma = float(fitted.posteriors[first.name].draws.sigma.mean())
    return SideBySide(effects, options, [one for one, *_ in members], table, sigma)


def _named(tables: Tables, fitted: FittedVariants, table: pd.DataFrame) -> pd.DataFrame:
    """The table in the readers' units and order, with the words for each row's `move`."""
    samples = [one.sample for one in reversed([*fitted.posteriors.values()])]
    labels = {x.name: x.label for sample in samples for x in sample.exposures}
    moves = [
        ALL
        if pd.isna(name)
        else labels[name] + (f": {high} against {low}" if isinstance(high, str) else "")
        for name, low, high in table[["exposure", "low", "high"]].to_numpy()
    ]
    ranks = {name: rank for rank, name in enumerate(tables.ranked.exposures["exposure"])}
    order = [-1 if pd.isna(name) else ranks.get(name, len(ranks)) for name in table["exposure"]]
    return readable(table.assign(move=moves)).iloc[np.argsort(order, kind="stable")]


def _wide(
    table: pd.DataFrame, headings: dict[str, str], is_ratio: bool
) -> tuple[pd.DataFrame, str]:
    """A row for each move and a column for each of these analyses, and the key to their marks."""
    table = table[table["variant"].isin(headings)]
    table = table.assign(unconverged=~table["converged"] if "converged" in table else False)
    cells, key = pd.Series(estimate_cells(table, is_ratio), table.index), ""
    for name, (mark, words) in _MARKS.items():
        if name in table and table[name].eq(True).any():
            cells[table[name].eq(True)] += mark
            key += f" {mark} {words}"
    wide = table.assign(cell=cells).pivot(index="move", columns="variant", values="cell")
    wide = wide.reindex(index=table["move"].unique(), columns=[*headings]).fillna("")
    return wide.set_axis([*headings.values()], axis=1).rename_axis("Exposure").reset_index(), key


def _headings(table: pd.DataFrame, variants: Sequence[Variant]) -> dict[str, str]:
    headings = {}
    for one in variants:
        row = table[table["variant"] == one.name].iloc[0]
        events = "" if pd.isna(row["events"]) else f"; {counted(int(row['events']), 'event')}"
        headings[one.name] = f"{one.level or one.name} (n = {row['rows']:,}{events})"
    return headings


def _in_parts(variants: Sequence[Variant]) -> list[Sequence[Variant]]:
    return [variants[start : start + _ACROSS] for start in range(0, len(variants), _ACROSS)]


def _caption(tables: Tables, shown: SideBySide) -> str:
    others = tables.others(" Each exposure moves alone, with the others at their medians.")
    return (
        f"{shown.effects.title()}, with {shown.effects.interval}, for a rise from the main "
        f"analysis's 25th percentile to its 75th.{others}{tables.labels.tie_note}"
    )


def _variant_files(tables: Tables) -> dict[str, pd.DataFrame] | None:
    if tables.compared is None:
        return None
    files = {"": variant_effects(tables.compared, tables.options)}
    if tables.effects.period:
        hazards = replace(tables.options, scale=None, horizon=None)
        files["_hazard_ratios"] = variant_effects(tables.compared, hazards)
    return files


@VARIANTS.shows("variants", _variant_files, setting="variants")
def _variants(tables: Tables) -> Iterator[Shown]:
    for shown in side_by_side(tables, subgroups=False):
        for part in _in_parts(shown.variants):
            frame, key = _wide(shown.table, _headings(shown.table, part), shown.effects.is_ratio)
            how = "".join(f" {described(one)}" for one in part if one.name != MAIN)
            title = listed((one.name for one in part), most=_ACROSS)
            yield Shown(title, _caption(tables, shown) + how + key, frame)
    yield from _of_competing_events(tables)


def described(variant: Variant) -> str:
    """The sentence on how a variant differs from the main analysis."""
    how = f"fitted {variant.description}" if variant.description else "the main analysis itself"
    return f"“{variant.name}” was {how}."


def _of_competing_events(tables: Tables) -> Iterator[Shown]:
    """The competing events' hazard ratios, for the variants whose events are not the main one's."""
    if tables.compared is None or (fitted := competing_variants(tables.compared)) is None:
        return
    options = replace(tables.options, scale=None, horizon=None)
    for part in _in_parts(fitted.variants[1:]):
        parts = effects_of(fitted, tuple((one.name, options) for one in part))
        table = _named(tables, fitted, pd.concat(parts, ignore_index=True))
        headings = {name: f"Competing with {own}" for name, own in _headings(table, part).items()}
        frame, key = _wide(table, headings, is_ratio=True)
        caption = (
            f"Their cause-specific hazard ratios, with {tables.effects.interval}s, for the same "
            "rises. An exposure can lower the event's cumulative incidence just by raising this "
            f"hazard.{key}"
        )
        yield Shown("The competing events", caption, frame)


def _difference_file(tables: Tables) -> pd.DataFrame | None:
    if tables.compared is None or not subgroup_columns(tables.compared):
        return None
    return subgroup_differences(tables.compared, tables.options)


def differences(tables: Tables, shown: SideBySide, by: str) -> pd.DataFrame:
    """The differences between one column's subgroups, in the form of a `SideBySide` table."""
    assert tables.compared is not None
    table = subgroup_differences(tables.compared, shown.options)
    return _named(tables, tables.compared, table[table["by"] == by])


@SUBGROUPS.shows("subgroup_differences", _difference_file, setting="subgroups")
def _subgroups(tables: Tables) -> Iterator[Shown]:
    for shown in side_by_side(tables, subgroups=True):
        assert tables.compared is not None
        for by, members in subgroup_columns(tables.compared).items():
            yield from _by_one_column(tables, shown, by, members)


def _by_one_column(
    tables: Tables, shown: SideBySide, by: str, members: list[Variant]
) -> Iterator[Shown]:
    """The subgroups' effects. The difference of two stands beside them, and those of more apart."""
    effects, apart = shown.effects, differences(tables, shown, by)
    word = "relative to" if effects.multiplies else "minus"
    against = {one.name: f"{one.level} {word} {members[0].level}" for one in members[1:]}
    p_values = apart.drop_duplicates("move").set_index("move")["p_value"].map(p_value)
    test = " The p value is Wald's, for no difference between any of the subgroups."
    for part in _in_parts(members):
        frame, key = _wide(shown.table, _headings(shown.table, part), effects.is_ratio)
        if len(members) == 2 and len(apart):
            frame = frame.merge(_wide(apart, against, effects.is_ratio)[0], how="left")
        frame["P for a difference"] = frame["Exposure"].map(p_values)
        yield Shown(f"Effects by {by}", _caption(tables, shown) + test + key, frame.fillna(""))
    for part in _in_parts(members[1:]) if len(members) > 2 and len(apart) else ():
        frame, key = _wide(apart, {one.name: against[one.name] for one in part}, effects.is_ratio)
        caption = f"Each subgroup's effect {word} the first's. {_caption(tables, shown)}{key}"
        yield Shown(f"Differences by {by}", caption, frame)

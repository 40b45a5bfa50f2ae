"""The tables of mediation: its effects, what moves each mediator, and unmeasured confounding."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from coexposure.estimands import Options, View
from coexposure.estimands.effect_draws import ENDS
from coexposure.estimands.mediation import decomposing, marginal_scales
from coexposure.posterior.posterior import Posterior
from coexposure.study.sample import Sample
from coexposure.study.variants.samples import refusing
from coexposure.summaries.arguments import exposure_names
from coexposure.summaries.catalogue.effects import subsets
from coexposure.summaries.catalogue.entry import ReportSection, Shown, labelled
from coexposure.summaries.computed import Settings, Tables
from coexposure.summaries.effects.mediation import CHECKS, CONTROLLED, controlled_values, mediation
from coexposure.summaries.effects.quantiles import headline_moves
from coexposure.summaries.effects.table import contrast_table
from coexposure.summaries.headline import headline, in_ranked_order
from coexposure.summaries.wording import (
    estimate_cells,
    percentage,
    plain_number,
    readable,
    with_ranges,
)

_HEADINGS = {"total": "Total", "direct": "Direct", "indirect": "Indirect"}

MEDIATION = ReportSection("mediation", "Mediation")


def _has_mediators(sample: Sample) -> bool:
    return bool(sample.mediators)


def can_decompose(tables: Tables) -> bool:
    """Whether the study has mediators, and any horizon that they need."""
    return _has_mediators(tables.sample) and bool(marginal_scales(tables.sample, tables.options))


def _table(tables: Tables, **keywords: Any) -> pd.DataFrame | None:
    """The table on the scale of the others, or on its default if that cannot be decomposed."""
    if not can_decompose(tables):
        return None
    options = tables.options
    if tables.effects.scale not in marginal_scales(tables.sample, options):
        options = replace(options, scale=None)
    return tables.under(options, mediation, **keywords, **tables.asked("controlled"))


def decomposition(tables: Tables) -> pd.DataFrame:
    """The table between the quartiles, in the readers' units, if `can_decompose`."""
    table = _table(tables.for_readers)
    assert table is not None
    return readable(table)


def leading_move(tables: Tables) -> int:
    """The place of the move of all exposures, or else of the likeliest one's last move."""
    if tables.has_overall:
        return 0
    names = headline_moves(tables.sample)[0]["exposure"]
    first = tables.ranked.exposures["exposure"].iloc[0]
    return int(np.flatnonzero(names == first)[-1])


def leading_effects(tables: Tables, mediator: str) -> pd.DataFrame:
    """The four effects of the `leading_move`, indexed by their names."""
    table, start = decomposition(tables), 4 * leading_move(tables)
    table = table[(table["mediator"] == mediator) & (table["effect"] != CONTROLLED)]
    return table.iloc[start : start + 4].set_index("effect")


def effects_on_mediator(tables: Tables, own: Tables) -> pd.DataFrame:
    """The headline of a mediator's `own` fit, between the quartiles of the whole study."""
    table = headline(own, modifier=False)
    if own.sample.size == tables.sample.size:
        return table
    moved = own.estimates(contrast_table, *headline_moves(tables.sample), [View()])
    return table.assign(**moved[table.columns.intersection(moved.columns)])


def of_mediators(tables: Tables) -> dict[str, Tables]:
    """The tables of each mediator's own fit, by its name."""
    options = Options(level=tables.options.level, debiased=tables.options.debiased)
    return tables.once(_of_mediators, options)


def _of_mediators(posterior: Posterior, options: Options) -> dict[str, Tables]:
    fits = (one.mediator for one in posterior.mediations)
    return {one.sample.outcome.name: Tables(one, options) for one in fits}


def _check_horizon(sample: Sample, settings: Settings) -> None:
    options = decomposing(sample, replace(Options.among(settings), scale=None))
    for one in (one for one in sample.mediators if one.samples):
        with refusing(f"rows that have the mediator {one.variable.name}"):
            options.response(one.samples[1])


@MEDIATION.shows(
    "mediation",
    lambda t: _table(t, **t.asked("low", "high")),
    applies=_has_mediators,
    setting="horizon",
    check=_check_horizon,
)
def _effects(tables: Tables) -> Iterator[Shown]:
    if not can_decompose(tables):
        return
    for name, table in decomposition(tables).groupby("mediator", sort=False):
        label, table = tables.labels.by_name[str(name)], in_ranked_order(tables, table)
        natural = table[table["effect"] != CONTROLLED]
        caption = (
            f"{_scale_words(tables, table)}, for a rise from the 25th percentile to the 75th"
            f"{tables.others(': of all exposures, and of each with the others at their medians')}."
        )
        yield Shown(
            f"Direct and indirect effects, through {label}",
            f"{caption}{tables.labels.tie_note} A share is given only if the total clearly has one "
            "sign. It lies outside 0% to 100% where the two effects have opposite signs.",
            _side_by_side(tables, natural, "exposure", tables.labels.moves(natural)),
        )
        if table["rho"].notna().any():
            yield _confounding(tables, table[table["effect"] == "indirect"], label)


def _scale_words(tables: Tables, table: pd.DataFrame) -> str:
    return f"{tables.effects.of(table).title()}, with {tables.effects.interval}s"


def _side_by_side(tables: Tables, table: pd.DataFrame, name: str, moves: list[str]) -> pd.DataFrame:
    """A row for each move, and a column for each of its four effects."""
    is_share, is_ratio = table["effect"] == "share", tables.effects.of(table).is_ratio
    cells = np.reshape(estimate_cells(table[~is_share], is_ratio), (-1, len(_HEADINGS)))
    frame = pd.DataFrame(cells, columns=list(_HEADINGS.values()))
    frame.insert(0, name, moves[::4])
    shares = table.loc[is_share, ENDS].to_numpy()
    frame["share_mediated"] = with_ranges(
        [[""] if np.isnan(row).any() else [*map(percentage, row.round(2))] for row in shares]
    )
    return frame.join(
        table[is_share].filter(["extrapolated", "below_limit"]).reset_index(drop=True)
    )


def _confounding(tables: Tables, indirect: pd.DataFrame, label: str) -> Shown:
    """The first indirect effect, and any other whose interval leaves out no effect."""
    rows = indirect[(indirect["rho_limit"].abs() > 0) | (np.arange(len(indirect)) == 0)]
    frame = pd.DataFrame({"exposure": tables.labels.moves(rows)})
    for heading, column in (("Removes the estimate", "rho"), ("Reaches the interval", "rho_limit")):
        frame[heading] = [f"{r:.2f}".replace("-", "−").replace("nan", "") for r in rows[column]]
    return Shown(
        f"Unmeasured confounding of {label} and the outcome",
        "The correlation that an unmeasured confounder would have to bring about between what the "
        f"models leave unexplained of {label} and of the outcome: to remove the indirect effect, "
        "and to make its interval include no effect. One that explained 20% of both would give a "
        "correlation of 0.20. At 0.00 the interval includes no effect already.",
        frame,
    )


def _subsets(tables: Tables) -> pd.DataFrame | None:
    parts = []
    for subset, names in subsets(tables.requests) if can_decompose(tables) else ():
        own = exposure_names(tables.sample, names)
        table = _table(tables, exposures=own, **tables.asked("low", "high"))
        assert table is not None
        table = table[table["exposure"].isna()].drop(columns=["exposure", "low", "high"])
        subset = subset or ", ".join(map(tables.label, own))
        parts.append(labelled(table, subset=subset, exposures=", ".join(own)))
    return pd.concat(parts, ignore_index=True) if parts else None


@MEDIATION.shows("mediation_subsets", _subsets, applies=_has_mediators, setting="overall_effects")
def _of_subsets(tables: Tables) -> Iterator[Shown]:
    if (table := _subsets(tables.for_readers)) is None:
        return
    for name, rows in readable(table[table["effect"] != CONTROLLED]).groupby(
        "mediator", sort=False
    ):
        yield Shown(
            f"Direct and indirect effects of subsets, through {tables.labels.by_name[str(name)]}",
            f"{_scale_words(tables, rows)}. The other exposures are at their medians.",
            _side_by_side(tables, rows, "subset", list(rows["subset"])),
        )


def _controlled(tables: Tables) -> pd.DataFrame | None:
    table = _table(tables, **tables.asked("low", "high")) if tables.asked("controlled") else None
    return None if table is None else table[table["effect"] == CONTROLLED].drop(columns=CHECKS)


@MEDIATION.shows(
    "controlled_effects",
    _controlled,
    setting="controlled",
    check=lambda sample, settings: controlled_values(sample, settings.get("controlled")),
)
def _controlled_by_mediator(tables: Tables) -> Iterator[Shown]:
    if (table := _controlled(tables.for_readers)) is None:
        return
    for name, rows in readable(table).groupby("mediator", sort=False):
        label, rows = tables.labels.by_name[str(name)], in_ranked_order(tables, rows)
        values = [v if isinstance(v, str) else plain_number(v) for v in rows["mediator_value"]]
        frame = pd.DataFrame({"exposure": tables.labels.moves(rows), f"Everyone's {label}": values})
        yield Shown(
            f"Controlled direct effects, by {label}",
            "The effects of the exposures if everyone had one value of the mediator.",
            frame.join(rows[[*ENDS, "scale", "extrapolated"]].reset_index(drop=True)),
        )


def _mediator_effects(tables: Tables) -> pd.DataFrame:
    parts = (
        labelled(effects_on_mediator(tables, own), mediator=name)
        for name, own in of_mediators(tables).items()
    )
    return pd.concat(parts, ignore_index=True)


@MEDIATION.shows("mediator_effects", _mediator_effects, applies=_has_mediators)
def _what_moves_mediators(tables: Tables) -> Iterator[Shown]:
    for own in of_mediators(tables).values():
        table = readable(in_ranked_order(own, effects_on_mediator(tables, own.for_readers)))
        frame = pd.DataFrame({"exposure": own.labels.moves(table)}, table.index)
        frame["pip"] = table["pip"]
        heading = f"{own.effects.title()}, with {own.effects.interval}"
        frame[heading] = estimate_cells(table, own.effects.is_ratio)
        yield Shown(
            f"Which exposures move {own.sample.outcome.label}",
            "From the model that has the mediator for its outcome, for a rise from the 25th "
            "percentile to the 75th. The probability is that of any association.",
            frame.join(table.filter(["extrapolated", "evidence"])),
        )

"""What is said of each exposure that is a finding: its effect, its shape, and what shows it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import pandas as pd

from coexposure.estimands import Options
from coexposure.estimands.effect_draws import ENDS
from coexposure.narrative.inputs import timing
from coexposure.narrative.text import probability
from coexposure.summaries.catalogue.effects import single
from coexposure.summaries.computed import Tables
from coexposure.summaries.effects.lags import windows
from coexposure.summaries.inclusion import shapes
from coexposure.summaries.inclusion.contrasts import SingleContrast, contrast_effects
from coexposure.summaries.inclusion.evidence import FINDINGS, SHOWN_AT, own_evidence, reversal
from coexposure.summaries.labels import FEWEST_ROWS
from coexposure.summaries.windows import found_windows, lagged_of
from coexposure.summaries.wording import modelled, number, ordinal, plain_number
from coexposure.words import counted, listed

MOST_DETAILED = 8
# More levels than this are left to the table.
MOST_LEVELS = 4
_FLAGS = {
    "extrapolated": " This is an extrapolation.",
    "below_limit": " This reaches below a detection limit.",
}
_SHAPES = {
    shapes.RISING: "was rising",
    shapes.FALLING: "was falling",
    shapes.LEVELLING: "was levelling off",
    shapes.THRESHOLD: "had a threshold",
    shapes.U: "was a U",
    shapes.INVERTED_U: "was an inverted U",
}


def exposure_details(tables: Tables) -> Iterator[str]:
    """A paragraph for each finding, and for each exposure that was forced in."""
    ranked, forced = tables.ranked.exposures, tables.posterior.forced
    found = ranked[ranked["evidence"].isin(FINDINGS) | forced[ranked.index]]
    typical = single(tables).query("others_at == 0.5")
    others = ", with the other exposures at their medians," if len(ranked) > 1 else ""
    for j, name, pip in found[["exposure", "pip"]].head(MOST_DETAILED).itertuples():
        rows = typical[typical["exposure"] == name]
        if tables.variable(name).levels:
            usual = _by_category(tables, rows)
            is_shown = len(rows) <= MOST_LEVELS and _any_clear(tables, rows)
        else:
            usual, is_shown = _by_quartile(tables, rows.iloc[0], others), _any_clear(tables, rows)
            others = others and ", likewise,"
        shape, parts = _shape(tables, j)
        if found_windows(tables.posterior, j):
            own = tables.summary(windows, modifier=False)
            is_shown |= _any_clear(tables, own[own["exposure"] == name])
        is_shown |= bool(parts) and _any_clear(tables, tables.summary(contrast_effects, parts))
        status = "forced in" if forced[j] else f"probability {probability(pip)}"
        shown = "" if is_shown or forced[j] else _own_evidence(tables, j)
        if j in tables.posterior.group_confounded:
            shape = "That may be a difference between the groups that share it."
        elif not parts:
            shape = " ".join(filter(None, [shape, _reversal(tables, j)]))
        opening, when = f"{tables.label(name)} ({status}):", " ".join(timing(tables, j))
        yield " ".join(filter(None, [opening, usual, shown, shape, when]))
    if len(found) > MOST_DETAILED:
        yield f"The table of effects gives {counted(len(found) - MOST_DETAILED, 'more exposure')}."


def flag_words(row: pd.Series) -> str:
    """The sentences that an estimate's flags call for, each after a space."""
    return "".join(words for flag, words in _FLAGS.items() if row.get(flag))


def amounts(tables: Tables, rows: pd.DataFrame) -> list[str]:
    """Each row's estimate in words. Only the first says what kind of effect it is."""
    first, *rest = rows[ENDS].to_numpy(dtype=float)
    return [tables.effects.phrase(*first), *(tables.effects.amount(*row) for row in rest)]


def _any_clear(tables: Tables, rows: pd.DataFrame) -> bool:
    return any(map(tables.effects.is_clear, rows["lower"], rows["upper"]))


def _any_flags(rows: pd.DataFrame) -> str:
    return flag_words(rows.filter(list(_FLAGS)).any())


def _by_quartile(tables: Tables, row: pd.Series, others: str) -> str:
    tied = row["exposure"] in tables.labels.tied
    low, high = map(plain_number if tied else number, row[["low", "high"]])
    span = "" if tied else " (25th to 75th percentile)"
    effect = tables.effects.phrase(*row[ENDS])
    return f"a rise from {low} to {high}{span}{others} went with {effect}.{flag_words(row)}"


def _by_category(tables: Tables, rows: pd.DataFrame) -> str:
    """Each level of one exposure against its reference."""
    reference = rows["low"].iloc[0]
    if len(rows) > MOST_LEVELS:
        return f"the table of effects compares its other {len(rows)} levels with {reference}."
    levels = map("{} went with {}".format, rows["high"], amounts(tables, rows))
    return f"against {reference}, {listed(levels)}.{_any_flags(rows)}"


def _shape(tables: Tables, exposure: int) -> tuple[str, Sequence[SingleContrast]]:
    """The sentence on a curve's shape, and the contrasts that it quotes."""
    variable = tables.sample.exposures[exposure]
    if not shapes.has_curve(tables.sample, exposure):
        return "", ()
    if (shape := shapes.shape_of(tables.posterior, exposure)) is None:
        return "The data cannot tell the shape of its curve.", ()
    scales = aside = ""
    # Only these two depend on the scales on which a curve is drawn.
    if shape.name in (shapes.LEVELLING, shapes.THRESHOLD):
        scales = tables.effects.on_link + (f" against {modelled(variable)}" if variable.log else "")
    if shape.name == shapes.THRESHOLD and variable.log:
        aside = " Against a log, even a straight line in the exposure's own units can look so."
    opening = (
        f"Its curve{scales} {_SHAPES[shape.name]} (probability {probability(shape.probability)})"
    )
    if len(shape.parts) == 1:
        return f"{opening}.", ()
    rows = tables.summary(contrast_effects, shape.parts)
    moves = (_move(tables, part) for part in shape.parts)
    first, second = map("{} went with {}".format, moves, amounts(tables, rows))
    return f"{opening}: {first}, and {second}.{_any_flags(rows)}{aside}", shape.parts


def _reversal(tables: Tables, exposure: int) -> str:
    """The sentence on an end that runs the other way, so that the middle never hides it."""
    if (move := reversal(tables.posterior, exposure)) is None:
        return ""
    rows = tables.summary(contrast_effects, [move])
    return (
        f"At one end the association runs the other way: {_move(tables, move)} went with "
        f"{amounts(tables, rows)[0]}.{_any_flags(rows)}"
    )


def _own_evidence(tables: Tables, exposure: int) -> str:
    """The contrast on which a finding rests, as near to the reader's options as shows it."""
    if (own := own_evidence(tables.posterior, exposure)) is None:
        return (
            "Its interval includes no effect, as it must where many draws leave the exposure out, "
            "so this finding rests on its probability alone."
        )
    sample = tables.sample
    for options in (
        tables.options,
        replace(tables.options, level=SHOWN_AT, debiased=None),
        Options(sample.family.scales(sample.outcome).link, SHOWN_AT),
    ):
        shown = replace(tables, options=options)
        if _any_clear(shown, rows := shown.summary(contrast_effects, [own.contrast])):
            break
    debiased = " once debiased" if shown.debiased and not tables.debiased else ""
    return (
        f"The association shows in {_move(tables, own.contrast)}{_where(tables, own.contrast)}, "
        f"which went with {amounts(shown, rows)[0]}{debiased}.{_any_flags(rows)}"
    )


def _move(tables: Tables, contrast: SingleContrast) -> str:
    low, high = (_value(tables, contrast.exposure, end) for end in (contrast.low, contrast.high))
    if tables.sample.exposures[contrast.exposure].levels:
        return f"a change from {low} to {high}"
    if (window := contrast.window) and (lagged := lagged_of(tables.sample, contrast.exposure)):
        return f"a rise from {low} to {high} in {lagged.times.span(window.start, window.end)}"
    if contrast.quantiles is None:
        return f"a rise from {low} to {high}"
    first, last = map(ordinal, contrast.quantiles)
    # A percentile with so few rows beyond it would give away a participant's value.
    if tables.sample.size * min(contrast.quantiles[0], 1 - contrast.quantiles[1]) < FEWEST_ROWS:
        return f"a rise from its {first} to its {last} percentile"
    return f"a rise from {low} to {high} ({first} to {last} percentile)"


def _where(tables: Tables, contrast: SingleContrast) -> str:
    held = [
        f"{tables.sample.exposures[partner].label} = {_value(tables, partner, value)}"
        for partner, value in contrast.partners
    ]
    if contrast.at:
        modifier = tables.sample.modifiers[contrast.at.modifier].variable
        held.append(f"{modifier.label} = {tables.labels.level(modifier.name, contrast.at.shown)}")
    return f" at {listed(held)}" if held else ""


def _value(tables: Tables, exposure: int, value: float) -> str:
    variable = tables.sample.exposures[exposure]
    (shown,) = variable.shown([value])
    return str(shown) if variable.levels else plain_number(shown)

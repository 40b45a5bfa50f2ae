"""Which figures a fit gets, under what names, with what captions."""

import re
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

from matplotlib.figure import Figure

from coexposure.estimands.scales import RISK_SCALES
from coexposure.execution.forks import shared_out
from coexposure.figures import curves, effects, heat_maps, modifiers, tuning
from coexposure.figures.checks import MOST_IMPUTATIONS, residuals, traces
from coexposure.figures.flow import flow_chart
from coexposure.figures.formats import encoded
from coexposure.figures.inclusion import MOST_BARS, inclusion
from coexposure.figures.lags import MOST_LAG_CURVES, lag_curves
from coexposure.figures.mediation import MOST_DIAGRAMS, path_diagrams
from coexposure.figures.sensitivity import sensitivity
from coexposure.figures.surface import surface
from coexposure.figures.survival import survival_curves
from coexposure.figures.variants import MOST_PANELS, forest
from coexposure.narrative.text import probability
from coexposure.report.outline import Picture
from coexposure.summaries.arguments import exposure_names
from coexposure.summaries.catalogue import entries
from coexposure.summaries.catalogue.effects import (
    contribution_words,
    contributors,
    subsets,
)
from coexposure.summaries.catalogue.exposures import evidence_words
from coexposure.summaries.catalogue.interactions import level_caveat
from coexposure.summaries.catalogue.mediation import can_decompose
from coexposure.summaries.catalogue.survival import curves_title, survival, survival_words
from coexposure.summaries.catalogue.variants import side_by_side
from coexposure.summaries.checks.residuals import residual_check
from coexposure.summaries.computed import Tables
from coexposure.summaries.headline import MOST_BY_LEVEL
from coexposure.summaries.inclusion.evidence import FINDINGS
from coexposure.summaries.inclusion.ranking import MOST_FOLLOWED
from coexposure.summaries.labels import FEWEST_ROWS


class Plate(NamedTuple):
    """A figure that is yet to be drawn. `name` is safe as a file name.

    One without a title is a file alone, and no report shows it.
    """

    name: str
    title: str
    caption: str
    draw: Callable[[], Figure]


Plates = Callable[[Tables, bool], Iterator[Plate]]
# What gives the figures of each entry of the catalogue that has any, by the entry's name.
FIGURES: dict[str, Plates] = {}


def _illustrates(entry: str) -> Callable[[Plates], None]:
    return partial(FIGURES.__setitem__, entry)


def pictures(
    chosen: Iterable[tuple[str, Plate]], kinds: tuple[str, ...], forks: int = 0
) -> Iterator[Picture]:
    """Draw each figure once, with the help of so many forks.

    Letters that the font lacks get one warning, not one each.
    """
    lacking = False
    for picture, caught in shared_out([partial(_drawn, *pair, kinds) for pair in chosen], forks):
        for warning in caught:
            if "missing from font" in str(warning):
                lacking = True
            else:
                warnings.warn(warning, stacklevel=2)
        yield picture
    if lacking:
        warnings.warn(
            "The figures' font lacks some letters of the names, which are drawn as boxes. Give "
            "other labels (--labels), or set font.family in matplotlibrc.",
            stacklevel=2,
        )


def _drawn(entry: str, plate: Plate, kinds: tuple[str, ...]) -> tuple[Picture, list[Warning | str]]:
    with warnings.catch_warnings(record=True, action="always") as caught:
        figure = plate.draw()
        files = encoded(figure, kinds)
    picture = Picture(entry, plate.name, plate.title, plate.caption, figure.get_figwidth(), files)
    return picture, [warning.message for warning in caught]


def plates(tables: Tables, points: bool) -> Iterator[tuple[str, Plate]]:
    """The figures of the catalogue's entries, each with its entry's name if a report shows it."""
    for entry in entries(tables.sample):
        for plate in FIGURES[entry.name](tables, points) if entry.name in FIGURES else ():
            yield entry.name if plate.title else "", plate


def requested_plates(tables: Tables, points: bool) -> Iterator[tuple[str, Plate]]:
    """The figures that settings ask for."""
    drawings: dict[str, Callable[[list[str]], Figure]] = {
        "curve_by": lambda pair: modifiers.curve_by_any(tables, pair[0], pair[1], points),
        "surface": lambda pair: surface(tables, pair[0], pair[1], points),
    }
    for name, draw in drawings.items():
        for number, item in enumerate(tables.requests.get(name, ()), 1):
            yield "", Plate(f"{name}_requested_{number}", "", "", partial(draw, item))
    for number, (subset, members) in enumerate(subsets(tables.requests), 1):
        of_subset = partial(
            effects.overall_effects, tables, exposure_names(tables.sample, members), subset
        )
        yield "", Plate(f"overall_effects_requested_{number}", "", "", of_subset)


@_illustrates("sensitivity")
def _sensitivity(tables: Tables, points: bool) -> Iterator[Plate]:
    if tables.sensitivity is not None:
        yield Plate(
            "sensitivity",
            "Sensitivity analyses",
            "The inclusion probabilities of the most probable terms, and the overall effect with "
            "its 95% interval, when one choice at a time is changed.",
            partial(sensitivity, tables, tables.sensitivity),
        )


@_illustrates("describe_exclusions")
def _flow_chart(tables: Tables, points: bool) -> Iterator[Plate]:
    if tables.sample.exclusions.rows_read > tables.sample.size:
        several = len(tables.sample.exclusions.gaps) > 1
        overlap = "A row may have gaps in several columns." if several else ""
        yield Plate(
            "flow_chart", "Selection of the study sample", overlap, partial(flow_chart, tables)
        )


@_illustrates("describe_participants")
def _correlations(tables: Tables, points: bool) -> Iterator[Plate]:
    if len(tables.sample.exposures) > 1:
        yield Plate(
            "correlations",
            "Correlations between the exposures",
            "Pearson's coefficients among the analysed rows, "
            f"{'by group' if tables.groupings else 'in the order that the exposures were given'}."
            f"{_basis_of_correlations(tables)}",
            partial(heat_maps.correlations, tables),
        )


@_illustrates("inclusion")
def _inclusion(tables: Tables, points: bool) -> Iterator[Plate]:
    approximate = ", approximate" if tables.effects.vocabulary.approximate else ""
    yield Plate(
        "inclusion",
        f"Posterior inclusion probabilities (PIP){approximate}",
        "The probability that each exposure is associated with the outcome"
        f"{tables.others(', alone or with others')}. "
        + f"Dark bars are findings. {evidence_words(tables)}".strip()
        + _selection(tables, MOST_BARS),
        partial(inclusion, tables),
    )


@_illustrates("curve")
def _curves(tables: Tables, points: bool) -> Iterator[Plate]:
    yield Plate(
        "curves",
        "Exposure-response curves",
        f"{_bands(tables)} against the exposure's median"
        f"{tables.others(', with the other exposures at theirs')}.{_references(tables)} "
        + _density(tables, points)
        + tables.labels.dilution_note
        + _selection(tables, curves.MOST_CURVES),
        partial(curves.curves, tables, None, points),
    )


@_illustrates("lag_effects")
def _lag_curves(tables: Tables, points: bool) -> Iterator[Plate]:
    most = len(tables.sample.lagged) > MOST_LAG_CURVES
    yield Plate(
        "lag_effects",
        "Lag curves",
        f"{_bands(tables)} for a rise at one time alone, between the quartiles of the exposure's "
        "values at all times, with all else at its median. The bars are the probability that each "
        "time lies in a window that is associated with the outcome."
        + (" The most probable exposures are shown." if most else ""),
        partial(lag_curves, tables),
    )


@_illustrates("overall_effects")
def _overall(tables: Tables, points: bool) -> Iterator[Plate]:
    yield Plate(
        "overall_effects",
        "The overall effect of the mixture" if tables.has_overall else "",
        "All exposures at one percentile, against all at their medians, with "
        f"{tables.effects.interval}s.{tables.labels.tie_note}",
        partial(effects.overall_effects, tables),
    )


@_illustrates("survival_curves")
def _survival(tables: Tables, points: bool) -> Iterator[Plate]:
    if len(survival(tables)):
        title, draw = f"{curves_title(tables)} curves", partial(survival_curves, tables)
        yield Plate("survival_curves", title, survival_words(tables), draw)


@_illustrates("mediation")
def _paths(tables: Tables, points: bool) -> Iterator[Plate]:
    if can_decompose(tables):
        many = len(tables.sample.mediators) > MOST_DIAGRAMS
        yield Plate(
            "mediation",
            "Paths from the exposures to the outcome",
            "The effects of a rise from the 25th percentile to the 75th, with "
            f"{tables.effects.interval}s. On the left is the effect on the mediator itself."
            + (f" The first {MOST_DIAGRAMS} mediators are shown." if many else ""),
            partial(path_diagrams, tables),
        )


def _forests(tables: Tables, points: bool, subgroups: bool) -> Iterator[Plate]:
    name = "subgroups" if subgroups else "variants"
    shown = [one for one in side_by_side(tables, subgroups) if len(one.variants) > 1]
    for number, one in enumerate(shown, 1):
        yield Plate(
            name if number == 1 else f"{name}_{number}",
            "Effects by subgroup" if subgroups else "The variants side by side",
            f"{one.effects.title()} for a rise from the main analysis's 25th percentile to its "
            f"75th, with {one.effects.interval}s.{_selection(tables, MOST_PANELS)}",
            partial(forest, tables, one),
        )


_illustrates("variants")(partial(_forests, subgroups=False))
_illustrates("subgroup_differences")(partial(_forests, subgroups=True))


@_illustrates("single_effects")
def _single(tables: Tables, points: bool) -> Iterator[Plate]:
    curved = ", or only that risks follow a curve" if tables.effects.scale in RISK_SCALES else ""
    sparse = " An improbable exposure has no effect in nearly every draw, so its interval can"
    sparse += " have no width."
    yield Plate(
        "single_effects",
        "One exposure at a time" if tables.is_mixture else "",
        f"Each at its 75th percentile against its 25th, with {tables.effects.interval}s."
        f"{tables.labels.tie_note} Estimates that change with the level of the others suggest an "
        f"interaction{curved}.{'' if tables.debiased else sparse}"
        + _selection(tables, effects.MOST_SINGLE),
        partial(effects.single_effects, tables),
    )


@_illustrates("contributions")
def _contributions(tables: Tables, points: bool) -> Iterator[Plate]:
    for grouping in ("", *tables.groupings):
        yield Plate(
            f"contributions{grouping}",
            f"What each {contributors(grouping)} contributes",
            f"{contribution_words(tables, grouping)} Lines are {tables.effects.interval}s.",
            partial(effects.contributions, tables, grouping),
        )


@_illustrates("interaction_inclusion")
def _interactions(tables: Tables, points: bool) -> Iterator[Plate]:
    if tables.posterior.max_order < 2:
        return
    yield Plate(
        "interaction_inclusion",
        "Inclusion probabilities of pairs" if heat_maps.has_visible_pair(tables) else "",
        "The probability that two exposures interact. Those of 0.05 or more are written out.",
        partial(heat_maps.interaction_inclusion, tables),
    )


@_illustrates("curve_by")
def _pairs(tables: Tables, points: bool) -> Iterator[Plate]:
    for rank, pair in enumerate(tables.ranked.found_pairs.head(MOST_FOLLOWED).itertuples(), 1):
        a, b = pair.exposure_1, pair.exposure_2
        if tables.variable(a).levels and not tables.variable(b).levels:
            a, b = b, a
        first, second = tables.label(a), tables.label(b)
        levels = "each level" if tables.variable(b).levels else "three levels"
        suffix = "_".join(filter(None, [str(rank), _slug(a), _slug(b)]))
        yield Plate(
            f"curve_by_{suffix}",
            f"{first} at {levels} of {second}",
            f"The pair has a probability of {probability(pair.pip)}. {_bands(tables)}, "
            f"against all exposures at their medians.{_references(tables)} "
            + _density(tables, points),
            partial(curves.curve_by, tables, a, b, points),
        )
        if tables.variable(b).levels:
            continue
        near = "no row lies" if points else f"fewer than {FEWEST_ROWS} rows lie"
        yield Plate(
            f"surface_{suffix}",
            f"{first} and {second} together",
            "The estimate against all exposures at their medians, and its standard "
            f"deviation. Light grey marks where {near} within half a standard deviation."
            + tables.sample.incomplete.remarks.hatching,
            partial(surface, tables, a, b, points),
        )


@_illustrates("modifier_inclusion")
def _modifiers(tables: Tables, points: bool) -> Iterator[Plate]:
    pairs = tables.ranked.modifications
    link = tables.effects.on_link
    yield Plate(
        "modifier_inclusion",
        "Inclusion probabilities of modifications",
        f"The probability that an exposure's effect{link} differs with a modifier.",
        partial(modifiers.modifier_inclusion, tables),
    )
    for rank, modifier in enumerate(tables.sample.modifiers, 1):
        name, label = modifier.variable.name, modifier.variable.label
        suffix = "_".join(filter(None, [str(rank), _slug(name)]))
        own = pairs[pairs["modifier"] == name]
        found = own[own["evidence"].isin(FINDINGS)].head(MOST_FOLLOWED)
        names = list((found if len(found) else own.head(1))["exposure"])
        yield Plate(
            f"curves_by_modifier_{suffix}",
            f"Curves by {label}",
            f"For what {label} most probably modifies. {_bands(tables)} against the exposure's "
            f"median; on the right, each level against the first. {_density(tables, points)}",
            partial(modifiers.curves_by_level, tables, name, names, points),
        )
        yield Plate(
            f"modifier_effects_{suffix}",
            f"Effects by {label}",
            f"With every row set to each level, and {tables.effects.interval}s."
            + tables.others(" An exposure that moves alone has the others at their medians.")
            + f"{tables.labels.tie_note}{level_caveat(tables)}"
            + _selection(tables, MOST_BY_LEVEL),
            partial(modifiers.effects_by_level, tables, name),
        )


@_illustrates("diagnostics")
def _checks(tables: Tables, points: bool) -> Iterator[Plate]:
    sample = tables.sample
    compared = "effect compares the exposure at its"
    if tables.is_mixture:
        compared = "overall effect compares all exposures at their"
    middle = ", with each modifier at a middle value" if sample.modifiers else ""
    yield Plate(
        "traces",
        "The chains",
        f"They should overlap and show no drift. The {compared} 75th and 25th percentiles{middle}."
        f"{tables.labels.tie_note} Last come the running means of the inclusion probabilities "
        f"nearest to one half, which should meet.{sample.stack.trace_remark(MOST_IMPUTATIONS)}",
        partial(traces, tables),
    )
    if tables.once(residual_check).is_possible:
        yield Plate(
            "residuals",
            "Residuals",
            "Left, their percentiles in groups of fitted values; the level lines are those of "
            "normal noise. Right, their quantiles against the normal ones."
            + _residual_kind(tables),
            partial(residuals, tables, points),
        )


@_illustrates("model_comparison")
def _tuning(tables: Tables, points: bool) -> Iterator[Plate]:
    candidates = tables.posterior.candidates
    if len(candidates) > 1:
        yield Plate(
            "df_comparison",
            "The choice of degrees of freedom",
            "Lower WAIC is better; differences under about 2 can change with the seed.",
            partial(tuning.df_comparison, tables),
        )
    if any(candidate.selected and len(candidate.bound_grid) for candidate in candidates):
        yield Plate(
            "slab_bound",
            "The choice of slab variance",
            "A small slab variance lets in exposures that have no effect. The larger of the lower "
            "bound and the EM estimate is used.",
            partial(tuning.slab_bound, tables),
        )


def _bands(tables: Tables) -> str:
    centre = "medians" if tables.effects.is_median else "means"
    kind = "Debiased posterior" if tables.debiased else "Posterior"
    return f"{kind} {centre} and pointwise {tables.effects.interval}s"


def _references(tables: Tables) -> str:
    categorical = any(exposure.levels for exposure in tables.sample.exposures)
    return " A categorical exposure's levels stand against its reference." if categorical else ""


def _density(tables: Tables, points: bool) -> str:
    incomplete, stack = tables.sample.incomplete.remarks, tables.sample.stack.remarks
    among = incomplete.density or stack.density
    what = f"the exposure's {tables.effects.vocabulary.weighted}distribution{among}"
    if points:
        return f"Grey shading and ticks show {what}.{incomplete.hatching}"
    return f"Grey shading shows {what}; its most extreme values are not drawn.{incomplete.hatching}"


def _basis_of_correlations(tables: Tables) -> str:
    sample, basis = tables.sample, ""
    if any(len(exposure.levels) > 2 for exposure in sample.exposures):
        basis = " Ordered categories count as their ranks, and unordered ones are left blank."
    return basis + "".join(design.remarks.correlations for design in reversed(sample.designs))


def _residual_kind(tables: Tables) -> str:
    sample, rows = tables.sample, len(tables.once(residual_check).residuals)
    everyone, kind = len(sample.y[sample.weighting.repeats]), sample.family.words.residuals.caption
    kind += "".join(design.remarks.residuals for design in sample.designs)
    if rows < everyone:
        kind += (
            f" They are of the {rows:,} rows with every value measured, which need not be typical."
        )
    if everyone < sample.size:
        kind += f" They are of {everyone:,} people, taken from every row."
    return kind


def _selection(tables: Tables, most: int) -> str:
    shown, count = len(tables.ranked.leading(most)), len(tables.ranked.exposures)
    return f" Shown are the {shown} most probable of {count} exposures." if shown < count else ""


def _slug(name: str) -> str:
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    return re.sub("[^A-Za-z0-9]+", "-", letters)[:30].strip("-")

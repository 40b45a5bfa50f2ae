"""What is said of windows and of sums of doses: in the findings, and in the methods."""

from collections.abc import Iterator
from itertools import combinations

from coexposure.estimands.effect_draws import ENDS
from coexposure.inference.sums import summable, sums_pairs
from coexposure.model.adaptive import AdaptiveSplines
from coexposure.narrative.text import probability
from coexposure.posterior.posterior import FIRM, FOUND, Posterior
from coexposure.study.inputs import Lagged
from coexposure.study.sample import Sample
from coexposure.summaries.computed import Tables
from coexposure.summaries.effects.lags import windows
from coexposure.summaries.inclusion.evidence import named, set_is_found
from coexposure.summaries.inclusion.sums import FoundSum, found_sums
from coexposure.summaries.windows import (
    found_windows,
    interacting_times,
    lagged_of,
    slopes_by_time,
)
from coexposure.summaries.wording import number
from coexposure.words import listed

# A window that holds this share of the times says nothing of when, unless each is this probable.
_NEARLY_ALL, _SURE = 0.9, 0.8


def _periods(sample: Sample) -> str:
    """Which exposures were taken at which times, as in "PM25 and NO2 at weeks 1 to 37"."""
    spans: dict[str, list[str]] = {}
    for one in sample.lagged:
        span = one.times.span(0, len(one.centres))
        spans.setdefault(span, []).append(sample.exposures[one.exposure].label)
    return listed((f"{listed(labels)} at {span}" for span, labels in spans.items()), most=5)


def lag_setting(sample: Sample) -> Iterator[str]:
    """What a reader must know of lagged exposures to read the rest."""
    if sample.lagged:
        yield (
            f"The study has {_periods(sample)}. Unless a window is named, an effect is cumulative: "
            "it moves all of an exposure's times together, between percentiles of its mean over "
            "them."
        )
    if apart := [
        sample.exposures[one.exposure].label for one in sample.lagged if one.spreads is not None
    ]:
        yield (
            f"The times of {listed(apart)} differ in level, so each moves about its own mean and "
            "in proportion to its own spread. Its lag curve takes each time's own quartiles."
        )


def timing(tables: Tables, exposure: int) -> Iterator[str]:
    """The sentences on when an exposure acts, if it has several times."""
    if (lagged := lagged_of(tables.sample, exposure)) is None:
        return
    posterior, times = tables.posterior, lagged.times
    found, count = found_windows(posterior, exposure), len(times.lags)
    if posterior.forced[exposure]:
        yield f"It was forced in alike at every {times.noun}, and windows are departures from that."
        yield from _windows(tables, lagged) if found else ["None was probable."]
    elif not found:
        yield (
            f"The data show an effect but cannot say when: no {times.noun} had a probability "
            f"above {FOUND}."
        )
    elif len(found) == 1 and found[0].end - found[0].start >= _NEARLY_ALL * count:
        chances = (slopes_by_time(posterior, lagged) != 0).mean(axis=0)
        span = times.span(found[0].start, found[0].end)
        yield (
            f"The association seems to be spread over {span}."
            if chances[found[0].start : found[0].end].min() >= _SURE
            else f"The data show an effect but cannot say when: it may be spread over {span}, or "
            "lie in a part of those."
        )
    else:
        yield from _windows(tables, lagged)
    if (own := interacting_times(posterior, exposure, exposure)) and own[0] > FOUND:
        yield f"Two of its windows acted together (probability {probability(own[0])})."


def _windows(tables: Tables, lagged: Lagged) -> Iterator[str]:
    table = tables.summary(windows, modifier=False)
    rows = table[table["exposure"] == tables.sample.exposures[lagged.exposure].name]
    found = found_windows(tables.posterior, lagged.exposure)
    for k, (one, (_, row)) in enumerate(zip(found, rows.iterrows(), strict=True)):
        which = "Another" if k else "Its" if len(found) == 1 else "One"
        yield (
            f"{which} window {'was' if one.pip >= FIRM else 'may be'} "
            f"{lagged.times.span(one.start, one.end)} (probability {probability(one.pip)}): a rise "
            f"there from {number(row['low'])} to {number(row['high'])} went with "
            f"{tables.effects.phrase(*row[ENDS])}."
        )


def interacting_windows(tables: Tables) -> Iterator[str]:
    """For each pair that is a finding, the times at which its lagged exposures interact."""
    sample, names = tables.sample, [one.name for one in tables.sample.exposures]
    for pair in tables.ranked.found_pairs.itertuples() if sample.lagged else ():
        members = [names.index(pair.exposure_1), names.index(pair.exposure_2)]
        if not (found := interacting_times(tables.posterior, *members)):
            continue
        parts = []
        for j, span in zip(members, found[1], strict=True):
            lagged, label = lagged_of(sample, j), sample.exposures[j].label
            when = lagged and (lagged.times.span(*span) if span else "a time that is unclear")
            parts.append(f"{label} at {when}" if when else label)
        yield f"The interaction is of {parts[0]} with {parts[1]}."


def sum_findings(tables: Tables) -> list[FoundSum]:
    """The probable sums whose members have evidence: each of a pair, or a group as a whole."""
    posterior, found = tables.posterior, []
    allowed = named(posterior) | posterior.forced
    for one in (one for one in found_sums(posterior) if one.pip > FOUND):
        is_group = len(one.members) > 2 and set_is_found(posterior, one.members)
        if is_group or allowed[list(one.members)].all():
            found.append(one)
    return found


def pairs_in_groups(tables: Tables) -> set[tuple[str, ...]]:
    """The pairs that interact as members of a group's sum, which says it of them all at once."""
    groups = (one.members for one in sum_findings(tables) if len(one.members) > 2)
    names = [one.name for one in tables.sample.exposures]
    return {pair for members in groups for pair in combinations([names[j] for j in members], 2)}


def sums(tables: Tables) -> Iterator[str]:
    """A paragraph for each probable sum. Only a sum of concentrations is one of doses."""
    for one in sum_findings(tables):
        exposures = [tables.sample.exposures[j] for j in one.members]
        labels = listed((x.label for x in exposures), most=len(exposures))
        if one.pip < FIRM:
            yield (
                f"{labels} may have acted through one curve of their weighted sum (probability "
                f"{probability(one.pip)}), but curves of their own can look the same."
            )
            continue
        weights = listed((f"{share:.2f}" for share in one.shares), most=len(exposures))
        logged = [x.log for x in exposures]
        what, unit = "their values", "standard deviation"
        if one.unlogged:
            what, unit = "their concentrations", "median"
        elif any(logged):
            what = "their logs" if all(logged) else "their values, after any log"
        if one.pip * one.of_doses > FOUND:
            verdict = "That suggests that their doses add."
        elif all(logged) and one.pip * (1 - one.of_doses) <= FOUND:
            verdict = "The data cannot tell a sum of doses from a sum of logs, which is a product."
        elif any(logged):
            verdict = "A sum of logs is a product of concentrations, and not an added dose."
        elif (tables.sample.x[:, list(one.members)] < 0).any():
            verdict = "Some values are negative, so this is no sum of concentrations."
        else:
            verdict = "If those are concentrations, and not their logs, their doses seem to add."
        yield (
            f"{labels} acted through one curve{tables.effects.on_link} of a weighted sum of {what} "
            f"(probability {probability(one.pip)}), with weights of about {weights} for each in "
            f"units of its {unit}. {verdict}"
        )


def input_methods(posterior: Posterior, model: AdaptiveSplines) -> Iterator[str]:
    """The methods' sentences on windows, on lagged covariates and on sums."""
    sample = posterior.sample
    if sample.lagged:
        by_date = " A series was lagged by its dates." * any(
            one.times.date for one in sample.lagged
        )
        yield (
            f"We took {_periods(sample)}.{by_date} Such an exposure entered as its means over one "
            "or more windows of consecutive times, whose starts and ends were learned from the "
            "data, and counted once in the prior however many it had. A window averaged the times "
            "that a row had. We report the runs of times whose probability of lying in a window "
            f"was above {FOUND}."
        )
    if adjusting := [one.name for one in sample.recipe.lags if one.is_covariate]:
        yield f"A lagged covariate ({listed(adjusting)}) entered as its means over periods of time."
    if len(free := summable(sample, model)) > 1:
        groups = " or of a group's" if model.prior_groups else ""
        members = f"two exposures{groups}" if sums_pairs(sample) else "a group's exposures"
        numeric = sum(not one.levels for one in sample.exposures)
        others = " Lagged and imputed exposures stood in no sum." if len(free) < numeric else ""
        yield (
            f"An interaction could also be a curve of a weighted sum of {members}, or "
            "of logged exposures' concentrations, with weights on a grid. A screen of the data "
            f"left out the sums that were improbable.{others}"
        )

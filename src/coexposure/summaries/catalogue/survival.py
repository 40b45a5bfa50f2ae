"""The tables of a time to an event: follow-up, hazard ratios beside risks, and the curves."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from coexposure.estimands.scales import RISK_SCALES
from coexposure.posterior.posterior import Posterior
from coexposure.study.sample import Sample
from coexposure.summaries.catalogue.entry import ReportSection, Shown, labelled
from coexposure.summaries.computed import Tables, has_curves
from coexposure.summaries.effects.survival_curves import survival_curves
from coexposure.summaries.headline import headline, in_ranked_order
from coexposure.summaries.wording import estimate_cells, number, ordinal, with_ranges

SURVIVAL = ReportSection("survival", "Follow-up and risks over time")


def _has_follow_up(sample: Sample) -> bool:
    return sample.family.further.has_baselines


def follow_up(sample: Sample) -> pd.Series:
    """The one row of `describe`'s table of follow-up. It is empty for other outcomes."""
    columns = sample.family.reader.described(sample.y, sample.weights).get("follow_up", {})
    return pd.Series({name: value for name, (value,) in columns.items()}, dtype=object)


# The study writes this file itself, since it needs no fit for it.
@SURVIVAL.shows("describe_follow_up", lambda _: None, applies=_has_follow_up)
def _follow_up(tables: Tables) -> Iterator[Shown]:
    row = follow_up(tables.sample)
    time, rate, unit = row["person_time"], row["rate_per_1000"], "units of person-time"
    mean, of_mean = row["mean_follow_up"], ""
    if "person_years" in row:
        mean, of_mean = mean * row["person_years"] / (time or 1), " (years)"
        time, rate, unit = row["person_years"], row["rate_per_1000_years"], "person-years"
    cells = {"People": f"{row['n']:,}", "Events": f"{row['events']:,}"}
    if "competing_events" in row:
        cells["Competing events"] = f"{row['competing_events']:,}"
    cells |= {
        unit.capitalize(): number(time),
        f"Mean follow-up{of_mean}": number(mean),
        f"Events per 1,000 {unit}": number(rate),
    }
    caption = f"Of the event ({tables.effects.event})."
    if weighted := tables.effects.vocabulary.weighted.strip():
        caption += f" The mean and the rate are {weighted}."
    yield Shown("Follow-up", caption, pd.DataFrame([cells]))


def by_cause(tables: Tables) -> list[Tables]:
    """The tables of hazard ratios: the event's, and those of any competing events."""
    options = replace(tables.options, scale=None, horizon=None)
    causes = [replace(tables, options=options)]
    if tables.posterior.competing is not None:
        causes.append(replace(tables.once(_of_competing_events), options=options))
    return causes


def _of_competing_events(posterior: Posterior) -> Tables:
    assert posterior.competing is not None
    return Tables(posterior.competing)


def _hazard_ratios(tables: Tables) -> pd.DataFrame | None:
    if tables.posterior.competing is None and tables.effects.scale not in RISK_SCALES:
        return None
    causes = zip(("event", "competing"), by_cause(tables), strict=False)
    return pd.concat(
        [labelled(headline(own), cause=cause) for cause, own in causes], ignore_index=True
    )


@SURVIVAL.shows("hazard_ratios", _hazard_ratios, applies=_has_follow_up)
def _hazard_ratios_by_cause(tables: Tables) -> Iterator[Shown]:
    if tables.posterior.competing is None and tables.effects.scale not in RISK_SCALES:
        return
    rows = in_ranked_order(tables, headline(by_cause(tables)[0], modifier=False))
    frame = pd.DataFrame({"exposure": tables.labels.moves(rows)})
    for own in by_cause(tables):
        table = headline(own, modifier=False).loc[rows.index]
        frame[own.effects.title()] = estimate_cells(table, is_ratio=True)
    both = (
        " The hazards are cause-specific. An exposure can lower the event's cumulative incidence "
        "just by raising the hazard of the competing events."
    )
    caption = (
        f"For a rise from the 25th percentile to the 75th, with {tables.effects.interval}s."
        f"{tables.labels.tie_note}{both if tables.posterior.competing else ''}"
    )
    yield Shown("Hazard ratios", caption, frame)


def survival(tables: Tables) -> pd.DataFrame:
    """The survival curves, or with competing events the incidences, up to any horizon."""
    options = replace(tables.options, scale=None)
    return tables.under(options, survival_curves, **tables.asked("low", "high"))


def curves_title(tables: Tables) -> str:
    """What the curves are of."""
    return "Cumulative incidence" if tables.posterior.competing else "Survival"


@SURVIVAL.shows("survival_curves", survival, applies=has_curves)
def _survival(tables: Tables) -> Iterator[Shown]:
    """Up to five of the curves' times, the last among them."""
    table = survival(tables)
    times = table["time"].unique()[::-1]
    times = times[:: max(1, -(-len(times) // 5))][::-1]
    frame = pd.DataFrame({f"{tables.sample.family.words.time_title} ": [f"{t:,g}" for t in times]})
    for quantile, part in table[table["time"].isin(times)].groupby("quantile"):
        frame["at_risk"] = part["at_risk"].to_numpy()
        cells = [[f"{v:.1%}" for v in row] for row in part[["estimate", "lower", "upper"]].values]
        heading = "All at their {} percentiles" if tables.is_mixture else "At its {} percentile"
        frame[heading.format(ordinal(quantile))] = with_ranges(cells)
    what = "mixture" if tables.is_mixture else "exposure"
    yield Shown(f"{curves_title(tables)} at a low and a high {what}", survival_words(tables), frame)


def survival_words(tables: Tables) -> str:
    """What the table and the figure of survival show."""
    share = f"still free of the event ({tables.effects.event})"
    assumption = " They assume that no competing event prevents it."
    if tables.posterior.competing:
        share = f"who have had the event ({tables.effects.event}), allowing for competing events"
        assumption = ""
    return (
        f"The share {share}, averaged over the study's covariates, with pointwise "
        f"{tables.effects.interval}s.{assumption}{tables.sample.family.words.held}"
        f"{tables.labels.tie_note} Both hold the baseline hazard's uncertainty, so their intervals "
        "can overlap although they differ. The numbers at risk are the whole study's."
    )

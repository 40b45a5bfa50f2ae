"""The findings as one value, which the terminal, the notebook and the report only render."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import pandas as pd

from coexposure.estimands.effect_draws import ENDS
from coexposure.inference.noise import noise_words
from coexposure.narrative.adjustment import adjustment_setting
from coexposure.narrative.cautions import anonymous, cautions
from coexposure.narrative.exposures import (
    MOST_DETAILED,
    MOST_LEVELS,
    amounts,
    exposure_details,
    flag_words,
)
from coexposure.narrative.inputs import interacting_windows, lag_setting, pairs_in_groups, sums
from coexposure.narrative.mediation import mediation_findings
from coexposure.narrative.text import probability
from coexposure.narrative.variants import variant_findings
from coexposure.posterior.posterior import FIRM, FOUND
from coexposure.study.exposure_names import exposure_index
from coexposure.summaries.catalogue.effects import INTERVENTION
from coexposure.summaries.catalogue.survival import by_cause, follow_up
from coexposure.summaries.computed import Tables
from coexposure.summaries.effects.intervention import PREVENTED, Policy, intervention
from coexposure.summaries.headline import headline, quartile_effects
from coexposure.summaries.inclusion.evidence import (
    FINDINGS,
    SHARED,
    STRONG,
    mixture_is_confounded,
    rests_on_sums,
)
from coexposure.summaries.inclusion.sets import group_inclusion
from coexposure.summaries.wording import number, percentage
from coexposure.words import counted, listed

UNRELIABLE = "The sampler has not converged, so these results are not reliable."
_MOST_SHARED = 20
_NOT_OWN = f": each term with a probability above {FOUND} holds an exposure that is no finding"
_BY_GROUPS = "differences between the groups of rows that share some exposures (see the warning)"


@dataclass(frozen=True)
class Findings:
    """What a fit found, in plain sentences that are worded as associations.

    Args:
        setting: What a reader must know of the family and the design to read the rest.
        verdict: Which exposures are associated with the outcome.
        details: By how much, with what, and how robustly.
    """

    outcome: str
    rows: int
    seed: int
    converged: bool
    setting: list[str]
    verdict: list[str]
    details: list[str]
    cautions: list[str]
    notes: list[str]

    def anonymous(self) -> "Findings":
        """The findings to share, without the rows and values that point the analyst at a slip."""
        return replace(
            self, cautions=[*map(anonymous, self.cautions)], notes=[*map(anonymous, self.notes)]
        )


def findings(tables: Tables) -> Findings:
    """The findings of a fit, under the options of its tables."""
    posterior, sample = tables.posterior, tables.sample
    details = [
        *exposure_details(tables),
        *_sets(tables),
        *_groups(tables),
        *_interactions(tables),
        *interacting_windows(tables),
        *sums(tables),
        *_modifications(tables),
        _overall(tables),
        *_competing(tables),
        *_interventions(tables),
        *mediation_findings(tables),
        *variant_findings(tables),
        "" if tables.sensitivity is None else robustness(tables, tables.sensitivity),
    ]
    return Findings(
        outcome=sample.outcome.label,
        rows=sample.size,
        seed=posterior.seed,
        converged=posterior.converged,
        setting=list(_setting(tables)),
        verdict=[*_mixture(tables), *_verdict(tables)],
        details=[sentence for sentence in details if sentence],
        cautions=cautions(tables),
        notes=[*sample.notes, *posterior.notes],
    )


def _graded(table: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    """The rows that are findings, by their grade."""
    parts = [(word, table[table["evidence"] == word]) for word in FINDINGS]
    return [(word, rows) for word, rows in parts if len(rows)]


def _setting(tables: Tables) -> Iterator[str]:
    sample = tables.sample
    if words := sample.family.words.setting(tables.effects.event, sample.y, sample.people):
        yield words
    if "person_years" in (row := follow_up(sample)):
        rate = f"{sample.weighting.vocabulary.weighted}rate of {number(row['rate_per_1000_years'])}"
        years = number(row["person_years"])
        yield f"There were {years} person-years, for a {rate} events per 1,000."
    if note := tables.labels.dilution_note:
        yield note.strip()
    yield from lag_setting(sample)
    yield from sample.random_effects.findings(sample.size)
    if sample.modifiers:
        names = listed(modifier.variable.label for modifier in sample.modifiers)
        yield f"Effects are averaged over {names} unless a level is named."
    yield from adjustment_setting(sample)
    yield from sample.incomplete.findings(sample.people)
    yield from sample.stack.findings()
    if sample.noise is not None:
        spread = noise_words(sample, sample.noise)
        yield f"The spread of the noise {spread}, so rows are weighted by their precision."
    yield from sample.weighting.findings(tables.posterior.design_effect)


def _named(tables: Tables, names: Collection[str]) -> str:
    return listed(map(tables.label, names), most=len(names))


def _acting(tables: Tables) -> float:
    """The posterior probability that any exposure acts, of those that were not forced in."""
    return float(tables.posterior.draws.acting(tables.posterior.forced).mean())


def _mixture(tables: Tables) -> Iterator[str]:
    """The verdict on the mixture. Evidence needs a firm probability, and twice the prior odds."""
    posterior, outcome = tables.posterior, tables.effects.subject
    if posterior.forced.all():
        return
    chance, prior = _acting(tables), posterior.prior_acting
    what = "some exposure that was not forced in" if posterior.forced.any() else "the mixture"
    if not tables.is_mixture:
        what = "the exposure"
    figures = (
        f"{tables.sample.weighting.vocabulary.approximate}probability {probability(chance)}, "
        f"against {probability(prior)} before the data"
    )
    if chance < FIRM:
        yield f"The data did not show that {what} was associated with {outcome} ({figures})."
    elif mixture_is_confounded(posterior):
        yield (
            f"The data cannot tell whether {what} was associated with {outcome}: what speaks for "
            f"that ({figures}) may only reflect {_BY_GROUPS}."
        )
    elif chance * (1 - prior) > 2 * prior * (1 - chance):
        yield f"There was evidence that {what} was associated with {outcome} ({figures})."
    else:
        yield (
            f"The prior already all but assumed that {what} was associated with {outcome}, so its "
            f"probability says little ({figures})."
        )


def _verdict(tables: Tables) -> Iterator[str]:
    posterior, ranked = tables.posterior, tables.ranked.exposures
    # An exposure that the user forced in has probability 1 whatever the data say.
    forced = posterior.forced[ranked.index]
    tested = ranked[~forced & ~ranked.index.isin(posterior.group_confounded)]
    outcome = tables.effects.subject
    kind = f"{tables.sample.weighting.vocabulary.approximate}inclusion probability"
    if forced.any():
        names = _named(tables, ranked["exposure"][forced])
        yield f"In every model by request, and so not tested: {names}."
    if tested.empty:
        return
    best, shared = tested.iloc[0], tested[tested["evidence"] == SHARED]
    highest = (
        f": the highest {kind} was {probability(best['pip'])}, for {tables.label(best['exposure'])}"
    )
    # Beside a probability that is borrowed, or may be, a name would read as an accusation.
    if best["evidence"] == SHARED or posterior.group_confounded:
        highest = ""
    if _acting(tables) < FIRM or mixture_is_confounded(posterior):
        which = "other" if forced.any() else "single"
        none = f"No {which} exposure was found to be associated with {outcome}{highest}. "
        yield (
            f"{tables.others(none)}That does not rule out associations too small for this study "
            "to detect."
        )
    else:
        for word, rows in _graded(tested):
            is_capped = word != STRONG and rows["pip"].min() >= FIRM
            but = ", but less clear in a contrast" if is_capped else ""
            yield (
                f"There was {word} evidence that {_named(tables, rows['exposure'])} "
                f"{'was' if len(rows) == 1 else 'were'} associated with {outcome} "
                f"({kind} {_range(rows['pip'])}{but})."
            )
        are_all_named = tested["evidence"].isin(FINDINGS).all()
        if len(tested) > 1 and not are_all_named and not (tested["evidence"] == STRONG).any():
            yield (
                f"The data show an association but cannot say for sure whose it is{highest}. A "
                "low probability does not clear an exposure, so read the overall effect."
            )
        if posterior.draws.background.mean() > FOUND or len(shared) > 1:
            yield "Several exposures may have small associations, each too small to single out."
    if len(shared):
        names = listed(map(tables.label, shared["exposure"]), most=_MOST_SHARED)
        basis = "the other exposures" if len(ranked) > 1 else "the prior"
        yield (
            f"For {names}, a probability above {FOUND} may rest on {basis}: the data "
            f"neither show nor rule out an effect of {'its' if len(shared) == 1 else 'their'} own."
        )


def _range(pips: pd.Series) -> str:
    if pips.min() >= FIRM:
        return f"{FIRM} or more"
    return f"between {FOUND} and {FIRM}" if pips.max() < FIRM else f"above {FOUND}"


def _sets(tables: Tables) -> list[str]:
    return [
        f"At least one of the correlated exposures {_named(tables, members['exposure'])} was "
        f"associated with {tables.effects.subject} (probability "
        f"{probability(members['set_pip'].iloc[0])}), but the data do not settle which."
        for _, members in tables.ranked.sets.groupby("set")
        if len(members) > 1
    ]


def _groups(tables: Tables) -> Iterator[str]:
    """The verdict on the prior's groups. As for the mixture, only a firm probability counts."""
    if not tables.posterior.model._groups:
        return
    members = tables.once(group_inclusion)
    table = members.drop_duplicates("group")
    table = table[table["prior"] < 1].sort_values("group_pip", ascending=False, kind="stable")
    found, unsure = [], []
    for row in table.itertuples():
        text = (
            f"{row.group} (probability {probability(row.group_pip)}, against "
            f"{probability(row.prior)} before the data)"
        )
        if row.group_pip < FIRM:
            unsure.append(text)
        elif tables.ranked.is_found(members["exposure"][members["group"] == row.group]):
            found.append(text)
    if found:
        groups = "groups" if len(found) > 1 else "group"
        yield (
            f"There was strong evidence that some exposure was associated with "
            f"{tables.effects.subject} in the {groups} {listed(found)}."
        )
    elif len(unsure) < len(table):
        yield "No group of exposures was singled out by evidence of its own."
    elif unsure:
        yield f"No group of exposures was singled out; the most probable was {unsure[0]}."


def _modifications(tables: Tables) -> Iterator[str]:
    if not tables.sample.modifiers:
        return
    pairs, single = tables.ranked.modifications, quartile_effects(tables)[1]
    found = pairs[pairs["evidence"].isin(FINDINGS)]
    if found.empty:
        best = pairs.iloc[0]
        highest = (
            f": the highest probability was {probability(best['pip'])}, for "
            f"{tables.label(best['exposure'])} by {tables.labels.modifier(best['modifier'])}"
        )
        why = _NOT_OWN if best["pip"] > FOUND else highest
        yield f"No association was found to differ with a modifier{why}."
    for pair in found.head(MOST_DETAILED).itertuples():
        name, modifier, label = pair.exposure, pair.modifier, tables.labels.modifier(pair.modifier)
        rows = single[(single["exposure"] == name) & (single["modifier"] == modifier)]
        rows, sizes = rows[rows["versus"].isna()], ""
        if len(rows) <= MOST_LEVELS and not tables.variable(name).levels:
            levels = [
                f"{amount} at {label} = {tables.labels.level(modifier, level)}"
                for amount, level in zip(amounts(tables, rows), rows["modifier_level"], strict=True)
            ]
            rise = "Its rise from the 25th to the 75th percentile"
            rise = f"A rise in {tables.labels.tied[name]}" if name in tables.labels.tied else rise
            sizes = f" {rise} went with {listed(levels)}.{flag_words(rows.iloc[0])}"
        yield (
            f"There was {pair.evidence} evidence that the association of {tables.label(name)} "
            f"differed with {label}{tables.effects.on_link} (probability {probability(pair.pip)})."
            + sizes
        )
    if len(found) > MOST_DETAILED:
        yield f"The table of modifications has {len(found) - MOST_DETAILED} more."


def _interactions(tables: Tables) -> list[str]:
    def terms(rows: pd.DataFrame) -> str:
        return listed(
            f"{' × '.join(map(tables.label, row.term))} (probability {probability(row.pip)})"
            for row in rows.itertuples()
        )

    table = tables.ranked.interactions
    if tables.posterior.max_order < 2:
        return ["Interactions were not examined."] if tables.is_mixture else []
    if summed := pairs_in_groups(tables):
        table = table[~table["term"].isin(summed)]
        if not _graded(table):
            return []
    none = f"No interaction {'between exposures ' if tables.sample.lagged else ''}was found"
    if table.empty:
        return [f"{none}: none reached a probability of 0.01."]
    if graded := _graded(table):
        return [f"There was {word} evidence of interaction for {terms(r)}." for word, r in graded]
    best = [exposure_index(tables.sample, name) for name in table["term"].iloc[0]]
    if table["pip"].iloc[0] > FOUND and not rests_on_sums(tables.posterior, best):
        return [f"{none}{_NOT_OWN}."]
    return [f"{none}; the most probable was {terms(table.head(1))}."]


def _overall(tables: Tables) -> str:
    if not tables.has_overall:
        return ""
    effects = tables.effects
    row = quartile_effects(tables)[0].iloc[0]
    clear = effects.is_clear(row["lower"], row["upper"])
    tied = tables.labels.tied
    but = f" (but, because of ties, {listed(tied.values())})" if tied else ""
    ordered = [x.label for x in tables.sample.exposures if x.ordered]
    held = [x.label for x in tables.sample.exposures if x.is_unordered]
    moves = [(ordered, "at the highest level against the lowest"), (held, "held still")]
    asides = [f"{listed(names, most=4)} {how}" for names, how in moves if names]
    but += f" ({'; '.join(asides)})" if asides else ""
    confounded = f" It may reflect {_BY_GROUPS}." if tables.posterior.group_confounded else ""
    return (
        f"All exposures at their 75th percentiles, against all at their 25th{but}, went with "
        f"{effects.phrase(*row[ENDS])}"
        f"{'' if clear else ', which is compatible with no overall association'}."
        f"{flag_words(row)}{confounded}"
    )


def _competing(tables: Tables) -> Iterator[str]:
    """The competing events' own hazard, by which an exposure can change the event's risk too."""
    for other in by_cause(tables)[1:] if tables.posterior.competing else ():
        table = headline(other, modifier=False)
        row, found = table.iloc[0], table.loc[table["evidence"].isin(FINDINGS), "exposure"].unique()
        moved = "all exposures" if tables.has_overall else tables.labels.moves(table)[0]
        evidence = (
            f" There was evidence of an association for {_named(tables, found)}."
            if len(found) and tables.is_mixture
            else ""
        )
        yield (
            f"For the competing events, a rise in {moved} from the 25th percentile to the 75th "
            f"went with {other.effects.phrase(*row[ENDS])}.{evidence}"
        )


def _interventions(tables: Tables) -> Iterator[str]:
    for changes in INTERVENTION.items(tables.requests):
        row, policy = tables.summary(intervention, changes).iloc[0], Policy(tables.sample, changes)
        if not row["share_changed"]:
            yield f"With {policy}, no one's exposures would change."
            continue
        cases = ""
        if PREVENTED[0] in row:
            share, lower, upper = row[list(PREVENTED)]
            ends = (lower, upper) if share >= 0 else (-upper, -lower)
            cases = " That is {} {} cases ({} to {}).".format(
                percentage(abs(share)), "fewer" if share >= 0 else "more", *map(percentage, ends)
            )
        yield (
            f"If there is no unmeasured confounding, having {policy} would bring "
            f"{tables.effects.phrase(*row[ENDS])} in the population."
            f"{tables.effects.mean_ratio_words}{cases} It changes the exposures of "
            f"{percentage(row['share_changed'])} of "
            f"{tables.sample.weighting.vocabulary.population}, and takes "
            f"{percentage(row['share_extrapolated'])} to exposures unlike those observed."
            + policy.dilution_words()
            + flag_words(row)
        )


def robustness(tables: Tables, table: pd.DataFrame) -> str:
    """The sentence on which conclusions held in the sensitivity analyses."""
    checked = table[table["holds"].notna()]
    count = checked["analysis"].nunique()
    if not count:
        return "No sensitivity analysis could be compared with this fit."
    unchecked = table["analysis"].nunique() - count
    rest = f" Another {unchecked} did not converge or could not be run." if unchecked else ""
    changed = checked[~checked["holds"].astype(bool)]
    analyses = counted(count, "sensitivity analysis", "sensitivity analyses")
    if changed.empty:
        return f"These conclusions held in {analyses}.{rest}"
    labels = [label or "the overall effect" for label in tables.labels.terms(changed)]
    changes = [
        f"{label} ({', '.join(rows['analysis'])})"
        for label, rows in changed.assign(label=labels).groupby("label", sort=False)
    ]
    return f"In {analyses}, the conclusion changed for {listed(changes)}.{rest}"

"""The findings in plain sentences, worded as associations."""

import pandas as pd

from coexposure.figures.sensitivity import term_labels
from coexposure.narrative.text import probability
from coexposure.summaries.computed import Tables
from coexposure.summaries.inclusion.terms import FOUND
from coexposure.summaries.wording import number
from coexposure.words import counted, listed

# Below this probability a finding is called tentative.
_FIRM = 0.9
_MOST_DETAILED = 8
# More levels than this are left to the table.
_MOST_LEVELS = 4
_FLAGS = {
    "extrapolated": " This is an extrapolation.",
    "below_limit": " This reaches below a detection limit.",
}


def findings(tables: Tables, sensitivity: pd.DataFrame | None = None) -> list[str]:
    sentences = [
        _verdict(tables),
        *_exposures(tables),
        *_sets(tables),
        _background(tables),
        _interactions(tables),
        *_modifications(tables),
        _overall(tables),
        "" if sensitivity is None else _robustness(tables, sensitivity),
    ]
    return [sentence for sentence in sentences if sentence]


def setting(tables: Tables) -> str:
    """What a reader must know of the family and the design to read the findings."""
    sample, parts = tables.sample, []
    if sample.family.name == "binary":
        parts.append(f"The event is that {tables.effects.event}, in {int(sample.y.sum()):,} rows.")
    elif sample.family.name == "count":
        offset = f", with the offset {sample.family.offset}" if sample.family.offset else ""
        parts.append(f"The outcome is a count{offset}.")
    if sample.clusters is not None:
        parts.append(
            f"The rows lie in {sample.clusters.count:,} clusters ({sample.clusters.name})."
        )
    if sample.modifiers:
        names = listed(modifier.variable.label for modifier in sample.modifiers)
        parts.append(f"Effects are averaged over {names} unless a level is named.")
    if gaps := sum(int((~cells.censored).sum()) for cells in sample.unobserved):
        parts.append(f"The sampler filled {counted(gaps, 'gap')}.")
    if sample.imputations:
        parts.append(f"Results are pooled over {1 + len(sample.imputations):,} imputations.")
    if sample.survey is not None:
        parts.append(
            "Estimates are for the survey's population, with intervals on "
            f"{counted(sample.survey.df, 'degree')} of freedom. Inclusion probabilities are "
            f"approximate (design effect {tables.posterior.design_effect:.2f})."
        )
    return " ".join(parts)


def _flags(row: pd.Series) -> str:
    return "".join(words for flag, words in _FLAGS.items() if row.get(flag))


def _named(tables: Tables, names: pd.Series) -> str:
    return listed(map(tables.label, names), most=len(names))


def _verdict(tables: Tables) -> str:
    forced = tables.posterior.forced[tables.ranked.index]
    tested, outcome = tables.ranked[~forced], tables.effects.subject
    kind = f"{'approximate ' * tables.effects.survey}inclusion probability"
    firm = tested[tested["pip"] >= _FIRM]["exposure"]
    tentative = tested[(tested["pip"] > FOUND) & (tested["pip"] < _FIRM)]["exposure"]
    parts = []
    if forced.any():
        names = _named(tables, tables.ranked["exposure"][forced])
        parts.append(f"In every model by request, and so not tested: {names}.")
    if len(firm):
        verb = "was" if len(firm) == 1 else "were"
        parts.append(
            f"{_named(tables, firm)} {verb} associated with {outcome} ({kind} {_FIRM} or more)."
        )
    if len(tentative):
        parts.append(
            f"There was {'weaker' if len(firm) else 'moderate'} evidence that "
            f"{_named(tables, tentative)} {'was' if len(tentative) == 1 else 'were'} associated "
            f"with {outcome} ({kind} between {FOUND} and {_FIRM})."
        )
    if len(tested) and not len(firm) + len(tentative):
        best = tested.iloc[0]
        parts.append(
            f"No {'other' if forced.any() else 'single'} exposure was found to be associated with "
            f"{outcome}: the highest {kind} was {probability(best['pip'])}, for "
            f"{tables.label(best['exposure'])}. That does not rule out associations too small for "
            "this study to detect."
        )
    return " ".join(parts)


def _exposures(tables: Tables) -> list[str]:
    typical = tables.single[tables.single["others_at"] == 0.5].set_index("exposure")
    others = ", with the other exposures at their medians," if len(typical) > 1 else ""
    found = tables.ranked[tables.ranked["pip"] > FOUND]
    sentences = []
    for j, name, pip in found[["exposure", "pip"]].head(_MOST_DETAILED).itertuples():
        row = typical.loc[name]
        status = "forced in" if tables.posterior.forced[j] else f"probability {probability(pip)}"
        opening = f"{tables.label(name)} ({status}):"
        if row["low"] == row["high"]:
            sentences.append(f"{opening} its quartiles are equal, so read its curve instead.")
            continue
        effect = tables.effects.phrase(row["estimate"], row["lower"], row["upper"])
        sentences.append(
            f"{opening} a rise from {number(row['low'])} to {number(row['high'])} (25th to 75th "
            f"percentile){others} went with {effect}.{_flags(row)}"
        )
        others = others and ", likewise,"
    if len(found) > _MOST_DETAILED:
        sentences.append(f"The table of single effects has {len(found) - _MOST_DETAILED} more.")
    return sentences


def _sets(tables: Tables) -> list[str]:
    return [
        f"At least one of the correlated exposures {_named(tables, members['exposure'])} was "
        f"associated with {tables.effects.subject} (probability "
        f"{probability(members['set_pip'].iloc[0])}), but the data do not settle which."
        for _, members in tables.sets.groupby("set")
        if len(members) > 1
    ]


def _background(tables: Tables) -> str:
    chance = float(tables.posterior.draws.background.mean())
    if chance <= FOUND:
        return ""
    return (
        f"Many exposures appear to have small associations (probability {probability(chance)}), "
        "too small to single out. These count in the estimates, so a low inclusion probability "
        "does not clear an exposure."
    )


def _modifications(tables: Tables) -> list[str]:
    if not tables.sample.modifiers:
        return []
    pairs, single = tables.modifications, tables.quartile_effects[1]
    found = pairs[pairs["pip"] > FOUND]
    if found.empty:
        best = pairs.iloc[0]
        return [
            "No association was found to differ with a modifier: the highest probability was "
            f"{probability(best['pip'])}, for {tables.label(best['exposure'])} by "
            f"{tables.modifier_label(best['modifier'])}."
        ]
    sentences = []
    link = " on the probit scale" if tables.sample.family.name == "binary" else ""
    for name, modifier, pip in found[["exposure", "modifier", "pip"]].to_numpy()[:_MOST_DETAILED]:
        rows = single[(single["exposure"] == name) & (single["modifier"] == modifier)]
        label = tables.modifier_label(modifier)
        levels: list[str] = []
        for _, row in rows[rows["versus"].isna()].iterrows():
            words = tables.effects.amount if levels else tables.effects.phrase
            level = tables.level_label(modifier, row["modifier_level"])
            levels.append(f"{words(*row[['estimate', 'lower', 'upper']])} at {label} = {level}")
        sizes = f" Its rise from the 25th to the 75th percentile went with {listed(levels)}."
        first = rows.iloc[0]
        sentences.append(
            f"There was evidence that the association of {tables.label(name)} differed with "
            f"{label}{link} (probability {probability(pip)})."
            + (sizes + _flags(first))
            * bool(first["low"] < first["high"] and len(levels) <= _MOST_LEVELS)
        )
    if len(found) > _MOST_DETAILED:
        sentences.append(f"The table of modifications has {len(found) - _MOST_DETAILED} more.")
    return sentences


def _interactions(tables: Tables) -> str:
    if tables.posterior.max_order < 2:
        return "Interactions were not examined." if len(tables.ranked) > 1 else ""
    terms = [
        f"{' × '.join(map(tables.label, row.term))} (probability {probability(row.pip)})"
        for row in tables.interactions.itertuples()
    ]
    if count := int((tables.interactions["pip"] > FOUND).sum()):
        return f"There was evidence of interaction for {listed(terms[:count])}."
    if terms:
        return f"No interaction was found; the most probable was {terms[0]}."
    return "No interaction was found: none reached a probability of 0.01."


def _overall(tables: Tables) -> str:
    if len(tables.ranked) == 1:
        return ""
    effects = tables.effects
    row = tables.quartile_effects[0].iloc[0]
    clear = effects.is_clear(row["lower"], row["upper"])
    return (
        "All exposures at their 75th percentiles, against all at their 25th, went with "
        f"{effects.phrase(row['estimate'], row['lower'], row['upper'])}"
        f"{'' if clear else ', which is compatible with no overall association'}."
        f"{_flags(row)}"
    )


def _robustness(tables: Tables, table: pd.DataFrame) -> str:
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
    labels = [label or "the overall effect" for label in term_labels(tables, changed)]
    changes = [
        f"{label} ({', '.join(rows['analysis'])})"
        for label, rows in changed.assign(label=labels).groupby("label", sort=False)
    ]
    return f"In {analyses}, the conclusion changed for {listed(changes)}.{rest}"

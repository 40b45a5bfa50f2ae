"""What is said of a comparison: its findings, its cautions, its methods, and its printed table."""

import re
from collections.abc import Iterator

import pandas as pd

from coexposure.estimands.effect_draws import ENDS
from coexposure.inference.variants import FittedVariants
from coexposure.narrative.text import aligned
from coexposure.study.reading.selection import BY_COLUMN
from coexposure.study.variants.samples import MAIN
from coexposure.summaries.catalogue.variants import SideBySide, described, differences, side_by_side
from coexposure.summaries.computed import Tables
from coexposure.summaries.effects.variants import subgroup_columns
from coexposure.summaries.wording import estimate_cells, p_value, with_article
from coexposure.words import listed

_FIGURES = re.compile(r"[\d,.%]+| \((?:first )?in [^()]*\)")


def variant_cautions(fitted: FittedVariants) -> list[str]:
    """The comparison's own warnings, and those of its fits that are not the main one's too."""
    texts = [*fitted.warnings]
    texts += [f"“{name}” could not be fitted. {why}" for name, why in fitted.errors.items()]
    first: dict[str, str] = {}
    names: dict[str, list[str]] = {}
    for name, posterior in fitted.posteriors.items():
        if name != MAIN and posterior is not fitted.main:
            texts += [f"In “{name}”: {text}" for text in posterior.warnings]
        for text in (*posterior.cautions, *posterior.sample.warnings):
            if BY_COLUMN not in text:
                # Each sample counts its own rows, so warnings that differ only in figures are one.
                first.setdefault(kind := _FIGURES.sub("", text), text)
                names.setdefault(kind, []).append(name)
    for kind, (name, *others) in names.items():
        also = f" The like holds in {listed(f'“{one}”' for one in others)}." if others else ""
        texts += [f"In “{name}”: {first[kind]}{also}"] if name != MAIN else []
    return texts


def _leading(shown: SideBySide) -> pd.DataFrame:
    """Each analysis's effect of the mixture, or of the one exposure."""
    return shown.table[shown.table["move"] == shown.table["move"].iloc[0]]


def variant_findings(tables: Tables) -> Iterator[str]:
    """How far the leading effect ranges over the variants, and whether it differs by subgroup."""
    what = "the overall effect" if tables.has_overall else "the effect"
    for shown in side_by_side(tables, subgroups=False):
        rows, effects = _leading(shown).query("variant != @MAIN"), shown.effects
        moves = shown.table.dropna(subset="exposure").groupby("variant")["exposure"].nunique()
        fewer = rows["exposure"].isna() & (
            rows["variant"].map(moves) < len(tables.sample.exposures)
        )
        other = rows["own_quartiles"] | fewer  # Those are of another contrast.
        if len(rows) > 1:
            rows = rows[~other]
        if len(rows) == 1:
            row = rows.iloc[0]
            outcome = "" if effects.event == tables.effects.event else f" for {effects.event}"
            yield f"In “{row['variant']}”, {what}{outcome} was {effects.phrase(*row[ENDS])}."
        elif len(rows):
            low, high = (
                rows.loc[end] for end in (rows["estimate"].idxmin(), rows["estimate"].idxmax())
            )
            yield (
                f"Over {len(rows)} comparable variants, {what} ran from "
                f"{effects.phrase(*low[ENDS])} in “{low['variant']}” to "
                f"{effects.amount(*high[ENDS])} in “{high['variant']}”."
            )
    for shown in side_by_side(tables, subgroups=True)[:1]:
        assert tables.compared is not None
        for by in subgroup_columns(tables.compared):
            apart = differences(tables, shown, by)
            if not len(apart) or pd.isna(p := apart["p_value"].iloc[0]):
                continue
            figure = p_value(p).replace("<", "< ") if p < 0.001 else f"= {p_value(p)}"
            verdict = "differed" if p < 1 - shown.effects.level else "was not shown to differ"
            name = (
                what
                if pd.isna(apart["exposure"].iloc[0])
                else f"the effect of {apart['move'].iloc[0]}"
            )
            yield f"As {with_article(shown.effects.words)}, {name} {verdict} by {by} (p {figure})."


def variant_methods(fitted: FittedVariants) -> Iterator[str]:
    """Each variant by how it differs, and how subgroups were compared."""
    sample = fitted.main.sample
    corrected = ", with its correction for dilution," if sample.dilution else ""
    if variants := [one for one in fitted.variants[1:] if one.by is None]:
        yield (
            f"We fitted variants of the main analysis, and compared them{corrected} at its "
            "concentrations."
        )
        for one in variants:
            own = " Its exposures moved between their own quartiles." if one.rescaled else ""
            yield described(one) + own
        samples = (
            fitted.posteriors[v.name].sample for v in variants if v.name in fitted.posteriors
        )
        if any(step.kind == "compared" for one in samples for step in one.exclusions.steps):
            yield (
                "The variants shared the rows that were complete in all of them, except those that "
                "changed the weights or the handling of missing values."
            )
    if columns := subgroup_columns(fitted):
        domains = sample.weighting.remarks.subgroups
        yield (
            f"We fitted each subgroup of {listed(columns, most=len(columns))} apart{domains}, "
            "without any covariate that was constant in it, and compared them at the whole study's "
            "concentrations. Their differences were formed draw by draw, and tested jointly by "
            "Wald's test. The p values are not adjusted for the number of comparisons."
        )


def variant_lines(tables: Tables) -> Iterator[list[str]]:
    """For a terminal, a table of the leading effect in each set of analyses."""
    for shown in (*side_by_side(tables, False), *side_by_side(tables, True)):
        rows = _leading(shown)
        events = ["" if pd.isna(count) else f"{count:,.0f}" for count in rows["events"]]
        columns = {
            rows["move"].iloc[0]: rows["variant"]
            + rows["own_quartiles"].map({True: " (own quartiles)", False: ""}),
            "Rows ": rows["rows"].map("{:,}".format),
            **({"Events ": events} if any(events) else {}),
            shown.effects.title() + " ": estimate_cells(rows, shown.effects.is_ratio),
        }
        yield aligned([name.strip() for name in columns], zip(*columns.values(), strict=True))

"""A scan's findings as plain text."""

from typing import Any

import pandas as pd

from coexposure.estimands.scales import meaning
from coexposure.narrative.text import aligned, probability
from coexposure.summaries.inclusion.evidence import FINDINGS
from coexposure.summaries.wording import ratio_figures
from coexposure.words import counted, listed

_MOST_LISTED = 30
_HEADER = ("Outcome", "Exposure", "Probability", "q-value", "Evidence", "Effect (95% interval)")


def scan_findings(table: pd.DataFrame) -> str:
    """The text that says what was scanned, and lists the selected pairs, the surest first."""
    outcomes = table.drop_duplicates("outcome")
    failed = int(outcomes["error"].notna().sum())
    lines = [
        f"Scan of {counted(len(outcomes), 'outcome')} and "
        f"{counted(len(table) // len(outcomes), 'exposure')}, seed {table.attrs['seed']}."
    ]
    if failed:
        lines.append(f"{counted(failed, 'outcome')} failed: see the column error.")
    if left := table.attrs["unfinished"]:
        lines.append(
            f"The scan is unfinished, with {counted(len(left), 'outcome')} still to fit, so any "
            "selection is provisional. Run it again to resume."
        )
    if failed == len(outcomes) or (left and not table["selected"].any()):
        return "\n".join(lines)
    if unsure := int(outcomes["converged"].eq(False).sum()):
        lines.append(f"{counted(unsure, 'outcome has', 'outcomes have')} not converged (†).")
    if extended := int(outcomes["added"].notna().sum()):
        lines.append(
            f"For {counted(extended, 'outcome')}, the fit added to the covariates as given, or "
            "allowed for shared exposures: see the column added."
        )
    share = probability(outcomes["null_share"].iloc[0])
    lines.append(f"The share of outcomes without any effect is taken, cautiously, as {share}.")
    rate = f"at a false discovery rate of {100 * table.attrs['fdr']:g}%"
    selected = table[table["selected"]].sort_values("q_value", kind="stable")
    if selected.empty:
        return "\n".join([*lines, "", f"No pair of an outcome and an exposure is selected {rate}."])
    lines += [
        "",
        f"Selected {rate}: {counted(len(selected), 'pair')}, in "
        f"{counted(selected['outcome'].nunique(), 'outcome')}.",
    ]
    if borrowed := int((~_is_finding(selected)).sum()):
        its, verb = ("its", "is") if borrowed == 1 else ("their", "are")
        lines.append(
            f"Of those, {borrowed:,} had no evidence of {its} own, and {verb} no finding: see the "
            "column evidence."
        )
    if (selected := selected[_is_finding(selected)]).empty:
        return "\n".join(lines)
    labels = table.attrs["labels"]
    rows = [
        (
            labels.get(row.outcome, row.outcome) + ("" if row.converged else " †"),
            labels.get(row.exposure, row.exposure),
            probability(row.adjusted_pip),
            "<0.001" if row.q_value < 0.001 else f"{row.q_value:.3f}",
            "not kept" if pd.isna(row.evidence) else row.evidence,
            _effect(row),
        )
        for row in selected.head(_MOST_LISTED).itertuples()
    ]
    lines += aligned(_HEADER, rows)
    if len(selected) > len(rows):
        lines.append(f"  The other {len(selected) - len(rows):,} are in scan.csv.")
    words = listed((meaning(scale).words for scale in selected["scale"].unique()), "or")
    lines += [
        f"An effect is the {words} from the exposure's 25th percentile to its 75th,",
        "or further where ties make those equal (low and high in scan.csv), with the others at",
        "their medians. It is not corrected for having been selected.",
    ]
    if any(isinstance(value, str) for value in selected["low"]):
        lines.append("That of a categorical exposure is between the levels in low and high.")
    null = [meaning(scale).null for scale in selected["scale"]]
    if ((selected["lower"] <= null) & (selected["upper"] >= null)).head(_MOST_LISTED).any():
        lines += [
            "Where that interval includes no effect, the evidence lies in another contrast, as for",
            "a U or an interaction. Fit that outcome alone, and its findings give the contrast.",
        ]
    if selected["extrapolated"].head(_MOST_LISTED).any():
        lines.append("‡ needs a combination of exposures unlike those of the study's rows.")
    return "\n".join(lines)


def _is_finding(pairs: pd.DataFrame) -> pd.Series:
    """Whether each pair is a finding. One of an earlier release, which kept no evidence, is."""
    return pairs["evidence"].isin(FINDINGS) | pairs["evidence"].isna()


def _effect(row: Any) -> str:
    values = row.estimate, row.lower, row.upper
    texts = ratio_figures(*values) if meaning(row.scale).null else [f"{v:.3g}" for v in values]
    return "{} ({}, {})".format(*texts) + (" ‡" if row.extrapolated else "")

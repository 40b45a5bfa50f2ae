"""The jobs of a scan as one table, and the warnings that it deserves."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from coexposure.errors import CoexposureWarning, ConvergenceWarning, InputError, warn
from coexposure.inference.arguments import named_seed
from coexposure.posterior.posterior import FOUND
from coexposure.scans.evidence import null_share, outcome_probabilities, q_values, reweighted_pips
from coexposure.scans.job import ESTIMATE, Record
from coexposure.study.sample import Sample
from coexposure.words import counted, listed

Results = Mapping[str, Record | Exception]

_MOST_WARNINGS = 5
_COLUMNS = {
    "rows": "Int64",
    **dict.fromkeys(("pip", "mcse", "adjusted_pip", "q_value"), "float64"),
    "selected": "bool",
    **dict.fromkeys(("low", "high", *ESTIMATE), "float64"),
    "scale": "object",
    "extrapolated": "boolean",
    **dict.fromkeys(("bayes_factor", "outcome_pip", "null_share"), "float64"),
    **{f"overall_{name}": "float64" for name in ESTIMATE},
    "overall_extrapolated": "boolean",
    "converged": "boolean",
    "seed": "int64",
    "warnings": "object",
    "error": "object",
    "evidence": "object",
    "added": "object",
}


def scan_table(
    results: Results,
    exposures: Sequence[str],
    forced: np.ndarray,
    *,
    prior_odds: float,
    fdr: float,
    seed: int,
    version: int,
) -> pd.DataFrame:
    """The scan's table, with a row for each outcome and exposure.

    Given that an outcome is not null, its posterior does not depend on the share that are. So an
    exposure's adjusted probability is its share of the draws that are not null, times the new
    probability that the outcome is not. That share is lowered where the scan's other outcomes
    suggest that fewer exposures act, and never raised.
    """
    fitted = _fitted(results)
    factors = np.array([record["odds"] for record in fitted.values()]) / prior_odds
    share = null_share(factors, version) if fitted else np.nan
    common = _common_warnings(fitted)
    records: dict[str, Record] = {}
    chances = outcome_probabilities(factors, share)
    given = np.array([np.divide(one["pip"], one["acting"] or 1.0) for one in fitted.values()])
    if fitted and version > 1:
        counts = [record["by_count"] for record in fitted.values()]
        given = np.minimum(given, reweighted_pips(counts, chances))
    for name, factor, chance, own in zip(fitted, factors, chances, given, strict=True):
        record, adjusted = fitted[name], chance * own
        records[name] = record | {
            "adjusted_pip": np.where(forced, np.nan, adjusted).tolist(),
            "bayes_factor": factor,
            "outcome_pip": chance,
            "warnings": " ".join(w for w in record["warnings"] if w not in common) or None,
        }
    for name, result in results.items():
        record = {"error": _explained(result)} if isinstance(result, Exception) else records[name]
        records[name] = record | {"seed": named_seed(seed, name), "null_share": share}

    def column(key: str) -> pd.Series:
        values = (records[name].get(key) for name in results)
        cells = [c for v in values for c in (v if isinstance(v, list) else [v] * len(exposures))]
        named = any(isinstance(cell, str) for cell in cells)  # As the levels of a category are.
        return pd.Series(cells, dtype="object" if named else _COLUMNS[key])

    table = pd.DataFrame(
        {
            "outcome": [name for name in results for _ in exposures],
            "exposure": list(exposures) * len(results),
            **{key: column(key) for key in _COLUMNS},
        }
    )
    table["q_value"] = q_values(table["adjusted_pip"].to_numpy())
    # Many sure findings leave room in the rate for a few that are probably false.
    table["selected"] = (table["q_value"] <= fdr) & (table["adjusted_pip"] > FOUND)
    return table


def give_warnings(results: Results, first: Sample, kept: bool) -> None:
    """Give one warning for each kind of trouble, however many outcomes have it."""
    fitted = _fitted(results)
    if short := [record["rows"] for record in fitted.values() if record["left_out"]]:
        used = f"{min(short):,}" + (f" to {max(short):,}" if max(short) > min(short) else "")
        shared = [f"{n} ({k:,})" for n, k in first.exclusions.gaps if n != first.outcome.name]
        warn(
            f"Rows with a gap are left out of {counted(len(short), 'outcome')}, leaving {used} of "
            f"{first.exclusions.rows_read:,} rows: see the column rows."
            + (f" Gaps beside the outcomes' own: {listed(shared, most=30)}." if shared else "")
        )
    common = _common_warnings(fitted)
    for message in common:
        warn(message)
    own = [(n, w) for n, record in fitted.items() for w in record["warnings"] if w not in common]
    for name, message in own[:_MOST_WARNINGS]:
        warn(f"For {name}: {message}")
    if len(own) > _MOST_WARNINGS:
        warn(f"The column warnings has {len(own) - _MOST_WARNINGS:,} more about single outcomes.")
    if unsure := [name for name, record in fitted.items() if not record["converged"]]:
        warn(
            f"The chains have not converged for {counted(len(unsure), 'outcome')}: "
            f"{listed(unsure)}. Do not publish their results yet. Allow longer runs with "
            "max_draws (--max-draws), or keep more with draws (--draws).",
            ConvergenceWarning,
        )
    if failed := {n: error for n, error in results.items() if isinstance(error, Exception)}:
        name, error = next(iter(failed.items()))
        again = "Run the scan again to retry them" + (": it resumes." if kept else ".")
        warn(
            f"{len(failed):,} of {counted(len(results), 'outcome')} failed, and the selection "
            f"leaves them out: {listed(failed)}. See the column error. For {name}: "
            f"{_explained(error)}"
            + (f" The scan is unfinished. {again}" if unfinished(results) else ""),
            CoexposureWarning,
        )


def unfinished(results: Results) -> list[str]:
    """The outcomes that failed through no fault of their data, so that another try may fit them."""
    failed = (name for name, result in results.items() if isinstance(result, Exception))
    return [name for name in failed if not isinstance(results[name], InputError)]


def _fitted(results: Results) -> dict[str, Record]:
    return {name: result for name, result in results.items() if not isinstance(result, Exception)}


def _common_warnings(fitted: Mapping[str, Record]) -> list[str]:
    counts = Counter(w for record in fitted.values() for w in dict.fromkeys(record["warnings"]))
    return [message for message, count in counts.items() if count == len(fitted)]


def _explained(error: Exception) -> str:
    if isinstance(error, InputError):
        return " ".join(str(error).split("\n"))
    return f"The job did not finish ({type(error).__name__}: {' '.join(str(error).split())})."

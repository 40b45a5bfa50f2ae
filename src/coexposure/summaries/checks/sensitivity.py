"""Which findings hold under other priors, the other model, and without extreme exposures?"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from coexposure.errors import ConvergenceWarning, warn
from coexposure.estimands import Contrast, Estimator, Options
from coexposure.estimands.debiasing import is_debiased
from coexposure.estimands.scales import meaning
from coexposure.execution.jobs import for_workers, running
from coexposure.inference.sensitivity import Alternative, alternatives, refit
from coexposure.posterior.posterior import Posterior
from coexposure.runtime.progress import Report, progress_bars
from coexposure.summaries.exposure_distribution import distribution_of
from coexposure.summaries.inclusion.evidence import FINDINGS, exposure_evidence, term_evidence
from coexposure.words import listed

# A pair is listed if its probability reaches this in any analysis.
_NOTABLE = 0.25
_NUMBERS = ["value", "lower", "upper"]


def sensitivity(
    posterior: Posterior,
    *,
    debiased: bool | None = None,
    progress: bool = True,
    executor: Any = None,
) -> pd.DataFrame:
    """The same rows for each `analysis`: a `quantity`, its `value`, and that of the `baseline`.

    The quantities are "inclusion" (of `exposure_1`), "interaction_inclusion" (of `exposure_1` with
    `exposure_2`) and "overall_effect" (all exposures from their 25th percentiles to their 75th),
    which alone has intervals. `holds` is a nullable boolean. It is missing where nothing was
    checked: the analysis was not run (its `value`, `converged` and `rows` are missing too, and
    `description` says why), or it or the baseline has not converged. A term holds if it is a
    finding in both or in neither, by its `evidence` and its `baseline_evidence`.
    """
    # The baseline's quartiles serve every analysis in its units, so that all estimate one contrast.
    quartiles = _quartiles(posterior)
    debiased = is_debiased(posterior.model, debiased)
    baseline = _quantities(posterior, quartiles, debiased)
    others = alternatives(posterior)
    base = replace(posterior, sampling=for_workers(posterior.sampling, executor))
    task = partial(_analysis, base, others, quartiles, debiased, baseline)
    with (
        progress_bars(progress) as report,
        running(executor, task, range(len(others)), report, "Refitting") as finished,
    ):
        by_number = dict(finished)
    tables = [by_number[number] for number in range(len(others))]
    shown = _shown(posterior, baseline, tables)
    table = pd.concat(
        [_compared(one[shown], baseline[shown], posterior.converged) for one in tables],
        ignore_index=True,
    )
    if unsure := list(table["analysis"][~table["converged"].fillna(True)].unique()):
        warn(
            f"These sensitivity analyses have not converged, so they check nothing: "
            f"{listed(unsure)}. Fit again with a higher max_draws (--max-draws).",
            ConvergenceWarning,
        )
    return table


def _quartiles(posterior: Posterior) -> Contrast:
    return Contrast(*distribution_of(posterior.sample).at([0.75, 0.25])[:, None])


def _analysis(
    posterior: Posterior,
    others: list[Alternative],
    quartiles: Contrast,
    debiased: bool,
    baseline: pd.DataFrame,
    number: int,
    report: Report,
) -> pd.DataFrame:
    alternative = others[number]
    other = refit(posterior, alternative, report)
    if isinstance(other, str):
        table = baseline.assign(**dict.fromkeys(_NUMBERS, np.nan), converged=None, rows=None)
        table, description = table.assign(evidence=""), f"Not run. {other}"
    else:
        table = _quantities(
            other, _quartiles(other) if alternative.rescaled else quartiles, debiased
        )
        table = table.assign(converged=other.converged, rows=other.sample.size)
        description = alternative.description
    table = table.astype({"converged": "boolean", "rows": "Int64"})
    return table.assign(analysis=alternative.name, description=description)


def _quantities(posterior: Posterior, quartiles: Contrast, debiased: bool) -> pd.DataFrame:
    """A row for each exposure, for each pair, and for the overall effect."""
    names = np.array([exposure.name for exposure in posterior.sample.exposures], dtype=object)
    first, second = np.triu_indices(len(names), k=1)
    terms, included = posterior.draws.of_order(2)
    pairs = np.zeros((len(names), len(names)))
    if len(terms):
        pairs[terms[:, 0], terms[:, 1]] = included.sum(axis=0) / len(posterior.draws)
    pips = pairs[first, second]
    of_pairs = map(partial(term_evidence, posterior), zip(first, second, strict=True), pips)
    overall = quartiles.estimates(Estimator(posterior, Options(debiased=debiased)))[0].iloc[0]
    counts = [len(names), len(first), 1]
    return pd.DataFrame(
        {
            "quantity": np.repeat(["inclusion", "interaction_inclusion", "overall_effect"], counts),
            "exposure_1": [*names, *names[first], None],
            "exposure_2": [*[None] * len(names), *names[second], None],
            "value": np.r_[posterior.draws.main_effects().mean(axis=0), pips, overall["estimate"]],
            "lower": np.repeat([np.nan, np.nan, overall["lower"]], counts),
            "upper": np.repeat([np.nan, np.nan, overall["upper"]], counts),
            "scale": np.repeat(["probability", "probability", overall["scale"]], counts),
            "evidence": [*exposure_evidence(posterior), *of_pairs, ""],
        }
    )


def _shown(posterior: Posterior, baseline: pd.DataFrame, tables: list[pd.DataFrame]) -> np.ndarray:
    """Which rows to keep: not improbable pairs, nor an exposure forced in, which cannot fail."""
    highest = np.nanmax([table["value"] for table in (baseline, *tables)], axis=0)
    shown = (baseline["quantity"] != "interaction_inclusion").to_numpy() | (highest >= _NOTABLE)
    shown[: len(posterior.forced)] = ~posterior.forced
    return shown


def _compared(table: pd.DataFrame, baseline: pd.DataFrame, trusted: bool) -> pd.DataFrame:
    same = pd.Series(_verdict(table) == _verdict(baseline), table.index, dtype="boolean")
    table = table.assign(
        baseline=baseline["value"],
        baseline_lower=baseline["lower"],
        baseline_upper=baseline["upper"],
        baseline_evidence=baseline["evidence"],
        holds=same.where(table["converged"].fillna(False) & trusted),
    )
    return table[
        [
            *("analysis", "quantity", "exposure_1", "exposure_2", *_NUMBERS),
            *("baseline", "baseline_lower", "baseline_upper", "scale"),
            *("holds", "converged", "rows", "description", "evidence", "baseline_evidence"),
        ]
    ]


def _verdict(table: pd.DataFrame) -> np.ndarray:
    """Whether a term is found; for the effect, on which side of none its interval lies."""
    null = np.array([meaning(scale).null for scale in table["scale"]])
    side = (table["lower"] > null).astype(int) - (table["upper"] < null).astype(int)
    return np.where(table["quantity"] == "overall_effect", side, table["evidence"].isin(FINDINGS))

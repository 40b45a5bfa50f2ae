"""`coexposure demo`: fit a simulated study, and show the findings beside the truth."""

from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

import coexposure as cx
from coexposure.cli.analysis import Analysis
from coexposure.cli.options import ProgressFlag
from coexposure.cli.output import csv_bytes
from coexposure.narrative.text import aligned, probability
from coexposure.storage.folder import ResultsFolder
from coexposure.storage.locking import locked

if TYPE_CHECKING:
    import pandas as pd

    from coexposure.results import Fit

# An interaction that is not real is listed from this probability up.
_WORTH_SHOWING = 0.1
_DATA = "data.csv"


def demo(
    *,
    scenario: str = "polynomial",
    n: int | None = None,
    seed: int = 1,
    out: Path | None = None,
    overwrite: bool = False,
    report: Annotated[bool, Parameter(negative="--no-report")] = True,
    progress: ProgressFlag = True,
) -> None:
    """Fit a simulated study, and show the findings beside the truth.

    Args:
        scenario: polynomial, confounded, additive or large.
        n: The number of rows, if not the scenario's own.
        seed: Fixes the data and the fit.
        out: A folder for the data and all that `fit` writes. Without it nothing is written.
        overwrite: Replace earlier results in that folder.
        report: Draw the figures and write the report.
        progress: Show a progress bar, on a terminal.
    """
    from coexposure.cli.keeping import check_folder, keep_results, tables_of
    from coexposure.narrative.terminal import printed
    from coexposure.tables.sources import open_table

    data = cx.simulate(scenario, n=n, seed=seed)
    roles = {"outcome": "y", "exposures": ["x*"], "covariates": ["c*"]}
    settings = {**roles, "seed": seed, "report": report}
    analysis = Analysis(((out or Path()) / _DATA,), out, settings)
    study = analysis.study(open_table(data))
    folder = None if out is None else ResultsFolder(out, overwrite)
    with locked(out):
        if folder is not None:
            check_folder(folder, analysis, study._sample, [_DATA])
        fit = cx.fit(study, seed=seed, progress=progress)
        tables = tables_of(fit, settings)
        try:
            _show(fit, printed(tables), data, scenario)
        finally:
            if folder is not None:
                keep_results(folder, analysis, study, tables, progress, {_DATA: csv_bytes(data)})


def _show(fit: "Fit", findings: str, data: "pd.DataFrame", scenario: str) -> None:
    from coexposure.simulation.scenarios import SCENARIOS

    truth = data["true_f"] - data["true_f"].mean()
    error = fit._posterior.draws.mixture.averaged()(fit._posterior.sample.inputs.values)[0] - truth
    print(
        f"A simulated study of {len(data):,} people: {SCENARIOS[scenario].description}.",
        "",
        findings,
        "",
        "The findings beside the truth:",
        *_beside_truth(fit, SCENARIOS[scenario].terms),
        "",
        f"The true effect of the mixture has standard deviation {truth.std():.2f}. Its estimate "
        f"is off by {(error**2).mean() ** 0.5:.2f} (root mean square).",
        sep="\n",
        flush=True,
    )


def _beside_truth(fit: "Fit", true_terms: Collection[tuple[str, ...]]) -> list[str]:
    """A line for each true term, found or not, and for each false one with some support."""
    found: dict[tuple[str, ...], float] = {
        (row.exposure,): row.pip for row in fit.inclusion().itertuples()
    }
    for order in range(2, fit.model.max_order + 1):
        for row in fit.interaction_inclusion(order).itertuples(index=False):
            found[tuple(row[:order])] = row.pip
    false = {term: pip for term, pip in found.items() if term not in true_terms}
    rows = [(" × ".join(term), "acts", probability(found.get(term, 0.0))) for term in true_terms]
    rows += [
        (" × ".join(term), "no effect", probability(pip))
        for term, pip in false.items()
        if pip >= _WORTH_SHOWING
    ]
    if rest := [pip for pip in false.values() if pip < _WORTH_SHOWING]:
        rows.append(("highest of the rest", "no effect", probability(max(rest))))
    return aligned(("Term", "Truth", "Probability"), rows)

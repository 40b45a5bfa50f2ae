"""`scan`: one set of exposures against many outcomes."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from coexposure.designs.survey_columns import Survey
from coexposure.errors import InputError
from coexposure.estimands.debiasing import is_debiased
from coexposure.execution.jobs import for_workers, running
from coexposure.families.settings import Binary, Count, Ordinal, Survival
from coexposure.inference.arguments import checked_settings, new_seed
from coexposure.inference.run import checked_model
from coexposure.model.adaptive import AdaptiveSplines
from coexposure.model.checks import positive_number
from coexposure.model.fixed import FixedSplines
from coexposure.model.sampling import Sampling
from coexposure.runtime.blas import one_blas_thread
from coexposure.runtime.progress import Report, progress_bars
from coexposure.scans.job import ScanJob
from coexposure.scans.outcomes import read_outcomes
from coexposure.scans.resuming import resume, with_released_choices
from coexposure.scans.table import Results, give_warnings, scan_table, unfinished
from coexposure.storage.atomic import as_path
from coexposure.storage.locking import locked
from coexposure.storage.scan_folder import ScanFolder
from coexposure.study.exposure_names import prior_groups_of
from coexposure.study.keywords.detection import Detection
from coexposure.study.keywords.dilution import Dilution
from coexposure.study.keywords.spec import Names, StudySpec
from coexposure.tables.sources import open_table

_STAGE = "Scanning outcomes"


def scan(
    data: Any,
    *,
    outcomes: str | Iterable[str],
    exposures: Names = (),
    covariates: Names = (),
    categorical: Names | Mapping[str, object] = (),
    ordered: Names | Mapping[str, Iterable[object]] = (),
    log: Names = (),
    log_shift: Mapping[str, float] | None = None,
    where: Names = (),
    derive: Mapping[str, str] | None = None,
    labels: Mapping[str, str] | None = None,
    level_labels: Mapping[str, Mapping[Any, str]] | None = None,
    smooth: Names | Mapping[str, int | None] = (),
    family: str | Binary | Count | Ordinal | Survival = "gaussian",
    cluster: str | None = None,
    modifiers: Names = (),
    detection: Detection | None = None,
    dilution: Dilution | None = None,
    missing: str = "drop",
    imputation_column: str | None = None,
    survey: Survey | None = None,
    frequency: str | None = None,
    lags: Mapping[str, str | Iterable[str] | int] | None = None,
    date: Names = None,
    mediators: Names = (),
    join: Names = None,
    stack: bool = False,
    sheet: str | int | Iterable[str | int] | None = None,
    na_values: Mapping[str, Any] | Iterable[Any] | None = None,
    encoding: str | None = None,
    model: AdaptiveSplines | FixedSplines | None = None,
    sampling: Sampling | None = None,
    seed: int | None = None,
    fdr: float = 0.05,
    debiased: bool | None = None,
    out: str | os.PathLike[str] | None = None,
    executor: Any = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Fit each of many outcomes, and select findings at a false discovery rate across them all.

    The keywords from `exposures` to `encoding` are those of `Study`, and `model`, `sampling`,
    `executor` and `progress` those of `fit`. Each outcome keeps its own complete rows.

    Args:
        data: As for `Study`.
        outcomes: Names or shell patterns.
        seed: Fixes the result. Each outcome's own seed comes from this and its name. Without it
            one is drawn, and recorded as the table's `attrs["seed"]`.
        fdr: The Bayesian false discovery rate at which pairs are `selected`.
        debiased: Whether the effects are debiased, as for `Fit`. It changes no probability.
        out: A folder that keeps each outcome's result as it finishes. The same call resumes there,
            or selects again from a finished scan, also in a later release.

    Returns:
        A row for each `outcome` and `exposure`: the `rows` used; the `pip` of that outcome's own
        fit and its `mcse`; the `adjusted_pip`, which allows for the `null_share` of outcomes; its
        `q_value`, and whether it is `selected`; an estimate of the single effect from `low` to
        `high`; the outcome's `bayes_factor`, `outcome_pip` and overall effect (`overall_...`); and
        its `converged`, `seed`, `warnings` and `error`. Last are the `evidence` of the outcome's
        own fit, as in `Fit.inclusion`, and in words what that fit `added` to the study as given.
        `attrs["unfinished"]` lists the outcomes whose jobs were cut short: until it is empty, the
        selection is provisional.
    """
    spec = StudySpec.of(locals() | {"outcome": outcomes})
    if spec.mediators:
        raise InputError(
            "mediators (--mediators) cannot be combined with a scan. Scan without them, and then "
            "fit each outcome that it selects."
        )
    model, sampling, seed = checked_settings(model, sampling, seed, progress, executor)
    fdr = positive_number("fdr", fdr, below=1)
    debiased = is_debiased(model, debiased)
    folder = None if out is None else ScanFolder(as_path(out))
    with locked(out), one_blas_thread():
        spec, model, version = with_released_choices(folder, spec, model)
        scanned, first = read_outcomes(open_table(data, **spec.reading), spec)
        forced = checked_model(first, model)
        if forced.all():
            raise InputError(
                "Every exposure is in always, so a scan has nothing to select. Leave some out."
            )
        if seed is None:
            earlier = folder.request() if folder else None
            seed = earlier.settings["seed"] if earlier else new_seed()
        odds = model._prior_odds(forced, prior_groups_of(first, model))
        job = ScanJob(scanned, model, for_workers(sampling, executor), seed, forced, debiased)
        results, odds = resume(folder, spec, job, odds) if folder else ({}, odds)
        with progress_bars(progress) as report:
            results = _run(job, results, folder, executor, report)
    names = [exposure.name for exposure in first.exposures]
    found = scan_table(results, names, forced, prior_odds=odds, fdr=fdr, seed=seed, version=version)
    shown = {v.name: v.label for v in (*scanned.variables, *first.exposures) if v.label != v.name}
    found.attrs = {"seed": seed, "fdr": fdr, "labels": shown, "unfinished": unfinished(results)}
    give_warnings(results, first, kept=folder is not None)
    return found


def _run(
    job: ScanJob, done: Results, folder: ScanFolder | None, executor: Any, report: Report
) -> Results:
    """Each outcome's result, in the order given. A failure is not kept, so a resume retries it."""
    names = [variable.name for variable in job.outcomes.variables]
    results = dict(done)
    # Outcomes with the same rows follow each other, so that a worker can reuse what it has built.
    left = sorted(
        (k for k in range(len(names)) if names[k] not in results), key=job.outcomes.rows_key
    )

    def tell(*_: object) -> None:
        report(_STAGE, len(results), len(names))

    if left:
        with running(executor, job, left, tell, _STAGE, keep_going=True) as finished:
            for number, result in finished:
                name = names[left[number]]
                if isinstance(result, Exception):
                    result.__traceback__ = None  # Its frames hold the whole fit.
                elif folder:
                    folder.keep(name, result)
                results[name] = result
    return {name: results[name] for name in names}

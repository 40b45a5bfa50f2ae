"""`coexposure fit`: from data files or an analysis file to findings, tables and a report."""

from pathlib import Path
from typing import Any

import coexposure as cx
from coexposure.cli.analysis import executor_at, open_analysis
from coexposure.cli.options import TOPICS, ProgressFlag, with_flags
from coexposure.cli.output import UnfinishedError
from coexposure.errors import InputError
from coexposure.storage.folder import ResultsFolder
from coexposure.storage.locking import locked
from coexposure.words import listed


@with_flags(*TOPICS)
def fit(
    *data: Path,
    out: Path | None = None,
    overwrite: bool = False,
    scheduler: str | None = None,
    progress: ProgressFlag = True,
    **flags: Any,
) -> None:
    """Fit a study, print the findings, and write the tables, figures and report.

    Args:
        data: The data file, then any to stack or join; patterns work. Or an analysis file (.toml),
            whose settings the flags override.
        out: The folder for the results. It is made if need be.
        overwrite: Replace earlier results in that folder.
        scheduler: The address of a Dask scheduler, whose workers are to run the fit.
        progress: Show a progress bar, on a terminal.
    """
    analysis, table = open_analysis(data, flags)
    if (out := out or analysis.out) is None:
        raise InputError("Name a folder for the results with --out.")
    model, sampling = analysis.model(), analysis.sampling()
    with locked(out):
        study = analysis.study(table)

        from coexposure.cli import keeping, variants
        from coexposure.narrative.terminal import printed, printed_sensitivity

        keeping.check_requests(study._sample, analysis.settings)
        compares = analysis.variants or analysis.settings.get("subgroups")
        plan = variants.plan_of(analysis, table, study._sample) if compares else None
        del table  # Its unused columns may be far larger than the study.
        inputs = list(analysis.data)
        if analysis.source and keeping.protected_source(ResultsFolder(out, overwrite), analysis):
            inputs.append(analysis.source)
        folder = ResultsFolder(out, overwrite, inputs)
        keeping.check_folder(folder, analysis, study._sample)
        with executor_at(scheduler) as executor:
            compared = variants.fitted(analysis, plan, out, progress, executor) if plan else None
            run = {
                "seed": analysis.settings.get("seed"),
                "progress": progress,
                "executor": executor,
            }
            result = (
                cx.Fit(compared.main)
                if compared
                else cx.fit(study, model=model, sampling=sampling, **run)
            )
        tables = keeping.tables_of(result, analysis.settings, compared)
        # Neither a full disk nor a closed pipe should cost the user both files and findings.
        try:
            print(printed(tables), flush=True)
        finally:
            keeping.keep_results(folder, analysis, study, tables, progress)
            variants.remove_earlier_fits(out, compared is not None)
        if tables.sensitivity is not None:
            print(f"\n{printed_sensitivity(tables)}", flush=True)
        if compared and compared.errors:
            raise UnfinishedError(
                f"Could not fit {listed(compared.errors)}. The other results are written. The same "
                "command, with --overwrite, fits only what is lacking."
            )

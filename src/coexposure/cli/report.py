"""`coexposure report`: tables, figures and the report from a saved fit."""

from pathlib import Path
from typing import Any

import coexposure as cx
from coexposure.cli.analysis import Analysis, load_analysis
from coexposure.cli.options import RESULTS, SAMPLING, ProgressFlag, with_flags
from coexposure.cli.output import claimed_file, tell
from coexposure.errors import InputError
from coexposure.execution.forks import spare_processes
from coexposure.storage.atomic import same_file
from coexposure.storage.folder import FIT, ResultsFolder, file_digest
from coexposure.storage.locking import locked


@with_flags(RESULTS, SAMPLING.only({"threads"}))
def report(
    saved_fit: Path,
    /,
    *,
    out: Path | None = None,
    overwrite: bool = False,
    progress: ProgressFlag = True,
    **flags: Any,
) -> None:
    """Write a saved fit's tables, figures and report, and print its findings. It needs no data.

    Args:
        saved_fit: The fit.nc of an earlier run.
        out: The folder for the results, by default the fit's own; or a file ending in .html,
            .docx or .xlsx, for that alone.
        overwrite: Replace earlier results there.
        progress: Show a progress bar for --sensitivity, on a terminal.
    """
    from coexposure.cli import keeping
    from coexposure.cli.variants import FITS
    from coexposure.inference.variants import kept_variants
    from coexposure.narrative.terminal import printed
    from coexposure.report.files import DOCUMENTS, write_report

    suffix = out.suffix.lower() if out else ""
    page = out if any(Path(name).suffix == suffix for name in DOCUMENTS) else None
    home = out or saved_fit.parent
    # Held before the fit is read, or another run could replace it meanwhile.
    with claimed_file(page, suffix, overwrite, [saved_fit]) if page else locked(home):
        fit = cx.load(saved_fit)
        sample = fit._posterior.sample
        names = [name for exposure in sample.exposures for name in (exposure.name, exposure.label)]
        settings = _earlier_requests(saved_fit).overridden(flags, names).settings
        threads = cx.Sampling(threads=settings.get("threads")).threads  # This checks the number.
        keeping.check_requests(sample, settings)
        tables = keeping.tables_of(
            fit, settings, kept_variants(saved_fit.parent / FITS, fit._posterior)
        )
        if page:
            keeping.run_sensitivity(tables, progress)
            write_report(tables, page, settings.get("points", False), spare_processes(threads))
            tell(f"Wrote {page}.")
        else:
            folder = ResultsFolder(home, overwrite, [saved_fit])
            if folder.holds_a_fit() and file_digest(folder.path / FIT) != file_digest(saved_fit):
                raise InputError(
                    f"{folder.path} holds the results of another fit. Choose another --out."
                )
            folder.check(keeping.REPORTS, same_fit=folder.holds_a_fit())
            keeping.keep_report(folder, tables, progress)
    print(printed(tables), flush=True)


def _earlier_requests(saved_fit: Path) -> Analysis:
    """What the run that saved this fit asked for, if its folder is as that run left it."""
    from coexposure.cli.keeping import ANALYSIS, ANALYSIS_AS_RUN

    home = ResultsFolder(saved_fit.parent, overwrite=False)
    own = same_file(saved_fit, home.path / FIT)
    for name in (ANALYSIS_AS_RUN, ANALYSIS):
        if own and home.is_as_written(name) and home.is_as_written(FIT):
            return Analysis(
                settings=load_analysis(path := home.path / name).given(RESULTS), source=path
            )
    return Analysis()

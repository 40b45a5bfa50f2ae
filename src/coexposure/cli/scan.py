"""`coexposure scan`: one set of exposures against many outcomes."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import coexposure as cx
from coexposure.cli import options
from coexposure.cli.analysis import executor_at, open_analysis
from coexposure.cli.options import ProgressFlag
from coexposure.cli.output import UnfinishedError, csv_bytes, tell
from coexposure.cli.values import FlagReader
from coexposure.errors import InputError
from coexposure.storage.folder import ResultsFolder
from coexposure.storage.locking import locked

if TYPE_CHECKING:
    import pandas as pd

_STUDY = options.STUDY.only(options.STUDY.flags.keys() - {"outcome"})
_EFFECTS = options.RESULTS.only({"debiased"})
_OWN = (options.STUDY, options.COMPARISON, options.RESULTS, options.REPORT)
_TOPICS = (_STUDY, *(topic for topic in options.TOPICS if topic not in _OWN), _EFFECTS)
_TABLE = "scan.csv"
_FIGURES = {kind: f"figures/scan.{kind}" for kind in ("png", "pdf")}


@options.with_flags(*_TOPICS)
def scan(
    *data: Path,
    outcomes: list[str] | None = None,
    out: Path | None = None,
    fdr: float = 0.05,
    scheduler: str | None = None,
    progress: ProgressFlag = True,
    **flags: Any,
) -> None:
    """Fit each of many outcomes, and select findings at a false discovery rate across them all.

    Args:
        data: The data file, then any to join onto it. Or a fit's analysis file (.toml), for its
            study, model and sampling.
        outcomes: The outcomes' names, or quoted patterns. Required.
        out: The folder for the table and the heat map. The same command resumes a scan there.
        fdr: The Bayesian false discovery rate at which findings are selected.
        scheduler: The address of a Dask scheduler, whose workers are to fit the outcomes.
        progress: Show a progress bar, on a terminal.
    """
    if out is None:
        raise InputError("Name a folder for the results with --out.")
    if not outcomes:
        raise InputError("Name the outcomes with --outcomes.")
    analysis, table = open_analysis(data, flags)
    keywords = analysis.study_keywords("exposures")
    keywords.pop("outcome", None)  # That of a fit's analysis file.
    model, sampling = analysis.model(), analysis.sampling()
    # The scan refuses a folder whose data or settings differ, so what is replaced is its own.
    folder = ResultsFolder(out, overwrite=True, inputs=analysis.data)
    with locked(out) as held:
        folder.check([_TABLE, *_FIGURES.values()])
        with executor_at(scheduler) as executor:
            found = cx.scan(
                table,
                outcomes=FlagReader("--outcomes", table.names).names(outcomes),
                **keywords,
                model=model,
                sampling=sampling,
                seed=analysis.settings.get("seed"),
                fdr=fdr,
                debiased=analysis.settings.get("debiased"),
                out=held,
                executor=executor,
                progress=progress,
            )

        from coexposure.scans.findings import scan_findings

        try:
            print(scan_findings(found), flush=True)
        finally:
            _keep(folder, found)
    if found.attrs["unfinished"]:
        raise UnfinishedError(
            f"The scan is unfinished. Run the same command again to resume it: {out} keeps every "
            "outcome that was fitted."
        )
    if found["error"].notna().all():
        raise InputError(f"No outcome could be fitted. {found['error'].iloc[0]}")


def _keep(folder: ResultsFolder, found: "pd.DataFrame") -> None:
    from coexposure.figures.formats import encoded  # matplotlib is slow to import.

    with folder.drafting():
        folder.add(_TABLE, csv_bytes(found))
        for kind, data in encoded(cx.plot.scan(found), tuple(_FIGURES)).items():
            folder.add(_FIGURES[kind], data)
        folder.publish()
    tell(f"Wrote {_TABLE} and its heat map to {folder.path}.")

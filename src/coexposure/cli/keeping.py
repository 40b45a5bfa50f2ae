"""Fill a results folder, the fit first and the figures last."""

import hashlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from itertools import chain

import pandas as pd

from coexposure.cli.analysis import Analysis
from coexposure.cli.describe import STUDY_TABLES, study_tables
from coexposure.cli.options import LAYOUT, flag
from coexposure.cli.output import csv_bytes, tell
from coexposure.errors import InputError
from coexposure.estimands import Options
from coexposure.execution.forks import shared_out, spare_processes
from coexposure.execution.threads import start_threads
from coexposure.inference.variants import FittedVariants
from coexposure.regressions.tables import regressions
from coexposure.results import Fit
from coexposure.storage.analysis_file import analysis_bytes
from coexposure.storage.atomic import same_file
from coexposure.storage.folder import FIT, PENDING_FIT, ResultsFolder
from coexposure.studies import Study
from coexposure.study.sample import Sample
from coexposure.summaries import arguments
from coexposure.summaries.catalogue import entries
from coexposure.summaries.catalogue.entry import Entry
from coexposure.summaries.computed import Settings, Tables
from coexposure.summaries.wording import EffectWords
from coexposure.words import counted

ANALYSIS = "analysis.toml"
PAGE = "report.html"
# The record of a run takes this name where the user's own analysis file has the usual one.
ANALYSIS_AS_RUN = "analysis_as_run.toml"
# One figure stands for all, since their names depend on what is found.
REPORTS = (PAGE, "report.docx", "tables.xlsx", "figures/inclusion.png")
# From so many rows, a table's time goes to arrays, which leave the GIL free.
_ROWS_FOR_THREADS = 5000

Files = Iterable[tuple[str, bytes]]
Making = Callable[[], Iterable[tuple[str, pd.DataFrame]]]


def check_requests(sample: Sample, settings: Settings) -> None:
    """Refuse, before any sampling, whatever the summaries would refuse after it."""
    EffectWords.under(Options.among(settings), sample)
    for name in ("quantiles", "by_quantiles", "others_at", "reference"):
        if name in settings:
            arguments.quantile_list(name, settings[name])
    arguments.rising_pair(settings.get("low", 0.25), settings.get("high", 0.75))
    for entry in entries(sample):
        try:
            entry.check(sample, settings)
        except InputError as error:
            raise InputError(f"In {flag(entry.setting)}: {error}") from None


def tables_of(fit: Fit, settings: Settings, compared: FittedVariants | None = None) -> Tables:
    """The fit's tables, which a run makes once for the terminal, the folder and the report."""
    return Tables(fit._posterior, Options.among(settings), settings, compared=compared)


def run_sensitivity(tables: Tables, progress: bool) -> None:
    if tables.requests.get("sensitivity"):
        posterior = tables.posterior
        if threads := tables.requests.get("threads"):
            posterior = replace(posterior, sampling=replace(posterior.sampling, threads=threads))
        tables.sensitivity = Fit(posterior).sensitivity(
            debiased=tables.options.debiased, progress=progress
        )


def check_folder(
    folder: ResultsFolder, analysis: Analysis, sample: Sample, more: Iterable[str] = ()
) -> None:
    sure = [e.name for e in entries(sample) if not e.setting or analysis.settings.get(e.setting)]
    tables = [f"{name}.csv" for name in (*sure, *STUDY_TABLES)]
    tables += ["variants.csv"] if analysis.variants or analysis.settings.get("subgroups") else []
    drawn = REPORTS if analysis.settings.get("report", True) else ()
    folder.check([FIT, PENDING_FIT, _record_name(folder, analysis), *tables, *drawn, *more])


def protected_source(folder: ResultsFolder, analysis: Analysis) -> bool:
    """Whether the run reads an analysis file that is the user's own work."""
    if analysis.source is None:
        return False
    here = same_file(analysis.source.parent, folder.path)
    return not (here and folder.is_as_written(analysis.source.name))


def keep_results(
    folder: ResultsFolder,
    analysis: Analysis,
    study: Study,
    tables: Tables,
    progress: bool,
    data: Mapping[str, bytes] | None = None,
) -> None:
    """Write all that a run leaves. `data` are data files that belong in the folder too."""
    from coexposure.storage.saved_fit import fit_bytes

    if data:
        digests = tuple(hashlib.sha256(content).hexdigest() for content in data.values())
        analysis = replace(analysis, digests=digests)
    with folder.drafting():
        folder.keep_fit(fit_bytes(tables.posterior), tell)
        record = analysis_bytes(analysis.as_run(Fit(tables.posterior)), folder.path, LAYOUT)
        for name, content in {_record_name(folder, analysis): record, **(data or {})}.items():
            folder.add(name, content)
        folder.checkpoint()
        # Not by `Study.regressions`, whose warnings the fit has given or has made needless.
        clustered = replace(study._sample, random_effects=tables.sample.random_effects)
        ordinary = partial(regressions, clustered, tables.options.level)
        first, last = _begin(tables, progress, partial(study_tables, study, ordinary))
        _add(folder, first)
        folder.checkpoint()
        _add(folder, last)
        folder.publish(remove_others=True)
    _tell_written(folder)


def keep_report(folder: ResultsFolder, tables: Tables, progress: bool) -> None:
    """Write all that follows from a saved fit alone."""
    with folder.drafting():
        _add(folder, chain(*_begin(tables, progress)))
        # Without the fit beside them, earlier files may be those of any other.
        folder.publish(remove_others=not folder.holds_a_fit())
    _tell_written(folder)


def _begin(tables: Tables, progress: bool, *more: Making) -> tuple[Files, Files]:
    """Set any spare cores to work, and return two lots of files, which are made as they are read.

    The first has the tables of every run and `more`, and the last what was asked for and the
    report. A report needs the tables in this process, so then the spare cores draw its figures.
    """
    has_report = tables.requests.get("report", True)
    forks = spare_processes(tables.requests.get("threads"), caller_waits=has_report)
    # The refits have a figure of their own, and need the cores.
    is_early = has_report and not tables.requests.get("sensitivity")
    report = _report(tables, forks) if is_early else None

    def last() -> Files:
        run_sensitivity(tables, progress)
        yield from _kept_tables(tables, _catalogue(tables, requested=True))
        if has_report:
            yield from _report(tables, forks) if report is None else report

    usual = [*_catalogue(tables, requested=False), *more]
    return _kept_tables(tables, usual) if has_report else _csv_files(usual, forks), last()


def _report(tables: Tables, forks: int) -> Files:
    from coexposure.report.files import render  # Its libraries are slow to import.

    return render(tables, tables.requests.get("points", False), forks)


def _catalogue(tables: Tables, *, requested: bool) -> list[Making]:
    def named(entry: Entry) -> Iterable[tuple[str, pd.DataFrame]]:
        return entry.files(tables).items()

    own = (e for e in entries(tables.sample) if bool(tables.requests.get(e.setting)) == requested)
    return [partial(named, entry) for entry in own]


def _csv_files(makings: Iterable[Making], forks: int) -> Files:
    return chain.from_iterable(shared_out([partial(_as_csv, make) for make in makings], forks))


def _kept_tables(tables: Tables, makings: Iterable[Making]) -> Files:
    """The files of tables that this process needs too. A large study's are made in threads."""
    if len(tables.sample.y) < _ROWS_FOR_THREADS:
        yield from _csv_files(makings, 0)
        return
    with start_threads(tables.requests.get("threads")) as threads:
        yield from chain.from_iterable(threads.map(_as_csv, makings))


def _as_csv(make: Making) -> Files:
    return [(f"{name}.csv", csv_bytes(table)) for name, table in make()]


def _add(folder: ResultsFolder, files: Files) -> None:
    for name, content in files:
        folder.add(name, content)


def _record_name(folder: ResultsFolder, analysis: Analysis) -> str:
    in_the_way = analysis.source and same_file(analysis.source, folder.path / ANALYSIS)
    return ANALYSIS_AS_RUN if in_the_way and protected_source(folder, analysis) else ANALYSIS


def _tell_written(folder: ResultsFolder) -> None:
    start = f" Start with {folder.path / PAGE}." if PAGE in folder.written else ""
    tell(f"Wrote {counted(len(folder.written), 'file')} to {folder.path}.{start}")

"""One analysis, from an analysis file or flags or both, as the library's own objects."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import coexposure as cx
from coexposure.cli import options
from coexposure.cli.options import KINDS, LAYOUT, Topic, flag
from coexposure.cli.output import UnfinishedError
from coexposure.cli.values import FlagReader, stray_words
from coexposure.errors import InputError, warn
from coexposure.model.adaptive import RELEASED_CHOICES, AdaptiveSplines
from coexposure.model.fixed import FixedSplines
from coexposure.model.sampling import Sampling
from coexposure.storage.analysis_file import AnalysisFile, read_analysis
from coexposure.storage.folder import file_digest
from coexposure.study.keywords.spec import KEYWORDS
from coexposure.words import listed

if TYPE_CHECKING:
    from coexposure.results import Fit
    from coexposure.studies import Study
    from coexposure.tables.table import Table

_MODELS: dict[str, type[AdaptiveSplines | FixedSplines]] = {
    "adaptive": AdaptiveSplines,
    "fixed": FixedSplines,
}
# These adjusted for the covariates only as given, and took Breslow's ties.
_LINEAR_RELEASES = ("0.1.0", "0.2.0")


@dataclass(frozen=True)
class Analysis(AnalysisFile):
    """An analysis with only the settings that were given. `source` is its analysis file, if any."""

    source: Path | None = None
    digests: tuple[str, ...] = ()  # of the data files, as they were when they were read

    def given(self, *topics: Topic) -> dict[str, Any]:
        names = [name for topic in topics for name in topic.flags]
        return {name: self.settings[name] for name in names if name in self.settings}

    def overridden(self, flags: Mapping[str, Any], columns: Sequence[str]) -> "Analysis":
        """This analysis, with each flag that was typed in place of its setting."""
        typed = {
            name: KINDS[name].read(FlagReader(flag(name), columns), text)
            for name, text in flags.items()
            if text is not None
        }
        kept = self.settings
        if typed.get("model", self._model_name) != self._model_name:
            theirs = self.given(options.ADAPTIVE, options.FIXED)
            kept = {name: value for name, value in kept.items() if name not in theirs}
        for name, value in typed.items():
            _warn_of_replacing(name, kept.get(name), value, self.source)
        return replace(self, settings=kept | typed)

    def table(self) -> "Table":
        """The data files, read as one table."""
        from coexposure.tables.sources import open_table  # It loads pandas.

        data = list(self.data) if len(self.data) > 1 else self.data[0]
        return open_table(data, **self.given(options.READING))

    def study(self, table: "Table") -> "Study":
        return cx.Study(table, **self.study_keywords("outcome", "exposures"))

    def study_keywords(self, *required: str) -> dict[str, Any]:
        """The study's flat settings, gathered into the keywords that `Study` takes."""
        given = self.given(options.STUDY)
        for name in required:
            if name not in given and not (name == "exposures" and "lags" in given):
                where = f", or under [study] in {self.source}" if self.source else ""
                raise InputError(f"Name the {name} with {flag(name)}{where}.")
        if isinstance(levels := given.get("categorical"), dict):
            given["categorical"] = {n: None if v == "" else v for n, v in levels.items()}
        if "dilution" not in given and (own := [k for k in given if k.startswith("dilution_")]):
            raise InputError(f"{flag(own[0])} needs the column of creatinine, in --dilution.")
        keywords = {}
        for name, keyword in KEYWORDS.items():
            flags = keyword.flags
            parts = {flags[key].argument or key: given[key] for key in flags if key in given}
            if parts and name == "family":
                keywords[name] = _family(**parts)
            elif parts and keyword.made_by:
                keywords[name] = getattr(cx, keyword.made_by)(**parts)
            elif parts:
                keywords[name] = parts[name]
        return keywords

    def model(self) -> AdaptiveSplines | FixedSplines:
        if self._model_name not in _MODELS:
            raise InputError(f"--model takes adaptive or fixed, not {self._model_name}.")
        kind = _MODELS[self._model_name]
        keywords = self.given(options.MODEL, options.ADAPTIVE, options.FIXED)
        keywords.pop("model", None)
        for name in keywords:
            if name not in (known.name for known in fields(kind)):
                raise InputError(_wrong_model(flag(name), self._model_name))
        return kind(**keywords)

    def sampling(self) -> Sampling:
        return Sampling(**self.given(options.SAMPLING))

    def as_run(self, fit: "Fit") -> AnalysisFile:
        """The record of a run. It has the seed and the defaults, so new defaults change nothing."""
        used = {"model": self._model_name, **asdict(fit.model), **asdict(fit.sampling)}
        used = {name: value for name, value in used.items() if value is not None}
        origin = {"version": cx.__version__, "data_sha256": self.digests}
        settings = self.settings | used | {"seed": fit.seed}
        return AnalysisFile(self.data, None, settings, origin, self.variants)

    @property
    def _model_name(self) -> str:
        return self.settings.get("model", "adaptive")


def open_analysis(files: Sequence[Path], flags: Mapping[str, Any]) -> tuple[Analysis, "Table"]:
    """The analysis and its data. `files` are data files, an analysis file, or one and then data."""
    analysis = Analysis(tuple(files))
    if files and files[0].suffix.lower() == ".toml":
        saved = _with_released_choices(load_analysis(files[0]), flags)
        analysis = replace(saved, data=tuple(files[1:]) or saved.data)
    if not analysis.data:
        raise InputError("Give a data file, or an analysis file that names one as data.")
    analysis = analysis.overridden({name: flags.get(name) for name in options.READING.flags}, ())
    if "join" not in analysis.settings:
        rest = expanded(files[1:] if analysis.source else analysis.data[1:])
        if stray := [word for word in rest if not word.suffix and not word.exists()]:
            raise stray_words(stray)
    analysis = replace(analysis, data=expanded(analysis.data))
    table = analysis.table()
    analysis = replace(analysis, digests=tuple(file_digest(path) or "" for path in analysis.data))
    _warn_of_changes(analysis)
    return analysis.overridden(flags, table.names), table


def _with_released_choices(analysis: Analysis, flags: Mapping[str, Any]) -> Analysis:
    """The analysis with what an earlier release chose for its run, and could not write out."""
    settings, version = analysis.settings, analysis.origin.get("version")
    is_adaptive = analysis._model_name == "adaptive" and flags.get("model") in (None, "adaptive")
    if version in _LINEAR_RELEASES and is_adaptive:
        if settings.get("linear_covariates", flags.get("linear_covariates")) is None:
            warn(
                f"An earlier release wrote {analysis.source}, so its covariates are adjusted for "
                "linearly and its rows taken to be independent, as they were then. The default now "
                "adds the curves, products and random intercepts that could confound, and lets "
                "doses add. For that, give --no-linear-covariates --no-independent-rows "
                "--dose-sums."
            )
        settings = RELEASED_CHOICES | settings
    method_for_ties = settings.get("ties", flags.get("ties"))
    if version in _LINEAR_RELEASES and "time" in settings and not method_for_ties:
        warn(
            f"An earlier release wrote {analysis.source}, so tied times are treated by Breslow's "
            "method, as they were then. For the present default, give --ties efron."
        )
        settings = settings | {"ties": "breslow"}
    if settings.get("background_prior") == 0.01 and version != cx.__version__:
        warn(
            f"{analysis.source} has background_prior = 0.01, which was an earlier release's "
            "default. It is used, but the default has changed, since that value hides small "
            "effects. Delete the line for today's default."
        )
    return replace(analysis, settings=settings)


def expanded(paths: Sequence[Path]) -> tuple[Path, ...]:
    """The paths with each pattern's files in its place, since Windows' shells leave patterns be."""
    from coexposure.tables.sources import matching_files  # It loads pandas.

    return tuple(file for path in paths for file in matching_files(path))


def load_analysis(path: Path) -> Analysis:
    saved = read_analysis(path, LAYOUT)
    try:
        require_forms(saved.settings)
    except InputError as error:
        raise InputError(f"In {path}, {error}") from None
    return Analysis(**vars(saved), source=path)


def require_forms(settings: Mapping[str, Any]) -> None:
    """Refuse a file's value that has not the form of its setting."""
    for name, value in settings.items():
        if not KINDS[name].fits(value):
            raise InputError(
                f"{name} cannot be {value!r}. Write it as in {name} = {KINDS[name].example}."
            )


def _warn_of_replacing(name: str, old: Any, new: Any, source: Path | None) -> None:
    """A flag replaces a file's list, which someone who meant to add to it must be told."""
    if isinstance(old, str) and isinstance(new, list):
        old = [old]
    if source is None or not isinstance(old, list | dict) or KINDS[name].typed is str:
        return
    kept = new if isinstance(new, list | dict) else [new]
    if lost := [entry for entry in old if entry not in kept]:
        warn(
            f"{flag(name)} replaces {name} of {source}, so this run is without {listed(lost)}. To "
            f"keep {'that' if len(lost) == 1 else 'those'}, give {flag(name)} for each too."
        )


@contextmanager
def executor_at(address: str | None) -> Iterator[Any]:
    """A client of the Dask scheduler at this address. Without one the work is done here."""
    if address is None:
        yield None
        return
    from coexposure.execution.dask_cluster import connected  # The engine is slow to import.

    with connected(address) as client:
        try:
            yield client
        except ConnectionError as error:
            raise UnfinishedError(
                f"{error} Check the cluster, and run the command again."
            ) from None


def _family(family: str | None = None, **own: Any) -> Any:
    """The first family that has all of these keywords, among those that --family allows."""
    from coexposure.families import SETTINGS  # It loads pandas.

    if not own:
        return family
    if family is None and own.keys() == {"strata"}:
        raise InputError(
            "--baseline-strata needs --time too, or else --family count. With a Surv column as the "
            "outcome, give --family survival."
        )
    if (alias := str(family).lower()) == "logistic" or (alias == "matched" and alias in own):
        if own.setdefault("link", "logit").lower() != "logit":
            raise InputError(f"--family {family} has the logit link. Leave --link out.")
        family = "binary"
    elif alias == "matched":
        raise InputError("--family matched needs the column of its sets, in --matched.")
    flags = {one.argument or key: flag(key) for key, one in KEYWORDS["family"].flags.items()}
    takes = {name: {one.name for one in fields(kind)} for name, kind in SETTINGS.items()}
    for name, keywords in takes.items():
        if keywords >= own.keys() and (family or name).lower() == name:
            return SETTINGS[name](**own)
    homes = "; ".join(
        f"{flags[key]} belongs to --family {listed((n for n in takes if key in takes[n]), 'or')}"
        for key in own
    )
    raise InputError(f"{homes}{f', not {family}' if len(own) == 1 else ''}. Leave one of them out.")


def _warn_of_changes(analysis: Analysis) -> None:
    digests = list(analysis.digests)
    if analysis.origin.get("data_sha256", digests) != digests:
        warn(
            f"The data have changed since {analysis.source} was written, so the results may "
            "differ from that run's."
        )
    if (version := analysis.origin.get("version", cx.__version__)) != cx.__version__:
        warn(
            f"{analysis.source} was written by coexposure {version}, and this is "
            f"{cx.__version__}, so the draws may differ from that run's."
        )


def _wrong_model(given: str, model: str) -> str:
    if given == "--df":
        return (
            "--df belongs to the fixed model; the adaptive model learns each term's degrees of "
            "freedom. Add --model fixed, or leave --df out (--max-df sets a cap)."
        )
    other = "fixed" if model == "adaptive" else "adaptive"
    return f"{given} belongs to the {other} model. Use --model {other}, or leave {given} out."

"""A study's keywords, with the names in `lags` put in the places where they have their roles."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from coexposure.errors import InputError
from coexposure.study.keywords.spec import StudySpec
from coexposure.study.preparation.lags import Times
from coexposure.tables.names import find_name, match_names
from coexposure.words import listed


def with_lagged_names(spec: StudySpec, lags: Sequence[Times], names: Sequence[str]) -> StudySpec:
    """The keywords with each lagged exposure among the exposures, and each lagged covariate
    replaced by its means."""
    by_name = {times.name: times for times in lags}

    def meant(entry: str) -> list[str]:
        name = find_name(entry, list(by_name))
        return [entry] if name is None else list(by_name[name].means) or [name]

    def of_whole(entries: Sequence[str], keyword: str) -> dict[str, str]:
        """For each name that is meant, its entry. All of one's columns stand for itself."""
        known, found = [*names, *by_name], dict[str, str]()
        matched = {entry: match_names(entry, known, f"given in {keyword}") for entry in entries}
        columns = {name: entry for entry in entries for name in matched[entry]}
        for times in lags:
            if entry := columns.get(times.name):
                found |= dict.fromkeys(meant(times.name), entry)
            elif lacking := [one for one in times.columns if one not in columns]:
                if len(lacking) < len(times.columns):
                    raise InputError(
                        f"{keyword} has some times of {times.name}, but not {listed(lacking)}. "
                        f"They share one scale, so name {times.name} itself."
                    )
            else:
                found |= dict.fromkeys(meant(times.name), columns[times.columns[0]])
        lagged = {name for times in lags for name in (times.name, *times.columns)}
        return {entry: entry for entry in entries if not lagged >= {*matched[entry]}} | found

    for keyword in ("categorical", "ordered", "modifiers", "exposures"):
        for name in filter(
            None, (find_name(str(one), [*by_name]) for one in getattr(spec, keyword))
        ):
            if keyword != "exposures" or by_name[name].is_covariate:
                role = "covariates" if keyword == "exposures" else "lags"
                raise InputError(f"{name} is in both {role} and {keyword}. Remove it from one.")
    labels = dict(spec.labels or {})
    for times in lags:
        for name in times.means if times.name in labels else ():
            labels[name] = f"{labels[times.name]}{name.removeprefix(times.name)}"
    smooth = spec.smooth if isinstance(spec.smooth, dict) else dict.fromkeys(spec.smooth)
    if isinstance(shifts := spec.log_shift, Mapping):
        shifts = {name: shifts[entry] for name, entry in of_whole([*shifts], "log_shift").items()}
    return replace(
        spec,
        exposures=[*spec.exposures, *(one.name for one in lags if not one.is_covariate)],
        covariates=[own for entry in spec.covariates for own in meant(entry)],
        smooth={own: df for entry, df in smooth.items() for own in meant(entry)},
        log=list(of_whole(spec.log, "log")),
        log_shift=shifts,
        labels=labels,
    )

"""The tables of a fit: those that are always written, and those that settings ask for."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from coexposure.cli.options import flag
from coexposure.errors import InputError
from coexposure.results import Fit
from coexposure.study.sample import Sample
from coexposure.summaries import arguments
from coexposure.summaries.effects.contrast import change_between
from coexposure.summaries.estimate import estimate
from coexposure.summaries.inclusion.terms import FOUND

Settings = Mapping[str, Any]

_ALWAYS = (
    *("inclusion", "interaction_inclusion", "credible_sets", "curve", "overall_effects"),
    *("single_effects", "interaction_effects", "covariate_effects", "model_comparison"),
    "diagnostics",
)
# Without a request, this many of the pairs that were found get a surface and a curve by.
_PAIRS_FOUND = 3


class _Request(NamedTuple):
    """The table's name, a check of one entry without a fit, and that entry's rows."""

    table: str
    check: Callable[[Sample, Any], object]
    rows: Callable[[Fit, Any, Settings], pd.DataFrame]


def check_requests(sample: Sample, settings: Settings) -> None:
    """Refuse, before any sampling, whatever the summaries would refuse after it."""
    level, scale = settings.get("level", 0.95), settings.get("scale")
    estimate(np.zeros((2, 1)), sample.outcome, level=level, scale=scale, family=sample.family.name)
    quantiles = _only(settings, "quantiles", "by_quantiles", "others_at", "reference")
    for name, values in quantiles.items():
        arguments.quantile_list(name, values)
    arguments.rising_pair(settings.get("low", 0.25), settings.get("high", 0.75))
    for name, request in _REQUESTS.items():
        for entry in _entries(settings.get(name)):
            try:
                request.check(sample, entry)
            except InputError as error:
                raise InputError(f"In {flag(name)}: {error}") from None


def table_names(settings: Settings) -> list[str]:
    """The tables that are sure to be written."""
    asked = [request.table for name, request in _REQUESTS.items() if settings.get(name)]
    if settings.get("modifiers"):
        asked.append("modifier_inclusion")
    if settings.get("cluster") or settings.get("offset") or settings.get("family") == "count":
        asked.append("variance_components")
    return [*_ALWAYS, *asked, *["sensitivity"] * settings.get("sensitivity", False)]


def standard_tables(fit: Fit, settings: Settings) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each under its method's name."""
    shown = _shown(settings)
    pairs = fit.interaction_inclusion()
    yield "inclusion", fit.inclusion()
    yield "interaction_inclusion", pairs
    for order in range(3, fit._posterior.max_order + 1):
        yield f"interaction_inclusion_{order}", fit.interaction_inclusion(order)
    yield "credible_sets", fit.credible_sets()
    yield "curve", _stacked(fit.curve(x.name, **shown) for x in fit._posterior.sample.exposures)
    yield "overall_effects", fit.overall_effects(**_shown(settings, "quantiles", "reference"))
    yield "single_effects", fit.single_effects(**_shown(settings, "low", "high", "others_at"))
    yield "interaction_effects", fit.interaction_effects(**_shown(settings, "low", "high"))
    yield "covariate_effects", fit.covariate_effects(**shown)
    sample = fit._posterior.sample
    if sample.modifiers:
        yield "modifier_inclusion", fit.modifier_inclusion()
    if sample.clusters is not None or sample.family.name == "count":
        yield "variance_components", fit.variance_components(**_only(settings, "level"))
    yield "model_comparison", fit.model_comparison()
    yield "diagnostics", fit.diagnostics()
    found = pairs[pairs["pip"] > FOUND].head(_PAIRS_FOUND)[["exposure_1", "exposure_2"]]
    for name in ("curve_by", "surface"):
        if len(found) and not settings.get(name):
            yield name, _stacked(_REQUESTS[name].rows(fit, pair, settings) for pair in found.values)


def requested_tables(fit: Fit, settings: Settings, progress: bool) -> dict[str, pd.DataFrame]:
    tables = {
        request.table: _stacked(request.rows(fit, entry, settings) for entry in entries)
        for name, request in _REQUESTS.items()
        if (entries := _entries(settings.get(name)))
    }
    if settings.get("sensitivity"):
        tables["sensitivity"] = fit.sensitivity(progress=progress)
    return tables


def _check_curve_by(sample: Sample, pair: list[str]) -> None:
    if len(pair) == 2 and arguments.modifier_index(sample, pair[1]) is not None:
        arguments.one_exposure(sample, pair[0])
    else:
        _check_pair(sample, pair)


def _check_pair(sample: Sample, pair: list[str]) -> None:
    if len(pair) != 2:
        raise InputError(f"Name two exposures, as in Lead,Zinc, not {','.join(pair)}.")
    arguments.two_exposures(sample, pair[0], pair[1], "It")


def _check_several(sample: Sample, names: list[str]) -> None:
    if len({sample.exposure_index(name) for name in names}) < max(len(names), 2):
        raise InputError(f"Name two or more different exposures, not {','.join(names)}.")


def _surface(fit: Fit, pair: list[str], settings: Settings) -> pd.DataFrame:
    a, b = (_names(fit, [name])[0] for name in pair)
    return _labelled(fit.surface(a, b, **_shown(settings)), exposure_1=a, exposure_2=b)


def _subset(fit: Fit, names: list[str], settings: Settings) -> pd.DataFrame:
    table = fit.overall_effects(names, **_shown(settings, "quantiles", "reference"))
    return _labelled(table, exposures=", ".join(_names(fit, names)))


def _contrast(fit: Fit, sides: Settings, settings: Settings) -> pd.DataFrame:
    high, low = sides.get("high", {}), sides.get("low", {})
    words = [", ".join(f"{n}={v:.15g}" for n, v in side.items()) for side in (high, low)]
    table = fit.contrast(high, low, **_shown(settings))
    return _labelled(table, high=words[0] or "medians", low=words[1] or "medians")


_REQUESTS = {
    "curve_by": _Request(
        "curve_by",
        _check_curve_by,
        lambda fit, pair, settings: fit.curve(pair[0], pair[1], **_shown(settings, "by_quantiles")),
    ),
    "surface": _Request("surface", _check_pair, _surface),
    "overall_effects": _Request(
        "overall_effects_subsets",
        lambda sample, names: arguments.chosen_exposures(sample, names, "in the subset"),
        _subset,
    ),
    "joint_inclusion": _Request(
        "joint_inclusion",
        _check_several,
        lambda fit, names, _: _labelled(
            fit.joint_inclusion(*names), exposures=", ".join(_names(fit, names))
        ),
    ),
    "groups": _Request(
        "group_inclusion",
        lambda sample, group: arguments.chosen_exposures(sample, group[1], f"in {group[0]}"),
        lambda fit, group, _: fit.group_inclusion(dict([group])),
    ),
    "contrast": _Request(
        "contrast",
        lambda sample, sides: change_between(sample, sides.get("high", {}), sides.get("low", {})),
        _contrast,
    ),
}


def _entries(value: Any) -> list[Any]:
    return list(value.items() if isinstance(value, dict) else value or ())


def _only(settings: Settings, *names: str) -> dict[str, Any]:
    return {name: settings[name] for name in names if name in settings}


def _shown(settings: Settings, *more: str) -> dict[str, Any]:
    """The keywords that every estimate takes, and these."""
    return _only(settings, "level", "scale", *more)


def _names(fit: Fit, entries: list[str]) -> list[str]:
    sample = fit._posterior.sample
    return [sample.exposures[j].name for j in arguments.chosen_exposures(sample, entries, "named")]


def _labelled(table: pd.DataFrame, **labels: str) -> pd.DataFrame:
    return table.assign(**labels)[[*labels, *table.columns]]


def _stacked(tables: Iterable[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables, ignore_index=True)

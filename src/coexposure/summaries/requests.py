"""The tables that settings ask for: how a request is checked before a fit, and met after it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import pandas as pd

from coexposure.errors import InputError
from coexposure.study.sample import Sample
from coexposure.summaries import arguments
from coexposure.summaries.computed import Settings, Tables
from coexposure.summaries.effects.contrast import contrast, contrast_between
from coexposure.summaries.effects.curve import curve
from coexposure.summaries.effects.intervention import intervention
from coexposure.summaries.effects.policies import Changes, Policy
from coexposure.summaries.effects.quantiles import overall_effects
from coexposure.summaries.effects.surface import surface
from coexposure.summaries.inclusion.sets import group_inclusion
from coexposure.summaries.inclusion.terms import joint_inclusion
from coexposure.tables.columns import level_text


class Request(NamedTuple):
    """A setting that lists items, such as pairs. Each is checked, and then gives some rows."""

    setting: str
    check: Callable[[Sample, Any], object]
    rows: Callable[[Tables, Any], pd.DataFrame]
    # Whether the pairs that were found stand in, if nothing is asked for.
    of_pairs: bool = False

    def items(self, settings: Settings) -> list[Any]:
        value = settings.get(self.setting)
        return list(value.items() if isinstance(value, dict) else value or ())

    def check_all(self, sample: Sample, settings: Settings) -> None:
        for item in self.items(settings):
            self.check(sample, item)

    def _allows(self, sample: Sample, item: Any) -> bool:
        try:
            self.check(sample, item)
        except InputError:
            return False
        return True

    def table(self, tables: Tables) -> pd.DataFrame | None:
        items = self.items(tables.requests)
        if self.of_pairs and not items:
            found = tables.found_pairs[["exposure_1", "exposure_2"]].to_numpy().tolist()
            items = [pair for pair in found if self._allows(tables.sample, pair)]
        parts = [self.rows(tables, item) for item in items]
        return pd.concat(parts, ignore_index=True) if parts else None


def _check_curve_by(sample: Sample, pair: list[str]) -> None:
    if len(pair) == 2 and arguments.modifier_index(sample, pair[1]) is not None:
        arguments.one_exposure(sample, pair[0])
    else:
        _check_pair(sample, pair)


def _check_pair(sample: Sample, pair: list[str]) -> None:
    if len(pair) != 2:
        raise InputError(f"Name two exposures, as in Lead,Zinc, not {','.join(pair)}.")
    arguments.two_exposures(sample, pair[0], pair[1], "It")


def _check_surface(sample: Sample, pair: list[str]) -> None:
    _check_pair(sample, pair)
    arguments.numeric_pair(sample, *pair)


def _check_several(sample: Sample, names: list[str]) -> None:
    if len({sample.exposure_index(name) for name in names}) < max(len(names), 2):
        raise InputError(f"Name two or more different exposures, not {','.join(names)}.")


def _curve_by(tables: Tables, pair: list[str]) -> pd.DataFrame:
    return tables.estimates(curve, *pair, **tables.asked("by_quantiles"))


def _surface(tables: Tables, pair: list[str]) -> pd.DataFrame:
    a, b = (exposure_names(tables.sample, [name])[0] for name in pair)
    return _labelled(tables.estimates(surface, a, b), exposure_1=a, exposure_2=b)


def _subset(tables: Tables, names: list[str]) -> pd.DataFrame:
    table = tables.estimates(overall_effects, names, **tables.asked("quantiles", "reference"))
    return _labelled(table, exposures=", ".join(exposure_names(tables.sample, names)))


def _joint(tables: Tables, names: list[str]) -> pd.DataFrame:
    table = tables.once(joint_inclusion, names)
    return _labelled(table, exposures=", ".join(exposure_names(tables.sample, names)))


def _sides(sides: Settings) -> tuple[Settings, Settings]:
    return sides.get("high", {}), sides.get("low", {})


def _contrast(tables: Tables, sides: Settings) -> pd.DataFrame:
    high, low = (
        ", ".join(f"{n}={level_text(v)}" for n, v in side.items()) for side in _sides(sides)
    )
    table = tables.estimates(contrast, *_sides(sides))
    return _labelled(table, high=high or "medians", low=low or "medians")


def _intervention(tables: Tables, changes: Changes) -> pd.DataFrame:
    words = str(Policy(tables.sample, changes))
    return _labelled(tables.estimates(intervention, changes), intervention=words)


def exposure_names(sample: Sample, names: list[str]) -> list[str]:
    """The exposures' own names, for labels and patterns."""
    return [sample.exposures[j].name for j in arguments.chosen_exposures(sample, names, "named")]


def _labelled(table: pd.DataFrame, **labels: str) -> pd.DataFrame:
    return table.assign(**labels)[[*labels, *table.columns]]


CURVE_BY = Request("curve_by", _check_curve_by, _curve_by, of_pairs=True)
SURFACE = Request("surface", _check_surface, _surface, of_pairs=True)
SUBSETS = Request(
    "overall_effects",
    lambda sample, names: arguments.moving_exposures(sample, names, "in the subset"),
    _subset,
)
JOINT = Request("joint_inclusion", _check_several, _joint)
GROUPS = Request(
    "groups",
    lambda sample, group: arguments.chosen_exposures(sample, group[1], f"in {group[0]}"),
    lambda tables, group: tables.once(group_inclusion, dict([group])),
)
CONTRAST = Request(
    "contrast", lambda sample, sides: contrast_between(sample, *_sides(sides)), _contrast
)
INTERVENTION = Request("intervention", Policy, _intervention)

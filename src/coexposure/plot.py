"""The figures of a fit. Each function returns a matplotlib figure, to show, change or save.

Axes are in the user's units. Effects on a logged outcome are in percent, risk differences in
percentage points, and ratios on a log axis; `scale`, `level`, `debiased` and `horizon` are those of
`Fit`'s methods. No figure shows a single row of the study unless it is given `points=True`.
"""

from collections.abc import Iterable, Mapping

import pandas as pd
from matplotlib.figure import Figure

from coexposure.errors import InputError
from coexposure.estimands import Options
from coexposure.figures import checks as _checks
from coexposure.figures import curves as _curves
from coexposure.figures import effects as _effects
from coexposure.figures import heat_maps as _heat_maps
from coexposure.figures import inclusion as _inclusion
from coexposure.figures import lags as _lags
from coexposure.figures import mediation as _mediation
from coexposure.figures import modifiers as _modifiers
from coexposure.figures import scan as _scan
from coexposure.figures import sensitivity as _sensitivity
from coexposure.figures import surface as _surface
from coexposure.figures import survival as _survival
from coexposure.figures import tuning as _tuning
from coexposure.results import Fit
from coexposure.summaries.arguments import chosen_groups, exposure_names
from coexposure.summaries.computed import Tables
from coexposure.summaries.effects.contributions import COUNTED_TWICE

__all__ = [
    "contributions",
    "correlations",
    "curve_by",
    "curves",
    "df_comparison",
    "inclusion",
    "interaction_inclusion",
    "lag_effects",
    "mediation",
    "modifier_effects",
    "modifier_inclusion",
    "overall_effects",
    "residuals",
    "scan",
    "sensitivity",
    "single_effects",
    "slab_bound",
    "surface",
    "survival_curves",
    "traces",
]


def inclusion(fit: Fit) -> Figure:
    """The 30 highest inclusion probabilities, and any other above 0.5, with the prior marked."""
    return _inclusion.inclusion(_tables(fit))


def interaction_inclusion(fit: Fit) -> Figure:
    """A heat map of pairs' probabilities, for up to 20 exposures; bars if all are under 0.25."""
    return _heat_maps.interaction_inclusion(_tables(fit))


def modifier_inclusion(fit: Fit) -> Figure:
    """The probability that an exposure's effect differs with a modifier, for the 20 highest."""
    return _modifiers.modifier_inclusion(_tables(fit))


def modifier_effects(
    fit: Fit,
    modifier: str,
    *,
    scale: str | None = None,
    level: float = 0.95,
    debiased: bool | None = None,
    horizon: float | None = None,
) -> Figure:
    """The overall and the leading single effects at a modifier's levels, and their differences."""
    tables = _tables(fit, Options(scale, level, debiased, horizon))
    return _modifiers.effects_by_level(tables, modifier)


def curves(
    fit: Fit,
    exposures: str | Iterable[str] | None = None,
    *,
    points: bool = False,
    scale: str | None = None,
    level: float = 0.95,
    debiased: bool | None = None,
    horizon: float | None = None,
) -> Figure:
    """Exposure-response curves with their bands, the other exposures at their medians.

    Args:
        exposures: Names or patterns. By default the 9 most probable, and any other above 0.5.
        points: Whether to add a rug of the rows, and draw the whole range.
    """
    tables = _tables(fit, Options(scale, level, debiased, horizon))
    return _curves.curves(tables, _names(tables, exposures), _flag(points))


def lag_effects(
    fit: Fit,
    exposures: str | Iterable[str] | None = None,
    *,
    scale: str | None = None,
    level: float = 0.95,
    debiased: bool | None = None,
    horizon: float | None = None,
) -> Figure:
    """Lag curves with their bands, each above the probability of its times.

    Args:
        exposures: Names or patterns. By default the 6 most probable, and any other above 0.5.
    """
    tables = _tables(fit, Options(scale, level, debiased, horizon))
    return _lags.lag_curves(tables, _names(tables, exposures))


def mediation(
    fit: Fit,
    *,
    scale: str | None = None,
    level: float = 0.95,
    debiased: bool | None = None,
    horizon: float | None = None,
) -> Figure:
    """The path diagram of each of the first three mediators, for all exposures together."""
    return _mediation.path_diagrams(_tables(fit, Options(scale, level, debiased, horizon)))


def curve_by(
    fit: Fit,
    exposure: str,
    by: str,
    *,
    points: bool = False,
    scale: str | None = None,
    level: float = 0.95,
    debiased: bool | None = None,
    horizon: float | None = None,
) -> Figure:
    """One exposure's curve, with `by` at its 10th, 50th and 90th percentiles.

    If `by` is a modifier, the curve at each of its levels, beside their differences.
    """
    tables = _tables(fit, Options(scale, level, debiased, horizon))
    return _modifiers.curve_by_any(tables, exposure, by, _flag(points))


def surface(
    fit: Fit,
    a: str,
    b: str,
    *,
    points: bool = False,
    scale: str | None = None,
    debiased: bool | None = None,
    horizon: float | None = None,
) -> Figure:
    """The response to two exposures, and its standard deviation, grey away from the data."""
    tables = _tables(fit, Options(scale, debiased=debiased, horizon=horizon))
    return _surface.surface(tables, a, b, _flag(points))


def overall_effects(
    fit: Fit,
    exposures: str | Iterable[str] | None = None,
    *,
    scale: str | None = None,
    level: float = 0.95,
    debiased: bool | None = None,
    horizon: float | None = None,
) -> Figure:
    """All exposures, or those named, at each percentile against their medians."""
    tables = _tables(fit, Options(scale, level, debiased, horizon))
    return _effects.overall_effects(tables, _names(tables, exposures))


def single_effects(
    fit: Fit,
    exposures: str | Iterable[str] | None = None,
    *,
    scale: str | None = None,
    level: float = 0.95,
    debiased: bool | None = None,
    horizon: float | None = None,
) -> Figure:
    """Each exposure from its 25th percentile to its 75th, with the others at three levels.

    Args:
        exposures: Names or patterns. By default the 12 most probable, and any other above 0.5.
    """
    tables = _tables(fit, Options(scale, level, debiased, horizon))
    return _effects.single_effects(tables, _names(tables, exposures))


def survival_curves(
    fit: Fit, *, level: float = 0.95, debiased: bool | None = None, horizon: float | None = None
) -> Figure:
    """The share still free of the event, with all exposures at their 25th and 75th percentiles."""
    return _survival.survival_curves(_tables(fit, Options(None, level, debiased, horizon)))


def contributions(
    fit: Fit,
    groups: Mapping[str, str | Iterable[str]] | None = None,
    *,
    scale: str | None = None,
    level: float = 0.95,
    debiased: bool | None = None,
) -> Figure:
    """The 20 largest parts of the overall effect, by exposure or by group, with their weights."""
    tables = _tables(fit, Options(scale, level, debiased))
    if groups is not None:
        chosen_groups(tables.sample, groups, disjoint=COUNTED_TWICE)
        tables.requests = {"groups": groups}
    return _effects.contributions(tables, "" if groups is None else "_groups")


def correlations(fit: Fit) -> Figure:
    """A heat map of Pearson correlations, after any log, between all the exposures."""
    return _heat_maps.correlations(_tables(fit))


def traces(fit: Fit) -> Figure:
    """Each chain's parameters, overall effect, number of terms and least settled probabilities."""
    return _checks.traces(_tables(fit))


def residuals(fit: Fit, *, points: bool = False) -> Figure:
    """The residuals against the fitted values, and against the normal distribution."""
    return _checks.residuals(_tables(fit), _flag(points))


def df_comparison(fit: Fit) -> Figure:
    """For `FixedSplines` with several df: WAIC and the inclusion probabilities at each."""
    return _tuning.df_comparison(_tables(fit))


def slab_bound(fit: Fit) -> Figure:
    """For `FixedSplines`: null inclusion against slab variance, with the EM estimate and bound."""
    return _tuning.slab_bound(_tables(fit))


def sensitivity(fit: Fit, table: pd.DataFrame) -> Figure:
    """The probabilities and the overall effect in each analysis of `table = fit.sensitivity()`."""
    return _sensitivity.sensitivity(_tables(fit), table)


def scan(table: pd.DataFrame) -> Figure:
    """A heat map of the table from `scan`: the 40 outcomes with most evidence, beside them all."""
    return _scan.scan(table)


def __dir__() -> list[str]:
    return list(__all__)


def _tables(fit: Fit, options: Options | None = None) -> Tables:
    if not isinstance(fit, Fit):
        raise InputError(f"Give the Fit that fit or load returns, not a {type(fit).__name__}.")
    return Tables(fit._posterior, options or Options())


def _names(tables: Tables, exposures: str | Iterable[str] | None) -> list[str] | None:
    return None if exposures is None else exposure_names(tables.sample, exposures, "to be drawn")


def _flag(points: bool) -> bool:
    # A text such as "no" is true, and would put the participants' values into a figure.
    if points not in (True, False):
        raise InputError(f"Give points as True or False, not {points!r}.")
    return bool(points)

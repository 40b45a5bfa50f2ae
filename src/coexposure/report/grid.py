"""A tidy frame as a table for readers: labels for names, and numbers rounded."""

from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from coexposure.narrative.text import probability
from coexposure.summaries.computed import Tables
from coexposure.summaries.wording import number, ordinal, readable

_HEADINGS = {
    "pip": "Probability",
    "mcse": "Monte Carlo error",
    "set_pip": "Probability of the set",
    "group_pip": "Probability of the group",
    "conditional_pip": "Probability, given the group",
    "quantile": "Percentile",
    "low": "From",
    "high": "To",
    "df": "df",
    "waic": "WAIC",
    "em_estimate": "EM estimate",
}

_OF_AN_ESTIMATE = ("sd", "lower", "upper", "scale", "df", "modifier_level", "versus")
_FLAGS = {"extrapolated": "Extrapolated", "below_limit": "Below a limit"}


class Grid(NamedTuple):
    """A table whose cells are text. `numeric` says which columns are set flush right."""

    title: str
    caption: str
    header: list[str]
    rows: list[tuple[str, ...]]
    numeric: list[bool]


def grid(tables: Tables, title: str, caption: str, frame: pd.DataFrame) -> Grid:
    """Any summary's frame. An estimate's columns become two: its value, and its interval."""
    sample = tables.sample
    variables = (sample.outcome, *sample.exposures, *(c.variable for c in sample.covariates))
    labels = {variable.name: variable.label for variable in variables}
    is_estimate = {"estimate", "lower", "upper", "scale"} <= set(frame.columns)
    frame = readable(frame) if is_estimate else frame
    columns: list[tuple[str, list[str]]] = []
    for name, values in frame.items():
        if is_estimate and name == "estimate":
            columns += _estimate(tables, frame)
        elif is_estimate and name in _OF_AN_ESTIMATE:
            continue
        elif name in _FLAGS:
            if values.any():
                columns.append((_FLAGS[name], ["yes" if far else "" for far in values]))
        elif name == "modifier" and is_estimate:
            if values.notna().any():
                columns.append(("Level", _levels(tables, frame)))
        elif name in ("exposure", "covariate", "variable", "modifier"):
            columns.append((name.capitalize(), [labels.get(value, value) for value in values]))
        elif values.notna().any():
            words = str(name).replace("_", " ")
            heading = _HEADINGS.get(name, words[:1].upper() + words[1:])
            if name == "pip" and tables.effects.survey:
                heading = tables.effects.probability
            columns.append((heading, [_cell(str(name), value) for value in values]))
    numeric = [
        k > 0 and all(cell[:1] in "0123456789−<>" and len(cell) < 32 for cell in cells)
        for k, (_, cells) in enumerate(columns)
    ]
    rows = list(zip(*(cells for _, cells in columns), strict=True))
    return Grid(title, caption, [heading for heading, _ in columns], rows, numeric)


def _levels(tables: Tables, frame: pd.DataFrame) -> list[str]:
    texts, word = [], "relative to" if tables.effects.of(frame).multiplies else "minus"
    for name, level, versus in frame[["modifier", "modifier_level", "versus"]].to_numpy():
        if pd.isna(name):
            texts.append("Average")
        else:
            other = "" if pd.isna(versus) else f" {word} {tables.level_label(name, versus)}"
            texts.append(f"{tables.modifier_label(name)}: {tables.level_label(name, level)}{other}")
    return texts


def _estimate(tables: Tables, frame: pd.DataFrame) -> list[tuple[str, list[str]]]:
    means, intervals, effects = [], [], tables.effects.of(frame)
    numbers = frame[["estimate", "lower", "upper"]].to_numpy(dtype=float)
    # Covariates have units of their own. Other rows are all on one scale.
    size = 0 if "covariate" in frame else np.nan_to_num(np.abs(numbers)).max()
    for values in numbers:
        mean, lower, upper = effects.figures(*values, size=size)
        means.append(mean)
        intervals.append(f"{lower} to {upper}")
    return [(effects.title(), means), (f"{effects.percent} interval", intervals)]


def _cell(column: str, value: Any) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{value:,}"
    if not isinstance(value, Real):
        return str(value)
    if column.endswith("pip"):
        return probability(float(value))
    if column == "quantile":
        return ordinal(float(value))
    if column in ("mcse", "waic"):
        return f"{value:,.{3 if column == 'mcse' else 1}f}".replace("-", "−")
    return number(float(value), 2 if column == "prior" else 3)

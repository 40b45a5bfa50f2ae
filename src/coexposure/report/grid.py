"""A tidy frame as a table for readers: labels for names, and numbers rounded."""

from collections.abc import Iterator
from itertools import compress
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from coexposure.estimands.effect_draws import ENDS
from coexposure.narrative.text import probability
from coexposure.posterior.posterior import FOUND
from coexposure.summaries.catalogue.entry import LONG_TABLE, Shown
from coexposure.summaries.computed import Tables
from coexposure.summaries.wording import estimate_cells, number, ordinal, plain_number, readable

_HEADINGS = {
    "mcse": "Monte Carlo error",
    "set_pip": "Probability of the set",
    "group_pip": "Probability of the group",
    "conditional_pip": "Probability, given the group",
    "quantile": "Percentile",
    "low": "From",
    "high": "To",
    "other": "Multiplied by",
    "df": "df",
    "waic": "WAIC",
    "em_estimate": "EM estimate",
}

_OF_AN_ESTIMATE = ("sd", "lower", "upper", "scale", "df", "modifier_level", "versus")
_FLAGS = {"extrapolated": "Extrapolated", "below_limit": "Below a limit"}
_NAMING = ("exposure", "covariate", "variable", "modifier", "other")
# So many rows of a long table stand in a document. The workbook has them all.
_FIRST = 25


class Column(NamedTuple):
    """A `numeric` one is set flush right. A workbook adds `exact` numbers, by their headings."""

    heading: str
    cells: list[str]
    numeric: bool = False
    exact: tuple[tuple[str, list[float]], ...] = ()


class Grid(NamedTuple):
    """A table whose cells are text.

    Args:
        indented: For each row, whether it is a category of the variable above it.
        brief: How many rows a document shows.
    """

    title: str
    caption: str
    columns: list[Column]
    indented: list[bool]
    brief: int

    @property
    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*(column.cells for column in self.columns), strict=True))

    def in_brief(self) -> "Grid":
        """The table as a document shows it, which cuts a long one short."""
        if self.brief == len(self.indented):
            return self
        rest = f"The first {self.brief} of {len(self.indented):,} rows; the workbook has them all."
        return self._replace(
            caption=f"{self.caption} {rest}".strip(),
            columns=[column._replace(cells=column.cells[: self.brief]) for column in self.columns],
            indented=self.indented[: self.brief],
        )


def grid(tables: Tables, shown: Shown) -> Grid:
    """Any frame as a `Grid`. An estimate's columns become one, as in "1.23 (1.05, 1.44)"."""
    frame, indented = _nested(tables, shown.frame.reset_index(drop=True))
    brief = len(frame)
    if brief > LONG_TABLE and not shown.whole:
        found = np.flatnonzero(frame["pip"] > FOUND if "pip" in frame else [])
        brief = max([_FIRST, *(int(row) + 1 for row in found)])
    return Grid(shown.title, shown.caption, list(_columns(tables, frame)), indented, brief)


def _nested(tables: Tables, frame: pd.DataFrame) -> tuple[pd.DataFrame, list[bool]]:
    """The frame with labels for names, and a variable's categories in rows below its name."""
    labels = tables.labels.by_name
    named = [name for name in _NAMING if name in frame]
    frame = frame.assign(**{name: [labels.get(v, v) for v in frame[name]] for name in named})
    first = frame.columns[0]
    if first not in named or "category" not in frame:
        return frame, [False] * len(frame)
    rows, indented, above = [], [], None
    for row in frame.to_dict("records"):
        name, category, reference = row[first], row.pop("category"), row.pop("reference", None)
        if pd.notna(category) and name != above:
            rows.append({first: name if pd.isna(reference) else f"{name}, against {reference}"})
            indented.append(False)
        rows.append(row if pd.isna(category) else row | {first: category})
        indented.append(pd.notna(category))
        above = name if pd.notna(category) else None
    kept = frame.columns.difference(["category", "reference"], sort=False)
    return pd.DataFrame(rows, columns=kept, dtype=object), indented


def _columns(tables: Tables, frame: pd.DataFrame) -> Iterator[Column]:
    is_estimate = {*ENDS, "scale"} <= set(frame.columns)
    for place, (name, values) in enumerate(frame.items()):
        name = str(name)
        if is_estimate and name == "estimate":
            yield from _estimate(tables, readable(frame))
        elif is_estimate and name in _OF_AN_ESTIMATE:
            continue
        elif name in _FLAGS:
            if (flagged := values.notna() & values.astype(bool)).any():
                yield Column(_FLAGS[name], ["yes" if flag else "" for flag in flagged])
        elif name == "modifier" and is_estimate:
            if values.notna().any():
                yield Column("Level", _levels(tables, frame))
        elif name == "evidence":
            if any(cells := list(values.fillna(""))):
                yield Column("Evidence", cells)
        elif values.notna().any():
            yield _plain(tables, frame, name, may_be_numeric=place > 0 and name not in _NAMING)


def _plain(tables: Tables, frame: pd.DataFrame, name: str, may_be_numeric: bool) -> Column:
    # A name with a capital or a space is a heading already, and may hold the user's words.
    heading = name.replace("_", " ") if name.islower() and " " not in name else name
    heading = _HEADINGS.get(name, heading[:1].upper() + heading[1:] if name.islower() else heading)
    if name == "pip":
        heading = f"{tables.effects.vocabulary.approximate}probability".capitalize()
    cells = [_cell(name, value) for value in frame[name]]
    numeric = all(cell[:1] in "0123456789−+<>" and len(cell) < 40 for cell in cells)
    of_modifications = "modifier" in frame and frame["modifier"].notna().any()
    if name == "pip" and "exposure" in frame and not of_modifications:
        forced = {x.label for x in compress(tables.sample.exposures, tables.posterior.forced)}
        own = zip(cells, frame["exposure"], strict=True)
        cells = ["forced" if label in forced else cell for cell, label in own]
    return Column(heading, cells, may_be_numeric and numeric)


def _levels(tables: Tables, frame: pd.DataFrame) -> list[str]:
    texts, rows = [], frame[["modifier", "modifier_level", "versus", "scale"]].to_numpy()
    for name, level, versus, scale in rows:
        if pd.isna(name):
            texts.append("" if pd.isna(scale) else "Average")
            continue
        word = "relative to" if tables.effects.on(scale).multiplies else "minus"
        other = "" if pd.isna(versus) else f" {word} {tables.labels.level(name, versus)}"
        texts.append(f"{tables.labels.modifier(name)}: {tables.labels.level(name, level)}{other}")
    return texts


def _estimate(tables: Tables, frame: pd.DataFrame) -> Iterator[Column]:
    """The column of estimates, after one that names each row's scale if they differ."""
    cells, titles = pd.Series("", frame.index), pd.Series("", frame.index)
    for scale, rows in frame.groupby("scale", sort=False):
        effects = tables.effects.on(str(scale))
        # Covariates have units of their own. Other rows are rounded alike.
        cells[rows.index] = estimate_cells(rows, effects.is_ratio, alike="covariate" not in frame)
        titles[rows.index] = effects.title()
    (title, *others) = dict.fromkeys(titles[titles != ""]) or ["Estimate"]
    if others:
        yield Column("Measure", list(titles))
    numbers = frame[ENDS].to_numpy(dtype=float).T.tolist()
    yield Column(
        f"{'Estimate' if others else title}, with {tables.effects.interval}",
        list(cells),
        numeric=True,
        exact=tuple(zip(("Estimate", "Lower", "Upper"), numbers, strict=True)),
    )


def _cell(column: str, value: Any) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{value:,}"
    if not isinstance(value, Real):
        return str(value)
    if column.endswith(("pip", "probability")):
        return probability(float(value))
    if column == "quantile":
        return ordinal(float(value))
    if column in ("mcse", "waic"):
        return f"{value:,.{3 if column == 'mcse' else 1}f}".replace("-", "−")
    if column in ("low", "high") and value in (0, 1):
        return plain_number(float(value))
    return number(float(value), 2 if column == "prior" else 3)

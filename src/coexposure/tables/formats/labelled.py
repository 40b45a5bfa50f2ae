"""Turn values with labels, as Stata, SPSS and R's haven keep them, into categories."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from coexposure.tables.columns import Numbers, level_text, merge_spellings
from coexposure.tables.frames import Contents, from_pandas
from coexposure.words import listed


def from_labelled(name: str, series: pd.Series, labels: Mapping[Any, str]) -> Contents:
    """Categories in the order of their codes. A measurement with a few labels stays numeric."""
    if not labels:
        return from_pandas(name, series)
    series = series.infer_objects()  # Whole numbers with gaps come as objects.
    if series.dtype == object and pd.api.types.infer_dtype(series) in ("integer", "empty"):
        series = series.astype(float)
    numeric = series.dtype.kind in "fiu"
    codes, values = pd.factorize(series if numeric else series.mask(series == ""), sort=True)
    known = {value: labels[value].strip() for value in values if labels.get(value, "").strip()}
    if not known or (numeric and len(known) < len(values)):
        column = from_pandas(name, series)
        if not known or not isinstance(column, Numbers):
            return column
        shown = listed(f"{level_text(value)} is {label!r}" for value, label in known.items())
        note = (
            f"{name} is read as numbers, since only some of its values have labels: {shown}. If "
            "those stand for gaps, declare them with na_values (--na-values)."
        )
        named = tuple((level_text(value), label) for value, label in known.items())
        return replace(column, notes=(note,), labels=named)
    spellings = [known.get(value, level_text(value)) for value in values]
    merged = merge_spellings(name, codes, spellings, keep_order=True)
    places = merged.codes[codes >= 0][np.unique(codes[codes >= 0], return_index=True)[1]]
    pairs = zip(map(level_text, values), places, strict=True)
    return replace(merged, labels=tuple((code, merged.levels[k]) for code, k in pairs if k >= 0))


def without_codes(series: pd.Series, codes: Any, span: Any) -> pd.Series:
    """The series with gaps for the codes and the span of values that SPSS declares missing."""
    if codes is not None:
        series = series.mask(series.isin(np.atleast_1d(codes)))
    return series if span is None else series.mask(series.between(*span))

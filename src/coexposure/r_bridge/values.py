"""R's values as Python's, and Python's as what R can turn into its own.

reticulate carries only numbers, texts, arrays and lists here. Its own conversion of data frames
would lose labels, and depends on the version of pandas.
"""

from collections.abc import Mapping
from dataclasses import asdict, is_dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from coexposure.tables.columns import Categories, Numbers, level_text
from coexposure.tables.formats.labelled import from_labelled, without_codes
from coexposure.tables.frames import ATTRS_KEY

_LARGEST_INTEGER = 2**31 - 1


def from_r(value: Any) -> Any:
    """An argument. R writes whole numbers as real ones, and an entry without a name is a key."""
    if isinstance(value, list):
        return [from_r(one) for one in value]
    if isinstance(value, dict) and "columns" in value:
        return _frame(value["columns"])
    if isinstance(value, dict):
        pairs = zip(value["keys"], map(from_r, value["values"]), strict=True)
        return dict((key, own) if key else (own, None) for key, own in pairs)
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _frame(columns: list[dict[str, Any]]) -> pd.DataFrame:
    facts: dict[str, Any] = {}
    series = []
    for column in columns:
        own = _series(column)
        if column.get("labelled"):
            labels = dict(zip(column.get("codes", ()), column.get("labels", ()), strict=True))
            own = without_codes(own, column.get("na_values"), column.get("na_range"))
            read = from_labelled(column["name"], own, labels)
            if isinstance(read, Categories):
                own = pd.Series(pd.Categorical.from_codes(read.codes, pd.Index(read.levels)))
            if isinstance(read, Categories | Numbers):
                facts[column["name"].strip()] = {"labels": dict(read.labels), "notes": read.notes}
        series.append(own)
    frame = pd.DataFrame(dict(enumerate(series)), copy=False)
    frame.columns = pd.Index([column["name"] for column in columns])
    frame.attrs[ATTRS_KEY] = {"columns": facts}
    return frame


def _series(column: Mapping[str, Any]) -> pd.Series:
    """One column, in memory of its own. Its `values` are real numbers, or the codes of texts."""
    kind, values = column["kind"], pd.Series(np.array(column["values"], dtype=float))
    if kind in ("factor", "ordered", "text"):
        codes, levels = values.fillna(0).to_numpy(int) - 1, pd.Index(column["levels"], dtype=object)
        if kind == "text":
            return pd.Series(np.array([*levels, None], dtype=object)[codes], dtype=object)
        return pd.Series(pd.Categorical.from_codes(codes, levels, ordered=kind == "ordered"))
    if kind == "logical":
        return values.astype("boolean")
    if kind == "date":
        return pd.to_datetime(values, unit="D", errors="coerce")
    if kind == "moment":
        moments = pd.to_datetime(values, unit="s", errors="coerce", utc=True)
        return moments.dt.tz_convert(column["zone"])
    return values


def to_r(value: Any) -> Any:
    """A result, with each table as its `columns`. What R has no form for stays as it is."""
    if isinstance(value, xr.DataTree):
        value = _draws(value)
    elif isinstance(value, np.ndarray):
        value = pd.DataFrame(value, columns=range(1, 1 + value.shape[1]), copy=False)
    if isinstance(value, pd.DataFrame):
        return {"columns": [{"name": str(name)} | _column(own) for name, own in value.items()]}
    if is_dataclass(value) and not isinstance(value, type):
        value = asdict(value)
    if isinstance(value, Mapping):
        return {"keys": [*map(str, value)], "values": [*map(to_r, value.values())]}
    return float(value) if type(value) is int and abs(value) > _LARGEST_INTEGER else value


def _column(series: pd.Series) -> dict[str, Any]:
    """A column as real numbers, with its kind. One that mixes numbers and texts is text."""
    kind, present = series.dtype.kind, series.dropna()
    if kind == "O" and len(present) and all(isinstance(one, Real | np.bool_) for one in present):
        kind = "b" if pd.api.types.infer_dtype(present) == "boolean" else "f"
    if kind not in "biuf":
        codes, levels = pd.factorize(series)
        texts = [one if isinstance(one, str) else level_text(one) for one in levels]
        return {"kind": "text", "values": np.where(codes < 0, np.nan, codes + 1), "levels": texts}
    values = series.to_numpy(dtype=float, na_value=np.nan)
    is_integer = kind in "iu" and not (np.abs(values) > _LARGEST_INTEGER).any()
    name = "logical" if kind == "b" else "integer" if is_integer else "double"
    return {"kind": name, "values": np.ascontiguousarray(values)}


def _draws(tree: xr.DataTree) -> pd.DataFrame:
    """The draws with a column for each quantity, as R's package posterior reads them."""
    sizes = tree["posterior"].sizes
    chain, draw = np.divmod(np.arange(sizes["chain"] * sizes["draw"]), sizes["draw"])
    parts = [pd.DataFrame({".chain": chain + 1, ".iteration": draw + 1})]
    for group in (one for one in ("posterior", "log_likelihood") if one in tree):
        for name, values in tree[group].data_vars.items():
            names = [str(name) if group == "posterior" else "log_lik"]
            if axes := [values[dim].to_numpy() for dim in values.dims[2:]]:
                places = pd.MultiIndex.from_product(axes)
                names = [f"{names[0]}[{','.join(map(str, place))}]" for place in places]
            parts.append(pd.DataFrame(values.to_numpy().reshape(len(chain), -1), columns=names))
    return pd.concat(parts, axis=1)

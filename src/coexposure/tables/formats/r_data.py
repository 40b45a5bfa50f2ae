"""Read a data frame from R's rds and RData files. No code in them is run."""

import codecs
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple
from zoneinfo import available_timezones

import numpy as np
import pandas as pd
import rdata

from coexposure.errors import InputError
from coexposure.tables.columns import Column
from coexposure.tables.formats.labelled import from_labelled, without_codes
from coexposure.tables.formats.text import WESTERN, detected_encoding, guess_note, wrong_encoding
from coexposure.tables.frames import ZONE, Contents, read_pandas, typed_table
from coexposure.tables.limits import require_shape, require_size
from coexposure.tables.names import choose_parts
from coexposure.tables.table import Table
from coexposure.words import listed

# Functions, formulas and the like, which a saved workspace holds beside its data.
_NOT_DATA = frozenset({"CLO", "ENV", "LANG", "BCODE", "EXPR", "S4", "EXTPTR", "BUILTIN", "SPECIAL"})
_SURV_PARTS = {"right": ("time", "status"), "counting": ("start", "stop", "status")}
_OTHER_SURVS = {
    "left": "left-censored times",
    "interval": "interval-censored times",
    **dict.fromkeys(("mright", "mcounting"), "several kinds of event"),
}
_MICE = (
    'To bring in mice\'s imputations, save complete(imputations, "long", include = TRUE) in R, and '
    'give imputation_column=".imp" (--imputation-column .imp).'
)
# R keeps each cell as a text of its own, and most of them recur.
_encoding_of = lru_cache(maxsize=10_000)(detected_encoding)


class _Frame(NamedTuple):
    columns: Mapping[str, Any]
    row_names: Any


class _Labelled(NamedTuple):
    values: pd.Series
    labels: dict[Any, str]


class _Surv(NamedTuple):
    """A time to an event of R's survival package: the columns of its matrix, and its type."""

    columns: dict[str, np.ndarray]
    kind: str


def read_r(path: Path, wanted: Sequence[str | int], encoding: str | None) -> dict[str, Table]:
    require_size(path.name, path.stat().st_size, copies=6)
    content = path.read_bytes()
    workspace = content.startswith(b"RD")
    with warnings.catch_warnings():  # The library warns of each class that it reads as a vector.
        warnings.simplefilter("ignore")
        parsed = rdata.parser.parse_data(content, extension=".rda" if workspace else ".rds")
        converter = _Converter(_CLASSES, default_encoding=encoding or _native(parsed))
        found = converter.convert(parsed)
    if converter.guessed and encoding:
        raise wrong_encoding(path.name, encoding)
    notes = [guess_note(path.name)] if converter.guessed else []
    objects = found if isinstance(found, dict) else {path.stem: found}
    advice = f" {_MICE}" if any(map(_is_mids, (objects, *objects.values()))) else ""
    frames = {str(name): frame for name, one in objects.items() if (frame := _as_frame(one))}
    if not frames:
        raise InputError(f"{path.name} holds no data frame. In R, save one with saveRDS.{advice}")
    if len(frames) == 1 and not (wanted and workspace):
        names = list(frames)
    elif not wanted:
        raise InputError(
            f"{path.name} holds the data frames {listed(frames)}. Choose one with sheet (--sheet), "
            f"or several to join.{advice}"
        )
    else:
        names = choose_parts(wanted, list(frames), path.name, "data frame")
    if (others := [other for other in objects if other not in names]) and (not wanted or advice):
        notes.append(
            f"Of {path.name}, only the data frame {listed(names)} is read, and not "
            f"{listed(others, 'or', most=5)}.{advice}"
        )
    return {name: replace(_table(frames[name], path.name), notes=tuple(notes)) for name in names}


def _native(parsed: Any) -> str:
    """The encoding of unmarked text, which files state from format 3 on."""
    try:
        name = codecs.lookup(parsed.extra.encoding or "utf-8").name
    except LookupError:
        return "utf-8"
    return "utf-8" if name == "ascii" else name


def _is_mids(found: Any) -> bool:
    return isinstance(found, dict) and {"data", "imp", "m"} <= found.keys()


class _Converter(rdata.conversion.SimpleConverter):
    """Keeps what the library would drop: the names of value labels, and repeated column names.

    `_convert_next` is private to rdata. Should it go, plain data frames are still read.
    """

    guessed = False  # Whether the encoding of some text had to be guessed.

    def _convert_next(self, data: Any) -> Any:
        node = getattr(data, "object", data)
        kind = node.info.type.name
        if kind in _NOT_DATA:
            return None
        value = super()._convert_next(data)
        if kind == "CHAR" and isinstance(value, bytes):
            # With a space after it, text that was cut within a character cannot pass for UTF-8.
            encoding = _encoding_of(value + b" ")
            self.guessed |= encoding in WESTERN and not value.isascii()
            return value.decode(encoding)
        if node.attributes is None or kind not in ("INT", "REAL", "STR", "VEC"):
            return value
        if isinstance(value, _Frame) and len(value.columns) < len(node.value):
            names = self._convert_next(node.attributes)["names"]
            repeated = pd.Index(names)[pd.Index(names).duplicated()]
            return value._replace(columns={**value.columns, **dict.fromkeys(repeated)})
        if isinstance(value, np.ndarray) and kind != "VEC":
            names = self._convert_next(node.attributes).get("names")
            return value if names is None else pd.Series(value, index=names)
        return value


def _labelled(values: Any, attributes: Mapping[str, Any]) -> _Labelled:
    codes = attributes.get("labels", pd.Series())
    codes = codes.to_series() if hasattr(codes, "to_series") else codes
    series = without_codes(_series(values), attributes.get("na_values"), attributes.get("na_range"))
    return _Labelled(series, {code: str(label) for label, code in codes.items()})


def _factor(codes: Any, attributes: Mapping[str, Any]) -> pd.Categorical:
    levels = pd.Index(attributes["levels"], dtype=object)
    known, distinct = pd.factorize(levels)  # R allows NA as a level.
    return pd.Categorical.from_codes(np.append(-1, known)[np.ma.filled(codes, 0)], distinct)


def _integer64(doubles: Any, _: Mapping[str, Any]) -> pd.Series:
    """The integers that bit64 keeps in the bits of doubles. The least stands for NA."""
    values = np.ascontiguousarray(np.ma.getdata(doubles), dtype=np.float64).view(np.int64)
    return pd.Series(pd.arrays.IntegerArray(values, values == np.iinfo(np.int64).min))


def _moments(seconds: Any, attributes: Mapping[str, Any]) -> pd.Series:
    """R's date-times in UTC, with any zone in which R would show them."""
    moments = pd.to_datetime(_series(seconds), unit="s", errors="coerce")
    if (zone := str(next(iter(attributes.get("tzone", ())), ""))) in available_timezones():
        moments.attrs[ZONE] = zone
    return moments


def _surv(matrix: Any, attributes: Mapping[str, Any]) -> _Surv:
    kind, values = str(next(iter(attributes.get("type", ())), "")), np.asarray(matrix, dtype=float)
    names = _SURV_PARTS.get(kind, [f"part{k}" for k in range(values.shape[1])])
    return _Surv(dict(zip(names, values.T, strict=True)), kind)


_CLASSES: dict[Any, Any] = {
    "data.frame": lambda columns, attributes: _Frame(columns, attributes.get("row.names")),
    "factor": _factor,
    "ordered": lambda codes, attributes: _factor(codes, attributes).as_ordered(),
    "haven_labelled": _labelled,
    "integer64": _integer64,
    "Date": lambda days, _: pd.to_datetime(_series(days), unit="D", errors="coerce"),
    "POSIXct": _moments,
    "Surv": _surv,
}


def _as_frame(found: Any) -> _Frame | None:
    if isinstance(found, _Frame):
        return found if isinstance(found.columns, Mapping) and found.columns else None
    if isinstance(found, _Surv):
        return _Frame(found.columns, None) if found.kind in _SURV_PARTS else None
    if hasattr(found, "to_pandas") and found.ndim == 2 and found.dims[1] in found.coords:
        matrix = found.to_pandas()
        return _Frame({name: matrix[name].to_numpy() for name in matrix}, matrix.index.to_numpy())
    return None


def _series(values: Any) -> pd.Series:
    if isinstance(values, _Labelled):
        return values.values
    if isinstance(values, pd.Series):
        return values.reset_index(drop=True)
    if isinstance(values, pd.Categorical):
        return pd.Series(values)
    values = np.asanyarray(values)
    if values.ndim == 2 and values.shape[1] == 1:  # As scale() leaves a column.
        values = values[:, 0]
    if np.ma.is_masked(values):
        kind = float if values.dtype.kind in "iuf" else object
        return pd.Series(np.ma.getdata(values).astype(kind)).mask(np.ma.getmaskarray(values))
    return pd.Series(np.ma.getdata(values))


def _is_vector(values: Any) -> bool:
    if isinstance(values, _Labelled):
        return True
    return hasattr(values, "shape") and values.shape[1:] in ((), (1,))


def _with_surv_parts(columns: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Each column and its name. A Surv column becomes its parts, named as R prints them."""
    for name, values in columns.items():
        if isinstance(values, _Surv) and values.kind in _SURV_PARTS:
            yield from ((f"{name}.{part}", one) for part, one in values.columns.items())
        else:
            yield name, values


def _table(frame: _Frame, source: str) -> Table:
    header, columns = zip(*_with_surv_parts(frame.columns), strict=True)
    rows = max((len(_series(one)) for one in columns if _is_vector(one)), default=0)
    require_shape(source, rows, len(columns))

    def contents(position: int, name: str) -> Contents:
        values = columns[position]
        if isinstance(values, _Surv):
            raise InputError(
                f"{name} in {source} is a Surv column of type {values.kind!r} "
                f"({_OTHER_SURVS.get(values.kind, 'unknown here')}), and only Surv(time, event) "
                "and Surv(start, stop, event) can be fitted. For several kinds of event, save the "
                "time and the cause as plain columns, and give time (--time) and event (--event)."
            )
        if not _is_vector(values):
            raise InputError(
                f"{name} in {source} is a list, a matrix, or the name of several columns. "
                "In R, make it one plain column."
            )
        labels = values.labels if isinstance(values, _Labelled) else {}
        return from_labelled(name, _series(values), labels)

    def original(position: int) -> pd.Series:
        values = columns[position]
        if _is_vector(values):
            return _series(values)
        if isinstance(values, _Surv):
            values = np.column_stack(list(values.columns.values()))
        whole = isinstance(values, list | np.ndarray) and len(values) == rows
        return pd.Series(list(values) if whole else [None] * rows, dtype=object)

    def row_names() -> Column:
        return read_pandas(_series(frame.row_names).to_frame("row.names")).column("row.names")

    table = typed_table(header, rows, contents, original)
    # Rows that are only numbered are stored as NA and their count.
    named = frame.row_names is not None and not np.ma.is_masked(frame.row_names)
    return replace(table, row_names=row_names if named else None)

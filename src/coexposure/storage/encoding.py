"""A tree of frozen values as JSON and named numeric arrays, and back again.

Plain values stand for themselves, and a tuple is a JSON list. Anything else is a JSON object whose
`kind` says how to rebuild it. Only the classes of `classes.py` are ever built.
"""

from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
from scipy import sparse

from coexposure.storage.classes import CLASSES

# Keeps a numeric array under about this name, and returns where it is kept.
Keep = Callable[[str, np.ndarray], str]

_SPARSE = {"csr": sparse.csr_array, "csc": sparse.csc_array}


class UnknownContentError(Exception):
    """The tree holds a class or a field that this release does not have."""


def encode(value: Any, keep: Keep, name: str = "") -> Any:
    """The value as JSON. `name` is its path from the root, which names its arrays."""

    def part(key: object, item: Any) -> Any:
        return encode(item, keep, f"{name}.{key}".lstrip("."))

    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, np.ndarray):
        return _encode_array(value, keep, name)
    if sparse.issparse(value) and value.format in _SPARSE:
        parts = {key: part(key, getattr(value, key)) for key in ("data", "indices", "indptr")}
        return {"kind": value.format, "shape": list(map(int, value.shape)), **parts}
    if type(value) is tuple:
        return [part(i, item) for i, item in enumerate(value)]
    if type(value) is list:
        return {"kind": "list", "items": part("", tuple(value))}
    if isinstance(value, Mapping):
        return {"kind": "mapping", "items": [part(i, pair) for i, pair in enumerate(value.items())]}
    for key, kind in CLASSES.items():
        if type(value) is kind:
            members = {field: part(field, getattr(value, field)) for field in _fields(kind)}
            return {"kind": "object", "class": key, "fields": members}
    raise TypeError(f"{name} is a {type(value).__name__}, which storage/classes.py does not list.")


def decode(node: Any, arrays: Mapping[str, np.ndarray]) -> Any:
    """The value that `encode` wrote. A field that the tree lacks takes its default."""
    if isinstance(node, list):
        return tuple(decode(item, arrays) for item in node)
    if not isinstance(node, dict):
        return node
    match node["kind"]:
        case "array":
            values = arrays[node["path"]].reshape(node["shape"])
            return np.asarray(values, dtype=bool if node["boolean"] else None, order=node["order"])
        case "texts":
            return np.array(node["items"], dtype=str).reshape(node["shape"])
        case "csr" | "csc":
            parts = tuple(decode(node[key], arrays) for key in ("data", "indices", "indptr"))
            matrix = _SPARSE[node["kind"]](parts, shape=tuple(node["shape"]))
            matrix.check_format(full_check=True)
            return matrix
        case "list":
            return list(decode(node["items"], arrays))
        case "mapping":
            return dict(decode(node["items"], arrays))
        case "object":
            return _decode_object(node["class"], node["fields"], arrays)
    raise UnknownContentError(node["kind"])


def _encode_array(array: np.ndarray, keep: Keep, name: str) -> dict[str, Any]:
    if array.dtype.kind == "U":
        return {"kind": "texts", "shape": array.shape, "items": array.ravel().tolist()}
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} is an array of {array.dtype}, which a saved fit cannot hold.")
    boolean = array.dtype.kind == "b"
    # The order in memory decides the last bits of sums and products, so it is restored.
    by_column = array.ndim > 1 and not array.flags.c_contiguous
    return {
        "kind": "array",
        "path": keep(name, array.astype(np.int8) if boolean else array),
        "shape": array.shape,
        "boolean": boolean,
        "order": "F" if by_column and array.strides[0] < array.strides[-1] else "C",
    }


def _decode_object(key: str, members: dict[str, Any], arrays: Mapping[str, np.ndarray]) -> Any:
    if key not in CLASSES:
        raise UnknownContentError(key)
    if unknown := [field for field in members if field not in _fields(CLASSES[key])]:
        raise UnknownContentError(f"{key}.{unknown[0]}")
    return CLASSES[key](**{field: decode(node, arrays) for field, node in members.items()})


def _fields(kind: Any) -> tuple[str, ...]:
    """The fields of a dataclass or a named tuple."""
    if is_dataclass(kind):
        return tuple(field.name for field in fields(kind) if field.init)
    return kind._fields

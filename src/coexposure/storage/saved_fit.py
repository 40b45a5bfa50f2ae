"""The saved fit: one netCDF file with ArviZ's groups, and a group that rebuilds the posterior.

That group holds the `manifest` (the posterior as JSON, see `encoding.py`), the arrays that it
names, and a `checksum` of both and of the numbers in ArviZ's groups.
"""

import hashlib
import io
import json
import os
from collections.abc import Mapping
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np

from coexposure.errors import InputError
from coexposure.model.checks import InconsistentError
from coexposure.posterior.datatree import Group, arviz_groups
from coexposure.posterior.posterior import Posterior
from coexposure.storage.atomic import as_path, write_atomically
from coexposure.storage.consistency import check_posterior
from coexposure.storage.encoding import UnknownContentError, decode, encode
from coexposure.storage.upgrades import FORMAT_VERSION, upgrade

_GROUP = "coexposure"
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# Deflate's best ratio. No array of a real file is larger than this many times the file.
_MOST_COMPRESSION = 1032


def save_fit(posterior: Posterior, path: str | os.PathLike[str]) -> None:
    """Write the file whole, or not at all."""
    write_atomically(as_path(path), fit_bytes(posterior))


def fit_bytes(posterior: Posterior) -> bytes:
    """The file, made in memory: the HDF5 library does not recover from a disk that fills up."""
    groups = arviz_groups(posterior)
    shared = {
        f"{group}/{name}": values
        for group, contents in groups.items()
        for name, (_, values) in _arrays(contents).items()
        if values.dtype.kind in "iuf"
    }
    own: dict[str, np.ndarray] = {}

    def keep(name: str, array: np.ndarray) -> str:
        # The rows can be gigabytes, and ArviZ's groups hold them already.
        for path, other in shared.items():
            if other.dtype == array.dtype and np.array_equal(other, array):
                return path
        own[name] = np.atleast_1d(array)
        return f"{_GROUP}/{name}"

    tree = encode(posterior, keep)
    arrays = shared | {f"{_GROUP}/{name}": array for name, array in own.items()}
    manifest = json.dumps({"arrays": list(arrays), "posterior": tree}).encode()
    own["manifest"] = np.frombuffer(manifest, np.uint8)
    own["checksum"] = np.frombuffer(_checksum(manifest, arrays), np.uint8)
    groups[_GROUP] = Group(
        {name: ([f"{name}.axis{i}" for i in range(a.ndim)], a) for name, a in own.items()}, {}
    )
    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        file.attrs.update(_attributes(posterior))
        for name, contents in groups.items():
            _write(file.create_group(name), contents)
    return buffer.getvalue()


def _arrays(group: Group) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
    """The coordinates and the variables, each with its dimensions."""
    given = {name: (name, values) for name, values in group.coords.items()} | group.variables
    return {
        name: ((dims,) if isinstance(dims, str) else tuple(dims), _storable(values))
        for name, (dims, values) in given.items()
    }


def _write(node: Any, group: Group) -> None:
    arrays = _arrays(group)
    node.attrs.update(group.attrs or {})
    node.dimensions = {
        dim: size for dims, a in arrays.values() for dim, size in zip(dims, a.shape, strict=True)
    }
    for name, (dims, values) in arrays.items():
        kind = h5py.string_dtype() if values.dtype == object else values.dtype
        node.create_variable(name, dims, kind, values)


def load_fit(path: str | os.PathLike[str]) -> Posterior:
    """Read a saved fit. Nothing in the file is run, and nothing outside it is read."""
    file = as_path(path)
    try:
        if file.exists() and not file.is_file():
            raise InputError(f"{file} is not a file. Give the saved fit, such as {file}/fit.nc.")
        stream = file.open("rb")
    except OSError as error:
        raise InputError(f"Cannot open {file}: {error.strerror}. Check the path.") from None
    with stream:
        if stream.read(len(_SIGNATURE)) != _SIGNATURE:
            raise _not_a_fit(file)
        try:
            with h5py.File(stream, "r") as root:
                written = _checked_version(root, file)
                tree, arrays = _contents(root, os.fstat(stream.fileno()).st_size)
        except (InputError, MemoryError):
            raise
        except Exception as error:  # HDF5 reports damage as any of a dozen kinds of error.
            raise _damaged(file, error) from error
    try:
        upgrade(tree, written)
        posterior = decode(tree, arrays)
        check_posterior(posterior)
    except UnknownContentError as error:
        raise _newer(file, f"it holds {error}") from None
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
        raise _damaged(file, error) from error
    return posterior


def _attributes(posterior: Posterior) -> dict[str, Any]:
    """The file's attributes, for people and other programs. Loading reads only the version."""
    model = {"name": type(posterior.model).__name__, **asdict(posterior.model)}
    return {
        "format": "coexposure fit",
        "format_version": FORMAT_VERSION,
        "coexposure_version": version("coexposure"),
        "seed": posterior.seed,
        "model": json.dumps(model),
        "sampling": json.dumps(asdict(posterior.sampling)),
    }


def _storable(values: Any) -> np.ndarray:
    """The values as an array, with any character that netCDF cannot hold written out."""
    if np.asarray(values).dtype.kind not in "UO":
        return np.asarray(values)
    texts = (str(label).encode(errors="backslashreplace").decode() for label in values)
    return np.array([text.replace("\0", r"\x00") for text in texts], dtype=object)


def _checked_version(root: h5py.File, file: Path) -> int:
    if _GROUP not in root:
        raise _not_a_fit(file)
    found = int(np.ravel(root.attrs["format_version"])[0])
    if found > FORMAT_VERSION:
        raise _newer(file, f"its format version is {found}, and this one reads {FORMAT_VERSION}")
    if found < 1:
        raise InconsistentError(f"its format version is {found}")
    return found


def _contents(root: h5py.File, size: int) -> tuple[Any, dict[str, np.ndarray]]:
    """The manifest's tree and its arrays. No text is read, as damaged text can hang HDF5."""

    def read(path: str) -> np.ndarray:
        node = root
        for name in path.split("/"):
            if not isinstance(node.get(name, getlink=True), h5py.HardLink):
                raise InconsistentError(f"{path} is missing")
            node = node[name]
        elsewhere = node.external or node.is_virtual
        if elsewhere or node.dtype.kind not in "iuf" or node.nbytes > _MOST_COMPRESSION * size:
            raise InconsistentError(f"something is wrong with {path}")
        return np.asarray(node[()], dtype=node.dtype.newbyteorder("="))

    manifest = read(f"{_GROUP}/manifest").tobytes()
    contents = json.loads(manifest)
    arrays = {path: read(path) for path in contents["arrays"]}
    if _checksum(manifest, arrays) != read(f"{_GROUP}/checksum").tobytes():
        raise InconsistentError("its contents do not match their checksum")
    return contents["posterior"], arrays


def _checksum(manifest: bytes, arrays: Mapping[str, np.ndarray]) -> bytes:
    digest = hashlib.sha256(manifest)
    for array in arrays.values():
        plain = np.ascontiguousarray(array, dtype=array.dtype.newbyteorder("<"))
        digest.update(f"{plain.dtype.str}{plain.shape}".encode())
        digest.update(plain.reshape(-1).data)
    return digest.digest()


def _not_a_fit(file: Path) -> InputError:
    return InputError(
        f"{file} is not a saved fit, or is damaged. Give a file that fit.save or "
        "`coexposure fit` wrote, such as fit.nc."
    )


def _newer(file: Path, how: str) -> InputError:
    return InputError(
        f"{file} was saved by a newer release of coexposure ({how}). "
        "Upgrade with `pip install --upgrade coexposure`."
    )


def _damaged(file: Path, error: Exception) -> InputError:
    how = error if isinstance(error, InconsistentError) else "it is cut short or has been altered"
    return InputError(
        f"{file} is damaged: {how}. Restore it from a copy, or repeat the fit "
        "(`coexposure fit analysis.toml` gives the same result)."
    )

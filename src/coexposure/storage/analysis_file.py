"""The analysis file: versioned TOML, whose paths are relative to the file itself."""

import os
import tomllib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import tomli_w

from coexposure.errors import InputError

FORMAT_VERSION = 1

# The keys that each section may hold. The section "" is the top of the file.
Layout = Mapping[str, Collection[str]]

_OWN_KEYS = {"": ("format_version", "data", "out"), "origin": ("version", "data_sha256")}
_MOST_BYTES = 10_000_000


@dataclass(frozen=True)
class AnalysisFile:
    """An analysis file, with its `settings` by key, and in `origin` the run that wrote it.

    Each of its `variants` has the settings that differ.
    """

    data: tuple[Path, ...] = ()
    out: Path | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    origin: dict[str, Any] = field(default_factory=dict)
    variants: dict[str, dict[str, Any]] = field(default_factory=dict)


def analysis_bytes(analysis: AnalysisFile, folder: Path, layout: Layout) -> bytes:
    """The file as it is to stand in this folder, beside its results."""
    sections = {
        section: {key: analysis.settings[key] for key in keys if key in analysis.settings}
        for section, keys in layout.items()
    }
    document = {
        "format_version": FORMAT_VERSION,
        "data": [_relative(path, folder) for path in analysis.data],
        "out": ".",
        **sections.pop("", {}),
        **{name: keys for name, keys in sections.items() if keys or name != "comparison"},
        **({"variants": analysis.variants} if analysis.variants else {}),
        "origin": analysis.origin,
    }
    heading = "# Repeat this run with: coexposure fit analysis.toml --out NEW_FOLDER\n\n"
    return (heading + tomli_w.dumps(document)).encode(errors="backslashreplace")


def read_analysis(path: Path, layout: Layout) -> AnalysisFile:
    """Read a file, and refuse any key that the layout lacks."""
    document = _parsed(path)
    version = document.get("format_version", FORMAT_VERSION)
    if type(version) is not int or version < 1:
        raise InputError(f"In {path}, format_version must be {FORMAT_VERSION}, not {version!r}.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} is from a newer release of coexposure (its format version is {version}, and "
            f"this one reads {FORMAT_VERSION}). Upgrade with `pip install --upgrade coexposure`."
        )
    variants = document.pop("variants", {})
    if not isinstance(variants, dict) or not all(isinstance(v, dict) for v in variants.values()):
        raise InputError(
            f'In {path}, each variant needs a heading with its name, as in [variants."Model 1"], '
            "and below that the settings that differ."
        )
    known = {
        name: [*_OWN_KEYS.get(name, ()), *layout.get(name, ())] for name in {**layout, **_OWN_KEYS}
    }
    sections = {
        name: document.pop(name) for name in known if name and isinstance(document.get(name), dict)
    }
    settings: dict[str, Any] = {}
    for section, values in {"": document, **sections}.items():
        for key in values:
            if key not in known[section]:
                raise _unknown(path, key, section, known)
        settings |= {key: values[key] for key in layout.get(section, ()) if key in values}
    data, out = document.get("data", []), document.get("out")
    data = data if isinstance(data, list) else [data]
    return AnalysisFile(
        tuple(_beside(path, "data", entry) for entry in data),
        None if out is None else _beside(path, "out", out),
        settings,
        sections.get("origin", {}),
        variants,
    )


def _parsed(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(_MOST_BYTES + 1)
        if len(raw) > _MOST_BYTES:
            raise InputError(f"{path} is too large to be an analysis file. Check the path.")
        utf16 = raw.startswith((b"\xff\xfe", b"\xfe\xff"))
        return tomllib.loads(raw.decode("utf-16" if utf16 else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot open {path}: {error.strerror}. Check the path.") from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text. Save it again as UTF-8.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Put text in quotes, and write paths with /."
        ) from None


def _unknown(path: Path, key: str, section: str, known: Mapping[str, list[str]]) -> InputError:
    from coexposure.tables.names import suggestion  # Its package loads pandas.

    def place(name: str) -> str:
        return f"under [{name}]" if name else "at the top, before any section"

    if home := [name for name, keys in known.items() if key in keys]:
        return InputError(f"In {path}, {key} belongs {place(home[0])}. Move it there.")
    if key in known:
        return InputError(f"In {path}, {key} is a section. Write [{key}] on a line of its own.")
    offered = known[section] + ([] if section else [*filter(None, known), "variants"])
    hint = suggestion(key, offered, "keys there")
    return InputError(f"{path} has the unknown key {key} {place(section)}. {hint}")


def _beside(file: Path, key: str, entry: object) -> Path:
    if not isinstance(entry, str) or not entry or "\0" in entry:
        raise InputError(f"In {file}, {key} takes a path in quotes, not {entry!r}.")
    return file.parent / os.path.expanduser(entry)


def _relative(path: Path, folder: Path) -> str:
    """The path from the folder's real place, where `..` starts. A link to data stays a link."""
    place = path.parent.resolve() / path.name
    try:
        return Path(os.path.relpath(place, folder.resolve())).as_posix()
    except ValueError:  # They are on different drives.
        return place.as_posix()

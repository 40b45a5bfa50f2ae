"""Find the columns that a user's names and patterns mean, and word names for messages."""

from collections.abc import Sequence
from difflib import get_close_matches
from fnmatch import fnmatchcase
from unicodedata import normalize

from coexposure.errors import InputError
from coexposure.words import listed


def find_name(name: str, names: Sequence[str]) -> str | None:
    """The entry that is `name`, or else the only one that differs from it in case or padding."""
    if name in names:
        return name
    folded = normalize("NFKC", name).strip().casefold()
    alike = [
        other for other in dict.fromkeys(names) if normalize("NFKC", other).casefold() == folded
    ]
    if len(alike) > 1:
        raise InputError(
            f"{name} could mean {listed(alike, 'or')}, which differ only in letter case. "
            "Write the name exactly as it stands in the data."
        )
    return alike[0] if alike else None


def require_name(name: str, names: Sequence[str], purpose: str) -> str:
    """The column that `name` means, or an error that says for what `purpose` it was wanted."""
    found = find_name(name, names)
    if found is None:
        raise InputError(f"There is no column {name} ({purpose}). {suggestion(name, names)}")
    return found


def match_names(entry: str, names: Sequence[str], purpose: str) -> list[str]:
    """The column that `entry` names, or failing that those it matches as a shell pattern."""
    found = find_name(entry, names)
    if found is not None:
        return [found]
    if not any(sign in entry for sign in "*?["):
        return [require_name(entry, names, purpose)]
    distinct = list(dict.fromkeys(names))
    matches = [name for name in distinct if fnmatchcase(name, entry)] or [
        name for name in distinct if fnmatchcase(name.casefold(), entry.casefold())
    ]
    if not matches:
        raise InputError(f"No column matches {entry} ({purpose}). {suggestion(entry, names)}")
    return matches


def choose_parts(
    sheets: Sequence[str | int], names: Sequence[str], source: str, kind: str
) -> list[str]:
    """The sheets or data frames of a file that these mean, each once."""
    return list(dict.fromkeys(n for one in sheets for n in _parts(str(one), names, source, kind)))


def _parts(sheet: str, names: Sequence[str], source: str, kind: str) -> list[str]:
    """The sheets meant by a name, or else by a number from 1, a list with commas or a pattern."""
    found = find_name(sheet, names)
    if found is not None:
        return [found]
    if sheet.isdecimal() and 1 <= int(sheet) <= len(names):
        return [names[int(sheet) - 1]]
    if "," in sheet:
        return choose_parts(sheet.split(","), names, source, kind)
    if matches := [name for name in names if fnmatchcase(name.casefold(), sheet.casefold())]:
        return matches
    raise InputError(
        f"{source} has no {kind} {sheet}. Give one of the names {listed(names, 'or')}, "
        "or its number, counted from 1."
    )


def suggestion(name: str, names: Sequence[str], kind: str = "columns") -> str:
    """A sentence that offers the nearest names, or else lists those that there are."""
    by_folded = {other.casefold(): other for other in names}
    parts = [part.strip().casefold() for part in name.split(",")]
    if len(parts) > 1 and all(part in by_folded for part in parts):
        return "Give several names as a list, not as one text with commas."
    near = get_close_matches(name.casefold(), by_folded, n=3, cutoff=0.6)
    if near:
        return f"Did you mean {listed([by_folded[other] for other in near], 'or')}?"
    return f"The {kind} are {listed(names)}."

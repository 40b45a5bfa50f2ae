"""Pair NHANES's concentrations with the columns that flag values below the detection limit."""

import re
from collections.abc import Collection, Sequence

from coexposure.errors import InputError
from coexposure.tables.names import find_name
from coexposure.words import listed

_CONCENTRATION = re.compile(r"(LB|UR)[XD](\w+)|(SS\w+)")


def nhanes_flags(
    exposures: Sequence[str], names: Sequence[str], optional: Collection[str]
) -> dict[str, str]:
    """Each exposure's flag column. Only the `optional` ones may lack it."""
    flags = {exposure: _flag(exposure, names) for exposure in exposures}
    if unpaired := [name for name, flag in flags.items() if flag is None and name not in optional]:
        raise InputError(
            f"No NHANES flag column was found for {listed(unpaired)} (as LBDBPBLC is for LBXBPB). "
            "Join the file that holds it, give the limit with limits (--limits), or name the "
            "columns yourself with flags (--limit-flags NAME=COLUMN) and holds='sqrt2' "
            "(--flagged-holds sqrt2)."
        )
    return {exposure: flag for exposure, flag in flags.items() if flag is not None}


def _flag(exposure: str, names: Sequence[str]) -> str | None:
    parts = _CONCENTRATION.fullmatch(exposure.upper())
    if parts is None:
        return None
    if parts[3]:  # Surplus specimens
        candidates = [f"{parts[3]}L"]
    else:
        # Lipid-adjusted and SI columns share the plain one's flag, and names end at 8 letters.
        stems = [parts[2], re.sub("(?<=...)(LA|SI)$", "", parts[2])]
        candidates = [f"{parts[1]}D{stem}LC" for stem in stems]
        candidates += [f"{parts[1]}D{stem}L" for stem in stems if len(stem) == 4]
    return next(filter(None, (find_name(name, names) for name in candidates)), None)

"""The `detection` keyword: how a study knows which values are below a detection limit."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real

from coexposure.errors import InputError
from coexposure.tables.names import find_name
from coexposure.words import listed

# What a limit is divided by to give the value that stands for it.
DIVISORS = {"limit": 1.0, "sqrt2": math.sqrt(2), "half": 2.0}
_NHANES_CONCENTRATION = re.compile(r"(LB|UR)[XD](\w+)|(SS\w+)")


@dataclass(frozen=True)
class Detection:
    """Exposures with values below a detection limit. Cells such as `<0.05` need no arguments.

    Args:
        limits: For an exposure or a pattern, its limit, or the column that holds each row's.
            Values strictly below the limit are censored.
        flags: For an exposure, the column that is 1 where it is below the limit, and which then
            decides. `"nhanes"` finds NHANES's own flags, and undoes its division by √2.
        method: `"model"` draws the censored values inside the sampler. For comparison,
            `"sqrt2"` and `"half"` put the limit over √2 or 2 in their place.
        holds: What a flagged cell holds, unless `limits` gives its limit: the `"limit"`, the
            limit over √2 (`"sqrt2"`), or `"half"` of it.
    """

    limits: Mapping[str, float | str] | None = None
    flags: Mapping[str, str] | str | None = None
    method: str = "model"
    holds: str | None = None

    def __post_init__(self) -> None:
        if self.method not in ("model", "sqrt2", "half"):
            raise InputError(
                "The method for values below a limit (--censored) is model, sqrt2 or half, "
                f"not {self.method!r}."
            )
        self._check_limits()
        self._check_flags()

    def _check_limits(self) -> None:
        if not isinstance(self.limits, Mapping | None):
            raise InputError(
                "limits must map exposures to numbers or columns, as in {'Lead': 0.1}, or "
                f"{{'*': 0.1}} for all, not {self.limits!r}."
            )
        for name, limit in (self.limits or {}).items():
            number = isinstance(limit, Real) and not isinstance(limit, bool)
            if not isinstance(limit, str) and not (number and 0 < limit < math.inf):
                raise InputError(
                    f"The limit of {name} must be a number above zero or a column's name, not "
                    f"{limit!r}. Give exposures and limits as measured, and take logs with log."
                )

    def _check_flags(self) -> None:
        flags = self.flags
        named = isinstance(flags, Mapping) and all(isinstance(v, str) for v in flags.values())
        if not (named or flags is None or (isinstance(flags, str) and flags.lower() == "nhanes")):
            raise InputError(
                "flags must be 'nhanes', or map exposures to columns as in "
                f"{{'Lead': 'Lead_flag'}}, not {flags!r}."
            )
        if self.holds is None:
            return
        if self.holds not in tuple(DIVISORS):
            raise InputError(
                f"holds (--flagged-holds) is limit, sqrt2 or half, not {self.holds!r}."
            )
        if not flags:
            raise InputError(
                "holds (--flagged-holds) says what a flagged cell holds, but there are no flags. "
                "Give flags (--limit-flags), or leave it out."
            )
        if not named and self.holds != "sqrt2":
            raise InputError(
                "A flagged cell of NHANES holds its limit over √2. Leave holds (--flagged-holds) "
                "out, or name the flag columns yourself."
            )


def nhanes_flags(
    exposures: Sequence[str], names: Sequence[str], optional: Collection[str]
) -> dict[str, str]:
    """Each exposure's flag column, by NHANES's names. Only the `optional` ones may lack it."""
    flags = {exposure: _nhanes_flag(exposure, names) for exposure in exposures}
    if unpaired := [name for name, flag in flags.items() if flag is None and name not in optional]:
        raise InputError(
            f"No NHANES flag column was found for {listed(unpaired)} (as LBDBPBLC is for LBXBPB). "
            "Join the file that holds it, give the limit with limits (--limits), or name the "
            "columns yourself with flags (--limit-flags NAME=COLUMN) and holds='sqrt2' "
            "(--flagged-holds sqrt2)."
        )
    return {exposure: flag for exposure, flag in flags.items() if flag is not None}


def _nhanes_flag(exposure: str, names: Sequence[str]) -> str | None:
    parts = _NHANES_CONCENTRATION.fullmatch(exposure.upper())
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

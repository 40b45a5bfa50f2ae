"""The `detection` keyword: how a study knows which values are below a detection limit."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real

from coexposure.designs.incomplete import DIVISORS
from coexposure.errors import InputError
from coexposure.model.checks import store
from coexposure.tables.cells import GAPS
from coexposure.tables.columns import level_text


@dataclass(frozen=True)
class Detection:
    """Exposures with values below a detection limit. Cells such as `<0.05` need no arguments.

    Args:
        limits: For an exposure or a pattern, its limit, or the column that holds each row's.
            Values strictly below the limit are censored, and so are cells such as `ND`, `BDL`,
            `<LOD` and `<LOQ`.
        flags: For an exposure, the column that is 1 where it is below the limit, and which then
            decides. `"nhanes"` finds NHANES's own flags, and undoes its division by √2.
            `{"*": "nhanes", "URXABCD": "URDABDLC"}` adds a pair to those.
        method: `"model"` draws the censored values inside the sampler. For comparison,
            `"sqrt2"` and `"half"` put the limit over √2 or 2 in their place.
        holds: What a flagged cell holds, unless `limits` gives its limit: the `"limit"`, the
            limit over √2 (`"sqrt2"`), or `"half"` of it.
        marks: Further texts or codes that mean below the limit, such as `"trace"`, in any case
            and spacing. An exposure that holds one needs its limit in `limits`.
    """

    limits: Mapping[str, float | str] | None = None
    flags: Mapping[str, str] | str | None = None
    method: str = "model"
    holds: str | None = None
    marks: Sequence[str] | str | None = None

    def __post_init__(self) -> None:
        if self.method not in ("model", "sqrt2", "half"):
            raise InputError(
                "The method for values below a limit (--censored) is model, sqrt2 or half, "
                f"not {self.method!r}."
            )
        self._check_limits()
        self._check_flags()
        if self.marks is not None:
            store(self, marks=_checked_marks(self.marks))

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
        rules = flags.values() if isinstance(flags, Mapping) else [flags]
        if "nhanes" in map(str.lower, rules) and self.holds != "sqrt2":
            raise InputError(
                "A flagged cell of NHANES holds its limit over √2. Leave holds (--flagged-holds) "
                "out, or name the flag columns yourself."
            )


def _checked_marks(given: object) -> tuple[str, ...]:
    marks = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if isinstance(given, Mapping) or not all(isinstance(mark, str | Real) for mark in marks):
        raise InputError(
            f"marks (--limit-marks) must be texts, as in ['trace', 'U'], not {given!r}."
        )
    if gaps := [mark for mark in marks if level_text(mark) in GAPS]:
        raise InputError(
            f"{gaps[0]!r} is a gap, so it cannot be in marks (--limit-marks). If every gap of an "
            "exposure is below its limit, flag them, as in --derive 'low=is_missing(Lead)' "
            "--limit-flags Lead=low."
        )
    return tuple(map(level_text, marks))

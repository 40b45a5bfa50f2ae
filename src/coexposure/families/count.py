"""The keywords of a count, which choose its likelihood, and the check of its offset."""

import math
from collections.abc import Iterable, Sequence, Set
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from coexposure.errors import InputError
from coexposure.families.conditional_poisson import ConditionalPoissonFamily
from coexposure.families.negative_binomial import CountFamily
from coexposure.families.parts.further import require_column_names


@dataclass(frozen=True)
class Count:
    """A count, fitted by negative binomial regression, or within strata by conditional Poisson.

    Args:
        offset: The column that holds the log of each row's time at risk. If it holds the time
            itself, name it in the study's `log` too.
        strata: The column whose categories each have a rate of their own, or several columns for
            every combination of theirs: `["year", "month", "weekday"]`. Rows are compared only
            within a stratum, and the likelihood allows for overdispersion.
    """

    offset: str | None = None
    strata: str | Sequence[str] | None = None

    def __post_init__(self) -> None:
        require_column_names(offset=self.offset)
        if self.strata is None or isinstance(self.strata, str):
            return
        names = tuple(self.strata) if isinstance(self.strata, Iterable) else ()
        if not names or not all(isinstance(name, str) for name in names):
            raise InputError(
                f"strata must be the name of a column, or a list of names, not {self.strata!r}."
            )
        in_order = sorted(names) if isinstance(self.strata, Set) else names
        object.__setattr__(self, "strata", tuple(in_order))

    def _family(self) -> CountFamily:
        if self.strata is None:
            return CountFamily(self.offset)
        names = (self.strata,) if isinstance(self.strata, str) else tuple(self.strata)
        return ConditionalPoissonFamily(self.offset, names)


def check_offset(
    name: str, offset: NDArray[np.float64], y: NDArray[np.float64], codes: np.ndarray
) -> list[str]:
    """Refuse or warn of an offset that is no log, which would silently spoil every rate.

    `codes` are the rows' strata.
    """
    remedy = f"If it is the time at risk itself, name {name} in log (--log) too."
    if np.ptp(offset) > math.log(1e15):
        raise InputError(
            f"The offset {name} runs from {offset.min():g} to {offset.max():g}, which is too wide "
            f"for the log of a time at risk. {remedy}"
        )
    if offset.min() > 0 and np.ptp(offset) > 0:
        as_log, as_time = (
            y @ (v - np.log(np.bincount(codes, np.exp(v)))[codes])
            for v in (offset - offset.max(), np.log(offset))
        )
        if as_time - as_log > max(10, 0.02 * y.sum()):
            return [
                f"The offset {name} is taken to be a log, but its own log fits better. {remedy}"
            ]
    return []

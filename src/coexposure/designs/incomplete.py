"""Values below a detection limit, and gaps."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from coexposure.tables.variable import Variable

DIVISORS = {"limit": 1.0, "sqrt2": math.sqrt(2), "half": 2.0}


@dataclass(frozen=True, eq=False)
class Unobserved:
    """The cells of an exposure or a covariate that are below a detection limit, or are gaps.

    `rows` are their positions among the analysed rows, rising. `limits` is what each value lies
    below, after any log, and is infinite for a gap.
    """

    name: str
    rows: NDArray[np.int64]
    limits: NDArray[np.float64]

    @property
    def censored(self) -> NDArray[np.bool_]:
        return np.isfinite(self.limits)


class Substitution(NamedTuple):
    """What stands for a value below its limit: the limit over `divisor`, which `words` say."""

    divisor: float
    words: str

    def values(self, exposure: Variable, cells: Unobserved) -> NDArray[np.float64]:
        """Those of the censored cells, after any log."""
        return exposure.to_model(exposure.to_user(cells.limits[cells.censored]) / self.divisor)


def substitution_rule(method: str | None) -> Substitution:
    """The rule of a method for limits. One that draws the values starts from the limit over √2."""
    if method == "half":
        return Substitution(DIVISORS["half"], "half the limit")
    return Substitution(DIVISORS["sqrt2"], "the limit over √2")

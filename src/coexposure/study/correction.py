"""The correction for urinary dilution that a sample has had."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from coexposure.tables.variable import Variable


@dataclass(frozen=True, eq=False)
class Correction:
    """Each of the exposures in `labels` is divided by exp(d − `centre` − c `slopes`).

    d is the log of creatinine, or of gravity less 1, which `by` gives. `slopes` are by the titles
    of c's columns. With the method "covariate" nothing is divided. `labels` are the exposures'
    own, before their units were added, and `added` says that d is a covariate only for this. Where
    a time of late entry is among the predictors, as age is when it is the time scale, `entry` has
    its title and its mean.

    A variant of a study borrows that study's correction. `expected` then stands for the centre and
    the slopes: at first in every row of the table, and then in each analysed one.
    """

    by: Variable
    method: str
    labels: Mapping[str, str]
    added: bool
    centre: float = 0.0
    slopes: Mapping[str, float] | None = None
    entry: tuple[str, float] | None = None
    d: NDArray[np.float64] = field(default_factory=lambda: np.empty(0))  # of each analysed row
    expected: NDArray[np.float64] | None = None

    def take(self, rows: NDArray[np.intp]) -> Self:
        return replace(self.of_rows(rows), d=self.d[rows])

    def of_rows(self, rows: NDArray[np.intp]) -> Self:
        """The correction with what it has borrowed for only these rows."""
        return self if self.expected is None else replace(self, expected=self.expected[rows])

    @property
    def gravity(self) -> bool:
        return bool(self.by.shift)

    @property
    def changes_units(self) -> bool:
        """Whether concentrations have become amounts for each unit of creatinine."""
        return self.method == "divide" and not self.gravity

    def label(self, name: str) -> str:
        """The label of an exposure, with what has become of its values."""
        if self.method == "covariate":
            return self.labels[name]
        if self.changes_units:
            return f"{self.labels[name]} per {self.by.label}"
        kind = "gravity" if self.method == "divide" else "dilution"
        return f"{self.labels[name]} ({kind}-corrected)"

    def divisors(
        self, d: NDArray[np.float64], c: Mapping[str, NDArray[np.float64]]
    ) -> NDArray[np.float64]:
        """The divisors of rows with this d, and these columns of covariates by title."""
        if self.method == "covariate":
            return np.ones(len(d))
        if self.expected is not None:
            return np.exp(d - self.expected)
        expected = sum(slope * c[title] for title, slope in (self.slopes or {}).items())
        return np.exp(d - self.centre - expected)

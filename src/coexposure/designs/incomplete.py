"""Values below a detection limit, and gaps."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from coexposure.designs.base import Remarks, StudyDesign
from coexposure.model.checks import require, require_codes
from coexposure.tables.notation import Array, Mask
from coexposure.tables.variable import Variable
from coexposure.words import counted, listed

# What a limit is divided by to give the value that stands for it.
DIVISORS = {"limit": 1.0, "sqrt2": math.sqrt(2), "half": 2.0}
OWN_IMPUTATIONS = "impute with a program made for that, and give imputation_column"
IMPUTED_VALUES = "the uncertainty of imputed values"


@dataclass(frozen=True, eq=False)
class Unobserved:
    """The cells of an exposure or a covariate that are below a detection limit, or are gaps.

    `rows` are their positions among the analysed rows, rising. `limits` is what each value lies
    below, after any log, and is infinite for a gap.
    """

    name: str
    rows: NDArray[np.int64]
    limits: Array

    @property
    def censored(self) -> Mask:
        return np.isfinite(self.limits)


class Substitution(NamedTuple):
    """What stands for a value below its limit: the limit over `divisor`, which `words` say."""

    divisor: float
    words: str

    def values(self, exposure: Variable, cells: Unobserved) -> Array:
        """The substitutes for the censored cells, after any log."""
        return exposure.to_model(exposure.to_user(cells.limits[cells.censored]) / self.divisor)


def substitution_rule(method: str | None) -> Substitution:
    """The rule of a method for limits. One that draws the values starts from the limit over √2."""
    if method == "half":
        return Substitution(DIVISORS["half"], "half the limit")
    return Substitution(DIVISORS["sqrt2"], "the limit over √2")


@dataclass(frozen=True, eq=False)
class IncompleteData(StudyDesign):
    """The unobserved `cells` of each column that has any, and the method for detection limits.

    `censoring` is "model", "sqrt2" or "half", or None if the study has no limits.

    A sample's arrays have no gaps. In a study, an unobserved cell holds a placeholder: for a
    censored value the `substitution`, and for a gap a value of the same column. In a posterior it
    holds one joint completion instead, unless it was to be substituted.
    """

    cells: tuple[Unobserved, ...] = ()
    censoring: str | None = None

    @cached_property
    def drawn(self) -> "IncompleteData":
        """The part that the sampler draws: all the cells but those that are substituted."""
        if self.censoring in (None, "model"):
            return replace(self)
        gaps = ((one, ~one.censored) for one in self.cells)
        cells = (Unobserved(one.name, one.rows[k], one.limits[k]) for one, k in gaps if k.any())
        return replace(self, cells=tuple(cells))

    @property
    def censored(self) -> list[str]:
        """The names of the columns that have a value below a limit."""
        return [one.name for one in self.cells if one.censored.any()]

    @property
    def gapped(self) -> list[str]:
        """The names of the columns that have a gap."""
        return [one.name for one in self.cells if not one.censored.all()]

    @property
    def substitution(self) -> Substitution:
        return substitution_rule(self.censoring)

    def treatment(self, substituted: str, drawn: str) -> str:
        """The words that suit the method for limits. In `substituted`, {} stands for the rule."""
        if self.censoring in ("sqrt2", "half"):
            return substituted.format(self.substitution.words)
        return drawn

    @property
    def needs_steps(self) -> bool:
        return bool(self.drawn.cells)

    @cached_property
    def remarks(self) -> Remarks:
        keywords, lines, alternatives, correlations = [], [], [], ""
        if self.drawn.censored:
            keywords.append('Detection(method="model")')
            substituted = "Each value below its detection limit set to the limit over √2."
            alternatives.append(("substitution", substituted))
        if self.gapped:
            keywords.append('missing="impute"')
            lines.append(f"Imputed: {listed(self.gapped, most=30)}")
            complete = "Without the rows that have a gap, in place of imputing it."
            alternatives.insert(0, ("complete rows", complete))
            correlations = " Each is from the rows that have both values."
        remarks = Remarks(
            keywords=keywords,
            summary_lines=lines,
            ignored_by_rows=[IMPUTED_VALUES] if self.drawn.cells else [],
            alternatives=alternatives,
            correlations=correlations,
            density=" among measured values" if self.cells else "",
        )
        if not (names := self.censored):
            return remarks
        rule = self.substitution.words
        limits = f"Detection limits ({self.censoring}): {listed(names, most=30)}"
        return remarks._replace(
            summary_lines=[limits, *lines],
            regression_methods=[("below the limit", f"taken as {rule}, in {listed(names)}")],
            correlations=f"{correlations} A value below its limit counts as {rule}.",
            fitted_with=f"with values below a limit {self.treatment('set to {}', 'drawn')}",
            fitted_without="with no value taken to be below a limit",
            quantile_groups=" Values below a detection limit are all in the lowest group.",
            hatching=" Hatching marks any range below a detection limit.",
            regressions=f" They take a value below its limit as {rule}.",
        )

    def take(self, rows: NDArray[np.intp]) -> Self:
        cells = []
        for one in self.cells:
            if len(kept := np.flatnonzero(np.isin(rows, one.rows, kind="table"))):
                limits = one.limits[np.searchsorted(one.rows, rows[kept])]
                cells.append(Unobserved(one.name, kept, limits))
        return replace(self, cells=tuple(cells))

    def complete_rows(self, rows: int) -> Mask:
        """Whether each of so many rows has none of the cells."""
        complete = np.ones(rows, dtype=bool)
        for one in self.cells:
            complete[one.rows] = False
        return complete

    def at_limits(self, values: np.ndarray, names: Sequence[str]) -> np.ndarray:
        """The columns with these names, with a censored value at its limit, and NaN for a gap."""
        if own := self.of_columns(names).cells:
            values = np.array(values, order="F")
        for one in own:
            values[one.rows, names.index(one.name)] = np.where(one.censored, one.limits, np.nan)
        return values

    def as_reported(self, x: np.ndarray, exposures: Sequence[Variable]) -> np.ndarray:
        """These exposures' columns, with the substitution below a limit, and NaN for a gap."""
        names = [exposure.name for exposure in exposures]
        if own := self.of_columns(names).cells:
            x = np.array(x, order="F")
        for one in own:
            j = names.index(one.name)
            x[one.rows, j] = np.nan
            x[one.rows[one.censored], j] = self.substitution.values(exposures[j], one)
        return x

    def copies(self, chains: int) -> int:
        """How often a fit holds the rows, since a chain that draws cells needs its own."""
        return 1 + chains if self.needs_steps else 1

    def of_columns(self, names: Collection[str]) -> Self:
        """The design with the cells of these columns alone."""
        return replace(self, cells=tuple(one for one in self.cells if one.name in names))

    def check(self, rows: int) -> None:
        what = "the unobserved cells"
        require(self.censoring in (None, "model", "sqrt2", "half"), what)
        require(len({one.name for one in self.cells}) == len(self.cells), what)
        for one in self.cells:
            require_codes(what, one.rows, None, rows)
            require((np.diff(one.rows) > 0).all(), what)
            require(one.limits.shape == one.rows.shape and (one.limits > -np.inf).all(), what)

    def findings(self, people: NDArray[np.int64]) -> Iterator[str]:
        """How many values are unobserved, where each row stands for so many people."""
        if below := self._counted(people, censored=True):
            how = self.treatment("replaced by {}", "drawn in the sampler")
            yield f"Below a detection limit: {below}, {how}."
        if gaps := self._counted(people, censored=False):
            yield f"Missing: {gaps}, drawn in the sampler."

    def methods(self, people: NDArray[np.int64], caveat: str) -> Iterator[str]:
        """How the values were filled. The caveat follows the sentence on their joint model."""
        below, drawn = self._counted(people, censored=True), []
        if self.drawn.censored:
            drawn.append(f"values below the detection limit ({below}), truncated at their limits,")
        elif below:
            rule = self.substitution.words
            yield f"Values below the detection limit ({below}) were replaced by {rule}."
        if gaps := self._counted(people, censored=False):
            drawn.append(f"missing values ({gaps}), assumed missing at random,")
        if drawn:
            yield (
                f"Within the sampler, {' and '.join(drawn)} were drawn from a joint general "
                "location model of the exposures and covariates, weighted by the outcome's "
                f"likelihood.{caveat} Knots and percentiles were fixed beforehand, on one "
                "completed data set."
            )

    def _counted(self, people: NDArray[np.int64], censored: bool) -> str:
        """The number of values below a limit, or else of gaps, in words. It is empty for none."""
        counts = [people[one.rows] @ (one.censored == censored) for one in self.cells]
        total, columns = int(sum(counts)), int(np.count_nonzero(counts))
        return f"{counted(total, 'value')} of {counted(columns, 'variable')}" if total else ""

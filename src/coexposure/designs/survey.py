"""A survey's weights, strata and sampling units, and the variance that they give a total."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from coexposure.designs.base import Remarks
from coexposure.designs.weights import RowWeights, Vocabulary
from coexposure.model.checks import require, require_array, require_codes
from coexposure.runtime.memo import memoised
from coexposure.tables.notation import Array
from coexposure.words import degrees_of_freedom, listed

# Weighted scores (rows, columns), or what gives those of some rows, where all would be too large.
Scores = Array | Callable[[NDArray[np.intp]], Array]

_BLOCK_ROWS = 4096


@dataclass(frozen=True, eq=False)
class SurveyDesign(RowWeights):
    """The whole design, and the place in it of each analysed row.

    Units keep their place when none of their rows is analysed, as the variance of a subpopulation
    needs. Without a column of units each row is one, and without strata there is one stratum.
    """

    weights_column: str | None
    strata_column: str | None
    psu_column: str | None
    weights: NDArray[np.float64]  # (rows,): positive, with mean 1
    units: NDArray[np.int64]  # (rows,): each row's unit, from 0
    strata: NDArray[np.int64]  # (units of the whole design,): each unit's stratum, from 0

    vocabulary = Vocabulary(
        interval="confidence",
        intervals="confidence intervals",
        probability="Approximate",
        spread="Standard error",
        population="the population",
        approximate="approximate ",
        weighted="weighted ",
    )
    needs_steps = True

    @cached_property
    def df(self) -> int:
        """The degrees of freedom: the units with analysed rows less their strata; at least 1."""
        present = np.unique(self.units)
        return max(len(present) - len(np.unique(self.strata[present])), 1)

    def covariance(self, scores: Scores) -> Array:
        """The design's covariance of the columns' totals. A function gets each row once."""
        return _between_units(self, scores, lambda a, b: a.T @ b)

    def variances(self, scores: Scores) -> Array:
        """The diagonal of `covariance`."""
        return _between_units(self, scores, lambda a, b: np.einsum("ij,ij->j", a, b)).clip(0)

    @property
    def sampling_units(self) -> NDArray[np.int64] | None:
        return None if self.psu_column is None else self.units

    @property
    def predictors(self) -> list[np.ndarray]:
        return [np.log(self.weights).round(9)]

    @property
    def columns(self) -> Mapping[str, np.ndarray]:
        return {"weight": self.weights}

    @property
    def fingerprint(self) -> list[np.ndarray]:
        return [self.weights, self.units, self.strata]

    @property
    def remarks(self) -> Remarks:
        named = ", ".join(self._named("weights {}", "strata {}", "psu {}"))
        variance = f"from the weighted survey design, on {degrees_of_freedom(self.df)}"
        unweighted = "Without the survey's weights, strata and sampling units."
        return Remarks(
            keywords=["survey"],
            summary_lines=[f"Survey: {named}"],
            ignored_by_rows=["the survey's design"],
            alternatives=[("unweighted", unweighted)],
            regression_methods=[("variance", variance)],
            fitted_with=f"with the survey's {named}",
            fitted_without="without the survey's design",
            participants=" Numbers are of rows; all else is weighted.",
            exclusions=", if it has a survey weight",
            left_out=" Not weighted.",
            below_limit=" The percent below the limit is weighted here, but not in the notes.",
            correlations=" They are weighted.",
            residuals=" They are not weighted.",
            components=" The intervals are not corrected for the survey.",
            no_intercept="A survey cannot have random intercepts, and its sampling units do not "
            "hold whole groups. Give the groups, or areas that hold them, as its psu (--psu).",
            subgroups=", as a domain of the whole design",
            baseline_hazard=", which the design's variance included",
        )

    def accounts_for(self, within_units: bool, hold_units: bool) -> bool:
        return within_units  # Unlike an intercept, its variance allows for all within a unit.

    def take(self, rows: NDArray[np.intp]) -> Self:
        weights = self.weights[rows]
        return replace(self, weights=weights / weights.mean(), units=self.units[rows])

    def check(self, rows: int) -> None:
        require_array("the survey's weights", self.weights, "f", rows)
        require((self.weights > 0).all(), "the survey's weights")
        require_codes("the survey's strata", self.strata, None, len(self.strata))
        require_codes("the survey's units", self.units, rows, len(self.strata))

    def findings(self, design_effect: float | None) -> Iterator[str]:
        yield (
            "Estimates are for the survey's population, with intervals on "
            f"{degrees_of_freedom(self.df)}. Inclusion probabilities are approximate (design "
            f"effect {design_effect:.2f})."
        )

    def methods(self, design_effect: float | None, tempered: str, matched: str) -> Iterator[str]:
        given = listed(self._named("weights ({})", "strata ({})", "primary sampling units ({})"))
        power = "its weight, scaled to mean 1," if self.weights_column else "1"
        yield (
            f"We accounted for the survey's {given} by a pseudo-posterior{matched}, in which each "
            f"observation's likelihood was raised to the power of {power} over an estimated design "
            f"effect of {design_effect:.2f}{tempered} (Savitsky and Toth 2016). Inclusion "
            "probabilities are therefore approximate."
        )
        if self.weights_column:
            yield "Percentiles and averages were weighted."

    def interval_methods(self, how: str) -> Iterator[str]:
        yield (
            "Each estimate's posterior variance was rescaled by the design's sandwich variance "
            f"(after Williams and Savitsky 2021), and its interval {how} the t distribution with "
            f"{degrees_of_freedom(self.df)}."
        )

    def _named(self, *forms: str) -> list[str]:
        """Such of the columns of weights, strata and units as were given, each in its form."""
        columns = self.weights_column, self.strata_column, self.psu_column
        return [form.format(name) for form, name in zip(forms, columns, strict=True) if name]


def _between_units(
    design: SurveyDesign, scores: Scores, product: Callable[[Array, Array], Array]
) -> Array:
    """The ultimate cluster estimator Σ n / (n − 1) (total − mean)(total − mean)', in one pass.

    The sum is over units, which count as drawn with replacement, and n and the mean are their
    stratum's. A stratum's only unit is compared with the mean of all units, which errs on the
    side of caution.
    """
    sizes = np.bincount(design.strata)[:, None]
    factors = sizes / np.maximum(sizes - 1, 1)
    squares = sums = np.zeros(1)
    for strata, totals in _totals(design, scores):
        squares = squares + product(totals * factors[strata], totals)
        sums = sums + _sums(strata, len(sizes), totals)
    means = np.where(sizes > 1, sums / sizes.clip(1), sums.sum(axis=0) / len(design.strata))
    cross = product(means * factors, sums - means * sizes / 2)
    return squares - cross - cross.T


def _totals(design: SurveyDesign, scores: Scores) -> Iterator[tuple[NDArray[np.int64], Array]]:
    """The strata and the totals of the sampling units, some units at a time."""
    by_unit = _rows_by_unit(design)
    last, carried = 0, np.zeros(1)  # The last unit's rows may go on in the next block.
    for start in range(0, len(design.units), _BLOCK_ROWS):
        rows = by_unit[start : start + _BLOCK_ROWS]
        units, places = np.unique(np.r_[last, design.units[rows]], return_inverse=True)
        totals = _sums(places[1:], len(units), scores(rows) if callable(scores) else scores[rows])
        totals[0] += carried
        yield design.strata[units[:-1]], totals[:-1]
        last, carried = units[-1], totals[-1]
    yield design.strata[[last]], carried[None]


@memoised
def _rows_by_unit(design: SurveyDesign) -> NDArray[np.intp]:
    return np.argsort(design.units, kind="stable")


def _sums(groups: NDArray[np.int64], count: int, values: Array) -> Array:
    members = np.ones(len(groups)), groups, np.arange(len(groups) + 1)
    return sparse.csc_array(members, (count, len(groups))) @ values

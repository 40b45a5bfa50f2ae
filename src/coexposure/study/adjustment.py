"""What a fit adds to the covariates that the user gave: their curves and products, or a ridge."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from coexposure.model.basis import Basis


@dataclass(frozen=True, eq=False)
class Curve:
    """The bends of one `column`: natural cubic splines, given by their values (knots, bends)."""

    column: int
    knots: np.ndarray
    values: np.ndarray


@dataclass(frozen=True, eq=False)
class Features:
    """What added columns are made of: a one, the given columns less their `centres`, and the bends
    of the `curves`, numbered in that order."""

    centres: np.ndarray
    curves: tuple[Curve, ...] = ()

    def __call__(self, given: np.ndarray) -> np.ndarray:
        """The features' values (features, rows) at the given columns (rows, columns)."""
        bends = (
            basis.columns(0, given[:, curve.column])
            for curve, basis in zip(self.curves, self._bases, strict=True)
        )
        return np.vstack([np.ones(len(given)), (given - self.centres).T, *bends])

    @cached_property
    def sources(self) -> np.ndarray:
        """The given column that each feature is a function of, and −1 for the one."""
        bends = [curve.column for curve in self.curves for _ in curve.values.T]
        return np.array([*range(-1, len(self.centres)), *bends])

    @cached_property
    def _bases(self) -> list["Basis"]:
        from coexposure.model.basis import Basis, Spline  # They load numba.

        return [Basis.of([Spline(curve.knots, curve.values)]) for curve in self.curves]


@dataclass(frozen=True, eq=False)
class AddedTerm:
    """A covariate's curve, or its product with an `other`.

    Attributes:
        factors: The numbers (columns, 2) of the two features whose product each column is.
        shift: The most that leaving the term out moves an exposure's line or first bend, in
            standard errors.
        p_value: Of the test that the outcome does not depend on it.
    """

    covariate: str
    other: str | None
    factors: np.ndarray
    shift: float = 0.0
    p_value: float = 1.0


@dataclass(frozen=True, eq=False)
class Ridge:
    """A shared normal prior on the effects of some given `columns`, once they are standardised.

    Its `precision` is in units of one over σ². The `propensity` slopes (columns, scores) turn those
    columns into their predictions of some exposures, which are added without shrinkage.
    """

    columns: np.ndarray
    precision: float
    propensity: np.ndarray


@dataclass(frozen=True, eq=False)
class Adjustment:
    """The added columns follow the given ones in `Sample.c`, term by term, then any scores."""

    features: Features
    terms: tuple[AddedTerm, ...] = ()
    ridge: Ridge | None = None

    @property
    def given(self) -> int:
        """The number of columns that the user gave."""
        return len(self.features.centres)

    @cached_property
    def factors(self) -> np.ndarray:
        """The two features (columns, 2) of each column of all the terms."""
        return np.vstack([np.empty((0, 2), dtype=np.int64), *(one.factors for one in self.terms)])

    @property
    def scores(self) -> int:
        """The number of propensity scores."""
        return 0 if self.ridge is None else self.ridge.propensity.shape[1]

    def columns(self, given: np.ndarray) -> np.ndarray:
        """The added columns (rows, columns) at the given ones."""
        features, (first, second) = self.features(given), self.factors.T
        products = (features[first] * features[second]).T
        if self.ridge is None:
            return products
        return np.hstack([products, features[1 + self.ridge.columns].T @ self.ridge.propensity])

    def involves(self, covariate: str) -> bool:
        """Whether any added column may change with this covariate."""
        return self.scores > 0 or any(
            covariate in (term.covariate, term.other) for term in self.terms
        )

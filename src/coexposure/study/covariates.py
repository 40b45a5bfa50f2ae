"""A covariate and its columns in the model, alike for a study's own rows and for new ones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coexposure.errors import InputError
from coexposure.tables.notation import Array
from coexposure.tables.variable import Variable

_INTERVALS = 10


@dataclass(frozen=True)
class Covariate:
    """A covariate. `levels` is empty for a numeric one; otherwise the reference comes first.

    A smooth one has `knots`, and for each column beyond its own values a natural cubic spline,
    which `bends` gives by its values at the knots. With `fixed_df`, the user chose their number.
    """

    variable: Variable
    levels: tuple[str, ...] = ()
    knots: tuple[float, ...] = ()
    bends: tuple[tuple[float, ...], ...] = ()
    fixed_df: bool = False


@dataclass(frozen=True)
class CovariateColumn:
    """A column of the covariate matrix: a numeric covariate, or the indicator of a category.

    With `bend` from 1, it is that spline of a smooth covariate. A column that a fit added is no one
    covariate's: `added` names its term, and `bend` numbers it there.
    """

    covariate: str
    category: str | None = None
    reference: str | None = None
    bend: int = 0
    added: str = ""

    @property
    def title(self) -> str:
        """A name that no other column has."""
        if self.added:
            return f"{self.added}, added column {self.bend}"
        if self.bend:
            return f"{self.covariate}, spline {self.bend}"
        return self.covariate if self.category is None else f"{self.covariate}={self.category}"


def columns_of(covariate: Covariate) -> list[CovariateColumn]:
    """A column for each level but the reference, or else the values and any splines of them."""
    name, levels = covariate.variable.name, covariate.levels
    return [CovariateColumn(name, level, levels[0]) for level in levels[1:]] or [
        CovariateColumn(name, bend=bend) for bend in range(1 + len(covariate.bends))
    ]


def covariate_matrix(
    covariates: Sequence[Covariate],
    columns: Sequence[CovariateColumn],
    values: Mapping[str, NDArray[Any]],
    rows: int,
) -> Array:
    """The covariates' columns, from each one's model values or its positions in its levels."""
    named = {covariate.variable.name: covariate for covariate in covariates}
    matrix = np.empty((rows, len(columns)), order="F")
    curved = dict.fromkeys(column.covariate for column in columns if column.bend)
    bends = {name: bend_values(named[name], values[name]) for name in curved}
    for position, column in enumerate(columns):
        source, covariate = values[column.covariate], named[column.covariate]
        if column.bend:
            matrix[:, position] = bends[column.covariate][column.bend - 1]
        elif column.category is None:
            matrix[:, position] = source
        else:
            matrix[:, position] = source == covariate.levels.index(column.category)
    return matrix


def smooth_covariate(variable: Variable, values: Array, copies: int = 1) -> Covariate:
    """A spline of 4 degrees of freedom, 6 from 200 rows and 8 from 2,000, or what ties allow.

    The values are of as many stacked imputations as `copies`.
    """
    from coexposure.model.smooth_splines import smooth_spline

    df = 4 + 2 * int(np.searchsorted([200, 2000], len(values) // copies, side="right"))
    spline = smooth_spline(values, df, _INTERVALS)
    bends = tuple(map(tuple, spline.values[:, 1:].T.tolist()))
    return Covariate(variable, knots=tuple(spline.knots.tolist()), bends=bends)


def fixed_spline(variable: Variable, values: Array, df: int, copies: int = 1) -> Covariate:
    """The natural spline of R's `ns(values, df)`: a line, and orthonormal bends, smoothest first.

    The values are of as many stacked imputations as `copies`.
    """
    distinct, counts = np.unique(values, return_counts=True)
    rows = len(values) // copies
    if df > (most := max(min(len(distinct) - 1, rows // 2), 1)):
        raise InputError(
            f"{variable.name} has {len(distinct):,} different values in {rows:,} rows, which can "
            f"carry a spline of at most {most:,} degrees of freedom, not {df:,}. Give fewer in "
            f"smooth, or let the data choose (--smooth {variable.name})."
        )
    if df == 1:
        return Covariate(variable, fixed_df=True)
    knots = np.quantile(values, np.linspace(0, 1, df + 1))
    if not np.diff(np.searchsorted(distinct, knots, side="right")).all():
        # Ties have left an interval without a value, which no quantiles of distinct values do.
        knots = np.interp(np.linspace(0, len(distinct) - 1, df + 1), range(len(distinct)), distinct)
    bends = tuple(map(tuple, _ordered_bends(knots, distinct, counts / len(values)).T.tolist()))
    return Covariate(variable, knots=tuple(knots.tolist()), bends=bends, fixed_df=True)


def _ordered_bends(knots: np.ndarray, values: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Demmler and Reinsch's basis of the natural splines, less the line, by values at the knots."""
    from scipy.interpolate import CubicSpline

    knots, values = ((v - knots[0]) / np.ptp(knots) for v in (knots, values))
    # The QR decomposition makes the constant, the line and the inner cardinal splines orthonormal.
    basis = np.column_stack([np.ones(len(knots)), knots, np.eye(len(knots))[:, 1:-1]])
    columns = CubicSpline(knots, basis, bc_type="natural")(values) * np.sqrt(shares)[:, None]
    bends = (basis @ np.linalg.inv(np.linalg.qr(columns, mode="r")))[:, 2:]
    curvatures = CubicSpline(knots, bends, bc_type="natural")(knots, 2)
    roughness = np.sqrt(np.gradient(knots))[:, None] * curvatures
    bends = bends @ np.linalg.svd(roughness, full_matrices=False).Vh[::-1].T
    return bends * np.where(bends[-1] < 0, -1, 1)


def bend_values(covariate: Covariate, values: Array) -> Array:
    """The covariate's splines (bends, rows) at these values."""
    from coexposure.model.basis import Spline

    return Spline(np.array(covariate.knots), np.array(covariate.bends).T)(values)

"""What debiasing adds to f: Σ δ × feature(x) × h(m), where h is 1 or a column of a modifier."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from coexposure.model.basis import Basis
from coexposure.model.fixed import FixedSplines
from coexposure.model.mixture import Mixture
from coexposure.model.smooth_splines import smooth_spline
from coexposure.posterior.posterior import Posterior

# A column's ridge, as a share of its own information. Infinity leaves the column out.
LINEAR_SHARE = 0.25
# Those of the first two bends: the largest, and the smallest, which hold where this share of the
# draws have a curve. A step along every exposure's bends would widen all intervals.
BEND_SHARES, CURVE_SHARES, CURVED = (16.0, math.inf), (1.0, 0.25), 0.6
# A bend that the data missed can be large only beside a large effect. So the shares fall with these
# powers of the slope's z-score, and are 1 at this z-score. A step with the last share is left out.
_BEND_POWERS, _CLEAR_SLOPE, _NEGLIGIBLE = np.array([2, 4]), 6.0, 32.0
PRODUCT_SHARE = 0.2
# Products with a mediator have so many times the ridge. Nobody named it as a modifier, and the
# indirect effect of a mixture would carry the noise of all of them together.
MEDIATOR_FACTOR = 16.0
# Those of a lagged exposure's mean over all times, and over each period. The periods correct its
# lag curve's shape, and together its cumulative effect too.
CUMULATIVE_SHARE, PERIOD_SHARE = 1.0, 5.0

_INTERVALS = 8
# Numbers in one block of columns × rows.
BLOCK = 2_000_000


class CorrectionColumns:
    """The columns D along which draws are corrected, each with the `shares` of its ridge.

    The features are each exposure's line and first bends, or all its contrasts, and the lines of a
    lagged one's periods. With `products`, they are also each line or contrast times the sum of the
    other exposures' lines, of which unordered categories have none. D is every h times every
    feature.
    """

    def __init__(self, posterior: Posterior, products: bool) -> None:
        sample, basis = posterior.sample, posterior.draws.mixture.basis
        inputs, count = sample.inputs, len(sample.exposures)
        if isinstance(posterior.model, FixedSplines):  # Its own basis has no linear column.
            df = np.minimum(basis.df, 1 + len(CURVE_SHARES))
            basis = Basis.of(
                [smooth_spline(inputs.values[:, j], df[j], _INTERVALS) for j in range(count)]
            )
        # How many of a variable's first columns are not bends: all of a categorical one's.
        lines = np.where(np.array(inputs.level_counts[: len(basis.df)]) > 0, basis.df, 1)
        self._places = [*range(count), *inputs.periods]
        shares = np.full((len(self._places), max(lines[:count]) + len(CURVE_SHARES)), math.inf)
        shares[count:, 0] = PERIOD_SHARE
        for j, own in enumerate(shares[:count]):
            line = CUMULATIVE_SHARE if j in inputs.windows else LINEAR_SHARE
            wanted = [*[line] * lines[j], *_bend_shares(posterior, j)][: basis.df[j]]
            own[: len(wanted)] = wanted
        self._basis, self._rising = basis, np.zeros(len(shares), dtype=bool)
        self._rising[:count] = [not one.is_unordered for one in sample.exposures]
        self._kept = np.isfinite(shares)
        self._lines = np.zeros_like(self._kept)
        self._lines[:count] = np.arange(shares.shape[1]) < lines[:count, None]
        self._products = products and count > 1 and math.isfinite(PRODUCT_SHARE)
        # The modifiers' columns h, by their numbers in the basis.
        modifiers = range(inputs.of_exposures, len(lines))
        self.modifying = np.array(
            [j * basis.width + k for j in modifiers for k in range(lines[j])], int
        )
        extra = [PRODUCT_SHARE] * (self._products * self._lines.sum())
        self.shares = np.tile(np.r_[shares[self._kept], extra], 1 + len(self.modifying))
        if sample.given_mediator:  # It is the last modifier, and has a single column.
            self.shares[-len(self.shares) // (1 + len(self.modifying)) :] *= MEDIATOR_FACTOR
        is_window = np.isin(self._places, list(inputs.windows))[np.nonzero(self._kept)[0]]
        self.of_windows = np.resize(np.r_[is_window, np.zeros(len(extra), bool)], len(self.shares))
        # The lines that also have a slope in common, of which the first version had none.
        self._common = np.zeros(len(self.shares), dtype=bool)
        if posterior.debiasing_version > 1:
            exposure, degree = np.nonzero(self._kept)
            self._common[: len(degree)] = self._rising[exposure] & (degree == 0)

    def ridge(self, information: np.ndarray) -> np.ndarray:
        """The ridge Λ (columns, columns), given each column's own information.

        As a prior, it gives the lines a common slope that is as free as each one's own. Otherwise
        many small slopes of one sign would all be shrunk, and their overall effect with them.
        """
        own = self.shares * information
        common = own * self._common
        if not common.any():
            return np.diag(own)
        return np.diag(own) - np.outer(common, common) / (common.sum() + common.max())

    def features(self, x: np.ndarray) -> np.ndarray:
        """The features (features, rows) at the exposures' inputs x (rows, inputs)."""
        values = np.zeros((*self._kept.shape, len(x)))
        for j, own in zip(self._places, values, strict=True):
            self._basis.columns(j, x[:, j], out=own[: self._basis.df[j]])
        if not self._products:
            return values[self._kept]
        rising = values[:, 0] * self._rising[:, None]
        others = rising.sum(axis=0) - rising
        products = values[self._lines] * others[np.nonzero(self._lines)[0]]
        return np.vstack([values[self._kept], products])

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """The columns D (rows, columns) at these values of all the inputs."""
        features = self.features(points)
        places = zip(*np.divmod(self.modifying, self._basis.width), strict=True)
        modified = [features * self._basis.columns(j, points[:, j])[k] for j, k in places]
        return (np.vstack([features, *modified]) if modified else features).T

    def blocks(self, rows: int, others: int = 0) -> list[slice]:
        """Blocks of so many rows, in which D and so many other numbers a row stay small."""
        step = max(1, BLOCK // (1 + len(self.shares) + others))
        return [slice(start, start + step) for start in range(0, rows, step)]

    def totals(self, points: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """The sum of D (columns,) over points with these shares."""
        parts = (shares[rows] @ self(points[rows]) for rows in self.blocks(len(points)))
        return sum(parts, np.zeros(len(self.shares)))


def _bend_shares(posterior: Posterior, exposure: int) -> Sequence[float]:
    """The shares of the ridges of an exposure's first two bends."""
    slopes, bends = (_main_effect(posterior.draws.mixture, exposure, k) for k in range(2))
    curved = np.count_nonzero(bends) > CURVED * len(bends)
    if posterior.debiasing_version == 1:
        return (1.0, 1.0) if curved else (4.0, math.inf)
    if curved:
        return CURVE_SHARES
    z = abs(slopes.mean()) / slopes.std() if np.ptp(slopes) else 0.0
    shares = ((_CLEAR_SLOPE / max(z, 1.0)) ** _BEND_POWERS).clip(CURVE_SHARES, BEND_SHARES)
    return [share if share < _NEGLIGIBLE else math.inf for share in shares]


def _main_effect(mixture: Mixture, exposure: int, column: int) -> np.ndarray:
    """Each draw's coefficient of one of the exposure's basis columns, alone."""
    products = mixture.products
    own = products[:, 0] == exposure * mixture.basis.width + column
    return mixture.coefficients @ (own & (products[:, 1:] < 0).all(axis=1))


@dataclass(frozen=True)
class BiasCorrection:
    """Draws of Dδ, less its average over the study's population."""

    columns: CorrectionColumns
    steps: np.ndarray  # (draws, columns): δ
    centre: np.ndarray  # (draws,)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """The correction (draws, rows) at these values of all the inputs."""
        values = np.empty((len(self.steps), len(points)))
        for rows in self.columns.blocks(len(points), len(self.steps)):
            values[:, rows] = self.steps @ self.columns(points[rows]).T - self.centre[:, None]
        return values

    def part(self, draws: slice) -> "BiasCorrection":
        """The correction of some of the draws."""
        return BiasCorrection(self.columns, self.steps[draws], self.centre[draws])

    def averaged(self) -> "BiasCorrection":
        """The posterior mean, as a single draw."""
        return BiasCorrection(self.columns, self.steps.mean(axis=0)[None], self.centre.mean()[None])

    @cached_property
    def by_modifier(self) -> np.ndarray:
        """The steps δ as (1 + modifiers' columns, draws, features)."""
        count = 1 + len(self.columns.modifying)
        return self.steps.reshape(len(self.steps), count, -1).transpose(1, 0, 2)

    def split(self, x: np.ndarray) -> np.ndarray:
        """What multiplies 1 and each h (1 + modifiers' columns, draws, points) at the inputs x."""
        features = self.columns.features(x)
        # Along a curve few features move, however many exposures there are.
        moving = np.ptp(features, axis=1) > 0
        g = self.by_modifier[:, :, moving] @ features[moving]
        g += self.by_modifier @ np.where(moving, 0.0, features[:, 0])[:, None]
        g[0] -= self.centre[:, None]
        return g

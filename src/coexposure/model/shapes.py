"""The adaptive model's priors on the degrees and the sizes of terms.

The components share a centre on the grid of sizes, so that many small terms can be found together
where none could be alone. docs/model.md gives the reasons for each choice.
"""

import math
from dataclasses import dataclass

import numpy as np

from coexposure.model.adaptive import AdaptiveSplines
from coexposure.model.limits import MAX_ORDER, MAX_SHARING, MAX_SIZES

# The sizes under the floor, as shares of it. They lie half a step apart: where tens of terms share
# a size, a chain can seldom move it a whole step at once.
_HALF = 0.5
UNDER = tuple(2 ** (_HALF * k) for k in range(-6, 0))
# The share of components, and of terms inside one, whose size is near the centre. There each step
# from it divides the probability by e to this power.
_NEAR, _NEAR_INSIDE, _STEEPNESS = 0.98, 0.5, 3.0
# A centre is allowed if the mixture's variance V is this many times the floor's square, or if it is
# at the floor or above. Its weight is V to minus this power.
_DETECTABLE, _CENTRE_POWER = 2.0, 0.35
# Where signs agree, this share of a slope's prior variance becomes the square of its mean.
LEANING = 0.8
# The prior probabilities that the signs are free, mostly up and mostly down.
SIGNS = (0.6, 0.2, 0.2)
# The correlation of exposures, by which slopes of one sign add up to more than their variances.
_TYPICAL_CORRELATION = 0.3
_COLUMNS_AT_FLOOR = 3
# The prior of a degree d is proportional to d to minus this power.
DEGREE_POWER = 1.0
# So is a column's share of its term's variance, with this one.
SHARE_POWER = 1.0


@dataclass(frozen=True)
class Shapes:
    """The degrees and sizes that terms may have. A size is a deviation over the rows, over σ."""

    intervals: int  # between the knots of the basis
    caps: np.ndarray  # the highest degree, by order from 0
    sizes: np.ndarray  # rising
    floor: int  # the place of the smallest size that could be detected alone
    size_columns: np.ndarray  # by size: no degree, to the power of the term's order, is above this
    forced_size: float  # that of the slope of an exposure that is forced in

    @property
    def _places(self) -> np.ndarray:
        """Each size's distance from the floor, in steps."""
        places = np.arange(len(self.sizes)) - self.floor
        return np.where(places < 0, _HALF * places, places)

    @property
    def _widths(self) -> np.ndarray:
        """The stretch of the grid, in steps, that each size stands for."""
        return np.gradient(self._places) if self.floor else np.ones(len(self.sizes))

    def size_chances(self) -> np.ndarray:
        """The probability (kinds, centres, sizes) of a term's size, given the centre."""
        steps, large = self._places - self._places[:, None], self._places >= 0
        near = self._widths * np.exp(-_STEEPNESS * np.abs(steps)) * (steps >= -1)
        near_main, near_other = _normalised(near), _normalised(near * large)
        uniform = _normalised(np.ones_like(near) * self._widths)
        uniform_large = _normalised(np.ones_like(near) * large)
        return np.array(
            [
                _NEAR * near_main + (1 - _NEAR) * uniform_large,
                _NEAR * near_other + (1 - _NEAR) * uniform_large,
                _NEAR_INSIDE * near_main + (1 - _NEAR_INSIDE) * uniform,
                _NEAR_INSIDE * near_other + (1 - _NEAR_INSIDE) * uniform_large,
                uniform_large,
            ]
        )

    def centre_chances(self, under_floor: float | None) -> np.ndarray:
        """The probability (signs free or not, components from 0, centres) of the centre.

        A centre is allowed if the mixture as a whole could be detected. `under_floor` is the
        probability of those under the floor, where any is allowed; by default they are not special.
        """
        count = np.arange(MAX_SHARING + 1).clip(1)[:, None]
        agreeing = 1 + LEANING * _TYPICAL_CORRELATION * (count - 1)
        whole = np.array([count, count * agreeing]) * (self.sizes / self.sizes[self.floor]) ** 2
        small = np.arange(len(self.sizes)) < self.floor
        weights = self._widths * whole**-_CENTRE_POWER * (~small | (whole > _DETECTABLE - 1e-9))
        if under_floor is not None:
            under, above = _normalised(weights * small), _normalised(weights * ~small)
            weights = under_floor * under + (1 - under_floor) * above
        return _normalised(weights)


def shapes(
    model: AdaptiveSplines,
    rows: int,
    information: float | None = None,
    spread: float = 1.0,
    has_link: bool = False,
) -> Shapes:
    """The priors for a study of this size.

    `information` is the number of independent normal rows that it is worth, if not its own.
    `spread` is the standard deviation of its noise over σ, which clusters raise. On the
    scale of a link, which `has_link` says, the largest size is 1: terms beyond it all but separate
    the outcome.
    """
    information = rows if information is None else information
    step = int(np.searchsorted([2000, 20_000], min(rows, information * spread**2), side="right"))
    main, pair, triple = [(8, 4, 3), (10, 5, 4), (12, 6, 4)][step]
    caps = np.array([0, main, pair, triple, *[2] * (MAX_ORDER - 3)])
    if model.max_df is not None:
        caps = np.minimum(caps, model.max_df)
        caps[1] = model.max_df

    # A link's lower top would crowd the grid towards the floor, so there the points may be fewer.
    top, fewest = (spread, 4) if has_link else (2 * spread, 5)
    floor = min(2 / math.sqrt(information), top / 4)
    count = max(fewest, 1 + math.ceil(math.log(top / floor) / math.log(2.5)))
    detectable = np.geomspace(floor, top, min(count, MAX_SIZES - len(UNDER)))
    return Shapes(
        intervals=max(10, int(caps[1]) + 2),
        caps=caps,
        sizes=model.slab_scale * np.r_[floor * np.array(UNDER), detectable],
        floor=len(UNDER),
        # A shape too fine to detect is not called an effect: noise would drown each column.
        size_columns=np.r_[np.ones(len(UNDER)), _COLUMNS_AT_FLOOR * (detectable / floor) ** 2],
        forced_size=2 * spread * model.slab_scale,
    )


def _normalised(weights: np.ndarray) -> np.ndarray:
    return weights / np.maximum(weights.sum(axis=-1, keepdims=True), 1e-300)

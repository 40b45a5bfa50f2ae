"""A term as one integer: its exposures in rising order, ten bits each, counted from one.

Keys sort by order first, so in a sorted list a term comes after all its subsets. The degrees of a
term, and the basis columns of one product, are packed in the same way, field for field.
"""

from collections.abc import Iterable

import numpy as np

from coexposure.runtime.compiled import inner

BITS = 10
FIELD = (1 << BITS) - 1
# The kinds of term, by the prior of their sizes. A component adds 1 for an interaction, and so does
# a term inside one.
COMPONENT, INSIDE, FORCED, KINDS = 0, 2, 4, 5

Random = np.random.Generator


def pack(exposures: Iterable[int]) -> int:
    """The key of a set of exposures, which are counted from zero."""
    return sum((int(j) + 1) << (BITS * i) for i, j in enumerate(sorted(exposures)))


def unpack(packed: np.ndarray, width: int) -> np.ndarray:
    """The fields of each key along a new last axis, counted from zero, and -1 where unused."""
    return ((np.asarray(packed)[..., None] >> (BITS * np.arange(width))) & FIELD) - 1


@inner
def field(packed: int, position: int) -> int:
    return (packed >> (BITS * position)) & FIELD


@inner
def basis_column(key: int, cell: int, position: int, width: int) -> int:
    """The number of one factor of a term's column, whose degrees are packed in `cell`."""
    return (field(key, position) - 1) * width + field(cell, position) - 1


@inner
def order_of(key: int) -> int:
    order = 0
    while key:
        key >>= BITS
        order += 1
    return order


@inner
def position_of(key: int, exposure: int) -> int:
    """Where the term holds an exposure (counted from one), or -1."""
    position = 0
    while key:
        if key & FIELD == exposure:
            return position
        key >>= BITS
        position += 1
    return -1


@inner
def rank_in(key: int, exposure: int) -> int:
    """The position that a new exposure would take in the term."""
    position = 0
    while key and key & FIELD < exposure:
        key >>= BITS
        position += 1
    return position


@inner
def with_field(packed: int, position: int, value: int) -> int:
    """Insert a field, moving the later ones up."""
    shift = BITS * position
    return (packed & ((1 << shift) - 1)) | (((packed >> shift) << BITS | value) << shift)


@inner
def without_field(packed: int, position: int) -> int:
    shift = BITS * position
    return (packed & ((1 << shift) - 1)) | ((packed >> (shift + BITS)) << shift)


@inner
def subset(key: int, mask: int) -> int:
    """The term of those exposures whose positions are set in the mask."""
    result = 0
    shift = 0
    while mask:
        if mask & 1:
            result |= (key & FIELD) << shift
            shift += BITS
        key >>= BITS
        mask >>= 1
    return result


@inner
def contains(key: int, other: int) -> bool:
    """Whether the other term is a subset of this one, or equal to it."""
    while key and other:
        if key & FIELD == other & FIELD:
            other >>= BITS
        key >>= BITS
    return other == 0


@inner
def random_below(limit: int, rng: Random) -> int:
    return int(rng.random() * limit)


@inner
def random_term(order: int, exposures: int, rng: Random) -> int:
    """A term drawn uniformly from those of one order."""
    key = 0
    while order_of(key) < order:
        exposure = 1 + random_below(exposures, rng)
        if position_of(key, exposure) < 0:
            key = with_field(key, rank_in(key, exposure), exposure)
    return key

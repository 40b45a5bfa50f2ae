"""Sums over the rows that all threads share: a hash table without locks.

A place holds a sum's bits, and those bits xor its key. A place that another thread is writing
therefore matches no key (Hyatt and Mann 2002). A sum that is not found is computed again, to the
same bits, so the table saves time and never changes a draw.
"""

import math

import numpy as np

from coexposure.runtime.compiled import inner

_PLACES = 1 << 19
# With fewer rows than this, looking a sum up saves little.
_FEWEST_ROWS = 400
# From this many on, a sum is worth a longer search, by which fewer are lost.
_COSTLY_ROWS = 5000


def new_store(settled_rows: int) -> np.ndarray:
    """An empty table, whose places stand in sets. A key may take any place of one set."""
    size = 0 if settled_rows < _FEWEST_ROWS else 2 if settled_rows < _COSTLY_ROWS else 16
    return np.zeros((_PLACES // max(size, 1), size, 2), dtype=np.uint64)


@inner
def hashed(state: np.uint64) -> np.uint64:
    """A hash in which each bit depends on all."""
    state = (state ^ state >> np.uint64(32)) * np.uint64(0x9E3779B97F4A7C15)
    return (state ^ state >> np.uint64(29)) * np.uint64(0xD6E8FEB86659FD93)


@inner
def key_of(first: np.uint64, second: np.uint64, mark: int) -> np.uint64:
    """The key of the sum of two columns' products, in either order."""
    return hashed(hashed(first + second) ^ np.uint64(mark))


@inner
def recall(store: np.ndarray, key: np.uint64) -> float:
    """The sum that is kept under this key, or NaN."""
    places = store[_set_of(store, key)]
    for k in range(len(places)):
        bits = places[k, 1]
        if places[k, 0] ^ bits == key:
            return np.uint64(bits).view(np.float64)
    return math.nan


@inner
def remember(store: np.ndarray, key: np.uint64, total: float) -> None:
    """Keep a sum in a free place, or else in that of another."""
    places, bits = store[_set_of(store, key)], np.float64(total).view(np.uint64)
    for k in range(len(places)):
        held = places[k, 0] ^ places[k, 1]
        if held == 0 or held == key or k == len(places) - 1:
            places[k, 0], places[k, 1] = key ^ bits, bits
            return


@inner
def _set_of(store: np.ndarray, key: np.uint64) -> np.int64:
    return np.int64(key >> np.uint64(40)) & (len(store) - 1)

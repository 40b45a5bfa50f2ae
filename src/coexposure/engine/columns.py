"""The products of basis columns that have been met, each with a slot in the Gram cache.

The basis columns have the first slots: every exposure's first column, then every second one, and so
on, which keeps the most used entries close together. A longer product is a shorter one, its parent,
times one more basis column, and a hash table finds its slot from those two.
"""

import math

import numpy as np

from coexposure.engine.design import Design, Source
from coexposure.engine.store import hashed, recall, remember
from coexposure.model.basis import locate, write_column
from coexposure.model.limits import MAX_COLUMNS, MAX_DF, MAX_EXPOSURES
from coexposure.model.terms import FIELD, basis_column, order_of
from coexposure.runtime.compiled import inner, vectorised

# The most products that one model needs, parents included. Above it the cache starts again.
FULL = 2 * MAX_COLUMNS
PRODUCT_SLOTS = 2 * FULL
_SLOTS = MAX_EXPOSURES * MAX_DF + PRODUCT_SLOTS
_BUCKET_BITS = 14
_BUCKETS = 1 << _BUCKET_BITS
# Rows in one chunk. Sums run chunk by chunk, so that their order never depends on the caller.
CHUNK = 512

Columns = np.record
COLUMNS = np.dtype(
    [
        ("exposures", "i8"),
        ("mains", "i8"),
        ("used", "i8"),
        ("buckets", "i4", _BUCKETS),  # slots; 0 where empty
        ("parent", "i4", _SLOTS),
        ("last", "i4", _SLOTS),  # the number of the last factor, or of the only one
        ("measured", "i8", _SLOTS),  # whether the next two are known
        ("means", "f8", _SLOTS),
        ("scales", "f8", _SLOTS),  # 1 / standard deviation; 0 for a constant product
        ("names", "u8", _SLOTS),  # of products: hashes, which are the same in every thread
        ("marks", "i8", _SLOTS),  # of the design that each slot's Gram entries belong to ...
        ("response_marks", "i8", _SLOTS),  # ... and its response
        ("responses", "f8", _SLOTS),  # z'Py
        ("scratch", "f8", CHUNK),
        ("located", "i8"),  # which chunk of which exposure has its places in the next two; from 1
        ("pieces", "u8", CHUNK),
        ("distances", "f8", CHUNK),
    ]
)


@inner
def slot_of(columns: Columns, key: int, cell: int, width: int) -> int:
    """The slot of a term's column with the degrees in `cell`."""
    slot = ((cell & FIELD) - 1) * columns.exposures + (key & FIELD) - 1
    for position in range(1, order_of(key)):
        last = basis_column(key, cell, position, width)
        bucket = ((slot * _SLOTS + last) * 2654435761 >> 16) & (_BUCKETS - 1)
        found = columns.buckets[bucket]
        while found and (columns.parent[found] != slot or columns.last[found] != last):
            bucket = (bucket + 1) & (_BUCKETS - 1)
            found = columns.buckets[bucket]
        if not found:
            new = columns.mains + columns.used
            columns.used += 1
            columns.buckets[bucket] = new
            columns.parent[new], columns.last[new] = slot, last
            columns.measured[new] = columns.marks[new] = columns.response_marks[new] = 0
            columns.names[new] = hashed(hashed(name_of(columns, slot)) ^ np.uint64(last))
        slot = columns.buckets[bucket]
    return slot


@inner
def name_of(columns: Columns, slot: int) -> np.uint64:
    """A hash of what is in a slot. The numbers under zero are free for other columns."""
    return columns.names[slot] if slot >= columns.mains else hashed(hashed(np.uint64(2 * slot + 1)))


@inner
def forget_products(columns: Columns) -> None:
    columns.used = 0
    for bucket in range(_BUCKETS):
        columns.buckets[bucket] = 0


@inner
def load(
    columns: Columns, basis: np.ndarray, source: Source, slot: int, start: int, out: np.ndarray
) -> None:
    """Write a slot's values, not standardised, for the rows from `start` on."""
    if slot < len(source.unwritten) and source.unwritten[columns.last[slot]]:
        _evaluate(columns, source, slot, start, out)
    else:
        _fill(columns, basis, slot, start, out)


@inner
def _fill(columns: Columns, basis: np.ndarray, slot: int, start: int, out: np.ndarray) -> None:
    """Write a product of columns that are stored."""
    first = basis[columns.last[slot], start:]
    if slot < columns.mains:
        for i in range(len(out)):
            out[i] = first[i]
        return
    slot = columns.parent[slot]
    second = basis[columns.last[slot], start:]
    if slot < columns.mains:
        for i in range(len(out)):
            out[i] = np.float64(first[i]) * np.float64(second[i])
        return
    slot = columns.parent[slot]
    third = basis[columns.last[slot], start:]
    for i in range(len(out)):
        out[i] = np.float64(first[i]) * np.float64(second[i]) * np.float64(third[i])
    while slot >= columns.mains:
        slot = columns.parent[slot]
        further = basis[columns.last[slot], start:]
        for i in range(len(out)):
            out[i] *= further[i]


@inner
def _evaluate(columns: Columns, source: Source, slot: int, start: int, out: np.ndarray) -> None:
    """Write the values of a basis column that is not stored, rounded as if it were."""
    exposure, k = divmod(columns.last[slot], source.pieces.shape[-1])
    places, chunk = (columns.pieces, columns.distances), 1 + start * MAX_EXPOSURES + exposure
    if columns.located != chunk:
        columns.located = chunk
        locate(source.knots[exposure], source.points[exposure, start : start + len(out)], places)
    write_column(source.pieces[exposure], k, places, out)
    for i in range(len(out)):
        out[i] = np.float32(out[i])


@vectorised
def measure(columns: Columns, design: Design, slot: int) -> None:
    """Find a product's mean and standard deviation (divisor n − 1)."""
    rows, frequencies = len(design.response), design.frequencies
    name = name_of(columns, slot)
    total, squares = recall(design.store, name), recall(design.store, hashed(~name))
    if math.isnan(total + squares):
        total = squares = 0.0
        for start in range(0, rows, CHUNK):
            values = columns.scratch[: min(CHUNK, rows - start)]
            load(columns, design.reference, design.source, slot, start, values)
            if len(frequencies):
                for i in range(len(values)):
                    total += frequencies[start + i] * values[i]
                    squares += frequencies[start + i] * values[i] * values[i]
                continue
            for i in range(len(values)):
                total += values[i]
                squares += values[i] * values[i]
        remember(design.store, name, total)
        remember(design.store, hashed(~name), squares)
    size = 0.0 if len(frequencies) else float(rows)
    for i in range(len(frequencies)):
        size += frequencies[i]
    spread = squares - total * total / size
    columns.means[slot] = total / size
    columns.scales[slot] = math.sqrt((size - 1) / spread) if spread > 1e-10 * squares else 0.0
    columns.measured[slot] = 1

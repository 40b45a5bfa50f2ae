"""The cache of z'Pz* and z'Py for standardised columns, and the passes over the rows that fill it.

An entry is computed when a model first needs it, and always by the same sums in the same order.
So what a cache happens to hold never changes a draw, and any thread's cache serves any chain.
The sums over the settled rows come from the threads' common store, where it has them.
"""

import math
from typing import NamedTuple

import numpy as np

from coexposure.engine.columns import (
    CHUNK,
    FULL,
    Columns,
    forget_products,
    load,
    measure,
    name_of,
    slot_of,
)
from coexposure.engine.design import Design, whiten
from coexposure.engine.store import key_of, recall, remember
from coexposure.runtime.compiled import inner, integer, kernel, unit, vectorised

# New columns that share one pass over the rows: a multiple of three.
BATCH = 72
# Other columns that each of them meets at a time.
GROUP = 4
_RESPONSE = -1
Tile = tuple[tuple[float, float, float], ...]


class Gram(NamedTuple):
    """One thread's cache, and the scratch space of a pass over the rows."""

    columns: Columns
    entries: np.ndarray  # the lower triangle over slots, row after row; 0 where not yet computed
    cross: np.ndarray  # (slots, covariate columns or more): L⁻¹C'Wz, not standardised
    values: np.ndarray  # (GROUP + BATCH, CHUNK)
    sums: np.ndarray  # (partners, BATCH)
    carried: np.ndarray  # (BATCH + partners,): what whitening carries from chunk to chunk
    batch: np.ndarray  # the slots of a pass ...
    partners: np.ndarray  # ... and what they meet: -2 - k for covariate column k, y, then slots
    wanted: np.ndarray  # the places of the partners that the pass must load


@inner
def place(a: int, b: int) -> int:
    """The place of two slots' entry in the lower triangle."""
    high, low = max(a, b), min(a, b)
    return (high * (high + 1) >> 1) + low


@unit
def complete(gram: Gram, design: Design, slots: np.ndarray, first_new: int) -> None:
    """Compute what is missing for the slots from `first_new` on, against all before them."""
    for start in range(first_new, len(slots), BATCH):
        count, partners = _plan(gram, design, slots[: start + BATCH], start)
        if count:
            _sum(gram, design, count, partners)
            _keep(gram, design, count, partners)


@kernel
def prefetch(
    gram: Gram, design: Design, batch: np.ndarray, others: np.ndarray, with_outcome: bool
) -> None:
    """Put in the store the sums of a batch of (key, cell) with others, and maybe with C and y."""
    if gram.columns.used > FULL:
        forget_products(gram.columns)
    first = len(design.fitted) + 1 if with_outcome else 0
    for k in range(first):
        gram.partners[k] = -2 - k if k < first - 1 else _RESPONSE
    for k in range(len(batch)):
        gram.batch[k] = slot_of(gram.columns, batch[k, 0], batch[k, 1], design.width)
    for k in range(len(others)):
        gram.partners[first + k] = slot_of(gram.columns, others[k, 0], others[k, 1], design.width)
    _sum(gram, design, len(batch), first + len(others))


@inner
def _plan(gram: Gram, design: Design, slots: np.ndarray, start: int) -> tuple[int, int]:
    """List the new slots that lack something, and what they must meet. Return both counts."""
    columns, marks = gram.columns, design.outcome
    count = partners = 0
    need_covariates = need_response = False
    for i in range(start, len(slots)):
        slot = slots[i]
        if not columns.measured[slot]:
            measure(columns, design, slot)
        lacks = columns.response_marks[slot] != marks.response
        need_response |= lacks
        if columns.marks[slot] != marks.columns:
            columns.marks[slot] = marks.columns
            need_covariates = True
            row = gram.entries[place(slot, integer(0)) : place(slot, slot) + 1]
            for k in range(len(row)):
                row[k] = 0.0
        for j in range(i + 1):
            lacks |= gram.entries[place(slot, slots[j])] == 0.0
        if lacks:
            gram.batch[count] = slot
            count += 1
    if count == 0:
        return 0, 0
    for k in range(len(design.fitted) if need_covariates else 0):
        gram.partners[partners] = -2 - k
        partners += 1
    gram.partners[partners] = _RESPONSE
    partners += need_response
    for slot in slots:
        lacks = False
        for i in range(count):
            lacks |= gram.entries[place(slot, gram.batch[i])] == 0.0
        gram.partners[partners] = slot
        partners += lacks
    return count, partners


@unit
def _sum(gram: Gram, design: Design, count: int, partners: int) -> None:
    """The sums of each slot in the batch with each partner: over the settled rows, and the rest."""
    wanted = integer(0)
    for j in range(partners):
        found = _mark(design, gram.partners[j]) != 0
        for i in range(count):
            gram.sums[j, i] = recall(design.store, _key(gram, design, i, j)) if found else 0.0
            found &= not math.isnan(gram.sums[j, i])
        if not found:
            gram.wanted[wanted] = j
            wanted += 1
            for i in range(count):
                gram.sums[j, i] = 0.0
    if wanted:
        _multiply(gram, design, count, gram.wanted[:wanted], integer(0), design.settled)
    for j in gram.wanted[:wanted]:
        for i in range(count if _mark(design, gram.partners[j]) else 0):
            remember(design.store, _key(gram, design, i, j), gram.sums[j, i])
    for j in range(partners):
        gram.wanted[j] = j
    _multiply(gram, design, count, gram.wanted[:partners], design.settled, len(design.response))


@inner
def _mark(design: Design, partner: int) -> int:
    marks = design.outcome
    return marks.settled_response if partner == _RESPONSE else marks.settled_columns


@inner
def _key(gram: Gram, design: Design, i: int, j: int) -> np.uint64:
    columns, partner = gram.columns, gram.partners[j]
    mark = _mark(design, partner)
    return key_of(name_of(columns, gram.batch[i]), name_of(columns, partner), mark)


@inner
def _multiply(
    gram: Gram, design: Design, count: int, wanted: np.ndarray, first: int, end: int
) -> None:
    """One pass over these rows, which adds to the sums of the wanted partners."""
    plain = 0  # The covariates and the response come first, and have W in them already.
    while plain < len(wanted) and gram.partners[wanted[plain]] < 0:
        plain += 1
    # The response is often wanted alone, and would then leave most of a tile empty.
    tiled = plain - (plain > 0 and gram.partners[wanted[plain - 1]] == _RESPONSE)
    for k in range(BATCH + len(wanted)):
        gram.carried[k] = 0.0
    for start in range(first, end, CHUNK):
        length = min(CHUNK, end - start)
        for i in range(count):
            own = gram.values[GROUP + i, :length]
            load(gram.columns, design.basis, design.source, gram.batch[i], start, own)
            if tiled < plain:
                gram.sums[wanted[tiled], i] += dot(own, design.response[start:])
        for j in range(0, tiled, GROUP):
            group = wanted[j : min(j + GROUP, tiled)]
            for k in range(len(group)):
                out, other = gram.values[k], design.covariates[-2 - gram.partners[group[k]], start:]
                for i in range(length):
                    out[i] = other[i]
            _add_products(gram.values, length, count, group, gram.sums)
        if plain < len(wanted):
            whiten(design, start, length, gram.values[GROUP : GROUP + count], gram.carried)
        for j in range(plain, len(wanted), GROUP):
            group = wanted[j : j + GROUP]
            for k in range(len(group)):
                out = gram.values[k, :length]
                load(gram.columns, design.basis, design.source, gram.partners[group[k]], start, out)
            whiten(design, start, length, gram.values[: len(group)], gram.carried[BATCH + j :])
            _add_products(gram.values, length, count, group, gram.sums)


@vectorised
def dot(first: np.ndarray, second: np.ndarray) -> float:
    """The inner product, over the length of the first."""
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@vectorised
def _add_products(
    values: np.ndarray, length: int, count: int, group: np.ndarray, sums: np.ndarray
) -> None:
    """Add to the group's sums the products of the first four rows of values with the next ones.

    Twelve sums from seven loads fill the sixteen vector registers, and keep the multipliers busy.
    Rows beyond the group or the count hold old values, whose sums are never read.
    """
    a, b, c, d = values[0], values[1], values[2], values[3]
    for k in range(0, count, 3):
        x, y, z = values[GROUP + k], values[GROUP + k + 1], values[GROUP + k + 2]
        ax = ay = az = bx = by = bz = cx = cy = cz = dx = dy = dz = 0.0
        for i in range(length):
            ax, ay, az = ax + a[i] * x[i], ay + a[i] * y[i], az + a[i] * z[i]
            bx, by, bz = bx + b[i] * x[i], by + b[i] * y[i], bz + b[i] * z[i]
            cx, cy, cz = cx + c[i] * x[i], cy + c[i] * y[i], cz + c[i] * z[i]
            dx, dy, dz = dx + d[i] * x[i], dy + d[i] * y[i], dz + d[i] * z[i]
        _add(sums, group, k, ((ax, ay, az), (bx, by, bz), (cx, cy, cz), (dx, dy, dz)))


@inner
def _add(sums: np.ndarray, group: np.ndarray, first: int, tile: Tile) -> None:
    """Add a tile of sums. This is apart so that no addition is reordered with the tile's own."""
    for j in range(len(group)):
        for k in range(3):
            sums[group[j], first + k] += tile[j][k]


@inner
def _keep(gram: Gram, design: Design, count: int, partners: int) -> None:
    """Remove the covariates from the sums, standardise them, and keep those that were missing."""
    columns, covariates = gram.columns, len(design.fitted)
    for i in range(count):
        slot = gram.batch[i]
        if gram.entries[place(slot, slot)] == 0.0 and gram.partners[0] < _RESPONSE:
            for k in range(covariates):
                total = 0.0
                for j in range(covariates):
                    total += design.inverse[k, j] * gram.sums[j, i]
                gram.cross[slot, k] = total
    for j in range(partners):
        partner = gram.partners[j]
        for i in range(count):
            slot, total = gram.batch[i], gram.sums[j, i]
            if partner == _RESPONSE and columns.response_marks[slot] != design.outcome.response:
                for k in range(covariates):
                    total -= gram.cross[slot, k] * design.fitted[k]
                columns.responses[slot] = total * columns.scales[slot]
                columns.response_marks[slot] = design.outcome.response
            elif partner >= 0 and gram.entries[place(slot, partner)] == 0.0:
                for k in range(covariates):
                    total -= gram.cross[slot, k] * gram.cross[partner, k]
                total *= columns.scales[slot] * columns.scales[partner]
                gram.entries[place(slot, partner)] = total if total != 0.0 else 1e-300

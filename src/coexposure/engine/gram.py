"""The cache of z'Pz* and z'Py for standardised columns: the only code whose cost grows with n.

An entry is computed when a model first needs it, and always by the same sums in the same order.
So what a cache happens to hold never changes a draw, and any thread's cache serves any chain.
"""

from typing import NamedTuple

import numpy as np

from coexposure.engine.columns import CHUNK, Columns, fill, measure
from coexposure.engine.design import Design, whiten
from coexposure.runtime.compiled import inner, integer, vectorised

# New columns that share one pass over the rows.
BATCH = 32
# Other columns that each of them meets at a time.
GROUP = 4


class Gram(NamedTuple):
    """One thread's cache, and the scratch space of a pass over the rows."""

    columns: Columns
    entries: np.ndarray  # the lower triangle over slots, row after row; 0 where not yet computed
    cross: np.ndarray  # (slots, covariate columns): Qz̃, not standardised
    values: np.ndarray  # (BATCH + GROUP, CHUNK)
    sums: np.ndarray  # (partners, BATCH)
    carried: np.ndarray  # (BATCH + partners,): what whitening carries from chunk to chunk
    batch: np.ndarray  # the slots of a pass ...
    partners: np.ndarray  # ... and what they meet: slots, -1 for y, -2 - k for covariate column k


@inner
def place(a: int, b: int) -> int:
    """Where the entry of two slots is."""
    high, low = max(a, b), min(a, b)
    return (high * (high + 1) >> 1) + low


@inner
def complete(gram: Gram, design: Design, slots: np.ndarray, first_new: int) -> None:
    """Compute what is missing for the slots from `first_new` on, against all before them."""
    for start in range(first_new, len(slots), BATCH):
        count, partners = _plan(gram, design, slots[: start + BATCH], start)
        if count:
            _multiply(gram, design, count, partners)
            _store(gram, count, partners)


@inner
def _plan(gram: Gram, design: Design, slots: np.ndarray, start: int) -> tuple[int, int]:
    """List the new slots that lack something, and what they must meet. Return both counts."""
    columns = gram.columns
    count = partners = 0
    need_covariates = need_response = False
    for i in range(start, len(slots)):
        slot = slots[i]
        if not columns.measured[slot]:
            measure(columns, design, slot)
        lacks = columns.response_epochs[slot] != columns.response_epoch
        need_response |= lacks
        if columns.epochs[slot] != columns.epoch:
            columns.epochs[slot] = columns.epoch
            need_covariates = True
            for k in range(place(slot, integer(0)), place(slot, slot) + 1):
                gram.entries[k] = 0.0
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
    gram.partners[partners] = -1
    partners += need_response
    for slot in slots:
        lacks = False
        for i in range(count):
            lacks |= gram.entries[place(slot, gram.batch[i])] == 0.0
        gram.partners[partners] = slot
        partners += lacks
    return count, partners


@inner
def _multiply(gram: Gram, design: Design, count: int, partners: int) -> None:
    """One pass over the rows, for the products of each slot in the batch with each partner."""
    for j in range(partners + GROUP):
        for i in range(count):
            gram.sums[j, i] = 0.0
    rows = len(design.response)
    for start in range(0, rows, CHUNK):
        length = min(CHUNK, rows - start)
        for i in range(count):
            _load(gram, design, gram.batch[i], i, start, gram.values[GROUP + i, :length])
        for j in range(0, partners, GROUP):
            for k in range(min(GROUP, partners - j)):
                out = gram.values[k, :length]
                _load(gram, design, gram.partners[j + k], BATCH + j + k, start, out)
            _add_products(gram.values, length, count, gram.sums[j : j + GROUP])


@inner
def _load(gram: Gram, design: Design, partner: int, lane: int, start: int, out: np.ndarray) -> None:
    if partner >= 0:
        fill(gram.columns, design.basis, partner, start, out)
        expected = gram.carried[lane] if start else 0.0
        gram.carried[lane] = whiten(design.roots, design.links, start, out, expected)
    else:
        source = (
            design.response[start:] if partner == -1 else design.covariates[-2 - partner, start:]
        )
        for i in range(len(out)):
            out[i] = source[i]


@vectorised
def _add_products(values: np.ndarray, length: int, count: int, sums: np.ndarray) -> None:
    """Add to the sums the products of the first four rows of values with each of the next."""
    a, b, c, d = values[0], values[1], values[2], values[3]
    for k in range(count):
        column = values[GROUP + k]
        with_a = with_b = with_c = with_d = 0.0
        for i in range(length):
            with_a += column[i] * a[i]
            with_b += column[i] * b[i]
            with_c += column[i] * c[i]
            with_d += column[i] * d[i]
        sums[0, k] += with_a
        sums[1, k] += with_b
        sums[2, k] += with_c
        sums[3, k] += with_d


@inner
def _store(gram: Gram, count: int, partners: int) -> None:
    """Remove the covariates from the sums, standardise them, and keep those that were missing."""
    columns = gram.columns
    for j in range(partners):
        partner = gram.partners[j]
        for i in range(count):
            slot, total = gram.batch[i], gram.sums[j, i]
            if partner < -1:
                if gram.entries[place(slot, slot)] == 0.0:
                    gram.cross[slot, -2 - partner] = total
            elif partner == -1:
                if columns.response_epochs[slot] != columns.response_epoch:
                    columns.responses[slot] = total * columns.scales[slot]
                    columns.response_epochs[slot] = columns.response_epoch
            elif gram.entries[place(slot, partner)] == 0.0:
                for k in range(gram.cross.shape[1]):
                    total -= gram.cross[slot, k] * gram.cross[partner, k]
                total *= columns.scales[slot] * columns.scales[partner]
                gram.entries[place(slot, partner)] = total if total != 0.0 else 1e-300

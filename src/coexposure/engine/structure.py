"""The state of a chain: the terms in the model, each with its degrees and its size."""

import math
from collections import Counter
from collections.abc import Iterable

import numpy as np

from coexposure.engine.store import hashed
from coexposure.model.limits import MAX_COLUMNS, MAX_EXPOSURES, MAX_ORDER, MAX_SIZES
from coexposure.model.terms import FIELD, order_of, pack, unpack, without_field
from coexposure.runtime.compiled import inner, integer
from coexposure.runtime.lanes import LANES, load, store

# Room for a proposal that adds a term of the highest order, with its subsets, to a full model.
MAX_TERMS = MAX_COLUMNS + 2**MAX_ORDER
_LINE = 64

Structure = np.record
STRUCTURE = np.dtype(
    [
        ("keys", "i8", MAX_TERMS),  # rising, so the main effects come first
        ("degrees", "i8", MAX_TERMS),  # packed as the keys are
        ("sizes", "i8", MAX_TERMS),  # places on the prior's grid
        ("covers", "i8", MAX_TERMS),  # how many terms of the next order contain each
        ("variances", "f8", MAX_TERMS),  # follow from the rest; the prior fills them in
        ("by_centre", "f8", MAX_SIZES),  # each centre's probability, which is not copied
        ("by_group", "i8", MAX_EXPOSURES),  # the prior's scratch space ...
        ("by_exposure", "i8", MAX_EXPOSURES + 1),  # ... where exposures have several inputs
        ("count", "i8"),
        ("mains", "i8"),
        ("signs", "i8"),  # of the slopes: 0 for free, 1 for mostly up, 2 for mostly down
        ("log_prior", "f8"),
        ("log_rates", "f8", 2),  # the prior of the terms up to pairs, and of higher ones ...
        ("stale", "i8"),  # ... and how many of those two must be computed again
    ]
)


def aligned_zeros(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Zeros that start a line of the processor's cache, so that no vector is loaded from two."""
    size = math.prod(shape) * dtype.itemsize
    memory = np.zeros(size + _LINE, dtype=np.uint8)
    start = -memory.ctypes.data % _LINE
    return memory[start : start + size].view(dtype).reshape(shape)


def new_record(dtype: np.dtype) -> np.record:
    """A record of zeros."""
    return aligned_zeros((1,), dtype).view(np.recarray)[0]


def new_structure(terms: Iterable[tuple[int, int, int]] = (), signs: int = 0) -> Structure:
    """A structure from (key, degrees, size) triples, among which are all subsets of each."""
    structure = new_record(STRUCTURE)
    terms = sorted(terms)
    members = [set(unpack(np.array(key), MAX_ORDER).tolist()) - {-1} for key, _, _ in terms]
    covers = Counter(pack(term - {j}) for term in members for j in term)
    for i, term in enumerate(terms):
        structure.keys[i], structure.degrees[i], structure.sizes[i] = term
        structure.covers[i] = covers[term[0]]
    structure.count, structure.mains, structure.signs = len(terms), covers[0], signs
    return structure


@inner
def copy_structure(source: Structure, target: Structure) -> None:
    target.count, target.mains, target.signs = source.count, source.mains, source.signs
    target.log_prior, target.stale = source.log_prior, source.stale
    target.log_rates[0], target.log_rates[1] = source.log_rates[0], source.log_rates[1]
    for i in range(0, source.count, LANES):
        store(target.keys, i, load(source.keys, i))
        store(target.degrees, i, load(source.degrees, i))
        store(target.sizes, i, load(source.sizes, i))
        store(target.covers, i, load(source.covers, i))
        store(target.variances, i, load(source.variances, i))


@inner
def _move_term(structure: Structure, i: int, j: int) -> None:
    structure.keys[j], structure.degrees[j] = structure.keys[i], structure.degrees[i]
    structure.sizes[j], structure.covers[j] = structure.sizes[i], structure.covers[i]


@inner
def count_below(keys: np.ndarray, key: int) -> int:
    """How many of these rising keys are smaller than this one."""
    low, high = 0, len(keys)
    while low < high:
        middle = (low + high) >> 1
        if keys[middle] < key:
            low = middle + 1
        else:
            high = middle
    return low


@inner
def find(structure: Structure, key: int) -> int:
    """The place of a term, or -1."""
    i = count_below(structure.keys[: structure.count], key)
    return i if i < structure.count and structure.keys[i] == key else -1


@inner
def put(structure: Structure, key: int, degrees: int, size: int, covers: int) -> None:
    """Set a term in its place, and leave the other terms' covers as they are."""
    i = structure.count
    while i > 0 and structure.keys[i - 1] > key:
        _move_term(structure, i - 1, i)
        i -= 1
    structure.keys[i], structure.degrees[i] = key, degrees
    structure.sizes[i], structure.covers[i] = size, covers
    structure.count += 1


@inner
def insert(structure: Structure, key: int, degrees: int, size: int) -> None:
    """Add a term whose subsets are all in."""
    put(structure, key, degrees, size, integer(0))
    _count_term(structure, key, integer(1))


@inner
def remove(structure: Structure, i: int) -> None:
    _count_term(structure, structure.keys[i], integer(-1))
    structure.count -= 1
    for j in range(i, structure.count):
        _move_term(structure, j + 1, j)


@inner
def _count_term(structure: Structure, key: int, change: int) -> None:
    """Note that a term comes or goes."""
    structure.mains += change if key <= FIELD else 0
    structure.stale = max(structure.stale, 1) if key <= FIELD else 2
    for position in range(order_of(key) if key > FIELD else 0):
        structure.covers[find(structure, without_field(key, position))] += change


@inner
def is_component(structure: Structure, i: int) -> bool:
    """Whether no other term contains this one."""
    return structure.covers[i] == 0


@inner
def fingerprint(structure: Structure) -> np.uint64:
    """A 64-bit hash of all that decides the structure's evidence."""
    state = hashed(np.uint64(structure.signs + 1))
    for i in range(structure.count):
        shape = np.uint64(structure.degrees[i] ^ structure.sizes[i] << 60)
        state += hashed(hashed(np.uint64(structure.keys[i])) ^ shape)
    return state

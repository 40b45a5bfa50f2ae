"""The state of a chain: the terms in the model, each with its degrees and its size."""

from collections.abc import Iterable

import numpy as np

from coexposure.engine.store import hashed
from coexposure.model.limits import MAX_COLUMNS, MAX_EXPOSURES, MAX_ORDER, MAX_SIZES
from coexposure.model.terms import FIELD, contains
from coexposure.runtime.compiled import inner, integer

# Room for a proposal that adds a term of the highest order, with its subsets, to a full model.
_MAX_TERMS = MAX_COLUMNS + 2**MAX_ORDER

Structure = np.record
STRUCTURE = np.dtype(
    [
        ("count", "i8"),
        ("signs", "i8"),  # of the slopes: 0 for free, 1 for mostly up, 2 for mostly down
        ("keys", "i8", _MAX_TERMS),  # rising, so the main effects come first
        ("degrees", "i8", _MAX_TERMS),  # packed as the keys are
        ("sizes", "i8", _MAX_TERMS),  # places on the prior's grid
        ("variances", "f8", _MAX_TERMS),  # follow from the rest; the prior fills them in ...
        ("under_floor", "f8"),  # ... and the probability that their shared size is under the floor
        ("by_centre", "f8", MAX_SIZES),  # the prior's scratch space
        ("by_group", "i8", MAX_EXPOSURES),
    ]
)


def new_record(dtype: np.dtype) -> np.record:
    """A record of zeros."""
    return np.zeros(1, dtype=dtype).view(np.recarray)[0]


def new_structure(terms: Iterable[tuple[int, int, int]] = (), signs: int = 0) -> Structure:
    """A structure from (key, degrees, size) triples, among which are all subsets of each."""
    structure = new_record(STRUCTURE)
    structure.signs = signs
    for i, term in enumerate(sorted(terms)):
        structure.keys[i], structure.degrees[i], structure.sizes[i] = term
        structure.count = i + 1
    return structure


@inner
def copy_structure(source: Structure, target: Structure) -> None:
    target.count = source.count
    target.signs, target.under_floor = source.signs, source.under_floor
    for i in range(source.count):
        _copy_term(source, i, target, i)


@inner
def _copy_term(source: Structure, i: int, target: Structure, j: int) -> None:
    target.keys[j] = source.keys[i]
    target.degrees[j] = source.degrees[i]
    target.sizes[j] = source.sizes[i]
    target.variances[j] = source.variances[i]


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
def main_count(structure: Structure) -> int:
    return count_below(structure.keys[: structure.count], integer(FIELD + 1))


@inner
def insert(structure: Structure, key: int, degrees: int, size: int) -> None:
    i = structure.count
    while i > 0 and structure.keys[i - 1] > key:
        _copy_term(structure, i - 1, structure, i)
        i -= 1
    structure.keys[i] = key
    structure.degrees[i] = degrees
    structure.sizes[i] = size
    structure.count += 1


@inner
def remove(structure: Structure, i: int) -> None:
    structure.count -= 1
    for j in range(i, structure.count):
        _copy_term(structure, j + 1, structure, j)


@inner
def is_component(structure: Structure, i: int) -> bool:
    """Whether no other term contains this one."""
    j = structure.count - 1
    while j > i and structure.keys[j] > FIELD:
        if contains(structure.keys[j], structure.keys[i]):
            return False
        j -= 1
    return True


@inner
def fingerprint(structure: Structure) -> np.uint64:
    """A 64-bit hash of all that decides the structure's evidence."""
    state = hashed(np.uint64(structure.signs + 1))
    for i in range(structure.count):
        state = hashed(state ^ np.uint64(structure.keys[i]))
        state = hashed(state ^ np.uint64(structure.degrees[i] ^ structure.sizes[i] << 60))
    return state

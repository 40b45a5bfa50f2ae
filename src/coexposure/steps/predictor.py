"""One draw's f at the rows."""

import numpy as np

from coexposure.model.terms import BITS, field
from coexposure.runtime.compiled import kernel


@kernel
def add_mixture(entries: np.ndarray, basis: np.ndarray, width: int, out: np.ndarray) -> None:
    """Add to `out` the draw's products of basis columns, each times its coefficient."""
    for entry in entries:
        key, cell, coefficient = entry.key, entry.cell, entry.coefficient
        first = basis[(field(key, 0) - 1) * width + field(cell, 0) - 1]
        if key >> BITS == 0:
            for i in range(len(out)):
                out[i] += coefficient * first[i]
            continue
        second = basis[(field(key, 1) - 1) * width + field(cell, 1) - 1]
        if key >> 2 * BITS == 0:
            for i in range(len(out)):
                out[i] += coefficient * first[i] * second[i]
            continue
        for i in range(len(out)):
            value, position = coefficient * first[i] * second[i], 2
            while key >> position * BITS:
                value *= basis[(field(key, position) - 1) * width + field(cell, position) - 1, i]
                position += 1
            out[i] += value

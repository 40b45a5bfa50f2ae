"""The basis columns' sums over the rows, formed ahead of the chains by large products.

The rows are summed in parts that do not depend on the threads. Columns are in the order of their
slots: every exposure's first, then every second one, and so on.
"""

from collections.abc import Iterator

import numpy as np

from coexposure.engine.design import Design
from coexposure.engine.workspace import MainBlock
from coexposure.execution.threads import Threads
from coexposure.model.basis import Basis

# Models hold mostly the exposures' first columns. So with many exposures, only the entries with
# those are formed ahead: about so many, or none if the very first columns alone have too many.
_ENTRIES, _MOST_ENTRIES = 1_000_000, 4_500_000
# The rows of a thread's task, and the numbers in one of its chunks.
_PART, _CHUNK = 16_384, 1 << 19


def main_block(design: Design, basis: Basis, threads: Threads, depth: int) -> MainBlock | None:
    """The standardised z'Pz* and z'Py of so many columns of each exposure, or None if they are too
    many."""
    rows, exposures, count = len(design.response), len(basis.df), depth * len(basis.df)
    if count * exposures > _MOST_ENTRIES:
        return None
    leading = exposures * min(max(_ENTRIES // (count * exposures), 1), depth)
    people = design.frequencies if len(design.frequencies) else np.ones(rows)

    def sums_of_part(first: int) -> np.ndarray:
        """Z'WZ* for the leading Z*, Z'WC, the plain totals and squares, z'Wz and z'Wy."""
        sums = np.zeros((count, leading + len(design.covariates) + 4))
        for own, columns in _chunks(design, basis, first, depth):
            sums[:, -1] += columns @ design.response[own]
            sums[:, leading:-3] += columns @ np.vstack([design.covariates[:, own], people[own]]).T
            if len(design.roots):
                sums[:, -3] += np.einsum("ij,ij,j->i", columns, columns, people[own])
                columns *= design.roots[own]
            head, rest = columns[:leading], columns[leading:]
            square = head @ head.T
            sums[:leading, :leading] += square
            sums[leading:, :leading] += rest @ head.T
            sums[:, -2] += np.r_[square.diagonal(), np.vecdot(rest, rest)]
        return sums

    parts = threads.map(sums_of_part, range(0, rows, _PART))
    sums, size = sum(parts, next(parts)), people.sum()
    cross, (totals, plain_squares, squares, responses) = sums[:, leading:-4].copy(), sums.T[-4:]
    mean = totals / size
    spread = (plain_squares if len(design.roots) else squares) - size * mean**2
    scale = np.sqrt(np.divide(size - 1, spread, out=np.zeros(count), where=spread > 0))
    entries = sums[:, :leading] - cross @ cross[:leading].T
    entries *= scale[:, None]
    entries *= scale[:leading]
    diagonal = (squares - np.vecdot(cross, cross)) * scale**2
    entries[entries == 0] = diagonal[diagonal == 0] = 1e-300
    return MainBlock(
        entries, diagonal, cross, mean, scale, (responses - cross @ design.fitted) * scale
    )


def with_responses(mains: MainBlock, design: Design, basis: Basis, threads: Threads) -> MainBlock:
    """The block for another y, with the same bits as if it had been formed for that one."""

    def sums_of_part(first: int) -> np.ndarray:
        sums = np.zeros(len(design.basis))
        for own, columns in _chunks(design, basis, first, basis.width):
            sums += columns @ design.response[own]
        return sums

    sums = sum(threads.map(sums_of_part, range(0, len(design.response), _PART)))
    return mains._replace(responses=(sums - mains.cross @ design.fitted) * mains.scale)


def _chunks(
    design: Design, basis: Basis, first: int, depth: int
) -> Iterator[tuple[slice, np.ndarray]]:
    """One part's rows, a few at a time, with their columns in double precision."""
    rows, width, source = len(design.response), basis.width, design.source
    count = depth * len(basis.df)
    end, step = min(first + _PART, rows), max(_CHUNK // count, 256)
    written = np.minimum(width - source.unwritten.reshape(-1, width).sum(axis=1), depth)
    stored = design.basis.reshape(-1, width, rows).transpose(1, 0, 2)[: max(written, default=depth)]
    memory = np.empty(count * min(step, end - first))
    for start in range(first, end, step):
        own = slice(start, min(start + step, end))
        columns = memory[: count * (own.stop - start)].reshape(depth, len(basis.df), -1)
        columns[: len(stored)] = stored[..., own]
        for j in np.flatnonzero(written < depth).tolist():
            values = np.empty((depth - written[j], own.stop - start), dtype=np.float32)
            columns[written[j] :, j] = basis.columns(j, source.points[j, own], values, written[j])
        yield own, columns.reshape(count, -1)

"""One thread's memory, and the call that runs a chain in it."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from coexposure.engine.columns import CHUNK, COLUMNS, PRODUCT_SLOTS
from coexposure.engine.design import Design
from coexposure.engine.gram import BATCH, GROUP, Gram, prefetch
from coexposure.engine.prior import Prior
from coexposure.engine.proposals import MOVE_COUNT, Proposals
from coexposure.engine.structure import Structure, aligned_zeros, new_record
from coexposure.engine.sweep import OVERFLOWED, SAMPLER, advance
from coexposure.engine.tape import DRAW, ENTRY, Tape, join
from coexposure.errors import InputError
from coexposure.model.limits import MAX_COLUMNS, MOST_HELD

_ENTRIES = 64 * MAX_COLUMNS
# Numbers in a line of the processor's cache.
_LINE = 8


class MainBlock(NamedTuple):
    """The cache's contents for the basis columns' slots, which large products formed ahead."""

    entries: np.ndarray  # (slots, the first slots or all)
    diagonal: np.ndarray
    cross: np.ndarray
    mean: np.ndarray
    scale: np.ndarray
    responses: np.ndarray


class Loop(NamedTuple):
    """A kernel that is called as `advance` is, with further arguments. It writes so many further
    `parameters` after each draw's covariates."""

    kernel: Any
    arguments: tuple[Any, ...] = ()
    parameters: int = 0


_SWEEPS = Loop(advance)


class Stopped(Exception):
    """Another thread ended the run."""


@dataclass
class Chain:
    """All that decides a chain's further draws, and each move's proposals (accepted, tried)."""

    structure: Structure
    rng: np.random.Generator
    counts: np.ndarray = field(default_factory=lambda: np.zeros((MOVE_COUNT, 2), dtype=np.int64))


class Workspace:
    """A Gram cache and a factor. Any chain may run in any workspace, with the same draws."""

    def __init__(self, design: Design, mains: MainBlock | None = None) -> None:
        count, covariates = len(design.basis), len(design.covariates) + MOST_HELD
        slots, partners = count + PRODUCT_SLOTS, MAX_COLUMNS + covariates + 2 * GROUP
        self.sampler = new_record(SAMPLER)
        self.gram = Gram(
            columns=new_record(COLUMNS),
            entries=np.zeros(slots * (slots + 1) // 2),
            cross=np.zeros((slots, covariates)),
            values=aligned_zeros((BATCH + GROUP, CHUNK + _LINE), np.dtype(float)),
            sums=np.zeros((partners, BATCH)),
            carried=np.zeros(BATCH + partners),
            batch=np.zeros(BATCH, dtype=np.int64),
            partners=np.zeros(partners, dtype=np.int64),
            wanted=np.zeros(partners, dtype=np.int64),
        )
        self._entries = np.zeros(_ENTRIES, dtype=ENTRY)
        columns = self.gram.columns
        columns.mains, columns.exposures = count, count // design.width
        columns.last[:count] = np.arange(count).reshape(-1, design.width).T.ravel()
        if mains is not None:
            count = len(mains.diagonal)
            starts = np.cumsum(np.arange(count + 1))
            for slot, (start, row) in enumerate(zip(starts.tolist(), mains.entries, strict=False)):
                self.gram.entries[start : start + min(slot, len(row))] = row[:slot]
            self.gram.entries[starts[1:] - 1] = mains.diagonal
            self.gram.cross[:count, : len(design.covariates)] = mains.cross
            columns.means[:count], columns.scales[:count] = mains.mean, mains.scale
            columns.measured[:count], columns.marks[:count] = 1, design.outcome.columns
        self.take_outcome(design, mains)

    def take_outcome(self, design: Design, mains: MainBlock | None) -> None:
        """Turn to another y on the same rows, and keep every z'Pz*."""
        if mains is not None:
            columns, count = self.gram.columns, len(mains.responses)
            columns.responses[:count] = mains.responses
            columns.response_marks[:count] = design.outcome.response

    def prefetch(
        self, design: Design, batch: np.ndarray, others: np.ndarray, with_outcome: bool
    ) -> None:
        """Have the store keep the sums of a batch of (key, cell) with others, and maybe C and y."""
        prefetch(self.gram, design, batch, others, with_outcome)

    def run(
        self,
        chain: Chain,
        model: tuple[Design, Prior, Proposals],
        draws: int,
        thinning: int = 1,
        loop: Loop = _SWEEPS,
    ) -> Tape:
        """Make draws × thinning sweeps, and return the draws. A `loop` may add to each."""
        width = len(model[0].covariates) + loop.parameters
        kept, covariates = np.zeros(draws, dtype=DRAW), np.zeros((draws, width))
        entries, done = [], 0
        while done < draws:
            tape = Tape(kept[done:], self._entries, covariates[done:])
            start = chain.structure, model, (self.sampler, self.gram), tape, thinning, chain.counts
            written = loop.kernel(*start, chain.rng, *loop.arguments)
            if (stop := self.sampler["stop"]) == OVERFLOWED:
                raise InputError(
                    "The sampler's numbers overflowed. Look for extreme values in the outcome, the "
                    "offset and the exposures, and take the log of any that is skewed (--log)."
                )
            if stop:
                raise Stopped
            entries.append(self._entries[: tape.draws["columns"][:written].sum()].copy())
            done += written
        return Tape(kept, entries[0] if len(entries) == 1 else join(entries), covariates)

"""One thread's memory, and the call that runs a chain in it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from coexposure.engine.columns import CHUNK, COLUMNS, PRODUCT_SLOTS
from coexposure.engine.design import Design
from coexposure.engine.gram import BATCH, GROUP, Gram
from coexposure.engine.prior import Prior
from coexposure.engine.proposals import MOVE_COUNT, Proposals
from coexposure.engine.structure import Structure, new_record
from coexposure.engine.sweep import SAMPLER, advance
from coexposure.engine.tape import DRAW, ENTRY, Tape, join
from coexposure.model.limits import MAX_COLUMNS

_ENTRIES = 64 * MAX_COLUMNS


class MainBlock(NamedTuple):
    """The cache's contents for all basis columns, where one large product formed them ahead."""

    entries: np.ndarray
    cross: np.ndarray
    mean: np.ndarray
    scale: np.ndarray
    responses: np.ndarray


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
        count, covariates = len(design.basis), len(design.covariates)
        slots, partners = count + PRODUCT_SLOTS, MAX_COLUMNS + covariates + 2 * GROUP
        self._design = design
        self.sampler = new_record(SAMPLER)
        self.gram = Gram(
            columns=new_record(COLUMNS),
            entries=np.zeros(slots * (slots + 1) // 2),
            cross=np.zeros((slots, covariates)),
            values=np.zeros((BATCH + GROUP, CHUNK)),
            sums=np.zeros((partners, BATCH)),
            carried=np.zeros(BATCH + partners),
            batch=np.zeros(BATCH, dtype=np.int64),
            partners=np.zeros(partners, dtype=np.int64),
        )
        self._entries = np.zeros(_ENTRIES, dtype=ENTRY)
        columns = self.gram.columns
        columns.mains, columns.epoch = count, 1
        if mains is not None:
            self.gram.entries[: len(mains.entries)] = mains.entries
            self.gram.cross[:count] = mains.cross
            columns.means[:count], columns.scales[:count] = mains.mean, mains.scale
            columns.measured[:count] = columns.epochs[:count] = 1
        self.take_outcome(mains)

    def take_outcome(self, mains: MainBlock | None) -> None:
        """Turn to another y on the same rows, and keep every z'Pz*."""
        self.response_changed()
        if mains is not None:
            columns, count = self.gram.columns, len(mains.responses)
            columns.responses[:count] = mains.responses
            columns.response_epochs[:count] = columns.response_epoch

    @cached_property
    def twin(self) -> "Workspace":
        """A second one, for a chain that takes turns between two designs."""
        return Workspace(self._design)

    def response_changed(self) -> None:
        """Mark z'Py as stale for every column."""
        self.gram.columns["response_epoch"] += 1

    def columns_changed(self) -> None:
        """Mark every block as stale, after a change to W, to Z or to C."""
        self.gram.columns["epoch"] += 1
        self.response_changed()

    def run(
        self, chain: Chain, model: tuple[Design, Prior, Proposals], draws: int, thinning: int = 1
    ) -> Tape:
        """Make draws × thinning sweeps, and return the draws."""
        kept = np.zeros(draws, dtype=DRAW)
        covariates = np.zeros((draws, len(model[0].covariates)))
        entries, done = [], 0
        while done < draws:
            tape = Tape(kept[done:], self._entries, covariates[done:])
            workspace = (self.sampler, self.gram)
            written = advance(
                chain.structure, model, workspace, tape, thinning, chain.counts, chain.rng
            )
            if self.sampler["stop"]:
                raise Stopped
            entries.append(self._entries[: tape.draws["columns"][:written].sum()].copy())
            done += written
        return Tape(kept, entries[0] if len(entries) == 1 else join(entries), covariates)

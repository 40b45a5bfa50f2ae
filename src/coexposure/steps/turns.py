"""The compiled loops that draw cells and a continuous outcome's intercepts between the sweeps.

Each changes the chain's design in place, and counts its marks on, so that the Gram cache follows.
"""

import math
from typing import NamedTuple

import numpy as np

from coexposure.engine.design import Design
from coexposure.engine.gram import Gram, dot
from coexposure.engine.prior import Prior
from coexposure.engine.proposals import Proposals
from coexposure.engine.structure import Structure
from coexposure.engine.sweep import Sampler, advance
from coexposure.engine.tape import Tape
from coexposure.engine.transitions import Target, Walk, transitions
from coexposure.model.limits import MAX_COLUMNS
from coexposure.runtime.compiled import inner, kernel
from coexposure.steps.clusters import SplitIntercepts, draw_intercepts
from coexposure.steps.imputation import Completion, draw_cells
from coexposure.steps.projection import (
    Projector,
    project_covariates,
    project_response,
    project_weights,
    weigh,
    write_root,
)

_VERY_LONG = 8


class Pace(NamedTuple):
    """A turn makes so many `draws`, each after so many `sweeps`, and then updates any cells and
    intercepts. The draws of one in so many `turns` are kept."""

    draws: int
    sweeps: int
    turns: int

    @classmethod
    def of(cls, thinning: int) -> "Pace":
        """The pace of a run that is thinned so much, with two sweeps for each step of that.

        An update, with the sums that must follow it, costs as much as several sweeps. So it comes
        after every fourth, unless a very long run shows that the chains mix slowly.
        """
        if thinning >= _VERY_LONG:
            return cls(1, 2, thinning)
        return cls(2, 2, 1) if thinning == 1 else cls(1, 4, (thinning + 1) // 2)


class NormalResponse(NamedTuple):
    """A continuous outcome, as `normal_turns` needs it."""

    y: np.ndarray  # less the offset, and less the drawn part of any intercepts
    squares: float  # y'Wy over the rows before the projector's first
    rotated: np.ndarray  # (draws of a turn, covariate columns): scratch space for L'b


@kernel
def normal_turns(
    structure: Structure,
    model: tuple[Design, Prior, Proposals],
    workspace: tuple[Sampler, Gram],
    tape: Tape,
    thinning: int,
    counts: np.ndarray,
    rng: np.random.Generator,
    pace: Pace,
    projector: Projector,
    response: NormalResponse,
    cells: Completion | None,
    clusters: SplitIntercepts | None,
) -> int:
    """Move a chain on, as `advance` does. The tape has b, and then any clusters' deviation."""
    design, width = model[0], len(projector.covariates)
    written = used = 0
    while written < len(tape.draws) and used + pace.draws * MAX_COLUMNS <= len(tape.entries):
        own = slice(written, written + pace.draws)
        part, kept = (
            Tape(tape.draws[own], tape.entries[used:], response.rotated),
            tape.covariates[own],
        )
        for _ in range(thinning):
            if advance(structure, model, workspace, part, pace.sweeps, counts, rng) < len(kept):
                return written
            _unrotate(part, design.inverse, kept)
            last, entries, effects = (
                part.draws[-1],
                part.entries[_last_draw(part)],
                kept[-1, :width],
            )
            intercepts, sigma, ratio = effects[:0], last.sigma, 0.0
            reweighs = moves_covariates = False
            if clusters is not None:
                variance, draw = clusters.variance, (last, entries, effects)
                for k in range(len(kept)):
                    kept[k, width] = part.draws[k].sigma * math.sqrt(variance.ratio)
                reweighs = draw_intercepts(clusters, projector, design, draw, response.y, rng)
                intercepts, sigma, ratio = clusters.whole, variance.sigma, variance.integrated
            if cells is not None:
                draw_cells(cells, design, entries, effects, intercepts, sigma, rng)
                reweighs, moves_covariates = reweighs or cells.moves_noise, cells.moves_covariates
            if reweighs:
                project_weights(projector, design, ratio)
            if reweighs or moves_covariates:
                project_covariates(projector, design)
            if reweighs or moves_covariates or len(intercepts):
                _respond(projector, design, response)
        written, used = written + len(kept), used + _entry_count(part)
    return written


@kernel
def surrogate_turns(
    structure: Structure,
    model: tuple[Design, Prior, Proposals],
    workspace: tuple[Sampler, Gram],
    tape: Tape,
    thinning: int,
    counts: np.ndarray,
    rng: np.random.Generator,
    pace: Pace,
    projector: Projector,
    surrogate: tuple[Walk, Target],
    cells: Completion,
    intercepts: np.ndarray,
) -> int:
    """Move a chain on, as `transitions` does, and draw its cells."""
    design, (walk, target), width = model[0], surrogate, len(projector.covariates)
    written = used = 0
    while written < len(tape.draws) and used + pace.draws * MAX_COLUMNS <= len(tape.entries):
        own = slice(written, written + pace.draws)
        part = Tape(tape.draws[own], tape.entries[used:], tape.covariates[own])
        for _ in range(thinning):
            made = transitions(
                structure, model, workspace, part, pace.sweeps, counts, rng, walk, target
            )
            if made < len(part.draws):
                return written
            effects = part.covariates[-1, width - len(cells.columns.covariates) : width]
            draw_cells(cells, design, part.entries[_last_draw(part)], effects, intercepts, 1.0, rng)
            if cells.moves_covariates:
                project_covariates(projector, design)
                write_root(projector, target.root)
                project_response(projector, design, 0.0)
        written, used = written + len(part.draws), used + _entry_count(part)
    return written


@inner
def _entry_count(tape: Tape) -> int:
    count = 0
    for draw in tape.draws:
        count += draw.columns
    return count


@inner
def _last_draw(tape: Tape) -> slice:
    """Where the entries of the tape's last draw are."""
    end = _entry_count(tape)
    return slice(end - tape.draws[-1].columns, end)


@inner
def _unrotate(tape: Tape, inverse: np.ndarray, effects: np.ndarray) -> None:
    """Write the b of each of the tape's draws, from its L'b."""
    for k in range(len(tape.draws)):
        for a in range(len(inverse)):
            effects[k, a] = 0.0
            for b in range(a, len(inverse)):
                effects[k, a] += tape.covariates[k, b] * inverse[b, a]


@inner
def _respond(projector: Projector, design: Design, response: NormalResponse) -> None:
    """Bring all that depends on y up to date."""
    first = projector.first
    weigh(projector, response.y, design.response)
    squares = response.squares + dot(response.y[first:], design.response[first:])
    project_response(projector, design, squares)

"""The sampler's loop: sweeps of moves, and a draw of the coefficients after each kept one."""

import math

import numpy as np

from coexposure.engine import factor as factors
from coexposure.engine import moves, shared_moves, staging
from coexposure.engine.design import Design
from coexposure.engine.gram import Gram
from coexposure.engine.prior import Prior, evaluate_prior
from coexposure.engine.proposals import (
    BIRTH_OR_DEATH,
    EXCHANGE,
    MOVE_COUNT,
    REDRAW,
    RESHAPE,
    SCATTER,
    SHIFT,
    SWAP,
    TOGGLE,
    Proposals,
    draw_place,
)
from coexposure.engine.structure import STRUCTURE, Structure, copy_structure, fingerprint
from coexposure.engine.tape import Tape, draw_coefficients, write_draw
from coexposure.model.limits import MAX_COLUMNS
from coexposure.model.terms import Random
from coexposure.runtime.compiled import inner, kernel, unit

_REMEMBERED = 1 << 12
# A proposal of no more rows than this is scored faster than it is looked up.
_FEW_ROWS = 4
# Log odds against a proposal that the data often make up for.
_FAIR = 2.0
# The value of `stop` once the present structure has no evidence that is a number.
OVERFLOWED = 2
_MEMO = np.dtype([("fingerprint", "u8"), ("call", "i8"), ("evidence", "f8")])

Sampler = np.record
SAMPLER = np.dtype(
    [
        ("factor", factors.FACTOR),
        ("stop", "i8"),  # set by another thread, to end the call at once
        ("sweeps", "i8"),  # read by another thread, to show progress
        ("backwards", "i8"),  # whether sweeps make their moves in the reverse order
        ("call", "i8"),
        ("evidence", "f8"),  # of the current structure, as a log
        ("current", STRUCTURE),
        ("proposed", STRUCTURE),
        ("empty", STRUCTURE),
        # Evidences of this call only: their last bits depend on the path that the chain took.
        ("memo", _MEMO, _REMEMBERED),
        ("scratch", staging.SCRATCH),
    ]
)


@kernel
def advance(
    structure: Structure,
    model: tuple[Design, Prior, Proposals],
    workspace: tuple[Sampler, Gram],
    tape: Tape,
    thinning: int,
    counts: np.ndarray,
    rng: Random,
) -> int:
    """Move a chain on, and write a draw after every `thinning` sweeps until the tape is full.

    Returns the number of draws written. Adds each move's (accepted, tried) to `counts`.
    """
    design, prior, proposals = model
    sampler, gram = workspace
    begin(sampler, structure, gram, design, prior)
    written = entries = 0
    while written < len(tape.draws) and entries + MAX_COLUMNS <= len(tape.entries):
        for _ in range(thinning):
            sweep(sampler, gram, design, prior, proposals, counts, rng)
        if sampler.stop:
            break
        if sampler.factor.rows > sampler.factor.column_count:
            restart(sampler, gram, design, prior)
        draw, covariates = tape.draws[written], tape.covariates[written]
        note_structure(sampler, prior, draw, rng)
        draw.sigma = draw_coefficients(sampler.factor, design, rng)
        for k in range(len(covariates)):
            covariates[k] = design.fitted[k] + draw.sigma * rng.standard_normal()
        write_draw(sampler.factor, gram, draw, tape.entries[entries:], covariates)
        written, entries = written + 1, entries + draw.columns
    copy_structure(sampler.current, structure)
    return written


@inner
def begin(sampler: Sampler, structure: Structure, gram: Gram, design: Design, prior: Prior) -> None:
    """Take up a chain, whatever ran in this workspace before."""
    sampler.call += 1
    sampler.backwards = 0
    copy_structure(structure, sampler.current)
    sampler.current.stale = 2
    evaluate_prior(sampler.current, prior)
    if sampler.current.log_prior == -np.inf:  # It may be too large for the factor.
        copy_structure(sampler.empty, sampler.current)
    restart(sampler, gram, design, prior)


@unit
def note_structure(sampler: Sampler, prior: Prior, draw: np.record, rng: Random) -> None:
    """Write down the structure's score and signs, and draw the centre of its sizes."""
    current = sampler.current
    draw.score, draw.signs = current.log_prior + sampler.evidence, current.signs
    if not prior.published:
        evaluate_prior(current, prior)
        draw.shared_size = draw_place(current.by_centre, prior.size_count, rng)
    draw.background = draw.shared_size < prior.floor


@unit
def sweep(
    sampler: Sampler,
    gram: Gram,
    design: Design,
    prior: Prior,
    proposals: Proposals,
    counts: np.ndarray,
    rng: Random,
) -> None:
    """Make each kind of move its number of times."""
    for place in range(MOVE_COUNT):
        move = MOVE_COUNT - 1 - place if sampler.backwards else place
        rounds = prior.exposures if move == TOGGLE else 1
        if move in (SWAP, RESHAPE):  # They keep these counts, which may thus set their lengths.
            rounds = sampler.current.mains if move == SWAP else sampler.current.count
        for attempt in range(0 if sampler.stop else proposals.attempts[move] * rounds):
            index = (-1 - attempt if sampler.backwards else attempt) % rounds
            ratio = _propose(sampler, move, index, prior, proposals, rng)
            if ratio > moves.NO_MOVE and not sampler.stop:
                hurdle = _hurdle(sampler, prior, ratio, proposals.doubts[move], rng)
                counts[move, 0] += hurdle < np.inf and _decide(sampler, gram, design, prior, hurdle)
                counts[move, 1] += 1
                if factors.is_cluttered(sampler.factor):
                    restart(sampler, gram, design, prior)
    sampler.sweeps += 1


@unit
def _propose(
    sampler: Sampler,
    move: int,
    index: int,
    prior: Prior,
    proposals: Proposals,
    rng: Random,
) -> float:
    new = sampler.proposed
    copy_structure(sampler.current, new)
    if move == TOGGLE:
        return moves.toggle(new, index + 1, prior, proposals, rng)
    if move == BIRTH_OR_DEATH:
        return moves.birth_or_death(new, prior, proposals, rng)
    if move == SWAP:
        return moves.swap(new, sampler.current, prior, proposals, rng)
    if move == EXCHANGE:
        return moves.exchange(new, prior, proposals, rng)
    if move == RESHAPE:
        return moves.reshape(new, index, prior, proposals, rng)
    if move == SHIFT:
        return shared_moves.shift(new, prior, rng)
    if move == SCATTER:
        return shared_moves.scatter(new, prior, proposals, rng)
    if move == REDRAW:
        return shared_moves.redraw(new, prior, proposals, rng)
    return shared_moves.change_signs(new, rng)


@unit
def _hurdle(sampler: Sampler, prior: Prior, ratio: float, doubt: float, rng: Random) -> float:
    """The log evidence that the proposal needs, or infinity if it fails before it is scored.

    That is delayed acceptance (Christen and Fox 2005). The first stage tests the part of the log
    ratio of priors and proposals that is beyond ±`_FAIR`, up to the doubt, and the second all the
    rest. The way back has the same part with the other sign, so the move stays exact.
    """
    evaluate_prior(sampler.proposed, prior)
    ratio += sampler.proposed.log_prior - sampler.current.log_prior
    first = math.copysign(min(max(abs(ratio) - _FAIR, 0.0), doubt), ratio)
    if sampler.proposed.log_prior == -np.inf or (first < 0 and rng.standard_exponential() < -first):
        return np.inf
    return sampler.evidence - rng.standard_exponential() - (ratio - first)


@unit
def _decide(sampler: Sampler, gram: Gram, design: Design, prior: Prior, hurdle: float) -> bool:
    """Accept the proposal if its log evidence passes the hurdle."""
    factor, scratch = sampler.factor, sampler.scratch
    staging.make_room(factor, scratch, gram, design)
    staging.stage(factor, scratch, sampler.current, sampler.proposed, prior)
    is_costly = factor.rows > factor.accepted + _FEW_ROWS
    mark = fingerprint(sampler.proposed) if is_costly else np.uint64(0)
    memo = sampler.memo[mark % np.uint64(_REMEMBERED)]
    is_known = is_costly and memo.fingerprint == mark and memo.call == sampler.call
    if is_known and memo.evidence <= hurdle:
        factors.reject(factor)
        return False
    staging.score(factor, scratch, gram, design, hurdle == -np.inf)
    evidence = factors.log_evidence(factor, design.outcome)
    if hurdle == -np.inf and not math.isfinite(evidence):
        sampler.stop = OVERFLOWED
    memo.fingerprint, memo.call, memo.evidence = mark, sampler.call, evidence
    if evidence > hurdle:
        factors.accept(factor)
        copy_structure(sampler.proposed, sampler.current)
        sampler.evidence = evidence
    else:
        factors.reject(factor)
    return evidence > hurdle


@unit
def restart(sampler: Sampler, gram: Gram, design: Design, prior: Prior) -> None:
    """Form the factor afresh, in the structure's order, as a certain move from the empty one."""
    copy_structure(sampler.current, sampler.proposed)
    copy_structure(sampler.empty, sampler.current)
    factors.clear(sampler.factor)
    _decide(sampler, gram, design, prior, -np.inf)

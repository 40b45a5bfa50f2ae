"""Surrogate transitions (Liu 2001): the sampler's whole loop for a likelihood that is not normal.

The design is a normal surrogate for the likelihood L. Under it, a structure's coefficients are its
posterior mean plus a linear map of standard normal numbers z, one for each column. A sweep that is
as likely to run backwards as forwards is reversible for the surrogate, and so is a Crank-Nicolson
step, z → √(1 − s²) z + s × new normals. As proposals for the true posterior, both have the ratio of

    weight = L × the coefficients' prior / (the surrogate's evidence × the density of z)

A column that stays in the model keeps its z, so with a small s even a poor surrogate is accepted.
It costs time, and never exactness.
"""

import math
from typing import NamedTuple

import numpy as np

from coexposure.engine import intercepts
from coexposure.engine.design import Design
from coexposure.engine.factor import Factor, log_evidence, to_coefficients, to_normals
from coexposure.engine.gram import Gram
from coexposure.engine.intercepts import Intercepts
from coexposure.engine.prior import Prior
from coexposure.engine.proposals import Proposals
from coexposure.engine.structure import STRUCTURE, Structure, copy_structure
from coexposure.engine.sweep import Sampler, begin, note_structure, restart, sweep
from coexposure.engine.tape import DRAW, ENTRY, Tape, add_fixed, write_draw
from coexposure.model.limits import MAX_COLUMNS
from coexposure.model.terms import Random
from coexposure.runtime.compiled import inner, integer, kernel, unit
from coexposure.runtime.pointers import call_likelihood

STRUCTURE_MOVE, COEFFICIENT_MOVE, WIDE_MOVE, PARAMETER_MOVE = KINDS = range(4)
KIND_NAMES = ("surrogate moves", "coefficient moves", "wide directions", "family parameters")
_ROWS = 2048
# A structure with this much more log evidence should be accepted, unless the surrogate is stale.
_COMPELLING = 15.0
# The degrees of freedom of the Student proposal of the family's parameters.
_TAILS = 5
_CARRYING_MOVES = 2

# Of each pair, one belongs to the present draw and the other to a proposal.
Walk = np.record
WALK = np.dtype(
    [
        ("side", "i8"),  # which is the present draw's
        ("draws", DRAW, 2),
        ("entries", ENTRY, (2, MAX_COLUMNS)),
        ("normals", "f8", (2, MAX_COLUMNS)),
        ("log_likelihoods", "f8", 2),
        ("log_remainders", "f8", 2),  # the log weight, less the log likelihood
        ("before", STRUCTURE),
        ("seeking_start", "i8"),  # whether the surrogate's mean is then taken, untested
        ("structure_step", "f8"),  # s with a sweep
        ("sweeps", "i8"),  # in a turn
        ("spacing", "i8"),  # the turns for each update of any random intercepts
        ("step", "f8"),  # s alone ...
        ("steps", "i8"),  # ... and how often in a turn
        ("held", "i8"),  # the first covariate columns, which only the surrogate has
        ("wide", "i8"),  # the next ones, whose posterior may be far from normal
        ("counts", "i8", (len(KINDS), 2)),  # accepted, tried
        ("missed", "i8"),  # compelling structures that were rejected
    ]
)


class Target(NamedTuple):
    """The true posterior, and the rest of a chain's draw."""

    likelihood: np.ndarray  # as `call_likelihood` takes it
    covariates: np.ndarray  # (columns, rows): C, the held ones included
    prior_precision: np.ndarray
    root: np.ndarray  # L', of the design's L
    offset: np.ndarray
    centre: np.ndarray  # the surrogate's f + Cb, which stands for any draw's in seeking a start
    free_centre: np.ndarray  # of the proposal of the family's parameters ...
    free_root: np.ndarray  # ... and a lower triangular root of its variance
    free: np.ndarray  # (3, parameters): the present ones, a proposal and scratch space
    effects: np.ndarray  # (2, columns): b
    normals: np.ndarray  # (3, columns): the z of b, and scratch space
    eta: np.ndarray  # (2, rows)
    clusters: Intercepts | None = None


@kernel
def transitions(
    structure: Structure,
    model: tuple[Design, Prior, Proposals],
    workspace: tuple[Sampler, Gram],
    tape: Tape,
    thinning: int,
    counts: np.ndarray,
    rng: Random,
    walk: Walk,
    target: Target,
) -> int:
    """Move a chain on, as `advance` does. The tape has b, the family's parameters and any τ."""
    design, prior, proposals = model
    sampler, gram = workspace
    factor = sampler.factor
    begin(sampler, structure, gram, design, prior)
    _recover(factor, gram, design, walk, target)
    intercepts.untie(target.clusters)
    _predict(design, walk, target, walk.side)
    written = entries = turns = 0
    while written < len(tape.draws) and entries + MAX_COLUMNS <= len(tape.entries):
        for _ in range(thinning):
            is_due, turns = turns % walk.spacing == 0, turns + 1
            if is_due and _move_intercepts(
                target.clusters, factor, gram, design, walk, target, rng
            ):
                sampler.call += 1
                restart(sampler, gram, design, prior)
                _recover(factor, gram, design, walk, target)
            copy_structure(sampler.current, walk.before)
            evidence, sampler.backwards = log_evidence(factor, design.outcome), rng.random() < 0.5
            for _ in range(walk.sweeps):
                sweep(sampler, gram, design, prior, proposals, counts, rng)
            if sampler.stop:
                return written
            restart(sampler, gram, design, prior)
            kind = integer(STRUCTURE_MOVE)
            if not _move(factor, gram, design, walk, target, kind, integer(0), rng):
                walk.missed += log_evidence(factor, design.outcome) > evidence + _COMPELLING
                copy_structure(walk.before, sampler.current)
                restart(sampler, gram, design, prior)
            if walk.seeking_start:
                continue
            for k in range(walk.steps + 2 * walk.wide):
                kind = COEFFICIENT_MOVE if k < walk.steps else WIDE_MOVE
                _move(factor, gram, design, walk, target, kind, (k - walk.steps) // 2, rng)
            for k in range(2 if len(target.free_centre) else 0):
                _move_parameters(walk, target, k == 0, rng)
        _write(walk, target, tape, written, entries)
        note_structure(sampler, prior, tape.draws[written], rng)
        written, entries = written + 1, entries + factor.rows
    copy_structure(sampler.current, structure)
    return written


@unit
def _recover(factor: Factor, gram: Gram, design: Design, walk: Walk, target: Target) -> None:
    """Find the z and the weight of the present draw, since the design may have changed."""
    if walk.seeking_start:
        return
    side, normals = walk.side, target.normals[walk.side]
    for k in range(walk.held, len(normals)):
        normals[k] = -design.fitted[k]
        for j in range(walk.held, len(normals)):
            normals[k] += target.root[k, j] * target.effects[side, j]
    for row in range(factor.rows):
        slot, coefficient = factor.slots[row], walk.entries[side, row].coefficient
        scale = gram.columns.scales[slot]
        factor.work[row] = coefficient / scale if scale else 0.0
        for k in range(walk.held, len(normals)):
            normals[k] += coefficient * gram.cross[slot, k]
    to_normals(factor)
    for row in range(factor.rows):
        # A constant product has no coefficient to recover its z from, and keeps the one it had.
        if gram.columns.scales[factor.slots[row]] > 0:
            walk.normals[side, row] = factor.work[row]
    _weigh(factor, gram, design, walk, target, side)


@unit
def _move(
    factor: Factor,
    gram: Gram,
    design: Design,
    walk: Walk,
    target: Target,
    kind: int,
    direction: int,
    rng: Random,
) -> bool:
    """Propose new z for the factor's structure, and accept or reject both.

    A wide direction takes a random walk, which has the further ratio of the densities of its z.
    """
    old, new, ratio = walk.side, 1 - walk.side, 0.0
    step = walk.structure_step if kind == STRUCTURE_MOVE else 0.0
    if kind == COEFFICIENT_MOVE:
        step = walk.step * (1.0 if rng.random() < 0.8 else 0.4)
    kept = math.sqrt(1 - step * step)
    for row in range(factor.rows):
        before = _row_before(factor, walk, row) if kind == STRUCTURE_MOVE else row
        z = rng.standard_normal()
        z = z if before < 0 else kept * walk.normals[old, before] + step * z
        walk.normals[new, row] = 0.0 if walk.seeking_start else z
    for k in range(walk.held, target.normals.shape[1]):
        z = target.normals[old, k]
        if k >= walk.held + walk.wide:
            z = kept * z + step * rng.standard_normal()
        elif kind == WIDE_MOVE and k == walk.held + direction:
            z += math.exp(3 * rng.random() - 0.5) * rng.standard_normal()
            ratio = (target.normals[old, k] ** 2 - z * z) / 2
        target.normals[new, k] = 0.0 if walk.seeking_start else z
    _weigh(factor, gram, design, walk, target, new)
    ratio += _predict(design, walk, target, new)
    ratio += walk.log_likelihoods[new] - walk.log_likelihoods[old]
    ratio += walk.log_remainders[new] - walk.log_remainders[old]
    accepted = walk.seeking_start != 0 or ratio > -rng.standard_exponential()
    if accepted:
        walk.side = new
        intercepts.keep(target.clusters)
    walk.counts[kind, 0] += accepted
    walk.counts[kind, 1] += 1
    return accepted


@inner
def _row_before(factor: Factor, walk: Walk, row: int) -> int:
    """Where the present draw has this row's column, or -1."""
    for before in range(walk.draws[walk.side].columns):
        entry = walk.entries[walk.side, before]
        if entry.key == factor.keys[row] and entry.cell == factor.cells[row]:
            return before
    return -1


@unit
def _weigh(
    factor: Factor, gram: Gram, design: Design, walk: Walk, target: Target, side: int
) -> None:
    """Compute from one side's z its coefficients, and its log weight less the log likelihood."""
    squares = -factor.explained[factor.rows]
    for row in range(factor.rows):
        factor.work[row] = walk.normals[side, row]
        squares += factor.work[row] ** 2
    to_coefficients(factor)
    for row in range(factor.rows):
        squares -= (factor.work[row] - factor.means[row]) ** 2 / factor.variances[row]
    rotated, effects = target.normals[2], target.effects[side]
    for k in range(len(rotated)):
        rotated[k] = design.fitted[k] + target.normals[side, k]
    walk.draws[side].sigma = 1.0
    write_draw(factor, gram, walk.draws[side], walk.entries[side], rotated)
    for k in range(walk.held, len(effects)):
        effects[k] = 0.0
        for j in range(walk.held, len(effects)):
            effects[k] += design.inverse[j, k] * rotated[j]
        squares += target.normals[side, k] ** 2 - target.prior_precision[k] * effects[k] ** 2
    walk.log_remainders[side] = squares / 2


@unit
def _predict(design: Design, walk: Walk, target: Target, side: int) -> float:
    """Write η and its log likelihood. Returns the log ratio of any random intercepts' priors."""
    eta, entries = target.eta[side], walk.entries[side, : walk.draws[side].columns]
    for start in range(0, len(eta), _ROWS):
        out, offset = eta[start : start + _ROWS], target.offset[start:]
        for i in range(len(out)):
            out[i] = offset[i]
        if walk.seeking_start:
            for i in range(len(out)):
                out[i] += target.centre[start + i]
            continue
        effects, covariates = target.effects[side, walk.held :], target.covariates[walk.held :]
        add_fixed(entries, effects, design, covariates, start, out)
    ratio = intercepts.follow(target.clusters, eta)
    walk.log_likelihoods[side] = call_likelihood(target.likelihood, eta, target.free[0])
    return ratio


@intercepts.if_any
@unit
def _move_intercepts(
    clusters: Intercepts,
    factor: Factor,
    gram: Gram,
    design: Design,
    walk: Walk,
    target: Target,
    rng: Random,
) -> bool:
    """Move the random intercepts and their τ. Returns True, as the design has a new response."""
    side, free = walk.side, target.free[0]
    eta, spare = target.eta[side], target.eta[1 - side]
    walk.log_likelihoods[side] += intercepts.renew(clusters, eta, spare, free, rng)
    if len(clusters.rows.events):
        walk.log_likelihoods[side] = call_likelihood(target.likelihood, eta, free)
    for _ in range(_CARRYING_MOVES):
        _move_along_ridge(clusters, factor, gram, walk, target, rng)
    intercepts.draw_sd(clusters, rng)
    intercepts.tie(clusters)
    # A response must not depend on parameters that will move while it lasts.
    lasting = free if walk.spacing == 1 else target.free_centre
    intercepts.respond(clusters, design, target.covariates, walk.held, spare, lasting)
    return True


@unit
def _move_along_ridge(
    clusters: Intercepts, factor: Factor, gram: Gram, walk: Walk, target: Target, rng: Random
) -> None:
    """A guided walk of τ (Gustafson 1998), which takes along all that varies with it.

    It keeps its direction until a step is rejected, or is reflected at zero.

    A change δ turns F = f + Cb into c (F + λδ / 2) + λδ / 2, where c = exp(κδ), κ is the stretch
    and λ the lift. The change −δ undoes that, and each coefficient adds c to the Jacobian.
    """
    spread, side = clusters.spread, walk.side
    reached = spread.sd + spread.direction * spread.step * abs(rng.standard_normal())
    sd = abs(reached)
    change = 0.0 if walk.seeking_start else sd - spread.sd
    scale = math.exp(spread.stretch * change)
    shift = spread.lift * change * (1 + scale) / 2
    eta, moved, effects = target.eta[side], target.eta[1 - side], target.effects[1 - side]
    ratio = intercepts.carry(clusters, sd, scale, shift, eta, moved)
    for row in range(factor.rows):
        unit = gram.columns.scales[factor.slots[row]]
        if unit > 0:
            old, mean = walk.entries[side, row].coefficient / unit, factor.means[row]
            squares = (old - mean) ** 2 - (scale * old - mean) ** 2
            ratio += squares / (2 * factor.variances[row]) + spread.stretch * change
    for k in range(walk.held, len(effects)):
        old = target.effects[side, k]
        effects[k] = new = scale * old + (shift if k == walk.held else 0.0)
        ratio += target.prior_precision[k] * (old * old - new * new) / 2 + spread.stretch * change
    for k in range(len(clusters.drifts)):
        target.free[1, k] = target.free[0, k] + clusters.drifts[k] * change
    proposed = call_likelihood(target.likelihood, moved, target.free[1])
    if not ratio + proposed - walk.log_likelihoods[side] > -rng.standard_exponential():
        spread.direction = -spread.direction
        return
    if reached < 0:
        spread.direction = 1.0
    intercepts.keep_carried(clusters, sd, scale, shift)
    walk.log_likelihoods[side] = proposed
    for row in range(factor.rows):
        walk.entries[side, row].coefficient *= scale
    for k in range(walk.held, len(effects)):
        target.effects[side, k] = effects[k]
    for k in range(len(clusters.drifts)):
        target.free[0, k] = target.free[1, k]
    for i in range(len(eta)):
        eta[i] = moved[i]


@unit
def _move_parameters(walk: Walk, target: Target, afresh: bool, rng: Random) -> None:
    """Propose the family's parameters from a Student density at their mode, or by a walk."""
    old, new, z = target.free[0], target.free[1], target.free[2]
    count, before, after = len(old), 0.0, 0.0
    for k in range(count):
        z[k] = old[k] - target.free_centre[k]
        for j in range(k):
            z[k] -= target.free_root[k, j] * z[j]
        z[k] /= target.free_root[k, k]
        before += z[k] ** 2
    scale = math.sqrt(_TAILS / 2 / rng.standard_gamma(_TAILS / 2) * (1 if afresh else 4 / count))
    for k in range(count):
        z[k] = scale * rng.standard_normal()
        after += z[k] ** 2
        new[k] = target.free_centre[k] if afresh else old[k]
        for j in range(k + 1):
            new[k] += target.free_root[k, j] * z[j]
    proposed = call_likelihood(target.likelihood, target.eta[walk.side], new)
    ratio = proposed - walk.log_likelihoods[walk.side]
    if afresh:
        ratio += (_TAILS + count) / 2 * math.log((_TAILS + after) / (_TAILS + before))
    walk.counts[PARAMETER_MOVE, 1] += 1
    if ratio > -rng.standard_exponential():
        walk.counts[PARAMETER_MOVE, 0] += 1
        walk.log_likelihoods[walk.side] = proposed
        for k in range(count):
            old[k] = new[k]


@inner
def _write(walk: Walk, target: Target, tape: Tape, written: int, entries: int) -> None:
    source, draw = walk.draws[walk.side], tape.draws[written]
    draw.columns, draw.sigma, draw.centre = source.columns, 1.0, source.centre
    for row in range(source.columns):
        tape.entries[entries + row] = walk.entries[walk.side, row]
    effects, free = target.effects[walk.side], target.free[0]
    for k in range(len(effects) + len(free)):
        tape.covariates[written, k] = effects[k] if k < len(effects) else free[k - len(effects)]
    intercepts.write_sd(target.clusters, tape.covariates[written])

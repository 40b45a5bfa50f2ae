"""The Metropolis-Hastings moves between structures.

Each move edits `new`, a copy of the current structure, and returns log q(old | new) − log q(new |
old), or NO_MOVE. The sweep adds the ratios of the priors and of the evidences.

Dropping an interaction alone splits a component into its faces, and adding it merges them. So a
higher-order term always competes with its lower-order alternatives, by a reversible move.
"""

import math

import numpy as np

from coexposure.engine.groups import group_visit_chance, toggle_all
from coexposure.engine.prior import Prior, column_count
from coexposure.engine.proposals import (
    Proposals,
    draw_interaction,
    draw_partner,
    draw_shape,
    draw_stand_in,
    log_interaction_density,
    log_partner_ratio,
    log_shape_density,
)
from coexposure.engine.structure import Structure, find, insert, is_component, put, remove
from coexposure.model.terms import (
    BITS,
    Random,
    field,
    order_of,
    position_of,
    random_below,
    rank_in,
    subset,
    with_field,
    without_field,
)
from coexposure.runtime.compiled import inner

NO_MOVE = -np.inf
_LOG_HALF = math.log(0.5)


@inner
def toggle(new: Structure, exposure: int, prior: Prior, proposals: Proposals, rng: Random) -> float:
    """Drop a main effect that is in no interaction, or add one that is absent.

    A drop is always tried, and an addition with the exposure's chance a of a visit. With q the
    density of the new term's shape, adding has the ratio 1 / (a q). With groups in the prior, a
    also depends on the group's other members, and some turns go to `toggle_all` instead.
    """
    visit = proposals.visits[exposure]
    if prior.grouped:
        if not prior.further and rng.random() < proposals.all_effort:
            return toggle_all(new, prior, rng)
        if prior.owners[exposure] == exposure:
            visit = max(visit, group_visit_chance(new, exposure, prior))
    i = find(new, exposure)
    if i < 0:
        if rng.random() >= visit:
            return NO_MOVE
        return _add(new, exposure, prior, proposals, rng) - math.log(visit)
    if not _is_droppable(new, i, prior):
        return NO_MOVE
    return _drop(new, i, prior, proposals) + math.log(visit)


@inner
def birth_or_death(new: Structure, prior: Prior, proposals: Proposals, rng: Random) -> float:
    """Add an interaction with the subsets that it needs, or drop one with some of its subsets.

    Each is tried half of the time. A death picks among the M interactions that are components.
    With g the density of the born term, a birth has the ratio 1 / (M g), M counted after it, times
    the ratios for its shape and its subsets.
    """
    if rng.random() < 0.5:
        key = draw_interaction(proposals, prior, new, rng)
        if key == 0 or find(new, key) >= 0:
            return NO_MOVE
        ratio = -log_interaction_density(proposals, prior, new, key)
        ratio += _add_subsets(new, key, prior, proposals, rng)
        ratio += _add(new, key, prior, proposals, rng)
        return ratio - math.log(_count_tops(new))
    count = _count_tops(new)
    if count == 0:
        return NO_MOVE
    i = _place_of_top(new, random_below(count, rng))
    key = new.keys[i]
    ratio = math.log(count) + _drop(new, i, prior, proposals)
    ratio += _drop_subsets(new, key, prior, proposals, rng)
    return ratio + log_interaction_density(proposals, prior, new, key)


@inner
def swap(new: Structure, old: Structure, prior: Prior, proposals: Proposals, rng: Random) -> float:
    """Let an exposure in the model and a partner change places, in every term.

    If both are in, the same two draws undo it. If not, the partner has to pick the exposure.
    Toggles serve for small slopes. And the more interactions would change, and the less alike the
    two are, the more a swap costs and the less it is accepted. Such swaps are tried less often,
    with the same chance both ways.
    """
    i = random_below(old.mains, rng)
    exposure = old.keys[i]
    partner = draw_partner(proposals, exposure, prior.exposures, rng)
    if partner == 0 or prior.forced[exposure] or prior.forced[partner]:
        return NO_MOVE
    j, terms, columns = find(old, partner), 0, 0
    is_small = max(old.sizes[i], old.sizes[j] if j >= 0 else 0) < prior.floor
    if is_small and rng.random() >= proposals.small_effort:
        return NO_MOVE
    for i in range(old.mains, old.count):
        if (position_of(old.keys[i], exposure) < 0) != (position_of(old.keys[i], partner) < 0):
            # The published model's degrees are the exposures' own, and differ on the way back.
            terms += 1
            columns += 1 if prior.published else column_count(old.degrees[i])
    disturbance = terms * columns * proposals.unshared[exposure, partner] ** 2
    if disturbance > proposals.cheap_swap and rng.random() * disturbance >= proposals.cheap_swap:
        return NO_MOVE
    new.count, new.stale = 0, 2
    for i in range(old.count):
        key, degrees = old.keys[i], old.degrees[i]
        first, second = position_of(key, exposure), position_of(key, partner)
        if first >= 0 and second >= 0:
            difference = field(degrees, first) ^ field(degrees, second)
            degrees ^= difference << (BITS * first) | difference << (BITS * second)
        elif first >= 0 or second >= 0:
            incoming = partner if first >= 0 else exposure
            key, degrees = _replaced(key, degrees, max(first, second), incoming)
        put(new, key, degrees, old.sizes[i], old.covers[i])
    return 0.0 if j >= 0 else log_partner_ratio(proposals, exposure, partner)


@inner
def exchange(new: Structure, prior: Prior, proposals: Proposals, rng: Random) -> float:
    """Put a partner in the place of one exposure of one interaction, which keeps its shape.

    This is a death and then a birth. The way back passes through the same structure between them,
    so the ratio is that of the two halves, with M before over M after, and that of the partners.
    """
    count = _count_tops(new)
    if count == 0:
        return NO_MOVE
    i = _place_of_top(new, random_below(count, rng))
    key, size = new.keys[i], new.sizes[i]
    position = random_below(order_of(key), rng)
    if rng.random() < proposals.stand_ins:
        partner, ratio = draw_stand_in(proposals, key, position, rng)
    else:
        partner = draw_partner(proposals, field(key, position), prior.exposures, rng)
        ratio = log_partner_ratio(proposals, field(key, position), partner) if partner else 0.0
    if partner == 0 or position_of(key, partner) >= 0:
        return NO_MOVE
    other, degrees = _replaced(key, new.degrees[i], position, partner)
    if find(new, other) >= 0:
        return NO_MOVE
    remove(new, i)
    ratio += _drop_subsets(new, key, prior, proposals, rng)
    ratio += _add_subsets(new, other, prior, proposals, rng)
    insert(new, other, degrees, size)
    return ratio + math.log(count / _count_tops(new))


@inner
def reshape(new: Structure, i: int, prior: Prior, proposals: Proposals, rng: Random) -> float:
    """Change the size of term i, or one of its degrees, or draw its whole shape again.

    Steps and uniform jumps are symmetric. A new shape has the ratio q(old) / q(new). A term with
    many columns is costly to score, and one under the floor has little to gain. They are tried
    less often, with a chance e that adds e(new) / e.
    """
    key, degrees, size = new.keys[i], new.degrees[i], new.sizes[i]
    effort = _effort(degrees, size, prior, proposals)
    if rng.random() >= effort:
        return NO_MOVE
    kind, ratio = rng.random(), 0.0
    step = 1 if rng.random() < 0.5 else -1
    if kind >= 0.75:
        covers, stale = new.covers[i], new.stale
        ratio = _drop(new, i, prior, proposals) + _add(new, key, prior, proposals, rng)
        new.covers[i], new.stale = covers, stale
    elif kind < 0.25:
        if not 0 <= size + step < prior.size_count:
            return NO_MOVE
        new.sizes[i] += step
    else:
        position = random_below(order_of(key), rng)
        degree, cap = field(degrees, position), prior.caps[order_of(key), field(key, position)]
        if kind < 0.37:
            step = 1 + random_below(cap, rng) - degree
        elif kind < 0.5:  # A symmetric curve has no use for every other column.
            step *= 2
        if not 1 <= degree + step <= cap:
            return NO_MOVE
        new.degrees[i] += step * (1 << (BITS * position))
    if new.degrees[i] == degrees and new.sizes[i] == size:
        return NO_MOVE
    return ratio + math.log(_effort(new.degrees[i], new.sizes[i], prior, proposals) / effort)


@inner
def _effort(degrees: int, size: int, prior: Prior, proposals: Proposals) -> float:
    if size < prior.floor:
        return proposals.small_effort
    return min(1.0, proposals.cheap_columns / column_count(degrees))


@inner
def _add(new: Structure, key: int, prior: Prior, proposals: Proposals, rng: Random) -> float:
    degrees, size = draw_shape(proposals, prior, new, key, rng)
    insert(new, key, degrees, size)
    return -log_shape_density(proposals, prior, new, find(new, key))


@inner
def _drop(new: Structure, i: int, prior: Prior, proposals: Proposals) -> float:
    density = log_shape_density(proposals, prior, new, i)
    remove(new, i)
    return density


@inner
def _drop_subsets(
    new: Structure, key: int, prior: Prior, proposals: Proposals, rng: Random
) -> float:
    """After a term has gone, toss a coin for each of its subsets that could go too, largest first.

    The way back adds whichever are missing, so the ratio is their shapes' density over the coins'.
    """
    ratio = 0.0
    for mask in range((1 << order_of(key)) - 2, 0, -1):
        i = find(new, subset(key, mask))
        if _is_droppable(new, i, prior):
            ratio -= _LOG_HALF
            if rng.random() < 0.5:
                ratio += _drop(new, i, prior, proposals)
    return ratio


@inner
def _add_subsets(
    new: Structure, key: int, prior: Prior, proposals: Proposals, rng: Random
) -> float:
    """Add a term's missing subsets. The way back would toss for those, and for droppable ones.

    Smallest first, so that a subset is judged before any larger one has been added.
    """
    ratio = 0.0
    for mask in range(1, (1 << order_of(key)) - 1):
        i = find(new, subset(key, mask))
        if i < 0:
            ratio += _LOG_HALF + _add(new, subset(key, mask), prior, proposals, rng)
        elif _is_droppable(new, i, prior):
            ratio += _LOG_HALF
    return ratio


@inner
def _is_droppable(structure: Structure, i: int, prior: Prior) -> bool:
    """Whether term i may be dropped."""
    key = structure.keys[i]
    return is_component(structure, i) and not (order_of(key) == 1 and prior.forced[key])


@inner
def _count_tops(structure: Structure) -> int:
    """The number of top interactions, which are those that no other term contains."""
    count = 0
    for i in range(structure.mains, structure.count):
        count += is_component(structure, i)
    return count


@inner
def _place_of_top(structure: Structure, number: int) -> int:
    """The place in the structure of the top interaction with this number."""
    i = structure.mains - 1
    while number >= 0:
        i += 1
        number -= is_component(structure, i)
    return i


@inner
def _replaced(key: int, degrees: int, position: int, exposure: int) -> tuple[int, int]:
    """The key and the degrees after an exposure has taken over one position."""
    rest = without_field(key, position)
    rank = rank_in(rest, exposure)
    moved = with_field(without_field(degrees, position), rank, field(degrees, position))
    return with_field(rest, rank, exposure), moved

"""The moves of what the terms share: the centre of their sizes, and the state of their signs.

Each returns its ratio as those of `moves.py` do.
"""

import math

from coexposure.engine.moves import NO_MOVE
from coexposure.engine.prior import Prior, column_count, is_signed_slope, log_sizes, size_kind
from coexposure.engine.proposals import (
    Proposals,
    degrees_density,
    draw_degrees,
    draw_place,
    draw_size,
)
from coexposure.engine.structure import Structure, find, insert, is_component, remove
from coexposure.model.limits import MAX_COLUMNS, MAX_SIZES
from coexposure.model.terms import COMPONENT, Random, field, order_of, random_below
from coexposure.runtime import lanes
from coexposure.runtime.compiled import inner, integer, unit

# Where the mean term has more columns than this, a shift is costly and is tried less often.
_NARROW = 4
# The most slopes that scattering adds, and the share of those kept that gathering leaves small.
_MOST_SCATTERED, _STRAY = 30, 0.12


@unit
def shift(new: Structure, prior: Prior, rng: Random) -> float:
    """Move the centre of the sizes a step, and with it as few sizes as their prior allows.

    The centre is drawn given the sizes. Let p and p' be a term's prior at the old centre and at the
    new, normalised over the sizes that allow its degrees. It keeps its size s with the chance
    min(1, p'(s) / p(s)), or else draws one from the excess of p' over p. That coupling has the
    ratio p(s) / p'(s'), and the centres add the ratio of their probabilities given the sizes.

    Wide terms make a shift rarer, and a single change is left to a reshape, the same both ways.
    """
    columns = 0
    for i in range(new.count):
        columns += column_count(new.degrees[i])
    if rng.random() * columns**3 >= (_NARROW * new.count) ** 3:
        return NO_MOVE
    log_sizes(new, prior)
    centre = draw_place(new.by_centre, prior.size_count, rng)
    other = centre + (1 if rng.random() < 0.5 else -1)
    if not 0 <= other < prior.size_count:
        return NO_MOVE
    ratio, moved = 1 / new.by_centre[centre], 0
    for i in range(new.count):
        chances, lowest = prior.size_chances[size_kind(new, i, prior)], _least_size(new, i, prior)
        total = other_total = excess = 0.0
        for size in range(lowest, prior.size_count):
            total, other_total = total + chances[size, centre], other_total + chances[size, other]
        scale, old = other_total / total, new.sizes[i]
        if rng.random() * scale * chances[old, centre] > chances[old, other]:
            moved += 1
            for size in range(lowest, prior.size_count):
                more = chances[size, other] - scale * chances[size, centre]
                if more > 0:
                    excess += more
                    new.sizes[i] = size if rng.random() * excess < more else new.sizes[i]
        ratio *= scale * chances[old, centre] / chances[new.sizes[i], other]
    if moved < 2:
        return NO_MOVE
    log_sizes(new, prior)
    ratio *= new.by_centre[other]
    return math.log(ratio) if 0 < ratio < math.inf else NO_MOVE


@inner
def _least_size(structure: Structure, i: int, prior: Prior) -> int:
    """The smallest size that term i may have, with its degrees."""
    key, order, degree = structure.keys[i], order_of(structure.keys[i]), 1
    for position in range(order):
        if not prior.categorical[field(key, position)]:
            degree = max(degree, field(structure.degrees[i], position))
    size = 0 if order == 1 and prior.owners[key] and not prior.forced[key] else prior.floor
    while prior.size_caps[order, size] < degree:
        size += 1
    return size


@unit
def scatter(new: Structure, prior: Prior, proposals: Proposals, rng: Random) -> float:
    """Turn a few slopes into many smaller ones, or gather many into a few. The signs may change.

    A small centre is allowed only for many components, so single moves seldom pass between the two.
    Scattering gives the slopes of one `top` size new sizes, near a centre under the floor, and
    adds r absent ones there. Gathering lifts each smaller slope to the top, or drops it. The
    ratio is that of each slope's chances either way, and of r and its set, which are uniform.
    """
    if prior.floor == 0:
        return NO_MOVE
    centre = max(prior.floor - 1 - random_below(integer(2), rng) - 2 * (rng.random() < 0.3), 0)
    top = min(prior.floor + (rng.random() < 0.5), prior.size_count - 1)
    small, total, gathers = new.by_centre, 0.0, rng.random() < 0.5
    for size in range(top):
        small[size] = prior.size_chances[COMPONENT, size, centre] + 1e-3
        total += small[size]
    for size in range(top):
        small[size] /= total
    moved = rng.random() < 0.3
    if moved:
        change_signs(new, rng)
    ratio, count = 0.0, 0  # the log density of scattering less that of gathering; r
    for i in range(new.mains - 1, -1, -1):
        key, size = new.keys[i], new.sizes[i]
        if size > top or new.degrees[i] > 1 or not is_signed_slope(key, prior):
            continue
        if not is_component(new, i):
            continue
        keep, chance = proposals.keeps[key], rng.random()
        stay = 0.05 + 0.4 * keep
        if size == top and (gathers or chance < stay):
            ratio += math.log(stay)
        elif gathers and chance >= keep:
            remove(new, i)
            ratio, count = ratio + math.log(small[size] / (1 - keep)), count + 1
        elif size == top or (gathers and rng.random() >= _STRAY):
            new.sizes[i], moved = top if gathers else draw_place(small, top, rng), True
            ratio += math.log((1 - stay) * small[min(size, new.sizes[i])] / keep / (1 - _STRAY))
        else:  # It is small both ways, and keeps its size.
            ratio -= math.log(keep * _STRAY)
    absent = prior.signed_count
    for i in range(new.mains):
        absent -= is_signed_slope(new.keys[i], prior)
    most = min(absent, _MOST_SCATTERED)
    if not gathers:
        count = left = random_below(most + 1, rng)
        while left:
            key = 1 + random_below(prior.exposures, rng)
            if is_signed_slope(key, prior) and find(new, key) < 0:
                size, left = draw_place(small, top, rng), left - 1
                insert(new, key, integer(1), size)
                ratio += math.log(small[size] / (1 - proposals.keeps[key]))
    if count > most or not (count or moved):
        return NO_MOVE
    sets = math.lgamma(absent + 1) - math.lgamma(count + 1) - math.lgamma(absent - count + 1)
    ratio -= sets + math.log(most + 1)
    return ratio if gathers else -ratio


@inner
def change_signs(new: Structure, rng: Random) -> float:
    """Go to one of the other two states of the signs. That is symmetric."""
    new.signs = (new.signs + 1 + random_below(integer(2), rng)) % 3
    return 0.0


@inner
def redraw(new: Structure, prior: Prior, proposals: Proposals, rng: Random) -> float:
    """Draw afresh the signs, and all the uncertain main effects that are in no interaction.

    It draws a class, which is the signs and a centre; then each exposure, with its odds in that
    class; and their shapes from the prior. That is independent of what it replaces, so the ratio
    is the density of the old over that of the new. Where effects are weak it mixes everything.
    """
    before = _redrawn_density(new, prior, proposals)
    for i in range(new.mains - 1, -1, -1):
        if is_component(new, i) and proposals.odds[0, new.keys[i], 0]:
            remove(new, i)
    new.signs, centre = divmod(draw_place(proposals.classes, 3 * MAX_SIZES, rng), MAX_SIZES)
    for key in range(1, prior.exposures + 1):
        odds = proposals.odds[new.signs, key, centre]
        if rng.random() * (1 + odds) < odds and find(new, key) < 0:
            if new.count >= MAX_COLUMNS:
                return NO_MOVE
            size = draw_size(prior, centre, rng)
            insert(new, key, draw_degrees(proposals, prior, key, size, rng), size)
    after = _redrawn_density(new, prior, proposals)
    return math.log(before) - math.log(after) if min(before, after) > 0 else NO_MOVE


@inner
def _redrawn_density(structure: Structure, prior: Prior, proposals: Proposals) -> float:
    """The probability that a redraw gives this structure, summed over the centres."""
    by_centre, density = lanes.load(proposals.bare[structure.signs], 0), 1.0
    for i in range(structure.mains):
        own = proposals.odds[structure.signs, structure.keys[i]]
        if not is_component(structure, i):  # It is in, whether or not it is drawn.
            by_centre = lanes.add_product(by_centre, by_centre, lanes.load(own, 0))
        elif own[0]:
            sizes = lanes.load(prior.size_chances[COMPONENT, structure.sizes[i]], 0)
            by_centre = lanes.times(by_centre, lanes.times(lanes.load(own, 0), sizes))
            density *= degrees_density(proposals, prior, structure, i)
    return density * lanes.total(by_centre)

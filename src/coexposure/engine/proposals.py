"""The distributions from which moves draw terms, partners, degrees and sizes, with their densities.

Their weights are learnt during warm-up and then frozen, so the kept draws are exact.
"""

import math

import numpy as np

from coexposure.engine.prior import Prior
from coexposure.engine.structure import Structure, count_below, find
from coexposure.model.limits import MAX_DF, MAX_EXPOSURES, MAX_ORDER, MAX_SIZES
from coexposure.model.terms import (
    BITS,
    COMPONENT,
    Random,
    contains,
    field,
    order_of,
    position_of,
    random_below,
    random_term,
    rank_in,
    with_field,
    without_field,
)
from coexposure.runtime.compiled import inner

TOGGLE, BIRTH_OR_DEATH, SWAP, EXCHANGE, RESHAPE, SHIFT, SIGNS, SCATTER, REDRAW = MOVES = range(9)
MOVE_NAMES = (
    "toggle",
    "birth or death",
    "swap",
    "exchange",
    "reshape",
    "shift",
    "signs",
    "scatter",
    "redraw",
)
MOVE_COUNT = len(MOVES)
MAX_LISTED = 2048
# Of all births, the shares that come from the list and from the current terms. The rest are blind.
_LISTED, _GROWN = 0.55, 0.37
_BLIND = 1 - _LISTED - _GROWN

# Exposures and degrees are counted from one. A cumulative array starts with a zero.
Proposals = np.record
PROPOSALS = np.dtype(
    [
        ("attempts", "i8", MOVE_COUNT),  # in a sweep; for TOGGLE, SWAP and RESHAPE, for each
        ("doubts", "f8", MOVE_COUNT),  # the most log odds that a first stage holds against one
        ("visits", "f8", MAX_EXPOSURES + 1),  # the chance that a toggle tries to add an exposure
        ("keeps", "f8", MAX_EXPOSURES + 1),  # the chance that a small slope outlasts a gathering
        ("small_effort", "f8"),  # the chance that a term under the floor is reshaped or swapped
        ("effort", "f8", MAX_ORDER + 1),  # that a birth which is not from the list is tried
        ("all_effort", "f8"),  # the chance that a toggle is of all exposures at once
        ("cheap_columns", "f8"),  # a term with more is reshaped less often
        ("cheap_swap", "f8"),  # a swap that disturbs the interactions more is tried less often
        ("stand_ins", "f8"),  # the share of exchanges whose partner comes from the list
        ("sets", "f8", MAX_ORDER + 1),  # the number of terms of each order
        ("listed", "i8"),
        ("keys", "i8", MAX_LISTED),  # promising interactions, rising
        ("key_weights", "f8", MAX_LISTED + 1),  # cumulative, up to 1 or less
        ("degree_weights", "f8", (MAX_ORDER + 1, MAX_DF + 1)),  # cumulative
        ("size_weights", "f8", (2, MAX_SIZES + 1)),  # of main effects and others; cumulative, to 1
        ("copied", "f8", MAX_ORDER + 1),  # the share of new terms that take the size of another
        ("partners", "f8", (MAX_EXPOSURES + 1, MAX_EXPOSURES + 1)),  # cumulative, to 1 or less
        ("unshared", "f4", (MAX_EXPOSURES + 1, MAX_EXPOSURES + 1)),  # 1 − r²
        # A redraw's class is a state of the signs and a centre.
        ("classes", "f8", 3 * MAX_SIZES),  # the chance of each
        ("odds", "f8", (3, MAX_EXPOSURES + 1, MAX_SIZES)),  # of each exposure, in each class
        ("bare", "f8", (3, MAX_SIZES)),  # the chance of a class, and then of no exposure
        ("redrawn", "f8"),  # the share of redraws that were accepted when they were last tried
    ]
)


@inner
def _pick(cumulative: np.ndarray, count: int, value: float) -> int:
    """The first place from 1 to count at which the cumulative weight passes the value."""
    low, high = 1, count
    while low < high:
        middle = (low + high) >> 1
        if cumulative[middle] > value:
            high = middle
        else:
            low = middle + 1
    return low


@inner
def draw_place(chances: np.ndarray, count: int, rng: Random) -> int:
    """One of the first `count` places, drawn with these probabilities."""
    value = rng.random()
    for place in range(count - 1):
        value -= chances[place]
        if value < 0:
            return place
    return count - 1


@inner
def draw_partner(proposals: Proposals, exposure: int, count: int, rng: Random) -> int:
    """Draw another exposure, more likely one that is correlated with this one; or 0 for none."""
    weights, value = proposals.partners[exposure], rng.random()
    return _pick(weights, count, value) if value < weights[count] else 0


@inner
def log_partner_ratio(proposals: Proposals, exposure: int, partner: int) -> float:
    """The log probability of the partner picking the exposure, less that of the reverse."""
    there = proposals.partners[exposure, partner] - proposals.partners[exposure, partner - 1]
    back = proposals.partners[partner, exposure] - proposals.partners[partner, exposure - 1]
    return math.log(back / there)


@inner
def draw_shape(
    proposals: Proposals, prior: Prior, structure: Structure, key: int, rng: Random
) -> tuple[int, int]:
    """Draw degrees and a size for a term that the structure lacks, unless the prior sets them.

    A main effect may copy the size of another, and an interaction that of any term or the floor.
    """
    if prior.published:
        return 0, 0
    order = order_of(key)
    terms, least = (structure.mains, 0) if order == 1 else (structure.count, prior.floor)
    if terms and rng.random() < proposals.copied[order]:
        size = max(structure.sizes[random_below(terms, rng)], least)
    else:
        size = _pick(proposals.size_weights[min(order - 1, 1)], prior.size_count, rng.random()) - 1
    return draw_degrees(proposals, prior, key, size, rng), size


@inner
def draw_degrees(proposals: Proposals, prior: Prior, key: int, size: int, rng: Random) -> int:
    degrees, order = 0, order_of(key)
    weights = proposals.degree_weights[order]
    for position in range(order):
        degree = cap = prior.caps[order, field(key, position)]
        if not prior.categorical[field(key, position)]:
            cap = min(cap, prior.size_caps[order, size])
            degree = _pick(weights, cap, rng.random() * weights[cap])
        degrees |= degree << (BITS * position)
    return degrees


@inner
def log_shape_density(proposals: Proposals, prior: Prior, structure: Structure, i: int) -> float:
    """The log probability that `draw_shape`, given the other terms, gives term i its shape."""
    if prior.published:
        return 0.0
    size, order = structure.sizes[i], order_of(structure.keys[i])
    weights = proposals.size_weights[min(order - 1, 1)]
    terms, least = (structure.mains, 0) if order == 1 else (structure.count, prior.floor)
    density = weights[size + 1] - weights[size]
    if terms > 1:
        alike = -1
        for j in range(terms):
            alike += max(structure.sizes[j], least) == size
        density += proposals.copied[order] * (alike / (terms - 1) - density)
    return math.log(density * degrees_density(proposals, prior, structure, i))


@inner
def degrees_density(proposals: Proposals, prior: Prior, structure: Structure, i: int) -> float:
    """The probability that `draw_degrees` gives term i its degrees."""
    key, size, order = structure.keys[i], structure.sizes[i], order_of(structure.keys[i])
    density, degree_weights = 1.0, proposals.degree_weights[order]
    for position in range(order):
        degree, cap = field(structure.degrees[i], position), prior.caps[order, field(key, position)]
        if not prior.categorical[field(key, position)]:
            cap = min(cap, prior.size_caps[order, size])
            density *= (degree_weights[degree] - degree_weights[degree - 1]) / degree_weights[cap]
    return density


@inner
def _count_growable(structure: Structure, prior: Prior) -> int:
    """The number of terms under the highest order, which come first."""
    return count_below(structure.keys[: structure.count], 1 << (BITS * (prior.max_order - 1)))


@inner
def draw_interaction(proposals: Proposals, prior: Prior, structure: Structure, rng: Random) -> int:
    """Draw an interaction to add, or 0 for none.

    It comes from the list; or is a current term grown by an exposure, as often one in the model as
    any; or is drawn blindly, so that every term can be reached.
    """
    route = rng.random()
    if route < _LISTED:
        value = rng.random()
        if value >= proposals.key_weights[proposals.listed]:
            return 0
        return proposals.keys[_pick(proposals.key_weights, proposals.listed, value) - 1]
    if route < _LISTED + _GROWN:
        growable = _count_growable(structure, prior)
        if growable == 0:
            return 0
        key = structure.keys[random_below(growable, rng)]
        if rng.random() < 0.5:
            exposure = structure.keys[random_below(structure.mains, rng)]
        else:
            exposure = 1 + random_below(prior.exposures, rng)
        if position_of(key, exposure) >= 0:
            return 0
        key = with_field(key, rank_in(key, exposure), exposure)
    else:
        key = random_term(2 + random_below(prior.max_order - 1, rng), prior.exposures, rng)
    return key if rng.random() < proposals.effort[order_of(key)] else 0


@inner
def log_interaction_density(
    proposals: Proposals, prior: Prior, structure: Structure, key: int
) -> float:
    """The log probability that `draw_interaction` gives this term, by any of its routes."""
    order = order_of(key)
    density = _BLIND / (prior.max_order - 1) / proposals.sets[order]
    growable = _count_growable(structure, prior)
    for position in range(order):
        if find(structure, without_field(key, position)) >= 0:
            chance = 0.5 / prior.exposures
            if find(structure, field(key, position)) >= 0:
                chance += 0.5 / structure.mains
            density += _GROWN * chance / growable
    density *= proposals.effort[order]
    i = count_below(proposals.keys[: proposals.listed], key)
    if i < proposals.listed and proposals.keys[i] == key:
        density += _LISTED * (proposals.key_weights[i + 1] - proposals.key_weights[i])
    return math.log(density)


@inner
def draw_size(prior: Prior, centre: int, rng: Random) -> int:
    """Draw the size of a main effect that is a component from its prior, given the centre."""
    return draw_place(prior.size_chances[COMPONENT, :, centre], prior.size_count, rng)


@inner
def draw_stand_in(proposals: Proposals, key: int, position: int, rng: Random) -> tuple[int, float]:
    """Draw from the list an exposure for one position of a listed term, or 0 for none.

    The way back chooses among the same terms, so the log ratio, which comes second, is that of
    the two terms' weights.
    """
    rest, order = without_field(key, position), order_of(key)
    chosen, chosen_weight, own, total = 0, 0.0, 0.0, 0.0
    for i in range(proposals.listed):
        other = proposals.keys[i]
        if order_of(other) == order and contains(other, rest):
            weight = proposals.key_weights[i + 1] - proposals.key_weights[i]
            total += weight
            own = weight if other == key else own
            if rng.random() * total < weight:
                chosen, chosen_weight = other, weight
    for place in range(order if own and chosen != key else 0):
        if position_of(rest, field(chosen, place)) < 0:
            return field(chosen, place), math.log(own / chosen_weight)
    return 0, 0.0

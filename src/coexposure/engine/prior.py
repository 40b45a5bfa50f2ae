"""The prior of a structure under either model, and the prior variance of each of its columns."""

import math

import numpy as np

from coexposure.engine.columns import FULL
from coexposure.engine.structure import Structure, find, is_component
from coexposure.model.limits import (
    MAX_COLUMNS,
    MAX_DF,
    MAX_EXPOSURES,
    MAX_ORDER,
    MAX_SHARING,
    MAX_SIZES,
    MAX_SUMMED,
    MAX_WINDOWS,
)
from coexposure.model.terms import (
    BITS,
    COMPONENT,
    FIELD,
    FORCED,
    INSIDE,
    KINDS,
    contains,
    field,
    order_of,
    without_field,
)
from coexposure.runtime import lanes
from coexposure.runtime.compiled import inner, integer, unit

_ORDERS = MAX_ORDER + 1
# A product of chances that falls under this is scaled up.
_TINY = 1e-100
# What an input may stand in a product with: anything, a modifier alone, or nothing, as a sum.
PAIRED, MODIFIED, ALONE = range(3)

# Exposures and degrees are counted from one. A modifier is an exposure that is forced in, comes
# after the others, and has no columns in its own main effect. To the engine each further window
# and each sum of doses is an exposure too. Only the prior knows whose they are.
Prior = np.record
PRIOR = np.dtype(
    [
        ("published", "i8"),
        ("exposures", "i8"),
        ("modifiers", "i8"),  # how many of those are modifiers
        ("max_order", "i8"),
        ("max_exposures", "i8"),  # the highest order of a term without a modifier
        ("categorical", "i8", MAX_EXPOSURES + 1),  # whether its degree is always the highest
        ("caps", "i8", (_ORDERS, MAX_EXPOSURES + 1)),  # an exposure's highest degree, by order
        ("forced", "i8", MAX_EXPOSURES + 1),
        ("shares", "f8", MAX_DF + 1),  # a degree's share in a term's variance ...
        ("share_totals", "f8", MAX_DF + 1),  # ... and what that is divided by
        # The published model.
        ("log_weights", "f8", _ORDERS),
        ("max_components", "i8"),
        ("slab_variance", "f8"),
        # The adaptive model.
        ("log_main_count", "f8", MAX_EXPOSURES + 1),  # of one set of so many acting groups
        ("grouped", "i8"),  # whether any group has more than one exposure; only then these count:
        ("groups", "i8", MAX_EXPOSURES + 1),
        ("group_starts", "i8", MAX_EXPOSURES),
        ("group_sizes", "i8", MAX_EXPOSURES),
        ("group_count", "i8"),
        ("log_members", "f8", MAX_EXPOSURES),  # of one set of 1, 2, ... members, from its start
        ("further", "i8"),  # how many are further windows or sums; only with any do these count:
        ("owners", "i8", MAX_EXPOSURES + 1),  # a window's exposure; 0 for a sum; or else its own
        ("products", "i8", MAX_EXPOSURES + 1),  # PAIRED, MODIFIED or ALONE
        ("log_inputs", "f8", MAX_EXPOSURES + 1),  # the log weight of a window or a sum
        ("log_windows", "f8", (MAX_EXPOSURES + 1, MAX_WINDOWS + 2)),  # of one set of so many
        ("summed", "i8", MAX_SUMMED),  # the members of each sum, in turn
        ("summed_ends", "i8", MAX_EXPOSURES + 1),
        ("triple_rate", "f8", 3),  # a, b and log B(a, b) of the rate of each order from 3
        ("pair_rates", "f8", (MAX_EXPOSURES + 1, 3)),  # the same for pairs, by the exposures in
        ("modifier_rate", "f8", 3),  # the same for a pair of an exposure and a modifier
        ("log_degrees", "f8", (_ORDERS, MAX_DF + 1)),
        ("log_degree_totals", "f8", (_ORDERS, MAX_DF + 1)),  # by cap
        ("size_count", "i8"),
        ("size_variances", "f8", MAX_SIZES),
        ("size_caps", "i8", (_ORDERS, MAX_SIZES)),  # the highest degree that each size carries
        ("forced_count", "i8"),
        ("forced_variance", "f8"),
        ("signed_count", "i8"),  # the exposures that are neither forced nor categorical
        ("floor", "i8"),  # the place of the smallest size that any term may have
        ("size_chances", "f8", (KINDS, MAX_SIZES, MAX_SIZES)),  # by kind of term, size and centre
        ("centre_chances", "f8", (2, MAX_SHARING + 1, MAX_SIZES)),  # by signs agreeing, components
        ("log_signs", "f8", 3),
        ("leaning", "f8"),  # the share of a slope's variance that agreeing signs make its mean
        ("mean_unit", "f8"),  # a fixed number, near σ, in which those means are given
    ]
)


@unit
def evaluate_prior(structure: Structure, prior: Prior) -> None:
    """Fill in the terms' variances, and the structure's log prior, up to a constant."""
    if prior.published:
        log_prior = _log_published(structure, prior)
    else:
        log_prior = _log_degrees(structure, prior)
        if log_prior > -np.inf:
            log_prior += log_sizes(structure, prior) + _log_rates(structure, prior)
    columns = slots = 0
    for i in range(structure.mains):
        columns += structure.degrees[i]
    for i in range(structure.mains, structure.count):
        count = column_count(structure.degrees[i])
        columns += count
        slots += count * (order_of(structure.keys[i]) - 1)
    structure.log_prior = log_prior if columns < MAX_COLUMNS and slots <= FULL else -np.inf


@inner
def is_modifier(exposure: int, prior: Prior) -> bool:
    return prior.exposures - prior.modifiers < exposure <= FIELD


@inner
def column_count(degrees: int) -> int:
    count = 1
    while degrees:
        count *= degrees & FIELD
        degrees >>= BITS
    return count


@inner
def column_variance(structure: Structure, i: int, cell: int, prior: Prior) -> float:
    """The prior variance, over σ², of the column of term i that has the degrees in `cell`."""
    key = structure.keys[i]
    if key <= FIELD and prior.forced[key] and (cell == 1 or prior.categorical[key]):
        return prior.forced_variance
    variance = structure.variances[i]
    for position in range(order_of(cell)):
        degree = field(structure.degrees[i], position)
        if prior.categorical[field(structure.keys[i], position)]:
            variance /= degree
        else:
            variance *= prior.shares[field(cell, position)] / prior.share_totals[degree]
    return variance


@inner
def is_signed_slope(key: int, prior: Prior) -> bool:
    """Whether the term's first column is a slope that takes a mean where the signs agree."""
    if key > FIELD or prior.products[key] == ALONE:
        return False
    return not prior.forced[key] and not prior.categorical[key]


@inner
def _log_published(structure: Structure, prior: Prior) -> float:
    """The published log prior. A component adds one slab variance to each term inside it."""
    for i in range(structure.count):
        key, order = structure.keys[i], order_of(structure.keys[i])
        structure.variances[i] = 0.0
        structure.degrees[i] = 0
        for position in range(order):
            structure.degrees[i] |= prior.caps[order, field(key, position)] << (BITS * position)
    log_prior, components = 0.0, 0
    for i in range(structure.count):
        if is_component(structure, i):
            components += 1
            log_prior += prior.log_weights[order_of(structure.keys[i])]
            structure.variances[i] = prior.slab_variance
            if structure.keys[i] > FIELD:
                for j in range(i):
                    if contains(structure.keys[i], structure.keys[j]):
                        structure.variances[j] += prior.slab_variance
    return log_prior if components <= prior.max_components else -np.inf


@inner
def _log_rates(structure: Structure, prior: Prior) -> float:
    """The log prior of the signs and of which terms are in, with their rates integrated out."""
    end, exposures = structure.mains, structure.mains - prior.modifiers
    if structure.stale:
        modified = integer(0)
        while end < structure.count and structure.keys[end] >> 2 * BITS == 0:
            modified += is_modifier(structure.keys[end] >> BITS, prior)
            end += 1
        paired, sums, acting = exposures, 0, exposures
        if prior.further:
            log_set, paired, sums, acting = _log_inputs(structure, exposures, prior)
        else:
            log_set = log_mains(structure, structure.mains, prior)
        rate = prior.pair_rates[acting]
        eligible = paired * (paired - 1) // 2 if prior.max_exposures > 1 else 0
        structure.log_rates[0] = (
            log_set
            + _log_rate(prior.modifier_rate, modified, (exposures - sums) * prior.modifiers)
            + _log_rate(rate, end - structure.mains - modified, eligible)
        )
        if sums:
            structure.log_rates[0] += sums * math.log(rate[0] / rate[1])
    if structure.stale > 1:
        start, structure.log_rates[1] = structure.mains, 0.0
        for order in range(3, prior.max_order + 1):
            eligible, start = _eligible(structure, start, end, prior), end
            while end < structure.count and structure.keys[end] >> order * BITS == 0:
                end += 1
            structure.log_rates[1] += _log_rate(prior.triple_rate, end - start, eligible)
    structure.stale = 0
    return prior.log_signs[structure.signs] + structure.log_rates[0] + structure.log_rates[1]


@inner
def log_mains(structure: Structure, end: int, prior: Prior) -> float:
    """The log prior of the set of main effects, which are the terms before `end`."""
    if not prior.grouped:
        return prior.log_main_count[end - prior.forced_count]
    for i in range(end):
        if not prior.forced[structure.keys[i]]:
            structure.by_group[prior.groups[structure.keys[i]]] += 1
    return _log_groups(structure, end, prior)


@inner
def _log_groups(structure: Structure, end: int, prior: Prior) -> float:
    """The log prior of the exposures that `by_group` has counted. It clears those counts."""
    total, acting = 0.0, 0
    for i in range(end):
        group = prior.groups[structure.keys[i]]
        if structure.by_group[group]:
            total += prior.log_members[prior.group_starts[group] + structure.by_group[group] - 1]
            structure.by_group[group], acting = 0, acting + 1
    return total + prior.log_main_count[acting]


@inner
def _log_inputs(structure: Structure, end: int, prior: Prior) -> tuple[float, int, int, int]:
    """The same where some are windows or sums; and how many of them may be paired, how many are
    sums, and how many exposures act.

    An exposure counts once, however many windows it has. A sum needs its members.
    """
    total, paired, sums, acting = 0.0, 0, 0, 0
    for i in range(end):
        key = structure.keys[i]
        owner, total = prior.owners[key], total + prior.log_inputs[key]
        paired, sums = paired + (prior.products[key] == PAIRED), sums + (owner == 0)
        for member in prior.summed[prior.summed_ends[key - 1] : prior.summed_ends[key]]:
            total += 0.0 if structure.by_exposure[member] else -np.inf
        if owner and not structure.by_exposure[owner]:
            acting += 1
            structure.by_group[prior.groups[owner]] += not prior.forced[owner]
        structure.by_exposure[owner] += owner > 0
    for i in range(end):
        owner = prior.owners[structure.keys[i]]
        if structure.by_exposure[owner]:
            total += prior.log_windows[owner, min(structure.by_exposure[owner], MAX_WINDOWS + 1)]
            structure.by_exposure[owner] = 0
    return total + _log_groups(structure, end, prior), paired, sums, acting


@inner
def _log_rate(rate: np.ndarray, held: int, eligible: int) -> float:
    """The log prior of one set of k among E eligible terms: B(a + k, b + E − k) / B(a, b)."""
    if eligible == 0:
        return 0.0
    a, b = rate[0] + held, rate[1] + eligible - held
    return math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b) - rate[2]


@inner
def _eligible(structure: Structure, start: int, end: int, prior: Prior) -> int:
    """Count the sets of the next order whose faces are all among the terms from start to end.

    Such a set is the union of two terms that differ only in their first exposure. Those stand
    together.
    """
    count = 0
    for i in range(start, end - 1):
        key, j = structure.keys[i], i + 1
        while j < end and structure.keys[j] >> BITS == key >> BITS:
            union = structure.keys[j] << BITS | key & FIELD
            whole = _is_allowed(union, prior)
            for position in range(2, order_of(union)):
                whole &= find(structure, without_field(union, position)) >= 0
            count, j = count + whole, j + 1
    return count


@inner
def _is_allowed(key: int, prior: Prior) -> bool:
    """Whether an interaction holds one modifier, or none and few enough exposures."""
    order = order_of(key)
    for position in range(order if prior.further else 0):
        kind = prior.products[field(key, position)]
        if kind == ALONE or (kind and not is_modifier(field(key, 1), prior)):
            return False
    if is_modifier(field(key, order - 1), prior):
        return not is_modifier(field(key, order - 2), prior)
    return order <= prior.max_exposures


@inner
def _log_degrees(structure: Structure, prior: Prior) -> float:
    """The log prior of the degrees, given the sizes; minus infinity for a term that cannot be."""
    total = 0.0
    for i in range(structure.count):
        key, degrees, size = structure.keys[i], structure.degrees[i], structure.sizes[i]
        structure.variances[i] = prior.size_variances[size]
        if size < prior.floor and (key > FIELD or prior.forced[key] or not prior.owners[key]):
            return -np.inf
        if key <= FIELD:
            total += _log_degree(degrees, key, integer(1), size, prior)
            continue
        if not _is_allowed(key, prior):
            return -np.inf
        order = order_of(key)
        for position in range(order):
            total += _log_degree(field(degrees, position), field(key, position), order, size, prior)
    return total


@inner
def _log_degree(degree: int, exposure: int, order: int, size: int, prior: Prior) -> float:
    cap = prior.caps[order, exposure]
    if prior.categorical[exposure]:
        return 0.0 if degree == cap else -np.inf
    cap = min(cap, prior.size_caps[order, size])
    if degree > cap:
        return -np.inf
    return prior.log_degrees[order, degree] - prior.log_degree_totals[order, cap]


@inner
def size_kind(structure: Structure, i: int, prior: Prior) -> int:
    """Which of the priors of a size term i has."""
    key = structure.keys[i]
    if key <= FIELD and prior.forced[key]:
        return FORCED
    return (COMPONENT if is_component(structure, i) else INSIDE) + (key > FIELD)


@inner
def log_sizes(structure: Structure, prior: Prior) -> float:
    """The log prior of the sizes, with the centre that the components share summed out."""
    by_centre, components, log_scale = lanes.spread(1.0), 0, 0.0  # A lane for each centre.
    for i in range(structure.count):
        kind = size_kind(structure, i, prior)
        components += kind < INSIDE
        by_centre = lanes.times(
            by_centre, lanes.load(prior.size_chances[kind, structure.sizes[i]], 0)
        )
        if i & 15 == 15 and 0 < lanes.total(by_centre) < _TINY:
            by_centre, log_scale = (
                lanes.times(by_centre, lanes.spread(1 / _TINY)),
                log_scale + math.log(_TINY),
            )
    chances = prior.centre_chances[min(structure.signs, 1), min(components, MAX_SHARING)]
    by_centre = lanes.times(by_centre, lanes.load(chances, 0))
    total = lanes.total(by_centre)
    lanes.store(structure.by_centre, 0, lanes.times(by_centre, lanes.spread(1 / total)))
    return log_scale + math.log(total)

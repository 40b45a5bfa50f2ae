"""The prior of a structure under either model, and the prior variance of each of its columns."""

import math

import numpy as np

from coexposure.engine.columns import FULL
from coexposure.engine.structure import Structure, find, is_component, main_count
from coexposure.model.limits import (
    MAX_COLUMNS,
    MAX_DF,
    MAX_EXPOSURES,
    MAX_ORDER,
    MAX_SHARING,
    MAX_SIZES,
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
from coexposure.runtime.compiled import inner, integer

_ORDERS = MAX_ORDER + 1

# Exposures and degrees are counted from one. A modifier is an exposure that is forced in, comes
# after the others, and has no columns in its own main effect.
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
        ("floor", "i8"),  # the place of the smallest size that any term may have
        ("log_sizes", "f8", (KINDS, MAX_SIZES, MAX_SIZES)),  # by kind of term, size and centre
        ("log_centres", "f8", (2, MAX_SHARING + 1, MAX_SIZES)),  # by signs agreeing, and components
        ("log_signs", "f8", 3),
        ("leaning", "f8"),  # the share of a slope's variance that agreeing signs make its mean
        ("mean_unit", "f8"),  # a fixed number, near σ, in which those means are given
    ]
)


@inner
def evaluate_prior(structure: Structure, prior: Prior) -> float:
    """Fill in the terms' variances, and return the structure's log prior, up to a constant."""
    if prior.published:
        log_prior = _log_published(structure, prior)
    else:
        log_prior = _log_degrees(structure, prior)
        if log_prior == -np.inf:
            return log_prior
        log_prior += _log_sizes(structure, prior) + _log_rates(structure, prior)
    columns, slots = 0, 0
    for i in range(structure.count):
        count = column_count(structure.degrees[i])
        columns += count
        slots += count * (order_of(structure.keys[i]) - 1)
    return log_prior if columns < MAX_COLUMNS and slots <= FULL else -np.inf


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
    return key <= FIELD and not prior.forced[key] and not prior.categorical[key]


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
    end = main_count(structure)
    total = prior.log_signs[structure.signs] + log_mains(structure, end, prior)
    exposures = end - prior.modifiers
    eligible = exposures * (exposures - 1) // 2 if prior.max_exposures > 1 else 0
    for order in range(2, prior.max_order + 1):
        start, modified = end, integer(0)
        while end < structure.count and order_of(structure.keys[end]) == order:
            modified += order == 2 and is_modifier(structure.keys[end] >> BITS, prior)
            end += 1
        if order == 2:
            total += _log_rate(prior.modifier_rate, modified, exposures * prior.modifiers)
        rate = prior.pair_rates[exposures] if order == 2 else prior.triple_rate[:]
        total += _log_rate(rate, end - start - modified, eligible)
        eligible = _eligible(structure, start, end, prior) if order < prior.max_order else 0
    return total


@inner
def log_mains(structure: Structure, end: int, prior: Prior) -> float:
    """The log prior of the set of main effects, which are the terms before `end`."""
    if not prior.grouped:
        return prior.log_main_count[end - prior.forced_count]
    for i in range(end):
        if not prior.forced[structure.keys[i]]:
            structure.by_group[prior.groups[structure.keys[i]]] += 1
    total, acting = 0.0, 0
    for i in range(end):
        group = prior.groups[structure.keys[i]]
        if structure.by_group[group]:
            total += prior.log_members[prior.group_starts[group] + structure.by_group[group] - 1]
            structure.by_group[group], acting = 0, acting + 1
    return total + prior.log_main_count[acting]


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

    Such a set is the union of two terms that differ only in their last exposure.
    """
    if end - start < 3:
        return 0
    count, order = 0, order_of(structure.keys[start])
    head = (1 << (BITS * (order - 1))) - 1
    for i in range(start, end):
        for j in range(i + 1, end):
            if structure.keys[i] & head == structure.keys[j] & head:
                union = structure.keys[i] | (structure.keys[j] & ~head) << BITS
                whole = _is_allowed(union, prior)
                for position in range(order - 1):
                    whole &= find(structure, without_field(union, position)) >= 0
                count += whole
    return count


@inner
def _is_allowed(key: int, prior: Prior) -> bool:
    """Whether an interaction holds one modifier, or none and few enough exposures."""
    order = order_of(key)
    if is_modifier(field(key, order - 1), prior):
        return not is_modifier(field(key, order - 2), prior)
    return order <= prior.max_exposures


@inner
def _log_degrees(structure: Structure, prior: Prior) -> float:
    """The log prior of the degrees, given the sizes; minus infinity for a term that cannot be."""
    total = 0.0
    for i in range(structure.count):
        key, size, order = structure.keys[i], structure.sizes[i], order_of(structure.keys[i])
        structure.variances[i] = prior.size_variances[size]
        if size < prior.floor and (order > 1 or prior.forced[key]):
            return -np.inf
        if order > 1 and not _is_allowed(key, prior):
            return -np.inf
        for position in range(order):
            degree = field(structure.degrees[i], position)
            cap = prior.caps[order, field(key, position)]
            if prior.categorical[field(key, position)]:
                total += 0.0 if degree == cap else -np.inf
                continue
            cap = min(cap, prior.size_caps[order, size])
            if degree > cap:
                return -np.inf
            total += prior.log_degrees[order, degree] - prior.log_degree_totals[order, cap]
    return total


@inner
def _log_sizes(structure: Structure, prior: Prior) -> float:
    """The log prior of the sizes, with the centre that the components share summed out."""
    by_centre, components = structure.by_centre, 0
    for centre in range(prior.size_count):
        by_centre[centre] = 0.0
    for i in range(structure.count):
        key = structure.keys[i]
        if key <= FIELD and prior.forced[key]:
            kind = FORCED
        else:
            kind = (COMPONENT if is_component(structure, i) else INSIDE) + (key > FIELD)
        components += kind < INSIDE
        for centre in range(prior.size_count):
            by_centre[centre] += prior.log_sizes[kind, structure.sizes[i], centre]
    log_centres = prior.log_centres[min(structure.signs, 1), min(components, MAX_SHARING)]
    highest, total, under = -1e300, 0.0, 0.0
    for centre in range(prior.size_count):
        by_centre[centre] += log_centres[centre]
        highest = max(highest, by_centre[centre])
    for centre in range(prior.size_count):
        if by_centre[centre] > highest - 36:  # Anything less is lost in rounding.
            total += math.exp(by_centre[centre] - highest)
        if centre < prior.floor:
            under = total
    structure.under_floor = under / max(total, 1.0)
    return highest + math.log(total)

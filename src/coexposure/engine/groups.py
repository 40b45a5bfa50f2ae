"""The proposals that a prior with groups needs.

Such a prior gives real mass to many tiny effects in a few groups. Those are allowed only together,
so a chain that toggles one exposure at a time is slow to reach them, and slow to leave.
"""

import math

import numpy as np

from coexposure.engine.prior import Prior, log_mains, log_sizes
from coexposure.engine.proposals import draw_place, draw_size
from coexposure.engine.structure import Structure, insert, remove
from coexposure.model.limits import MAX_SHARING
from coexposure.model.terms import FORCED, Random
from coexposure.runtime.compiled import inner, unit


@inner
def group_visit_chance(structure: Structure, exposure: int, prior: Prior) -> float:
    """A chance of trying to add the exposure that keeps up with its prior, which follows the share
    of its group that is in. The exposure itself does not count, so a drop sees the same chance."""
    group, held = prior.groups[exposure], 0
    for i in range(structure.mains):
        other = structure.keys[i]
        held += other != exposure and _is_member(other, group, prior)
    return min(0.9, 2.5 * held / prior.group_sizes[group])


@unit
def toggle_all(new: Structure, prior: Prior, rng: Random) -> float:
    """Drop every free main effect, if all are plain; or with none in, draw some from the prior.

    A plain term has no bend, and the model no interaction. With q the prior's probability of the
    set and of its sizes, adding has the ratio 1 / q, so the evidence all but decides alone.
    """
    mains = new.mains
    adding = mains == prior.forced_count
    if mains < new.count:
        return -np.inf
    if adding:
        _draw_mains(new, prior, rng)
        _draw_sizes(new, prior, rng)
    for i in range(new.count):
        if not prior.forced[new.keys[i]] and new.degrees[i] != _plain_degree(new.keys[i], prior):
            return -np.inf
    density = log_mains(new, new.count, prior) + _log_free_sizes(new, prior)
    if adding:
        return -density if new.count > mains and density > -np.inf else -np.inf
    for i in range(new.count - 1, -1, -1):
        if not prior.forced[new.keys[i]]:
            remove(new, i)
    return density


@inner
def _is_member(exposure: int, group: int, prior: Prior) -> bool:
    return prior.groups[exposure] == group and not prior.forced[exposure]


@inner
def _plain_degree(exposure: int, prior: Prior) -> int:
    return prior.caps[1, exposure] if prior.categorical[exposure] else 1


@inner
def _draw_mains(new: Structure, prior: Prior, rng: Random) -> None:
    """Draw the groups that act, and then the members of each, by selection sampling."""
    groups = _draw_count(prior.log_main_count, 0, prior.group_count, rng)
    for group in range(prior.group_count):
        if groups and rng.random() * (prior.group_count - group) < groups:
            groups, left = groups - 1, prior.group_sizes[group]
            count = _draw_count(prior.log_members[prior.group_starts[group] :], 1, left, rng)
            for exposure in range(1, prior.exposures + 1):
                if count and _is_member(exposure, group, prior):
                    if rng.random() * left < count:
                        insert(new, exposure, _plain_degree(exposure, prior), prior.floor)
                        count -= 1
                    left -= 1


@inner
def _draw_count(logs: np.ndarray, least: int, most: int, rng: Random) -> int:
    """Draw a count from `least`, 0 or 1, to `most`. `logs` are for one set of each size."""
    count, log_sets, value = least, least * math.log(most), rng.random()
    while count < most:
        value -= math.exp(logs[count - least] + log_sets)
        if value < 0:
            break
        log_sets += math.log((most - count) / (count + 1))
        count += 1
    return count


@inner
def _draw_sizes(new: Structure, prior: Prior, rng: Random) -> None:
    sharing = min(new.count - prior.forced_count, MAX_SHARING)
    centre = draw_place(prior.centre_chances[min(new.signs, 1), sharing], prior.size_count, rng)
    for i in range(new.count):
        if not prior.forced[new.keys[i]]:
            new.sizes[i] = draw_size(prior, centre, rng)


@inner
def _log_free_sizes(structure: Structure, prior: Prior) -> float:
    """The log probability that `_draw_sizes` gives the free terms their sizes."""
    density = log_sizes(structure, prior)
    for i in range(structure.count):
        if prior.forced[structure.keys[i]]:  # No centre changes the chance of its size.
            density -= math.log(prior.size_chances[FORCED, structure.sizes[i], 0])
    return density

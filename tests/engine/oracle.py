"""Both posteriors by enumeration and dense linear algebra. Nothing here comes from the package.

A state is (signs, terms), where terms is a sorted tuple of (exposures, degrees, size). Given it,
f is normal, and its law is the pair of its mean and its covariance over σ².
"""

import math
from itertools import combinations, product

import numpy as np
from scipy import linalg, special

from coexposure.model.shapes import DEGREE_POWER, SHARE_POWER

# The unit of the slopes' prior means, where their signs agree.
MEAN_UNIT = 0.9


def subsets(term):
    return [s for k in range(1, len(term) + 1) for s in combinations(term, k)]


def antichains(p, max_order):
    """Every set of components of which none contains another."""
    found = [[]]
    for term in (s for s in subsets(range(p)) if len(s) <= max_order):
        found += [[*a, term] for a in found if not any(set(other) <= set(term) for other in a)]
    return found


def closure(components):
    return sorted({s for component in components for s in subsets(component)})


def tensor(bases, term, degrees):
    """The standardised products of the first columns, and the degrees of each."""
    cells = list(product(*(range(1, d + 1) for d in degrees)))
    columns = [math.prod(bases[j][d - 1] for j, d in zip(term, c, strict=True)) for c in cells]
    columns = np.array(columns)
    return (columns - columns.mean(1, keepdims=True)) / columns.std(1, ddof=1, keepdims=True), cells


def log_evidence(y, c):
    """The function from the law of f to log p(y), with b and σ² integrated out."""
    contrasts = linalg.null_space(np.column_stack([np.ones(len(y)), c]).T)

    def of(law):
        r, covariance = contrasts.T @ (y / y.std(ddof=1) - law[0]), law[1]
        root = np.linalg.cholesky(np.eye(len(r)) + contrasts.T @ covariance @ contrasts)
        squares = np.sum(linalg.solve_triangular(root, r, lower=True, check_finite=False) ** 2)
        return -np.log(np.diag(root)).sum() - (0.001 + len(r) / 2) * np.log(0.001 + squares / 2)

    return of


def published_states(bases, slab, max_order, most, m, gamma, cap=False):
    """(state, log prior, law of f) of each structure, a component with all its columns."""
    p, n = len(bases), bases[0].shape[1]

    def weight(s):
        a, b = m + s, gamma + p - s
        return special.beta(a, b) * (special.betainc(a, b, 0.5) if cap else 1)

    for components in antichains(p, max_order):
        if len(components) <= (most or math.inf):
            covariance = np.zeros((n, n))
            for term in (s for component in components for s in subsets(component)):
                z = tensor(bases, term, [len(bases[j]) for j in term])[0]
                covariance += slab * z.T @ z
            terms = tuple((t, tuple(len(bases[j]) for j in t), 0) for t in closure(components))
            log_prior = sum(math.log(weight(len(t)) / weight(0)) for t in components)
            yield (0, terms), log_prior, (np.zeros(n), covariance)


def adaptive_states(
    bases,
    shapes,
    max_order,
    rates,
    under_floor=None,
    forced=(),
    modifiers=(),
    groups=None,
    categorical=(),
    windows=None,
    sums=None,
):
    """The same for the adaptive model. `rates` holds the Beta prior of each order.

    The last bases are those of `modifiers`, which says of each whether it is categorical. Without
    `rates[1]`, the count has the default prior. `groups` lists the exposures of each group.
    `windows` maps a basis to its exposure, its weight and whether it is straight, and `sums` to its
    members and its weight.
    """
    windows, sums = windows or {}, sums or {}
    p, n = len(bases), bases[0].shape[1]
    first = p - len(modifiers)
    categorical = [*categorical, *(first + k for k, flag in enumerate(modifiers) if flag)]
    forced = (*forced, *range(first, p))

    owners = {j: windows.get(j, (j,))[0] for j in range(first) if j not in sums}

    def allowed(term):
        if len(term) > 1 and set(term) & set(sums):
            return False
        if sum(j < first for j in term) > 1 and any(windows.get(j, (0, 0, 0))[2] for j in term):
            return False
        return sum(j >= first for j in term) <= 1 and sum(j < first for j in term) <= max_order

    highest = max(max_order, min(max_order + 1, 3)) if modifiers else max_order
    groups = groups or [[j] for j in sorted(set(owners.values())) if j not in forced]

    def options(term):
        for size in range(len(shapes.sizes)):
            if size < shapes.floor and (len(term) > 1 or term[0] in (*forced, *sums)):
                continue
            if term[0] >= first:
                yield (term, (1,), size), 0.0, np.zeros((1, n)), np.zeros(1)
            else:
                yield from options_of_size(term, size)

    def options_of_size(term, size):
        power, most = DEGREE_POWER, shapes.size_columns[size]
        usable = [d for d in range(1, shapes.caps[len(term)] + 1) if d ** len(term) <= most]
        ranges = [[len(bases[j])] if j in categorical else usable[: len(bases[j])] for j in term]
        total = math.prod(sum(d**-power for d in degrees) for degrees in ranges)
        powers = [0 if j in categorical else -SHARE_POWER for j in term]
        for degrees in product(*ranges):
            z, cells = tensor(bases, term, degrees)
            share = np.prod(np.array(cells, dtype=float) ** powers, axis=1)
            variance = shapes.sizes[size] ** 2 * share / share.sum()
            if len(term) == 1 and term[0] in forced:
                variance[: None if term[0] in categorical else 1] = shapes.forced_size**2
            yield (term, degrees, size), math.log(math.prod(degrees) ** -power / total), z, variance

    def law(chosen, sign):
        mean, covariance = np.zeros(n), np.zeros((n, n))
        for (term, _, _), _, z, variance in chosen:
            if sign and len(term) == 1 and term[0] not in (*forced, *categorical, *sums):
                mean += sign * MEAN_UNIT * math.sqrt(0.8 * variance[0]) * z[0]
                variance = np.r_[0.2 * variance[0], variance[1:]]
            covariance += (z.T * variance) @ z
        return mean, covariance

    for components in antichains(p, highest):
        terms = closure(components)
        if any((j,) not in terms for j in forced) or not all(map(allowed, terms)):
            continue
        held_sums = [sums[j] for j in sums if (j,) in terms]
        if any((j,) not in terms for own, _ in held_sums for j in own):
            continue
        exposures = {owners[j] for j in owners if (j,) in terms}
        thinning = max(1, (len(exposures) - 1) / 2)
        members = [sum(j in exposures for j in group) for group in groups]
        acting = np.count_nonzero(members)
        if 1 in rates:
            log_prior = _rate(acting, len(groups), *rates[1])
        else:
            log_prior = math.log(0.8 * _one_set(acting, len(groups)) if acting else 0.2)
        log_prior += sum(
            math.log(_one_set(k, len(g))) for k, g in zip(members, groups, strict=True) if k
        )
        log_prior += sum(math.log(w * rates[2][0] / rates[2][1] / thinning) for _, w in held_sums)
        for exposure in exposures & set(windows):
            weights = {j: own[1] for j, own in windows.items() if own[0] == exposure}
            log_prior += math.log(_window_set([j for j in weights if (j,) in terms], weights))
        for order in range(2, highest + 1):
            eligible = [
                t
                for t in combinations(range(p), order)
                if allowed(t) and all(face in terms for face in combinations(t, order - 1))
            ]
            kinds = [
                "modifier" if order == 2 and t[1] >= first else min(order, 3) for t in eligible
            ]
            for kind in set(kinds):
                held = [t in terms for t, own in zip(eligible, kinds, strict=True) if own == kind]
                a, b = rates[kind]
                if kind == 2:
                    b *= thinning
                log_prior += _rate(sum(held), len(held), a, b)
        for chosen in product(*(list(options(term)) for term in terms)):
            held = tuple(option[0] for option in chosen)
            for signs, (sign, chance) in enumerate([(0, 0.6), (1, 0.2), (-1, 0.2)]):
                chance *= sum(by_centre(held, shapes, sign != 0, under_floor, forced))
                if chance:
                    log_shapes = math.log(chance) + sum(option[1] for option in chosen)
                    yield (signs, held), log_prior + log_shapes, law(chosen, sign)


def by_centre(held, shapes, agreeing, under_floor, forced):
    """The joint probability of the terms' sizes and of each centre."""
    places, floor = range(len(shapes.sizes)), shapes.floor
    terms = [term for term, _, _ in held]
    free = [t for t in terms if len(t) > 1 or t[0] not in forced]
    components = [t for t in free if not any(set(t) < set(other) for other in terms)]
    m = max(len(components), 1)
    whole = m * (1 + 0.24 * (m - 1) * agreeing) * (shapes.sizes / shapes.sizes[floor]) ** 2
    # Under the floor, sizes are half a step apart, and each stands for half as much of the grid.
    at = [(g - floor) * (0.5 if g < floor else 1) for g in places]
    width = np.array([0.5 if g < floor else 0.75 if g == floor > 0 else 1 for g in places])
    weights = width * whole**-0.35 * [c >= floor or whole[c] >= 2 for c in places]
    if under_floor is not None and weights[:floor].any():
        weights[:floor] *= under_floor / weights[:floor].sum()
        weights[floor:] *= (1 - under_floor) / weights[floor:].sum()

    def size_chance(term, size, centre):
        own = places if len(term) == 1 else places[floor:]
        steps = {g: at[g] - at[centre] for g in own}
        near = {g: width[g] * math.exp(-3 * abs(step)) * (step >= -1) for g, step in steps.items()}
        share = 0.98 if term in components else 0.5 if term in free else 0.0
        rest = (
            {g: width[g] for g in own}
            if share == 0.5 and len(term) == 1
            else dict.fromkeys(places[floor:], 1)
        )
        return share * near[size] / sum(near.values()) + (1 - share) * rest.get(size, 0) / sum(
            rest.values()
        )

    return [
        weights[c] / weights.sum() * math.prod(size_chance(t, size, c) for t, _, size in held)
        for c in places
    ]


def _one_set(k, among):
    weights = [math.exp(-((i / 30) ** 2)) * (among + 1 - i) ** 0.7 / i for i in range(1, among + 1)]
    return weights[k - 1] / sum(weights) / math.comb(among, k)


def _window_set(held, weights):
    """The probability of one exposure's windows, given that it has any."""
    sets = [math.prod(weights[j] for j in own) for own in combinations(weights, len(held))]
    of_count = 0.35 ** len(held) / sum(0.35**k for k in range(1, len(weights) + 1))
    return of_count * math.prod(weights[j] for j in held) / sum(sets)


def normalised(states, evidence=lambda law: 0.0):
    """Each state's probability: a posterior, or with no evidence the prior."""
    scores = {state: log_prior + evidence(law) for state, log_prior, law in states}
    return dict(zip(scores, special.softmax(list(scores.values())), strict=True))


def _rate(held, eligible, a, b):
    return special.betaln(a + held, b + eligible - held) - special.betaln(a, b)

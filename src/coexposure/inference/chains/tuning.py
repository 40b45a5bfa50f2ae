"""Where chains start, and their proposals: set from the problem, then adapted in warm-up."""

import math
from itertools import combinations

import numpy as np

from coexposure.engine import proposals as kinds
from coexposure.engine.prior import ALONE, MODIFIED, PAIRED, Prior
from coexposure.engine.proposals import MAX_LISTED, PROPOSALS, Proposals
from coexposure.engine.screen import Screen, Screened
from coexposure.engine.structure import Structure, new_record, new_structure
from coexposure.engine.tape import Trace
from coexposure.inference.chains.prefetching import MANY_ROWS
from coexposure.inference.problem.arrays import Problem
from coexposure.model.limits import MAX_COLUMNS, MAX_DF, MAX_SIZES
from coexposure.model.terms import BITS, FIELD, pack, unpack

# The multiplications that an uninformed birth may cost on average.
_BIRTH_BUDGET = 1e5
# Odds from the screen are rough, and a missed term costs more than a wasted proposal.
_OPTIMISM = 10.0
_CLOSED_WEIGHT = 0.3
_LEADING = 2
# A term is faint if its odds are under so much for each row.
_LEAST_ODDS_A_ROW = 2e-7
# The most weight that all faint pairs have together. In a model with more than so many columns they
# have far less: a trial costs a sum for each column, and beside large terms it seldom succeeds.
_FAINT, _FAINT_COLUMNS = 0.3, 25
# Up to this many rows, every swap that is drawn is tried.
_SWAP_ROWS = 500
# Up to this many columns in a model, a sweep makes all its attempts.
_WIDE = 150
_MOST_MAINS = 30
# An exposure that so many of the draws hold is never redrawn.
_CERTAIN = 0.95
# With so many main effects for each interaction, toggles renew most shapes, and few are reshaped.
_CROWD = 7
# Where the terms are few, their shapes mix slowest, so a sweep tries about so many changes.
_RESHAPES = 14
# An interaction that fewer draws hold needs no moves of its own to be known well enough.
_MATTERS = 0.04
# One that fewer draws hold is hardly likelier than any other.
_RARE = 0.02
_MOST_COLUMNS = 130
# The data seldom make up for poor prior odds of moving many terms at once. They often do for one.
_DOUBT = 4.0
# The most exposures that a sweep tries to add, before anything is known of them.
_FIRST_VISITS = 60


def initial_proposals(problem: Problem, prior: Prior) -> Proposals:
    """Proposals that know nothing of the outcome."""
    proposals = new_record(PROPOSALS)
    count = prior.exposures
    proposals.visits[:] = min(0.9, _FIRST_VISITS / count)
    proposals.all_effort = min(0.2, 16 / count)
    proposals.doubts[[kinds.SHIFT, kinds.SCATTER]] = _DOUBT
    # In a large study a stand-in is seldom accepted, and its first trial is a long pass.
    proposals.stand_ins = 0.7 if problem.rows < MANY_ROWS else 0.0
    # New terms copy sizes, as their prior has them do. In a large study interactions do not: a
    # large size allows high degrees, and each new product of those is a long pass too.
    proposals.copied[1], proposals.copied[2:] = 0.5, 0.5 if problem.rows < MANY_ROWS else 0.0
    proposals.cheap_swap = np.inf if prior.published else 2.0
    proposals.small_effort, proposals.keeps[:], proposals.redrawn = 0.25, 0.3, 0.1
    # In a large study the degrees of wide terms are what mixes slowest.
    proposals.cheap_columns = np.clip(math.sqrt(problem.rows / 40), 5, 40)
    _set_attempts(proposals, prior, mains=1, interactions=1, uncertain=0)
    _set_blind_effort(proposals, prior, problem, held=0)
    proposals.sets[: prior.max_order + 1] = [
        math.comb(count, k) for k in range(prior.max_order + 1)
    ]

    powers = np.r_[1.0, 1.0, np.full(len(proposals.degree_weights) - 2, 2.5)]
    if _has_windows(prior) and problem.rows >= MANY_ROWS:
        powers[:] = 4.5  # Each new bend meets ever other windows, each in a pass of its own.
    weights = np.arange(1.0, MAX_DF + 1) ** -powers[:, None]
    proposals.degree_weights[:, 1:] = np.cumsum(weights, axis=1)
    steps = np.arange(max(prior.size_count, 1)) - prior.floor
    sizes = np.cumsum(0.5 ** np.abs(steps) * [np.ones(len(steps)), steps >= 0], axis=1)
    proposals.size_weights[:, 1 : len(steps) + 1] = sizes / sizes[:, -1:]
    if count > 1:
        squares = np.minimum(problem.correlations**2, 0.98)
        closeness = 0.02 + squares / (1 - squares)
        proposals.unshared[1 : count + 1, 1 : count + 1] = 1 - np.maximum(squares, squares.T)
        np.fill_diagonal(closeness, 0)
        # In a large study only close partners can stand in for each other, and trying costs more.
        effort = np.minimum(1, (_SWAP_ROWS / problem.rows) ** 1.5 + squares**2)
        cumulative = np.cumsum(closeness * effort, axis=1) / closeness.sum(axis=1, keepdims=True)
        proposals.partners[1 : count + 1, 1 : count + 1] = cumulative
    return proposals


def _has_windows(prior: Prior) -> bool:
    end = 1 + prior.exposures - prior.modifiers
    return bool(prior.owners[end - prior.further : end].any())


def term_shares(trace: Trace, prior: Prior) -> dict[int, float]:
    """The share of the draws that hold each term."""
    entries = trace.entries
    keys, counts = np.unique(entries["key"][entries["opens_term"]], return_counts=True)
    modifiers = {int(prior.exposures) - k: 1.0 for k in range(prior.modifiers)}
    return modifiers | dict(zip(keys.tolist(), (counts / len(trace.draws)).tolist(), strict=True))


def screened(
    screen: Screen, residual: np.ndarray, shares: dict[int, float], prior: Prior
) -> list[Screened]:
    """The pairs, and any triples, that the residual points to and the prior allows."""
    found = [screen.pairs(residual)]
    if prior.max_order > 2:
        active = [key - 1 for key, share in shares.items() if key <= FIELD and share > 0.5]
        found.append(screen.triples(residual, np.array(active, dtype=int), _has_windows(prior)))
    return [_allowed(terms, evidence, prior) for terms, evidence in found]


def _allowed(terms: np.ndarray, evidence: np.ndarray, prior: Prior) -> Screened:
    """Leave out the terms that the prior would reject, so that they take no share of the trials."""
    order, products = terms.shape[1], prior.products[terms + 1].max(axis=1)
    modifiers = np.sum(terms >= prior.exposures - prior.modifiers, axis=1)
    plain = (modifiers == 0) & (products == PAIRED) & (order <= prior.max_exposures)
    kept = plain | (modifiers == 1) & (products < (ALONE if order == 2 else MODIFIED))
    return terms[kept], evidence[kept]


def screened_odds(
    found: list[Screened], shares: dict[int, float], prior: Prior, rows: int, columns: float
) -> dict[int, float]:
    """Weights for proposing these interactions: rough odds, given the shares of their faces.

    A term's first trial costs a pass over the rows, so a large study lists only the likelier ones
    at their odds. But a term lasts for about its odds over its chance of being proposed, so a faint
    pair that only a blind birth could reach would stay for most of a run. Faint pairs therefore
    share a small weight, as far as the chains take up their exposures.
    """
    rates = {1: 1 / prior.exposures, 2: 1 / 20, 3: 1 / 30}
    odds, least = dict[int, float](), min(rows * _LEAST_ODDS_A_ROW, 0.2)
    mains, cheapness = _main_shares(shares, prior), _FAINT_COLUMNS / max(columns, _FAINT_COLUMNS)
    for terms, evidence in found:
        terms, order = np.sort(terms, axis=1), terms.shape[1]
        values = _OPTIMISM * rates[order] * np.exp(np.minimum(evidence, 100))
        faint = cheapness**3 * values * np.maximum(mains, np.median(mains))[terms].prod(axis=1)
        for size in range(1, order):
            for face in combinations(range(order), size):
                held = [shares.get(key, 0.0) for key in _keys_of(terms[:, face])]
                values *= np.maximum(held, rates[size])
        faint *= (order == 2) * _FAINT / max(faint[values <= least].sum(), _FAINT)
        values = np.where(values > least, np.maximum(values, np.minimum(faint, _FAINT)), faint)
        odds |= zip(_keys_of(terms[values > 0]), values[values > 0].tolist(), strict=True)
    return odds


def _main_shares(shares: dict[int, float], prior: Prior) -> np.ndarray:
    return np.array([shares.get(key, 0.0) for key in range(1, prior.exposures + 1)])


def _keys_of(terms: np.ndarray) -> list[int]:
    return ((terms + 1) << BITS * np.arange(terms.shape[1])).sum(axis=1).tolist()


def adapt(
    proposals: Proposals, prior: Prior, shares: dict[int, float], odds: dict[int, float]
) -> None:
    """Propose each term about as often as it stands a chance."""
    mains = _main_shares(shares, prior)
    rarest = max(0.03 + np.median(mains), 3 / len(mains))
    proposals.visits[1 : len(mains) + 1] = np.minimum(rarest + 3 * mains, 0.9)
    held = {key: share for key, share in shares.items() if key > FIELD}
    # One outlying row can make hundreds of terms look good, which must not crowd out the others.
    ranked = enumerate(sorted(odds, key=odds.__getitem__, reverse=True), 1)
    weights = {key: min(odds[key], 1.0, _LEADING / rank) for rank, key in ranked}
    # The screen sees only the linear part of a triple, so one whose pairs are all in is tried too.
    for key in _closed_triples(held) if prior.max_order > 2 else ():
        weights[key] = max(weights.get(key, 0.0), _CLOSED_WEIGHT)
    for key, share in held.items():
        weights[key] = max(weights.get(key, 0.0), min(8 * share * share / (share + _RARE), 1.0))
    keys = sorted(sorted(weights, key=weights.__getitem__, reverse=True)[:MAX_LISTED])
    cumulative = np.cumsum([weights[key] for key in keys])
    proposals.listed = len(keys)
    proposals.keys[: len(keys)] = keys
    proposals.key_weights[1 : len(keys) + 1] = cumulative / cumulative.max(initial=1.0)
    least = 0.0 if prior.published else _MATTERS
    uncertain = sum(share * (1 - share) for share in held.values() if share > least)
    _set_attempts(proposals, prior, mains.sum(), sum(held.values()), uncertain)


def adapt_gathering(proposals: Proposals, prior: Prior, trace: Trace) -> None:
    """Let a small slope outlast a gathering as often as its exposure is among few large ones."""
    draws, entries = trace.draws, trace.entries
    few = np.repeat(draws["background"] == 0, draws["columns"])
    mains, size = entries["opens_term"] & (entries["key"] <= FIELD), prior.exposures + 1
    overall, among_few = (
        np.bincount(entries["key"][k], minlength=size) for k in (mains, mains & few)
    )
    # A guess from all the draws counts as twenty of those.
    share = (among_few + 20 * (overall / len(draws)) ** 2) / (np.sum(draws["background"] == 0) + 20)
    proposals.keeps[:size] = np.clip(2 * share / (1 + share), 0.05, 0.97)


def adapt_redrawing(proposals: Proposals, prior: Prior, trace: Trace) -> None:
    """Let a redraw follow these draws.

    They are few, so a class has its own mean count of exposures, but shares their weights with all
    the classes on its side of the floor.
    """
    draws, entries, size = trace.draws, trace.entries, prior.exposures + 1
    mains = entries["opens_term"] & (entries["key"] <= FIELD)
    keys, owners = entries["key"][mains], np.repeat(np.arange(len(draws)), draws["columns"])[mains]
    shares = np.bincount(keys, minlength=size) / len(draws)
    is_drawn = (shares < _CERTAIN) & (prior.forced[:size] == 0) & (np.arange(size) > 0)
    classes = draws["signs"] * MAX_SIZES + draws["shared_size"]
    visits = np.bincount(classes, minlength=3 * MAX_SIZES).reshape(3, -1)
    counts = np.bincount(classes[owners], is_drawn[keys], 3 * MAX_SIZES).reshape(3, -1)
    # A centre under the floor is allowed only for so many components.
    allowed = prior.centre_chances[[0, 1, 1], :size] > 0
    fewest = allowed.argmax(axis=1) + 1
    chances = np.zeros((3, size, MAX_SIZES))
    for under, centres in enumerate([slice(prior.floor, None), slice(prior.floor)]):
        own = draws["background"] == under
        # A guess from all the draws counts as five of these, and one of their mean count as three.
        weights = (np.bincount(keys, own[owners], size) + 5 * shares + 1) / (own.sum() + 5)
        weights *= is_drawn
        guesses = np.maximum(weights.sum(), fewest[:, centres]) if under else weights.sum()
        means = (counts[:, centres] + 3 * guesses) / (visits[:, centres] + 3)
        scales = means / max(weights.sum(), 1e-9)
        chances[..., centres] = np.minimum(weights[:, None] * scales[:, None], 0.9)
    # Rare classes are proposed more often than they occur, or a chain would stick in them.
    smoothed = np.sqrt(visits + 0.003 * visits.sum(axis=1, keepdims=True) + 0.1)
    smoothed *= allowed.any(axis=1)
    smoothed /= smoothed.sum()
    proposals.classes[:], proposals.odds[:, :size] = smoothed.ravel(), chances / (1 - chances)
    proposals.bare[:] = smoothed * (1 - chances).prod(axis=1)


def share_with_redrawing(
    proposals: Proposals, shares: dict[int, float], traces: list[Trace]
) -> None:
    """Let redraws take over from other moves, as far as they succeed and reach all the terms."""
    accepted, tried = np.sum([trace.counts["redraw"] for trace in traces], axis=0)
    if tried:
        proposals.redrawn = accepted / tried
    reached = sum(share for key, share in shares.items() if key <= FIELD and share < _CERTAIN)
    worth = proposals.redrawn * ((reached + 1) / (sum(shares.values()) + 1)) ** 2
    attempts, spared = proposals.attempts, min(2 * worth, 0.7)
    attempts[kinds.REDRAW] = min(math.floor(20 * worth + 0.8), 5)
    reshaping = [kinds.RESHAPE] if max(shares.values(), default=0) < _CERTAIN else []
    for move in (kinds.SHIFT, kinds.SCATTER, *reshaping):
        attempts[move] = max(round((1 - spared) * attempts[move]), 1)
    proposals.visits *= 1 - spared / 2


def _closed_triples(held: dict[int, float]) -> list[int]:
    """The triples whose three pairs are each in most draws."""
    keys = [key for key, share in held.items() if share > 0.5 and key >> 2 * BITS == 0]
    pairs = set(map(tuple, unpack(np.array(keys, dtype=np.int64), 2).tolist()))
    return [
        pack((a, b, c)) for a, b in pairs for first, c in pairs if first == a and (b, c) in pairs
    ]


def limit_costly_moves(proposals: Proposals, prior: Prior, problem: Problem, trace: Trace) -> None:
    """Try fewer of the moves that change whole components, where the models are wide."""
    columns = trace.draws["columns"].astype(float)
    _set_blind_effort(proposals, prior, problem, columns.mean())
    share = min(1.0, _WIDE**3 / max(np.mean(columns**3), 1.0))
    for move, least in ((kinds.BIRTH_OR_DEATH, 4), (kinds.EXCHANGE, 1)):
        usual = proposals.attempts[move]
        proposals.attempts[move] = max(math.ceil(share * usual), min(least, usual))


def _set_blind_effort(proposals: Proposals, prior: Prior, problem: Problem, held: float) -> None:
    """Keep to a budget the births that no score points to, in a model of so many columns."""
    degrees = float(problem.basis.df.mean()) if prior.published else 1.5
    for order in range(2, prior.max_order + 1):
        columns = (degrees + 1) ** order - 1 - order * degrees
        cost = (problem.rows + columns) * columns * (columns / 2 + np.clip(3 * held, 40, 160))
        proposals.effort[order] = min(1.0, _BIRTH_BUDGET / cost)


def _set_attempts(
    proposals: Proposals, prior: Prior, mains: float, interactions: float, uncertain: float
) -> None:
    attempts = proposals.attempts
    attempts[kinds.TOGGLE] = 1
    is_crowd = mains > _CROWD * (1 + interactions)
    rounds = 1 if is_crowd else np.clip(round(_RESHAPES / max(mains + interactions, 1)), 2, 6)
    attempts[kinds.RESHAPE] = 0 if prior.published else rounds
    attempts[[kinds.SHIFT, kinds.SIGNS, kinds.SCATTER]] = 0 if prior.published else (6, 1, 10)
    attempts[kinds.SWAP] = 0 if prior.exposures == 1 else 2 if prior.published else 1
    if prior.max_order > 1:
        attempts[kinds.BIRTH_OR_DEATH] = min(math.ceil(3 + 2 * interactions + 40 * uncertain), 40)
        attempts[kinds.EXCHANGE] = min(math.ceil(1 + 4 * interactions), 8)


def starting_structure(prior: Prior, chain: int, rng: np.random.Generator) -> Structure:
    """A chain's start. By turns: nothing, many main effects, a few with a pair or a triple."""
    exposures = rng.permutation(prior.exposures - prior.modifiers - prior.further)
    order = 1 if prior.products[exposures + 1].any() else min(chain % 4, len(exposures))
    least = np.where(prior.categorical[1:], prior.caps[1, 1:], 1)
    df = (prior.caps[1, 1:] if prior.published else least)[exposures]
    while order > 1 and (order > prior.max_exposures or np.prod(df[:order] + 1) > _MOST_COLUMNS):
        order -= 1
    others = [0, _MOST_MAINS - 1, 2, 2][chain % 4]
    if prior.published:
        others = min(others, prior.max_components - 1, MAX_COLUMNS // 4 // df.max())
    forced = np.flatnonzero(prior.forced[1:])
    held = [(j,) for j in [*forced, *exposures[order : order + others]]]
    held += [
        t for size in range(1, order + 1) for t in combinations(sorted(exposures[:order]), size)
    ]
    terms = {pack(t): sum(int(least[j]) << (BITS * i) for i, j in enumerate(t)) for t in held}
    return new_structure((key, degrees, prior.floor) for key, degrees in terms.items())

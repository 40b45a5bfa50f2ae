"""Which sums of doses the sampler gets.

Any pair of exposures, and any group of the prior, may act through a curve of a weighted sum. Those
sums are too many to hold, and in most studies all are improbable. So a rough Bayes factor sets each
against the members' own curves and their product, and only those that stand a chance are kept. The
choice depends on the data alone, and is saved with the fit.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations

import numpy as np

from coexposure.inference.adjustment.selection import some_rows
from coexposure.inference.adjustment.working import unshrunk_model
from coexposure.inference.least_squares import standardised
from coexposure.model.adaptive import AdaptiveSplines
from coexposure.model.limits import MAX_EXPOSURES
from coexposure.study.exposure_names import prior_groups_of
from coexposure.study.inputs import DoseSum
from coexposure.study.sample import Sample

# The first member's shares in a pair's sums, and their prior probabilities.
_SHARES = {0.3: 0.2, 0.5: 0.6, 0.7: 0.2}
# A group's sum has equal weights, or one member's is so many times the others', or that part.
_UNEQUAL = 3.0
# The prior odds of a pair's sums, and of a group's, over those of a pair's product.
_OF_A_PAIR, _OF_A_GROUP = 4.0, 10.0
_MOST_MEMBERS, _MOST_UNEQUAL = 40, 10
# The screen fits so many exposures' lines, and so many curves, of which so many are of one sum's
# members. It weighs so many pairs.
_MOST_LINES, _MOST_CURVES, _MOST_OWN, _MOST_PAIRS = 40, 8, 4, 20
# From so many rows on a pair gets no sums. The data can then fit a ceiling by its product, and
# chains pass too slowly between the two forms.
_PAIRED_ROWS = 20_000
# A sum is kept if its rough posterior odds are above this, up to so many.
_LEAST_ODDS, _MOST_KEPT = 0.2, 24
# Exposures that are less likely than this to be in the model together are not weighed.
_LEAST_ACTING = 0.1
# The variances of a column's z-score that a rough Bayes factor averages over.
_SPREADS = np.array([3.0, 15.0, 100.0])[:, None]


def choose_sums(sample: Sample, model: AdaptiveSplines) -> tuple[DoseSum, ...]:
    """The sums that the data make worth a place among the inputs."""
    if len(free := summable(sample, model)) < 2:
        return ()
    part = some_rows(sample)[0]
    x = part.x[part.weighting.repeats]
    free = [j for j in free if len(np.unique(x[:200, j])) > 4 or len(np.unique(x[:, j])) > 4]
    if len(free) < 2:
        return ()
    screen, groups = _Screen(part), prior_groups_of(sample, model)
    likely = [j for j in screen.lines if j in free] if sums_pairs(sample) else []
    pairs = {pair: screen.acting[list(pair)].sum() for pair in combinations(sorted(likely), 2)}
    leading = sorted(pairs, key=pairs.__getitem__, reverse=True)[:_MOST_PAIRS]
    sets: dict[tuple[int, ...], float] = {pair: pairs[pair] for pair in leading}
    weights = dict.fromkeys(sets, _OF_A_PAIR)
    for code in np.flatnonzero(np.bincount(groups) > 1):
        members = tuple(np.flatnonzero(groups == code).tolist())
        if len(members) <= _MOST_MEMBERS and set(members) <= set(free):
            sets[members], weights[members] = screen.acting[list(members)].max(), _OF_A_GROUP
    pair_odds, found = np.log(model.pair_prior[0] / model.pair_prior[1]), dict[DoseSum, float]()
    for members, acting in sets.items():
        if acting < np.log(_LEAST_ACTING):
            continue
        forms = list(_forms(sample, x, members, weights[members]))
        # Most sets fail on their likeliest forms, beside the lines alone, which costs far less.
        rough = screen.beside_lines([one for one in forms if len(set(one.shares)) == 1])
        if rough + pair_odds + np.log(weights[members]) + acting < np.log(_LEAST_ODDS) - 0.5:
            continue
        odds = screen.log_odds(members, forms, pair_odds) + acting
        if np.logaddexp.reduce(odds) > np.log(_LEAST_ODDS):
            found |= {forms[k]: odds[k] for k in np.flatnonzero(odds > odds.max() - 4)}
    room = min(_MOST_KEPT, MAX_EXPOSURES - len(sample.inputs.members))
    return tuple(sorted(found, key=found.__getitem__, reverse=True)[: max(room, 0)])


def sums_pairs(sample: Sample) -> bool:
    """Whether a pair may have sums, and not only a group."""
    return len(sample.y) < _PAIRED_ROWS


def summable(sample: Sample, model: AdaptiveSplines) -> list[int]:
    """The exposures that may stand in a sum: plain numbers, none of which the sampler draws."""
    if not model.dose_sums or model.max_order < 2 or model.max_df == 1:
        return []
    if not (sums_pairs(sample) or model.prior_groups):
        return []
    drawn = {cells.name for cells in sample.incomplete.drawn.cells}
    lagged = {one.exposure for one in sample.lagged}
    return [
        j
        for j, one in enumerate(sample.exposures)
        if not (one.levels or one.name in drawn or j in lagged)
    ]


def _forms(
    sample: Sample, x: np.ndarray, members: tuple[int, ...], weight: float
) -> Iterator[DoseSum]:
    """Each weighted sum of these exposures, and of their concentrations if all are logged."""
    count, own = len(members), x[:, list(members)]
    grid: dict[tuple[float, ...], float] = {
        (share, 1 - share): chance for share, chance in _SHARES.items()
    }
    if count > 2:
        factors = (_UNEQUAL, 1 / _UNEQUAL) if count <= _MOST_UNEQUAL else ()
        rows = [row for factor in factors for row in 1 + (factor - 1) * np.eye(count)]
        grid = {tuple((row / row.sum()).tolist()): 0.5 / len(rows) for row in rows}
        grid[(1 / count,) * count] = 1 - sum(grid.values())
    sizes = {False: own.std(axis=0)}
    if all(sample.exposures[j].log for j in members):
        sizes[True] = np.exp(np.median(own, axis=0))
    for unlogged, size in sizes.items():
        for shares, chance in grid.items():
            factors = tuple((np.array(shares) / size).tolist())
            yield DoseSum(members, factors, shares, weight * chance / len(sizes), unlogged)


class _Screen:
    """The working model with the likelier exposures' `lines`, and the curves that they need.

    `acting` is each exposure's rough log probability of being in the model.
    """

    def __init__(self, sample: Sample) -> None:
        self._sample, self._model = sample, unshrunk_model(sample)
        model, count = self._model, sample.x.shape[1]
        self._z = standardised(sample.x, sample.weighting.repeats)
        self._dispersion = model.dispersion(model.scores)
        alone = self._evidence(model.beyond_covariates(self._z)[:, :, None], model.scores)
        most = min(_MOST_LINES, max(model.df // 6, 2))
        self.lines = np.argsort(-alone, kind="stable")[:most].tolist()
        self._columns = model.beyond_covariates(self._z[:, self.lines])
        own = _by_column(model.beyond_covariates, _bends(self._z[:, self.lines]))
        own, scores = self._beyond(own, self._columns, model.scores)
        self._dispersion = model.dispersion(scores, len(self.lines))
        bent = self._evidence(own, scores)
        self._bends = dict(zip(self.lines, own.transpose(1, 0, 2), strict=True))
        self._curved = [self.lines[k] for k in np.argsort(-bent)[:_MOST_CURVES] if bent[k] > 1]
        alone[self.lines] = np.logaddexp(alone[self.lines], alone[self.lines].clip(0) + bent)
        self.acting = -np.logaddexp(0, np.log(count / 2) - alone)

    def beside_lines(self, forms: Sequence[DoseSum]) -> float:
        """The highest log Bayes factor of these sums, in a model of the lines alone."""
        blocks = _by_column(self._model.beyond_covariates, self._curves(forms))
        return float(self._evidence(*self._beyond(blocks, self._columns, self._model.scores)).max())

    def log_odds(
        self, members: Sequence[int], forms: Sequence[DoseSum], pair_odds: float
    ) -> np.ndarray:
        """Each sum's log odds against the best of its members' own curves and their product.

        The own curves enter one at a time, for as long as one gains anything.
        """
        z, model = self._z[:, list(members)], self._model
        own, rest = _bends(z), z.sum(axis=1, keepdims=True) - z
        product = (np.dstack([z, own[..., :-1]]) * rest[..., None]).sum(axis=1, keepdims=True)
        blocks = _by_column(model.beyond_covariates, np.hstack([product, own, self._curves(forms)]))
        others = (self._bends[j] for j in self._curved if j not in members)
        base = np.hstack([self._columns, model.beyond_covariates(z), *others])
        scores, gain, best, of_sums = model.scores, 0.0, 0.0, np.full(len(forms), -np.inf)
        for _ in range(1 + min(len(members), _MOST_OWN)):
            blocks, scores = self._beyond(blocks, base, scores)
            of_product, of_own, found = np.split(
                self._evidence(blocks, scores), [1, 1 + len(members)]
            )
            best = max(best, gain, gain + pair_odds + of_product[0])
            of_sums = np.maximum(of_sums, gain + found)
            if of_own.max() < 0:
                break
            gain, base = gain + of_own.max(), blocks[:, 1 + of_own.argmax()]
        return of_sums + pair_odds + np.log([one.weight for one in forms]) - best

    def _curves(self, forms: Sequence[DoseSum]) -> np.ndarray:
        """A block of three columns for each sum."""
        sums = np.column_stack([one.at(self._sample.x) for one in forms])
        sums = standardised(sums, self._sample.weighting.repeats)
        # The log of a sum of concentrations bends in their logs, even if it enters as a line.
        curves, unlogged = _bends(sums), np.array([one.unlogged for one in forms])
        curves[:, unlogged] = np.dstack([sums, curves])[:, unlogged, :-1]
        return curves

    def _beyond(
        self, blocks: np.ndarray, base: np.ndarray, scores: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The blocks and the rows' scores, once the columns of the `base` have been fitted too."""
        weighted = self._model.times(base)
        gram = base.T @ weighted
        inverse = np.linalg.inv(gram + (1e-8 * np.trace(gram) + 1e-300) * np.eye(len(gram)))
        left = _by_column(lambda own: own - base @ (inverse @ (weighted.T @ own)), blocks)
        return left, scores - weighted @ (inverse @ (scores @ base))

    def _evidence(self, blocks: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """The log Bayes factor of each block, averaged over how many of its columns enter."""
        model = self._model
        grams = blocks.transpose(1, 2, 0) @ _by_column(model.times, blocks).transpose(1, 0, 2)
        roots = np.linalg.cholesky(grams + 1e-6 * model.weights.sum() * np.eye(blocks.shape[2]))
        z = np.linalg.solve(roots, np.tensordot(scores, blocks, 1)[..., None]).transpose(0, 2, 1)
        each = z**2 / self._dispersion * _SPREADS / (1 + _SPREADS) - np.log1p(_SPREADS)
        nested = each.cumsum(axis=2).reshape(len(each), -1) / 2
        return np.logaddexp.reduce(nested, axis=1) - np.log(nested.shape[1])


def _by_column(change: Callable[[np.ndarray], np.ndarray], blocks: np.ndarray) -> np.ndarray:
    """Blocks (rows, blocks, columns), after a change to a matrix of all their columns."""
    return change(blocks.reshape(len(blocks), -1)).reshape(blocks.shape)


def _bends(z: np.ndarray) -> np.ndarray:
    """Three bends (rows, columns, 3) of each standardised column, which no lone row decides."""
    return np.dstack([np.sqrt(4 + z * z), z / np.sqrt(1 + z * z), 1 / (1 + z * z)])

"""The search for groups of rows among the ties of exposures, without the outcome.

Rounding ties each exposure apart from the others, at evenly spaced values whose counts change
smoothly. Sharing ties several exposures in the same rows, at values that lie anywhere.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd

from coexposure.inference.least_squares import renumbered
from coexposure.tables.variable import Variable

# A large study is screened on about this many cells, in runs of rows, which keep households whole.
_SCREENED_CELLS, _SCREENED_ROWS, _RUN = 2_000_000, (2_000, 20_000), 10
# The comparisons that are spent on finding exposures that tie together.
_COMPARISONS, _PAIRS = 20_000_000, (50, 5_000)
# A value with this many times the median count is a pile, as at zero or at a detection limit.
_PILE = 5
# Exposures tie together if they do so this many times as often as by chance.
_BEYOND_CHANCE = 2
# Neighbouring gaps between values are uneven beyond this ratio, as 80% of random ones are.
_UNEVEN = 1.5
_FEWEST_GROUPS, _FEWEST_ALONE, _FEWEST_ON_GRID, _MOST_DOSES = 3, 4, 7, 30
# Coarsely rounded exposures show their groups only two at a time. So many are tried in pairs.
_PAIRED = 6
# The search starts from so many exposures, and from any others whose own ties are odd.
_STARTS = 40


@dataclass(frozen=True, eq=False)
class TiedRows:
    """Each row's group, from 0, and the exposures that a group's rows share.

    The groups are `evident` if neither rounding, heaping nor a design of doses would tie rows so.
    Where they are made of smaller groups, `parts` has each row's smaller one.
    """

    codes: np.ndarray
    exposures: tuple[int, ...]
    evident: bool
    parts: np.ndarray | None = None

    @property
    def count(self) -> int:
        return int(self.codes.max()) + 1


def tied_rows(
    x: np.ndarray, variables: Sequence[Variable], units: np.ndarray | None = None
) -> list[TiedRows]:
    """The groups at each level of sharing. `x` is NaN where a value is unknown.

    Ties within the `units` that a study already names are no news, so an exposure that is constant
    within them is searched with one row for each.
    """
    numeric = [j for j, variable in enumerate(variables) if not variable.levels]
    constant = [] if units is None else constant_within(x, units, numeric)
    found = list(_levels(x, variables, sorted({*numeric} - {*constant})))
    if units is not None:
        found += _among_groups(x, variables, constant, units)
    everything = range(len(variables))
    return [replace(one, exposures=(*constant_within(x, one.codes, everything),)) for one in found]


def _among_groups(
    x: np.ndarray, variables: Sequence[Variable], columns: list[int], codes: np.ndarray
) -> Iterator[TiedRows]:
    """The larger groups into which these groups fall, as households do into districts."""
    if not columns:
        return
    codes = renumbered(codes)
    values = np.full((codes.max() + 1, x.shape[1]), np.nan, order="F")
    for j in columns:
        np.fmax.at(values[:, j], codes, x[:, j])
    for one in _levels(values, variables, columns):
        parts = codes if one.parts is None else one.parts[codes]
        yield replace(one, codes=one.codes[codes], parts=parts)


def _levels(x: np.ndarray, variables: Sequence[Variable], columns: list[int]) -> Iterator[TiedRows]:
    """The groups that these columns show, each followed by any larger ones."""
    most = int(np.clip(_SCREENED_CELLS // max(len(columns), 1), *_SCREENED_ROWS))
    if len(x) > 2 * most:
        starts = np.linspace(0, len(x) - _RUN, most // _RUN).astype(int)
        part = x[(starts[:, None] + np.arange(_RUN)).ravel()]
        columns = sorted({j for one in _search(part, variables, columns) for j in one.exposures})
    for one in _search(x, variables, columns):
        yield one
        if len(one.exposures) > 1:
            yield from _among_groups(x, variables, list(one.exposures), one.codes)


def _search(x: np.ndarray, variables: Sequence[Variable], columns: list[int]) -> Iterator[TiedRows]:
    """The sets of exposures that tie in the same rows, the finest first, and then lone ones."""
    tallies = {j: _ValueCounts(x[:, j]) for j in columns}
    columns = [j for j in columns if tallies[j].has_ties]
    if not columns:
        return
    columns.sort(key=lambda j: -len(tallies[j].values))
    pairs, taken = _Pairs(x, columns, [tallies[j] for j in columns]), set[int]()
    coarse = [j for j in columns if tallies[j].is_all_ties][:_PAIRED]
    starts = [j for k, j in enumerate(columns) if k < _STARTS or tallies[j].is_unlike_rounding]
    tried = set()
    for first in (*combinations(starts, 1), *combinations(coarse, 2)):
        if not taken.isdisjoint(first):
            continue
        together = [j for j in pairs.tied_with(first) if j not in taken]
        if len(together) == len(first) or (*together,) in tried:
            continue
        tried.add((*together,))
        if found := _of_several(x, variables, together, tallies):
            shared = constant_within(x, found.codes, columns)
            taken.update(shared)
            yield replace(found, exposures=(*shared,))
    for j in columns:
        if j not in taken and tallies[j].is_unlike_rounding:
            own = variables[j].to_user(tallies[j].values)
            if not (_are_round(own) and _gaps_widen(own)):  # as a series of doses is and does
                yield TiedRows(group_codes(x[:, [j]]), (j,), tallies[j].is_evident(variables[j]))


class _ValueCounts:
    """An exposure's distinct values, rising, and their counts."""

    def __init__(self, column: np.ndarray) -> None:
        self.values, self.counts = np.unique(column[~np.isnan(column)], return_counts=True)

    @property
    def has_ties(self) -> bool:
        """Whether a tenth of its values repeat."""
        return (self.counts > 1).sum() >= max(_FEWEST_GROUPS, len(self.counts) / 10)

    @cached_property
    def piles(self) -> np.ndarray:
        return self.counts > _PILE * np.median(self.counts)

    @property
    def is_all_ties(self) -> bool:
        """Whether nearly every row outside the piles has the same value as another."""
        return bool(np.sum(self.counts == 1) <= 0.15 * self.counts[~self.piles].sum())

    @cached_property
    def is_unlike_rounding(self) -> bool:
        """Whether its rows are tied at uneven gaps, or in counts beyond Poisson's noise."""
        counts = self.counts
        if len(counts) < _FEWEST_ALONE or not self.is_all_ties:
            return False
        before, own, after = counts[:-2], counts[1:-1], counts[2:]
        squares = (own - (before + after) / 2) ** 2 / ((before + own + after) / 2)
        return bool(_uneven_share(self.values) > 1 / 3 or np.median(squares) > 1)

    def is_evident(self, variable: Variable) -> bool:
        """Whether the values lie anywhere, as no doses, counts or scores of categories do."""
        own = variable.to_user(self.values)
        if not self.is_unlike_rounding:
            return False
        if np.mean(self.counts == 1) > 0.25:  # as where only some values were rounded
            return False
        with np.errstate(over="ignore"):  # The user may have taken the log beforehand.
            rounded = [one for one in (own, np.exp(own), np.expm1(own)) if _are_round(one)]
        if any(_gaps_widen(one) or _is_zero(one)[0] for one in (own, *rounded)):
            return False
        scales = [own, np.log(own)] if own[0] > 0 else [own]
        is_uneven = not rounded and all(_uneven_share(one) > 0.55 for one in scales)
        return is_uneven or self._has_holes(rounded[0] if rounded else own)

    def _has_holes(self, values: np.ndarray) -> bool:
        """Whether a grid skips values, although none that it holds is rare.

        Rounded or heaped values thin out before they skip, and a design has equal counts.
        """
        counts, gaps = self.counts, np.diff(values)
        if len(counts) < _FEWEST_ON_GRID or counts.min() < max(4, np.median(counts) / 6):
            return False
        narrows = (np.maximum.accumulate(gaps) > 1.9 * gaps).any()
        widens = (gaps > 1.9 * np.minimum.accumulate(gaps)).any()
        return bool(narrows and widens and counts.max() > 1.8 * counts.min())


def _uneven_share(values: np.ndarray) -> float:
    gaps = np.diff(values).clip(1e-300)
    return float(np.mean(np.abs(np.diff(np.log(gaps))) > np.log(_UNEVEN)))


def _gaps_widen(values: np.ndarray) -> bool:
    """Whether the gaps widen steadily, as in a series of doses or a questionnaire's answers."""
    ranks = np.diff(values).argsort(kind="stable").argsort()
    return bool(np.corrcoef(ranks, np.arange(len(ranks)))[0, 1] > 0.85)


def _is_zero(values: np.ndarray) -> np.ndarray:
    return np.abs(values) <= 1e-9 * np.median(np.abs(values))


def _are_round(values: np.ndarray) -> bool:
    """Whether most values have at most two significant digits."""
    sizes = np.abs(values).clip(1e-300, np.pi * 1e300)
    digits = sizes / 10 ** (np.floor(np.log10(sizes)) - 1)
    return bool(np.mean(np.abs(digits - digits.round()) < 1e-4) > 0.7)


class _Pairs:
    """Compares the other exposures in pairs of rows that are tied in some."""

    def __init__(self, x: np.ndarray, columns: list[int], tallies: list[_ValueCounts]) -> None:
        # Neighbouring rows of a sorted file would be alike for that reason alone.
        rng, self._columns = np.random.default_rng(0), columns
        order, self._multipliers = rng.permutation(len(x)), rng.integers(2**62, size=len(columns))
        self._most = int(np.clip(_COMPARISONS // len(columns) ** 2, *_PAIRS))
        self._ranks = np.empty((len(x), len(columns)), dtype=np.int32)
        # The share of rows with a row's value. It is 0 in a pile or a gap, which show nothing.
        self._shares = np.empty(self._ranks.shape, dtype=np.float32)
        for k, (j, tally) in enumerate(zip(columns, tallies, strict=True)):
            self._ranks[:, k] = np.searchsorted(tally.values, x[order, j])
            shares = np.where(tally.piles, 0, tally.counts / tally.counts.sum())
            self._shares[:, k] = np.r_[shares, 0][self._ranks[:, k]]

    def tied_with(self, exposures: Sequence[int]) -> list[int]:
        """These exposures, and any that tie in the rows where those found so far all do."""
        chosen = [self._columns.index(j) for j in exposures]
        rows = np.flatnonzero(self._shares[:, chosen].all(axis=1))
        while more := sorted({*self._tied_within(rows, chosen)} - {*chosen}):
            chosen += more
        return sorted(self._columns[k] for k in chosen)

    def _tied_within(self, rows: np.ndarray, chosen: list[int]) -> list[int]:
        """The exposures that tie in the pairs of rows that are tied in the chosen ones.

        Ties must outnumber both chance and neighbouring values, which correlation makes as common.
        """
        codes = self._ranks[rows[:, None], chosen] @ self._multipliers[chosen]
        order = np.argsort(codes, kind="stable")
        tied = np.flatnonzero(np.diff(codes[order]) == 0)
        tied = tied[:: 1 + len(tied) // self._most]
        first, second = rows[order[tied]], rows[order[tied + 1]]
        shares, ones = self._shares.take(first, axis=0), np.ones(len(first), dtype=np.float32)
        apart = np.abs(self._ranks.take(first, axis=0) - self._ranks.take(second, axis=0))
        counted = shares > 0
        equal, near = (ones @ (counted & (apart == step)) for step in (0, 1))
        chance = np.maximum(ones @ shares, near / 2)
        always = (equal == ones @ counted) & (equal >= 10)
        beyond = equal > _BEYOND_CHANCE * chance + 3 * np.sqrt(chance) + 5
        return np.flatnonzero(always | beyond).tolist()


def _of_several(
    x: np.ndarray,
    variables: Sequence[Variable],
    columns: list[int],
    tallies: dict[int, _ValueCounts],
) -> TiedRows | None:
    """The groups of exposures that tie together, unless few rows have company."""
    own = x[:, columns]
    complete = own[~np.isnan(own).any(axis=1)]
    _, first, sizes = np.unique(_distinct(complete), return_index=True, return_counts=True)
    if (sizes > 1).sum() < max(_FEWEST_GROUPS, len(sizes) / 4):
        return None
    values, finest = complete[first], int(np.argmax([len(tallies[j].values) for j in columns]))
    zeros = [variables[j].to_user(values[:, k]) for k, j in enumerate(columns)]
    has_control = np.all([_is_zero(one) for one in zeros], axis=0).any()
    evident = (
        not (has_control and len(values) <= _MOST_DOSES)
        and _are_sparse(values)
        and not _lie_on_a_curve(values[sizes > 1], finest)
    ) or tallies[columns[finest]].is_evident(variables[columns[finest]])
    return TiedRows(group_codes(own), tuple(columns), evident)


def _are_sparse(values: np.ndarray) -> bool:
    """Whether fewer exposures tell most groups apart, as they would not the cells of a table.

    A total beside its parts shows nothing, since it follows from them in any study.
    """
    counts, most = [len(np.unique(column)) for column in values.T], 0.6 * len(values)
    if max(counts) >= most:
        return True
    has_total = np.linalg.eigvalsh(np.corrcoef(values.T))[0] < 0.005
    rest = np.delete(values, np.argmin(counts), axis=1)
    return bool(not has_total and _distinct(rest).max() + 1 >= most)


def _lie_on_a_curve(values: np.ndarray, finest: int) -> bool:
    """Whether all follow one exposure, as a fixed ratio of doses or its own square does."""
    ranks = pd.DataFrame(values[np.argsort(values[:, finest], kind="stable")]).rank().to_numpy()
    ranks = ranks - ranks.mean(axis=0)
    for column in ranks.T:
        signs = np.sign(np.diff(column))
        turns = np.count_nonzero(np.diff(signs[signs != 0]))
        bound = np.linalg.norm(column) * np.linalg.norm(ranks[:, finest])
        if turns > (len(values) > 5) and abs(column @ ranks[:, finest]) < 0.98 * bound:
            return False
    return True


def _distinct(values: np.ndarray) -> np.ndarray:
    """A code from 0 for each distinct row."""
    codes = np.zeros(len(values), dtype=np.int64)
    for column in values.T:
        own, distinct = pd.factorize(column, use_na_sentinel=False)
        codes = pd.factorize(codes * len(distinct) + own)[0]
    return codes.astype(np.int64)


def group_codes(values: np.ndarray) -> np.ndarray:
    """Each row's group. A row with gaps joins the one group that its other values fit, if any."""
    codes, gaps = _distinct(values), np.isnan(values)
    complete = np.flatnonzero(~gaps.any(axis=1))
    known = complete[np.unique(codes[complete], return_index=True)[1]]
    lacking = np.flatnonzero(gaps.any(axis=1))
    for own in pd.Series(lacking).groupby(_distinct(gaps[lacking])).indices.values():
        rows = lacking[own]
        if not (seen := ~gaps[rows[0]]).any():
            codes[rows] = len(codes) + rows
            continue
        theirs, ours = np.split(_distinct(values[np.r_[known, rows]][:, seen]), [len(known)])
        owners = np.full(len(known) + len(rows), -1)
        owners[theirs] = np.where(np.bincount(theirs)[theirs] == 1, codes[known], -1)
        codes[rows] = np.where(owners[ours] < 0, codes[rows], owners[ours])
    return renumbered(codes).astype(np.int64)


def constant_within(x: np.ndarray, codes: np.ndarray, columns: Sequence[int]) -> list[int]:
    """The columns with one known value in each group. The first rows rule out most."""

    def is_constant(column: np.ndarray) -> bool:
        known = ~np.isnan(column)
        own, values = codes[: len(column)][known], column[known]
        held[own] = values
        return bool((held[own] == values).all())

    held = np.empty(codes.max() + 1)
    return [j for j in columns if is_constant(x[:5000, j]) and is_constant(x[:, j])]

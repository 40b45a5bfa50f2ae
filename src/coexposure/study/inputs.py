"""What the terms of f are built on: inputs, each a fixed function of exposures, and modifiers.

An exposure is what the user names, and what a contrast moves. The basis and the sampler know only
inputs. So whatever evaluates f at settings of the exposures goes through `Inputs.at`.

Input j is exposure j itself, or for a lagged one its mean over all times. The further inputs are
narrower windows, and then sums of doses. The modifiers come last.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from coexposure.study.covariates import Covariate
from coexposure.study.preparation.lags import Times
from coexposure.tables.variable import Variable

# For some lagged exposures, by their numbers: how far each time lies from x (points, times).
Deviations = Mapping[int, np.ndarray]
# Debiasing follows a lagged exposure in so many periods, and the adjustment in so many.
_PERIODS, _ADJUSTED_PERIODS = 12, 5


@dataclass(frozen=True, eq=False)
class Lagged:
    """A lagged exposure's times. Its column of x is each row's `centred_means` over them.

    They are kept as `deviations` (rows, times) from that mean, so that a change of x moves them
    all. One that a row lacks is NaN. `centres` has each time's mean over the rows.

    A setting of x puts all the times at x. But where they differ much in level, as pregnancy and
    childhood may, no one is like that. Each then has its standard deviation in `spreads`, and lies
    as many of those from its own centre as the others do from theirs.
    """

    exposure: int
    times: Times
    centres: np.ndarray
    deviations: np.ndarray
    spreads: np.ndarray | None = None

    def times_at(self, means: np.ndarray, start: int = 0, end: int | None = None) -> np.ndarray:
        """Typical values (points, times) of a window's times, where it has these means."""
        centres = self.centres[start:end]
        if self.spreads is None:
            return np.repeat(means[:, None], len(centres), axis=1)
        spreads = self.spreads[start:end]
        return centres + np.outer(means - centres.mean(), spreads / spreads.mean())

    def typical(self, x: np.ndarray) -> np.ndarray:
        """The deviations (points, times) that go with these settings of x."""
        return self.times_at(x) - x[:, None]

    def take(self, rows: np.ndarray) -> "Lagged":
        return replace(self, deviations=np.asfortranarray(self.deviations[rows]))

    @property
    def periods(self) -> list[tuple[int, int]]:
        """A few runs of times, in which debiasing follows the exposure."""
        return self.times.periods(_PERIODS)

    def period_means(self, x: np.ndarray) -> np.ndarray:
        """The means (rows, periods) over a few periods, if they vary, given all the exposures x."""
        spans = {k: Window(0, *own) for k, own in enumerate(self.times.periods(_ADJUSTED_PERIODS))}
        means = np.empty((len(spans), len(x)))
        self.write_means(x[:, self.exposure], self.deviations, spans, means)
        return means[np.ptp(means, axis=1) > 1e-9 * np.abs(means).max()].T

    def write_means(
        self, x: np.ndarray, deviations: np.ndarray, spans: Mapping[int, "Window"], out: np.ndarray
    ) -> None:
        """Write each window's mean into its row of `out`.

        It averages the times that a row has, each about its own centre: otherwise a trend over
        time would make the mean follow the row's length. A row with none of them is at the centre.
        """
        centred = deviations.T - self.centres[:, None]
        present = ~np.isnan(centred)
        is_whole = bool(present.all())
        sums, centres = running_sums(np.nan_to_num(centred, copy=False)), running_sums(self.centres)
        counts = np.arange(len(sums)) if is_whole else running_sums(present)
        for place, (start, end) in ((k, (one.start, one.end)) for k, one in spans.items()):
            own, count = out[place], counts[end] - counts[start]
            np.subtract(sums[end], sums[start], out=own)
            own /= np.maximum(count, 1)
            own += x if is_whole else x * (count > 0)
            own += (centres[end] - centres[start]) / (end - start)


def running_sums(values: np.ndarray) -> np.ndarray:
    """The sums of the first 0, 1, 2, ... along the first axis."""
    sums = np.zeros((len(values) + 1, *values.shape[1:]))
    for k, own in enumerate(values):  # `np.cumsum` is several times slower along this axis.
        np.add(sums[k : k + 1], own, out=sums[k + 1 : k + 2])
    return sums


@dataclass(frozen=True)
class Window:
    """The mean of a lagged exposure from the time at `start` to that before `end`.

    `weight` is its prior probability among the exposure's windows. One that is `straight` has no
    bend, and no product with another exposure.
    """

    exposure: int
    start: int
    end: int
    weight: float = 1.0
    straight: bool = False


@dataclass(frozen=True)
class DoseSum:
    """The sum of the `members`, each times its factor, on the model's scale.

    Of logged exposures that is a geometric mean, so one that is `unlogged` is instead the log of
    the sum of their concentrations. `shares` are the members' weights, each in units of its typical
    size, and `weight` is the sum's prior odds over those of a pair's product.
    """

    members: tuple[int, ...]
    factors: tuple[float, ...]
    shares: tuple[float, ...]
    weight: float
    unlogged: bool = False

    def at(self, x: np.ndarray) -> np.ndarray:
        own = x[:, list(self.members)]
        if self.unlogged:
            return np.log(np.exp(own) @ self.factors)
        return own @ self.factors


class Inputs:
    """All the inputs of a sample, and their `values` (rows, inputs).

    `of_exposures` is how many are no modifiers. `level_counts` has each one's number of categories,
    which is 0 for a number. `variables` are the exposures and then the modifiers, as a term of the
    draws numbers them, and `members` has those that each input is made of.
    """

    def __init__(
        self,
        exposures: Sequence[Variable],
        x: np.ndarray,
        modifiers: Sequence[Covariate],
        m: np.ndarray | None,
        lagged: Sequence[Lagged] = (),
        windows: Sequence[Window] = (),
        sums: Sequence[DoseSum] = (),
    ) -> None:
        self._x, self._m, self._lagged = x, m, {one.exposure: one for one in lagged}
        self.windows = {j: Window(j, 0, len(one.centres)) for j, one in self._lagged.items()}
        self.members: list[tuple[int, ...]] = [(j,) for j in range(len(exposures))]
        for window in windows:
            if window.end - window.start == len(self._lagged[window.exposure].centres):
                self.windows[window.exposure] = window
            else:
                self.windows[len(self.members)] = window
                self.members.append((window.exposure,))
        self.sums = dict(enumerate(sums, len(self.members)))
        self.members += [one.members for one in sums]
        self.of_exposures = len(self.members)
        self.further = self.of_exposures - len(exposures)
        self.members += [(len(exposures) + k,) for k in range(len(modifiers))]
        self.variables = [*exposures, *(one.variable for one in modifiers)]
        self.names = [one.name for one in self.variables]
        self.level_counts = [len(one.levels) for one in exposures] + [0] * self.further
        self.level_counts += [len(one.levels) for one in modifiers]

    @cached_property
    def values(self) -> np.ndarray:
        if self._m is None and not self.windows and not self.sums:
            return self._x  # Plain exposures alone need no second copy of a large study.
        return self.at(self._x, self._m, {j: one.deviations for j, one in self._lagged.items()})

    def at(
        self, x: np.ndarray, m: np.ndarray | None = None, deviations: Deviations | None = None
    ) -> np.ndarray:
        """The inputs at these settings of the exposures, followed by any of the modifiers.

        A lagged exposure has its typical times, unless it has `deviations`.
        """
        values = np.empty((self.of_exposures + (0 if m is None else m.shape[1]), len(x)))
        values[: x.shape[1]] = x.T
        for j, lagged in self._lagged.items():
            own = {place: one for place, one in self.windows.items() if one.exposure == j}
            if deviations and j in deviations:
                lagged.write_means(x[:, j], deviations[j], own, values)
            elif lagged.spreads is not None:
                lagged.write_means(x[:, j], lagged.typical(x[:, j]), own, values)
            else:
                values[list(own)] = x[:, j]
        for place, one in self.sums.items():
            values[place] = one.at(x)
        if m is not None:
            values[self.of_exposures :] = m.T
        return values.T

    @property
    def periods(self) -> list[int]:
        """The further inputs that are a lagged exposure's `periods`."""
        return [
            place
            for place, one in self.windows.items()
            if place != one.exposure and (one.start, one.end) in self._lagged[one.exposure].periods
        ]

    def place_of(self, name: str) -> int:
        """The input of the exposure or the modifier with this name."""
        number = self.names.index(name)
        return number if number < self._x.shape[1] else number + self.further

    def holding(self, variable: int) -> list[int]:
        """The inputs that an exposure or a modifier has a part in."""
        return [place for place, own in enumerate(self.members) if variable in own]

    def modifier(self, number: int) -> np.ndarray:
        """One modifier's values or codes in the study's rows."""
        assert self._m is not None
        return self._m[:, number]

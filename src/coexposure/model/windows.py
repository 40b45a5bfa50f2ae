"""The prior on a lagged exposure's windows: how many it has, and where they lie."""

import numpy as np

from coexposure.model.limits import MAX_WINDOWS

# Each further window of an exposure that acts is this many times as likely as one fewer.
_FURTHER = 0.35
# The probability that a window is all the times; in a series, that it starts at the day itself.
_WHOLE, _FROM_TODAY = 0.12, 0.5
# With so few times, such as visits, each is a period of its own. A window is then one of them with
# this further probability, or all with half of it. That fades with the square of the times.
_FEW, _SINGLE = 5, 0.4
# A width w has the weight w / (w + c)², which is highest at c. This is c's share of the times.
_TYPICAL = 0.15
# An effect that lasts beyond the first or the last time ends there, so such windows count more.
_AT_AN_END = 2.0
# The highest degrees of a window: alone, and in a product if it is narrower than all the times.
WINDOW_DF, WINDOW_PRODUCT_DF = 4, 2


def all_windows(times: int, is_series: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Every window's start, end and prior probability, by rising width and then by start."""
    start, end = np.triu_indices(times + 1, 1)
    order = np.lexsort([start, end - start])
    start, end = start[order], end[order]
    width = end - start
    placed = np.where((start == 0) | (end == times), _AT_AN_END, 1.0)
    by_width = width / (width + _TYPICAL * times) ** 2
    chances = placed / np.bincount(width, placed)[width] * by_width
    single = min(_SINGLE, _SINGLE * (_FEW / times) ** 2)
    chances *= (1 - _WHOLE - 1.5 * single) / chances.sum()
    chances[:times] += single / times
    chances[-1] += _WHOLE + single / 2
    if is_series:
        recent = (start == 0) / width
        chances += _FROM_TODAY * (recent / recent.sum() - chances)
    return start, end, chances


def window_counts(available: int) -> np.ndarray:
    """The probability that an exposure which acts has 0, 1, ... of so many windows."""
    counts = np.arange(MAX_WINDOWS + 1)
    weights = _FURTHER**counts * ((counts >= 1) & (counts <= available))
    return weights / weights.sum()


def log_window_sets(weights: np.ndarray) -> np.ndarray:
    """For each number k of windows, the log prior of one set of k, less its log weights.

    Given k, a set's probability is the product of its weights over the sum of all such products.
    """
    totals = np.eye(1, MAX_WINDOWS + 1)[0]
    for weight in weights:
        totals[1:] += weight * totals[:-1]
    chances = window_counts(len(weights))
    logs = np.full(len(chances), -np.inf)
    logs[chances > 0] = np.log(chances[chances > 0] / totals[chances > 0])
    return logs

"""Simulated studies with a known answer: the four of Antonelli and others, and one of windows."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from coexposure.errors import InputError
from coexposure.families import FAMILIES
from coexposure.families.base import Family
from coexposure.model.checks import whole_number

_CHUNK_ROWS = 8192
_POPULATION_ROWS = 20_000
_CORRELATION = 0.6
# The correlation of a lagged exposure from one time to the next.
_PERSISTENCE = 0.7

# A row for each covariate and a column for each exposure.
_PUBLISHED_LOADINGS = np.array(
    [
        [0.2, 0, 0, 0, 0, 0, 0, 0, 0, 0.1],
        [0.3, -0.2, 0, 0, 0, 0, 0, 0, 0, 0],
        [0, 0.4, 0.2, 0, 0, 0, 0, 0, 0, 0],
        [0, 0, -0.3, 0.1, 0, 0, 0, 0, 0, 0],
        [0, 0, 0, 0.6, 0.4, 0, 0, 0, 0, 0],
        [0, 0, 0, 0, -0.1, -0.3, 0, 0, 0, 0],
        [0, 0, 0, 0, 0, -0.3, -0.15, 0, 0, 0],
        [0, 0, 0, 0, 0, 0, 0.45, 0.1, 0, 0],
        [0, 0, 0, 0, 0, 0, 0, 0.5, -0.2, 0],
        [0, 0, 0, 0, 0, 0, 0, 0, -0.2, 0.2],
    ]
)
_STRONG_LOADINGS = sum(
    (weight * np.roll(np.eye(10), shift, axis=0) for shift, weight in enumerate((0.7, 0.6, -0.5))),
    start=np.zeros((10, 10)),
)


@dataclass(frozen=True)
class Scenario:
    """How to simulate one kind of study, and what is true of it.

    `terms` holds every true term, the subsets of each interaction included. `loadings` is the
    matrix that sets the exposures' means from the covariates; without it they are uniform. With
    `times`, each exposure has so many columns, and `mixture` gets them as (rows, exposures, times).
    """

    description: str
    terms: tuple[tuple[str, ...], ...]
    mixture: Callable[[np.ndarray], np.ndarray]
    loadings: np.ndarray | None
    n: int = 200
    exposures: int = 10
    covariate_effects: tuple[float, ...] = (0.2, 0.3, 0.0, 0.4, -0.2, -0.3, -0.1, -0.5, 0.3, 0.25)
    times: int = 0

    def columns(self, exposure: int) -> list[str]:
        """The names of one exposure's columns. Exposures are counted from one."""
        return [f"x{exposure}_{t + 1}" for t in range(self.times)] or [f"x{exposure}"]


def _polynomial(x: np.ndarray) -> np.ndarray:
    return 0.7 * x[:, 1] * x[:, 2] + 0.6 * x[:, 3] ** 2 * x[:, 4]


def _additive(x: np.ndarray) -> np.ndarray:
    return (
        0.8 * np.sin(np.pi * x[:, 0])
        + 0.4 * (x[:, 2] ** 2 - 0.5)
        + 0.2 * np.exp(x[:, 3])
        + 0.6 * x[:, 4]
    )


def _large(x: np.ndarray) -> np.ndarray:
    return (
        2.5 * np.sin(np.pi * x[:, 0] * x[:, 1])
        + 1.5 * np.cos(np.pi * (x[:, 2] * x[:, 3] + x[:, 4]))
        + 2 * (x[:, 5] - 0.5)
        + 2.5 * x[:, 6]
    )


def _windows(x: np.ndarray) -> np.ndarray:
    return 0.4 * x[:, 0, 8:16].mean(axis=1) - 0.3 * x[:, 1, 20:].mean(axis=1)


_POLYNOMIAL_TERMS = (("x2",), ("x3",), ("x4",), ("x5",), ("x2", "x3"), ("x4", "x5"))

SCENARIOS: Mapping[str, Scenario] = {
    "polynomial": Scenario(
        description="10 correlated exposures, of which x2 acts with x3, and x4 with x5",
        terms=_POLYNOMIAL_TERMS,
        mixture=_polynomial,
        loadings=_PUBLISHED_LOADINGS,
    ),
    "confounded": Scenario(
        description="10 correlated exposures, each tied strongly to three covariates, "
        "of which x2 acts with x3, and x4 with x5",
        terms=_POLYNOMIAL_TERMS,
        mixture=_polynomial,
        loadings=_STRONG_LOADINGS,
    ),
    "additive": Scenario(
        description="10 correlated exposures, of which x1, x3, x4 and x5 act, each alone",
        terms=(("x1",), ("x3",), ("x4",), ("x5",)),
        mixture=_additive,
        loadings=_PUBLISHED_LOADINGS,
    ),
    "large": Scenario(
        n=10_000,
        description="100 independent exposures, of which x1 acts with x2, "
        "x3, x4 and x5 act together, and x6 and x7 each alone",
        terms=(
            *((f"x{j}",) for j in range(1, 8)),
            ("x1", "x2"),
            ("x3", "x4"),
            ("x3", "x5"),
            ("x4", "x5"),
            ("x3", "x4", "x5"),
        ),
        mixture=_large,
        exposures=100,
        covariate_effects=(0.0,),
        loadings=None,
    ),
    "windows": Scenario(
        n=1000,
        description="3 correlated exposures at 24 times, of which x1 acts at the times 9 to 16, "
        "and x2 at 21 to 24",
        terms=(("x1",), ("x2",)),
        mixture=_windows,
        exposures=3,
        covariate_effects=(0.4, -0.3),
        loadings=np.array([[0.3, 0.0, 0.2], [0.0, 0.2, -0.2]]),
        times=24,
    ),
}


def simulate(
    scenario: str,
    *,
    n: int | None = None,
    seed: int | None = None,
    family: str = "gaussian",
    clusters: int | None = None,
    modifier: bool = False,
    curved_confounder: bool = False,
) -> pd.DataFrame:
    """Simulate a study whose true exposure-response function is known.

    By default the outcome is `true_f`, plus a linear effect of the standard normal covariates,
    plus standard normal noise.

    - `polynomial` (200 rows): f = 0.7 x2 x3 + 0.6 x4² x5. Ten covariates set the means of ten
      normal exposures, which about those means have variance 1 and correlation 0.6.
    - `confounded` (200 rows): the same, but the mean of exposure j is
      0.7 c(j) + 0.6 c(j + 1) − 0.5 c(j + 2), counting on from c10 to c1. The covariates then
      explain 52% of each exposure's variance. The paper gives no constants, so these are ours.
    - `additive` (200 rows): the exposures of `polynomial`, with
      f = 0.8 sin(π x1) + 0.4 (x3² − 0.5) + 0.2 exp(x4) + 0.6 x5.
    - `large` (10,000 rows): 100 exposures uniform on (0, 1), one covariate without an effect, and
      f = 2.5 sin(π x1 x2) + 1.5 cos(π (x3 x4 + x5)) + 2 (x6 − 0.5) + 2.5 x7.
    - `windows` (1,000 rows): three exposures at 24 times, in the columns x1_1 to x3_24, correlated
      0.7 from one time to the next. f is 0.4 times the mean of x1 at the times 9 to 16, less 0.3
      times that of x2 at 21 to 24.

    Args:
        scenario: One of the five names above.
        n: The number of rows, if not the scenario's own.
        seed: Fixes the data. Without it every call gives a new study.
        family: "binary" gives a probit outcome, with the event in about 30% of rows, and f scaled
            to a standard deviation of 0.8. "count" gives a negative binomial one of size 4 with a
            typical mean of 2, and f scaled to 0.3. The effects of covariates, and those below,
            are multiplied by 0.7 for a binary outcome and by 0.4 for a count.
            "logistic" gives a logit outcome, "matched" one case in each `set` of four rows, and
            "ordinal" the levels 0 to 3, all with f scaled to 1.35 and the rest multiplied by 1.2.
            "survival" gives the event in about a third of rows and its `time`, with 0.8 and 0.7.
            "stratified_count" gives Poisson counts, with a rate for each `stratum` of five rows.
        clusters: Divide the rows evenly among this many clusters, numbered in the column `id`,
            each with a standard normal intercept.
        modifier: Add the column `group`, 0 or 1. Where it is 1, f gains a slope of 0.8 for a
            standard deviation of x1.
        curved_confounder: Add 0.5 (c1² − 1) to the outcome, and as many standard deviations to the
            last exposure, which has no effect but seems to unless c1 is `smooth`.

    Returns:
        A frame with the outcome `y`, the exposures `x1, x2, ...`, the covariates `c1, c2, ...`
        and `true_f`, which is on the link scale and is not centred.
    """
    if not isinstance(scenario, str) or scenario not in SCENARIOS:
        raise InputError(f"There is no scenario {scenario!r}. Choose from {', '.join(SCENARIOS)}.")
    design = SCENARIOS[scenario]
    rows = design.n if n is None else whole_number("n", n, least=1)
    rng = np.random.default_rng(None if seed is None else whole_number("seed", seed, least=0))
    if not isinstance(family, str) or family.lower() not in FAMILIES:
        raise InputError(
            f"Cannot simulate the family {family!r}. Choose from {', '.join(FAMILIES)}."
        )
    if clusters is not None and whole_number("clusters", clusters, least=1) > rows:
        raise InputError(
            f"{rows:,} rows cannot fill {clusters:,} clusters. Lower clusters, or raise n."
        )
    if clusters is not None and "cluster" in FAMILIES[family.lower()]().reader.refuses:
        raise InputError(f"The family {family} cannot have clusters. Leave them out.")
    for name, value in (("modifier", modifier), ("curved_confounder", curved_confounder)):
        if not isinstance(value, bool | np.bool_):
            raise InputError(f"{name} must be True or False, but is {value!r}.")
    table = _draw_table(design, rows, rng)
    if family.lower() != "gaussian" or clusters or modifier or curved_confounder:
        _vary(table, design, rng, FAMILIES[family.lower()](), clusters, modifier, curved_confounder)
    return table


def _draw_table(design: Scenario, rows: int, rng: np.random.Generator) -> pd.DataFrame:
    names = [
        "y",
        *(name for j in range(design.exposures) for name in design.columns(j + 1)),
        *(f"c{j + 1}" for j in range(len(design.covariate_effects))),
        "true_f",
    ]
    # Filled in chunks, in the layout that pandas keeps, so that the table is never held twice.
    table = np.empty((rows, len(names)), order="F")
    for start in range(0, rows, _CHUNK_ROWS):
        chunk = table[start : start + _CHUNK_ROWS]
        chunk[:] = _draw_rows(design, len(chunk), rng)
    return pd.DataFrame(table, columns=names, copy=False)


def _draw_rows(design: Scenario, n: int, rng: np.random.Generator) -> np.ndarray:
    """The columns y, exposures, covariates and f for n new rows."""
    covariates = rng.standard_normal((n, len(design.covariate_effects)))
    if design.loadings is None:
        exposures = rng.random((n, design.exposures))
    else:
        means = covariates @ design.loadings
        exposures = _correlated(means, rng)
        if design.times:
            series = [exposures - means]
            while len(series) < design.times:
                new = _correlated(np.zeros_like(means), rng)
                series.append(_PERSISTENCE * series[-1] + np.sqrt(1 - _PERSISTENCE**2) * new)
            exposures = means[..., None] + np.dstack(series)
    f = design.mixture(exposures)
    outcome = f + covariates @ np.array(design.covariate_effects) + rng.standard_normal(n)
    return np.column_stack([outcome, exposures.reshape(n, -1), covariates, f])


def _correlated(means: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Normal values of variance 1 about these means (rows, exposures), all equally correlated."""
    shared = np.sqrt(_CORRELATION) * rng.standard_normal((len(means), 1))
    return means + shared + np.sqrt(1 - _CORRELATION) * rng.standard_normal(means.shape)


def _vary(
    table: pd.DataFrame,
    design: Scenario,
    rng: np.random.Generator,
    family: Family,
    clusters: int | None,
    modifier: bool,
    curved_confounder: bool,
) -> None:
    """Change a Gaussian study in place. A fixed population sets the scales, whatever the seed."""
    population = _draw_table(design, _POPULATION_ROWS, np.random.default_rng(0))
    rows, f = len(table), table["true_f"].to_numpy()
    rest = sum(effect * table[f"c{j + 1}"] for j, effect in enumerate(design.covariate_effects))
    noise = table["y"] - f - rest
    level, spread, weight = family.noise.simulation
    if spread is not None:
        factor = spread / population["true_f"].std()
        level, f = level - factor * population["true_f"].mean(), factor * f
    if curved_confounder:
        # In no scenario does the last exposure act, so f stays as it is.
        bend = 0.5 * (table["c1"] ** 2 - 1)
        for last in design.columns(design.exposures):
            table[last] += population[last].std() * bend
        rest = rest + bend
    if modifier:
        group = rng.integers(2, size=rows)
        table.insert(len(table.columns) - 1, "group", group)
        own, usual = (one[design.columns(1)].mean(axis=1) for one in (table, population))
        x1 = (own - usual.mean()) / usual.std()
        f = f + weight * 0.8 * group * x1
    if clusters is not None:
        codes = np.arange(rows) * clusters // rows
        table.insert(len(table.columns) - 1, "id", codes + 1)
        rest = rest + rng.standard_normal(clusters)[codes]
    predictor = level + f + weight * rest
    table["true_f"] = f
    columns = family.noise.simulated(np.asarray(predictor), np.asarray(noise), rng)
    table["y"] = columns.pop("y")
    for name, values in columns.items():
        table.insert(len(table.columns) - 1, name, values)

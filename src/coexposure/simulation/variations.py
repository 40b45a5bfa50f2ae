"""Give a simulated study another family, clusters, a modifier or a curved confounder."""

import numpy as np
import pandas as pd

from coexposure.families.base import Family


def vary(
    table: pd.DataFrame,
    covariate_effects: tuple[float, ...],
    population: pd.DataFrame,
    rng: np.random.Generator,
    family: Family,
    clusters: int | None,
    modifier: bool,
    curved_confounder: bool,
) -> None:
    """Change a Gaussian study in place. `population` sets the scales, whatever the seed."""
    rows, f = len(table), table["true_f"].to_numpy()
    rest = sum(effect * table[f"c{j + 1}"] for j, effect in enumerate(covariate_effects))
    noise = table["y"] - f - rest
    level, spread, weight, _ = family.noise.simulation
    if spread is not None:
        factor = spread / population["true_f"].std()
        level, f = level - factor * population["true_f"].mean(), factor * f
    if curved_confounder:
        # In no scenario does the last exposure act, so f stays as it is.
        last = [name for name in table if name.startswith("x")][-1]
        bend = 0.5 * (table["c1"] ** 2 - 1)
        table[last] += population[last].std() * bend
        rest = rest + bend
    if modifier:
        group = rng.integers(2, size=rows)
        table.insert(len(table.columns) - 1, "group", group)
        x1 = (table["x1"] - population["x1"].mean()) / population["x1"].std()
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

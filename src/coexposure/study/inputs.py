"""What the terms of f are built on: inputs, each a fixed function of exposures, and modifiers.

An exposure is what the user names, and what a contrast moves. The basis, the sampler and the draws
know only inputs. So whatever evaluates f at settings of the exposures goes through `Inputs.at`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from coexposure.study.covariates import Covariate
from coexposure.tables.variable import Variable


@dataclass(frozen=True)
class PlainInput:
    """An exposure that is its own input: this `column` of the exposures' matrix."""

    variable: Variable
    column: int

    def at(self, x: np.ndarray) -> np.ndarray:
        return x[:, self.column]


class Inputs:
    """The exposures' inputs and then the modifiers, with their `values` (rows, inputs).

    `level_counts` has each one's number of categories, which is 0 for a number.
    """

    def __init__(
        self,
        exposures: Sequence[Variable],
        x: np.ndarray,
        modifiers: Sequence[Covariate],
        m: np.ndarray | None,
    ) -> None:
        self.of_exposures = [PlainInput(one, j) for j, one in enumerate(exposures)]
        self.variables = [one.variable for one in self.of_exposures]
        self.level_counts = [len(one.levels) for one in self.variables]
        self.variables += [one.variable for one in modifiers]
        self.level_counts += [len(one.levels) for one in modifiers]
        self.names = [one.name for one in self.variables]
        # Plain exposures alone need no second copy of a large study.
        self.values = x if m is None else self.at(x, m)

    def at(self, x: np.ndarray, m: np.ndarray | None = None) -> np.ndarray:
        """The inputs at these settings of the exposures, followed by any of the modifiers."""
        columns = [one.at(x) for one in self.of_exposures]
        return np.array([*columns, *([] if m is None else m.T)]).T

    def modifier(self, number: int) -> np.ndarray:
        """One modifier's values or codes in the study's rows."""
        return self.values[:, len(self.of_exposures) + number]

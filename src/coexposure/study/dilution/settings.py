"""The `dilution` keyword, and the correction that a sample has had."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from coexposure.errors import InputError
from coexposure.model.checks import store
from coexposure.study.spec import as_list
from coexposure.tables.variable import Variable

METHODS = ("standardise", "divide", "covariate")


@dataclass(frozen=True)
class Dilution:
    """Correct concentrations in urine by creatinine or specific gravity.

    Args:
        by: The column of creatinine, or of specific gravity.
        exposures: Those that were measured in urine, as names or patterns. By default all.
        method: `"standardise"` divides each by the ratio of the creatinine to that which the
            covariates predict, and adjusts for log creatinine (O'Brien and others, 2016).
            `"divide"` divides by creatinine itself, and `"covariate"` only adjusts for its log.
        gravity: The column is specific gravity. Its excess over 1 then takes creatinine's place,
            and `"divide"` scales each sample to the median gravity.
    """

    by: str
    exposures: str | Iterable[str] | None = None
    method: str = "standardise"
    gravity: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.by, str):
            raise InputError(
                "dilution needs the name of the column of creatinine or specific gravity "
                f"(--dilution), not a {type(self.by).__name__}."
            )
        if self.method == "standardize":
            store(self, method="standardise")
        if self.method not in METHODS:
            raise InputError(
                "The method for dilution (--dilution-method) is standardise, divide or covariate, "
                f"not {self.method!r}."
            )
        if self.gravity not in (True, False):
            raise InputError(f"A dilution's gravity is True or False, not {self.gravity!r}.")
        if self.exposures is not None:
            store(self, exposures=tuple(as_list(self.exposures)))
            if not self.exposures:
                raise InputError("A dilution's exposures are empty. Name some, or leave them out.")


@dataclass(frozen=True, eq=False)
class Correction:
    """Each of the exposures in `labels` is divided by exp(d − `centre` − c `slopes`).

    d is the log of creatinine, or of gravity less 1, which `by` gives. `slopes` are by the titles
    of c's columns. With the method "covariate" nothing is divided. `labels` are the exposures'
    own, before their units were added, and `added` says that d is a covariate only for this. Where
    a time of late entry is among the predictors, as age is when it is the time scale, `entry` has
    its title and its mean.
    """

    by: Variable
    method: str
    labels: Mapping[str, str]
    added: bool
    centre: float = 0.0
    slopes: Mapping[str, float] | None = None
    entry: tuple[str, float] | None = None

    @property
    def gravity(self) -> bool:
        return bool(self.by.shift)

    def label(self, name: str) -> str:
        """That of an exposure, with what has become of its units."""
        if self.method == "covariate":
            return self.labels[name]
        if self.method == "divide" and not self.gravity:
            return f"{self.labels[name]} per {self.by.label}"
        kind = "gravity" if self.method == "divide" else "dilution"
        return f"{self.labels[name]} ({kind}-corrected)"

    def divisors(
        self, d: NDArray[np.float64], c: Mapping[str, NDArray[np.float64]]
    ) -> NDArray[np.float64]:
        """For rows with this d, and these columns of covariates by title."""
        if self.method == "covariate":
            return np.ones(len(d))
        expected = sum(slope * c[title] for title, slope in (self.slopes or {}).items())
        return np.exp(d - self.centre - expected)

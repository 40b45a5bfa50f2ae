"""The `dilution` keyword: how concentrations in urine are corrected."""

from collections.abc import Iterable
from dataclasses import dataclass

from coexposure.errors import InputError
from coexposure.model.checks import as_list, store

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

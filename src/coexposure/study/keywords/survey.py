"""The `survey` keyword: the columns that describe a survey's design."""

from dataclasses import astuple, dataclass

from coexposure.errors import InputError


@dataclass(frozen=True)
class Survey:
    """A survey's design, for estimates that hold for its population.

    Args:
        weights: The column of sampling weights. Their scale does not matter.
        strata: The column of strata.
        psu: The column of primary sampling units, which may be numbered within strata. Without
            it, each row is a unit.
    """

    weights: str | None = None
    strata: str | None = None
    psu: str | None = None

    def __post_init__(self) -> None:
        for keyword, name in vars(self).items():
            if not isinstance(name, str | None):
                raise InputError(
                    f"A survey's {keyword} must be the name of a column, not a "
                    f"{type(name).__name__}. Put the values in the data, and name that column."
                )
        if not any(astuple(self)):
            raise InputError("A survey needs at least one of weights, strata and psu.")

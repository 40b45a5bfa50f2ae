"""The scales on which a family's effects and predictions can be given."""

from collections.abc import Sequence
from typing import NamedTuple


class Scales(NamedTuple):
    """The names of the scales of one outcome. In each tuple the default comes first."""

    effects: tuple[str, ...]
    predictions: tuple[str, ...]
    regression: str  # of the ordinary regressions' coefficients
    link: str = "link"  # of η
    covariates: str | None = None  # the default for a covariate's effect, if not that of `effects`
    lacking_risks: str = ""  # why it has no risks, and what to do, where they might be expected
    risk_cautions: Sequence[str] = ()  # what a reader must know wherever its risks are given

    @property
    def covariate_default(self) -> str:
        """The default scale of a covariate's effect."""
        return self.covariates or self.effects[0]

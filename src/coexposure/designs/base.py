"""What every design can be asked. The answers here are those of a study without the design."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray


class Remarks(NamedTuple):
    """What is said of a design. A study without it says nothing."""

    keywords: Sequence[str] = ()  # that asked for it, none of which the published model takes
    summary_lines: Sequence[str] = ()  # of a printed study
    leading_lines: Sequence[str] = ()  # the same, before those of any other design
    ignored_by_rows: Sequence[str] = ()  # what each row's own log likelihood leaves out
    # The names and descriptions of the sensitivity analyses that do without it.
    alternatives: Sequence[tuple[str, str]] = ()
    # How the ordinary regressions treat it, by aspect, and what to bear in mind in comparing them.
    regression_methods: Sequence[tuple[str, str]] = ()
    regression_cautions: Sequence[str] = ()
    # Why groups that share exposures can have no random intercept.
    no_intercept: str = ""
    # What follows "was fitted", for a variant that has this design and for one that drops it.
    fitted_with: str = ""
    fitted_without: str = ""
    # Each of these is added to a caption, and has its own leading space or comma.
    participants: str = ""
    exclusions: str = ""
    left_out: str = ""
    below_limit: str = ""
    correlations: str = ""
    density: str = ""
    hatching: str = ""
    quantile_groups: str = ""
    residuals: str = ""
    components: str = ""
    convergence: str = ""
    # And each of these is added to a sentence of the methods.
    rows: str = ""
    largest_size: str = ""
    joint_model: str = ""
    chains: str = ""
    criteria: str = ""
    risks: str = ""
    baseline_hazard: str = ""
    regressions: str = ""
    subgroups: str = ""


class StudyDesign:
    """One way in which a study departs from complete, independent rows of equal weight."""

    @property
    def needs_steps(self) -> bool:
        """Whether a chain needs more than the engine's sweeps."""
        return False

    @property
    def columns(self) -> Mapping[str, np.ndarray]:
        """Each row's place in the design, under the names that ArviZ's layout gives them."""
        return {}

    @property
    def fingerprint(self) -> list[np.ndarray]:
        """The arrays that the user gave, for a digest of the analysed values."""
        return list(self.columns.values())

    @property
    def remarks(self) -> Remarks:
        return Remarks()

    @property
    def allows_sharing(self) -> bool:
        """Whether fits of several outcomes on these rows can share their Gram matrix."""
        return not self.needs_steps

    def accounts_for(self, within_units: bool, hold_units: bool) -> bool:
        """Whether the design allows for groups that lie within its units, or hold them, or both."""
        return False

    def take(self, rows: NDArray[np.intp]) -> Self:
        """The design of these rows, in this order."""
        return self

    def check(self, rows: int) -> None:
        """Raise `InconsistentError` unless a loaded design suits so many rows."""

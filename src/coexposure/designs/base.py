"""What every design can be asked. The answers here are those of a study without the design."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray


class Remarks(NamedTuple):
    """What a design adds to a caption or a sentence, each with its leading space or comma."""

    participants: str = ""
    exclusions: str = ""
    left_out: str = ""
    below_limit: str = ""
    correlations: str = ""
    density: str = ""
    hatching: str = ""
    residuals: str = ""
    components: str = ""
    convergence: str = ""
    # Why groups that share exposures can have no random intercept, in whole sentences.
    no_intercept: str = ""
    # The rest are for the methods.
    rows: str = ""
    largest_size: str = ""
    joint_model: str = ""
    chains: str = ""
    criteria: str = ""
    risks: str = ""
    baseline_hazard: str = ""
    regressions: str = ""


class StudyDesign:
    """One way in which a study departs from complete, independent rows of equal weight."""

    @property
    def keywords(self) -> Sequence[str]:
        """The keywords that asked for this design, none of which the published model takes."""
        return ()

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
    def alternatives(self) -> Iterable[tuple[str, str]]:
        """The sensitivity analyses that do without this design: their names and descriptions."""
        return ()

    @property
    def remarks(self) -> Remarks:
        return Remarks()

    @property
    def ignored_by_rows(self) -> Sequence[str]:
        """What each row's own log likelihood leaves out, in words."""
        return ()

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

    def summary_lines(self) -> Iterator[str]:
        """The lines that a printed study has for this design."""
        yield from ()

    def regression_methods(self) -> Iterator[tuple[str, str]]:
        """How the ordinary regressions treat this design: each aspect, and its method."""
        yield from ()

"""The user's own imputations, stacked: each is fitted alone, and their draws are pooled."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Generic, Self, TypeVar

from coexposure.designs.base import Remarks, StudyDesign
from coexposure.designs.incomplete import IMPUTED_VALUES

# A sample, which holds its stack and so cannot be imported here.
S = TypeVar("S")


@dataclass(frozen=True, eq=False)
class StackedImputations(StudyDesign, Generic[S]):
    """The column that numbers the imputations, and the `others` beside the first, which holds this.

    They have the first one's columns and encodings. A study without a stack has no others.
    """

    column: str | None = None
    others: tuple[S, ...] = ()

    @property
    def count(self) -> int:
        """The number of data sets, with the first."""
        return 1 + len(self.others)

    @property
    def remarks(self) -> Remarks:
        if not self.others:
            return Remarks()
        return Remarks(
            keywords=["imputation_column"],
            summary_lines=[f"Imputations: {self.count}, by {self.column}"],
            ignored_by_rows=[IMPUTED_VALUES],
            regression_methods=[("imputations", f"{self.count}, pooled by Rubin's rules")],
            participants=" Of the first imputation.",
            correlations=" They are those of the first imputation.",
            density=" among measured values",
            convergence=" Each imputation is judged alone.",
            chains=" for each imputation",
            criteria=" within each imputation",
            regressions=" These were pooled by Rubin's rules (Rubin 1987).",
        )

    @property
    def allows_sharing(self) -> bool:
        return not self.others

    def map(self, change: Callable[[S], S]) -> Self:
        """The stack with this change made to each of the others."""
        return replace(self, others=tuple(map(change, self.others)))

    def findings(self) -> Iterator[str]:
        if self.others:
            yield f"Results are pooled over {self.count:,} imputations."

    def methods(self) -> Iterator[str]:
        if self.others:
            yield (
                f"Each of {self.count:,} imputed data sets, made beforehand, was fitted with the "
                "spline basis and priors of the first, and the draws were pooled. Percentiles and "
                "averages are those of the first."
            )

    def trace_remark(self, most: int) -> str:
        """What the traces add to their caption, if they show at most so many imputations."""
        if not self.others:
            return ""
        which = f"The first {most}" if self.count > most else "The"
        return f" {which} imputations stand side by side, and may rightly differ."

"""Random intercepts: for the clusters that the user named, or for groups that share exposures."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from coexposure.designs.base import Remarks, StudyDesign
from coexposure.designs.incomplete import OWN_IMPUTATIONS, IncompleteData
from coexposure.designs.survey import SurveyDesign
from coexposure.errors import InputError
from coexposure.families.base import Family
from coexposure.model.checks import require, require_codes
from coexposure.words import degrees_of_freedom, listed

Grouping = TypeVar("Grouping", np.ndarray, np.ndarray | None)

# The intercepts' standard deviation has a half-t prior, with 3 degrees of freedom and this scale.
PRIOR_SCALE = 2.5
# So many of the exposures that groups share are named in a sentence.
MOST_NAMED = 6
# A few small clusters can agree in a discrete outcome by chance, but not against these odds.
_COINCIDENCE = 1e-6
_FEW_FOR_ROBUST_INTERVALS = 30


class RandomEffects(StudyDesign):
    """How the rows belong together. `codes` are each row's cluster, or None if there are none."""

    codes: NDArray[np.int64] | None

    @property
    def parameters(self) -> Sequence[str]:
        """The names of the parameters that the draws gain."""
        return ()

    def as_given(self) -> "RandomEffects":
        """The design as the user gave it, without what a fit found."""
        return self

    def codes_or(self, otherwise: Grouping) -> np.ndarray | Grouping:
        """Each row's cluster, or without clusters another grouping, such as a family's strata."""
        return otherwise if self.codes is None else self.codes

    def as_survey(self) -> SurveyDesign | None:
        """The survey whose sampling units are the clusters, which gives cluster-robust errors."""
        return None

    def sizes(self, people: NDArray[np.int64]) -> Iterator[tuple[str, np.ndarray]]:
        """The name of each level of clustering, and the number of people in each cluster."""
        yield from ()

    def check_outcome(self, name: str, y: np.ndarray, family: Family) -> list[str]:
        """Refuse an outcome that the intercepts would fit exactly, and return any warnings."""
        return []

    def refuse(self, drawn: IncompleteData, values: Mapping[str, np.ndarray]) -> None:
        """Raise `InputError` if these cells, of columns with these values, cannot be drawn."""

    def size_remark(self, size: int) -> str:
        """What the table of participants adds to its caption, in a study of this size."""
        return ""

    def findings(self, size: int) -> Iterator[str]:
        """What a reader must know of the clusters to read the findings of a study of this size."""
        yield from ()

    def additions(self, size: int) -> Iterator[str]:
        """Those of the `findings` that tell what the fit added to the study as it was given."""
        yield from ()

    def methods(self, unit: str) -> Iterator[str]:
        """The intercepts and their prior, whose scale has this unit."""
        yield from ()


@dataclass(frozen=True)
class IndependentRows(RandomEffects):
    """No rows belong together."""

    codes = None


@dataclass(frozen=True, eq=False)
class Clusters(RandomEffects):
    """The column that names the clusters, and each row's cluster, from 0 with none left out."""

    name: str
    codes: NDArray[np.int64]

    needs_steps = True
    parameters = ("cluster_sd",)

    @property
    def count(self) -> int:
        return int(self.codes.max()) + 1

    @property
    def columns(self) -> Mapping[str, np.ndarray]:
        return {"cluster": self.codes}

    @property
    def remarks(self) -> Remarks:
        cautions = [
            f"Their intervals are robust to the {self.count:,} clusters ({self.name}), but their "
            "estimates ignore them, having no random intercept."
        ]
        if self.count < _FEW_FOR_ROBUST_INTERVALS:
            cautions.append("With so few clusters, robust intervals tend to be too narrow.")
        return Remarks(
            keywords=["cluster"],
            summary_lines=[f"Cluster: {self.name}"],
            fitted_with=f"with a random intercept for {self.name}",
            fitted_without="without random intercepts",
            ignored_by_rows=["the other rows of a cluster"],
            regression_methods=self._robust_variance("cluster-robust"),
            regression_cautions=cautions,
            residuals=" They include the random intercepts, so the grey range, which is for "
            "independent rows, is too narrow.",
            components=" and the variation between clusters",
            no_intercept=f"A fit has one level of random intercepts, and that of {self.name} does "
            "not account for these groups. To study them, give a column that names them as "
            "cluster (--cluster).",
            largest_size=" (raised to allow for the variance between clusters)",
            joint_model=" That model ignored the clusters.",
            risks=" and over the random intercepts,",
            regressions=" Their variances were cluster-robust.",
        )

    def _robust_variance(self, kind: str) -> list[tuple[str, str]]:
        return [("variance", f"{kind}, on {degrees_of_freedom(max(self.count - 1, 1))}")]

    def accounts_for(self, within_units: bool, hold_units: bool) -> bool:
        return within_units and hold_units

    def take(self, rows: NDArray[np.intp]) -> Self:
        return replace(self, codes=np.unique(self.codes[rows], return_inverse=True)[1])

    def check(self, rows: int) -> None:
        require_codes("the clusters", self.codes, rows, rows)
        require(np.bincount(self.codes).all(), "the clusters")

    def as_survey(self) -> SurveyDesign:
        weights, one_stratum = np.ones(len(self.codes)), np.zeros(self.count, dtype=np.int64)
        return SurveyDesign(None, None, self.name, weights, self.codes, one_stratum)

    def sizes(self, people: NDArray[np.int64]) -> Iterator[tuple[str, np.ndarray]]:
        yield self.name, np.bincount(self.codes, people)

    def check_outcome(self, name: str, y: np.ndarray, family: Family) -> list[str]:
        if is_cluster_level(self.codes, y):
            raise InputError(
                f"The outcome {name} never varies within a cluster of {self.name}, so the random "
                "intercepts would explain all of it and hide every effect. Give one row for each "
                f"{self.name}, such as its mean exposures, and leave cluster (--cluster) out."
            )
        return family.reader.cluster_warnings(self.name, self.codes, y)

    def refuse(self, drawn: IncompleteData, values: Mapping[str, np.ndarray]) -> None:
        refuse_drawing_traits("cluster", self.name, self.codes, drawn, values)

    def size_remark(self, size: int) -> str:
        return f" Of {size:,} rows, in {self.count:,} clusters."

    def findings(self, size: int) -> Iterator[str]:
        yield f"The rows lie in {self.count:,} clusters ({self.name})."

    def methods(self, unit: str) -> Iterator[str]:
        yield (
            f"Each of the {self.count:,} clusters ({self.name}) had a normal random intercept, "
            "whose standard deviation had a half-t prior with 3 degrees of freedom and scale "
            f"{PRIOR_SCALE:g}{unit} (Gelman 2006)."
        )


@dataclass(frozen=True, eq=False)
class SharedGroups(Clusters):
    """Clusters that a fit found itself: the rows with equal values of the exposures `shared`,
    which have these `labels`."""

    shared: tuple[str, ...]
    labels: tuple[str, ...]

    @property
    def fingerprint(self) -> list[np.ndarray]:
        return []

    def as_given(self) -> RandomEffects:
        return IndependentRows()

    def findings(self, size: int) -> Iterator[str]:
        return self.additions(size)

    def additions(self, size: int) -> Iterator[str]:
        names = listed(self.labels, most=MOST_NAMED)
        yield (
            f"The rows fall into {self.count:,} groups that share their {names}. Such groups may "
            "differ for other reasons, so each was given a random intercept, and the evidence on "
            f"{names} is that of {self.count:,} groups, not of {size:,} rows. If they lie in "
            "larger areas, as a district's years do, give those as cluster (--cluster)."
        )

    def methods(self, unit: str) -> Iterator[str]:
        yield (
            f"Observations with identical values of {listed(self.labels, most=MOST_NAMED)} were "
            "treated as a cluster, since rounding did not explain those ties, and an analysis of "
            "variance could not rule out other differences between the clusters."
        )
        yield from super().methods(unit)

    @property
    def remarks(self) -> Remarks:
        kind = f"cluster-robust for the {self.count:,} groups that {self.name}"
        without = "Without the random intercepts for groups that share exposures."
        return super().remarks._replace(
            alternatives=[("independent rows", without)],
            regression_methods=self._robust_variance(kind),
        )


def is_cluster_level(codes: NDArray[np.int64], y: np.ndarray) -> bool:
    """Whether the outcome never varies within a cluster, and that is no coincidence."""
    _, first, sizes = np.unique(codes, return_index=True, return_counts=True)
    if (y != y[first][codes]).any():
        return False
    shares = np.unique(y[first], return_counts=True)[1] / len(first)
    chances = [max((shares**size).sum(), 1e-300) for size in range(1, min(sizes.max(), 50) + 1)]
    return np.log(chances)[np.minimum(sizes, len(chances)) - 1].sum() < np.log(_COINCIDENCE)


def refuse_drawing_traits(
    keyword: str,
    name: str,
    groups: np.ndarray,
    incomplete: IncompleteData,
    values: Mapping[str, np.ndarray],
) -> None:
    """Refuse to draw a trait of whole groups row by row, which would give it several values."""
    for cells in incomplete.drawn.cells:
        codes = np.delete(groups, cells.rows)
        order = np.argsort(codes, kind="stable")
        together = np.diff(codes[order]) == 0
        differs = np.diff(np.delete(values[cells.name], cells.rows)[order]) != 0
        if together.any() and not differs[together].any():
            other = f"copy each {keyword}'s value into its gaps"
            if cells.censored.any():
                other = "substitute with method (--censored sqrt2)"
            raise InputError(
                f"{cells.name} is constant within each {name}, and its unobserved values would be "
                f"drawn row by row, so {keyword} cannot be combined with that. Instead {other}, or "
                f"{OWN_IMPUTATIONS} (--imputation-column)."
            )

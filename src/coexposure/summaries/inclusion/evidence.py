"""The one rule by which exposures, their interactions and their sets become findings.

The adaptive model's terms share a size, so where most of a mixture acts, its idle exposures get
high probabilities too. A finding therefore also needs evidence of its own: a debiased contrast of
that exposure alone, whose interval excludes no effect.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from coexposure.estimands import Contrast, Estimator, Options
from coexposure.model.adaptive import AdaptiveSplines
from coexposure.posterior.posterior import FIRM, FOUND, Posterior
from coexposure.runtime.memo import memoised
from coexposure.summaries.exposure_distribution import distribution_of
from coexposure.summaries.inclusion.contrasts import (
    WIDE,
    SingleContrast,
    bent,
    contrast_effects,
    contrasts_of,
    partnered,
    through_the_ends,
)

STRONG, MODERATE, SHARED = "strong", "moderate", "shared"
FINDINGS = (STRONG, MODERATE)
# For each grade, the level of the interval that must exclude no effect: of a plain contrast, and of
# a further one, where any of several would do. At 90%, up to one idle exposure in twenty is named
# where most of a mixture acts.
LEVELS = {STRONG: (0.95, 0.975), MODERATE: (0.92, 0.95)}
# At this level the contrast of every finding excludes no effect.
SHOWN_AT = 0.9


class OwnEvidence(NamedTuple):
    """A contrast whose interval excludes no effect, and the best grade that it allows."""

    contrast: SingleContrast
    grade: str


@memoised
def exposure_evidence(posterior: Posterior) -> tuple[str, ...]:
    """Each exposure's evidence: "strong", "moderate", "shared" or empty.

    It is empty for an exposure that was forced in or is confounded with groups of rows, and for
    all unless the mixture as a whole is firmly found.
    """
    tested = ~posterior.forced & (posterior.draws.acting(posterior.forced).mean() >= FIRM)
    tested[list(posterior.group_confounded)] = False
    grades = []
    for j, pip in enumerate(posterior.draws.main_effects().mean(axis=0)):
        word = _grade(pip) if tested[j] else ""
        if word and borrows(posterior):
            own = own_evidence(posterior, j)
            word = SHARED if own is None else word if own.grade == STRONG else MODERATE
        grades.append(word)
    return tuple(grades)


def named(posterior: Posterior) -> np.ndarray:
    """Whether each exposure is a finding."""
    return np.isin(exposure_evidence(posterior), FINDINGS)


def term_evidence(posterior: Posterior, exposures: Iterable[int], pip: float) -> str:
    """The evidence for an interaction or a modification, which is empty unless each of its
    exposures is a finding or was forced in.

    A sum is so like each member that it often stands in for that one's own curve. So a pair that is
    probable only with its sums must be firmly found.
    """
    exposures = list(exposures)
    if pip <= FOUND or (pip < FIRM and rests_on_sums(posterior, exposures)):
        return ""
    allowed = named(posterior) | posterior.forced
    allowed[list(posterior.group_confounded)] = False
    return _grade(pip) if allowed[exposures].all() else ""


def rests_on_sums(posterior: Posterior, term: Sequence[int]) -> bool:
    """Whether a pair is in some sum, and its product is not probable."""
    if len(term) != 2 or not any({*term} <= {*one.members} for one in posterior.sample.sums):
        return False
    mixture = posterior.draws.mixture
    return bool(mixture.holds(*([j * mixture.basis.width] for j in term)).mean() <= FOUND)


def set_is_found(posterior: Posterior, members: Sequence[int]) -> bool:
    """Whether a set that probably holds an acting exposure has evidence of its own.

    Twins have none singly, but have it when they move together. A bend or a partner lies above the
    floor of sizes and borrows little, so it counts too, whichever member holds it.
    """
    if named(posterior)[list(members)].any():
        return True
    if set(members) & set(posterior.group_confounded):
        return False
    if not borrows(posterior):
        return True
    if len(members) == 1:
        return False
    shaped = np.any([bent(posterior, j) | partnered(posterior, j) for j in members], axis=0)
    return bool(shaped.mean() >= FIRM) or _clear_together(posterior, list(members))


def mixture_is_confounded(posterior: Posterior) -> bool:
    """Whether the evidence for the mixture may be that of exposures confounded with groups."""
    return bool(posterior.group_confounded) and not named(posterior).any()


def borrows(posterior: Posterior) -> bool:
    """Whether terms share a size. The published model's do not, nor did the first release's."""
    return isinstance(posterior.model, AdaptiveSplines) and not posterior.is_outdated


@memoised
def own_evidence(posterior: Posterior, exposure: int) -> OwnEvidence | None:
    """The best grade that the exposure's contrasts allow, and the plainest that shows it, or for a
    curve the clearest. It is None if they allow no grade.

    A categorical exposure's tails are divided by the number of its free contrasts.
    """
    free = max(1, len(posterior.sample.exposures[exposure].levels) - 1)
    kinds = contrasts_of(posterior, exposure)
    for word, levels in LEVELS.items():
        for contrasts, level in zip(kinds, levels, strict=True):
            if not contrasts:
                continue
            wider = 1 - (1 - level) / free
            clear = _clear(contrast_effects(_on_link(posterior, wider), contrasts))
            if clear.any() and bent(posterior, exposure).mean() > FOUND:
                return OwnEvidence(_clearest(posterior, [*kinds[0], *kinds[1]]), word)
            if clear.any():
                return OwnEvidence(contrasts[int(clear.argmax())], word)
    return None


def _clearest(posterior: Posterior, contrasts: Sequence[SingleContrast]) -> SingleContrast:
    """The plainest contrast can lie where a curve is flat, and show only a spline's rounding."""
    table = contrast_effects(_on_link(posterior, SHOWN_AT), contrasts)
    z = np.abs(table["estimate"] / table["sd"]).to_numpy()
    return contrasts[int(np.where(_clear(table), z, 0.0).argmax())]


def kept_evidence(pips: np.ndarray, acting: float, clear: np.ndarray) -> list[str | None]:
    """Each exposure's evidence without the draws, given whether it is known to have its own. It is
    None where contrasts that were not kept would have had to decide."""
    words = [_grade(pip) if acting >= FIRM else "" for pip in pips]
    return [word if own or not word else None for word, own in zip(words, clear, strict=True)]


def reversal(posterior: Posterior, exposure: int) -> SingleContrast | None:
    """A move through an end of a bent curve, where that clearly runs against the finding."""
    if (own := own_evidence(posterior, exposure)) is None:
        return None
    if not (ends := through_the_ends(posterior, exposure)):
        return None
    table = contrast_effects(_on_link(posterior), [own.contrast, *ends])
    against = (_clear(table) & (table["estimate"] * table["estimate"][0] < 0).to_numpy())[1:]
    return ends[int(against.argmax())] if against.any() else None


def _on_link(posterior: Posterior, level: float = 0.95) -> Estimator:
    return Estimator(posterior, Options(level=level)).on_link()


def _grade(pip: float) -> str:
    return STRONG if pip >= FIRM else MODERATE if pip > FOUND else ""


def _clear(table: pd.DataFrame) -> np.ndarray:
    return ((table["lower"] > 0) | (table["upper"] < 0)).to_numpy()


def _clear_together(posterior: Posterior, members: list[int]) -> bool:
    """Each member moves in the direction of its correlation with the first."""
    distribution = distribution_of(posterior.sample)
    ends = distribution.between(*WIDE)
    ends = np.where(distribution.correlations[members[0]] < 0, ends[::-1], ends)
    low, high = np.where(np.isin(range(ends.shape[1]), members), ends, distribution.at([0.5]))
    (table,) = Contrast(high[None], low[None]).estimates(_on_link(posterior, LEVELS[MODERATE][0]))
    return bool(_clear(table)[0])

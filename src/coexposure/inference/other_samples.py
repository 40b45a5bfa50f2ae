"""The sample as a simpler or a more cautious analysis would have had it."""

from dataclasses import replace

import numpy as np

from coexposure.designs.incomplete import substitution_rule
from coexposure.designs.weights import EqualWeights
from coexposure.errors import InputError
from coexposure.study.collinearity import SPARE_ROWS
from coexposure.study.exposure_names import exposure_index
from coexposure.study.reported import rows_without_gaps
from coexposure.study.sample import Sample, in_each_data_set
from coexposure.study.subset import subset
from coexposure.study.values import with_cells


def without_extremes(sample: Sample, share: float) -> Sample:
    """Leave out up to this share of the rows, by their largest standardised exposure.

    Trimming each exposure's own tails would instead lose most rows of a study with many
    exposures. Categories and two values have no extremes, and tied rows stay or go together.
    """
    extremity = np.zeros(len(sample.y))
    for exposure, column in zip(sample.exposures, sample.x.T, strict=True):
        if not exposure.levels and ((column > column.min()) & (column < column.max())).any():
            mean, sd = (
                column[sample.weighting.repeats].mean(),
                column[sample.weighting.repeats].std(),
            )
            np.maximum(extremity, np.abs(column - mean) / sd, out=extremity)
    kept = extremity <= np.quantile(extremity[sample.weighting.repeats], 1 - share, method="higher")
    if kept.all():
        raise InputError("No row has exposures more extreme than the rest, so none was trimmed.")
    return subset(sample, kept, "the extreme rows")


def complete_rows(sample: Sample) -> Sample:
    """The sample without the rows that have a gap."""
    kept = rows_without_gaps(sample)
    if kept.sum() < sample.c.shape[1] + SPARE_ROWS:
        raise InputError(f"Only {kept.sum()} rows are complete, too few to fit.")
    return subset(sample, kept, "the rows with gaps")


def substituted(sample: Sample) -> Sample:
    """The sample with each censored value at its limit over √2."""
    return in_each_data_set(sample, _substituted)


def _substituted(sample: Sample) -> Sample:
    cells, rule = {}, substitution_rule("sqrt2")
    for own in sample.incomplete.cells:
        if own.censored.any():
            exposure = sample.exposures[exposure_index(sample, own.name)]
            if exposure.to_user(own.limits[own.censored]).min() <= 0:
                raise InputError(f"{own.name} has a limit that is not above zero.")
            cells[own.name] = own.rows[own.censored], rule.values(exposure, own)
    incomplete = replace(sample.incomplete, censoring="sqrt2")
    return replace(with_cells(sample, cells), incomplete=incomplete)


def unweighted(sample: Sample) -> Sample:
    """The sample as if its rows were a simple random sample."""
    return in_each_data_set(sample, lambda one: replace(one, weighting=EqualWeights()))

"""Which rows hold measurements, rather than drawn, substituted or imputed values?"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from coexposure.study.sample import Sample


def measured_rows(sample: Sample, exposures: Sequence[int] | None = None) -> np.ndarray:
    """Whether each row has a measurement of these exposures; by default, of every column."""
    names = None if exposures is None else {sample.exposures[j].name for j in exposures}
    measured = np.ones(len(sample.y), dtype=bool)
    for cells in sample.unobserved:
        if names is None or cells.name in names:
            measured[cells.rows] = False
    if not sample.imputations:
        return measured

    def keys(part: Sample) -> np.ndarray:
        columns = (part.x, part.c) if exposures is None else (part.x[:, list(exposures)],)
        frame = pd.DataFrame(np.column_stack([part.y, *columns]))
        return pd.util.hash_pandas_object(frame, index=False).to_numpy()

    # A stack does not say which cells were imputed, but they differ between imputations.
    own = keys(sample)
    for other in sample.imputations:
        in_order = np.array_equal(other.y, sample.y)
        measured &= own == keys(other) if in_order else np.isin(own, keys(other))
    return measured

"""Groups of rows that share their exposures, as a district's do, and differ for other reasons."""

from typing import NamedTuple

from coexposure.model.adaptive import AdaptiveSplines
from coexposure.model.fixed import FixedSplines
from coexposure.study.sample import Sample


class SharedExposures(NamedTuple):
    """The sample with any clusters that it needs, and the exposures for which none could be."""

    sample: Sample
    confounded: tuple[int, ...] = ()
    cautions: tuple[str, ...] = ()


def shared_exposures(sample: Sample, model: FixedSplines | AdaptiveSplines) -> SharedExposures:
    """The place of the search for such groups, which is still to be written."""
    return SharedExposures(sample)

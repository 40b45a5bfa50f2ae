"""The tables of when the lagged exposures act."""

from collections.abc import Iterator

from coexposure.posterior.posterior import FOUND
from coexposure.study.sample import Sample
from coexposure.summaries.catalogue.entry import ReportSection, Shown
from coexposure.summaries.computed import Tables
from coexposure.summaries.effects.lags import lag_effects, windows
from coexposure.summaries.inclusion.evidence import named

WINDOWS = ReportSection("windows", "When the exposures act")


def _has_lags(sample: Sample) -> bool:
    return bool(sample.lagged)


WINDOWS.add("lag_effects", lambda t: t.estimates(lag_effects), applies=_has_lags)


@WINDOWS.shows("windows", lambda t: t.estimates(windows), applies=_has_lags)
def _windows(tables: Tables) -> Iterator[Shown]:
    """The windows of the exposures that are findings."""
    found = zip(tables.sample.exposures, named(tables.posterior), strict=True)
    table = tables.summary(windows)
    table = table[table["exposure"].isin([one.name for one, is_found in found if is_found])]
    yield Shown(
        "Windows",
        f"Each finding's runs of times whose probabilities are above {FOUND}. A window's "
        "probability is that of an association at some time in it, so its ends are less certain. "
        "Its effect moves all its times between the quartiles of the mean over them.",
        table.astype({"start": str, "end": str}),
    )

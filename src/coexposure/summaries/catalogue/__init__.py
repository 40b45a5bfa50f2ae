"""The catalogue of a fit's tables, which the results folder and the report both read.

Each table is one entry, in the file of its section. It says how the table is computed, which
setting asks for it, and how a report shows it.
"""

from collections.abc import Iterator

from coexposure.study.sample import Sample
from coexposure.summaries.catalogue.checks import CHECKS, COMPARISON, COVARIATES, SENSITIVITY
from coexposure.summaries.catalogue.effects import EFFECTS
from coexposure.summaries.catalogue.entry import Entry
from coexposure.summaries.catalogue.exposures import EXPOSURES
from coexposure.summaries.catalogue.interactions import INTERACTIONS, MODIFIERS
from coexposure.summaries.catalogue.mediation import MEDIATION
from coexposure.summaries.catalogue.quantile_groups import QUANTILE_GROUPS
from coexposure.summaries.catalogue.study import STUDY
from coexposure.summaries.catalogue.survival import SURVIVAL
from coexposure.summaries.catalogue.variants import SUBGROUPS, VARIANTS
from coexposure.summaries.catalogue.windows import WINDOWS

# In the order of a report.
_RESULTS = STUDY, EXPOSURES, WINDOWS, EFFECTS, QUANTILE_GROUPS, SURVIVAL, INTERACTIONS, MODIFIERS
_ALL = *_RESULTS, MEDIATION, VARIANTS, SUBGROUPS, SENSITIVITY, COMPARISON, COVARIATES, CHECKS
SECTIONS = {section.key: section.title for section in _ALL}
CATALOGUE = [entry for section in _ALL for entry in section.entries]


def entries(sample: Sample) -> Iterator[Entry]:
    """The entries that apply to this study."""
    return (entry for entry in CATALOGUE if entry.applies(sample))

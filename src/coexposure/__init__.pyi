"""The public names. Type checkers read them here, and `__init__.py` loads each on first use."""

from . import errors as errors
from . import plot as plot
from .comparisons import Comparison as Comparison
from .comparisons import compare as compare
from .designs.survey_columns import Survey as Survey
from .errors import InputError as InputError
from .families.settings import Binary as Binary
from .families.settings import Count as Count
from .families.settings import Ordinal as Ordinal
from .families.settings import Survival as Survival
from .model.adaptive import AdaptiveSplines as AdaptiveSplines
from .model.fixed import FixedSplines as FixedSplines
from .model.sampling import Sampling as Sampling
from .results import Fit as Fit
from .results import fit as fit
from .results import load as load
from .scans.run import scan as scan
from .simulation.scenarios import simulate as simulate
from .studies import Study as Study
from .study.keywords.detection import Detection as Detection
from .study.keywords.dilution import Dilution as Dilution
from .tables import read_table as read_table

__version__: str

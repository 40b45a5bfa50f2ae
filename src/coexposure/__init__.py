"""Which of these correlated exposures affect health, in what shape, and which act together?"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from coexposure import errors
from coexposure.errors import InputError

if TYPE_CHECKING:
    from coexposure import plot
    from coexposure.families.binary import Binary
    from coexposure.families.count import Count
    from coexposure.families.ordinal import Ordinal
    from coexposure.families.survival import Survival
    from coexposure.model.adaptive import AdaptiveSplines
    from coexposure.model.fixed import FixedSplines
    from coexposure.model.sampling import Sampling
    from coexposure.results import Fit, fit, load
    from coexposure.scans.run import scan
    from coexposure.simulation.scenarios import simulate
    from coexposure.studies import Study
    from coexposure.study.dilution.settings import Dilution
    from coexposure.study.incomplete.detection import Detection
    from coexposure.study.roles.survey import Survey
    from coexposure.tables import read_table

    __version__: str

__all__ = [
    "AdaptiveSplines",
    "Binary",
    "Count",
    "Detection",
    "Dilution",
    "Fit",
    "FixedSplines",
    "InputError",
    "Ordinal",
    "Sampling",
    "Study",
    "Survey",
    "Survival",
    "errors",
    "fit",
    "load",
    "plot",
    "read_table",
    "scan",
    "simulate",
]

# Each is imported when first used, so that importing the package, or asking for help, is quick.
_HOMES = {
    "AdaptiveSplines": "model.adaptive",
    "Binary": "families.binary",
    "Count": "families.count",
    "Detection": "study.incomplete.detection",
    "Dilution": "study.dilution.settings",
    "Fit": "results",
    "FixedSplines": "model.fixed",
    "Ordinal": "families.ordinal",
    "Survival": "families.survival",
    "Sampling": "model.sampling",
    "Study": "studies",
    "Survey": "study.roles.survey",
    "fit": "results",
    "load": "results",
    "read_table": "tables",
    "scan": "scans.run",
    "simulate": "simulation.scenarios",
}

if not TYPE_CHECKING:  # A type checker that saw this would accept any misspelt name.

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            return import_module("importlib.metadata").version(__name__)
        if name == "plot":
            return import_module(f"{__name__}.plot")
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

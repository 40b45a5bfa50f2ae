"""Fit one of our two models, and time it."""

import time
import warnings
from dataclasses import dataclass
from typing import Any

import coexposure as cx
from benchmarks.scenarios import Dataset, dataset
from coexposure.errors import ConvergenceWarning

MODELS = ("adaptive", "fixed")


@dataclass(frozen=True)
class TimedFit:
    """A fit, whether it came without a convergence warning, and what it cost."""

    fit: Any
    converged: bool
    cpu_seconds: float
    wall_seconds: float


def model(name: str, **settings: Any) -> Any:
    """The settings of the adaptive or of the fixed model."""
    return {"adaptive": cx.AdaptiveSplines, "fixed": cx.FixedSplines}[name](**settings)


def study_of(data: Dataset) -> Any:
    """A simulated data set as a `Study`."""
    return cx.Study(data.frame, outcome="y", exposures=data.exposures, covariates=data.covariates)


def timed_fit(study: Any, **options: Any) -> TimedFit:
    """`cx.fit`, quietly. The CPU time is that of all threads."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        cpu, wall = time.process_time(), time.perf_counter()
        fit = cx.fit(study, progress=False, **options)
        cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
    converged = not any(issubclass(warning.category, ConvergenceWarning) for warning in caught)
    return TimedFit(fit, converged, cpu, wall)


def warm_up() -> None:
    """Load or compile the kernels of both models, so that no later timing includes that."""
    study = study_of(dataset("polynomial", 0))
    timed_fit(study, seed=0)
    timed_fit(study, model=model("fixed", df=2), seed=0)

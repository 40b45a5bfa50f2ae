"""The checks of what `fit` and `scan` are given, and of what the published model can fit."""

import hashlib
import secrets
from itertools import chain
from typing import Any

import numpy as np

from coexposure.errors import InputError
from coexposure.execution.jobs import require_executor
from coexposure.model import Model
from coexposure.model.adaptive import AdaptiveSplines
from coexposure.model.checks import require_kind, whole_number
from coexposure.model.fixed import FixedSplines
from coexposure.model.sampling import Sampling
from coexposure.study.collinearity import SPARE_ROWS, outnumber_rows
from coexposure.study.sample import Sample, given_covariates
from coexposure.words import listed

# The largest integer that netCDF and TOML files hold.
_MAX_SEED = 2**63 - 1


def checked_settings(
    model: Any, sampling: Any, seed: Any, progress: Any, executor: Any
) -> tuple[Model, Sampling, int | None]:
    """The model and the sampling, with their defaults, and the seed if there is one."""
    model = AdaptiveSplines() if model is None else model
    sampling = Sampling() if sampling is None else sampling
    models = AdaptiveSplines, FixedSplines
    require_kind("model", model, models, "AdaptiveSplines() or FixedSplines()")
    require_kind("sampling", sampling, Sampling, "Sampling(chains=4, draws=1000)")
    require_kind("progress", progress, (bool, np.bool_), "True or False")
    require_executor(executor)
    return model, sampling, None if seed is None else whole_number("seed", seed, 0, _MAX_SEED)


def new_seed() -> int:
    """A random seed of 31 bits, so that R and spreadsheets hold it too."""
    return secrets.randbits(31)


def named_seed(seed: int, name: str) -> int:
    """The seed of one of a run's fits: 31 bits that depend on the run's and on its name alone."""
    digest = hashlib.sha256(f"{seed}:{name}".encode(errors="backslashreplace")).digest()
    return int.from_bytes(digest[:4], "big") >> 1


def beyond_fixed_model(sample: Sample) -> list[str]:
    """The study's keywords that need the adaptive model.

    The published model bounds its slab variance by permuting independent normal outcomes.
    """
    categorical = [exposure.name for exposure in sample.exposures if exposure.levels]
    used = {
        f"a categorical exposure ({listed(categorical, most=3)})": bool(categorical),
        "modifiers": bool(sample.modifiers),
        "lags": bool(sample.lagged),
        "mediators": any(one.samples for one in sample.mediators),
    }
    clusters, *designs = (design.remarks.keywords for design in sample.designs)
    others = [keyword for keyword, is_used in used.items() if is_used]
    return [*sample.family.words.phrases.keywords, *clusters, *others, *chain(*designs)]


def require_support(sample: Sample, model: Model) -> None:
    """Refuse, by name, what the model cannot fit."""
    if (isinstance(model, FixedSplines) or model.linear_covariates) and outnumber_rows(sample):
        setting = "linear_covariates (--linear-covariates)"
        if isinstance(model, FixedSplines):
            setting = "FixedSplines (--model fixed)"
        width = given_covariates(sample).shape[1]
        raise InputError(
            f"Too few rows: with {setting}, {width:,} covariate columns need "
            f"{width + SPARE_ROWS:,}, and the study has {sample.size:,}. Use "
            "the default model, which shrinks the covariates that do not confound."
        )
    if isinstance(model, FixedSplines) and (keywords := beyond_fixed_model(sample)):
        raise InputError(
            f"FixedSplines (--model fixed) cannot be combined with {listed(keywords, 'or')}. "
            "Use the default model, AdaptiveSplines."
        )

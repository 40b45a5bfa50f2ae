"""A brief fit of each family and design, which compiles all that a real one will need."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from coexposure.families.settings import Binary, Count, Survival
from coexposure.inference.chains.prefetching import MANY_ROWS
from coexposure.model.fixed import FixedSplines
from coexposure.model.sampling import Sampling
from coexposure.results import fit
from coexposure.simulation.scenarios import simulate
from coexposure.studies import Study
from coexposure.study.keywords.detection import Detection


@dataclass(frozen=True)
class Rehearsal:
    """A kind of analysis: the keywords of `simulate`, of `Study` and of `fit` that make one."""

    data: dict[str, Any] = field(default_factory=dict)
    study: dict[str, Any] = field(default_factory=dict)
    fit: dict[str, Any] = field(default_factory=dict)
    horizon: float | None = None


_LIMITS = {"detection": Detection(limits={"x1": 0.5}), "log": ["x1"]}
_GAPS = {"missing": "impute", "covariates": ["c1", "with_gaps"]}

REHEARSALS = {
    "continuous": Rehearsal(),
    "probit": Rehearsal({"family": "binary"}, {"family": "binary"}),
    "logistic": Rehearsal({"family": "logistic"}, {"family": Binary(link="logit")}),
    "matched": Rehearsal({"family": "matched"}, {"family": Binary(matched="set")}),
    "matched with several cases": Rehearsal(
        {"family": "matched"}, {"family": Binary(matched="two_sets")}
    ),
    "count": Rehearsal({"family": "count"}, {"family": "count"}),
    "stratified count": Rehearsal(
        {"family": "stratified_count"}, {"family": Count(strata="stratum")}
    ),
    "ordinal": Rehearsal({"family": "ordinal"}, {"family": "ordinal"}),
    "survival": Rehearsal({"family": "survival"}, {"family": Survival("time")}),
    "competing risks": Rehearsal(
        {"family": "survival"},
        {"outcome": "cause", "family": Survival("time", 1, competing=2)},
        horizon=5,
    ),
    "clusters": Rehearsal({"clusters": 40}, {"cluster": "id"}),
    "probit with clusters": Rehearsal(
        {"family": "binary", "clusters": 40}, {"family": "binary", "cluster": "id"}
    ),
    "detection limits": Rehearsal(study=_LIMITS),
    "imputation": Rehearsal(study=_GAPS),
    "probit with imputation": Rehearsal({"family": "binary"}, {"family": "binary", **_GAPS}),
    "clusters with imputation": Rehearsal({"clusters": 40}, {"cluster": "id", **_GAPS}),
    "survival with clusters and imputation": Rehearsal(
        {"family": "survival", "clusters": 40},
        {"family": Survival("time"), "cluster": "id", **_GAPS},
    ),
    "stratified count with imputation": Rehearsal(
        {"family": "stratified_count"}, {"family": Count(strata="stratum"), **_GAPS}
    ),
    "published model": Rehearsal(fit={"model": FixedSplines(df=2)}),
    "large study": Rehearsal({"n": MANY_ROWS}),
}


def rehearse(kind: str) -> None:
    """Fit a small study of one kind in `REHEARSALS`, and estimate an effect."""
    own = REHEARSALS[kind]
    table = simulate("additive", seed=0, **own.data)
    table["x1"] = np.exp(table["x1"])
    table["with_gaps"] = table["c2"].mask(np.arange(len(table)) % 10 == 0)
    table["two_sets"] = table.get("set", 0) // 2
    table["cause"] = table["y"] * (1 + np.arange(len(table)) % 2)
    roles: Any = {"outcome": "y", "exposures": ["x1", "x2", "x3"], "covariates": ["c1", "c2"]}
    brief = Sampling(chains=2, draws=10, warmup=8, max_draws=10)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        study = Study(table, **roles | own.study)
        fitted = fit(study, sampling=brief, seed=0, progress=False, **own.fit)
        fitted.overall_effects(horizon=own.horizon)

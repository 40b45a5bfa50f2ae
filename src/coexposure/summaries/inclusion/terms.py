"""Posterior inclusion probabilities: of exposures, of their interactions, of modifications."""

from collections.abc import Sequence
from itertools import product

import numpy as np
import pandas as pd

from coexposure.errors import InputError
from coexposure.model.adaptive import AdaptiveSplines
from coexposure.model.checks import whole_number
from coexposure.model.limits import MAX_ORDER
from coexposure.posterior.diagnostics import indicator_mcse
from coexposure.posterior.draws import Draws
from coexposure.posterior.posterior import Posterior
from coexposure.summaries.arguments import NO_MODIFIERS, one_exposure
from coexposure.summaries.inclusion.evidence import exposure_evidence

# Indicators, draws × terms, that are made dense at once.
_BLOCK = 2_000_000


def _probabilities(draws: Draws, held: np.ndarray) -> dict[str, np.ndarray]:
    """The columns `pip` and `mcse`, from whether each draw holds each term (draws, terms)."""
    return {"pip": held.mean(axis=0), "mcse": indicator_mcse(held, draws.chains, draws.imputations)}


def mixture_inclusion(posterior: Posterior) -> pd.DataFrame:
    """The probability that any exposure acts, which is 1 if one is forced in."""
    draws, forced = posterior.draws, posterior.forced
    held = (draws.acting(forced) | forced.any())[:, None]
    prior = 1.0 if forced.any() else posterior.prior_acting
    return pd.DataFrame({**_probabilities(draws, held), "prior": prior})


def inclusion(posterior: Posterior) -> pd.DataFrame:
    """Each exposure's probability of being in the model and its evidence, in the study's order."""
    exposures = posterior.sample.exposures
    return pd.DataFrame(
        {
            "exposure": [exposure.name for exposure in exposures],
            **_probabilities(posterior.draws, posterior.draws.main_effects()),
            "prior": [posterior.prior_of([j]) for j in range(len(exposures))],
            "evidence": list(exposure_evidence(posterior)),
        }
    )


def interaction_inclusion(posterior: Posterior, order: int) -> pd.DataFrame:
    """The terms of one order, the most probable first: every pair, or the larger ones visited."""
    order = whole_number("order", order, 2, MAX_ORDER)
    terms, pip, mcse = _visited(posterior, order)
    names = np.array([exposure.name for exposure in posterior.sample.exposures], dtype=object)
    if order == 2:
        square = np.zeros((2, len(names), len(names)))
        square[:, terms[:, 0], terms[:, 1]] = pip, mcse
        terms = np.column_stack(np.triu_indices(len(names), k=1))
        pip, mcse = square[:, terms[:, 0], terms[:, 1]]
    ranking = np.lexsort([*terms.T[::-1], -pip])
    terms = terms[ranking]
    return pd.DataFrame(
        {
            **{f"exposure_{k + 1}": names[terms[:, k]] for k in range(order)},
            "pip": pip[ranking],
            "mcse": mcse[ranking],
            "prior": np.array([posterior.prior_of(term) for term in terms], dtype=float),
        }
    )


def _visited(posterior: Posterior, order: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The terms of this order that some draw holds, their probabilities and the errors of those."""
    draws = posterior.draws
    terms, included = draws.of_order(order)
    pip, mcse = np.empty((2, len(terms)))
    step = max(1, _BLOCK // len(draws))
    for start in range(0, len(terms), step):
        part = slice(start, start + step)
        pip[part], mcse[part] = _probabilities(draws, included[:, part].toarray()).values()
    return terms.reshape(len(terms), order), pip, mcse


def modifier_inclusion(posterior: Posterior) -> pd.DataFrame:
    """A row for each exposure and modifier, in the study's order."""
    sample, draws, model = posterior.sample, posterior.draws, posterior.model
    if not sample.modifiers or not isinstance(model, AdaptiveSplines):
        raise InputError(NO_MODIFIERS)
    pairs = list(product(range(draws.exposures), range(draws.modifiers)))
    held = np.column_stack([draws.holds([j, draws.exposures + k]) for j, k in pairs])
    (a, b), windows = model.modifier_prior, np.array([posterior.mean_windows(j) for j, _ in pairs])
    rates = a * windows / (a * windows + b)
    return pd.DataFrame(
        {
            "exposure": [sample.exposures[j].name for j, _ in pairs],
            "modifier": [sample.modifiers[k].variable.name for _, k in pairs],
            **_probabilities(draws, held),
            "prior": [posterior.prior_of([j]) for j, _ in pairs] * rates,
        }
    )


def joint_inclusion(posterior: Posterior, exposures: Sequence[str]) -> pd.DataFrame:
    """The probabilities of three states, which sum to one."""
    chosen = [one_exposure(posterior.sample, name) for name in exposures]
    if len(chosen) < 2 or len(set(chosen)) < len(chosen):
        raise InputError(
            "joint_inclusion needs two or more different exposures, each as an argument of its "
            f"own, and was given {list(exposures)}."
        )
    mixture, sums = posterior.draws.mixture, posterior.sample.inputs.sums
    summed = [k * mixture.basis.width for k, one in sums.items() if {*chosen} <= {*one.members}]
    together = posterior.draws.holds(chosen) | mixture.holds(summed)
    all_act = posterior.draws.main_effects()[:, chosen].all(axis=1)
    return pd.DataFrame(
        {
            "state": ["together", "separately", "not_all"],
            "probability": [together.mean(), (all_act & ~together).mean(), (~all_act).mean()],
        }
    )

"""What the compiled turns update in place, against the same computed afresh by numpy."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import coexposure as cx
from coexposure.engine.tape import Trace
from coexposure.execution.threads import start_threads
from coexposure.inference.chains.running import Chains
from coexposure.inference.problem.plan import in_sampling_order
from coexposure.steps.projection import Weighting
from coexposure.steps.state import Engine
from coexposure.study.values import with_cells
from tests.expected import SHORT_CHAINS, expecting

pytestmark = [pytest.mark.slow, expecting(SHORT_CHAINS)]

ROWS = 900
GAPS = {"missing": "impute"}
DESIGNS = {
    "cells": GAPS,
    "clusters": {"cluster": "id"},
    "both": GAPS | {"cluster": "id"},
    "binary": GAPS | {"outcome": "ill", "family": "binary"},
    "survival": GAPS | {"outcome": "ill", "family": cx.Survival("time"), "cluster": "id"},
}


def chains_of(design, monkeypatch):
    """Warmed-up chains of a study in which age bends both x1 and y, and x2 spreads the noise."""
    rng = np.random.default_rng(0)
    age, bmi, x1, x2, noise = rng.normal(size=(5, ROWS))
    person = np.arange(ROWS) // 6
    y = age**2 + x2 + x2 * bmi + np.exp(0.5 * x2) * noise + rng.normal(size=ROWS)[person]
    data = pd.DataFrame({"age": 50 + 9 * age, "bmi": bmi, "x1": x1 + age**2, "x2": x2})
    data = data.mask(rng.random(data.shape) < 0.1 * ("missing" in DESIGNS[design]))
    data = data.assign(y=y, ill=1 * (y > 1), time=rng.random(ROWS), id=person)
    roles = {"outcome": "y", "exposures": "x*", "covariates": ["age", "bmi"]} | DESIGNS[design]
    found, sample = [], Chains.sample
    monkeypatch.setattr(Chains, "sample", lambda chains: found.append(chains) or sample(chains))
    sampling = cx.Sampling(chains=1, draws=20, max_draws=20, warmup=40)
    cx.fit(cx.Study(data, **roles), sampling=sampling, seed=1)
    return found[-1]


@pytest.mark.parametrize("design", ["cells", "both", "binary", "survival"])
def test_a_chains_columns_and_weights_are_those_of_its_cells(design, monkeypatch):
    chains = chains_of(design, monkeypatch)
    (cycle,), sample = chains.cycles, in_sampling_order(chains.context.sample)
    state, step = cycle.state, cycle.steps[0]
    unknowns = state.plan.incomplete.unknowns
    assert sample.adjustment.involves("age")
    assert np.mean(step.values.cells != unknowns.start.cells) > 0.9
    values, drawn = unknowns.units(step.values.cells), enumerate(sample.incomplete.drawn.cells)
    filled = with_cells(
        sample, {c.name: (c.rows, values[unknowns.variables == k]) for k, c in drawn}
    )
    standard = (filled.c - sample.c.mean(axis=0)) / sample.c.std(axis=0)
    np.testing.assert_allclose(state.covariates[1:], standard.T, atol=1e-8)
    basis = np.vstack([chains.problem.basis.columns(j, x) for j, x in enumerate(filled.x.T)])
    np.testing.assert_allclose(state.design.basis, basis, atol=1e-5)
    if design in ("cells", "both"):
        np.testing.assert_allclose(state.powers, filled.precisions)
    kept, afresh = step.completion().model, unknowns.model.including(step.values)
    np.testing.assert_allclose(np.tril(kept.products), np.tril(afresh.products), atol=1e-8)


@pytest.mark.parametrize("design", ["cells", "clusters", "both", "binary"])
def test_a_chains_design_is_that_of_its_columns_and_weights(design, monkeypatch):
    (cycle,) = chains_of(design, monkeypatch).cycles
    state, main, ours = cycle.state, cycle.main, cycle.main.design
    if design == "binary":
        weighting = main.surrogate.weighting
        np.testing.assert_allclose(
            main._target.root @ ours.inverse.T, np.eye(len(ours.inverse)), atol=1e-9
        )
    else:
        weighting, y = Weighting(state.powers), state.plan.y
        if clusters := main._intercepts:
            weighting = Weighting(state.powers, state.plan.clusters, clusters.variance.integrated)
            y = y - clusters.drawn[state.plan.clusters.codes]
        np.testing.assert_allclose(ours.response, weighting.times(y), atol=1e-10)
        assert ours.outcome["total"] == pytest.approx(y @ ours.response - ours.fitted @ ours.fitted)
    np.testing.assert_allclose(ours.roots, weighting.roots)
    np.testing.assert_allclose(ours.links, weighting.links)
    np.testing.assert_allclose(ours.covariates, weighting.times(state.covariates), atol=1e-10)
    gram = state.covariates @ ours.covariates.T + np.diag(state.plan.prior_precision)
    np.testing.assert_allclose(ours.inverse @ gram @ ours.inverse.T, np.eye(len(gram)), atol=1e-8)
    np.testing.assert_allclose(ours.fitted, ours.inverse @ state.covariates @ ours.response)


@pytest.mark.parametrize("design", DESIGNS)
def test_no_turn_reads_a_sum_that_an_earlier_one_has_made_stale(design, monkeypatch):
    """One long run gives the draws of many short ones, before each of which all sums are lost."""
    runs = []
    for count in (1, 20):
        chains = chains_of(design, monkeypatch)
        engine = Engine(chains._workspaces[0], chains.chains[0], chains.prior, chains.proposals)
        traces = []
        for _ in range(count):
            chains.problem.design.store[:] = 0
            traces.append(chains.cycles[0].main.run(engine, 20 // count, 2))
        runs.append(Trace.then(*traces))
    np.testing.assert_allclose(runs[0].covariates, runs[1].covariates, atol=1e-6)


@pytest.mark.parametrize("design", ["cells", "clusters", "binary", "survival"])
def test_progress_ends_at_its_total_whatever_the_thinning(design, monkeypatch):
    chains, told = chains_of(design, monkeypatch), []
    with start_threads(1) as threads:
        chains.context = replace(
            chains.context, threads=threads, progress=lambda _, *counts: told.append(counts)
        )
        for thinning in (1, 2, 3, 8):
            chains.advance("Sampling", 11, thinning)
            done, total = told[-1]
            assert done == total

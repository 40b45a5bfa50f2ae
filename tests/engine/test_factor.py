"""Models far wider than any that can be enumerated, as the sweep's updates leave them."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest

import coexposure as cx
from coexposure.engine.structure import new_structure
from coexposure.engine.sweep import begin, sweep
from coexposure.inference.chains.running import Chains
from coexposure.model.terms import unpack
from coexposure.runtime.compiled import kernel
from tests.engine import oracle

pytestmark = pytest.mark.slow


@kernel
def sweeps(structure, model, sampler, gram, counts, rng, count):
    """Sweep without the fresh factor that a draw would bring."""
    design, prior, proposals = model
    begin(sampler, structure, gram, design, prior)
    for _ in range(count):
        sweep(sampler, gram, design, prior, proposals, counts, rng)


@pytest.fixture(scope="module", params=["free signs", "one sign"])
def wide(request):
    """The data and the warm chains of a study with thirty slopes, and with pairs or without."""
    rng = np.random.default_rng(0)
    x, c = rng.normal(size=(300, 30)) + 0.5 * rng.normal(size=(300, 1)), rng.normal(size=300)
    f = 0.15 * x.sum(axis=1)
    if request.param == "free signs":
        f = x @ rng.normal(0, 0.3, 30) + 0.4 * (x[:, :8] * np.roll(x[:, :8], 1, axis=1)).sum(axis=1)
    data = pd.DataFrame(x).add_prefix("x").assign(c=c, y=f + c + rng.normal(size=300))
    study, sampling = cx.Study(data, outcome="y", exposures="x*", covariates="c"), cx.Sampling(1)
    with (
        mock.patch.object(Chains, "sample", autospec=True, side_effect=InterruptedError) as sample,
        pytest.raises(InterruptedError),
    ):
        cx.fit(study, model=cx.AdaptiveSplines(equal_noise=True), sampling=sampling, seed=0)
    return data, sample.call_args.args[0]


def swept(chains, count, structure=None):
    chain, workspace = chains.chains[0], chains._workspaces[0]
    model = chains.problem.design, chains.prior, chains.proposals
    start = chain.structure if structure is None else structure
    sweeps(start, model, workspace.sampler, workspace.gram, chain.counts, chain.rng, count)
    return workspace.sampler


def test_the_updated_evidence_equals_dense_linear_algebra(wide):
    data, chains = wide
    design, gaps, changed = chains.problem.design, [], []
    bases = design.basis.reshape(-1, design.width, len(data)).astype(float)
    evidence = oracle.log_evidence(data.y.to_numpy(), design.covariates[1:].T)
    for count in range(1, 30):
        sampler = swept(chains, count)
        factor = sampler["factor"]
        held = factor["columns"][: factor["column_count"]]
        terms, cells = (unpack(factor[name][held], 3) for name in ("keys", "cells"))
        z = np.where((terms >= 0)[..., None], bases[terms, cells], 1).prod(axis=1)
        z = (z - z.mean(axis=1, keepdims=True)) / z.std(axis=1, ddof=1, keepdims=True)
        law = factor["means"][held] @ z, (z.T * factor["variances"][held]) @ z
        gaps.append(sampler["evidence"] - evidence(law))
        changed.append(factor["rows"] - len(held))
        assert len(held) > 20
    assert max(changed) > 16
    assert np.ptp(gaps) < 1e-6


def test_the_prior_that_moves_keep_up_equals_one_computed_afresh(wide):
    _, chains = wide
    for count in range(1, 30):
        moved = swept(chains, count)["current"].copy()
        own = (moved[name][: moved["count"]].tolist() for name in ("keys", "degrees", "sizes"))
        fresh = swept(chains, 0, new_structure(zip(*own, strict=True), moved["signs"]))["current"]
        assert moved["log_prior"] == pytest.approx(fresh["log_prior"], abs=1e-9)

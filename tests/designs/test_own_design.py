"""A design that a contributor adds as docs/contributing.md says, with no edit to its callers."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest

import coexposure as cx
from coexposure.designs.base import Remarks
from coexposure.designs.weights import RowWeights, repetitions
from coexposure.errors import InputError
from coexposure.model.checks import require_array
from coexposure.narrative.methods import methods
from coexposure.storage.classes import CLASSES
from coexposure.study.subset import take
from coexposure.summaries.computed import Tables
from tests.expected import SHORT_CHAINS, expecting

pytestmark = expecting(SHORT_CHAINS)

ROLES = {"outcome": "y", "exposures": ["x1", "x2", "x3"], "covariates": "c1"}
SHORT = cx.Sampling(chains=2, draws=40, max_draws=40, warmup=20, threads=1)


@dataclass(frozen=True, eq=False)
class Households(RowWeights):
    """Each row stands for all the members of a household."""

    weights: np.ndarray

    @property
    def frequencies(self):
        return self.weights

    @property
    def repeats(self):
        return repetitions(self.weights)

    @property
    def remarks(self):
        return Remarks(keywords=["households"], summary_lines=[f"Households: {len(self.weights)}"])

    def take(self, rows):
        return replace(self, weights=self.weights[rows])

    def check(self, rows):
        require_array("the households", self.weights, "i", rows)

    def findings(self, design_effect):
        yield "Each row is a household."

    def methods(self, design_effect, tempered, matched):
        yield "Each household counted once for each member."


@pytest.fixture(scope="module")
def data():
    return cx.simulate("additive", n=90, seed=1).assign(members=np.tile([1, 2, 4], 30))


def with_households(data):
    study = cx.Study(data, **ROLES)
    study._sample = replace(study._sample, weighting=Households(data["members"].to_numpy()))
    return study


def fitted(study):
    return cx.fit(study, sampling=SHORT, seed=1, progress=False)


@pytest.fixture(scope="module")
def fit(data):
    return fitted(with_households(data))


def test_the_study_is_described_as_its_rows_would_be_if_repeated(data):
    study = with_households(data)
    repeated = cx.Study(data.loc[data.index.repeat(data["members"])], **ROLES)
    assert "  Households: 90" in repr(study).splitlines()
    for name in ("participants", "exposures"):
        pd.testing.assert_frame_equal(study.describe()[name], repeated.describe()[name])
    pd.testing.assert_frame_equal(study.correlations(), repeated.correlations())


def test_it_follows_a_subset_of_the_rows(data):
    some = take(with_households(data)._sample, np.array([5, 0, 1]))
    assert some.people.tolist() == [4, 1, 2]
    assert some.size == 7


@pytest.mark.slow
def test_the_fit_is_that_of_the_same_numbers_as_frequencies(data, fit):
    expected = fitted(cx.Study(data, **ROLES, frequency="members"))
    pd.testing.assert_frame_equal(fit.inclusion(), expected.inclusion())
    pd.testing.assert_frame_equal(fit.single_effects(), expected.single_effects())


@pytest.mark.slow
def test_the_findings_and_the_methods_have_its_sentences(fit):
    assert "Each row is a household." in " ".join(repr(fit).split())
    assert "Each household counted once for each member." in methods(Tables(fit._posterior))


def test_the_published_model_refuses_its_keyword(data):
    with pytest.raises(InputError, match="households"):
        cx.fit(with_households(data), model=cx.FixedSplines(), progress=False)


def test_a_fit_is_saved_once_its_class_is_named_and_checked_when_it_is_loaded(
    fit, tmp_path, monkeypatch
):
    monkeypatch.setitem(CLASSES, "households", Households)
    fit.save(tmp_path / "fit.nc")
    loaded = cx.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.single_effects(), fit.single_effects())
    monkeypatch.setattr(
        Households, "check", lambda self, rows: require_array("the households", self.weights, "f")
    )
    with pytest.raises(InputError, match="the households"):
        cx.load(tmp_path / "fit.nc")

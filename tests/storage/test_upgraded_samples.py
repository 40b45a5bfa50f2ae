"""The fields that an earlier format kept in the sample itself reach their present homes."""

from dataclasses import astuple
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import coexposure as cx
from tests.expected import expecting

pytestmark = expecting("An earlier release made this fit")

HERE = Path(__file__).parent
RELEASED = pytest.mark.parametrize("version", ["format_1", "format_2"])


def kept_sample(version, name):
    return cx.load(HERE / version / name / "fit.nc")._posterior.sample


@RELEASED
def test_the_rows_read_and_the_tallies_join_the_exclusions(version):
    data, sample = pd.read_csv(HERE / version / "data.csv"), kept_sample(version, "adaptive")
    assert sample.exclusions.rows_read == len(data)
    sites = data["site"].iloc[sample.rows - 1].value_counts()
    tallies = [astuple(one)[1:4] for one in sample.exclusions.tallies if one.variable == "site"]
    assert tallies == [(site, sites[site], 1) for site in "abc"]


@RELEASED
def test_the_other_imputations_join_the_stack(version):
    data, sample = pd.read_csv(HERE / version / "stacked.csv"), kept_sample(version, "stacked")
    (other,) = sample.stack.others
    assert sample.stack.column == ".imp"
    assert other.exclusions == sample.exclusions
    np.testing.assert_allclose(other.x, data.loc[data[".imp"] == 2, ["x1", "x2", "x3"]])


def test_the_concentrations_join_the_correction_for_dilution():
    data, sample = pd.read_csv(HERE / "format_2/designs.csv"), kept_sample("format_2", "ordinal")
    np.testing.assert_allclose(sample.dilution.d, np.log(data["years"].iloc[sample.rows - 1]))

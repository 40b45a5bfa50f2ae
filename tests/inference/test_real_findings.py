"""Default fits of real studies that the first release got wrong."""

import re

import numpy as np
import pytest

import coexposure as cx
from tests.expected import ROWS_LOST, SHORT_CHAINS, expecting

pytestmark = [pytest.mark.slow, expecting(SHORT_CHAINS)]

SHORT = cx.Sampling(chains=2, draws=250, max_draws=250, threads=1)


def test_the_finding_that_one_well_makes_is_said_to_rest_on_its_row(shared):
    data = cx.read_table(shared / "data" / "metals.RData")
    study = cx.Study(
        data,
        outcome="disease_state",
        exposures=["arsenic", "barium", "cadmium", "calcium", "copper", "zinc"],
        covariates="mage35",
        family=cx.Count(offset="disease_time"),
        log="disease_time",
    )
    assert np.argmax(data["cadmium"]) == 0 and data["cadmium"].max() > 15
    text = str(cx.fit(study, sampling=SHORT, seed=1))
    assert re.search(r"evidence for cadmium rests on \d rows? \(in row 1\b", text)


@expecting(ROWS_LOST, "have a weight of zero")
def test_the_blood_metals_give_cadmium_over_a_half_with_the_design(shared):
    """By svyglm, cadmium is 4.4 standard errors from zero, and mercury and selenium under 1."""
    metals = ["LBXBPB", "LBXBCD", "LBXTHG", "LBXBSE", "LBXBMN"]
    files = [shared / "data" / f"{name}_J.xpt" for name in ("DEMO", "PBCD", "BIOPRO")]
    study = cx.Study(
        cx.read_table(*files, join="SEQN"),
        outcome="LBXSUA",
        exposures=metals,
        covariates=["RIDAGEYR", "RIAGENDR", "RIDRETH3"],
        categorical=["RIAGENDR", "RIDRETH3"],
        log=metals,
        where="RIDAGEYR >= 20",
        survey=cx.Survey(weights="WTMEC2YR", strata="SDMVSTRA", psu="SDMVPSU"),
    )
    pips = cx.fit(study, sampling=SHORT, seed=1).inclusion().set_index("exposure").pip
    assert pips["LBXBCD"] > 0.5 > pips[["LBXTHG", "LBXBSE"]].max()

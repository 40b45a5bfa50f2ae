import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import coexposure as cx
from tests.expected import SHORT_CHAINS, expecting

pytestmark = [pytest.mark.slow, expecting(SHORT_CHAINS)]

SHORT = "--chains 2 --draws 40 --max-draws 40 --warmup 20 --threads 1 --seed 1 --out out"


def test_the_well_water_metals_run_as_a_binary_outcome_on_the_scale_asked_for(command, shared):
    run = command(
        "fit --outcome disease_state --family binary --exposures arsenic,barium,lead "
        f"--covariates mage35 --modifiers mage35 --scale odds_ratio --level 0.9 {SHORT}",
        shared / "data" / "metals.RData",
    )
    assert run.status == 0, run.err
    assert set(pd.read_csv("out/overall_effects.csv")["scale"]) == {"odds_ratio"}
    assert list(pd.read_csv("out/modifier_inclusion.csv")["modifier"]) == ["mage35"] * 3
    assert not Path("out/variance_components.csv").exists()
    assert Path("out/figures/curves_by_modifier_1_mage35.pdf").exists()
    page = Path("out/report.html").read_text()
    assert "Odds ratio (disease_state)" in page
    assert "90% credible interval" in page
    assert re.search(r"an odds ratio of \S+ \(90% credible interval", run.out)
    assert command("predict out/fit.nc --out risks.csv").status == 0
    risks = pd.read_csv("risks.csv")["estimate"]
    assert len(risks) == 452 and risks.between(0, 1).all()


def test_a_clustered_count_gets_its_tables_and_predicts_with_the_offset(command, data):
    rng = np.random.default_rng(0)
    data = data.assign(y=rng.poisson(3, len(data)), id=data.index // 3, time=data["c2"] / 4)
    data.to_csv("counts.csv", index=False)
    run = command(
        "fit counts.csv --outcome y --exposures x1,x2 --family count --offset time --cluster id "
        f"--modifiers c1 --curve-by x1,c1 --scale rate_ratio --no-report {SHORT}"
    )
    assert run.status == 0, run.err
    written = pd.read_csv("out/variance_components.csv")
    pd.testing.assert_frame_equal(written, cx.load("out/fit.nc").variance_components())
    assert set(pd.read_csv("out/curve_by.csv")["modifier"]) == {"c1"}
    data.iloc[[0, 0]].assign(time=[0, np.log(2)]).to_csv("new.csv")
    assert command("predict out/fit.nc new.csv --out counts_expected.csv").status == 0
    once, twice = pd.read_csv("counts_expected.csv")["estimate"]
    assert twice == pytest.approx(2 * once)
    assert "scale must be" in command("report out/fit.nc --scale odds_ratio").err

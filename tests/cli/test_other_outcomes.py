"""Times, sets, levels and the logit, from a simulated file to a saved fit, a refit and a scan."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import coexposure as cx
from coexposure.model.checks import InconsistentError
from coexposure.storage.consistency import check_posterior
from tests.expected import SHORT_CHAINS, expecting
from tests.families.studies import FLAGS, KEYWORDS, NAMES, cohort, study

pytestmark = [pytest.mark.slow, expecting(SHORT_CHAINS)]

SHORT = "--chains 1 --draws 20 --max-draws 20 --warmup 8 --seed 1"
SAMPLING = cx.Sampling(chains=1, draws=20, max_draws=20, warmup=8)
DATA = cohort(200)
SIMULATED = {
    "survival": "--time time",
    "logistic": "--link logit",
    "matched": "--matched set",
    "ordinal": "--family ordinal",
}


@pytest.mark.parametrize("family", SIMULATED)
def test_a_simulated_outcome_has_a_slope_of_one_in_its_true_f(family, command):
    assert not command(f"simulate additive --family {family} --n 3001 --seed 1 --out a.csv").status
    flags = f"--outcome y --exposures true_f --covariates c* {SIMULATED[family]}"
    assert not command(f"describe a.csv {flags} --out tables").status
    row = pd.read_csv("tables/regressions_linear.csv").iloc[0]
    assert row["se"] < 0.1 and abs(row["estimate"] - 1) < 4 * row["se"]


@pytest.mark.parametrize("kind", FLAGS)
def test_the_analysis_file_repeats_a_fit_and_the_saved_fit_is_whole(kind, command):
    DATA.to_csv("a.csv", index=False)
    flags = f"--exposures a,b,c --covariates age {FLAGS[kind]} {SHORT} --no-report"
    first = command(f"fit a.csv {flags} --out first")
    assert first.status == 0, first.err
    assert command("fit first/analysis.toml --out second").out == first.out
    loaded = cx.load("second/fit.nc")
    np.testing.assert_array_equal(loaded._posterior.sample.y, study(kind, DATA)._sample.y)
    kept = pd.read_csv("first/single_effects.csv")["estimate"]
    np.testing.assert_allclose(loaded.single_effects()["estimate"], kept, rtol=1e-5)


@pytest.mark.parametrize(
    ("kind", "damage"),
    [
        ("survival", [lambda y: y[:, :3], lambda y: y * [1, -1, 1, 1], lambda y: y + [0, 0, 9, 0]]),  # noqa: RUF005
        ("matched", [lambda y: y[:, [0, 1, 1]], lambda y: y[:, [0, 0]]]),
        ("ordinal", [lambda y: y + 1]),
    ],
)
def test_trimmed_rows_are_refitted_and_a_damaged_outcome_is_found(kind, damage):
    fit = cx.fit(study(kind, DATA), sampling=SAMPLING, seed=1)
    trimmed = fit.sensitivity().query("analysis == 'extremes trimmed' and exposure_1 == 'a'")
    assert trimmed["value"].iloc[0] > 0.5 and 150 < trimmed["rows"].iloc[0] < 200
    posterior, sample = fit._posterior, fit._posterior.sample
    for change in damage:
        with pytest.raises(InconsistentError, match="the outcome"):
            check_posterior(replace(posterior, sample=replace(sample, y=change(sample.y))))


def test_a_finding_that_rests_on_a_few_sets_is_traced_to_their_cases():
    rng = np.random.default_rng(3)
    data = DATA.assign(case=1 * (DATA.index % 5 == 4), a=rng.normal(0, 0.3, 200))
    data.loc[[4, 9, 14, 19, 24], "a"] = 6.0
    fit = cx.fit(study("matched", data, exposures="a"), seed=1)
    assert "(in row 5, row 10, row 15, row 20 and row 25)" in " ".join(fit._posterior.cautions)


@pytest.mark.parametrize("kind", KEYWORDS)
def test_a_scan_finds_the_exposure_that_acts(kind, command):
    cohort(600).to_csv("a.csv", index=False)
    flags = FLAGS[kind].replace("--outcome ", "--outcomes ")
    for _ in ("run", "resumed"):
        run = command(f"scan a.csv --exposures a,b,c {flags} {SHORT} --out scanned")
        assert run.status == 0, run.err
    assert pd.read_csv("scanned/scan.csv")["pip"][0] > 0.9


def test_a_scan_does_not_resume_with_other_settings_of_its_family(tmp_path):
    def scan(family, outcomes="dead"):
        survey = cx.Survey("weight", strata="site")
        keywords = {"exposures": NAMES, "survey": survey, "sampling": SAMPLING, "out": tmp_path}
        return cx.scan(DATA, outcomes=outcomes, family=family, **keywords)

    scan(cx.Survival("exit"))
    with pytest.raises(cx.InputError, match="baseline_strata"):
        scan(cx.Survival("exit", strata="site"))
    with pytest.raises(cx.InputError, match="exit cannot be in both outcomes and time"):
        scan(cx.Survival("exit"), ["dead", "exit"])

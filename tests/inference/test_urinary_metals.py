"""Nine urinary metals in five cycles of NHANES, against R's coxph, svycoxph, glm and polr."""

from functools import cache

import numpy as np
import pytest

import coexposure as cx
from coexposure.summaries.checks.proportionality import drift_tests
from tests.expected import ROWS_LOST, expecting

pytestmark = [pytest.mark.slow, expecting(ROWS_LOST, "only as given")]

METALS = [f"URXU{metal}" for metal in ("BA", "CD", "CO", "CS", "MO", "PB", "SB", "TL", "TU")]
DEATH = {"outcome": "MORTSTAT", "family": cx.Survival("PERMTH_EXM")}
STUDIES = {
    "coxph": DEATH,
    "svycoxph": DEATH | {"survey": cx.Survey("WTSA2YR", "SDMVSTRA", "SDMVPSU")},
    "glm": {"outcome": "MORTSTAT", "family": cx.Binary(link="logit")},
    "polr": {"outcome": "class", "family": "ordinal", "derive": {"class": "cut(BMXBMI, 25, 30)"}},
}
# For each metal, the slope and the standard error of each of those.
R = np.array(
    [
        [-0.1035, 0.0338, -0.1074, 0.0405, -0.1139, 0.0436, 0.1503, 0.0249],
        [0.3801, 0.0433, 0.4126, 0.0531, 0.4854, 0.0538, -0.2341, 0.0292],
        [0.1892, 0.0418, 0.2122, 0.0574, 0.1743, 0.0607, -0.0959, 0.0357],
        [-0.3225, 0.0819, -0.2189, 0.1021, -0.3348, 0.1053, -0.1841, 0.0569],
        [-0.0852, 0.0498, -0.0495, 0.0745, -0.0710, 0.0630, -0.0616, 0.0345],
        [-0.0392, 0.0493, -0.0561, 0.0614, 0.0778, 0.0614, -0.3170, 0.0333],
        [0.2118, 0.0473, 0.1605, 0.0619, 0.2820, 0.0611, -0.0497, 0.0334],
        [-0.2352, 0.0659, -0.3160, 0.0835, -0.3711, 0.0839, 0.1697, 0.0472],
        [0.1521, 0.0367, 0.1393, 0.0417, 0.2349, 0.0474, -0.0526, 0.0255],
    ]
)
FIGURES = dict(zip(STUDIES, R.T.reshape(4, 2, -1), strict=True))


@pytest.fixture(scope="module")
def studies(shared):
    files = [shared / "nhanes" / name for name in ("DEMO_*.rds", "U*.rds", "BMX*.rds", "*.dat")]
    data = cx.read_table(files, stack=True, join="SEQN").query("WTSA2YR > 0")

    @cache
    def study(name):
        return cx.Study(
            data,
            exposures=METALS,
            log=[*METALS, "URXUCR"],
            covariates=["URXUCR", "RIDAGEYR", "RIAGENDR", "RIDRETH1"],
            categorical=["RIAGENDR", "RIDRETH1"],
            where=["RIDAGEYR>=20", "PERMTH_EXM>=0"],
            **STUDIES[name],
        )

    return study


@pytest.mark.parametrize("name", STUDIES)
def test_the_ordinary_regressions_are_those_of_r(studies, name):
    found = studies(name).regressions()["linear"].query("model == 'together'")
    np.testing.assert_allclose(found[["estimate", "se"]].T, FIGURES[name], atol=1e-4)


@pytest.mark.parametrize("name", STUDIES)
def test_forced_linear_slopes_are_close_to_those_of_r(studies, name):
    model = cx.AdaptiveSplines(1, max_df=1, always="*", linear_covariates=True)
    fit = cx.fit(studies(name), model=model, seed=1)
    rows = [fit.contrast({m: np.e}, {m: 1}, scale="link").iloc[0] for m in METALS]
    (slopes, errors), found = FIGURES[name], np.array([row[["estimate", "sd"]] for row in rows]).T
    assert np.abs((found[0] - slopes) / errors).max() < (0.5 if name == "svycoxph" else 0.3)
    assert np.abs(found[1] / errors - 1).max() < 0.25


def test_the_default_fit_with_the_design_finds_cadmium(studies):
    fit = cx.fit(studies("svycoxph"), seed=1)
    assert fit.inclusion().set_index("exposure").loc["URXUCD", "pip"] > 0.95
    assert fit.single_effects(others_at=0.5).set_index("exposure").loc["URXUCD", "lower"] > 1


def test_the_statistics_of_proportional_hazards_are_those_of_cox_zph(studies):
    """With the mid-rank of each time among the events as its transform."""
    sample = studies("coxph")._sample
    found = drift_tests(sample, np.zeros(len(sample.y)))["chi_squared"][:11]
    exact = [1.458, 0.03, 0.065, 0.309, 1.394, 0.381, 0.236, 0.047, 6.787, 0.007, 9.335]
    np.testing.assert_allclose(found, exact, atol=1e-3)

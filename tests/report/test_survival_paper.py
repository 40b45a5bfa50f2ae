"""A survival paper's furniture, and sentences that can be pasted."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import coexposure as cx
from coexposure.estimands import Options
from coexposure.figures.scales import _log_ticks
from coexposure.narrative.findings import findings
from coexposure.report.outline import outline
from coexposure.summaries.computed import Tables
from coexposure.tables.variable import Variable
from tests.expected import SHORT_CHAINS, expecting

pytestmark = [pytest.mark.slow, expecting(SHORT_CHAINS)]

SHORT = cx.Sampling(chains=2, draws=100, max_draws=100, threads=1)


@pytest.fixture(scope="module")
def rows():
    rng, n = np.random.default_rng(0), 500
    lead, zinc, urine = rng.standard_normal((3, n))
    times = np.array(
        [rng.uniform(100, 200, n), *rng.exponential(300 * np.exp([-0.6 * lead, 0 * lead]))]
    )
    frame = np.exp(
        pd.DataFrame({"lead": lead + urine / 3, "zinc": zinc + urine / 3, "urine": urine / 3})
    )
    return frame.assign(
        PERMTH_EXM=times.min(axis=0),
        cause=times.argmin(axis=0),
        dead=1 * (times.argmin(axis=0) > 0),
    )


def fit_of(rows, outcome, label, **keywords):
    family, dilution = cx.Survival("PERMTH_EXM", **keywords), cx.Dilution("urine")
    exposures = {"exposures": ["lead", "zinc"], "log": ["lead", "zinc"], "dilution": dilution}
    study = cx.Study(rows, outcome=outcome, family=family, labels={outcome: label}, **exposures)
    return cx.fit(study, sampling=SHORT, seed=1)


def grids(tables):
    return {table.grid.title: table.grid for table in outline(tables).tables}


def test_the_findings_use_the_label_and_the_unit_and_tell_of_dilution_once(rows):
    fit = fit_of(rows, "dead", "death from any cause")
    found = findings(Tables(fit._posterior, Options(horizon=120)))
    text = " ".join([*found.setting, *found.verdict, *found.details])
    assert "the hazard of death from any cause" in text and "within 10 years" in text
    assert "“" not in text and len(re.findall("dilution", text)) == 1
    years = rows["PERMTH_EXM"].sum() / 12
    assert (
        f"{years:,.0f} person-years, for a rate of {1000 * rows['dead'].sum() / years:.1f}" in text
    )
    assert len(fit.curve("lead (dilution-corrected)")) == 50


def test_hazard_ratios_have_their_own_table_beside_risks_and_of_both_causes(rows):
    plain = Tables(fit_of(rows, "dead", "death")._posterior)
    assert "Hazard ratios" not in grids(plain)
    own = grids(replace(plain, options=Options(horizon=120)))["Hazard ratios"]
    headline = grids(plain)["Effects of a rise from the 25th percentile to the 75th"]
    assert own.columns[1].cells == next(c.cells for c in headline.columns if "Hazard" in c.heading)
    both = grids(Tables(fit_of(rows, "cause", "cancer", event=1, competing=2)._posterior))
    headings = [column.heading for column in both["Hazard ratios"].columns[1:]]
    assert headings == ["Hazard ratio (cancer)", "Hazard ratio (the competing events)"]
    assert "Cumulative incidence at a low and a high mixture" in both
    assert both["Tests of proportional hazards"].columns[0].cells == ["lead", "zinc", "urine"]


@pytest.mark.parametrize(
    ("outcome", "keywords", "start"), [("dead", {}, 100), ("cause", {"competing": 2}, 0)]
)
def test_curves_start_at_zero_above_the_numbers_at_risk(rows, outcome, keywords, start):
    (axes,) = cx.plot.survival_curves(fit_of(rows, outcome, "death", **keywords)).axes
    assert [line.get_xydata()[0].tolist() for line in axes.lines] == [[0, start]] * 2
    below = axes.child_axes[0]
    counts = [int(label.get_text()) for label in below.get_xticklabels()]
    assert counts == [(rows["PERMTH_EXM"] >= time).sum() for time in below.get_xticks()]


def test_table_1_counts_a_persons_trait_once():
    visits = np.repeat(np.arange(40), [1] * 30 + [9] * 10)
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(120, 3)), columns=["y", "x", "bmi"])
    frame = frame.assign(id=visits, sex=np.where(visits < 30, "F", "M"))
    study = cx.Study(frame, outcome="y", exposures="x", covariates=["sex", "bmi"], cluster="id")
    table = grids(Tables(cx.fit(study, sampling=SHORT, seed=1)._posterior))["Participants"]
    assert table.columns[1].heading == "All (n = 40, with 120 rows)"
    assert dict(table.rows)["F"] == "30 (75.0%)"
    assert dict(table.rows)["bmi"].endswith(f"({frame['bmi'].std():#.3g})")


@pytest.mark.parametrize(
    ("shift", "low", "high"),
    [(1, 0, 50), (1, 0.002, 50), (1, 0.01, 4), (0.01, 0, 3), (1, 1e-5, 900)],
)
def test_a_shifted_log_has_round_ticks_along_its_whole_axis(shift, low, high):
    variable = Variable("x", "x", log=True, shift=shift)
    ticks = _log_ticks(variable, low, high, 5)
    start, *places, end = variable.to_model([low, *ticks, high])
    assert all(float(f"{tick:.1g}") == pytest.approx(tick) for tick in ticks)
    assert len(ticks) >= 3 and np.diff([start, *places, end]).max() < (end - start) / 2

"""The scan: its table, its false discovery rate, and resuming it."""

import subprocess
import sys
import time
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import coexposure as cx
from coexposure.cli import main
from coexposure.errors import CoexposureWarning, DataWarning
from coexposure.figures.formats import encoded
from coexposure.scans import evidence
from coexposure.scans.evidence import reweighted_pips
from coexposure.scans.findings import scan_findings
from coexposure.scans.job import ScanJob
from tests.expected import ROWS_LOST, SHORT_CHAINS, expecting

pytestmark = [pytest.mark.slow, expecting(SHORT_CHAINS)]

SHORT = cx.Sampling(chains=2, draws=100, max_draws=100, warmup=40, threads=1)
FLAGS = "--outcomes m* --exposures x* --covariates c --chains 2 --draws 100 --max-draws 100"
OWN = ["rows", "pip", "mcse", "estimate", "sd", "lower", "upper", "bayes_factor", "converged"]
scan = partial(cx.scan, outcomes="m*", exposures="x*", covariates="c", sampling=SHORT, seed=1)


def study(outcomes, slopes=(), rows=200):
    """Outcome k has the slope slopes[k] on exposure k mod 5, and the rest are null."""
    rng = np.random.default_rng(0)
    x, c = rng.normal(size=(5, rows)) + 0.7 * rng.normal(size=rows), rng.normal(size=rows)
    y = rng.normal(size=(outcomes, rows)) + c
    for k, slope in enumerate(slopes):
        y[k] += slope * x[k % 5]
    names = ["c", *(f"x{j}" for j in range(5)), *(f"m{k}" for k in range(outcomes))]
    return pd.DataFrame(np.vstack([c, x, y]).T, columns=names)


def of(table, outcome):
    return table[table.outcome == outcome].reset_index(drop=True)


def test_the_false_discovery_rate_holds_among_200_outcomes_of_which_20_are_affected():
    table = scan(study(200, np.linspace(0.2, 0.5, 20)))
    true = {(f"m{k}", f"x{k % 5}") for k in range(20)}
    found = set(table[table.selected][["outcome", "exposure"]].itertuples(index=False, name=None))
    assert len(found - true) <= stats.binom.ppf(0.99, len(found), 0.05)
    assert len(found & true) >= 12  # So many have a z of 5 or more.
    assert 0.9 <= table.null_share[0] < 0.97
    assert 1 - table.adjusted_pip[table.selected].mean() <= 0.05
    figure = cx.plot.scan(table)
    assert len(figure.axes[0].get_yticklabels()) == 40 and encoded(figure, ("png",))["png"]


@pytest.mark.parametrize("model", [None, cx.FixedSplines(df=[1, 2])])
@expecting(ROWS_LOST)
def test_an_outcome_gets_what_its_own_fit_gives_whatever_is_scanned_with_it(model):
    data = study(4, [0.5, 0.3])
    data["m1"] += data.x0 * data.x1
    data["m0"] += data.x0 * data.x2
    data.loc[:9, "m2"], data["m3"] = np.nan, np.exp(data.m3)
    with pytest.warns(DataWarning, match="left out of 1 outcome, leaving 190 of 200"):
        table = scan(data, log="m3", model=model)
    assert of(table, "m1")[OWN].equals(scan(data, outcomes="m1", model=model)[OWN])
    for name, rows in {"m1": 200, "m2": 190, "m3": 200}.items():
        own, log = of(table, name), [name] * (name == "m3")
        one = cx.Study(data, outcome=name, exposures="x*", covariates="c", log=log)
        fit = cx.fit(one, model=model, sampling=SHORT, seed=int(own.seed[0]))
        assert own.rows[0] == rows and own.pip.equals(fit.inclusion().pip)
        assert list(own.evidence) == list(fit.inclusion().evidence)
        single = fit.single_effects(others_at=0.5)
        columns = ["low", "high", "estimate", "lower", "upper"]
        np.testing.assert_allclose(own[columns], single[columns], atol=1e-10)
        assert own.scale[0] == single.scale[0]
        overall = fit.overall_effects(quantiles=0.75, reference=0.25)
        assert own.overall_estimate[0] == pytest.approx(overall.estimate[0])


def test_a_binary_scan_with_a_modifier_takes_the_ordinary_path():
    data = study(2, [1.5]).assign(sex=["f", "m"] * 100)
    roles = {"exposures": "x[01]", "family": cx.Binary(">0"), "modifiers": "sex", "covariates": "c"}
    table = scan(data, **roles)
    fit = cx.fit(cx.Study(data, outcome="m1", **roles), sampling=SHORT, seed=int(table.seed[2]))
    assert of(table, "m1").pip.equals(fit.inclusion().pip)
    assert table.selected.tolist() == [True, False, False, False]
    assert set(table.scale) == {"risk_difference"}


def test_a_forced_exposure_is_no_finding_and_no_evidence():
    table = scan(study(2, [1.0]), model=cx.AdaptiveSplines(always="x0"))
    assert table.adjusted_pip.isna().tolist() == (table.exposure == "x0").tolist()
    assert not table.selected.any() and table.bayes_factor.max() < 10


def test_a_bayes_factor_can_pass_the_number_of_draws_but_not_the_truth():
    data, model = study(3, [0.3, 0.33, 1.0]), cx.FixedSplines(df=1, slab_variance=0.1)
    data[["m0", "m1", "m2"]] = data[["m0"]].to_numpy() + np.outer(data.x0, [-0.1, 0.1, 0.7])
    found = scan(data, exposures="x0", model=model).bayes_factor.to_numpy()
    q = np.linalg.qr(np.column_stack([np.ones(200), data.c]))[0]
    z, *outcomes = (
        v - q @ (q.T @ v) for v in (data / data.std())[["x0", "m0", "m1", "m2"]].T.values
    )
    left = np.array([1 - (z @ y) ** 2 / (z @ z + 10) / (y @ y) for y in outcomes])
    exact = (1 + 0.1 * z @ z) ** -0.5 * left**-99
    assert found[2] > 1e4
    # The log odds of 200 draws have a standard error under 0.35 where ten or more are null.
    assert (np.log(found / exact) < 3 * 0.35).all()


def test_the_prior_odds_agree_with_enumeration():
    model = cx.FixedSplines()
    weights = np.exp(model._log_weights(3))
    sets = [set(term) for size in (1, 2, 3) for term in combinations(range(3), size)]
    exact = sum(
        np.prod([weights[len(term)] for term in structure])
        for count in (1, 2, 3)
        for structure in combinations(sets, count)
        if not any(a < b for a, b in combinations(structure, 2))
    )
    # Shares of 10,000 sequences, each known to about 1%.
    assert model._prior_odds(np.zeros(3, bool)) == pytest.approx(exact, rel=0.04)
    adaptive = cx.AdaptiveSplines(inclusion_prior=(1, 1), background_prior=0)
    assert adaptive._prior_odds(np.array([True, False, False])) == pytest.approx(2)


def test_the_null_share_is_the_upper_bound_of_a_beta_when_every_outcome_is_clear():
    share = evidence.null_share(np.r_[np.zeros(180), np.full(20, 1e12)])
    assert share == pytest.approx(stats.beta.ppf(0.95, 181, 21), abs=1e-3)


def test_outcomes_that_look_null_are_not_taken_for_unseen_effects():
    """A null outcome's factor is often near 0.5, since the prior expects many tiny effects."""
    factors = np.r_[np.full(180, 0.5), np.full(20, 1e12)]
    assert evidence.null_share(factors, version=1) < 0.9 < evidence.null_share(factors)


def test_a_scan_learns_how_many_exposures_act_as_bayes_rule_would():
    """Of two exposures, 400 outcomes surely have one and 100 both. The last cannot tell."""
    one = {"prior": [0.5, 0.5], "share": [1, 0], "pip": [[1, 0], [0, 0]]}
    both = one | {"share": [0, 1], "pip": [[0, 0], [1, 1]]}
    unsure = one | {"share": [0.5, 0.5], "pip": [[0.5, 0], [0.5, 0.5]]}
    pips = reweighted_pips([*[one] * 400, *[both] * 100, unsure], np.ones(501))
    np.testing.assert_allclose(pips[[0, 400, 500]], [[1, 0], [1, 1], [1, 102 / 504]])


def test_a_selected_pair_without_evidence_of_its_own_is_counted_and_not_named():
    table = scan(study(2, [1.0, 1.0]))
    assert list(table.evidence[table.selected]) == ["strong", "strong"]
    table.loc[table.selected & (table.outcome == "m1"), "evidence"] = "shared"
    text = scan_findings(table)
    assert "Of those, 1 had no evidence of its own" in text and "m0" in text and "m1" not in text


def test_q_values_average_the_errors_and_keep_ties_together():
    q = evidence.q_values(np.array([0.8, np.nan, 1.0, 0.8, 0.2]))
    np.testing.assert_allclose(q, [0.4 / 3, np.nan, 0, 0.4 / 3, 0.3])


@expecting("outcomes failed")
def test_failed_jobs_spoil_no_other_and_a_crash_is_retried_on_resume(tmp_path, monkeypatch):
    data, run, calls = study(4, [0.6]).assign(m1=7.0), ScanJob.__call__, []

    def crashing(job, number, progress):
        calls.append(number)
        if calls == [0, 1, 2]:
            raise MemoryError("no room")
        return run(job, number, progress)

    whole = scan(data)
    monkeypatch.setattr(ScanJob, "__call__", crashing)
    with pytest.warns(CoexposureWarning, match="2 of 4 outcomes failed.*retry"):
        table = scan(data, out=tmp_path)
    assert "m1 is constant" in of(table, "m1").error[0] and "no room" in of(table, "m2").error[0]
    assert of(table, "m3")[OWN].equals(of(whole, "m3")[OWN])
    assert scan(data, out=tmp_path).equals(whole) and calls[4:] == [1, 2]


@pytest.mark.parametrize("fitted", [0, 2])
def test_an_unfinished_scan_has_its_own_status_and_concludes_nothing(
    tmp_path, monkeypatch, capsys, fitted
):
    study(4).assign(m3=7.0).to_csv(tmp_path / "d.csv", index=False)
    line = ["scan", str(tmp_path / "d.csv"), *FLAGS.split(), "--seed", "1", "--out", str(tmp_path)]
    run = ScanJob.__call__

    def losing(job, number, progress):
        if number >= fitted:
            raise ConnectionError("lost")
        return run(job, number, progress)

    with monkeypatch.context() as patch:
        patch.setattr(ScanJob, "__call__", losing)
        assert main(line) == 3
    out, err = capsys.readouterr()
    assert f"unfinished, with {4 - fitted} outcomes still" in out and "No pair" not in out
    assert "same command again to resume" in err
    assert main(line) == 0  # An outcome whose data are refused leaves nothing to resume.
    assert "is unfinished" not in "".join(capsys.readouterr())


def test_a_second_scan_in_the_same_folder_is_refused(tmp_path, monkeypatch):
    data, run = study(1), ScanJob.__call__

    def beside_another(*arguments):
        monkeypatch.undo()
        with pytest.raises(cx.InputError, match="Another run"):
            scan(data, out=tmp_path)
        return run(*arguments)

    monkeypatch.setattr(ScanJob, "__call__", beside_another)
    assert scan(data, out=tmp_path).error.isna().all()


def test_a_resume_refuses_what_has_changed_and_redoes_a_damaged_job(tmp_path):
    data = study(2)
    table = scan(data, out=tmp_path)
    for changed, keywords, words in [
        (data.assign(x3=data.x3 + 1e-9), {}, "the data have changed in x3"),
        (data, {"seed": 2}, "seed was 1 and is now 2"),
        (data, {"outcomes": "m0"}, "outcomes has lost m1"),
        (data, {"model": cx.AdaptiveSplines(2)}, "max_order was 3 and is now 2"),
    ]:
        with pytest.raises(cx.InputError, match=words):
            scan(changed, out=tmp_path, **keywords)
    job = next(tmp_path.glob("jobs/*.json"))
    job.write_text(job.read_text().replace('"rows": 200', '"rows": 201'))
    assert scan(data.assign(unused=1), out=tmp_path, seed=None).equals(table)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"outcomes": "[mx]0"}, "x0 cannot be in both outcomes and exposures"),
        ({"outcomes": []}, "at least one outcome"),
        ({"fdr": 5}, "fdr"),
        ({"where": "c>100"}, "No row is left"),
        ({"model": cx.AdaptiveSplines(always="x*")}, "nothing to select"),
    ],
)
def test_a_fault_of_the_whole_scan_is_refused(keywords, words):
    with pytest.raises(cx.InputError, match=words):
        scan(study(2), **keywords)


def test_one_outcomes_fault_does_not_hide_that_of_the_whole_scan():
    with pytest.raises(cx.InputError, match="x1 is constant"):
        scan(study(3).assign(m0="text", x1=1.0))


def test_the_command_resumes_after_sigkill_to_the_table_of_its_drawn_seed(tmp_path, capsys):
    data = study(30, [0.8]).rename(columns={"m0": "=m/../$x$"})
    data.to_csv(tmp_path / "d.csv", index=False)
    line = ["scan", str(tmp_path / "d.csv"), *FLAGS.replace("m*", "*m*").split(), "--out"]
    out, again = tmp_path / "out", tmp_path / "again"
    with subprocess.Popen([sys.executable, "-m", "coexposure", *line, out]) as process:
        while len(list(out.glob("jobs/*.json"))) < 3 and process.poll() is None:
            time.sleep(0.005)
        process.kill()
    kept = {path: path.stat().st_mtime_ns for path in out.glob("jobs/*.json")}
    assert 3 <= len(kept) < 30
    assert main([*line, str(out)]) == 0
    findings = capsys.readouterr().out
    assert all(path.stat().st_mtime_ns == written for path, written in kept.items())
    seed = findings.split("seed ")[1].split(".")[0]
    assert main([*line, str(again), "--seed", seed]) == 0
    assert capsys.readouterr().out == findings and "=m/../$x$" in findings
    assert (out / "scan.csv").read_bytes() == (again / "scan.csv").read_bytes()
    assert pd.read_csv(out / "scan.csv").outcome[0] == "'=m/../$x$"
    assert (out / "figures/scan.png").stat().st_size

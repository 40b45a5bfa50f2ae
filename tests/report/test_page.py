import html
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import coexposure as cx
from coexposure.narrative.cautions import anonymous, cautions
from coexposure.narrative.findings import findings
from coexposure.narrative.methods import methods, provenance
from coexposure.report.files import DOCUMENTS, render
from coexposure.summaries.computed import Tables
from tests.expected import SHORT_CHAINS, expecting

pytestmark = [pytest.mark.slow, expecting(SHORT_CHAINS)]


def words(page):
    return html.unescape(re.sub(r"<style>.*?</style>|<[^>]*>", " ", page.decode(), flags=re.S))


@pytest.fixture(scope="module")
def noise():
    values = np.random.default_rng(1).standard_normal((200, 5))
    return pd.DataFrame(values, columns=list("yabcd"))


def test_each_figure_is_a_png_and_a_pdf_under_a_safe_name(files):
    figures = [name for name in files if name not in DOCUMENTS]
    assert all(re.fullmatch(r"figures/[a-z][\w-]{1,90}\.(png|pdf)", n, re.ASCII) for n in figures)
    assert any(name.startswith("figures/surface_1_") for name in figures)
    for stem in {name[:-4] for name in figures}:
        assert files[f"{stem}.png"].startswith(b"\x89PNG")
        assert files[f"{stem}.pdf"].startswith(b"%PDF")


def test_the_findings_name_what_acts_with_the_size_computed_by_hand(fit, data, names):
    found = findings(Tables(fit._posterior))
    (whole, verdict), details = found.verdict, found.details
    assert whole.startswith("There was evidence that the mixture was associated")
    assert [name in verdict.split(" associated")[0] for name in names] == [True] * 3 + [False] * 3
    used = data.dropna()
    rows = pd.DataFrame([used[names].median()] * 2)
    rows[names[0]] = np.exp(np.log(used[names[0]]).quantile([0.25, 0.75])).to_numpy()
    percent = 100 * np.expm1(np.diff(fit.mixture_draws(rows, debiased=True))).mean()
    (sentence,) = [text for text in details if text.startswith(names[0])]
    assert float(re.search(r"of \+([\d.]+)%", sentence)[1]) == pytest.approx(percent, abs=0.51)
    assert any(f"interaction for {names[1]} × {names[2]}" in text for text in details)


def test_a_study_without_findings_says_so_and_one_unconverged_says_that(noise, quick_fit, tmp_path):
    quick_fit(noise, outcome="y", exposures=list("abcd")).report(tmp_path / "r.html")
    text = words((tmp_path / "r.html").read_bytes())
    assert text.index("has not converged") < text.index("No single exposure was found")
    assert "did NOT meet" in text
    assert not re.search(r"f\[\d", text)


def test_a_forced_exposure_is_not_called_a_finding(noise, quick_fit):
    fit = quick_fit(noise, cx.AdaptiveSplines(always="a"), outcome="y", exposures=list("abcd"))
    verdict = " ".join(findings(Tables(fit._posterior)).verdict)
    assert "not tested: a." in verdict
    assert "No other exposure" in verdict


def test_a_changed_conclusion_is_named_and_an_unchecked_one_is_not_counted(fit, sensitivity, names):
    table = sensitivity.assign(holds=pd.array([True] * len(sensitivity), dtype="boolean"))

    def last():
        return findings(Tables(fit._posterior, sensitivity=table)).details[-1]

    table.loc[table["analysis"] == "wider slab", "holds"] = pd.NA
    assert "held in 5 sensitivity analyses. Another 1" in last()
    table.loc[0, "holds"] = False
    assert f"changed for {names[0]} (sparser prior)" in last()


def test_the_warnings_cover_lost_rows_extrapolation_and_slips(files):
    text = words(files["report.html"])
    assert "5 rows of the 300 read were left out" in text
    assert "1 of the 1 rows of “Contrasts”" in text
    assert "age has 1 value far from the rest." in text


def test_a_wild_outcome_is_warned_of(noise, quick_fit):
    data = noise.assign(y=np.r_[12, noise["y"][1:]])
    text = " ".join(cautions(Tables(quick_fit(data, outcome="y", exposures=["a"])._posterior)))
    assert "heavy tails" in text
    assert "from its fitted value in 1 row" in text


def test_the_page_holds_no_participants_value_or_row_number(fit, files, data):
    assert "48213.57" in repr(fit) and "row 217" in repr(fit)
    text = words(files["report.html"])
    assert not re.search(r"\b(row|line) \d|48,?21[34]", text)
    long_numbers = np.array(re.findall(r"\d+\.\d{4,}", text), dtype=float)
    values = data.select_dtypes("number").abs().to_numpy().ravel()
    assert not np.isclose(values[:, None], long_numbers, rtol=1e-4, atol=0).any()
    assert set(re.findall(rb"data:([^,\"]+),", files["report.html"])) == {b"image/png;base64"}


@pytest.mark.parametrize("model", [None, cx.FixedSplines(df=[1, 2])])
def test_one_tied_exposure_gets_a_report_that_owns_up_to_its_points(noise, quick_fit, model):
    data = noise.assign(a=(noise["a"] > 1) * 1.0)
    fit = quick_fit(data.assign(y=data["y"] + 2 * data["a"]), model, outcome="y", exposures=["a"])
    text = words(dict(render(Tables(fit._posterior), points=True))["report.html"])
    assert "individual participants' values" in text
    assert "a rise from 0 to 1 went with" in text


@pytest.mark.parametrize(
    ("model", "present", "absent"),
    [
        (
            cx.AdaptiveSplines(),
            [
                "that any exposure acted was 0.8",
                "up to 3 exposures",
                "2 Markov chains",
                "60 draws",
            ],
            ["WAIC", "percent", "logarithm", "shared mean", "for main effects"],
        ),
        (
            cx.AdaptiveSplines(1, max_df=1, background_prior=0, inclusion_prior=(2, 7), always="b"),
            ["main effects only", "linear in each", "Beta(2, 7)", "Every model held b"],
            ["splines", "pairs", "shared mean"],
        ),
        (
            cx.FixedSplines(df=2, slab_variance=0.3, max_order=2, max_components=2),
            ["2 degrees of freedom", "set to 0.3", "pairwise", "at most 2 in", "Beta(3, 4)"],
            ["WAIC", "EM estimate"],
        ),
        (
            cx.FixedSplines(df=[1, 2], bound_criterion="pair", cap_inclusion=True),
            ["WAIC among 1 and 2", "of a pair under 0.05", "capped at 0.5"],
            ["set to"],
        ),
        (cx.FixedSplines(df={"a": 1}, slab_variance=1), ["1 for a; 3 for b, c, d"], ["WAIC"]),
    ],
)
def test_the_methods_follow_the_settings(noise, quick_fit, model, present, absent):
    text = methods(Tables(quick_fit(noise, model, outcome="y", exposures=list("abcd"))._posterior))
    assert [phrase for phrase in present if phrase not in text] == []
    assert [phrase for phrase in absent if phrase in text] == []


def test_the_methods_name_the_shared_size_or_a_released_fits_background(quick_fit):
    data = pd.DataFrame(np.random.default_rng(2).standard_normal((100, 9)), columns=[*"yabcdefgh"])
    fit = quick_fit(data, outcome="y", exposures=list("abcdefgh"))
    text = methods(Tables(fit._posterior))
    assert "shared a typical size" in text and "shared mean" not in text
    model = replace(fit.model, background_prior=0.5)
    text = methods(Tables(replace(fit._posterior, prior_version=1, model=model)))
    assert "shared mean" in text and "Beta(1, 8) for main" in text


def test_the_checksum_follows_the_data_and_not_the_run(noise, quick_fit):
    def checksum(data, draws):
        fit = quick_fit(data, draws=draws, outcome="y", exposures=["a"], covariates=["b"])
        return provenance(fit._posterior)["SHA-256 of the analysed values"]

    changed = noise.assign(b=np.r_[0.5, noise["b"][1:]])
    assert checksum(noise, 20) == checksum(noise, 30) != checksum(changed, 20)


def test_a_notebook_shows_the_findings_with_names_escaped(fit):
    form = fit._repr_html_()
    assert "&lt;script&gt;" in form and "<script>" not in form
    assert "were associated with" in form


def test_letters_that_the_font_lacks_get_one_warning(noise, quick_fit, tmp_path):
    fit = quick_fit(noise, outcome="y", exposures=["a"], labels={"a": "鉛"})
    with pytest.warns(UserWarning, match="font lacks") as caught:
        fit.report(tmp_path / "r.html")
    assert len(caught) == 1


@expecting("far from the rest")
def test_a_note_about_a_cell_does_not_quote_it(noise, quick_fit):
    cells = ["7,391", *(f"{abs(value):.2f}" for value in noise["a"][1:])]
    fit = quick_fit(noise.assign(a=cells), outcome="y", exposures=["a"])
    (note,) = [note for note in fit._posterior.sample.notes if "7,391" in note]
    assert "391" not in anonymous(note)

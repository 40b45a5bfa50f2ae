"""The figures and the page of each family and design."""

import html
import re
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import coexposure as cx
from coexposure.estimands import Options
from coexposure.narrative.findings import findings
from coexposure.narrative.methods import methods
from coexposure.report import markup
from coexposure.report.gallery import plates
from coexposure.report.outline import outline
from coexposure.summaries.checks.residuals import measured_rows, residual_check
from coexposure.summaries.computed import Tables
from tests.expected import SHORT_CHAINS, expecting

pytestmark = [pytest.mark.slow, expecting(SHORT_CHAINS)]

ROWS, LIMIT = 400, 0.8


@cache
def frame():
    """a acts, more so in one group. b is lost in every fifth row, and a is zero below its limit."""
    rng = np.random.default_rng(11)
    a, b, age, noise = rng.standard_normal((4, ROWS))
    person, group = np.arange(ROWS) // 4, rng.integers(2, size=ROWS)
    shared, time = rng.standard_normal(ROWS // 4)[person], rng.uniform(-1, 1, ROWS)
    eta = 0.3 * a + 1.5 * a * group + shared
    return pd.DataFrame(
        {
            "a": np.exp(a),
            "b": b,
            "age": age,
            "id": person,
            "time": time,
            "sex": np.array(["$f$", "<m>"])[group],
            "y": eta + noise,
            "ill": np.where(eta + noise > 0.5, "yes", "no"),
            "visits": rng.poisson(
                np.exp(1 + time + 0.5 * a + shared / 2) * rng.gamma(4, 0.25, ROWS)
            ),
            "weight": rng.uniform(1, 5, ROWS),
            "stratum": person % 10,
            "psu": person // 10 % 2,
        }
    )


@cache
def fitted(design):
    data, lost = frame(), np.arange(ROWS) % 5 == 0
    gaps = data.assign(a=data["a"].where(data["a"] >= LIMIT, 0), b=data["b"].mask(lost))
    fills = np.random.default_rng(0).standard_normal((3, ROWS))
    stack = pd.concat(data.assign(b=data["b"].mask(lost, v), m=k + 1) for k, v in enumerate(fills))
    limits = cx.Detection(limits={"a": LIMIT})
    rows, roles = {
        "binary": (
            data,
            {"outcome": "ill", "family": "binary", "cluster": "id", "modifiers": "sex"},
        ),
        "count": (data, {"outcome": "visits", "family": cx.Count(offset="time"), "cluster": "id"}),
        "clusters": (data, {"cluster": "id", "modifiers": "sex"}),
        "gaps": (gaps, {"detection": limits, "missing": "impute", "smooth": "age"}),
        "stack": (stack, {"imputation_column": "m", "modifiers": "age"}),
        "survey": (data, {"survey": cx.Survey("weight", "stratum", "psu")}),
    }[design]
    roles = {"outcome": "y", "exposures": ["a", "b"], "covariates": "age", "log": "a"} | roles
    sampling = cx.Sampling(chains=2, draws=80, max_draws=80, warmup=40, threads=1)
    return cx.fit(cx.Study(rows, **roles), sampling=sampling, seed=1)


def tables(design, **shown):
    return Tables(fitted(design)._posterior, Options(**shown))


def page(design, **shown):
    """The page's words and its figures' captions, without the cost of drawing."""
    made = tables(design, **shown)
    text = re.sub(
        r"<style>.*?</style>|<[^>]*>",
        " ",
        markup.page(outline(made)).decode(),
        flags=re.S,
    )
    captions = [plate.caption for _, plate in plates(made, False)]
    return " ".join([*html.unescape(text).split(), *captions])


@pytest.mark.parametrize(
    ("design", "present", "absent"),
    [
        (
            "binary",
            [
                *(
                    "risk of ill",
                    "probit regression",
                    "400 rows, in 100 clusters",
                ),
                *("half-t prior", "Beta(1, 4)", "a differed with sex", "sex: <m> minus $f$"),
                *("Variance components", "percentage points", "randomised quantile"),
            ],
            ["normal errors", "inverse-gamma", "flat prior", "survey"],
        ),
        (
            "count",
            ["a rate ratio of", "the offset time", "posterior medians", "prior on √α"],
            ["Residual standard deviation", "probit", "Modifi"],
        ),
        (
            "gaps",
            [
                *("< limit", "Below a limit", "reaches below a detection limit", "Gaps filled"),
                *("80 values of 1 variable", "truncated at their", "age (natural cubic spline, 6"),
            ],
            ["replaced by", "cluster"],
        ),
        (
            "stack",
            ["3 imputed data sets", "2 Markov chains for each imputation", "320 rows with every"],
            ["6 Markov chains", "general location"],
        ),
        (
            "survey",
            ["95% confidence interval", "10 degrees of freedom", "design effect of", "Approximate"],
            ["credible interval", "random intercept"],
        ),
    ],
)
def test_the_page_says_what_was_done_and_nothing_else(design, present, absent):
    text = page(design)
    assert [phrase for phrase in present if phrase not in text] == []
    assert [phrase for phrase in absent if phrase in text] == []
    assert not re.search(r"\b(nan|None)\b(?![,).])|\brow \d", text)


def test_risk_differences_are_in_percentage_points_in_words_and_figures():
    fit = fitted("binary")
    single = fit.single_effects(others_at=0.5).query("exposure == 'a'")["estimate"].to_numpy()
    said = re.findall(
        r"([+−][\d.]+) percentage points", " ".join(findings(tables("binary")).details)
    )
    said = [float(text.replace("−", "-")) for text in said]
    for value in 100 * single[:3]:  # On average, and at each level.
        assert np.abs(np.subtract(said, value)).min() <= 0.051
    drawn = cx.plot.overall_effects(fit).axes[0].collections[1].get_offsets()[:, 1]
    assert list(drawn) == pytest.approx(100 * fit.overall_effects(modifier=False)["estimate"])
    differences = cx.plot.modifier_effects(fit, "sex").axes[1].collections[1].get_offsets()
    assert differences[1, 0] == pytest.approx(100 * single[3])


def test_a_ratio_has_a_log_axis_with_its_line_at_one():
    (axes,) = cx.plot.single_effects(fitted("count")).axes
    assert axes.get_xscale() == "log"
    assert axes.lines[0].get_xdata()[0] == 1
    assert "Rate ratio (visits, offset time)" in axes.get_xlabel()
    bar = cx.plot.surface(fitted("count"), "a", "b").axes[0].collections[0]
    assert bar.norm(1.0) == pytest.approx(0.5)


def test_the_scale_and_the_level_reach_the_page():
    row = fitted("binary").overall_effects(
        quantiles=0.75, reference=0.25, scale="risk_ratio", level=0.8, modifier=False
    )
    text = page("binary", scale="risk_ratio", level=0.8)
    assert (
        f"risk ratio of {row['estimate'][0]:.2f} (80% credible interval {row['lower'][0]:.2f}"
        in text
    )
    assert "95%" not in text


@pytest.mark.parametrize("design", ["binary", "count", "clusters"])
def test_residuals_are_standard_normal_under_the_true_family(design):
    residuals = tables(design).once(residual_check).residuals
    assert (residuals == tables(design).once(residual_check).residuals).all()
    # Four standard errors, as if each cluster were one row.
    assert abs(residuals.mean()) < 4 / np.sqrt(100)
    assert abs(residuals.std() - 1) < 4 / np.sqrt(200)
    assert stats.kstest(residuals[::4], "norm").pvalue > 1e-4


def test_no_drawn_value_is_shown_as_a_measurement():
    fit, data = fitted("gaps"), frame()
    below, lost = data["a"] < LIMIT, data.index % 5 == 0
    first, second = cx.plot.curves(fit, ["a", "b"], points=True).axes
    assert first.lines[-1].get_xdata() == pytest.approx(data["a"][~below].to_numpy())
    assert second.lines[-1].get_xdata() == pytest.approx(data["b"][~lost].to_numpy())
    (hatched,) = first.patches
    assert hatched.get_x() + hatched.get_width() == pytest.approx(LIMIT)
    assert not second.patches
    points = cx.plot.surface(fit, "a", "b", points=True).axes[0].lines[0].get_xdata()
    assert (
        len(points) == len(tables("gaps").once(residual_check).residuals) == (~below & ~lost).sum()
    )
    assert f"{below.sum()} ({below.mean():.1%})" in page("gaps")


def test_imputed_cells_of_a_stack_are_found_in_any_order_of_rows():
    sample = fitted("stack")._posterior.sample
    others = tuple(replace(s, y=s.y[::-1], x=s.x[::-1], c=s.c[::-1]) for s in sample.stack.others)
    for stack in (sample, replace(sample, stack=replace(sample.stack, others=others))):
        assert measured_rows(stack, [0]).all()
        assert (measured_rows(stack, [1]) == (np.arange(ROWS) % 5 != 0)).all()


def test_traces_show_the_familys_parameters_and_keep_imputations_apart():
    titles = [axes.get_title() for axes in cx.plot.traces(fitted("count")).axes]
    assert titles[:2] == ["Intercept", "Dispersion α"]
    lines = [line.get_xdata() for line in cx.plot.traces(fitted("stack")).axes[0].lines]
    assert [x[0] for x in lines if len(x) > 2] == [1, 1, 81, 81, 161, 161]


def test_a_probably_small_shared_size_is_a_finding():
    posterior = fitted("survey")._posterior
    for held in (False, True):
        draws = replace(posterior.draws, background=np.full(len(posterior.draws), held))
        text = " ".join(findings(Tables(replace(posterior, draws=draws))).verdict)
        assert ("small associations" in text) == held


def test_the_methods_name_a_substitution():
    posterior = fitted("gaps")._posterior
    sample = replace(
        posterior.sample, incomplete=replace(posterior.sample.incomplete, censoring="half")
    )
    text = methods(Tables(replace(posterior, sample=sample)))
    assert "replaced by half the limit" in text
    assert "truncated" not in text


def test_a_notebook_names_the_event_and_escapes_the_levels():
    form = fitted("binary")._repr_html_()
    assert "The event is that ill is yes" in form
    assert "&lt;m&gt;" in form and "<m>" not in form


@pytest.mark.parametrize(
    ("design", "now", "as_released"),
    [
        ("binary", "from 1/(4√n) to 1 on the link scale", "from 2.5/√(nu) to 1 "),
        ("survey", "from 1/(4√n) to 2 residual", "from 2/√(nu) to 2 "),
    ],
)
def test_the_methods_give_the_range_of_a_terms_size_under_the_fits_own_prior(
    design, now, as_released
):
    assert now in methods(tables(design))
    assert as_released in methods(Tables(replace(fitted(design)._posterior, prior_version=1)))


@pytest.mark.parametrize("design", ["binary", "count", "gaps", "stack", "survey"])
def test_each_citation_has_its_reference_and_each_reference_is_cited(design):
    sections = {section.key: section.blocks for section in outline(tables(design)).sections}
    text = " ".join(block.text for block in sections["methods"])
    cited = set(re.findall(r"([A-Z]\w+)(?: et al\.| and [A-Z]\w+)? \(?((?:19|20)\d\d)[);]", text))
    listed = {
        re.match(r"(\w+) .*? ((?:19|20)\d\d)[;.]", b.text).groups() for b in sections["references"]
    }
    assert cited == listed
    assert (("Savitsky", "2016") in listed) == (design == "survey")
    assert (("Rubin", "1987") in listed) == (design == "stack")

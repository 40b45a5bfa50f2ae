"""All three reports for each family, with each design, and with one exposure and with many.

One study carries several designs, and the number of exposures alternates, so that every pair of a
family, a design and a number of exposures occurs.
"""

import io
import re
import warnings
from functools import cache
from itertools import product

import docx
import numpy as np
import openpyxl
import pandas as pd
import pytest
from lxml import html

import coexposure as cx
from coexposure.errors import ConvergenceWarning
from coexposure.estimands import Options
from coexposure.figures import canvas
from coexposure.report.files import DOCUMENTS
from coexposure.report.gallery import pictures, plates
from coexposure.report.outline import outline
from coexposure.summaries.computed import Tables

pytestmark = pytest.mark.slow

ROWS, LIMIT = 240, 0.5
# The outcome's column, the family, and the words for an effect and for the model.
FAMILIES = {
    "gaussian": ("y", "gaussian", "in y", "ordinary least squares"),
    "probit": ("ill", "binary", "percentage points", "probit regression"),
    "logit": ("ill", cx.Binary(link="logit"), "odds ratio", "logistic regression"),
    "count": ("visits", "count", "rate ratio", "negative binomial"),
    "stratified": ("visits", cx.Count(strata="set"), "rate ratio", "conditional Poisson"),
    "matched": ("case", cx.Binary(matched="set"), "odds ratio", "conditional logistic"),
    "ordinal": ("grade", "ordinal", "odds of a higher level of grade", "proportional odds"),
    "survival": ("dead", cx.Survival("years"), "hazard ratio", "proportional hazards"),
    "competing": ("cause", cx.Survival("years", competing=2), "incidence", "competing events"),
}
# The keywords of each design, and words that a report has only with it.
DESIGNS = {
    "cluster": ({"cluster": "clinic"}, "had a normal random intercept"),
    "modifiers": ({"modifiers": "sex"}, "averaged over sex"),
    "limits": ({"detection": cx.Detection(limits={"lead": LIMIT})}, "truncated at their limits"),
    "gaps": ({"missing": "impute"}, "assumed missing at random"),
    "survey": ({"survey": cx.Survey("weight", "stratum", "clinic")}, "pseudo-posterior"),
    "stacked": ({"imputation_column": "copy"}, "2 imputed data sets"),
    "dilution": ({"dilution": cx.Dilution("creatinine", "lead")}, "creatinine"),
    "frequency": ({"frequency": "people"}, "with frequencies"),
    "categorical": ({"ordered": {"diet": ["low", "middle", "high"]}}, "A categorical exposure"),
}
BUNDLES = [
    (),
    ("cluster", "limits", "gaps"),
    ("survey", "stacked", "dilution"),
    ("frequency", "modifiers", "categorical"),
]
REFUSED = list(product(["stratified", "matched"], ["cluster", "survey", "frequency"]))
STUDIES = [
    (family, tuple(one for one in bundle if (family, one) not in REFUSED), (j + k) % 2 == 1)
    for (j, family), (k, bundle) in product(enumerate(FAMILIES), enumerate(BUNDLES))
]
SLIPS = re.compile(r"\b(nan|NaN|inf|NaT)\b|\bNone\b(?!\. The chains)|<NA>|[−-]0(\.0+)?(?![\d.])")
# What makes no sense of a single exposure.
OF_SEVERAL = re.compile(
    r"(?i)other exposures|\ball exposures|the others (at|suggest)|g-computation|overall effect"
    r"|with others|mixture was|\b1 exposures|no single exposure|interaction"
)


@cache
def people():
    """Lead and diet raise every outcome."""
    rng = np.random.default_rng(21)
    lead, zinc, age, noise, urine = rng.standard_normal((5, ROWS))
    diet, clinic, sets = rng.integers(3, size=ROWS), np.arange(ROWS) % 24, np.arange(ROWS) // 4
    eta = 0.7 * lead + 0.5 * (diet - 1) + 0.2 * age + 0.4 * rng.standard_normal(24)[clinic]
    latent, time = eta + rng.logistic(size=ROWS), rng.exponential(np.exp(-eta))
    data = {
        "lead": np.exp(lead),
        "zinc": zinc,
        "diet": np.array(["low", "middle", "high"])[diet],
        "age": 50 + 10 * age,
        "sex": rng.choice(["female", "male"], ROWS),
        "creatinine": 100 * np.exp(0.3 * urine),
        "clinic": clinic,
        "stratum": clinic % 6,
        "set": sets,
        "weight": rng.uniform(1, 3, ROWS),
        "people": 1 + (np.arange(ROWS) % 60 == 0),
        "y": eta + noise,
        "ill": 1 * (latent > 0),
        "visits": rng.poisson(np.exp(1 + eta / 2) * rng.gamma(8, 1 / 8, ROWS)),
        "case": 1 * (latent == latent.reshape(-1, 4).max(axis=1)[sets]),
        "grade": np.digitize(latent, [-0.8, 0.8]),
        "dead": 1 * (time < 1.5),
        "cause": np.where(time < 1.5, 1 + (np.arange(ROWS) % 3 == 0), 0),
        "years": time.clip(max=1.5),
    }
    return pd.DataFrame(data)


def study_of(family, designs, many, **more):
    data, lost = people(), np.arange(ROWS) % 11 == 0
    if "gaps" in designs:
        data = data.assign(age=data["age"].mask(lost))
    if "stacked" in designs:
        fills = np.random.default_rng(0).normal(50, 10, (2, ROWS))
        data = pd.concat(
            data.assign(age=data["age"].mask(lost, fill), copy=k) for k, fill in enumerate(fills, 1)
        )
    if "categorical" in designs:
        exposures = ["diet", "lead", "zinc"] if many else ["diet"]
    else:
        exposures = ["lead", "zinc"] if many else ["lead"]
    if "lags" in more:
        exposures = ["diet"] if "categorical" in designs else []
    keywords = {name: value for one in designs for name, value in DESIGNS[one][0].items()}
    outcome, kind = FAMILIES[family][:2]
    logged = [name for name in exposures if name == "lead"]
    roles = {"exposures": exposures, "covariates": ["age", "sex"], "log": logged}
    return cx.Study(data, outcome=outcome, family=kind, **roles, **keywords, **more)


def fit_of(study):
    sampling = cx.Sampling(chains=2, draws=30, max_draws=30, warmup=20, threads=1)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = cx.fit(study, sampling=sampling, seed=1, progress=False)
    assert {one.category for one in caught} == {ConvergenceWarning}, [c.message for c in caught]
    return fit


def texts_of(files):
    page = html.fromstring(files["report.html"]).body
    word = docx.Document(io.BytesIO(files["report.docx"])).element.body
    book = openpyxl.load_workbook(io.BytesIO(files["tables.xlsx"]))
    cells = (cell for sheet in book for row in sheet.values for cell in row if cell is not None)
    parts = page.itertext(), word.xpath(".//w:t/text()"), map(str, cells)
    # The settings that close a report are Python's own.
    return [" ".join(" ".join(part).split()).split("AdaptiveSplines(")[0] for part in parts], book


def figures_in(book, title, headings):
    sheet = next(sheet for sheet in book if title in sheet["A1"].value)
    header, *rows = list(sheet.values)[2:]
    return pd.DataFrame(rows, columns=header)[headings].dropna().to_numpy(float)


@pytest.mark.parametrize(("family", "designs"), [one[:2] for one in STUDIES[::3]])
def test_a_lagged_exposure_is_fitted_and_reported_in_each_family_and_design(
    family, designs, monkeypatch
):
    monkeypatch.setattr(canvas, "DPI", 30)
    # Its second time is the lead that acts.
    steps = {"a_week1": "zinc", "a_week2": "log(lead)", "a_week3": "log(creatinine) - 4.6"}
    designs = [one for one in designs if one not in ("limits", "dilution")]
    study = study_of(family, designs, None, derive=steps, lags={"a": "a_*"})
    fit = fit_of(study)
    tables = Tables(fit._posterior)
    drawn = list(pictures([pair for pair in plates(tables, False) if pair[0]], ("png",)))
    whole = outline(tables, drawn)
    texts, _ = texts_of({name: write(whole) for name, write in DOCUMENTS.items()})
    assert not any(SLIPS.search(text) for text in texts)
    assert all("Lag curves" in text and "a at weeks 1 to 3" in text for text in texts[:2])
    table = fit.lag_effects(modifier=False)
    assert table["pip"][1] > 0.5 and table["estimate"].argmax() == 1


def test_every_pair_of_a_family_a_design_and_a_number_of_exposures_occurs():
    seen = {(f, one, many) for f, designs, many in STUDIES for one in designs or ["none"]}
    designs = ["none", *DESIGNS]
    assert {one[:2] for one in seen} | set(REFUSED) == set(product(FAMILIES, designs))
    assert {one[1:] for one in seen} == set(product(designs, [False, True]))
    assert {one[::2] for one in seen} == set(product(FAMILIES, [False, True]))


@pytest.mark.parametrize(("family", "design"), REFUSED)
def test_a_design_that_a_family_cannot_have_is_refused_by_name(family, design):
    noun = {"stratified": "strata", "matched": "matched"}[family]
    with pytest.raises(cx.InputError, match=f"{design} cannot be combined with .*{noun}"):
        study_of(family, [design], many=True)


@pytest.mark.parametrize(
    ("family", "designs", "many"),
    STUDIES,
    ids=[
        "-".join([family, *designs, "many" if many else "one"]) for family, designs, many in STUDIES
    ],
)
def test_the_three_reports_tell_this_study_and_hold_its_figures(family, designs, many, monkeypatch):
    monkeypatch.setattr(canvas, "DPI", 30)
    fit = fit_of(study_of(family, designs, many))
    asked = {} if "categorical" in designs and not many else {"quantile_groups": 4}
    tables = Tables(fit._posterior, requests=asked)
    drawn = list(pictures([pair for pair in plates(tables, False) if pair[0]], ("png",)))
    whole = outline(tables, drawn)
    (page, word, cells), book = texts_of({name: write(whole) for name, write in DOCUMENTS.items()})

    def found(pattern, text):
        return [text[max(m.start() - 50, 0) : m.end() + 30] for m in pattern.finditer(text)]

    for text in (page, word, cells, str(fit)):
        assert found(SLIPS, text) == []
        assert many or found(OF_SEVERAL, text) == []
    for text in (page, word):
        assert all(words in text for words in FAMILIES[family][2:])
        assert {name for name, (_, words) in DESIGNS.items() if words in text} == set(designs)
    assert many or "Extrapolation" not in page

    ends = ["estimate", "lower", "upper"]
    single = fit.single_effects(others_at=0.5, modifier=False)[ends]
    overall = fit.overall_effects(quantiles=0.75, reference=0.25, modifier=False)[ends]
    covariates = fit.covariate_effects()
    for title, table in {
        "Effects of a": pd.concat([overall, single]) if many else single,
        "Covariate effects": covariates[ends],
    }.items():
        shown = figures_in(book, title, ["Estimate", "Lower", "Upper"])
        is_in_points = family == "probit" and (
            title == "Effects of a" or "link" not in set(covariates["scale"])
        )
        expected = table.to_numpy() * (100 if is_in_points else 1)
        assert np.array(sorted(shown.tolist())) == pytest.approx(
            np.array(sorted(expected.tolist()))
        )


@pytest.mark.parametrize(("family", "designs", "many"), STUDIES[::3])
def test_a_comparison_of_such_a_study_has_every_figure(family, designs, many, monkeypatch):
    monkeypatch.setattr(canvas, "DPI", 30)
    study = study_of(family, designs, many, derive={"half": "set < 45"})
    variants = {"Crude": {"covariates": []}, "Some": {"where": "set>9"}}
    sampling = cx.Sampling(chains=2, draws=30, max_draws=30, warmup=20, threads=1)
    with warnings.catch_warnings(action="ignore"):
        found = cx.compare(study, variants, "half", sampling=sampling, seed=1)
    for table in (found.effects(), found.differences()):
        assert len(table) and table[["estimate", "lower", "upper"]].notna().all(axis=None)
    horizon = 1 if family in ("survival", "competing") else None
    tables = Tables(found._fitted.main, Options(horizon=horizon), compared=found._fitted)
    forests = [pair for pair in plates(tables, False) if pair[0].startswith(("variants", "subg"))]
    whole = outline(tables, list(pictures(forests, ("png",))))
    (page, *_), _ = texts_of({name: write(whole) for name, write in DOCUMENTS.items()})
    assert SLIPS.findall(page) == [] and (many or OF_SEVERAL.findall(page) == [])
    assert "“Some” was fitted only where set>9." in page and "Effects by half" in page

"""Ordinary studies of the real files get the warnings that they deserve and no others, whether
the files are as published or as a spreadsheet would save them."""

import re
import warnings
from dataclasses import dataclass
from functools import cache

import numpy as np
import pytest

import coexposure as cx
from coexposure.errors import DataWarning

pytestmark = pytest.mark.slow


@dataclass
class Case:
    """`source` is the files and any sheet. `deserved` has a pattern for each warning, in order."""

    source: tuple[tuple[str, ...], str | None]
    keywords: dict
    deserved: tuple[str, ...]


def files(*names, sheet=None):
    return names, sheet


def case(source, formula, *deserved, log="", categorical="", **more):
    """The formula is the outcome, the exposures and the covariates, with bars between them."""
    (outcome,), exposures, covariates = (part.split() for part in formula.split("|"))
    roles = {"outcome": outcome, "exposures": exposures, "covariates": covariates}
    lists = {"log": log.split(), "categorical": categorical.split()}
    return Case(source, roles | lists | more, deserved)


def pooled(outcome, *deserved, **more):
    metals = "URXUBA URXUCD URXUPB URXUSB"
    return case(
        files("nhanes/DEMO_*.rds", "nhanes/U*.rds", "nhanes/BMX*.rds", "nhanes/*.dat"),
        f"{outcome} | {metals} | RIDAGEYR RIAGENDR RIDRETH1",
        *deserved,
        log=metals,
        categorical="RIAGENDR RIDRETH1",
        where=["RIDAGEYR>=20", "WTSA2YR>0"],
        **more,
    )


def cancer(sheet, formula, *deserved, **more):
    return case(files("studies/cancer.rda", sheet=sheet), formula, *deserved, **more)


def survey(weights):
    return cx.Survey(weights, "SDMVSTRA", "SDMVPSU")


BLOOD = "LBXBPB LBXBCD LBXTHG LBXBSE LBXBMN"
CHILDREN = "Cadmium Mercury Arsenic Lead Manganese"
PHTHALATES = files("nhanes/PHTHTE_J.XPT", "data/DEMO_J.xpt", "nhanes/ALB_CR_J.XPT")
DEATH = {"family": cx.Survival("PERMTH_EXM"), "dilution": cx.Dilution("URXUCR")}
CASES = {
    "telomeres": case(
        files("data/studypop.csv"),
        "TELOMEAN | LBX*LA | age_cent age_sq male ln_lbxcot LBXWBCSI LBXLYPCT LBXMOPCT LBXNEPCT "
        "LBXEOPCT LBXBAPCT bmi_cat3 edu_cat race_cat",
        "Using 1,003 of",
        log="TELOMEAN LBX*LA",
        categorical="bmi_cat3 edu_cat race_cat",
    ),
    "telomeres with limits": case(
        files("data/studypop.csv", "data/studypop_lod.sas7bdat"),
        "TELOMEAN | LBX074LA LBXD03LA LBXF03LA | age_cent male",
        "Using 1,128 of",
        log="TELOMEAN LBX074LA LBXD03LA LBXF03LA",
        detection=cx.Detection(flags="nhanes"),
    ),
    "first challenge": case(files("data/dataset1.xls"), "Y | X* | Z", log="X*"),
    "second challenge": case(files("data/DataHelp.dta"), "y | x* | z1 z2 z3", modifiers="z3"),
    "wells": case(
        files("data/metals.RData"),
        "disease_state | arsenic barium cadmium lead zinc | mage35",
        family=cx.Survival("disease_time"),
    ),
    "children": case(
        files("data/metalExposChildren.csv"),
        f"QI | {CHILDREN} | age Gender SES Zone Traffic",
        "Using 244 of",
        log=CHILDREN,
        log_shift=dict.fromkeys(CHILDREN.split(), 1),
    ),
    "urine samples": case(
        files("data/organiko_metals_part1.rds"),
        "adj_Ohdg_TR | adj_Cd1000_TR adj_Pb1000_TR | age_baseline Sex creatinine phase",
        "Using 687 of",
        cluster="ID",
    ),
    "uric acid": case(
        files("data/DEMO_J.xpt", "data/PBCD_J.xpt", "data/BIOPRO_J.xpt"),
        f"LBXSUA | {BLOOD} | RIDAGEYR RIAGENDR RIDRETH3 DMDHHSIZ",
        "304 rows have a weight of zero",
        "Using 4,909 of",
        log=BLOOD,
        categorical="RIAGENDR RIDRETH3",
        where="RIDAGEYR>=20",
        survey=survey("WTMEC2YR"),
    ),
    "phthalates": case(
        PHTHALATES,
        "URXUMA | URXMBP URXMEP URXMHP | RIDAGEYR RIAGENDR",
        "135 rows have a weight of zero",
        "Using 2,762 of",
        log="URXUMA URXMBP URXMEP URXMHP",
        dilution=cx.Dilution("URXUCR"),
        detection=cx.Detection(flags="nhanes"),
        survey=survey("WTSB2YR"),
    ),
    "education with its refusals": case(
        PHTHALATES,
        "DMDEDUC2 | URXMBP URXMEP | RIDAGEYR INDHHIN2",
        "Using 1,623 of",
        "DMDEDUC2 is '7' or '9' in 3 rows",
        "INDHHIN2 is '77' or '99' in 79 rows",
        "DMDEDUC2 is '9' in only 2 rows",
        log="URXMBP URXMEP",
        categorical="INDHHIN2",
        where="RIDAGEYR>=20",
        family="ordinal",
    ),
    "deaths": pooled("MORTSTAT", r"Using 8,9\d\d of", **DEATH),
    "deaths in the survey": pooled(
        "MORTSTAT", r"Using 8,9\d\d of", survey=survey("WTSA2YR"), **DEATH
    ),
    "deaths from cancer": pooled(
        "cancer",
        r"Using 8,9\d\d of",
        family=cx.Survival("exit", entry="RIDAGEYR", strata="SDDSRVYR"),
        derive={
            "exit": "RIDAGEYR + PERMTH_EXM / 12",
            "cancer": "ifelse(MORTSTAT == 1, UCOD_LEADING == 2, 0)",
        },
    ),
    "classes of weight": pooled(
        "class", "Using 8,803 of", family="ordinal", derive={"class": "cut(BMXBMI, 25, 30)"}
    ),
    "london": case(
        files("studies/londondataset2002_2006.dta"),
        "numdeaths | ozone temperature | relative_humidity",
        family="count",
        smooth={"date": 35},
    ),
    "chicago": case(
        files("studies/chicagoNMMAPS.rda"),
        "death | o3 pm10 | temp dow",
        "Using 4,863 of",
        family=cx.Count(strata=["year", "month"]),
    ),
    "weeks": case(files("studies/AirPollWeekly.rda"), "PM25_37 | PM25_1 CO_1 NO2_1 |"),
    "births": case(
        files("studies/sbd_bdlim.rda"),
        "bwgaz | pm25_10 no2_10 so2_10 | ChildSex MomAge GestAge race MomEdu Income "
        "EstMonthConcept EstYearConcept",
        categorical="EstMonthConcept EstYearConcept",
    ),
    "exposome": case(
        files("studies/exposome_correlations.Rdata"), "hs_pb_c_Log2 | hs_as_c_Log2 hs_cd_c_Log2 |"
    ),
    "messages": case(
        files("studies/framing.RData"),
        "cong_mesg | emo p_harm | age educ gender income treat",
        family="binary",
    ),
    "opinions": case(
        files("studies/framing.RData"),
        "immigr | emo cond | age income",
        categorical="cond",
        family="ordinal",
    ),
    "mgus2": cancer(
        "mgus2",
        "pstat | mspike hgb creat | age sex",
        "Using 1,338 of",
        log="creat",
        family=cx.Survival("ptime"),
    ),
    "lung": cancer(
        "lung",
        "status | ph.karno wt.loss ph.ecog | age sex",
        "Using 213 of",
        family=cx.Survival("time", event=2),
    ),
    "colon": cancer(
        "colon",
        "status | nodes rx extent | age sex differ",
        "Using 888 of",
        ordered="extent",
        where="etype==2",
        family=cx.Survival("time"),
    ),
    "gbsg": cancer(
        "gbsg",
        "status | pgr er nodes size | age meno grade",
        family=cx.Survival("rfstime", strata="hormon"),
    ),
    "veteran": cancer(
        "veteran", "status | karno diagtime celltype | age prior trt", family=cx.Survival("time")
    ),
    "ovarian": cancer(
        "ovarian", "fustat | age ecog.ps | rx", "With only 12 events", family=cx.Survival("futime")
    ),
    "rats": cancer("rats", "status | rx | sex", cluster="litter", family=cx.Survival("time")),
    "myeloma": cancer("myeloma", "death | year |", family=cx.Survival("futime", entry="entry")),
    "pbc": case(
        files("studies/pbc.rda", sheet="pbc"),
        "status | bili protime albumin stage | age sex edema",
        "Using 410 of",
        log="bili protime",
        ordered="stage",
        family=cx.Survival("time", event=2, competing=1),
    ),
    "pbcseq": case(
        files("studies/pbc.rda", sheet="pbcseq"),
        "albumin | bili protime | age sex day",
        log="bili protime",
        cluster="id",
    ),
}
EXCEL_TEXT = {"index": False, "encoding": "utf-8-sig", "lineterminator": "\r\n"}
FORMS = {
    "commas.csv": lambda frame, path: frame.to_csv(path, **EXCEL_TEXT),
    "semicolons.csv": lambda frame, path: frame.to_csv(path, sep=";", decimal=",", **EXCEL_TEXT),
    "workbook.xlsx": lambda frame, path: frame.to_excel(path, index=False),
}
# Large workbooks are slow to write, and "deaths in the survey" has nearly the same columns.
WITHOUT_WORKBOOK = ("deaths", "deaths from cancer", "classes of weight")


def reading(shared, source):
    names, sheet = source
    keywords = {"join": "SEQN", "stack": "*" in names[0]} if len(names) > 1 else {"sheet": sheet}
    return [shared / name for name in names], keywords


@cache
def whole_table(shared, source):
    paths, keywords = reading(shared, source)
    return cx.read_table(paths, **keywords)


def as_saved(frame, one, sample):
    """The columns used, with any flags of limits. Of pooled cycles, only the subsample is kept."""
    named = {*re.findall(r"[\w.]+", repr(one.keywords)), *(x.name for x in sample.exposures)}
    if "detection" in one.keywords:
        named |= {
            name for name in frame if name.endswith("LC") and f"X{name[3:6]}" in " ".join(named)
        }
    if "WTSA2YR" in frame:
        frame = frame[frame["WTSA2YR"].gt(0) & frame["RIDAGEYR"].ge(20)]
    return frame[[name for name in frame if name in named]]


def deserving(one, data, **keywords):
    """The study's sample, once its warnings have been found to be those deserved."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        sample = cx.Study(data, **one.keywords, **keywords)._sample
    said = [str(warning.message) for warning in caught]
    assert len(said) == len(one.deserved), (data, said)
    assert all(map(re.match, one.deserved, said)), (data, said)
    return sample


def arrays(sample):
    """A spreadsheet forgets the order of a factor's levels, so categories are compared by name."""
    found = {"y": sample.y}
    for exposure, values in zip(sample.exposures, sample.x.T, strict=True):
        if exposure.is_nominal:
            found |= {(exposure.name, one): values == k for k, one in enumerate(exposure.levels)}
        else:
            found[exposure.name] = values
    for column, values in zip(sample.covariate_columns, sample.c.T, strict=True):
        found[column.covariate, column.category, column.bend] = values
        if column.category is not None:
            reference = column.covariate, column.reference, 0
            found[reference] = found.get(reference, 1) - values
    for cells in sample.incomplete.cells:
        found[cells.name, "limits"] = np.r_[cells.rows, cells.limits]
    if sample.random_effects.codes is not None:
        found["clusters"] = sample.random_effects.codes[:, None] == sample.random_effects.codes
    return found | {"weights": 1 if sample.weights is None else sample.weights}


@pytest.mark.parametrize("name", CASES)
def test_a_real_study_gets_only_the_warnings_it_deserves_in_every_form(name, shared, tmp_path):
    one = CASES[name]
    paths, keywords = reading(shared, one.source)
    sample = deserving(one, paths, **keywords)
    frame, expected = as_saved(whole_table(shared, one.source), one, sample), arrays(sample)
    for form, save in FORMS.items():
        if form.endswith(".xlsx") and name in WITHOUT_WORKBOOK:
            continue
        save(frame, tmp_path / form)
        found = arrays(deserving(one, tmp_path / form))
        assert found.keys() == expected.keys(), form
        for key, values in expected.items():
            np.testing.assert_allclose(found[key], values, 1e-6, 1e-7, err_msg=f"{form}: {key}")

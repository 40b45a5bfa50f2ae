"""Times and events as real files hold them. Each must give the outcome that was simulated."""

import pickle
import re
import shlex
import struct
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from statsmodels.duration.hazard_regression import PHReg

import coexposure as cx
from coexposure.errors import DataWarning
from coexposure.families.cox import RiskByHorizon
from coexposure.families.parts.reader import observed
from coexposure.narrative.cautions import anonymous
from coexposure.scans.outcomes import read_outcomes
from coexposure.study.keywords.spec import StudySpec
from coexposure.tables.sources import open_table
from tests.cli.conftest import command  # noqa: F401
from tests.tables.test_r_data import NIL, named, strings, vector

pytestmark = pytest.mark.slow

S, ROWS = cx.Survival, 300


def _cohort():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(ROWS, 2)), columns=["lead", "zinc"])
    waits = np.ceil(3000 * rng.exponential(size=ROWS) * np.exp(-0.7 * data.lead))
    data["t"], data["dead"] = np.minimum(waits, 2500), 1 * (waits <= 2500)
    data["cause"] = data.dead * rng.integers(1, 4, ROWS)
    data["enrolled"] = pd.Timestamp("2004-01-01") + pd.to_timedelta(
        rng.integers(900, size=ROWS), "D"
    )
    data["seen"] = data.enrolled + pd.to_timedelta(data.t, "D")
    data["born"] = data.enrolled - pd.to_timedelta(rng.integers(15_000, 20_000, ROWS), "D")
    return data


DATA = _cohort()
DEAD, FIRST = DATA.dead == 1, DATA.index < 12


def study(data, family=None, outcome="dead", **more):
    return cx.Study(data, outcome=outcome, exposures=["lead", "zinc"], family=family, **more)


def assert_outcome(found, events=DATA.dead, exits=DATA.t, entries=-1):
    y = found._sample.y
    np.testing.assert_array_equal(y[:, 0], events)
    np.testing.assert_allclose(y[:, 1], exits)
    np.testing.assert_allclose(y[:, 2], entries)


def written(layout, **more):
    dates = {name: DATA[name].dt.strftime(layout) for name in ("enrolled", "seen", "born")}
    return DATA.assign(**dates | more)


def serials(origin):
    return DATA.assign(
        **{n: (DATA[n] - pd.Timestamp(origin)).dt.days for n in ("enrolled", "seen")}
    )


def advised(error, which):
    """The keywords of one of the remedies by `derive` that an error gives."""
    found = re.findall(r"\((--derive '.*?'(?: --where [^)]+)?)\)", str(error.value))
    words = shlex.split(found[which])
    return {"derive": dict([words[1].split("=", 1)]), "where": words[3:]}


# Which value is the event


@pytest.mark.parametrize("name", ["CNSR", "censored", "isCensored", "PFS_CNSR", "censored_flag"])
@pytest.mark.parametrize("values", [(0, 1), (False, True), ("No", "Yes")])
def test_a_flag_of_censoring_is_asked_about_and_either_answer_gives_the_event(name, values):
    data = DATA.assign(**{name: np.where(DEAD, *values)})
    with pytest.raises(cx.InputError, match=f"{name} is named as a flag.*--event.*--censor-code"):
        study(data, S("t"), name)
    for family in (S("t", event=values[0]), S("t", censor_code=values[1])):
        assert_outcome(study(data, family, name))


@pytest.mark.parametrize("name", ["cens", "censor", "os.cens", "Censoring", "alive"])
def test_a_doubtful_name_is_warned_of_until_the_event_is_named(name):
    data = DATA.assign(**{name: DATA.dead})
    with pytest.warns(DataWarning, match=f"{name} is 1 is taken to be the event"):
        assert_outcome(study(data, S("t"), name))
    assert_outcome(study(data, S("t", event=1), name))
    assert_outcome(study(DATA.assign(**{name: 1 - DATA.dead}), S("t", censor_code=1), name))


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("uncensored", (1, 0)),
        ("not_censored", (1, 0)),
        ("census_death", (1, 0)),
        ("censored", ("dead", "alive")),
        ("CNSR", ("Relapse", "Censored")),
        ("status", ("not censored", "censored")),
    ],
)
def test_names_and_labels_that_leave_no_doubt_raise_none(name, values):
    assert_outcome(study(DATA.assign(**{name: np.where(DEAD, *values)}), S("t"), name))


def test_a_binary_flag_of_censoring_is_warned_of_until_the_event_is_named():
    data = DATA.assign(CNSR=1 - DATA.dead)
    with pytest.warns(DataWarning, match="flag of censoring.*--event"):
        study(data, "binary", "CNSR")
    np.testing.assert_array_equal(study(data, cx.Binary(0), "CNSR")._sample.y, DATA.dead)


def test_several_reasons_for_censoring_are_not_silently_taken_for_events():
    data = DATA.assign(CNSR=np.where(DEAD, 0, 1 + DATA.index % 2))
    with pytest.warns(DataWarning, match="CNSR is 0 or 2.*--event 0"):
        study(data, S("t", censor_code=1), "CNSR")
    for family in (S("t", event=0), S("t", censor_code=[1, 2])):
        assert_outcome(study(data, family, "CNSR"))


def test_a_censor_code_alone_makes_every_other_value_the_event():
    with pytest.raises(cx.InputError, match=r"4 values.*--censor-code"):
        study(DATA, S("t"), "cause")
    assert_outcome(any_cause := study(DATA, S("t", censor_code=0), "cause"))
    assert_outcome(one := study(DATA, S("t", event=2, censor_code=0), "cause"), DATA.cause == 2)
    assert one._sample.family.other_causes and not any_cause._sample.family.other_causes


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"censor_code": 7}, "censor_code '7' is not a value of dead"),
        ({"censor_code": 1, "event": 1}, "includes a value of censor_code"),
        ({"censor_code": [0, 1]}, "has no event"),
        ({"censor_code": {}}, "censor_code must be a value"),
        ({"unit": "weeks"}, 'is "days", "months" or "years"'),
    ],
)
def test_settings_that_cannot_hold_are_refused(keywords, words):
    with pytest.raises(cx.InputError, match=words):
        study(DATA, S("t", **keywords))


def test_a_status_of_1_and_2_gets_the_advice_of_its_own_family():
    data = DATA.assign(dead=DATA.dead + 1)
    with pytest.warns(DataWarning, match=r"Survival\(event=") as caught:
        assert_outcome(study(data, S("t")))
    assert "Binary" not in str(caught[0].message)
    assert_outcome(study(data, S("t", event=2)))
    assert_outcome(study(data, S("t", censor_code=1)))


@pytest.mark.parametrize("family", ["gaussian", "count", "ordinal"])
def test_advice_to_change_the_family_names_the_family(family, command):  # noqa: F811
    DATA.assign(kind=np.array([*"abcd"])[DATA.cause]).to_csv("a.csv", index=False)
    line = f"describe a.csv --outcome kind --exposures lead --family {family}"
    assert "(--family binary --event)" in " ".join(command(line).err.split())
    line = line.replace(family, "binary --event a --where kind!=c --where kind!=d")
    assert command(line).status == 0


# Gaps


@pytest.mark.parametrize(("side", "lacking"), [("without", ~DEAD), ("with", DEAD)])
def test_a_time_that_only_one_side_has_is_refused_and_can_be_filled(side, lacking):
    data = DATA.assign(**{"t 1": DATA.t.mask(lacking), "other": DATA.t.where(lacking)})
    words = f"Most of those {side} the event have no time: t 1 is a gap in {lacking.sum()} of"
    with pytest.raises(cx.InputError, match=words) as error:
        study(data, S("t 1"))
    expression = advised(error, 0)["derive"]["filled"]
    for end in ["other", "2500"] if side == "without" else ["other"]:
        assert_outcome(study(data, S("filled"), derive={"filled": expression.replace("END", end)}))


def test_a_date_that_only_the_dead_have_can_be_filled():
    data = written("%Y-%m-%d").assign(died=lambda d: d.seen.where(DEAD))
    with pytest.raises(cx.InputError, match="without the event have no time") as error:
        study(data, S("died", start="enrolled"))
    derive = {"filled": advised(error, 0)["derive"]["filled"].replace("END", "seen")}
    assert_outcome(study(data, S("filled", start="enrolled", unit="days"), derive=derive))


def test_times_that_are_truly_unknown_can_be_left_out():
    lost = ~DEAD & (DATA.index % 4 > 0)
    data = DATA.assign(t=DATA.t.mask(lost))
    with pytest.raises(cx.InputError, match="have no time") as error:
        study(data, S("t"))
    assert_outcome(study(data, S("t"), **advised(error, 1)), DATA.dead[~lost], DATA.t[~lost])


def test_the_survivors_are_missed_even_where_other_causes_outnumber_them():
    data = DATA[DEAD | (DATA.index < 60)].assign(t=DATA.t.where(DEAD))
    with pytest.raises(cx.InputError, match="without the event have no time"):
        study(data, S("t", event=1), "cause")


def test_gaps_are_weighed_by_the_people_that_their_rows_stand_for():
    lost = ~DEAD & FIRST
    data = DATA.assign(t=DATA.t.mask(lost), people=np.where(lost, 100, 1))
    with pytest.raises(cx.InputError, match=f"a gap in {100 * lost.sum()} of"):
        study(data, S("t"), frequency="people")


@pytest.mark.parametrize("columns", [["t"], ["t", "dead"], ["dead", "lead"]])
def test_gaps_that_spare_neither_side_are_only_counted(columns):
    data = DATA.assign(**{name: DATA[name].where(DATA.index % 3 == 0) for name in columns})
    with pytest.warns(DataWarning, match="Using 100 of 300 rows"):
        study(data, S("t"))


@pytest.mark.parametrize("causes", [[np.nan, 1, 2, 3], [None, "lung", "heart", "other"]])
def test_causes_that_are_blank_for_the_living_are_refused_until_a_gap_has_a_meaning(causes):
    data = DATA.assign(cause=np.array(causes)[DATA.cause])
    with pytest.raises(cx.InputError, match=r"cause is a gap.*--censor-code NA") as error:
        study(data, S("t", causes[1]), "cause")
    assert_outcome(study(data, S("t", causes[1], censor_code="NA"), "cause"), DATA.cause == 1)
    assert_outcome(study(data, S("t", censor_code="NA"), "cause"))
    with pytest.warns(DataWarning, match="several values beside the event"):
        known = study(data, S("t", causes[1]), "cause", **advised(error, 0))
    assert_outcome(known, DATA.cause[DEAD] == 1, DATA.t[DEAD])


@pytest.mark.parametrize("blank", [["dead"], ["dead", "t"]])
def test_an_outcome_of_ones_and_blanks_is_not_taken_for_a_study_without_censoring(blank):
    with pytest.raises(cx.InputError, match="dead is a gap"):
        study(DATA.assign(**{name: DATA[name].where(DEAD) for name in blank}), S("t"))


def test_the_mortality_files_pass_but_their_causes_need_a_meaning_for_a_gap(shared):
    files = [shared / "nhanes" / name for name in ("DEMO_[DH]*.rds", "U*_[DH]_*.rds")]
    files += [shared / "nhanes" / f"NHANES_{year}_*.dat" for year in (2005, 2013)]
    data = open_table(files, stack=True, join="SEQN")

    def read(outcome, **keywords):
        family = S("PERMTH_EXM", **keywords)
        with pytest.warns(DataWarning, match="rows with a gap are left out"):
            return cx.Study(data, outcome=outcome, exposures="URXUCD", log="URXUCD", family=family)

    deaths = read("MORTSTAT")._sample
    with pytest.raises(cx.InputError, match="UCOD_LEADING is a gap"):
        cx.Study(data, outcome="UCOD_LEADING", exposures="URXUCD", family=S("PERMTH_EXM", 2))
    causes = data.numbers("UCOD_LEADING", "a cause").values
    cancers = read("UCOD_LEADING", event=2, censor_code="NA")._sample
    np.testing.assert_array_equal(observed(cancers.y), causes[deaths.rows - 1] == 2)
    assert deaths.family.words.time == "PERMTH_EXM in months"


# Codes, and dates that pass for lengths


@pytest.mark.parametrize(("code", "scale"), [(9999, 1), (9999, 3), (999, 1 / 30), (88888, 1)])
def test_a_code_among_the_times_is_named_and_can_be_declared(code, scale):
    data = DATA.assign(t=(DATA.t * scale).mask(FIRST, code))
    with pytest.warns(DataWarning, match=f"t is {code} in 12 rows.*--na-values"):
        study(data, S("t"))
    with pytest.warns(DataWarning, match="Using 288 of 300"):
        found = study(data, S("t"), na_values={"t": code})
    assert_outcome(found, DATA.dead[~FIRST], scale * DATA.t[~FIRST])


@pytest.mark.parametrize("origin", ["1899-12-30", "1960-01-01", "1970-01-01"])
def test_serial_dates_are_warned_of_as_lengths_and_are_read_with_a_start(origin):
    with pytest.warns(DataWarning, match="may hold dates.*--start"):
        study(serials(origin), S("seen"))
    assert_outcome(study(serials(origin), S("seen", start="enrolled", unit="days")))


@pytest.mark.parametrize("layout", ["%Y", "%Y%m", "%d%m%Y"])
def test_other_dates_in_numbers_are_warned_of(layout):
    data = DATA.assign(seen=(DATA.seen.dt.strftime(layout)).astype(int))
    with pytest.warns(DataWarning) as caught:
        study(data, S("seen"))
    assert "may hold dates" in " ".join(str(one.message) for one in caught)


def test_ages_in_days_are_no_dates_but_excels_entries_are():
    ages = {name: (DATA[name] - DATA.born).dt.days for name in ("enrolled", "seen")}
    found = study(DATA.assign(**ages), S("seen", entry="enrolled"))
    assert_outcome(found, exits=ages["seen"], entries=ages["enrolled"])
    with pytest.warns(DataWarning, match="the time scale is the calendar.*--start"):
        study(serials("1899-12-30"), S("seen", entry="enrolled"))


@pytest.mark.parametrize("longest", [0.4, 1 / 30])
def test_a_later_cohorts_shorter_follow_up_is_no_change_of_units(longest):
    frames = [DATA[:150], DATA[150:].assign(t=DATA.t * longest)]
    frames = [one.assign(t=one.t.clip(one.t.max() * 0.7)) for one in frames]
    if longest == 0.4:
        study(frames, S("t"), stack=True)
    else:
        with pytest.warns(DataWarning) as caught:
            study(frames, S("t"), stack=True)
        assert "The scale of t jumps" in str(caught[0].message)


# Dates


@pytest.mark.parametrize(
    "layout", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d%b%Y", "%B %dth, %Y", "%Y%m%d"]
)
def test_dates_as_people_type_them_give_the_time_since_the_start(layout, tmp_path):
    written(layout).to_csv(path := tmp_path / "a.csv", index=False)
    assert_outcome(study(path, S("seen", start="enrolled")), exits=DATA.t / 365.25)
    if layout == "%Y%m%d":  # Such numbers keep their released meaning.
        with pytest.warns(DataWarning, match="the time scale is the calendar.*--start"):
            assert study(path, S("seen", entry="enrolled"))._sample.y[:, 1:3].min() > 19_000_000
    else:
        assert_outcome(study(path, S("seen", entry="enrolled")), exits=DATA.t / 365.25)
    with pytest.raises(cx.InputError, match=r"seen holds dates.*--start"):
        study(path, S("seen"))


@pytest.mark.parametrize(("unit", "days"), [("days", 1), ("Month", 30.4375), (None, 365.25)])
def test_typed_dates_give_ages_in_the_unit_asked_for(unit, days, tmp_path):
    pyreadstat.write_dta(DATA, path := str(tmp_path / "a.dta"))
    exits, entries = ((DATA[name] - DATA.born).dt.days / days for name in ("seen", "enrolled"))
    for data in (DATA, path):
        found = study(data, S("seen", entry="enrolled", start="born", unit=unit))
        assert_outcome(found, exits=exits, entries=entries)


def test_the_order_of_day_and_month_is_settled_by_another_column_or_is_an_error():
    def starting(days, layout):
        began = pd.to_datetime({"year": 2003, "month": 1 + DATA.index % 12, "day": days})
        return began, written(layout, enrolled=began.dt.strftime("%d/%m/%Y"))

    family = S("seen", start="enrolled", unit="days")
    began, data = starting(1 + DATA.index % 11, "%d/%m/%Y")
    assert_outcome(study(data, family), exits=(DATA.seen - began).dt.days)
    # Months' firsts, beside a column in the other order, would all fall in January.
    for began, data in (starting(1 + DATA.index % 11, "%Y-%m-%d"), starting(1, "%m/%d/%Y")):
        with pytest.raises(cx.InputError, match=r"In enrolled, .* is ambiguous.*year-month-day"):
            study(data, family)
        found = study(data.assign(enrolled=began.dt.strftime("%Y-%m-%d")), family)
        assert_outcome(found, exits=(DATA.seen - began).dt.days)


@pytest.mark.parametrize(
    ("data", "family", "words"),
    [
        (
            DATA,
            S("enrolled", start="seen"),
            r"enrolled is before seen in 300 rows \(first in row 1",
        ),
        (DATA, S("t", start="enrolled"), "t holds .*must be a date, since enrolled is one"),
        (DATA, S("t", entry="enrolled"), "t holds .*must be a date"),
        (DATA, S("seen", start="t"), "t holds .*must be a date, since seen is one"),
        (DATA.assign(a=1950, b=2010), S("b", start="a"), "b holds '2010'.*must be a date"),
        (DATA.assign(months=DATA.t), S("months", unit="years"), "only names the unit"),
    ],
)
def test_times_that_do_not_fit_together_are_refused(data, family, words):
    with pytest.raises(cx.InputError, match=words):
        study(data, family)


def test_a_code_among_dates_is_named_and_can_be_declared():
    family = S("seen", start="enrolled", unit="days")
    numbers = DATA.assign(seen=written("%Y%m%d").seen.astype(int).mask(FIRST, 99999999))
    with pytest.raises(cx.InputError, match=r"99999999 \(row 1\) is not one.*--na-values"):
        study(numbers, family)
    texts = DATA.assign(seen=written("%Y-%m-%d").seen.mask(FIRST, "2099-12-31"))
    with pytest.warns(DataWarning, match="seen is 2099-12-31 in 12 rows.*--na-values") as caught:
        study(texts, family)
    assert "row 1" not in anonymous(str(caught[0].message))
    for data, code in ((numbers, 99999999), (texts, "2099-12-31")):
        with pytest.warns(DataWarning, match="Using 288 of 300"):
            found = study(data, family, na_values={"seen": code})
        assert_outcome(found, DATA.dead[~FIRST], DATA.t[~FIRST])


@pytest.mark.parametrize(
    ("family", "scale", "period"),
    [
        (S("t"), "t", "by t 5"),
        (S("t", unit="days"), "t in days", "within 5 days"),
        (S("seen", start="enrolled"), "years from enrolled to seen", "within 5 years"),
        (
            S("seen", entry="enrolled", start="born"),
            "years from born to seen",
            "by 5 years from born",
        ),
    ],
)
def test_the_words_for_time_state_any_unit_that_is_known(family, scale, period):
    read = study(DATA, family)._sample.family
    by_five = RiskByHorizon(**vars(read), horizon=5)
    assert (read.words.time, by_five.words.period) == (scale, f" {period}")


# R's Surv columns


def doubles(values, **attributes):
    return vector(14, [struct.pack(">d", value) for value in values], **attributes)


def surv(kind, **parts):
    return doubles(
        np.concatenate(list(parts.values())),
        dim=vector(13, [struct.pack(">i", size) for size in (ROWS, len(parts))]),
        dimnames=vector(19, [NIL, strings(*map(str.encode, parts))]),
        type=strings(kind),
        **{"class": strings(b"Surv")},
    )


@pytest.fixture
def rds(tmp_path):
    columns = {
        **{name: doubles(DATA[name]) for name in ("lead", "zinc")},
        "site": doubles(DATA.index % 2),
        "os": surv(b"right", time=DATA.t, status=DATA.dead),
        "late": surv(b"counting", start=DATA.t / 2, stop=DATA.t + 1, status=DATA.cause == 1),
        "left": surv(b"left", time=DATA.t, status=DATA.dead),
        "states": surv(b"mright", time=DATA.t, status=DATA.cause),
    }
    head = b"X\n" + struct.pack(">iii", 2, 0x40300, 0x20300)
    (path := tmp_path / "a.rds").write_bytes(head + named(b"data.frame", **columns))
    return path


@pytest.mark.parametrize("family", ["gaussian", "survival", S()])
def test_a_surv_column_is_the_whole_outcome(rds, family):
    for data in (rds, cx.read_table(rds)):
        assert_outcome(study(data, family, "os"))
        assert_outcome(study(data, family, "late"), DATA.cause == 1, DATA.t + 1, DATA.t / 2)
    table = study(rds, family, "os").regressions()["linear"]
    efron = PHReg(DATA.t, DATA[["lead"]], DATA.dead, ties="efron").fit().params[0]
    assert table["estimate"][0] == pytest.approx(efron, rel=1e-6)


@pytest.mark.parametrize("family", ["gaussian", "survival"])
@pytest.mark.parametrize(("name", "kind"), [("left", "left-censored"), ("states", "'mright'")])
def test_other_types_of_surv_are_refused_by_name(rds, family, name, kind):
    with pytest.raises(cx.InputError, match=f"{name} in a.rds is a Surv column.*{kind}"):
        study(rds, family, name)


def test_a_surv_column_has_its_own_time_and_family_but_its_status_can_stand_alone(rds):
    for family in ("binary", S("late.stop")):
        with pytest.raises(cx.InputError, match=r"os is a Surv column.* os\.status as the outcome"):
            study(rds, family, "os")
        np.testing.assert_array_equal(
            observed(study(rds, family, "os.status")._sample.y), DATA.dead
        )


# Imputations


@pytest.mark.parametrize("rows", [slice(0, 40), slice(ROWS, ROWS + 40)])
def test_a_stratum_that_only_one_imputation_has_leaves_the_risks_as_they_were(rows):
    data = pd.concat([DATA.assign(m=m, site=DATA.index % 2) for m in (1, 2)], ignore_index=True)
    keywords, curves = {"family": S("t", strata="site"), "imputation_column": "m"}, []
    for site in (data["site"], data["site"].mask(data.index.isin(data.index[rows]), -1)):
        fit = cx.fit(study(data.assign(site=site), **keywords), seed=1, progress=False)
        curves.append(fit.survival_curves(horizon=DATA.t.median()).iloc[-1])
    assert abs(curves[0]["estimate"] - curves[1]["estimate"]) < curves[0]["sd"] / 2


# The command, the analysis file, a saved fit and a scan


def test_dates_and_a_censor_code_reach_the_saved_fit_and_the_analysis_file(command):  # noqa: F811
    written("%d/%m/%Y", CNSR=1 - DATA.dead).to_csv("a.csv", index=False)
    flags = "--outcome CNSR --censor-code 1 --time seen --start enrolled --unit months"
    quick = "--chains 2 --draws 50 --warmup 50 --max-draws 50 --seed 1 --no-report"
    run = command(f"fit a.csv --exposures lead,zinc {flags} {quick} --horizon 60 --out one")
    assert "The time scale is months from enrolled to seen." in " ".join(run.out.split())
    command("fit one/analysis.toml --out two")
    for folder in ("one", "two"):
        fit = cx.load(f"{folder}/fit.nc")
        assert_outcome(SimpleNamespace(_sample=fit._posterior.sample), exits=DATA.t / 30.4375)
        assert len(fit.predict(DATA[["lead", "zinc"]].head(), horizon=60)) == 5


def test_the_command_takes_a_surv_column(rds, command):  # noqa: F811
    for flags in ("", "--family survival", "--family survival --baseline-strata site"):
        run = command(f"describe a.rds --outcome os --exposures lead {flags}")
        assert run.status == 0 and f"in {DEAD.sum()} of 300 rows" in run.out + run.err


def test_a_scan_takes_typed_dates_and_surv_columns_with_their_own_times(rds):
    def scanned(data, outcomes, **keywords):
        spec = StudySpec(outcome=outcomes, exposures=["lead", "zinc"], **keywords)
        found = pickle.loads(pickle.dumps(read_outcomes(open_table(data), spec)[0]))
        return [SimpleNamespace(_sample=found.sample(k)) for k in range(len(outcomes))]

    family = S("seen", entry="enrolled", censor_code=0, unit="days")
    for one in scanned(DATA, ["dead", "cause"], family=family):
        assert_outcome(one)
    first, second = scanned(rds, ["os", "late"])
    assert_outcome(first)
    assert_outcome(second, DATA.cause == 1, DATA.t + 1, DATA.t / 2)
    with pytest.raises(cx.InputError, match="site cannot be in one scan with Surv"):
        scanned(rds, ["os", "site"])

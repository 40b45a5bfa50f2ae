"""Files of one kind go one under another, and whatever differs between them is told."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import coexposure as cx
from coexposure.errors import DataWarning
from coexposure.tables.frames import read_pandas
from coexposure.tables.sources import open_table
from coexposure.tables.stacking.stack import stack_tables
from tests.expected import ROWS_LOST, expecting

MORTALITY = (
    "73561         1101000                     10 9\r\n"
    "73562         10   ..                     168167\r\n"
    "7             2.   ..                     .  .\r\n"
)


def cycle(number, rows=60):
    rng = np.random.default_rng(number)
    return pd.DataFrame(
        {
            "id": np.arange(rows) + 1000 * number,
            "y": rng.normal(size=rows),
            "lead": rng.lognormal(size=rows),
            "zinc": rng.lognormal(size=rows),
            "age": rng.uniform(20, 80, rows),
            "sex": rng.choice([1, 2], rows),
        }
    )


@pytest.fixture
def saved(tmp_path):
    def save(**frames):
        for name, frame in frames.items():
            frame.to_csv(tmp_path / f"{name}.csv", index=False)
        return [tmp_path / f"{name}.csv" for name in frames]

    return save


def study(data, **keywords):
    roles = {"outcome": "y", "exposures": "lead", "covariates": "sex", "stack": True}
    return cx.Study(data, **roles | keywords)._sample


@pytest.mark.slow
@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    sizes=st.lists(st.integers(1, 6), min_size=2, max_size=4),
    kinds=st.integers(1, 3),
    seed=st.integers(0, 1000),
)
def test_any_cutting_of_a_table_into_files_in_any_order_gives_it_back(sizes, kinds, seed):
    rng, rows = np.random.default_rng(seed), sum(sizes)
    cycles = np.repeat(np.arange(len(sizes)), sizes)
    whole, pieces = pd.DataFrame({"id": rng.permutation(rows).astype(float)}), []
    for kind in "abc"[:kinds]:
        names = [f"{kind}{k}" for k in range(4)]
        whole[names[0]] = rng.choice(np.array(["u", "v", "w", None]), rows)
        whole[names[1:]] = np.where(
            rng.random((rows, 3)) < 0.2, np.nan, rng.integers(99, size=(rows, 3)) / 4
        )
        for number in range(len(sizes)):
            lacking = [names[rng.integers(4)]] * (number > 0 and rng.random() < 0.5)
            own = [str(name) for name in rng.permutation(["id", *names]) if name not in lacking]
            pieces.append(whole.loc[cycles == number, own].iloc[rng.permutation(sizes[number])])
            whole.loc[cycles == number, lacking] = np.nan
    shuffled = [pieces[k] for k in rng.permutation(len(pieces))]
    found = cx.read_table(*shuffled, stack=True, join="id").set_index("id").loc[whole["id"]]
    assert len(found) == rows
    for name in whole.columns[1:]:
        assert found[name].isna().tolist() == whole[name].isna().tolist()
        assert found[name].dropna().tolist() == whole[name].dropna().tolist()
    assert (pd.crosstab(found["source"].to_numpy(), cycles) > 0).sum().eq(1).all()


def test_only_the_columns_that_are_used_are_parsed():
    asked = set()

    def watched(frame):
        table = read_pandas(frame)

        def parse(position, codes):
            asked.add(table.names[position])
            return table.parse(position, codes)

        return replace(table, parse=parse)

    study(stack_tables([watched(cycle(1)), watched(cycle(2))], ["a", "b"], "source"))
    assert asked == {"y", "lead", "sex"}


def test_files_that_agree_give_no_warning_and_a_note_of_what_went_together(saved):
    sample = study(saved(a=cycle(1), b=cycle(2).rename(columns=str.upper)), covariates="source")
    assert sample.warnings == () and "Stacked a.csv and b.csv: 120 rows" in sample.notes[0]
    assert sample.covariates[0].levels == ("a.csv", "b.csv")


@expecting("cannot be used")
def test_a_whole_file_that_the_first_kind_lacks_is_warned_of_and_kinds_get_short_names(saved):
    people = {f"demo_{k}": cycle(k)[["id", "y", "age", "sex"]] for k in (1, 2, 3)}
    urine = {f"urine_{k}": cycle(k)[["id", "lead", "zinc"]] for k in (1, 2, 3)}
    paths = saved(**people, **urine)
    assert study(paths, join="id").warnings == ()
    sample = study(paths[:2] + paths[3:], join="id")
    (warning,) = sample.warnings
    assert warning.startswith("No row of urine_3.csv has the same id as a row of demo_*.csv, so 60")
    assert any(note.startswith("Joined urine_*.csv by id: 120 of") for note in sample.notes)


def test_a_row_of_units_under_one_header_is_warned_of_and_a_first_limit_is_not(saved):
    units = pd.concat([pd.DataFrame({"lead": ["ug/L"], "age": ["years"]}), cycle(2)])
    paths = saved(a=cycle(1), b=units[cycle(2).columns], c=units.replace({"ug/L": "<0.1"}))
    with pytest.warns(DataWarning, match=r"lead and age are .*'ug/L' .row 1, line 2 .* in b.csv"):
        cx.read_table(*paths[:2], stack=True)
    with pytest.warns(DataWarning, match="^age is read as text"):
        cx.read_table(paths[2])
    frame = cx.read_table(*paths[:2], stack=True, na_values=["ug/L", "years"])
    assert frame["lead"].dtype == float


def test_two_panels_that_share_a_weight_and_creatinine_are_joined_and_not_stacked():
    def panel(number, name):
        return cycle(number)[["id", "age", "zinc", "lead"]].rename(columns={"lead": name})

    panels = [panel(number, name) for name in ("arsenic", "iodine") for number in (1, 2)]
    frame = cx.read_table(*panels, stack=True, join="id")
    assert len(frame) == 120 and frame[["arsenic", "iodine"]].notna().all(axis=None)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda f: f.drop(columns="lead"), "lead is absent or empty in c.csv"),
        (lambda f: f.rename(columns={"lead": "lead2"}), "ifelse(is_missing(lead), lead2, lead)"),
        (lambda f: f.assign(lead=f["lead"] * 10), "scale of lead jumps"),
        (lambda f: f.assign(sex=f["sex"] - 1), "no row of c.csv has '2'"),
        (lambda f: f.assign(sex=f["sex"].map({1: "M", 2: "F"})), "but categories in c.csv"),
        (lambda f: f.assign(id=f["id"] - 1000), "60 values of id are in more than one"),
    ],
)
@expecting(
    ROWS_LOST,
    "differ between the stacked files",
    "in more than one of the stacked files",
    "is absent or empty in",
    "is read as categories",
    "jumps between the stacked files",
)
def test_a_file_that_differs_is_named_if_the_column_is_used(saved, change, words):
    paths = saved(a=cycle(1), b=cycle(2), c=change(cycle(3)))
    warned = study(paths).warnings
    assert any(words in text for text in warned)
    assert study(cx.read_table(*paths, stack=True), stack=False).warnings == warned
    assert len(study(paths, exposures="zinc", covariates=()).warnings) == ("id are" in words)


@expecting(ROWS_LOST, "is absent or empty in", "jumps between the stacked files")
def test_a_difference_that_derive_has_mended_gives_no_warning(saved):
    paths = saved(a=cycle(1), b=cycle(2).eval("lead = lead * 10").rename(columns={"zinc": "zn"}))
    derive = {
        "pb": "ifelse(source == 'b.csv', lead / 10, lead)",
        "both": "ifelse(is_missing(zinc), zn, zinc)",
        "product": "lead * zinc",
    }
    assert study(paths, derive=derive, exposures=["pb", "both"]).warnings == ()
    warned = " ".join(study(paths, derive=derive, exposures="product").warnings)
    assert "scale of lead jumps" in warned and "zinc is absent" in warned


@expecting("The rows are matched by label")
def test_labels_decide_where_files_code_them_differently(tmp_path):
    for name, labels in {"a": {1: "M", 2: "F"}, "b": {1: "F", 2: "M"}}.items():
        cycle(ord(name)).assign(sex=[1] * 20 + [2] * 40).to_stata(
            tmp_path / f"{name}.dta", value_labels={"sex": labels}, write_index=False
        )
    sample = study(tmp_path / "*.dta")
    assert sample.c[:, 0].tolist() == [0] * 20 + [1] * 60 + [0] * 40
    assert "the code 1 is 'M' in a.dta, but 'F' in b.dta" in sample.warnings[0]


def test_limits_with_decimal_commas_in_one_file_leave_the_numbers_of_another_alone(tmp_path):
    first, second = cycle(1).round(3), cycle(2).round(2)
    first.to_csv(tmp_path / "a.csv", index=False)
    text = second.assign(lead=["<0,05", *(str(v).replace(".", ",") for v in second["lead"][1:])])
    text.to_csv(tmp_path / "b.csv", index=False, sep=";", decimal=",")
    expected = [*first["lead"], 0.05 / 2**0.5, *second["lead"][1:]]
    np.testing.assert_allclose(study(tmp_path / "*", detection=cx.Detection()).x[:, 0], expected)


def test_an_error_names_the_file_and_its_own_row(saved):
    second = cycle(2)
    second.loc[4, "lead"] = 0
    with pytest.raises(cx.InputError, match=r"row 5, line 6 of the file, in b\.csv"):
        study(saved(a=cycle(1), b=second), log="lead")


@pytest.mark.parametrize("join", [None, "id"])
def test_cycles_without_stack_get_that_advice(saved, join):
    with pytest.raises(cx.InputError, match=r"a\.csv and b\.csv have much the same.*--stack"):
        study(saved(a=cycle(1), b=cycle(2)), stack=False, join=join)


def test_cycles_that_share_a_few_people_are_not_joined_silently(saved):
    paths = saved(a=cycle(1), b=pd.concat([cycle(1)[:2], cycle(2)]))
    with pytest.warns(DataWarning, match=r"--stack.*only the rows of a\.csv"):
        cx.read_table(*paths, join="id")


def test_a_file_given_twice_or_a_pattern_that_matches_none_is_refused(saved, tmp_path):
    with pytest.raises(cx.InputError, match="given twice"):
        study([*saved(a=cycle(1), b=cycle(2)), tmp_path / "a*"])
    with pytest.raises(cx.InputError, match="No file matches"):
        study(tmp_path / "z*.csv")


def test_a_pattern_is_expanded_in_a_folder_whose_name_looks_like_one(tmp_path):
    (folder := tmp_path / "data [2020]").mkdir()
    for name in ("b.csv", "a.csv", "~$a.csv"):
        cycle(ord(name[0])).to_csv(folder / name, index=False)
    assert open_table(folder / "*.csv", stack=True).column("source").levels == ("a.csv", "b.csv")


@pytest.mark.parametrize("suffix", ["xlsx", "rda"])
@pytest.mark.parametrize("sheet", [["one", "two", "lab"], "one,two,lab", "*"])
def test_several_tables_of_one_file_are_stacked_and_joined(tmp_path, suffix, sheet):
    lab = pd.DataFrame({"id": [2001.0, 1000.0], "iron": [7.0, 8.0]})
    frames, path = {"one": cycle(1, 3), "two": cycle(2, 3), "lab": lab}, tmp_path / f"a.{suffix}"
    if suffix == "xlsx":
        with pd.ExcelWriter(path) as book:
            for name, frame in frames.items():
                frame.to_excel(book, sheet_name=name, index=False)
    else:
        with warnings.catch_warnings(action="ignore"):
            pytest.importorskip("rdata").write_rda(path, frames)
    found = cx.read_table(path, sheet=sheet, stack=True, join="id")
    assert found["iron"].fillna(0).tolist() == [8, 0, 0, 0, 7, 0]
    assert found["source"].iloc[-1] == f"two of a.{suffix}"


def test_a_linked_mortality_file_is_read_by_its_layout(tmp_path):
    (path := tmp_path / "deaths.dat").write_bytes(MORTALITY.encode())
    expected = {
        "SEQN": [73561, 73562, 7],
        "ELIGSTAT": [1, 1, 2],
        "MORTSTAT": [1, 0, np.nan],
        "UCOD_LEADING": [10, np.nan, np.nan],
        "DIABETES": [0, np.nan, np.nan],
        "HYPERTEN": [0, np.nan, np.nan],
        "PERMTH_INT": [10, 168, np.nan],
        "PERMTH_EXM": [9, 167, np.nan],
    }
    pd.testing.assert_frame_equal(cx.read_table(path), pd.DataFrame(expected, dtype=float))


@pytest.mark.parametrize("line", ["73563 1 0 12 12\n", "73563         10"])
def test_a_damaged_line_of_a_mortality_file_is_named(tmp_path, line):
    (path := tmp_path / "deaths.dat").write_bytes((MORTALITY + line).encode())
    with pytest.raises(cx.InputError, match="line 4 does not have that layout"):
        cx.read_table(path)

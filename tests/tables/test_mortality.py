"""Each published layout of the linked mortality files is read by its own places."""

import numpy as np
import pandas as pd
import pytest

import coexposure as cx

GAP = np.nan
NHANES_2011 = [
    "21005         10                            93 92     ",
    "21006         2                                       ",
    "21015         11101001                     104103" + "1 1  ",
]


def read(folder, lines, name="deaths.dat"):
    (path := folder / name).write_text("".join(f"{line}\r\n" for line in lines), newline="")
    return cx.read_table(path)


@pytest.mark.parametrize("first", [0, 1, 2])
@pytest.mark.parametrize("trim", [str, str.rstrip])
def test_the_release_of_2011_is_read_whoever_comes_first(tmp_path, first, trim):
    lines = [trim(line) for line in NHANES_2011[first:] + NHANES_2011[:first]]
    found = read(tmp_path, lines).sort_values("SEQN", ignore_index=True)
    expected = {
        "SEQN": [21005, 21006, 21015],
        "ELIGSTAT": [1, 2, 1],
        "MORTSTAT": [0, GAP, 1],
        "CAUSEAVL": [GAP, GAP, 1],
        "UCOD_LEADING": [GAP, GAP, 10],
        "DIABETES": [GAP, GAP, 0],
        "HYPERTEN": [GAP, GAP, 1],
        "PERMTH_INT": [93, GAP, 104],
        "PERMTH_EXM": [92, GAP, 103],
    }
    pd.testing.assert_frame_equal(found, pd.DataFrame(expected, dtype=float))
    assert "NHANES's linked mortality file of 2011" in found.attrs["coexposure"]["notes"][0]


@pytest.mark.parametrize(
    "lines",
    [
        [
            "2004000001010110   ...   .    4321       .",
            "20040000020101110020122005    1234   15678",
        ],
        [
            "2004000001010110               4321",
            "200400000201011110020122005    1234   15678      1",
        ],
    ],
    ids=["2019", "2011"],
)
def test_a_file_of_nhis_gives_its_dates_of_death_and_its_weights(tmp_path, lines):
    found = read(tmp_path, lines)
    assert found.PUBLICID.tolist() == [20040000010101, 20040000020101]
    assert found.WGT_NEW.tolist() == [4321, 1234]
    dead = found[["MORTSTAT", "UCOD_LEADING", "HYPERTEN", "DODQTR", "DODYEAR", "SA_WGT_NEW"]]
    assert dead.iloc[1].tolist() == [1, 2, 1, 2, 2005, 15678]


def test_a_file_of_another_layout_is_refused_with_the_releases_that_are_read(tmp_path):
    with pytest.raises(cx.InputError, match=r"NHANES, but line 4 .* 2011, 2015 and 2019"):
        read(tmp_path, [*NHANES_2011, "21016         11 12 12 1 1 1"])


def test_the_shorter_follow_up_of_a_later_cycle_is_no_change_of_scale():
    rng = np.random.default_rng(0)
    cycles = [
        pd.DataFrame(rng.normal(size=(200, 2)), columns=["y", "lead"]).assign(
            PERMTH_EXM=rng.integers(least, least + 24, 200)
        )
        for least in (160, 12)
    ]
    derive = {"years": "PERMTH_EXM / 12"}
    roles = {"outcome": "y", "exposures": "lead", "covariates": "years"}
    assert not cx.Study(cycles, stack=True, derive=derive, **roles)._sample.warnings

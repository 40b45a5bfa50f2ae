"""Dates in every form that a file or a frame gives them."""

import struct
from datetime import date

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest

from coexposure import InputError, read_table
from coexposure.tables.dates import calendar_part, find_dates, read_dates
from coexposure.tables.sources import open_table
from tests.tables.test_r_data import named, strings, vector

# They span a change to summer time.
DATES = pd.Series(pd.date_range("2005-03-20", periods=20))
DAYS = (date(2005, 3, 20) - date(1970, 1, 1)).days + np.arange(20)


def days(data, **reading):
    return read_dates(open_table(data, **reading), "day", "this").values


def written(*cells):
    return pd.DataFrame({"day": cells})


@pytest.mark.parametrize(
    "layout",
    [
        "%Y-%m-%d",
        "%Y/%m/%d",
        "%Y%m%d",
        "%Y-%m-%dT00:00:00Z",
        "%Y-%m-%d 00:00:00.000+01:00",
        "%d/%m/%Y",
        "%m/%d/%Y 12:00 AM",
        "%d.%m.%Y",
        "%d%b%Y",
        "%d%b%Y:00:00:00",
        "%d %B %Y",
        "%A, %B %d, %Y",
    ],
)
def test_text_in_any_one_layout_is_read(layout):
    assert np.array_equal(days(written(*DATES.dt.strftime(layout))), DAYS)


@pytest.mark.parametrize(
    "column",
    [
        DATES,
        DATES.dt.date,
        DATES.astype("category"),
        DATES.dt.tz_localize("Europe/London"),
        DATES.dt.tz_localize("Asia/Tokyo"),
    ],
)
def test_a_frame_gives_the_days_of_the_local_clock(column):
    assert np.array_equal(days(pd.DataFrame({"day": column})), DAYS)


def test_polars_dates_and_zones_are_read():
    zoned = pl.from_pandas(DATES.dt.tz_localize("Europe/Paris"))
    for column in (zoned, zoned.dt.date()):
        assert np.array_equal(days(pl.DataFrame({"day": column})), DAYS)


@pytest.mark.parametrize("suffix", ["dta", "sav", "xpt", "xlsx", "parquet"])
def test_each_format_has_its_own_type_read_with_its_gaps(suffix, tmp_path):
    frame = pd.DataFrame({"day": DATES.dt.date.mask(DATES.index == 3), "y": 1.0})
    write = {
        "dta": pyreadstat.write_dta,
        "sav": pyreadstat.write_sav,
        "xpt": pyreadstat.write_xport,
        "xlsx": lambda frame, path: frame.to_excel(path, index=False),
        "parquet": pd.DataFrame.to_parquet,
    }
    write[suffix](frame, path := str(tmp_path / f"a.{suffix}"))
    for data in (path, read_table(path)):
        assert np.array_equal(days(data), np.where(DATES.index == 3, np.nan, DAYS), equal_nan=True)


def test_the_times_of_r_are_those_of_their_zone_and_without_one_are_not_guessed(tmp_path):
    seconds = [struct.pack(">d", t.timestamp()) for t in DATES.dt.tz_localize("Europe/London")]

    def saved(zone):
        day = vector(14, seconds, tzone=strings(zone), **{"class": strings(b"POSIXct", b"POSIXt")})
        head = b"X\n" + struct.pack(">iii", 2, 0x40300, 0x20300)
        (path := tmp_path / "a.rds").write_bytes(head + named(b"data.frame", day=day))
        return open_table(path)

    assert np.array_equal(find_dates(saved(b"Europe/London"), "day").values, DAYS)
    with pytest.raises(InputError, match="midnight or 23:00"):
        calendar_part("day", find_dates(saved(b""), "day"), "weekday")


def test_files_stack_and_join_on_dates_of_different_types(tmp_path):
    pd.DataFrame({"day": DATES[:10], "y": 1}).to_parquet(first := tmp_path / "a.parquet")
    pd.DataFrame({"day": DATES[10:], "y": 2}).to_csv(second := tmp_path / "b.csv", index=False)
    assert np.array_equal(days([first, second], stack=True), DAYS)
    pd.DataFrame({"day": DATES, "x": DAYS})[::-1].to_csv(second, index=False)
    assert np.array_equal(read_table(first, second, join="day")["x"], DAYS[:10])


def test_a_time_of_day_is_a_fraction_and_a_coded_date_is_a_gap():
    assert np.allclose(days(written("1970-01-02 18:00", "1970-01-03 6:00 PM")), [1.75, 2.75])
    found = days(pd.DataFrame({"day": DATES}), na_values={"day": ["2005-03-20"]})
    assert np.flatnonzero(np.isnan(found)).tolist() == [0]


@pytest.mark.parametrize(
    ("cells", "complaint"),
    [
        (["01/01/2005", "01/02/2005", "01/03/2005"], r"'01/02/2005' \(row 2\) is ambiguous.*yyyy"),
        (["13/01/05", "14/01/05"], "which part is the year"),
        (["2005-02-27", "2005-02-28", "2005-02-30"], r"'2005-02-30' \(row 3\) is not a date"),
        (["2005-02-01", "2005-03-01", "13/01/2005"], r"'13/01/2005' \(row 3\) is not a date"),
        (["13/01/2005", "14/01/2005", "01/15/2005"], r"'01/15/2005' \(row 3\) is not a date"),
        ([38_000, 38_001], r"'38000' \(row 1\), but this must be a date"),
    ],
)
def test_what_is_not_certainly_a_date_is_refused_by_its_row(cells, complaint):
    with pytest.raises(InputError, match=complaint):
        days(written(*cells))


def test_other_text_and_numbers_are_no_dates():
    for cells in (["a", "b"], [20050323, 20050324], ["2005.11", "2005.12", "unknown"]):
        assert find_dates(open_table(written(*cells)), "day") is None

import gzip
import re

import numpy as np
import pytest

from rampwatch.data.errors import UserError
from rampwatch.data.files.table import ReadOptions, read_table
from tests.making import NOON_S

CLEAN = "time,a,b\n2024-03-20T12:00:00Z,812.4,1004.5\n2024-03-20T12:01:00Z,,-3\n"
EXPECTED = [("a", 0, 812.4), ("b", 0, 1004.5), ("a", 60, None), ("b", 60, -3)]


@pytest.fixture
def read(tmp_path):
    def read(content, sensors=("a", "b"), **options):
        (tmp_path / "f.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        table = read_table(tmp_path / "f.csv", dict.fromkeys(sensors, 1.0), ReadOptions(**options))
        r = table.readings
        rows = zip(r.sensor, r.time_ms / 1000 - NOON_S, r.ghi, strict=True)
        return [
            (r.names[sensor], seconds, None if np.isnan(ghi) else ghi) for sensor, seconds, ghi in rows
        ], table.notes

    return read


FORMS = {
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode()),
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "cr": CLEAN.replace("\n", "\r"),
    "crlf and blank rows": CLEAN.replace("\n", "\r\n,,\r\n"),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal comma": CLEAN.replace(",", ";").replace(".", ","),
    "thousands": CLEAN.replace("1004.5", '"1,004.5"'),
    "padding": CLEAN.replace(",", " , "),
    "title": "Station 7, exported today\n\n" + CLEAN,
    "unit in the title": "Time,a [kW/m²],b (W/m^2)\n" + CLEAN.partition("\n")[2].replace("812.4", "0.8124"),
    "row of units": CLEAN.replace("a,b", "a,b\nUTC,[kW/m2],W/m²").replace("812.4", "0.8124"),
    "capitals": CLEAN.upper(),
    "spaced thousands": CLEAN.replace("1004.5", "1\u00a0004.5"),
    "unnamed index": CLEAN.removeprefix("time"),
    "date and time": CLEAN.replace("time", "date,time").replace("T", ","),
    "offset": CLEAN.replace("T12", " 14").replace("Z", "+02:00"),
    "unix": CLEAN.replace("2024-03-20T12:00:00Z", str(NOON_S)),
    "sentinel": CLEAN.replace(",,", ",-9999,"),
    "nan": CLEAN.replace(",,", ",NAN,"),
    "newest first": "".join(CLEAN.splitlines(keepends=True)[i] for i in (0, 2, 1)),
    "long": f"sensor,time,ghi\na,{NOON_S},812.4\nb,{NOON_S},1004.5\na,{NOON_S + 60},\nb,{NOON_S + 60},-3",
}


@pytest.mark.parametrize("form", FORMS)
def test_an_ordinary_file_reads_like_a_clean_one(read, form):
    assert read(FORMS[form]) == (EXPECTED, [])


@pytest.mark.parametrize(("tz", "hour"), [("Europe/Rome", "13"), ("UTC-7", "05"), ("utc", "12")])
def test_local_time_is_read_in_the_given_zone(read, tz, hour):
    assert read(CLEAN.replace("Z", "").replace("T12", f" {hour}"), tz=tz)[0] == EXPECTED


def test_the_repeated_hour_of_autumn_stays_two_hours(read):
    stamps = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]
    rows, _ = read(
        "time,a\n" + "".join(f"2023-10-29 {stamp},{n}\n" for n, stamp in enumerate(stamps)), tz="Europe/Rome"
    )
    assert (np.diff([row[1] for row in rows]).tolist(), [row[2] for row in rows]) == ([1800] * 5, [0, 1, 2, 3, 4, 5])


def test_midnight_may_be_24_00(read):
    assert read("time,a\n2024-03-20T24:00:00Z,1")[0] == [("a", 43200, 1)]


def test_energy_an_interval_becomes_mean_power(read):
    assert [row[2] for row in read(f"time,a\n{NOON_S},6\n{NOON_S + 600},30", unit="J/cm2")[0]] == [100, 500]


def test_whatever_is_left_out_is_reported_with_its_line(read):
    rows, notes = read(CLEAN.replace("time,a,b", "time,a,b,wind") + f"total,1,2,3\n{NOON_S},7,oops,3\n{NOON_S},1,2,3,4")
    assert rows == [("a", 0, 7), ("b", 0, None)]
    assert [re.sub(r".* because ", "", note) for note in notes] == [
        "no sensor has their name: 'wind'",
        "they do not have the header's number of cells: 3, the first at line 2: '2024-03-20T12:00:00Z,812.4,1004.5'",
        "the time is not ISO 8601 or Unix seconds: 1, the first at line 4: 'total'",
        "they are not numbers: 1, the first at line 5: 'oops'",
    ]


@pytest.mark.parametrize(
    ("title", "options", "sensors"),
    [("GHI", {}, ["roof"]), ("x", {"columns": ["x"]}, ["roof"]), ("x", {"sensor": "roof"}, ["roof", "yard"])],
)
def test_a_lone_column_can_stand_for_a_sensor_of_another_name(read, title, options, sensors):
    assert read(f"time,{title}\n{NOON_S},5", sensors, **options)[0] == [("roof", 0, 5)]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        ("time,a\n", {}, "no readings"),
        ("1,2\n3,4", {}, "no header with a time column"),
        (CLEAN.replace("Z", ""), {}, "no zone; pass --tz"),
        (CLEAN, {"tz": "Mars/Olympus"}, "not a time zone"),
        (CLEAN, {"unit": "lux"}, "not a unit"),
        (CLEAN, {"columns": ["aa"]}, "did you mean 'a'"),
        (CLEAN, {"sensor": "a"}, "pass --column"),
        (CLEAN.replace("2024-03-20T", "03/04/2024 "), {}, "line 2: '03/04/2024 12:00:00Z' is not a time"),
        ("time,a\n45371.5,3", {}, "is not a time"),
        (CLEAN.replace("a,b", "x,y"), {}, "no column named after a sensor"),
        (CLEAN.replace("a,b", "a,a"), {}, "two columns"),
        (CLEAN.replace("a,b", "a [mV],b"), {}, "not in a unit of irradiance"),
        (f"time,temperature\n{NOON_S},5", {"sensors": ["a"]}, "pass --column"),
        (CLEAN + '"' + "x\n" * 200, {}, "quote that never closes"),
        (gzip.compress(CLEAN.encode())[:-9], {}, "damaged"),
        (b"PK\3\4rest", {}, "zip or Excel"),
        (gzip.compress(b"x" * 5_000_000), {}, "million characters"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_what_cannot_be_read_one_way_is_refused_with_the_cause(read, content, options, message):
    with pytest.raises(UserError, match=re.escape(message)):
        read(content, **options)

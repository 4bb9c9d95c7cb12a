"""Bytes on disk, the nightly job on a fiftieth of the fleet, and the command's own start."""

import os
import shutil
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from rampwatch.batch.nightly.days import refresh_days
from rampwatch.batch.nightly.run import Request, run_nightly
from rampwatch.data.readings import Readings
from rampwatch.data.store import Store
from rampwatch.models.solar.station import DAY_MS, day_to_date

from ..common import (
    SENSORS_EACH,
    SITES,
    VARIABLE_DAY,
    FleetLoad,
    report,
    size_of,
    time_command,
    variable_day,
    whole_day,
)

MEASURED_SITES, HISTORY_DAYS, LAST_DAY, PARTS = 20, 90, VARIABLE_DAY, 24


def bytes_per_reading(store):
    time_ms, ghi = variable_day()
    sensor = np.tile(np.arange(SENSORS_EACH), len(time_ms))
    readings = Readings(list("abcdefghij"), sensor, np.repeat(time_ms, SENSORS_EACH), ghi[:, :SENSORS_EACH].ravel())
    store.history.append("sample", day_to_date(LAST_DAY), readings)
    return size_of(store.folder / "history", "*.parquet") / len(readings)


def nightly_seconds(store, sites):
    """For one site: a usual night, with a new day in many parts; and a first night, which reads every day."""
    first, station = sites[0], sites[0].station
    for day in range(LAST_DAY - HISTORY_DAYS, LAST_DAY):
        store.history.append(first.id, day_to_date(day), whole_day(station, day, shift_s=977 * day))
    began_s = time.perf_counter()
    refresh_days(store, first, day_to_date(LAST_DAY))
    first_night_s, last = time.perf_counter() - began_s, whole_day(station, LAST_DAY)
    for rows in np.array_split(np.arange(len(last)), PARTS):
        store.history.append(first.id, day_to_date(LAST_DAY), last[rows])
    for site in sites[1:]:
        folder = store.folder / "history"
        shutil.copytree(folder / f"site={first.id}", folder / f"site={site.id}", copy_function=os.link)
        with store.database.transaction() as connection:
            columns = "?, date, source, kt, rmsd, darr, ramps"
            connection.execute(
                f"INSERT INTO profiles SELECT {columns} FROM profiles WHERE site = ?", [site.id, first.id]
            )
    began_s = time.perf_counter()
    nights = list(run_nightly(store, sites, (LAST_DAY + 2) * DAY_MS, Request()))
    assert {night.message.partition(",")[0] for night in nights} == {f"fitted on {HISTORY_DAYS} days"}, nights[
        0
    ].message
    return (time.perf_counter() - began_s) / len(sites), first_night_s


def main():
    with tempfile.TemporaryDirectory() as folder, Store(Path(folder)) as store:
        print(f"History takes {bytes_per_reading(store):.2f} bytes for a reading in daylight")
        usual_s, first_s = nightly_seconds(store, FleetLoad(MEASURED_SITES).config.fleet.sites)
    print(f"A site's night takes {usual_s:.2f} s, and its first after importing {HISTORY_DAYS} days {first_s:.0f} s")
    help_s = np.median(
        [time_command([Path(sys.executable).with_name("rampwatch"), "--help"]).seconds for _ in range(9)]
    )
    return [
        report(f"The nightly job at {SITES:,} sites", usual_s * SITES / 60, at_most=60, unit=" min"),
        report("rampwatch --help", help_s, at_most=0.3, unit=" s"),
    ]

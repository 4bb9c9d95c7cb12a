"""`rampwatch analyze` as a user runs it: against pandas and pvlib, and up to a year at 1 s."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from rampwatch.models import Series
from tests.support.measured import OAHU, SEATTLE
from tests.support.processes import COMMAND

from .common import AROUND_NOON, report, time_command, variable_day

YARDSTICK = """
import sys, pandas, pvlib
frame = pandas.read_csv(sys.argv[1], index_col="time")
times = pandas.to_datetime(frame.index, format="ISO8601")
pvlib.solarposition.get_solarposition(times, float(sys.argv[2]), float(sys.argv[3]))
"""


def analyze(path, station, folder):
    place = "--lat", station.latitude, "--lon", station.longitude
    return time_command([*COMMAND, "analyze", path, *place, "--report", folder / "report.html"])


def write_days(path, days, clouds):
    """Round the clock at 1 s: the measured day's clear-sky index, shifted and dimmed for each day."""
    random = np.random.default_rng(0)
    schema = pa.schema([("time", pa.string()), ("ghi", pa.float64())])
    with pyarrow.csv.CSVWriter(path, schema, write_options=pyarrow.csv.WriteOptions(quoting_style="none")) as file:
        for day in range(days):
            seconds = pd.Timestamp("2023-01-01 10:32", tz="UTC").timestamp() + day * 86400 + np.arange(86400)
            share = np.resize(np.roll(clouds, random.integers(len(clouds))), 86400) ** random.uniform(0, 1)
            ghi = Series(OAHU.station, seconds, np.zeros(86400)).clear_sky * share * random.uniform(0.3, 1)
            file.write(
                pa.table(
                    [np.datetime_as_string(seconds.astype("datetime64[s]"), timezone="UTC"), ghi.round(1)],
                    schema=schema,
                )
            )


def compare_with_pandas(folder):
    yardstick = [sys.executable, "-c", YARDSTICK, SEATTLE.path, SEATTLE.station.latitude, SEATTLE.station.longitude]
    ours_s = min(analyze(SEATTLE.path, SEATTLE.station, folder).seconds for _ in range(2))
    yardstick_s = min(time_command(yardstick).seconds for _ in range(2))
    print(f"Seattle's year with its report: {ours_s:.1f} s; pandas and pvlib's solar position: {yardstick_s:.1f} s")
    return report("Ratio", ours_s / yardstick_s, at_most=3, unit="x")


def grow_to_a_year(folder):
    time_ms, ghi = variable_day()
    first_sensor = ghi[:, 0]
    clear_sky = Series(OAHU.station, time_ms / 1000, first_sensor).clear_sky.clip(50)
    clouds, usage = (first_sensor / clear_sky)[AROUND_NOON].clip(0.05, 1.2), {}
    for days in (30, 120, 365):
        write_days(folder / "year.csv", days, clouds)
        usage[days] = analyze(folder / "year.csv", OAHU.station, folder)
        print(f"{days} days at 1 s, {days * 86400:,} rows: {usage[days].seconds:.1f} s, {usage[days].peak_mb:,.0f} MB")
    early_day_s = (usage[120].seconds - usage[30].seconds) / (120 - 30)
    late_day_s = (usage[365].seconds - usage[120].seconds) / (365 - 120)
    return [
        report("Memory for a year", usage[365].peak_mb, at_most=2000, unit=" MB"),
        report("A late day's cost over an early one's", late_day_s / early_day_s, at_most=1.3, unit="x"),
    ]


def main():
    with tempfile.TemporaryDirectory() as name:
        met = [compare_with_pandas(Path(name))] if SEATTLE.path.exists() else []
        return met + grow_to_a_year(Path(name))

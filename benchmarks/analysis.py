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

from .common import report, run, variable_day

YARDSTICK = """
import sys, pandas, pvlib
frame = pandas.read_csv(sys.argv[1], index_col="time")
times = pandas.to_datetime(frame.index, format="ISO8601")
pvlib.solarposition.get_solarposition(times, float(sys.argv[2]), float(sys.argv[3]))
"""


def analyze(path, station, folder):
    return run(
        [
            *COMMAND,
            "analyze",
            path,
            "--lat",
            station.latitude,
            "--lon",
            station.longitude,
            "--report",
            folder / "r.html",
        ]
    )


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


def main():
    met, place = [], (SEATTLE.station.latitude, SEATTLE.station.longitude)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if SEATTLE.path.exists():
            ours = min(analyze(SEATTLE.path, SEATTLE.station, folder)[0] for _ in range(2))
            theirs = min(run([sys.executable, "-c", YARDSTICK, SEATTLE.path, *place])[0] for _ in range(2))
            print(f"Seattle's year with its report: {ours:.1f} s; pandas and pvlib's solar position: {theirs:.1f} s")
            met.append(report("Ratio", ours / theirs, at_most=3, unit="x"))
        time_ms, ghi = variable_day()
        clouds = (ghi[:, 0] / Series(OAHU.station, time_ms / 1000, ghi[:, 0]).clear_sky.clip(50))[7200:-7200].clip(
            0.05, 1.2
        )
        seconds = {}
        for days in (30, 120, 365):
            write_days(folder / "year.csv", days, clouds)
            seconds[days], peak_mb = analyze(folder / "year.csv", OAHU.station, folder)
            print(f"{days} days at 1 s, {days * 86400:,} rows: {seconds[days]:.1f} s, {peak_mb:,.0f} MB")
    growth = (seconds[365] - seconds[120]) / 245 / ((seconds[120] - seconds[30]) / 90)
    return [
        *met,
        report("Memory for a year", peak_mb, at_most=2000, unit=" MB"),
        report("A late day's cost over an early one's", growth, at_most=1.3, unit="x"),
    ]

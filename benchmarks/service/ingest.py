"""Sustained ingest under several conditions, each beside msgspec decoding alone; and a restart after kill -9."""

import datetime as dt
import signal
import tempfile
import time
from dataclasses import dataclass, replace
from pathlib import Path

import msgspec
import numpy as np

from rampwatch.data.store import Store
from tests.support.processes import rampwatch

from ..common import SITES, FleetLoad, report, size_of
from .bodies import bodies_by_connection
from .scraped_service import SCRAPE_S, scraped_service

YARDSTICK_READINGS, YARDSTICK_REPEATS = 500_000, 10


@dataclass(frozen=True)
class Conditions:
    """Ten sensors a site report at 1 Hz. With no `readings_per_body`, a body holds a connection's share of a second."""

    name: str
    sites: int = SITES
    seconds_of_data: int = 2390
    untimed_seconds: int = 0
    connections: int = 2
    readings_per_body: int | None = None
    calibrated: bool = True
    init_and_plant: bool = False
    restart: bool = True


BULK = Conditions("Forecasts off, 5,000 readings a body")
FIXED = replace(BULK, name="The same at fixed thresholds", calibrated=False)
LARGE = replace(BULK, name="Ten times the sensors", sites=10 * SITES, seconds_of_data=239)
# Slower conditions get less data. The forecasts learn nothing in their first minute, which is therefore not timed.
INIT_AND_PLANT = Conditions(
    "The settings of `init` and a plant", seconds_of_data=200, untimed_seconds=60, init_and_plant=True, restart=False
)
SINGLE = Conditions(
    "Forecasts off, one reading a request on 32 connections",
    seconds_of_data=1,
    untimed_seconds=60,
    connections=32,
    readings_per_body=1,
    restart=False,
)


@dataclass(frozen=True)
class Result:
    readings_per_s: float
    share_of_yardstick: float
    peak_mb: float
    restart_s: float | None


class DecodedReading(msgspec.Struct, gc=False):
    sensor: str
    time: dt.datetime
    ghi: float


def decoding_rate(bodies, sensor_index):
    """Readings a second, from JSON to the three arrays that an engine needs."""
    decode, count, began_s = msgspec.json.Decoder(list[DecodedReading]).decode, 0, time.perf_counter()
    for body in bodies:
        rows = decode(body)
        columns = [sensor_index[r.sensor] for r in rows], [r.time.timestamp() for r in rows], [r.ghi for r in rows]
        count += min(len(np.array(column)) for column in columns)
    return count / (time.perf_counter() - began_s)


def yardstick_rates(load):
    """Always on bodies of half the fleet, whatever the service is sent, so that the ratios can be compared."""
    seconds = map(load.second, range(YARDSTICK_READINGS // len(load.sensor)))
    bodies = [body for own in bodies_by_connection(seconds, 2) for body in own]
    return [decoding_rate(bodies, load.config.fleet.sensor_index) for _ in range(YARDSTICK_REPEATS)]


def with_init_and_plant(site_tables):
    """What `rampwatch init` writes above its site, and then these sites, each with a plant."""
    with tempfile.TemporaryDirectory() as folder:
        rampwatch("init", cwd=folder)
        settings, _its_site = (Path(folder) / "rampwatch.toml").read_text(encoding="utf-8").split("\n[[sites]]\n")
    return [settings, *(f'{table}plant = {{ rating = "20MW" }}' for table in site_tables)]


def measure(conditions):
    load = FleetLoad(conditions.sites)
    tables = with_init_and_plant(load.tables) if conditions.init_and_plant else load.tables
    untimed = range(conditions.untimed_seconds)
    timed = range(untimed.stop, untimed.stop + conditions.seconds_of_data)
    bodies = bodies_by_connection(map(load.second, timed), conditions.connections, conditions.readings_per_body)
    readings = len(timed) * len(load.sensor)

    # A larger fleet is scraped less often, so that scrapes take the same share of the work.
    with scraped_service(*tables, scrape_s=SCRAPE_S * max(conditions.sites // SITES, 1)) as scraped:
        if conditions.calibrated:
            scraped.calibrate(load.config.fleet.site_index)
        scraped.start()
        yardstick = yardstick_rates(load)
        scraped.send_all(bodies_by_connection(map(load.second, untimed), 2))
        scraped.wait_for_events()
        with scraped.watching_memory() as memory_mb:
            began_s = time.perf_counter()
            scraped.send_all(bodies)
            scraped.wait_for_events()
            rate = readings / (time.perf_counter() - began_s)
        scrape_s = scraped.query_prometheus("max_over_time(scrape_duration_seconds[10m])")
        scraped.service.end(signal.SIGKILL)
        decoding = np.median(yardstick + yardstick_rates(load))
        print(
            f"{conditions.name}: {rate:,.0f} readings/s at {len(load.sensor):,} sensors, {rate / decoding:.2g} "
            f"of msgspec alone ({decoding:,.0f}); peak {max(memory_mb):,.0f} MB; slowest scrape {scrape_s:.2f} s",
            flush=True,
        )
        restart_s = time_restart(scraped, timed.stop * len(load.sensor)) if conditions.restart else None
    return Result(rate, rate / decoding, max(memory_mb), restart_s)


def time_restart(scraped, readings):
    """Seconds until the killed service is ready again. It also prints what the events take on disk."""
    restart_s = scraped.start()
    scraped.service.end()
    with Store(scraped.data_dir) as store:
        ((events,),) = store.results.events.database.query("SELECT count(*) FROM events")
    print(
        f"  Ready {restart_s:.1f} s after kill -9; one event for every {readings / events:.0f} readings, "
        f"of {size_of(scraped.data_dir, 'events.db') / events:.0f} bytes"
    )
    return restart_s


def report_bulk_rate(bulk):
    return report("Bulk ingest over decoding alone", bulk.share_of_yardstick, at_least=0.25)


def rates():
    """The three rates that a user can expect, and nothing else."""
    bulk = measure(replace(BULK, restart=False))
    measure(INIT_AND_PLANT)
    measure(SINGLE)
    return [report_bulk_rate(bulk)]


def main():
    bulk = measure(BULK)
    measure(INIT_AND_PLANT)
    measure(SINGLE)
    fixed, large = measure(FIXED), measure(LARGE)
    work_growth = 10 * bulk.readings_per_s / large.readings_per_s
    return [
        report_bulk_rate(bulk),
        report("The same at fixed thresholds", fixed.share_of_yardstick, at_least=0.25),
        report("Memory", max(bulk.peak_mb, fixed.peak_mb), at_most=1000, unit=" MB"),
        report("Restart", max(bulk.restart_s, fixed.restart_s), at_most=10, unit=" s"),
        report("A second's work at ten times the sensors", work_growth, at_most=10, unit="x"),
        report("Memory at ten times the sensors", large.peak_mb / bulk.peak_mb, at_most=10, unit="x"),
    ]

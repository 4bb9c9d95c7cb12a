"""Sustained ingest against msgspec alone, then a restart after kill -9; and the same at ten times the sensors."""

import datetime as dt
import signal
import time
from collections import namedtuple

import msgspec
import numpy as np

from rampwatch.data.store import Store

from ..common import FleetLoad, report
from .rig import SCRAPE_S, lanes_of, rig_of, size_of

READINGS, LANES = 23_900_000, 2

Figures = namedtuple("Figures", "rate decoding peak_mb restart_s")


class Typed(msgspec.Struct, gc=False):
    sensor: str
    time: dt.datetime
    ghi: float


def decoding_rate(bodies, numbers):
    """To the three arrays that an engine needs."""
    decode, count, began_s = msgspec.json.Decoder(list[Typed]).decode, 0, time.perf_counter()
    for body in bodies:
        rows = decode(body)
        columns = [numbers[r.sensor] for r in rows], [r.time.timestamp() for r in rows], [r.ghi for r in rows]
        count += min(len(np.array(column)) for column in columns)
    return count / (time.perf_counter() - began_s)


def measure(sites, calibrated):
    load = FleetLoad(sites)
    lanes = lanes_of(map(load.second, range(READINGS // len(load.sensor))), LANES)
    tenths = np.array_split(np.arange(len(lanes[0]) // 2), 10)

    def decoding_rates():
        return [decoding_rate(lanes[0][part[0] : part[-1] + 1], load.config.fleet.sensor_index) for part in tenths]

    # A flood passes a tenth as many seconds at ten times the sensors, and has as many scrapes in each.
    with rig_of(*load.tables, scrape_s=SCRAPE_S * sites // 1000) as rig:
        rig.calibrate(load.config.fleet.site_index if calibrated else [])
        rig.start()
        before = decoding_rates()
        with rig.watching_memory() as memory_mb:
            began_s = time.perf_counter()
            rig.flood(lanes)
            rig.service.http.get("/v1/events?limit=1").raise_for_status()  # Waits for the last to be filed.
            rate = READINGS / (time.perf_counter() - began_s)
        scrape_s = rig.ask("max_over_time(scrape_duration_seconds[10m])")
        rig.service.end(signal.SIGKILL)
        decoding = np.median(before + decoding_rates())
        restart_s = rig.start()
        rig.service.end()
        with Store(rig.data) as store:
            ((events,),) = store.results.events.database.query("SELECT count(*) FROM events")
        print(
            f"{len(load.sensor):,} sensors, {'calibrated' if calibrated else 'at fixed thresholds'}: "
            f"{rate:,.0f} readings/s, and msgspec alone {decoding:,.0f}; peak {max(memory_mb):,.0f} MB; "
            f"slowest scrape {scrape_s:.2f} s; ready {restart_s:.1f} s after kill -9; "
            f"{events / READINGS:.1%} events to readings, of {size_of(rig.data, 'events.db') / events:.0f} bytes"
        )
    return Figures(rate, decoding, max(memory_mb), restart_s)


def main():
    usual, fixed, large = measure(1000, True), measure(1000, False), measure(10_000, True)
    return [
        report("Ingest over decoding alone", usual.rate / usual.decoding, at_least=0.25),
        report("The same at fixed thresholds", fixed.rate / fixed.decoding, at_least=0.25),
        report("Memory", max(usual.peak_mb, fixed.peak_mb), at_most=1000, unit=" MB"),
        report("Restart", max(usual.restart_s, fixed.restart_s), at_most=10, unit=" s"),
        report("A second's work at ten times the sensors", 10 * usual.rate / large.rate, at_most=10, unit="x"),
        report("Memory at ten times the sensors", large.peak_mb / usual.peak_mb, at_most=10, unit="x"),
    ]

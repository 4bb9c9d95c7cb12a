"""Sustained ingest against msgspec alone, then a restart after kill -9; and the same at ten times the sensors."""

import datetime as dt
import signal
import time

import msgspec
import numpy as np

from ..common import FleetLoad, report
from .rig import lanes_of, rig_of, size_of

READINGS, LANES = 9_900_000, 2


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


def measure(sites):
    load = FleetLoad(sites)
    seconds = READINGS // len(load.sensor)
    lanes = lanes_of(map(load.second, range(seconds)), LANES)
    with rig_of(*load.tables) as rig:
        rig.start()
        before = decoding_rate(lanes[0][: seconds // 4], load.config.fleet.sensor_index)
        began_s = time.perf_counter()
        rig.flood(lanes)
        rig.service.http.get("/v1/events?limit=1").raise_for_status()  # Waits for the last to be filed.
        rate = READINGS / (time.perf_counter() - began_s)
        decoding = (before + decoding_rate(lanes[0][: seconds // 4], load.config.fleet.sensor_index)) / 2
        peak_mb, scrape_s = rig.memory_mb(), rig.ask("max_over_time(scrape_duration_seconds[10m])")
        rig.service.end(signal.SIGKILL)
        restart_s = rig.start()
        rig.service.end()
        print(
            f"{len(load.sensor):,} sensors: {rate:,.0f} readings/s, and msgspec alone {decoding:,.0f}; peak "
            f"{peak_mb:,.0f} "
            f"MB; slowest scrape {scrape_s:.2f} s; ready {restart_s:.1f} s after kill -9; the database has "
            f"{size_of(rig.data, '*.db') / READINGS:.1f} bytes a reading, with its journal"
        )
    return rate, decoding, peak_mb, restart_s


def main():
    rate, decoding, peak_mb, restart_s = measure(1000)
    large_rate, _, large_mb, _ = measure(10_000)
    return [
        report("Ingest over decoding alone", rate / decoding, at_least=0.25),
        report("Memory", peak_mb, at_most=1000, unit=" MB"),
        report("Restart", restart_s, at_most=10, unit=" s"),
        report("A second's work at ten times the sensors", 10 * rate / large_rate, at_most=10, unit="x"),
        report("Memory at ten times the sensors", large_mb / peak_mb, at_most=10, unit="x"),
    ]

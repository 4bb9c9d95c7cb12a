"""The engine at 1,000 sensors on one core, with each way of looking ahead, against the same engine without."""

import os
import time

import numpy as np

from rampwatch.data.readings import Readings
from rampwatch.stream.engine.core import Engine, compile_loops
from rampwatch.stream.engine.snapshot import take_snapshot
from tests.support.inputs import config_of, network_toml
from tests.support.measured import OAHU

from .common import oahu_places, report, variable_day

SITES, WARM_UP_S, TIMED_S = 59, 1200, 600
PARTS = {
    "nothing": "",
    "plant": 'plant = { rating = "20MW" }',
    "motion": "forecast = { motion = true }",
    "probability": "forecast = { probability = true }",
    "all": 'plant = { rating = "20MW" }\nforecast = { probability = true, motion = true }',
}


def measure(extra, time_ms, ghi):
    """Seconds of work for each second of readings, before and after alerts go out; and bytes of state a sensor."""
    places = oahu_places()
    sites = [
        network_toml({f"{n}-{k}": place for k, place in enumerate(places)}, OAHU.station, f"site{n}", extra)
        for n in range(SITES)
    ]
    compile_loops(fleet := config_of(*sites).fleet)
    engine, sensor, spent = Engine(fleet), np.arange(len(fleet.sensor_ids)), []
    shift = np.random.default_rng(0).integers(-7200, 5000, SITES)
    for row in len(time_ms) // 2 + np.arange(WARM_UP_S + TIMED_S):
        readings = Readings(fleet.sensor_ids, sensor, np.full(len(sensor), time_ms[row]), ghi[row + shift].ravel())
        began_s = time.perf_counter()
        engine.detect(readings)
        detected_s = time.perf_counter()
        engine.look_ahead(None)
        spent.append((detected_s - began_s, time.perf_counter() - detected_s))
    return np.array(spent[WARM_UP_S:]), sum(each.nbytes for each in take_snapshot(engine).arrays.values()) / len(sensor)


def main():
    cores, (time_ms, ghi), mean_s = os.sched_getaffinity(0), variable_day(), {}
    os.sched_setaffinity(0, [min(cores)])
    for name, extra in PARTS.items():
        spent, size = measure(extra, time_ms, ghi)
        mean_s[name] = spent.sum(axis=1).mean()
        print(
            f"{name}: {mean_s[name]:.2%} of a core, {mean_s[name] / mean_s['nothing']:.1f} times the plain engine; "
            f"{spent[:, 0].mean() * 1000:.1f} ms until alerts; the longest second's forecasts "
            f"{spent[:, 1].max() * 1000:.0f} ms; {size / 1000:.0f} kB a sensor"
        )
    os.sched_setaffinity(0, cores)
    return [report("Sensors at 1 Hz that one core takes with all on", SITES * 17 / mean_s["all"], at_least=1000)]

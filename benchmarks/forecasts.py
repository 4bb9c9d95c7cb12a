"""The engine at 1,000 sensors on one core, with each kind of forecast, against the same engine without."""

import os
import time
from dataclasses import dataclass

import numpy as np

from rampwatch.data.readings import Readings
from rampwatch.stream.engine.core import Engine, compile_loops
from rampwatch.stream.engine.snapshot import take_snapshot
from tests.support.inputs import config_of, network_toml
from tests.support.measured import OAHU

from .common import oahu_positions_m, report, site_shifts_s, variable_day

SITES, WARM_UP_S, TIMED_S = 59, 1200, 600
SETTINGS = {
    "nothing": "",
    "plant": 'plant = { rating = "20MW" }',
    "motion": "forecast = { motion = true }",
    "probability": "forecast = { probability = true }",
    "all": 'plant = { rating = "20MW" }\nforecast = { probability = true, motion = true }',
}


@dataclass(frozen=True)
class Cost:
    """For each second of readings, the seconds of work before its alerts go out and after."""

    detecting_s: np.ndarray
    forecasting_s: np.ndarray
    state_bytes_per_sensor: float

    @property
    def share_of_core(self):
        return (self.detecting_s + self.forecasting_s).mean()


def measure(extra, time_ms, ghi):
    places = oahu_positions_m()
    sites = [
        network_toml({f"{n}-{k}": place for k, place in enumerate(places)}, OAHU.station, f"site{n}", extra)
        for n in range(SITES)
    ]
    compile_loops(fleet := config_of(*sites).fleet)
    engine, sensor, shift_s = Engine(fleet), np.arange(len(fleet.sensor_ids)), site_shifts_s(SITES)
    detecting_s, forecasting_s = [], []
    for row in len(time_ms) // 2 + np.arange(WARM_UP_S + TIMED_S):
        readings = Readings(fleet.sensor_ids, sensor, np.full(len(sensor), time_ms[row]), ghi[row + shift_s].ravel())
        began_s = time.perf_counter()
        engine.detect(readings)
        detected_s = time.perf_counter()
        engine.look_ahead(None)
        forecasting_s.append(time.perf_counter() - detected_s)
        detecting_s.append(detected_s - began_s)
    state_bytes = sum(each.nbytes for each in take_snapshot(engine).arrays.values())
    return Cost(np.array(detecting_s[WARM_UP_S:]), np.array(forecasting_s[WARM_UP_S:]), state_bytes / len(sensor))


def main():
    cores, day, costs = os.sched_getaffinity(0), variable_day(), {}
    os.sched_setaffinity(0, [min(cores)])
    for name, extra in SETTINGS.items():
        cost = costs[name] = measure(extra, day.time_ms, day.ghi)
        print(
            f"{name}: {cost.share_of_core:.2%} of a core, "
            f"{cost.share_of_core / costs['nothing'].share_of_core:.1f} times the engine with nothing on; "
            f"{cost.detecting_s.mean() * 1000:.1f} ms until alerts; the longest second's forecasts "
            f"{cost.forecasting_s.max() * 1000:.0f} ms; {cost.state_bytes_per_sensor / 1000:.0f} kB a sensor"
        )
    os.sched_setaffinity(0, cores)
    sensors_per_core = SITES * len(oahu_positions_m()) / costs["all"].share_of_core
    return [report("Sensors at 1 Hz that one core takes with all on", sensors_per_core, at_least=1000)]

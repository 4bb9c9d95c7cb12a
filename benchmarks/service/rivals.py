"""The scoring written plainly with pandas, pvlib and PyWavelets, and as a Quix Streams app, beside the engine.

Neither rival checks quality, joins ramps into events, raises alerts or stores readings, which favours them.
Each must find the same high and severe ramps as the engine.
"""

import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pywt

from rampwatch.data.records import classes_for
from rampwatch.stream.engine.core import Engine
from tests.support import reference

from ..common import SENSORS_EACH, FleetLoad, report
from ..kafka import drain, fresh_fleet, in_hundreds, send

QUIX, QUIX_ENVIRONMENT = "quixstreams==3.28.1", Path(sys.prefix) / "quix"
WINDOW, LEVELS, PANDAS_SITES, PANDAS_S, QUIX_S = 2048, 11, 100, 10, 200
CLASSES = {window_s: classes_for(None, window_s) for window_s in (1, 10, 60)}


def engine_ramps(load, seconds, after_s=0):
    """High and severe ramps, and readings a second."""
    engine, batches = Engine(load.config.fleet), [load.second(number) for number in range(seconds)]
    for batch in batches[:after_s]:
        engine.process(batch)
    (group,), began_s = engine.sensor_groups, time.perf_counter()
    group.gauges.ramps[:] = 0
    for batch in batches[after_s:]:
        engine.process(batch)
    return group.gauges.ramps[..., 2:].sum(), (seconds - after_s) * len(load.sensor) / (time.perf_counter() - began_s)


def with_pandas(load):
    """Each second, for all sensors at once: move the window on, locate each site's sun, and transform the window."""
    stations, ramps = [site.station for site in load.config.fleet.sites], 0

    def frame_of(numbers):
        seconds = [load.second(number) for number in numbers]
        return pd.DataFrame(
            [s.ghi for s in seconds], pd.to_datetime([s.time_ms[0] for s in seconds], unit="ms", utc=True)
        )

    window = frame_of(range(WINDOW))
    clearness = window.div(reference.sky(stations[0], window.index).top, axis=0)
    new_rows, began_s = [frame_of([WINDOW + number]) for number in range(PANDAS_S)], time.perf_counter()
    for new in new_rows:
        top = np.repeat([reference.sky(station, new.index).top.iloc[0] for station in stations], SENSORS_EACH)
        window, clearness = pd.concat([window.iloc[1:], new]), pd.concat([clearness.iloc[1:], new / top])
        for window_s, classes in CLASSES.items():
            moments = {way: vars(getattr(classes, way)) for way in ("up", "down")}
            delta = window.iloc[-1] - window.iloc[-1 - window_s]
            ramps += (reference.scored(delta, moments | {"boundaries": classes.boundaries}).level >= 2).sum()
        details = pywt.swt(clearness.to_numpy().T.copy(), "haar", LEVELS, norm=True, trim_approx=True)[1:]
        assert np.isfinite([np.square(detail).mean(axis=1) for detail in details]).all()
    return ramps, PANDAS_S * len(load.sensor) / (time.perf_counter() - began_s)


def with_quix(load):
    if not (QUIX_ENVIRONMENT / "bin/python").exists():
        subprocess.run([sys.executable, "-m", "venv", QUIX_ENVIRONMENT], check=True)
    subprocess.run([QUIX_ENVIRONMENT / "bin/pip", "install", "-qq", "--disable-pip-version-check", QUIX], check=True)
    seconds = load.second(0).time_ms[0] // 1000 + np.arange(QUIX_S)
    sun = reference.sky(load.config.fleet.sites[0].station, pd.to_datetime(seconds, unit="s", utc=True))
    with fresh_fleet(load) as fleet:
        send(fleet, in_hundreds(fleet, load, QUIX_S))
        job = {
            "topic": fleet.cluster.topic("readings"),
            "readings": QUIX_S * len(load.sensor),
            "sun": dict(zip(seconds.tolist(), sun[["top", "clear"]].to_numpy().tolist(), strict=True)),
            "classes": [
                (w, (c.up.mean, c.up.std), (c.down.mean, c.down.std), c.boundaries) for w, c in CLASSES.items()
            ],
        }
        (fleet.folder / "job.json").write_text(json.dumps(job))
        app = QUIX_ENVIRONMENT / "bin/python", "-P", Path(__file__).with_name("quix_app.py")
        arguments = fleet.config.settings.kafka.brokers[0], "state", "job.json"
        done = subprocess.run([*app, *arguments], cwd=fleet.folder, stdout=subprocess.PIPE, timeout=900, check=True)
    rate, ramps = done.stdout.split()
    return int(ramps), float(rate)


def main():
    part, load = FleetLoad(PANDAS_SITES), FleetLoad()
    (pandas_ramps, pandas_rate), (quix_ramps, quix_rate) = with_pandas(part), with_quix(load)
    ramps, engine_rate = engine_ramps(load, QUIX_S)
    with fresh_fleet(load) as fleet:
        send(fleet, in_hundreds(fleet, load, QUIX_S))
        worker_rate = drain("worker", fleet, QUIX_S * len(load.sensor))
    same = (pandas_ramps, quix_ramps) == (engine_ramps(part, WINDOW + PANDAS_S, WINDOW)[0], ramps)
    print(f"All found the same ramps ({pandas_ramps:,} and {quix_ramps:,}): {same}")
    print(f"Readings a second: pandas {pandas_rate:,.0f}, and the engine {engine_rate:,.0f}")
    print(f"On the same broker and messages: Quix Streams {quix_rate:,.0f}, and a worker {worker_rate:,.0f}")
    return [same, report("A worker over Quix Streams", worker_rate / quix_rate, at_least=1, unit="x")]

"""Whatever a logger does in daylight, its sensor is scored, or an open alert says why not."""

import json

import numpy as np
import pytest

from rampwatch.data.messages import decode_readings
from rampwatch.data.readings import Readings
from rampwatch.models import Station
from rampwatch.stream.engine.core import Engine
from rampwatch.stream.engine.driver import EngineDriver
from rampwatch.stream.engine.output import Output
from tests.support.engine_runs import final, restarted
from tests.support.inputs import NOON_S, config_of, equator_toml, simulated

STEP_S, SPAN_S, TICK_S, LIMIT_S = 5, 5400, 10, 300
STATION = Station(0, 0, STEP_S)
FLEET = config_of(equator_toml("a", STATION)).fleet
START_S = NOON_S - SPAN_S // 2
SLOW_INTERVALS_S = 15, 35, 80, 300


def each_step(change):
    return lambda rng, rows: [change(rng, *row) for row in rows]


def slow(rng, rows):
    return rows[:: rng.choice(SLOW_INTERVALS_S) // STEP_S]


def stray(rng, rows):
    return [(rows[0][0], rows[0][1] + rng.choice([240, -240, 86_400, -(10**8)]), rows[0][2]), *rows[1:]]


def bursts(order):
    return lambda rng, rows: [
        (rows[min(start + 11, len(rows) - 1)][0], stamp_s, ghi)
        for start in range(0, len(rows), 12)
        for _, stamp_s, ghi in rows[start : start + 12][::order]
    ]


#: Each turns a stretch of a sound logger's (arrival, stamp, GHI) rows into a faulty one's.
FAULTS = {
    "sound": lambda rng, rows: rows,
    "silent": lambda rng, rows: [],
    "slow": slow,
    "uneven": lambda rng, rows: [row for row in rows if rng.random() < 0.06],
    "stray stamp": stray,
    "bursts": bursts(1),
    "reversed bursts": bursts(-1),
    "catching up": lambda rng, rows: [(rows[-1][0], stamp_s, ghi) for _, stamp_s, ghi in rows],
    "repeating": lambda rng, rows: [(at_s, *rows[0][1:]) for at_s, _, _ in rows],
    "held": lambda rng, rows: [(at_s, stamp_s, rows[n // 12 * 12][2]) for n, (at_s, stamp_s, _) in enumerate(rows)],
    "jitter": each_step(lambda rng, at_s, stamp_s, ghi: (at_s, stamp_s + STEP_S / 2 + rng.uniform(-0.3, 0.3), ghi)),
    "nulls": each_step(lambda rng, at_s, stamp_s, ghi: (at_s, stamp_s, None)),
    "zeros": each_step(lambda rng, at_s, stamp_s, ghi: (at_s, stamp_s, 0 if rng.random() < 0.05 else ghi)),
    "wrapped": each_step(lambda rng, at_s, stamp_s, ghi: (at_s, stamp_s, ghi - 1500)),
    "unreadable": each_step(lambda rng, at_s, stamp_s, ghi: (at_s, stamp_s, "high")),
}
CLOCK_ERRORS_S = 0, 0, 0, -3600, 3600, 55, -900, 946_684_800 - START_S


def faulty_logger(seed):
    """Bodies by their time of arrival, and the name of what the logger was doing from each time on."""
    rng, ghi = np.random.default_rng(seed), simulated(STATION, sensors=("a",), coverage=0.4)["a"]
    ghi = dict(zip(ghi.index.as_unit("s").asi8.tolist(), ghi, strict=True))
    bodies, story, from_s, error_s = {}, {}, START_S, 0
    while from_s < START_S + SPAN_S:
        until_s = from_s + STEP_S * int(rng.integers(6, 200))
        name = rng.choice(list(FAULTS)) if story else "sound"
        error_s = int(rng.choice(CLOCK_ERRORS_S)) if story and rng.random() < 0.4 else error_s
        story[from_s - START_S] = f"{name}, clock {error_s:+} s"
        for at_s, stamp_s, value in FAULTS[name](
            rng, [(t, t + error_s, ghi[t]) for t in range(from_s, until_s, STEP_S)]
        ):
            bodies.setdefault(at_s, []).append({"sensor": "a", "time": float(stamp_s), "ghi": value})
        from_s = until_s
    return {at_s: decode_readings(json.dumps(body).encode(), FLEET).readings for at_s, body in bodies.items()}, story


@pytest.mark.parametrize("seed", range(8))
def test_no_five_minutes_of_daylight_pass_with_neither_scoring_nor_an_alert(seed):
    (bodies, story), driver = faulty_logger(seed), EngineDriver(FLEET, START_S)
    covered_s, ramps, arrived_s, interval_s = START_S, 0, START_S, STEP_S
    for now_s in range(START_S, START_S + SPAN_S, STEP_S):
        if now_s in bodies:
            driver.detect(bodies[now_s], now_s * 1000, now_s)
            interval_s, arrived_s = min(now_s - arrived_s, max(SLOW_INTERVALS_S)), now_s
        if now_s % TICK_S == 0:
            tick = driver.tick(now_s * 1000, now_s)
            driver.advance(tick)
            driver.notice_silence(tick)
        before, ramps = ramps, driver.engine.sensor_groups[0].gauges.ramps.sum()
        if ramps > before or any(episode.standing for episode in driver.engine.health.episodes.values()):
            covered_s = now_s
        assert now_s - covered_s <= max(LIMIT_S, 3 * interval_s) + TICK_S, (
            f"blind from {covered_s - START_S} s on, in {story}"
        )


@pytest.mark.parametrize("seed", range(3))
def test_batch_cuts_and_restarts_change_nothing_that_such_a_logger_brings_about(seed):
    def records(output):
        stored = (
            zip(rows.readings.time_ms.tolist(), rows.readings.marks.tolist(), strict=True) for rows in output.history
        )
        return final(output), sorted(pair for rows in stored for pair in rows)

    bodies, _ = faulty_logger(seed)
    engine, output = Engine(FLEET), Output()
    for number, (at_s, readings) in enumerate(bodies.items()):
        output.extend(engine.process(readings, at_s * 1000).output)
        engine = restarted(engine) if number % 40 == 0 else engine
    arrived_ms = np.repeat([at_s * 1000 for at_s in bodies], [len(readings) for readings in bodies.values()])
    whole = Engine(FLEET).process(Readings.join(list(bodies.values())), None, arrived_ms).output
    assert records(output) == records(whole)
    assert whole.events

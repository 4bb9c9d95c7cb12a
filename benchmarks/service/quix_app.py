"""The scoring as a stateful Quix Streams app. It runs in an environment of its own, with no rampwatch.

Arguments: a broker, a state folder, and a JSON file with the count of readings, the sun's tables and the classes.
Prints readings a second and the count of high and severe ramps. State is in RocksDB, with a changelog topic.
"""

import bisect
import json
import sys
import time
from array import array
from pathlib import Path

from quixstreams import Application

LEVELS, RECENT_WEIGHT = 11, 1 / 600
RING = 2**LEVELS + 1
# One sensor's state is packed as doubles, since JSON would spend its time on the ring.
COUNT, GHI_SUM, TOP_SUM, CLEAR_SUM, CHANGE, POWER = range(6)
RECENT = POWER + LEVELS
SUMS = RECENT + 61
EMPTY = bytes(8 * (SUMS + RING))

broker, state_dir, job = sys.argv[1], sys.argv[2], json.loads(Path(sys.argv[3]).read_text())
seen = {"readings": 0, "ramps": 0}


def score(own, reading):
    count, ghi, (top, clear_sky) = int(own[COUNT]), reading["ghi"], job["sun"][str(int(reading["time"]))]
    own[RECENT + count % 61] = ghi
    for window, up, down, boundaries in job["classes"]:
        if count >= window and (delta := ghi - own[RECENT + (count - window) % 61]):
            mean, deviation = up if delta > 0 else down
            if (level := bisect.bisect_right(boundaries, (abs(delta) - mean) / deviation)) >= 2:
                yield reading | {"window_s": window, "delta": delta, "level": level}
    own[GHI_SUM] += ghi
    own[TOP_SUM] += top
    own[CLEAR_SUM] += clear_sky
    own[CHANGE] += abs(ghi - own[RECENT + (count - 1) % 61]) if count else 0
    total = own[SUMS + (count + 1) % RING] = own[SUMS + count % RING] + ghi / top
    for level in range(min(LEVELS, (count + 1).bit_length() - 1)):
        half = 2**level
        middle, start = own[SUMS + (count + 1 - half) % RING], own[SUMS + (count + 1 - 2 * half) % RING]
        own[POWER + level] += RECENT_WEIGHT * (((total - 2 * middle + start) / (2 * half)) ** 2 - own[POWER + level])
    own[COUNT] = count + 1


def take(readings, state):
    seen.setdefault("began_s", time.perf_counter())
    sensors = {name: array("d", state.get_bytes(name, EMPTY)) for name in {each["sensor"] for each in readings}}
    ramps = [ramp for reading in readings for ramp in score(sensors[reading["sensor"]], reading)]
    for name, own in sensors.items():
        state.set_bytes(name, own.tobytes())
    seen["readings"] += len(readings)
    seen["ramps"] += len(ramps)
    if seen["readings"] == job["readings"]:
        print(seen["readings"] / (time.perf_counter() - seen["began_s"]), seen["ramps"], flush=True)
        app.stop()
    return ramps


app = Application(broker, consumer_group="quix", auto_offset_reset="earliest", state_dir=state_dir, loglevel="WARNING")
app.dataframe(app.topic(job["topic"])).apply(take, stateful=True, expand=True).to_topic(app.topic("ramps"))
app.run()

"""Each sensor's latest figures and running counts, for display. No result depends on them."""

import numpy as np

from ...models._arrays import NEVER, Codes, Floats, Ints, Records, compiled
from ...models.ramps.scoring import CLASS_NAMES, Scores
from ...models.solar.sun import Sun

#: Peaks are kept for this period and the one before, so that no scrape of up to a minute misses one.
PEAK_PERIOD_MS = 60_000


_SENSOR = np.dtype([("time_ms", "i8"), ("ghi", "f8"), ("clear_sky", "f8")])
_WINDOW = np.dtype(
    [
        ("delta", "f8"),
        ("z", "f8"),
        ("level", "i8"),
        ("peak_z", "f8"),
        ("peak_size", "f8"),
        ("earlier_peak_z", "f8"),
        ("earlier_peak_size", "f8"),
    ]
)


class Gauges:
    """Arrays with a row for each sensor.

    Attributes:
        newest: The newest reading.
        windows: The newest ramp and recent peaks, by window.
        ramps: Counts of ramps, by window and class.
    """

    def __init__(self, sensors: int, windows: int) -> None:
        self.newest: Records = np.zeros(sensors, _SENSOR)
        self.newest["time_ms"] = NEVER
        self.windows: Records = np.zeros((sensors, windows), _WINDOW)
        self.ramps = np.zeros((sensors, windows, len(CLASS_NAMES)), np.int64)

    def update(self, sensor: Ints, time_ms: Ints, ghi: Floats, sun: Sun, delta: Floats, scores: Scores) -> None:
        readings = sensor, time_ms, ghi, sun.clear_sky, delta, scores.z, scores.level
        _update(self.newest, self.windows, self.ramps, *readings)


@compiled
def _update(
    newest: Records,
    windows: Records,
    ramps: Ints,
    sensor: Ints,
    time_ms: Ints,
    ghi: Floats,
    clear_sky: Floats,
    delta: Floats,
    z: Floats,
    level: Codes,
) -> None:
    for i, row in enumerate(sensor):
        last = newest[row]
        periods = time_ms[i] // PEAK_PERIOD_MS - last["time_ms"] // PEAK_PERIOD_MS
        last["time_ms"], last["ghi"], last["clear_sky"] = time_ms[i], ghi[i], clear_sky[i]
        for window in range(delta.shape[1]):
            own = windows[row, window]
            if periods:
                own["earlier_peak_z"] = own["peak_z"] if periods == 1 else -np.inf
                own["earlier_peak_size"] = own["peak_size"] if periods == 1 else -np.inf
                own["peak_z"] = own["peak_size"] = -np.inf
            own["delta"], own["z"], own["level"] = delta[i, window], z[i, window], level[i, window]
            if level[i, window] >= 0:
                ramps[row, window, level[i, window]] += 1
                own["peak_size"] = max(own["peak_size"], abs(delta[i, window]))
            if z[i, window] > own["peak_z"]:
                own["peak_z"] = z[i, window]

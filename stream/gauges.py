"""Each sensor's latest figures and running counts, for display. No result depends on them."""

import numpy as np

from ..models._arrays import NEVER, Codes, Floats, Ints, Records, compiled
from ..models.classes import CLASS_NAMES, Scores
from ..models.sun import Sun

#: Peaks are kept for this period and the one before, so that no scrape of up to a minute misses one.
PEAK_PERIOD_MS = 60_000


class Gauges:
    def __init__(self, sensors: int, windows: int) -> None:
        self.state: Records = np.zeros(
            sensors,
            [
                ("time_ms", "i8"),
                ("ghi", "f8"),
                ("clear_sky", "f8"),
                ("delta", "f8", (windows,)),
                ("z", "f8", (windows,)),
                ("level", "i8", (windows,)),
                ("peak_z", "f8", (2, windows)),
                ("peak_size", "f8", (2, windows)),
                ("ramps", "i8", (windows, len(CLASS_NAMES))),
            ],
        )
        self.state["time_ms"] = NEVER

    def update(self, sensor: Ints, time_ms: Ints, ghi: Floats, sun: Sun, delta: Floats, scores: Scores) -> None:
        _update(self.state, sensor, time_ms, ghi, sun.clear_sky, delta, scores.z, scores.level)


@compiled
def _update(
    state: Records, sensor: Ints, time_ms: Ints, ghi: Floats, clear_sky: Floats, delta: Floats, z: Floats, level: Codes
) -> None:
    for i in range(len(sensor)):
        own = state[sensor[i]]
        peak_z, peak_size = own["peak_z"], own["peak_size"]
        periods = time_ms[i] // PEAK_PERIOD_MS - own["time_ms"] // PEAK_PERIOD_MS
        own["time_ms"], own["ghi"], own["clear_sky"] = time_ms[i], ghi[i], clear_sky[i]
        for window in range(delta.shape[1]):
            if periods:
                peak_z[1, window] = peak_z[0, window] if periods == 1 else -np.inf
                peak_size[1, window] = peak_size[0, window] if periods == 1 else -np.inf
                peak_z[0, window] = peak_size[0, window] = -np.inf
            own["delta"][window], own["z"][window] = delta[i, window], z[i, window]
            own["level"][window] = level[i, window]
            if level[i, window] >= 0:
                own["ramps"][window, level[i, window]] += 1
                peak_size[0, window] = max(peak_size[0, window], abs(delta[i, window]))
            if z[i, window] > peak_z[0, window]:
                peak_z[0, window] = z[i, window]

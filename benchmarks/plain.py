"""The engine's job written plainly, one reading at a time: the yardstick for its speed.

It uses the same methods (a sun table, running sums), so the ratio measures the implementation alone.
"""

import bisect
import math
from collections import deque

import numpy as np

from rampwatch.models.ramps.scoring import HIGH, LOW, SEVERE
from rampwatch.models.solar.sun import locate_sun

LEVELS = 11
RECENT_WEIGHT = 1 - math.exp(-1 / 600)
DAYLIGHT, WAVELET_SUN, LOW_SUN = (math.sin(math.radians(degrees)) for degrees in (2, 5, 10))


class PlainSite:
    """A site with a step of 1 s, over one day."""

    def __init__(self, station, day_start_s, classes):
        self.day_start_s = day_start_s
        sun = locate_sun(station, (day_start_s + np.arange(0, 86400, 300)) * 1000)
        self.cos_zenith, self.clear_sky = sun.cos_zenith.tolist(), sun.clear_sky.tolist()
        self.normal = float(sun.normal[len(sun.normal) // 2])
        self.classes = classes
        self.alerts = []

    def sun(self, time_s):
        row, seconds = divmod(time_s - self.day_start_s, 300)
        after = seconds / 300
        cos_zenith = self.cos_zenith[row] * (1 - after) + self.cos_zenith[row + 1] * after
        return cos_zenith, self.clear_sky[row] * (1 - after) + self.clear_sky[row + 1] * after

    def alert(self, time_s, severe):
        if not self.alerts or time_s > self.alerts[-1]["last"] + 600:
            self.alerts.append({"start": time_s, "critical": False})
        self.alerts[-1]["last"] = time_s
        self.alerts[-1]["critical"] |= severe


class PlainSensor:
    def __init__(self, name, site):
        self.name, self.site = name, site
        self.newest_s = None
        self.recent = {}
        self.runs = dict.fromkeys(site.classes)
        self.events = []
        self.counts = {window: [0, 0, 0, 0] for window in site.classes}
        self.sums = deque([0.0], maxlen=2**LEVELS + 1)
        self.recent_power, self.recent_weight = [0.0] * LEVELS, [0.0] * LEVELS
        self.day_power, self.day_terms = [0.0] * LEVELS, [0] * LEVELS
        self.day = dict.fromkeys(("ghi", "extraterrestrial", "clear_sky", "change", "squares", "samples"), 0.0)

    def process(self, time_s, ghi):
        cos_zenith, clear_sky = self.site.sun(time_s)
        lowest = -4 if cos_zenith > LOW_SUN else -30
        if not lowest <= ghi <= 1.5 * self.site.normal * max(cos_zenith, 0) ** 1.2 + 100:
            return
        if self.newest_s is not None and time_s <= self.newest_s:
            return
        if self.newest_s != time_s - 1:
            self.sums = deque([0.0], maxlen=self.sums.maxlen)
        self.newest_s = time_s
        if cos_zenith > DAYLIGHT:
            self.recent[time_s] = ghi
            self.recent.pop(time_s - 61, None)
            self.score_ramps(time_s, ghi)
            self.add_to_day(time_s, ghi, self.site.normal * cos_zenith, clear_sky)
        if cos_zenith > WAVELET_SUN:
            self.add_wavelets(ghi / (self.site.normal * cos_zenith))

    def score_ramps(self, time_s, ghi):
        for window, classes in self.site.classes.items():
            before = self.recent.get(time_s - window)
            delta = 0 if before is None else ghi - before
            moments = classes.up if delta > 0 else classes.down
            z = (abs(delta) - moments.mean) / moments.std
            level = bisect.bisect_right(classes.boundaries, z) if delta else LOW
            self.counts[window][level] += 1
            run = self.runs[window]
            if run and (level < HIGH or run["delta"] * delta < 0 or run["end"] != time_s - 1):
                self.events.append(run)
                run = self.runs[window] = None
            if level >= HIGH:
                if run is None:
                    run = self.runs[window] = {"sensor": self.name, "window": window, "start": time_s, "delta": 0}
                if abs(delta) > abs(run["delta"]):
                    run.update(delta=delta, z=z, level=level, peak=time_s)
                run["end"] = time_s
                if abs(delta) >= 100:
                    self.site.alert(time_s, level == SEVERE)

    def add_to_day(self, time_s, ghi, extraterrestrial, clear_sky):
        day = self.day
        day["samples"] += 1
        day["ghi"] += ghi
        day["extraterrestrial"] += extraterrestrial
        day["clear_sky"] += clear_sky
        day["squares"] += (ghi - extraterrestrial) ** 2
        day["change"] += abs(ghi - self.recent.get(time_s - 1, ghi))

    def add_wavelets(self, clearness):
        sums = self.sums
        sums.append(sums[-1] + clearness)
        for level in range(LEVELS):
            half = 2**level
            if len(sums) <= 2 * half:
                break
            power = ((sums[-1] - 2 * sums[-1 - half] + sums[-1 - 2 * half]) / (2 * half)) ** 2
            self.recent_power[level] += RECENT_WEIGHT * (power - self.recent_power[level])
            self.recent_weight[level] += RECENT_WEIGHT * (1 - self.recent_weight[level])
            self.day_power[level] += power
            self.day_terms[level] += 1

"""A durable engine on a virtual clock, fed as a logger would. Times are seconds after noon on the equator."""

import itertools

from rampwatch.data.readings import EARLIEST_MS, LATEST_MS, Readings
from rampwatch.data.store.lookup import readings_between
from rampwatch.stream.local.durable_engine import DurableEngine

from .inputs import EQUATOR, NOON_S, around_noon, config_of, equator_toml


def sky(at_s, falls_s=(), lasting_s=30):
    """Steady sun with a little noise, and a deep shadow from each of those times."""
    shaded = any(fall_s <= at_s < fall_s + lasting_s for fall_s in falls_s)
    return (300 if shaded else 950) + round(at_s * 7.3) % 11 / 10


class LiveFeed:
    def __init__(self, store, sensors=("a",), station=EQUATOR, extra=""):
        self.store, self.fleet = store, config_of(equator_toml(sensors, station, extra=extra)).fleet
        self.notified, self.outcomes = [], []
        self.restart()

    def restart(self):
        self.durable = DurableEngine(self.fleet, self.store)
        self.durable.listeners.append(lambda output: self.notified.extend(c for c in output.alerts if c.notify))

    def send(self, rows):
        """From (arrival, stamp, GHI) rows, or with a sensor's id before them. Those of one arrival are one body."""
        rows = [row if len(row) == 4 else ("a", *row) for row in rows]
        for at_s, body in itertools.groupby(rows, lambda row: row[1]):
            readings = around_noon(self.fleet, [(sensor, stamp_s, ghi) for sensor, _, stamp_s, ghi in body])
            self.outcomes += self.durable.ingest(readings, round((NOON_S + at_s) * 1000)).outcome.tolist()
        self.durable.look_ahead()
        return self

    def alerts(self, kind):
        return self.store.results.alerts.page.all({"kind = ?": kind})

    def kinds_notified(self):
        return {change.alert.kind for change in self.notified}

    def falls_s(self, window_s=1, sensor="a"):
        """When each event of falling light began."""
        where = {"window_s = ?": window_s, "direction = ?": "down", "sensor = ?": sensor}
        return [event.start.timestamp() - NOON_S for event in self.store.results.events.page.all(where)]

    def history(self):
        return Readings.join(list(readings_between(self.store, "plant", None, EARLIEST_MS, LATEST_MS)))

    def stored_s(self):
        return (self.history().time_ms / 1000 - NOON_S).tolist()

    def status(self, sensor=0):
        return self.durable.driver.live(0).sensors[sensor]

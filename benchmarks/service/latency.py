"""From a reading's due time to its alert at a webhook, at 10,000 readings a second sent on a schedule.

Times count from when a body was due, so a stall shows in every body that it holds up.
"""

import datetime as dt
import os
import shutil
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from rampwatch.data.store import Store
from rampwatch.models import Station
from rampwatch.models.solar.station import day_to_date
from rampwatch.models.solar.sun import SunTables, locate_sun
from tests.support.measured import site_toml
from tests.support.receivers import Webhook

from ..common import FleetLoad, report, whole_day
from .rig import bodies_of, lanes_of, rig_of

LANES, SECONDS, PREPARING_S = 20, 240, 35
SUNSET_S, MIDNIGHT_S, NIGHTLY_S = 50, 80, 100
# The first ramps open an alert at nearly every sunny site at once.
SETTLING_S = 30


def stations(start_s):
    """400 sites near noon, 400 whose sun sets during the run, and 200 whose day rolls over."""

    def with_solar_time(hours, at_s):
        return Station(0, ((hours - at_s / 3600) * 15 + 180) % 360 - 180, 1)

    # A day ends on the first five minutes of solar time that are dark.
    dusk_s = locate_sun(Station(0, 0, 1), np.array([start_s * 1000])).sunset_ms[0] / 1000
    noon, dusk = with_solar_time(12, start_s + NIGHTLY_S), with_solar_time(dusk_s / 3600, start_s + SUNSET_S)
    return [noon, dusk, noon, dusk, with_solar_time(0, start_s + MIDNIGHT_S)] * 200


def prepare(start_s, webhook):
    load, places = FleetLoad(), stations(start_s)
    # A short quiet time makes the real ramps open some alerts every second. The sunny sites' night is at noon.
    shared = f'alerts.quiet = "2s"\ncalibration.at = "12:00"\n[[receivers]]\nname = "local"\nurl = "{webhook.url}"'
    tables = [
        site_toml(site.id, place, site.sensor_ids) for site, place in zip(load.config.fleet.sites, places, strict=True)
    ]
    sun = SunTables(places)
    # One earlier second gives the sites at dusk some daylight to summarise.
    earlier = bodies_of(load.under(sun, start_s + SUNSET_S - 320, 0), 1)
    lanes = lanes_of((load.under(sun, start_s + n, n) for n in range(SECONDS)), LANES)
    return [shared, *tables], earlier, lanes, places[0]


def give_yesterday(rig, station, start_s):
    """Work for the nightly job: the same day at every sunny site."""
    day = station.day_at(start_s * 1000) - 1
    with Store(rig.data) as store:
        store.history.append("site0", day_to_date(day), whole_day(station, day))
    for number in (n for n in range(1, 1000) if n % 5 in (0, 2)):
        folder = rig.data / "history"
        shutil.copytree(folder / "site=site0", folder / f"site=site{number}", copy_function=os.link)


def main():
    heard, answered = [], []
    with Webhook(answer=lambda body: heard.append((time.time(), body)) or 200) as webhook:
        start_s = int(time.time()) + PREPARING_S
        tables, earlier, lanes, sunny = prepare(start_s, webhook)
        with rig_of(*tables) as rig:
            rig.start()
            give_yesterday(rig, sunny, start_s)
            rig.flood([earlier])
            assert time.time() < start_s, "the preparations took too long"

            def send_on_schedule(lane):
                send = rig.sender()
                for number, body in enumerate(lanes[lane]):
                    time.sleep(max((due_s := start_s + number + lane / LANES) - time.time(), 0))
                    send(body)
                    answered.append((due_s - start_s, time.time() - due_s))

            with rig.watching_memory() as memory_mb, ThreadPoolExecutor(LANES) as pool:
                list(pool.map(send_on_schedule, range(LANES)))
            time.sleep(1)
            snapshots = [path.stat().st_mtime - start_s for path in rig.data.glob("snapshots/*.npz")]
            peak_mb, days = max(memory_mb), rig.service.items("days", site="site1")
            scrapes = rig.ask("sum_over_time(up[10m])"), rig.ask("avg_over_time(scrape_duration_seconds[4m])")
            fitted = rig.service.log.count("nightly calibration")

    alerts = []
    for at_s, body in heard:
        if body["change"] == "opened" and body["kind"] == "ramp":
            due_s = dt.datetime.fromisoformat(body["start"]).timestamp() + int(body["site"][4:]) * LANES // 1000 / LANES
            alerts.append((due_s - start_s, at_s - due_s))
    print(
        f"{len(alerts):,} alerts, {len(snapshots)} snapshot, {fitted} sites calibrated, "
        f"{scrapes[0]:.0f} scrapes of {scrapes[1]:.2f} s; peak {peak_mb:,.0f} MB"
    )
    spans = {
        "first burst": (0, SETTLING_S),
        "sunset": (SUNSET_S - 1, SUNSET_S + 10),
        "midnight": (MIDNIGHT_S - 1, MIDNIGHT_S + 10),
        "nightly job": (NIGHTLY_S, snapshots[0] - 3),
        "snapshot": (snapshots[0] - 3, snapshots[0] + 20),
        "all": (0, SECONDS),
    }
    worst = 0
    for name, (first_s, last_s) in spans.items():
        ours, acks = (
            np.array([late for at, late in rows if first_s <= at < last_s]) * 1000 for rows in (alerts, answered)
        )
        print(
            f"{name:>18}: {len(ours):5,} alerts, median {np.median(ours):4.0f} ms, 99th "
            f"{np.percentile(ours, 99):4.0f} ms, "
            f"worst {ours.max():4.0f} ms; acknowledgements 99th {np.percentile(acks, 99):4.0f} ms"
        )
        worst = max(worst, np.percentile(ours, 99))
    assert min(len(days), fitted), "the run missed the sunset or the nightly job"
    return [report("The worst 99th percentile", worst, at_most=250, unit=" ms")]

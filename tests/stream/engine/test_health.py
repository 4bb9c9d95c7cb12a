"""Faults injected into measured and simulated days, and the timelines of silence and skew on a virtual clock."""

import dataclasses
import datetime as dt
import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rampwatch.batch.importing import import_readings
from rampwatch.batch.nightly.run import Request, run_nightly
from rampwatch.data.store.journal import Tick
from rampwatch.models import Series, Station
from rampwatch.stream.engine.core import Engine
from rampwatch.stream.engine.output import Output
from rampwatch.stream.local.durable_engine import DurableEngine
from tests.support import measured
from tests.support.engine_runs import LONG_AFTER_MS, finish, restarted
from tests.support.inputs import (
    DATE,
    EQUATOR_MINUTES,
    NOON_S,
    around_noon,
    config_of,
    equator_toml,
    readings_of,
    simulated,
)
from tests.support.measured import ALBUQUERQUE, BROOKHAVEN, OAHU, SACRAMENTO, SEATTLE, site_toml
from tests.support.sensor_faults import FAULTS, alerts_for, health, solar_day

NOON_MS = NOON_S * 1000
WEST = Station(35.0, -100.0, 60)


@pytest.fixture(
    params=[
        pytest.param(None, id="simulated"),
        pytest.param((SEATTLE, dt.date(2019, 6, 11)), marks=measured.needed, id="Seattle"),
        pytest.param((BROOKHAVEN, dt.date(2018, 9, 22)), marks=measured.needed, id="Brookhaven"),
        pytest.param((OAHU, dt.date(2010, 3, 24)), marks=measured.needed, id="Oahu"),
    ]
)
def day(request):
    if request.param is None:
        return WEST, simulated(WEST, sensors=("a",))
    return request.param[0].station, solar_day(*request.param)


@pytest.mark.parametrize("fault", FAULTS)
def test_each_injected_fault_is_found(day, fault):
    (station, frame), (kind, inject) = day, FAULTS[fault]
    assert alerts_for(station, frame) == []
    kinds = {alert.kind for alert in alerts_for(station, inject(frame, station))}
    # A day that has been moved leaves the sun with no readings, or with the night's.
    assert kinds - ({"silent", "stuck"} if kind == "misaligned" else set()) == {kind}


def test_a_swapped_longitude_sign_is_found(day):
    station, frame = day
    assert "misaligned" in {
        a.kind for a in alerts_for(dataclasses.replace(station, longitude=-station.longitude), frame)
    }


def test_summer_time_taken_for_standard_time_is_found_on_a_clear_day():
    (alert,) = alerts_for(WEST, simulated(WEST, coverage=0.0).shift(freq="1h"))
    assert (alert.kind, "does not line up with the sun" in alert.message) == ("misaligned", True)


@measured.needed
@pytest.mark.parametrize("dataset", [SEATTLE, BROOKHAVEN, SACRAMENTO, ALBUQUERQUE], ids=lambda dataset: dataset.name)
@pytest.mark.parametrize(
    "altered", [lambda f: f, lambda f: f.round(), lambda f: f + 15], ids=["as is", "whole", "offset"]
)
def test_sound_data_raises_nothing_but_its_real_gaps(dataset, altered):
    frame = altered(dataset.frame())
    usable = Series(dataset.station, frame.index, frame["ghi"])
    for alert in alerts_for(dataset.station, frame):
        assert alert.kind == "silent"
        for fault in alert.faults:
            assert fault.end - fault.start > dt.timedelta(minutes=5)
            assert np.isnan(usable.ghi[(usable.time > fault.start) & (usable.time < fault.end)]).all()


@pytest.mark.parametrize("share", [0.1, 1.0, 1.25])
def test_a_smooth_day_in_whole_numbers_is_no_fault_however_dark_or_bright(share):
    station = Station(60.0, 0.0, 60)
    time = pd.date_range("2024-03-20", periods=1440, freq="min", tz="UTC")
    clear_sky = Series(station, time, np.zeros(len(time))).clear_sky
    assert alerts_for(station, pd.DataFrame({"a": np.round(clear_sky * share - 4)}, time)) == []


def test_a_site_has_one_alert_for_each_kind_which_is_critical_while_it_is_blind():
    frame = simulated(EQUATOR_MINUTES, sensors=("a", "b")).copy()
    frame.loc["2024-03-20 09:00":"2024-03-20 14:00", "a"] = 400.5
    frame.loc["2024-03-20 10:00":"2024-03-20 11:00", "b"] = 500.5
    engine, readings = Engine(config_of(equator_toml(station=EQUATOR_MINUTES)).fleet), readings_of(frame)
    output = finish(engine, *(readings[n : n + 2] for n in range(0, len(readings), 2)))
    story = [(change.what, change.alert.severity) for change in output.alerts if change.alert.kind == "stuck"]
    assert story == [("opened", "warning"), ("escalated", "critical"), ("updated", "warning"), ("resolved", "critical")]
    (alert,) = health(output)
    spans = [(fault.sensor, f"{fault.start:%H:%M}", f"{fault.end:%H:%M}") for fault in alert.faults]
    assert spans == [("a", "09:00", "14:01"), ("b", "10:00", "11:01")]


def test_a_check_can_be_turned_off_and_a_unit_set_right():
    frame = simulated(WEST, sensors=("a",)) / 1000
    assert alerts_for(WEST, frame, 'health.checks = ["silent"]') == []
    fleet = config_of(site_toml("s", WEST, ["a"]).replace('["a"]', '[{ id = "a", unit = "kW/m²" }]')).fleet
    assert health(finish(Engine(fleet), fleet.in_watts(readings_of(frame)))) == []


def test_a_fault_ends_when_the_readings_are_sound_again():
    days = simulated(WEST, days=5, sensors=("a",), coverage=0.1)
    first = WEST.day_of(days.index.as_unit("ms").asi8) == WEST.day_of(days.index.as_unit("ms").asi8[0])
    for name in ("kW", "lux", "kJ a step", "kJ an hour", "two hours late"):
        alerts = alerts_for(WEST, pd.concat([FAULTS[name][1](days[first], WEST), days[~first]]))
        assert [alert.end is not None for alert in alerts if alert.kind == FAULTS[name][0]] == [True], name


@given(st.lists(st.integers(0, 4000), max_size=5), st.permutations(list(FAULTS)))
def test_cuts_restores_and_repeats_change_no_health_alert(cuts, order):
    days = [simulated(WEST, sensors=("a",), first=DATE + dt.timedelta(n)) for n in range(3)]
    frame = pd.concat([FAULTS[name][1](day, WEST) for name, day in zip(order, days, strict=False)])
    readings, fleet = readings_of(frame.assign(b=frame["a"])), config_of(site_toml("s", WEST, "ab")).fleet
    engine, output, edges = Engine(fleet), Output(), [0, *sorted(cuts), len(readings)]
    for start, end in itertools.pairwise(edges):
        output.extend(engine.process(readings[max(start - 10, 0) : end]).output)
        engine = restarted(engine)
    assert health(output) == health(finish(Engine(fleet), readings)) != []


class Logger:
    """Feeds a durable engine, on a clock in seconds after noon."""

    def __init__(self, store, extra=""):
        self.store, self.fleet = store, config_of(equator_toml(extra=extra)).fleet
        self.told = []
        self.restart()

    def restart(self):
        self.durable = DurableEngine(self.fleet, self.store)
        self.durable.listeners.append(lambda output: self.told.extend(c for c in output.alerts if c.notify))

    def send(self, at_s, stamps_s, sensors="ab"):
        rows = [(sensor, s, 600 + s % 7) for s in stamps_s for sensor in sensors]
        self.durable.ingest(around_noon(self.fleet, rows), NOON_MS + round(at_s * 1000))

    def tick(self, at_s, unheard="", idle=""):
        masks = (np.array([sensor in names for sensor in "ab"]) for names in (idle + unheard, unheard))
        self.durable.advance(Tick(NOON_MS + at_s * 1000, *masks))

    def alerts(self, kind):
        return self.store.results.alerts.page.all({"kind = ?": kind})


def test_silence_opens_by_the_clock_survives_a_crash_and_ends_with_a_reading(store):
    logger = Logger(store)
    logger.send(0, [0])
    logger.tick(299, unheard="a")
    assert logger.alerts("silent") == []
    logger.tick(301, unheard="a")
    logger.restart()
    logger.tick(400, unheard="ab")
    logger.send(900, range(1, 901))
    assert [(c.what, c.alert.severity) for c in logger.told] == [("opened", "warning"), ("escalated", "critical")]
    (alert,) = logger.alerts("silent")
    assert (alert.start.timestamp(), alert.end.timestamp()) == (NOON_S, NOON_S + 900)


def test_a_sensor_that_its_neighbours_leave_behind_is_silent_even_in_a_replay(store):
    logger = Logger(store)
    logger.send(9e6, [0])
    logger.send(9e6, range(1, 400), sensors="b")
    logger.tick(9_000_010, idle="ab")
    assert ([alert.message for alert in logger.alerts("silent")], logger.told) == (
        ["plant: no usable reading is coming from a"],
        [],
    )


@pytest.mark.parametrize(("first_s", "silent_at_night"), [(5 * 3600, False), (7 * 3600, True)])
def test_a_logger_may_sleep_at_night_unless_it_has_been_working_nights(store, first_s, silent_at_night):
    logger = Logger(store)
    logger.send(first_s, [first_s])
    logger.tick(10 * 3600, unheard="ab")
    assert bool(logger.alerts("silent")) == silent_at_night
    logger.tick(20 * 3600, unheard="ab")
    assert len(logger.alerts("silent")) == 1


def test_a_sensor_that_has_never_reported_is_missed_by_day_only(store):
    logger = Logger(store)
    logger.tick(-8 * 3600, unheard="ab")
    assert logger.told == []
    logger.tick(0, unheard="ab")
    assert [change.alert.severity for change in logger.told] == ["critical"]


@pytest.mark.parametrize(("skew_s", "words"), [(180, "3 min ahead"), (3600, "60 min ahead"), (-7200, "2 h behind")])
def test_a_skewed_clock_is_found_across_a_crash_and_ends_when_it_is_set(store, skew_s, words):
    logger = Logger(store)
    for at_s in range(0, 200, 5):
        logger.send(at_s, [at_s + skew_s])
        if at_s % 60 == 30:
            logger.restart()
    told = {change.alert.message for change in logger.told if change.alert.kind == "clock_skew"}
    assert told == {f"plant: stamps are {words} at a and b"}
    logger.send(500, [500])
    assert [alert.end is not None for alert in logger.alerts("clock_skew")] == [True]


@pytest.mark.parametrize(
    "schedule",
    [
        [(at_s, range(at_s - 599, at_s + 1, 20)) for at_s in range(0, 3600, 600)],
        [(at_s, [3 * at_s - 3000]) for at_s in range(0, 1000, 10)],
        [(at_s, [at_s + 86400 * (at_s == 50)]) for at_s in range(0, 300, 10)],
    ],
    ids=["uploads in bursts", "catches up", "one wild stamp"],
)
def test_these_are_no_skew(store, schedule):
    logger = Logger(store)
    for at_s, stamps_s in schedule:
        logger.send(at_s, stamps_s)
    assert logger.alerts("clock_skew") == []


def test_a_fault_in_a_backlog_is_told_once_the_readings_are_fresh(store):
    store.outbox.address_to({"ops": bool}, 0)
    logger = Logger(store)
    for first_s, queued in ((0, 0), (3000, 1)):
        rows = [("a", s, 500.5) for s in range(first_s, first_s + 3000)]
        logger.durable.ingest(around_noon(logger.fleet, rows), NOON_MS + 6_000_000)
        assert (len(logger.alerts("stuck")), len(store.outbox.entries("ops", 0))) == (1, queued)


def test_mending_the_configuration_ends_the_alert():
    frame = simulated(WEST, sensors=("a",))
    engine = Engine(config_of(site_toml("s", dataclasses.replace(WEST, longitude=100.0), "a")).fleet)
    engine.process(readings_of(frame))
    assert engine.open_alert_ids()
    mended = restarted(engine, config_of(site_toml("s", WEST, "a")).fleet)
    assert [
        change.alert.end is not None for change in mended.health.republish() if change.alert.kind == "misaligned"
    ] == [True]


@pytest.mark.parametrize("live", [False, True], ids=["imported", "live"])
def test_a_faulty_day_stays_out_of_calibration(store, live):
    frame = simulated(EQUATOR_MINUTES, days=14, sensors=("a",)).copy()
    frame.loc["2024-03-22 10:00":"2024-03-22 12:00"] = 400.5
    frame.loc["2024-03-25"] /= 1000
    config = config_of(equator_toml("a", EQUATOR_MINUTES))
    if live:
        DurableEngine(config.fleet, store).ingest(readings_of(frame), LONG_AFTER_MS)
    else:
        import_readings(store, config.site(None), readings_of(frame), LONG_AFTER_MS)
    (night,) = run_nightly(store, config.fleet.sites, LONG_AFTER_MS, Request())
    faults = {str(day.date): day.fault for day in store.results.days.page.all({}) if day.fault}
    assert faults == {"2024-03-22": "stuck", "2024-03-25": "wrong_unit"}
    assert (night.status, len(night.calibration.days)) == ("fitted", 12)
    assert Series(EQUATOR_MINUTES, frame.index, frame["a"]).calibrate().days == night.calibration.days

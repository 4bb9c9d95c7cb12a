"""Timelines at noon on the equator. Over 1 s the fixed thresholds are 37, 85 and 147 W/m²."""

import numpy as np
import pytest

from rampwatch.data.readings import Outcome
from rampwatch.stream.alerts.episodes import REMEMBERED_EPISODES
from rampwatch.stream.engine.core import Engine
from rampwatch.stream.engine.idle import IdleTracker
from tests.support.engine_runs import final, final_alerts, finish
from tests.support.inputs import EQUATOR_MINUTES, NOON_S, around_noon, config_of, equator_toml, readings_of, simulated

HIGH, SEVERE = 120, 300


def engine_with(alerts=""):
    return Engine(config_of(f"health.checks = []\n[alerts]\n{alerts}", equator_toml(extra='windows = ["1s"]')).fleet)


def drop(at_s, size, sensor="a"):
    return [(sensor, at_s - 1, 900), (sensor, at_s, 900 - size)]


def seconds(time):
    return time and time.timestamp() - NOON_S


def story(engine, rows, now_s=None):
    changes = engine.process(around_noon(engine.fleet, rows), now_s and (NOON_S + now_s) * 1000).output.alerts
    return [(c.what, c.alert.severity, seconds(c.alert.start), seconds(c.alert.end)) for c in changes]


def test_each_reading_gets_its_outcome():
    engine = engine_with()
    rows = {
        ("a", 0, 500): Outcome.SCORED,
        ("a", 0.4, 501): Outcome.DUPLICATE,
        ("a", 1, -7999): Outcome.MISSING,
        ("a", 1, np.nan): Outcome.DUPLICATE,
        ("a", 5, 500): Outcome.SCORED,
        ("a", 3, 100): Outcome.LATE,
        ("a", 3, 101): Outcome.DUPLICATE,
        ("a", 1, 500): Outcome.LATE,
        ("a", 0, 502): Outcome.DUPLICATE,
        ("a", -9000, 500): Outcome.LATE,
        ("a", 6, 2500): Outcome.TOO_HIGH,
        ("a", 6, -5): Outcome.TOO_LOW,
        ("a", 311, 500): Outcome.FUTURE,
        ("a", 6, 500): Outcome.SCORED,
        ("a", 310, 500): Outcome.SCORED,
    }
    processed = engine.process(around_noon(engine.fleet, rows), now_ms=(NOON_S + 10) * 1000)
    assert processed.outcome.tolist() == list(rows.values())
    assert (len(processed.output.events), processed.output.alerts) == (0, [])


def test_an_event_is_a_run_in_one_direction_with_its_peak():
    engine = engine_with()
    ghi = [900, 810, 610, 510, 650, 655, 400]
    events = finish(engine, around_noon(engine.fleet, [("a", n, value) for n, value in enumerate(ghi)])).events
    assert [(seconds(e.start), seconds(e.peak), seconds(e.end), e.delta, e.ghi, e.ramp_class) for e in events] == [
        (1, 2, 3, -200, 610, "severe"),
        (4, 4, 4, 140, 650, "high"),
        (6, 6, 6, -255, 400, "severe"),
    ]
    assert all(event.provisional and event.calibration is None for event in events)


def test_an_alert_opens_escalates_once_and_resolves_after_ten_quiet_minutes():
    engine = engine_with()
    assert story(engine, drop(0, 99)) == []
    assert story(engine, drop(10, HIGH)) == [("opened", "warning", 10, None)]
    assert story(engine, drop(100, SEVERE, "b")) == [("escalated", "critical", 10, None)]
    assert story(engine, drop(200, SEVERE + 1)) == [("updated", "critical", 10, None)]
    assert story(engine, drop(210, HIGH)) == []
    assert story(engine, drop(800, HIGH)) == [("updated", "critical", 10, None)]
    assert story(engine, [("a", 1400, 900)]) == []
    assert story(engine, [("a", 1401, 900)]) == [("resolved", "critical", 10, 1400)]
    assert story(engine, drop(1403, SEVERE)) == [("opened", "critical", 1403, None)]


def test_the_rule_is_a_setting():
    engine = engine_with('min_ramp = 90\nquiet = "1min"\nescalate = false')
    assert story(engine, drop(0, 95) + drop(30, SEVERE) + [("a", 91, 0)]) == [
        ("opened", "warning", 0, None),
        ("updated", "warning", 0, None),
        ("resolved", "warning", 0, 90),
    ]


@pytest.mark.parametrize(("age_s", "notify"), [(600, True), (601, False)])
def test_a_logger_catching_up_makes_alerts_that_notify_nobody(age_s, notify):
    engine = engine_with()
    (change,) = engine.process(around_noon(engine.fleet, drop(0, SEVERE)), (NOON_S + age_s) * 1000).output.alerts
    assert (change.notify, change.alert.message) == (notify, "plant: irradiance fell 300 W/m² in 1 s at a, severe")


def test_a_lagging_sensors_ramps_join_the_right_alert_or_get_their_own():
    engine = engine_with()
    story(engine, drop(0, HIGH) + drop(5000, HIGH))
    assert story(engine, drop(300, SEVERE, "b")) == [("escalated", "critical", 0, 900)]
    assert story(engine, drop(2000, HIGH, "b")) == [("opened", "warning", 2000, 2600)]
    assert story(engine, drop(4500, HIGH, "b")) == [("updated", "warning", 4500, None)]


def test_old_episodes_are_forgotten_without_repeating_an_alert():
    engine, count = engine_with('quiet = "10s"'), REMEMBERED_EPISODES + 20
    rows = [row for sensor in "ab" for n in range(count) for row in drop(20 * n, HIGH, sensor)]
    alerts = final_alerts(finish(engine, around_noon(engine.fleet, rows)))
    assert [(seconds(alert.start), seconds(alert.end)) for alert in alerts] == [
        (20 * n, 20 * n + 10) for n in range(count)
    ]


def test_time_resolves_an_alert_only_when_the_whole_site_is_idle():
    engine = engine_with()
    story(engine, drop(0, HIGH))
    assert engine.advance((NOON_S + 9999) * 1000, np.array([True, False])).alerts == []
    assert engine.advance((NOON_S + 600) * 1000).alerts == []
    assert [change.what for change in engine.advance((NOON_S + 601) * 1000).alerts] == ["resolved"]
    assert story(engine, drop(50, HIGH)) == [("reopened", "warning", 0, None)]


def test_a_day_is_published_at_sunset_even_for_a_silent_sensor():
    engine, frame = (
        Engine(config_of(equator_toml(station=EQUATOR_MINUTES)).fleet),
        simulated(EQUATOR_MINUTES, coverage=0),
    )
    assert engine.process(readings_of(frame[:"2024-03-20 13:00Z"])).output.days == []
    assert engine.advance((NOON_S + 5 * 3600) * 1000).days == []
    (day,) = engine.process(readings_of(frame[["a"]]["2024-03-20 13:01Z":], ("a", "b"))).output.days
    assert (day.sensor, day.sky_class, day.provisional, day.dci) == ("a", "clear", True, pytest.approx(1, abs=1e-3))
    (day,) = engine.advance((NOON_S + 6 * 3600 + 300) * 1000).days
    assert (day.sensor, day.sky_class, day.coverage) == ("b", "incomplete", pytest.approx(0.63, abs=0.02))


def test_a_day_of_nulls_is_incomplete_with_no_indices():
    engine = engine_with()
    (day,) = finish(engine, around_noon(engine.fleet, [("a", 0, np.nan)])).days
    assert (day.sky_class, day.coverage, day.kt, day.dci, day.darr, day.ndarr) == ("incomplete", 0, *[None] * 4)


def test_a_clear_day_gives_its_summary_and_nothing_else():
    engine = Engine(config_of(equator_toml()).fleet)
    assert [day.sky_class for day in final(finish(engine, readings_of(simulated(coverage=0)))).values()] == [
        "clear"
    ] * 2


def test_a_sensor_is_idle_by_its_own_rhythm():
    watch, both = IdleTracker(engine_with().fleet, now_s=0), np.array([0, 1])
    watch.heard(both, 0)
    for second in range(1, 60):
        watch.heard(np.array([0]), second)
    watch.heard(both, 60)
    assert [watch.idle(now_s).tolist() for now_s in (65, 120, 160)] == [[False, False], [True, False], [True, True]]


@pytest.mark.parametrize(
    ("arrivals_s", "unheard_after_s"),
    [([0, 1, 900, 901], 300), ([0, 900, 901, 1800, 1801], 1348.5), ([0, 900, *range(1800, 1900)], 300)],
    ids=["one outage", "uploads in bursts", "no longer in bursts"],
)
def test_only_a_logger_that_uploads_in_bursts_may_pause_for_longer_than_silent_after(arrivals_s, unheard_after_s):
    tracker = IdleTracker(config_of(equator_toml("a")).fleet, 0)
    for at_s in arrivals_s:
        tracker.heard(np.zeros(1, int), at_s)
    assert [tracker.unheard(arrivals_s[-1] + unheard_after_s + late_s)[0] for late_s in (-1, 1)] == [False, True]

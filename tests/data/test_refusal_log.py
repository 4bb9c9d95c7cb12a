"""What is kept of refusals, and what is logged."""

import pytest

from rampwatch.data.messages import decode_readings
from rampwatch.data.refusal_log import MAX_UNKNOWN_IDS, RefusalLog
from rampwatch.data.refusals import Refused
from tests.support.inputs import NOON_S, config_of, equator_toml

FLEET = config_of(equator_toml()).fleet
NO_ZONE = Refused("plant", "a", "no_zone", 2, "it has no zone")


@pytest.fixture
def set_time(monkeypatch):
    def set_time(seconds):
        monkeypatch.setattr("rampwatch.data.clock.now_ms", lambda: (NOON_S + seconds) * 1000)

    set_time(0)
    return set_time


def test_refusals_add_up_are_logged_now_and_then_and_go_after_a_day(set_time, caplog):
    log = RefusalLog()
    for seconds in range(0, 900, 10):
        set_time(seconds)
        log.add("MQTT", [NO_ZONE])
    (refusal,) = log.recent()
    assert (refusal.count, refusal.first.timestamp(), refusal.last.timestamp()) == (180, NOON_S, NOON_S + 890)
    assert caplog.messages == ["Refusing MQTT readings of 'a' as no_zone: it has no zone"] * 2
    assert log.recent("another site") == []
    set_time(90_000)
    assert log.recent() == []


def test_a_flood_of_unknown_ids_is_counted_but_displaces_nothing(set_time, caplog):
    log = RefusalLog()
    log.add("HTTP", [NO_ZONE])
    for start in range(0, 20_000, 1000):
        body = b"\n".join(b'{"sensor": "x%d", "time": 1, "ghi": 1}' % n for n in range(start, start + 1000))
        log.add("HTTP", decode_readings(body, FLEET).refusals)
    assert len(log.recent()) == MAX_UNKNOWN_IDS + 2
    assert sum(each.count for each in log.recent()) == 20_002
    assert [each.sensor for each in log.by_site()["plant"]] == ["a"]
    assert len(caplog.messages) == 6


@pytest.mark.parametrize(
    "body",
    [
        '{"api_key": "my hunter2", "ghi": 5}',
        '{"Authorization": "Bearer hunter2"}',
        "ID=roof&PASSWORD=hunter2&solarradiation=5",
        "roof;5;9f86d081884c7d659a2fhunter2",
        '{"sensor": "ourtoken-hunter2", "time": 1, "ghi": 1}',
        "x" * 45 + " ourtoken-hunter2",
    ],
)
def test_no_secret_is_kept_or_logged(body, caplog):
    log = RefusalLog()
    log.hide("ourtoken-hunter2")
    log.add("HTTP", decode_readings(body.encode(), FLEET).refusals)
    assert "***" in log.recent()[0].example
    assert "hunt" not in f"{log.recent()} {caplog.text}"

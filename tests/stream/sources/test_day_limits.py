"""Readings that are spread over very many days, in one body and in many."""

import numpy as np
import pytest

from rampwatch.data.messages import decode_bodies, decode_readings, encode_readings
from rampwatch.data.readings import Readings
from rampwatch.stream.kafka.formats import reading_values
from rampwatch.stream.sources.day_budget import DayBudget
from rampwatch.stream.sources.replay import replay
from tests.support.inputs import NOON_S, config_of, equator_toml

FLEET = config_of(equator_toml()).fleet
NOW_MS, DAY_S = NOON_S * 1000, 86_400


def every(interval_s, count, fleet=FLEET, sensors=1):
    time_ms = NOW_MS - np.arange(count)[::-1].repeat(sensors) * interval_s * 1000
    return Readings(fleet.sensor_ids, np.tile(np.arange(sensors), count), time_ms, np.zeros(len(time_ms)))


def test_a_body_of_seventy_years_is_refused_and_its_neighbour_is_not():
    decoded, _ = decode_bodies([encode_readings(every(DAY_S, 25_500)), encode_readings(every(1, 3))], FLEET, None)
    assert decoded.index.tolist() == [25_500, 25_501, 25_502]
    (refusal,) = decoded.refusals
    assert refusal.count == 25_500
    assert "1954-05-28 to 2024-03-20" in refusal.example


@pytest.mark.parametrize(("interval_s", "count"), [(3600, 10_000), (3 * 3600, 10_000), (DAY_S, 1503)])
def test_years_of_sparse_readings_fit_in_a_body(interval_s, count):
    readings = decode_readings(encode_readings(every(interval_s, count)), FLEET).readings
    assert len(readings) == count
    assert DayBudget(FLEET).over(readings, NOW_MS) is None


def test_two_days_of_a_thousand_sites_fit_in_a_body():
    fleet = config_of(*(equator_toml([f"s{n}"], site=f"p{n}") for n in range(1000))).fleet
    readings = decode_readings(encode_readings(every(DAY_S, 3, fleet, sensors=1000)), fleet).readings
    assert len(readings) == 3000
    assert DayBudget(fleet).over(readings, NOW_MS + 10**10) is None


def test_our_own_senders_split_their_batches_to_fit():
    readings, sent = every(6 * 3600, 20_000), []

    def send(part):
        sent.append(decoded := decode_readings(encode_readings(part), FLEET))
        return decoded.receipt(np.zeros(len(decoded.readings), np.int8), np.zeros(len(decoded.readings)))

    replay(send, readings, speed=0)
    assert Readings.join([each.readings for each in sent]).time_ms.tolist() == readings.time_ms.tolist()
    decoded, _ = decode_bodies(list(reading_values(readings)), FLEET, None)
    assert decoded.readings.time_ms.tolist() == readings.time_ms.tolist()


def test_small_bodies_share_a_budget_that_live_readings_and_repeats_do_not_need():
    budget, scattered = DayBudget(FLEET), every(DAY_S, 5000)
    taken = [budget.over(scattered[n : n + 1], NOW_MS) is None for n in range(4000)]
    assert 1500 <= sum(taken) <= 2100
    assert budget.over(scattered[[0, 3999, 4999]], NOW_MS).tolist() == [False, True, False]
    assert budget.over(scattered[3999:4000], NOW_MS + 1000) is None


def test_decades_of_hourly_readings_never_wait():
    budget, hourly = DayBudget(FLEET), every(3600, 200_000)
    assert all(budget.over(hourly[n : n + 100], NOW_MS) is None for n in range(0, len(hourly), 100))

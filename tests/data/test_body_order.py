"""Bodies whose readings are not in order of time."""

import json

import numpy as np
import pytest

from rampwatch.data.messages import decode_bodies, decode_readings, encode_readings
from rampwatch.data.readings import Outcome
from rampwatch.stream.engine.core import Engine
from tests.support.inputs import EQUATOR_MINUTES, NOON_S, config_of, equator_toml, readings_of, simulated

FLEET = config_of(equator_toml(station=EQUATOR_MINUTES)).fleet


def body(**seconds):
    rows = [{"sensor": sensor, "time": NOON_S + n, "ghi": 1} for sensor, own in seconds.items() for n in own]
    return json.dumps(rows).encode()


def seconds_of(decoded):
    return (decoded.readings.time_ms // 1000 - NOON_S).tolist()


@pytest.mark.parametrize("upload", [4, 10, 200, 10_000])
def test_uploads_that_are_newest_first_are_scored_as_if_in_order(upload):
    readings = readings_of(simulated(EQUATOR_MINUTES, coverage=0.5))
    rows = np.concatenate(
        [np.arange(len(readings))[start:][:upload][::-1] for start in range(0, len(readings), upload)]
    )
    decoded = decode_readings(encode_readings(readings[rows]), FLEET)
    output, expected = (Engine(FLEET).process(each).output for each in (decoded.readings, readings))
    assert list(output.events) == list(expected.events) != []
    assert output.alerts == expected.alerts
    assert rows[decoded.index].tolist() == list(range(len(readings)))


@pytest.mark.parametrize("seconds", [[1, 0], [1, 0, 3, 2], np.random.default_rng(0).permutation(50).tolist()])
def test_a_disordered_sensor_is_sorted_and_its_neighbour_is_not(seconds):
    dropped = [7, 8, -3591, -3590]
    assert seconds_of(decode_readings(body(a=seconds, b=dropped), FLEET)) == sorted(seconds) + dropped


@pytest.mark.parametrize(
    "seconds", [[0, 1, -3598], [0, 1, 240, 3, 4], [0, 0, 0], [n - 3600 * (n // 100) for n in range(500)]]
)
def test_a_rare_step_back_stays_where_it_is(seconds):
    assert seconds_of(decode_readings(body(a=seconds, b=[0, 1]), FLEET)) == [*seconds, 0, 1]


def test_no_reading_leaves_its_body():
    decoded, _ = decode_bodies([body(a=[9, 8]), body(a=[5]), body(a=[4]), body(a=[2, 1])], FLEET, None)
    assert seconds_of(decoded) == [8, 9, 5, 4, 1, 2]


def test_a_receipt_explains_the_first_rejections_by_their_place_in_the_body():
    decoded = decode_readings(body(a=range(300, 0, -1)), FLEET)
    outcome = np.where(decoded.readings.time_ms % 2000 == 0, Outcome.TOO_HIGH, Outcome.SCORED)
    errors = decoded.receipt(outcome, np.zeros(300)).errors
    assert [error.index for error in errors] == list(range(0, 200, 2))
    assert "12:05:00Z" in errors[0].message

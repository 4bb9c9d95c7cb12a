import pytest

from rampwatch.data import clock

START_MS, HOUR_MS = 1_700_000_000_000, 3_600_000


@pytest.fixture
def machine(monkeypatch):
    machine = {"passed": 0, "step": 0}
    monkeypatch.setattr(clock, "_steady_ms", lambda: machine["passed"])
    monkeypatch.setattr(clock, "_system_ms", lambda: START_MS + machine["passed"] + machine["step"])
    return machine


@pytest.mark.parametrize("step_ms", [-2000, 2000, 400 * 24 * HOUR_MS])
def test_small_steps_and_steps_forward_are_followed(machine, step_ms):
    ours = clock.Clock()
    machine["step"] = step_ms
    assert (ours.now_ms(), ours.trouble()) == (START_MS + step_ms, None)


def test_a_step_back_is_doubted_for_an_hour(machine):
    ours = clock.Clock()
    machine["step"] = -5 * HOUR_MS
    for machine["passed"] in (0, HOUR_MS - 1):
        assert ours.now_ms() == START_MS + machine["passed"]
        assert "stepped back" in ours.trouble()
    machine["passed"] = HOUR_MS
    assert (ours.now_ms(), ours.trouble()) == (START_MS - 4 * HOUR_MS, None)


@pytest.mark.parametrize(("hours", "believed"), [([-5, -5, 0], True), ([0, 0, -5], False), ([-99], False), ([], False)])
def test_readings_settle_which_time_is_right(machine, hours, believed):
    ours = clock.Clock()
    machine["step"] = -5 * HOUR_MS
    ours.confirm_step(START_MS + hour * HOUR_MS for hour in hours)
    assert ours.now_ms() == START_MS + believed * machine["step"]

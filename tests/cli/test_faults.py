"""A real service with slow and greedy senders, a stepping clock, damaged files and a changed configuration."""

import select
import signal
import socket
import time
from contextlib import ExitStack

import pytest

from rampwatch.data.bodies import MAX_BODY_BYTES
from rampwatch.models import Station
from tests.support.inputs import equator_toml, readings_of, simulated
from tests.support.processes import Services, command_after, eventually, parse_metrics, write_config

# The system clock is off by the seconds in a file, and patience is short.
TRYING = """
import os, time
from rampwatch.stream.web import ingest
ingest.STALL_S, true_ns = 3, time.time_ns
time.time_ns = lambda: true_ns() + int(os.readlink("step")) * 10**9
"""


def step_clock(folder, seconds):
    (folder / "next").symlink_to(str(seconds))
    (folder / "next").replace(folder / "step")


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    folder = write_config(tmp_path_factory.mktemp("faults"), equator_toml(["slow", "greedy", "timely"]))
    step_clock(folder, 0)
    with Services() as services:
        yield services.start(folder, command=command_after(TRYING))


def post_now(service, sensor, ahead_s=0):
    return service.http.post("/v1/readings", json={"sensor": sensor, "time": time.time() + ahead_s, "ghi": 1})


def begin(stack, service, content):
    connection = stack.enter_context(socket.create_connection(("127.0.0.1", service.port), timeout=60))
    connection.sendall(content)
    return connection


def head(length):
    return b"POST /v1/readings HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n" % length


@pytest.mark.slow
@pytest.mark.xdist_group("faults")
def test_stalled_senders_are_cut_off_and_hold_up_nobody(service):
    with ExitStack() as stack:
        mute, in_head, in_body = (begin(stack, service, part) for part in (b"", head(9)[:20], head(9) + b"[{"))
        assert post_now(service, "slow").json()["accepted"] == 1
        reply = in_body.makefile("rb").read()
        assert (reply[9:12], b"retry-after: 1" in reply, b"send it again" in reply) == (b"408", True, True)
        assert mute.recv(1) == in_head.recv(1) == b""


@pytest.mark.slow
@pytest.mark.xdist_group("faults")
def test_overload_is_refused_with_a_time_to_retry_and_then_passes(service):
    with ExitStack() as stack:
        greedy = [begin(stack, service, head(MAX_BODY_BYTES) + b" " * (MAX_BODY_BYTES - 1)) for _ in range(5)]
        reply = select.select(greedy, [], [], 60)[0][0].recv(4096)
        assert (reply[9:12], b"retry-after: 1" in reply) == (b"429", True)
        assert parse_metrics(service.http.get("/metrics"))["rampwatch_refused_requests_total", "overloaded"] >= 1
    eventually(lambda: post_now(service, "greedy").is_success)


@pytest.mark.slow
@pytest.mark.xdist_group("faults")
def test_no_reading_is_lost_whichever_way_the_clock_steps(service):
    for number, step_s in enumerate([-7200, 0, 400 * 86400, 0]):
        step_clock(service.folder, step_s)
        assert post_now(service, "timely", ahead_s=2 * number).json()["accepted"] == 1
        assert ("stepped back" in service.http.get("/page/fleet").text) == (step_s < 0)
    assert len(service.items("readings", sensor="timely")) == 4
    assert post_now(service, "timely", ahead_s=86400).json()["reasons"] == {"future": 1}
    assert "stepped forward" in service.log


@pytest.mark.slow
def test_a_damaged_history_file_refuses_its_own_day_until_it_is_restored(tmp_path, services, store):
    station = Station(0, 0, 60)
    frame = simulated(station, 6, coverage=0.4)
    for date, day in frame[:"2024-03-24"].groupby(lambda stamp: stamp.date()):
        store.history.append("plant", date, readings_of(day))
    path = min(store.folder.rglob("*.parquet"))
    whole = path.read_bytes()
    path.write_bytes(whole[:-40])
    service = services.start(write_config(tmp_path, "[calibration]\nnightly = false", equator_toml(station=station)))
    reply = service.http.get("/v1/readings?site=plant")
    assert (reply.status_code, reply.headers["retry-after"], path.name in reply.text) == (503, "300", True)
    service.post(readings_of(frame.loc["2024-03-25"]))
    assert len(service.items("readings", site="plant", from_="2024-03-22")) == frame["2024-03-22":].size
    path.write_bytes(whole)
    assert len(service.items("readings", site="plant")) == frame.size


@pytest.mark.slow
def test_a_changed_configuration_keeps_history_and_leaves_the_others_results_alone(tmp_path, services):
    station, names = Station(0, 0, 5), tuple("abcdefg")
    frame = simulated(station, sensors=names, coverage=0.4)
    morning, afternoon = frame[:4000], frame[4000:]

    def site(name, sensors, station=station, extra=""):
        return equator_toml(list(sensors), station, name, extra)

    before = site("gone", "a"), site("steady", "b"), site("swap", "cd"), site("step", "e"), site("window", "f")
    after = (
        site("window", "f", extra='windows = ["30s"]'),
        site("swap", "gd"),
        site("new", "z"),
        site("step", "e", Station(0, 0, 10)),
        site("steady", "b"),
    )
    calm = services.start(write_config(tmp_path / "calm", *before))
    calm.post(readings_of(frame[list("abcdef")]))
    service = services.start(write_config(tmp_path / "changed", *before))
    service.post(readings_of(morning[list("abcdef")]))
    service.end(signal.SIGKILL)
    service = services.start(write_config(service.folder, *after))
    assert service.post(readings_of(afternoon[list("bdfg")]))["rejected"] == 0
    assert service.post(readings_of(afternoon[["e"]][afternoon.index.second % 10 == 0]))["rejected"] == 0

    eventually(lambda: not service.items("alerts", state="open") and not calm.items("alerts", state="open"))
    assert service.items("alerts", site="steady") == calm.items("alerts", site="steady") != []
    for route, sensor in (("events", "b"), ("events", "d"), ("days", "b"), ("days", "d"), ("days", "f")):
        assert service.items(route, sensor=sensor) == calm.items(route, sensor=sensor) != []
    for sensor in "acdef":
        assert [item["ghi"] for item in service.items("readings", sensor=sensor)[:4000]] == list(morning[sensor])
    assert {event["window_s"] for event in service.items("events", sensor="f")} == {5, 10, 30, 60}

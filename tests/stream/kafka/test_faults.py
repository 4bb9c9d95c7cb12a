"""Workers give the same results as `serve` alone, whatever is killed. `--rounds N` repeats each fault."""

import itertools
import random
import signal
import threading

import pytest

from rampwatch.stream.sources.client import Client
from tests.support import measured
from tests.support.fleet import Fleet, metric, sharing
from tests.support.inputs import EQUATOR, batches_of, simulated
from tests.support.processes import Services, eventually, rampwatch, write_config
from tests.support.programs import REAL_KAFKA

pytestmark = pytest.mark.slow

NO_NIGHTLY = "[calibration]\nnightly = false"
AHEAD = 'forecast = { probability = true }\nplant = { rating = "5MW" }'
RESULTS = ("events", "alerts", "days")
# These ids fall on four different partitions.
SITES = ("north", "south", "hill", "mesa")


def sites_toml(station, frame):
    return [measured.site_toml(site, station, frame.columns[n::4], AHEAD * (n < 2)) for n, site in enumerate(SITES)]


def settled(service, days):
    return len(service.items("days")) == days and not service.items("alerts", state="open")


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    """A day of Oahu, or of simulated clouds without the measured data; and what `serve` alone makes of it."""
    if measured.FOLDER.is_dir():
        station, frame = (
            measured.OAHU.station,
            measured.OAHU.frame()["2010-03-22 12:00Z":"2010-03-23 12:00Z"].iloc[:, :8],
        )
    else:
        station, frame = EQUATOR, simulated(sensors=tuple("abcdefgh"), coverage=0.3)
    tables, batches = [NO_NIGHTLY, *sites_toml(station, frame)], batches_of(frame, 1200)
    with Services() as services:
        alone = services.start(write_config(tmp_path_factory.mktemp("alone"), *tables))
        for batch in batches:
            alone.post(batch)
        eventually(lambda: settled(alone, frame.shape[1]))
        return tables, batches, {route: alone.items(route) for route in (*RESULTS, "sites")}, frame


class Feeder:
    """Keeps readings flowing while a fault plays out, and sends the rest at once afterwards."""

    def __init__(self, service, batches):
        self.sent, self._hurry = 0, threading.Event()
        self._thread = threading.Thread(target=self._run, args=(service.url, batches))

    def _run(self, url, batches):
        with Client(url, None) as client:
            for batch in batches:
                client.send(batch)
                self.sent += 1
                self._hurry.wait(0.15)

    def let_pass(self, batches):
        goal = self.sent + batches
        eventually(lambda: self.sent >= goal or not self._thread.is_alive())

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._hurry.set()
        self._thread.join()


def assert_as_alone(fleet, service, case):
    _, _, expected, frame = case
    for route in RESULTS:
        try:
            eventually(lambda route=route: service.items(route) == expected[route], within_s=120)
        except AssertionError:
            assert service.items(route) == expected[route]
        assert {message["id"] for message in fleet.messages(route)} == {item["id"] for item in expected[route]}
    assert len(expected["events"]) > 1000
    assert {"ramp", "ramp_warning", "plant_ramp"} <= {alert["kind"] for alert in expected["alerts"]}
    eventually(
        lambda: [site["outlook"] for site in service.items("sites")] == [s["outlook"] for s in expected["sites"]]
    )
    for sensor in frame.columns[1:3]:
        assert [item["ghi"] for item in service.items("readings", sensor=sensor)] == list(frame[sensor])
    assert fleet.messages("rejects") == []


def kill_9(fleet, feeder, rng):
    workers = fleet.worker(), fleet.worker()
    eventually(lambda: sharing(*workers))
    with feeder:
        feeder.let_pass(rng.randrange(20, 80))
        workers[0].end(signal.SIGKILL)
        eventually(lambda: sharing(workers[1]))
        feeder.let_pass(rng.randrange(1, 40))
        workers[1].end(signal.SIGKILL)
        fleet.worker()


def second_worker_joins(fleet, feeder, rng):
    first = fleet.worker()
    eventually(lambda: sharing(first))
    with feeder:
        feeder.let_pass(rng.randrange(1, 40))
        second = fleet.worker()
        eventually(lambda: sharing(first, second))
        feeder.let_pass(10)


def rolling_restart(fleet, feeder, rng):
    workers = fleet.worker(), fleet.worker()
    eventually(lambda: sharing(*workers))
    with feeder:
        for worker in workers:
            feeder.let_pass(rng.randrange(1, 30))
            assert worker.end() == 0
            worker.start()
            eventually(lambda: sharing(*workers))


def frozen_worker_wakes(fleet, feeder, rng):
    workers = fleet.worker(), fleet.worker()
    eventually(lambda: sharing(*workers))
    with feeder:
        feeder.let_pass(rng.randrange(20, 60))
        workers[0].process.send_signal(signal.SIGSTOP)
        eventually(lambda: sharing(workers[1]))
        feeder.let_pass(rng.randrange(1, 40))
        workers[0].process.send_signal(signal.SIGCONT)
        eventually(lambda: sharing(*workers))


@pytest.mark.parametrize(
    "fault",
    [kill_9, second_worker_joins, rolling_restart, frozen_worker_wakes],
)
def test_a_fault_of_the_workers_changes_nothing(fault, round_number, case, programs, services):
    fleet = Fleet(programs, programs.kafka(), *case[0])
    assert len({fleet.cluster.partition_of(site) for site in SITES}) == 4
    service = fleet.serve(services)
    fault(fleet, Feeder(service, case[1]), random.Random(round_number))
    assert_as_alone(fleet, service, case)


@pytest.mark.skipif(bool(REAL_KAFKA), reason="it cannot restart a cluster that it did not start")
def test_a_restart_of_the_broker_and_then_of_the_service_changes_nothing(round_number, case, programs, services):
    broker, rng = programs.noida(), random.Random(round_number)
    fleet = Fleet(programs, f"127.0.0.1:{broker.port}", *case[0])
    service, worker = fleet.serve(services), fleet.worker()
    eventually(lambda: sharing(worker))
    with Feeder(service, case[1]) as feeder:
        feeder.let_pass(rng.randrange(20, 80))
        # This broker saves its log when told to stop, and then acknowledges for a while what it will not keep.
        for client in (worker, service):
            client.process.send_signal(signal.SIGSTOP)
        broker.end()
        for client in (worker, service):
            client.process.send_signal(signal.SIGCONT)
        eventually(lambda: not worker.ready() and service.http.get("/readyz").status_code == 503)
        assert f"Kafka at 127.0.0.1:{broker.port} does not answer" in service.http.get("/readyz").json()["message"]
        broker.start()
        feeder.let_pass(rng.randrange(20, 80))
        service.end(signal.SIGKILL)
        service = fleet.serve(services, port=service.port)
    assert_as_alone(fleet, service, case)
    assert metric(worker, "rampwatch_kafka_up") == 1


@measured.needed
def test_all_of_oahu_replayed_to_kafka_equals_serve_alone(tmp_path, programs, services):
    oahu = measured.OAHU
    tables = NO_NIGHTLY, oahu.site_toml(oahu.frame().columns)
    alone = services.start(write_config(tmp_path / "alone", *tables))
    fleet = Fleet(programs, broker := programs.kafka(), *tables)
    fleet.worker()
    service = fleet.serve(services)
    for url in (f"kafka://{broker}", alone.url):
        rampwatch("replay", oahu.path, "--to", url, cwd=tmp_path)
    eventually(lambda: settled(alone, 85) and settled(service, 85), within_s=240)
    for route in RESULTS:
        eventually(lambda route=route: service.items(route) == alone.items(route))
    assert all(a["end"] <= b["start"] for a, b in itertools.pairwise(service.items("alerts")))

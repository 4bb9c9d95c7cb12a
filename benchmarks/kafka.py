"""A worker's rate against a do-nothing Faust agent, the service's rate, and the time from kill -9 to takeover."""

import re
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import closing, contextmanager
from pathlib import Path

import pandas as pd

from rampwatch.data.messages import encode_readings
from rampwatch.data.readings import Readings
from rampwatch.data.store import Store
from rampwatch.stream.kafka.clients import Outgoing, Writer
from rampwatch.stream.kafka.formats import reading_messages
from tests.support.fleet import Fleet
from tests.support.processes import Services, eventually
from tests.support.programs import Programs

from .common import FleetLoad, report

# Seconds of the fleet's readings in a backlog, with one reading a message and with 100.
SINGLE_S, BATCHED_S = 8, 200
PARTITIONS = 12


@contextmanager
def fresh_fleet(load):
    with tempfile.TemporaryDirectory() as folder, Programs(Path(folder)) as programs:
        fleet = Fleet(programs, programs.kafka(), "[calibration]\nnightly = false", *load.tables, defaults=True)
        fleet.cluster.create_topics()
        yield fleet


def single_reading_messages(fleet, load):
    sites = [(fleet.cluster.partition_of(site), site.encode()) for site in load.config.fleet.site_index]
    for readings in map(load.second, range(SINGLE_S)):
        for row, site in enumerate(load.config.fleet.site_of):
            partition, key = sites[site]
            value = encode_readings(readings[row : row + 1]).removeprefix(b"[").removesuffix(b"]")
            yield Outgoing("readings", partition, key, value)


def batched_messages(fleet, load, seconds=BATCHED_S):
    for start in range(0, seconds, 10):
        readings = Readings.join([load.second(start + n) for n in range(10)])
        yield from reading_messages(fleet.cluster, load.config.fleet, readings)


def send(fleet, messages):
    messages = list(messages)
    with closing(Writer(fleet.cluster)) as writer:
        for start in range(0, len(messages), 2000):
            writer.send(messages[start : start + 2000])


def consuming_rate(kind, fleet, total):
    command = [sys.executable, "-m", "benchmarks.consuming", kind, fleet.folder / "rampwatch.toml", str(total)]
    return float(subprocess.run(command, stdout=subprocess.PIPE, timeout=600, check=True).stdout)


def takeover_s(load):
    """Until the survivor is given the dead worker's partitions, and until it has restored and replayed them."""
    with fresh_fleet(load) as fleet:
        killed, survivor = workers = fleet.worker(), fleet.worker()
        eventually(lambda: all(worker.ready() and len(partitions_of(worker)) == PARTITIONS // 2 for worker in workers))
        # Half of the default minute between snapshots is the usual amount to replay.
        send(fleet, batched_messages(fleet, load, seconds=30))
        time.sleep(10)
        began = time.perf_counter()
        killed.end(signal.SIGKILL)
        eventually(lambda: len(partitions_of(survivor)) == PARTITIONS)
        assigned_s = time.perf_counter() - began
        eventually(survivor.ready)
        return assigned_s, time.perf_counter() - began


def partitions_of(worker):
    """By its log's latest assignment."""
    assignments = re.findall(r"Given partitions: (.*)", worker.log)
    return assignments[-1].split(",") if assignments else []


def main():
    load, rates = FleetLoad(), {"nothing": 0.0, "worker": 0.0}
    for kind in ("nothing", "worker", "worker", "nothing"):
        with fresh_fleet(load) as fleet:
            send(fleet, single_reading_messages(fleet, load))
            rates[kind] += consuming_rate(kind, fleet, SINGLE_S * len(load.sensor)) / 2
    print(f"One reading a message: worker {rates['worker']:,.0f}/s, do-nothing agent {rates['nothing']:,.0f}/s")
    with fresh_fleet(load) as fleet:
        send(fleet, batched_messages(fleet, load))
        batched = consuming_rate("worker", fleet, BATCHED_S * len(load.sensor))
        print(f"The service records the worker's output at {recording_rate(fleet):,.0f} readings/s")
    assigned_s, ready_s = takeover_s(load)
    print(f"From kill -9: given the partitions after {assigned_s:.1f} s, ready after {ready_s:.1f} s")
    return [
        report("Worker against do-nothing agent", 100 * rates["worker"] / rates["nothing"], at_least=80, unit="%"),
        report("Worker, 100 readings a message", batched / 1000, at_least=50, unit=" thousand/s"),
    ]


def recording_rate(fleet):
    with Services() as services:
        service, began_s = services.start(fleet.folder), time.time()
        end_offsets = fleet.ends("accepted") | fleet.ends("events")
        with Store(fleet.config.data_dir) as store:
            marks = {
                f"offset {fleet.cluster.topic(topic)} {number}": end for (topic, number), end in end_offsets.items()
            }
            eventually(lambda: all(store.database.mark(name) >= end for name, end in marks.items()), within_s=600)
            elapsed_s = time.time() - began_s
        service.end()
    return len(pd.read_parquet(fleet.config.data_dir / "history", columns=["ghi"])) / elapsed_s

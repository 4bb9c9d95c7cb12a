"""A real service under a real Prometheus, and the bodies to send it."""

import http.client
import json
import re
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import msgspec
import numpy as np

from rampwatch.data.store import Store
from tests.support.processes import Services, write_config
from tests.support.programs import Programs, find, free_port

from ..common import children_of, oahu_calibration

SCRAPE_S = 5


class Rig:
    def __init__(self, folder, services, programs, scrape_s):
        self.folder, self.data, self._services = folder, folder / "rampwatch-data", services
        self.port, port = free_port(), free_port()
        job = {"job_name": "rampwatch", "static_configs": [{"targets": [f"127.0.0.1:{self.port}"]}]}
        (folder / "prometheus.yml").write_text(
            json.dumps({"global": {"scrape_interval": f"{scrape_s}s"}, "scrape_configs": [job]})
        )
        flags = "--config.file=prometheus.yml", "--storage.tsdb.path=tsdb", f"--web.listen-address=127.0.0.1:{port}"
        self._prometheus = programs.start([find("prometheus"), *flags], port)

    def calibrate(self, sites):
        with Store(self.data) as store, store.database.transaction():
            for site in sites:
                store.calibrations.add(site, oahu_calibration(), 0)
                store.calibrations.promote(site)

    def start(self):
        """Seconds until it is ready."""
        began_s = time.perf_counter()
        self.service = self._services.start(self.folder, port=self.port)
        self.service.http.get("/readyz").raise_for_status()
        return time.perf_counter() - began_s

    def ask(self, expression):
        result = self._prometheus.get("/api/v1/query", params={"query": expression}).json()["data"]["result"]
        return float(result[0]["value"][1]) if result else float("nan")

    def memory_mb(self):
        """Of the service and its helper. Pages that they share count once."""
        pid = self.service.process.pid
        total_kib = _kib(pid, "VmRSS")
        for child in children_of(pid):
            if "helper" in Path(f"/proc/{child}/cmdline").read_text():
                total_kib += _kib(child, "RssAnon")
        return total_kib * 1024 / 1e6

    @contextmanager
    def watching_memory(self):
        """Gives a list, which gets a sample twenty times a second."""
        samples, done = [], threading.Event()

        def watch():
            while not done.wait(0.05):
                with suppress(OSError, TypeError):  # A thread or process has just ended.
                    samples.append(self.memory_mb())

        (watcher := threading.Thread(target=watch)).start()
        try:
            yield samples
        finally:
            done.set()
            watcher.join()

    def sender(self):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=300)

        def send(body):
            connection.request("POST", "/v1/readings", body)
            receipt = json.loads(connection.getresponse().read())
            assert (receipt.get("rejected"), receipt.get("late"), receipt.get("duplicates")) == (0, 0, 0), receipt

        return send

    def flood(self, lanes):
        """Send each lane's bodies in order, the lanes side by side. Returns the seconds."""
        began_s = time.perf_counter()
        with ThreadPoolExecutor(len(lanes)) as pool:
            list(pool.map(lambda bodies: list(map(self.sender(), bodies)), lanes))
        return time.perf_counter() - began_s


def _kib(pid, field):
    return int(re.search(rf"{field}:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1])


@contextmanager
def rig_of(*tables, scrape_s=SCRAPE_S):
    with tempfile.TemporaryDirectory() as name, Services() as services, Programs(Path(name)) as programs:
        yield Rig(write_config(Path(name), *tables), services, programs, scrape_s)


class Row(msgspec.Struct, gc=False):
    sensor: str
    time: str
    ghi: float


def bodies_of(readings, lanes):
    """One second's readings as that many bodies, with ISO stamps as a logger would write them."""
    stamp = np.datetime_as_string(readings.time_ms[0].astype("datetime64[ms]"), "s", "UTC")
    rows = list(map(Row, readings.names, [str(stamp)] * len(readings), readings.ghi.round(1).tolist()))
    size = len(rows) // lanes
    return [msgspec.json.encode(rows[start : start + size]) for start in range(0, len(rows), size)]


def lanes_of(seconds, lanes):
    return list(zip(*(bodies_of(readings, lanes) for readings in seconds), strict=True))


def size_of(folder, pattern):
    return sum(path.stat().st_size for path in folder.rglob(pattern))

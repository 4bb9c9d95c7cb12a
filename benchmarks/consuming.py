"""Run by the Kafka benchmark: drain a backlog with a real worker, or with a Faust agent that does nothing.

Prints readings a second between a fifth of the backlog and four fifths, which leaves out the start and the tail.
"""

import asyncio
import os
import sys
import tempfile
import threading
import time
from pathlib import Path
from unittest import mock

from rampwatch.cli.configuration import load_config
from rampwatch.stream.engine.core import compile_loops
from rampwatch.stream.engine.counters import Counters
from rampwatch.stream.kafka import scorer
from rampwatch.stream.kafka.broker_monitor import BrokerMonitor
from rampwatch.stream.kafka.cluster import Cluster
from rampwatch.stream.kafka.faust_app import faust_app, run_worker


def wait_for_count(count, target):
    """The count once it has reached the target, and the time of that."""
    while (seen := count()) < target:
        time.sleep(0.02)
    return seen, time.perf_counter()


def print_rate_and_exit(count, total):
    first_count, began_s = wait_for_count(count, 0.2 * total)
    last_count, ended_s = wait_for_count(count, 0.8 * total)
    print((last_count - first_count) / (ended_s - began_s), flush=True)
    os._exit(0)


async def do_nothing(cluster, total):
    app, readings = faust_app(cluster, tempfile.gettempdir())
    seen = 0

    @app.agent(readings)
    async def count(stream):
        nonlocal seen
        async for _ in stream:
            seen += 1

    threading.Thread(target=print_rate_and_exit, args=(lambda: seen, total)).start()
    await app.start()
    await asyncio.Event().wait()


async def work(config, cluster, total):
    compile_loops(config.fleet)
    # A worker that Faust leaves waiting reads the log itself. That is quicker, and would flatter the figure.
    mock.patch.object(scorer, "_STALLED_S", float("inf")).start()
    with BrokerMonitor(cluster, [scorer.CALIBRATIONS], on_config_error=sys.exit) as monitor:
        counters = Counters(config.fleet)
        threading.Thread(target=print_rate_and_exit, args=(lambda: counters.readings.sum(), total)).start()
        await run_worker(cluster, scorer.Scorer(cluster, counters, monitor), threading.Event())


if __name__ == "__main__":
    kind, path, total = sys.argv[1], Path(sys.argv[2]), int(sys.argv[3])
    config = load_config(path)
    cluster = Cluster.of(config)
    asyncio.run(do_nothing(cluster, total) if kind == "nothing" else work(config, cluster, total))

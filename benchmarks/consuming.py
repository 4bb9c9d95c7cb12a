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

from rampwatch.data.config import load_config
from rampwatch.stream.engine.core import compile_loops
from rampwatch.stream.engine.counters import Counters
from rampwatch.stream.kafka import scorer as scoring
from rampwatch.stream.kafka.broker_monitor import BrokerMonitor
from rampwatch.stream.kafka.cluster import Cluster
from rampwatch.stream.kafka.faust_app import faust_app, run_worker


def time_and_exit(count, total):
    marks = []
    for share in (0.2, 0.8):
        while (seen := count()) < share * total:
            time.sleep(0.02)
        marks.append((seen, time.perf_counter()))
    print((marks[1][0] - marks[0][0]) / (marks[1][1] - marks[0][1]), flush=True)
    os._exit(0)


async def do_nothing(cluster, total):
    app, readings = faust_app(cluster, tempfile.gettempdir())
    seen = 0

    @app.agent(readings)
    async def count(stream):
        nonlocal seen
        async for _ in stream:
            seen += 1

    threading.Thread(target=time_and_exit, args=(lambda: seen, total)).start()
    await app.start()
    await asyncio.Event().wait()


async def work(config, cluster, total):
    compile_loops(config.fleet)
    # Reading the log directly is quicker than Faust, and would flatter the figure.
    scoring._STALLED_S = float("inf")
    with BrokerMonitor(cluster, [scoring.CALIBRATIONS], on_config_error=sys.exit) as watch:
        counters = Counters(config.fleet)
        threading.Thread(target=time_and_exit, args=(lambda: counters.readings.sum(), total)).start()
        await run_worker(cluster, scoring.Scorer(cluster, counters, watch), threading.Event())


if __name__ == "__main__":
    kind, path, total = sys.argv[1], Path(sys.argv[2]), int(sys.argv[3])
    config = load_config(path)
    cluster = Cluster.of(config)
    asyncio.run(do_nothing(cluster, total) if kind == "nothing" else work(config, cluster, total))
